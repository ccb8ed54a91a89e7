"""Decodes the bytes of a Kafka record into its value, key and headers."""

import codecs
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from pydantic_core import from_json

from stream.errors import InvalidEventError
from stream.sources.envelopes.schema_registry import SchemaId, SchemaRegistry, SchemaWantedError
from stream.sources.envelopes.unwrapping import RecordMetadata, without_schema

MAX_VALUE_BYTES = 16 * 2**20
_YEAR_9999 = 253_370_764_800_000
_ID_BYTES = {b"\x00": 5, b"\x01": 17}
"""By the first byte, the length of a schema's number or GUID in the wire format."""
_MOST_SCHEMAS = 2**24
"""Registries count their schemas up from 1 or 100,001, so a higher number is taken for part of a Long."""
_OTHER_FORMATS = {
    b"\x1f\x8b": "packed with gzip; let the producer's compression.type do that",
    b"\x28\xb5\x2f\xfd": "packed with zstd; let the producer's compression.type do that",
    b"Obj\x01": "an Avro container file; send its records in the Schema Registry's wire format",
    b"\xc3\x01": "Avro in the single-object encoding; send it in the Schema Registry's wire format",
    b"\x03\x00": "in the format of AWS Glue's registry; send JSON, or use a Confluent-compatible registry",
    b"\xac\xed": "a serialised Java object; send JSON or Avro",
    b"Struct{": "a Kafka Connect struct as text; set the connector's value.converter to the JsonConverter",
    b"<": "XML; send JSON or Avro",
}


class KeySchemaWantedError(SchemaWantedError):
    """The record's key is a Java Long unless it fits this schema, which may well not exist."""


class ProducedRecord(Protocol):
    """The value, key and headers of a record, as its producer wrote them."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class KafkaRecord(ProducedRecord, Protocol):
    """A Kafka record, with the attributes that every client gives it."""

    @property
    def topic(self) -> str: ...
    @property
    def partition(self) -> int: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...


class PlainKafkaRecord(NamedTuple):
    """A `KafkaRecord` that no client made."""

    topic: str
    value: bytes | None
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()
    timestamp: int | None = None
    partition: int = 0
    offset: int = 0
    revision: int | None = None
    """The one that its place in the partition gave it when it was first read."""


def timestamp_of(record: KafkaRecord) -> int | None:
    """The record's timestamp, if it is usable.

    A producer may give none, or one in another unit that is no date at all.
    """
    timestamp = record.timestamp
    return timestamp if timestamp is not None and 0 <= timestamp < _YEAR_9999 else None


class DecodedRecord(RecordMetadata):
    """A Kafka record's value, key and headers, each decoded only when it is asked for."""

    def __init__(self, record: KafkaRecord, registry: SchemaRegistry, revision: int = 0) -> None:
        self._record, self._registry = record, registry
        self.topic, self.timestamp, self.revision = record.topic, timestamp_of(record), revision
        self.headers = _headers(record.headers) if record.headers else {}

    def value(self) -> Any:
        """The value as JSON would hold it, but with the dates and decimals that its schema declares.

        Raises:
            InvalidEventError: with the format that it seems to have, if it cannot be read.
            SchemaWantedError: if the registry must be asked first.
        """
        raw = self._record.value or b""
        if len(raw) > MAX_VALUE_BYTES:
            raise InvalidEventError(f"the record has {len(raw):,} bytes; the limit is {MAX_VALUE_BYTES:,}")
        if framed := self._framed(raw, "__value_schema_id"):
            return self._by_schema(*framed)
        try:
            return from_json(raw)
        except ValueError as error:
            return _as_other_json(raw, error)

    @cached_property
    def key(self) -> Any:
        raw = self._record.key
        if not raw:
            return None
        if raw[0] == 0 and len(raw) in (4, 8) and "__key_schema_id" not in self.headers:
            return self._number_or_avro(raw)
        if framed := self._framed(raw, "__key_schema_id"):
            return self._by_schema(*framed)
        if raw[:1] in b'{"':
            with suppress(ValueError):
                return without_schema(from_json(raw))
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return str(uuid.UUID(bytes=raw)) if len(raw) == 16 else raw.hex()

    def _number_or_avro(self, raw: bytes) -> Any:
        """A key that begins with a zero, as both a Java Integer or Long and the wire format do.

        It is in the wire format only if the registry has its schema, and that reads its last three bytes.
        """
        schema = int.from_bytes(raw[1:5])
        if len(raw) == 8 and self._registry.is_set and 0 < schema < _MOST_SCHEMAS:
            try:
                with suppress(InvalidEventError):
                    return self._by_schema(schema, raw[5:])
            except SchemaWantedError:
                raise KeySchemaWantedError(schema) from None
        return int.from_bytes(raw)

    def _framed(self, raw: bytes, header: str) -> tuple[SchemaId, bytes] | None:
        """The schema's id and the rest. The id comes first or, from newer producers, in a header."""
        if header in self.headers:
            mark = dict(self._record.headers).get(header) or b""
            if schema := _schema_id(mark):
                return schema, raw
        if raw[:1] == b"\x00" and len(raw) > 5 and (schema := _schema_id(raw)):
            return schema, raw[5:]
        return None

    def _by_schema(self, schema: SchemaId, body: bytes) -> Any:
        if not self._registry.is_set:
            if body[:1] in b'{["':
                with suppress(ValueError):
                    return from_json(body)
            raise InvalidEventError(
                f"not JSON: it seems to be Avro in the Schema Registry's wire format, with the schema "
                f"{schema}. Set schema_registry_url under [service], or FLEETVERDICT_SCHEMA_REGISTRY_URL"
            )
        read = self._registry.reader(schema)
        try:
            return read(body)
        except Exception as error:  # Damaged Avro raises anything from EOFError to IndexError.
            raise InvalidEventError(
                f"it is in the Schema Registry's wire format, but does not fit the schema {schema} "
                f"({str(error)[:100] or 'it ends too soon'}); is schema_registry_url the producer's registry?"
            ) from None


