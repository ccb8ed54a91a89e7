"""Tests whether a modification lowers the failure rate, by asking at each failure which machine failed.

Whatever strikes the whole fleet at once cancels in that question, as in Cox's partial likelihood. Ageing and
the machines' own rates are averaged over, so that the choice of the machines to modify does not decide.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from stream.stats.history import Floats

DECISIVE_EVIDENCE = 20.0
"""Ville's threshold for a risk of 5% over any number of looks."""
_LIKELY = 1 / 8, 4
"""The range of ratios over which the estimate is a mean."""
_GOOD, _USELESS = (0.25, 0.5, 0.7), 0.9
_RATIOS = np.array([1 / 64, 1 / 10, *_GOOD, _USELESS, 1.6, 4, 16, 64])
"""The likelihood is worked out at these, and is interpolated between them."""
_POWERS, _GROWTHS = (
    each.reshape(-1, 1) for each in np.meshgrid([-0.75, -0.5, -0.25, 0, 0.25, 0.5, 1], [0, 1.5, 3])
)
_SHRUNK, _OWN = (0.05, 0.3, 0.6, 1), (3,)
"""The coefficients of variation of the machines' lasting rates."""
_PASSING = (0.6, 1)
"""Those of rates that pass, and so are judged on a record that fades in `_MEMORY_DAYS`."""
_MEMORY_DAYS = 56
_WEAR, _BACKGROUND = (each.reshape(-1, 1) for each in np.meshgrid([1, 2, 3, 5], [0.05, 0.5]))
"""The powers of a part's age, and the rates of other failures against that part's rate at a typical age."""
_LARGEST_LOG = 600


