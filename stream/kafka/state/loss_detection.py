"""Asks the brokers whether any topic has lost records, and records each loss on the control topic."""

import asyncio
import logging
from collections.abc import Collection
from functools import partial

from stream.errors import FleetverdictError
from stream.kafka.admin.preflight import InputTopics, check_partitions, compactable
from stream.kafka.client.cluster import Cluster, CommittedOffset, PartitionLog
from stream.kafka.processing.verdict_cache import VerdictCache
from stream.kafka.state.control_records import Loss, OffsetBackup
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.state.gap_events import open_loss
from stream.kafka.state.offset_comparison import DetectedLoss, OffsetComparison, sentence
from stream.kafka.topics import Partition, Topics
from stream.metrics.counters import Counters
from stream.service.judging import Heartbeat

_log = logging.getLogger(__name__)
_SECOND_LOOK_SECONDS = 1
_PROPAGATION_SECONDS = 3
"""By then every other worker's topic monitor has read a new control record."""


class LossDetector:
    """Fetches the offsets for an `OffsetComparison`, and records the losses that it finds."""

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        inputs: InputTopics,
        control: ControlTopic,
        verdicts: VerdictCache,
        heartbeat: Heartbeat,
        counters: Counters,
    ) -> None:
        self._cluster, self._topics, self._inputs, self._control = cluster, topics, inputs, control
        self._verdicts, self._heartbeat, self._counters = verdicts, heartbeat, counters

    async def check_twice(self, owned: Collection[int]) -> OffsetComparison | None:
        """Like `look`, but a new loss is checked a second time before it counts."""
        comparison = await self.check()
        if comparison and (
            self._new_input_findings(comparison)
            or any(any(comparison.shard_findings(each)) for each in owned)
        ):
            # A broker that has just lost its leadership may have given old offsets.
            await asyncio.sleep(_SECOND_LOOK_SECONDS)
            await self._cluster.ask("reconnect", self._cluster.disconnect)
            comparison = await self.check()
        return comparison

    async def check(self) -> OffsetComparison | None:
        """Build a comparison. None if a topic was missing, as the assignment may then lack its partitions."""
        topics, cluster = self._topics, self._cluster
        names = {*self._inputs.names, topics.blocks, topics.state, topics.control}

        def survey() -> tuple[dict[Partition, CommittedOffset], dict[Partition, PartitionLog]] | None:
            commits, described = cluster.commits(), cluster.describe(names)
            if described.keys() != names:
                return None
            check_partitions(described, topics)
            return commits, cluster.logs(described)

        if not (found := await cluster.ask("look at the topics", survey)):
            # The topic monitor names the topic, and creates it if it may.
            while not await cluster.ask("look at the topics", survey):
                await asyncio.sleep(0.5)
            return None
        commits, logs = found
        await self._control.catch_up(logs[Partition(topics.control, 0)])
        comparison = OffsetComparison(
            topics, self._inputs.names, commits, logs, self._control, self._verdicts.batches()
        )
        origins = comparison.origins()
        if any(each.topic == topics.state for each in origins) and any(
            each.metadata for each in commits.values()
        ):
            _log.warning(
                "The topic %s has lost its records. Batches keep the gaps that they hold, but a new batch "
                "gets none of them, a forgotten batch can come back if the input is read again, and plans "
                "that were added on the pages must be added again.",
                topics.control,
            )
        for origin in origins:
            self._control.add(origin)
        consumed = [each for each in logs if each.topic not in (topics.state, topics.control)]
        unmarked = [each for each in consumed if each not in self._control.backups]
        backups = [OffsetBackup(partition=each, position=comparison.position(each)) for each in unmarked]
        # Shielded: after a partial write, the next check could not infer the same origins and positions.
        await asyncio.shield(self._control.write([*backups, *origins]))
        self._heartbeat.beat()
        return comparison

    def _new_input_findings(self, comparison: OffsetComparison) -> list[DetectedLoss]:
        return [each for each in comparison.input_findings() if not self._control.loss_for(each.cause)]

    async def record_input_losses(self, comparison: OffsetComparison) -> None:
        """Record the losses of every input partition, since any may have held this worker's events."""
        control = self._control
        if findings := self._new_input_findings(comparison):
            await open_loss(control, Loss.of([each.cause for each in findings], sentence(findings)))
            self._counters.lost_records += sum(each.unread for each in findings)
            await asyncio.sleep(_PROPAGATION_SECONDS)
        for topic in self._inputs.names:
            origin, topic_id = control.origins[topic], comparison.logs[Partition(topic, 0)].topic_id
            if origin.topic_id != topic_id:
                await control.write(
                    [origin.model_copy(update={"topic_id": topic_id, "starts": (), "whole": False})]
                )

    async def require_whole_input(
        self, comparison: OffsetComparison, findings: Collection[DetectedLoss]
    ) -> None:
        """Refuse to rebuild from incomplete input, unless an operator has allowed that."""
        topics = self._topics

        def is_allowed(finding: DetectedLoss) -> bool:
            loss = self._control.loss_for(finding.cause)
            return loss is not None and loss.status != "waiting"

        if all(map(is_allowed, findings)):
            return
        reason = comparison.why_not_whole()
        if not reason:
            compacted = await self._cluster.ask(
                "read settings", partial(compactable, self._cluster, comparison.inputs)
            )
            if not compacted:
                return
            reason = f"{compacted[0]} may have been compacted"
        # Include the other workers' shards, so that one `gaps rebuild` lets them all go on.
        others = [each for shard in range(topics.partitions) for each in comparison.shard_findings(shard)]
        every = sorted({each for each in (*findings, *others) if not is_allowed(each)})
        if not all(self._control.loss_for(each.cause) for each in every):
            shards = tuple(sorted({each.partition.partition for each in every}))
            reach = {"shards": shards, "shard_count": topics.partitions}
            causes = [each.cause for each in every]
            await self._control.write([Loss.of(causes, sentence(every), status="waiting", **reach)])
        raise FleetverdictError(
            f"stored evidence is lost: {sentence(every)}. It cannot be rebuilt from the input, because "
            f"{reason}. To go on from what is left, run `fleetverdict gaps rebuild` and start the workers "
            "again; the reports will warn evidence_lost. Then publish your newest export and any later "
            "events, and run `fleetverdict gaps close`."
        )
