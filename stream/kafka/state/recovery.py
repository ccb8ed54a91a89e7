"""What a worker does after each rebalance, before it takes a record: audit, restore and repair."""

import asyncio
import logging
import time
from collections.abc import Collection
from functools import partial

from stream.errors import FleetverdictError
from stream.kafka.admin.preflight import check_partitions, compactable
from stream.kafka.client.cluster import CommittedOffset, PartitionLog
from stream.kafka.client.connection import persistently
from stream.kafka.client.faust_app import Assignment
from stream.kafka.client.fetched_records import split_unreadable
from stream.kafka.client.partition_reader import reading
from stream.kafka.processing.assignment import ActiveAssignment, Parts
from stream.kafka.processing.input_filter import InputFilter, PoisonRecordError, loss_of
from stream.kafka.processing.offset_tracker import OffsetTracker
from stream.kafka.state import changelog
from stream.kafka.state.alert_recovery import resume_alerts
from stream.kafka.state.control_records import Loss, OffsetBackup
from stream.kafka.state.gap_events import GapMarker, open_loss
from stream.kafka.state.loss_detection import DetectedLoss, LossDetector, sentence
from stream.kafka.topics import Partition
from stream.ledger.block import Block
from stream.ledger.changelog import Writes
from stream.metrics.counters import Counters
from stream.report.wording import counted
from stream.verdicts.fleet import Fleet

_log = logging.getLogger(__name__)
_SECOND_LOOK_SECONDS = 1
_NOTICE_SECONDS = 3
"""By then every other worker's lookout has read a new note."""


