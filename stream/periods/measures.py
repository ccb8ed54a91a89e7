"""Measures what a group of machines did in each span of a report. Every measure adds up.

A machine's time is cut into stays, one for each value that the report's attribute takes. Each hour and each
failure falls in exactly one stay, and in exactly one interval between the ends of the spans.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from stream.ledger.points import PackedPoints
from stream.ledger.series import sort_keys
from stream.ledger.time_units import DAY, NEVER, Integers, from_hours
from stream.stats.history import Floats
from stream.timeline.attributes import Spell
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import MachineEvents
from stream.timeline.machine_table import Columns, MachineGroup
from stream.timeline.watermark import Watermark

COST_UNITS = 1_000_000
"""Costs are summed in whole millionths, so that no order of adding changes a sum."""
_BURST = 7 * DAY


class Measure(IntEnum):
    """The place of each sum in the last axis of an array. Durations are in milliseconds."""

    OPERATED = 0
    CALENDAR = 1
    BACKDATED = 2
    """Hours from before a machine's first meter value, whose dates are assumed."""
    STOPPED = 3
    DOWN = 4
    OPEN = 5
    FAILURES = 6
    COSTED = 7
    COST = 8
    TIMED = 9
    REPAIR = 10
    UNTIMED = 11
    UNMETERED = 12
    """Failures whose machine's hours are not known up to them."""
    APPORTIONED = 13
    """Failures of a count for a period that reaches across an end of the report's period."""
    BUNCHED = 14
    """Over the failures: the machine's others in the week before, less those in the week before that."""


class Stay(NamedTuple):
    """The time for which a machine has one value of the attribute."""

    slot: int
    since: int
    until: int
    value: str | None


class GroupMeasures:
    """Measures one `MachineGroup`. Its arrays have an axis each for the rows, the spans and the measures.

    Args:
        spans: the start and the end of each. The first is the report's period.
        spells: by slot, the values of the attribute.
        open_repairs: by the `id` of its failure, how long each has lasted.
    """

    def __init__(
        self,
        group: MachineGroup,
        spans: Sequence[tuple[int, int]],
        spells: Mapping[int, Sequence[Spell]],
        open_repairs: Mapping[int, int],
        mark: Watermark,
    ) -> None:
        self._spans, self._open, self._columns = np.array(spans), open_repairs, Columns(*group.figures)
        self._period, self._earliest = spans[0], min(start for start, _ in spans)
        self.stays: list[Stay] = []
        self.systems: dict[str | None, int] = {}
        """The row of each in `by_system`, as it is spelled."""
        self._failures: list[tuple[float, ...]] = []
        self._stops: list[tuple[int, int, int, int, int]] = []
        self._service = _service(self._columns, mark)
        for slot in np.flatnonzero((self._columns.newest > -NEVER) & (self._columns.undated == 0)).tolist():
            first = len(self.stays)
            self.stays += _stays(slot, spells.get(slot, ()))
            if events := group.events.get(slot):
                self._take_events(slot, first, events)
        self.by_stay = np.zeros((len(self.stays), len(spans), len(Measure)))
        self.by_system = np.zeros((len(self.systems), len(spans), len(Measure)))
        if self.stays:
            self._add_hours(group)
            self._add_failures()
            self._add_stops()

    def _take_events(self, slot: int, first: int, events: MachineEvents) -> None:
        starts = [stay.since for stay in self.stays[first:]]
        times: list[int] = []
        by_system: dict[str, list[int]] = {}
        repaired, stopped, is_stopped = -NEVER, -NEVER, False
        for time, failure, is_count, is_split in self._dated(events):
            facts = failure.record.facts
            repair = None if facts.repair_hours is None else from_hours(facts.repair_hours)
            is_open = id(failure) in self._open
            length = self._open[id(failure)] if is_open else repair or 0
            # Failures after an open repair's, with no work between them, are part of the same stop.
            is_stopped |= is_open
            since, repaired = max(time, repaired), repaired if is_count else max(repaired, time + length)
            self._service[0, slot] = min(self._service[0, slot], time)
            self._service[1, slot] = max(self._service[1, slot], time, repaired)
            alike = by_system.setdefault((facts.system or "").casefold(), [])
            if max(time, repaired) >= self._earliest:
                system = self.systems.setdefault(facts.system, len(self.systems))
                self._failures.append(
                    (
                        *(first + bisect_right(starts, time) - 1, system, time),
                        0 if is_count else _bunched(alike, time),
                        is_count * length,
                        0,
                        1,
                        facts.cost is not None,
                        round((facts.cost or 0) * COST_UNITS),
                        repair is not None,
                        repair or 0,
                        repair is None and not is_stopped,
                        failure.loose,
                        is_split,
                        0 if is_count else _bunched(times, time),
                    )
                )
                if not is_count and since < repaired:
                    self._stop(first, system, Measure.DOWN, since, repaired)
                if is_open:
                    self._stop(first, system, Measure.OPEN, time, time + length)
            times.append(time)
            alike.append(time)
        for stop in (each for each in events.others if each.facts.duration_hours):
            since = max(stop.time, stopped)
            stopped = max(stopped, stop.time + from_hours(stop.facts.duration_hours or 0))
            self._stop(first, -1, Measure.STOPPED, since, stopped)

    def _dated(self, events: MachineEvents) -> list[tuple[int, FailureEntry, bool, bool]]:
        """The counted failures by time. Those of a count are spread evenly over its period."""
        periods = {period.end: period for period in events.periods}
        counts: dict[int, list[FailureEntry]] = {}
        dated = []
        for failure in (each for each in events.failures if each.kind == "counted"):
            if failure.record.time in periods:
                counts.setdefault(failure.record.time, []).append(failure)
            else:
                dated.append((failure.time, failure, False, False))
        for end, failures in counts.items():
            start, is_split = periods[end].start, any(periods[end].start < cut < end for cut in self._period)
            for number, failure in enumerate(failures):
                time = start + (end - start) * (2 * number + 1) // (2 * len(failures))
                dated.append((time, failure, True, is_split))
        return sorted(dated, key=lambda each: each[0])

    def _stop(self, first: int, system: int, measure: Measure, since: int, until: int) -> None:
        for row, stay in enumerate(self.stays[first:], first):
            if (start := max(since, stay.since)) < (end := min(until, stay.until)):
                self._stops.append((row, system, measure, start, end))

    def _add_hours(self, group: MachineGroup) -> None:
        slots, since, until = np.array([stay[:3] for stay in self.stays]).T
        ends = self._spans.clip(since[:, None, None], until[:, None, None])
        self.by_stay[..., Measure.CALENDAR] = np.diff(ends.clip(*self._service[:, slots, None, None]))[..., 0]
        metered, start, end = (
            np.flatnonzero(self._columns.start_time > -NEVER),
            self._earliest,
            self._period[1],
        )
        for part in (metered[each] for each in group.knots.parts(metered, start, end) if len(metered)):
            knots, rows = group.knots.around(part, start, end), np.isin(slots, part)
            machines, first_value = part.searchsorted(slots[rows]), self._columns.first_value[slots[rows]]
            for measure, times in (
                (Measure.OPERATED, ends[rows]),
                (Measure.BACKDATED, np.minimum(ends[rows], first_value[:, None, None])),
            ):
                self.by_stay[rows, :, measure] = np.diff(_ages(knots, machines, times))[..., 0]

    def _add_failures(self) -> None:
        if self._failures:
            table = np.array(self._failures, float)
            stays, systems, times = table[:, :3].T.astype(np.int64)
            for span, (start, end) in enumerate(self._spans):
                inside = (start <= times) & (times < end)
                values = table[inside, 4:]
                np.add.at(self.by_stay[:, span, Measure.DOWN :], stays[inside], values)
                values[:, -1] = table[inside, 3]
                np.add.at(self.by_system[:, span, Measure.DOWN :], systems[inside], values)

    def _add_stops(self) -> None:
        if self._stops:
            stays, systems, measures, since, until = np.array(self._stops).T
            lengths = np.diff(self._spans.clip(since[:, None, None], until[:, None, None]))[..., 0]
            # An open repair is counted in the stay in which it reaches the span's end, or its own.
            values = np.where((measures == Measure.OPEN)[:, None], self._last_parts(stays, lengths), lengths)
            for measure in (Measure.STOPPED, Measure.DOWN, Measure.OPEN):
                own, named = measures == measure, (measures == measure) & (systems >= 0)
                np.add.at(self.by_stay[..., measure], stays[own], values[own])
                np.add.at(self.by_system[..., measure], systems[named], values[named])

    def _last_parts(self, stays: Integers, lengths: Integers) -> Floats:
        """For each stop and span, 1 if it runs in the span and does not go on there in the next stay."""
        stops, runs = np.array(self._stops), lengths > 0
        goes_on = (stops[1:, 2] == stops[:-1, 2]) & (stops[1:, 3] == stops[:-1, 4])
        slots = np.array([stay.slot for stay in self.stays])[stays]
        runs[:-1] &= ~(runs[1:] & (goes_on & (slots[1:] == slots[:-1]))[:, None])
        return runs.astype(float)


