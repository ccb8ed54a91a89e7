"""Imports in the core: any order of their events, restarts, and senders who cannot see what is on record."""

import random

import pytest

from stream.events import dump_event
from stream.ledger.import_status import SENT
from tests.support.core import Service, at, configure, daily, failure, report_of

METERS = daily("A", range(0, 100, 10))
FIRST = [*METERS, *(failure("A", 24 * day, system="pump") for day in (2, 4, 6))]
SECOND = [*FIRST[:-1], failure("A", 24 * 8, system="hose")]


def sent(number, events, **about):
    """The events of an import in the order of sending, from a sender who has compared it with nothing."""
    name = f"import-{number:016}"
    note = {"type": "import", "batch": "b", "id": name, "time": at(1000 + number), "file": "log.csv", **about}
    every = [note | {"sending": True}, *events, note | {"revision": SENT}]
    return [each | {"import_id": name} for each in every]


def exported(service):
    return [event for block in service.fleet.stored_blocks("b") for event in block.events()]


def test_nothing_of_an_import_counts_until_it_is_whole():
    service = Service().send(sent(1, FIRST)[:-1])
    assert not service.fleet.snapshots
    service = service.restarted().send(sent(1, FIRST)[-1:])
    for event in sent(2, SECOND, answer="replace"):
        assert service.report() == report_of(FIRST)
        service = service.send([event]).restarted()
    assert service.report() == report_of(SECOND)


def test_the_service_holds_a_file_that_may_be_a_newer_version_until_it_is_told():
    service = Service().send(sent(1, FIRST)).send(sent(2, SECOND))
    report = service.report()
    assert report.failures == 3 and "records_refused" in [each.code for each in report.warnings]
    assert service.restarted().report() == report
    assert service.send(sent(3, SECOND, answer="add")).report() == report_of([*FIRST, *SECOND])


def test_the_service_asks_nothing_of_a_file_that_has_grown():
    grown = [*FIRST, failure("A", 24 * 9)]
    assert Service().send(sent(1, FIRST)).send(sent(2, grown)).report() == report_of(grown)


@pytest.mark.parametrize("seed", range(5))
def test_the_report_is_a_function_of_the_exported_events(seed):
    rng, direct = random.Random(seed), daily("B", range(0, 50, 5))
    service = Service().send(sent(1, FIRST)).send(direct).send(sent(2, SECOND, answer="replace"))
    events = [dict(each) for each in exported(service)] * 2
    rng.shuffle(events)
    other = Service()
    while events:
        size = rng.randint(1, 9)
        other, events = other.send(events[:size], busy=rng.random() < 0.3), events[size:]
        other = other.restarted() if rng.random() < 0.3 else other
    assert other.send().report() == service.report() == report_of([*SECOND, *direct])
    assert {*map(dump_event, exported(other))} == {*map(dump_event, exported(service))}


def test_a_lost_store_gets_the_imports_again_and_a_deleted_batch_leaves_none():
    service = Service().send(sent(1, FIRST))
    service.stored.clear()
    service.fleet.store_again("b")
    assert service.send().restarted().report() == report_of(FIRST)
    service.fleet.forget("b")
    assert service.send().stored == {}


def test_an_import_is_held_to_the_limit_on_machines_before_it_counts():
    service = Service(configure({"limits": {"machines_per_batch": 1}}))
    for event in sent(1, [*METERS, *daily("B", [1, 2])]):
        service.send([event])
    assert len(service.refusals) == 2 and service.report().machines == 1


def test_a_field_of_that_name_from_another_system_is_ignored():
    assert report_of([each | {"import_id": 7} for each in FIRST]) == report_of(FIRST)
