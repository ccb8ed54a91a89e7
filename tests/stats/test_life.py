import numpy as np
import pytest
from pytest import approx
from scipy import stats

from stream.stats.gaps import gap_test
from stream.stats.life import first_failure_totals, kaplan_meier
from stream.stats.one_shot import one_shot_reliability
from stream.stats.spread import spread_between
from tests.support.fleets import fleet


@pytest.mark.parametrize("seed", range(5))
def test_survival_equals_scipys(seed):
    random = np.random.default_rng(seed)
    end, worn_out = random.integers(1, 30, 60), random.random(60) < 0.6
    ours = kaplan_meier(end, worn_out)
    theirs = stats.ecdf(stats.CensoredData.right_censored(end, ~worn_out)).sf
    assert ours.surviving == approx(theirs.evaluate(ours.ages))
    assert ours.restricted_mean == approx(theirs.evaluate(np.arange(end.max())).sum())


def test_complete_lives_give_their_plain_mean_and_quantile():
    curve = kaplan_meier(np.arange(1, 11) * 1000, [True] * 10)
    assert (curve.mean, curve.reached_by(0.9), curve.reached_by(0.8)) == approx((5500, 1000, 2000))


def test_a_survivor_leaves_the_mean_unknown():
    curve = kaplan_meier([1000, 3000], [True, False])
    assert (curve.mean, curve.restricted_mean, curve.reached_by(0.4)) == (None, 2000, None)


def test_a_late_entrant_is_not_at_risk_before_it_was_seen():
    curve = kaplan_meier([1000, 4000, 5000], [True, True, True], start=[0, 0, 2000])
    assert curve.surviving.tolist() == [0.5, 0.25, 0]


def test_one_young_wreck_does_not_end_the_curve_of_an_old_fleet():
    assert kaplan_meier([500, 9000], [True, False], start=[0, 6000]) is None


def test_only_machines_seen_from_new_have_a_first_failure():
    assert first_failure_totals(fleet((0, 100, [30, 60]), (2, 52, []), (900, 1000, [910]))) == (80, 1)


def test_spread_of_the_seven_tractors():
    spread = spread_between(66.3 + 11.0 * stats.zscore([1, 2, 3, 5, 8, 13, 21], ddof=1))
    assert (round(spread.se, 2), round(spread.variation, 3), round(spread.precision, 3)) == (
        4.16,
        0.166,
        0.063,
    )
    assert (spread.se, spread.precision) == approx((4.1, 0.062), rel=0.015)  # as printed, cut short


def test_spread_of_few_machines():
    assert spread_between([]) is None
    assert (spread_between([3]).sd, spread_between([0, 0]).variation) == (None, None)
    assert spread_between([9, 1, 2, 4]).median == 3


@pytest.mark.parametrize("failures", [0, 1, 7, 20])
def test_one_shot_limits_equal_scipys(failures):
    ours = one_shot_reliability(20, failures, confidence=0.95)
    assert (ours.lower, ours.upper) == approx(tuple(stats.binomtest(20 - failures, 20).proportion_ci(0.9)))


def test_gaps_run_on_from_one_machine_to_the_next():
    test = gap_test(fleet((100, 200, [110, 150]), (0, 50, []), (20, 90, [25])))
    assert test.variation == approx(stats.variation([10, 40, 105], ddof=1))
