"""Where each of a machine's failures lies, and whether it counts."""

import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Literal, NamedTuple

from msgspec import Struct

from stream.ledger.records import Record
from stream.ledger.units import NEVER
from stream.timeline.meter import Meter, carried_value, interpolate
from stream.timeline.rules import Rules

Kind = Literal["counted", "excluded", "repeat", "duplicate", "outside"]
"""A repeat is of a fault code, a duplicate is within `same_failure_hours`, and outside is not observed."""


class Span(NamedTuple):
    """A period for which the failures are given as a count."""

    start: int
    end: int


class Incident(Struct, frozen=True, gc=False):
    """A failure on record."""

    stand: int
    """Its place on the running clock, which `stream.timeline.pool` describes."""
    time: int
    age: int
    loose: bool
    """No later meter value is in, so the hours that went with it may be missing."""
    kind: Kind
    record: Record

    @property
    def machine(self) -> str:
        return self.record.machine

    def is_settled(self, valid_to: int) -> bool:
        """Whether it can raise a norm or drift alert, by a norm that holds up to this age."""
        return not self.loose and self.age <= valid_to


IN_CLOCK_ORDER = attrgetter("stand", "record.machine", "age", "time", "loose")


class Observation(NamedTuple):
    """What is known of a machine when its failures are placed."""

    meter: Meter
    from_new: bool
    """A table of ages says itself where each machine starts, whatever the batch's `observed_from` is."""
    periods: Sequence[Span]
    retired_at: int
    closed_until: int
    """Failures up to this time have their hours."""


def periods_of(records: Sequence[Record], meter: Meter) -> tuple[Span, ...]:
    """A period with no start of its own begins where the one before it ended, or with observation."""
    starts = {each.time: each.facts.since for each in records if each.facts.type == "period"}
    periods, previous = [], meter.times[0] if meter.times else NEVER
    for end, since in starts.items():
        periods.append(Span(min(previous if since is None else since, end), end))
        previous = end
    return tuple(periods)


def count_failures(
    records: Sequence[Record], earlier: Sequence[Incident], seen: Observation, rules: Rules
) -> Iterator[Incident]:
    """Place the failures among ``records``, all of which come after the ``earlier`` ones."""
    failures = [record for record in records if record.facts.type == "failure"]
    if not failures:
        return
    meter, periods = seen.meter, {period.end: period for period in seen.periods}
    counts, taken = Counter(each.time for each in failures if each.time in periods), Counter[int]()
    lately = earlier[
        bisect_left(earlier, failures[0].time - rules.code_quiet, key=attrgetter("record.time")) :
    ]
    reported = {each.record.facts.code: each.record.time for each in lately}
    last = next((each for each in reversed(earlier) if each.kind == "counted"), None)
    for record in failures:
        facts, period = record.facts, periods.get(record.time)
        if period is None:
            place = _place(record, seen, rules)
        else:
            place = _spread(record, period, taken[period.end], counts[period.end], seen)
            taken[period.end] += 1
        stand, time, age = place or (record.time, record.time, 0)
        kind: Kind = "counted"
        if (
            facts.code
            and period is None
            and record.time - reported.get(facts.code, -NEVER) < rules.code_quiet
        ):
            kind = "repeat"
        elif not facts.relevant or rules.excludes(facts.cause):
            kind = "excluded"
        elif place is None:
            kind = "outside"
        elif last and rules.same_failure and period is None:
            # Past the newest meter value, only the clock says how far apart they can be.
            apart = abs(age - last.age) + max(time - max(last.time, *meter.times[-1:], -NEVER), 0)
            kind = "duplicate" if apart <= rules.same_failure else kind
        reported[facts.code] = record.time
        stand = max(stand, rules.test_from) if time >= rules.test_from else min(stand, rules.test_from - 1)
        loose = time > seen.closed_until and not (meter.ages and age < meter.ages[-1] and period is None)
        # Equal numbers share one object, since a batch may have millions of these.
        incident = Incident(time if stand == time else stand, time, age, loose, kind, record)
        last = incident if kind == "counted" else last
        yield incident


class _Place(NamedTuple):
    stand: int
    time: int
    age: int


def _place(record: Record, seen: Observation, rules: Rules) -> _Place | None:
    """None if the failure is outside observation."""
    meter, time, value = seen.meter, record.time, carried_value(record)
    if not rules.era.start <= time < rules.era.end:
        return _place_by_value(record, seen, rules)
    if time > seen.retired_at:
        return None
    if not meter.times:
        return _Place(time, time, 0) if seen.from_new else None
    own = None if value is None else meter.carried.get((time, value))
    if not seen.from_new and (time < meter.times[0] or own == (meter.times[0], meter.ages[0])):
        return None
    moment, age = own or (time, meter.age_at(time))
    age = min(age, meter.ages[-1])
    return _Place(_stand(meter, moment, age), time, age)


def _place_by_value(record: Record, seen: Observation, rules: Rules) -> _Place | None:
    """Place a failure whose date is decades off: when the meter showed its value, or else at the newest."""
    meter = seen.meter
    if not meter.times:
        return None
    value = carried_value(record)
    if value is not None and value + meter.offset > meter.ages[0]:
        age = min(value + meter.offset, meter.ages[-1])
        time = interpolate(meter.ages, meter.times, age)
    elif record.time >= rules.era.end or seen.from_new:
        time, age = meter.times[-1], meter.ages[-1]
    else:
        return None
    return _Place(_stand(meter, time, age), time, age)


def _spread(record: Record, period: Span, number: int, count: int, seen: Observation) -> _Place | None:
    """A period's failures take evenly spaced ages. On the clock they are scattered, as real ones would be."""
    meter, time = seen.meter, record.time
    if period.start >= seen.retired_at or not (seen.from_new or (meter.times and meter.times[0] < time)):
        return None
    if not meter.times:
        return _Place(time, time, 0)
    first, last = meter.age_at(period.start), meter.age_at(time)
    chance = (zlib.crc32(f"{record.machine} {time} {number}".encode()) * 0x9E3779B1 % 2**32 + 1) / 2**32
    stand = _stand(meter, period.start, first + round(chance * (last - first))) if last > first else time
    return _Place(stand, time, first + round((number + 0.5) / count * (last - first)))


def _stand(meter: Meter, time: int, age: int) -> int:
    """When the running clock has the machine reach an age. A failure while it stood still keeps its time."""
    times, ages = meter.times, meter.ages
    index = bisect_left(ages, age)
    if index == 0 or (ages[index] == age and times[index] < time):
        return time
    return min(times[index - 1] + age - ages[index - 1], times[index] - (ages[index] - age))
