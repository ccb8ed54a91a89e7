"""One status and one next step from all the evidence, and the end of a rejection's alert."""

import pytest

from stream.report.batch import worst_first
from tests.support.core import Service, at, daily, event, failure, reading, report_of

MACHINES = "ABCDEFGHIJ"
BAD_START = [failure(name, 24 + 10 + row, 4) for row, name in enumerate("ABCD")]


def work(days, mtbf=None, start=0):
    """Ten machines at 8 h a day, whose failures are evenly spread."""
    events = [reading(name, 24 * day + 18, 8 * day) for name in MACHINES for day in range(start, days)]
    count = int(80 * (days - 1) / mtbf) if mtbf else 0
    moments = [(MACHINES[row % 10], (row + 1) * mtbf / 80) for row in range(count)]
    return events + [failure(name, 24 * day + 18) for name, day in moments if day >= max(start - 1, 3)]


def closing(day, **fields):
    return {"type": "rejection_closed", "batch": "b", "time": at(24 * day).isoformat(), **fields}


def test_a_good_batch_that_was_rejected_by_chance_recovers():
    service = Service().send([*BAD_START, *work(5)])
    assert (service.report().status, service.statuses()) == ("failing", ["firing"])
    for start in range(5, 750, 25):
        service.send(work(start + 25, 70 / 0.6, start))
    report = service.report()
    assert report.operating_hours > 60_000 and report.norm_curve.ratio == pytest.approx(0.6, abs=0.01)
    assert (report.status, report.alarming) == ("meeting", False)
    assert (report.sequential.verdict, report.sequential.lifted) == ("reject", "recovered")
    assert report.sentence.startswith("Now better than the norm") and "near its norm" not in report.sentence
    assert service.statuses() == ["firing", "resolved"]
    assert service.restarted().alerts == []


def test_no_recovery_rests_on_weeks_whose_failures_may_still_come():
    service = Service().send([*BAD_START, *work(5)]).send(work(45))
    assert service.report().norm_curve.verdict == "below"
    assert (service.report().status, service.statuses()) == ("failing", ["firing"])


def test_no_recovery_is_confirmed_across_a_gap():
    service = Service().send([*BAD_START, *work(5)]).send([*work(120), event("gap", "", 500, id="lost")])
    assert (service.report().status, service.statuses()) == ("watch", ["firing"])


def test_a_closed_rejection_stays_on_record_and_a_withdrawn_closing_opens_it_again():
    service = Service().send([*BAD_START, *work(5)]).send([closing(5, id="c", note="All hoses are changed")])
    report = service.report()
    assert (report.status, report.sequential.verdict, report.sequential.lifted) == (
        "watch",
        "reject",
        "closed",
    )
    assert "All hoses are changed" in service.alerts[-1].data.sentence
    service.send([closing(5, id="c", void=True)])
    assert service.statuses() == ["firing", "resolved", "firing"]
    assert len({alert.id for alert in service.alerts}) == 3


def test_a_closing_does_not_silence_a_later_rejection():
    assert report_of([closing(0), *BAD_START, *work(5)]).status == "failing"


def test_a_closed_batch_that_goes_on_failing_is_failing():
    assert report_of([*BAD_START, closing(5), *work(100, 20)]).status == "failing"


def test_an_accepted_batch_that_has_turned_bad_is_failing_and_reads_as_worse():
    report = report_of([*work(10), *work(200, 25, start=10)])
    assert (report.sequential.verdict, report.norm_curve.verdict) == ("accept", "above")
    assert report.status == "failing" and report.sentence.startswith("Worse than the norm")


def test_lists_put_the_worst_status_first():
    batches = {
        "meeting": work(70),
        "testing": work(2),
        "no_data": daily("A", [0]),
        "watch": [*BAD_START, *work(5), closing(5)],
        "failing": [*BAD_START, *work(5)],
    }
    reports = [report_of([{**each, "batch": name} for each in events]) for name, events in batches.items()]
    ordered = sorted(reports, key=worst_first)
    assert [each.batch for each in ordered] == [each.status for each in ordered] == list(batches)[::-1]
    assert len({each.next_step for each in reports}) == 5
