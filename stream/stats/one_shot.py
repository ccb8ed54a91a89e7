"""Estimates the reliability of systems that work once, on demand."""

from dataclasses import dataclass

from scipy.special import betaincinv

from stream.errors import InputError


@dataclass(frozen=True)
class OneShotReliability:
    """The probability of success on a demand."""

    estimate: float
    lower: float
    upper: float
    after_fixes: float
    """Expected once the failures whose cause was designed out no longer happen."""


def one_shot_reliability(
    demands: int, failures: int, fixed: int = 0, confidence: float = 0.9
) -> OneShotReliability:
    """The share of successes, with Clopper-Pearson limits that are each one-sided at ``confidence``.

    >>> round(one_shot_reliability(demands=22, failures=0).lower, 4)
    0.9006

    Raises:
        InputError: if the counts are impossible.
    """
    if demands < 1:
        raise InputError("there should be at least one demand")
    if not 0 <= failures <= demands:
        raise InputError(f"{demands:,} demands cannot have {failures:,} failures")
    if not 0 <= fixed <= failures:
        raise InputError(f"{fixed:,} of {failures:,} failures cannot have been fixed")
    successes = demands - failures
    return OneShotReliability(
        estimate=successes / demands,
        lower=float(betaincinv(successes, failures + 1, 1 - confidence)) if successes else 0.0,
        upper=float(betaincinv(successes + 1, failures, confidence)) if failures else 1.0,
        after_fixes=(successes + fixed) / demands,
    )
