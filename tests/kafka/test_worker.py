"""The commit protocol at each point where it can fail. A real broker cannot be made to fail on cue."""

import asyncio
import json
from types import SimpleNamespace

import pytest
from faust.types import TP

from stream.config.file import make_config
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.kafka import state
from stream.kafka.faust_app import Fetch, Lease
from stream.kafka.topics import Topics
from stream.kafka.worker import Worker

TOPICS = Topics(ServiceSettings(topic_prefix="t", partitions=1))
EVENTS, BLOCKS = TP(TOPICS.events, 0), TP(TOPICS.blocks, 0)
CONFIG = make_config({"defaults": {"observed_from": "new", "mtbf_norm": 70}, "alert_settle_seconds": 0})
STEPS = ["blocks", "dead-letter", "state", "commit", "alerts", "commit", "verdicts"]


class Bench:
    """Stands in for the writer and the application, and notes each step that reaches the broker."""

    def __init__(self, refused=None, is_member=True):
        self.steps, self.offsets = [], {}
        self.lease = Lease(1, frozenset({EVENTS, BLOCKS}))
        self.worker = Worker(CONFIG, TOPICS, {}, self, self)
        self._refused, self._is_member = refused, is_member
        self._blocks, self._deliveries = 0, []

    async def take(self, events):
        self.worker.board.caught_up.set()
        await self.worker.on_assigned(self.lease)
        while not self.lease.flowing:
            await asyncio.sleep(0)
        await self.worker.route(
            self._fetch(EVENTS, [b"garbage", *(json.dumps(each).encode() for each in events)])
        )

    async def write(self, topic, records):
        if not records:
            return {}
        step = "delete" if topic == TOPICS.state and records[0].value is None else topic.removeprefix("t.")
        if step == self._refused:
            self._refused = None
            raise FleetverdictError("refused")
        self.steps.append(step)
        if topic == TOPICS.blocks:
            fetch = self._fetch(BLOCKS, [record.value for record in records], self._blocks)
            self._deliveries.append(asyncio.create_task(self.worker.merge(fetch)))
            self._blocks += len(records)
        return {0: self._blocks}

    async def commit_offsets(self, lease, offsets):
        if self._is_member:
            self.steps.append("commit")
            self.offsets = dict(offsets)
        return self._is_member

    def _fetch(self, partition, values, first=0):
        place = {"topic": partition.topic, "partition": 0, "timestamp": 0, "serialized_value_size": 0}
        records = [SimpleNamespace(value=value, offset=at, **place) for at, value in enumerate(values, first)]
        return Fetch(self.lease, partition, records, first + len(values), first + len(values), 1)


@pytest.fixture(autouse=True)
def no_stored_state(monkeypatch):
    async def read_entries(*_):
        return []

    monkeypatch.setattr(state, "read_entries", read_entries)


def test_each_step_follows_the_one_before(two_machines):
    async def scenario():
        await (bench := Bench()).take(two_machines)
        await bench.worker.drain()
        # The alert's delivery is stored, and only then is the entry from before it deleted.
        assert bench.steps[:9] == [*STEPS, "state", "delete"]
        assert bench.offsets == {EVENTS: 35, BLOCKS: 1}

    asyncio.run(scenario())


@pytest.mark.parametrize("refused", ["blocks", "dead-letter", "state", "alerts", "verdicts"])
def test_nothing_follows_a_refused_write_even_if_a_rebalance_comes(two_machines, refused):
    async def scenario():
        await (bench := Bench(refused)).take(two_machines)
        with pytest.raises(FleetverdictError):
            await bench.worker.keep_checkpointing()
        await asyncio.wait([asyncio.create_task(bench.worker.on_revoked())], timeout=0.2)
        assert bench.steps == STEPS[: STEPS.index(refused)]

    asyncio.run(scenario())


def test_a_worker_without_its_lease_stores_but_publishes_nothing(two_machines):
    async def scenario():
        await (bench := Bench(is_member=False)).take(two_machines)
        await bench.worker.drain()
        assert bench.steps == ["blocks", "dead-letter", "state"]
        assert len(bench.worker.fleet.undelivered()) == 1

    asyncio.run(scenario())
