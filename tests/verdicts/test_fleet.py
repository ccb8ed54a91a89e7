"""The order in which a busy service judges its batches."""

import pytest

from stream.ledger.block import Block
from stream.verdicts.batch import Batch
from stream.verdicts.fleet import Fleet
from tests.support.core import Service, block_of, configure, daily, failure, reading


def merge(fleet, batch, *events):
    fleet.merge(block_of([{**event, "batch": batch} for event in events]), 0)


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
    assert fleet.is_urgent("b", coming.records) == urgent
    assert fleet.is_urgent("another worker's", coming.records) and not fleet.is_urgent("another worker's", [])
    fleet.merge(coming, 0)
    assert fleet.waiting(urgent_only=True) == ["b"] * urgent
    fleet.judge(0)
    assert (fleet.snapshots["b"].test.verdict == "reject") == urgent


def test_a_round_visits_only_the_batches_that_have_changed(monkeypatch):
    def noting(real):
        return lambda batch, *rest: visited.add(batch.ledger.batch) or real(batch, *rest)

    service, visited = Service(), set()
    service.send([{**reading("A", 0, 0), "batch": f"lot-{number}"} for number in range(50)])
    for name in ("judge", "take_writes", "may_be_rejected"):
        monkeypatch.setattr(Batch, name, noting(getattr(Batch, name)))
    service.send([{**each, "batch": "lot-7"} for each in [*failures(1), reading("A", 5, 5)]])
    assert not service.fleet.waiting() and visited == {"lot-7"}
    assert {alert.subject for alert in service.alerts} == {"lot-7"}


def busy_service(**top):
    """Its batch has been judged, and has had a reading since."""
    return Service(configure(top)).send(daily("A", [0, 10])).send([reading("A", 66, 20)], busy=True)


def test_readings_that_wait_for_their_turn_are_stored_and_exported():
    service = busy_service().send([reading("A", 90, 30)], busy=True)
    assert service.fleet._batches["b"].size == 3
    assert service.restarted().report().operating_hours == 30
    assert sum(map(len, service.fleet.blocks("b"))) == 4


def test_failures_do_not_wait_for_their_turn():
    service = busy_service().send([reading("A", 90, 30), *failures(70)], busy=True)
    assert service.fleet.waiting(urgent_only=True) == ["b"]
    assert not busy_service().fleet.waiting(urgent_only=True)


def test_a_busy_service_keeps_its_limit_of_machines():
    service = busy_service(limits={"machines_per_batch": 2})
    for name in "BCD":
        service.send([reading(name, 90, 30)], busy=True)
    assert [refusal.event.machine for refusal in service.refusals] == ["C", "D"]


def test_repeats_alone_are_not_stored_and_repeats_that_waited_do_not_pile_up():
    history = daily("A", range(0, 4000, 10))
    service = Service().send(history)
    stored = dict(service.stored)
    assert service.send(history, busy=True).stored == stored and not service.fleet.waiting()

    service.send([reading("A", 24 * 401, 4000)], busy=True)
    for _ in range(200):
        service.send(history, busy=True)
        assert stored_rows(service) < 30 * len(history)
    assert stored_rows(service.send([reading("A", 24 * 402, 4010)])) == len(history) + 2


def stored_rows(service):
    return sum(len(Block.decode(each)) for each in service.stored.values() if each.startswith(b"FVB"))
