"""The service with no broker: events come by POST, and the state lives in SQLite."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.embedded.store import Store, open_store
from stream.errors import FleetverdictError, InvalidEventError
from stream.events import dump_event, parse_event
from stream.ledger.journal import Writes
from stream.ledger.router import Router
from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter, Origin
from stream.verdicts.fleet import Fleet
from stream.web.backend import Counters, Health, Receipt
from stream.web.server import serving

_log = logging.getLogger(__name__)
_TICK_SECONDS = 0.1
_STUCK_SECONDS = 60
_LINES_PER_TURN = 5_000


class EmbeddedService:
    """A `Backend` that owns every batch."""

    def __init__(self, config: Config, store: Store) -> None:
        self.fleet = Fleet(config)
        self.counters = Counters()
        self.crash: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Fails with an unexpected error of a request, after which the state in memory cannot be trusted."""
        self._store = store
        self._router = Router(config)
        self._recovered = asyncio.Event()
        self._store_lock = asyncio.Lock()
        self._unstored: list[Writes] = []
        self._letters: list[DeadLetter] = []
        self._store_error: str | None = None
        self._progress_at = time.monotonic()
        self._requests = 0

    def health(self) -> Health:
        if self._store_error:
            return Health(False, False, self._store_error)
        if time.monotonic() - self._progress_at > _STUCK_SECONDS:
            return Health(False, False, f"no progress for over {_STUCK_SECONDS} s")
        return Health(True, True) if self._recovered.is_set() else Health(True, False, "reading the store")

    def other_summaries(self) -> Mapping[str, Summary]:
        return {}

    def owner_url(self, batch: str) -> str | None:
        return None

    def alerts(self) -> Sequence[Alert]:
        return self.fleet.recent_alerts()

    async def dead_letters(self, after: int, limit: int) -> Sequence[tuple[int, DeadLetter]]:
        async with self._store_lock:
            return self._store.dead_letters(after, limit)

    async def submit(self, lines: Sequence[tuple[int, bytes]]) -> Receipt:
        await self._recovered.wait()
        refused: list[tuple[int | None, str]] = []
        self._requests += 1
        try:
            for start in range(0, len(lines), _LINES_PER_TURN):
                refused += self._take(lines[start : start + _LINES_PER_TURN])
                await self._yield()
            # A sender that hangs up must not interrupt a write.
            await asyncio.shield(self.checkpoint(self._requests > 1))
        except FleetverdictError:
            raise
        except Exception as error:
            if not self.crash.done():
                self.crash.set_exception(error)
            raise
        finally:
            self._requests -= 1
        return Receipt(len(lines) - len(refused), refused)

    async def recover(self) -> None:
        for batch, key, value in self._store.entries():
            self.fleet.restore(batch, key, value)
            await self._yield()
        await self.checkpoint()
        self._recovered.set()

    async def tick(self) -> None:
        """Release held alerts, and try a failed write again. `health` reports the failure."""
        if not self._requests:
            with suppress(FleetverdictError):
                await self.checkpoint()

    async def checkpoint(self, backlog: bool = False) -> None:
        """Judge, and store all that has been merged. Requests that wait here together share one write."""
        async with self._store_lock:
            names = self.fleet.batches()
            for start in range(0, len(names), 50):
                self.fleet.judge(time.time(), backlog=backlog, only=names[start : start + 50])
                await self._yield()
            # The API serves alerts from the stored memory, so storing them is delivering them.
            alerts = self.fleet.undelivered()
            self.fleet.mark_delivered(alerts)
            self.counters.alerts += len(alerts)
            for alert in alerts:
                _log.info("Alert, %s, %s: %s", alert.data.batch, alert.data.status, alert.data.sentence)
            self._unstored += self.fleet.take_writes()
            letters = self._letters.copy()
            if self._unstored or letters:
                try:
                    await asyncio.to_thread(self._store.write, self._unstored, letters)
                except FleetverdictError as error:
                    if self._store_error is None:
                        _log.error("%s", error)
                    self._store_error = str(error)
                    raise
                self._unstored, self._store_error = [], None
                del self._letters[: len(letters)]
            self._progress_at = time.monotonic()

    def _take(self, lines: Sequence[tuple[int, bytes]]) -> list[tuple[int | None, str]]:
        letters = []
        for number, line in lines:
            try:
                self._router.add(parse_event(line))
            except InvalidEventError as error:
                letters.append(DeadLetter.of(line, str(error), Origin(line=number)))
        now = self.counters.last_event_at = time.time()
        for block in self._router.take():
            letters += [
                DeadLetter.of(dump_event(event), why, Origin()) for event, why in self.fleet.merge(block, now)
            ]
        self._letters += letters
        self.counters.events += len(lines) - len(letters)
        self.counters.dead_letters += len(letters)
        return [(letter.origin.line, letter.reason) for letter in letters]

    async def _yield(self) -> None:
        self._progress_at = time.monotonic()
        await asyncio.sleep(0)


def run_service(config: Config, settings: ServiceSettings, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGTERM or SIGINT. ``on_ready`` gets the URL once the stored state is read."""

    async def serve(store: Store) -> None:
        service, stop = EmbeddedService(config, store), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        async with serving(service, settings, config.limits) as url:
            await service.recover()
            on_ready(url)
            while not stop.is_set():
                await asyncio.wait([service.crash], timeout=_TICK_SECONDS)
                if service.crash.done():
                    service.crash.result()
                await service.tick()
        await service.checkpoint()

    with open_store(settings.data_dir) as store:
        asyncio.run(serve(store))
