"""Fits the curve y(t) = a·t² + b·t of failures per machine, and derives forecasts and norms from it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import lambertw, ndtri, stdtrit

from stream.errors import InputError
from stream.stats._roots import root
from stream.stats.history import Floats, History

# Where the rim of the confidence region is sampled, from 0 to 1 and closer towards both ends.
_RIM = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
# Keeps the rate at a failure's age above 0, so that its logarithm exists.
_EDGE = 1e-12


@dataclass(frozen=True)
class IntervalEstimate:
    """An estimate with its confidence limits."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class CurveFit:
    """The likeliest curve that does not fall before `valid_to`, and the rim of its confidence region."""

    a: float
    b: float
    valid_to: float
    rim_a: Floats
    rim_b: Floats

    def limits(self, times_a: float, times_b: float) -> IntervalEstimate:
        """The profile-likelihood interval of times_a·a + times_b·b."""
        estimate, rim = times_a * self.a + times_b * self.b, times_a * self.rim_a + times_b * self.rim_b
        return IntervalEstimate(estimate, min(float(rim.min()), estimate), max(float(rim.max()), estimate))


class _Likelihood:
    """The rate 2a·t + b as a blend of two ramps, one falling to 0 at `valid_to` and one rising from 0.

    Each ramp is scaled to give the fleet one failure. The likelihood then splits into a Poisson factor for
    the total and a concave one for the rising ramp's share, and every share from 0 to 1 is a curve that
    does not fall.
    """

    def __init__(self, history: History, valid_to: float) -> None:
        self.valid_to = valid_to
        start, end, halves = history.start_hours, history.end_hours, history.hours / (2 * valid_to)
        rising, falling = halves * (start + end), halves * ((valid_to - start) + (valid_to - end))
        self.rising_hours, self.falling_hours = float(rising.sum()), float(falling.sum())
        # How each machine's own rate moves the share: not at all if all are seen over the same ages.
        self.pulls = history.failure_hours.size * (rising / self.rising_hours - falling / self.falling_hours)
        ages = history.failure_hours / valid_to
        self._falling, self._rising = (1 - ages) / self.falling_hours, ages / self.rising_hours
        self._difference = self._rising - self._falling

    def _rates(self, share: float) -> Floats:
        return (1 - share) * self._falling + share * self._rising

    def log_at(self, shares: Floats) -> Floats:
        rates = np.outer(1 - shares, self._falling) + np.outer(shares, self._rising)
        return np.asarray(np.log(rates).sum(axis=1))

    def information(self, share: float) -> float:
        scores = self._difference / self._rates(share)
        return max(float(scores @ scores), 1)

    def best_share(self) -> float:
        def slope(share: float) -> float:
            return float((self._difference / self._rates(share)).sum())

        if slope(_EDGE) <= 0:
            return 0.0
        return 1.0 if slope(1 - _EDGE) >= 0 else root(slope, _EDGE, 1 - _EDGE, xtol=1e-14)

    def furthest_share(self, best: float, bound: float, least_log: float) -> float:
        """From the best share towards a bound, as far as the log-likelihood stays above ``least_log``."""

        def room(share: float) -> float:
            return float(np.log(self._rates(share)).sum()) - least_log

        return bound if room(bound) >= 0 else root(room, best, bound, xtol=1e-14, rtol=1e-6)

    def coefficients(self, total: Floats, share: Floats) -> tuple[Floats, Floats]:
        at_zero, at_end = total * (1 - share) / self.falling_hours, total * share / self.rising_hours
        return (at_end - at_zero) / (2 * self.valid_to), at_zero

    def best_curve(self, share: float) -> tuple[float, float]:
        a, b = self.coefficients(np.asarray(float(self._rising.size)), np.asarray(share))
        return float(a), float(b)


def likeliest_curve(history: History) -> tuple[float, float] | None:
    """Only the a and b of `fit_curve`, over all the ages observed."""
    oldest = history.span[1]
    history = history.until(oldest)
    if oldest == 0 or not history.failure_hours.size:
        return None
    likelihood = _Likelihood(history, oldest)
    return likelihood.best_curve(likelihood.best_share())


