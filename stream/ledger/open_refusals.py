"""Which of a batch's refused records are still missing from it.

A note of a refused record is open until the batch has an event that agrees with all that could be read of
the record, or until the note is voided. Both depend only on the set of events.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from stream.events import Legible
from stream.ledger.machine_log import MachineLog
from stream.ledger.records import Record, identity, in_order, settle, with_version

UNKNOWN_TIME = 0


class _Note(NamedTuple):
    record: Record
    legible: Legible
    found_on: set[str]
    """The machines that have its record now."""


class OpenRefusals:
    """A note is compared again only with the machines whose events have changed."""

    def __init__(self) -> None:
        self.versions: dict[Hashable, tuple[Record, ...]] = {}
        self.rows = 0
        self._notes: dict[str | None, dict[Hashable, _Note]] = {}
        """Those that are not voided, by their machine."""
        self._new: list[_Note] = []
        self._changed: set[str] = set()
        self._open: tuple[Record, ...] | None = ()

    def records(self) -> list[Record]:
        return [record for versions in self.versions.values() for record in versions]

    def merge(self, record: Record) -> bool:
        """False if it adds nothing."""
        key = identity(record)
        before = self.versions.get(key, ())
        if (versions := with_version(before, record)) is None:
            return False
        self.versions[key], self._open = versions, None
        self.rows += len(versions) - len(before)
        for each in settle(before)[0] if before else ():
            del self._notes[_legible(each).machine][key]
        for each in settle(versions)[0]:
            self._new.append(note := _Note(each, _legible(each), set()))
            self._notes.setdefault(note.legible.machine, {})[key] = note
        return True

    def note_change(self, machine: str) -> None:
        if machine in self._notes or None in self._notes:
            self._changed.add(machine)

    def among(self, machines: Mapping[str, MachineLog]) -> tuple[Record, ...]:
        """The open notes, oldest first."""
        for note in self._new:
            names = [note.legible.machine] if note.legible.machine else list(machines)
            for name in machines.keys() & names:
                self._compare([note], machines[name])
        for name in machines.keys() & self._changed:
            for owner in (name, None):
                self._compare(self._notes.get(owner, {}).values(), machines[name])
        self._new, self._changed = [], set()
        if self._open is None:
            every = (note for notes in self._notes.values() for note in notes.values())
            self._open = tuple(sorted((note.record for note in every if not note.found_on), key=in_order))
        return self._open

    def _compare(self, notes: Iterable[_Note], log: MachineLog) -> None:
        for note in notes:
            if _has_come(note, log) != (log.name in note.found_on):
                note.found_on.symmetric_difference_update([log.name])
                self._open = None


def _legible(record: Record) -> Legible:
    return Legible.model_validate_json(record.facts.legible or "{}")


def _has_come(note: _Note, log: MachineLog) -> bool:
    """By its id, or else by its time or its meter value. Nothing less tells one failure from another."""
    legible, time = note.legible, note.record.time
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
