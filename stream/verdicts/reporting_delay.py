"""Selects the part of a batch's evidence that is old enough for its failures to have been reported."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.time_units import HOUR, NEVER, Integers, from_hours
from stream.stats.anytime import ratio_verdict
from stream.timeline.cached_property import lazy
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.norm_comparison import Norm, Scope, Tally


def reported_until(timeline: TimelineSnapshot, plan: BatchPlan) -> int:
    """The time up to which every failure is taken to have been reported."""
    mark, rules = timeline.watermark, timeline.rules
    waited = mark.time if rules.own_delay is not None else mark.present - from_hours(plan.report_delay)
    return max(waited, rules.complete) if timeline.dated else NEVER


class Reported:
    """Holds the evidence up to `report_delay_hours` ago in event time, which can confirm an acceptance."""

    def __init__(self, timeline: TimelineSnapshot, norm: Norm, plan: BatchPlan) -> None:
        self._timeline, self._norm, self._plan = timeline, norm, plan
        self._until = reported_until(timeline, plan)

    def tallies(self) -> Iterator[Tally]:
        """Yield a tally with a lower bound on the hours, which mostly suffices, and then the exact one."""
        for start, end in self._ages():
            yield Tally(self._counts, self._norm.moments(start, end))

    def beats(self, mtbf: float) -> bool:
        """Whether the failures are shown to be fewer than this MTBF would give."""
        expected = (int((end - start).sum()) / HOUR / mtbf for start, end in self._ages())
        failures, risk = len(self._failures), self._plan.false_alarm_risk
        return any(ratio_verdict(failures, each, risk) == "below" for each in expected)

    def _ages(self) -> Iterator[tuple[Integers, Integers]]:
        if self._until > self._timeline.first_time:
            spans = self._timeline.columns
            since = np.maximum(spans.end_time, self._until) - self._until
            yield spans.start_age, np.maximum(spans.end_age - since, spans.start_age)
            yield self._exact_ages

    @lazy
    def _exact_ages(self) -> tuple[Integers, Integers]:
        window = self._timeline.window(self._until, self._until)
        return window.start_ages, window.ages_at(self._until)

    @lazy
    def _failures(self) -> list[FailureEntry]:
        return [each for each in self._timeline.failures if each.time <= self._until]

    @lazy
    def _counts(self) -> Counter[Scope]:
        return self._norm.count(self._failures)