def _schema_id(mark: bytes) -> SchemaId | None:
    length = _ID_BYTES.get(mark[:1])
    if length is None or len(mark) < length:
        return None
    return int.from_bytes(mark[1:5]) if length == 5 else str(uuid.UUID(bytes=mark[1:length]))


def _headers(pairs: Sequence[tuple[str, bytes | None]]) -> dict[str, str]:
    """The headers as text. Of two with one name the later holds, as in Kafka's own clients."""
    texts = {name: value.decode(errors="replace") for name, value in pairs if value is not None}
    # Spring and Connect write a header as JSON, so a text has quotes.
    return {name: text[1:-1] if text[:1] == text[-1:] == '"' else text for name, text in texts.items()}


def _as_other_json(raw: bytes, error: ValueError) -> Any:
    """JSON as Windows programs write it, or several records with a line each."""
    with suppress(ValueError):
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-16-le" if raw[1:2] == b"\x00" else "utf-8-sig")
        text = text.strip("\x00 \t\r\n")
        with suppress(ValueError):
            return from_json(text)
        if text.startswith("{"):
            return [from_json(line) for line in text.split("\n") if line.strip()]
    raise InvalidEventError(f"not JSON: {other_format(raw) or error}")


def other_format(raw: bytes) -> str | None:
    """What bytes that are no JSON seem to be, and what to do about it."""
    for mark, advice in _OTHER_FORMATS.items():
        if raw.startswith(mark):
            return f"it seems to be {advice}"
    if raw.lstrip()[:1] not in b"{[" and re.search(rb"[\x00-\x08\x0e-\x1a]", raw[:200]):
        return (
            "it seems to be binary, such as Protobuf or Avro with no schema id; "
            "send JSON, or Avro in the Schema Registry's wire format"
        )
    if re.match(rb"[^{\[\n]*[,;\t|][^{\[\n]*[,;\t|]", raw[:500]):
        return "it seems to be a line of a table; send JSON, or give such lines to `publish` as a file"
    return None
