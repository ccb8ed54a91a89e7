"""Describes how a total per machine varies between machines."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class SpreadStatistics:
    """Summary statistics of a total per machine. With one machine only the median and the mean are known."""

    median: float
    mean: float
    sd: float | None = None
    se: float | None = None
    variation: float | None = None
    """`sd` over `mean`."""
    precision: float | None = None
    """`se` over `mean`."""


def spread_between(totals: ArrayLike) -> SpreadStatistics | None:
    """Describe one total for each machine. The result is None if there are none.

    >>> spread_between([2, 4, 6]).variation
    0.5
    """
    values = np.sort(np.asarray(totals, dtype=float))
    count = values.size
    if not count:
        return None
    median, mean = float(values[count // 2] + values[(count - 1) // 2]) / 2, float(values.sum()) / count
    if count == 1:
        return SpreadStatistics(median, mean)
    deviations = values - mean
    sd = math.sqrt(float(deviations @ deviations) / (count - 1))
    se = sd / math.sqrt(count)
    return (
        SpreadStatistics(median, mean, sd, se, sd / mean, se / mean)
        if mean
        else SpreadStatistics(median, mean, sd, se)
    )
