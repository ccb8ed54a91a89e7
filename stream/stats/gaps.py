"""Are the times between failures as scattered as the exponential law says?"""

import math
from dataclasses import dataclass

import numpy as np

from stream.stats.history import History


@dataclass(frozen=True)
class GapTest:
    """The scatter of the times between failures."""

    variation: float
    """Their standard deviation over their mean: 1 under the exponential law."""
    statistic: float
    """Gini's index of them, standardised: positive when failures cluster, negative when they are regular."""
    p_value: float
    """Two-sided."""


def gap_test(history: History) -> GapTest | None:
    """Lay the machines' observations end to end, and measure the gaps between failures along that line.

    Under one constant rate these gaps are exactly exponential. Gaps taken within each machine are not:
    a short observation cuts off the long ones. The result is None with fewer than three failures.

    >>> clockwork = History.of(end_hours=[40], failure_machine=[0] * 4, failure_hours=[10, 20, 30, 40])
    >>> gap_test(clockwork).variation
    0.0
    """
    machine = history.failure_machine
    before = np.cumsum(history.hours) - history.hours
    along = np.sort(before[machine] + (history.failure_hours - history.start_hours[machine]))
    count = along.size
    if count < 3 or along[-1] <= 0:
        return None
    gaps = np.sort(np.diff(along, prepend=0)) / along[-1]
    # Under the law this index is the mean of count - 1 uniform numbers (Gail and Gastwirth).
    gini = float(gaps @ np.arange(1 - count, count, 2)) / (count - 1)
    statistic = (gini - 0.5) * math.sqrt(12 * (count - 1))
    return GapTest(float(gaps.std(ddof=1)) * count, statistic, math.erfc(abs(statistic) / math.sqrt(2)))
