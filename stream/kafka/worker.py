"""Runs one worker: it takes rebalances and fetches from Faust, and starts checkpoints when they are due.

The commit protocol is in `processing.checkpoint`, and its timing in `processing.scheduler`.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from functools import partial
from math import inf

from stream.kafka.client.faust_app import Assignment, Fetch
from stream.kafka.processing import scheduler
from stream.kafka.processing.assignment import ActiveAssignment, Membership
from stream.kafka.processing.checkpoint import Checkpointer, held
from stream.kafka.processing.pipeline import Pipeline
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.state.gap_events import GapMarker
from stream.kafka.state.recovery import Recovery
from stream.kafka.state.topic_monitor import TopicMonitor
from stream.metrics.counters import Counters
from stream.service.judging import Heartbeat, judge_waiting
from stream.verdicts.fleet import Fleet

_log = logging.getLogger(__name__)
_RETURN_SECONDS = 3.0


class Worker:
    """Routes a share of the input and owns a share of the batches, as the Faust application's `Processor`."""

    def __init__(
        self,
        membership: Membership,
        recovery: Recovery,
        pipeline: Pipeline,
        checkpointer: Checkpointer,
        monitor: TopicMonitor,
        control: ControlTopic,
        fleet: Fleet,
        heartbeat: Heartbeat,
        counters: Counters,
    ) -> None:
        self._membership, self._recovery, self._pipeline = membership, recovery, pipeline
        self._checkpointer, self._monitor, self._control = checkpointer, monitor, control
        self._fleet, self._heartbeat, self._counters = fleet, heartbeat, counters
        self._scheduler = scheduler.Scheduler()
        self._gaps = GapMarker(fleet, control)
        self._recovering: asyncio.Task[None] | None = None
        self._checkpoint_lock = asyncio.Lock()
        self._draining = False

    @property
    def is_ready(self) -> bool:
        active = self._membership.active
        return active is not None and not active.assignment.ended and not self._draining

    @property
    def stalled_seconds(self) -> float:
        """The time since the last sign of progress: a commit, an answer to a fetch, or a step of recovery."""
        active = self._membership.active
        unheard = time.time() - active.assignment.heard_at if active and active.assignment.partitions else 0
        return max(
            min(self._heartbeat.idle_seconds, active.offsets.uncommitted_seconds if active else inf), unheard
        )

    async def on_assigned(self, assignment: Assignment) -> None:
        self._recovery.keep_only(assignment)
        self._recovering = asyncio.create_task(self._recover(assignment))

    async def on_revoked(self) -> None:
        await self._stop_recovering()
        await self._last_checkpoint()
        self._counters.lag = 0

    async def route(self, fetch: Fetch) -> None:
        async with held(self._checkpointer.state_lock):
            if (active := self._membership.active_for(fetch)) and not self._draining:
                await self._pipeline.route(active, fetch)

    async def merge(self, fetch: Fetch) -> None:
        async with held(self._checkpointer.state_lock):
            if active := self._membership.active_for(fetch):
                await self._pipeline.merge(active, fetch)

    async def keep_checkpointing(self) -> None:
        """Take each checkpoint when it is due, until cancelled."""
        while True:
            await asyncio.sleep(scheduler.TICK_SECONDS)
            if self._recovering and self._recovering.done() and not self._recovering.cancelled():
                self._recovering.result()
            if (active := self._membership.active) and self._scheduler.is_checkpoint_due(active.offsets):
                began = time.monotonic()
                async with held(self._checkpoint_lock):
                    await self._checkpoint()
                self._scheduler.note_checkpoint(began)

    async def drain(self) -> None:
        """Take no more input, and see what was taken through to published verdicts."""
        self._draining = True
        await self._stop_recovering()
        if self._membership.active:
            await self._monitor.check()
        await self._await_own_blocks()
        await self._last_checkpoint()

    async def _checkpoint(self, *, is_last: bool = False) -> None:
        """Forward, judge and take a checkpoint. Then do what no alert has to wait for."""
        active, times, checkpointer = self._membership.active, self._scheduler, self._checkpointer
        if active is None or not self._monitor.is_fresh:
            return
        flowing, is_full = active.offsets.is_flowing, times.claim_full_forward(active.offsets) or is_last
        seconds = inf if self._draining else times.judging_seconds(active.offsets)
        await self._locked(
            active, partial(self._pipeline.forward, active, None if is_full else self._fleet.may_alert)
        )
        await self._locked(active, partial(self._judge, active, seconds, urgent_only=not is_full))
        if not await checkpointer.checkpoint(active):
            return
        if active.offsets.uncommitted_seconds > scheduler.IDLE_COMMIT_SECONDS:
            await checkpointer.commit(active, active.offsets.committed)
        summaries = self._fleet.summaries(inf if self._draining else times.claim_summary_seconds(flowing))
        await checkpointer.publish(active, summaries)
        if times.claim_backup():
            await self._control.back_up(active.offsets.committed)
        if not is_full:
            await self._locked(active, partial(self._judge, active, seconds))

    async def _locked(self, active: ActiveAssignment, work: Callable[[], Awaitable[None]]) -> None:
        async with held(self._checkpointer.state_lock):
            if active is self._membership.active:
                await work()

    async def _last_checkpoint(self) -> None:
        async with held(self._checkpoint_lock):
            sent = self._counters.alerts
            await self._checkpoint(is_last=True)
            if self._counters.alerts > sent:
                # Store that they were delivered, or the next owner would send them again.
                await self._checkpoint(is_last=True)
            if active := self._membership.active:
                await self._control.back_up(active.offsets.committed)
                self._membership.end(active)

    async def _await_own_blocks(self) -> None:
        """Forward the input and let this worker's share come back, so that it leaves none uncommitted."""
        if not ((active := self._membership.active) and self._monitor.is_fresh):
            return
        await self._locked(active, partial(self._pipeline.forward, active))
        deadline = time.monotonic() + _RETURN_SECONDS
        while (
            active.offsets.awaits_own_blocks and not active.assignment.ended and time.monotonic() < deadline
        ):
            await asyncio.sleep(0.005)

    async def _judge(self, active: ActiveAssignment, seconds: float, *, urgent_only: bool = False) -> None:
        fleet = self._fleet
        self._gaps.mark(fleet.batches(), active.epochs)
        fleet.add_unplaced(self._control.unplaced_arrivals[fleet.unplaced_count :])
        is_done = await judge_waiting(
            fleet, self._heartbeat, backlog=active.backlog, seconds=seconds, urgent_only=urgent_only
        )
        self._scheduler.has_unjudged = not is_done

    async def _recover(self, assignment: Assignment) -> None:
        started = time.monotonic()
        active = await self._recovery.run(assignment)
        if active is None:
            await self._membership.rejoin(assignment)
            return
        async with self._checkpointer.state_lock:
            self._gaps = GapMarker(self._fleet, self._control)
            await self._judge(active, inf)
        self._heartbeat.beat()
        self._scheduler.want_backup()
        self._monitor.note_check()
        self._membership.active = active
        assignment.heard_at, assignment.next_offsets = time.time(), dict(active.offsets.handled)
        _log.info(
            "This worker has %d of %d partitions, with %d batches; recovery took %.1f s.",
            len(active.shards),
            self._recovery.shard_count,
            len(self._fleet.batches()),
            time.monotonic() - started,
        )

    async def _stop_recovering(self) -> None:
        if self._recovering and self._recovering.cancel():
            await asyncio.wait([self._recovering])
