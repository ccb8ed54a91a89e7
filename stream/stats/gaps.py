"""Tests whether the times between failures are as scattered as the exponential law says."""

import math
from dataclasses import dataclass

import numpy as np

from stream.stats.history import History, remembered

BURST_HOURS = 25.0
"""Failures of one machine within so many operating hours may be one burst: a little over a day's work."""


@dataclass(frozen=True)
class GapTest:
    """The scatter of the times between failures."""

    variation: float
    """Their standard deviation over their mean: 1 under the exponential law."""
    statistic: float
    """Gini's index of them, standardised: positive when failures cluster, negative when they are regular."""
    p_value: float
    """Two-sided."""


@remembered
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


def burst_factor(history: History) -> float:
    """How many times its mean the variance of a count is, because failures come in bursts. At least 1.

    It rests on the pairs of one machine's failures within `BURST_HOURS`, less those in the next
    `BURST_HOURS`, which are as many by chance. If every failure is entered twice, the factor is 2:

    >>> burst_factor(History.of(end_hours=[900], failure_machine=[0] * 4, failure_hours=[90, 90, 600, 601]))
    2.0
    """
    room = history.hours + 3 * BURST_HOURS
    along = np.sort((np.cumsum(room) - history.end_hours)[history.failure_machine] + history.failure_hours)
    near, far = (
        int((along.searchsorted(along + reach, side="right") - np.arange(1, along.size + 1)).sum())
        for reach in (BURST_HOURS + 1e-4, 2 * BURST_HOURS + 1e-4)
    )
    return max(1 + 2 * (2 * near - far) / max(along.size, 1), 1.0)
