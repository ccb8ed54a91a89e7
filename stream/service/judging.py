"""Judges a service's waiting batches between its other work, and keeps the books of their alerts."""

import asyncio
import logging
import time
from collections.abc import Sequence
from math import inf

from stream.metrics.counters import Counters
from stream.report.alert import Alert
from stream.verdicts.fleet import Fleet

_log = logging.getLogger(__name__)
TURN_SECONDS = 0.015
"""Long work lets HTTP requests in so often."""


class Heartbeat:
    """Shows that long work is getting on, and lets other tasks run meanwhile."""

    def __init__(self) -> None:
        self._beat_at = self._turn_at = time.monotonic()

    @property
    def idle_seconds(self) -> float:
        return time.monotonic() - self._beat_at

    def beat(self) -> None:
        self._beat_at = time.monotonic()

    async def give_way(self) -> None:
        if time.monotonic() - self._turn_at > TURN_SECONDS:
            await asyncio.sleep(0)
            self._turn_at = time.monotonic()

    async def step(self) -> None:
        self.beat()
        await self.give_way()


async def judge_waiting(
    fleet: Fleet, heartbeat: Heartbeat, *, backlog: bool, seconds: float = inf, urgent_only: bool = False
) -> bool:
    """Judge the batches in the fleet's order, for about so many seconds. False if some were left."""
    waiting, deadline = fleet.waiting(urgent_only=urgent_only), time.monotonic() + seconds
    for name in waiting:
        if time.monotonic() > deadline:
            return False
        fleet.judge(time.time(), backlog=backlog, only=[name])
        # A service that has time limits shows its progress by storing.
        await (heartbeat.step() if seconds == inf else heartbeat.give_way())
    return True


def note_delivered(fleet: Fleet, alerts: Sequence[Alert], counters: Counters) -> None:
    """Mark, count and log alerts that their readers can now get."""
    fleet.mark_delivered(alerts)
    counters.alerts += len(alerts)
    for alert in alerts:
        _log.info("Alert, %s, %s: %s", alert.data.batch, alert.data.status, alert.data.sentence)
