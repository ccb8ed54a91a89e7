"""Creates and checks the topics before a worker starts. A check that cannot be made counts as failed."""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from functools import partial
from typing import NamedTuple

from stream.errors import FleetverdictError
from stream.kafka.client.cluster import Cluster, TopicDescription, lacking
from stream.kafka.topics import HOW_TO_REPARTITION, Topics, TopicSpec, listed

_log = logging.getLogger(__name__)
_SETTINGS_SECONDS = 3


class InputTopics(NamedTuple):
    """The topics that a worker reads events from."""

    names: tuple[str, ...]
    created: tuple[str, ...]
    """Those of them that the service creates. The others belong to other systems."""


def layouts(topics: Topics, inputs: InputTopics) -> dict[str, TopicSpec]:
    """Every topic that the service creates if it is missing."""
    return dict.fromkeys(inputs.created, topics.input_layout) | topics.own


def prepare(cluster: Cluster, topics: Topics, inputs: InputTopics) -> None:
    """Create what is missing, and refuse whatever could lose or split a batch's evidence."""
    # One broker of several may be down just now. Wait for it, as a running worker would.
    asyncio.run(cluster.ask("set up the topics", partial(_prepare, cluster, topics, inputs)))


def _prepare(cluster: Cluster, topics: Topics, inputs: InputTopics) -> None:
    described = cluster.describe(inputs.names)
    for name in inputs.names:
        if name not in described and name not in inputs.created:
            raise FleetverdictError(
                f"[[inputs]]: there is no topic {name}, and reports without it would be wrong; "
                "create it, or correct its name"
            )
    described |= cluster.create(layouts(topics, inputs))
    _check_rights(described, topics)
    check_partitions(described, topics)
    # Just after its creation, a broker may not know a topic's settings yet.
    deadline = time.monotonic() + _SETTINGS_SECONDS
    while (dangers := unsafe_settings(cluster, topics)) and time.monotonic() < deadline:
        time.sleep(0.5)
    if dangers:
        raise FleetverdictError(". Also, ".join(dangers))
    for name in compactable(cluster, inputs.names):
        _log.warning(
            "The topic %s is compacted, or this user lacks the right DESCRIBE_CONFIGS to tell. Records "
            "that compaction removes unread are not noticed, and lost state is not rebuilt from it.",
            name,
        )


def check_partitions(described: Mapping[str, TopicDescription], topics: Topics) -> None:
    for name in (topics.state, topics.blocks):
        if (count := described[name].partitions) != topics.partitions:
            raise FleetverdictError(
                f"the topic {name} has {count} partitions, but the partitions setting is "
                f"{topics.partitions}. A batch's stored state is found by that number. If the topic always "
                f"had {count}, set partitions to that. {HOW_TO_REPARTITION}"
            )


def unsafe_settings(cluster: Cluster, topics: Topics) -> list[str]:
    """One sentence for each topic from which Kafka could delete what is still needed."""
    required = {topics.events: {"cleanup.policy": "delete"}}
    required |= {name: layout.required for name, layout in topics.own.items() if layout.required}
    dangers = []
    for name, found in cluster.settings(required).items():
        wrong = [key for key, value in required[name].items() if found.get(key) != value]
        if any(key not in found for key in wrong):
            dangers.append(
                f"the broker does not give the settings of the topic {name}, so it cannot be shown to keep "
                "its records; this Kafka user needs the right DESCRIBE_CONFIGS on it"
            )
        elif wrong:
            has, wants = (listed({key: values[key] for key in wrong}) for values in (found, required[name]))
            what = "verdicts" if name == topics.verdicts else "evidence"
            dangers.append(f"the topic {name} has {has}, so Kafka could delete {what} from it; set {wants}")
    return dangers


def compactable(cluster: Cluster, names: Collection[str]) -> list[str]:
    """The topics that may be compacted, and so may have lost records from their middle."""
    return [
        name for name, found in cluster.settings(names).items() if found.get("cleanup.policy") != "delete"
    ]


def _check_rights(described: Mapping[str, TopicDescription], topics: Topics) -> None:
    """Check the ACLs. If the broker does not report them, a missing right shows at its first use."""
    missing = []
    for name, description in described.items():
        if description.rights is None or "ALL" in description.rights:
            continue
        needed = ["READ"] * (name != topics.dead_letter) + ["WRITE"] * (name in topics.own)
        missing += [f"{right} on the topic {name}" for right in needed if right not in description.rights]
        for topic, right, outcome in (
            (topics.blocks, "DELETE", "which will only grow"),
            (topics.events, "WRITE", "so POST and the pages cannot add or correct events"),
        ):
            if name == topic and right not in description.rights:
                _log.warning("This Kafka user lacks the right %s on the topic %s, %s.", right, name, outcome)
    if missing:
        raise lacking(*", and ".join(missing).split(" on ", 1))
