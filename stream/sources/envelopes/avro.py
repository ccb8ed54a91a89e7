"""Reads Avro records by the schema that they were written with."""

import io
import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from stream.sources.formats.logical_types import FROM_NUMBER, scaled

# fastavro has one table of logical types for the whole process. Ours go into it under names of their own.
_OURS = "fleetverdict."


def avro_reader(schemas: Iterable[str]) -> Callable[[bytes], Any]:
    """The function that reads a record of the last of these schemas. Each may refer to those before it."""
    named: dict[str, Any] = {}
    for text in schemas:
        schema = json.loads(text, object_hook=_for_reading)
        # fastavro finds a reference only from within a record, and one with a single field has its bytes.
        wrapped = not (isinstance(schema, dict) and schema.get("type") == "record")
        if wrapped:
            schema = {"type": "record", "name": "_Value", "fields": [{"name": "value", "type": schema}]}
        parsed = parse_schema(schema, named)

    def read(body: bytes) -> Any:
        stream = io.BytesIO(body)
        value: Any = schemaless_reader(stream, parsed)
        if stream.tell() != len(body):
            raise ValueError(f"{len(body) - stream.tell():,} bytes are left over")
        return value["value"] if wrapped else value

    return read


def _for_reading(part: dict[str, Any]) -> dict[str, Any]:
    """A part of a schema, with our logical types and without its default, which no record's bytes depend on.

    Avro before 1.9 did not check defaults, so registries hold schemas with wrong ones.
    """
    part.pop("default", None)
    # Connect's Avro converter leaves Debezium's types as plain numbers, with their name in a property.
    if name := part.get("logicalType") or part.get("connect.name"):
        part["logicalType"] = f"{_OURS}{name}"
    return part


def _or_plain(convert: Callable[..., Any], value: Any, schema: Any, _reader_schema: Any) -> Any:
    """A value that its logical type cannot convert, such as an empty uuid, stays as it was written.

    A number is marked, since a field of time would take the bare digits for an epoch in a smaller unit.
    """
    try:
        return convert(value, schema, None)
    except (ValueError, ArithmeticError):
        return f"{value} (out of range)" if isinstance(value, int) else value


def _of_value(convert: Callable[[Any], Any], value: Any, *_schemas: Any) -> Any:
    return convert(value)


def _add_logical_types() -> None:
    readers: dict[str, Callable[..., Any]] = dict(LOGICAL_READERS)
    for name, from_number in FROM_NUMBER.items():
        readers[f"int-{name}"] = readers[f"long-{name}"] = partial(_of_value, from_number)
    # fastavro rounds a decimal to the precision that its schema states, and fails if it states none.
    for carrier in ("bytes", "fixed"):
        readers[f"{carrier}-decimal"] = lambda value, schema, _: scaled(value, schema.get("scale", 0))
    for key, convert in readers.items():
        LOGICAL_READERS[key.replace("-", f"-{_OURS}", 1)] = partial(_or_plain, convert)


_add_logical_types()
