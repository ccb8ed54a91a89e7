"""Detects lost records by comparing committed positions with what the brokers hold now. It does no I/O.

Evidence passes from an input topic to the repartition topic, and from there to the changelog. A `Position`
ties each step to the topic that it was taken in, so the loss of any one of them, or of the offsets, shows.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import ValidationError

from stream.kafka.client.cluster import CommittedOffset, PartitionLog
from stream.kafka.state.control_records import LOST, ControlState, Position, TopicOrigin
from stream.kafka.topics import Partition, Topics


class DetectedLoss(NamedTuple):
    """A partition no longer holds what it should."""

    partition: Partition
    what: str
    """It completes a sentence about the partition."""
    cause: str
    """An id that is the same for every worker that finds this loss, and differs for any other loss."""
    unread: int = 0
    """How many offsets were never read, if that is known."""


def sentence(findings: Collection[DetectedLoss]) -> str:
    """What was found, with partitions that fared alike named together."""
    alike: dict[tuple[str, str], list[str]] = {}
    for each in findings:
        alike.setdefault((each.partition.topic, each.what), []).append(str(each.partition.partition))
    clauses = []
    for (topic, what), numbers in alike.items():
        listed = ", ".join(numbers[:16]) + ", ..." * (len(numbers) > 16)
        clauses.append(f"{topic} (partition{'s' * (len(numbers) > 1)} {listed}) {what}")
    return "; ".join(clauses[:4]) + (f"; and {len(clauses) - 4} more like these" if len(clauses) > 4 else "")


@dataclass
class OffsetComparison:
    """Finds losses in one snapshot. Fetch the commits first, then the logs, and then the control topic."""

    topics: Topics
    inputs: Collection[str]
    commits: Mapping[Partition, CommittedOffset]
    logs: Mapping[Partition, PartitionLog]
    control: ControlState
    published: Collection[str]
    """The batches that have a verdict. They reveal a loss when the state and the offsets have both gone."""

    def origins(self) -> list[TopicOrigin]:
        """The topics that the control topic does not know yet. They must be added to it before all else."""
        topics, committed = self.topics, {each.topic for each in self.commits}
        # The first release had no control topic, and read each input from its beginning.
        adopting = topics.state not in self.control.origins
        has_state = any(log.end for each, log in self.logs.items() if each.topic == topics.state)
        has_past = adopting and bool(has_state or committed or self.published)
        origins = []
        for topic in (*self.inputs, topics.blocks, topics.state):
            if topic not in self.control.origins:
                logs = [log for each, log in sorted(self.logs.items()) if each.topic == topic]
                was_read = topic in self.inputs and has_past and (topic in committed or not committed)
                origins.append(
                    TopicOrigin(
                        topic=topic,
                        topic_id=logs[0].topic_id,
                        starts=() if was_read or topic == topics.state else tuple(log.start for log in logs),
                        whole=not (adopting and has_state and not committed),
                    )
                )
        return origins

    def position(self, partition: Partition) -> Position:
        """The last position in an input or repartition partition: committed, backed up or else inferred."""
        commit, origins = self.commits.get(partition), self.control.origins
        with suppress(ValidationError):
            return Position.model_validate_json(commit.metadata if commit else "")
        if partition in self.control.backups:
            return self.control.backups[partition]
        origin = origins[partition.topic]
        offset = commit.offset if commit else origin.start_of(partition.partition)
        if partition.topic != self.topics.blocks:
            return Position(topic_id=origin.topic_id, offset=offset)
        stored = self._state_log(partition.partition).end
        was_used = (commit and commit.offset) or any(
            self.topics.partition_of(batch) == partition.partition and batch not in self.control.forgotten
            for batch in self.published
        )
        # Kafka drops the offsets of a topic that is deleted, and keeps those of the others.
        was_deleted = stored and self.commits and not commit
        return Position(
            topic_id=LOST if was_deleted else origin.topic_id,
            offset=offset,
            state_id=LOST if was_used and not stored else origins[self.topics.state].topic_id,
        )

    def resumed(self, partition: Partition) -> Position:
        """The position to resume from, once whatever was lost has been rebuilt or recorded."""
        old, log = self.position(partition), self.logs[partition]
        is_same = old.topic_id == log.topic_id and old.offset <= log.end
        offsets = [old.offset if is_same else 0]
        if commit := self.commits.get(partition):
            # Someone may have set the offset back, to have records read again. Ahead, they would be missed.
            offsets.append(commit.offset)
        epoch, others = max(self.control.epochs.values(), default=0), {}
        if partition.topic == self.topics.blocks:
            state = self._state_log(partition.partition)
            others = {"state_id": state.topic_id, "state_start": state.start, "state_end": state.end}
            offsets += [0 for _ in self.shard_findings(partition.partition)]
        else:
            # Records after a deletion may have been routed under the batch's old epoch.
            unknown = [each for each in self.control.forgotten.values() if each.life > old.life]
            offsets += [end for each in unknown if (end := each.end_of(partition, log.topic_id)) is not None]
        update = {"topic_id": log.topic_id, "offset": max(min(offsets), log.start), **others}
        # Without the record of a deletion, a rebuild would bring the batch back.
        return old.model_copy(
            update={**update, "life": epoch, "whole": old.whole and is_same and old.life <= epoch}
        )

    def input_findings(self) -> list[DetectedLoss]:
        return [found for each in self.logs if each.topic in self.inputs and (found := self._unread(each))]

    def shard_findings(self, shard: int) -> Iterator[DetectedLoss]:
        blocks, state = Partition(self.topics.blocks, shard), Partition(self.topics.state, shard)
        position, log = self.position(blocks), self.logs[state]
        if found := self._unread(blocks):
            yield found
        cause = f"{state.topic}/{shard}/{position.state_id}/{position.state_end}/{log.topic_id}/{log.start}"
        if position.state_id != log.topic_id:
            yield DetectedLoss(state, "was deleted, or has lost all its records", cause)
        elif log.start > position.state_start or log.end < position.state_end:
            yield DetectedLoss(state, "has lost stored records", cause)

    def why_not_whole(self) -> str | None:
        """Why the input topics may not hold every event that was ever read. None if they do."""
        for topic, origin in self.control.origins.items():
            if topic not in (*self.inputs, self.topics.blocks, self.topics.state):
                return f"{topic} is no longer an input"
            if topic in self.inputs and not origin.whole:
                return f"the stored evidence is older than the topic {topic}"
        for partition, log in self.logs.items():
            if partition.topic in self.inputs:
                if not self.resumed(partition).whole:
                    return f"{partition} is not the one that was read"
                if log.start > self.control.origins[partition.topic].start_of(partition.partition):
                    return f"{partition} no longer has its records before offset {log.start:,}"
        return None

    def _unread(self, partition: Partition) -> DetectedLoss | None:
        position, log = self.position(partition), self.logs[partition]
        cause = (
            f"{partition.topic}/{partition.partition}/{position.topic_id}/{position.offset}/{log.topic_id}"
        )
        if position.topic_id != log.topic_id:
            return DetectedLoss(
                partition, "was deleted and created again, perhaps with unread records", cause
            )
        if log.end < position.offset:
            return DetectedLoss(
                partition, f"was cut back to before offset {position.offset:,}, which was read", cause
            )
        if log.start > position.offset:
            what = f"lost offsets {position.offset:,} to {log.start - 1:,} before they were read"
            return DetectedLoss(partition, what, f"{cause}/{log.start}", log.start - position.offset)
        return None

    def _state_log(self, shard: int) -> PartitionLog:
        return self.logs[Partition(self.topics.state, shard)]
