"""Runs the Faust application, and holds every use of Faust's private parts.

Faust keeps the worker in its consumer group and runs the two agents. Four things are changed: an agent
gets a topic's whole fetch as one event, only committed transactions are read, no offset is ever reset
unasked, and only `App.commit_positions` commits. Each change is tested against a broker.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from stream.kafka.client.private_apis import require_private_apis

# Before a part that may be gone is imported or subclassed. Only a worker loads Faust.
# ruff: noqa: E402
require_private_apis("mode-streaming", "faust-streaming")

import faust
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import (
    CommitFailedError,
    IllegalStateError,
    KafkaError,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
)
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage
from mode.threads import WorkerThread

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.kafka.client.connection import METADATA_MILLISECONDS, Options, explained, persistently
from stream.kafka.state.control_records import Position
from stream.kafka.topics import Partition, Topics

_RECORDS_PER_POLL = 5_000
_POLL_MILLISECONDS = 250
_LEAVE_SECONDS = 3
_COMMIT_SECONDS = 10


@dataclass
class Assignment:
    """Holds the partitions that this worker owns from one rebalance to the next."""

    generation: int
    partitions: frozenset[Partition]
    next_offsets: dict[Partition, int] | None = None
    """The next offset to fetch in each partition. Nothing is fetched until the processor sets this.

    An offset that its partition does not hold ends the assignment.
    """
    inputs_paused: bool = False
    """While this is set, only blocks are fetched."""
    ended: bool = False
    heard_at: float = field(default_factory=time.time)
    """The broker has answered for every partition since this wall-clock time."""
    _fetched: dict[Partition, tuple[int, int, int]] = field(default_factory=dict)
    _numbers: Counter[Partition] = field(default_factory=Counter)
    _handled: Counter[Partition] = field(default_factory=Counter)


@dataclass(frozen=True)
class Fetch:
    """Holds consecutive records of one partition, or none if the fetch passed only transaction markers."""

    assignment: Assignment
    partition: Partition
    records: Sequence[ConsumerRecord]
    next_offset: int
    readable_offset: int
    """The last stable offset: the end, or the start of the first open transaction."""
    end_offset: int
    number: int


class Processor(Protocol):
    """Handles the application's rebalances and fetches. Any exception ends the application."""

    async def on_assigned(self, assignment: Assignment) -> None: ...

    async def on_revoked(self) -> None:
        """Finish the assignment. The rebalance waits for this, and offsets can still be committed."""

    async def route(self, fetch: Fetch) -> None: ...

    async def merge(self, fetch: Fetch) -> None: ...


class _WithoutProducer(BootStrategy):
    """Starts Faust without its producer, which only logs a refused write."""

    enable_kafka_producer = False


