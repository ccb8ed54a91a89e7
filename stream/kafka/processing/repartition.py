"""Repartitions the input by batch: turns the records of the input topics into blocks and dead letters."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from stream.config.file import Config
from stream.config.inputs import topics_of
from stream.config.service import ServiceSettings
from stream.errors import InputError, InvalidEventError
from stream.events import RefusedRecord
from stream.kafka.client.connection import Options
from stream.kafka.client.fetched_records import parts_of, values_of
from stream.kafka.client.producer import ProducerRecord
from stream.kafka.client.tail_reader import predecessors
from stream.kafka.processing.dead_letters import MARK, dead_letter, original
from stream.kafka.processing.paused_partition import PausedPartition
from stream.kafka.topics import Topics
from stream.ledger.block import Block
from stream.ledger.router import Router, Wanted
from stream.metrics.counters import Counters
from stream.report.dead_letter import Origin
from stream.sources.envelopes.decoding import KafkaRecord, KeySchemaWantedError, timestamp_of
from stream.sources.envelopes.outcome import LEFT_OUT, RecordOutcome
from stream.sources.envelopes.record_reader import RecordReader
from stream.sources.envelopes.schema_registry import SchemaRegistry, SchemaWantedError
from stream.sources.envelopes.topic_reader import EarlierWantedError

_log = logging.getLogger(__name__)
_FEWEST_ROWS, _MOST_ROWS = 200_000, 3_000_000
_ROWS_FOR_EACH_BATCH = 1_000
"""A block costs as much as a hundred of its events, so more are gathered the more batches there are."""
_MOST_BYTES = 64 * 2**20
_SHOWN_REASONS = 3
_KEY_PATIENCE_SECONDS = 60
"""How long a key that may be a Long waits for the registry. Such keys are then refused for a while."""


def input_topics(config: Config, topics: Topics) -> list[str]:
    """Every topic that the service reads its input from.

    Raises:
        InputError: if the configuration names one that cannot serve.
    """
    own = topics.own
    for name in config.traccar.topics:
        if name in own or name == topics.events:
            raise InputError(f"[traccar] topics: {name} is one of the service's own; give Traccar another")
    for table in config.inputs:
        for name in table.topic:
            if name in own or name in config.traccar.topics:
                whose = "one of the service's own" if name in own else "also in [traccar] topics"
                raise InputError(f"[[inputs]] topic: {name} is {whose}")
        if topics.events in table.topic and table.unit and not table.columns:
            raise InputError(f"[[inputs]] unit: the events on {topics.events} are always in hours")
    return list(dict.fromkeys([topics.events, *config.traccar.topics, *topics_of(config.inputs)]))


class Repartitioner:
    """Gathers input records into one block for each batch, until they are taken. No call blocks."""

    def __init__(
        self,
        config: Config,
        topics: Topics,
        counters: Counters,
        settings: ServiceSettings | None = None,
        options: Options | None = None,
    ) -> None:
        self.paused: dict[tuple[str, int], PausedPartition] = {}
        """The partitions that wait for a schema or an earlier record. No offset past one may be committed."""
        self._topics = topics
        self._counters = counters
        self._options = options or {}
        self._registry = SchemaRegistry(settings or config.service)
        self._router = Router(config)
        self._reader = RecordReader(config, topics.events, self._registry)
        self._blocks: list[Block] = []
        self._letters: list[ProducerRecord] = []
        self._unplaced: list[RefusedRecord] = []
        self._passed_over: Counter[tuple[str, str]] = Counter()
        self._rows = 0
        self._bytes = 0
        self._refuses_keys_until = 0.0

    @property
    def is_full(self) -> bool:
        wanted = max(_ROWS_FOR_EACH_BATCH * self._router.batch_count, _FEWEST_ROWS)
        return self._rows >= min(wanted, _MOST_ROWS) or self._bytes >= _MOST_BYTES

    def reconfigure(self, config: Config) -> None:
        """Read by this configuration from now on. What has been collected stays."""
        self._reader = RecordReader(config, self._topics.events, self._registry)
        self._blocks += self._routed()
        self._unplaced += self._router.take_unplaced()
        self._router = Router(config)

    def add(self, topic: str, records: Sequence[KafkaRecord]) -> None:
        """Take consecutive records of one partition."""
        if not records:
            return
        if paused := self.paused.get((topic, records[0].partition)):
            paused.records += records
            return
        events = self._counters.events
        is_own = topic == self._topics.events
        others = self._add_readings(records) if is_own else self._add_mapped_readings(topic, records)
        for index, record in enumerate(others):
            self._bytes += len(record.value or b"")
            try:
                self._add_record(record)
            except (SchemaWantedError, EarlierWantedError) as wanted:
                self._pause(others[index:], wanted)
                break
        self._rows += max(len(records), self._counters.events - events)
        self._counters.last_event_at = time.time()

    def resume(self) -> None:
        """Go on with the held records whose wait is over."""
        for place in [place for place, paused in self.paused.items() if paused.is_ready]:
            paused = self.paused.pop(place)
            if paused.has_given_up:
                self._refuses_keys_until = time.monotonic() + 10 * _KEY_PATIENCE_SECONDS
            self.add(place[0], paused.finish())
        self._counters.held_partitions = len(self.paused)

    def release(self) -> None:
        """Drop the held records, and what was learnt from the others: the partitions get a new owner."""
        while self.paused:
            self.paused.popitem()[1].dropped.set()
        for reader in self._reader.mapped.values():
            reader.forget()
        self._counters.held_partitions = 0

    def take(self, wanted: Wanted | None = None) -> tuple[list[Block], list[ProducerRecord]]:
        """The encoded blocks for the repartition topic, and the records for the dead-letter topic."""
        blocks, letters = self._blocks + self._routed(wanted), self._letters
        self._blocks, self._letters, self._rows, self._bytes = [], [], 0, 0
        return blocks, letters

    def take_unplaced(self) -> list[RefusedRecord]:
        """The `RefusedRecord` events that the configuration puts in no batch."""
        refusals, self._unplaced = self._unplaced + self._router.take_unplaced(), []
        return refusals

    def _routed(self, wanted: Wanted | None = None) -> list[Block]:
        return [piece for block in self._router.take(wanted) for piece in block.pieces()]

    def _add_readings(self, records: Sequence[KafkaRecord]) -> list[KafkaRecord]:
        """Take the usual readings of the events topic, and return all its other records."""
        others = [records[index] for index in self._router.add_json(values_of(records))]
        self._counters.events += len(records) - len(others)
        return others

    def _read(self, record: KafkaRecord, in_sequence: bool) -> RecordOutcome:
        try:
            return self._reader.read(record, in_sequence=in_sequence)
        except KeySchemaWantedError as wanted:
            if time.monotonic() >= self._refuses_keys_until:
                raise
            return self._reader.mapped[record.topic].messages.unreadable(
                f"the key is either a Java Long or Avro with the schema {wanted.schema}, and the Schema "
                "Registry does not say whether it has that schema. Send the record again once it does"
            )

    def _add_record(self, arrived: KafkaRecord) -> None:
        record, earlier_refusals = self._as_first_sent(arrived)
        outcome = self._read(record, record is arrived)
        taken = 0
        for event in outcome.events:
            try:
                self._router.add(event)
                taken += 1
            except InvalidEventError as error:
                outcome.refusals.append(str(error))
                if event.type == "failure" and not event.void:
                    outcome.may_be_failures.append(dict(event))
        for event in outcome.precautions:
            with suppress(InvalidEventError):
                self._router.add(event)
        counters, topic = self._counters, record.topic
        counters.events += taken
        if topic in self._reader.mapped:
            counters.inputs[topic, "taken"] += bool(taken)
            counters.inputs[topic, "refused"] += bool(outcome.refusals)
        for reason in outcome.passed_over:
            self._pass_over(topic, reason)
        if outcome.refusals:
            origin = Origin(
                topic=topic,
                partition=record.partition,
                offset=record.offset,
                timestamp=timestamp_of(record),
                revision=outcome.revision,
            )
            reason = _in_brief(outcome.refusals)
            refusals = self._reader.notes_of(record, outcome, reason)
            self._letters.append(dead_letter(record.value, reason, origin, record, refusals))
            counters.dead_letters += 1
        else:
            refusals = [each.model_copy(update={"void": True}) for each in earlier_refusals]
        for refusal in refusals:
            self._router.add(refusal)

    def _add_mapped_readings(self, topic: str, records: Sequence[KafkaRecord]) -> Sequence[KafkaRecord]:
        """Take a mapped topic's plain readings as columns, and return all its other records."""
        reader = self._reader.mapped.get(topic)
        bulk = reader.read_in_bulk(records, parts_of(records)) if reader else None
        if bulk is None:
            return records
        refused = self._router.add_readings(bulk.owners, bulk.times, bulk.hours)
        left = np.ones(len(records), dtype=bool)
        left[np.delete(bulk.places, refused)] = left[bulk.left_out] = False
        taken = len(bulk.places) - len(refused)
        self._counters.events += taken
        self._counters.inputs[topic, "taken"] += taken
        if len(bulk.left_out):
            self._pass_over(topic, LEFT_OUT, len(bulk.left_out))
        return [records[index] for index in np.flatnonzero(left).tolist()]

    def _as_first_sent(self, record: KafkaRecord) -> tuple[KafkaRecord, Sequence[RefusedRecord]]:
        if record.topic == self._topics.events and record.value and record.value.startswith(MARK):
            with suppress(InvalidEventError):
                return original(record.value, record.topic)
        return record, ()

    def _pass_over(self, topic: str, reason: str, more: int = 1) -> None:
        """Count skipped records. Log the 1st, 10th, 100th and so on, so that a wrong mapping shows."""
        self._counters.skipped += more
        if topic not in self._reader.mapped:
            return
        self._counters.inputs[topic, "passed_over"] += more
        before = self._passed_over[topic, reason]
        count = self._passed_over[topic, reason] = before + more
        if not before or len(str(count)) > len(str(before)):
            taken = self._counters.inputs[topic, "taken"]
            level = logging.INFO if taken or count < 100 else logging.WARNING
            _log.log(level, "Topic %s: %d passed over (%s); %d taken.", topic, count, reason, taken)

    def _pause(self, records: Sequence[KafkaRecord], wanted: SchemaWantedError | EarlierWantedError) -> None:
        if isinstance(wanted, SchemaWantedError):
            patience = _KEY_PATIENCE_SECONDS if isinstance(wanted, KeySchemaWantedError) else math.inf
            paused = PausedPartition(
                records,
                f"the schema {wanted.schema}",
                lambda _: self._registry.fetch(wanted.schema),
                patience,
            )
        else:
            paused = PausedPartition(records, "the records before a changed row", self._search_for(records))
        self.paused[records[0].topic, records[0].partition] = paused

    def _search_for(self, records: Sequence[KafkaRecord]) -> Callable[[PausedPartition], Callable[[], None]]:
        """One search finds the predecessors of all the records that share the first one's partition."""
        first, *others = (self._as_first_sent(each)[0] for each in records)
        reader, in_sequence = self._reader.mapped[first.topic], first is records[0]
        alike = [each for each in others if (each.topic, each.partition) == (first.topic, first.partition)]
        wanting = reader.unsettled([first, *alike], in_sequence=in_sequence)

        def search(paused: PausedPartition) -> Callable[[], None]:
            found = predecessors(
                self._options, first, wanting, reader.is_whole, lambda: not paused.dropped.is_set()
            )
            return partial(reader.learn, first.partition, found, in_sequence=in_sequence)

        return search


def _in_brief(reasons: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(reasons))
    more = len(distinct) - _SHOWN_REASONS
    return "; ".join(distinct[:_SHOWN_REASONS]) + (f"; and {more:,} more" if more > 0 else "")
