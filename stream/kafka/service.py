"""The service on Kafka: starting and stopping a worker, and what its web server sees."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError, InvalidEventError
from stream.events import Event, dump_event, parse_event
from stream.kafka.admin import delete, export
from stream.kafka.admin.preflight import InputTopics, prepare
from stream.kafka.client.cluster import Cluster
from stream.kafka.client.connection import Options, connect
from stream.kafka.client.faust_app import App
from stream.kafka.client.producer import Producer, ProducerRecord
from stream.kafka.processing.assignment import Parts
from stream.kafka.processing.notifications import audience_headers, keep_notifying
from stream.kafka.processing.repartition import Repartitioner, dead_letter, input_topics
from stream.kafka.processing.verdict_cache import VerdictCache
from stream.kafka.state.control_records import AddedPlan
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.state.recovery import Recovery
from stream.kafka.state.topic_monitor import TopicMonitor
from stream.kafka.topics import Topics
from stream.kafka.worker import Worker
from stream.ledger.refused_records import refusal_in
from stream.ledger.router import Router
from stream.metrics.counters import Counters
from stream.notify.notifier import Notifier
from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.report.dead_letter import Origin
from stream.verdicts.added_plans import PlansInForce
from stream.verdicts.fleet import Fleet
from stream.web.backend import Companion, Health, Peer, Receipt
from stream.web.forwarding import own_urls
from stream.web.server import serving

_log = logging.getLogger(__name__)
_LINES_PER_WRITE = 5_000
_POST_SECONDS = 30
_STOP_SECONDS = 15
_NOTIFY_STOP_SECONDS = 8
_WITHDRAWAL_SECONDS = 10
_WARN_SECONDS = 15


class KafkaService:
    """The `Backend` of one worker."""

    def __init__(self, parts: Parts, worker: Worker, lookout: TopicMonitor) -> None:
        self.worker_id = parts.board.worker_id
        self.fleet = parts.fleet
        self.counters = parts.counters
        self._parts = parts
        self._worker = worker
        self._lookout = lookout
        self._checker = parts.config, Router(parts.config)

    @property
    def config(self) -> Config:
        return self._parts.config

    @property
    def added_batches(self) -> Collection[str]:
        return self._parts.plans.added.keys() - self._parts.plans.file.batches.keys()

    def health(self) -> Health:
        stalled, term = self._worker.stalled_seconds, self._parts.term
        if stalled > self._parts.settings.stuck_seconds:
            return Health(False, False, f"no progress for {stalled:.0f} s")
        if not (term and self._worker.is_ready):
            return Health(True, False, "rebalancing or recovering")
        return Health(True, True, next((held.reason for held in term.sieve.held.values()), "ok"))

    def other_summaries(self) -> Mapping[str, Summary]:
        return self._parts.board.summaries(besides=self.fleet.snapshots)

    def owner(self, batch: str) -> Peer | None:
        return self._parts.board.owner_of(batch)

    def alerts(self) -> Sequence[Alert]:
        return self._parts.board.alerts(self.fleet.recent_alerts(), self._parts.notes.lives)

    async def dead_letters(self, after: int, limit: int) -> None:
        return None

    async def submit(self, lines: Sequence[tuple[int, bytes]]) -> Receipt:
        parts, refused = self._parts, []
        for start in range(0, len(lines), _LINES_PER_WRITE):
            some, config = lines[start : start + _LINES_PER_WRITE], parts.config
            async with _in_time("the events"):
                events, reasons = self._checked(some)
                # Another worker may have just added their plan.
                if reasons and await self._lookout.look() and parts.config is not config:
                    events, reasons = self._checked(some)
                await parts.writer.write(parts.topics.events, events)
                await self._worker.refuse(
                    [dead_letter(line, reasons[at], Origin(line=at)) for at, line in some if at in reasons]
                )
            self.counters.dead_letters += len(reasons)
            refused += list(reasons.items())
        return Receipt(len(lines) - len(refused), refused)

    async def reconfigure(self, config: Config) -> None:
        parts = self._parts
        wanted = _inputs(config, parts.settings, parts.options).names
        if changed := sorted(set(wanted) ^ set(parts.inputs.names)):
            raise InputError(f"adding or removing an input topic ({', '.join(changed)}) needs a restart")
        await parts.take_up(config)

    async def forget(self, batch: str) -> None:
        parts = self._parts
        await asyncio.to_thread(delete.forget, parts.settings, batch, parts.options)
        # Whoever asked this worker will look at this worker next.
        with suppress(TimeoutError):
            async with asyncio.timeout(_WITHDRAWAL_SECONDS):
                await self._lookout.look()
                while batch in parts.board.batches() or not self._worker.is_ready:
                    await asyncio.sleep(0.05)

    async def export(self, batch: str | None) -> AsyncIterator[Iterator[Event]]:
        yield export.export(self._parts.settings, batch, self._parts.options)

    async def add_batch(self, name: str, keys: Mapping[str, Any]) -> None:
        parts = self._parts
        alone = await asyncio.to_thread(PlansInForce(parts.plans.file, {}).with_batch, name, keys)
        async with _in_time("the plan"):
            await parts.notes.write([AddedPlan(batch=each, keys=alone.added[each]) for each in alone.added])
        await parts.take_up()

    def _checked(self, lines: Sequence[tuple[int, bytes]]) -> tuple[list[ProducerRecord], dict[int, str]]:
        """The records to write, with the notes of refused failures, and by line the reasons for refusing."""
        if self._checker[0] is not self.config:
            self._checker = self.config, Router(self.config)
        _, router = self._checker
        events, reasons = [], {}
        for number, line in lines:
            try:
                event = parse_event(line)
                router.add(event)
                events.append(ProducerRecord(event.machine.encode(), line))
            except InvalidEventError as error:
                reasons[number] = str(error)
                if note := refusal_in(line, str(error)):
                    events.append(ProducerRecord(None, dump_event(note)))
        router.take()
        router.take_unplaced()
        return events, reasons


@asynccontextmanager
async def _in_time(what: str) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(_POST_SECONDS):
            yield
    except TimeoutError:
        raise FleetverdictError(f"Kafka has not taken {what} within {_POST_SECONDS} s") from None


def run_service(
    config: Config,
    settings: ServiceSettings,
    on_ready: Callable[[str], None],
    companions: Sequence[Companion] = (),
    notifier: Notifier | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT, then drain. ``on_ready`` gets the URL after the first recovery."""
    topics, inputs = Topics(settings), _inputs(config, settings, {})
    options = connect(settings)
    cluster = Cluster(options, topics)
    prepare(cluster, topics, inputs)

    async def serve() -> None:
        async with Producer(options) as writer:
            parts = Parts(
                plans=PlansInForce(config, {}),
                settings=settings,
                options=options,
                topics=topics,
                inputs=inputs,
                app=App(settings, options),
                writer=writer,
                cluster=cluster,
                notes=ControlTopic(options, topics, writer),
                board=VerdictCache(topics, partial(audience_headers, notifier)),
                fleet=Fleet(config),
            )
            await _serve(parts, on_ready, companions, notifier)

    # Not asyncio.run, which ends by waiting for every task: without a broker, some of Faust's never finish.
    loop = asyncio.new_event_loop()
    try:
        loop.run_until_complete(serve())
    finally:
        loop.set_exception_handler(lambda *_: None)


