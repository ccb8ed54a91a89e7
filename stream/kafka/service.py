"""Runs the service on Kafka: assembles one worker, and is the HTTP server's backend."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.events import Event, dump_event, record_key
from stream.kafka.admin import delete, export
from stream.kafka.admin.preflight import InputTopics, prepare
from stream.kafka.client.cluster import Cluster
from stream.kafka.client.connection import Options, connect
from stream.kafka.client.faust_app import App
from stream.kafka.client.producer import Producer, ProducerRecord
from stream.kafka.processing.assignment import Membership
from stream.kafka.processing.checkpoint import Checkpointer
from stream.kafka.processing.dead_letters import letter_record
from stream.kafka.processing.input_filter import InputFilter
from stream.kafka.processing.live_plans import LivePlans
from stream.kafka.processing.notifications import audience_headers, keep_notifying
from stream.kafka.processing.pipeline import Pipeline
from stream.kafka.processing.poison_records import PoisonRecords
from stream.kafka.processing.repartition import Repartitioner, input_topics
from stream.kafka.processing.verdict_topics import VerdictTopics
from stream.kafka.state.changelog import Changelog
from stream.kafka.state.control_records import AddedPlan
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.state.loss_detection import LossDetector
from stream.kafka.state.rebuild import Rebuild
from stream.kafka.state.recovery import Recovery
from stream.kafka.state.topic_monitor import TopicMonitor
from stream.kafka.topics import Topics
from stream.kafka.worker import Worker
from stream.ledger.router import Router
from stream.metrics.counters import Counters
from stream.notify.notifier import Notifier
from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter
from stream.service.judging import Heartbeat
from stream.service.lifecycle import serve_until_stopped
from stream.service.posted_lines import Lines, route_lines, take_in_parts
from stream.verdicts.added_plans import PlansInForce
from stream.verdicts.fleet import Fleet
from stream.web.backend import Companion, Health, Peer, Receipt
from stream.web.forwarding import own_urls

_log = logging.getLogger(__name__)
_POST_SECONDS = 30
_STOP_SECONDS = 15
_NOTIFY_STOP_SECONDS = 8
_WITHDRAWAL_SECONDS = 10
_WARN_SECONDS = 15


class KafkaService:
    """Implements `Service` for one worker. Create it inside the running event loop."""

    def __init__(
        self,
        config: Config,
        settings: ServiceSettings,
        options: Options,
        cluster: Cluster,
        inputs: InputTopics,
        producer: Producer,
        notifier: Notifier | None,
    ) -> None:
        self._settings, self._options, self._inputs, self._notifier = settings, options, inputs, notifier
        self.notifier = notifier or Notifier()
        self._producer, self._poison, self._checker = producer, PoisonRecords(), (config, Router(config))
        self.recovered = asyncio.Event()
        self.fleet = fleet = Fleet(config)
        self.counters = counters = Counters()
        self._topics = topics = Topics(settings)
        self._heartbeat = heartbeat = Heartbeat()
        self._app = app = App(settings, options)
        self._membership = membership = Membership(app.rejoin)
        self._control = control = ControlTopic(options, topics, producer)
        self._plans = plans = LivePlans(config, control, fleet, membership)
        output = VerdictTopics(topics, producer, partial(audience_headers, notifier))
        self._verdicts = verdicts = output.cache
        self.worker_id = verdicts.worker_id
        self._monitor = monitor = TopicMonitor(
            cluster, topics, inputs, control, verdicts, membership, plans, counters
        )
        self._pipeline = pipeline = Pipeline(
            topics, producer, control, monitor, membership, plans, fleet, counters
        )
        changelog = Changelog(options, topics, producer)
        checks = LossDetector(cluster, topics, inputs, control, verdicts, heartbeat, counters)
        rebuild = Rebuild(options, topics, checks, control, verdicts, plans, fleet, heartbeat, counters)
        recovery = Recovery(
            topics, checks, changelog, rebuild, output, plans, self._make_input, fleet, heartbeat
        )
        checkpointer = Checkpointer(membership, fleet, changelog, app.commit_positions, output, counters)
        self._worker = Worker(
            membership, recovery, pipeline, checkpointer, monitor, control, fleet, heartbeat, counters
        )

    async def run(self, url: str, public_url: str) -> None:
        self._verdicts.urls = await asyncio.to_thread(own_urls, self._settings, url)
        jobs = [
            self._app.run(self._worker, self._inputs.names),
            self._worker.keep_checkpointing(),
            self._monitor.keep_checking(),
            self._verdicts.follow(self._options, self._heartbeat.beat),
            self._watch(),
        ]
        notifying = []
        if self._notifier:
            sender = keep_notifying(self._notifier, self._settings, self._options, self.counters, public_url)
            notifying.append(asyncio.create_task(sender))
        tasks = [*map(asyncio.create_task, jobs), *notifying]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await self._app.leave()
            if notifying:
                # It commits what it has sent, so that a restart repeats no message.
                await asyncio.wait(notifying, timeout=_NOTIFY_STOP_SECONDS)

    async def drain(self) -> None:
        try:
            await asyncio.wait_for(self._worker.drain(), _STOP_SECONDS)
        except TimeoutError:
            raise FleetverdictError(
                f"stopped without draining after {_STOP_SECONDS} s; what was not committed will be read again"
            ) from None

    @property
    def config(self) -> Config:
        return self._plans.config

    @property
    def added_batches(self) -> Collection[str]:
        return self._plans.in_force.editable

    def health(self) -> Health:
        stalled, active = self._worker.stalled_seconds, self._membership.active
        if stalled > self._settings.stuck_seconds:
            return Health(False, False, f"no progress for {stalled:.0f} s")
        if not (active and self._worker.is_ready):
            return Health(True, False, "rebalancing or recovering")
        return Health(True, True, next((each.reason for each in active.input.paused.values()), "ok"))

    def other_summaries(self) -> Mapping[str, Summary]:
        return self._verdicts.summaries(besides=self.fleet.snapshots)

    def owner(self, batch: str) -> Peer | None:
        return self._verdicts.owner_of(batch)

    def alerts(self) -> Sequence[Alert]:
        return self._verdicts.alerts(self.fleet.recent_alerts(), self._control.epochs)

    async def dead_letters(self, after: int, limit: int) -> None:
        return None

    async def submit(self, lines: Lines) -> Receipt:
        return await take_in_parts(lines, self._publish, self.counters)

    async def reconfigure(self, config: Config) -> None:
        wanted = _inputs(config, self._settings, self._options).names
        if changed := sorted(set(wanted) ^ set(self._inputs.names)):
            raise InputError(f"adding or removing an input topic ({', '.join(changed)}) needs a restart")
        await self._plans.refresh(config)

    async def forget(self, batch: str) -> None:
        await asyncio.to_thread(delete.forget, self._settings, batch, self._options)
        # Wait until this worker shows the deletion too, since the caller will query it next.
        with suppress(TimeoutError):
            async with asyncio.timeout(_WITHDRAWAL_SECONDS):
                await self._monitor.check()
                while batch in self._verdicts.batches() or not self._worker.is_ready:
                    await asyncio.sleep(0.05)

    async def export(self, batch: str | None) -> AsyncIterator[Iterator[Event]]:
        yield export.export(self._settings, batch, self._options)

    async def add_batch(self, name: str, keys: Mapping[str, Any]) -> None:
        alone = await asyncio.to_thread(PlansInForce(self._plans.in_force.file, {}).with_batch, name, keys)
        async with _in_time("the plan"):
            await self._control.write([AddedPlan(batch=each, keys=alone.added[each]) for each in alone.added])
        await self._plans.refresh()

    async def _publish(self, lines: Lines) -> list[DeadLetter]:
        config = self.config
        async with _in_time("the events"):
            events, letters = self._checked(lines)
            # Another worker may have just added their plan.
            if letters and await self._monitor.check() and self.config is not config:
                events, letters = self._checked(lines)
            await self._producer.write(self._topics.events, events)
            await self._pipeline.dead_letters.write(list(map(letter_record, letters)))
        return letters

    def _checked(self, lines: Lines) -> tuple[list[ProducerRecord], list[DeadLetter]]:
        """Validate lines into events-topic records, `RefusedRecord` events included, and dead letters."""
        if self._checker[0] is not self.config:
            self._checker = self.config, Router(self.config)
        _, router = self._checker
        taken, (letters, refusals) = route_lines(router, lines)
        router.take()
        router.take_unplaced()
        events = [ProducerRecord(record_key(event), line) for line, event in taken]
        return events + [ProducerRecord(None, dump_event(refusal)) for refusal in refusals], letters

    def _make_input(self, topic_ids: dict[str, str], is_counted: bool) -> InputFilter:
        counters = self.counters if is_counted else Counters()

        def make_repartitioner() -> Repartitioner:
            return Repartitioner(self.config, self._topics, counters, self._settings, self._options)

        return InputFilter(make_repartitioner, self._control.forgotten, topic_ids, self._poison)

    async def _watch(self) -> None:
        """Say when the worker is first ready, and whenever it stalls: the clients retry in silence."""
        warnings = 0
        while True:
            await asyncio.sleep(0.1)
            if self._worker.is_ready:
                self.recovered.set()
            stalled = self._worker.stalled_seconds
            if stalled // _WARN_SECONDS > warnings:
                _log.warning(
                    "No progress for %.0f s; waiting for Kafka at %s.", stalled, self._settings.broker
                )
            warnings = int(stalled // _WARN_SECONDS)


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
        async with Producer(options) as producer:
            service = KafkaService(config, settings, options, cluster, inputs, producer, notifier)
            await serve_until_stopped(service, settings, on_ready, companions)

    # Not asyncio.run, which ends by waiting for every task: without a broker, some of Faust's never finish.
    loop = asyncio.new_event_loop()
    try:
        loop.run_until_complete(serve())
    finally:
        loop.set_exception_handler(lambda *_: None)


def _inputs(config: Config, settings: ServiceSettings, options: Options) -> InputTopics:
    """The input topics of a configuration.

    Raises:
        InputError: if a topic cannot serve as an input, or its mapping is wrong.
    """
    topics = Topics(settings)
    Repartitioner(config, topics, Counters(), settings, options)
    return InputTopics(tuple(input_topics(config, topics)), (topics.events, *config.traccar.topics))
