import numpy as np
import pytest
from pytest import approx
from surpyval.recurrent import NonParametricCounting

from stream.stats.mcf import mean_cumulative_function
from tests.support.fleets import fleet, for_surpyval, public_fleet, ragged, simulated


def by_definition(history, ages):
    """Lawless and Nadeau's variance from the whole table of machines by ages."""
    at_risk = (history.start_hours[:, None] < ages) & (ages <= history.end_hours[:, None])
    own = np.zeros(at_risk.shape)
    np.add.at(own, (history.failure_machine, ages.searchsorted(history.failure_hours)), 1)
    machines = at_risk.sum(axis=0)
    residuals = np.cumsum(at_risk * (own - own.sum(axis=0) / machines) / machines, axis=1)
    return (residuals**2).sum(axis=0)


@pytest.mark.parametrize(("age", "mean", "se"), [(298, 0.463415, 0.109607), (653, 1.542688, 0.311656)])
def test_valve_seats(age, mean, se):
    mcf = mean_cumulative_function(public_fleet("valve-seats.csv"))
    at = mcf.hours.tolist().index(age)
    assert (mcf.mean[at], mcf.se[at]) == approx((mean, se), abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_equals_surpyval_with_late_entry_and_ties(seed):
    history = ragged(seed)
    ours, theirs = mean_cumulative_function(history), NonParametricCounting.fit(**for_surpyval(history))
    steps = theirs.d > 0
    assert ours.hours.tolist() == theirs.x[steps].tolist()
    assert ours.at_risk.tolist() == theirs.r[steps].tolist()
    assert ours.mean == approx(theirs.mcf_hat[steps], rel=1e-12)
    assert ours.robust_se**2 == approx(theirs.var[steps], rel=1e-9)


def test_running_sums_stay_exact_over_a_long_history_with_a_gap():
    history = simulated(np.random.default_rng(0), [9e4] * 5 + [3e5] * 3, [0] * 5 + [1e5] * 3, variation=0.3)
    mcf = mean_cumulative_function(history)
    assert mcf.hours.size > 5000
    assert mcf.robust_se**2 == approx(by_definition(history, mcf.hours), rel=1e-8)


@pytest.mark.parametrize("machines", [1, 3, 7])
def test_machines_that_fail_alike_get_the_poisson_error(machines):
    mcf = mean_cumulative_function(fleet(*[(0, 2000, range(1, 1001))] * machines))
    assert mcf.se == approx(np.sqrt(np.arange(1, 1001) / machines))
    lower, upper = mcf.band(0.9)
    assert np.all((lower > 0) & (lower < mcf.mean) & (mcf.mean < upper))


def test_a_failure_at_the_start_is_shared_by_all_that_start_there():
    mcf = mean_cumulative_function(fleet((0, 100, [0]), (0, 100, []), (0, 50, []), (0, 80, [80])))
    assert (mcf.hours.tolist(), mcf.at_risk.tolist(), mcf.mean.tolist()) == (
        [0, 80],
        [4, 3],
        [0.25, 0.25 + 1 / 3],
    )


def test_a_failure_at_a_late_start_is_a_step_of_its_own():
    mcf = mean_cumulative_function(fleet((0, 100, [50]), (50, 100, [50])))
    assert (mcf.at_risk.tolist(), mcf.mean.tolist()) == ([1, 2], [1, 1.5])
