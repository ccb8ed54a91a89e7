"""Unwraps records from their envelopes: arrays, Kafka Connect's, CloudEvents and Debezium's."""

import base64
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pydantic_core import from_json

from stream.errors import InvalidEventError
from stream.events import LEAST_CORRECTION_REVISION
from stream.sources.formats.cells import as_text
from stream.sources.formats.json_values import cell, is_wrapped
from stream.sources.formats.logical_types import Convert, connect_converter

ARRAY = "an array of records"
CONNECT = "Kafka Connect's schema and payload"
CLOUD_EVENT = "a CloudEvent"
DEBEZIUM = "a Debezium change"

ENVELOPE_FIELDS = frozenset(("schema", "specversion", "before", "after", "__deleted", "__op"))
"""An object that has none of these is no envelope."""

_OPERATIONS = ("r", "c", "u", "d", "t", "m")
_OLD_TICKS = 2**21
"""Revisions in each millisecond where a stored revision is the database's time and log position."""
_FIRST_REVISION = 2 * 10**12 * _OLD_TICKS
"""Above all of those, if they are from before May 2033."""
_TICKS = 2**16
_LAST_TIME = (LEAST_CORRECTION_REVISION - _FIRST_REVISION - 2**48) // _TICKS
"""In the year 2171. It leaves room for any offset below the corrections that people make."""
_MOST_DEPTH = 8
_recent_schemas: list[tuple[Any, Convert | None]] = []


class RecordMetadata:
    """The topic, timestamp, headers and key that came with a value. A file has none of them."""

    topic: str | None = None
    timestamp: int | None = None
    headers: Mapping[str, str] = {}
    key: Any = None
    revision = 0
    """That of a change which comes with it."""


@dataclass(slots=True)
class RowChange:
    """A change to a row of a database, as change data capture reports it."""

    operation: str
    """Debezium's letter: read, create, update, delete, truncate or message."""
    before: dict[str, Any] | None
    revision: int
    """Higher for each later change of the row."""
    time: int = 0
    """When it was emitted, in epoch milliseconds, or 0 if it does not say. It orders a file's changes."""


@dataclass(slots=True)
class Message:
    """One unwrapped record of a source system, with the fields of its envelopes."""

    content: Any
    origin: RecordMetadata
    envelope: dict[str, Any]
    """The fields of its envelopes. Those of a CloudEvent are here in binary mode too."""
    formats: tuple[str, ...] = ()
    change: RowChange | None = None

    def holding(self, content: Any) -> "Message":
        """The same message about another version of its row."""
        return Message(content, self.origin, self.envelope, self.formats, self.change)

    def view(self) -> dict[str, Any]:
        """What paths start from. They may leave out the envelope, as `hours`, or not, as `data.hours`."""
        content = self.content
        fields = content if type(content) is dict else {"$value": content}
        if not self.envelope:
            return fields
        changed = {"after": content} if DEBEZIUM in self.formats else {}
        inner = self.envelope | changed | fields if changed else content
        return {"data": inner, "payload": inner} | self.envelope | changed | fields


def messages(value: Any, origin: RecordMetadata) -> list[Message]:
    """The records in a value.

    >>> value = {"schema": None, "payload": [{"a": 1}, {"a": 2}]}
    >>> [each.content for each in messages(value, RecordMetadata())]
    [{'a': 1}, {'a': 2}]

    Raises:
        InvalidEventError: if an envelope is damaged.
    """
    attributes = {name[3:].lower(): text for name, text in origin.headers.items() if _is_attribute(name)}
    return list(_opened(Message(value, origin, attributes, (CLOUD_EVENT,) if attributes else ())))


def without_schema(value: Any) -> Any:
    """The payload, if the value is Connect's schema and payload, with its logical types read."""
    if not _has_schema(value):
        return value
    schema = value["schema"]
    # Each record repeats its schema, and comparing is quicker than compiling.
    for known, convert in _recent_schemas:  # noqa: B007
        if known == schema:
            break
    else:
        convert = connect_converter(schema)
        _recent_schemas[:] = [(schema, convert), *_recent_schemas[:15]]
    return convert(value["payload"]) if convert else value["payload"]


def key_text(key: Any) -> str | None:
    """A record's key as a name. That of a database row has a field for each column of the primary key."""
    parts = key.values() if isinstance(key, dict) and not is_wrapped(key) else [key]
    return "/".join(as_text(cell(part)) for part in parts) or None


def revision_at(milliseconds: int, position: int) -> int:
    """The revision of the change at an offset in a partition, or at a line in a file.

    The time must not fall as the position rises. It lets changes be compared whose positions cannot: those
    in two partitions or files, or in a topic that was deleted and made again.
    """
    return _FIRST_REVISION + min(max(milliseconds, 0), _LAST_TIME) * _TICKS + position


