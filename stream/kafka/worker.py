"""One worker: it routes its share of the input and owns its share of the batches.

`Worker._checkpoint` is the whole commit protocol.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from math import inf

from faust.types import TP

from stream.config.file import Config
from stream.events import dump_event
from stream.kafka import state
from stream.kafka.board import Board, alert_record
from stream.kafka.connection import Options
from stream.kafka.faust_app import App, Fetch, Lease
from stream.kafka.intake import Intake, dead_letter
from stream.kafka.topics import Topics
from stream.kafka.writer import Writer
from stream.ledger.block import Block
from stream.report.dead_letter import Origin
from stream.verdicts.fleet import Fleet
from stream.web.backend import Counters

_log = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.1
"""Between checkpoints, when nothing is waiting."""
_BACKLOG_PAUSE_SECONDS = 2.0
_BACKLOG_RECORDS = 50_000
"""About a second's work. With more waiting, checkpoints give way to catching up."""
_RETURN_SECONDS = 0.5
_BACKLOG_JUDGING_SHARE = 0.1
"""Under a backlog, verdicts are soon out of date, so judging gets only this share of the time."""
_LONGEST_UNJUDGED_SECONDS = 30
_IDLE_COMMIT_SECONDS = 1.0
"""Committing even when nothing is new shows that the broker and the lease are still there."""
_SPARE_SHARE = 0.05
"""While events flow, summaries get this share of the time, and so do batches that are far from an alert."""
_MOST_SPARE_SECONDS = 0.3
_TURN_SECONDS = 0.02
_DRAIN_SECONDS = 3.0


@asynccontextmanager
async def _held(lock: asyncio.Lock) -> AsyncIterator[None]:
    """A failure leaves the lock taken: memory is then ahead of the broker, so nothing may be committed."""
    await lock.acquire()
    yield
    lock.release()


