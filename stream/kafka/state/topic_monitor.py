"""Watches the topics while a worker runs, and ends its assignment if one was deleted, cut back or changed."""

import asyncio
import logging
import time
from functools import partial

from stream.errors import FleetverdictError
from stream.kafka.admin.preflight import InputTopics, layouts, unsafe_settings
from stream.kafka.client.cluster import Cluster, PartitionLog, TopicDescription
from stream.kafka.client.connection import explained
from stream.kafka.processing.assignment import ActiveAssignment, Membership
from stream.kafka.processing.live_plans import LivePlans
from stream.kafka.processing.verdict_cache import VerdictCache
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.topics import Partition, Topics
from stream.metrics.counters import Counters

_log = logging.getLogger(__name__)
_LOOK_SECONDS = 2
_TRUSTED_SECONDS = 5
_MISSING_SECONDS = 10
"""Whoever deleted a topic has this long to create it again with their own settings."""
_SETTINGS_SECONDS = 60
_TRIM_SECONDS = 300


class TopicMonitor:
    """Checks the topics every few seconds, since a fetch cannot tell that its topic has been recreated."""

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        inputs: InputTopics,
        control: ControlTopic,
        verdicts: VerdictCache,
        membership: Membership,
        plans: LivePlans,
        counters: Counters,
    ) -> None:
        self._cluster, self._topics, self._inputs, self._control = cluster, topics, inputs, control
        self._verdicts, self._membership, self._plans, self._counters = verdicts, membership, plans, counters
        self._looked_at = 0.0
        self._missing_since: dict[str, float] = {}

    @property
    def is_fresh(self) -> bool:
        """False after a pause of the process or of the broker, during which anything may have happened."""
        return time.monotonic() - self._looked_at < _TRUSTED_SECONDS

    def note_check(self) -> None:
        self._looked_at = time.monotonic()

    async def keep_checking(self) -> None:
        """Check the topics and their settings, and trim the repartition topic, until cancelled."""
        settings_at, trim_at = time.monotonic() + _SETTINGS_SECONDS, time.monotonic() + _TRIM_SECONDS
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await self.check()
            if self._missing_since:
                settings_at = 0
            elif time.monotonic() > settings_at:
                await self._check_settings()
                settings_at = time.monotonic() + _SETTINGS_SECONDS
            elif time.monotonic() > trim_at:
                await self._trim()
                trim_at = time.monotonic() + _TRIM_SECONDS

    async def check(self) -> bool:
        """Read the control topic, and end the assignment if it is outdated. False if a topic is missing."""
        topics, cluster = self._topics, self._cluster
        active, names = self._membership.active, {*self._inputs.names, *topics.own}
        # Taken first, so that the logs cannot be older than these.
        committed = dict(active.offsets.committed) if active else {}

        def survey() -> tuple[dict[str, TopicDescription], dict[Partition, PartitionLog]]:
            described = cluster.describe(names)
            watched = {name: described[name] for name in (topics.state, topics.control) if name in described}
            return described, cluster.logs(watched)

        described, logs = await cluster.ask("look at the topics", survey)
        await self._create_missing(names - described.keys())
        if described.keys() != names:
            return False
        await self._control.catch_up(logs[Partition(topics.control, 0)])
        await self._plans.refresh()
        self._counters.open_gaps = sum(loss.status != "closed" for loss in self._control.losses.values())
        for name in (topics.verdicts, topics.alerts):
            self._verdicts.note_id(name, described[name].topic_id)
        if active and active is self._membership.active:
            shrunk = any(
                (log := logs.get(Partition(topics.state, partition.partition))) is None
                or (position.state_id, position.state_start) != (log.topic_id, log.start)
                or position.state_end > log.end
                for partition, position in committed.items()
                if partition.topic == topics.blocks
            )
            if shrunk or self._has_changed(active, described):
                await self._membership.abandon(active)
            elif active.epochs != self._control.epochs:
                await self._membership.rejoin(active.assignment)
            self.note_check()
        return True

    def _has_changed(self, active: ActiveAssignment, described: dict[str, TopicDescription]) -> bool:
        topics = self._topics
        return any(
            described[name].topic_id != topic_id
            for name, topic_id in active.topic_ids.items()
            if name != topics.control
        ) or any(described[name].partitions != topics.partitions for name in (topics.state, topics.blocks))

    async def _create_missing(self, missing: set[str]) -> None:
        now = time.monotonic()
        for name in missing - self._missing_since.keys():
            _log.error("The topic %s has been deleted. This worker waits until it exists again.", name)
        self._missing_since = {name: self._missing_since.get(name, now) for name in missing}
        overdue = {
            name: layout
            for name, layout in layouts(self._topics, self._inputs).items()
            if now - self._missing_since.get(name, now) > _MISSING_SECONDS
        }
        if overdue:
            await self._cluster.ask("create topics", partial(self._cluster.create, overdue))
            _log.warning("Created %s again.", " and ".join(overdue))

    async def _check_settings(self) -> None:
        """Log unsafe topic settings. The worker goes on, since its memory can best repair a later loss."""
        dangers = await self._cluster.ask(
            "read settings", partial(unsafe_settings, self._cluster, self._topics)
        )
        self._counters.unsafe_topics = len(dangers)
        for danger in dangers:
            _log.error("No worker will start until this is fixed: %s.", danger)

    async def _trim(self) -> None:
        """Trim the repartition topic, but only to the offset backups, from which recovery may resume."""
        stored = {
            partition.partition: min(position.offset, backup.offset)
            for partition, position in (
                self._membership.active.offsets.committed if self._membership.active else {}
            ).items()
            if partition.topic == self._topics.blocks
            and (backup := self._control.backups[partition]).topic_id == position.topic_id
        }

        def trim() -> None:
            # Not tried again: by then the topic may be recreated, with other blocks at these offsets.
            with explained(f"trim the topic {self._topics.blocks}"):
                self._cluster.trim_blocks(stored)

        try:
            if stored:
                await self._cluster.ask("trim", trim)
        except FleetverdictError as error:
            _log.warning("%s", error)