def old_revision_at(milliseconds: int) -> int:
    """A revision that ranks by time among those stored below `revision_at`."""
    return min(milliseconds * _OLD_TICKS, _FIRST_REVISION)


@lru_cache(maxsize=1_024)
def is_envelope_header(name: str) -> bool:
    """Whether the header makes its record a CloudEvent or a change."""
    return _is_attribute(name) or name == "__op"


def _is_attribute(header: str) -> bool:
    return header[:3].lower() in ("ce_", "ce-")


def _has_schema(value: Any) -> bool:
    return (
        type(value) is dict
        and len(value) == 2
        and "payload" in value
        and isinstance(value.get("schema", ""), dict | None)
    )


def _opened(message: Message) -> Iterator[Message]:
    value, origin, envelope, formats = message.content, message.origin, message.envelope, message.formats
    if len(formats) > _MOST_DEPTH:
        raise InvalidEventError(f"the record lies in more than {_MOST_DEPTH} arrays and envelopes")
    if isinstance(value, str):
        value = message.content = _from_text(value)
    if isinstance(value, list) and not (value and isinstance(value[0], int | float)):
        for item in value:
            yield from _opened(Message(item, origin, envelope, (*formats, ARRAY)))
    elif not isinstance(value, dict):
        yield message
    elif _has_schema(value):
        outer = envelope | {"schema": None}
        yield from _opened(Message(without_schema(value), origin, outer, (*formats, CONNECT)))
    elif "specversion" in value:
        attributes = {name: each for name, each in value.items() if name not in ("data", "data_base64")}
        yield from _opened(Message(_data(value), origin, envelope | attributes, (*formats, CLOUD_EVENT)))
    elif ("after" in value or "before" in value) and _operation(
        value.get("op", envelope.get("iodebeziumop"))
    ):
        yield _from_debezium(message)
    elif "__deleted" in value or "__op" in value or "__op" in origin.headers:
        yield _from_flattened(message)
    else:
        yield message


def _operation(letter: Any) -> str | None:
    return letter if letter in _OPERATIONS else None


def _from_text(value: Any) -> Any:
    """A record that was encoded twice, as by a converter that was handed JSON as text."""
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "["):
        with suppress(ValueError):
            return from_json(value)
    return value


def _data(event: dict[str, Any]) -> Any:
    if event.get("data_base64") is None:
        return {} if event.get("data") is None else event["data"]
    try:
        return from_json(base64.b64decode(event["data_base64"]))
    except (ValueError, TypeError):
        raise InvalidEventError("it is a CloudEvent whose data_base64 does not hold JSON") from None


def _from_debezium(message: Message) -> Message:
    value = message.content
    fields = {name.removeprefix("iodebezium"): each for name, each in message.envelope.items()}
    operation = value.get("op") or fields["op"]
    source = value.get("source")
    made_at = source.get("ts_ms") if isinstance(source, dict) else fields.get("tsms")
    before, after = _from_text(value.get("before")), _from_text(value.get("after"))
    time = _emitted_at(operation, value.get("ts_ms"), made_at)
    change = RowChange(operation, before if isinstance(before, dict) else None, message.origin.revision, time)
    return Message(after, message.origin, message.envelope | value, (*message.formats, DEBEZIUM), change)


def _from_flattened(message: Message) -> Message:
    """Unwrap a flattened change.

    Debezium's ExtractNewRecordState leaves the row, with some of the envelope under names in "__".
    """
    row, origin = message.content, message.origin
    marks = {name[2:]: each for name, each in {**origin.headers, **row}.items() if name.startswith("__")}
    deleted = marks.get("deleted") in (True, "true")
    operation = "d" if deleted else _operation(marks.get("op")) or "u"
    time = _emitted_at(operation, marks.get("ts_ms"), marks.get("source_ts_ms"))
    before = {name: each for name, each in row.items() if not name.startswith("__")}
    change = RowChange(operation, before if operation == "d" else None, origin.revision, time)
    content = None if operation == "d" else row
    return Message(content, origin, message.envelope, (*message.formats, DEBEZIUM), change)


def _emitted_at(operation: str, seen_at: Any, made_at: Any) -> int:
    """The time of a change: the connector's, or else the database's.

    A snapshot's row may be stamped after later changes.
    """
    return _whole(seen_at) or (0 if operation == "r" else _whole(made_at))


def _whole(value: Any) -> int:
    if isinstance(value, str) and value.isdecimal() and len(value) < 40:
        return int(value)
    return value if type(value) is int else 0
