"""What the commands do on Kafka: publish events, and read verdicts and dead letters."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from pydantic import ValidationError

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.events import Event, dump_event
from stream.kafka.connection import connect, explained
from stream.kafka.topics import Topics
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter

_IN_FLIGHT = 10_000
_PATIENCE_SECONDS = 60
_READING = {"auto_offset_reset": "earliest", "fetch_max_wait_ms": 100, "allow_auto_create_topics": False}


class Input(NamedTuple):
    """A record for one of the service's input topics."""

    topic: str
    value: bytes
    key: bytes | None = None
    timestamp_ms: int | None = None


def publish(settings: ServiceSettings, events: Iterable[Event]) -> int:
    """Send events, keyed by machine. Returns their number once the broker has acknowledged them all."""
    topic = Topics(settings).events
    return send(settings, (Input(topic, dump_event(event), event.machine.encode()) for event in events))


def send(settings: ServiceSettings, records: Iterable[Input]) -> int:
    """Like `publish`, for records of any input topic."""
    options = connect(settings)
    Topics(settings).create_input(options)
    count, remaining = 0, iter(records)
    with explained("publish"):
        producer = KafkaProducer(
            **options,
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


def read_summaries(settings: ServiceSettings) -> list[Summary]:
    """Each batch's newest verdict."""
    topic = Topics(settings).verdicts
    newest = {record.key: record.value for record in _read(settings, topic)}
    try:
        return [Summary.model_validate_json(value) for value in newest.values() if value is not None]
    except ValidationError:
        raise FleetverdictError(f"{topic} holds a record that is no verdict of this release") from None


def read_dead_letters(settings: ServiceSettings, after: int = 0) -> Iterator[tuple[int, DeadLetter]]:
    """Oldest first. A letter's number is its offset plus one: the service writes to one partition."""
    topic = Topics(settings).dead_letter
    for record in _read(settings, topic):
        if record.offset >= after:
            try:
                yield record.offset + 1, DeadLetter.model_validate_json(record.value or b"")
            except ValidationError:
                raise FleetverdictError(
                    f"record {record.offset + 1} of {topic} is no dead letter; pass it with --after"
                ) from None


def _read(settings: ServiceSettings, topic: str) -> Iterator[Any]:
    """All that the topic holds now."""
    options = connect(settings)
    with explained(f"read the topic {topic}"), closing(KafkaConsumer(**options, **_READING)) as consumer:
        if topic not in consumer.topics():
            raise FleetverdictError(
                f"Kafka at {settings.broker} has no topic {topic}: "
                "the service has not run there, or has another topic_prefix"
            )
        partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        consumer.assign(partitions)
        ends, heard_at = consumer.end_offsets(partitions), time.monotonic()
        while any(consumer.position(each, _PATIENCE_SECONDS * 1000) < end for each, end in ends.items()):
            for partition, records in consumer.poll(timeout_ms=200).items():
                yield from (record for record in records if record.offset < ends[partition])
                heard_at = time.monotonic()
            if time.monotonic() - heard_at > _PATIENCE_SECONDS:
                raise FleetverdictError(f"cannot read the topic {topic}: the broker has stopped answering")
