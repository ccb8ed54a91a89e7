"""Places each of a machine's failures in time and age, and decides whether it counts."""

import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Literal, NamedTuple

from msgspec import Struct

from stream.ledger.deduplication import is_sent_again
from stream.ledger.records import Record
from stream.ledger.time_units import NEVER
from stream.timeline.counting_settings import CountingRules
from stream.timeline.meter import Meter, carried_value, interpolate

Kind = Literal["counted", "excluded", "repeat", "duplicate", "outside"]
"""repeat: a recurring fault code. duplicate: a breakdown's second report. outside: not under observation."""


class CountPeriod(NamedTuple):
    """A period for which the failures are given as a count."""

    start: int
    end: int


class FailureEntry(Struct, frozen=True, gc=False):
    """A recorded failure with its time, its age and whether it counts."""

    position: int
    """Its time on the running clock, which `stream.timeline.pooled_hours` describes."""
    time: int
    age: int
    loose: bool
    """No later meter value has arrived, so the operating hours around it may be missing."""
    kind: Kind
    record: Record
    may_repeat: bool = False
    """It repeats a fault code unless its machine has worked enough since the last meter value."""
    is_observed: bool = True

    @property
    def machine(self) -> str:
        return self.record.machine

    def is_settled(self, valid_to: int) -> bool:
        """Whether it can raise a norm or drift alert, under a norm that is valid up to this age."""
        return not self.loose and self.age <= valid_to


IN_CLOCK_ORDER = attrgetter("position", "record.machine", "age", "time", "loose")


class Observation(NamedTuple):
    """What is known of a machine when its failures are placed."""

    meter: Meter
    from_new: bool
    """Observed from age 0. False for a table of ages, which gives each machine's start itself."""
    periods: Sequence[CountPeriod]
    retired_at: int
    closed_until: int
    """The operating hours are known for failures up to this time."""


def periods_of(records: Sequence[Record], meter: Meter) -> tuple[CountPeriod, ...]:
    """The count periods. One with no start begins at the previous one's end, or when observation began."""
    starts = {each.time: each.facts.since for each in records if each.facts.type == "period"}
    periods, previous = [], meter.times[0] if meter.times else NEVER
    for end, since in starts.items():
        periods.append(CountPeriod(min(previous if since is None else since, end), end))
        previous = end
    return tuple(periods)


def count_failures(
    records: Sequence[Record], earlier: Sequence[FailureEntry], seen: Observation, rules: CountingRules
) -> Iterator[FailureEntry]:
    """Place the failures among ``records``, all of which come after the ``earlier`` ones."""
    failures = [record for record in records if record.facts.type == "failure"]
    if not failures:
        return
    meter, periods = seen.meter, {period.end: period for period in seen.periods}
    counts, taken = Counter(each.time for each in failures if each.time in periods), Counter[int]()
    reported = _last_reports({each.facts.code for each in failures if each.facts.code}, earlier)
    replaced = _sent_again(failures)
    last = next((each for each in reversed(earlier) if each.kind == "counted"), None)
    for record in failures:
        facts, period = record.facts, periods.get(record.time)
        if period is None:
            place = _place(record, seen, rules)
        else:
            place = _spread(record, period, taken[period.end], counts[period.end], seen)
            taken[period.end] += 1
        position, time, age = place or (record.time, record.time, 0)
        kind: Kind = "counted"
        least_quiet = most_quiet = NEVER
        if period is None and (before := reported.get(facts.code)):
            least_quiet, most_quiet = _quiet(before, record.time, place and age, meter)
        if replaced and record in replaced:
            kind = "duplicate"
        elif most_quiet < rules.code_quiet:
            kind = "repeat"
        elif not facts.relevant or rules.excludes(facts.cause):
            kind = "excluded"
        elif place is None:
            kind = "outside"
        elif last and rules.same_failure and period is None:
            # Past the newest meter value, only the clock says how far apart they can be.
            apart = abs(age - last.age) + max(time - max(last.time, *meter.times[-1:], -NEVER), 0)
            kind = "duplicate" if apart <= rules.same_failure else kind
        if facts.code and not (replaced and record in replaced):
            reported[facts.code] = _Report(record.time, place and age)
        position = (
            max(position, rules.test_from) if time >= rules.test_from else min(position, rules.test_from - 1)
        )
        loose = time > seen.closed_until and not (meter.ages and age < meter.ages[-1] and period is None)
        may_repeat = least_quiet < rules.code_quiet and time > rules.complete
        # Equal numbers share one object, since a batch may have millions of these.
        entry = FailureEntry(
            time if position == time else position,
            time,
            age,
            loose or not meter.times,
            kind,
            record,
            may_repeat,
            place is not None,
        )
        last = entry if kind == "counted" else last
        yield entry


