"""The commit protocol at each point where it can fail. A real broker cannot be made to fail on cue."""

import asyncio
import json
import time
from collections import Counter

import pytest
from aiokafka import ConsumerRecord
from kafka.errors import UnknownBrokerIdError

from stream.config.file import make_config
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.kafka.client.connection import persistently
from stream.kafka.client.faust_app import Assignment, Fetch
from stream.kafka.processing.assignment import ActiveAssignment, Membership
from stream.kafka.processing.checkpoint import Checkpointer
from stream.kafka.processing.input_filter import InputFilter
from stream.kafka.processing.live_plans import LivePlans
from stream.kafka.processing.offset_tracker import OffsetTracker
from stream.kafka.processing.pipeline import Pipeline
from stream.kafka.processing.poison_records import PoisonRecords
from stream.kafka.processing.repartition import Repartitioner
from stream.kafka.processing.verdict_cache import VerdictCache
from stream.kafka.processing.verdict_topics import VerdictTopics
from stream.kafka.state.changelog import Changelog
from stream.kafka.state.control_records import AddedPlan, Position
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.topics import Partition, Topics
from stream.kafka.worker import Worker
from stream.metrics.counters import Counters
from stream.service.judging import Heartbeat
from stream.verdicts.fleet import Fleet
from tests.support.core import configure, daily

SETTINGS = ServiceSettings(topic_prefix="t", partitions=1)
TOPICS = Topics(SETTINGS)
EVENTS, BLOCKS = Partition(TOPICS.events, 0), Partition(TOPICS.blocks, 0)
PLAN = {"observed_from": "new", "mtbf_norm": 70}
CONFIG = make_config({"batches": {"trial": PLAN}, "alert_settle_seconds": 0})
STEPS = ["blocks", "dead-letter", "state", "commit", "alerts", "commit", "verdicts", "control"]


class Bench:
    """Stands in for all that talks to the broker, and notes each step that would reach it."""

    is_fresh = True

    def __init__(self, refused=None, is_member=True, config=CONFIG):
        self.steps, self.positions, self.news = [], {}, []
        self.assignment = Assignment(1, frozenset({EVENTS, BLOCKS}))
        self.fleet, self.counters, self.poison = Fleet(config), Counters(), PoisonRecords()
        self.config, self.membership, self.shard_count = config, Membership(self.rejoin), 1
        self.control, self.output = ControlTopic({}, TOPICS, self), VerdictTopics(TOPICS, self, lambda _: ())
        fleet, counters, membership = self.fleet, self.counters, self.membership
        plans = LivePlans(config, self.control, fleet, membership)
        pipeline = Pipeline(TOPICS, self, self.control, self, membership, plans, fleet, counters)
        changelog = Changelog({}, TOPICS, self)
        checkpointer = Checkpointer(
            membership, fleet, changelog, self.commit_positions, self.output, counters
        )
        self.worker = Worker(
            membership, self, pipeline, checkpointer, self, self.control, fleet, Heartbeat(), counters
        )
        self._refused, self._is_member = refused, is_member
        self._ends, self._deliveries = Counter(), []
        self.blocks_return = asyncio.Event()
        self.blocks_return.set()

    async def take(self, events):
        await self.worker.on_assigned(self.assignment)
        while self.assignment.next_offsets is None:
            await asyncio.sleep(0)
        await self.worker.route(
            self._fetch(EVENTS, [b"garbage", *(json.dumps(each).encode() for each in events)])
        )

    async def run(self, assignment):
        ids = {each.topic: "id" for each in assignment.partitions}
        progress = OffsetTracker(
            TOPICS, dict.fromkeys(assignment.partitions, Position(topic_id="id", offset=0))
        )
        input_filter = InputFilter(
            lambda: Repartitioner(self.config, TOPICS, self.counters), {}, ids, self.poison
        )
        return ActiveAssignment(assignment, frozenset({0}), progress, input_filter, ids, {}, {})

    async def check(self):
        for note in self.news:
            self.control.add(note)
        return True

    async def write(self, topic, records):
        if not records:
            return {}
        step = "delete" if topic == TOPICS.state and records[0].value is None else topic.removeprefix("t.")
        if step == self._refused:
            self._refused = None
            raise FleetverdictError("refused")
        self.steps.append(step)
        if topic == TOPICS.blocks:
            fetch = self._fetch(BLOCKS, [record.value for record in records], self._ends[topic])
            self._deliveries.append(asyncio.create_task(self._deliver(fetch)))
        self._ends[topic] += len(records)
        return {0: self._ends[topic]}

    async def commit_positions(self, assignment, positions):
        if self._is_member:
            self.steps.append("commit")
            self.positions = dict(positions)
            assert positions[BLOCKS].state_end == self._ends[TOPICS.state]
        return self._is_member

    async def rejoin(self, assignment):
        self.steps.append("rejoin")
        assignment.ended = True

    def keep_only(self, assignment):
        pass

    def note_check(self):
        pass

    async def _deliver(self, fetch):
        await self.blocks_return.wait()
        await self.worker.merge(fetch)

    def _fetch(self, partition, values, first=0):
        end = first + len(values)
        records = [
            ConsumerRecord(*partition, at, 0, 0, None, value, None, -1, len(value), ())
            for at, value in enumerate(values, first)
        ]
        return Fetch(self.assignment, partition, records, end, end, end, 1)


