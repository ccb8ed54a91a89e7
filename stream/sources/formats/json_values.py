"""Converts JSON and Avro values to cells, for the date and number parsers that tables use."""

import base64
import hashlib
import math
import re
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from stream.sources.formats.cells import Cell, tidy
from stream.sources.formats.logical_types import from_epoch_days, scaled

_WRAPPERS = {
    *("string", "int", "long", "float", "double", "boolean"),
    *("$date", "$oid", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"),
}
"""Avro's JSON names a union's branch so, and MongoDB's JSON a type."""
_PAIRS = ({"scale", "value"}, {"seconds", "nanos"}, {"epochSecond", "nano"})
UNAVAILABLE = "__debezium_unavailable_value"
_AS_BYTES = UNAVAILABLE.encode()
_AS_UUID = UUID(bytes=hashlib.md5(_AS_BYTES, usedforsecurity=False).digest(), version=3)
_AS_TEXTS = {
    UNAVAILABLE,
    base64.b64encode(_AS_BYTES).decode(),
    str(_AS_UUID),
    f'{{"{UNAVAILABLE}":"{UNAVAILABLE}"}}',
}
_AS_OTHERS = (_AS_BYTES, _AS_UUID, [*_AS_BYTES], [*map(from_epoch_days, _AS_BYTES)])
_ODATA_DATE = re.compile(r"/Date\((-?\d{1,14})([-+]\d{4})?\)/")
_JAVA_ZONE = re.compile(r"(?<=[\dZ])\[[\w/+-]+\]$")
_POINT_NUMBER = re.compile(r"-?\d+\.\d+", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_EPOCH_DAY = 36_525
"""In the year 2070. A higher number is a spreadsheet's day, from the year 2000 on."""
_MICROSECONDS_BY_SIZE = ((1e8, 1e10, 1e6), (1e11, 1e13, 1e3), (1e14, 1e16, 1), (1e17, 1e19, 1e-3))
"""From 1973 to 2286, an epoch time's size tells its unit."""


def is_wrapped(value: Any) -> bool:
    """True for an object or a list that stands for one plain value."""
    if type(value) is dict:
        return (len(value) == 1 and value.keys() <= _WRAPPERS) or (len(value) == 2 and set(value) in _PAIRS)
    return _from_date_parts(value) is not None


def is_unavailable(value: Any) -> bool:
    """True for what Debezium sends in place of a large value that an update left unchanged.

    The placeholder takes the column's type: text, bytes, an hstore, or an array of texts, bytes, whole
    numbers, dates or UUIDs.
    """
    if type(value) is str:
        return value in _AS_TEXTS
    if type(value) in (list, dict) and len(value) == 1:
        return is_unavailable(*(value.values() if type(value) is dict else value))
    return value in _AS_OTHERS


def cell(value: Any) -> Cell:
    """The value as a cell. A null, like anything else that stands for no value, is "".

    >>> cell({"scale": 1, "value": "Lw0="}), cell(["leak", "noise"]), cell(True), cell(None)
    (1204.5, 'leak, noise', 'true', '')
    """
    match value:
        case str():
            return "" if value == UNAVAILABLE else tidy(value)
        case bool():
            return "true" if value else "false"
        case float():
            return "" if math.isnan(value) else value
        case int() | date() | time() | timedelta():
            return value
        case None:
            return ""
        case Decimal():
            return int(value) if value.is_finite() and value == value.to_integral() else cell(float(value))
        case bytes():
            return value.hex()
        case list():
            return _from_date_parts(value) or ", ".join(str(cell(item)) for item in value if item is not None)
        case dict() if is_wrapped(value):
            return cell(_unwrapped(value))
    return tidy(str(value)) if value else ""


def number_cell(value: Any) -> Cell:
    """The value as a cell of a number.

    Programs write one in quotes with a decimal point, so "1.234" is not ambiguous.
    """
    found = value if type(value) is int else cell(value)
    return float(found) if type(found) is str and _POINT_NUMBER.fullmatch(found) else found


def time_cell(value: Any, *, wall_clock: bool = False) -> Cell:
    """The value as a cell of a time. A number counts days, or seconds down to nanoseconds, since 1970.

    Args:
        wall_clock: it is from Debezium, which writes a time that has no zone as if it were in UTC.

    >>> str(time_cell(20_514)), str(time_cell(1_772_467_200_000_000))
    ('2026-03-02', '2026-03-02 16:00:00+00:00')
    """
    found = cell(value)
    if isinstance(found, str):
        if found[:1] == "/" and (match := _ODATA_DATE.fullmatch(found)):
            return _EPOCH + timedelta(milliseconds=int(match[1]))
        if len(found) > 14 and found.isascii() and found.isdecimal() and len(found) < 20:
            return time_cell(int(found))
        return _JAVA_ZONE.sub("", found) if found[-1:] == "]" else found
    if isinstance(found, int | float):
        if type(found) is int and 0 < found <= _LAST_EPOCH_DAY:
            return from_epoch_days(found)
        for least, limit, microseconds in _MICROSECONDS_BY_SIZE:
            # 202603021600 would be in 1976, and is left to be read as a date without separators.
            if least <= found < limit and not 1.9e11 <= found < 2.1e11:
                moment = _EPOCH + timedelta(microseconds=found * microseconds)
                is_local = wall_clock and type(value) is int and microseconds <= 1e3
                return moment.replace(tzinfo=None) if is_local else moment
    return found


def _unwrapped(value: dict[str, Any]) -> Any:
    if "scale" in value:
        return scaled(value["value"], value["scale"])
    if len(value) == 2:
        seconds, nanos = (
            cell(value.get(one, value.get(other)))
            for one, other in (("seconds", "epochSecond"), ("nanos", "nano"))
        )
        try:
            return float(str(seconds)) + float(str(nanos or 0)) / 1e9
        except ValueError:
            return str(value)
    ((name, inner),) = value.items()
    return time_cell(inner) if name == "$date" else inner


def _from_date_parts(value: Any) -> datetime | None:
    """The time in a list of its parts. Jackson writes a local time as [2026, 3, 2, 16, 0]."""
    if (
        type(value) is not list
        or len(value) not in (3, 5, 6, 7)
        or any(type(part) is not int for part in value)
    ):
        return None
    try:
        return datetime(*value[:6]) if 1970 <= value[0] <= 2200 else None
    except (ValueError, OverflowError):
        return None
