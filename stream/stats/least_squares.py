"""The classical fit of y = a·t² + b·t: least squares through the origin on the cumulative means."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from stream.stats.intervals import IntervalTable


@dataclass(frozen=True)
class LeastSquares:
    """The least-squares curve with its statistics.

    R, F and t take the cumulative points for independent, so they overstate the certainty.
    """

    a: float
    b: float
    points: int
    held: bool
    """The free fit fell within the range, so this is the best curve that does not."""
    correlation: float
    """R, about the origin."""
    f_statistic: float | None = None
    t_a: float | None = None
    t_b: float | None = None
    """These three are None for a held curve, and for one that meets every point."""


def fit_least_squares(table: IntervalTable, valid_to: float) -> LeastSquares | None:
    """Fit the curve to the ends of the observed intervals. It does not fall before ``valid_to``.

    Ages at which nobody worked are missing from the cumulative means, so they are left out of t and t²
    too. The result is None without a failure, or with fewer than three intervals.

    >>> from stream.stats.history import History
    >>> from stream.stats.intervals import interval_table
    >>> ages = [50, 120, 150, 180, 210, 230, 250, 270, 290]  # 1, 4 and 9 failures by 100, 200 and 300 h
    >>> engine = History.of(end_hours=[300], failure_machine=[0] * 9, failure_hours=ages)
    >>> round(fit_least_squares(interval_table(engine, 100), valid_to=300).a, 9)
    0.0001
    """
    seen = table.machines > 0
    counts, points = table.cumulative[seen], int(np.count_nonzero(seen))
    if points < 3 or counts[-1] == 0:
        return None
    start, end = table.start[seen] / valid_to, table.end[seen] / valid_to
    design = np.column_stack([np.cumsum((end - start) * (end + start)), np.cumsum(end - start)])
    solver = np.linalg.pinv(design)
    square, linear = (solver @ counts).tolist()
    held = linear < 0 or 2 * square + linear < 0
    if held:
        # The same curves in terms of their rates at 0 h and at valid_to, neither of which may be negative.
        from_rates = np.array([[-0.5, 0.5], [1, 0]])
        square, linear = (from_rates @ nnls(design @ from_rates, counts)[0]).tolist()
    residuals = counts - design @ [square, linear]
    error, total = float(residuals @ residuals), float(counts @ counts)
    a, b, correlation = square / valid_to**2, linear / valid_to, math.sqrt(max(1 - error / total, 0))
    if held or error <= 1e-20 * total:
        return LeastSquares(a, b, points, held, correlation)
    variance = error / (points - 2)
    t_a, t_b = ([square, linear] / np.sqrt(variance * (solver**2).sum(axis=1))).tolist()
    return LeastSquares(a, b, points, held, correlation, (total - error) / 2 / variance, t_a, t_b)
