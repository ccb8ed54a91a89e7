"""Judges a service's waiting batches between its other work, and records which alerts were delivered."""

import asyncio
import logging
import time
from collections.abc import Sequence
from math import inf

from stream.metrics.counters import Counters
from stream.report.alert import Alert
from stream.verdicts.fleet import Fleet

_log = logging.getLogger(__name__)
YIELD_SECONDS = 0.015
"""Long work yields to the event loop at this interval, to let HTTP requests in."""


class Heartbeat:
    """Records that long work is making progress, and yields to other tasks meanwhile."""

    def __init__(self) -> None:
        self._beat_at = self._yielded_at = time.monotonic()

    @property
    def idle_seconds(self) -> float:
        return time.monotonic() - self._beat_at

    def beat(self) -> None:
        self._beat_at = time.monotonic()

    async def yield_if_due(self) -> None:
        if time.monotonic() - self._yielded_at > YIELD_SECONDS:
            await asyncio.sleep(0)
            self._yielded_at = time.monotonic()

    async def step(self) -> None:
        self.beat()
        await self.yield_if_due()


async def judge_waiting(
    fleet: Fleet, heartbeat: Heartbeat, *, backlog: bool, seconds: float = inf, urgent_only: bool = False
) -> bool:
    """Judge the batches in the fleet's order, for about ``seconds``. False if some were left."""
    waiting, deadline = fleet.waiting(urgent_only=urgent_only), time.monotonic() + seconds
    for name in waiting:
        if time.monotonic() > deadline:
            return False
        fleet.judge(time.time(), backlog=backlog, only=[name])
        # With a time limit, the caller's commits show progress instead.
        await (heartbeat.step() if seconds == inf else heartbeat.yield_if_due())
    return True


def note_delivered(fleet: Fleet, alerts: Sequence[Alert], counters: Counters) -> None:
    """Mark, count and log alerts that their readers can now get."""
    fleet.mark_delivered(alerts)
    counters.alerts += len(alerts)
    for alert in alerts:
        _log.info("Alert, %s, %s: %s", alert.data.batch, alert.data.status, alert.data.sentence)
