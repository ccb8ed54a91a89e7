"""Evidence that is missing flatters no batch, and one list says what holds a verdict back."""

from typing import get_args

import pytest

from stream.report.verdicts import HoldCode
from tests.support.core import Service, at, daily, event, failure, reading, report_of, warnings_of
from tests.support.paths import ROOT


def running(days, machines="AB", start=0):
    """Each machine works 8 h a day, and is read every evening."""
    return [each for name in machines for each in daily(name, [start + 8 * day for day in range(days)])]


def complete(day):
    return {"type": "complete", "batch": "b", "time": at(24 * day).isoformat()}


def reasons(report):
    waiting = report.sequential.waiting
    return [each.code for each in waiting.reasons] if waiting else []


def test_the_manual_lists_every_reason():
    manual = (ROOT / "docs" / "reference" / "verdicts.md").read_text()
    assert [code for code in get_args(HoldCode) if f"`{code}`" not in manual] == []


@pytest.mark.parametrize(("days", "confirmed"), [(17, False), (61, False), (62, True)])
def test_an_acceptance_is_given_at_once_and_confirmed_45_days_later(days, confirmed):
    """Two machines pass the 249 h line on day 16, and the 45 days end with the readings of day 61."""
    report = report_of(running(days))
    assert (report.sequential.verdict, report.sequential.confirmed) == ("accept", confirmed)
    assert reasons(report) == ([] if confirmed else ["events_due"])
    assert report.status == ("meeting" if confirmed else "testing")


def test_a_monthly_export_of_failures_meets_no_confirmed_acceptance():
    service = Service()
    for day in range(40):
        service.send([reading(name, 24 * day + 18, 8 * day) for name in "AB"])
        assert not service.report().sequential.confirmed
    service.send([failure("A", 24 * day + 12, 8 * day - 4) for day in range(1, 6)])
    assert service.statuses() == ["firing"]


def test_better_than_the_norm_waits_for_late_failures_too():
    verdicts = [report_of(running(days)).norm_curve for days in (50, 110)]
    assert [(each.verdict, each.confirmed) for each in verdicts] == [("below", False), ("below", True)]


def test_all_reasons_are_listed_and_those_that_need_action_come_first():
    events = [*running(20), event("gap", "", 30, id="lost"), failure("a", 50)]
    report = report_of(events)
    assert reasons(report) == ["evidence_lost", "failures_unmetered", "events_due"]
    assert (report.status, report.next_step) == ("watch", report.sequential.waiting.reasons[0].next_step)


@pytest.mark.parametrize("observed_from", ["new", "first_reading"])
@pytest.mark.parametrize("readings", [[], [reading("A", 0, 0)]])
def test_failures_with_no_hours_give_no_verdict_and_no_alert(observed_from, readings):
    events = [*readings, *(failure("AB"[day % 2], 24 * day + 1) for day in range(40)), complete(50)]
    service = Service(observed_from=observed_from).send(events)
    report = service.report()
    assert (report.sequential.verdict, report.status, service.alerts) == ("continue", "no_data", [])


def test_the_rejection_comes_with_the_hours():
    service = Service(observed_from="new").send(failure("A", 24 * day + 30) for day in range(6))
    assert reasons(service.report()) == ["no_hours"]
    assert service.send(running(9, "A")).statuses() == ["firing"]


@pytest.mark.parametrize("failures", [0, 1, 6])
@pytest.mark.parametrize("start", [900, 5000])
def test_used_meters_are_accepted_on_no_account(start, failures):
    events = [*running(60, start=start), complete(70)]
    events += [failure("A", 24 * day + 12, start + 8 * day - 4) for day in range(1, 1 + failures)]
    report = report_of(events, observed_from="new")
    assert (report.sequential.verdict, reasons(report)) == ("continue", ["used_meters"])
    assert "first_reading" in warnings_of(report)["used_meters"]


def test_one_used_machine_among_new_ones_is_named():
    report = report_of([*running(70, "ABC"), *running(70, "D", start=3000)], observed_from="new")
    assert report.sequential.waiting.machines == ("D",)


