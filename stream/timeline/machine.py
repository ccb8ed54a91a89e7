"""What is believed about one machine, and the stretch of its log that a change makes it read again."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct

from stream.ledger.block import VOID
from stream.ledger.machine_log import MachineLog
from stream.ledger.paged_series import EMPTY, Points, Series
from stream.ledger.records import Conflict, Record
from stream.ledger.units import DAY, NEVER
from stream.timeline.failure_counting import (
    CountPeriod,
    FailureEntry,
    Observation,
    count_failures,
    periods_of,
)
from stream.timeline.fault_code_floods import Flood, fold, window_start
from stream.timeline.meter import Meter, MeterProblems, carried_value, clean_meter, follow_meter, interpolate
from stream.timeline.meter_cleaning import COARSE
from stream.timeline.rules import CountingRules
from stream.timeline.wrong_clocks import may_be_date_only

_TIME, _END = attrgetter("time"), attrgetter("end")
_ROUTINE = frozenset(["failure", "downtime", "demand"])
_OFTEN_READ = 2 * DAY
_LONG_UNREAD = 35 * DAY


class DataProblems(Struct, frozen=True):
    """What was wrong with one machine's data. Each is empty if nothing was."""

    meter: MeterProblems = MeterProblems()
    wrong_clock: tuple[int, ...] = ()
    ran_after_retirement: bool = False


_NO_FINDINGS = DataProblems()


class UnobservedStart(NamedTuple):
    """The stretch of a machine's life before its first reading, where it is observed from new."""

    until: int
    age: int
    failures: int
    """Those on record in it."""


class ServiceLife(Struct, frozen=True, gc=False):
    """What only the whole of a machine's log can change."""

    start_time: int = -NEVER
    start_age: int = 0
    first_value: int = -NEVER
    """The time of its first believed meter value. Observed from new, it starts earlier."""
    retirement: Record | None = None
    undated: bool = False
    periods: tuple[CountPeriod, ...] = ()
    findings: DataProblems = _NO_FINDINGS
    unread: UnobservedStart | None = None


class Machine(Struct, frozen=True, gc=False):
    """Observation runs from the first knot to the last. Never changed in place, so any thread may read it."""

    name: str
    life: ServiceLife = ServiceLife()
    knots: Series = EMPTY
    """Its age at each believed meter value."""
    end_age: int = 0
    offset: int = 0
    settled_from: int = NEVER
    read_at: int = -NEVER
    """The time of its newest believed reading."""
    read_before: int = -NEVER
    newest: int = -NEVER
    """The time of its newest believed event. It is -NEVER if nothing that it sent is believed."""
    second_newest: int = -NEVER
    known_until: int = -NEVER
    """Verdicts may wait for its evidence after this time. -NEVER if they never wait for it."""
    failures: tuple[FailureEntry, ...] = ()
    """All that are on record but for the floods, in the order of their records."""
    others: tuple[Record, ...] = ()
    """Downtimes and demands."""
    conflicts: tuple[Conflict, ...] = ()
    floods: tuple[Flood, ...] = ()

    @property
    def failures_on_record(self) -> int:
        return len(self.failures) + sum(map(len, self.floods))

    def reports(self) -> list[FailureEntry]:
        """Its `failures`, and after them the repeats in its floods."""
        repeats = (
            FailureEntry(record.time, record.time, self.age_at(record.time), False, "repeat", record)
            for flood in self.floods
            for record in flood
        )
        return [*self.failures, *repeats]

    @property
    def end_time(self) -> int:
        return self.knots.times[-1] if self.knots.times else -NEVER

    @property
    def stopped_at(self) -> int:
        """The earliest time at which it can have reached its present age."""
        times, ages = self.knots.times, self.knots.values
        return min(times[-2] + ages[-1] - ages[-2], times[-1]) if len(times) > 1 else self.known_until

    @property
    def meter_values(self) -> int:
        """How many are believed."""
        return self.knots.size - (self.life.start_time < self.life.first_value)

    @property
    def is_running(self) -> bool:
        return self.newest > -NEVER and not self.life.retirement

    @property
    def is_unread(self) -> bool:
        """It is running, and is known only by events other than readings."""
        return self.read_at == -NEVER and self.is_running and not self.life.undated

    @property
    def has_findings(self) -> bool:
        return self.life.findings is not _NO_FINDINGS

    @property
    def is_suspect(self) -> bool:
        """Its hours or its failures may be missing from the batch's totals, or be wrong."""
        life = self.life
        return bool(self.conflicts or life.findings.meter.pace or (self.failures and not self.knots.times))

    def period_of(self, failure: FailureEntry) -> CountPeriod | None:
        """The period to whose count one of its failures belongs."""
        periods, time = self.life.periods, failure.record.time
        index = bisect_left(periods, time, key=_END)
        return periods[index] if index < len(periods) and periods[index].end == time else None

    def is_known_at(self, time: int) -> bool:
        """Whether its age at a time needs no guess: it was read then, stood still, or was not observed."""
        times, ages = self.knots.around(time, time)
        return not times or not times[0] < time < times[-1] or len(times) > 2 or ages[0] == ages[-1]

    def age_at(self, time: int) -> int:
        """If it worked evenly between its knots."""
        return interpolate(*self.knots.around(time, time), time) if self.knots.times else 0