class Worker:
    """The `Processor` of the Faust application."""

    def __init__(self, config: Config, topics: Topics, options: Options, app: App, writer: Writer) -> None:
        self.fleet = Fleet(config)
        self.counters = Counters()
        self.board = Board(topics)
        self.committed: dict[TP, int] = {}
        """Where a restart would go on."""
        self._topics = topics
        self._options = options
        self._app = app
        self._writer = writer
        self._intake = Intake(config, topics, self.counters)
        self._state_lock = asyncio.Lock()
        self._checkpoint_lock = asyncio.Lock()
        self._lease: Lease | None = None
        self._recovery: asyncio.Task[None] | None = None
        self._generation = 0
        self._restored: set[int] = set()
        """The partitions whose batches are wholly in memory."""
        self._handled: dict[TP, int] = {}
        """The offset after the last record that was routed or merged."""
        self._ends: dict[TP, int] = {}
        self._forwarded: dict[int, int] = {}
        """The offset after the last block that this worker wrote to each partition."""
        self._planless: list[str] = []
        self._draining = False
        self._backlog_judging_at = 0.0
        self._checkpoint_at = self._commit_at = self._turn_at = self._progress_at = time.monotonic()

    @property
    def is_ready(self) -> bool:
        lease = self._lease
        return lease is not None and lease.flowing and not lease.ended and not self._draining

    @property
    def stalled_seconds(self) -> float:
        """Since the last sign of progress: a commit, an answer to a fetch, or a step of recovery."""
        lease = self._lease
        unheard = time.time() - lease.heard_at if lease and lease.flowing and lease.partitions else 0
        return max(time.monotonic() - self._progress_at, unheard)

    def note_progress(self) -> None:
        self._progress_at = time.monotonic()

    async def on_assigned(self, lease: Lease) -> None:
        owned = {each.partition for each in lease.partitions if each.topic == self._topics.blocks}
        # After a missed generation, another worker may have added to what is in memory here.
        self._restored &= owned if lease.generation - self._generation in (0, 1) else set()
        for batch in self.fleet.batches():
            if self._topics.partition_of(batch) not in self._restored:
                self.fleet.drop(batch)
        self._lease, self._generation = lease, lease.generation
        self._recovery = asyncio.create_task(self._recover(lease, owned - self._restored))

    async def on_revoked(self) -> None:
        if self._recovery and self._recovery.cancel():
            await asyncio.wait([self._recovery])
        await self._last_checkpoint()
        self._handled, self._ends, self._forwarded, self.committed = {}, {}, {}, {}
        self._count_lag()

    async def route(self, fetch: Fetch) -> None:
        async with _held(self._state_lock):
            if not fetch.lease.ended and not self._draining:
                self._intake.add(fetch.partition.topic, fetch.records)
                self._mark_handled(fetch)
                if self._intake.is_full:
                    await self._forward()

    async def merge(self, fetch: Fetch) -> None:
        async with _held(self._state_lock):
            if fetch.lease.ended or fetch.lease is not self._lease:
                return
            for record in fetch.records:
                block = Block.decode(record.value or b"")
                self._topics.check_place(block.batch, record.topic, record.partition)
                if refusals := self.fleet.merge(block, time.time()):
                    letters = [dead_letter(dump_event(event), why, Origin()) for event, why in refusals]
                    await self._writer.write(self._topics.dead_letter, letters)
                    self.counters.dead_letters += len(letters)
                await self._take_turns()
            self._mark_handled(fetch)

    async def keep_checkpointing(self) -> None:
        """Runs until it is cancelled."""
        while True:
            await asyncio.sleep(_TURN_SECONDS)
            if self._recovery and self._recovery.done() and not self._recovery.cancelled():
                self._recovery.result()
            pause = _BACKLOG_PAUSE_SECONDS if self._is_far_behind() else _PAUSE_SECONDS
            if time.monotonic() - self._checkpoint_at >= pause:
                async with _held(self._checkpoint_lock):
                    await self._checkpoint()
                self._checkpoint_at = time.monotonic()

    async def drain(self) -> None:
        """Take no more input, and see what was taken through to published verdicts."""
        self._draining = True
        await self._last_checkpoint()

    async def _last_checkpoint(self) -> None:
        async with _held(self._checkpoint_lock):
            sent = self.counters.alerts
            await self._checkpoint()
            if self.counters.alerts > sent:
                # Store that they were delivered, or the next owner would send them again.
                await self._checkpoint()
            self._lease = None

    async def _checkpoint(self) -> None:
        """Each step waits for the broker to acknowledge the one before, so a crash only repeats work."""
        lease, fleet, topics, write = self._lease, self.fleet, self._topics, self._writer.write
        if lease is None or not lease.flowing:
            return

        # 1. Routed events go to their batch's owner, and refused ones to the dead letters. Those that come
        #    back to this worker get a moment to do so, which saves their alerts a whole round.
        async with _held(self._state_lock):
            offsets, backlog = dict(self._handled), self._is_behind()
            await self._forward()
        deadline = time.monotonic() + (_DRAIN_SECONDS if self._draining else _RETURN_SECONDS)
        while self._awaits_own_blocks() and not lease.ended and time.monotonic() < deadline:
            await asyncio.sleep(0.005)

        # 2. Merged evidence is stored, with the alerts that it raises. Nothing is deleted before its
        #    replacement is safe, so even a worker that has lost its lease unawares does no harm here.
        async with _held(self._state_lock):
            offsets |= {each: at for each, at in self._handled.items() if each.topic == topics.blocks}
            backlog = backlog or self._awaits_own_blocks()
            flowing = any(offsets[each] != self.committed[each] for each in offsets)
            if self._draining or not self._is_far_behind() or time.monotonic() > self._backlog_judging_at:
                await self._judge(backlog=backlog, calm_seconds=self._spare_seconds(flowing))
            changes = fleet.take_writes()
        await write(topics.state, state.puts(changes, topics))
        await write(topics.state, state.deletes(changes, topics))

        # 3. The offsets are committed. The broker refuses that to a worker without a lease, which must not
        #    publish what may be out of date. The next owner finds the alerts in the stored state.
        alerts = fleet.undelivered()
        must_commit = alerts or flowing or time.monotonic() - self._commit_at > _IDLE_COMMIT_SECONDS
        if must_commit and not await self._commit(lease, offsets):
            return

        # 4. Alerts are sent. They count as delivered only then, which the next checkpoint stores.
        await write(topics.alerts, [alert_record(alert) for alert in alerts])
        fleet.mark_delivered(alerts)
        self.counters.alerts += len(alerts)
        for alert in alerts:
            _log.info("Alert, %s, %s: %s", alert.data.batch, alert.data.status, alert.data.sentence)

        # 5. Verdicts are published, as many as there is time for. Making them takes a while, so the lease
        #    is checked again.
        summaries = fleet.summaries(self._spare_seconds(flowing))
        due = self.board.due(summaries, self._planless)
        if due and await self._commit(lease, offsets):
            await write(topics.verdicts, self.board.post(due))

    def _spare_seconds(self, flowing: bool) -> float:
        """How long this checkpoint may spend on a step that no alert waits for."""
        if self._draining:
            return inf
        share = _SPARE_SHARE * (time.monotonic() - self._checkpoint_at) if flowing else inf
        return min(share, _MOST_SPARE_SECONDS)

    async def _forward(self) -> None:
        blocks, letters = self._intake.take()
        self._forwarded |= await self._writer.write(self._topics.blocks, blocks)
        await self._writer.write(self._topics.dead_letter, letters)

    async def _judge(self, *, backlog: bool, calm_seconds: float = inf) -> None:
        """Judge every batch that may raise an alert, and the others for about ``calm_seconds``."""
        started = time.monotonic()
        for batches, seconds in zip(self.fleet.waiting(), (inf, calm_seconds), strict=True):
            deadline = time.monotonic() + seconds
            for batch in batches:
                self.fleet.judge(time.time(), backlog=backlog, only=[batch])
                await self._take_turns()
                if time.monotonic() > deadline:
                    break
        self._planless = [batch for batch in self.fleet.batches() if batch not in self.fleet.snapshots]
        rest = (time.monotonic() - started) / _BACKLOG_JUDGING_SHARE
        self._backlog_judging_at = started + min(rest, _LONGEST_UNJUDGED_SECONDS)

    async def _commit(self, lease: Lease, offsets: dict[TP, int]) -> bool:
        # A spare worker has nothing to commit. Any other waits for its first offsets to prove its lease.
        if lease.partitions and not (offsets and await self._app.commit_offsets(lease, offsets)):
            return False
        self.committed |= offsets
        self._commit_at = self._progress_at = time.monotonic()
        self._count_lag()
        return True

    async def _recover(self, lease: Lease, partitions: set[int]) -> None:
        started = time.monotonic()
        entries = await state.read_entries(self._options, self._topics, partitions, self.note_progress)
        entries.reverse()
        while entries:
            self.fleet.restore(*entries.pop())
            self.note_progress()
            await self._take_turns()
        # With a backlog, since what is waiting is not known yet.
        await self._judge(backlog=True)
        await self.board.caught_up.wait()
        self._restored |= partitions
        self.note_progress()
        lease.heard_at, lease.flowing = time.time(), True
        _log.info(
            "This worker has %d of %d partitions, with %d batches; recovery took %.1f s.",
            len(self._restored),
            self._topics.partitions,
            len(self.fleet.batches()),
            time.monotonic() - started,
        )

    def _mark_handled(self, fetch: Fetch) -> None:
        self._handled[fetch.partition] = fetch.next_offset
        self._ends[fetch.partition] = fetch.end_offset
        self.committed.setdefault(
            fetch.partition, fetch.records[0].offset if fetch.records else fetch.next_offset
        )
        self._count_lag()

    def _count_lag(self) -> None:
        self.counters.lag = sum(max(end - self.committed[each], 0) for each, end in self._ends.items())

    def _is_behind(self) -> bool:
        return self._handled != self._ends or self._awaits_own_blocks()

    def _is_far_behind(self) -> bool:
        return sum(end - self._handled[each] for each, end in self._ends.items()) > _BACKLOG_RECORDS

    def _awaits_own_blocks(self) -> bool:
        return any(
            self._handled.get(TP(self._topics.blocks, partition), 0) < end
            for partition, end in self._forwarded.items()
            if partition in self._restored
        )

    async def _take_turns(self) -> None:
        """Let HTTP requests in during long work."""
        if time.monotonic() - self._turn_at > _TURN_SECONDS:
            await asyncio.sleep(0)
            self._turn_at = time.monotonic()
