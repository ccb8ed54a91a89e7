"""Summarises the state of the SPRT for the report: its verdict, holds, path and outlook."""

from dataclasses import dataclass
from math import ceil

from stream.config.batch import BatchPlan
from stream.ledger.time_units import DAY, HOUR, NEVER, YEAR, from_hours, to_datetime
from stream.report.plan import PlanReport
from stream.report.verdicts import Covers, Outlook, SequentialSummary, Step, TestVerdict
from stream.timeline.cached_property import lazy
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.holds import Hold, machines_of, waiting_for
from stream.verdicts.norm_comparison import Norm
from stream.verdicts.sprt_path import Exposure, PathPoint, SprtPath
from stream.verdicts.sprt_scope import covers_of

_UTILISATION_WINDOW = 7 * DAY


@dataclass(frozen=True)
class SprtStatus:
    """Holds the SPRT's state at one moment. What alerts do not need is computed on demand."""

    __test__ = False

    design: PlanReport
    sprt_path: SprtPath
    holds: tuple[Hold, ...]
    timeline: TimelineSnapshot
    plan: BatchPlan
    norm: Norm
    covered: list[Covers | None]
    """A cache of the scope, shared by all snapshots of one path, since finding it reads old meter values."""

    @property
    def verdict(self) -> TestVerdict:
        return self.sprt_path.verdict

    @property
    def decision(self) -> PathPoint | None:
        return self.sprt_path.decision

    @property
    def confirmed(self) -> bool:
        return self.decision is not None and not self.holds

    @property
    def start(self) -> int:
        return self.timeline.rules.test_from

    @lazy
    def holding(self) -> list[str]:
        """The machines that the verdict waits for."""
        return machines_of(self.holds)

    @lazy
    def now(self) -> PathPoint:
        timeline = self.timeline
        reach = self.norm.reach(timeline.columns.start_age, timeline.columns.end_age).since(self._origin)
        count = sum(each.position >= self.start and self.norm.is_tested(each) for each in timeline.failures)
        return PathPoint(timeline.watermark.newest_event, reach, count)

    @lazy
    def summary(self) -> SequentialSummary:
        dated, decision = self.timeline.dated, self.decision
        assumes = (
            self.verdict == "accept" and dated and decision and decision.time > self.timeline.rules.complete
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
            outlook=None if decision or self.holds or self.sprt_path.ready_at > -NEVER else self._outlook(),
            plan=self.design,
        )

    def path(self) -> tuple[Step, ...]:
        path, last = list(self.sprt_path.steps), self.decision or self.now
        if self.verdict != "reject" and last.reach.exposure > (path[-1].reach.exposure if path else 0):
            path.append(last)
        return tuple(each.step(self.timeline.dated) for each in path)

    @lazy
    def _origin(self) -> Exposure:
        return Exposure() if self.start == -NEVER else self._reach_at(self.start)

    def _reach_at(self, time: int) -> Exposure:
        window = self.timeline.window(time, time)
        return self.norm.reach(window.start_ages, window.ages_at(time))

    def _covers(self) -> Covers | None:
        valid_to = NEVER if self.design.unit == "hours" else self.norm.valid_to
        if not self.decision:
            # A machine with no hours may come or go without changing the path.
            return covers_of(self.sprt_path, self.timeline, valid_to)
        if not self.covered:
            self.covered.append(covers_of(self.sprt_path, self.timeline, valid_to))
        return self.covered[0]

    def _outlook(self) -> Outlook:
        design, now, watermark = self.design, self.now, self.timeline.watermark.time
        failures, exposure = min(now.failures, design.max_failures - 1), now.reach.exposure
        line = design.accept_hours[failures]
        rejecting = (
            count
            for count in range(failures + 1, design.max_failures)
            if (bound := design.reject_hours[count]) is not None and exposure <= bound
        )
        hours, date = max(line - exposure, 0) if design.unit == "hours" else None, None
        if watermark > self.start and self.timeline.first_time < watermark:
            # The utilisation is that of the last days whose evidence is complete.
            recent = from_hours(self.plan.silence_hours) if self.plan.silence_hours else _UTILISATION_WINDOW
            start = max(watermark - recent, self.start, self.timeline.first_time)
            then, last = (self._reach_at(time).since(self._origin) for time in (start, watermark))
            if (gained := last.exposure - then.exposure) > 0:
                if hours is None:
                    hours = max(line - exposure, 0) * (last.operated - then.operated) / HOUR / gained
                wait = (line - last.exposure) / gained * (watermark - start)
                if wait < 100 * YEAR and self.timeline.dated:
                    date = to_datetime(ceil(max(watermark + wait, now.time) / 1000) * 1000)
        return Outlook(
            hours_to_accept=hours,
            failures_to_reject=next(rejecting, design.max_failures) - failures,
            accept_date=date,
        )