class App(faust.App):
    """Consumes the input and repartition topics for a `Processor`. Create it inside the running loop."""

    BootStrategy = _WithoutProducer

    def __init__(self, settings: ServiceSettings, options: Options) -> None:
        super().__init__(
            Topics(settings).group,
            loop=asyncio.get_running_loop(),
            web_enabled=False,
            topic_disable_leader=True,
            topic_allow_declare=False,
            value_serializer="raw",
            stream_buffer_maxsize=2,
            stream_recovery_delay=0,
            stream_wait_empty=False,
        )
        self.service_settings = settings
        self.client_options = options
        self.assignment: Assignment | None = None
        self._failure: asyncio.Future[None] = self.loop.create_future()

    async def run(self, processor: Processor, inputs: Sequence[str]) -> None:
        """Join the group and feed the processor, until something fails or this is cancelled."""

        async def assigned(*_: Any, **__: Any) -> None:
            partitions = frozenset(Partition(*each) for each in self.consumer.assignment())
            self.assignment = Assignment(self.consumer_generation_id, partitions)
            await self._guard(processor.on_assigned(self.assignment))

        async def revoked(*_: Any, **__: Any) -> None:
            await self._guard(processor.on_revoked())

        self._add_agent("route", inputs, processor.route)
        self._add_agent("merge", [Topics(self.service_settings).blocks], processor.merge)
        self.on_partitions_assigned.connect(assigned)
        self.on_partitions_revoked.connect(revoked)
        starting = asyncio.create_task(self._guard(self.start()))
        try:
            with explained(f"consume as the group {self.conf.id}"):
                while not self._failure.done():
                    await asyncio.wait([self._failure], timeout=0.2)
                    if self.crash_reason:
                        raise self.crash_reason
                    # aiokafka keeps a refused join for the next poll, and nothing polls while unassigned.
                    if error := self._thread.refusal or self._thread.fetching_error:
                        raise error
                self._failure.result()
        finally:
            starting.cancel()

    async def commit_positions(self, assignment: Assignment, positions: Mapping[Partition, Position]) -> bool:
        """Commit offsets. False after a rebalance or a time-out: another worker may own the partitions."""
        offsets = {
            TopicPartition(*partition): (position.offset, position.model_dump_json(exclude_defaults=True))
            for partition, position in positions.items()
        }
        with explained("commit offsets"):
            return bool(await self._thread.call_thread(self._thread.commit_if_member, assignment, offsets))

    async def rejoin(self, assignment: Assignment) -> None:
        """End the assignment and ask for the next, unless a rebalance has done so already."""
        await self._thread.call_thread(self._thread.rejoin, assignment)

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to time out."""
        if self.assignment:
            self.assignment.ended = True
        await asyncio.wait([asyncio.create_task(self.stop())], timeout=_LEAVE_SECONDS)

    def on_rebalance_start(self) -> None:
        # From here on Faust drops queued events, so no later one may be handled.
        if self.assignment:
            self.assignment.ended = True
        super().on_rebalance_start()

    async def on_first_start(self) -> None:
        """Create no data folders: nothing is kept on disk."""

    @property
    def _thread(self) -> "_ConsumerThread":
        thread: _ConsumerThread = self.consumer._thread  # type: ignore[attr-defined]
        return thread

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    def _add_agent(
        self, name: str, topics: Sequence[str], handle: Callable[[Fetch], Awaitable[None]]
    ) -> None:
        async def handle_in_order(fetch: Fetch) -> None:
            handled = fetch.assignment._handled
            handled[fetch.partition] += 1
            if handled[fetch.partition] != fetch.number:
                raise FleetverdictError(f"records of {fetch.partition.topic} were dropped on their way in")
            await handle(fetch)

        async def agent(events: Any) -> None:
            async for fetches in events:
                for fetch in fetches:
                    if not fetch.assignment.ended and not self._failure.done():
                        await self._guard(handle_in_order(fetch))

        self.agent(self.topic(*topics, acks=False), name=name)(agent)

    async def _guard(self, work: Awaitable[None]) -> None:
        """End the application on an exception. Faust would log it, restart the agent and skip the event."""
        try:
            await work
        except Exception as error:
            if self.assignment:
                self.assignment.ended = True
            if not self._failure.done():
                self._failure.set_exception(error)


class _Daemon(WorkerThread):
    """Runs as a daemon thread, so that waiting for an absent broker cannot keep the process alive."""

    def start(self) -> None:
        self.daemon = True
        super().start()

    def stop(self) -> None:
        self.is_stopped.wait(1)


def _log_stray_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Send stray Kafka errors to the clients' log: a commit that timed out runs on, and may fail later."""
    if isinstance(error := context.get("exception"), KafkaError):
        logging.getLogger("aiokafka").warning("%s: %r", context["message"], error)
    else:
        loop.default_exception_handler(context)


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """Runs the consumer in its own thread, so that heartbeats continue while the main thread is busy."""

    app: App
    Worker = _Daemon

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        session = round(self.app.service_settings.session_timeout_seconds * 1000)
        return AIOKafkaConsumer(
            **self.app.client_options,
            group_id=self.app.conf.id,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            # A fetch costs as much as hundreds of events, so wait a moment for one worth having.
            fetch_min_bytes=256 * 1024,
            fetch_max_wait_ms=25,
            max_poll_records=_RECORDS_PER_POLL,
            metadata_max_age_ms=METADATA_MILLISECONDS,
            # Recovery polls nothing, however long it takes. /healthz tells if a worker is stuck.
            max_poll_interval_ms=2**31 - 1,
            session_timeout_ms=session,
            heartbeat_interval_ms=min(session // 4, 500),
            rebalance_timeout_ms=session + 20_000,
            request_timeout_ms=session + 30_000,
        )

    async def on_start(self) -> None:
        asyncio.get_running_loop().set_exception_handler(_log_stray_error)
        # Faust would crash if the broker went away just now.
        self.time_started = time.monotonic()
        self._polling = asyncio.Lock()
        self._consumer = self._create_worker_consumer(self.transport)
        await persistently("join the consumer group", self._consumer.start)

    async def on_thread_stop(self) -> None:
        # aiokafka leaks a CancelledError when it is stopped between two attempts to reach a broker.
        # A KafkaError here only repeats `fetching_error`.
        with suppress(asyncio.CancelledError, KafkaError):
            await super().on_thread_stop()

    @property
    def refusal(self) -> Exception | None:
        """Why the broker does not let this worker into its group."""
        coordinator = self._consumer and self._consumer._coordinator
        error: Exception | None = getattr(coordinator, "_pending_exception", None)
        return None if getattr(error, "retriable", False) else error

    @property
    def fetching_error(self) -> BaseException | None:
        """Why aiokafka has stopped fetching for good. Its polls would only come back empty."""
        fetcher = self._consumer and self._consumer._fetcher
        task: asyncio.Task[None] | None = getattr(fetcher, "error_future", None)
        return task.exception() if task and task.done() and not task.cancelled() else None

    async def rejoin(self, assignment: Assignment) -> None:
        if not assignment.ended:
            assignment.ended, consumer = True, self._ensure_consumer()
            await consumer._client.force_metadata_update()
            consumer._coordinator.request_rejoin()

    async def poll(
        self, assignment: Assignment, next_offsets: dict[Partition, int]
    ) -> dict[TP, list[list[Fetch]]]:
        """Fetch one Faust event for each topic, since an event costs as much as hundreds of readings."""
        async with self._polling:
            blocks = Topics(self.app.service_settings).blocks
            wanted = [
                each for each in assignment.partitions if each.topic == blocks or not assignment.inputs_paused
            ]
            if assignment.ended or not wanted:
                assignment.heard_at = time.time()
                await asyncio.sleep(_POLL_MILLISECONDS / 1000)
                return {}
            polled = await self._records_from(assignment, {each: next_offsets[each] for each in wanted})
            if assignment.ended:
                return {}
            fetches: dict[str, list[Fetch]] = {}
            heard = []
            for partition in wanted:
                state = self._state_of(partition)
                heard.append(assignment.heard_at if state.timestamp is None else state.timestamp / 1000)
                if not state.has_valid_position or state.lso is None:
                    continue
                position = next_offsets[partition] = state.position
                offsets = position, max(state.lso, position), max(state.highwater, position)
                if partition in polled or offsets != assignment._fetched.get(partition):
                    assignment._fetched[partition] = offsets
                    assignment._numbers[partition] += 1
                    records = polled.get(partition, [])
                    fetch = Fetch(assignment, partition, records, *offsets, assignment._numbers[partition])
                    fetches.setdefault(partition.topic, []).append(fetch)
            assignment.heard_at = min(heard, default=assignment.heard_at)
            return {TP(*each[0].partition): [each] for each in fetches.values()}

    async def _records_from(self, assignment: Assignment, offsets: Mapping[Partition, int]) -> Any:
        """Poll from these offsets. A poll for an earlier assignment may have moved the consumer's own."""
        consumer = self._ensure_consumer()
        for partition, offset in offsets.items():
            state = self._state_of(partition)
            if not state.has_valid_position or state.position != offset:
                consumer.seek(TopicPartition(*partition), offset)
        try:
            return await consumer.getmany(
                *(TopicPartition(*each) for each in offsets), timeout_ms=_POLL_MILLISECONDS
            )
        except (OffsetOutOfRangeError, NoOffsetForPartitionError):
            # Records have gone. The next recovery finds out which.
            await self.rejoin(assignment)
            return {}

    def _state_of(self, partition: Partition) -> Any:
        return self._ensure_consumer()._subscription.subscription.assignment.state_value(partition)

    async def commit_if_member(
        self, assignment: Assignment, offsets: Mapping[TopicPartition, tuple[int, str]]
    ) -> bool:
        consumer = self._ensure_consumer()
        # A member that was thrown out has generation -1, which an empty group would accept.
        if consumer._coordinator.generation != assignment.generation:
            return False
        try:
            # aiokafka would try for ever to commit in a partition that has been deleted.
            await asyncio.wait_for(consumer.commit(offsets), _COMMIT_SECONDS)
        except (CommitFailedError, IllegalStateError, TimeoutError):
            return False
        return True


class _Consumer(driver.Consumer):
    app: App
    _thread: _ConsumerThread

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: Any, timeout: float) -> Any:
        assignment = self.app.assignment
        if assignment is None or assignment.ended or assignment.next_offsets is None:
            await asyncio.sleep(0.02)
            return {}
        return await self._thread.call_thread(self._thread.poll, assignment, assignment.next_offsets)

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        # With every offset at 0, Faust drops no fetch as a duplicate.
        generation = self.app.consumer_generation_id
        return ConsumerMessage(
            tp.topic, tp.partition, 0, 0.0, 0, None, None, record, None, 0, 0, tp, generation_id=generation
        )

    def highwater(self, tp: TP) -> int:
        """Only for Faust's statistics. The real one fails on a partition that was just revoked."""
        return 0

    def on_buffer_full(self, tp: TP) -> None:
        """A full queue holds up the fetcher, which is all the back pressure needed."""

    async def perform_seek(self) -> None:
        """Do nothing: each poll seeks to `Assignment.next_offsets`."""


class _Transport(driver.Transport):
    Consumer = _Consumer
