"""Reads and writes a service's topics for the CLI commands. Every call is blocking."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any, NamedTuple

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from pydantic import ValidationError

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.kafka.client.cluster import Cluster, TopicDescription
from stream.kafka.client.connection import Options, connect, explained
from stream.kafka.state.control_records import ControlRecord, ControlState, encode
from stream.kafka.topics import Partition, Topics
from stream.report.batch import Summary

_IN_FLIGHT = 10_000
_PATIENCE_SECONDS = 60
_SHORT_PASS_SECONDS = 2
_READING = {
    "auto_offset_reset": "earliest",
    "fetch_max_wait_ms": 100,
    "allow_auto_create_topics": False,
    "metrics_enabled": False,
}


class InputRecord(NamedTuple):
    """A record for one of the service's topics."""

    topic: str
    value: bytes | None
    key: bytes | None = None


class Installation:
    def __init__(self, settings: ServiceSettings, options: Options, cluster: Cluster) -> None:
        self.topics = Topics(settings)
        self.cluster = cluster
        self._settings = settings
        self._options = options

    def require(self, topic: str) -> TopicDescription:
        if found := self.cluster.describe([topic]).get(topic):
            return found
        raise FleetverdictError(
            f"Kafka at {self._settings.broker} has no topic {topic}: "
            "the service has not run there, or has another topic_prefix"
        )

    def count_shards(self) -> None:
        """Take the shard count from the changelog: a command seldom has the workers' `partitions` setting."""
        self.topics.partitions = self.require(self.topics.state).partitions

    def send(self, records: Iterable[InputRecord]) -> int:
        """Send records, and return their number once the broker has acknowledged them all."""
        count, remaining = 0, iter(records)
        producer = KafkaProducer(
            **self._options,
            linger_ms=20,
            batch_size=256 * 1024,
            delivery_timeout_ms=_PATIENCE_SECONDS * 1000,
            metrics_enabled=False,
        )
        try:
            while sent := [producer.send(**each._asdict()) for each in islice(remaining, _IN_FLIGHT)]:
                producer.flush(_PATIENCE_SECONDS + 5)
                for receipt in sent:
                    receipt.get(_PATIENCE_SECONDS)
                count += len(sent)
        finally:
            producer.close(timeout=1)
        return count

    def write_control(self, records: Iterable[ControlRecord]) -> None:
        self.send(InputRecord(self.topics.control, value, key) for key, value in map(encode, records))

    def control(self) -> ControlState:
        """Read the control topic. The state is empty if only the first release, which had none, has run."""
        control, topic = ControlState(), self.topics.control
        if self.cluster.describe([topic]):
            for record in self.read(topic):
                control.see(record)
        return control

    def summaries(self) -> list[Summary]:
        """Each batch's newest verdict."""
        topic = self.topics.verdicts
        newest = {record.key: record.value for record in self.read(topic)}
        try:
            return [Summary.model_validate_json(value) for value in newest.values() if value is not None]
        except ValidationError:
            raise FleetverdictError(
                f"{topic} holds a record that is no verdict of this release; after an upgrade, "
                "start the workers first"
            ) from None

    def read(self, topic: str, starts: Mapping[int, int] | None = None) -> Iterator[Any]:
        """All that the topic holds now, or some partitions from the given offsets."""
        starts = starts or dict.fromkeys(range(self.require(topic).partitions), 0)
        with closing(KafkaConsumer(**self._options, **_READING)) as consumer:
            consumer.assign([TopicPartition(topic, number) for number in starts])
            places = list(consumer.assignment())
            firsts, ends = consumer.beginning_offsets(places), consumer.end_offsets(places)
            for place in places:
                consumer.seek(place, min(max(starts[place.partition], firsts[place]), ends[place]))
            while True:
                began = time.monotonic()
                yield from _read_to(consumer, ends)
                # In a long pass, compaction may remove an entry whose replacement lies past the old end.
                if topic != self.topics.state or time.monotonic() - began < _SHORT_PASS_SECONDS:
                    return
                ends = consumer.end_offsets(places)


@contextmanager
def installation(
    action: str, settings: ServiceSettings, options: Options | None = None
) -> Iterator[Installation]:
    """Open an `Installation`, connecting unless given ``options``. ``action`` completes "cannot ..."."""
    options = options or connect(settings)
    with explained(action), Cluster(options, Topics(settings)) as cluster:
        yield Installation(settings, options, cluster)


def _read_to(consumer: Any, ends: Mapping[Any, int]) -> Iterator[Any]:
    heard_at = time.monotonic()
    while behind := [
        each for each, end in ends.items() if consumer.position(each, _PATIENCE_SECONDS * 1000) < end
    ]:
        try:
            polled = consumer.poll(timeout_ms=200)
        except (ValueError, AssertionError) as error:
            place = f"offset {consumer.position(behind[0])} of {Partition(*behind[0])}"
            raise FleetverdictError(f"cannot read the records from {place}: {error}") from None
        for records in polled.values():
            yield from records
            heard_at = time.monotonic()
        if time.monotonic() - heard_at > _PATIENCE_SECONDS:
            raise FleetverdictError(
                f"cannot read the topic {behind[0].topic}: the broker has stopped answering"
            )
