"""Recomputes the columns, knots and failures of a group's changed machines from the ledger.

Each machine is read again from its anchor, which is its last reading before the change. It is read from its
start if nothing can serve as an anchor. All the meters are processed together, as arrays. A machine is
handled individually only to choose among values that disagree, and to place its events other than readings.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from msgspec import structs

from stream.ledger import series
from stream.ledger.block import VOID
from stream.ledger.deduplication import Conflict
from stream.ledger.ledger import GroupChanges, Ledger
from stream.ledger.machine_log import MachineLog
from stream.ledger.points import PackedPoints, Points
from stream.ledger.records import Record
from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, NEVER, Integers
from stream.timeline.attributes import descriptions_in, is_description
from stream.timeline.counting_settings import CountingRules
from stream.timeline.failure_counting import FailureEntry, Observation, count_failures, periods_of
from stream.timeline.fault_code_floods import fold, window_start
from stream.timeline.machine import NO_EVENTS, NO_PROBLEMS, DataProblems, MachineEvents
from stream.timeline.machine_table import Columns, MachineGroup
from stream.timeline.meter import Carried, Meter, carried_value, clean_meter, follow_meters
from stream.timeline.meter_cleaning import COARSE
from stream.timeline.wrong_clocks import may_be_date_only

_TIME, _TYPE, _RECORD_TIME = attrgetter("time"), attrgetter("facts.type"), attrgetter("record.time")
_ROUTINE = frozenset(["failure", "downtime", "demand"])
_OFTEN_READ = 2 * DAY
_LONG_UNREAD = 35 * DAY


class GroupUpdate(NamedTuple):
    """The result of reading some machines again. The columns and knots cover only those machines."""

    group: MachineGroup
    before: Columns
    after: Columns
    old_knots: PackedPoints
    """From each machine's anchor on."""
    new_knots: PackedPoints
    events: list[tuple[str, MachineEvents, MachineEvents, bool]]
    """For each machine handled individually: its name, its old and new events, and whether it is metered."""
    has_whole: bool
    """Some machine was read from its start, and only that can change more than its newest figures."""


@dataclass(slots=True)
class _Single:
    """The working state of a machine that is handled individually."""

    log: MachineLog
    before: MachineEvents
    events: MachineEvents
    records: Sequence[Record]
    """Its events after the anchor, without the floods."""
    is_routine: bool
    evidence: Sequence[Record]
    """All of its events but the descriptions."""
    carried: Carried = field(default_factory=dict)


def read_group(
    ledger: Ledger, number: int, group: MachineGroup, changes: GroupChanges, rules: CountingRules
) -> Iterator[GroupUpdate]:
    """Read the changed machines in parts of a bounded size. Each update builds on the one before."""
    names = ledger.names[number * series.GROUP_SIZE : (number + 1) * series.GROUP_SIZE]
    group, since = group.grown(len(names)), changes.since[: len(names)].copy()
    described = {}
    for slot in changes.logs:
        log = ledger.logs[names[slot]]
        if log.by_code:
            since[slot] = window_start(int(since[slot]), rules)
        if (records := descriptions_in(log)) != group.descriptions.get(slot, ()):
            described[slot] = records
    if described:
        group = group._replace(descriptions={**group.descriptions, **described})
    due = (since < NEVER).nonzero()[0]
    since[since <= Columns(*group.figures).settled_from] = -NEVER
    while len(due):
        slots = due[ledger.readings[number].parts(due, since[due], NEVER)[0]]
        reader = _Reader(group, slots, since[slots], ledger.readings_from(number, slots, since[slots]), rules)
        reader.take_logs(changes, names, ledger.logs)
        if (unanchored := reader.follow_meters()).any():
            since[slots[unanchored]] = -NEVER
        else:
            update = reader.finish()
            group, due = update.group, due[len(slots) :]
            yield update


