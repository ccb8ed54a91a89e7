"""The alert on an emerging failure mode."""

import random
import threading

import pytest

from stream.verdicts import emerging, parts
from tests.support.core import Service, at, event, failure, reading, report_of
from tests.support.processes import eventually
from tests.support.remedies import coded, wearing


def until(events, day):
    return [each for each in events if each["time"] <= at(24 * day).isoformat()]


def played(events, step=20, **keys):
    service = Service(**keys)
    for start in range(0, len(events), step):
        service.send(events[start : start + step])
    return service


@pytest.mark.parametrize("label", ["code", "part"])
def test_a_new_mode_is_named_with_its_machines_and_its_start(label):
    events = coded(label=label)
    own = [each for each in events if each.get(label) == "NEW"]
    service = Service(mtbf_norm=50).send(events)
    (mode,) = (report := service.report()).emerging
    assert (mode.mode, mode.since.date().isoformat()) == ("NEW", own[0]["time"][:10])
    assert mode.machines == tuple(sorted({each["machine"] for each in own}))
    assert len(mode.machines) <= mode.failures <= len(own)
    assert (report.status, report.next_step_about, "NEW" in report.next_step) == ("watch", "emerging", True)
    (alert,) = [each.data for each in service.alerts if each.data.rule == "emerging"]
    assert (alert.status, alert.since, alert.emerging[0].mode) == ("firing", mode.since, "NEW")
    assert mode.machines[0] in alert.sentence


def test_it_fires_once_and_resolves_when_the_mode_stops():
    service = played(coded(new_from=300, new_until=420), step=60)
    assert service.statuses("emerging") == ["firing", "resolved"]
    assert (service.report().emerging, service.restarted().alerts) == ((), [])


def test_it_resolves_when_its_failures_are_withdrawn_and_survives_a_restart_before():
    events = coded()
    service = Service().send(events).send().restarted()
    assert (service.alerts, service.fleet.active_alerts("b")) == ([], {"emerging": "firing"})
    service.send([each | {"void": True} for each in events if each.get("code") == "NEW"])
    assert service.statuses("emerging") == ["resolved"]


def test_a_second_mode_gets_its_own_alert():
    service = Service().send(coded())
    service.send([failure(f"M{at:02}", 24 * 590 + at, code="OTHER") for at in range(8)])
    alerts = [each for each in service.alerts if each.data.rule == "emerging"]
    assert [[mode.mode for mode in each.data.emerging] for each in alerts] == [["NEW"], ["OTHER"]]
    assert alerts[0].id != alerts[1].id
    assert [each.mode for each in service.report().emerging] == ["OTHER", "NEW"]


def test_a_repair_that_keeps_failing_on_one_machine_is_no_mode():
    events = coded(share=0) + [failure("M01", 24 * (500 + 6 * at), code="NEW") for at in range(15)]
    assert report_of(events).emerging == ()


def test_a_mode_that_keeps_recurring_on_its_machines_goes_on():
    own = [failure(f"M{at:02}", 24 * day, code="NEW") for at in range(12) for day in range(400 + at, 600, 14)]
    (mode,) = report_of(coded(share=0) + own).emerging
    assert (mode.failures, f"recurred {len(own) - 12} times" in mode.sentence) == (12, True)
    assert report_of(coded(share=0) + until(own, 500)).emerging == ()


@pytest.mark.parametrize("code", ["N/A", "Unknown", "-"])
def test_a_placeholder_is_no_mode(code):
    assert (
        report_of([it | {"code": code} if it.get("code") == "NEW" else it for it in coded()]).emerging == ()
    )


@pytest.mark.parametrize(
    ("system", "about"), [(None, "emerging"), ("cab", "emerging"), ("NEW", "modification")]
)
def test_only_a_fix_for_the_mode_displaces_looking_into_it(system, about):
    fix = event("modification", "M00", 24 * 580, name="kit", system=system)
    assert report_of([*coded(label="part"), fix], mtbf_norm=50).next_step_about == about


def test_beginning_to_name_codes_or_parts_is_no_mode():
    events, began = coded(share=0), at(24 * 500).isoformat()
    codes = [each | {"code": None} if each["time"] < began else each for each in events]
    parts = [
        each | {"part": f"part {each['code']}"} if each["time"] > began and "code" in each else each
        for each in events
    ]
    for each in (codes, parts):
        assert Service().send(each).fleet.snapshots["b"].modes.episodes == []


def test_an_old_code_that_begins_to_name_its_part_is_no_mode():
    began = at(24 * 500).isoformat()
    events = [
        it | {"part": "pump"} if it.get("code") == "C0" and it["time"] > began else it
        for it in coded(share=0)
    ]
    assert report_of(events).emerging == ()
    under_a_common_code = [it | {"code": "C0"} if "part" in it else it for it in coded(label="part")]
    assert [each.mode for each in report_of(under_a_common_code).emerging] == ["NEW"]


def test_a_mode_that_is_merely_reported_sooner_than_the_rest_is_not_emerging():
    events = coded(share=0)
    prompt = [each for each in events if each["type"] == "reading" or each["code"] == "C0"]
    assert report_of(until(events, 520) + prompt).emerging == ()


def test_the_result_does_not_depend_on_the_order():
    events = coded()
    shuffled = random.Random(1).sample(events, len(events))
    assert played(shuffled, step=500).report() == report_of(events)


def test_no_other_alert_waits_for_the_search(monkeypatch):
    released, search = threading.Event(), emerging._search
    monkeypatch.setattr(emerging, "_search", lambda history: released.wait(60) and search(history))
    service = Service(mtbf_norm=5000).send(coded(), busy=True)
    try:
        service.fleet.judge(service.now)
        assert {each.data.rule for each in service.fleet.undelivered()} == {
            "sequential",
            "norm_curve",
            "drift",
        }
        assert service.fleet.waiting() == ["b"]
    finally:
        released.set()
    assert service.send().statuses("emerging") == ["firing"]
    assert service.fleet.waiting() == []


def test_batches_with_parts_are_summarised_in_a_thread(monkeypatch):
    threads, describe = set(), parts.life_of
    monkeypatch.setattr(
        parts, "life_of", lambda *given: threads.add(threading.get_ident()) or describe(*given)
    )
    events, _ = wearing(machines=3)
    service = Service().send([each | {"batch": f"b{number}"} for number in range(9) for each in events])
    eventually(lambda: len(service.fleet.summaries(0.4)) == 9)
    assert len(threads - {threading.get_ident()}) == len(threads) == 1


def test_readings_do_not_repeat_the_search():
    service = Service().send(coded())
    before = service.fleet.snapshots["b"].modes
    assert service.send([reading("M01", 24 * 602, 3440)]).fleet.snapshots["b"].modes is before
