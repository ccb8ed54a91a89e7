"""Tests whether failures come faster or slower with age, by Laplace's test and the power law."""

import math
from dataclasses import dataclass

import numpy as np

from stream.stats._roots import root
from stream.stats.history import History, remembered

SHAPE_RANGE = (0.01, 100.0)


@dataclass(frozen=True)
class LaplaceTest:
    """The result of Laplace's trend test.

    The statistic is standard normal under a constant rate, and positive when failures come late.
    """

    statistic: float
    p_value: float
    """Two-sided."""


@dataclass(frozen=True)
class PowerLaw:
    """A fit of (age / scale_hours) ** shape failures per machine. A shape above 1 is ageing."""

    shape: float
    scale_hours: float


@remembered
def laplace_test(history: History) -> LaplaceTest | None:
    """Compare each failure's age with the middle of its own machine's observation.

    Machines may differ in rate. The result is None without a failure on a machine that worked.

    >>> engine = History.of(end_hours=[100], failure_machine=[0, 0, 0], failure_hours=[70, 80, 90])
    >>> round(laplace_test(engine).statistic, 6)
    1.8
    """
    widths = history.hours[history.failure_machine]
    variance = float(widths @ widths) / 12
    if variance == 0:
        return None
    offsets = history.failure_hours - history.start_hours[history.failure_machine] - widths / 2
    statistic = float(offsets.sum()) / math.sqrt(variance)
    return LaplaceTest(statistic, math.erfc(abs(statistic) / math.sqrt(2)))


@remembered
def fit_power_law(history: History) -> PowerLaw | None:
    """Fit one power law (Crow-AMSAA) to all machines by maximum likelihood.

    Failures at 0 h have no likelihood under it and are left out. The result is None with fewer than two
    others, or when the best shape lies outside `SHAPE_RANGE`.

    >>> engine = History.of(end_hours=[100], failure_machine=[0, 0], failure_hours=[50, 50])
    >>> round(fit_power_law(engine).shape, 4)  # 1 / ln 2
    1.4427
    """
    worked = history.hours > 0
    ages = history.failure_hours[worked[history.failure_machine] & (history.failure_hours > 0)]
    if ages.size < 2:
        return None
    oldest = history.span[1]
    start, hours = history.start_hours[worked], history.hours[worked]
    log_end = np.log(history.end_hours[worked] / oldest)
    late = start > 0
    # ln(end / start). For a machine seen from 0 h any value does at which start ** shape is 0.
    log_width = np.where(late, np.log1p(hours / np.where(late, start, 1)), 1e4)
    mean_log_age = float(np.log(ages / oldest).mean())

    def sums(shape: float) -> tuple[float, float]:
        """The sum of end ** shape - start ** shape, and its derivative by the shape."""
        at_end, kept = np.exp(shape * log_end), -np.expm1(-shape * log_width)
        return float(at_end @ kept), float(at_end @ (kept * log_end + (1 - kept) * log_width))

    def score(log_shape: float) -> float:
        total, slope = sums(math.exp(log_shape))
        return math.exp(-log_shape) + mean_log_age - slope / total

    least, most = map(math.log, SHAPE_RANGE)
    if not score(least) > 0 > score(most):
        return None
    shape = math.exp(root(score, least, most, xtol=1e-10))
    log_scale = math.log(oldest) + math.log(sums(shape)[0] / ages.size) / shape
    return PowerLaw(shape, math.exp(log_scale)) if log_scale < 700 else None


def shape_test(history: History) -> float:
    """The p-value of the likelihood-ratio test that the power law's shape is 1, or 1 if none can be fitted.

    Unlike Laplace's test, it holds where a failure ends its machine's observation.

    >>> engine = History.of(end_hours=[100], failure_machine=[0, 0, 0], failure_hours=[70, 80, 90])
    >>> round(shape_test(engine), 2)
    0.04
    """
    if (law := fit_power_law(history)) is None:
        return 1.0
    ages = history.failure_hours[(history.hours > 0)[history.failure_machine] & (history.failure_hours > 0)]
    rates = math.log(law.shape / law.scale_hours) + (law.shape - 1) * np.log(ages / law.scale_hours)
    gain = float(rates.sum()) - ages.size * math.log(ages.size / float(history.hours.sum()))
    return math.erfc(math.sqrt(max(gain, 0)))