class _Reader:
    """Reads some machines of one group. A machine's index is its place among these."""

    def __init__(
        self,
        group: MachineGroup,
        slots: Integers,
        since: Integers,
        readings: PackedPoints,
        rules: CountingRules,
    ) -> None:
        self._group, self._slots, self._readings, self._rules = group, slots, readings, rules
        self._figures = group.figures.take(slots, axis=1)
        self._before, self._after = Columns(*self._figures.copy()), Columns(*self._figures)
        self._whole = since == -NEVER
        self._singles: dict[int, _Single] = {}
        self._names: Sequence[str] = ()
        self._knots = readings
        first, last = readings.nth(readings.times, 0), readings.nth(readings.times, -1)
        self._anchors = np.where(self._whole, -NEVER, first)
        is_anchor = (self._before.settled_from < first) & (first < since)
        is_anchor &= (first < last) | (first == self._before.read_at)
        self._consistent = np.where(self._whole, first >= rules.era.start, is_anchor) & (last < rules.era.end)
        """Whether every value from the anchor on can be accepted as it is."""

    def take_logs(self, changes: GroupChanges, names: Sequence[str], logs: Mapping[str, MachineLog]) -> None:
        """Find the machines whose other events must be placed again."""
        self._names, rules, events, changed = names, self._rules, self._group.events, changes.logs
        reached = self._before.last_record >= np.maximum(self._anchors, 1 - NEVER)
        if not (changed or reached.any() or (events and self._whole.any())):
            return
        columns = zip(self._slots.tolist(), self._anchors.tolist(), reached.tolist(), strict=True)
        for index, (slot, anchor, is_reached) in enumerate(columns):
            if not (is_reached or slot in changed or (anchor == -NEVER and slot in events)):
                continue
            log, before = logs.get(names[slot]) or MachineLog(names[slot]), events.get(slot, NO_EVENTS)
            own = NO_EVENTS if anchor == -NEVER else before
            live: Sequence[Record] = log.live
            evidence = live
            if log.by_code:
                live, floods = fold(log, before.floods, int(changes.since[slot]), rules)
                own = own._replace(floods=floods)
            if self._group.descriptions.get(slot):
                evidence = list(filterfalse(is_description, evidence))
                live = list(filterfalse(is_description, live)) if log.by_code else evidence
            records = live if anchor == -NEVER else live[bisect_right(live, anchor, key=_TIME) :]
            types = set(map(_TYPE, records))
            self._singles[index] = _Single(log, before, own, records, types <= _ROUTINE, evidence)
            if live and not self._may_follow(index, anchor, live, types):
                self._consistent[index] = False

    def follow_meters(self) -> Marks:
        """Accept the values that agree. Returns the machines that must be read from their start instead."""
        self._after.offset[self._whole] = 0
        records = {index: each.records for index, each in self._singles.items() if each.records}
        self._knots, agree, carried = follow_meters(self._readings, records, self._after.offset)
        self._consistent &= agree
        for index, values in carried.items():
            self._singles[index].carried = values
        unanchored: Marks = ~(self._consistent | self._whole)
        return unanchored

    def finish(self) -> GroupUpdate:
        readings, before, after, whole = self._readings, self._before, self._after, self._whole
        after.read_at[:] = readings.nth(readings.times, -1)
        after.read_before[:] = readings.nth(readings.times, -2, np.where(whole, -NEVER, before.read_before))
        if has_whole := bool(whole.any()):
            self._read_from_start()
        if self._rules.test_from > -NEVER:
            self._add_knot(self._rules.test_from)
        knots, group, slots, starts = self._knots, self._group, self._slots, self._anchors + 1
        old = group.knots.around(slots, starts, NEVER)
        after.end_time[:], after.end_age[:] = knots.nth(knots.times, -1), knots.nth(knots.values, -1, 0)
        after.meter_values[:] = np.where(
            whole,
            knots.counts - (after.start_time < after.first_value),
            before.meter_values + knots.counts - old.counts,
        )
        after.newest[:] = after.read_at
        dated = np.where(before.last_record >= self._rules.era.start, before.last_record, -NEVER)
        after.second_newest[:] = np.maximum(after.read_before, dated)
        after.known_until[:] = np.where(
            knots.counts, np.maximum(after.end_time, self._rules.complete), -NEVER
        )
        events, changed = dict(group.events) if self._singles else {}, []
        for index, single in self._singles.items():
            slot, own = int(slots[index]), self._place_events(index, single)
            events[slot] = own
            if own == NO_EVENTS:
                del events[slot]
            changed.append((single.log.name, single.before, own, bool(after.start_time[index] > -NEVER)))
        figures = group.figures.copy()
        figures[:, slots] = self._figures
        later = knots.only(knots.times >= starts.repeat(knots.counts))
        all_knots = group.knots.replaced(slots, starts, NEVER, later)
        group = MachineGroup(figures, all_knots, events if changed else group.events, group.descriptions)
        return GroupUpdate(group, before, after, old, knots, changed, has_whole)

    def _may_follow(self, index: int, anchor: int, live: Sequence[Record], types: set[str]) -> bool:
        """Whether a machine's events let its readings be accepted as they are, with its past unchanged."""
        era = self._rules.era
        if anchor == -NEVER:
            return era.start <= live[0].time and live[-1].time < era.end and "meter_change" not in types
        at_anchor = live[bisect_left(live, anchor, key=_TIME) : bisect_right(live, anchor, key=_TIME)]
        value = self._readings.values[self._readings.bounds[index]]
        is_outrun = any((carried_value(each) or 0) > value for each in at_anchor)
        return live[-1].time < era.end and types <= _ROUTINE and not is_outrun

    def _read_from_start(self) -> None:
        """Find where the observation of each machine that is read whole begins and ends."""
        after, whole, rules = self._after, self._whole, self._rules
        np.copyto(after.first_read, self._readings.nth(self._readings.times, 0), where=whole)
        np.copyto(after.settled_from, self._knots.nth(self._knots.times, 0), where=whole)
        after.retired_at[whole], after.undated[whole], after.unobserved_failures[whole] = -NEVER, 0, 0
        inconsistent = (~self._consistent).nonzero()[0].tolist()
        knots = self._knots.replacing({index: self._clean(index) for index in inconsistent})
        np.copyto(after.first_value, knots.nth(knots.times, 0), where=whole)
        unusual = {index: each for index, each in self._singles.items() if not each.is_routine}
        for index, single in unusual.items():
            after.undated[index] = any(each.facts.type == "undated" for each in self._dated(single.records))
        from_new = whole & (after.undated == 0) & rules.from_new
        if rules.from_new:
            # A machine is taken to have run without a break up to its first value.
            ages = knots.nth(knots.values, 0, 0)
            used = (from_new & (ages > 0)).nonzero()[0]
            knots = knots.inserted(used, knots.bounds[used], (after.first_value - ages)[used], 0)
        self._knots = knots
        self._knots = knots = knots.replacing(
            {at: self._end_service(at, each) for at, each in unusual.items()}
        )
        np.copyto(after.start_time, knots.nth(knots.times, 0), where=whole)
        np.copyto(after.start_age, knots.nth(knots.values, 0, 0), where=whole)
        after.unobserved_age[whole] = 0
        if rules.from_new:
            from_new &= (after.first_read > -NEVER) & (knots.counts > 0)
            np.copyto(
                after.unobserved_age, knots.values_at(np.where(from_new, after.first_read, 0)), where=from_new
            )
            for index, single in self._singles.items():
                if from_new[index] and after.unobserved_age[index]:
                    early = (
                        each for each in self._dated(single.records) if each.time <= after.first_read[index]
                    )
                    after.unobserved_failures[index] = sum(each.facts.type == "failure" for each in early)

    def _clean(self, index: int) -> Points:
        """Drop voided and wrongly dated values, and choose among the others."""
        if index not in self._singles:
            log = MachineLog(self._names[self._slots[index]])
            self._singles[index] = _Single(log, NO_EVENTS, NO_EVENTS, (), True, ())
        single, after, era = self._singles[index], self._after, self._rules.era
        unvoided = [each for each in zip(*self._readings.of(index), strict=True) if each[1] != VOID]
        readings = [each for each in unvoided if era.start <= each[0] < era.end]
        meter = clean_meter(readings, self._dated(single.records), self._rules.zone)
        strays = [each.time for each in single.records if not era.start <= each.time < era.end]
        is_open = strays or (unvoided and unvoided[-1][0] >= era.end)
        strays += [time for time, _ in unvoided if not era.start <= time < era.end]
        after.settled_from[index] = NEVER if is_open else meter.settled_from
        after.offset[index] = meter.offset
        after.first_read[index] = readings[0][0] if readings else -NEVER
        after.read_before[index], after.read_at[index] = (-NEVER, -NEVER, *meter.read_at)[-2:]
        if (problems := DataProblems(meter.problems, tuple(sorted(strays)))) != NO_PROBLEMS:
            single.events = single.events._replace(problems=problems)
        single.carried = meter.carried
        return meter.times, meter.ages

    def _end_service(self, index: int, single: _Single) -> Points:
        """Apply a machine's retirement and count periods. Returns its knots up to the retirement."""
        after, meter, records = self._after, self._meter(index, single), self._dated(single.records)
        problems = single.events.problems
        retirement = next((each for each in records if each.facts.type == "retired"), None)
        if retirement:
            ended, ran_on = meter.end_at(retirement.time)
            problems = structs.replace(problems, ran_after_retirement=True) if ran_on else problems
            after.retired_at[index] = retirement.time
            for column in (after.read_at, after.read_before):
                column[index] = min(column[index], ended)
        undated, periods = bool(after.undated[index]), periods_of(records, meter)
        if retirement or undated or periods:
            after.settled_from[index] = NEVER
        single.events = MachineEvents(retirement, undated, periods, problems, floods=single.events.floods)
        return meter.times, meter.ages

    def _add_knot(self, time: int) -> None:
        """Insert a knot at this time for each machine that has knots on both sides of it."""
        knots = self._knots
        passed = knots.counted(knots.times < time)
        between = ((passed > 0) & (passed < knots.counts)).nonzero()[0]
        rows = knots.bounds[between] + passed[between]
        between, rows = (each[knots.times[rows] != time] for each in (between, rows))
        self._knots = knots.inserted(between, rows, time, knots.values_at(time)[between])

    def _place_events(self, index: int, single: _Single) -> MachineEvents:
        after, rules, log, anchor = self._after, self._rules, single.log, int(self._anchors[index])
        retirement, undated, periods, problems, _, _, _, floods = own = single.events
        read_before, read_at = int(after.read_before[index]), int(after.read_at[index])
        end = int(after.end_time[index])
        split = bisect_right(single.before.failures, anchor, key=_RECORD_TIME)
        failures, known = single.before.failures[:split], single.before.failures[split:]
        others = single.before.others[: bisect_right(single.before.others, anchor, key=_TIME)]
        if single.records:
            seen = Observation(
                self._meter(index, single),
                rules.from_new and not undated,
                periods,
                retirement.time if retirement else NEVER,
                NEVER if retirement or undated else _closed_until(read_before, read_at, end, rules),
            )
            failures += _reusing(known, count_failures(single.records, failures, seen, rules))
            others += tuple([each for each in single.records if each.facts.type in ("downtime", "demand")])
        live = single.evidence
        after.second_newest[index], after.newest[index] = _two_newest(live, read_before, read_at, rules)
        after.last_record[index] = live[-1].time if live else -NEVER
        after.known_until[index] = _known_until(own, end, failures, rules)
        conflicts = _conflicts(log, rules) if log.conflicts else ()
        return MachineEvents(retirement, undated, periods, problems, failures, others, conflicts, floods)

    def _meter(self, index: int, single: _Single) -> Meter:
        return Meter(*self._knots.of(index), int(self._after.offset[index]), single.carried)

    def _dated(self, records: Sequence[Record]) -> list[Record]:
        era = self._rules.era
        return [each for each in records if era.start <= each.time < era.end]


