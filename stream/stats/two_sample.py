"""Tests whether one batch fails more often than another at the same ages."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr

from stream.errors import InputError
from stream.stats.history import Floats, History
from stream.stats.mcf import Mcf, mean_cumulative_function


@dataclass(frozen=True)
class ScoreTest:
    """The robust test of Cook, Lawless and Nadeau, for one weighting of the ages."""

    score: float
    """Positive when the first batch fails more."""
    chi_squared: float | None
    p_value: float | None
    """For many machines. Both are None where the robust variance is 0."""
    cautious_p_value: float
    """For any number: the larger of Welch's on the robust variance and the normal one on the Poisson."""


@dataclass(frozen=True)
class Difference:
    """The first batch's MCF less the second's, at each failure age, with two-sided limits."""

    hours: Floats
    first: Floats
    second: Floats
    difference: Floats
    se: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Comparison:
    """The result of comparing two batches.

    Everything here counts only the ages at which both batches had machines at risk.
    """

    better: Literal["first", "second"] | None
    """The one that fails less often beyond chance."""
    rate_ratio: float | None
    """The first batch's failure rate over the second's (Mantel and Haenszel)."""
    oldest_hours: float
    constant: ScoreTest
    """Weighs all ages alike, so it asks about the total."""
    linear: ScoreTest
    """Weighs early ages more, so it asks about the mean gap between the curves."""
    curve: Difference


def compare_batches(first: History, second: History, confidence: float = 0.95) -> Comparison:
    """Compare two batches' mean cumulative functions. The two tests share the risk 1 - ``confidence``.

    >>> good = History.of(end_hours=[100] * 3, failure_machine=[0], failure_hours=[50])
    >>> poor = History.of(end_hours=[100] * 3, failure_machine=[0, 1, 2] * 7, failure_hours=range(40, 61))
    >>> result = compare_batches(good, poor)
    >>> result.better, round(result.rate_ratio, 3)
    ('first', 0.048)

    Raises:
        InputError: if the batches were never observed at the same age.
    """
    pair = first.strict, second.strict

    def shared(ages: Floats) -> NDArray[np.bool_]:
        return (pair[0].at_risk(ages) > 0) & (pair[1].at_risk(ages) > 0)

    ends = np.concatenate([batch.end_hours for batch in pair])
    oldest = float(ends[shared(ends)].max(initial=0))
    if oldest == 0:
        raise InputError("the two batches were never observed at the same age, so they cannot be compared")
    first, second = (batch.only(shared(batch.failure_hours)) for batch in pair)

    ages, failures = np.unique(
        np.concatenate([first.failure_hours, second.failure_hours]), return_counts=True
    )
    first_at_risk, second_at_risk = first.at_risk(ages), second.at_risk(ages)
    weights = first_at_risk * second_at_risk / (first_at_risk + second_at_risk)
    # The variance of the difference of the two steps, if both batches are one Poisson process.
    poisson = failures / (first_at_risk * second_at_risk)
    constant = _test(first, second, ages, weights, poisson)
    linear = _test(first, second, ages, weights * (1 - ages / oldest), poisson)

    clear = {test.score > 0 for test in (constant, linear) if test.cautious_p_value < (1 - confidence) / 2}
    first_total, second_total = (_weighted(batch, ages, weights)[0] for batch in (first, second))
    return Comparison(
        better=None if len(clear) != 1 else "second" if clear.pop() else "first",
        rate_ratio=first_total / second_total if second_total else None,
        oldest_hours=oldest,
        constant=constant,
        linear=linear,
        curve=_difference(first, second, ages, np.sqrt(np.cumsum(poisson)), confidence),
    )


def _weighted(batch: History, ages: Floats, weights: Floats) -> tuple[float, float, int]:
    """The weighted sum of the batch's MCF steps, its robust variance, and the machines behind it."""
    step = ages.searchsorted(batch.failure_hours)
    at_risk = batch.at_risk(ages)
    own = (weights / at_risk)[step]
    fair = np.concatenate([[0.0], np.cumsum(np.bincount(step, own, ages.size) / at_risk)])
    first, past = (ages.searchsorted(age, side="right") for age in (batch.start_hours, batch.end_hours))
    residuals = np.bincount(batch.failure_machine, own, first.size) - (fair[past] - fair[first])
    return float(own.sum()), float(residuals @ residuals), int(np.count_nonzero(past > first))


def _test(first: History, second: History, ages: Floats, weights: Floats, poisson: Floats) -> ScoreTest:
    totals, variances, machines = np.array([_weighted(batch, ages, weights) for batch in (first, second)]).T
    score, poisson_variance = float(totals[0] - totals[1]), float(weights**2 @ poisson)
    if poisson_variance == 0:
        return ScoreTest(score, None, None, 1.0)
    poisson_p = math.erfc(abs(score) / math.sqrt(2 * poisson_variance))
    if variances.sum() <= 1e-9 * poisson_variance:
        return ScoreTest(score, None, None, poisson_p)
    chi_squared = score**2 / float(variances.sum())
    freedoms = np.maximum(machines - 1, 1)
    unbiased = variances * machines / freedoms
    freedom = unbiased.sum() ** 2 / (unbiased**2 / freedoms).sum()
    welch_p = 2 * float(stdtr(freedom, -abs(score) / math.sqrt(unbiased.sum())))
    return ScoreTest(score, chi_squared, math.erfc(math.sqrt(chi_squared / 2)), max(welch_p, poisson_p))


def _difference(
    first: History, second: History, ages: Floats, poisson_se: Floats, level: float
) -> Difference:
    def at_ages(mcf: Mcf) -> Floats:
        columns = np.array([mcf.mean, mcf.robust_se, mcf.robust_margin(level)])
        return np.pad(columns, [(0, 0), (1, 0)])[:, mcf.hours.searchsorted(ages, side="right")]

    means, errors, margins = np.stack([at_ages(mean_cumulative_function(one)) for one in (first, second)], 1)
    difference, robust_se = means[0] - means[1], np.hypot(*errors)
    margin = np.maximum(np.hypot(*margins), ndtri((1 + level) / 2) * poisson_se)
    se = np.where(robust_se > 0, robust_se, poisson_se)
    return Difference(ages, means[0], means[1], difference, se, difference - margin, difference + margin)
