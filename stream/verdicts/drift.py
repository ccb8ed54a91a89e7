"""The drift alarm, run along a batch's failures up to the watermark.

Past the watermark the failures are in and the hours are not, which in a large fleet would look like a bad
month every day.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.timeline import Timeline
from stream.ledger.units import HOUR, NEVER, to_datetime
from stream.ledger.window import Integers
from stream.report.verdicts import Drift
from stream.stats.cusum import CusumState, cusum_step, cusum_threshold
from stream.verdicts.norm import Norm

_UNITS_PER_HOUR = 3600 * 2**16


class _Mark(NamedTuple):
    time: int
    expected: int
    state: CusumState
    alarm_since: int


class DriftWatch:
    """Keeps the CUSUM's state at each failure, so that a change redoes only what follows it."""

    def __init__(self, plan: BatchPlan, norm: Norm, timeline: Timeline) -> None:
        self._ratio = plan.ratio
        self._threshold = cusum_threshold(plan.ratio, plan.drift_false_alarm_interval)
        self._norm = norm
        self._timeline = timeline
        self._marks: list[_Mark] = []
        # Expected failures are summed as integers. The unit follows the norm, to be fine at any MTBF.
        self._unit = (norm.curve.b + max(norm.curve.a, 0) * 1000) / _UNITS_PER_HOUR

    def update(self, since: int, watermark: int) -> Drift:
        """The state at the watermark. Nothing changed before ``since``."""
        marks, failures = self._marks, self._timeline.failures
        del marks[bisect_left(marks, (min(since, watermark + 1),)) :]
        last = marks[-1] if marks else _Mark(-NEVER, 0, CusumState(), -NEVER)
        pending = failures[len(marks) : bisect_left(failures, (watermark + 1,))]
        if pending or last.state.statistic:
            times = [*(failure.time for failure in pending), watermark]
            *sums, at_watermark = self._timeline.window(times[0]).sums_at(times, self._expected).tolist()
            for failure, expected in zip(pending, sums, strict=True):
                last = self._advance(last, failure.time, expected, failure.age <= self._norm.valid_to)
                marks.append(last)
            last = self._advance(last, watermark, at_watermark, False)
        return Drift(
            alarm=last.state.alarm,
            since=to_datetime(last.alarm_since) if last.state.alarm else None,
            statistic=last.state.statistic,
            threshold=self._threshold,
        )

    def _advance(self, last: _Mark, time: int, expected: int, failed: bool) -> _Mark:
        gained = max(expected - last.expected, 0) * self._unit
        state = cusum_step(last.state, gained, failed, self._ratio, self._threshold)
        return _Mark(time, expected, state, last.alarm_since if last.state.alarm else time)

    def _expected(self, ages: Integers) -> Integers:
        hours, curve = np.minimum(ages, self._norm.valid_to) / HOUR, self._norm.curve
        units: Integers = np.rint((curve.a * hours + curve.b) * hours / self._unit).astype(np.int64)
        return units
