"""What the routes that save a previewed change share: a lock, and the batch as it is right now."""

import asyncio
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

from aiohttp import web

from stream.events import Event
from stream.ledger.block import Block
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.backend import Backend
from stream.web.batch_lookup import BatchLookup

_READ_BACK_SECONDS = 5
_LOCKS: WeakKeyDictionary[Backend, asyncio.Lock] = WeakKeyDictionary()


def turn_to_save(backend: Backend) -> asyncio.Lock:
    """Hold it from checking a seal until the change shows, so that no other save comes between."""
    return _LOCKS.setdefault(backend, asyncio.Lock())


def edited_in(backend: Backend, batch: str) -> list[Event]:
    """The batch's events that were corrected by hand. There are none once it has left this worker."""
    return backend.fleet.edited(batch) if batch in backend.fleet.snapshots else []


async def read_back(backend: Backend, batch: str, has_arrived: Callable[[], bool]) -> None:
    """On Kafka a saved change takes a moment to be judged. Wait a little, so that the next page shows it."""
    for _ in range(_READ_BACK_SECONDS * 20):
        if batch not in backend.fleet.snapshots or has_arrived():
            return
        await asyncio.sleep(0.05)


async def judged_now(
    backend: Backend, batches: BatchLookup, request: web.Request, batch: str, on_the_way: Sequence[Block] = ()
) -> VerdictSnapshot:
    """The batch by its present plan and all that has arrived, even if the service has yet to judge it."""
    snapshot = batches.own(request, batch)
    if not on_the_way and batch not in backend.fleet.waiting():
        return snapshot
    return await batches.judge(snapshot, on_the_way, plan=backend.config.plan_for(batch))
