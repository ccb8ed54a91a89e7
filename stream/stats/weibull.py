"""Fits a Weibull law to the lives of parts by maximum likelihood, with suspensions and late entry.

Limits and tests come from the profile likelihood (Meeker and Escobar, Statistical Methods for Reliability
Data, chapters 8 and 11).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import lambertw, ndtri

from stream.stats._roots import root
from stream.stats.history import Floats

DECISIVE_Z = 3.0
"""The signed root of a likelihood ratio that decides. It is calibrated to allow for repeated looks."""
ENOUGH_FAILURES = 5
_USUAL_SHAPES = 0.5, 8.0
"""Fewer failures than `ENOUGH_FAILURES` say little about the shape, so it is kept within these."""
_ANY_SHAPES = 0.1, 50.0
_MOST_TERMS = 5_000
_LOG_STEP = 2e-4
_BRIEF = 1e-4
"""A life observed for a smaller share of its age counts by its slope, which rounds better."""
_LARGEST_LOG = 600
SMALLEST_AGE, LARGEST_AGE = 1e-30, 1e30
_LARGEST_COUNT = 1e12
_AT_ENTRY = "a failure must come after the age at which observation began"


class ImpossibleLifeError(ValueError):
    """The life at `index`, counted from 0, has a `fault` in that `column`."""

    def __init__(self, index: int, column: str, fault: str) -> None:
        super().__init__(index, column, fault)
        self.index, self.column, self.fault = index, column, fault

    def __str__(self) -> str:
        return f"life {self.index + 1}: {self.fault}"


@dataclass(frozen=True)
class Lives:
    """The lives of parts. Each was observed over the ages (entry, age], and stands for `count` like ones."""

    age: Floats
    failed: NDArray[np.bool_]
    entry: Floats
    count: Floats

    @classmethod
    def of(cls, age: ArrayLike, failed: ArrayLike, entry: ArrayLike = 0.0, count: ArrayLike = 1) -> Self:
        """Check the columns, and drop the suspensions that were never observed.

        Raises:
            ImpossibleLifeError: naming the first life that is impossible, counted from 1.
        """
        ages, flags, entries, counts = np.broadcast_arrays(
            *(np.atleast_1d(np.asarray(each, float)) for each in (age, failed, entry, count))
        )
        is_in_range = (ages == 0) | ((ages >= SMALLEST_AGE) & (ages <= LARGEST_AGE))
        is_whole = (counts >= 0) & (counts <= _LARGEST_COUNT) & (counts == np.floor(counts))
        for column, is_right, fault in (
            ("age", ages >= 0, "its age must be a number, and not negative"),
            ("age", is_in_range, f"its age must lie between {SMALLEST_AGE:g} and {LARGEST_AGE:g}"),
            ("failed", (flags == 0) | (flags == 1), "failed must be 1 or 0"),
            ("entry", (entries >= 0) & (entries <= ages), "its entry must lie between 0 and its age"),
            ("count", is_whole, f"its count must be whole, from 0 to {_LARGEST_COUNT:g}"),
            ("age", (flags == 0) | (ages > entries), _AT_ENTRY),
        ):
            if not is_right.all():
                raise ImpossibleLifeError(int(is_right.argmin()), column, fault)
        kept = (ages > entries) & (counts > 0)
        return cls(ages[kept], flags[kept] == 1, entries[kept], counts[kept])

    def within(self, start: float, end: float = math.inf) -> Self:
        """What was observed of these lives between two ages."""
        age, entry = self.age.clip(start, end), self.entry.clip(start, end)
        return self.of(age, self.failed & (self.age <= end) & (age > entry), entry, self.count)

    @property
    def failures(self) -> int:
        return int(self.count[self.failed].sum())

    @property
    def suspensions(self) -> int:
        return int(self.count[~self.failed].sum())


@dataclass(frozen=True)
class LifeLimits:
    """An estimate with its two-sided limits. A limit is None where the lives set none."""

    estimate: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Weibull:
    """A fitted law, by which the share exp(−(age/scale)^shape) of the parts survives to an age."""

    shape: LifeLimits
    scale: float
    b10: LifeLimits
    log_likelihood: float
    wears_out: bool
    """There are `ENOUGH_FAILURES`, and the shape lies above 1 by `DECISIVE_Z`."""


def shape_bounds(failures: int) -> tuple[float, float]:
    """The shapes among which a fit on so many failures chooses."""
    return _ANY_SHAPES if failures >= ENOUGH_FAILURES else _USUAL_SHAPES


def fit_weibull(lives: Lives, confidence: float = 0.95) -> Weibull | None:
    """The maximum-likelihood fit, with limits that hold for one look. None if no part has failed.

    >>> fit = fit_weibull(Lives.of([410, 620, 700, 830, 950, 1000], [1, 1, 1, 1, 1, 0]))
    >>> round(fit.shape.estimate, 2), round(fit.b10.estimate), fit.wears_out
    (3.71, 466, False)
    """
    if not lives.failures:
        return None
    profile = _Profile(lives, confidence)
    shape, (low, high) = profile.shape, profile.shape_range
    gain = profile.best - profile.at(1)
    return Weibull(
        LifeLimits(
            shape, None if low == profile.bounds[0] else low, None if high == profile.bounds[1] else high
        ),
        profile.quantile_at(1 - math.exp(-1)),
        profile.quantile(0.1),
        profile.best - lives.failures * math.log(profile.unit),
        lives.failures >= ENOUGH_FAILURES and shape > 1 and 2 * gain >= DECISIVE_Z**2,
    )


def likeliest_shape(*groups: Lives) -> tuple[float, float]:
    """The shape that groups of lives share, each with a scale of its own, and its log-likelihood."""
    failures, unit = sum(each.failures for each in groups), max(each.age.max(initial=0) for each in groups)
    profiles = [_Profile(each, unit=unit) for each in groups if each.failures]
    shape, best = _maximum(
        lambda shapes: np.sum([it.over(shapes) for it in profiles], 0), *shape_bounds(failures)
    )
    return shape, best - failures * math.log(unit)


def life_quantiles(lives: Lives, shares: ArrayLike, confidence: float = 0.95) -> list[LifeLimits]:
    """The ages by which these shares of the parts fail. Empty if no part has failed."""
    wanted = np.atleast_1d(shares).tolist()
    if not all(0 < each < 1 for each in wanted):
        raise ValueError("a share must lie between 0 and 1")
    profile = _Profile(lives, confidence) if lives.failures else None
    return [profile.quantile(each) for each in wanted] if profile else []


def b10_z(lives: Lives, b10: float) -> float:
    """The signed root of the likelihood ratio against a specified B10, positive if the parts last longer.

    The B10 is met at `DECISIVE_Z`, and missed at its negative. It needs no failure. On fewer than
    `ENOUGH_FAILURES` it is the weaker of those among the usual shapes and among all, since the bounds of
    the usual ones would otherwise decide for a part whose true shape lies outside them.

    >>> round(b10_z(Lives.of(2000, False, count=100), 1000), 2)
    5.46
    """
    if not lives.age.size:
        return 0.0
    z = _b10_z(_Profile(lives), b10)
    if 0 < lives.failures < ENOUGH_FAILURES:
        unbound = _b10_z(_Profile(lives, bounds=_ANY_SHAPES), b10)
        return min(z, unbound, key=abs) if z * unbound > 0 else 0.0
    return z


def _b10_z(profile: "_Profile", b10: float) -> float:
    failures, log_b10, log_kappa = profile.failures, math.log(b10 / profile.unit), math.log(-math.log(0.9))

    def given(shapes: Floats) -> Floats:
        log_rate = log_kappa - shapes * log_b10
        expected = np.exp(np.minimum(log_rate + profile.log_exposure(shapes), _LARGEST_LOG))
        result: Floats = failures * (np.log(shapes) + log_rate) + (shapes - 1) * profile.log_ages - expected
        return result

    size = math.sqrt(2 * max(profile.best - _maximum(given, *profile.bounds)[1], 0))
    return -size if failures and profile.quantile_at(0.1) < b10 else size


def longer_life_z(first: Lives, second: Lives) -> float:
    """The signed root of the likelihood ratio that two groups of one shape differ in scale.

    It is positive if the second lasts longer.
    """
    if not (first.age.size and second.age.size and first.failures + second.failures):
        return 0.0
    both = Lives(*map(np.concatenate, zip(vars(first).values(), vars(second).values(), strict=True)))
    (shape, apart), together = likeliest_shape(first, second), likeliest_shape(both)[1]
    one, other = (_Profile(each, unit=both.age.max()) for each in (first, second))
    gap = (other.log_exposure(np.array([shape])) - one.log_exposure(np.array([shape]))).item()
    is_longer = not second.failures or (first.failures and gap > math.log(second.failures / first.failures))
    return math.sqrt(2 * max(apart - together, 0)) * (1 if is_longer else -1)


def plotting_positions(lives: Lives, shape: float, scale: float) -> tuple[Floats, Floats]:
    """The ages of the failures, and the share failed at each: the middle of its Nelson-Aalen step.

    Where no part was observed from new, the fitted law gives the hazard before the earliest entry.
    """
    ages, places = np.unique(lives.age[lives.failed], return_inverse=True)
    deaths = np.bincount(places, lives.count[lives.failed])

    def below(column: Floats) -> Floats:
        order = column.argsort()
        result: Floats = np.append(0, lives.count[order].cumsum())[column[order].searchsorted(ages)]
        return result

    steps = deaths / (below(lives.entry) - below(lives.age))
    return ages, -np.expm1(steps / 2 - steps.cumsum() - (lives.entry.min() / scale) ** shape)


class _Profile:
    """The log-likelihood as a function of the shape, with the scale at its best. Ages are in `unit`s."""

    def __init__(
        self,
        lives: Lives,
        confidence: float = 0.95,
        unit: float | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        if not 0 < confidence < 1:
            raise ValueError("the confidence must lie between 0 and 1")
        self.unit = unit or float(lives.age.max())
        self.failures = lives.failures
        self.bounds = bounds or shape_bounds(self.failures)
        logs, widths = np.log(lives.age / self.unit), (lives.age - lives.entry) / lives.age
        brief, late = widths < _BRIEF, lives.entry > 0
        self.log_ages = float(logs[lives.failed] @ lives.count[lives.failed])
        ends = _terms(logs[~brief], lives.count[~brief])
        entries = _terms(np.log(lives.entry[late & ~brief]) - math.log(self.unit), lives.count[late & ~brief])
        spans = -np.log1p(-widths[brief])
        self._brief = _terms(logs[brief] - spans / 2, lives.count[brief] * spans)
        self._logs, self._weights = np.append(ends[0], entries[0]), np.append(ends[1], -entries[1])
        self._fall = float(ndtri((1 + confidence) / 2)) ** 2 / 2

    @cached_property
    def _top(self) -> tuple[float, float]:
        return _maximum(self.over, *self.bounds)

    @property
    def shape(self) -> float:
        return self._top[0]

    @property
    def best(self) -> float:
        return self._top[1]

    def log_exposure(self, shapes: Floats) -> Floats:
        """The logarithm of Σ(age^shape − entry^shape)."""
        total = np.exp(np.outer(shapes, self._logs)) @ self._weights
        if self._brief[0].size:
            total += shapes * (np.exp(np.outer(shapes, self._brief[0])) @ self._brief[1])
        return np.log(np.maximum(total, 1e-300))

    def over(self, shapes: Floats) -> Floats:
        if not (failures := self.failures):
            return np.zeros_like(shapes)
        log_rate = math.log(failures) - self.log_exposure(shapes)
        result: Floats = failures * (np.log(shapes) + log_rate - 1) + (shapes - 1) * self.log_ages
        return result

    def at(self, shape: float) -> float:
        return float(self.over(np.array([shape], float))[0])

    @cached_property
    def shape_range(self) -> tuple[float, float]:
        """The shape's limits, or its bounds where the likelihood does not fall that far."""
        floor = self.best - self._fall
        low, high = (
            bound
            if self.at(bound) >= floor
            else root(lambda shape: self.at(shape) - floor, *sorted((bound, self.shape)))
            for bound in self.bounds
        )
        return low, high

    def quantile_at(self, share: float) -> float:
        return self._age(self._log_quantiles(np.array([self.shape]), share).item())

    def quantile(self, share: float) -> LifeLimits:
        """At each shape, the likelihood falls by r·(eᵘ − 1 − u) as the rate moves by the factor eᵘ."""

        def limit(sign: int) -> float | None:
            def reach(shapes: Floats) -> Floats:
                room = np.maximum((self.over(shapes) - self.best + self._fall) / self.failures, 1e-12)
                factor = -lambertw(-np.exp(-1 - room), -1 if sign < 0 else 0).real
                result: Floats = sign * (self._log_quantiles(shapes, share) - np.log(factor) / shapes)
                return result

            farthest = _maximum(reach, *self.shape_range)[1]
            return self._age(sign * farthest) if farthest < _LARGEST_LOG else None

        return LifeLimits(self.quantile_at(share), limit(-1), limit(1))

    def _log_quantiles(self, shapes: Floats, share: float) -> Floats:
        return (math.log(-math.log1p(-share) / self.failures) + self.log_exposure(shapes)) / shapes

    def _age(self, log_age: float) -> float:
        return self.unit * math.exp(max(min(log_age, _LARGEST_LOG), -_LARGEST_LOG))


