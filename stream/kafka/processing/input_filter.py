"""Filters the input before it is repartitioned: takes out poison records and those of deleted batches."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

from aiokafka import ConsumerRecord

from stream.config.file import Config
from stream.errors import FleetverdictError
from stream.events import RefusedRecord
from stream.kafka.client.producer import ProducerRecord
from stream.kafka.processing.paused_partition import PausedPartition
from stream.kafka.processing.poison_records import PoisonRecordError, PoisonRecords
from stream.kafka.processing.repartition import Repartitioner
from stream.kafka.state.control_records import BatchDeletion
from stream.kafka.topics import Partition
from stream.ledger.block import Block
from stream.ledger.router import Wanted


class InputFilter:
    """Filters and repartitions the input of one assignment.

    Records from before a batch's deletion go through a separate repartitioner, whose blocks of that batch are
    then dropped.
    """

    def __init__(
        self,
        make_repartitioner: Callable[[], Repartitioner],
        forgotten: Mapping[str, BatchDeletion],
        topic_ids: Mapping[str, str],
        poison: PoisonRecords,
    ) -> None:
        self._make_repartitioner = make_repartitioner
        self._deletions = dict(forgotten)
        self._topic_ids = topic_ids
        self._poison = poison
        self._repartitioners: dict[frozenset[str], Repartitioner] = {}
        """By the batches that they leave out."""
        self._ends: dict[Partition, dict[str, int]] = {}
        self._letters: list[ProducerRecord] = []
        self._refusals: list[RefusedRecord] = []

    @property
    def repartitioners(self) -> list[Repartitioner]:
        return list(self._repartitioners.values())

    @property
    def is_full(self) -> bool:
        return any(repartitioner.is_full for repartitioner in self.repartitioners)

    @property
    def paused(self) -> dict[Partition, PausedPartition]:
        """The partitions whose records wait for something, such as a schema."""
        every = [
            (Partition(*place), paused)
            for repartitioner in self.repartitioners
            for place, paused in repartitioner.paused.items()
        ]
        return dict(sorted(every, key=lambda pair: -pair[1].offset))

    def add(self, partition: Partition, records: Sequence[ConsumerRecord]) -> None:
        """Take consecutive records of one partition.

        Raises:
            PoisonRecordError: if routing fails at a record.
        """
        records, letters, refusals = self._poison.set_aside(partition, records)
        self._letters += letters
        self._refusals += refusals
        if not records:
            return
        ends = self._deleted_ends(partition, records[0].offset)
        if not ends:
            self._add(frozenset(), partition, records)
            return
        for left_out, stretch in groupby(
            records, lambda record: frozenset(batch for batch, end in ends.items() if record.offset < end)
        ):
            self._add(left_out, partition, list(stretch))

    def take(self, wanted: Wanted | None = None) -> tuple[list[Block], list[ProducerRecord]]:
        """The encoded blocks for the repartition topic, and the records for the dead-letter topic."""
        blocks, letters, self._letters = [], self._letters, []
        for left_out, repartitioner in self._repartitioners.items():
            routed, refused = repartitioner.take(wanted)
            blocks += [block for block in routed if block.batch not in left_out]
            letters += refused
        return blocks, letters

    def take_unplaced(self) -> list[RefusedRecord]:
        """The `RefusedRecord` events that the configuration puts in no batch."""
        refusals, self._refusals = self._refusals, []
        return refusals + [
            refusal for repartitioner in self.repartitioners for refusal in repartitioner.take_unplaced()
        ]

    def resume(self) -> dict[Partition, PausedPartition]:
        """Go on with the records whose wait is over, and return the partitions that still wait."""
        for repartitioner in self.repartitioners:
            repartitioner.resume()
        return self.paused

    def reconfigure(self, config: Config) -> None:
        for repartitioner in self.repartitioners:
            repartitioner.reconfigure(config)

    def restart(self) -> None:
        """Drop all that is collected or held. It will be read again."""
        for repartitioner in self.repartitioners:
            repartitioner.release()
        self._repartitioners, self._ends, self._letters, self._refusals = {}, {}, [], []

    def _deleted_ends(self, partition: Partition, offset: int) -> dict[str, int]:
        """The deleted batches whose records are dropped at this offset, and up to which offset."""
        if partition not in self._ends:
            topic_id = self._topic_ids[partition.topic]
            self._ends[partition] = {
                batch: each.end_of(partition, topic_id) or 0 for batch, each in self._deletions.items()
            }
        self._ends[partition] = {batch: end for batch, end in self._ends[partition].items() if end > offset}
        return self._ends[partition]

    def _add(self, left_out: frozenset[str], partition: Partition, records: Sequence[ConsumerRecord]) -> None:
        if left_out not in self._repartitioners:
            self._repartitioners[left_out] = self._make_repartitioner()
        try:
            self._repartitioners[left_out].add(partition.topic, records)
        except Exception as error:
            if self._poison.find(self._make_repartitioner(), partition, records):
                raise PoisonRecordError from None
            raise FleetverdictError(
                f"the records at offsets {records[0].offset} to {records[-1].offset} of {partition} "
                f"cannot be routed: {error!r}"
            ) from error
