"""A machine's age over time, from its believed meter values and its declared meter changes."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stream.config.batch import ObservedFrom
from stream.events import Failure, MeterChange, Retired
from stream.ledger.block import VOID, Record
from stream.ledger.cleaning import CARRIED, COARSE, MAX_BELIEVABLE, READING, Point, clean, unit_suspicion
from stream.ledger.clock import Era, may_be_date_only
from stream.ledger.ledger import MachineLog
from stream.ledger.units import DAY, NEVER, from_hours


class Rules(NamedTuple):
    """All that reading a meter depends on, beside the machine's own events."""

    observed_from: ObservedFrom
    zone: ZoneInfo
    era: Era = Era()


@dataclass(slots=True)
class Meter:
    """Age is linear between the knots (`times`, `ages`), and level before and after them."""

    times: list[int] = field(default_factory=list)
    ages: list[int] = field(default_factory=list)
    offset: int = 0
    """Age less meter value, for the newest values."""
    settled_from: int = NEVER
    """Consistent values after this time only add knots."""
    carried_ages: dict[tuple[int, int], int] = field(default_factory=dict)
    """By time and value, the age that each trusted value on a work order stands for."""
    set_aside: list[Point] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)
    pace: float | None = None
    """Units per clock hour, if the meter seems not to count hours."""


def age_at(times: Sequence[int], ages: Sequence[int], time: int) -> int:
    """Interpolate between knots, of which there is at least one."""
    index = bisect_right(times, time)
    if index == 0 or index == len(times):
        return ages[0] if index == 0 else ages[-1]
    share = (time - times[index - 1]) / (times[index] - times[index - 1])
    return ages[index - 1] + round((ages[index] - ages[index - 1]) * share)


def carried_value(record: Record) -> int | None:
    """The meter value on a failure or a retirement."""
    event = record.event
    return (
        from_hours(event.hours) if isinstance(event, Failure | Retired) and event.hours is not None else None
    )


def meter_values(log: MachineLog, rows: slice, records: Sequence[Record]) -> list[Point]:
    """Some of a machine's readings, and the values on some of its records, sorted."""
    points = [
        (time, value, READING)
        for time, value in zip(log.times[rows], log.values[rows], strict=True)
        if value != VOID
    ]
    if records:
        points += [
            (each.time, value, CARRIED) for each in records if (value := carried_value(each)) is not None
        ]
        points.sort()
    return points


def read_meter(log: MachineLog, records: Sequence[Record], rules: Rules) -> Meter:
    """Read the whole of a machine's log. ``records`` are its live records inside the era."""
    rows = slice(bisect_left(log.times, rules.era.start), bisect_left(log.times, rules.era.end))
    points = meter_values(log, rows, records)
    meter = Meter()
    meter.pace, outran_at = unit_suspicion(points)
    doubted: list[tuple[Point, int]] = []
    for segment in _segments(points, records):
        doubted += _follow(meter, segment, rules.zone)
    for point, offset in doubted:
        age = _nearby_age(meter, point[0], point[1] + offset, rules.zone) if point[2] == CARRIED else None
        if age is None:
            meter.set_aside.append(point)
        else:
            meter.carried_ages[point[:2]] = age
    if doubted:
        meter.settled_from = max(meter.settled_from, max(point[0] for point, _ in doubted) + DAY)
    if outran_at is not None:
        meter.settled_from = max(meter.settled_from, outran_at)
    meter.times, meter.ages = with_start(meter.times, meter.ages, rules)
    return meter


def with_start(times: list[int], ages: list[int], rules: Rules) -> tuple[list[int], list[int]]:
    """A machine observed from new is taken to have run without a break up to its first value."""
    if rules.observed_from == "new" and ages and ages[0] > 0:
        return [times[0] - ages[0], *times], [0, *ages]
    return times, ages


def _segments(points: list[Point], records: Sequence[Record]) -> list[list[Point]]:
    """Split the values at each declared change, into those of one meter each."""
    segments: list[list[Point]] = []
    for record in records:
        change = record.event
        if not isinstance(change, MeterChange):
            continue
        old, new = from_hours(change.old_hours or 0), from_hours(change.new_hours or 0)
        start, end = bisect_left(points, (record.time,)), bisect_left(points, (record.time + 1,))
        # A value at the very time of the change is of the meter that it is nearer to.
        closing, opening = [(record.time, old, READING)], [(record.time, new, READING)]
        for point in points[start:end]:
            (closing if abs(point[1] - old) <= abs(point[1] - new) else opening).append(point)
        segments.append(points[:start] + sorted(closing))
        points = sorted(opening) + points[end:]
    return [*segments, points]


def _follow(meter: Meter, segment: list[Point], zone: ZoneInfo) -> list[tuple[Point, int]]:
    """Add one meter's believed values as knots. Returns the others, each with the offset at its time."""
    possible = [point for point in segment if point[1] <= MAX_BELIEVABLE]
    stretches, settled_from = clean(possible, zone) if possible else ([], None)
    meter.settled_from = NEVER if settled_from is None else settled_from
    offsets = []
    for stretch in stretches:
        # Nothing is credited across a jump.
        offset = meter.offset = meter.ages[-1] - stretch[0][1] if meter.ages else 0
        offsets.append(offset)
        meter.times += [point[0] for point in stretch]
        meter.ages += [point[1] + offset for point in stretch]
        meter.carried_ages |= {point[:2]: point[1] + offset for point in stretch if point[2] == CARRIED}
    jumps = [stretch[0][0] for stretch in stretches[1:]]
    meter.restarts += jumps
    if sum(map(len, stretches)) == len(segment):
        return []
    others = Counter(segment) - Counter(point for stretch in stretches for point in stretch)
    return [(point, offsets[bisect_right(jumps, point[0])] if offsets else 0) for point in others.elements()]


def _nearby_age(meter: Meter, time: int, age: int, zone: ZoneInfo) -> int | None:
    """A value on a work order may be rounded, or be of a later hour of its date. None if further off."""
    if not meter.times:
        return None
    least = age_at(meter.times, meter.ages, time)
    most = age_at(meter.times, meter.ages, time + DAY) if may_be_date_only(time, zone) else least
    return min(max(age, least), most) if least - COARSE <= age <= most + COARSE else None