def _terms(logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Join the ages that differ by under 0.02% at their mean, if there are so many that it pays."""
    if len(logs) <= _MOST_TERMS:
        return logs, weights
    bins = (-logs / _LOG_STEP).astype(np.int64)
    totals, sums = np.bincount(bins, weights), np.bincount(bins, weights * logs)
    return sums[totals > 0] / totals[totals > 0], totals[totals > 0].astype(float)


def _maximum(function: Callable[[Floats], Floats], low: float, high: float) -> tuple[float, float]:
    """The shape at which a function is greatest, and its value there, from ever finer grids."""
    steps = np.linspace(0, 1, 17)
    for _ in range(6):
        shapes = low * (high / low) ** steps
        best = int((values := function(shapes)).argmax())
        low, high = shapes[max(best - 1, 0)], shapes[min(best + 1, len(steps) - 1)]
    if 0 < best < len(steps) - 1:
        # On a finer grid, rounding would choose among the values. The top of a parabola is more exact.
        before, top, after = values[best - 1 : best + 2]
        if (bend := (top - before) + (top - after)) > 0:
            shape = shapes[best] * (high / low) ** ((after - before) / bend / 4)
            return float(shape), float(top + (after - before) ** 2 / bend / 8)
    return float(shapes[best]), float(values[best])
