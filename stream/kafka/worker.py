"""One worker: it routes its share of the input and owns its share of the batches.

`Worker._checkpoint` is the whole commit protocol.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from math import inf

from aiokafka import ConsumerRecord

from stream.errors import FleetverdictError
from stream.events import dump_event
from stream.kafka.client.faust_app import Assignment, Fetch
from stream.kafka.client.fetched_records import Unreadable, split_unreadable
from stream.kafka.client.producer import ProducerRecord
from stream.kafka.processing.assignment import ActiveAssignment, Parts
from stream.kafka.processing.input_filter import DeadLetterLog, PoisonRecordError, loss_of
from stream.kafka.processing.repartition import dead_letter
from stream.kafka.processing.scheduler import TICK_SECONDS
from stream.kafka.state import changelog
from stream.kafka.state.control_records import OffsetBackup, Position
from stream.kafka.state.gap_events import GapMarker, open_loss
from stream.kafka.state.recovery import Recovery
from stream.kafka.state.topic_monitor import TopicMonitor
from stream.kafka.topics import Partition
from stream.ledger.block import FORMAT_VERSION, Block
from stream.ledger.router import Wanted
from stream.report.dead_letter import Origin

_log = logging.getLogger(__name__)


@asynccontextmanager
async def _held(lock: asyncio.Lock) -> AsyncIterator[None]:
    """A failure leaves the lock taken: memory is then ahead of the broker, so nothing may be committed."""
    await lock.acquire()
    yield
    lock.release()


class Worker:
    """The `Processor` of the Faust application."""

    def __init__(self, parts: Parts, recovery: Recovery, lookout: TopicMonitor) -> None:
        self._parts = parts
        self._recovery = recovery
        self._lookout = lookout
        self._recovering: asyncio.Task[None] | None = None
        self._gaps = GapMarker(parts.fleet, parts.notes)
        self._letter_log = DeadLetterLog(parts.topics.dead_letter)
        self._state_lock = asyncio.Lock()
        self._checkpoint_lock = asyncio.Lock()

    @property
    def is_ready(self) -> bool:
        term = self._parts.term
        return term is not None and not term.lease.ended and not self._parts.pace.draining

    @property
    def stalled_seconds(self) -> float:
        """Since the last sign of progress: a commit, an answer to a fetch, or a step of recovery."""
        term = self._parts.term
        unheard = time.time() - term.lease.heard_at if term and term.lease.partitions else 0
        return max(self._parts.pace.idle_seconds, unheard)

    async def on_assigned(self, lease: Assignment) -> None:
        self._recovery.keep_only(lease)
        self._recovering = asyncio.create_task(self._recover(lease))

    async def on_revoked(self) -> None:
        if self._recovering and self._recovering.cancel():
            await asyncio.wait([self._recovering])
        await self._last_checkpoint()
        self._parts.counters.lag = 0

    async def route(self, fetch: Fetch) -> None:
        parts = self._parts
        async with _held(self._state_lock):
            if not (term := self._term_of(fetch)) or parts.pace.draining:
                return
            records, unreadable = split_unreadable(fetch.records)
            try:
                term.sieve.add(fetch.partition, records)
            except PoisonRecordError:
                await parts.abandon(term)
                return
            if unreadable:
                await self._pass_over(term, unreadable)
            self._note_handled(term, fetch)
            if term.sieve.is_full:
                await self._forward(term)

    async def merge(self, fetch: Fetch) -> None:
        parts = self._parts
        async with _held(self._state_lock):
            if not (term := self._term_of(fetch)):
                return
            for record in fetch.records:
                life = changelog.epoch_of(record)
                if (record.value, life) in term.merged_early:
                    term.merged_early.remove((record.value, life))
                elif block := await self._block_in(term, record):
                    if life > term.lives.get(block.batch, 0) and await self._is_newly_forgotten(
                        term, block.batch
                    ):
                        return
                    await self._merge(term, block, life)
                await parts.pace.take_turns()
            self._note_handled(term, fetch)

    async def refuse(self, letters: list[ProducerRecord]) -> None:
        await self._parts.writer.write(self._parts.topics.dead_letter, letters)
        self._letter_log.note(letters)

    async def keep_checkpointing(self) -> None:
        """Runs until it is cancelled."""
        parts, pace = self._parts, self._parts.pace
        while True:
            await asyncio.sleep(TICK_SECONDS)
            if self._recovering and self._recovering.done() and not self._recovering.cancelled():
                self._recovering.result()
            if parts.term and pace.is_checkpoint_due(parts.term.progress):
                async with _held(self._checkpoint_lock):
                    await self._checkpoint()
                pace.end_checkpoint()

    async def drain(self) -> None:
        """Take no more input, and see what was taken through to published verdicts."""
        self._parts.pace.draining = True
        if self._recovering and self._recovering.cancel():
            await asyncio.wait([self._recovering])
        if self._parts.term:
            await self._lookout.look()
        await self._last_checkpoint()

    async def _last_checkpoint(self) -> None:
        parts = self._parts
        async with _held(self._checkpoint_lock):
            sent = parts.counters.alerts
            await self._checkpoint()
            if parts.counters.alerts > sent:
                # Store that they were delivered, or the next owner would send them again.
                await self._checkpoint()
            if term := parts.term:
                await self._bookmark(term)
                parts.term = None
                term.sieve.restart()

    async def _checkpoint(self) -> None:
        """Each step waits for the broker to acknowledge the one before, so a crash only repeats work.

        When it is hurried, the batches that may be rejected go first, and the others take turns.
        """
        parts, term = self._parts, self._parts.term
        if term is None or not self._lookout.is_fresh:
            return
        fleet, topics, pace, progress = parts.fleet, parts.topics, parts.pace, term.progress
        hurried = pace.is_hurried(progress)

        # 1. Routed events go to their batch's owner, and refused ones to the dead letters. A worker that
        #    is stopping waits for its own blocks to come back, so that it leaves none uncommitted.
        async with _held(self._state_lock):
            if term is not parts.term:
                return
            term.sieve.resume()
            held = term.sieve.held
            term.lease.inputs_paused = bool(held)
            handled = progress.handled | {partition: each.offset for partition, each in held.items()}
            wanted, offsets = term.turns.take(handled, fleet.is_urgent if hurried else None)
            term.backlog = progress.is_behind or bool(held)
            await self._forward(term, wanted)
        deadline = pace.return_deadline()
        while progress.awaits_own_blocks and not term.lease.ended and time.monotonic() < deadline:
            await asyncio.sleep(0.005)

        # 2. Merged evidence is stored, with its gaps and the alerts that it raises. Nothing is deleted before
        #    its replacement is safe, so even a worker that has lost its lease unawares does no harm here.
        async with _held(self._state_lock):
            if term is not parts.term:
                return
            offsets |= {each: at for each, at in progress.handled.items() if each.topic == topics.blocks}
            await self._judge(term, pace.judging_seconds(progress), urgent_only=hurried)
            changes = fleet.take_writes()
        for records in (changelog.puts(changes, topics, term.lives), changelog.deletes(changes, topics)):
            progress.note_stored(records, await parts.writer.write(topics.state, records))

        # 3. The offsets are committed, each with the place in the state that it rests on. The broker refuses
        #    that to a worker without a lease, which must not publish what may be out of date. The next owner
        #    finds the alerts in the stored state.
        alerts, positions = fleet.undelivered(), progress.positions(offsets)
        flowing = positions != progress.committed
        if (alerts or flowing or pace.is_commit_due()) and not await self._commit(term, positions):
            return

        # 4. Alerts are sent. They count as delivered only then, which the next checkpoint stores.
        await parts.writer.write(topics.alerts, [parts.board.alert_record(alert) for alert in alerts])
        fleet.mark_delivered(alerts)
        parts.counters.alerts += len(alerts)
        for alert in alerts:
            _log.info("Alert, %s, %s: %s", alert.data.batch, alert.data.status, alert.data.sentence)

        # 5. Verdicts are published, as many as there is time for. Making them takes a while, so the lease
        #    is checked again.
        summaries = fleet.summaries(pace.take_summary_seconds(flowing))
        due = parts.board.due(summaries, term.shards, fleet.snapshots)
        if due and await self._commit(term, positions):
            await parts.writer.write(topics.verdicts, parts.board.post(due))

        # 6. Now and then the positions are copied to the control topic, where they outlast the offsets.
        if pace.take_bookmark_turn():
            await self._bookmark(term)

        # 7. Some of the batches that had to give way are judged. The next checkpoint stores the result.
        if hurried:
            async with _held(self._state_lock):
                if term is parts.term:
                    await self._judge(term, pace.judging_seconds(progress))

    async def _forward(self, term: ActiveAssignment, wanted: Wanted | None = None) -> None:
        parts = self._parts
        (blocks, letters), routed_by, term.added = term.sieve.take(wanted), term.added, parts.plans.added
        # Events may follow at once on a plan that another worker has added. They are then read again.
        if letters and not (await self._lookout.look() and routed_by == parts.notes.added):
            await parts.abandon(term)
            return
        await parts.notes.keep_unplaced(term.sieve.take_unplaced())
        term.progress.note_forwarded(await parts.writer.write(parts.topics.blocks, blocks))
        await self.refuse(letters)
        # Merging is idempotent, so this worker's own blocks need not wait for their way back from the broker.
        for record in blocks:
            if record.value and record.partition in term.shards:
                await self._merge(term, Block.decode(record.value), life := changelog.epoch_of(record))
                term.merged_early.add((record.value, life))
                await parts.pace.take_turns()

    async def _merge(self, term: ActiveAssignment, block: Block, life: int) -> None:
        parts, current = self._parts, term.lives.get(block.batch, 0)
        if life >= current and (refusals := parts.fleet.merge(block, time.time(), current, lazily=True)):
            await self.refuse([dead_letter(dump_event(event), why, Origin()) for event, why in refusals])
            await parts.notes.keep_unplaced(filter(None, (each.note for each in refusals)))
            parts.counters.dead_letters += len(refusals)

    async def _judge(self, term: ActiveAssignment, seconds: float, *, urgent_only: bool = False) -> None:
        fleet, pace = self._parts.fleet, self._parts.pace
        self._gaps.mark(fleet.batches(), term.lives)
        fleet.add_unplaced(self._parts.notes.unplaced_arrivals[fleet.unplaced_count :])
        waiting, deadline = deque(fleet.waiting(urgent_only=urgent_only)), time.monotonic() + seconds
        while waiting and time.monotonic() <= deadline:
            fleet.judge(time.time(), backlog=term.backlog, only=[waiting.popleft()])
            await pace.take_turns()
        pace.has_unjudged = urgent_only or bool(waiting)

    async def _commit(self, term: ActiveAssignment, positions: Mapping[Partition, Position]) -> bool:
        # A spare worker has nothing to commit.
        if term is not self._parts.term or (
            positions and not await self._parts.app.commit_positions(term.lease, positions)
        ):
            return False
        term.progress.committed |= positions
        self._parts.pace.note_commit()
        self._parts.counters.lag = term.progress.lag
        return True

    async def _bookmark(self, term: ActiveAssignment) -> None:
        notes, committed = self._parts.notes, term.progress.committed
        moved = [each for each in committed if committed[each] != notes.bookmarks.get(each)]
        await notes.write([OffsetBackup(partition=each, position=committed[each]) for each in moved])

    async def _recover(self, lease: Assignment) -> None:
        parts, started = self._parts, time.monotonic()
        term = await self._recovery.run(lease)
        if term is None:
            await parts.app.rejoin(lease)
            return
        async with self._state_lock:
            self._gaps = GapMarker(parts.fleet, parts.notes)
            await self._judge(term, inf)
        parts.pace.note_progress()
        parts.pace.want_bookmarks()
        self._lookout.note_look()
        parts.term, lease.heard_at, lease.next_offsets = term, time.time(), dict(term.progress.handled)
        _log.info(
            "This worker has %d of %d partitions, with %d batches; recovery took %.1f s.",
            len(term.shards),
            parts.topics.partitions,
            len(parts.fleet.batches()),
            time.monotonic() - started,
        )

    def _term_of(self, fetch: Fetch) -> ActiveAssignment | None:
        term = self._parts.term
        return term if term and term.lease is fetch.lease and not fetch.lease.ended else None

    def _note_handled(self, term: ActiveAssignment, fetch: Fetch) -> None:
        term.progress.note_handled(fetch)
        self._parts.counters.lag = term.progress.lag

    async def _block_in(self, term: ActiveAssignment, record: ConsumerRecord) -> Block | None:
        """None for a damaged record, which may have held evidence of any batch of its shard."""
        topics, value = self._parts.topics, record.value or b""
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
        await self._pass_over(term, record, shards=(record.partition,), shard_count=topics.partitions)
        return None

    async def _pass_over(self, term: ActiveAssignment, unreadable: Unreadable, **reach: object) -> None:
        if await open_loss(self._parts.notes, loss_of(unreadable, term.topic_ids[unreadable.topic], **reach)):
            self._parts.counters.lost_records += unreadable.last_offset - unreadable.offset + 1

    async def _is_newly_forgotten(self, term: ActiveAssignment, batch: str) -> bool:
        """Another worker knows of a forgetting that this term does not, unless its record is lost."""
        has_looked = await self._lookout.look()
        if is_new := not has_looked or self._parts.notes.lives.get(batch, 0) != term.lives.get(batch, 0):
            await self._parts.app.rejoin(term.lease)
        return is_new
