"""A machine's age over time, from its believed meter values and its declared meter changes."""

from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct

from stream.ledger.paged_series import Points
from stream.ledger.records import Record
from stream.ledger.units import DAY, NEVER, from_hours
from stream.timeline.meter_cleaning import (
    CARRIED,
    COARSE,
    MAX_BELIEVABLE,
    READING,
    Point,
    clean,
    rolled_over,
    unit_suspicion,
)
from stream.timeline.wrong_clocks import may_be_date_only

_LOOP_UP_TO = 40


class MeterProblems(Struct, frozen=True):
    """What was wrong with a meter. Each is empty if nothing was."""

    set_aside: tuple[Point, ...] = ()
    restarts: tuple[int, ...] = ()
    rollovers: tuple[int, ...] = ()
    pace: float | None = None
    """Units per clock hour, if the meter seems not to count hours."""


class Meter(Struct, gc=False):
    """The believed values as knots (`times`, `ages`). The age is level before and after them."""

    times: "array[int]"
    ages: "array[int]"
    offset: int
    """Age less meter value, for the newest values."""
    settled_from: int
    """Consistent values after this time only add knots."""
    read_at: Sequence[int]
    """The times of the last two believed readings, or of as many as there are."""
    carried: dict[tuple[int, int], tuple[int, int]]
    """For each trusted value on a work order, by its time and value, the time and age that it stands for."""
    doubts: MeterProblems = MeterProblems()

    def age_at(self, time: int) -> int:
        return interpolate(self.times, self.ages, time)

    def add_knot(self, time: int) -> None:
        """Make a time that lies between two knots a knot."""
        index = bisect_left(self.times, time)
        if 0 < index < len(self.times) and self.times[index] != time:
            self.ages.insert(index, self.age_at(time))
            self.times.insert(index, time)


def interpolate(times: Sequence[int], ages: Sequence[int], time: int) -> int:
    """Linear between knots, of which there is at least one."""
    index = bisect_right(times, time)
    if index == 0 or index == len(times):
        return ages[0] if index == 0 else ages[-1]
    share = (time - times[index - 1]) / (times[index] - times[index - 1])
    return ages[index - 1] + round((ages[index] - ages[index - 1]) * share)


def carried_value(record: Record) -> int | None:
    """The meter value on a failure or a retirement."""
    return None if record.hours is None else from_hours(record.hours)


def follow_meter(readings: Points, records: Sequence[Record], offset: int = 0) -> Meter | None:
    """Believe every value of a stretch of the log, or return None if one of them is in doubt."""
    times, values = readings
    read_at = times[-2:]
    places: list[int] = []
    if records:
        if any(record.facts.type == "meter_change" for record in records):
            return None
        times, values = times[:], values[:]
        for time, value, _ in sorted(_carried(records)):
            place = bisect_left(values, value, bisect_left(times, time), bisect_right(times, time))
            places.append(max(place, places[-1] + 1) if places else place)
            times.insert(places[-1], time)
            values.insert(places[-1], value)
    if not times or not _keep_pace(times, values):
        return None
    ages = array("q", [value + offset for value in values]) if offset else values
    meter = Meter(times, ages, offset, times[0], read_at, {})
    if places:
        _place_carried(meter, {place: values[place] for place in places})
    return meter


