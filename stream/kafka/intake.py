"""From the records of the input topics to blocks and dead letters."""

import time
from collections.abc import Sequence

from aiokafka import ConsumerRecord

from stream.config.file import Config
from stream.errors import InvalidEventError
from stream.events import parse_event, parse_plain_reading
from stream.kafka.topics import Topics
from stream.kafka.writer import Outgoing
from stream.ledger.router import Router
from stream.report.dead_letter import DeadLetter, Origin
from stream.sources.traccar import traccar_events
from stream.web.backend import Counters

_MAX_LETTER_BYTES = 900_000
# Even at six bytes of JSON for each, so many fit. They are still too many for an event.
_KEPT_BYTES = 131_072
_YEAR_9999 = 253_370_764_800_000
_MOST_ROWS = 200_000
_MOST_BYTES = 64 * 2**20


def dead_letter(value: bytes | None, reason: str, origin: Origin) -> Outgoing:
    """The record for the dead-letter topic. A value that Kafka would refuse there is cut short."""
    letter = DeadLetter.of(value, reason, origin).model_dump_json().encode()
    if value and len(letter) > _MAX_LETTER_BYTES:
        reason = f"{reason}; only its first {_KEPT_BYTES:,} bytes are kept here"
        letter = DeadLetter.of(value[:_KEPT_BYTES], reason, origin).model_dump_json().encode()
    return Outgoing(None, letter, partition=0)


class Intake:
    """Collects what the input implies, until it is taken to be written."""

    def __init__(self, config: Config, topics: Topics, counters: Counters) -> None:
        self._router = Router(config)
        self._traccar = config.traccar
        self._topics = topics
        self._counters = counters
        self._letters: list[Outgoing] = []
        self._rows = 0
        self._bytes = 0

    @property
    def is_full(self) -> bool:
        return self._rows >= _MOST_ROWS or self._bytes >= _MOST_BYTES

    def add(self, topic: str, records: Sequence[ConsumerRecord]) -> None:
        if records:
            taken = self._add_events(records) if topic == self._topics.events else self._add_traccar(records)
            self._rows += len(records)
            self._bytes += sum([record.serialized_value_size for record in records])
            self._counters.events += taken
            self._counters.last_event_at = time.time()

    def take(self) -> tuple[list[Outgoing], list[Outgoing]]:
        """The records for the blocks topic, and those for the dead-letter topic."""
        blocks = [
            Outgoing(block.batch.encode(), piece, self._topics.partition_of(block.batch))
            for block in self._router.take()
            for piece in block.encode()
        ]
        letters, self._letters, self._rows, self._bytes = self._letters, [], 0, 0
        return blocks, letters

    def _add_events(self, records: Sequence[ConsumerRecord]) -> int:
        router, refused = self._router, 0
        readings = [parse_plain_reading(record.value) for record in records]
        for record, reading in zip(records, readings, strict=True):
            try:
                if reading:
                    router.add_plain(reading)
                else:
                    router.add(parse_event(record.value), _timestamp(record))
            except InvalidEventError as error:
                self._refuse(record, error)
                refused += 1
        return len(records) - refused

    def _add_traccar(self, records: Sequence[ConsumerRecord]) -> int:
        taken = 0
        for record in records:
            try:
                events = traccar_events(record.value, self._traccar)
                self._counters.skipped += not events
                for event in events:
                    self._router.add(event)
                    taken += 1
            except InvalidEventError as error:
                self._refuse(record, error)
        return taken

    def _refuse(self, record: ConsumerRecord, error: InvalidEventError) -> None:
        origin = Origin(
            topic=record.topic, partition=record.partition, offset=record.offset, timestamp=_timestamp(record)
        )
        self._letters.append(dead_letter(record.value, str(error), origin))
        self._counters.dead_letters += 1


def _timestamp(record: ConsumerRecord) -> int | None:
    """A producer may give none, or one in another unit that is no date at all."""
    timestamp: int | None = record.timestamp
    return timestamp if timestamp is not None and 0 <= timestamp < _YEAR_9999 else None
