"""What is believed about a whole batch, kept up to date as its ledger changes."""

from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stream.ledger.ledger import Ledger
from stream.ledger.machine_log import MachineLog
from stream.ledger.paged_series import Points
from stream.ledger.units import DAY, NEVER, Integers
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.failures import CountedFailures
from stream.timeline.late_first_readings import LateFirstReadings
from stream.timeline.machine import Machine, read_machine
from stream.timeline.pooled_hours import AgeScale, PooledHours, Ramp, Stretches
from stream.timeline.rules import CountingRules
from stream.timeline.snapshot import Roster, TimelineSnapshot
from stream.timeline.used_meters import UsedMeterCheck
from stream.timeline.watermark import Watermark, WatermarkTracker
from stream.timeline.wrong_clocks import find_era

_USUAL_LATENESS = 8 * DAY
_LONGEST_KEPT = 45 * DAY


class TimelineUpdate(NamedTuple):
    """What one update did."""

    same_until: int
    """Nothing up to this time has changed. If it is -NEVER, all was read anew and nothing is `gone`."""
    gone: Sequence[FailureEntry]
    come: Sequence[FailureEntry]


class Timeline:
    """Follows a ledger.

    Args:
        scale: how the batch's norm measures ages.
    """

    def __init__(self, ledger: Ledger, rules: CountingRules, scale: AgeScale = AgeScale()) -> None:  # noqa: B008
        self._ledger = ledger
        self._scale = scale
        self._beginnings: LateFirstReadings | None
        self._start_over(rules)

    def update(self) -> TimelineUpdate:
        """Take in what the ledger has merged since the last call."""
        ledger, before = self._ledger, self.watermark
        changes = ledger.take_changes()
        declared = [each.time for each in ledger.statements.live if each.facts.type == "complete"]
        rules = self.rules._replace(era=find_era(ledger), complete=max(declared, default=-NEVER))
        if anew := rules != self.rules or not self.machines:
            self._start_over(rules)
            changes = [(log, -NEVER) for log in ledger.machines.values()]
        stretches = None if anew else Stretches()
        same_until, gone, come = self._read(changes, stretches)
        self.failures.replace(gone, come)
        same_until = min(
            same_until, self._fill_pools(stretches), *(each.stand - 1 for each in (*gone, *come))
        )
        if before.hours_known != self.watermark.hours_known:
            same_until = min(same_until, before.hours_known, self.watermark.hours_known)
        return TimelineUpdate(-NEVER if anew else max(same_until, 1 - NEVER), gone, come)

    def snapshot(self) -> TimelineSnapshot:
        statements, refused = tuple(self._ledger.statements.live), self._ledger.refused()
        dated = not self._undated or self._undated < len(self.machines)
        counted = self.failures.all
        used = self._unread_lives.used(
            self.named, self.operated, len(counted), counted[0].time if counted else NEVER
        )
        return TimelineSnapshot(
            self.machines.copy(), self.rules, self.watermark, statements, refused, used, dated, self._running
        )

    def named(self, name: str) -> Machine:
        return self.machines[self.machines.row_of(name)]

    def credit(self, pool: PooledHours, moments: Sequence[int], doubting: bool = False) -> Integers | int:
        """The most that the live machines can have added to a pool's totals since they were last read.

        Args:
            doubting: take the newest meter value, if it is far ahead, to be of the earliest time possible.
        """
        doubted = self.watermark.doubted if doubting else None
        if not moments or (moments[-1] <= self.watermark.hours_known and not doubted):
            return 0
        rows, starts = self.horizon.lagging(moments[-1])
        if doubted:
            others = rows != self.machines.row_of(doubted.name)
            rows = np.append(rows[others], self.machines.row_of(doubted.name))
            starts = np.append(starts[others], doubted.stopped_at)
        ages = [self.machines[row].end_age for row in rows.tolist()] if pool.scale.curved else []
        times = np.array(moments)
        return pool.scale.totals(
            times, Ramp.of(*pool.scale.open_switches(starts, np.array(ages, int))).at(times)
        )

    def half_heard(self, moment: int) -> list[str]:
        """The machines whose first readings, which may bear on a moment, seem yet to come."""
        self._beginnings = self._beginnings or LateFirstReadings(self.machines, self._ledger, self.horizon)
        return self._beginnings.half_heard(self.watermark, moment + _USUAL_LATENESS)

    def _start_over(self, rules: CountingRules) -> None:
        self.rules = rules
        self.machines = Roster()
        self.failures = CountedFailures(self._scale.valid_to)
        self.horizon = WatermarkTracker(rules)
        self.watermark = Watermark()
        self.operated = 0
        self.by_period = 0
        """How many machines have their failures as counts for periods."""
        self.unread = 0
        """How many running machines have sent no reading."""
        self.suspects: set[str] = set()
        """The machines whose hours or failures may be missing or wrong."""
        self._unread_lives = UsedMeterCheck()
        self._undated = self._running = 0
        self._beginnings = None
        self.normed_ages = (0, 0)
        """Σ (end − start) and Σ (end² − start²) over the machines' ages within a curved norm's range."""
        knots = partial(_knots_between, self.machines)
        self.hours = PooledHours(AgeScale(), knots)
        self.normed = PooledHours(self._scale, knots) if self._scale.curved else self.hours

    def _read(self, changes: list[tuple[MachineLog, int]], stretches: Stretches | None) -> TimelineUpdate:
        """Read the changed machines, and gather the stretches of work that they gain and lose."""
        rules, machines, curved = self.rules, self.machines, self._scale.curved
        same_until, rows, changed = NEVER, [], []
        gone: list[FailureEntry] = []
        come: list[FailureEntry] = []
        for log, since in changes:
            row, before = machines.find(log.name)
            machine, anchor, knots = read_machine(log, before, since, rules)
            rows.append(row)
            changed.append(machine)
            self.operated += machine.end_age - before.end_age
            if machine.life is not before.life:
                self._beginnings = None
                self.operated += before.life.start_age - machine.life.start_age
                self.by_period += bool(machine.life.periods) - bool(before.life.periods)
                self._running += machine.is_running - before.is_running
                self.unread += machine.is_unread - before.is_unread
                self._undated += machine.life.undated - before.life.undated
                if machine.life.periods != before.life.periods or machine.life.undated != before.life.undated:
                    same_until = 1 - NEVER
                if machine.life.retirement != before.life.retirement:
                    retirements = filter(None, (machine.life.retirement, before.life.retirement))
                    same_until = min(same_until, *(each.time - 1 for each in retirements))
                self._unread_lives.exchange(log.name, before.life.unread, machine.life.unread)
            if machine.life is not before.life or machine.conflicts is not before.conflicts:
                (self.suspects.add if machine.is_suspect else self.suspects.discard)(log.name)
            if curved:
                self._add_ages(before, -1)
                self._add_ages(machine, 1)
            if machine.failures is not before.failures:
                shared = _shared(before.failures, machine.failures)
                gone += [each for each in before.failures[shared:] if each.kind == "counted"]
                come += [each for each in machine.failures[shared:] if each.kind == "counted"]
            if stretches is not None:
                same_until = min(same_until, _exchange(before, machine, anchor, knots, stretches))
        machines.put(rows, changed)
        self.watermark = self.horizon.update(rows, changed, machines, self._running)
        return TimelineUpdate(same_until, gone, come)

    def _add_ages(self, machine: Machine, sign: int) -> None:
        start, end = (
            min(machine.life.start_age, self._scale.valid_to),
            min(machine.end_age, self._scale.valid_to),
        )
        linear, squared = self.normed_ages
        self.normed_ages = linear + sign * (end - start), squared + sign * (end * end - start * start)

    def _fill_pools(self, stretches: Stretches | None) -> int:
        """Returns a time up to which no pool has changed."""
        mark = self.watermark
        needed_from = max(
            min(mark.time, mark.present), mark.present - _LONGEST_KEPT - (self.rules.own_delay or 0)
        )
        runs = stretches.runs() if stretches else None
        for pool in {self.hours, self.normed}:
            if runs is None or needed_from < pool.floor:
                pool.refill(needed_from - _USUAL_LATENESS)
            else:
                pool.add(runs, needed_from - _USUAL_LATENESS)
        return -NEVER if runs is None else self.normed.scale.same_until(runs)


