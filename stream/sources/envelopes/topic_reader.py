"""Reads one mapped topic, and remembers its rows' last versions so that a deletion finds its event."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

from stream.config.inputs import InputTable, topics_of
from stream.errors import InvalidEventError
from stream.sources.envelopes.apply_mappings import MessageReader, VersionLookup, known
from stream.sources.envelopes.bulk import BulkReadings, bulk_reader
from stream.sources.envelopes.decoding import (
    DecodedRecord,
    KafkaRecord,
    PlainKafkaRecord,
    ProducedRecord,
    timestamp_of,
)
from stream.sources.envelopes.mapping import topic_mapping
from stream.sources.envelopes.outcome import RecordOutcome, RowVersion
from stream.sources.envelopes.schema_registry import SchemaRegistry, SchemaWantedError
from stream.sources.envelopes.unwrapping import key_text, old_revision_at, revision_at
from stream.sources.read_options import recipe_of

MOST_KEYS = 1_000_000
_MOST_REMEMBERED_BYTES = 64 * 2**20
_BYTES_OF_A_VERSION = 1_300


class EarlierWantedError(Exception):
    """A record cannot be read until `TopicReader.learn` has been told what came before it."""


class EarlierRecords(NamedTuple):
    """The earlier records with the same keys, as a search of one partition found them."""

    time: int
    """The partition's time at the first record that waits: the highest timestamp up to there."""
    records: Mapping[int, Sequence[PlainKafkaRecord]]
    """By the offset of each record that was asked about, the earlier ones with its key, oldest first.

    They go back to the last that `TopicReader.is_whole`.
    """
    keys: set[int] | None = None
    """The hash of every key up to the last of those offsets, if the search came upon them all."""


