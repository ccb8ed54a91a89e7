"""Restores a worker's batches from the changelog after each rebalance, before it takes a record."""

import logging
from collections.abc import Callable, Collection

from stream.errors import FleetverdictError
from stream.kafka.client.faust_app import Assignment
from stream.kafka.processing.assignment import ActiveAssignment
from stream.kafka.processing.input_filter import InputFilter
from stream.kafka.processing.live_plans import LivePlans
from stream.kafka.processing.offset_tracker import OffsetTracker
from stream.kafka.processing.poison_records import PoisonRecordError
from stream.kafka.processing.verdict_topics import VerdictTopics
from stream.kafka.state.changelog import Changelog
from stream.kafka.state.loss_detection import LossDetector
from stream.kafka.state.rebuild import Rebuild
from stream.kafka.topics import Topics
from stream.ledger.changelog import Writes
from stream.service.judging import Heartbeat
from stream.verdicts.fleet import Fleet

_log = logging.getLogger(__name__)

MakeInput = Callable[[dict[str, str], bool], InputFilter]
"""Makes an `InputFilter` from the topics' ids, and whether its records count in the metrics."""


class Recovery:
    """Checks for losses, restores and repairs. It may be cancelled at any step."""

    def __init__(
        self,
        topics: Topics,
        checks: LossDetector,
        changelog: Changelog,
        rebuild: Rebuild,
        output: VerdictTopics,
        plans: LivePlans,
        make_input: MakeInput,
        fleet: Fleet,
        heartbeat: Heartbeat,
    ) -> None:
        self.shard_count = topics.partitions
        self.shards: set[int] = set()
        """The shards whose batches are wholly in memory."""
        self._topics, self._checks, self._changelog, self._rebuild = topics, checks, changelog, rebuild
        self._output, self._plans, self._make_input = output, plans, make_input
        self._fleet, self._heartbeat = fleet, heartbeat
        self._generation = 0
        self._epochs: dict[str, int] = {}

    def keep_only(self, assignment: Assignment) -> None:
        """Drop from memory what is no longer this worker's."""
        # After a missed generation, another worker may have added to what is in memory here.
        is_next = assignment.generation - self._generation in (0, 1)
        self._generation = assignment.generation
        self._keep(self._shards_of(assignment) if is_next else ())

    async def run(self, assignment: Assignment) -> ActiveAssignment | None:
        """Recover an assignment. None if the worker must join its group again."""
        topics, owned = self._topics, self._shards_of(assignment)
        await self._output.cache.caught_up.wait()
        comparison = await self._checks.check_twice(owned)
        if comparison is None or not assignment.partitions <= comparison.logs.keys():
            return None
        await self._plans.refresh()
        added = self._plans.in_force.added
        offsets = OffsetTracker(topics, {each: comparison.resumed(each) for each in assignment.partitions})
        topic_ids = {partition.topic: log.topic_id for partition, log in comparison.logs.items()}
        self._fleet.origin = f"{topics.state} {topic_ids[topics.state]}"
        live, replay = self._make_input(topic_ids, True), self._make_input(topic_ids, False)
        epochs = comparison.control.epochs
        lost = {shard: found for shard in owned if (found := list(comparison.shard_findings(shard)))}
        await self._checks.record_input_losses(comparison)

        outdated = {topics.partition_of(batch) for batch, _ in epochs.items() - self._epochs.items()}
        self._keep(self.shards - outdated)
        self._epochs, in_memory = epochs, set(self.shards)
        await self._restore(owned - self.shards)
        if lost:
            try:
                await self._rebuild.repair(comparison, lost, in_memory, epochs, replay)
            except PoisonRecordError:
                return None
        self.shards |= owned
        return ActiveAssignment(assignment, owned, offsets, live, topic_ids, epochs, added)

    async def _restore(self, shards: Collection[int]) -> None:
        topics = self._topics
        entries = await self._changelog.read(shards, self._heartbeat.beat)
        entries.reverse()
        gone, keys = Fleet(self._plans.config), []
        gone.origin = self._fleet.origin
        while entries:
            entry = entries.pop()
            is_gone = entry.epoch < self._epochs.get(entry.batch, 0)
            try:
                (gone if is_gone else self._fleet).restore(entry.batch, entry.key, entry.value)
                topics.check_place(entry.batch, topics.state, entry.partition)
            except FleetverdictError as error:
                raise entry.refused(topics, error) from None
            if is_gone:
                keys.append(Writes(entry.batch, delete=[entry.key]))
            await self._heartbeat.step()
        # The alerts of a deleted batch are resolved before its entries go, so a crash only repeats them.
        for batch in gone.batches():
            gone.forget(batch)
            _log.info("Forgot the batch %r.", batch)
        await self._output.send_alerts(gone.undelivered())
        await self._changelog.delete(keys)

    def _shards_of(self, assignment: Assignment) -> frozenset[int]:
        return frozenset(
            each.partition for each in assignment.partitions if each.topic == self._topics.blocks
        )

    def _keep(self, shards: Collection[int]) -> None:
        self.shards &= set(shards)
        for batch in self._fleet.batches():
            if self._topics.partition_of(batch) not in self.shards:
                self._fleet.drop(batch)
