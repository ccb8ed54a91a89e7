"""The order in which a busy service judges its batches."""

import pytest

from stream.ledger.block import Block
from stream.verdicts.batch import Batch
from stream.verdicts.fleet import Fleet
from tests.support.core import Service, block_of, configure, daily, failure, reading


def merge(fleet, batch, *events):
    fleet.merge(block_of([{**event, "batch": batch} for event in events]))


def failures(first_hour, count=3):
    """Three is the fewest that this plan rejects at."""
    return [failure("A", first_hour + number) for number in range(count)]


def test_a_failure_in_an_open_test_goes_first_and_nobody_waits_for_ever():
    fleet = Fleet(configure())
    merge(fleet, "accepted", *daily("A", range(0, 1400, 20)))
    for batch in ("quiet", "failing"):
        merge(fleet, batch, *daily("A", [0, 20]))
    for now, batch in enumerate(fleet.batches()):
        fleet.judge(now, only=[batch])
    assert fleet.snapshots["accepted"].test.confirmed and not fleet.waiting()

    merge(fleet, "accepted", *failures(100))
    merge(fleet, "quiet", reading("A", 66, 40))
    merge(fleet, "failing", *failures(30))
    assert fleet.waiting() == ["failing", "accepted", "quiet"]

    fleet.judge(60, only=["failing"])
    merge(fleet, "failing", failure("A", 35))
    assert fleet.waiting() == ["accepted", "quiet", "failing"]


def test_among_new_batches_those_with_enough_failures_go_first_and_then_the_small():
    fleet = Fleet(configure())
    merge(fleet, "large", *daily("A", range(0, 1400, 20)))
    merge(fleet, "failed twice", reading("A", 0, 0), *failures(1, 2))
    merge(fleet, "read", reading("A", 0, 0))
    merge(fleet, "failing", reading("A", 0, 0), *failures(1))
    assert fleet.waiting() == ["failing", "read", "failed twice", "large"]


@pytest.mark.parametrize(("hour", "order"), [(50, ["waiting", "quiet"]), (370, ["quiet", "waiting"])])
def test_an_unconfirmed_acceptance_goes_first_only_for_a_failure_that_comes_before_it(hour, order):
    fleet = Fleet(configure())
    merge(fleet, "quiet", reading("A", 0, 0))
    merge(fleet, "waiting", *daily("A", range(0, 320, 20)))
    for now, batch in enumerate(fleet.batches()):
        fleet.judge(now, only=[batch])
    test = fleet.snapshots["waiting"].test
    assert (test.verdict, test.confirmed) == ("accept", False)
    merge(fleet, "quiet", reading("A", 24, 8))
    merge(fleet, "waiting", failure("A", hour))
    assert fleet.waiting() == order


@pytest.mark.parametrize(("hours", "urgent"), [([30], False), ([30, 31, 32], True), ([131, 132], False)])
def test_failures_are_urgent_only_where_the_hours_before_them_leave_room_for_a_rejection(hours, urgent):
    fleet = Fleet(configure())
    merge(fleet, "b", *daily("A", range(0, 140, 20)), failure("A", 130, 100))
    fleet.judge(0)
    test = fleet.snapshots["b"].test
    assert test.verdict == "continue" and 15 < test.design.reject_hours[3] < 100
    coming = block_of([failure("A", hour) for hour in hours])
    assert fleet.may_alert("b", coming.records) == urgent
    assert fleet.may_alert("another worker's", coming.records) and not fleet.may_alert("another worker's", [])
    fleet.merge(coming)
    assert fleet.waiting(urgent_only=True) == ["b"] * urgent
    fleet.judge(0)
    assert (fleet.snapshots["b"].test.verdict == "reject") == urgent