def read_machine(
    log: MachineLog, before: Machine, since: int, rules: CountingRules
) -> tuple[Machine, int, Points]:
    """Read a log again that has changed from ``since`` on.

    Returns the machine, the time of the reading that it was read from (-NEVER for the whole log), and its
    knots from that reading on.
    """
    life, floods = before.life, before.floods
    live: Sequence[Record] = log.live
    if log.by_code:
        live, floods = fold(log, floods, since, rules)
        since = window_start(since, rules)
    anchor, records, meter = _stretch(log, live, before, since, rules) or (-NEVER, live, None)
    if meter is None:
        meter, life = _read_whole(log, live, rules)
        knots, read_before, settled_from = EMPTY, -NEVER, meter.settled_from
    else:
        knots, read_before, settled_from = before.knots, before.read_before, before.settled_from
    if rules.test_from > anchor:
        meter.add_knot(rules.test_from)
    times, ages, skip = meter.times, meter.ages, anchor > -NEVER
    if knots.times and knots.times[-1] > anchor:
        knots = knots.replaced(anchor + 1, NEVER, times[skip:], ages[skip:])
    else:
        knots = knots.extended(times[skip:], ages[skip:])
    read_before, read_at = (-NEVER, read_before, *meter.read_at)[-2:]
    failures, others, newest, second_newest = before.failures, before.others, read_at, read_before
    if live or failures or others:
        closed_until = _closed_until(life, read_before, read_at, times[-1] if times else -NEVER, rules)
        seen = Observation(
            meter, rules.from_new and not life.undated, life.periods, _retired_at(life), closed_until
        )
        split = bisect_right(failures, anchor, key=_record_time)
        failures, known = failures[:split], failures[split:]
        others = others[: bisect_right(others, anchor, key=_TIME)]
        if records:
            failures += _reusing(known, count_failures(records, failures, seen, rules))
            others += tuple(each for each in records if each.facts.type in ("downtime", "demand"))
        second_newest, newest = _two_newest(log.live, read_before, read_at, rules)
    machine = Machine(
        log.name,
        life,
        knots,
        ages[-1] if ages else 0,
        meter.offset,
        settled_from,
        read_at,
        read_before,
        newest,
        second_newest,
        _known_until(life, times, failures, rules),
        failures,
        others,
        _conflicts(log, rules) if log.conflicts else (),
        floods,
    )
    return machine, anchor, (times, ages)


def _stretch(
    log: MachineLog, live: Sequence[Record], before: Machine, since: int, rules: CountingRules
) -> tuple[int, Sequence[Record], Meter] | None:
    """The log from its last reading before the change, if nothing there can bear on what came earlier."""
    if since <= before.settled_from:
        return None
    times, values = log.readings_from(since)
    if not times or not before.settled_from < times[0] < since or times[-1] >= rules.era.end:
        return None
    anchor, records = times[0], live[:0]
    if len(times) == 1 and anchor != before.read_at:
        return None
    if live and live[-1].time >= anchor:
        first, after = bisect_left(live, anchor, key=_TIME), bisect_right(live, anchor, key=_TIME)
        if any((carried_value(each) or 0) > values[0] for each in live[first:after]):
            return None
        records = live[after:]
        if live[-1].time >= rules.era.end or any(each.facts.type not in _ROUTINE for each in records):
            return None
    meter = follow_meter((times, values), records, before.offset)
    return (anchor, records, meter) if meter else None