def _knots_between(machines: Roster, start: int, end: int) -> Iterator[Points]:
    """Each machine's first knot stands in for all its work before ``start``."""
    for machine in machines:
        times, ages = machine.knots.around(start, end)
        yield array("q", [machine.life.start_time]) + times, array("q", [machine.life.start_age]) + ages


def _exchange(before: Machine, machine: Machine, anchor: int, knots: Points, stretches: Stretches) -> int:
    """Put a machine's new knots in place of its old ones. Returns a time up to which it has not changed."""
    if anchor == before.known_until == before.end_time > -NEVER:
        stretches.add(knots)
        return anchor
    old = before.knots.around(anchor + 1, NEVER)
    shared = min(_shared(old[0], knots[0]), _shared(old[1], knots[1]))
    first = max(shared - 1, 0)
    stretches.add((old[0][first:], old[1][first:]), -1)
    stretches.add((knots[0][first:], knots[1][first:]))
    moved = [each - 1 for each in (*old[0][:1], *knots[0][:1])] if not shared else [knots[0][first]]
    known = [each for each in {before.known_until} ^ {machine.known_until} if each > -NEVER]
    return min(known if old == knots else known + moved, default=NEVER)


def _shared(one: Sequence[object], other: Sequence[object]) -> int:
    """The length of the part that two sequences begin with."""
    count = min(len(one), len(other))
    if one[:count] == other[:count]:
        return count
    return bisect_left(range(count), True, key=lambda end: one[: end + 1] != other[: end + 1])
