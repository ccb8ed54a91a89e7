"""Commits a worker's offsets, with the state and the alerts that rest on them. This is the commit protocol.

Each step waits for the broker to acknowledge the one before, so a crash only repeats work. Merging is
idempotent, so no transaction is needed.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager

from stream.kafka.client.faust_app import Assignment
from stream.kafka.processing.assignment import ActiveAssignment, Membership
from stream.kafka.processing.verdict_topics import VerdictTopics
from stream.kafka.state.changelog import Changelog
from stream.kafka.state.control_records import Position
from stream.kafka.topics import Partition
from stream.metrics.counters import Counters
from stream.report.batch import Summary
from stream.service.judging import note_delivered
from stream.verdicts.fleet import Fleet

CommitOffsets = Callable[[Assignment, Mapping[Partition, Position]], Awaitable[bool]]
"""It returns False if the worker may no longer own the partitions."""


@asynccontextmanager
async def held(lock: asyncio.Lock) -> AsyncIterator[None]:
    """Hold a lock. A failure keeps it: memory is then ahead of Kafka, so nothing may be committed."""
    await lock.acquire()
    yield
    lock.release()


class Checkpointer:
    """Makes all that a worker has read durable, and then publishes what follows from it."""

    def __init__(
        self,
        membership: Membership,
        fleet: Fleet,
        changelog: Changelog,
        commit_offsets: CommitOffsets,
        output: VerdictTopics,
        counters: Counters,
    ) -> None:
        self.state_lock = asyncio.Lock()
        """It is held while records are routed, merged or judged."""
        self._membership, self._fleet, self._changelog = membership, fleet, changelog
        self._commit_offsets, self._output, self._counters = commit_offsets, output, counters

    async def checkpoint(self, active: ActiveAssignment) -> bool:
        """Store the state, commit the offsets and send the alerts. False if the assignment has been lost."""
        fleet, tracker = self._fleet, active.offsets

        # 1. The offsets and the state are taken at one moment. An input's offset counts only once the broker
        #    has acknowledged its events on the repartition topic, or its dead letters.
        async with held(self.state_lock):
            if active is not self._membership.active:
                return False
            offsets, changes = tracker.passed_on, fleet.take_writes()
            alerts = fleet.undelivered()

        # 2. Merged evidence is stored, with the alerts that it has raised. Nothing is deleted before its
        #    replacement is safe, so even a worker that has lost its partitions unawares does no harm here.
        tracker.note_stored(await self._changelog.put(changes, active.epochs))
        tracker.note_stored(await self._changelog.delete(changes))

        # 3. The offsets are committed, each with the place in the changelog that it rests on. The broker
        #    refuses that to a former owner, which must not publish what may be out of date. The next owner
        #    finds the alerts in the stored state.
        positions = tracker.positions(offsets)
        if (alerts or positions != tracker.committed) and not await self.commit(active, positions):
            return False

        # 4. Alerts are sent. They count as delivered only then, which the next checkpoint stores.
        await self._output.send_alerts(alerts)
        note_delivered(fleet, alerts, self._counters)
        return True

    async def publish(self, active: ActiveAssignment, summaries: Mapping[str, Summary]) -> None:
        """Write the changed verdicts. Making them takes a while, so a commit first checks the ownership."""
        due = self._output.cache.due(summaries, active.shards, self._fleet.snapshots)
        if due and await self.commit(active, active.offsets.committed):
            await self._output.send_verdicts(due)

    async def commit(self, active: ActiveAssignment, positions: Mapping[Partition, Position]) -> bool:
        """Commit offsets, which also proves that this worker still owns its partitions, if it has any."""
        if active is not self._membership.active:
            return False
        if positions and not await self._commit_offsets(active.assignment, positions):
            return False
        active.offsets.note_committed(positions)
        self._counters.lag = active.offsets.lag
        return True
