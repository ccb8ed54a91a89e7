"""Tests whether the failure rate differs between two periods by more than chance."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc


def rate_change(
    failures: float, hours: float, earlier: float, earlier_hours: float, burst: float = 1
) -> float:
    """The two-sided p-value of the exact conditional test of two Poisson rates.

    Given their total, one period's failures are binomial in its share of the hours. Where failures come
    in bursts, their variance is ``burst`` times their mean, and the counts are divided by that.

    >>> round(rate_change(6, 100, 0, 100), 5), round(rate_change(6, 100, 0, 100, burst=3), 5)
    (0.03125, 0.5)
    """
    now, then, share = failures / burst, earlier / burst, hours / (hours + earlier_hours)
    more = betainc(now, then + 1, share) if now else 1
    fewer = betainc(then, now + 1, 1 - share) if then else 1
    return min(2 * float(min(more, fewer)), 1)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjusted p-values, which bound the chance of any false alarm among all the tests.

    >>> holm([0.04, 0.01, 0.5])
    [0.08, 0.03, 0.5]
    """
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return [min(float(each), 1) for each in adjusted]