def fit_curve(history: History, confidence: float = 0.9, valid_to: float | None = None) -> CurveFit | None:
    """Fit the curve by Poisson likelihood to the ages up to ``valid_to``, by default the oldest observed.

    Limits are two-sided, and widen when the machines' counts scatter more than Poisson counts do. The
    result is None without failures or hours.

    >>> fleet = History.of(end_hours=[1000, 1000], failure_machine=[0, 1], failure_hours=[250, 750])
    >>> fit = fit_curve(fleet)
    >>> abs(round(fit.a, 12)), round(fit.b, 9)
    (0.0, 0.001)
    """
    valid_to = history.span[1] if valid_to is None else valid_to
    history = history.until(valid_to)
    if not history.failure_hours.size or history.span[1] == 0:
        return None
    likelihood = _Likelihood(history, valid_to)
    share = likelihood.best_share()
    a, b = likelihood.best_curve(share)
    rim_a, rim_b = likelihood.coefficients(*_rim(history, likelihood, share, (1 + confidence) / 2))
    return CurveFit(a, b, valid_to, rim_a.ravel(), rim_b.ravel())


def _rim(history: History, likelihood: _Likelihood, best: float, quantile: float) -> tuple[Floats, Floats]:
    """Totals and shares around the likelihood-ratio region, stretched by the differences between machines."""
    a, b = likelihood.best_curve(best)
    best = min(max(best, _EDGE), 1 - _EDGE)
    failures, normal, pulls = history.failure_hours.size, float(ndtri(quantile)), likelihood.pulls
    expected = history.hours * (a * (history.start_hours + history.end_hours) + b)
    scatter, freedom = dispersion(history, expected)
    excess = max(scatter * (float(stdtrit(freedom, quantile)) / normal) ** 2 - 1, 0)

    # Unequal rates add to the variances of the share and of the total's logarithm, and tie the two together.
    rate_variance, information = excess * failures / float(expected @ expected), likelihood.information(best)
    share_stretch = 1 + rate_variance * float(pulls @ pulls) / information
    tilt = rate_variance * float(expected @ pulls) / failures / share_stretch
    total_stretch = max(1 + excess - tilt**2 * failures * share_stretch / information, 1)

    least_log = float(likelihood.log_at(np.array([best]))[0]) - share_stretch * normal**2 / 2
    least, most = (likelihood.furthest_share(best, bound, least_log) for bound in (_EDGE, 1 - _EDGE))
    shares = least + (most - least) * _RIM
    # What a share leaves of the allowance goes to the total: x - 1 - ln x = room, on both sides of x = 1.
    room = (likelihood.log_at(shares) - least_log) / share_stretch * total_stretch / failures
    factors = -lambertw(-np.exp(-1 - room.clip(1e-12, 100)), np.array([[0], [-1]])).real
    return failures * factors * np.exp((tilt * (shares - best)).clip(-100, 100)), shares


def dispersion(history: History, expected: Floats) -> tuple[float, float]:
    """The variance of the machines' counts about their shares over the Poisson one, and its freedom."""
    total, weight = history.failure_hours.size, float(expected.sum())
    if not total or weight <= 0:
        return 0.0, math.inf
    shares = expected / weight
    concentration = float(shares @ shares)
    if concentration > 0.9:  # All but one machine have hardly worked.
        return 0.0, math.inf
    residuals = history.counts - total * shares
    return float(residuals @ residuals) / (total * (1 - concentration)), max(1 / concentration - 1, 1)


def forecast_failures(
    history: History, control_hours: float, confidence: float = 0.9
) -> IntervalEstimate | None:
    """The mean failures per machine by the control age, from the curve fitted to the ages up to it.

    >>> fleet = History.of(end_hours=[1000, 1000], failure_machine=[0, 1], failure_hours=[250, 750])
    >>> round(forecast_failures(fleet, 3000).estimate, 6)
    3.0
    """
    fit = fit_curve(history, confidence, control_hours)
    return fit.limits(control_hours**2, control_hours) if fit else None


def derive_norm(b: float, failures: float, control_hours: float) -> float:
    """The a with which the curve keeps its b and reaches a specified count at the control age.

    >>> round(derive_norm(0.01785, 80.7, 3000) * 1e6, 4)
    3.0167

    Raises:
        InputError: if that curve would fall before the control age.
    """
    least = b * control_hours / 2
    if failures < least:
        raise InputError(
            f"with b = {b:.4g}, a curve that reaches only {failures:g} failures at {control_hours:,g} h "
            f"would fall before that age; the least count that it can reach is {least:.4g}"
        )
    return (failures - b * control_hours) / control_hours**2