def _conflicts(log: MachineLog, rules: CountingRules) -> tuple[Conflict, ...]:
    """The open conflicts, except readings that differ only by rounding or by having a date and no hour."""
    of_attributes = {
        each for key, each in log.conflicts.items() if set(map(_TYPE, log.versions_of(key))) == {"attributes"}
    }
    return tuple(
        each
        for each in log.open_conflicts()
        if each not in of_attributes and each.spread > COARSE + DAY * may_be_date_only(each.time, rules.zone)
    )


def _reusing(known: Sequence[FailureEntry], found: Iterable[FailureEntry]) -> tuple[FailureEntry, ...]:
    """Reuse equal known entries: the timeline still holds them, so a copy would double their memory."""
    if not known:
        return tuple(found)
    same = {each: each for each in known}
    return tuple(same.get(each, each) for each in found)


def _closed_until(read_before: int, read_at: int, end: int, rules: CountingRules) -> int:
    """The time up to which the operating hours of a machine's failures count as known.

    That is a little past the last reading of a meter that is read often. It is never long after the ``end``
    of the meter's values, whatever was declared complete.
    """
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
    own: MachineEvents, known: int, failures: Sequence[FailureEntry], rules: CountingRules
) -> int:
    """The time after which verdicts may wait for a machine's evidence. ``known`` is that of its last knot."""
    if own.retirement or own.undated:
        return -NEVER
    if known == -NEVER:
        # Failures that count with no hours yet cannot be judged until the hours come.
        first = next((each.time - 1 for each in failures if each.kind == "counted"), None)
        return -NEVER if first is None else max(first, rules.complete)
    set_aside = own.problems.meter.set_aside
    if set_aside and len(newer := [time for time, _, _ in set_aside if time > known]) == 1:
        # That value may be the true one, and the accepted one misdated. So the machine is not silent yet.
        known = max(known, newer[0] - rules.silence // 2)
    if own.periods:
        # Hours that were read since the last count still lack their failures.
        start, end = own.periods[-1]
        known = end if end < known <= end + 2 * (end - start) else known
    return max(known, rules.complete)
