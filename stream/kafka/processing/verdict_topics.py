"""Writes a worker's output: its alerts to the alerts topic, and its summaries to the verdicts topic."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from stream.kafka.client.producer import Producer, ProducerRecord
from stream.kafka.processing.verdict_cache import VerdictCache
from stream.kafka.topics import Topics
from stream.report.alert import Alert
from stream.report.batch import Summary


class VerdictTopics:
    """Produces to the two output topics.

    Args:
        alert_headers: gives an alert's further headers, which name its audience.
    """

    def __init__(
        self,
        topics: Topics,
        producer: Producer,
        alert_headers: Callable[[Alert], Iterable[tuple[str, bytes]]],
    ) -> None:
        self.cache = VerdictCache(topics)
        self._topics, self._producer, self._alert_headers = topics, producer, alert_headers

    async def send_alerts(self, alerts: Sequence[Alert]) -> None:
        await self._producer.write(self._topics.alerts, list(map(self._record_of, alerts)))

    async def send_verdicts(self, verdicts: Mapping[str, Summary | None]) -> None:
        await self._producer.write(self._topics.verdicts, self.cache.post(verdicts))

    def _record_of(self, alert: Alert) -> ProducerRecord:
        headers = [("content-type", b"application/cloudevents+json"), *self._alert_headers(alert)]
        return ProducerRecord(alert.subject.encode(), alert.model_dump_json().encode(), headers=headers)
