"""Rebuilds the state that the changelog has lost, from memory or by reading the input again."""

import asyncio
import logging
from collections.abc import Collection, Mapping
from functools import partial

from stream.kafka.client.connection import Options, persistently
from stream.kafka.client.fetched_records import split_unreadable
from stream.kafka.client.partition_reader import reading
from stream.kafka.processing.input_filter import InputFilter
from stream.kafka.processing.live_plans import LivePlans
from stream.kafka.processing.poison_records import loss_of
from stream.kafka.processing.verdict_cache import VerdictCache
from stream.kafka.state.alert_recovery import resume_alerts
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.state.gap_events import GapMarker, open_loss
from stream.kafka.state.loss_detection import LossDetector
from stream.kafka.state.offset_comparison import DetectedLoss, OffsetComparison, sentence
from stream.kafka.topics import Partition, Topics
from stream.metrics.counters import Counters
from stream.report.wording import counted
from stream.service.judging import Heartbeat
from stream.verdicts.fleet import Fleet

_log = logging.getLogger(__name__)


class Rebuild:
    """Repairs lost shards. A loss stays on record until the repaired state has been stored."""

    def __init__(
        self,
        options: Options,
        topics: Topics,
        checks: LossDetector,
        control: ControlTopic,
        verdicts: VerdictCache,
        plans: LivePlans,
        fleet: Fleet,
        heartbeat: Heartbeat,
        counters: Counters,
    ) -> None:
        self._options, self._topics, self._checks, self._control = options, topics, checks, control
        self._verdicts, self._plans, self._fleet = verdicts, plans, fleet
        self._heartbeat, self._counters = heartbeat, counters

    async def repair(
        self,
        comparison: OffsetComparison,
        lost: dict[int, list[DetectedLoss]],
        in_memory: set[int],
        epochs: Mapping[str, int],
        replay: InputFilter,
    ) -> None:
        """Bring back into memory what these shards have lost. The first checkpoint then stores it."""
        topics = self._topics
        _log.error(
            "Stored evidence is lost: %s.", sentence([each for found in lost.values() for each in found])
        )
        # Memory holds all that the state did, but not blocks that were never read.
        wanting = {
            shard: found
            for shard, found in lost.items()
            if shard not in in_memory or any(each.partition.topic == topics.blocks for each in found)
        }
        if wanting:
            findings = [each for found in wanting.values() for each in found]
            await self._checks.require_whole_input(comparison, findings)
            _log.warning("Rebuilding %d of %d partitions from the input.", len(wanting), topics.partitions)
            await persistently(
                "read the input again", partial(self._replay, comparison, wanting.keys(), epochs, replay)
            )
            if later := await self._checks.check():
                await self._checks.require_whole_input(later, findings)
            # A batch that has lost all its events still gets its gap, so that it does not vanish silently.
            published = [each for each in comparison.published if topics.partition_of(each) in wanting]
            GapMarker(self._fleet, self._control).mark(published, epochs)
            bare = {each.partition.partition for each in findings if each.partition.topic == topics.state}
            resume_alerts(
                self._fleet,
                self._plans.config,
                [each for each in self._fleet.batches() if topics.partition_of(each) in bare - in_memory],
                self._verdicts.alerts((), epochs),
            )
        for batch in self._fleet.batches():
            if topics.partition_of(batch) in lost.keys() & in_memory:
                self._fleet.store_again(batch)
        self._counters.repairs += len(lost)
        _log.warning(
            "Repaired %d partitions from memory and %d from the input.",
            len(lost) - len(wanting),
            len(wanting),
        )

    async def _replay(
        self,
        comparison: OffsetComparison,
        shards: Collection[int],
        epochs: Mapping[str, int],
        input_filter: InputFilter,
    ) -> None:
        """Route all the input again, and merge these shards' blocks. Dead letters are not sent again."""
        refused = 0
        inputs = [partition for partition in comparison.logs if partition.topic in comparison.inputs]
        try:
            async with reading(self._options, partitions=inputs) as reader:
                async for polled in reader.to_the_end():
                    partition = Partition(polled[0].topic, polled[0].partition)
                    records, unreadable = split_unreadable(polled)
                    if unreadable:
                        await open_loss(
                            self._control, loss_of(unreadable, comparison.logs[partition].topic_id)
                        )
                    input_filter.add(partition, records)
                    while input_filter.paused:
                        await asyncio.sleep(0.02)
                        input_filter.resume()
                        self._heartbeat.beat()
                    blocks, letters = input_filter.take()
                    refused += len(letters)
                    await self._control.keep_unplaced(input_filter.take_unplaced())
                    for block in blocks:
                        if self._topics.partition_of(block.batch) in shards:
                            self._fleet.merge(block, epochs.get(block.batch, 0))
                        await self._heartbeat.step()
        finally:
            input_filter.restart()
        if refused:
            _log.warning(
                "The rebuild left out %s that today's configuration refuses. If a batch has lost its plan "
                "since they came, publish its events again when it gets one.",
                counted(refused, "record"),
            )
