"""Tracks which of a batch's refused records are still missing from it.

A `RefusedRecord` is open until the batch has an event that agrees with all that could be read of the original
record, or until it is voided. Both depend only on the set of events.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from stream.events import Legible
from stream.ledger.deduplication import identity, settle, with_version
from stream.ledger.machine_log import MachineLog
from stream.ledger.records import Record, in_order

UNKNOWN_TIME = 0


class _Refusal(NamedTuple):
    record: Record
    legible: Legible
    found_on: set[str]
    """The machines that have its record now."""


class OpenRefusals:
    """Tracks a batch's `RefusedRecord`s. Each is compared again only with machines that have changed."""

    def __init__(self) -> None:
        self.versions: dict[Hashable, tuple[Record, ...]] = {}
        self.rows = 0
        self._by_machine: dict[str | None, dict[Hashable, _Refusal]] = {}
        """Those that are not voided, by their machine."""
        self._new: list[_Refusal] = []
        self._changed: set[str] = set()
        self._open: tuple[Record, ...] | None = ()

    def records(self) -> list[Record]:
        return [record for versions in self.versions.values() for record in versions]

    def merge(self, record: Record) -> bool:
        """Merge a version of a `RefusedRecord`. False if it adds nothing."""
        key = identity(record)
        before = self.versions.get(key, ())
        if (versions := with_version(before, record)) is None:
            return False
        self.versions[key], self._open = versions, None
        self.rows += len(versions) - len(before)
        for each in settle(before)[0] if before else ():
            del self._by_machine[_legible(each).machine][key]
        for each in settle(versions)[0]:
            self._new.append(refusal := _Refusal(each, _legible(each), set()))
            self._by_machine.setdefault(refusal.legible.machine, {})[key] = refusal
        return True

    def note_change(self, machine: str) -> None:
        if machine in self._by_machine or None in self._by_machine:
            self._changed.add(machine)

    def among(self, machines: Mapping[str, MachineLog]) -> tuple[Record, ...]:
        """The `RefusedRecord`s that are still open, given these machines' events, oldest first."""
        for refusal in self._new:
            names = [refusal.legible.machine] if refusal.legible.machine else list(machines)
            for name in machines.keys() & names:
                self._compare([refusal], machines[name])
        for name in machines.keys() & self._changed:
            for owner in (name, None):
                self._compare(self._by_machine.get(owner, {}).values(), machines[name])
        self._new, self._changed = [], set()
        if self._open is None:
            every = (refusal for refusals in self._by_machine.values() for refusal in refusals.values())
            self._open = tuple(sorted((each.record for each in every if not each.found_on), key=in_order))
        return self._open

    def _compare(self, refusals: Iterable[_Refusal], log: MachineLog) -> None:
        for refusal in refusals:
            if _has_come(refusal, log) != (log.name in refusal.found_on):
                refusal.found_on.symmetric_difference_update([log.name])
                self._open = None


def _legible(record: Record) -> Legible:
    return Legible.model_validate_json(record.facts.legible or "{}")


def _has_come(refusal: _Refusal, log: MachineLog) -> bool:
    """Whether the log has the record, by id or else by time or meter value. Less identifies no failure."""
    legible, time = refusal.legible, refusal.record.time
    if legible.id:
        return any(each.revision >= legible.revision for each in log.versions_of(legible.id))
    if time == UNKNOWN_TIME and legible.hours is None:
        return False
    return any(
        each.facts.type == "failure"
        and time in (UNKNOWN_TIME, each.time)
        and legible.hours in (None, each.hours)
        and legible.system in (None, each.facts.system)
        and legible.cause in (None, each.facts.cause)
        and legible.code in (None, each.facts.code)
        for each in log.records()
    )
