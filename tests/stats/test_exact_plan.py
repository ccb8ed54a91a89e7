from itertools import product
from math import log

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson

from stream.errors import InputError
from stream.stats.exact_plan import exact_plan, shortest_plan
from stream.stats.sequential import least_failures, performance, table_plan
from tests.support.plan_oracles import least_mean_time, simulate


def check_risks(plan, ratio, producer_risk, consumer_risk):
    assert table_plan(*plan) == plan
    result = performance(plan, ratio)
    assert consumer_risk - 1e-4 < result.consumer_risk <= consumer_risk
    # Rejecting at the first failure is the shortest test that holds the consumer's risk.
    attainable = min(producer_risk, 1 - consumer_risk ** (1 / ratio))
    assert attainable - 1e-4 < result.producer_risk <= producer_risk


def check_length(plan, ratio, producer_risk, consumer_risk):
    best = least_mean_time(ratio, producer_risk, consumer_risk, plan.max_failures, plan.accept[-1])
    assert best <= np.mean(performance(plan, ratio)[2:]) <= 1.01 * best


def test_reference_plan():
    plan = exact_plan(1.64, 0.2, 0.2)
    assert plan.max_failures == 15
    assert np.mean(performance(plan, 1.64)[2:]) / 1.64 <= 5.75
    capped = exact_plan(1.64, 0.2, 0.2, max_failures=15, max_time=11.39 * 1.64)
    assert np.array(performance(capped, 1.64)[2:]) / 1.64 == approx((6.07, 5.19), abs=0.04)
    assert least_mean_time(1.64, 0.2, 0.2, 15, 11.39 * 1.64) / 1.64 == approx(5.63, abs=0.02)


@pytest.mark.parametrize("ratio", [1.5, 1.64, 2, 2.5, 3, 4, 5])
def test_risks_over_the_range(ratio):
    for risks in product([0.01, 0.05, 0.1, 0.2, 0.3], repeat=2):
        check_risks(exact_plan(ratio, *risks), ratio, *risks)


@pytest.mark.parametrize("ratio", [1.2, 1.64, 3, 5])
@pytest.mark.parametrize("risks", [(0.01, 0.01), (0.01, 0.3), (0.3, 0.01), (0.3, 0.3)])
def test_corners_are_within_one_percent_of_the_best(ratio, risks):
    plan = exact_plan(ratio, *risks)
    check_risks(plan, ratio, *risks)
    check_length(plan, ratio, *risks)


@pytest.mark.parametrize("design", [(1.64, 0.2, 0.2), (1.3, 0.05, 0.1), (4, 0.3, 0.02)])
def test_risks_by_simulation(design):
    ratio, producer_risk, consumer_risk = design
    plan = exact_plan(*design)
    assert 1 - simulate(*plan, ratio, 100_000, seed=1)[0].mean() == approx(producer_risk, rel=0.06)
    assert simulate(*plan, 1, 100_000, seed=2)[0].mean() == approx(consumer_risk, rel=0.06)


@pytest.mark.parametrize("design", [(1.64, 0.2, 0.2), (2, 0.13, 0.02), (3, 0.05, 0.25)])
@pytest.mark.parametrize(("spare_failures", "stretch"), [(0, 1), (0, 5), (1, 1.003), (3, 1.1), (10**9, 1.5)])
def test_caps_hold(design, spare_failures, stretch):
    failures, time = least_failures(*design) + spare_failures, shortest_plan(*design).accept[-1] * stretch
    plan = exact_plan(*design, max_failures=failures, max_time=time)
    assert plan.max_failures <= failures and plan.accept[-1] <= time
    check_risks(plan, *design)
    check_length(plan, *design)


def test_first_failure_plan():
    assert exact_plan(5, 0.3, 0.3) == ((approx(-log(0.3), rel=1e-4),), (0,))


def test_no_test_at_all_fits_under_the_shortest_plan():
    plan = shortest_plan(1.64, 0.2, 0.2)
    check_risks(plan, 1.64, 0.2, 0.2)
    assert plan.accept[-1] < 9.03 * 1.64
    # The most powerful test of a slightly shorter length, coin toss allowed, misses the producer's risk.
    time, counts = 0.999 * plan.accept[-1], np.arange(40)
    consumer_risks, producer_risks = poisson.cdf(counts, time), poisson.sf(counts, time / 1.64)
    assert np.interp(0.2, consumer_risks, producer_risks) > 0.2


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"max_failures": 11}, "least that would do is 12$"), ({"max_time": 14}, "least that would do is 14.7")],
)
def test_an_impossible_cap_is_refused_with_the_least(keys, message):
    with pytest.raises(InputError, match=message):
        exact_plan(1.64, 0.2, 0.2, **keys)
