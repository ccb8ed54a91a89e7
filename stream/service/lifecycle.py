"""Starts a service with its HTTP server, and stops it at SIGTERM or SIGINT."""

import asyncio
import signal
from collections.abc import Callable, Sequence
from typing import Protocol

from stream.config.service import ServiceSettings
from stream.web.backend import Backend, Companion
from stream.web.server import serving


class Service(Backend, Protocol):
    """Extends `Backend` with starting and stopping."""

    @property
    def recovered(self) -> asyncio.Event:
        """It is set once the stored state has been read for the first time."""

    async def run(self, url: str, public_url: str) -> None:
        """Work until cancelled. ``public_url`` is for the links in notifications."""

    async def drain(self) -> None:
        """Prepare to stop, while `run` and the HTTP server still go on."""


async def serve_until_stopped(
    service: Service,
    settings: ServiceSettings,
    on_ready: Callable[[str], None],
    companions: Sequence[Companion],
) -> None:
    """Return after a signal and the drain, or raise the first error. ``on_ready`` is given the URL."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))

    async def drain_at_signal() -> None:
        await stop.wait()
        await service.drain()

    async def once_recovered(url: str) -> None:
        await service.recovered.wait()
        on_ready(url)
        await asyncio.gather(loop.create_future(), *(companion(service, url) for companion in companions))

    async with serving(service, settings, service.config.limits) as url:
        running = asyncio.create_task(service.run(url, (settings.advertised_url or url).rstrip("/")))
        tasks = [running, asyncio.create_task(drain_at_signal()), asyncio.create_task(once_recovered(url))]
        try:
            # Only the drain ends without an error.
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait([running])
