"""Keeps a batch's ages, counted failures and watermark up to date as its ledger changes."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from stream.ledger.ledger import GroupChanges, Ledger
from stream.ledger.points import PackedPoints, bounds_of, ranges
from stream.ledger.time_units import DAY, NEVER, Integers
from stream.timeline.counting_settings import CountingRules
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.failures import CountedFailures
from stream.timeline.late_first_readings import LateFirstReadings
from stream.timeline.machine import Machine
from stream.timeline.machine_table import Columns, MachineGroup, MachineTable
from stream.timeline.machine_update import GroupUpdate, read_group
from stream.timeline.pooled_hours import AgeScale, PooledHours, Ramp, Runs
from stream.timeline.second_hand_machines import UsedMeterCheck
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.watermark import Watermark, WatermarkTracker
from stream.timeline.wrong_clocks import find_era

_USUAL_LATENESS = 8 * DAY
_LONGEST_KEPT = 45 * DAY


class TimelineUpdate(NamedTuple):
    """Says which counted failures an update removed and added, and how far back it reached."""

    same_until: int
    """Nothing up to this time has changed. If it is -NEVER, everything was reread and `removed` is empty."""
    removed: Sequence[FailureEntry]
    added: Sequence[FailureEntry]


class Timeline:
    """Maintains the validated history of one ledger's machines.

    Args:
        scale: how the batch's norm measures ages.
    """

    def __init__(self, ledger: Ledger, rules: CountingRules, scale: AgeScale = AgeScale()) -> None:  # noqa: B008
        self._ledger = ledger
        self._scale = scale
        self._late_starts: LateFirstReadings | None
        self._start_over(rules)

    def update(self) -> TimelineUpdate:
        """Take in what the ledger has merged since the last call."""
        ledger, before = self._ledger, self.watermark
        declared = [each.time for each in ledger.statements.live if each.facts.type == "complete"]
        rules = self.rules._replace(era=find_era(ledger), complete=max(declared, default=-NEVER))
        if anew := rules != self.rules or not self._groups:
            self._start_over(rules)
        runs: list[Runs] | None = None if anew else []
        same_until, removed, added = self._read(ledger.take_changes(everything=anew), runs)
        self.failures.replace(removed, added)
        same_until = min(
            same_until, self._fill_pools(runs), *(each.position - 1 for each in (*removed, *added))
        )
        if before.hours_known != self.watermark.hours_known:
            same_until = min(same_until, before.hours_known, self.watermark.hours_known)
        return TimelineUpdate(-NEVER if anew else max(same_until, 1 - NEVER), removed, added)

    def snapshot(self) -> TimelineSnapshot:
        statements, refused = tuple(self._ledger.statements.live), self._ledger.refused()
        table, counted = self.table._replace(groups=self._groups.copy()), self.failures.all
        dated = not self._undated or self._undated < int((table.columns().newest > -NEVER).sum())
        used = self._used_meters.used(
            table, self.operated, len(counted), counted[0].time if counted else NEVER
        )
        return TimelineSnapshot(
            table, self.rules, self.watermark, statements, refused, used, dated, self._running
        )

    def named(self, name: str) -> Machine:
        return self.table.named(name)

    def credit(
        self, pool: PooledHours, moments: Sequence[int], distrust_leader: bool = False
    ) -> Integers | int:
        """The most that the live machines can have added to a pool's totals since they were last read.

        Args:
            distrust_leader: date the newest meter value as early as possible if it is far ahead.
        """
        suspect = self.watermark.suspect_leader if distrust_leader else None
        if not moments or (moments[-1] <= self.watermark.hours_known and not suspect):
            return 0
        rows, starts = self.watermarks.lagging(moments[-1])
        if suspect:
            others = rows != self.table.rows[suspect.name]
            rows = np.append(rows[others], self.table.rows[suspect.name])
            starts = np.append(starts[others], suspect.stopped_at)
        ages = self.table.columns().end_age[rows] if pool.scale.curved else rows[:0]
        times = np.array(moments)
        return pool.scale.totals(times, Ramp.of(*pool.scale.open_switches(starts, ages)).at(times))

    def incomplete_starts(self, moment: int) -> list[str]:
        """The machines whose first readings seem yet to arrive, and may affect the hours at a moment."""
        self._late_starts = self._late_starts or LateFirstReadings(self.table, self._ledger, self.watermarks)
        return self._late_starts.incomplete_starts(self.watermark, moment + _USUAL_LATENESS)

    def _start_over(self, rules: CountingRules) -> None:
        self.rules = rules
        self._groups: list[MachineGroup] = []
        self.table = MachineTable(self._groups, self._ledger.names, self._ledger.machines)
        self.failures = CountedFailures(self._scale.valid_to)
        self.watermarks = WatermarkTracker(rules)
        self.watermark = Watermark()
        self.operated = 0
        self.by_period = 0
        """How many machines have their failures as counts for periods."""
        self.unread = 0
        """How many running machines have sent no reading."""
        self.suspects: set[str] = set()
        """The machines whose hours or failures may be missing or wrong."""
        self._used_meters = UsedMeterCheck()
        self._undated = self._running = 0
        self._late_starts = None
        self.normed_ages = (0, 0)
        """Σ (end − start) and Σ (end² − start²) over the machines' ages within a curved norm's range."""
        self.hours = PooledHours(AgeScale(), self.table.work_between)
        self.normed = PooledHours(self._scale, self.table.work_between) if self._scale.curved else self.hours

    def _read(self, changes: dict[int, GroupChanges], runs: list[Runs] | None) -> TimelineUpdate:
        """Read the changed machines, and gather the runs of work that they gain and lose."""
        ledger, groups, same_until = self._ledger, self._groups, NEVER
        removed: list[FailureEntry] = []
        added: list[FailureEntry] = []
        groups += [MachineGroup()] * (len(ledger.readings) - len(groups))
        for number, own in changes.items():
            for update in read_group(ledger, number, groups[number], own, self.rules):
                groups[number] = update.group
                self._add_totals(update.before, -1, update.has_whole)
                self._add_totals(update.after, 1, update.has_whole)
                same_until = min(same_until, self._take_events(update, removed, added))
                if runs is not None:
                    same_until = min(same_until, _exchange(update, runs))
            self.watermarks.take(number, Columns(*groups[number].figures))
        self.watermark = self.watermarks.update(self.table, self._running)
        return TimelineUpdate(same_until, removed, added)

    def _add_totals(self, columns: Columns, sign: int, has_whole: bool) -> None:
        self.operated += sign * int((columns.end_age - columns.start_age).sum())
        if self._scale.curved:
            start, end = np.minimum((columns.start_age, columns.end_age), self._scale.valid_to).tolist()
            linear, squared = sum(end) - sum(start), sum(map(mul, end, end)) - sum(map(mul, start, start))
            self.normed_ages = self.normed_ages[0] + sign * linear, self.normed_ages[1] + sign * squared
        if has_whole:
            self._late_starts = None
            self._running += sign * int(np.count_nonzero(columns.is_running))
            self.unread += sign * int(np.count_nonzero(columns.is_unread))
            self._undated += sign * int(np.count_nonzero(columns.undated))
            self._used_meters.add(columns, sign)

    def _take_events(
        self, update: GroupUpdate, removed: list[FailureEntry], added: list[FailureEntry]
    ) -> int:
        """Collect the removed and added failures. Returns a time up to which other events are unchanged."""
        same_until = NEVER
        for name, before, after, is_metered in update.events:
            if after.periods != before.periods or after.undated != before.undated:
                self.by_period += bool(after.periods) - bool(before.periods)
                same_until = 1 - NEVER
            if after.retirement != before.retirement:
                retirements = filter(None, (after.retirement, before.retirement))
                same_until = min(same_until, *(each.time - 1 for each in retirements))
            is_suspect = after.conflicts or after.problems.meter.pace or (after.failures and not is_metered)
            (self.suspects.add if is_suspect else self.suspects.discard)(name)
            shared = _shared(before.failures, after.failures)
            removed += [each for each in before.failures[shared:] if each.kind == "counted"]
            added += [each for each in after.failures[shared:] if each.kind == "counted"]
        return same_until

    def _fill_pools(self, gathered: list[Runs] | None) -> int:
        """Update the pooled hours. Returns a time up to which they are unchanged."""
        mark = self.watermark
        needed_from = max(
            min(mark.time, mark.present), mark.present - _LONGEST_KEPT - (self.rules.own_delay or 0)
        )
        if gathered == []:
            return NEVER
        runs = Runs(*map(np.concatenate, zip(*gathered, strict=True))) if gathered else None
        for pool in {self.hours, self.normed}:
            if runs is None or needed_from < pool.floor:
                pool.refill(needed_from - _USUAL_LATENESS)
            else:
                pool.add(runs, needed_from - _USUAL_LATENESS)
        return -NEVER if runs is None else self.normed.scale.same_until(runs)


def _exchange(update: GroupUpdate, runs: list[Runs]) -> int:
    """Put the runs of the new knots in place of the old. Returns a time up to which nothing has changed."""
    old, new, shared = update.old_knots, update.new_knots, _shared_knots(update.old_knots, update.new_knots)
    skipped = np.maximum(shared - 1, 0)
    runs.append(Runs.of(new, 1, skipped))
    if (shared < old.counts).any():
        runs.append(Runs.of(old, -1, skipped))
    moved = (shared < np.maximum(old.counts, new.counts)).nonzero()[0]
    begun, stayed = moved[shared[moved] == 0], moved[shared[moved] > 0]
    times = [new.times[new.bounds[stayed] + skipped[stayed]]]
    if len(begun):
        times += [each.nth(each.times, 0, NEVER)[begun] - 1 for each in (old, new)]
    differs = update.before.known_until != update.after.known_until
    times += [update.before.known_until[differs], update.after.known_until[differs]]
    every = np.concatenate(times)
    return int(every.min(where=every > -NEVER, initial=NEVER))


def _shared_knots(one: PackedPoints, other: PackedPoints) -> Integers:
    """For each machine, the length of the common prefix of its two lists of knots."""
    bounds = bounds_of(np.minimum(one.counts, other.counts))
    own, others = ranges(one.bounds[:-1], bounds), ranges(other.bounds[:-1], bounds)
    (differing,) = (
        (one.times[own] != other.times[others]) | (one.values[own] != other.values[others])
    ).nonzero()
    first = np.concatenate([differing, bounds[-1:]])[differing.searchsorted(bounds[:-1])]
    result: Integers = np.minimum(first, bounds[1:]) - bounds[:-1]
    return result


def _shared(one: Sequence[object], other: Sequence[object]) -> int:
    """The length of the common prefix of two sequences."""
    count = min(len(one), len(other))
    if one[:count] == other[:count]:
        return count
    return bisect_left(range(count), True, key=lambda end: one[: end + 1] != other[: end + 1])
