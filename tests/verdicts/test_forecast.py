"""The forecast in a batch's report, from events."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.core import event, failure, reading, report_of

DAYS = 400


def machine(name, use=10, *, until=DAYS, every=5, stands_from=DAYS, mtbf=100, details=({},), first=0):
    """Works `use` hours a day and fails like clockwork, so its coming failures are known."""
    days = sorted({*range(first, until, every), until})
    events = [reading(name, 24 * day, use * (min(day, stands_from) - first)) for day in days]
    ages = np.arange(mtbf / 2, use * (min(until, stands_from) - first), mtbf).tolist()
    return events + [
        failure(name, 24 * (first + age / use), age, **details[index % len(details)])
        for index, age in enumerate(ages)
    ]


def coming(*machines, **keys):
    return report_of([each for events in machines for each in events], **keys).coming


WORKING = [machine(name) for name in "ABC"]


def test_a_steady_fleet_expects_its_hours_over_its_mtbf():
    forecast = coming(*WORKING)
    assert (forecast.days, forecast.machines, forecast.operating_hours) == (90, 3, approx(2700))
    assert forecast.expected == approx(27, rel=0.07)
    # Chance alone gives 19 to 36.
    assert 10 <= forecast.lower < 19 and 36 < forecast.upper <= 48
    assert (forecast.by_system, forecast.expected_cost, forecast.reason) == ({}, None, None)
    assert coming(*WORKING, forecast_days=30).expected == approx(9, rel=0.07)


@pytest.mark.parametrize(
    ("other", "idle"),
    [
        ([*machine("X", until=395), event("retired", "X", 24 * 395, reason="withdrawn")], 0),
        (machine("X", until=350), 1),
        (machine("X", stands_from=350), 1),
    ],
    ids=["retired", "silent", "standing"],
)
def test_retired_and_parked_machines_add_nothing(other, idle):
    forecast = coming(*WORKING, other)
    assert (forecast.machines, forecast.idle_machines, forecast.operating_hours) == (3, idle, approx(2700))
    assert forecast.expected == approx(27, rel=0.07)
    assert ("leaves out 1 machine" in forecast.sentence) == bool(idle)


@pytest.mark.parametrize(
    "other",
    [
        machine("X", until=320, every=90, mtbf=2000),
        [
            each
            for each in machine("X", mtbf=1400, until=360)
            if each["type"] == "failure" or not each["hours"]
        ],
        [*machine("X", until=300), failure("X", 24 * 390)],
        [reading("X", 24 * DAYS, 0)],
    ],
    ids=["read each quarter", "read only at failures", "failing with a dead meter", "just delivered"],
)
def test_a_machine_that_is_seldom_read_is_not_taken_for_parked(other):
    forecast = coming(*WORKING, other)
    assert (forecast.machines, forecast.operating_hours) == (4, approx(3600, rel=0.05))


def test_recent_use_counts_and_not_the_lifetime_mean():
    busier = [reading("X", 24 * day, 2 * day + 18 * max(day - 300, 0)) for day in range(0, DAYS + 1, 5)]
    assert coming(*WORKING, busier).operating_hours == approx(2700 + 20 * 90)


def test_hours_that_are_late_do_not_raise_the_forecast():
    def late(events):
        return [
            {**each, "hours": None} if each["type"] == "failure" else each
            for each in events
            if each["type"] == "failure" or each["time"] < reading("", 24 * 70, 0)["time"]
        ]

    assert coming(*(late(machine(name, until=100, mtbf=40)) for name in "ABC")).expected == approx(
        2700 / 40, rel=0.1
    )


def test_a_batch_that_has_left_service_expects_nothing():
    forecast = coming(machine("A"), [event("retired", "A", 24 * DAYS, reason="worn_out")])
    assert (forecast.expected, forecast.upper, forecast.machines) == (0, 0, 0)


@pytest.mark.parametrize(
    ("events", "why"),
    [
        (machine("A", mtbf=2500), "it takes 3 failures"),
        (machine("A", until=5, mtbf=10), "over 10 times"),
        ([reading("A", 0, 10)], "no machine's meter"),
    ],
)
def test_too_little_history_gives_null_and_the_reason(events, why):
    forecast = coming(events)
    assert (forecast.expected, forecast.lower, forecast.upper) == (None, None, None)
    assert why in forecast.reason


def test_systems_share_the_failures_and_amounts_that_are_missing_are_not_zero():
    details = [{"system": "Pump", "cost": 100, "repair_hours": 2}, {"system": "pump", "cost": 300}]
    details += [{"system": "engine", "labour_hours": 5}, {}]
    forecast = coming(*(machine(f"M{at}", details=details[at:] + details[:at]) for at in range(4)))
    shares = {name.casefold(): each.expected / forecast.expected for name, each in forecast.by_system.items()}
    assert shares == approx({"pump": 0.5, "engine": 0.25, "(no system)": 0.25}, abs=0.01)
    for each in forecast.by_system.values():
        assert stats.poisson.ppf(0.95, each.expected) < each.spares < stats.poisson.ppf(0.9999, each.expected)
    amounts = forecast.expected_cost, forecast.expected_repair_hours, forecast.expected_labour_hours
    assert np.divide(amounts, forecast.expected) == approx([200, 2, 5])


def test_failures_that_are_not_relevant_are_not_forecast():
    details = [{"cause": "accident"}, {}]
    fleet = [machine(name, details=details) for name in "ABC"]
    assert coming(*fleet, exclude_causes=["accident"]).expected == approx(13.5, rel=0.12)


def test_the_machine_to_inspect_is_the_one_whose_excess_has_lasted():
    fleet = [machine(f"M{index}") for index in range(8)]
    fleet += [machine("lasting", mtbf=45), machine("brief", first=398, mtbf=20)]
    fleet += [machine("gone", mtbf=40), [event("retired", "gone", 24 * DAYS, reason="withdrawn")]]
    first, *others = report_of([each for events in fleet for each in events]).inspect_first
    assert first.machine == "lasting"
    assert 1 < first.lower < first.relative_rate < first.failures / first.expected_failures
    assert "gone" not in [each.machine for each in others]
