"""Finds the poison records at which routing fails, so that they become dead letters and stop no worker."""

import logging
from collections.abc import Sequence

from aiokafka import ConsumerRecord

from stream.events import RefusedRecord
from stream.kafka.client.fetched_records import Unreadable
from stream.kafka.client.producer import ProducerRecord
from stream.kafka.processing.dead_letters import dead_letter
from stream.kafka.processing.repartition import Repartitioner
from stream.kafka.state.control_records import Loss
from stream.kafka.topics import Partition
from stream.ledger.refused_records import refusal_in
from stream.report.dead_letter import Origin

_log = logging.getLogger(__name__)


class PoisonRecordError(Exception):
    """Routing failed at a record. The gathered blocks may be partial, so the input is reread without it."""


def loss_of(unreadable: Unreadable, topic_id: str, **others: object) -> Loss:
    """The loss of some records that the Kafka client itself cannot read."""
    cause = f"{unreadable.topic}/{unreadable.partition}/{topic_id}/unreadable/{unreadable.last_offset}"
    return Loss.of([cause], unreadable.problem, **others)


class PoisonRecords:
    """Remembers the records at which routing has failed, by partition and offset, across rebalances."""

    def __init__(self) -> None:
        self._errors: dict[tuple[Partition, int], str] = {}

    def find(self, trial: Repartitioner, partition: Partition, records: Sequence[ConsumerRecord]) -> bool:
        """Route records one by one, and note each that fails. True if one was not known."""
        known = len(self._errors)
        for record in records:
            try:
                trial.add(partition.topic, [record])
            except Exception as error:
                self._errors[partition, record.offset] = repr(error)[:300]
                _log.error(
                    "The record at offset %d of %s cannot be routed: %r", record.offset, partition, error
                )
        trial.release()
        return len(self._errors) > known

    def set_aside(
        self, partition: Partition, records: Sequence[ConsumerRecord]
    ) -> tuple[Sequence[ConsumerRecord], list[ProducerRecord], list[RefusedRecord]]:
        """The sound records, the others' dead letters, and a `RefusedRecord` for each possible failure."""
        if not (
            records and any(at == partition and offset >= records[0].offset for at, offset in self._errors)
        ):
            return records, [], []
        sound, letters, refusals = [], [], []
        for record in records:
            if error := self._errors.get((partition, record.offset)):
                origin = Origin(topic=record.topic, partition=record.partition, offset=record.offset)
                letters.append(
                    dead_letter(record.value, reason := f"the record cannot be routed: {error}", origin)
                )
                refusals.append(refusal_in(record.value, reason, record.key))
            else:
                sound.append(record)
        return sound, letters, list(filter(None, refusals))
