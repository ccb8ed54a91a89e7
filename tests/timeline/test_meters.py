"""What real meters and work-order systems do wrong."""

import itertools
import json

import pytest

from tests.support.core import Service, at, daily, event, failure, reading, report_of, warnings_of
from tests.support.paths import CASES

METER_CASES = json.loads((CASES / "meters.json").read_text())
DECADES = 24 * 365 * 40


@pytest.mark.parametrize("case", METER_CASES, ids=[case["case"] for case in METER_CASES])
def test_each_case_holds_in_every_order(case):
    expected = Service().send(case["events"]).fleet.summaries()["b"]
    assert (expected.operating_hours, expected.failures) == (case["operating_hours"], case["failures"])
    assert case["warning"] is None or "A (" in warnings_of(expected)[case["warning"]]
    orders = {tuple(order) for order in itertools.permutations(map(json.dumps, case["events"]))}
    for order in orders:
        service = Service()
        for line in order:
            service.send([json.loads(line)])
        assert service.fleet.summaries()["b"] == expected


@pytest.mark.parametrize(
    ("values", "hours", "codes"),
    [
        ([5000, 5004, *[0] * 40, 5100], 100, {"reading_set_aside"}),
        ([5000, 5004, 5008, *[0] * 5], 8, {"reading_set_aside"}),
        ([0, 0, 0, 0, 5000, 5004], 4, {"reading_set_aside"}),
        ([100, 104, 1080, 1084, 116], 16, {"reading_set_aside"}),
        ([100, 104, 108, 1120, 1124], 8, {"reading_set_aside"}),
        ([1000, 104, 108], 4, {"reading_set_aside"}),
        ([1000, 100, 100, 100, 104], 4, {"reading_set_aside"}),
        ([100, 104, 108, 105], 8, {"reading_set_aside"}),
        ([100, 104, 125, 112, 116, 120], 20, {"reading_set_aside"}),
        ([100, 104, *[65535] * 6, 140], 40, {"reading_set_aside"}),
        ([100, 5000, 104, 5004, 108, 5008, 112], 12, {"reading_set_aside"}),
        ([214748364.75] * 3 + [100, 104], 4, {"reading_set_aside"}),
        # A counter that starts again after a reboot, and later finds its true value.
        ([5000, 5004, 5008, *range(0, 120, 4), 5140, 5144, 5148], 148, {"reading_set_aside"}),
        ([2690, 2700, 2, 10], 18, {"meter_restarted"}),
        ([100, 108, 116, 3000, 3008, 3016], 32, {"meter_restarted"}),
        ([*range(0, 160, 8), *range(0, 240, 8)], 152 + 232, {"meter_restarted"}),
        ([2680, 2690, 2700, 2, 10, 9999, 26, 34], 52, {"meter_restarted", "reading_set_aside"}),
        ([0, 0, 0, 4], 4, set()),
        ([0, 0, 0], 0, set()),
        ([100, 124, 148, 172], 72, set()),
    ],
)
def test_kinds_of_wrong_values(values, hours, codes):
    report = report_of(daily("A", values))
    assert report.operating_hours == hours
    assert set(warnings_of(report)) == codes


def test_a_stale_meter_that_catches_up_loses_no_hours():
    values = [*range(80, 100), *[100] * 72, *range(140, 160)]
    report = report_of([reading("A", hour + 0.5, value) for hour, value in enumerate(values)])
    assert report.operating_hours == 79


def test_a_meter_in_whole_hours_may_step_within_minutes():
    report = report_of([reading("A", 8.9, 100), reading("A", 9.1, 101), reading("A", 10.05, 102)])
    assert (report.operating_hours, warnings_of(report)) == (2, {})


@pytest.mark.parametrize(
    ("zone", "hour", "hours"), [("UTC", 0, 40), ("Europe/Moscow", 21, 40), ("UTC", 21, 0)]
)
def test_a_date_without_a_time_may_mean_late_that_day(zone, hour, hours):
    assert report_of(daily("A", [100, 140], hour), timezone=zone).operating_hours == hours


def test_a_work_order_with_a_date_and_a_rounded_value_is_no_fault():
    readings = [reading("A", hour + 0.5, 100.4 + hour / 2) for hour in range(72)]
    report = report_of([*readings, failure("A", 24, 120), failure("A", 50.6, 125)])
    assert warnings_of(report) == {}
    assert [point.hours for point in report.mcf] == pytest.approx([120, 125.45])


@pytest.mark.parametrize("wrong", [0, 90, 5000, 214748364.75])
@pytest.mark.parametrize("clock", [-30, 100, 400])
def test_a_value_that_is_set_aside_changes_nothing_else(wrong, clock):
    events = [
        *daily("A", range(1000, 1080, 8)),
        *daily("B", range(0, 40, 4)),
        failure("A", 99),
        failure("B", 120),
    ]
    clean, dirty = report_of(events), report_of([*events, reading("A", clock, wrong)])
    assert "A (" in warnings_of(dirty)["reading_set_aside"]
    assert dirty.model_dump(exclude={"warnings"}) == clean.model_dump(exclude={"warnings"})


