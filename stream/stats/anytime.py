"""A confidence sequence for a Poisson rate: an interval that holds at all times at once.

M(ρ) is the likelihood of the failures, averaged over rates around ρ times the norm, over their
likelihood at that rate itself. At the true ρ it is a martingale with mean 1, so by Ville's
inequality it ever reaches 1/risk with a probability of at most `risk`.
"""

from math import inf, lgamma, log, log1p, sqrt
from typing import Literal, NamedTuple

from stream.errors import InputError

# The shape of the gamma mixture: most sensitive to rates about a third away from the tested one.
MIXTURE_SHAPE = 10.0
_LOG_GAMMA_OF_SHAPE = lgamma(MIXTURE_SHAPE)


class RatioLimits(NamedTuple):
    """Limits of the true failure rate over the norm's. None until the norm expects a failure."""

    lower: float | None
    upper: float | None


class AnytimeMtbfLimits(NamedTuple):
    """Limits of the MTBF in hours. None is unbounded."""

    lower: float | None
    upper: float | None


def log_evidence(failures: int, expected: float, ratio: float = 1.0) -> float:
    """ln M: the evidence against a true rate of ``ratio`` times the norm.

    >>> round(log_evidence(152, 101.085), 2)
    8.81
    """
    mean = ratio * expected
    _check(failures, mean)
    return (
        lgamma(failures + MIXTURE_SHAPE)
        - _LOG_GAMMA_OF_SHAPE
        - failures * log(MIXTURE_SHAPE + mean)
        - MIXTURE_SHAPE * log1p(mean / MIXTURE_SHAPE)
        + mean
    )


def ratio_verdict(failures: int, expected: float, risk: float) -> Literal["above", "within", "below"]:
    """Whether the interval of `ratio_limits` lies above 1, holds it, or lies below it.

    >>> ratio_verdict(152, 101.085, risk=0.05)
    'above'
    """
    if log_evidence(failures, expected) <= _evidence_needed(risk) or expected == 0:
        return "within"
    return "above" if failures > expected else "below"


def ratio_limits(failures: int, expected: float, risk: float) -> RatioLimits:
    """The ratios to the norm at which M is under 1/risk.

    >>> [round(limit, 3) for limit in ratio_limits(152, 101.085, risk=0.05)]
    [1.159, 1.907]
    """
    _check(failures, expected)
    needed = _evidence_needed(risk)
    if expected == 0:
        return RatioLimits(None, None)
    lower = _mean_with_evidence(failures, needed, 0.0) if log_evidence(failures, 0) > needed else 0.0
    upper = _mean_with_evidence(failures, needed, failures + 3 * sqrt(failures + MIXTURE_SHAPE))
    return RatioLimits(lower / expected, upper / expected)


def anytime_mtbf_limits(operating_hours: float, failures: int, risk: float) -> AnytimeMtbfLimits:
    """An interval that holds the true MTBF at every look, with a probability of at least 1 − risk.

    >>> [round(limit, 1) for limit in anytime_mtbf_limits(20217, 152, risk=0.05)]
    [104.9, 172.6]
    """
    slowest, fastest = ratio_limits(failures, operating_hours, risk)
    return AnytimeMtbfLimits(1 / fastest if fastest else None, 1 / slowest if slowest else None)


def _check(failures: int, exposure: float) -> None:
    if failures < 0 or not 0 <= exposure < inf:
        raise InputError(f"failures ({failures}) and exposure ({exposure:g}) must be 0 or more")


def _evidence_needed(risk: float) -> float:
    if not 0 < risk < 1:
        raise InputError(f"the risk must be between 0 and 1, not {risk:g}")
    return -log(risk)


def _mean_with_evidence(failures: int, needed: float, start: float) -> float:
    """Newton's method. ln M is convex with its minimum at `failures`, so the root is on `start`'s side."""
    mean = start
    for _ in range(100):
        step = (log_evidence(failures, mean) - needed) * (MIXTURE_SHAPE + mean) / (mean - failures)
        mean = max(0.0, mean - step)
        if abs(step) <= 1e-8 * mean:
            break
    return mean
