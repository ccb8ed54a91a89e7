"""Sends notifications from the alerts topic, which is the outbox. A separate consumer group picks the sender.

An alert's record names its audience. The group's offset stays at the oldest alert that some receiver is still
owed, and the offset's metadata says how far the others have got, so that a new sender does not repeat theirs.
"""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.errors import GroupAuthorizationFailedError, KafkaError, TopicAuthorizationFailedError
from pydantic import BaseModel, ValidationError

from stream.config.service import ServiceSettings
from stream.kafka.client.connection import METADATA_MILLISECONDS, Options
from stream.kafka.topics import Topics
from stream.metrics.counters import Counters
from stream.notify.dispatcher import Dispatcher
from stream.notify.notifier import Notification, Notifier
from stream.report.alert import Alert
from stream.web.links import batch_path

_log = logging.getLogger(__name__)
_AUDIENCE = "fleetverdict-notify"
_RETRY_SECONDS = 10
_STOP_SECONDS = 2
_FIRST_LOOK_BACK_SECONDS = 86_400
"""A group with no offset is new, or Kafka has dropped the offset after a week's disuse. Older alerts than
this were then delivered long ago."""


def audience_headers(notifier: Notifier | None, alert: Alert) -> list[tuple[str, bytes]]:
    """The headers that name an alert's receivers. Without them it goes to nobody, even to later ones."""
    audience = notifier.audience(alert) if notifier else []
    return [(_AUDIENCE, ",".join(audience).encode())] if audience else []


async def keep_notifying(
    notifier: Notifier, settings: ServiceSettings, options: Options, counters: Counters, url: str
) -> None:
    """Send notifications until cancelled. No error here stops the worker."""
    topics = Topics(settings)
    group = f"{topics.group}.notify"
    while True:
        while not notifier.receivers:
            await asyncio.sleep(0.2)
        consumer = AIOKafkaConsumer(
            **options,
            group_id=group,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            metadata_max_age_ms=METADATA_MILLISECONDS,
            session_timeout_ms=round(settings.session_timeout_seconds * 1000),
            heartbeat_interval_ms=round(settings.session_timeout_seconds * 200),
        )
        try:
            await _Sender(consumer, notifier, counters, url).run(topics.alerts)
        except Exception as error:
            counters.notification_failures += 1
            denied = isinstance(error, GroupAuthorizationFailedError | TopicAuthorizationFailedError)
            need = f"this user needs READ on the group {group} and on the topic {topics.alerts}"
            _log.error("Cannot send notifications for now: %s.", need if denied else repr(error))
            await asyncio.sleep(_RETRY_SECONDS)


class _Progress(BaseModel):
    """Records the receivers' progress, as the metadata of a committed offset."""

    read: int = 0
    """Records before this offset have been delivered, but for `behind`."""
    behind: dict[str, int] = {}
    """By a receiver's key, the first offset that it is still owed."""


@dataclass
class _Partition:
    stored: _Progress | None
    next_offset: int
    waiting: list[Notification] = field(default_factory=list)
    changed: bool = False

    def note_loss(self, first: ConsumerRecord) -> None:
        if self.stored and self.stored.behind and first.offset > self.next_offset:
            _log.error(
                "%s no longer has the alerts at offsets %d to %d, and a receiver has not had all of them.",
                first.topic,
                self.next_offset,
                first.offset - 1,
            )

    def take(self, record: ConsumerRecord) -> Notification | None:
        if record.offset < self.next_offset:
            # The topic has been recreated, and the old offsets mean nothing.
            self.stored = None
        self.next_offset, self.changed = record.offset + 1, True
        header = dict(record.headers).get(_AUDIENCE)
        if not header:
            return None
        try:
            alert = Alert.model_validate_json(record.value or b"")
        except ValidationError:
            _log.warning(
                "Offset %d of %s holds no alert, and nobody is told of it.", record.offset, record.topic
            )
            return None
        audience, stored = header.decode(errors="replace").split(","), self.stored
        if stored:
            owed = {key for key in audience if record.offset >= stored.behind.get(key, stored.read)}
        elif time.time() - alert.time.timestamp() < _FIRST_LOOK_BACK_SECONDS:
            owed = set(audience)
        else:
            _log.info(
                "Nobody is told of the alert %s: it is older than a day, and may have been sent.", alert.id
            )
            return None
        self.waiting.append(Notification(record.offset, alert, audience, owed))
        return self.waiting[-1]

    def offset_and_metadata(self) -> tuple[int, str]:
        self.waiting = [each for each in self.waiting if each.owed]
        stored = self.stored or _Progress()
        read = max(stored.read, self.next_offset)
        # While the records are being read again, the old marks hold for those not yet reached.
        behind = {
            key: max(at, self.next_offset) for key, at in stored.behind.items() if self.next_offset < read
        }
        behind |= {key: each.number for each in reversed(self.waiting) for key in each.owed}
        offset = self.waiting[0].number if self.waiting else self.next_offset
        return offset, _Progress(read=read, behind=behind).model_dump_json()


