"""Computes the boundaries, true risks and durations of truncated sequential tests (SPRT) of a failure rate.

Time is in multiples of the rejectable MTBF, which is also the number of failures that it expects.
`ratio` is the acceptable MTBF over the rejectable one.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln

from stream.errors import InputError

MOST_FAILURES = 5000
_LONGEST = 1e6


class Boundaries(NamedTuple):
    """A plan, by failure count from 0. The first count past the end rejects."""

    accept: tuple[float, ...]
    """Accept on reaching this time with that many failures."""
    reject: tuple[float, ...]
    """Reject if that failure comes at or before this time. 0 is no rejection."""

    @property
    def max_failures(self) -> int:
        """The failure that rejects whenever it comes."""
        return len(self.accept)


class Outcome(NamedTuple):
    """What a plan does to batches of one true MTBF."""

    accept_probability: float
    reject_probability: float
    expected_time: float


class Performance(NamedTuple):
    """A plan's true risks, and its expected times at the acceptable and the rejectable MTBF."""

    producer_risk: float
    consumer_risk: float
    expected_time_good: float
    expected_time_bad: float


def least_failures(ratio: float, producer_risk: float, consumer_risk: float) -> int:
    """The least r with χ²(1 − β, 2r)/χ²(α, 2r) ≤ ratio. No test cut off sooner can hold both risks.

    >>> least_failures(1.64, 0.2, 0.2)
    12
    """
    if not 1 < ratio < inf:
        raise InputError(f"the acceptable MTBF must be above the rejectable one; their ratio is {ratio:g}")
    if not (0 < producer_risk < 0.5 and 0 < consumer_risk < 0.5):
        raise InputError("each risk must be above 0 and below 0.5")

    def enough(failures: int) -> bool:
        return bool(gammainccinv(failures, consumer_risk) <= ratio * gammaincinv(failures, producer_risk))

    failures = bisect_left(range(MOST_FAILURES + 1), True, lo=1, key=enough)
    if failures > MOST_FAILURES:
        raise InputError(
            f"telling apart MTBFs in a ratio of {ratio:g} at these risks takes more than "
            f"{MOST_FAILURES:,} failures; raise mtbf_accept or the risks"
        )
    return failures


def wald_plan(ratio: float, producer_risk: float, consumer_risk: float) -> Boundaries:
    """Wald's two straight lines, cut off at `least_failures`. Its true risks differ from those asked for.

    >>> plan = wald_plan(1.64, 0.2, 0.2)
    >>> plan.max_failures, round(70 * plan.accept[0], 1), round(70 * plan.accept[-1], 1)
    (12, 248.7, 1064.8)
    """
    counts = np.arange(least_failures(ratio, producer_risk, consumer_risk))
    fall, jump = 1 - 1 / ratio, log(ratio)
    accept = np.minimum(counts * jump + log((1 - producer_risk) / consumer_risk), len(counts) * jump)
    reject = np.maximum(counts * jump - log((1 - consumer_risk) / producer_risk), 0)
    return reachable((accept / fall).tolist(), (reject / fall).tolist())


def table_plan(accept: Sequence[float], reject: Sequence[float]) -> Boundaries:
    """Check a plan typed in from a contract or standard.

    The closing row, whose failure always rejects, may be left out, be given in `reject` alone, or
    have an `accept` of 0. An empty `reject` is a test that rejects only past the end of `accept`.

    >>> table_plan([1.72, 3.1, 4.5], [0, 0, 0, 4.5])
    Boundaries(accept=(1.72, 3.1, 4.5), reject=(0.0, 0.0, 0.0))
    """
    reject = list(reject) or [0.0] * len(accept)
    if len(accept) > 1 and accept[-1] == 0 and len(reject) == len(accept) and reject[-1] > 0:
        accept = accept[:-1]
    if not accept or len(reject) - len(accept) not in (0, 1):
        raise InputError(
            f"plan: accept has {len(accept)} entries and reject has {len(reject)}; "
            "give each one entry per failure count from 0, with 0 in reject where none rejects"
        )
    _check_column("accept", accept)
    _check_column("reject", reject)
    if accept[0] == 0:
        raise InputError("plan: accept at 0 failures must be above 0")
    if reject[0] != 0:
        raise InputError("plan: reject at 0 failures must be 0; both lists start from 0 failures")
    for count, (accept_at, reject_at) in enumerate(zip(accept, reject, strict=False)):
        if reject_at > accept_at:
            raise InputError(
                f"plan: at {count} failures, reject ({reject_at:g}) is above accept ({accept_at:g})"
            )
    if len(reject) > len(accept) and reject[-1] < accept[-1]:
        raise InputError(
            f"plan: failure {len(accept)} between {reject[-1]:g} and {accept[-1]:g} neither rejects "
            "nor has a time to accept; add it to accept"
        )
    plan = reachable(accept, reject)
    if plan.max_failures < len(reject) - 1:
        raise InputError(
            f"plan: failure {plan.max_failures} always rejects, since its reject "
            f"({reject[plan.max_failures]:g}) is not under the accept before it; the later rows are never met"
        )
    return plan


