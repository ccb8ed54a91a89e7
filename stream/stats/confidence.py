"""Chi-square confidence limits for the MTBF. They hold for one look at the data."""

from functools import lru_cache
from math import inf
from typing import Literal, NamedTuple

from scipy.special import gammaincinv

from stream.errors import InputError


class MtbfLimits(NamedTuple):
    """The MTBF and its limits, in hours. Each limit is one-sided; None is what cannot be estimated."""

    estimate: float | None
    lower: float | None
    upper: float | None


def mtbf_limits(
    operating_hours: float, failures: int, confidence: float, *, ends_on_failure: bool = False
) -> MtbfLimits:
    """The estimate T/r, the lower limit 2T/χ²(γ, 2r + 2) and the upper limit 2T/χ²(1 − γ, 2r).

    For a test that was stopped at a failure, the lower limit is 2T/χ²(γ, 2r).

    >>> [round(value, 2) for value in mtbf_limits(200, 2, confidence=0.9)]
    [100.0, 37.58, 376.07]
    """
    _check(operating_hours, failures, confidence)
    if ends_on_failure and failures == 0:
        raise InputError("a test with no failure cannot have ended on a failure")
    if operating_hours == 0:
        return MtbfLimits(None, None, None)
    lower = operating_hours / _half_chi_square(confidence, failures if ends_on_failure else failures + 1)
    if failures == 0:
        return MtbfLimits(None, lower, None)
    upper = operating_hours / _half_chi_square(1 - confidence, failures)
    return MtbfLimits(operating_hours / failures, lower, upper)


def limits_verdict(limits: MtbfLimits, mtbf_norm: float) -> Literal["accept", "reject", "continue"]:
    """Accept if the lower limit reaches the norm, and reject if the upper one is under it.

    >>> limits_verdict(mtbf_limits(450, 3, confidence=0.9), mtbf_norm=50)
    'accept'
    """
    if limits.lower is not None and limits.lower >= mtbf_norm:
        return "accept"
    if limits.upper is not None and limits.upper < mtbf_norm:
        return "reject"
    return "continue"


def hours_to_accept(operating_hours: float, failures: int, mtbf_norm: float, confidence: float) -> float:
    """Further failure-free hours that would bring the lower limit up to the norm.

    >>> round(hours_to_accept(0, 0, mtbf_norm=50, confidence=0.9), 2)
    115.13
    """
    _check(operating_hours, failures, confidence)
    if not 0 < mtbf_norm < inf:
        raise InputError(f"mtbf_norm must be above 0, not {mtbf_norm:g}")
    return max(0.0, mtbf_norm * _half_chi_square(confidence, failures + 1) - operating_hours)


def _check(operating_hours: float, failures: int, confidence: float) -> None:
    if not 0 <= operating_hours < inf:
        raise InputError(f"operating hours must be 0 or more, not {operating_hours:g}")
    if failures < 0:
        raise InputError(f"failures must be 0 or more, not {failures}")
    if not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1, not {confidence:g}")


@lru_cache(maxsize=4096)
def _half_chi_square(probability: float, failures: int) -> float:
    return float(gammaincinv(failures, probability))
