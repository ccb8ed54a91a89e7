import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from stream.errors import InputError
from stream.stats.curve import derive_norm, fit_curve, forecast_failures
from stream.stats.intervals import interval_table
from stream.stats.least_squares import fit_least_squares
from tests.support.fleets import fleet, public_fleet, ragged, simulated


def log_likelihood(history, a, b):
    start, end = history.start_hours, history.end_hours
    return (
        np.log(2 * a * history.failure_hours + b).sum() - (a * (end**2 - start**2) + b * (end - start)).sum()
    )


@pytest.mark.parametrize("seed", range(4))
def test_fit_equals_a_general_optimiser(seed):
    history = ragged(seed)
    best = optimize.minimize(
        lambda point: -log_likelihood(history, point[0] * 1e-5, point[1] * 1e-2),
        [4, 1],
        method="Nelder-Mead",
        bounds=[(0, None), (1e-9, None)],
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    fit = fit_curve(history)
    assert (fit.a * 1e5, fit.b * 1e2) == approx(tuple(best.x), abs=1e-5)


def test_forecast_limits_lie_where_the_profile_likelihood_has_dropped_by_the_quantile():
    history = simulated(np.random.default_rng(3), [2000], a=3e-5, b=0.1)
    fit, limits = fit_curve(history), forecast_failures(history, 3000)
    for count in limits.lower, limits.upper:
        profile = optimize.minimize_scalar(
            lambda b, count=count: -log_likelihood(history, (count - b * 3000) / 3000**2, b),
            bounds=(0.01, count / 3000),
            options={"xatol": 1e-10},
        )
        assert 2 * (log_likelihood(history, fit.a, fit.b) + profile.fun) == approx(
            stats.chi2.ppf(0.9, 1), rel=0.01
        )


def test_a_finished_test_forecasts_its_own_mean():
    history = fleet((0, 5000, [10, 2900, 4000, 4500]), (0, 3000, [700, 800, 3000]))
    assert forecast_failures(history, 3000).estimate == approx(2.5)


def test_no_forecast_from_machines_past_the_control_age():
    assert forecast_failures(fleet((4000, 5000, [4500])), 3000) is None


def test_early_failures_give_curves_that_level_off_and_do_not_fall():
    history = fleet((0, 3000, range(10, 400, 10)))
    for fit in fit_curve(history), fit_least_squares(interval_table(history), 3000):
        assert fit.a < 0
        assert fit.b + 2 * fit.a * 3000 == approx(0, abs=1e-12)


def test_late_failures_give_curves_that_do_not_dip_below_zero():
    history = fleet((0, 3000, range(2600, 3000, 10)))
    line = fit_least_squares(interval_table(history), 3000)
    assert (fit_curve(history).b, line.b, line.held, line.t_a) == (0, 0, True, None)


def test_least_squares_statistics_follow_the_normal_equations():
    table = interval_table(public_fleet("mine-loaders.csv"), 500)
    design, counts = np.column_stack([table.end**2, table.end]), table.cumulative
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ design.T @ counts
    explained = ((design @ coefficients) ** 2).sum()
    variance = (counts @ counts - explained) / 8
    fit = fit_least_squares(table, 4743)
    assert (fit.a, fit.b) == approx(tuple(coefficients))
    assert (fit.t_a, fit.t_b) == approx(tuple(coefficients / np.sqrt(variance * inverse.diagonal())))
    assert (fit.f_statistic, fit.correlation**2) == approx(
        (explained / 2 / variance, explained / (counts @ counts))
    )


def test_least_squares_allows_for_ages_that_nobody_saw():
    ages = np.sqrt(np.arange(101, 401) / 1e-4)  # y = 1e-4·t², from 1,000 h to 2,000 h
    fit = fit_least_squares(interval_table(fleet((1000, 2000, ages)), 100), 2000)
    assert (fit.a, fit.b) == approx((1e-4, 0), abs=1e-9)


def test_deriving_the_published_norm():
    a = derive_norm(0.01785, 80.7, 3000)
    assert a == approx(3.0167e-6, abs=5e-11)
    assert round(a * 1e6, 2) == 3.02


def test_a_count_that_needs_a_falling_curve_is_refused_with_the_least_one():
    with pytest.raises(InputError, match="least count that it can reach is 30"):
        derive_norm(0.02, 29, 3000)
