"""The topics: their names, their settings, and the check that they fit the stored state."""

import time
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import TopicAlreadyExistsError, for_code

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.kafka.connection import Options, explained

MAX_MESSAGE_BYTES = 8_000_000
"""The summary of a very large batch can pass Kafka's usual megabyte."""

_SMALL_SEGMENTS = {"segment.bytes": str(32 * 2**20), "segment.ms": "3600000"}
_CREATION_SECONDS = 60


class Topics:
    """`blocks` and `state` are the service's own. A batch has the same partition in both."""

    def __init__(self, settings: ServiceSettings) -> None:
        prefix = self.group = settings.topic_prefix
        self.events = f"{prefix}.events"
        self.verdicts = f"{prefix}.verdicts"
        self.alerts = f"{prefix}.alerts"
        self.dead_letter = f"{prefix}.dead-letter"
        self.blocks = f"{prefix}.blocks"
        self.state = f"{prefix}.state"
        self.partitions = settings.partitions
        self._replication_factor = settings.replication_factor or -1

    def partition_of(self, batch: str) -> int:
        """Part of the stored format: a change would move batches away from their state."""
        return zlib.crc32(batch.encode()) % self.partitions

    def check_place(self, batch: str, topic: str, partition: int) -> None:
        """Refuse a record that was written when there was another number of partitions."""
        if self.partition_of(batch) != partition:
            raise FleetverdictError(
                f"batch {batch!r} is in partition {partition} of {topic}, where {self.partitions} partitions "
                "would not put it: the number of partitions has changed since the state was stored. "
                + self._how_to_rebuild()
            )

    def create_input(self, options: Options) -> None:
        """All that a publisher needs."""
        with explained(f"create the topic {self.events}"), closing(KafkaAdminClient(**options)) as admin:
            self._create(admin, {self.events: (self.partitions, {})})

    def create_all(self, options: Options, other_inputs: Iterable[str]) -> None:
        """Create what is missing, and refuse what could lose or split a batch's evidence."""
        wanted: dict[str, tuple[int, dict[str, str]]] = {
            **{name: (self.partitions, {}) for name in (self.events, *other_inputs)},
            self.alerts: (1, {}),
            self.dead_letter: (1, {}),
            self.verdicts: (
                1,
                {"cleanup.policy": "compact", "max.message.bytes": str(MAX_MESSAGE_BYTES), **_SMALL_SEGMENTS},
            ),
            self.blocks: (
                self.partitions,
                {
                    "cleanup.policy": "delete",
                    "retention.ms": "-1",
                    "retention.bytes": "-1",
                    **_SMALL_SEGMENTS,
                },
            ),
            self.state: (
                self.partitions,
                {"cleanup.policy": "compact", "min.compaction.lag.ms": "600000", **_SMALL_SEGMENTS},
            ),
        }
        with explained("set up the topics"), closing(KafkaAdminClient(**options)) as admin:
            self._check_state_is_not_lost(admin)
            counts = self._create(admin, wanted)
            for name in (self.state, self.blocks):
                if counts[name] != self.partitions:
                    raise FleetverdictError(
                        f"the topic {name} has {counts[name]} partitions, but the partitions setting is "
                        f"{self.partitions}. A batch's stored state is found by that number, so it cannot "
                        f"change. If the topic always had {counts[name]}, set partitions to that. "
                        + self._how_to_rebuild()
                    )
                _check_retention(admin, name, wanted[name][1])

    def trim_blocks(self, options: Options, stored: Mapping[int, int]) -> None:
        """Delete each partition's blocks before the given offset. They never expire by themselves."""
        with explained(f"trim the topic {self.blocks}"), closing(KafkaAdminClient(**options)) as admin:
            admin.delete_records({TopicPartition(self.blocks, each): stored[each] for each in stored})

    def _check_state_is_not_lost(self, admin: KafkaAdminClient) -> None:
        def is_missing() -> bool:
            return self.state not in admin.list_topics()

        # Asked twice, since another worker may be starting at the same time.
        if (
            is_missing()
            and any(group["group_id"] == self.group for group in admin.list_groups())
            and admin.list_group_offsets(self.group)[self.group]
            and is_missing()
        ):
            raise FleetverdictError(
                f"the topic {self.state} is missing, though the consumer group {self.group} has read events; "
                "going on would leave those out. " + self._how_to_rebuild()
            )

    def _how_to_rebuild(self) -> str:
        return (
            f"To start afresh from what {self.events} still holds, delete the topics {self.state} and "
            f"{self.blocks} and the consumer group {self.group}."
        )

    def _create(
        self, admin: KafkaAdminClient, wanted: Mapping[str, tuple[int, dict[str, str]]]
    ) -> dict[str, int]:
        """Returns each topic's number of partitions."""
        existing = admin.list_topics()
        missing = {
            name: {
                "num_partitions": count,
                "replication_factor": self._replication_factor,
                "configs": configs,
            }
            for name, (count, configs) in wanted.items()
            if name not in existing
        }
        for result in admin.create_topics(missing, raise_errors=False)["topics"] if missing else []:
            if result["error_code"] not in (0, TopicAlreadyExistsError.errno):
                reason = result["error_message"] or for_code(result["error_code"]).__name__
                raise FleetverdictError(f"cannot create the topic {result['name']}: {reason}")
        deadline = time.monotonic() + _CREATION_SECONDS
        while True:
            counts = {each["name"]: len(each["partitions"]) for each in admin.describe_topics(list(wanted))}
            if all(counts.values()):
                return counts
            if time.monotonic() > deadline:
                absent = ", ".join(name for name, count in counts.items() if not count)
                raise FleetverdictError(f"the broker does not show these topics to this user: {absent}")
            time.sleep(0.1)


def _check_retention(admin: KafkaAdminClient, topic: str, wanted: Mapping[str, str]) -> None:
    described = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
    found = described.get("topic", {}).get(topic, {})
    for key in ("cleanup.policy", "retention.ms", "retention.bytes"):
        if key in wanted and key in found and found[key]["value"] != wanted[key]:
            raise FleetverdictError(
                f"the topic {topic} has {key}={found[key]['value']}, so Kafka could delete evidence from it; "
                f"set {key}={wanted[key]}"
            )
