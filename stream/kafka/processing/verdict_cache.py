"""Caches what all workers publish on the verdicts and alerts topics, so that each can show every batch."""

import asyncio
import uuid
from collections.abc import Callable, Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

from aiokafka import ConsumerRecord
from pydantic import ValidationError

from stream.kafka.client.connection import Options, persistently
from stream.kafka.client.partition_reader import reading
from stream.kafka.client.producer import ProducerRecord
from stream.kafka.topics import Topics
from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.web.backend import Peer

_WORKER = "fleetverdict-worker"
_URLS = "fleetverdict-peer-urls"
_MOST_ALERTS = 5_000


@dataclass
class _Foreign:
    """Holds another worker's verdict, and parses it only on demand."""

    value: bytes

    @cached_property
    def summary(self) -> Summary | None:
        try:
            return Summary.model_validate_json(self.value)
        except ValidationError:
            return None


class VerdictCache:
    """Holds each batch's newest published verdict, and so tells which ones this worker must publish."""

    def __init__(self, topics: Topics) -> None:
        self.worker_id = uuid.uuid4().hex
        self.urls: tuple[str, ...] = ()
        """Published with each verdict, so that the other workers can pass requests on to this one."""
        self.caught_up = asyncio.Event()
        self._topics = topics
        self._worker = self.worker_id.encode()
        self._verdicts: dict[str, Summary | _Foreign] = {}
        self._owners: dict[int, tuple[bytes, bytes]] = {}
        """By shard, the owner's id and URLs, from its first verdict, since the rest may take minutes."""
        self._alerts: dict[str, Alert] = {}
        self._ids: dict[str, str] = {}
        self._recreated: set[str] = set()

    async def follow(self, options: Options, on_progress: Callable[[], None]) -> None:
        """Consume both topics until cancelled."""
        behind = {self._topics.verdicts, self._topics.alerts}

        async def read(topic: str) -> None:
            self._recreated.discard(topic)
            async with reading(options, topic, waits=True) as reader:
                ends = await reader.ends()
                while topic not in self._recreated:
                    if topic in behind and await reader.has_reached(ends):
                        behind.remove(topic)
                    if not behind:
                        self.caught_up.set()
                    for record in chain.from_iterable(await reader.poll()):
                        self.see(record)
                        if topic in behind:
                            on_progress()

        async def keep_reading(topic: str) -> None:
            while True:
                await persistently(f"read the topic {topic}", partial(read, topic))

        tasks = [asyncio.create_task(keep_reading(topic)) for topic in behind]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    def note_id(self, topic: str, topic_id: str) -> None:
        """A topic with a new id is read from its start, and this worker's lost verdicts are due again."""
        if self._ids.get(topic, topic_id) != topic_id:
            self._recreated.add(topic)
            if topic == self._topics.verdicts:
                self._verdicts = {
                    name: one for name, one in self._verdicts.items() if isinstance(one, _Foreign)
                }
        self._ids[topic] = topic_id

    def see(self, record: ConsumerRecord) -> None:
        if record.topic == self._topics.alerts:
            with suppress(ValidationError):
                alert = Alert.model_validate_json(record.value or b"")
                self._alerts.setdefault(alert.id, alert)
            if len(self._alerts) > _MOST_ALERTS:
                del self._alerts[next(iter(self._alerts))]
        elif record.key and (headers := dict(record.headers)).get(_WORKER) != self._worker:
            batch = record.key.decode(errors="replace")
            if record.value is None:
                self._verdicts.pop(batch, None)
            else:
                self._verdicts[batch] = _Foreign(record.value)
                owner = headers.get(_WORKER) or b"", headers.get(_URLS) or b""
                self._owners[self._topics.partition_of(batch)] = owner

    def batches(self) -> list[str]:
        return list(self._verdicts)

    def due(
        self, own: Mapping[str, Summary], shards: Container[int], judged: Container[str]
    ) -> dict[str, Summary | None]:
        """The verdicts that are new or that a former owner has overwritten.

        None is a tombstone, for a batch of these shards that was deleted or no longer has a plan.
        """
        changed = {
            batch: summary for batch, summary in own.items() if self._verdicts.get(batch) is not summary
        }
        gone = [
            batch
            for batch in self._verdicts
            if batch not in judged and self._topics.partition_of(batch) in shards
        ]
        return {**changed, **dict.fromkeys(gone)}

    def post(self, verdicts: Mapping[str, Summary | None]) -> list[ProducerRecord]:
        """Cache these as the newest verdicts, and return the records to produce."""
        headers = [(_WORKER, self._worker), (_URLS, " ".join(self.urls).encode())]
        records = []
        for batch, summary in verdicts.items():
            if summary is None:
                self._verdicts.pop(batch, None)
            else:
                self._verdicts[batch] = summary
            value = None if summary is None else summary.model_dump_json().encode()
            records.append(ProducerRecord(batch.encode(), value, headers=headers))
        return records

    def summaries(self, besides: Container[str]) -> dict[str, Summary]:
        found = {
            batch: verdict.summary if isinstance(verdict, _Foreign) else verdict
            for batch, verdict in self._verdicts.items()
            if batch not in besides
        }
        return {batch: summary for batch, summary in found.items() if summary is not None}

    def owner_of(self, batch: str) -> Peer | None:
        if not isinstance(self._verdicts.get(batch), _Foreign):
            return None
        worker, urls = (
            each.decode(errors="replace") for each in self._owners[self._topics.partition_of(batch)]
        )
        return Peer(worker, tuple(urls.split())) if urls.strip() else None

    def alerts(self, own: Iterable[Alert], epochs: Mapping[str, int]) -> list[Alert]:
        """The topic's alerts and this worker's stored ones, which outlast it, without deleted epochs."""
        every = {**self._alerts, **{alert.id: alert for alert in own}}

        def is_current(alert: Alert) -> bool:
            epoch = epochs.get(alert.subject)
            return epoch is None or (
                alert.subject in self._verdicts and alert.time.timestamp() * 1000 > epoch
            )

        return sorted(filter(is_current, every.values()), key=lambda alert: alert.time)
