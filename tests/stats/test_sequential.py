import csv
from math import exp, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import chi2, poisson

from stream.errors import InputError
from stream.stats.sequential import least_failures, outcome, performance, table_plan, wald_plan
from tests.support.paths import shared_data
from tests.support.plan_oracles import simulate

RISKS = st.floats(0.001, 0.499)


def test_reference_lines():
    plan = wald_plan(1.64, 0.2, 0.2)
    counts = np.arange(12)
    assert np.array(plan.accept) / 1.64 == approx(
        np.minimum(2.16608 + counts / 1.29372, 12 / 1.29372), abs=5e-5
    )
    assert np.array(plan.reject) / 1.64 == approx(np.maximum(counts - 2.80231, 0) / 1.29372, abs=5e-5)
    assert (70 * plan.accept[0], 70 * plan.accept[-1]) == approx((248.667, 1064.83), abs=0.005)


def test_printed_constants_are_those_of_the_unrounded_ratio():
    plan = wald_plan(1.63623, 0.2, 0.2)
    slope = 1.63623 / (plan.accept[1] - plan.accept[0])
    assert slope == approx(1.29, abs=0.005)
    assert (5 - slope * plan.reject[5] / 1.63623, plan.accept[0] / 1.63623) == approx(
        (2.815, 2.180), abs=0.0015
    )


def test_reference_risks_and_times():
    result = performance(wald_plan(1.64, 0.2, 0.2), 1.64)
    assert result[:2] == approx((0.22006, 0.21932), abs=5e-6)
    assert 70 * np.array(result[2:]) == approx((604.33, 535.21), abs=0.005)


@pytest.mark.parametrize(
    ("number", "ratio", "published", "risks", "times"),
    [
        ("3", 2, (12.8, 12.8), (12.835, 12.816), (10.235, 7.671)),
        ("4", 2, (22.3, 22.5), (22.310, 22.497), (4.822, 3.720)),
        ("5", 3, (11.1, 10.9), (11.114, 10.941), (6.126, 3.980)),
        ("6", 3, (18.2, 19.2), (18.249, 19.258), (3.431, 2.582)),
        ("8", 2, (29.3, 29.9), (29.278, 29.935), (2.528, 2.265)),
    ],
)
def test_published_plans(number, ratio, published, risks, times):
    lines = shared_data("published-plans.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if row["plan"] == number]
    accept, reject = (
        [float(row[key] or 0) for row in rows] for key in ("accept_at_or_above", "reject_at_or_below")
    )
    result = performance(table_plan(accept, reject), ratio)
    assert 100 * np.array(result[:2]) == approx(risks, abs=5e-4)
    assert 100 * np.array(result[:2]) == approx(published, abs=0.06)
    assert result[2:] == approx(times, abs=5e-4)


@pytest.mark.parametrize("design", [(1.64, 0.2, 0.2), (1.2, 0.05, 0.1), (3, 0.01, 0.3), (5, 0.3, 0.3)])
@pytest.mark.parametrize("position", [-1, 0, 0.5, 1])
def test_outcome_agrees_with_simulation(design, position):
    plan, mtbf = wald_plan(*design), design[0] ** position
    accepted, duration = simulate(*plan, mtbf, runs=20_000, seed=1)
    result = outcome(plan, mtbf)
    assert result.accept_probability == approx(accepted.mean(), abs=0.012)
    assert result.expected_time == approx(duration.mean(), rel=0.02)


def test_closed_forms():
    assert outcome(table_plan([2], []), 4) == approx((exp(-0.5), 1 - exp(-0.5), 4 * (1 - exp(-0.5))))
    assert outcome(table_plan([1900] * 2000, []), 1).accept_probability == approx(poisson.cdf(1999, 1900))


@given(st.floats(1.3, 100), RISKS, RISKS)
def test_any_wald_plan_is_a_valid_table_that_always_decides(ratio, producer_risk, consumer_risk):
    plan = wald_plan(ratio, producer_risk, consumer_risk)
    assert table_plan(*plan) == plan
    good, bad = outcome(plan, ratio), outcome(plan, 1)
    assert good.accept_probability + good.reject_probability == approx(1)
    assert bad.accept_probability < good.accept_probability
    assert 0 < good.expected_time <= plan.accept[-1]


@given(st.floats(1.2, 10), RISKS, RISKS)
def test_truncation_is_the_least_count_that_tells_the_two_apart(ratio, producer_risk, consumer_risk):
    freedom = 2 * np.arange(1, 1500)
    enough = chi2.isf(consumer_risk, freedom) / chi2.ppf(producer_risk, freedom) <= ratio
    assert least_failures(ratio, producer_risk, consumer_risk) == 1 + enough.argmax()


@pytest.mark.parametrize(
    ("accept", "reject"),
    [
        ([2.67, 4.32, 4.5], [0, 0, 0.36]),
        ([2.67, 4.32, 4.5], [0, 0, 0.36, 4.5]),
        ([2.67, 4.32, 4.5, 0], [0, 0, 0.36, 4.5]),
        ([2.67, 4.32, 4.5, 4.5], [0, 0, 0.36, 4.5]),
    ],
)
def test_every_spelling_of_the_closing_row(accept, reject):
    assert table_plan(accept, reject) == ((2.67, 4.32, 4.5), (0, 0, 0.36))


@pytest.mark.parametrize(
    ("accept", "reject", "message"),
    [
        ([], [], "accept has 0 entries"),
        ([1, 2, 3], [0, 0], "accept has 3 entries and reject has 2"),
        ([1, 3, 2], [0, 0, 0], "accept falls from 3 to 2 at 2 failures"),
        ([2, 3, 4], [0, 1, 0], "reject falls from 1 to 0 at 2 failures"),
        ([0, 1], [0, 0], "accept at 0 failures must be above 0"),
        ([2, 3], [0.5, 1], "reject at 0 failures must be 0"),
        ([1, 2], [0, 2.5], r"at 1 failures, reject \(2.5\) is above accept \(2\)"),
        ([1, 2], [0, 0, 1.5], "failure 2 between 1.5 and 2 neither rejects"),
        ([1, 2, 3], [0, 1.5, 2], "failure 1 always rejects"),
        ([1, -2], [0, 0], "accept at 1 failures is -2"),
        ([1, nan], [0, 0], "accept at 1 failures is nan"),
        ([1, 1e300], [0, 0], "accept at 1 failures is 1e"),
    ],
)
def test_a_wrong_table_is_refused_with_its_row(accept, reject, message):
    with pytest.raises(InputError, match=message):
        table_plan(accept, reject)


@pytest.mark.parametrize(
    "design", [(1, 0.2, 0.2), (nan, 0.2, 0.2), (2, 0, 0.2), (2, 0.2, 0.5), (1.01, 0.1, 0.1)]
)
def test_an_impossible_design_is_refused(design):
    with pytest.raises(InputError):
        wald_plan(*design)
