"""Reads an input topic backwards, outside the consumer group, for a sample or a row's previous version."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from kafka import KafkaConsumer, TopicPartition

from stream.errors import FleetverdictError
from stream.kafka.client.connection import Options, explained
from stream.sources.envelopes.decoding import KafkaRecord, PlainKafkaRecord, timestamp_of
from stream.sources.envelopes.topic_reader import MOST_KEYS, EarlierRecords
from stream.sources.envelopes.unwrapping import revision_at

_PATIENCE_SECONDS = 30
_FIRST_STRETCH = 1_000
_LONGEST_STRETCH = 200_000


def newest_records(options: Options, topic: str, count: int) -> list[KafkaRecord]:
    """About ``count`` records from the end of the topic, with a share from each partition that has any."""
    with _consumer(options, topic) as consumer:
        if topic not in consumer.topics():
            raise FleetverdictError(f"Kafka has no topic {topic}, or does not show it to this user")
        partitions = [TopicPartition(topic, each) for each in sorted(consumer.partitions_for_topic(topic))]
        starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
        filled = [each for each in partitions if ends[each] > starts[each]]
        sample: list[KafkaRecord] = []
        for number, partition in enumerate(filled):
            share = max((count - len(sample)) // (len(filled) - number), 1)
            records: list[KafkaRecord] = []
            for start, end in _stretches(starts[partition], ends[partition], share):
                records[:0] = _read(consumer, partition, start, end)
                if len(records) >= share:
                    break
            sample += records[-share:]
        return sample


def predecessors(
    options: Options,
    first: KafkaRecord,
    records: Sequence[KafkaRecord],
    is_whole: Callable[[KafkaRecord], bool],
    is_wanted: Callable[[], bool] = lambda: True,
) -> EarlierRecords:
    """Find the stream time at ``first``, and the earlier records with the key of each of ``records``.

    The search for a key goes back to its last record that ``is_whole``.
    """
    partition = TopicPartition(first.topic, first.partition)
    found: dict[int, list[PlainKafkaRecord]] = {record.offset: [] for record in records}
    missing: dict[bytes | None, list[int]] = {}
    for record in records:
        missing.setdefault(record.key, []).append(record.offset)
    keys: set[int] = set()
    with _consumer(options, partition.topic) as consumer:
        oldest = consumer.beginning_offsets([partition])[partition]
        newest = consumer.end_offsets([partition])[partition]
        now = _time_at(consumer, partition, min(first.offset, newest), timestamp_of(first) or 0)
        if not records:
            return EarlierRecords(now, found)
        for start, end in _stretches(oldest, min(max(found), newest), _FIRST_STRETCH):
            read: dict[int, list[PlainKafkaRecord]] = {}
            settled: set[int] = set()
            for record, revision in _ranked(consumer, partition, start, end):
                if len(keys) <= MOST_KEYS:
                    keys.add(hash(record.key))
                if later := [at for at in missing.get(record.key, ()) if at > record.offset]:
                    if is_whole(record):
                        settled.update(later)
                        read |= {at: [] for at in later}
                    ranked = _with_revision(record, revision)
                    for at in later:
                        read.setdefault(at, []).append(ranked)
            found |= {at: read[at] + found[at] for at in read}
            missing = {
                key: left for key in missing if (left := [at for at in missing[key] if at not in settled])
            }
            if start > oldest and not (missing and is_wanted()):
                return EarlierRecords(now, found)
    return EarlierRecords(now, found, keys if len(keys) <= MOST_KEYS else None)


def _time_at(consumer: KafkaConsumer, partition: TopicPartition, offset: int, timestamp: int) -> int:
    """The stream time at a record: the highest timestamp so far, found with the broker's time index."""
    higher = consumer.offsets_for_times({partition: timestamp + 1})[partition]
    if higher is None or higher.offset >= offset:
        return timestamp
    before = (timestamp_of(each) or 0 for each in _read(consumer, partition, higher.offset, offset))
    return max(timestamp, max(before, default=0))


def _ranked(
    consumer: KafkaConsumer, partition: TopicPartition, start: int, end: int
) -> Iterator[tuple[KafkaRecord, int]]:
    """The records of a range, each with the revision that it gets when the partition is read in order."""
    first = next(_read(consumer, partition, start, end), None)
    latest = _time_at(consumer, partition, first.offset, timestamp_of(first) or 0) if first else 0
    for record in _read(consumer, partition, start, end):
        latest = max(latest, timestamp_of(record) or 0)
        yield record, revision_at(latest, record.offset)


def _with_revision(record: KafkaRecord, revision: int) -> PlainKafkaRecord:
    parts = record.value, record.key, record.headers
    return PlainKafkaRecord(record.topic, *parts, record.timestamp, record.partition, record.offset, revision)


@contextmanager
def _consumer(options: Options, topic: str) -> Iterator[KafkaConsumer]:
    reading = {
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": 20,
        "allow_auto_create_topics": False,
    }
    with explained(f"read the topic {topic}"), closing(KafkaConsumer(**options, **reading)) as consumer:
        yield consumer


def _stretches(first: int, end: int, length: int) -> Iterator[tuple[int, int]]:
    """Ranges of offsets, from the end backwards and ever longer."""
    while end > first:
        yield max(end - length, first), end
        end, length = end - length, min(4 * length, _LONGEST_STRETCH)


def _read(consumer: KafkaConsumer, partition: TopicPartition, start: int, end: int) -> Iterator[KafkaRecord]:
    consumer.assign([partition])
    consumer.seek(partition, start)
    heard_at = time.monotonic()
    while consumer.position(partition, _PATIENCE_SECONDS * 1000) < end:
        for records in consumer.poll(timeout_ms=200, max_records=5_000).values():
            yield from (record for record in records if record.offset < end)
            heard_at = time.monotonic()
        if time.monotonic() - heard_at > _PATIENCE_SECONDS:
            raise FleetverdictError(f"cannot read the topic {partition.topic}: the broker does not answer")
