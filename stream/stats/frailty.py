"""The gamma frailty model, in which each machine has the batch's rate times its own factor.

How much they differ is not known, so every result is averaged over a list of coefficients of variation,
each weighted by how well it explains the counts. Machines with like exposure share a cell, which makes the
cost of that average the same for any size of fleet.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, gammaln

from stream.errors import InputError
from stream.stats.history import Counts, Floats

VARIATIONS = np.array([0.001, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.5])
SHAPES = VARIATIONS**-2
_EVEN_PRIOR = np.log(np.gradient(VARIATIONS))
"""The list is crowded near 0. Equal weights on it would make one machine's interval too narrow."""
MOST_SEPARATE = 100
"""Up to so many machines, each is a cell of its own. Half as many for a total, which cells hardly move."""
CELLS_PER_E_FOLD = 4
_NEWTON_STEPS = 6
_SHAPES_IN_TABLE = 48


class Cells:
    """Machines grouped by their exposure, and by ``kind``, a small whole number, if one is given."""

    def __init__(self, exposure: Floats, kind: Counts | int = 0, *, coarse: bool = False) -> None:
        self.of: Counts = np.arange(exposure.size)
        if exposure.size > (MOST_SEPARATE // 2 if coarse else MOST_SEPARATE):
            depth = -np.log(np.maximum(exposure / exposure.max(), 1e-6))
            steps = (depth * CELLS_PER_E_FOLD).astype(np.int64)
            keys = kind * (steps.max() + 1) + steps
            self.of = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
        self.sizes = np.bincount(self.of)

    def sum(self, values: Floats | Counts) -> Floats:
        """Each cell's total of a value that every machine has."""
        return np.bincount(self.of, values, self.sizes.size).astype(np.float64)


class Level(NamedTuple):
    """The batch's rate per unit of exposure. The last axis of each array runs over `VARIATIONS`."""

    rate: Floats
    log_variance: Floats
    """The variance of the rate's logarithm."""
    log_likelihood: Floats
    """With the rate integrated out by Laplace's method, under a flat prior on its logarithm."""


def fit_level(counts: Counts, cells: Cells, exposure: Floats) -> Level:
    """Fit the rate to each machine's count. The last axis of ``exposure`` holds each cell's mean.

    Some machine must have failed, and some must have been exposed.
    """
    shape, total = SHAPES[:, None], int(counts.sum())
    weights = cells.sum(counts) + shape * cells.sizes
    scaled = exposure[..., None, :] / shape
    rate = total / (exposure @ cells.sizes)[..., None] * np.ones(SHAPES.size)
    for _ in range(_NEWTON_STEPS):
        own = rate[..., None] * scaled
        own /= 1 + own
        weighted = weights * own
        information = (weighted * (1 - own)).sum(axis=-1)
        step = ((total - weighted.sum(axis=-1)) / information).clip(-1, 1)
        rate = rate * np.exp(step)
        if np.abs(step).max() < 1e-3:
            break
    seen, machines = np.unique(counts[counts > 1], return_counts=True)
    repeats = (gammaln(shape + seen) - gammaln(shape) - seen * np.log(shape)) @ machines
    fit = total * np.log(rate) - (weights * np.log1p(rate[..., None] * scaled)).sum(axis=-1)
    return Level(rate, 1 / information, repeats + fit - np.log(information) / 2)


def posterior(log_weights: Floats) -> Floats:
    """Weights that add up to 1, from their logarithms."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class Rates:
    """Each machine's rate over that of the batch's mean machine, with an approximate 90% interval."""

    estimate: Floats
    lower: Floats
    upper: Floats


def shrunk_rates(failures: ArrayLike, expected: ArrayLike) -> Rates:
    """Each machine's own rate, drawn toward the batch's as far as chance could explain the difference.

    ``expected`` is any measure of each machine's exposure, such as its hours or its expected failures.
    One failure in a short time ranks below a smaller excess that has lasted:

    >>> shrunk_rates([1, 60, 25, 30, 22], [0.25, 35, 35, 35, 35]).estimate.round(2).tolist()
    [1.28, 1.55, 0.71, 0.83, 0.64]

    Raises:
        InputError: if the two lists differ in length, or hold a negative or unknown number.
    """
    counts, exposure = machine_totals(failures, expected)
    counts = np.where(exposure > 0, counts, 0)
    weights, rates, doubts = posterior(_EVEN_PRIOR), 0 * SHAPES, 0 * SHAPES
    if counts.any():
        cells = Cells(exposure)
        rates, doubts, log_likelihood = fit_level(counts, cells, cells.sum(exposure) / cells.sizes)
        weights = posterior(log_likelihood + _EVEN_PRIOR)
    likely = weights > 1e-6
    weights, shape, rate, doubt = (each[likely, None] for each in (weights, SHAPES, rates, doubts))
    due = rate * exposure
    own = (shape + counts) / (shape + due)
    parts = weights / weights.sum() * own
    mean = parts.sum(axis=0)
    square = (parts * own * (1 + 1 / (shape + counts) + doubt * (due / (shape + due)) ** 2)).sum(axis=0)
    lower, upper = _gamma_limits(mean**2 / np.maximum(square - mean**2, 1e-12))
    return Rates(mean, mean * lower, mean * upper)


def machine_totals(failures: ArrayLike, expected: ArrayLike) -> tuple[Counts, Floats]:
    """Each machine's failures and expected failures as arrays, checked."""
    counts, means = np.asarray(failures, dtype=float), np.asarray(expected, dtype=float)
    if counts.ndim != 1 or counts.shape != means.shape:
        raise InputError("failures and expected should have one value for each machine")
    if not np.all((counts >= 0) & (means >= 0) & np.isfinite(counts + means) & (counts == np.rint(counts))):
        raise InputError("failures should be whole numbers, and they and expected finite and 0 or more")
    return counts.astype(np.int64), means


def _gamma_limits(shapes: Floats) -> tuple[Floats, Floats]:
    """The 5% and 95% points of gamma laws with the mean 1. For many shapes they are read off a table."""
    if not shapes.size:
        return shapes, shapes
    # The points are nearly linear in the law's deviation.
    deviations = shapes**-0.5
    table = np.unique(deviations)
    if table.size > _SHAPES_IN_TABLE:
        table = np.linspace(table[0], table[-1], _SHAPES_IN_TABLE)
    lower, upper = (
        np.interp(deviations, table, gammaincinv(table**-2, point) * table**2) for point in (0.05, 0.95)
    )
    return lower, upper
