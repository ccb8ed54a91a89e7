"""Wraps the admin client: describes topics and the consumer group, and creates and trims topics."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple, Self, TypeVar

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource, OffsetSpec
from kafka.errors import (
    GroupAuthorizationFailedError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from stream.errors import FleetverdictError
from stream.kafka.client.connection import Options, persistently
from stream.kafka.topics import Partition, Topics, TopicSpec, listed

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)
_CREATION_SECONDS = 60
_TIMEOUTS = {"request_timeout_ms": 15_000, "bootstrap_timeout_ms": 15_000, "reconnect_backoff_max_ms": 1_000}


class TopicDescription(NamedTuple):
    topic_id: str
    """It changes when a topic is deleted and created again. It is empty before Kafka 2.8."""
    partitions: int
    rights: frozenset[str] | None
    """What this user may do with the topic, if the broker says."""


class PartitionLog(NamedTuple):
    """Gives the range of offsets that a partition holds now."""

    topic_id: str
    start: int
    end: int


class CommittedOffset(NamedTuple):
    offset: int
    metadata: str


def lacking(right: str, resource: str) -> FleetverdictError:
    return FleetverdictError(
        f"this Kafka user lacks the right {right} on {resource}; "
        "docs/reference/kafka.md lists the rights needed"
    )


class Cluster:
    """Makes admin requests. Methods block and raise the client's errors; `ask` calls one from asyncio."""

    def __init__(self, options: Options, topics: Topics) -> None:
        self._options = options
        self._topics = topics
        self._lock = threading.Lock()
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.disconnect()

    def disconnect(self) -> None:
        """Close the client, so that the next call reconnects and fetches the partition leaders again."""
        client, self._client = self._client, None
        if client:
            client.close()

    async def ask(self, action: str, call: Callable[[], _Result]) -> _Result:
        """Run ``call`` in a thread, retrying through any outage. ``action`` completes "cannot ..."."""

        def work(answer: Future[_Result]) -> None:
            with self._lock:
                if answer.set_running_or_notify_cancel():
                    try:
                        answer.set_result(call())
                    except Exception as error:
                        answer.set_exception(error)
                        self.disconnect()

        async def attempt() -> _Result:
            answer: Future[_Result] = Future()
            # Not the loop's executor, whose threads would keep the process alive while a broker is away.
            threading.Thread(target=work, args=[answer], daemon=True).start()
            return await asyncio.wrap_future(answer)

        return await persistently(action, attempt)

    def describe(self, names: Iterable[str]) -> dict[str, TopicDescription]:
        """Describe the topics, leaving out those that do not exist."""
        found = {}
        for topic in self._admin.describe_topics(list(names)):
            name, code, rights = topic["name"], topic["error_code"], topic.get("authorized_operations")
            if code == TopicAuthorizationFailedError.errno:
                raise lacking("DESCRIBE", f"the topic {name}")
            if code not in (0, UnknownTopicOrPartitionError.errno):
                raise for_code(code)(name)
            if topic["partitions"]:
                topic_id = str(topic.get("topic_id") or "").replace("-", "")
                found[name] = TopicDescription(
                    topic_id, len(topic["partitions"]), frozenset(rights or ()) or None
                )
        return found

    def logs(self, described: Mapping[str, TopicDescription]) -> dict[Partition, PartitionLog]:
        """The start and end offsets of every partition of these topics."""
        places = [
            TopicPartition(name, number)
            for name, each in described.items()
            for number in range(each.partitions)
        ]
        if not places:
            return {}
        starts, ends = (
            self._admin.list_partition_offsets(dict.fromkeys(places, which))
            for which in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return {
            Partition(*each): PartitionLog(
                described[each.topic].topic_id, starts[each].offset, ends[each].offset
            )
            for each in places
        }

    def settings(self, names: Iterable[str]) -> dict[str, dict[str, str]]:
        """Each topic's settings. There are none where this user may not read them."""
        resources = [ConfigResource("TOPIC", name) for name in names]
        described = self._admin.describe_configs(resources, config_filter="all").get("topic", {})
        return {
            each.name: {key: entry["value"] for key, entry in described.get(each.name, {}).items()}
            for each in resources
        }

    def commits(self) -> dict[Partition, CommittedOffset]:
        group = self._topics.group
        try:
            offsets = self._admin.list_group_offsets(group)[group]
        except GroupAuthorizationFailedError:
            raise lacking("DESCRIBE", f"the group {group}") from None
        return {
            Partition(*each): CommittedOffset(at.offset, at.metadata or "")
            for each, at in offsets.items()
            if at.offset >= 0
        }

    def has_workers(self) -> bool:
        return bool(self._admin.describe_groups([self._topics.group])[self._topics.group]["members"])

    def create(self, wanted: Mapping[str, TopicSpec]) -> dict[str, TopicDescription]:
        """Create those that are missing, and describe them all."""
        found = self.describe(wanted)
        self._create({name: layout for name, layout in wanted.items() if name not in found})
        deadline = time.monotonic() + _CREATION_SECONDS
        while absent := wanted.keys() - found.keys():
            if time.monotonic() > deadline:
                raise FleetverdictError(f"the broker does not show these topics: {', '.join(sorted(absent))}")
            time.sleep(0.1)
            found = self.describe(wanted)
        return found

    def trim_blocks(self, stored: Mapping[int, int]) -> None:
        """Delete each partition's blocks before the given offset. They never expire by themselves."""
        self._admin.delete_records(
            {TopicPartition(self._topics.blocks, each): stored[each] for each in stored}
        )

    def _create(self, layouts: Mapping[str, TopicSpec]) -> None:
        """Create each topic with its required settings, and as many optional ones as the broker takes."""
        offers = {name: layout.offers() for name, layout in layouts.items()}
        refusals: dict[str, str] = {}
        while offered := {name: next(each) for name, each in offers.items()}:
            request = {
                name: {
                    "num_partitions": layouts[name].partitions,
                    "replication_factor": self._topics.replication_factor,
                    "configs": settings,
                }
                for name, settings in offered.items()
            }
            for result in self._admin.create_topics(request, raise_errors=False)["topics"]:
                name, code = result["name"], result["error_code"]
                layout, settings = layouts[name], offered[name]
                if code in (0, TopicAlreadyExistsError.errno):
                    del offers[name]
                    dropped = {key: value for key, value in layout.optional.items() if key not in settings}
                    if dropped and not code:
                        _log.warning(
                            "Created the topic %s without the optional %s, which the broker refuses: %s",
                            name,
                            listed(dropped),
                            refusals[name],
                        )
                    continue
                if code == TopicAuthorizationFailedError.errno:
                    raise lacking("CREATE", f"the topic {name}, which does not exist")
                reason = result["error_message"] or for_code(code).__name__
                if for_code(code).retriable:
                    raise for_code(code)(reason)
                if settings == layout.required:
                    need = f" (it needs {listed(settings)}, or Kafka could delete what is still needed)"
                    raise FleetverdictError(
                        f"cannot create the topic {name}: {reason}{need * bool(settings)}"
                    )
                refusals.setdefault(name, reason)

    @property
    def _admin(self) -> Any:
        if self._client is None:
            self._client = KafkaAdminClient(**self._options, **_TIMEOUTS)
        return self._client
