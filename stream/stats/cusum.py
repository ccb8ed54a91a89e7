"""A Poisson CUSUM, which detects that the failure rate has lately risen above the norm.

The sum is the log-likelihood ratio of `rate_ratio` times the norm against the norm, held between
0 and the threshold. The alarm rises at the threshold and clears at 0, so it does not flap.

A few machines that differ are together never quite on their design's rate, and would raise the alarm again
and again. `drift_allowance` lets the sum fall faster for a batch that has always run a little high.
"""

from functools import lru_cache
from math import inf, log
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError

_CELLS_PER_FAILURE = 512

# Set by simulation, so that seven machines that vary by 0.3 keep the interval between false alarms.
NORM_WEIGHT = 50.0
"""In the batch's own level, the norm has the say of this many expected failures."""
SUSPECT_SHARE = 2 / 3
"""So much of what the sum now holds is left out of that level, or a rise would excuse itself."""
LEARNED_AFTER = 35.0
"""The expected failures over which the allowance comes into force."""


class CusumState(NamedTuple):
    """The sum, and whether it has reached the threshold since it was last 0."""

    statistic: float = 0.0
    alarm: bool = False


class CusumPath(NamedTuple):
    """The state just after each failure, and where alarms were raised."""

    statistic: NDArray[np.float64]
    alarm: NDArray[np.bool_]
    raised_at: NDArray[np.float64]
    threshold: float


def cusum_step(
    state: CusumState, expected_since_last: float, failed: bool, rate_ratio: float, threshold: float
) -> CusumState:
    """Run the sum down over the failures that the norm expected, then add the failure if there was one.

    >>> cusum_step(CusumState(6.5, False), 0.0, True, rate_ratio=2, threshold=7.0)
    CusumState(statistic=7.0, alarm=True)
    """
    statistic = max(0.0, state.statistic - (rate_ratio - 1) * expected_since_last)
    alarm = state.alarm and statistic > 0
    if failed:
        statistic += log(rate_ratio)
        if statistic >= threshold:
            return CusumState(threshold, True)
    return CusumState(statistic, alarm)


def drift_allowance(state: CusumState, failures: int, expected: float, rate_ratio: float) -> float:
    """The batch's own level over the norm, at least 1: the factor on expected failures until the next one.

    The state and the running totals are those just after a failure. An alarm that stands gets no
    allowance, so it clears only when the rate is back near the norm itself.

    >>> drift_allowance(CusumState(), failures=1150, expected=950.0, rate_ratio=1.64)
    1.2
    """
    if state.alarm:
        return 1.0
    excess = failures - expected - SUSPECT_SHARE * state.statistic / log(rate_ratio)
    return 1 + max(excess, 0) / (NORM_WEIGHT + expected) * min(expected / LEARNED_AFTER, 1)


def cusum_path(
    expected_at_failures: ArrayLike,
    rate_ratio: float,
    false_alarm_interval: float = 10_000,
    *,
    with_allowance: bool = False,
) -> CusumPath:
    """The CUSUM over a history, given the norm's cumulative expected failures at each failure.

    ``with_allowance`` applies `drift_allowance`, as a batch's drift alarm does.

    >>> cusum_path(np.arange(1, 41) / 2, rate_ratio=2).raised_at.tolist()
    [19.0]
    """
    expected = np.asarray(expected_at_failures, dtype=float)
    if expected.ndim != 1 or not np.isfinite(expected).all() or (np.diff(expected, prepend=0) < 0).any():
        raise InputError("the expected failures must be a list of numbers that rises from 0")
    threshold = cusum_threshold(rate_ratio, false_alarm_interval)
    statistic, alarm = np.zeros(len(expected)), np.zeros(len(expected), dtype=bool)
    state, allowance, raised_at = CusumState(), 1.0, []
    for index, gap in enumerate(np.diff(expected, prepend=0).tolist()):
        before = cusum_step(state, gap * allowance, False, rate_ratio, threshold)
        state = cusum_step(before, 0.0, True, rate_ratio, threshold)
        statistic[index], alarm[index] = state
        if state.alarm and not before.alarm:
            raised_at.append(expected[index])
        if with_allowance:
            allowance = drift_allowance(state, index + 1, float(expected[index]), rate_ratio)
    return CusumPath(statistic, alarm, np.array(raised_at), threshold)


@lru_cache(maxsize=1024)
def cusum_threshold(rate_ratio: float, false_alarm_interval: float) -> float:
    """The least threshold at which an on-norm batch alarms once in so many expected failures.

    From one alarm to the next takes W(h)²/W'(h) on average, where h is the threshold and W the scale
    function of the sum. With the fall c = rate_ratio − 1 and the jump J = ln rate_ratio, W(0) = 1/c and
    c·W'(x) = W(x) − W(x − J). That is solved here for W', one jump's width after another.

    >>> round(cusum_threshold(1.64, 10_000), 1)
    7.1
    """
    if not 1 < rate_ratio < inf or not 0 < false_alarm_interval <= 1e12:
        raise InputError("the rate ratio must be above 1, and the false alarm interval from 0 to 1e12")
    fall, jump = rate_ratio - 1, log(rate_ratio)
    offsets, cell = np.linspace(0, jump, _CELLS_PER_FAILURE + 1, retstep=True)
    growth = np.exp(offsets / fall)

    def integral(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.concatenate([[0.0], np.cumsum(values[1:] + values[:-1]) * cell / 2])

    start, slope = 0.0, growth / fall**2
    scale = growth / fall
    while not (long_enough := scale[1:] ** 2 >= false_alarm_interval * slope[1:]).any():
        slope = growth * (integral(slope)[-1] - integral(slope / growth)) / fall
        start, scale = start + jump, scale[-1] + integral(slope)
    return start + float(offsets[1:][long_enough.argmax()])