def clean_meter(readings: Points, records: Sequence[Record], zone: ZoneInfo) -> Meter:
    """Choose what to believe among all the values of a log."""
    points = sorted(
        [*((time, value, READING) for time, value in zip(*readings, strict=True)), *_carried(records)]
    )
    pace, outran_at = unit_suspicion(points)
    meter = Meter(array("q"), array("q"), 0, NEVER, (), {})
    believed: list[Point] = []
    doubted: list[tuple[Point, int]] = []
    restarts: list[int] = []
    rollovers: list[int] = []
    for segment in _segments(points, records):
        possible = [point for point in segment if point[1] <= MAX_BELIEVABLE]
        stretches, settled_from = clean(possible, zone) if possible else ([], None)
        meter.settled_from = NEVER if settled_from is None else settled_from
        offsets: list[int] = []
        for stretch in stretches:
            # Only a rollover earns hours across its jump.
            gain = rolled_over(believed[-1], stretch[0]) if offsets else 0
            if offsets:
                (rollovers if gain else restarts).append(stretch[0][0])
            meter.offset = meter.ages[-1] + gain - stretch[0][1] if believed else 0
            offsets.append(meter.offset)
            believed += stretch
            meter.times.extend([time for time, _, _ in stretch])
            meter.ages.extend([value + meter.offset for _, value, _ in stretch])
        if sum(map(len, stretches)) < len(segment):
            jumps = [stretch[0][0] for stretch in stretches[1:]]
            others = Counter(segment) - Counter(point for stretch in stretches for point in stretch)
            doubted += [
                (each, offsets[bisect_right(jumps, each[0])] if offsets else 0) for each in others.elements()
            ]
    set_aside = [point for point, offset in doubted if not _trust_if_near(meter, point, offset, zone)]
    last_doubt = max((time + DAY for (time, _, _), _ in doubted), default=-NEVER)
    meter.settled_from = max(meter.settled_from, last_doubt, -NEVER if outran_at is None else outran_at)
    meter.read_at = [time for time, _, source in believed if source == READING][-2:]
    meter.doubts = MeterProblems(tuple(set_aside), tuple(restarts), tuple(rollovers), pace)
    _place_carried(
        meter, {place: value for place, (_, value, source) in enumerate(believed) if source == CARRIED}
    )
    return meter


def _carried(records: Sequence[Record]) -> list[Point]:
    return [(each.time, value, CARRIED) for each in records if (value := carried_value(each)) is not None]


def _keep_pace(times: "array[int]", values: "array[int]") -> bool:
    """Whether the values never fall, and never outrun the clock."""
    if values[-1] > MAX_BELIEVABLE:
        return False
    if len(times) > _LOOP_UP_TO:
        shown = np.frombuffer(values, np.int64)
        leads = shown - np.frombuffer(times, np.int64)
        return not np.count_nonzero((shown[1:] < shown[:-1]) | (leads[1:] - leads[:-1] > COARSE))
    then, before = times[0], values[0]
    for time, value in zip(times, values, strict=True):
        if not 0 <= value - before <= time - then + COARSE:
            return False
        then, before = time, value
    return True


def _place_carried(meter: Meter, values: dict[int, int]) -> None:
    """A work order may have a date and no hour. Move its knot to when the meter could show its value."""
    times, ages = meter.times, meter.ages
    following = 0
    for place, value in values.items():
        own = time = times[place]
        if place:
            following = max(following, place)
            while following in values:
                following += 1
            time = max(time, times[place - 1] + ages[place] - ages[place - 1])
            if following < len(times):
                time = min(time, times[following] - (ages[following] - ages[place]))
            times[place] = time = max(time, times[place - 1], min(own, times[place - 1] + 1))
        meter.carried[own, value] = time, ages[place]


def _segments(points: list[Point], records: Sequence[Record]) -> list[list[Point]]:
    """Split the values at each declared change, into those of one meter each."""
    segments: list[list[Point]] = []
    for record in records:
        change = record.facts
        if change.type != "meter_change":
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


def _trust_if_near(meter: Meter, point: Point, offset: int, zone: ZoneInfo) -> bool:
    """A value on a work order may be rounded, and one that has only a date may be of any hour of it."""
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
    # A believed value with only this day's date may have been taken after this one.
    floor = least if dawn is None else meter.ages[max(bisect_left(meter.times, dawn) - 1, 0)]
    floor = max(floor, least - DAY) if dawn != meter.times[0] else least - DAY
    if not floor - COARSE <= value + offset <= most + COARSE:
        return False
    if source == CARRIED:
        meter.carried[time, value] = time, min(max(value + offset, least), most)
    return True
