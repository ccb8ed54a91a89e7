"""Works out the value that each of a machine's attributes has at any time. No verdict depends on them."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from stream.events import LEAST_CORRECTION_REVISION, NO_EVIDENCE
from stream.ledger.machine_log import MachineLog
from stream.ledger.records import Record
from stream.ledger.time_units import NEVER, to_datetime

LOGGED = "logged-"
"""How the id of an event begins that only notes what a log's row showed, so the value may be older."""


class Spell(NamedTuple):
    """An attribute's value from a time on, until the next spell."""

    since: int
    """-NEVER for a value that holds from the beginning."""
    value: str | None
    is_disputed: bool = False
    """Events of that time disagree, and the value names all that they give."""

    @property
    def began(self) -> datetime | None:
        return to_datetime(self.since) if self.since > -NEVER else None


class Attribute(NamedTuple):
    """One attribute of one machine, with its spells in order."""

    name: str
    spells: tuple[Spell, ...]

    def at(self, time: int) -> Spell:
        return next((each for each in reversed(self.spells) if each.since <= time), Spell(-NEVER, None))


def is_attributes(record: Record) -> bool:
    return record.facts.type == "attributes"


def is_description(record: Record) -> bool:
    return record.facts.type in NO_EVIDENCE


def attribute_key(name: str) -> str:
    """What the spellings of an attribute's name share.

    >>> attribute_key("Cost  Centre") == attribute_key("cost_centre")
    True
    """
    return " ".join(name.casefold().replace("_", " ").split())


def descriptions_in(log: MachineLog) -> tuple[Record, ...]:
    """A machine's events that are no evidence. Attributes that disagree all count, so the dispute shows."""
    found = list(filter(is_description, log.by_code.get((None, False), ()) if log.by_code else log.live))
    for key in log.conflicts if found else ():
        if all(map(is_attributes, versions := log.versions_of(key))):
            found += versions
    return tuple(found)


def attributes_of(records: Sequence[Record]) -> dict[str, Attribute]:
    """A machine's attributes by `attribute_key`. Of the events of one time, the highest revision holds."""
    given: dict[str, list[tuple[int, int, str, str, bool]]] = {}
    for record in records:
        is_logged = (record.id or "").startswith(LOGGED)
        revision = max(record.revision, LEAST_CORRECTION_REVISION * bool(record.facts.edit))
        for name, value in record.facts.values or ():
            entry = record.time, -revision, value or "", name, is_logged
            given.setdefault(attribute_key(name), []).append(entry)
    found = {}
    for key, entries in sorted(given.items()):
        spells: list[Spell] = []
        for time, same in groupby(sorted(entries), key=lambda entry: entry[0]):
            rivals = list(same)
            values = {
                value.casefold(): value for _, rank, value, _, _ in rivals[::-1] if rank == rivals[0][1]
            }
            value = " or ".join(values[each] for each in sorted(values) if each) or None
            since = -NEVER if not spells and (time <= 0 or rivals[0][4]) else time
            if not spells or (spells[-1].value or "").casefold() != (value or "").casefold():
                spells.append(Spell(since, value, sum(map(bool, values)) > 1))
        found[key] = Attribute(min(entries)[3], tuple(spells))
    return found