def _read_whole(log: MachineLog, live: Sequence[Record], rules: CountingRules) -> tuple[Meter, ServiceLife]:
    """Leave out what is void or wrongly dated, read the meter, and end it at the retirement."""
    era, (times, values) = rules.era, log.readings_from(-NEVER)
    if (log.contests or log.by_hand) and VOID in values:
        kept = [row for row, value in enumerate(values) if value != VOID]
        times, values = array("q", [times[row] for row in kept]), array("q", [values[row] for row in kept])
    early, late = bisect_left(times, era.start), bisect_left(times, era.end)
    records = [each for each in live if era.start <= each.time < era.end]
    strays = [each.time for each in live if not era.start <= each.time < era.end]
    readings = times[early:late], values[early:late]
    first_read = readings[0][0] if readings[0] else None
    meter = follow_meter(readings, records) or clean_meter(readings, records, rules.zone)
    first_value = meter.times[0] if meter.times else -NEVER
    undated = any(each.facts.type == "undated" for each in records)
    if rules.from_new and not undated and meter.ages and meter.ages[0] > 0:
        # It is taken to have run without a break up to its first value.
        meter.times.insert(0, first_value - meter.ages[0])
        meter.ages.insert(0, 0)
    retirement = next((each for each in records if each.facts.type == "retired"), None)
    ran_on = retirement is not None and _end_at(meter, retirement.time)
    periods = periods_of(records, meter)
    if retirement or undated or periods or strays or late < len(times):
        meter.settled_from = NEVER
    findings = DataProblems(meter.doubts, tuple(sorted([*strays, *times[:early], *times[late:]])), ran_on)
    start_time, start_age = (meter.times[0], meter.ages[0]) if meter.times else (-NEVER, 0)
    findings = _NO_FINDINGS if findings == _NO_FINDINGS else findings
    unread = _unread(meter, first_read, records) if rules.from_new and not undated else None
    return meter, ServiceLife(
        start_time, start_age, first_value, retirement, undated, periods, findings, unread
    )


def _unread(meter: Meter, first_read: int | None, records: Sequence[Record]) -> UnobservedStart | None:
    if first_read is None or not meter.times or not (age := meter.age_at(first_read)):
        return None
    early = records[: bisect_right(records, first_read, key=_TIME)]
    return UnobservedStart(first_read, age, sum(each.facts.type == "failure" for each in early))


def _conflicts(log: MachineLog, rules: CountingRules) -> tuple[Conflict, ...]:
    """Readings of one time agree if one may be rounded, or if they have a date and may be of any hour."""
    return tuple(
        each
        for each in log.open_conflicts()
        if each.spread > COARSE + DAY * may_be_date_only(each.time, rules.zone)
    )


def _end_at(meter: Meter, time: int) -> bool:
    """Drop the knots after a retirement, but for values shown by then. True if the meter ran on."""
    time = max([time, *(moved for (own, _), (moved, _) in meter.carried.items() if own <= time)])
    last_age = meter.ages[-1] if meter.ages else 0
    meter.add_knot(time)
    end = bisect_right(meter.times, time)
    ran_on = end < len(meter.times) and last_age > meter.age_at(time)
    del meter.times[end:], meter.ages[end:]
    meter.read_at = [min(each, time) for each in meter.read_at]
    return ran_on


def _reusing(known: Sequence[FailureEntry], found: Iterable[FailureEntry]) -> tuple[FailureEntry, ...]:
    """The timeline still holds the known ones, so an equal copy would double a failure's memory."""
    same = {each: each for each in known}
    return tuple(same.get(each, each) for each in found)


def _retired_at(life: ServiceLife) -> int:
    return life.retirement.time if life.retirement else NEVER


def _record_time(incident: FailureEntry) -> int:
    return incident.record.time


def _closed_until(life: ServiceLife, read_before: int, read_at: int, end: int, rules: CountingRules) -> int:
    """A failure soon after the last reading of a meter that is read often lacks next to no hours.

    One that comes long after the ``end`` of the meter's values lacks them, whatever was declared complete.
    """
    if life.retirement or life.undated:
        return NEVER
    often = read_before > -NEVER and read_at - read_before <= _OFTEN_READ
    return max(read_at + often * _OFTEN_READ, min(rules.complete, end + max(rules.silence, _LONG_UNREAD)))


def _two_newest(live: Sequence[Record], read_before: int, read_at: int, rules: CountingRules) -> list[int]:
    moments, end = {read_before, read_at}, rules.era.end
    for _ in range(2):
        index = bisect_left(live, end, key=_TIME) if live and live[-1].time >= end else len(live)
        if not index or live[index - 1].time < rules.era.start:
            break
        end = live[index - 1].time
        moments.add(end)
    return sorted([-NEVER, *moments])[-2:]


def _known_until(
    life: ServiceLife, times: Sequence[int], failures: Sequence[FailureEntry], rules: CountingRules
) -> int:
    if life.retirement or life.undated:
        return -NEVER
    if not times:
        # Failures that count with no hours yet cannot be judged until the hours come.
        first = next((each.time - 1 for each in failures if each.kind == "counted"), None)
        return -NEVER if first is None else max(first, rules.complete)
    known, set_aside = times[-1], life.findings.meter.set_aside
    if set_aside and len(newer := [time for time, _, _ in set_aside if time > known]) == 1:
        # That value may be the true one, and the believed one dated back. So it is not silent yet.
        known = max(known, newer[0] - rules.silence // 2)
    if life.periods:
        # Hours that were read since the last count still lack their failures.
        start, end = life.periods[-1]
        known = end if end < known <= end + 2 * (end - start) else known
    return known if known > rules.complete else rules.complete