class Recovery:
    """It may be cancelled at any step. A loss stays on record until the repaired state has been stored."""

    def __init__(self, parts: Parts) -> None:
        self.shards: set[int] = set()
        """Those whose batches are wholly in memory."""
        self._parts = parts
        self._generation = 0
        self._lives: dict[str, int] = {}

    def keep_only(self, lease: Assignment) -> None:
        """Drop from memory what is no longer this worker's."""
        # After a missed generation, another worker may have added to what is in memory here.
        is_next = lease.generation - self._generation in (0, 1)
        self._generation = lease.generation
        self._keep(self._shards_of(lease) if is_next else ())

    async def run(self, lease: Assignment) -> ActiveAssignment | None:
        """None if the worker must join its group again."""
        parts, owned = self._parts, self._shards_of(lease)
        await parts.board.caught_up.wait()
        audit = await self._audit(owned)
        if audit is None or not lease.partitions <= audit.logs.keys():
            return None
        await parts.take_up()
        added = parts.plans.added
        positions = {partition: audit.resumed(partition) for partition in lease.partitions}
        topic_ids = {partition.topic: log.topic_id for partition, log in audit.logs.items()}
        parts.fleet.origin = f"{parts.topics.state} {topic_ids[parts.topics.state]}"
        sieve, lives = parts.sieve(topic_ids, parts.counters), parts.notes.lives
        lost = {shard: found for shard in owned if (found := list(audit.shard_findings(shard)))}
        replay = parts.sieve(topic_ids, Counters())
        await self._record_input_losses(audit)

        outdated = {parts.topics.partition_of(batch) for batch, _ in lives.items() - self._lives.items()}
        self._keep(self.shards - outdated)
        self._lives, in_memory = lives, set(self.shards)
        await self._restore(owned - self.shards)
        if lost:
            try:
                await self._repair(audit, lost, in_memory, replay)
            except PoisonRecordError:
                return None
        self.shards |= owned
        return ActiveAssignment(
            lease, owned, OffsetTracker(parts.topics, positions), sieve, topic_ids, lives, added
        )

    async def _audit(self, owned: Collection[int]) -> LossDetector | None:
        audit = await self._look()
        if audit and (
            self._new_input_findings(audit) or any(any(audit.shard_findings(each)) for each in owned)
        ):
            # A broker that has just lost its leadership may have given old offsets.
            await asyncio.sleep(_SECOND_LOOK_SECONDS)
            await self._parts.cluster.ask("reconnect", self._parts.cluster.disconnect)
            audit = await self._look()
        return audit

    async def _look(self) -> LossDetector | None:
        """None if a topic was missing, since the lease may then lack its partitions."""
        parts, topics, cluster = self._parts, self._parts.topics, self._parts.cluster
        names = {*parts.inputs.names, topics.blocks, topics.state, topics.control}

        def survey() -> tuple[dict[Partition, CommittedOffset], dict[Partition, PartitionLog]] | None:
            commits, described = cluster.commits(), cluster.describe(names)
            if described.keys() != names:
                return None
            check_partitions(described, topics)
            return commits, cluster.logs(described)

        if not (found := await cluster.ask("look at the topics", survey)):
            # The lookout names the topic, and creates it if it may.
            while not await cluster.ask("look at the topics", survey):
                await asyncio.sleep(0.5)
            return None
        commits, logs = found
        await parts.notes.catch_up(logs[Partition(topics.control, 0)])
        audit = LossDetector(topics, parts.inputs.names, commits, logs, parts.notes, parts.board.batches())
        sights = audit.first_sights()
        if any(each.topic == topics.state for each in sights) and any(
            each.metadata for each in commits.values()
        ):
            _log.warning(
                "The topic %s has lost its records. Batches keep the gaps that they hold, but a new batch "
                "gets none of them, a forgotten batch can come back if the input is read again, and plans "
                "that were added on the pages must be added again.",
                topics.control,
            )
        for sight in sights:
            parts.notes.add(sight)
        consumed = [each for each in logs if each.topic not in (topics.state, topics.control)]
        unmarked = [each for each in consumed if each not in parts.notes.bookmarks]
        bookmarks = [OffsetBackup(partition=each, position=audit.position(each)) for each in unmarked]
        # What a first look concludes cannot be concluded again once anything is written.
        await asyncio.shield(parts.notes.write([*bookmarks, *sights]))
        parts.pace.note_progress()
        return audit

    def _new_input_findings(self, audit: LossDetector) -> list[DetectedLoss]:
        return [each for each in audit.input_findings() if not self._parts.notes.loss_for(each.cause)]

    async def _record_input_losses(self, audit: LossDetector) -> None:
        """Those of every partition, since any of them may have held events of this worker's batches."""
        notes = self._parts.notes
        if findings := self._new_input_findings(audit):
            await open_loss(notes, Loss.of([each.cause for each in findings], sentence(findings)))
            self._parts.counters.lost_records += sum(each.unread for each in findings)
            await asyncio.sleep(_NOTICE_SECONDS)
        for topic in self._parts.inputs.names:
            sight, topic_id = notes.first_sights[topic], audit.logs[Partition(topic, 0)].topic_id
            if sight.topic_id != topic_id:
                await notes.write(
                    [sight.model_copy(update={"topic_id": topic_id, "starts": (), "whole": False})]
                )

    async def _restore(self, shards: Collection[int]) -> None:
        parts, topics = self._parts, self._parts.topics
        entries = await changelog.read_entries(parts.options, topics, shards, parts.pace.note_progress)
        entries.reverse()
        gone, keys = Fleet(parts.config), []
        gone.origin = parts.fleet.origin
        while entries:
            entry = entries.pop()
            is_gone = entry.life < self._lives.get(entry.batch, 0)
            try:
                (gone if is_gone else parts.fleet).restore(entry.batch, entry.key, entry.value)
                topics.check_place(entry.batch, topics.state, entry.partition)
            except FleetverdictError as error:
                raise entry.refused(topics, error) from None
            if is_gone:
                keys.append(Writes(entry.batch, delete=[entry.key]))
            await self._step()
        # The alerts of a forgotten batch are resolved before its entries go, so a crash only repeats them.
        for batch in gone.batches():
            gone.forget(batch)
            _log.info("Forgot the batch %r.", batch)
        await parts.writer.write(
            topics.alerts, [parts.board.alert_record(each) for each in gone.undelivered()]
        )
        await parts.writer.write(topics.state, changelog.deletes(keys, topics))

    async def _repair(
        self,
        audit: LossDetector,
        lost: dict[int, list[DetectedLoss]],
        in_memory: set[int],
        replay: InputFilter,
    ) -> None:
        """Bring back into memory what these shards have lost. The first checkpoint then stores it."""
        parts, topics = self._parts, self._parts.topics
        _log.error(
            "Stored evidence is lost: %s.", sentence([each for found in lost.values() for each in found])
        )
        # Memory holds all that the state did, but not blocks that were never read.
        wanting = {
            shard: found
            for shard, found in lost.items()
            if shard not in in_memory or any(each.partition.topic == topics.blocks for each in found)
        }
        if wanting:
            findings = [each for found in wanting.values() for each in found]
            await self._insist_on_whole_input(audit, findings)
            _log.warning("Rebuilding %d of %d partitions from the input.", len(wanting), topics.partitions)
            await persistently("read the input again", partial(self._replay, audit, wanting.keys(), replay))
            if later := await self._look():
                await self._insist_on_whole_input(later, findings)
            # A batch of which nothing is left must not vanish without a word.
            published = [each for each in audit.published if topics.partition_of(each) in wanting]
            GapMarker(parts.fleet, parts.notes).mark(published, self._lives)
            bare = {each.partition.partition for each in findings if each.partition.topic == topics.state}
            resume_alerts(
                parts.fleet,
                parts.config,
                [each for each in parts.fleet.batches() if topics.partition_of(each) in bare - in_memory],
                parts.board.alerts((), self._lives),
            )
        for batch in parts.fleet.batches():
            if topics.partition_of(batch) in lost.keys() & in_memory:
                parts.fleet.store_again(batch)
        parts.counters.repairs += len(lost)
        _log.warning(
            "Repaired %d partitions from memory and %d from the input.",
            len(lost) - len(wanting),
            len(wanting),
        )

    async def _insist_on_whole_input(self, audit: LossDetector, findings: Collection[DetectedLoss]) -> None:
        """Refuse to go on without it, unless an operator has allowed that."""
        parts, topics = self._parts, self._parts.topics

        def is_allowed(finding: DetectedLoss) -> bool:
            loss = parts.notes.loss_for(finding.cause)
            return loss is not None and loss.status != "waiting"

        if all(map(is_allowed, findings)):
            return
        reason = audit.why_not_whole()
        if not reason:
            doubtful = await parts.cluster.ask(
                "read settings", partial(compactable, parts.cluster, audit.inputs)
            )
            if not doubtful:
                return
            reason = f"{doubtful[0]} may have been compacted"
        # With the other workers' shards, so that one answer lets them all go on.
        others = [each for shard in range(topics.partitions) for each in audit.shard_findings(shard)]
        every = sorted({each for each in (*findings, *others) if not is_allowed(each)})
        if not all(parts.notes.loss_for(each.cause) for each in every):
            shards = tuple(sorted({each.partition.partition for each in every}))
            reach = {"shards": shards, "shard_count": topics.partitions}
            causes = [each.cause for each in every]
            await parts.notes.write([Loss.of(causes, sentence(every), status="waiting", **reach)])
        raise FleetverdictError(
            f"stored evidence is lost: {sentence(every)}. It cannot be rebuilt from the input, because "
            f"{reason}. To go on from what is left, run `fleetverdict gaps rebuild` and start the workers "
            "again; the reports will warn evidence_lost. Then publish your newest export and any later "
            "events, and run `fleetverdict gaps close`."
        )

    async def _replay(self, audit: LossDetector, shards: Collection[int], sieve: InputFilter) -> None:
        """Route all the input again, and merge what belongs to these shards. Its dead letters were sent."""
        parts, refused = self._parts, 0
        inputs = [partition for partition in audit.logs if partition.topic in audit.inputs]
        try:
            async with reading(parts.options, partitions=inputs) as reader:
                async for polled in reader.to_the_end():
                    partition = Partition(polled[0].topic, polled[0].partition)
                    records, unreadable = split_unreadable(polled)
                    if unreadable:
                        await open_loss(parts.notes, loss_of(unreadable, audit.logs[partition].topic_id))
                    sieve.add(partition, records)
                    while sieve.held:
                        await asyncio.sleep(0.02)
                        sieve.resume()
                        parts.pace.note_progress()
                    blocks, letters = sieve.take()
                    refused += len(letters)
                    await parts.notes.keep_unplaced(sieve.take_unplaced())
                    for each in blocks:
                        if each.partition in shards:
                            block = Block.decode(each.value or b"")
                            parts.fleet.merge(block, time.time(), self._lives.get(block.batch, 0))
                        await self._step()
        finally:
            sieve.restart()
        if refused:
            _log.warning(
                "The rebuild left out %s that today's configuration refuses. If a batch has lost its plan "
                "since they came, publish its events again when it gets one.",
                counted(refused, "record"),
            )

    def _shards_of(self, lease: Assignment) -> frozenset[int]:
        return frozenset(
            each.partition for each in lease.partitions if each.topic == self._parts.topics.blocks
        )

    def _keep(self, shards: Collection[int]) -> None:
        self.shards &= set(shards)
        for batch in self._parts.fleet.batches():
            if self._parts.topics.partition_of(batch) not in self.shards:
                self._parts.fleet.drop(batch)

    async def _step(self) -> None:
        self._parts.pace.note_progress()
        await self._parts.pace.take_turns()