def test_each_step_follows_the_one_before(two_machines):
    async def scenario():
        await (bench := Bench()).take(two_machines)
        await bench.worker.drain()
        # The alert's delivery is stored, and only then is the entry from before it deleted.
        assert bench.steps[:10] == [*STEPS, "state", "delete"]
        assert {each: at.offset for each, at in bench.positions.items()} == {EVENTS: 35, BLOCKS: 1}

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


def test_batches_that_a_checkpoint_has_no_time_for_are_judged_by_the_next(two_machines, monkeypatch):
    def slow(fleet, now, **options):
        time.sleep(0.06)
        judged.append(bench.steps.count("commit"))
        return real(fleet, now, **options)

    bench, judged, real = Bench(config=configure()), [], Fleet.judge
    monkeypatch.setattr(Fleet, "judge", slow)

    async def scenario():
        await bench.take([{**event, "batch": batch} for batch in "abc" for event in two_machines])
        checkpoints = asyncio.create_task(bench.worker.keep_checkpointing())
        while bench.counters.alerts < 3 and not checkpoints.done():
            await asyncio.sleep(0.01)
        assert checkpoints.cancel()

    asyncio.run(asyncio.wait_for(scenario(), 60))
    assert judged[0] == 0 < judged[1]
    assert bench.fleet.snapshots.keys() == set("abc")


def test_a_busy_worker_sends_a_rejection_before_it_judges_the_others(two_machines, monkeypatch):
    def noted(fleet, now, *, only, **options):
        time.sleep(0.06)
        bench.steps.extend(f"judge {name}" for name in only)
        return real(fleet, now, only=only, **options)

    bench, real = Bench(config=configure()), Fleet.judge
    monkeypatch.setattr(Fleet, "judge", noted)
    good = [{**event, "batch": "good"} for event in daily("A", range(0, 900, 20))]

    async def scenario():
        await bench.take(good + two_machines)
        checkpoints = asyncio.create_task(bench.worker.keep_checkpointing())
        while "good" not in bench.output.cache.batches() and not checkpoints.done():
            await asyncio.sleep(0.01)
        assert checkpoints.cancel()

    asyncio.run(asyncio.wait_for(scenario(), 60))
    turn = bench.steps.index("judge good")
    assert bench.steps[:turn] == [*STEPS[:2], "judge trial", *STEPS[2:]]
    assert bench.steps[turn + 1] == "state"
    assert bench.fleet.snapshots["good"].test.verdict == "accept"


def test_no_offset_is_committed_past_the_events_that_an_urgent_batch_has_overtaken(two_machines, monkeypatch):
    turns = iter([False, True])
    monkeypatch.setattr(
        "stream.kafka.processing.scheduler.Scheduler.claim_full_forward", lambda *_: next(turns)
    )
    good = [{**event, "batch": "good"} for event in daily("A", range(0, 900, 20))]

    async def scenario():
        await (bench := Bench(config=configure())).take(good + two_machines)
        await bench.worker._checkpoint()
        assert (bench.counters.alerts, bench.fleet.batches(), bench.positions[EVENTS].offset) == (
            1,
            ["trial"],
            0,
        )
        await bench.worker._checkpoint()
        assert (bench.fleet.batches(), bench.positions[EVENTS].offset) == (["trial", "good"], 80)

    asyncio.run(scenario())


