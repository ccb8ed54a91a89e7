"""The fast path that reads a mapped topic's plain readings as columns.

Nothing here decides what a record means. Records are alike if they differ only in machine, time, meter value
and fields that no mapping looks at. The mappings read one of them, and the others follow it.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import compress, repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from msgspec import DecodeError
from numpy.typing import NDArray

from stream.errors import InputError
from stream.ledger.time_units import HOUR, exact_milliseconds
from stream.sources.envelopes.apply_mappings import MessageReader
from stream.sources.envelopes.decoding import DecodedRecord, KafkaRecord, ProducedRecord
from stream.sources.envelopes.mapping import RecordMapping
from stream.sources.envelopes.outcome import LEFT_OUT
from stream.sources.envelopes.schema_registry import SchemaRegistry, SchemaWantedError
from stream.sources.envelopes.typed_parser import NoFastPathError, TypedParser
from stream.sources.envelopes.unwrapping import Message, is_envelope_header, without_schema
from stream.sources.formats.numbers import is_not_read

_MOST_PATTERNS = 10_000
_MOST_MACHINES = 1_500_000
_MOST_NESTED = 100
_LONGEST = 65_536
_LEAST_CODE = 2e8
"""No code for "not available" is between 0 and this."""
_TRIAL_TIME, _TRIAL_VALUE = datetime(2020, 1, 1, tzinfo=UTC), 3_600.0
_EPOCH_SECONDS = (3e8, 7e9)
"""From 1979 to 2191, in which years no other reading of a number competes."""
_UNREADABLE = (InputError, SchemaWantedError, DecodeError, ArithmeticError, RecursionError, UnicodeError)
_VALUE, _HEADERS, _BATCH, _FACTOR = map(attrgetter, ("value", "headers", "batch", "hours_per_unit"))


class _Meaning(NamedTuple):
    """What records that are alike have in common."""

    batch: str | None
    hours_per_unit: float


_NO_READING, _LEFT_OUT = _Meaning(None, np.nan), _Meaning(None, -np.inf)


class BulkReadings(NamedTuple):
    """The plain readings among some records, as columns. The names are not checked yet."""

    places: NDArray[np.intp]
    """The indexes of the readings."""
    owners: list[tuple[str | None, str | int]]
    """Batch and machine."""
    times: NDArray[np.int64]
    """In epoch milliseconds."""
    hours: NDArray[np.float64]
    left_out: NDArray[np.intp]
    """The indexes of the records that `where` leaves out."""


class BulkRecordReader:
    """Takes the readings that one mapping finds at fixed paths, if the others leave the record out."""

    def __init__(self, messages: MessageReader, mapping: RecordMapping, registry: SchemaRegistry) -> None:
        self._messages, self._mapping, self._registry = messages, mapping, registry
        self._outline = TypedParser(mapping, messages.mappings)
        self._meanings = _Memo(self._meaning, _MOST_PATTERNS, _NO_READING)
        self._machines = _Memo(self._machine, _MOST_MACHINES, "")

    def read(self, records: Sequence[KafkaRecord], parts: Sequence[ProducedRecord]) -> BulkReadings:
        """The readings among the records, exactly as `TopicReader.read` would give them.

        Args:
            parts: those of the same records. A client may make them far quicker than the whole records.
        """
        outline, row_type, values = self._outline, None, _plain_values(parts)
        while row_type is not outline.row_type:
            row_type = outline.row_type
            rows, parsed = self._parse(records, values)
        places, parts = np.flatnonzero(parsed), list(compress(parts, parsed.tolist()))
        meanings = self._meanings.look_up(outline.patterns(rows, parts), records, places)
        machines = self._machines.look_up(outline.machines(rows, parts), records, places)
        factors = np.fromiter(map(_FACTOR, meanings), float, len(rows))
        meters = np.fromiter(map(outline.hours, rows), float, len(rows))
        with np.errstate(all="ignore"):
            hours, times = meters * factors, _milliseconds(list(map(outline.time, rows)))
            # Another order of operations, or another parser of nanoseconds, could round a half the other way.
            sure = (np.abs(times - np.rint(times)) < 0.497) & (meters >= 0) & (factors > 0)
            sure &= np.abs(hours * HOUR - np.rint(hours * HOUR)) < 0.5 - hours * HOUR * 1e-15
        sure &= np.fromiter(map(bool, machines), bool, len(rows))
        large = np.flatnonzero(sure & (meters >= _LEAST_CODE))
        sure[large] = [not is_not_read(value) for value in meters[large].tolist()]
        owners: list[tuple[str | None, str | int]]
        owners = list(compress(zip(map(_BATCH, meanings), machines, strict=True), sure.tolist()))
        left_out = places[factors == _LEFT_OUT.hours_per_unit]
        return BulkReadings(
            places[sure], owners, np.rint(times[sure]).astype(np.int64), hours[sure], left_out
        )

    def _parse(
        self, records: Sequence[KafkaRecord], values: list[bytes]
    ) -> tuple[list[Any], NDArray[np.bool_]]:
        """The rows that fit the typed parser, and which records they are from."""
        parsed = np.ones(len(records), dtype=bool)
        rows: list[Any] = []
        remaining, others = iter(values), 0
        while len(rows) + others < len(records):
            try:
                rows += map(self._outline.decode, remaining)
            except (DecodeError, UnicodeError, RecursionError):
                place = len(rows) + others
                if (row := self._second_try(records[place])) is None:
                    parsed[place], others = False, others + 1
                else:
                    rows.append(row)
        return rows, parsed

    def _second_try(self, record: KafkaRecord) -> Any:
        """Parse a record that has a schema, or a field that is new to the typed parser."""
        if not record.value or any(is_envelope_header(name) for name, _ in record.headers):
            return None
        try:
            return self._outline.convert(self._message(record).content)
        except _UNREADABLE:
            return None

    def _message(self, record: KafkaRecord) -> Message:
        decoded = DecodedRecord(record, self._registry)
        value = decoded.value()
        return Message(without_schema(value) if self._outline.takes_connect else value, decoded, {})

    def _meaning(self, record: KafkaRecord) -> _Meaning:
        """The batch and unit of records like this one.

        They are found with a time and a meter value that are sound, since the record's own may not be.
        """
        message = self._message(record)
        trial = message.holding(self._outline.with_values(message.content, _TRIAL_TIME, _TRIAL_VALUE))
        if any(each.finds_id(trial) for each in self._messages.mappings):
            return _NO_READING
        for other in self._messages.mappings:
            if other is not self._mapping and not other.leaves_out(trial):
                return _NO_READING
        taken = self._mapping.read(trial)
        if taken.refusals:
            raise InputError(taken.refusals[0])  # The fault may lie in its machine, so nothing is learnt.
        if taken.passed_over:
            return _LEFT_OUT if taken.passed_over == [LEFT_OUT] and not taken.events else _NO_READING
        match taken.events:
            case [event] if event.type == "reading" and event.hours and not (event.void or event.revision):
                return _Meaning(event.batch, event.hours / _TRIAL_VALUE)
        return _NO_READING

    def _machine(self, record: KafkaRecord) -> str:
        return self._mapping.machine(self._message(record))


def bulk_reader(messages: MessageReader, registry: SchemaRegistry) -> BulkRecordReader | None:
    """The topic's fast path.

    None if no mapping has one fixed path for each of the machine, the time and the meter value.
    """
    for mapping in messages.mappings:
        with suppress(NoFastPathError):
            return BulkRecordReader(messages, mapping, registry)
    return None


class _Memo:
    """A bounded cache of a function of records. A new key is worked out only while there is room."""

    def __init__(self, ask: Callable[[KafkaRecord], Any], room: int, otherwise: Any) -> None:
        self._ask, self._room, self._otherwise = ask, room, otherwise
        self._known: dict[Hashable, Any] = {}

    def look_up(
        self, keys: Sequence[Hashable], records: Sequence[KafkaRecord], places: NDArray[np.intp]
    ) -> list[Any]:
        """The cached value for each key. ``places`` has, for each key, the index of its record."""
        known = self._known
        with suppress(KeyError):
            return list(map(known.__getitem__, keys))
        for key, place in zip(keys, places.tolist(), strict=True):
            if key not in known and len(known) < self._room:
                with suppress(*_UNREADABLE):
                    known[key] = self._ask(records[place])
        return list(map(known.get, keys, repeat(self._otherwise)))


def _plain_values(records: Sequence[ProducedRecord]) -> list[bytes]:
    """Blank the values that could parse here and yet be read otherwise by `DecodedRecord`."""
    values = [value or b"" for value in map(_VALUE, records)]
    if max(map(len, values), default=0) > 2 * _MOST_NESTED:
        values = [
            value if len(value) <= _LONGEST and value.count(b"[") + value.count(b"{") <= _MOST_NESTED else b""
            for value in values
        ]
    if any(map(_HEADERS, records)):
        for place, headers in enumerate(map(_HEADERS, records)):
            for name, _ in headers:
                if name == "__value_schema_id" or is_envelope_header(name):
                    values[place] = b""
    return values


def _milliseconds(times: list[Any]) -> NDArray[np.float64]:
    """Since 1970, or NaN where the year is far off or the unit may be another."""
    numbers = dated = np.full(len(times), np.nan)
    kinds = set(map(type, times))
    if kinds == {datetime}:
        dated = exact_milliseconds(times) / 1_000
    elif datetime not in kinds:
        numbers = np.array(times, dtype=float)
    else:
        dated = np.array([each.timestamp() if type(each) is datetime else np.nan for each in times])
        numbers = np.array([np.nan if type(each) is datetime else each for each in times], dtype=float)
    least, limit = _EPOCH_SECONDS
    found = np.where((dated >= least) & (dated < limit), dated * 1_000, np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        fits = (numbers >= least * per_second) & (numbers < limit * per_second)
        found[fits] = numbers[fits] * (1_000 / per_second)
    return found
