"""Runs the service without a broker: events come by POST, and the state lives in SQLite."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import Any
from uuid import uuid4

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.events import Event, RefusedRecord
from stream.ledger.router import Router
from stream.ledger.unplaced_refusals import key_of, new_notes
from stream.metrics.counters import Counters
from stream.notify.dispatcher import Dispatcher
from stream.notify.notifier import Notification, Notifier
from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter
from stream.report.wording import some_of
from stream.service.judging import Heartbeat, judge_waiting, note_delivered
from stream.service.lifecycle import serve_until_stopped
from stream.service.posted_lines import LINES_AT_ONCE, Lines, Rejected, route_lines, take_in_parts
from stream.service.sqlite_store import SqliteStore, Transaction, open_store
from stream.verdicts.added_plans import PlansInForce
from stream.verdicts.fleet import Fleet
from stream.web.backend import Companion, Health, Peer, Receipt
from stream.web.links import batch_path

_log = logging.getLogger(__name__)
_TICK_SECONDS = 0.1
_STUCK_SECONDS = 60


class EmbeddedService:
    """Implements `Service` in one process, which owns every batch."""

    def __init__(self, config: Config, store: SqliteStore, notifier: Notifier | None = None) -> None:
        self._plans = PlansInForce(config, store.added_batches())
        self.worker_id = uuid4().hex
        self.fleet = Fleet(self.config)
        self.counters = Counters()
        self.url = ""
        """The public URL, for the links in notifications."""
        self.crash: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Fails with an unexpected error of a request, after which the state in memory cannot be trusted."""
        self._store = store
        self._router = Router(self.config)
        self.recovered = asyncio.Event()
        self._store_lock = asyncio.Lock()
        self._unstored = Transaction()
        self._letters: list[DeadLetter] = []
        self._unplaced_to_store: list[RefusedRecord] = []
        self._store_error: str | None = None
        self._heartbeat = Heartbeat()
        self._requests = 0
        self._epoch = store.deletion_count()
        self._unplaced = store.unplaced()
        self.fleet.add_unplaced(self._unplaced.values())
        self.notifier = notifier or Notifier()
        self._dispatcher = Dispatcher(self.notifier, self.counters, lambda batch: batch_path(self.url, batch))
        outbox = store.outbox()
        self._numbers = count(outbox[-1].number + 1 if outbox else 1)
        self._unposted = outbox
        """The notifications that go to the dispatcher once they are stored."""

    @property
    def config(self) -> Config:
        return self._plans.config

    @property
    def added_batches(self) -> Collection[str]:
        return self._plans.editable

    def health(self) -> Health:
        if self._store_error:
            return Health(False, False, self._store_error)
        if self._heartbeat.idle_seconds > _STUCK_SECONDS:
            return Health(False, False, f"no progress for over {_STUCK_SECONDS} s")
        return Health(True, True) if self.recovered.is_set() else Health(True, False, "reading the store")

    def other_summaries(self) -> Mapping[str, Summary]:
        return {}

    def owner(self, batch: str) -> Peer | None:
        return None

    def alerts(self) -> Sequence[Alert]:
        return self.fleet.recent_alerts()

    async def dead_letters(self, after: int, limit: int) -> Sequence[tuple[int, DeadLetter]]:
        async with self._store_lock:
            return self._store.dead_letters(after, limit)

    async def submit(self, lines: Lines) -> Receipt:
        await self.recovered.wait()
        self._requests += 1
        try:
            # While the store fails, more requests must not pile up in memory.
            if self._store_error:
                await asyncio.shield(self.checkpoint())
            receipt = await take_in_parts(lines, self._take, self.counters)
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
        return receipt

    async def reconfigure(self, config: Config) -> None:
        await self.recovered.wait()
        async with self._store_lock:
            self._take_up(await asyncio.to_thread(PlansInForce, config, self._plans.added))
        await asyncio.shield(self._try_checkpoint())

    async def add_batch(self, name: str, keys: Mapping[str, Any]) -> None:
        await self.recovered.wait()
        async with self._store_lock:
            self._take_up(await asyncio.to_thread(self._plans.with_batch, name, keys))
        await asyncio.shield(self.checkpoint())

    async def forget(self, batch: str) -> None:
        await self.recovered.wait()
        # If an earlier removal is still not stored, its batch must not be reported as missing.
        await asyncio.shield(self.checkpoint())
        async with self._store_lock:
            if batch not in self._plans.added:
                self._require(batch)
            self.fleet.forget(batch)
            self._epoch += 1
            self._unstored.deletion_count += 1
            self._take_up(self._plans.without_batch(batch))
        await asyncio.shield(self.checkpoint())

    async def export(self, batch: str | None) -> AsyncIterator[Iterator[Event]]:
        await self.recovered.wait()
        if batch is not None:
            self._require(batch)
        for name in sorted(self.fleet.batches()) if batch is None else [batch]:
            # It may have been deleted while the one before it was sent.
            if name in self.fleet.batches():
                yield (event for block in self.fleet.stored_blocks(name) for event in block.events())
        if batch is None:
            yield iter(list(self._unplaced.values()))

    async def run(self, url: str, public_url: str) -> None:
        self.url = public_url
        await self.recover()
        while not self.crash.done():
            await asyncio.wait([self.crash], timeout=_TICK_SECONDS)
            # This releases held alerts, and tries a failed write again. `health` reports the failure.
            if not self._requests and not self.crash.done():
                await asyncio.shield(self._try_checkpoint())
        self.crash.result()

    async def drain(self) -> None:
        await self.recovered.wait()

    async def recover(self) -> None:
        for batch, key, value in self._store.entries():
            self.fleet.restore(batch, key, value)
            await self._heartbeat.step()
        await self.checkpoint()
        self.recovered.set()

    async def stop(self) -> None:
        async with self._store_lock:
            self._unstored.notifications |= {each.number: each for each in await self._dispatcher.finish()}
        await self.checkpoint()

    async def checkpoint(self, backlog: bool = False) -> None:
        """Judge, and store all that has been merged. Requests that wait here together share one write."""
        async with self._store_lock:
            await judge_waiting(self.fleet, self._heartbeat, backlog=backlog)
            # The API serves alerts from the stored state, so storing them is delivering them.
            note_delivered(self.fleet, alerts := self.fleet.undelivered(), self.counters)
            self._queue_notifications(alerts)
            self._unstored.entries += self.fleet.take_writes()
            self._unstored.letters += self._letters
            self._unstored.unplaced += self._unplaced_to_store
            self._letters, self._unplaced_to_store = [], []
            try:
                self._store.check_in_place()
                if self._unstored:
                    room = self.config.limits.dead_letter_bytes
                    await asyncio.to_thread(self._store.write, self._unstored, room)
                    self._unstored = Transaction()
                    self._store.check_in_place()
            except FleetverdictError as error:
                if self._store_error is None:
                    _log.error("%s", error)
                self._store_error = str(error)
                raise
            self._store_error = None
            for notification in self._unposted:
                self._dispatcher.add(notification)
            self._unposted = []
            self._heartbeat.beat()

    async def _try_checkpoint(self) -> None:
        with suppress(FleetverdictError):
            await self.checkpoint()

    def _queue_notifications(self, alerts: Sequence[Alert]) -> None:
        raised = [
            Notification(next(self._numbers), alert, audience, set(audience))
            for alert in alerts
            if (audience := self.notifier.audience(alert))
        ]
        self._unposted += raised
        self._unstored.notifications |= {each.number: each for each in [*raised, *self._dispatcher.turn()]}

    def _take_up(self, plans: PlansInForce) -> None:
        before, self._plans = self._plans.added, plans
        changed = [name for name in {*before, *plans.added} if before.get(name) != plans.added.get(name)]
        self._unstored.added_batches |= {name: plans.added.get(name) for name in changed}
        self._router = Router(plans.config)
        self.fleet.reconfigure(plans.config)

    def _require(self, batch: str) -> None:
        if batch not in (names := self.fleet.batches()):
            others = f"there are {some_of(sorted(names))}" if names else "there is none"
            raise InputError(f"no evidence is kept of a batch {batch!r}; {others}")

    async def _take(self, lines: Lines) -> list[DeadLetter]:
        router = self._router
        others = router.add_json([line for _, line in lines])
        _, (letters, refused) = route_lines(router, map(lines.__getitem__, others))
        for refusal in refused:
            router.add(refusal)
        refusals = [each for block in router.take() for each in self.fleet.merge(block, self._epoch)]
        limited = Rejected.by_limits(refusals)
        letters += limited.letters
        unplaced = new_notes(router.take_unplaced() + limited.notes, self._unplaced)
        self._unplaced |= {key_of(refusal): refusal for refusal in unplaced}
        self.fleet.add_unplaced(unplaced)
        self._unplaced_to_store += unplaced
        self._letters += letters
        self.counters.events += len(lines) - len(letters)
        self.counters.last_event_at = time.time()
        if len(self._letters) >= LINES_AT_ONCE:
            await asyncio.shield(self.checkpoint(backlog=True))
        await self._heartbeat.step()
        return letters


def run_service(
    config: Config,
    settings: ServiceSettings,
    on_ready: Callable[[str], None],
    companions: Sequence[Companion] = (),
    notifier: Notifier | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT. ``on_ready`` gets the URL once the stored state is read."""

    async def serve(store: SqliteStore) -> None:
        service = EmbeddedService(config, store, notifier)
        await serve_until_stopped(service, settings, on_ready, companions)
        await service.stop()

    with open_store(settings.data_dir) as store:
        # Starting without the batches' plans would resolve all their alerts.
        if config == Config() and (planless := sorted(set(store.batches()) - set(store.added_batches()))):
            raise InputError(
                f"the data folder {settings.data_dir} holds batches whose plans were in a configuration file "
                f"({some_of(planless)}); give that file with --config, or another --data-dir"
            )
        asyncio.run(serve(store))
