"""Runs the sequential probability ratio test (SPRT) along a batch's timeline."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

from stream.config.batch import BatchPlan
from stream.ledger.time_units import DAY, HOUR, NEVER, from_hours
from stream.report.plan import PlanReport
from stream.stats._roots import root
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import Machine
from stream.timeline.pooled_hours import expected
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.timeline import Timeline
from stream.verdicts.minimum_hours import ready_at
from stream.verdicts.norm_comparison import Norm
from stream.verdicts.sprt_by_period import path_by_period
from stream.verdicts.sprt_path import Exposure, PathPoint, SprtPath, accept_line, accepts, excess, trace_path

_STEPS_AT_ONCE = 64


class Sprt:
    """Keeps a batch's SPRT path up to date. Once decided, only a change before the decision recomputes it."""

    def __init__(self, design: PlanReport, plan: BatchPlan, norm: Norm, timeline: Timeline) -> None:
        self._plan = plan
        self._design = design
        self._norm = norm
        self._timeline = timeline
        self._path = SprtPath()
        self._depends_until = NEVER
        self._all_read: dict[int, bool] = {}

    def update(self, same_until: int, frozen: TimelineSnapshot) -> SprtPath:
        """The SPRT path on all accepted evidence, given that nothing has changed up to ``same_until``."""
        if same_until < self._depends_until:
            self._all_read = {time: each for time, each in self._all_read.items() if time <= same_until}
            self._depends_until = -NEVER
            if self._timeline.by_period:
                self._path = path_by_period(self._design, self._norm, frozen, self._plan)
            else:
                self._path = self._path_by_failure(frozen)
            decision = self._path.decision
            self._depends_until = max(self._depends_until, decision.time + 1) if decision else NEVER
            if decision and self._plan.min_hours_per_machine:
                # A machine that joins soon after an acceptance must have its hours too.
                self._depends_until += from_hours(self._plan.report_delay)
        return self._path

    def cautious(self, takes: Callable[[FailureEntry], bool]) -> SprtPath:
        """The path on some of the failures, if each live machine has run nonstop since it was last read."""
        ready = self._path.ready_at
        return trace_path(self._design, self._points(takes, credited=True, ready=ready), ready)

    def _path_by_failure(self, frozen: TimelineSnapshot) -> SprtPath:
        result = self._path_until_ready(frozen, -NEVER)
        if result.verdict == "accept" and (decision := result.decision):
            ready = ready_at(frozen, self._plan, decision.time)
            result = self._path_until_ready(frozen, ready) if ready > decision.time else result
        # A failure's moment depends on the readings at its own time, which may be later.
        failures, last = self._timeline.failures, result.decision.moment if result.decision else -NEVER
        taken = failures.all[failures.until(frozen.rules.test_from - 1) : failures.until(last)]
        most = max(self._design.max_failures, len(result.steps))
        self._depends_until = max([last, *(each.time for each in taken[:most])])
        return result

    def _path_until_ready(self, frozen: TimelineSnapshot, ready: int) -> SprtPath:
        result = trace_path(self._design, self._points(lambda _: True, credited=False, ready=ready), ready)
        if result.verdict == "continue" and ready < NEVER:
            (reach,) = self._reaches(
                [max(frozen.watermark.last_event, frozen.rules.test_from)], credited=False
            )
            if accepts(self._design, reach, len(result.steps)):
                result = result._replace(verdict="accept")
        return self._place_acceptance(result, frozen) if result.verdict == "accept" else result

    def _points(
        self, takes: Callable[[FailureEntry], bool], credited: bool, ready: int
    ) -> Iterator[PathPoint]:
        failures = self._timeline.failures.all
        start = self._timeline.failures.until(self._timeline.rules.test_from - 1)
        later = map(failures.__getitem__, range(start, len(failures)))
        most = self._design.max_failures if ready == -NEVER else None
        remaining = islice(filter(takes, filter(self._norm.is_tested, later)), most)
        count, moment, exact, machine = 0, -NEVER, False, cache(self._timeline.table.machine)
        while part := list(islice(remaining, _STEPS_AT_ONCE)):
            moments = []
            for failure in part:
                exact = self._is_exact(failure, exact, machine)
                moment = max(moment, failure.time if exact else failure.position)
                moments.append(moment)
            for failure, when, reach in zip(part, moments, self._reaches(moments, credited), strict=True):
                count += 1
                yield PathPoint(failure.time, reach, count, when, failure)

    def _is_exact(self, failure: FailureEntry, as_before: bool, machine: Callable[[int], Machine]) -> bool:
        """Whether every meter was read at the failure's own time, as on a test stand.

        While some meters have yet to report, it can be true only if it was true at the previous failure.
        """
        timeline, time = self._timeline, failure.time
        if failure.position > time or (time > timeline.watermark.hours_known and not as_before):
            return False
        if time not in self._all_read:
            self._all_read[time] = all(machine(row).is_known_at(time) for row in range(timeline.table.size))
        return self._all_read[time] and timeline.named(failure.machine).age_at(time) == failure.age

    def _reaches(self, moments: list[int], credited: bool) -> list[Exposure]:
        timeline, curve = self._timeline, self._norm.curve
        moments = [timeline.rules.test_from] * (timeline.rules.test_from > -NEVER) + moments
        totals = []
        for pool in (timeline.hours, timeline.normed)[: 1 + (self._design.unit != "hours")]:
            totals.append(pool.at(moments, remember=True))
            totals[-1] += timeline.credit(pool, moments, distrust_leader=True) if credited else 0
        operated = totals[0][0]
        exposure = operated / HOUR if len(totals) == 1 else expected(totals[1], curve.a, curve.b)
        reaches = list(map(Exposure, operated.tolist(), exposure.tolist()))
        return (
            reaches
            if timeline.rules.test_from == -NEVER
            else [each.since(reaches[0]) for each in reaches[1:]]
        )

    def _place_acceptance(self, result: SprtPath, frozen: TimelineSnapshot) -> SprtPath:
        """Find the date on which the accept line was met, if the machines worked evenly between readings."""
        count, start, end = len(result.steps), frozen.rules.test_from, frozen.watermark.last_event
        low = max(result.steps[-1].moment if count else frozen.first_time, start, result.ready_at)
        origin, span = Exposure(), DAY
        if start > -NEVER:
            window = frozen.window(start, start)
            origin = self._norm.reach(window.start_ages, window.ages_at(start))

        def reach_at(time: int) -> Exposure:
            return self._norm.reach(window.start_ages, window.ages_at(time)).since(origin)

        while True:
            window = frozen.window(low, high := max(min(low + span, end), low))
            if high >= end or accepts(self._design, reach_at(high), count):
                break
            low, span = high, 4 * span
        time = _first_time(low, high, cache(lambda time: excess(self._design, reach_at(time), count)))
        line = accept_line(self._design, count)
        reach = Exposure(from_hours(line) if self._design.unit == "hours" else reach_at(time).operated, line)
        reach = reach_at(time) if time == result.ready_at else reach
        closed_at = min(window.closed_at(time), time + frozen.rules.silence)
        return result._replace(decision=PathPoint(time, reach, count, time), closed_at=closed_at)


def _first_time(low: int, high: int, rising: Callable[[int], float]) -> int:
    """The first millisecond at which a function that never falls is 0 or more, or else ``high``."""
    if rising(low) < 0 < rising(high):
        # Hours add up nearly evenly, so Brent's method gets close in a few steps.
        near = round(root(lambda time: rising(round(time)), low, high, xtol=1, disp=False))
        if rising(start := max(near - 2, low)) < 0 <= rising(end := min(near + 2, high)):
            low, high = start + 1, end
    return low + bisect_left(range(low, high), True, key=lambda time: rising(time) >= 0)