def _stays(slot: int, spells: Iterable[Spell]) -> Iterator[Stay]:
    since, value = -NEVER, None
    for spell in spells:
        if spell.since > since:
            yield Stay(slot, since, spell.since, value)
        since, value = spell.since, spell.value
    yield Stay(slot, since, NEVER, value)


def _service(columns: Columns, mark: Watermark) -> Integers:
    """Each machine's start and end of service. It ends with the evidence, unless it retired or is silent."""
    is_silent = (columns.known_until > -NEVER) & (columns.known_until < mark.live_from)
    end = np.where(is_silent, columns.newest, np.maximum(columns.end_time, mark.newest_event))
    start = np.where(columns.start_time > -NEVER, columns.start_time, NEVER)
    return np.array([start, np.where(columns.retired_at > -NEVER, columns.retired_at, end)])


def _bunched(earlier: Sequence[int], time: int) -> int:
    """Its mean is 0 if failures come singly, whatever their rate."""
    return len(earlier) - 2 * bisect_left(earlier, time - _BURST) + bisect_left(earlier, time - 2 * _BURST)


def _ages(knots: PackedPoints, machines: Integers, times: Integers) -> Integers:
    """Each machine's ages at its own times, if it worked evenly between its knots."""
    owners = np.broadcast_to(machines[:, None, None], times.shape)
    after = sort_keys(knots.owners, knots.times).searchsorted(sort_keys(owners, times))
    after = np.minimum(after, knots.bounds[owners + 1] - 1)
    before = np.maximum(after - 1, knots.bounds[owners])
    then, until, age = knots.times[before], knots.times[after], knots.values[before]
    share = np.where(times > until, 1, (times.clip(then, until) - then) / np.maximum(until - then, 1))
    result: Integers = age + np.rint((knots.values[after] - age) * share).astype(np.int64)
    return result
