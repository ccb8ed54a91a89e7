"""Moves a worker's records: the input to the repartition topic, and that topic's blocks into the ledgers."""

from aiokafka import ConsumerRecord

from stream.errors import FleetverdictError
from stream.kafka.client.faust_app import Fetch
from stream.kafka.client.fetched_records import Unreadable, split_unreadable
from stream.kafka.client.producer import Producer, ProducerRecord
from stream.kafka.processing.assignment import ActiveAssignment, Membership
from stream.kafka.processing.dead_letters import DeadLetterTopic, letter_record
from stream.kafka.processing.live_plans import LivePlans
from stream.kafka.processing.poison_records import PoisonRecordError, loss_of
from stream.kafka.state.changelog import epoch_headers, epoch_of
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.state.gap_events import open_loss
from stream.kafka.state.topic_monitor import TopicMonitor
from stream.kafka.topics import Partition, Topics
from stream.ledger.block import FORMAT_VERSION, Block
from stream.ledger.router import Wanted
from stream.metrics.counters import Counters
from stream.service.judging import Heartbeat
from stream.service.posted_lines import Rejected
from stream.verdicts.fleet import Fleet


class Pipeline:
    """Runs a worker's two stages, route and merge. The caller must hold the worker's state lock."""

    def __init__(
        self,
        topics: Topics,
        producer: Producer,
        control: ControlTopic,
        monitor: TopicMonitor,
        membership: Membership,
        plans: LivePlans,
        fleet: Fleet,
        counters: Counters,
    ) -> None:
        self.dead_letters = DeadLetterTopic(topics.dead_letter, producer)
        self._topics, self._producer, self._control, self._monitor = topics, producer, control, monitor
        self._membership, self._plans, self._fleet, self._counters = membership, plans, fleet, counters
        self._heartbeat = Heartbeat()

    async def route(self, active: ActiveAssignment, fetch: Fetch) -> None:
        """Gather the records of an input topic into blocks."""
        records, unreadable = split_unreadable(fetch.records)
        try:
            active.input.add(fetch.partition, records)
        except PoisonRecordError:
            await self._membership.abandon(active)
            return
        if unreadable:
            await self._pass_over(active, unreadable)
        self._note_handled(active, fetch)
        if active.input.is_full:
            await self.forward(active)

    async def forward(self, active: ActiveAssignment, wanted: Wanted | None = None) -> None:
        """Write the gathered blocks to the repartition topic, and the refused records to the dead letters.

        With ``wanted`` the other batches' events stay, so the input's offsets do not move on.
        """
        paused = active.input.resume()
        active.assignment.inputs_paused = bool(paused)
        active.backlog = active.offsets.is_behind or bool(paused)
        topics, (blocks, letters) = self._topics, active.input.take(wanted)
        routed_by, active.added_plans = active.added_plans, self._plans.in_force.added
        # Events may have been refused for lack of a plan that another worker just added. Read them again.
        if letters and not (await self._monitor.check() and routed_by == self._control.added):
            await self._membership.abandon(active)
            return
        await self._control.keep_unplaced(active.input.take_unplaced())
        routed = [
            (each, topics.partition_of(each.batch), active.epochs.get(each.batch, 0)) for each in blocks
        ]
        records = [
            ProducerRecord(block.batch.encode(), block.encoded, shard, epoch_headers(epoch))
            for block, shard, epoch in routed
        ]
        active.offsets.note_forwarded(await self._producer.write(topics.blocks, records))
        await self.dead_letters.write(letters)
        if wanted is None:
            # No offset is taken past a record that still waits for something, such as its schema.
            active.offsets.note_input_forwarded(
                {partition: each.offset for partition, each in paused.items()}, len(blocks)
            )
        # Merging is idempotent, so this worker's own blocks need not wait for their way back from the broker.
        for block, shard, epoch in routed:
            if shard in active.shards:
                await self._merge(active, block, epoch)
                active.merged_early.add((block.encoded, epoch))

    async def merge(self, active: ActiveAssignment, fetch: Fetch) -> None:
        """Merge the records of the repartition topic into their batches."""
        for record in fetch.records:
            epoch = epoch_of(record)
            if (record.value, epoch) in active.merged_early:
                active.merged_early.remove((record.value, epoch))
            elif block := await self._block_in(active, record):
                if epoch > active.epochs.get(block.batch, 0) and await self._is_newly_deleted(
                    active, block.batch
                ):
                    return
                await self._merge(active, block, epoch)
        self._note_handled(active, fetch)

    async def _merge(self, active: ActiveAssignment, block: Block, epoch: int) -> None:
        current = active.epochs.get(block.batch, 0)
        if epoch >= current and (refusals := self._fleet.merge(block, current)):
            letters, refused = Rejected.by_limits(refusals)
            await self.dead_letters.write(list(map(letter_record, letters)))
            await self._control.keep_unplaced(refused)
            self._counters.dead_letters += len(letters)
        await self._heartbeat.yield_if_due()

    def _note_handled(self, active: ActiveAssignment, fetch: Fetch) -> None:
        active.offsets.note_handled(fetch)
        self._counters.lag = active.offsets.lag

    async def _block_in(self, active: ActiveAssignment, record: ConsumerRecord) -> Block | None:
        """Decode a block. A damaged record gives None, and opens a gap for every batch of its shard."""
        topics, value = self._topics, record.value or b""
        if not isinstance(record, Unreadable):
            try:
                block = Block.decode(value)
            except FleetverdictError as error:
                if value.startswith(b"FVB") and value[3:4] > bytes([FORMAT_VERSION]):
                    place = Partition(record.topic, record.partition)
                    raise FleetverdictError(f"at offset {record.offset} of {place}: {error}") from None
                record = Unreadable.at(
                    record.topic, record.partition, record.offset, record.offset, str(error)
                )
            else:
                topics.check_place(block.batch, record.topic, record.partition)
                return block
        await self._pass_over(active, record, shards=(record.partition,), shard_count=topics.partitions)
        return None

    async def _pass_over(self, active: ActiveAssignment, unreadable: Unreadable, **reach: object) -> None:
        if await open_loss(self._control, loss_of(unreadable, active.topic_ids[unreadable.topic], **reach)):
            self._counters.lost_records += unreadable.last_offset - unreadable.offset + 1

    async def _is_newly_deleted(self, active: ActiveAssignment, batch: str) -> bool:
        """Rejoin if a block's newer epoch is a deletion that this assignment missed, and not a lost one."""
        has_checked = await self._monitor.check()
        if is_new := not has_checked or self._control.epochs.get(batch, 0) != active.epochs.get(batch, 0):
            await self._membership.rejoin(active.assignment)
        return is_new
