"""Open repairs are downtime, and a life is stated only where the data bear it."""

import numpy as np
import pytest
from pytest import approx

from tests.support.core import daily, event, failure, reading, report_of

OTHER = daily("A", [8 * day for day in range(61)])
UNTIL_THE_FAILURE = [*daily("B", [8 * day for day in range(11)]), failure("B", 24 * 10 + 18, 80)]


def indicators(events, **keys):
    return report_of(events, **keys).indicators


@pytest.mark.parametrize("readings", [[], [reading("B", 24 * day + 18, 80) for day in range(11, 61)]])
def test_a_repair_is_open_whether_the_machine_is_silent_or_reports_that_it_stands(readings):
    values = indicators([*OTHER, *UNTIL_THE_FAILURE, *readings, failure("A", 100, 30, repair_hours=4)])
    assert (values.open_repairs, values.open_repair_hours, values.mttr) == (1, 1200, 4)
    assert values.availability == approx(560 / (560 + 4 + 1200))


@pytest.mark.parametrize(
    "ending",
    [
        reading("B", 24 * 50, 100),
        event("retired", "B", 24 * 11, reason="worn_out"),
    ],
    ids=["it works again", "it is retired"],
)
def test_a_repair_is_no_longer_open(ending):
    assert indicators([*OTHER, *UNTIL_THE_FAILURE, ending]).open_repairs == 0


def test_a_failure_after_the_last_monthly_reading_is_not_taken_for_an_open_repair():
    monthly = [reading(name, 24 * day, 8 * day) for name in "AB" for day in (0, 30, 60)]
    assert indicators([*monthly, failure("B", 24 * 65), failure("A", 24 * 80)]).open_repair_hours == 0


def lives(ages, watched):
    """One machine for each age, which fails at that age if it is watched so long."""
    events = [reading(f"M{row}", hours, hours) for row in range(len(ages)) for hours in (0, watched)]
    return events + [failure(f"M{row}", age, age) for row, age in enumerate(ages) if age < watched]


def test_no_life_is_stated_beyond_the_ages_seen():
    values = indicators(lives([30, 70, *[np.inf] * 198], 100), mission_hours=500)
    assert values.gamma_percent_hours.estimate is values.failure_free_probability.estimate is None
    assert "100 h" in values.life_limit


def test_no_life_is_stated_from_an_exponential_law_that_the_data_refute():
    ages = 1000 * np.random.default_rng(1).weibull(5, 60)
    values = indicators(lives(ages.round(1).tolist(), 1000))
    assert values.gamma_percent_hours.estimate is None and "exponential" in values.life_limit


def test_a_life_within_the_ages_seen_is_stated():
    """Failures every 100 h give 90% for -100·ln 0.9 h."""
    events = [reading("A", 0, 0), reading("A", 2000, 2000)]
    events += [failure("A", age, age) for age in (100 * np.random.default_rng(2).uniform(0, 20, 20)).tolist()]
    assert indicators(events).gamma_percent_hours.estimate == approx(10.536, abs=1e-3)
