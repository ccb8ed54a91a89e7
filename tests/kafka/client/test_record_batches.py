"""From the bytes of a fetch to blocks, the cost in Python does not grow with the number of readings."""

import gc
import json
import sys
import weakref
from datetime import UTC, datetime

import pytest
from aiokafka.consumer.fetcher import READ_COMMITTED
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stream.config.file import make_config
from stream.config.service import ServiceSettings
from stream.kafka.client.fetched_records import split_unreadable
from stream.kafka.client.record_batches import RecordBatches, Unpacker
from stream.kafka.processing.input_filter import InputFilter
from stream.kafka.processing.poison_records import PoisonRecords
from stream.kafka.processing.repartition import Repartitioner
from stream.kafka.topics import Partition, Topics
from stream.metrics.counters import Counters

TOPICS = Topics(ServiceSettings())
CONFIG = make_config({"defaults": {"observed_from": "new", "mtbf_norm": 70}})


def fetched(count, write_time):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**24)
    for number in range(count):
        reading = {"type": "reading", "batch": "b", "machine": f"M{number % 10}", "hours": number / 10}
        value = json.dumps({**reading, "time": write_time(1_767_571_200 + 3600 * number)}).encode()
        builder.append(number, 0, b"key", value, [])
    return bytes(builder.build())


def lines_run(count, write_time):
    raw, counters, lines = fetched(count, write_time), Counters(), 0
    input_filter = InputFilter(
        lambda: Repartitioner(CONFIG, TOPICS, counters), {}, {TOPICS.events: "id"}, PoisonRecords()
    )

    def trace(*_):
        nonlocal lines
        lines += 1
        return trace

    def route():
        place = Partition(TOPICS.events, 0)
        unpacker = Unpacker(place, RecordBatches(raw), [], 0, None, None, True, READ_COMMITTED)
        input_filter.add(place, split_unreadable(unpacker.take(count))[0])
        return input_filter.take()

    route()  # A machine's name is checked when it is first seen.
    before = sys.gettrace()
    sys.settrace(trace)
    try:
        blocks, letters = route()
    finally:
        sys.settrace(before)
    assert (counters.events, len(blocks), letters) == (2 * count, 1, [])
    return lines


@pytest.mark.parametrize(
    "write_time", [int, lambda seconds: datetime.fromtimestamp(seconds, UTC).isoformat()]
)
def test_no_line_of_python_runs_for_each_reading(write_time):
    assert lines_run(5_000, write_time) - lines_run(500, write_time) < 100


def test_a_fetch_is_freed_without_the_cycle_collector():
    """A worker that catches up would otherwise hold hundreds of megabytes that it has already read."""
    batches = RecordBatches(fetched(10, int))
    unpacker = Unpacker(Partition(TOPICS.events, 0), batches, [], 0, None, None, True, READ_COMMITTED)
    assert len(unpacker.take(10)) == 10
    held = weakref.ref(batches)
    gc.disable()
    try:
        del batches, unpacker
        assert held() is None
    finally:
        gc.enable()
