"""What all workers have published. Each follows the verdicts and alerts topics, to show every batch."""

import asyncio
import uuid
from collections.abc import Callable, Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from aiokafka import ConsumerRecord
from pydantic import ValidationError

from stream.kafka.connection import Options, persistently
from stream.kafka.reader import reading
from stream.kafka.topics import Topics
from stream.kafka.writer import Outgoing
from stream.report.alert import Alert
from stream.report.batch import Summary

_WORKER = "fleetverdict-worker"
_URL = "fleetverdict-url"
_MOST_ALERTS = 5_000


def alert_record(alert: Alert) -> Outgoing:
    headers = [("content-type", b"application/cloudevents+json")]
    return Outgoing(alert.subject.encode(), alert.model_dump_json().encode(), headers=headers)


@dataclass
class _Foreign:
    """Another worker's verdict. It is parsed only when someone looks."""

    value: bytes
    url: str

    @cached_property
    def summary(self) -> Summary | None:
        try:
            return Summary.model_validate_json(self.value)
        except ValidationError:
            return None


class Board:
    """Knows the last word on each batch, and so which of this worker's verdicts are due."""

    def __init__(self, topics: Topics) -> None:
        self.url = ""
        """Published with each verdict, so that the other workers can link here."""
        self.caught_up = asyncio.Event()
        self._topics = topics
        self._worker = uuid.uuid4().hex.encode()
        self._verdicts: dict[str, Summary | _Foreign] = {}
        self._alerts: dict[str, Alert] = {}

    async def follow(self, options: Options, on_progress: Callable[[], None]) -> None:
        """Runs until it is cancelled."""

        async def attempt() -> None:
            async with reading(options, self._topics.verdicts, self._topics.alerts) as reader:
                ends = await reader.ends()
                while True:
                    if not self.caught_up.is_set() and await reader.has_reached(ends):
                        self.caught_up.set()
                    for record in await reader.poll():
                        self.see(record)
                        if not self.caught_up.is_set():
                            on_progress()

        await persistently("read the verdicts and alerts topics", attempt)

    def see(self, record: ConsumerRecord) -> None:
        if record.topic == self._topics.alerts:
            with suppress(ValidationError):
                alert = Alert.model_validate_json(record.value or b"")
                self._alerts.setdefault(alert.id, alert)
            if len(self._alerts) > _MOST_ALERTS:
                del self._alerts[next(iter(self._alerts))]
        elif (headers := dict(record.headers)).get(_WORKER) != self._worker:
            batch = (record.key or b"").decode(errors="replace")
            if record.value is None:
                self._verdicts.pop(batch, None)
            else:
                url = (headers.get(_URL) or b"").decode(errors="replace")
                self._verdicts[batch] = _Foreign(record.value, url)

    def due(self, own: Mapping[str, Summary], planless: Iterable[str]) -> dict[str, Summary | None]:
        """The verdicts that are new or that a former owner has overwritten. None withdraws one."""
        changed = {
            batch: summary for batch, summary in own.items() if self._verdicts.get(batch) is not summary
        }
        return {**changed, **{batch: None for batch in planless if batch in self._verdicts}}

    def post(self, verdicts: Mapping[str, Summary | None]) -> list[Outgoing]:
        """Take these as the last word, and return their records."""
        headers = [(_WORKER, self._worker), (_URL, self.url.encode())]
        records = []
        for batch, summary in verdicts.items():
            if summary is None:
                self._verdicts.pop(batch, None)
            else:
                self._verdicts[batch] = summary
            value = None if summary is None else summary.model_dump_json().encode()
            records.append(Outgoing(batch.encode(), value, headers=headers))
        return records

    def summaries(self, besides: Container[str]) -> dict[str, Summary]:
        found = {
            batch: verdict.summary if isinstance(verdict, _Foreign) else verdict
            for batch, verdict in self._verdicts.items()
            if batch not in besides
        }
        return {batch: summary for batch, summary in found.items() if summary is not None}

    def url_of(self, batch: str) -> str | None:
        verdict = self._verdicts.get(batch)
        url = verdict.url if isinstance(verdict, _Foreign) else ""
        return url if url.startswith(("http://", "https://")) and url != self.url else None

    def alerts(self, own: Iterable[Alert]) -> list[Alert]:
        """With this worker's stored alerts, which outlast the topic's retention."""
        every = {**self._alerts, **{alert.id: alert for alert in own}}
        return sorted(every.values(), key=lambda alert: alert.time)
