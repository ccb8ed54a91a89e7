"""Filters the input before it is repartitioned: takes out poison records and those of deleted batches."""

import json
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

from aiokafka import ConsumerRecord

from stream.errors import FleetverdictError
from stream.events import RefusedRecord
from stream.kafka.client.fetched_records import Unreadable
from stream.kafka.client.producer import ProducerRecord
from stream.kafka.processing.paused_partition import PausedPartition
from stream.kafka.processing.repartition import Repartitioner, dead_letter
from stream.kafka.state.changelog import epoch_headers
from stream.kafka.state.control_records import BatchDeletion, Loss
from stream.kafka.topics import Partition
from stream.ledger.refused_records import refusal_in
from stream.ledger.router import Wanted
from stream.report.dead_letter import Origin
from stream.report.wording import counted

_log = logging.getLogger(__name__)
_LOG_SECONDS = 30

Poison = dict[tuple[Partition, int], str]
"""By their place, the records at which an intake has failed, with the error."""


class PoisonRecordError(Exception):
    """What was collected may be torn, so it must be read again. The record is then passed over."""


def loss_of(unreadable: Unreadable, topic_id: str, **others: object) -> Loss:
    cause = f"{unreadable.topic}/{unreadable.partition}/{topic_id}/unreadable/{unreadable.last_offset}"
    return Loss.of([cause], unreadable.problem, **others)


class InputFilter:
    """Records from before a forgetting go through an intake of their own, whose blocks are then sifted."""

    def __init__(
        self,
        make_intake: Callable[[], Repartitioner],
        forgotten: Mapping[str, BatchDeletion],
        topic_ids: Mapping[str, str],
        poison: Poison,
    ) -> None:
        self._make_intake = make_intake
        self._forgotten = dict(forgotten)
        self._topic_ids = topic_ids
        self._poison = poison
        self._intakes: dict[frozenset[str], Repartitioner] = {}
        """By the batches that they leave out."""
        self._ends: dict[Partition, dict[str, int]] = {}
        self._letters: list[ProducerRecord] = []
        self._notes: list[RefusedRecord] = []

    @property
    def intakes(self) -> list[Repartitioner]:
        return list(self._intakes.values())

    @property
    def is_full(self) -> bool:
        return any(intake.is_full for intake in self.intakes)

    @property
    def held(self) -> dict[Partition, PausedPartition]:
        """The partitions whose records wait for something, such as a schema."""
        every = [(Partition(*place), held) for intake in self.intakes for place, held in intake.held.items()]
        return dict(sorted(every, key=lambda pair: -pair[1].offset))

    def add(self, partition: Partition, records: Sequence[ConsumerRecord]) -> None:
        """Raises:
        PoisonFound: if a record is so odd that the intake fails at it.
        """
        if records and any(at == partition and offset >= records[0].offset for at, offset in self._poison):
            records = [record for record in records if not self._set_aside(partition, record)]
        if not records:
            return
        ends = self._forgotten_ends(partition, records[0].offset)
        if not ends:
            self._add(frozenset(), partition, records)
            return
        for left_out, stretch in groupby(
            records, lambda record: frozenset(batch for batch, end in ends.items() if record.offset < end)
        ):
            self._add(left_out, partition, list(stretch))

    def take(self, wanted: Wanted | None = None) -> tuple[list[ProducerRecord], list[ProducerRecord]]:
        """The records for the blocks topic, and those for the dead-letter topic."""
        blocks, letters, self._letters = [], self._letters, []
        for left_out, intake in self._intakes.items():
            routed, refused = intake.take(wanted)
            letters += refused
            for block in routed:
                if (batch := (block.key or b"").decode()) not in left_out:
                    forgetting = self._forgotten.get(batch)
                    blocks.append(block._replace(headers=epoch_headers(forgetting.life if forgetting else 0)))
        return blocks, letters

    def take_unplaced(self) -> list[RefusedRecord]:
        """The notes of refused records that the configuration puts in no batch."""
        notes, self._notes = self._notes, []
        return notes + [note for intake in self.intakes for note in intake.take_unplaced()]

    def resume(self) -> None:
        for intake in self.intakes:
            intake.resume()

    def restart(self) -> None:
        """Drop all that is collected or held. It will be read again."""
        for intake in self.intakes:
            intake.release()
        self._intakes, self._ends, self._letters, self._notes = {}, {}, [], []

    def _forgotten_ends(self, partition: Partition, offset: int) -> dict[str, int]:
        """The batches whose records at this offset of the partition are forgotten, and up to where."""
        if partition not in self._ends:
            topic_id = self._topic_ids[partition.topic]
            self._ends[partition] = {
                batch: each.end_of(partition, topic_id) or 0 for batch, each in self._forgotten.items()
            }
        self._ends[partition] = {batch: end for batch, end in self._ends[partition].items() if end > offset}
        return self._ends[partition]

    def _add(self, left_out: frozenset[str], partition: Partition, records: Sequence[ConsumerRecord]) -> None:
        if left_out not in self._intakes:
            self._intakes[left_out] = self._make_intake()
        try:
            self._intakes[left_out].add(partition.topic, records)
        except Exception as error:
            self._find_poison(partition, records)
            raise FleetverdictError(
                f"the records at offsets {records[0].offset} to {records[-1].offset} of {partition} "
                f"cannot be routed: {error!r}"
            ) from error

    def _find_poison(self, partition: Partition, records: Sequence[ConsumerRecord]) -> None:
        trial, known = self._make_intake(), len(self._poison)
        for record in records:
            try:
                trial.add(partition.topic, [record])
            except Exception as error:
                self._poison[partition, record.offset] = repr(error)[:300]
                _log.error(
                    "The record at offset %d of %s cannot be routed: %r", record.offset, partition, error
                )
        trial.release()
        if len(self._poison) > known:
            raise PoisonRecordError

    def _set_aside(self, partition: Partition, record: ConsumerRecord) -> bool:
        if error := self._poison.get((partition, record.offset)):
            origin = Origin(topic=record.topic, partition=record.partition, offset=record.offset)
            reason = f"the record cannot be routed: {error}"
            self._letters.append(dead_letter(record.value, reason, origin))
            self._notes += filter(None, [refusal_in(record.value, reason, record.key)])
        return bool(error)


class DeadLetterLog:
    """Logs the first dead letter at once, and then how many followed, so that a flood fills no disk."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._count = 0
        self._last = b""
        self._due_at = 0.0

    def note(self, letters: Sequence[ProducerRecord]) -> None:
        """Call it often, also with none."""
        if letters:
            self._count, self._last = self._count + len(letters), letters[-1].value or b""
        if self._count and time.monotonic() >= self._due_at:
            reason = json.loads(self._last)["reason"][:300]
            _log.warning(
                "Refused %s to %s; the last because %r.", counted(self._count, "record"), self._topic, reason
            )
            self._count, self._due_at = 0, time.monotonic() + _LOG_SECONDS