@pytest.mark.parametrize(
    ("factor", "unit"), [(10, "tenths"), (60, "minutes"), (3600, "seconds"), (3.6e6, "milli")]
)
def test_a_meter_in_another_unit_is_named(factor, unit):
    report = report_of([*daily("A", [hours * factor for hours in range(100, 160, 8)]), *daily("B", range(8))])
    assert f"perhaps {unit}" in warnings_of(report)["meter_unit"]
    assert "B (" not in warnings_of(report)["meter_unit"]
    assert report.operating_hours == 7


@pytest.mark.parametrize("shift", [DECADES, -DECADES, -1024 * 7 * 24])
@pytest.mark.parametrize("machine", ["A", "lone"])
@pytest.mark.parametrize("observed_from", ["new", "first_reading"])
def test_a_date_decades_off_changes_nothing(shift, machine, observed_from):
    events = [reading(name, minutes / 60, minutes / 120) for name in "AB" for minutes in range(0, 6000, 20)]
    clean = report_of(events, observed_from=observed_from)
    dirty = report_of([*events, reading(machine, shift, 0 if shift < 0 else 51)], observed_from=observed_from)
    assert list(warnings_of(dirty)) == ["wrong_clock"]
    assert dirty.model_dump(exclude={"warnings"}) == clean.model_dump(exclude={"warnings"})


@pytest.mark.parametrize(
    ("shift", "hours", "age"), [(DECADES, 112, 112), (-DECADES, 112, 112), (DECADES, None, 124)]
)
def test_a_failure_with_a_wrong_clock_still_counts(shift, hours, age):
    report = report_of([*daily("A", [100, 108, 116, 124]), failure("A", shift, hours)])
    assert [point.hours for point in report.mcf] == [age]
    assert report.watermark == report.newest_event == at(72 + 18)


def test_a_mistyped_year_silences_nobody():
    events = [each for name in "ABC" for each in daily(name, [0, 8, 16])]
    report = report_of([*events, reading("A", 24 * 367, 24)])
    assert report.watermark == at(48 + 18)
    assert list(warnings_of(report)) == ["clock_ahead"]


def test_extreme_dates_are_survived():
    strays = [
        {**reading("A", 0, 1), "time": time} for time in ("0001-01-01T00:00+14:00", "9999-12-31T23:59-12:00")
    ]
    strays += [{**each, "type": "failure"} for each in strays]
    report = Service().send([*daily("A", [100, 108, 116]), *strays]).restarted().report()
    assert report.operating_hours == 16


def test_the_age_runs_on_across_a_declared_change():
    change = event("meter_change", "A", 24, old_hours=2703, new_hours=0)
    events = [reading("A", 0, 2690), reading("A", 24, 2703), change, failure("A", 30, 2), reading("A", 48, 5)]
    report = report_of(events)
    assert (report.operating_hours, report.mcf[0].hours, warnings_of(report)) == (18, 2705, {})


def test_retirement_ends_observation():
    events = [*daily("A", [0, 8, 16, 24], 0), event("retired", "A", 36, reason="withdrawn"), failure("A", 50)]
    report = report_of(events)
    assert (report.operating_hours, report.failures) == (12, 0)
    assert set(warnings_of(report)) == {"ran_after_retirement", "failure_outside_observation"}


@pytest.mark.parametrize(("observed_from", "hours", "failures"), [("first_reading", 8, 0), ("new", 108, 1)])
def test_a_failure_that_is_the_first_meter_value(observed_from, hours, failures):
    report = report_of([failure("A", 0, 100), reading("A", 24, 108)], observed_from=observed_from)
    assert (report.operating_hours, report.failures) == (hours, failures)
    assert ("failure_outside_observation" in warnings_of(report)) == (failures == 0)


def test_identity_and_revisions():
    base = daily("A", [100, 108])
    order = failure("A", 30, id="w", system="engine")
    assert report_of(
        [*base, order, {**order, "revision": 2, "system": "brakes"}]
    ).indicators.failures_by_system == {"brakes": 1}
    assert report_of([*base, order, event("downtime", "A", 0, id="w", void=True)]).failures == 0
    assert report_of([*base, failure("A", 30), failure("A", 30, void=True)]).failures == 0
    assert (
        report_of([*base, failure("A", 30), {**failure("A", 30), "time": "2026-01-06T09:00+03:00"}]).failures
        == 1
    )
    assert report_of([*base, reading("A", 42, 104, revision=1)]).operating_hours == 4
    assert report_of([*base, event("reading", "A", 42, void=True)]).operating_hours == 0
