import numpy as np
import pytest
from pytest import approx
from surpyval.recurrent import NonParametricCounting, mcf_diff

from stream.errors import InputError
from stream.stats.two_sample import compare_batches
from tests.support.fleets import fleet, for_surpyval, public_fleet, ragged


def test_braking_grids():
    first, second = (public_fleet("braking-grids.csv", batch) for batch in "12")
    result = compare_batches(first, second)
    assert result.constant.chi_squared == approx(2.962, abs=5e-4)
    assert result.linear.chi_squared == approx(13.81, abs=5e-3)
    assert (result.better, compare_batches(second, first).better) == ("first", "second")


@pytest.mark.parametrize("seed", range(5))
def test_equals_surpyval_with_late_entry_and_ties(seed):
    batches = ragged(seed), ragged(seed + 100, machines=14)
    ours = compare_batches(*batches)
    theirs = mcf_diff(*(NonParametricCounting.fit(**for_surpyval(batch)) for batch in batches))
    for weight, test in theirs.tests.items():
        found = getattr(ours, weight)
        assert (found.score, found.chi_squared, found.p_value) == approx(
            (test["score"], test["statistic"], test["p_value"])
        )
    assert ours.curve.difference == approx(theirs.diff(ours.curve.hours))
    assert ours.curve.se == approx(theirs.se[theirs.x.searchsorted(ours.curve.hours)])


def test_ages_that_only_one_batch_saw_do_not_count():
    from_new = fleet(*[(0, 2000, range(100, 2001, 100))] * 3)
    used = fleet(*[(1000, 3000, range(1100, 3001, 100))] * 3)
    result = compare_batches(from_new, used)
    assert (result.better, result.rate_ratio, result.oldest_hours) == (None, 1, 2000)
    assert not result.curve.difference.any()
    assert np.all(result.curve.lower < 0)


def test_one_machine_each_falls_back_on_the_poisson_test():
    result = compare_batches(fleet((0, 100, range(1, 10))), fleet((0, 100, [])))
    assert (result.constant.chi_squared, result.rate_ratio) == (None, None)
    assert result.constant.cautious_p_value == approx(0.0027, abs=1e-5)  # 9 failures against 0: z = 3


def test_no_failures_decide_nothing():
    result = compare_batches(fleet((0, 100, [])), fleet((0, 50, [])))
    assert (result.better, result.constant.cautious_p_value, result.curve.hours.size) == (None, 1, 0)


def test_batches_with_no_common_age_are_refused():
    with pytest.raises(InputError, match="same age"):
        compare_batches(fleet((0, 100, [5])), fleet((100, 200, [150])))
