"""Turns meter values and declared meter changes into knots: the (time, age) points of a machine."""

from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct

from stream.ledger.points import PackedPoints, as_points
from stream.ledger.records import Record
from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, NEVER, Integers, from_hours
from stream.timeline.meter_cleaning import (
    CARRIED,
    COARSE,
    MAX_PLAUSIBLE,
    READING,
    Point,
    clean,
    rolled_over,
    unit_suspicion,
)
from stream.timeline.wrong_clocks import may_be_date_only

Carried = dict[tuple[int, int], tuple[int, int]]
"""Maps the (time, value) of each accepted meter value on a work order to its (time, age)."""


class MeterProblems(Struct, frozen=True):
    """Lists what was wrong with a meter. A field is empty if nothing was."""

    set_aside: tuple[Point, ...] = ()
    restarts: tuple[int, ...] = ()
    rollovers: tuple[int, ...] = ()
    pace: float | None = None
    """Units per clock hour, if the meter seems not to count hours."""


class Meter(Struct, gc=False):
    """Holds a machine's accepted values as knots (`times`, `ages`). The age is constant outside them."""

    times: "array[int]"
    ages: "array[int]"
    offset: int
    """Age less meter value, for the newest values."""
    carried: Carried
    settled_from: int = NEVER
    """Consistent values after this time only add knots. Only `clean_meter` sets this and the next two."""
    read_at: Sequence[int] = ()
    """The times of the last two accepted readings, or of as many as there are."""
    problems: MeterProblems = MeterProblems()

    def age_at(self, time: int) -> int:
        return interpolate(self.times, self.ages, time)

    def end_at(self, time: int) -> tuple[int, bool]:
        """Drop the knots of values reported after a retirement. Returns the end, and whether it ran on."""
        time = max([time, *(moved for (own, _), (moved, _) in self.carried.items() if own <= time)])
        if (end := bisect_right(self.times, time)) == len(self.times):
            return time, False
        last_age, age = self.ages[-1], self.age_at(time)
        del self.times[end:], self.ages[end:]
        if end and self.times[-1] < time:
            self.times.append(time)
            self.ages.append(age)
        return time, last_age > age


def interpolate(times: Sequence[int], ages: Sequence[int], time: int) -> int:
    """Interpolate linearly between knots, of which there must be at least one."""
    index = bisect_right(times, time)
    if index == 0 or index == len(times):
        return ages[0] if index == 0 else ages[-1]
    share = (time - times[index - 1]) / (times[index] - times[index - 1])
    return ages[index - 1] + round((ages[index] - ages[index - 1]) * share)


def carried_value(record: Record) -> int | None:
    """The meter value on a failure or a retirement."""
    return None if record.hours is None else from_hours(record.hours)


def follow_meters(
    readings: PackedPoints, records: Mapping[int, Sequence[Record]], offsets: Integers
) -> tuple[PackedPoints, Marks, dict[int, Carried]]:
    """Turn all the meter values of some machines into knots, including the values on work orders.

    Returns the knots, whether each machine's values agree (they never fall or outrun the clock), and the
    work orders' places. The knots of a machine whose values disagree are meaningless.
    """
    added: list[tuple[int, int, int, int]] = []
    if records:
        (times, values), bounds = as_points(readings.times, readings.values), readings.bounds.tolist()
        for machine, own in records.items():
            for time, value, _ in sorted(_carried(own)):
                first = bisect_left(times, time, bounds[machine], bounds[machine + 1])
                stop = bisect_right(times, time, first, bounds[machine + 1])
                added.append((machine, bisect_left(values, value, first, stop), time, value))
    points = readings.inserted(*np.array(added).T) if added else readings
    gains, is_wrong = points.values[1:] - points.values[:-1], points.values > MAX_PLAUSIBLE
    is_break = np.zeros(len(is_wrong) + 1, bool)
    is_break[1:-1] = (gains < 0) | (gains > points.times[1:] - points.times[:-1] + COARSE)
    is_break[points.bounds] = False
    agree = (points.counted(is_wrong | is_break[:-1]) == 0) & (points.counts > 0)
    knots = points._replace(values=points.values + offsets.repeat(points.counts)) if offsets.any() else points
    if not added:
        return knots, agree, {}
    places: dict[int, dict[int, int]] = {}
    for number, (machine, row, _, value) in enumerate(added):
        places.setdefault(machine, {})[row + number] = value
    (times, ages), bounds = as_points(knots.times, knots.values), knots.bounds.tolist()
    carried = {
        machine: _place_carried(times, ages, own, bounds[machine], bounds[machine + 1])
        for machine, own in places.items()
        if agree[machine]
    }
    return knots._replace(times=np.frombuffer(times, np.int64)), agree, carried


