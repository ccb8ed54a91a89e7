from math import exp, inf, log, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.stats import gamma, poisson

from stream.errors import InputError
from stream.stats.anytime import anytime_mtbf_limits, log_evidence, ratio_limits, ratio_verdict


@pytest.mark.parametrize(("failures", "expected", "ratio"), [(0, 3, 1), (152, 101.085, 1), (12, 4, 2.5)])
def test_evidence_is_the_gamma_mixture_of_likelihood_ratios(failures, expected, ratio):
    mean = ratio * expected

    def weighted(factor):
        return factor**failures * exp((1 - factor) * mean) * gamma.pdf(factor, 10, scale=0.1)

    assert log_evidence(failures, expected, ratio) == approx(log(quad(weighted, 0, 8, points=[1])[0]))


def test_evidence_has_mean_one_on_the_norm():
    assert sum(poisson.pmf(count, 5) * exp(log_evidence(count, 5)) for count in range(150)) == approx(1)


def test_the_mine_loaders():
    assert ratio_verdict(150, 564.253, 0.05) == "below"
    assert ratio_verdict(152, 101.085, 0.05) == "above"


@given(st.integers(0, 10**7), st.floats(0.2, 5), st.floats(1e-9, 0.499))
def test_limits_are_where_the_evidence_is_just_enough(failures, factor, risk):
    expected = (failures + 1) * factor
    lower, upper = ratio_limits(failures, expected, risk)
    assert 0 <= lower <= failures / expected < upper
    assert log_evidence(failures, expected, upper) == approx(-log(risk), abs=1e-5)
    if lower:
        assert log_evidence(failures, expected, lower) == approx(-log(risk), abs=1e-5)
    else:
        assert log_evidence(failures, expected, 0) <= -log(risk)
    verdict = "above" if lower > 1 else "below" if upper < 1 else "within"
    assert ratio_verdict(failures, expected, risk) == verdict


def test_nothing_is_said_before_the_norm_expects_a_failure():
    assert ratio_verdict(50, 0, 0.05) == "within"
    assert ratio_limits(50, 0, 0.05) == (None, None)
    assert anytime_mtbf_limits(0, 50, 0.05) == (None, None)


def test_few_failures_leave_the_mtbf_unbounded_above():
    lower, upper = anytime_mtbf_limits(1000, 2, 0.05)
    assert upper is None
    assert log_evidence(2, 1000 / lower) == approx(log(20))


def test_on_norm_lives_looked_at_without_pause():
    lower, upper = np.array([ratio_limits(failures, 1, 0.05) for failures in range(3001)]).T
    generator, above, outside = np.random.default_rng(3), [], []
    for _ in range(6000):
        times = generator.exponential(size=3000).cumsum()
        above.append((times < lower[1:]).any())
        outside.append(above[-1] or (times > upper[:-1]).any())
    assert np.mean(above) == approx(0.018, abs=0.006)
    assert 0.03 < np.mean(outside) <= 0.05


@pytest.mark.parametrize(
    "arguments", [(-1, 1, 0.05), (1, -1, 0.05), (1, nan, 0.05), (1, inf, 0.05), (1, 1, 0)]
)
@pytest.mark.parametrize("function", [ratio_verdict, ratio_limits])
def test_impossible_input_is_refused(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)
