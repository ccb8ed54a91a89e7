"""Reads a record of any input topic: the events topic, Traccar's, or one that is mapped."""

from stream.config.file import Config
from stream.errors import InvalidEventError
from stream.events import MAX_RECORD_BYTES, RefusedRecord, parse_event
from stream.ledger.refused_records import MOST_NAMES, names_in, refusal_in, refusal_of
from stream.sources.connectors.traccar import traccar_events
from stream.sources.envelopes.decoding import KafkaRecord
from stream.sources.envelopes.events_topic import dated, explained
from stream.sources.envelopes.outcome import RecordOutcome
from stream.sources.envelopes.schema_registry import SchemaRegistry
from stream.sources.envelopes.topic_reader import topic_readers


class RecordReader:
    """Hands each record to the reader for its topic. The service and `check` both read through this.

    Raises:
        InputError: if an `[[inputs]]` table is wrong.
    """

    def __init__(self, config: Config, events_topic: str, registry: SchemaRegistry) -> None:
        self.mapped = topic_readers(config.inputs, registry)
        self._events_topic = events_topic
        self._traccar = config.traccar

    def read(self, record: KafkaRecord, *, in_sequence: bool = True) -> RecordOutcome:
        """The record's outcome. It raises what `TopicReader.read` does."""
        try:
            if record.topic == self._events_topic:
                return self._of_events_topic(record, in_sequence)
            if record.topic in self.mapped:
                return self.mapped[record.topic].read(record, in_sequence=in_sequence)
            if record.topic not in self._traccar.topics:
                raise InvalidEventError(f"no [[inputs]] table describes the topic {record.topic}")
            events = traccar_events(record.value, self._traccar)
        except InvalidEventError as error:
            return RecordOutcome(refusals=[str(error)])
        return RecordOutcome(events, passed_over=[] if events else ["no hours and no chosen alarm"])

    def notes_of(self, record: KafkaRecord, outcome: RecordOutcome, reason: str) -> list[RefusedRecord]:
        """The `RefusedRecord` events that hold acceptances back for a refused record.

        A row that names nobody is found by the other values in its record, or by its key.
        """
        value, rows = record.value or b"", outcome.may_be_failures
        if (
            record.topic == self._events_topic
            and (note := refusal_in(value, reason, record.key))
            and not rows
        ):
            return [note]
        if (
            record.topic in self._traccar.topics
            and self._traccar.failure_alarms
            and b'"alarm"' in value
            and not outcome.events
        ):
            rows = [{}]
        names = names_in(value[:MAX_RECORD_BYTES].decode(errors="replace"), record.key) if rows else ()
        notes = []
        for number, row in enumerate(rows):
            row = {**row, "names": tuple(dict.fromkeys([*row.get("names", ()), *names]))[:MOST_NAMES]}
            if row.get("machine") or row.get("batch") or row["names"]:
                notes.append(refusal_of(row, reason, b"%d %b" % (number, value)))
        return list(filter(None, notes))

    def _of_events_topic(self, record: KafkaRecord, in_sequence: bool) -> RecordOutcome:
        """Read a record of the events topic.

        Whatever else is sent to it, POST and `publish` write the product's own events here.
        """
        reader = self.mapped.get(record.topic)
        try:
            event = parse_event(record.value)
        except InvalidEventError as error:
            if reader is None:
                return RecordOutcome(refusals=[explained(str(error), record)])
        else:
            if event.time:
                return RecordOutcome([event])
            if reader is None:
                return RecordOutcome([dated(event, record)])
        return reader.read(record, in_sequence=in_sequence)