class _Sender(ConsumerRebalanceListener):  # type: ignore[misc]
    """Sends as a member of the group. The topic has one partition, so one worker sends and the rest wait."""

    def __init__(self, consumer: AIOKafkaConsumer, notifier: Notifier, counters: Counters, url: str) -> None:
        self._consumer = consumer
        self._notifier = notifier
        self._new_dispatcher = partial(Dispatcher, notifier, counters, partial(batch_path, url))
        self._dispatcher = self._new_dispatcher()
        self._partitions: dict[TopicPartition, _Partition] = {}
        self._lock = asyncio.Lock()

    async def run(self, topic: str) -> None:
        """Send until there are no receivers, which leaves the topic to a worker that has some."""
        try:
            self._consumer.subscribe([topic], listener=self)
            await self._consumer.start()
            while self._notifier.receivers:
                polled = await self._consumer.getmany(timeout_ms=100, max_records=500)
                async with self._lock:
                    for place, records in polled.items():
                        await self._take(place, records)
                    if self._dispatcher.turn():
                        self._mark_changed()
                    await self._commit()
        finally:
            await self.on_partitions_revoked(())
            # In a task of its own: without a broker, `stop` may raise a CancelledError that is not ours.
            await asyncio.wait([asyncio.create_task(self._consumer.stop())], timeout=_STOP_SECONDS)

    async def on_partitions_revoked(self, revoked: object) -> None:
        async with self._lock:
            if await self._dispatcher.finish():
                self._mark_changed()
            await self._commit()
            self._partitions, self._dispatcher = {}, self._new_dispatcher()

    async def on_partitions_assigned(self, assigned: object) -> None:
        """The progress is looked up with a partition's first records."""

    async def _take(self, place: TopicPartition, records: list[ConsumerRecord]) -> None:
        if place not in self._partitions:
            self._partitions[place] = await self._resume(place)
            self._partitions[place].note_loss(records[0])
        for record in records:
            if notification := self._partitions[place].take(record):
                self._dispatcher.add(notification)

    async def _resume(self, place: TopicPartition) -> _Partition:
        # The consumer's own `committed` leaves the metadata out.
        committed = (await self._consumer._coordinator.fetch_committed_offsets([place])).get(place)
        if committed is None or committed.offset < 0:
            return _Partition(None, 0)
        try:
            return _Partition(_Progress.model_validate_json(committed.metadata), committed.offset)
        except ValidationError:
            # An operator has set the offset, to skip alerts or to have them sent again.
            return _Partition(_Progress(), committed.offset)

    def _mark_changed(self) -> None:
        for partition in self._partitions.values():
            partition.changed = True

    async def _commit(self) -> None:
        """Commit the progress. A failure is retried after the next poll; at worst, a message is repeated."""
        changed = {place: each for place, each in self._partitions.items() if each.changed}
        if changed:
            with suppress(KafkaError, TimeoutError):
                async with asyncio.timeout(_STOP_SECONDS):
                    await self._consumer.commit(
                        {at: each.offset_and_metadata() for at, each in changed.items()}
                    )
                for partition in changed.values():
                    partition.changed = False
