"""Defines the topics' names and settings, and the partition that each batch belongs to."""

import zlib
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError

MAX_MESSAGE_BYTES = 8_000_000
"""The summary of a very large batch can pass Kafka's usual megabyte."""

HOW_TO_REPARTITION = "To change it, `export` the evidence and `publish` it under another topic_prefix."

_SMALL_SEGMENTS = {"segment.bytes": str(50 * 2**20), "segment.ms": "3600000"}
"""Kafka frees space only by whole segments. Confluent Cloud allows none smaller."""
_DEAD_LETTER_BYTES = 2**30
_COMPACTED = {"cleanup.policy": "compact"}


class Partition(NamedTuple):
    """Names a topic's partition. It compares equal to the Kafka libraries' `TopicPartition`."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"partition {self.partition} of {self.topic}"


class TopicSpec(NamedTuple):
    """Holds the settings with which a topic is created."""

    partitions: int
    required: dict[str, str]
    """With any other value, Kafka could delete what is still needed."""
    optional: dict[str, str]
    """A broker may refuse any of these."""

    def offers(self) -> Iterator[dict[str, str]]:
        """The settings to try, from all of them down to the required ones alone.

        Each service words its refusals in its own way, so only trying tells which setting it refuses.

        >>> list(TopicSpec(1, {"r": "1"}, {"a": "2", "b": "3"}).offers())
        [{'r': '1', 'a': '2', 'b': '3'}, {'r': '1', 'a': '2'}, {'r': '1', 'b': '3'}, {'r': '1'}]
        """
        for count in range(len(self.optional), -1, -1):
            for chosen in combinations(self.optional.items(), count):
                yield self.required | dict(chosen)


def listed(settings: Mapping[str, str]) -> str:
    return " and ".join(f"{key}={value}" for key, value in settings.items())


def partition_of(batch: str, partitions: int) -> int:
    """A batch's partition. It is part of the stored format: a change would strand the batches' state."""
    return zlib.crc32(batch.encode()) % partitions


class Topics:
    """Names a service's topics. `blocks` is the repartition topic, and `state` is the changelog.

    A batch has the same partition in both. That pair of partitions is called a shard.
    """

    def __init__(self, settings: ServiceSettings) -> None:
        prefix = settings.topic_prefix
        self.group = settings.group_id or prefix
        self.events = settings.events_topic or f"{prefix}.events"
        self.verdicts = f"{prefix}.verdicts"
        self.alerts = f"{prefix}.alerts"
        self.dead_letter = f"{prefix}.dead-letter"
        self.blocks = f"{prefix}.blocks"
        self.state = f"{prefix}.state"
        self.control = f"{prefix}.control"
        self.partitions = settings.partitions
        self.replication_factor = settings.replication_factor or -1
        never_expiring = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
        self.own = {
            self.alerts: TopicSpec(1, {}, {}),
            self.dead_letter: TopicSpec(
                1, {}, {"retention.bytes": str(_DEAD_LETTER_BYTES), **_SMALL_SEGMENTS}
            ),
            self.verdicts: TopicSpec(
                1, _COMPACTED, {"max.message.bytes": str(MAX_MESSAGE_BYTES), **_SMALL_SEGMENTS}
            ),
            self.control: TopicSpec(1, _COMPACTED, _SMALL_SEGMENTS),
            self.blocks: TopicSpec(self.partitions, never_expiring, _SMALL_SEGMENTS),
            self.state: TopicSpec(
                self.partitions, _COMPACTED, {"min.compaction.lag.ms": "600000", **_SMALL_SEGMENTS}
            ),
        }
        """The topics that only workers write to."""
        self.input_layout = TopicSpec(self.partitions, {}, {})
        if self.events in self.own:
            raise InputError(f"events_topic: {self.events} is one of the service's own; choose another")

    def partition_of(self, batch: str) -> int:
        return partition_of(batch, self.partitions)

    def check_place(self, batch: str, topic: str, partition: int) -> None:
        """Refuse a record that was written when there was another number of partitions."""
        if self.partition_of(batch) != partition:
            raise FleetverdictError(
                f"batch {batch!r} is in partition {partition} of {topic}, where {self.partitions} partitions "
                "would not put it: the number of partitions has changed since the state was stored. "
                + HOW_TO_REPARTITION
            )
