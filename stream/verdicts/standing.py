"""Where the sequential test stands, as the report gives it."""

from dataclasses import dataclass
from math import ceil

from stream.config.batch import BatchPlan
from stream.ledger.units import DAY, HOUR, NEVER, YEAR, from_hours, to_datetime
from stream.report.plan import PlanReport
from stream.report.verdicts import Covers, Outlook, SequentialSummary, Step, TestVerdict
from stream.timeline.belief import Belief
from stream.timeline.lazy import lazy
from stream.verdicts.covers import covers_of
from stream.verdicts.holds import Hold, machines_of, waiting_for
from stream.verdicts.norm import Norm
from stream.verdicts.walk import Position, Reach, Walk

_RECENT_USE = 7 * DAY


@dataclass(frozen=True)
class TestState:
    """The test at one moment. What an alert's decision does not need is worked out when it is asked for."""

    __test__ = False

    design: PlanReport
    walk: Walk
    holds: tuple[Hold, ...]
    belief: Belief
    plan: BatchPlan
    norm: Norm
    covered: list[Covers | None]
    """The first report of a decision fills it for all later ones, since that reads old meter values."""

    @property
    def verdict(self) -> TestVerdict:
        return self.walk.verdict

    @property
    def decision(self) -> Position | None:
        return self.walk.decision

    @property
    def confirmed(self) -> bool:
        return self.decision is not None and not self.holds

    @property
    def start(self) -> int:
        return self.belief.rules.test_from

    @lazy
    def holding(self) -> list[str]:
        """The machines that the verdict waits for."""
        return machines_of(self.holds)

    @lazy
    def now(self) -> Position:
        belief = self.belief
        reach = self.norm.reach(belief.spans.start_age, belief.spans.end_age).since(self._origin)
        count = sum(each.stand >= self.start and self.norm.is_tested(each) for each in belief.failures)
        return Position(belief.watermark.newest_event, reach, count)

    @lazy
    def summary(self) -> SequentialSummary:
        dated, decision = self.belief.dated, self.decision
        assumes = (
            self.verdict == "accept" and dated and decision and decision.time > self.belief.rules.complete
        )
        return SequentialSummary(
            verdict=self.verdict,
            confirmed=self.confirmed,
            waiting=waiting_for(self.holds, is_given=decision is not None) if self.holds else None,
            assumed_delay_hours=self.plan.report_delay if assumes else None,
            decided_at=decision.step(dated) if decision else None,
            covers=self._covers(),
            test_from=None if self.start == -NEVER else to_datetime(self.start),
            operating_hours=self.now.reach.operated / HOUR,
            failures=self.now.failures,
            exposure=self.now.reach.exposure,
            outlook=None if decision or self.holds or self.walk.ready_at > -NEVER else self._outlook(),
            plan=self.design,
        )

    def path(self) -> tuple[Step, ...]:
        path, last = list(self.walk.steps), self.decision or self.now
        if self.verdict != "reject" and last.reach.exposure > (path[-1].reach.exposure if path else 0):
            path.append(last)
        return tuple(each.step(self.belief.dated) for each in path)

    @lazy
    def _origin(self) -> Reach:
        return Reach() if self.start == -NEVER else self._reach_at(self.start)

    def _reach_at(self, time: int) -> Reach:
        window = self.belief.window(time, time)
        return self.norm.reach(window.start_ages, window.ages_at(time))

    def _covers(self) -> Covers | None:
        if not self.covered:
            valid_to = NEVER if self.design.unit == "hours" else self.norm.valid_to
            self.covered.append(covers_of(self.walk, self.belief, valid_to))
        return self.covered[0]

    def _outlook(self) -> Outlook:
        design, now, watermark = self.design, self.now, self.belief.watermark.time
        failures, exposure = min(now.failures, design.max_failures - 1), now.reach.exposure
        line = design.accept_hours[failures]
        rejecting = (
            count
            for count in range(failures + 1, design.max_failures)
            if (bound := design.reject_hours[count]) is not None and exposure <= bound
        )
        hours, date = max(line - exposure, 0) if design.unit == "hours" else None, None
        if watermark > self.start and self.belief.first_time < watermark:
            # The rate of use is that of the last days whose evidence is complete.
            recent = from_hours(self.plan.silence_hours) if self.plan.silence_hours else _RECENT_USE
            start = max(watermark - recent, self.start, self.belief.first_time)
            then, last = (self._reach_at(time).since(self._origin) for time in (start, watermark))
            if (gained := last.exposure - then.exposure) > 0:
                if hours is None:
                    hours = max(line - exposure, 0) * (last.operated - then.operated) / HOUR / gained
                wait = (line - last.exposure) / gained * (watermark - start)
                if wait < 100 * YEAR and self.belief.dated:
                    date = to_datetime(ceil(max(watermark + wait, now.time) / 1000) * 1000)
        return Outlook(
            hours_to_accept=hours,
            failures_to_reject=next(rejecting, design.max_failures) - failures,
            accept_date=date,
        )
