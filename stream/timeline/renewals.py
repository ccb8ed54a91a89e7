"""Finds when each part of each machine was renewed, at a failure or as planned, and at which age."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream.fields import label_key
from stream.ledger.records import Record
from stream.ledger.time_units import DAY, NEVER, YEAR, Integers, from_hours
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import Machine
from stream.timeline.meter import interpolate
from stream.timeline.meter_cleaning import COARSE
from stream.timeline.snapshot import TimelineSnapshot

_MORE_THAN_CHANCE = 5
_SIDES = {
    each: side for side in ("left", "right") for each in (side[0] + "h", side[0] + "/h", f"{side} hand")
}


class Renewal(NamedTuple):
    """A new part is fitted."""

    time: int
    machine: str
    part: str
    position: str
    """Empty if the event names none."""
    age: int | None
    """The machine's age. None if it is not known, as before the machine's first reading."""
    failed: bool
    is_planned: bool = False
    is_unread: bool = False
    """It has no meter value and no reading follows it, so the age is only the least possible."""
    is_read: bool = False
    """It is a replacement whose own meter value gives its age."""
    is_disputed: bool = False
    """Its meter value contradicts the readings, so its date places it."""
    is_in_period: bool = False
    is_shared: bool = False
    """Its work order names other parts or positions as failed too."""

    @property
    def place(self) -> str:
        """What the spellings of its position share."""
        return _SIDES.get(key := label_key(self.position), key)


def renewals_of(timeline: TimelineSnapshot) -> dict[str, list[Renewal]]:
    """By the key of each part, its renewals in calendar order."""
    found = [each for machine in timeline.eventful for each in _at_failures(machine)]
    found += _replacements(timeline)
    by_part: dict[str, list[Renewal]] = {}
    for each in sorted(found, key=lambda each: (*each[:4], each.age or 0, *each[5:])):
        by_part.setdefault(label_key(each.part), []).append(each)
    return by_part


def commonest(spellings: Iterable[str]) -> str:
    return min(Counter(spellings).items(), key=lambda each: (-each[1], each[0]))[0]


def naming_began(timeline: TimelineSnapshot) -> int:
    """When failures began to name their parts, or -NEVER if they may always have done so.

    It shows as the failures with no part giving way: most failures name a part from then on, and those that
    do not fall to well under half their rate. Teething faults fade too, so only the later half of the hours
    before counts.
    """
    # Where parts have systems, a failure of any other system hides none of their renewals.
    facts = [each.record.facts for each in timeline.failures]
    systems = {label_key(each or "") for each in {it.system for it in facts if it.part}}
    named = {each.system for each in facts if each.system and "" not in systems}
    others = {each for each in named if label_key(each) not in systems}
    failures = [each for each in timeline.failures if each.record.facts.system not in others]
    before = next((at for at, each in enumerate(failures) if each.record.facts.part), 0)
    after = sum(not each.record.facts.part for each in failures[before:])
    if not before or 2 * after > len(failures) - before:
        return -NEVER
    began, columns = failures[before].time, timeline.columns
    ages = ages_at(timeline, began)
    middles = (columns.start_age + ages) // 2
    recent = sum(each.age >= middles[timeline.places[each.machine]] for each in failures[:before])
    early, late = int((ages - middles).sum()), int((columns.end_age - ages).sum())
    return began if recent >= 2 * after * early / max(late, 1) + _MORE_THAN_CHANCE else -NEVER


def ages_at(timeline: TimelineSnapshot, time: int | Integers) -> Integers:
    """Each machine's age at a time, in the order of `timeline.names`. It is 0 for one with no meter value."""
    ages, metered = timeline.columns.end_age.copy(), timeline.columns.start_time > -NEVER
    if (read := np.flatnonzero(metered & (time < timeline.columns.end_time))).size:
        ages[read] = timeline.table.ages_at(
            timeline.rows[read], time if isinstance(time, int) else time[read]
        )
    return ages


def _at_failures(machine: Machine) -> Iterator[Renewal]:
    """A repeated report of one breakdown counts only for a part that its earlier reports did not name."""
    named: dict[str | None, set[tuple[str, str]]] = {}
    for entry in machine.failures:
        facts = entry.record.facts
        if entry.kind not in ("repeat", "duplicate"):
            named[facts.code] = named[None] = set()
        known = named.setdefault(facts.code if entry.kind == "repeat" else None, set())
        others = _other_parts(machine, entry)
        for each in (entry.record, *others):
            part, position = each.facts.part, each.facts.position or ""
            if part and (slot := (label_key(part), label_key(position))) not in known:
                known.add(slot)
                yield Renewal(
                    entry.time,
                    machine.name,
                    part,
                    position,
                    _age_of(entry, machine),
                    failed=entry.kind != "excluded" and facts.relevant,
                    is_unread=entry.loose and entry.record.hours is None,
                    is_in_period=bool(machine.periods and machine.period_of(entry)),
                    is_shared=bool(others),
                )


def _other_parts(machine: Machine, entry: FailureEntry) -> Sequence[Record]:
    own = entry.record.id
    return [each for conflict in machine.conflicts for each in conflict.other_parts if own and each.id == own]


def _age_of(entry: FailureEntry, machine: Machine) -> int | None:
    """A failure that opens the record is outside observation, and still tells when its part was fitted."""
    if entry.is_observed and machine.is_metered:
        return entry.age
    hours = entry.record.hours
    return machine.start_age if hours is not None and from_hours(hours) == machine.start_age else None


def _replacements(timeline: TimelineSnapshot) -> Iterator[Renewal]:
    """One that has the meter value of a failure of its machine was made then, whenever it was booked."""
    records = timeline.described("replacement")
    failed_at = {(it.machine, it.record.hours): it.time for it in timeline.incidents} if records else {}
    for each in records:
        time = failed_at.get((each.machine, each.hours), each.time) if each.hours else each.time
        yield _planned(each, time, timeline)


def _planned(record: Record, time: int, timeline: TimelineSnapshot) -> Renewal:
    facts = record.facts
    renewal = Renewal(time, record.machine, facts.part or "", facts.position or "", None, False, True)
    place, columns = timeline.places.get(record.machine), timeline.columns
    if place is None or columns.start_time[place] == -NEVER:
        return renewal
    times, ages = timeline.machine(record.machine).knots.around(time - DAY, time + DAY)
    by_date = None if time < columns.start_time[place] else interpolate(times, ages, time)
    if record.hours is None:
        return renewal._replace(age=by_date)
    # A day either way allows for a date with no hour. A date that is years off allows any value.
    least = 0 if time < columns.start_time[place] + DAY else ages[0]
    most = ages[-1] + max(time + DAY - times[-1], 0)
    if not timeline.rules.era.start <= time < timeline.watermark.newest_event + YEAR:
        least, most = 0, int(columns.end_age[place])
    value = from_hours(record.hours)
    for age in (value + int(columns.offset[place]), value):
        if least - COARSE <= age <= most + COARSE:
            return renewal._replace(age=age, is_read=True)
    return renewal._replace(age=by_date, is_disputed=True)