def test_a_round_visits_only_the_batches_that_have_changed(monkeypatch):
    def noting(real):
        return lambda batch, *rest: visited.add(batch.ledger.batch) or real(batch, *rest)

    service, visited = Service(), set()
    service.send([{**reading("A", 0, 0), "batch": f"lot-{number}"} for number in range(50)])
    for name in ("judge", "take_writes"):
        monkeypatch.setattr(Batch, name, noting(getattr(Batch, name)))
    service.send([{**each, "batch": "lot-7"} for each in [*failures(1), reading("A", 5, 5)]])
    assert not service.fleet.waiting() and visited == {"lot-7"}
    assert {alert.subject for alert in service.alerts} == {"lot-7"}


def busy_service(**top):
    """Its batch has been judged, and has had a reading since."""
    return Service(configure(top)).send(daily("A", [0, 10])).send([reading("A", 66, 20)], busy=True)


def test_readings_that_wait_for_their_turn_are_stored_and_exported():
    service = busy_service().send([reading("A", 90, 30)], busy=True)
    assert service.fleet._batches["b"].unmerged_rows == 2
    assert service.restarted().report().operating_hours == 30
    assert sum(map(len, service.fleet.blocks("b"))) == 4


def test_failures_do_not_wait_for_their_turn():
    service = busy_service().send([reading("A", 90, 30), *failures(70)], busy=True)
    assert service.fleet.waiting(urgent_only=True) == ["b"]
    assert not busy_service().fleet.waiting(urgent_only=True)


@pytest.mark.parametrize(("rule", "days", "count"), [("drift", 400, 14), ("norm_curve", 60, 45)])
def test_a_norm_or_drift_alert_does_not_wait_behind_a_rejection(rule, days, count):
    """The batch's test has accepted it for good, so no rejection can bring it forward."""

    def named(batch, events):
        return [{**each, "batch": batch} for each in events]

    history = daily("A", range(0, 20 * days, 20))
    service = Service(drift_false_alarm_interval=1e6 if rule == "norm_curve" else 200)
    for batch, events in (("quiet", history), ("worn", history), ("rejected", daily("A", [0, 20]))):
        service.now += 1
        service.send(named(batch, events))
    assert service.fleet.snapshots["worn"].test.confirmed
    later = [reading("A", 24 * day + 18, 20 * day) for day in range(days, days + 4)]
    service.send(named("rejected", failures(30)) + named("quiet", later), busy=True)
    service.send(named("worn", later + failures(24 * days, count)), busy=True)
    assert service.fleet.waiting() == ["worn", "rejected", "quiet"]
    service.fleet.judge(service.now, only=["worn"])
    assert rule in [alert.data.rule for alert in service.fleet.undelivered()]


def test_the_readings_that_wait_to_be_merged_are_bounded_for_the_whole_fleet(monkeypatch):
    monkeypatch.setattr("stream.verdicts.fleet._MOST_UNMERGED_ROWS", 25)
    fleet = Fleet(configure())
    for batch in "abcd":
        merge(fleet, batch, *daily("A", range(10)))
    assert [each.unmerged_rows for each in fleet._batches.values()] == [0, 0, 10, 10]
    fleet.judge(0)
    assert [each.operating_hours for each in fleet.snapshots.values()] == [9] * 4


def test_a_busy_service_keeps_its_limit_of_machines():
    service = busy_service(limits={"machines_per_batch": 2})
    for name in "BCD":
        service.send([reading(name, 90, 30)], busy=True)
    assert [refusal.event.machine for refusal in service.refusals] == ["C", "D"]


def test_repeats_alone_are_not_stored_and_repeats_that_waited_do_not_pile_up():
    history = daily("A", range(0, 4000, 10))
    service = Service().send(history)
    stored = dict(service.stored)
    snapshot = service.fleet.snapshots["b"]
    assert service.send(history).stored == stored and service.fleet.snapshots["b"] is snapshot

    service.send([reading("A", 24 * 401, 4000)], busy=True)
    for _ in range(210):
        service.send(history, busy=True)
        assert stored_rows(service) < 30 * len(history)
    assert stored_rows(service.send([reading("A", 24 * 402, 4010)])) == len(history) + 2


def stored_rows(service):
    return sum(len(Block.decode(each)) for each in service.stored.values() if each.startswith(b"FVB"))