@pytest.mark.parametrize(
    "events",
    [
        running(70, start=12),
        running(70, start=200),
        [reading(name, 24 * 90 * quarter, 700 * quarter) for name in "AB" for quarter in (1, 2, 3)],
        [*running(70, start=3000), *(reading(name, -24 * 400, 0) for name in "AB")],
    ],
    ids=["delivery hours", "first read after a month", "read once a quarter", "on record from 0 h"],
)
def test_new_machines_that_are_first_read_late_are_not_taken_for_used(events):
    report = report_of([*events, complete(300)], observed_from="new")
    assert (report.sequential.verdict, report.sequential.confirmed) == ("accept", True)


def test_a_failure_log_from_new_vouches_for_the_hours_before_the_first_reading():
    early = [failure("A", -24 * day, 3000 - 8 * day) for day in range(20, 370, 25)]
    late = [failure("A", 24 * day + 12, 2996 + 8 * day) for day in (10, 35, 60)]
    assert "used_meters" not in warnings_of(
        report_of([*running(70, "A", 3000), *early, *late], observed_from="new")
    )


FORTY = [f"M{number:02}" for number in range(40)]


def test_a_decision_names_the_machines_and_ages_that_it_covers():
    """Forty machines reach the line of 249 h together after 6.2 h each, whatever they run later."""
    report = report_of([*running(30, FORTY), complete(40)])
    covers = report.sequential.covers
    assert (covers.machines, covers.from_hours) == (40, 0)
    assert covers.to_hours == pytest.approx(249 / 40, abs=0.02)
    assert report.sentence.startswith("Accepted for these 40 machines, at ages 0 to 6.2")


def test_a_decision_on_used_machines_covers_no_younger_age():
    covers = report_of([*running(30, "A", 1000), *running(30, "B", 2000)]).sequential.covers
    assert (covers.from_hours, round(covers.to_hours)) == (1000, 2124)


def test_no_batch_is_accepted_before_each_machine_has_its_least_hours():
    service = Service(min_hours_per_machine=100).send([*running(13, FORTY), complete(13)])
    assert (service.report().sequential.verdict, reasons(service.report())) == ("continue", ["min_hours"])
    test = service.send([*running(14, FORTY), complete(14)]).report().sequential
    assert (test.verdict, test.confirmed) == ("accept", True)
    assert (test.decided_at.operating_hours, test.covers.to_hours) == pytest.approx((4000, 100))


def test_a_retired_machine_need_not_reach_the_least_hours():
    events = [*running(40), *running(3, "C"), complete(40)]
    assert report_of(events, min_hours_per_machine=200).sequential.waiting.machines == ("C",)
    events.append(event("retired", "C", 80, reason="withdrawn"))
    assert report_of(events, min_hours_per_machine=200).sequential.confirmed


def test_machines_that_all_fail_before_their_least_hours_are_rejected():
    """The first 249 h have no failure, and then each machine fails three times by 48 h."""
    failures = [failure(name, 24 * day + 12, 8 * day - 4) for name in FORTY for day in (4, 5, 6)]
    events = [*running(20, FORTY), *failures, complete(20)]
    assert report_of(events).sequential.verdict == "accept"
    assert report_of(events, min_hours_per_machine=100).sequential.verdict == "reject"


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({}, "wald"),
        ({"producer_risk": 0.05, "consumer_risk": 0.1}, "exact"),
        ({"consumer_risk": 0.1}, "exact"),
        ({"producer_risk": 0.05, "consumer_risk": 0.1, "plan": "wald"}, "wald"),
    ],
)
def test_a_risk_that_is_asked_for_is_the_risk_that_is_run(keys, kind):
    plan = report_of(running(2), **keys).sequential.plan
    assert plan.kind == kind
    if kind == "exact":
        assert plan.true_producer_risk <= keys.get("producer_risk", 0.2) + 1e-4
        assert plan.true_consumer_risk <= 0.1 + 1e-4
