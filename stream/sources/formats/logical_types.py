"""Converts the logical types of Kafka Connect and Debezium: dates, durations and decimals sent as numbers."""

import base64
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

Convert = Callable[[Any], Any]
DECIMAL = "org.apache.kafka.connect.data.Decimal"
_EPOCH = datetime(1970, 1, 1)


def from_epoch_days(days: int) -> date:
    return _EPOCH.date() + timedelta(days=days)


def _instant(milliseconds: int) -> datetime:
    return _EPOCH.replace(tzinfo=UTC) + timedelta(milliseconds=milliseconds)


def _span(per_second: int) -> Callable[[int], timedelta]:
    return lambda count: timedelta(microseconds=count * 1_000_000 // per_second)


def _wall_clock(per_second: int) -> Callable[[int], datetime]:
    """A converter of timestamps with no zone.

    Debezium writes a column that has no zone as if it were in UTC, so the result has no zone.
    """
    span = _span(per_second)
    return lambda count: _EPOCH + span(count)


FROM_NUMBER: dict[str, Callable[[int], Any]] = {
    "org.apache.kafka.connect.data.Date": from_epoch_days,
    "org.apache.kafka.connect.data.Time": _span(10**3),
    "org.apache.kafka.connect.data.Timestamp": _instant,
    "io.debezium.time.Date": from_epoch_days,
    "io.debezium.time.Time": _span(10**3),
    "io.debezium.time.MicroTime": _span(10**6),
    "io.debezium.time.NanoTime": _span(10**9),
    "io.debezium.time.MicroDuration": _span(10**6),
    "io.debezium.time.NanoDuration": _span(10**9),
    "io.debezium.time.Timestamp": _wall_clock(10**3),
    "io.debezium.time.MicroTimestamp": _wall_clock(10**6),
    "io.debezium.time.NanoTimestamp": _wall_clock(10**9),
}


def scaled(unscaled: Any, scale: Any) -> Any:
    """A decimal from its digits in two's complement, as bytes or in base64. Anything else stays as it is.

    >>> scaled("AdaC", "2"), scaled(1204.5, "2")
    (Decimal('1204.50'), 1204.5)
    """
    try:
        raw = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
        if isinstance(raw, bytes):
            return Decimal(int.from_bytes(raw, signed=True)).scaleb(-int(scale))
    except (ValueError, TypeError, ArithmeticError):
        pass
    return unscaled


def from_number(name: str) -> Convert:
    """Reads a number of this logical type. One that is out of range, such as "infinity", stays a number."""
    read = FROM_NUMBER[name]

    def convert(value: Any) -> Any:
        try:
            return read(value) if type(value) is int else value
        except OverflowError:
            return value

    return convert


def connect_converter(schema: Any) -> Convert | None:
    """Gives a payload's logical types their meaning. None if the Connect schema has none."""
    if not isinstance(schema, dict):
        return None
    name = schema.get("name")
    if name == DECIMAL:
        parameters = schema.get("parameters")
        scale = parameters.get("scale") if isinstance(parameters, dict) else None
        return lambda value: scaled(value, scale)
    if isinstance(name, str) and name in FROM_NUMBER:
        return from_number(name)
    if isinstance(fields := schema.get("fields"), list):
        named = (each for each in fields if isinstance(each, dict))
        return _of_fields({str(each.get("field")): connect_converter(each) for each in named})
    if each_value := connect_converter(schema.get("values")):
        return lambda value: (
            {key: each_value(item) for key, item in value.items()} if isinstance(value, dict) else value
        )
    return _of_items(connect_converter(schema.get("items")))


def json_schema_converter(schema: Any) -> Convert | None:
    """As `connect_converter`, for a JSON Schema, in which Connect gives the logical type as the title."""
    if not isinstance(schema, dict):
        return None
    if own := connect_converter(
        {"name": schema.get("title"), "parameters": schema.get("connect.parameters")}
    ):
        return own
    if isinstance(properties := schema.get("properties"), dict):
        return _of_fields({name: json_schema_converter(each) for name, each in properties.items()})
    if isinstance(choices := schema.get("oneOf"), list):
        choices = [each for each in choices if each != {"type": "null"}]
        return json_schema_converter(choices[0]) if len(choices) == 1 else None
    return _of_items(json_schema_converter(schema.get("items")))


def _of_fields(converters: Mapping[str, Convert | None]) -> Convert | None:
    needed = [(name, convert) for name, convert in converters.items() if convert]

    def convert_fields(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return value | {name: convert(value[name]) for name, convert in needed if name in value}

    return convert_fields if needed else None


def _of_items(convert: Convert | None) -> Convert | None:
    if convert is None:
        return None
    return lambda value: [convert(item) for item in value] if isinstance(value, list) else value
