"""Tests whether a modification lowers the failure rate, by asking at each failure which machine failed.

Whatever strikes the whole fleet at once cancels in that question, as in Cox's partial likelihood. Ageing and
the machines' own rates are averaged over, so that the choice of the machines to modify does not decide.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import Akima1DInterpolator
from scipy.special import logsumexp

from stream.stats.history import Floats

DECISIVE_EVIDENCE = 20.0
"""Ville's threshold for a risk of 5% over any number of looks."""
_GRID = 2 ** (np.arange(-6, 5) / 2)
_GOOD, _USELESS = (0.25, 0.5, 0.7), 0.9
_RATIOS = np.unique([*_GRID, *_GOOD, _USELESS, 1 / 64, 1 / 20, 12, 64])
_POWERS, _GROWTHS = (each.ravel() for each in np.meshgrid([-0.75, -0.5, -0.25, 0, 0.25, 0.5, 1], [0, 1.5, 3]))
_SHRUNK, _OWN = (0.05, 0.3, 0.6, 1), (3,)
"""The coefficients of variation of the machines' lasting rates."""
_PASSING = (0.6, 1)
"""Those of rates that pass, and so are judged on a record that fades in `_MEMORY_DAYS`."""
_MEMORY_DAYS = 56
_LARGEST_LOG = 600


@dataclass(frozen=True)
class Effect:
    """A modification's effect. Each evidence weighs a ratio of 0.25, 0.5 or 0.7 against one of 0.9."""

    shrunk_evidence: float
    """It draws each machine's record toward the fleet's, which undoes regression to the mean."""
    own_evidence: float
    """It trusts each machine's own record, which guards against the best machines being chosen."""
    passing_evidence: float
    """It also allows that a machine's bad spell would have passed by itself."""
    ratio: float
    lower: float
    upper: float | None

    @property
    def evidence(self) -> float:
        return min(self.shrunk_evidence, self.own_evidence, self.passing_evidence)

    @property
    def worked(self) -> bool:
        return self.evidence >= DECISIVE_EVIDENCE


def modification_effect(
    hours: ArrayLike,
    age: ArrayLike,
    modified: ArrayLike,
    day: ArrayLike,
    machine: ArrayLike,
    row: ArrayLike | None = None,
) -> Effect:
    """Compare modified machines with the others, over the whole record from before the first was modified.

    Args:
        hours: with a row for each failure in date order and a column for each machine, the hours that it
            worked in the week up to then. It is 0 for a machine that could not have failed.
        age: likewise, its age in the middle of that week.
        modified: likewise, whether it had the modification.
        day: each row's time in days.
        machine: each failure's column.
        row: each failure's row, where failures share rows to save time.

    Raises:
        ValueError: if a machine failed in a row in which it has no hours.
    """
    worked, ages, marks = np.broadcast_arrays(np.asarray(hours, float), age, np.asarray(modified, bool))
    machines = np.asarray(machine, np.int64)
    rows = np.arange(len(machines)) if row is None else np.asarray(row, np.int64)
    if not (worked[rows, machines] > 0).all():
        raise ValueError("a machine cannot fail in a week in which it has no hours")
    counts = np.zeros(worked.shape)
    np.add.at(counts, (rows, machines), 1)
    relative = np.maximum(ages / max(float(ages.max(initial=0)), 1e-300), 1e-9)
    fading = np.exp(-np.diff(np.asarray(day, float), prepend=np.ravel(day)[:1]) / _MEMORY_DAYS)
    parts = np.array_split(np.arange(len(_POWERS)), min(1 + worked.shape[1] // 100, len(_POWERS)))
    logs = logsumexp(
        np.concatenate(
            [_log_likelihoods(worked, relative, marks, counts, fading, each) for each in parts], 2
        ),
        axis=2,
    )
    shrunk, own = logsumexp(logs[: len(_SHRUNK)], axis=0), logs[len(_SHRUNK)]
    passing = np.logaddexp(shrunk, logsumexp(logs[-len(_PASSING) :], axis=0))
    return Effect(_evidence(shrunk), _evidence(own), _evidence(passing), *_estimate(shrunk, own, passing))


def _log_likelihoods(
    hours: Floats, ages: Floats, modified: NDArray[np.bool_], counts: Floats, fading: Floats, laws: ArrayLike
) -> Floats:
    """By variation, ratio and law of ageing, the log-probability of which machines failed."""
    powers, growths = (each[np.asarray(laws), None] for each in (_POWERS, _GROWTHS))
    weights = np.array([*_SHRUNK, *_OWN, *_PASSING]) ** -2.0
    logs = np.zeros((len(weights), len(_RATIOS), len(powers)))
    failures, expected = np.zeros((2, hours.shape[1])), np.zeros((2, 1, len(powers), hours.shape[1]))
    for worked, age, marks, count, fade in zip(hours, ages, modified, counts, fading.tolist(), strict=True):
        failures[1] *= fade
        expected[1] *= fade
        failed = count.nonzero()[0]
        total = count[failed].sum()
        rates = (worked * np.exp(powers * np.log(age) + growths * age))[None]
        if marks.any():
            rates = rates * np.where(marks, _RATIOS[:, None, None], 1)
        for number, weight in enumerate(weights.tolist()):
            memory = int(number >= len(weights) - len(_PASSING))
            shares, seen = rates / (weight + expected[memory]), weight + failures[memory]
            logs[number] += np.log(shares[..., failed] * seen[failed]) @ count[failed]
            logs[number] -= total * np.log(shares @ seen)
        expected = expected + rates * (total / rates.sum(axis=-1, keepdims=True))
        failures += count
    return logs


def _evidence(logs: Floats) -> float:
    good = logsumexp(logs[np.isin(_RATIOS, _GOOD)]) - np.log(len(_GOOD))
    return float(np.exp(min(good - logs[_RATIOS == _USELESS].item(), _LARGEST_LOG)))


def _estimate(*every: Floats) -> tuple[float, float, float | None]:
    """The first likelihood's mean ratio, and the ratios that any of them leaves possible."""
    fine = np.log(np.geomspace(_RATIOS[0], _RATIOS[-1], 2401))
    curves = [Akima1DInterpolator(np.log(_RATIOS), logs, extrapolate=True)(fine) for logs in every]
    inner = (fine >= np.log(_GRID[0])) & (fine <= np.log(_GRID[-1]))
    ratio = float(np.exp(np.average(fine[inner], weights=np.exp(curves[0][inner] - curves[0][inner].max()))))
    floors = (logsumexp(each[inner]) - np.log(inner.sum() * DECISIVE_EVIDENCE) for each in curves)
    possible = np.any([each > floor for each, floor in zip(curves, floors, strict=True)], axis=0)
    lower, upper = np.exp(fine[possible][[0, -1]]).tolist()
    return ratio, 0.0 if possible[0] else lower, None if possible[-1] else upper