def _inputs(config: Config, settings: ServiceSettings, options: Options) -> InputTopics:
    """Raises:
    InputError: if a topic cannot serve as an input, or its mapping is wrong.
    """
    topics = Topics(settings)
    Repartitioner(config, topics, Counters(), settings, options)
    return InputTopics(tuple(input_topics(config, topics)), (topics.events, *config.traccar.topics))


async def _serve(
    parts: Parts, on_ready: Callable[[str], None], companions: Sequence[Companion], notifier: Notifier | None
) -> None:
    settings, board, stop = parts.settings, parts.board, asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    lookout = TopicMonitor(parts)
    worker = Worker(parts, Recovery(parts), lookout)
    backend = KafkaService(parts, worker, lookout)
    async with serving(backend, settings, parts.config.limits) as url:
        board.urls = await asyncio.to_thread(own_urls, settings, url)
        link = (settings.advertised_url or url).rstrip("/")
        jobs = [
            parts.app.run(worker, parts.inputs.names),
            worker.keep_checkpointing(),
            lookout.keep_looking(),
            board.follow(parts.options, parts.pace.note_progress),
            _watch(worker, settings, lambda: on_ready(url)),
            _drain_on(stop, worker),
            *(companion(backend, url) for companion in companions),
        ]
        notifying = (
            [asyncio.create_task(keep_notifying(notifier, settings, parts.options, parts.counters, link))]
            if notifier
            else []
        )
        tasks = [*map(asyncio.create_task, jobs), *notifying]
        try:
            # Only the drain ends without an error.
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await parts.app.leave()
            if notifying:
                # It commits what it has sent, so that a restart repeats no message.
                await asyncio.wait(notifying, timeout=_NOTIFY_STOP_SECONDS)


async def _drain_on(stop: asyncio.Event, worker: Worker) -> None:
    await stop.wait()
    try:
        await asyncio.wait_for(worker.drain(), _STOP_SECONDS)
    except TimeoutError:
        raise FleetverdictError(
            f"stopped without draining after {_STOP_SECONDS} s; what was not committed will be read again"
        ) from None


async def _watch(worker: Worker, settings: ServiceSettings, on_ready: Callable[[], None]) -> None:
    """Say when the worker is first ready, and whenever it stalls: the clients retry in silence."""
    announced, warnings = False, 0
    while True:
        await asyncio.sleep(0.1)
        if worker.is_ready and not announced:
            announced = True
            on_ready()
        stalled = worker.stalled_seconds
        if stalled // _WARN_SECONDS > warnings:
            _log.warning("No progress for %.0f s; waiting for Kafka at %s.", stalled, settings.broker)
        warnings = int(stalled // _WARN_SECONDS)
