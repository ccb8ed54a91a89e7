"""The service on Kafka: starting and stopping a worker, and what its web server sees."""

import asyncio
import logging
import signal
from collections.abc import Callable, Mapping, Sequence

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError, InvalidEventError
from stream.events import parse_event
from stream.kafka.connection import Options, connect
from stream.kafka.faust_app import App
from stream.kafka.intake import dead_letter
from stream.kafka.topics import Topics
from stream.kafka.worker import Worker
from stream.kafka.writer import Outgoing, Writer
from stream.ledger.router import Router
from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.report.dead_letter import Origin
from stream.web.backend import Health, Receipt
from stream.web.server import serving

_log = logging.getLogger(__name__)
_LINES_PER_WRITE = 5_000
_POST_SECONDS = 30
_STOP_SECONDS = 15
_TRIM_SECONDS = 300
_WARN_SECONDS = 15


class KafkaService:
    """The `Backend` of one worker."""

    def __init__(self, config: Config, settings: ServiceSettings, worker: Worker, writer: Writer) -> None:
        self.fleet = worker.fleet
        self.counters = worker.counters
        self._settings = settings
        self._topics = Topics(settings)
        self._worker = worker
        self._writer = writer
        self._checker = Router(config)

    def health(self) -> Health:
        stalled = self._worker.stalled_seconds
        if stalled > self._settings.stuck_seconds:
            return Health(False, False, f"no progress for {stalled:.0f} s")
        return (
            Health(True, True) if self._worker.is_ready else Health(True, False, "rebalancing or recovering")
        )

    def other_summaries(self) -> Mapping[str, Summary]:
        return self._worker.board.summaries(besides=self.fleet.snapshots)

    def owner_url(self, batch: str) -> str | None:
        return self._worker.board.url_of(batch)

    def alerts(self) -> Sequence[Alert]:
        return self._worker.board.alerts(self.fleet.recent_alerts())

    async def dead_letters(self, after: int, limit: int) -> None:
        return None

    async def submit(self, lines: Sequence[tuple[int, bytes]]) -> Receipt:
        refused: list[tuple[int | None, str]] = []
        for start in range(0, len(lines), _LINES_PER_WRITE):
            events, letters = [], []
            for number, line in lines[start : start + _LINES_PER_WRITE]:
                try:
                    event = parse_event(line)
                    self._checker.add(event)
                    events.append(Outgoing(event.machine.encode(), line))
                except InvalidEventError as error:
                    refused.append((number, str(error)))
                    letters.append(dead_letter(line, str(error), Origin(line=number)))
            self._checker.take()
            try:
                async with asyncio.timeout(_POST_SECONDS):
                    await self._writer.write(self._topics.events, events)
                    await self._writer.write(self._topics.dead_letter, letters)
            except TimeoutError:
                raise FleetverdictError(f"Kafka has not taken the events within {_POST_SECONDS} s") from None
            self.counters.dead_letters += len(letters)
        return Receipt(len(lines) - len(refused), refused)


def run_service(config: Config, settings: ServiceSettings, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGTERM or SIGINT, then drain. ``on_ready`` gets the URL after the first recovery."""
    topics = Topics(settings)
    for name in config.traccar.topics:
        if name in (
            topics.events,
            topics.verdicts,
            topics.alerts,
            topics.dead_letter,
            topics.blocks,
            topics.state,
        ):
            raise InputError(f"[traccar] topics: {name} is one of the service's own; give Traccar another")
    options = connect(settings)
    topics.create_all(options, config.traccar.topics)
    # Not asyncio.run, which ends by waiting for every task: without a broker, some of Faust's never finish.
    loop = asyncio.new_event_loop()
    try:
        loop.run_until_complete(_serve(config, settings, options, on_ready))
    finally:
        loop.set_exception_handler(lambda *_: None)


async def _serve(
    config: Config, settings: ServiceSettings, options: Options, on_ready: Callable[[str], None]
) -> None:
    topics, app, stop = Topics(settings), App(settings, options), asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    async with Writer(options) as writer:
        worker = Worker(config, topics, options, app, writer)
        async with serving(KafkaService(config, settings, worker, writer), settings, config.limits) as url:
            worker.board.url = (settings.advertised_url or url).rstrip("/")
            jobs = [
                app.run(worker, [topics.events, *config.traccar.topics]),
                worker.keep_checkpointing(),
                worker.board.follow(options, worker.note_progress),
                _watch(worker, settings, lambda: on_ready(url)),
                _trim(worker, topics, options),
                _drain_on(stop, worker),
            ]
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                # Only the drain ends without an error.
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                for task in tasks:
                    task.cancel()
                await app.leave()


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


async def _trim(worker: Worker, topics: Topics, options: Options) -> None:
    while True:
        await asyncio.sleep(_TRIM_SECONDS)
        stored = {each.partition: at for each, at in worker.committed.items() if each.topic == topics.blocks}
        try:
            if stored:
                await asyncio.to_thread(topics.trim_blocks, options, stored)
        except FleetverdictError as error:
            _log.warning("%s", error)
