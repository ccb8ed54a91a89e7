"""The sequential test, walked along a batch's timeline."""

from bisect import bisect_left
from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

from stream.config.batch import BatchPlan
from stream.ledger.timeline import Timeline
from stream.ledger.units import HOUR, NEVER, YEAR, from_datetime, from_hours, to_datetime
from stream.ledger.window import Integers, Window
from stream.report.plan import PlanReport
from stream.report.verdicts import Outlook, Sequential, SequentialSummary, Step, TestVerdict
from stream.verdicts.norm import Norm
from stream.verdicts.plans import design_plan

# A boundary such as 4.4 × 100 h is 440.00000000000006 in floats, and 440 h must still meet it.
_TOLERANCE = 1e-12


class Reach(NamedTuple):
    """How far the batch has come: in meter milliseconds, and in the unit of the plan's boundaries."""

    operated: int = 0
    exposure: float = 0.0


class Position(NamedTuple):
    """A point of the step line."""

    time: int
    reach: Reach
    failures: int
    next_failure: int = 0
    """Where in the timeline's failures the walk goes on from."""

    def step(self) -> Step:
        return Step(
            time=to_datetime(self.time),
            operating_hours=self.reach.operated / HOUR,
            failures=self.failures,
            exposure=self.reach.exposure,
        )


class SequentialTest:
    """Keeps the steps that no change has touched, and does nothing once they hold the decision."""

    def __init__(self, plan: BatchPlan, norm: Norm, timeline: Timeline) -> None:
        self.verdict: TestVerdict = "continue"
        self.decision: Position | None = None
        self._plan = plan
        self._design = design_plan(plan)
        self._norm = norm
        self._timeline = timeline
        self._steps: list[Position] = []
        self._origin = Reach()
        self._from = -NEVER
        if plan.test_from is not None:
            self._from = from_datetime(plan.test_from.replace(tzinfo=plan.test_from.tzinfo or plan.timezone))

    def update(self, since: int) -> None:
        """Walk on from ``since``, before which nothing changed."""
        if since == NEVER or (self.decision is not None and self.decision.time < since):
            return None
        self.verdict, self.decision = "continue", None
        del self._steps[bisect_left(self._steps, (since,)) :]
        window = self._timeline.window(max(since, self._from))
        if since <= self._from:
            self._origin = self._total(window.start_ages, window.ages_at(self._from))
        design, low = self._design, max(since, self._from)
        for time, next_failure in self._failures_to_come():
            reach = self._reach(window, time)
            if self._accepts(reach):
                return self._accept(window, low, time)
            count, low = len(self._steps) + 1, time
            self._steps.append(Position(time, reach, count, next_failure))
            line = design.reject_hours[count] if count < design.max_failures else float("inf")
            if line is not None and reach.exposure <= line * (1 + _TOLERANCE):
                self.verdict, self.decision = "reject", self._steps[-1]
                return None
        end = int(window.times.max(initial=low))
        if self._accepts(self._reach(window, end)):
            self._accept(window, low, end)
        return None

    def state(self, start_ages: Integers, end_ages: Integers, watermark: int, newest: int) -> "TestState":
        """Where the test stands, given every machine's ages now."""
        failures = self._timeline.failures
        first = bisect_left(failures, (self._from,))
        count = len(failures) - first
        if self._design.unit != "hours" and self._norm.valid_to != NEVER:
            count = sum(failure.age <= self._norm.valid_to for failure in failures[first:])
        now = Position(newest, self._since_origin(self._total(start_ages, end_ages)), count)
        outlook = self._outlook(now, watermark) if self.decision is None else None
        confirmed = self.decision is not None and self.decision.time <= watermark
        return TestState(
            self._design, self.verdict, confirmed, self.decision, tuple(self._steps), now, outlook, self._from
        )

    def _failures_to_come(self) -> Iterator[tuple[int, int]]:
        failures = self._timeline.failures
        start = self._steps[-1].next_failure if self._steps else bisect_left(failures, (self._from,))
        for index in range(start, len(failures)):
            if self._design.unit == "hours" or failures[index].age <= self._norm.valid_to:
                yield failures[index].time, index + 1

    def _total(self, start_ages: Integers, ages: Integers) -> Reach:
        operated = int((ages - start_ages).sum())
        if self._design.unit == "hours":
            return Reach(operated, operated / HOUR)
        return Reach(operated, self._norm.moments(start_ages, ages).expected(self._norm.curve))

    def _since_origin(self, total: Reach) -> Reach:
        return Reach(total.operated - self._origin.operated, total.exposure - self._origin.exposure)

    def _reach(self, window: Window, time: int) -> Reach:
        return self._since_origin(self._total(window.start_ages, window.ages_at(time)))

    def _accepts(self, reach: Reach) -> bool:
        return reach.exposure >= self._design.accept_hours[len(self._steps)] * (1 - _TOLERANCE)

    def _accept(self, window: Window, low: int, high: int) -> None:
        """Acceptance falls between failures, on the line itself. Find the moment."""
        times = range(max(low, int(window.times.min())), high + 1)
        time = times[bisect_left(times, True, key=lambda time: self._accepts(self._reach(window, time)))]
        line = self._design.accept_hours[len(self._steps)]
        operated = from_hours(line) if self._design.unit == "hours" else self._reach(window, time).operated
        self.verdict, self.decision = "accept", Position(time, Reach(operated, line), len(self._steps))

    def _outlook(self, now: Position, watermark: int) -> Outlook:
        design, exposure = self._design, now.reach.exposure
        line = design.accept_hours[now.failures]
        rejecting = (
            count
            for count in range(now.failures + 1, design.max_failures)
            if (bound := design.reject_hours[count]) is not None and exposure <= bound
        )
        hours = line - exposure if design.unit == "hours" else None
        date = None
        if watermark > max(self._from, -NEVER):
            # The rate of use is that of the last `silence_hours` whose evidence is complete.
            start = max(watermark - from_hours(self._plan.silence_hours), self._from)
            window = self._timeline.window(start)
            start = max(start, int(window.times.min(initial=watermark)))
            then, last = self._reach(window, start), self._reach(window, watermark)
            if (gained := last.exposure - then.exposure) > 0:
                if hours is None:
                    hours = (line - exposure) * (last.operated - then.operated) / HOUR / gained
                wait = (line - last.exposure) / gained * (watermark - start)
                if wait < 100 * YEAR:
                    date = to_datetime(ceil(max(watermark + wait, now.time) / 1000) * 1000)
        return Outlook(
            hours_to_accept=hours,
            failures_to_reject=next(rejecting, design.max_failures) - now.failures,
            accept_date=date,
        )


class TestState(NamedTuple):
    """The test at one moment."""

    design: PlanReport
    verdict: TestVerdict
    confirmed: bool
    decision: Position | None
    steps: tuple[Position, ...]
    now: Position
    outlook: Outlook | None
    start: int

    def summary(self) -> SequentialSummary:
        return SequentialSummary(
            verdict=self.verdict,
            confirmed=self.confirmed,
            decided_at=self.decision.step() if self.decision else None,
            test_from=None if self.start == -NEVER else to_datetime(self.start),
            operating_hours=self.now.reach.operated / HOUR,
            failures=self.now.failures,
            exposure=self.now.reach.exposure,
            outlook=self.outlook,
            plan=self.design,
        )

    def report(self) -> Sequential:
        path, last = list(self.steps), self.decision or self.now
        if self.verdict != "reject" and last.reach.exposure > (path[-1].reach.exposure if path else 0):
            path.append(last)
        return Sequential(**dict(self.summary()), path=tuple(position.step() for position in path))
