"""Finds the machines that fail more often than their share, and tests whether the machines differ at all."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, chdtrc

from stream.stats.anytime import ratio_verdict
from stream.stats.curve import likeliest_curve
from stream.stats.history import Counts, Floats, History

CURVE_WEIGHT = 3
"""At each age the batch's fitted curve has the say of this many machines."""
LEAST_EXPECTED = 0.5
"""Machines that expect fewer failures say next to nothing of their rate."""


@dataclass(frozen=True)
class Heterogeneity:
    """How much the machines' true rates differ."""

    variation: float
    """Their coefficient of variation, with chance taken out."""
    p_value: float
    """Of the test that all have one rate."""


def expected_failures(history: History) -> Floats:
    """Share the batch's failures out among its machines, by their hours and ages.

    The rate at an age is that of the machines then at risk, so it may have any shape. Where they are few it
    leans on the batch's fitted curve, or a machine alone at its age would only be compared with itself.

    >>> fleet = History.of(end_hours=[500, 500], failure_machine=[0, 0, 0], failure_hours=[90, 200, 410])
    >>> expected_failures(fleet).round(6).tolist()
    [1.5, 1.5]
    """
    curve = likeliest_curve(history)
    if curve is None:
        return np.zeros(history.end_hours.size)
    a, b = curve
    corners = np.unique(np.concatenate([history.start_hours, history.end_hours]))
    failures = np.diff(np.sort(history.strict.failure_hours).searchsorted(corners, side="right"))
    by_curve = (np.diff(corners) * (a * (corners[:-1] + corners[1:]) + b)).clip(min=0)
    steps = (failures + CURVE_WEIGHT * by_curve) / (history.at_risk(corners[1:]) + CURVE_WEIGHT)
    level: Floats = np.concatenate([[0], np.cumsum(steps)])
    weights = (
        level[corners.searchsorted(history.end_hours)] - level[corners.searchsorted(history.start_hours)]
    )
    total = float(weights.sum())
    return weights * (history.counts[weights > 0].sum() / total) if total > 0 else weights


def outlier_machines(counts: Counts, expected: Floats, false_discovery_rate: float = 0.05) -> Counts:
    """The machines whose counts are too high for their shares, the clearest first.

    Each count is tested as a binomial draw from the batch's total, and the list is cut by the rule of
    Benjamini and Hochberg. A machine that expects no failure has not worked, and is not judged.

    >>> outlier_machines(np.array([4, 21, 6, 5]), np.full(4, 9.0)).tolist()
    [1]
    """
    judged = np.flatnonzero(expected > 0)
    total = counts[judged].sum()
    # A count at or under its mean has a p-value of a half or more.
    high = judged[counts[judged] > expected[judged]]
    shares = np.minimum(expected[high] / max(total, 1), 1)
    p_values = betainc(counts[high], total - counts[high] + 1, shares)
    order = np.argsort(p_values, kind="stable")
    passed = np.flatnonzero(
        p_values[order] * judged.size <= false_discovery_rate * np.arange(1, high.size + 1)
    )
    return high[order[: passed.max(initial=-1) + 1]]


def outlier_alarm(failures: int, expected: float, machines: int, false_alarm_risk: float = 0.05) -> bool:
    """Whether one machine's excess holds at all times at once. The machines share the risk.

    >>> outlier_alarm(21, 9.0, machines=4), outlier_alarm(35, 11.0, machines=4)
    (False, True)
    """
    return ratio_verdict(failures, expected, false_alarm_risk / machines) == "above"


def heterogeneity(counts: Counts, expected: Floats) -> Heterogeneity | None:
    """Potthoff and Whittinghill's test: do pairs of failures fall on one machine too often?

    The p-value is that of a chi-squared law with the statistic's own first three moments. The result is
    None unless two machines expect `LEAST_EXPECTED` failures and have had three between them.

    >>> round(heterogeneity(np.array([70, 130, 70, 130]), np.full(4, 100.0)).variation, 2)
    0.33
    """
    judged = expected >= LEAST_EXPECTED
    counts, expected = counts[judged], expected[judged]
    machines, total = counts.size, int(counts.sum())
    if machines < 2 or total < 3:
        return None
    inverse_shares = expected.sum() / expected
    pairs = total * (total - 1)
    excess = float((counts * (counts - 1)) @ inverse_shares) - pairs
    variance = 2 * (machines - 1) * pairs
    third = 4 * pairs * (2 * (machines - 1) * (total - 2) + float(inverse_shares.sum()) - 3 * machines + 2)
    freedom = 8 * variance**3 / third**2
    p_value = float(chdtrc(freedom, max(freedom + excess * math.sqrt(2 * freedom / variance), 0)))
    return Heterogeneity(math.sqrt(max(excess, 0) / pairs * machines / (machines - 1)), p_value)