class _Report(NamedTuple):
    """One report of a fault code. The age is None outside observation."""

    time: int
    age: int | None


def _last_reports(codes: set[str], earlier: Sequence[FailureEntry]) -> dict[str | None, _Report]:
    found: dict[str | None, _Report] = {}
    for each in reversed(earlier if codes else ()):
        if (code := each.record.facts.code) in codes and code not in found:
            found[code] = _Report(each.record.time, each.age if each.is_observed else None)
            if len(found) == len(codes):
                break
    return found


def _quiet(before: _Report, time: int, age: int | None, meter: Meter) -> tuple[int, int]:
    """The least and the most that a machine can have worked between two reports of a code."""
    elapsed = time - before.time
    if age is None or before.age is None or not meter.times:
        return elapsed, elapsed
    worked = min(max(age - before.age, 0), elapsed)
    return worked, min(worked + max(time - max(before.time, meter.times[-1]), 0), elapsed)


def _sent_again(failures: Sequence[Record]) -> set[Record]:
    """The failures with flawed details that were later sent again without the flaws."""
    replaced: set[Record] = set()
    if any(each.facts.flaws for each in failures):
        for _, group in groupby(failures, key=attrgetter("time")):
            others = list(group)
            for flawed in [each for each in others if each.facts.flaws]:
                if twin := next((each for each in others if is_sent_again(flawed, each)), None):
                    replaced.add(flawed)
                    others.remove(twin)
    return replaced


class _Place(NamedTuple):
    position: int
    time: int
    age: int


def _place(record: Record, seen: Observation, rules: CountingRules) -> _Place | None:
    """The failure's position, time and age, or None if it is outside observation."""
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
    return _Place(_position(meter, moment, age), time, age)


def _place_by_value(record: Record, seen: Observation, rules: CountingRules) -> _Place | None:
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
    return _Place(_position(meter, time, age), time, age)


def _spread(record: Record, period: CountPeriod, number: int, count: int, seen: Observation) -> _Place | None:
    """Give a period's failures evenly spaced ages, and pseudo-random positions on the running clock."""
    meter, time = seen.meter, record.time
    if period.start >= seen.retired_at or not (seen.from_new or (meter.times and meter.times[0] < time)):
        return None
    if not meter.times:
        return _Place(time, time, 0)
    first, last = meter.age_at(period.start), meter.age_at(time)
    chance = (zlib.crc32(f"{record.machine} {time} {number}".encode()) * 0x9E3779B1 % 2**32 + 1) / 2**32
    position = (
        _position(meter, period.start, first + round(chance * (last - first))) if last > first else time
    )
    return _Place(position, time, first + round((number + 0.5) / count * (last - first)))


def _position(meter: Meter, time: int, age: int) -> int:
    """The running-clock time at which the machine reaches an age. A failure while idle keeps its time."""
    times, ages = meter.times, meter.ages
    index = bisect_left(ages, age)
    if index == 0 or (ages[index] == age and times[index] < time):
        return time
    return min(times[index - 1] + age - ages[index - 1], times[index] - (ages[index] - age))