def clean_meter(readings: Sequence[tuple[int, int]], records: Sequence[Record], zone: ZoneInfo) -> Meter:
    """Choose what to accept among all of one machine's values. A reading is a time and a value."""
    points = sorted([*((time, value, READING) for time, value in readings), *_carried(records)])
    pace, outran_at = unit_suspicion(points)
    meter = Meter(array("q"), array("q"), 0, {})
    accepted: list[Point] = []
    left_out: list[tuple[Point, int]] = []
    restarts: list[int] = []
    rollovers: list[int] = []
    for segment in _segments(points, records):
        possible = [point for point in segment if point[1] <= MAX_PLAUSIBLE]
        stretches, settled_from = clean(possible, zone) if possible else ([], None)
        meter.settled_from = NEVER if settled_from is None else settled_from
        offsets: list[int] = []
        for stretch in stretches:
            # Hours are credited across a jump only if it is a meter rollover.
            gain = rolled_over(accepted[-1], stretch[0]) if offsets else 0
            if offsets:
                (rollovers if gain else restarts).append(stretch[0][0])
            meter.offset = meter.ages[-1] + gain - stretch[0][1] if accepted else 0
            offsets.append(meter.offset)
            accepted += stretch
            meter.times.extend([time for time, _, _ in stretch])
            meter.ages.extend([value + meter.offset for _, value, _ in stretch])
        if sum(map(len, stretches)) < len(segment):
            jumps = [stretch[0][0] for stretch in stretches[1:]]
            others = Counter(segment) - Counter(point for stretch in stretches for point in stretch)
            left_out += [
                (each, offsets[bisect_right(jumps, each[0])] if offsets else 0) for each in others.elements()
            ]
    set_aside = [point for point, offset in left_out if not _trust_if_near(meter, point, offset, zone)]
    last_left_out = max((time + DAY for (time, _, _), _ in left_out), default=-NEVER)
    meter.settled_from = max(meter.settled_from, last_left_out, -NEVER if outran_at is None else outran_at)
    meter.read_at = [time for time, _, source in accepted if source == READING][-2:]
    meter.problems = MeterProblems(tuple(set_aside), tuple(restarts), tuple(rollovers), pace)
    places = {place: value for place, (_, value, source) in enumerate(accepted) if source == CARRIED}
    meter.carried |= _place_carried(meter.times, meter.ages, places, 0, len(accepted))
    return meter


def _carried(records: Sequence[Record]) -> list[Point]:
    return [(each.time, value, CARRIED) for each in records if (value := carried_value(each)) is not None]


def _place_carried(
    times: "array[int]", ages: "array[int]", values: dict[int, int], first: int, stop: int
) -> Carried:
    """Move each work order's knot to when the meter could show its value, since it may have only a date.

    The machine's knots are those from ``first`` up to ``stop``, and ``values`` has the work orders' by row.
    """
    carried: Carried = {}
    following = 0
    for place, value in values.items():
        own = time = times[place]
        if place > first:
            following = max(following, place)
            while following in values:
                following += 1
            time = max(time, times[place - 1] + ages[place] - ages[place - 1])
            if following < stop:
                time = min(time, times[following] - (ages[following] - ages[place]))
            times[place] = time = max(time, times[place - 1], min(own, times[place - 1] + 1))
        carried[own, value] = time, ages[place]
    return carried


def _segments(points: list[Point], records: Sequence[Record]) -> list[list[Point]]:
    """Split the values at each declared change, into those of one meter each."""
    segments: list[list[Point]] = []
    for record in records:
        change = record.facts
        if change.type != "meter_change":
            continue
        old, new = from_hours(change.old_hours or 0), from_hours(change.new_hours or 0)
        start, end = bisect_left(points, (record.time,)), bisect_left(points, (record.time + 1,))
        # A value at the very time of the change belongs to the meter whose value is nearer.
        closing, opening = [(record.time, old, READING)], [(record.time, new, READING)]
        for point in points[start:end]:
            (closing if abs(point[1] - old) <= abs(point[1] - new) else opening).append(point)
        segments.append(points[:start] + sorted(closing))
        points = sorted(opening) + points[end:]
    return [*segments, points]


def _trust_if_near(meter: Meter, point: Point, offset: int, zone: ZoneInfo) -> bool:
    """Whether a left-out value fits the meter after all, allowing for rounding and a date with no hour."""
    time, value, source = point
    if not meter.times:
        return False
    least = meter.age_at(time)
    is_dated = may_be_date_only(time, zone)
    most = meter.age_at(time + DAY) if is_dated else least
    today = meter.times[bisect_right(meter.times, time - DAY) : bisect_right(meter.times, time)]
    dawn = next((each for each in today if may_be_date_only(each, zone)), None)
    if source != CARRIED and not is_dated and dawn is None:
        return False
    # An accepted value with only this day's date may have been taken after this one.
    floor = least if dawn is None else meter.ages[max(bisect_left(meter.times, dawn) - 1, 0)]
    floor = max(floor, least - DAY) if dawn != meter.times[0] else least - DAY
    if not floor - COARSE <= value + offset <= most + COARSE:
        return False
    if source == CARRIED:
        meter.carried[time, value] = time, min(max(value + offset, least), most)
    return True