def test_own_blocks_are_judged_before_they_come_back_and_are_not_merged_twice(two_machines, monkeypatch):
    def merge(fleet, block, *rest, **options):
        merged.append(block.batch)
        return real(fleet, block, *rest, **options)

    bench, merged, real = Bench(), [], Fleet.merge
    monkeypatch.setattr(Fleet, "merge", merge)

    async def until(condition, checkpoints):
        while not condition() and not checkpoints.done():
            await asyncio.sleep(0.01)

    async def scenario():
        bench.blocks_return.clear()
        await bench.take(two_machines)
        checkpoints = asyncio.create_task(bench.worker.keep_checkpointing())
        await until(lambda: bench.counters.alerts, checkpoints)
        assert bench.positions[BLOCKS].offset == 0
        bench.blocks_return.set()
        await until(lambda: bench.positions[BLOCKS].offset, checkpoints)
        assert checkpoints.cancel()

    asyncio.run(asyncio.wait_for(scenario(), 60))
    assert merged == ["trial"] and not bench.membership.active.merged_early


def test_a_worker_without_its_lease_stores_but_publishes_nothing(two_machines):
    async def scenario():
        await (bench := Bench(is_member=False)).take(two_machines)
        await bench.worker.drain()
        assert bench.steps == ["blocks", "dead-letter", "state"]
        assert len(bench.fleet.undelivered()) == 1

    asyncio.run(scenario())


def test_a_worker_that_has_not_seen_its_topics_lately_writes_nothing(two_machines):
    async def scenario():
        await (bench := Bench()).take(two_machines)
        bench.is_fresh = False
        await bench.worker.on_revoked()
        assert bench.steps == []

    asyncio.run(scenario())


def test_events_whose_plan_another_worker_has_just_added_are_read_again(two_machines):
    async def scenario():
        await (bench := Bench()).take([{**event, "batch": "new"} for event in two_machines])
        bench.news.append(AddedPlan(batch="new", keys=PLAN))
        await bench.worker.on_revoked()
        assert bench.steps == ["rejoin"]

    asyncio.run(scenario())


def test_a_record_at_which_the_intake_fails_is_named_and_then_passed_over(two_machines, monkeypatch, caplog):
    def add(repartitioner, topic, records):
        if any(record.value == b"garbage" for record in records):
            raise RecursionError
        real(repartitioner, topic, records)

    real = Repartitioner.add
    monkeypatch.setattr(Repartitioner, "add", add)

    async def scenario():
        await (bench := Bench()).take(two_machines)
        assert bench.steps == ["rejoin"]
        assert "The record at offset 0 of partition 0 of t.events cannot be routed" in caplog.text
        bench.assignment = Assignment(2, bench.assignment.partitions)
        await bench.take(two_machines)
        await bench.worker.drain()
        assert bench.steps[1:9] == STEPS
        assert bench.fleet.summaries()["trial"].failures == 17

    asyncio.run(scenario())


def test_a_new_owner_s_first_verdict_gives_the_address_for_all_its_batches():
    board, old, new = (VerdictCache(TOPICS) for _ in range(3))
    old.urls, new.urls = ("http://127.0.0.1:1",), ("http://127.0.0.1:2", "https://fleet.example")
    for owner, batch in [(old, "a"), (old, "b"), (new, "a")]:
        (posted,) = owner.post({batch: None})
        board.see(ConsumerRecord(TOPICS.verdicts, 0, 0, 0, 0, posted.key, b"{}", None, 1, 2, posted.headers))
    assert [board.owner_of(batch) for batch in "abc"] == [(new.worker_id, new.urls)] * 2 + [None]


def test_a_broker_that_has_left_the_cluster_is_waited_out():
    errors = [UnknownBrokerIdError(2)]

    async def attempt():
        if errors:
            raise errors.pop()
        return "answered"

    assert asyncio.run(persistently("look", attempt)) == "answered"