def reachable(accept: Sequence[float], reject: Sequence[float]) -> Boundaries:
    """The plan up to the first failure that always rejects."""
    counts = range(1, len(accept))
    end = next((count for count in counts if reject[count] >= accept[count - 1]), len(accept))
    return Boundaries(tuple(map(float, accept[:end])), tuple(map(float, reject[:end])))


def outcome(plan: Boundaries, true_mtbf: float) -> Outcome:
    """The exact operating characteristic and expected time at one MTBF, in multiples of the rejectable one.

    The Poisson probability of each undecided failure count is carried from one corner of the
    boundaries to the next. By Wald's identity, the expected time is the MTBF times the expected count.

    >>> round(outcome(wald_plan(1.64, 0.2, 0.2), true_mtbf=1).accept_probability, 5)
    0.21932
    """
    if not 0 < true_mtbf < inf:
        raise InputError(f"the true MTBF must be above 0, not {true_mtbf:g}")
    counts = np.arange(plan.max_failures)
    log_factorials = gammaln(counts + 1)
    undecided = np.zeros(plan.max_failures)
    undecided[0] = 1
    accepted = rejected = failures = 0.0
    lowest = 0
    for start, end in pairwise(sorted({0.0, *plan.accept, *plan.reject})):
        rejecting = bisect_left(plan.reject, end)
        if lowest >= rejecting:
            break
        mean = (end - start) / true_mtbf
        terms = min(rejecting - lowest, int(mean + 10 * sqrt(mean)) + 30)
        poisson = np.exp(counts[:terms] * log(mean) - mean - log_factorials[:terms])
        band = undecided[lowest:rejecting]
        before = band.sum()
        band[:] = np.convolve(band, poisson)[: len(band)]
        lost = max(0.0, before - band.sum())
        rejected += lost
        failures += lost * rejecting
        while lowest < rejecting and plan.accept[lowest] <= end:
            accepted += undecided[lowest]
            failures += undecided[lowest] * lowest
            lowest += 1
    return Outcome(min(1.0, float(accepted)), min(1.0, float(rejected)), float(failures * true_mtbf))


def performance(plan: Boundaries, ratio: float) -> Performance:
    """The true risks and the expected times of a plan.

    >>> round(performance(wald_plan(1.64, 0.2, 0.2), 1.64).producer_risk, 5)
    0.22006
    """
    good, bad = outcome(plan, ratio), outcome(plan, 1.0)
    return Performance(good.reject_probability, bad.accept_probability, good.expected_time, bad.expected_time)


def _check_column(name: str, times: Sequence[float]) -> None:
    for count, time in enumerate(times):
        if not (time == 0 or 1 / _LONGEST <= time <= _LONGEST):
            raise InputError(
                f"plan: {name} at {count} failures is {time:g}; it must be a multiple of mtbf_norm "
                f"from {1 / _LONGEST:g} to {_LONGEST:,.0f}"
            )
        if count and time < times[count - 1]:
            raise InputError(
                f"plan: {name} falls from {times[count - 1]:g} to {time:g} at {count} failures; "
                "it must not fall as failures rise"
            )
