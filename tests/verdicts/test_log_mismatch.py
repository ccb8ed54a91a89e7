"""Hours and failures that come from two systems may not cover the same machines, or the same time."""

import numpy as np
import pytest

from tests.support.core import daily, failure, report_of

DAYS = 300
METERS = [event for machine in "ABCD" for event in daily(machine, range(0, 10 * DAYS + 1, 10), hour=0)]


def failures(first_day, last_day, seed=1):
    """A Poisson process of one failure in 70 h, on record only between two days."""
    random = np.random.default_rng(seed)
    hours = random.uniform(0, 24 * DAYS, random.poisson(4 * 10 * DAYS / 70))
    kept = hours[(hours >= 24 * first_day) & (hours <= 24 * last_day)]
    return [failure("ABCD"[number % 4], hour) for number, hour in enumerate(kept.tolist())]


def found(events, **keys):
    return {
        each.code: each.message for each in report_of(events, **keys).warnings if "failures_" in each.code
    }


@pytest.mark.parametrize(
    ("first_day", "last_day", "codes"),
    [
        (100, DAYS, {"failures_begin_late"}),
        (0, 200, {"failures_end_early"}),
        (100, 200, {"failures_begin_late", "failures_end_early"}),
        (5, DAYS - 15, set()),
    ],
)
def test_a_failure_log_that_is_shorter_than_the_meters(first_day, last_day, codes):
    assert found([*METERS, *failures(first_day, last_day)]).keys() == codes


def test_the_warning_gives_the_hours_before_the_first_failure():
    events = [failure("A", 24 * day) for day in range(100, DAYS + 1, 2)]
    message = found([*METERS, *events])["failures_begin_late"]
    assert "in 4,000 h, where the other hours have 101 failures in 8,000 h" in message


def test_a_whole_log_is_not_doubted():
    assert not any(found([*METERS, *failures(0, DAYS, seed)]) for seed in range(25))


def test_failures_that_may_still_be_reported_are_not_missed():
    assert not found([*METERS, *failures(0, 200)], report_delay_hours=24 * 100)


def test_a_fleet_that_stands_still_has_no_failures_to_miss():
    parked = [event for name in "ABCD" for event in daily(name, [10 * min(day, 150) for day in range(DAYS)])]
    assert not found([*parked, *failures(0, 150)])


def test_used_machines_that_are_observed_from_new():
    used = [event for name in "ABCD" for event in daily(name, range(2_000, 5_001, 10), hour=0)]
    assert found([*used, *failures(0, DAYS)], observed_from="new").keys() == {"failures_begin_late"}


def test_failures_under_a_name_that_no_meter_has_are_in_the_sentence():
    report = report_of([*METERS, failure("A - Loader", 100), failure("A - Loader", 900)])
    assert report.sentence.startswith("Accepted")
    assert "This leaves out 2 failures of machines that have no meter value." in report.sentence
    (warning,) = report.warnings
    assert "A - Loader (2, and it has no meter value)" in warning.message
    assert "under the very name" in warning.message and "observed_from" not in warning.message
