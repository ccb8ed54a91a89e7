"""Previews the events that a topic's newest records would become, without writing or joining a group."""

from contextlib import suppress
from dataclasses import dataclass

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.errors import InvalidEventError
from stream.kafka.client.connection import connect
from stream.kafka.client.tail_reader import newest_records, predecessors
from stream.kafka.processing.dead_letters import MARK
from stream.kafka.topics import Topics
from stream.sources.envelopes.decoding import DecodedRecord, KafkaRecord
from stream.sources.envelopes.mapping import RecordMapping
from stream.sources.envelopes.outcome import RecordOutcome
from stream.sources.envelopes.record_reader import RecordReader
from stream.sources.envelopes.schema_registry import SchemaRegistry, SchemaWantedError
from stream.sources.envelopes.topic_reader import EarlierWantedError
from stream.sources.envelopes.unwrapping import Message, messages


@dataclass(frozen=True)
class SampledRecord:
    """Holds one record, its decoded messages and the outcome of reading it."""

    record: KafkaRecord
    messages: list[Message]
    outcome: RecordOutcome


class Sampler:
    """Reads records as the service does, but blocks for a schema and fails if the registry is down."""

    def __init__(self, config: Config, settings: ServiceSettings) -> None:
        self.events_topic = Topics(settings).events
        self._registry = SchemaRegistry(settings)
        self._reader = RecordReader(config, self.events_topic, self._registry)
        self._options = connect(settings)

    def mappings(self, topic: str) -> list[RecordMapping]:
        reader = self._reader.mapped.get(topic)
        return list(reader.messages.mappings) if reader else []

    def sample(self, topic: str, count: int) -> list[SampledRecord]:
        newest = newest_records(self._options, topic, count)
        records = [record for record in newest if not (record.value or b"").startswith(MARK)]
        sample: list[SampledRecord] = []
        while len(sample) < len(records):
            record = records[len(sample)]
            try:
                sample.append(self._read(record))
            except SchemaWantedError as wanted:
                self._registry.fetch(wanted.schema)
            except EarlierWantedError:
                reader = self._reader.mapped[topic]
                rest = [each for each in records[len(sample) :] if each.partition == record.partition]
                found = predecessors(self._options, record, reader.unsettled(rest), reader.is_whole)
                reader.learn(record.partition, found)
        return sample

    def _read(self, record: KafkaRecord) -> SampledRecord:
        decoded, found = DecodedRecord(record, self._registry), []
        try:
            if record.value:
                found = messages(decoded.value(), decoded)
        except InvalidEventError as error:
            if record.topic not in (self.events_topic, *self._reader.mapped):
                return SampledRecord(record, [], RecordOutcome(refusals=[str(error)]))
        with suppress(InvalidEventError):
            _ = decoded.key  # So that its schema is fetched here.
        return SampledRecord(record, found, self._reader.read(record))
