"""Watching the topics while a worker runs. Whatever is amiss is left to a new recovery."""

import asyncio
import logging
import time
from functools import partial

from stream.errors import FleetverdictError
from stream.kafka.admin.preflight import layouts, unsafe_settings
from stream.kafka.client.cluster import PartitionLog, TopicDescription
from stream.kafka.client.connection import explained
from stream.kafka.processing.assignment import ActiveAssignment, Parts
from stream.kafka.topics import Partition

_log = logging.getLogger(__name__)
_LOOK_SECONDS = 2
_TRUSTED_SECONDS = 5
_MISSING_SECONDS = 10
"""Whoever deleted a topic gets so long to create it again with settings of their own."""
_SETTINGS_SECONDS = 60
_TRIM_SECONDS = 300


class TopicMonitor:
    """A fetch names its topic, so it cannot tell that the topic has been deleted and filled again."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._looked_at = 0.0
        self._missing_since: dict[str, float] = {}

    @property
    def is_fresh(self) -> bool:
        """False after a pause of the process or of the broker, during which anything may have happened."""
        return time.monotonic() - self._looked_at < _TRUSTED_SECONDS

    def note_look(self) -> None:
        self._looked_at = time.monotonic()

    async def keep_looking(self) -> None:
        """Runs until it is cancelled."""
        settings_at, trim_at = time.monotonic() + _SETTINGS_SECONDS, time.monotonic() + _TRIM_SECONDS
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await self.look()
            if self._missing_since:
                settings_at = 0
            elif time.monotonic() > settings_at:
                await self._check_settings()
                settings_at = time.monotonic() + _SETTINGS_SECONDS
            elif time.monotonic() > trim_at:
                await self._trim()
                trim_at = time.monotonic() + _TRIM_SECONDS

    async def look(self) -> bool:
        """False if a topic is missing."""
        parts, topics, cluster = self._parts, self._parts.topics, self._parts.cluster
        term, names = parts.term, {*parts.inputs.names, *topics.own}
        # Taken first, so that the logs cannot be older than these.
        committed = dict(term.progress.committed) if term else {}

        def survey() -> tuple[dict[str, TopicDescription], dict[Partition, PartitionLog]]:
            described = cluster.describe(names)
            watched = {name: described[name] for name in (topics.state, topics.control) if name in described}
            return described, cluster.logs(watched)

        described, logs = await cluster.ask("look at the topics", survey)
        await self._create_missing(names - described.keys())
        if described.keys() != names:
            return False
        await parts.notes.catch_up(logs[Partition(topics.control, 0)])
        await parts.take_up()
        parts.counters.open_gaps = sum(loss.status != "closed" for loss in parts.notes.losses.values())
        for name in (topics.verdicts, topics.alerts):
            parts.board.note_id(name, described[name].topic_id)
        if term and term is parts.term:
            shrunk = any(
                (log := logs.get(Partition(topics.state, partition.partition))) is None
                or (position.state_id, position.state_start) != (log.topic_id, log.start)
                or position.state_end > log.end
                for partition, position in committed.items()
                if partition.topic == topics.blocks
            )
            if shrunk or self._has_changed(term, described):
                await parts.abandon(term)
            elif term.lives != parts.notes.lives:
                await parts.app.rejoin(term.lease)
            self.note_look()
        return True

    def _has_changed(self, term: ActiveAssignment, described: dict[str, TopicDescription]) -> bool:
        topics = self._parts.topics
        return any(
            described[name].topic_id != topic_id
            for name, topic_id in term.topic_ids.items()
            if name != topics.control
        ) or any(described[name].partitions != topics.partitions for name in (topics.state, topics.blocks))

    async def _create_missing(self, missing: set[str]) -> None:
        parts, now = self._parts, time.monotonic()
        for name in missing - self._missing_since.keys():
            _log.error("The topic %s has been deleted. This worker waits until it exists again.", name)
        self._missing_since = {name: self._missing_since.get(name, now) for name in missing}
        overdue = {
            name: layout
            for name, layout in layouts(parts.topics, parts.inputs).items()
            if now - self._missing_since.get(name, now) > _MISSING_SECONDS
        }
        if overdue:
            await parts.cluster.ask("create topics", partial(parts.cluster.create, overdue))
            _log.warning("Created %s again.", " and ".join(overdue))

    async def _check_settings(self) -> None:
        """The worker goes on: its memory is the best cure for a loss, should one follow."""
        parts = self._parts
        dangers = await parts.cluster.ask(
            "read settings", partial(unsafe_settings, parts.cluster, parts.topics)
        )
        parts.counters.unsafe_topics = len(dangers)
        for danger in dangers:
            _log.error("No worker will start until this is mended: %s.", danger)

    async def _trim(self) -> None:
        """Only as far as the bookmarks, from which a worker goes on if the offsets are lost."""
        parts = self._parts
        stored = {
            partition.partition: min(position.offset, bookmark.offset)
            for partition, position in (parts.term.progress.committed if parts.term else {}).items()
            if partition.topic == parts.topics.blocks
            and (bookmark := parts.notes.bookmarks[partition]).topic_id == position.topic_id
        }

        def trim() -> None:
            # Not tried again: by then the topic may be another, with other blocks at these offsets.
            with explained(f"trim the topic {parts.topics.blocks}"):
                parts.cluster.trim_blocks(stored)

        try:
            if stored:
                await parts.cluster.ask("trim", trim)
        except FleetverdictError as error:
            _log.warning("%s", error)