class TopicReader:
    """Reads a topic's records, and ranks a key's changes in the order that they have in their partition.

    What it remembers only saves a search of the topic: the topic itself decides what a record gives.
    """

    def __init__(self, messages: MessageReader, registry: SchemaRegistry) -> None:
        self.messages = messages
        self._registry = registry
        self._bulk = bulk_reader(messages, registry)
        self._rows: OrderedDict[tuple[int, bytes], RowVersion] = OrderedDict()
        """By partition and key, what the newest change left."""
        self._bytes = 0
        self._keys: dict[int, set[int]] = {}
        self._found: dict[tuple[int, int], Sequence[PlainKafkaRecord]] = {}
        self._times: dict[int, int] = {}
        """By partition, the highest timestamp so far. Unlike a record's own, it never falls."""

    def read(self, record: KafkaRecord, *, in_sequence: bool = True) -> RecordOutcome:
        """What the record gives. One that is not ``in_sequence`` is sent again, from further back.

        Raises:
            SchemaWantedError, EarlierWantedError: if something must be fetched first.
        """
        time = max(self._times.get(record.partition, 0), timestamp_of(record) or 0)
        revision = revision_at(time, record.offset) if in_sequence else _first_revision(record)
        outcome = self._read(record, revision, partial(self._earlier, record, in_sequence))
        outcome.revision = revision
        if in_sequence and record.partition in self._times:
            self._times[record.partition] = time
        elif in_sequence and outcome.is_change and record.key:
            raise EarlierWantedError
        if self._found:
            self._found.pop((record.partition, record.offset), None)
        if in_sequence and record.key and (outcome.is_change or self._rows or self._keys):
            version = self.messages.version(outcome, RowVersion()) if outcome.is_change else None
            self._remember(record.partition, record.key, version)
        return outcome

    def read_in_bulk(
        self, records: Sequence[KafkaRecord], parts: Sequence[ProducedRecord]
    ) -> BulkReadings | None:
        """The plain readings among records of one partition. The others are for `read`, in their order."""
        if self._bulk is None:
            return None
        bulk = self._bulk.read(records, parts)
        if self._rows or self._keys:
            for place in (*bulk.places.tolist(), *bulk.left_out.tolist()):
                if key := parts[place].key:
                    self._remember(records[0].partition, key, None)
        return bulk

    def unsettled(self, records: Iterable[KafkaRecord], *, in_sequence: bool = True) -> list[KafkaRecord]:
        """The records that need their row's last version, so that one search can serve them all."""
        wanting = []
        for record in records:
            try:
                with suppress(SchemaWantedError):
                    self._read(record, 0, partial(self._earlier, record, in_sequence))
            except EarlierWantedError:
                wanting.append(record)
        return wanting

    def is_whole(self, record: KafkaRecord) -> bool:
        """Whether a record shows its row with no need of those before it. Any thread may ask."""
        try:
            row = self._read(record, 0, known(RowVersion())).row
        except SchemaWantedError:
            return False
        return row is not None and not self.messages.lacking(row)

    def learn(self, partition: int, found: EarlierRecords, *, in_sequence: bool = True) -> None:
        self._found |= {(partition, offset): records for offset, records in found.records.items()}
        if in_sequence:
            self._times[partition] = max(self._times.get(partition, 0), found.time)
        if in_sequence and found.keys is not None:
            self._keys[partition] = found.keys

    def forget(self) -> None:
        """Drop all that is remembered.

        Call this when another worker may read records that this one will not see.
        """
        self._rows.clear()
        self._bytes = 0
        self._keys.clear()
        self._found.clear()
        self._times.clear()

    def _read(self, record: KafkaRecord, revision: int, earlier: VersionLookup) -> RecordOutcome:
        decoded = DecodedRecord(record, self._registry, revision)
        try:
            value = decoded.value() if record.value else None
            if value is None or value == {"schema": None, "payload": None}:
                return self.messages.read_tombstone(decoded, earlier)
            return self.messages.read(value, decoded, earlier)
        except InvalidEventError as error:
            return self.messages.unreadable(str(error))
        except (ArithmeticError, RecursionError, UnicodeError) as error:
            return self.messages.unreadable(f"the record holds a value that cannot be used: {error!s:.100}")

    def _earlier(self, record: KafkaRecord, in_sequence: bool, *, needs_row: bool = False) -> RowVersion:
        if not record.key:
            return RowVersion()
        version = self._rows.get((record.partition, record.key)) if in_sequence else None
        if version and not (needs_row and version.row is None):
            return version
        if (found := self._found.get((record.partition, record.offset))) is not None:
            return reduce(self._left_by, found, RowVersion())
        if (
            in_sequence
            and record.partition in self._keys
            and hash(record.key) not in self._keys[record.partition]
        ):
            return RowVersion()
        raise EarlierWantedError

    def _left_by(self, previous: RowVersion, record: PlainKafkaRecord) -> RowVersion:
        # The events before a record decide only what it withdraws, not what it leaves.
        outcome = self._read(record, _first_revision(record), known(RowVersion((), previous.row)))
        if not outcome.is_change:
            # Its key may be the machine's, and a tombstone for that does not mean that the machine never ran.
            key = key_text(DecodedRecord(record, self._registry).key) if outcome.events else None
            outcome.events = [
                each for each in outcome.events if each.type != "reading" and each.id == key != each.machine
            ]
        return self.messages.version(outcome, previous)

    def _remember(self, partition: int, key: bytes, version: RowVersion | None) -> None:
        if (partition, key) in self._rows:
            self._bytes -= _size(self._rows.pop((partition, key)))
        if version:
            self._rows[partition, key] = version
            self._bytes += _size(version)
            while self._bytes > _MOST_REMEMBERED_BYTES:
                self._bytes -= _size(self._rows.popitem(last=False)[1])
        if partition in self._keys:
            self._keys[partition].add(hash(key))
            if len(self._keys[partition]) > MOST_KEYS:
                del self._keys[partition]


def _size(version: RowVersion) -> int:
    """About how many bytes it takes to remember. A row's values may be of any length."""
    return _BYTES_OF_A_VERSION + len(repr(version.row))


def _first_revision(record: KafkaRecord) -> int:
    """The revision of a record that is read out of turn.

    A dead letter that has none is older than every revision of `revision_at`, and must not outrank the
    changes that were stored after it.
    """
    known = record.revision if isinstance(record, PlainKafkaRecord) else None
    return old_revision_at(timestamp_of(record) or 0) if known is None else known


def topic_readers(inputs: tuple[InputTable, ...], registry: SchemaRegistry) -> dict[str, TopicReader]:
    """A reader for each topic that the tables describe.

    Raises:
        InputError: naming the table and the key that is wrong.
    """
    mappings = [(table.topic, topic_mapping(table)) for table in inputs if table.topic]
    return {
        topic: TopicReader(MessageReader([each for names, each in mappings if topic in names]), registry)
        for topic in topics_of(inputs)
    }


def check_inputs(inputs: tuple[InputTable, ...]) -> None:
    """Find what only compiling the tables can show, such as an unknown unit or a path that is none.

    Raises:
        InputError: naming the table and the key that is wrong.
    """
    for table in inputs:
        topic_mapping(table) if table.topic else recipe_of(table)
