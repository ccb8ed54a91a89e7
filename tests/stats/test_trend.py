import pytest
from pytest import approx
from surpyval.recurrent import CrowAMSAA
from surpyval.recurrent.tests import laplace

from stream.stats.trend import fit_power_law, laplace_test
from tests.support.fleets import fleet, for_surpyval, public_fleet, ragged


def test_valve_seats():
    history = public_fleet("valve-seats.csv")
    test = laplace_test(history)
    found = test.statistic, test.p_value, fit_power_law(history).shape
    assert found == approx((2.37869, 0.01737, 1.39958), abs=5e-6)


def test_halfbeak():
    history = public_fleet("halfbeak-engine.csv")
    assert (laplace_test(history).statistic, fit_power_law(history).shape) == approx(
        (7.596, 2.7603), abs=5e-5
    )


@pytest.mark.parametrize("seed", range(6))
def test_equals_surpyval_with_late_entry_and_ties(seed):
    history = ragged(seed)
    ours, theirs = laplace_test(history), laplace(**for_surpyval(history))
    assert (ours.statistic, ours.p_value) == approx((theirs.statistic, theirs.p_value), rel=1e-9)
    law = fit_power_law(history)
    assert (law.scale_hours, law.shape) == approx(
        tuple(CrowAMSAA.fit(**for_surpyval(history)).params), rel=1e-4
    )


@pytest.mark.parametrize(
    "machine",
    [
        (0, 100, []),
        (0, 100, [40]),
        (0, 100, [100, 100]),
        (500, 600, [500, 501]),
        (7, 7, [7, 7]),
        (0, 9, [0, 0]),
    ],
)
def test_no_shape_where_the_likelihood_has_no_peak(machine):
    assert fit_power_law(fleet(machine)) is None


def test_a_failure_at_zero_hours_leaves_the_shape_alone():
    assert fit_power_law(fleet((0, 100, [0, 30, 80]))) == fit_power_law(fleet((0, 100, [30, 80])))
