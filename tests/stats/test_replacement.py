import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import weibull_min

from stream.stats.replacement import relative_cost, replacement_age

pytestmark = pytest.mark.filterwarnings("error")


def cost_per_hour(age, shape, scale, ratio):
    """From the renewal-reward theorem, by numerical integration."""
    law = weibull_min(shape, scale=scale)
    return (law.sf(age) + ratio * law.cdf(age)) / quad(lambda t: np.exp(-((t / scale) ** shape)), 0, age)[0]


def test_the_worked_example():
    best = replacement_age(2.5, 1000, 5)
    assert (round(best.age, 3), round(best.saving, 4)) == (493.047, 0.3857)
    to_failure = 5 / weibull_min(2.5, scale=1000).mean()
    assert relative_cost(best.age, 2.5, 1000, 5) * to_failure == approx(0.00346204, abs=5e-9)


@pytest.mark.parametrize(
    ("shape", "scale", "age", "saving"),
    [(3.160470, 27_718.72, 14_071.2, 0.4769), (3.465972, 81.44324, 42.2155, 0.5068)],
)
def test_the_shock_absorbers_and_the_transformers(shape, scale, age, saving):
    best = replacement_age(shape, scale, 5)
    assert (best.age, best.saving) == (approx(age, rel=4e-6), approx(saving, abs=5e-5))


@pytest.mark.parametrize(("shape", "ratio"), [(1.2, 20), (1.5, 5), (3, 1.5), (15, 2), (50, 1e6), (2, 1e6)])
def test_the_age_is_where_the_integrated_cost_is_least(shape, ratio):
    least = minimize_scalar(
        lambda log_age: cost_per_hour(np.exp(log_age), shape, 1, ratio),
        bounds=(-12, 0.5),
        options={"xatol": 1e-9},
    )
    best = replacement_age(shape, 1, ratio)
    assert best.age == approx(np.exp(least.x), rel=1e-5)
    assert best.saving == approx(1 - least.fun * weibull_min(shape).mean() / ratio, abs=1e-8)


@pytest.mark.parametrize(("shape", "ratio"), [(0.3, 5), (1, 5), (3, 1), (3, 0.5), (1.01, 2), (1.5, 1.0001)])
def test_there_is_no_age_where_running_to_failure_is_cheapest(shape, ratio):
    assert replacement_age(shape, 1000, ratio) is None
    assert relative_cost(np.geomspace(1, 1e5, 200), shape, 1000, ratio).min() > 1 - 1e-9


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_does_not_matter(unit):
    assert replacement_age(2.5, 1000 * unit, 5).age / unit == approx(493.047, abs=5e-4)


def test_the_cost_falls_from_no_bound_to_that_of_running_to_failure():
    assert relative_cost([0, 1e9], 2.5, 1000, 5).tolist() == [np.inf, approx(1)]
