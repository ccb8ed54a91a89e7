from math import inf, nan

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson

from stream.errors import InputError
from stream.stats.confidence import hours_to_accept, limits_verdict, mtbf_limits


@pytest.mark.parametrize(
    ("hours", "failures", "confidence", "lower", "upper"),
    [(255, 15, 0.95, 11.040, 27.579), (200, 2, 0.9, 37.578, 376.07), (450, 3, 0.9, 67.357, 408.32)],
)
def test_reference_limits(hours, failures, confidence, lower, upper):
    assert mtbf_limits(hours, failures, confidence) == approx((hours / failures, lower, upper), rel=5e-5)


def test_printed_limits_agree_to_their_rounded_factors():
    assert mtbf_limits(255, 15, 0.95)[1:] == approx((11.05, 27.54), rel=2e-3)


@pytest.mark.parametrize("failures", [1, 7, 3000])
def test_each_limit_leaves_the_stated_poisson_tail(failures):
    limits = mtbf_limits(1000, failures, 0.9)
    assert poisson.cdf(failures, 1000 / limits.lower) == approx(0.1)
    assert poisson.sf(failures - 1, 1000 / limits.upper) == approx(0.1)


def test_a_test_stopped_at_a_failure_covers_exactly():
    lengths = np.random.default_rng(1).gamma(4, 50, 20_000)
    covered = [mtbf_limits(length, 4, 0.9, ends_on_failure=True).lower <= 50 for length in lengths]
    assert np.mean(covered) == approx(0.9, abs=0.007)


@pytest.mark.parametrize(
    ("hours", "failures", "verdict"),
    [(200, 2, "continue"), (450, 3, "accept"), (255, 15, "reject"), (0, 3, "continue"), (10, 0, "continue")],
)
def test_verdict(hours, failures, verdict):
    assert limits_verdict(mtbf_limits(hours, failures, 0.9), 50) == verdict


@pytest.mark.parametrize(("hours", "failures", "needed"), [(0, 0, 115.13), (200, 2, 66.12), (450, 3, 0)])
def test_hours_to_accept(hours, failures, needed):
    assert hours_to_accept(hours, failures, 50, 0.9) == approx(needed, abs=0.005)


def test_what_cannot_be_estimated_is_none():
    assert mtbf_limits(0, 2, 0.9) == (None, None, None)
    assert mtbf_limits(115.13, 0, 0.9) == (None, approx(50, abs=0.001), None)


@pytest.mark.parametrize("arguments", [(-1, 0, 0.9), (nan, 0, 0.9), (inf, 0, 0.9), (1, -1, 0.9), (1, 1, 1)])
def test_impossible_totals_are_refused(arguments):
    with pytest.raises(InputError):
        mtbf_limits(*arguments)


def test_no_failure_cannot_end_a_test():
    with pytest.raises(InputError, match="no failure"):
        mtbf_limits(10, 0, 0.9, ends_on_failure=True)


def test_checked_continuously_the_limit_accepts_far_too_often():
    needed = np.array([hours_to_accept(0, failures, 1, 0.9) for failures in range(60)])
    next_failure = np.random.default_rng(2).exponential(size=(20_000, 60)).cumsum(axis=1)
    assert ((next_failure > needed) & (needed <= 50)).any(axis=1).mean() == approx(0.39, abs=0.015)
