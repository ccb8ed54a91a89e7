"""Keeping one machine's belief up to date without reading its whole log again."""

import zlib
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import zip_longest

from stream.events import Demand, Downtime, Failure
from stream.ledger.block import VOID, Record
from stream.ledger.cleaning import COARSE, MAX_BELIEVABLE
from stream.ledger.ledger import MachineLog
from stream.ledger.machine import CountedFailure, Findings, read_machine
from stream.ledger.meter import Rules, age_at, carried_value, meter_values, with_start
from stream.ledger.units import NEVER

NO_FINDINGS = Findings()
SPARE_KNOTS = 48

Change = tuple[int, Sequence[CountedFailure], Sequence[CountedFailure]]
"""The time before which nothing changed, the failures that no longer count as they did, and the new ones."""


class Track:
    """The result of `read_machine`, holding only the recent knots so that readings are not kept twice."""

    __slots__ = (
        "_dropped",
        "_offset",
        "_settled_from",
        "ages",
        "failures",
        "findings",
        "log",
        "newest_record",
        "others",
        "retirement",
        "row",
        "start_age",
        "start_time",
        "times",
    )

    def __init__(self, log: MachineLog, row: int) -> None:
        self.log = log
        self.row = row
        self.times = array("q")
        self.ages = array("q")
        self.start_time = self.start_age = 0
        self.failures: list[CountedFailure] = []
        self.others: tuple[Record, ...] = ()
        self.retirement: Record | None = None
        self.newest_record = -NEVER
        self.findings = NO_FINDINGS
        self._offset = 0
        self._settled_from = NEVER
        self._dropped = (0, 0, 0)  # how many knots were dropped, and checksums of their times and ages

    def step(self, since: int, era_end: int) -> int | None:
        """`extend` for its usual case, one new reading that fits. Returns the time of the knot before it."""
        log, times = self.log, self.times
        if since != log.newest or not times or since >= era_end:
            return None
        then = times[-1]
        if not self._settled_from <= then < since or self.newest_record > then:
            return None
        if (log.live and log.live[-1].time > then) or len(log.times) < 2 or log.times[-2] > then:
            return None
        value = log.values[-1]
        age = value + self._offset
        if value > MAX_BELIEVABLE or not 0 <= age - self.ages[-1] <= since - then:
            return None
        times.append(since)
        self.ages.append(age)
        return then

    def extend(self, since: int, rules: Rules) -> Change | None:
        """Redo only the part after ``since``. None if the change may reach further back."""
        log, times, ages = self.log, self.times, self.ages
        keep = bisect_left(times, since)
        if not keep or (anchor := times[keep - 1]) < self._settled_from:
            return None
        first = bisect_right(log.times, anchor)
        records: Sequence[Record] = ()
        if log.live and log.live[-1].time > anchor:
            records = log.live[bisect_left(log.live, (anchor + 1,)) :]
            if records[-1].time >= rules.era.end or not all(map(_is_routine, records)):
                return None
            points = meter_values(log, slice(first, None), records)
            new_times, values = (
                array("q", [each[0] for each in points]),
                array("q", [each[1] for each in points]),
            )
        else:
            new_times, values = log.times[first:], log.values[first:]
            if VOID in values:
                return None
        offset = self._offset
        then, before = anchor, ages[keep - 1] - offset
        for time, value in zip(new_times, values, strict=True):
            if not 0 <= value - before <= time - then + COARSE:
                return None
            then, before = time, value
        if before > MAX_BELIEVABLE or then >= rules.era.end:
            return None
        times[keep:] = new_times
        ages[keep:] = array("q", [value + offset for value in values]) if offset else values
        if not records and self.newest_record <= anchor:
            return anchor, (), ()
        return self._replace_records(anchor, records)

    def begin(self, rules: Rules) -> Change | None:
        """Read a log for the first time by extending its first reading. None if it is not that simple."""
        log = self.log
        if self.times or self.newest_record > -NEVER or self.findings is not NO_FINDINGS or not log.times:
            return None
        time, value = log.times[0], log.values[0]
        if time < rules.era.start or (log.live and log.live[0].time <= time) or value > MAX_BELIEVABLE:
            return None
        times, ages = with_start([time], [value], rules)
        self.times, self.ages = array("q", times), array("q", ages)
        self._offset, self._settled_from = 0, time
        change = self.extend(time + 1, rules)
        if change is None:
            self.times, self.ages = array("q"), array("q")
            return None
        self.start_time, self.start_age = self.times[0], self.ages[0]
        return self.start_time, change[1], change[2]

    def rebuild(self, rules: Rules) -> Change:
        """Read the whole log again."""
        machine = read_machine(self.log, rules)
        times, ages = array("q", machine.meter.times), array("q", machine.meter.ages)
        same_until = self._same_until(times, ages)
        same = next(
            (
                index
                for index, (old, new) in enumerate(zip_longest(self.failures, machine.failures))
                if old != new
            ),
            len(self.failures),
        )
        gone, come = self.failures[same:], machine.failures[same:]
        self.times, self.ages, self._dropped = times, ages, (0, 0, 0)
        self.start_time, self.start_age = (times[0], ages[0]) if times else (0, 0)
        self.failures, self.others, self.retirement = (
            machine.failures,
            tuple(machine.others),
            machine.retirement,
        )
        self.newest_record = machine.newest_record
        self.findings = NO_FINDINGS if machine.findings == NO_FINDINGS else machine.findings
        self._offset, self._settled_from = machine.meter.offset, machine.meter.settled_from
        return min([same_until, *(each[0].time for each in (gone, come) if each)]), gone, come

    @property
    def has_all_knots(self) -> bool:
        return not self._dropped[0]

    def drop_knots(self, recent: int) -> None:
        """Forget the knots from more than ``recent`` before the newest."""
        count = min(bisect_right(self.times, self.times[-1] - recent) - 1, len(self.times) - SPARE_KNOTS)
        if count >= SPARE_KNOTS:
            dropped, times_sum, ages_sum = self._dropped
            self._dropped = (
                dropped + count,
                zlib.crc32(self.times[:count], times_sum),
                zlib.crc32(self.ages[:count], ages_sum),
            )
            self.times, self.ages = self.times[count:], self.ages[count:]

    def _replace_records(self, anchor: int, records: Sequence[Record]) -> Change:
        log, failures = self.log, self.failures
        same = bisect_left(failures, (anchor + 1,))
        gone, come = failures[same:], []
        for record in records:
            if isinstance(record.event, Failure):
                value = carried_value(record)
                age = age_at(self.times, self.ages, record.time) if value is None else value + self._offset
                come.append(CountedFailure(record.time, log.name, record.content, age, record.event))
        if self.others or len(come) < len(records):
            older = self.others[: bisect_left(self.others, (anchor + 1,))]
            self.others = (*older, *(record for record in records if not isinstance(record.event, Failure)))
        failures[same:] = come
        self.newest_record = log.live[-1].time if log.live else -NEVER
        return (anchor, (), ()) if gone == come else (anchor, gone, come)

    def _same_until(self, times: "array[int]", ages: "array[int]") -> int:
        """The time up to which these knots give the ages that the present ones give."""
        count = self._dropped[0]
        if (count, zlib.crc32(times[:count]), zlib.crc32(ages[:count])) != self._dropped:
            return -NEVER
        old, new = zip(self.times, self.ages, strict=True), zip(times[count:], ages[count:], strict=True)
        for index, (was, now) in enumerate(zip_longest(old, new), count):
            if was != now:
                return times[index - 1] if index else min(knot[0] for knot in (was, now) if knot)
        return NEVER


def _is_routine(record: Record) -> bool:
    return isinstance(record.event, Failure | Downtime | Demand)
