"""Runs the drift CUSUM over the settled failures, and keeps the tally that confirms the norm comparison.

Past the watermark the failures are in and the hours are not, which in a large fleet would look like a bad
month every day. If only a few machines hold the watermark back, as parked ones do, the sum goes on as if
those had worked without a break. That can hide an alarm, and cannot make one up.
"""

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.time_units import DAY, NEVER, to_datetime
from stream.report.verdicts import Drift
from stream.stats.cusum import CusumState, cusum_threshold
from stream.timeline.pooled_hours import expected
from stream.timeline.timeline import Timeline
from stream.verdicts.drift_cusum import DriftCusum
from stream.verdicts.norm_comparison import Moments, Norm, Settled

_PUNCTUAL = 2 * DAY
_FEW = 1 / 3


class DriftMonitor:
    """Keeps the drift alarm up to date with a timeline."""

    def __init__(self, plan: BatchPlan, norm: Norm, timeline: Timeline) -> None:
        self.threshold = cusum_threshold(plan.ratio, plan.drift_false_alarm_interval)
        self._norm = norm
        self._timeline = timeline
        self._sum = DriftCusum(plan.ratio, self.threshold)
        self._marked_until = -NEVER
        self._state: tuple[Drift, Settled] | None = None
        self._times: list[int] = []

    def update(self, same_until: int, dated: bool) -> tuple[Drift, Settled]:
        """The drift alarm and the settled tally, given that nothing has changed up to ``same_until``."""
        times = self._looks()
        if same_until < self._marked_until:
            self._marked_until = same_until
            self._sum.cut(self._timeline.failures.until(same_until))
        if self._state is None or times != self._times or same_until < times[-1]:
            self._times, self._state = times, self._judge(times, dated)
        return self._state

    def _looks(self) -> list[int]:
        """The watermark, and any later time up to which all but a few machines have reported."""
        timeline = self._timeline
        if not timeline.operated:
            return [-NEVER]
        mark, ahead = timeline.watermark, timeline.watermark.present - _PUNCTUAL
        if mark.time < ahead and timeline.rules.own_delay is None and not timeline.by_period:
            lagging, _ = timeline.watermarks.lagging(ahead)
            if len(lagging) <= _FEW * timeline.watermarks.live_count():
                return [mark.time, ahead]
        return [mark.time]

    def _judge(self, times: list[int], dated: bool) -> tuple[Drift, Settled]:
        timeline, norm = self._timeline, self._norm
        if times[0] == -NEVER:
            return Drift(alarm=False, since=None, statistic=0, threshold=self.threshold), Settled()
        self._mark_until(times[-1])
        totals = timeline.normed.at(times, remember=True) + timeline.credit(timeline.normed, times)
        marks = [self._sum.after(timeline.failures.until(time)) for time in times]
        settled = [
            Settled(time, self._sum.taken(mark), Moments.of(*column))
            for time, mark, column in zip(times, marks, totals.T.tolist(), strict=True)
        ]
        state = self._sum.fallen(marks[0], settled[0].moments.expected(norm.curve))
        raised_by = marks[0].raised_by
        if not state.alarm and marks[-1].raised_by > raised_by:
            state, raised_by = CusumState(self.threshold, True), marks[-1].raised_by
        since = to_datetime(timeline.failures.positions[raised_by]) if state.alarm and dated else None
        drift = Drift(alarm=state.alarm, since=since, statistic=state.statistic, threshold=self.threshold)
        return drift, next(
            (each for each in settled if norm.is_above(each.failures, each.moments)), settled[0]
        )

    def _mark_until(self, time: int) -> None:
        timeline, curve = self._timeline, self._norm.curve
        self._marked_until = max(self._marked_until, time)
        pending = slice(len(self._sum), timeline.failures.until(time))
        if positions := timeline.failures.positions[pending]:
            totals = timeline.normed.at(positions) + timeline.credit(timeline.normed, positions)
            self._sum.extend(expected(totals, curve.a, curve.b), np.array(timeline.failures.settled[pending]))
