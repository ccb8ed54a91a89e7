"""Blocks, the journal and the limits."""

import json
import random
import tracemalloc

import pytest

from stream.ledger.block import MAX_ENCODED_BYTES, Block, StoredFormatError
from tests.support.core import Service, block_of, configure, daily, failure, reading, warnings_of


def test_a_large_block_is_stored_in_bounded_pieces():
    chance = random.Random(1)
    events = [reading(chance.randbytes(90).hex(), 1, 1) for _ in range(6000)]
    events += [failure("Б", hour, cause=chance.randbytes(400).hex(), revision=1) for hour in range(2000)]
    block = block_of(events)
    pieces = block.encode()
    again = Block.joined([Block.decode(piece) for piece in pieces])
    assert len(pieces) > 2 and max(map(len, pieces)) <= MAX_ENCODED_BYTES
    assert list(again.events()) == list(block.events())


def test_newer_and_damaged_entries_are_refused():
    (piece,) = block_of(daily("A", [1, 2])).encode()
    with pytest.raises(StoredFormatError, match="format version 6, and this release reads up to 5"):
        Block.decode(piece[:3] + b"\x06" + piece[4:])
    with pytest.raises(StoredFormatError, match="damaged"):
        Block.decode(piece[:-3])
    with pytest.raises(StoredFormatError, match="format version 9"):
        Service(stored={("b", "key"): b"FVA\x09" + json.dumps({}).encode()})


def test_a_meter_that_reports_every_ten_seconds_costs_what_an_hourly_one_does():
    frequent, hourly = Service(), Service()
    for hour in range(48):
        moments = [hour + step / 360 for step in range(360)]
        frequent.send([reading("A", moment, moment / 2) for moment in moments])
        hourly.send([reading("A", moment, moment / 2) for moment in moments[-1 if hour else 0 :: 359]])
    assert frequent.report() == hourly.report()
    rows = [sum(map(len, each.restarted().fleet.blocks("b"))) for each in (frequent, hourly)]
    assert rows == [49 + 1, 49]  # One more is the spare.
    assert frequent.bytes_written < 1.5 * hourly.bytes_written  # Each write has a spare too.


def test_replaced_readings_do_not_pile_up_in_the_store():
    service = Service()
    for step in range(1500):
        service.send([reading(name, step / 360, step / 720) for name in "ABCDEFGH"])
    assert sum(len(Block.decode(value)) for value in service.stored.values() if value[:3] == b"FVB") < 400
    assert service.restarted().report() == service.report()


def test_bytes_written_per_event_do_not_grow_with_history():
    service, written = Service(), []
    for day in range(1300):
        service.send([reading(f"M{number}", 24 * day, day * 7.3) for number in range(5)])
        written.append(service.bytes_written)
    assert written[1299] - written[1169] < 1.2 * written[129]
    assert len(service.stored) < 100


def test_an_old_reading_costs_at_most_3_bytes():
    def memory(hours):
        blocks = [
            block_of([reading(f"M{number}", hour, hour / 3) for hour in range(hours)]) for number in range(4)
        ]
        service = Service()
        tracemalloc.start()
        for block in blocks:
            service.fleet.merge(block)
        service.fleet.judge(0)
        service.fleet.take_writes()
        service.fleet.merge(block_of([reading("M0", hours, hours / 3)]))
        service.fleet.judge(0)
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    memory(10)
    assert (memory(6120) - memory(1000)) / (4 * 5120) <= 3


def test_a_stale_writer_cannot_take_evidence_away():
    events = [reading(name, step / 60, step / 120) for step in range(900) for name in "ABCD"]
    stale = Service().send(events[:1000])
    owner = Service(stored=stale.stored)
    stale.stored = owner.stored  # from here on, both write to one store
    for start in range(1000, len(events), 8):
        owner.send(events[start : start + 8])
    for start in range(1000, 2400, 8):
        stale.send(events[start : start + 8])
    assert owner.restarted().report() == Service().send(events).report()


def test_events_past_a_limit_are_refused_and_the_rest_count():
    service = Service(configure({"limits": {"batches": 1, "machines_per_batch": 2, "systems_per_batch": 1}}))
    service.send([*daily("A", [0, 8]), *daily("B", [0, 4]), *daily("C", [0, 2])])
    service.send([failure("A", 30, system="engine"), failure("B", 30, system="brakes"), failure("B", 31)])
    service.send([{**reading("A", 0, 0), "batch": "other"}])
    assert [(each.event.machine, each.reason.split("(")[1]) for each in service.refusals] == [
        ("C", "limits.machines_per_batch)"),
        ("C", "limits.machines_per_batch)"),
        ("A", "limits.batches)"),
    ]
    report = service.restarted().report()
    assert (report.operating_hours, report.failures) == (12, 3)
    assert "B (system 'brakes (limits.systems_per_batch)'" in warnings_of(report)["flawed_detail"]