@dataclass(frozen=True)
class FixEffect:
    """A modification's effect. Each evidence weighs a ratio of 0.25, 0.5 or 0.7 against one of 0.9."""

    shrunk_evidence: float
    """It draws each machine's record toward the fleet's, which undoes regression to the mean."""
    own_evidence: float
    """It trusts each machine's own record, which guards against the best machines being chosen."""
    passing_evidence: float
    """It also allows for gains that pass: a bad spell that ends, or a worn part that is merely renewed."""
    ratio: float
    lower: float
    upper: float | None
    rise: float
    """How much likelier some ratio above 1 is than 1, at the least. It is not calibrated as a verdict."""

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
    part_age: ArrayLike | None = None,
    row: ArrayLike | None = None,
    was_modified: ArrayLike | None = None,
) -> FixEffect:
    """Compare modified machines with the others, over the whole record from before the first was modified.

    Args:
        hours: with a row for each failure in date order and a column for each machine, the hours that it
            worked in the week up to then. It is 0 for a machine that could not have failed.
        age: likewise, its age in the middle of that week.
        modified: likewise, whether it had the modification, or for which share of the row's failures.
        day: each row's time in days.
        machine: each failure's column.
        part_age: like ``age``, the hours since the part that fails most was renewed or modified.
        row: each failure's row, where failures share rows to save time.
        was_modified: in that case, whether each failure's own machine had the modification then.

    Raises:
        ValueError: if there is no failure, or a machine failed in a row in which it has no hours.
    """
    worked, ages, marks = np.broadcast_arrays(np.asarray(hours, float), age, np.asarray(modified, float))
    machines = np.asarray(machine, np.int64)
    rows = np.arange(len(machines)) if row is None else np.asarray(row, np.int64)
    if not (machines.size and (worked[rows, machines] > 0).all()):
        raise ValueError("there must be failures, and each on a machine that has hours in that week")
    counts = np.zeros(worked.shape)
    np.add.at(counts, (rows, machines), 1)
    fading = np.exp(-np.diff(np.asarray(day, float), prepend=np.ravel(day)[:1]) / _MEMORY_DAYS)
    record = worked, marks, counts, fading
    relative = np.maximum(ages / max(float(ages.max(initial=0)), 1e-300), 1e-9)
    parts = np.array_split(np.arange(len(_POWERS)), min(1 + worked.shape[1] // 100, len(_POWERS)))
    by_age = [
        _log_likelihoods(
            *record,
            (age ** _POWERS[own] * np.exp(_GROWTHS[own] * age) for age in relative),
            _SHRUNK + _OWN,
            _PASSING,
        )
        for own in parts
    ]
    logs = list(logsumexp(by_age, axis=0))
    if part_age is not None:
        worn = np.asarray(part_age, float)
        worn = worn / max(float(worn[rows, machines].mean()), 1e-9)
        logs += list(_log_likelihoods(*record, (_BACKGROUND + age**_WEAR for age in worn), _SHRUNK, ()))
    if was_modified is not None:
        own_marks, ratios = np.asarray(was_modified, float), _RATIOS[:, None] - 1
        exact = (np.log1p(ratios * own_marks) - np.log1p(ratios * marks[rows, machines])).sum(axis=1)
        logs = [each + exact for each in logs]
    own = logs.pop(len(_SHRUNK))
    shrunk, passing = logsumexp(logs[: len(_SHRUNK)], axis=0), logsumexp(logs, axis=0)
    return FixEffect(_evidence(shrunk), _evidence(own), _evidence(passing), *_estimate(shrunk, own, passing))


def _log_likelihoods(
    hours: Floats,
    modified: Floats,
    counts: Floats,
    fading: Floats,
    ageing: Iterable[Floats],
    lasting: Sequence[float],
    passing: Sequence[float],
) -> Floats:
    """By variation and ratio, the log-probability of which machines failed, summed over the laws of ageing.

    Args:
        ageing: for each row, each law's factor on each machine's rate.
    """
    weights, first = (np.array([*lasting, *passing]) ** -2.0).reshape(-1, 1, 1, 1), len(lasting)
    seen, expected, logs = weights + np.zeros(hours.shape[1]), weights.copy(), np.zeros(1)
    for worked, marks, count, fade, factors in zip(hours, modified, counts, fading, ageing, strict=True):
        for record in (seen, expected):
            record[first:] = record[first:] * fade + weights[first:] * (1 - fade)
        failed, total = count.nonzero()[0], count.sum()
        rates = (worked * factors)[None]
        if marks.any():
            rates = rates * (1 + marks * (_RATIOS[:, None, None] - 1))
        shares = rates / expected
        logs = logs + np.log(shares[..., failed] * seen[..., failed]) @ count[failed]
        logs -= total * np.log(shares @ seen.swapaxes(2, 3))[..., 0]
        expected = np.add(expected, rates * (total / rates.sum(axis=-1, keepdims=True)), out=shares)
        seen += count
    return np.broadcast_to(logsumexp(logs, axis=2), (len(weights), len(_RATIOS)))


def _evidence(logs: Floats) -> float:
    good = logsumexp(logs[np.isin(_RATIOS, _GOOD)]) - np.log(len(_GOOD))
    return float(np.exp(min(good - logs[_RATIOS == _USELESS].item(), _LARGEST_LOG)))


def _estimate(*every: Floats) -> tuple[float, float, float | None, float]:
    """The first likelihood's mean ratio, the ratios that any leaves possible, and `FixEffect.rise`."""
    fine = np.log(np.geomspace(_RATIOS[0], _RATIOS[-1], 2401))
    curves = [CubicSpline(np.log(_RATIOS), logs)(fine) for logs in every]
    inner = (fine >= np.log(_LIKELY[0])) & (fine <= np.log(_LIKELY[1]))
    floors = (logsumexp(each[inner]) - np.log(inner.sum() * DECISIVE_EVIDENCE) for each in curves)
    possible = np.any([each > floor for each, floor in zip(curves, floors, strict=True)], axis=0)
    lower, upper = np.exp(fine[possible][[0, -1]]).tolist()
    inner |= (fine < 0) & (upper < _GOOD[1])  # Such clear evidence may well put it lower still.
    ratio = float(np.exp(np.average(fine[inner], weights=np.exp(curves[0][inner] - curves[0][inner].max()))))
    rise = min(_LARGEST_LOG, *(each[fine >= 0].max() - each[fine >= 0][0] for each in curves))
    return ratio, 0.0 if possible[0] else lower, None if possible[-1] else upper, float(np.exp(rise))
