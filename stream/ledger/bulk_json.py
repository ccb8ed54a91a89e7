"""Parses the plain readings among many JSON records into columns, as a fast path.

This takes only what `parse_event` would read the same way, and decides nothing: every other record, and so
every error, is left to the models. Each record is parsed alone.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import compress
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple, cast

import numpy as np
from msgspec import DecodeError, Meta, Struct, json
from numpy.typing import NDArray

from stream.events import MAX_RECORD_BYTES
from stream.fields import MAX_METER_VALUE
from stream.ledger.time_units import Integers, exact_milliseconds

_MOST_NESTED = 100
_MILLISECONDS_FROM = 20_000_000_000


class _Plain(Struct, gc=False):
    """Matches a reading with a zoned or Unix time that is not revised, withdrawn, edited or imported."""

    type: Literal["reading"]
    machine: str | int
    time: Annotated[datetime, Meta(tz=True)] | Annotated[int, Meta(ge=0, lt=10**13)]
    hours: Annotated[float, Meta(ge=0, le=MAX_METER_VALUE)]
    batch: str | None = None
    id: Annotated[str, Meta(max_length=60, pattern=r"\A[ -~]*\Z")] | None = None
    revision: Literal[0] | None = None
    void: bool | None = None
    edit: None = None
    import_id: None = None


class Readings(NamedTuple):
    """Holds the plain readings among some records, as columns. Their names are not validated yet."""

    places: NDArray[np.intp]
    """Their indexes among the records."""
    owners: list[tuple[str | None, str | int]]
    """Batch and machine."""
    times: Integers
    hours: NDArray[np.float64]


_decode = json.Decoder(_Plain).decode
_OWNER, _TIME, _HOURS, _VOID = attrgetter("batch", "machine"), *map(attrgetter, ("time", "hours", "void"))


def parse_readings(records: Sequence[bytes | None]) -> Readings:
    plain = np.ones(len(records), dtype=bool)
    rows: list[_Plain] = []
    remaining, others = iter(_screened(records)), 0
    while len(rows) + others < len(records):
        try:
            rows += map(_decode, remaining)
        except DecodeError:
            plain[len(rows) + others] = False
            others += 1
    milliseconds = _milliseconds(list(map(_TIME, rows)))
    times = np.rint(milliseconds)
    # The parsers round nanoseconds differently, which shows only at half a millisecond.
    sure = np.abs(milliseconds - times) < 0.499
    if any(map(_VOID, rows)):
        sure &= [not row.void for row in rows]
    if not sure.all():
        rows = list(compress(rows, sure.tolist()))
    hours = np.fromiter(map(_HOURS, rows), float, len(rows))
    return Readings(np.flatnonzero(plain)[sure], list(map(_OWNER, rows)), times[sure].astype(np.int64), hours)


def _screened(records: Sequence[bytes | None]) -> Sequence[bytes]:
    """Blank the records with faults that this parser would pass over in a field that it does not know."""
    with suppress(TypeError):  # A record may be None.
        found = cast(Sequence[bytes], records)
        if max(map(len, found), default=0) <= 2 * _MOST_NESTED and all(map(bytes.isascii, found)):
            return found
    return [record if record and _is_sound(record) else b"" for record in records]


def _is_sound(record: bytes) -> bool:
    try:
        record.decode()
    except UnicodeDecodeError:
        return False
    return len(record) <= MAX_RECORD_BYTES and record.count(b"[") + record.count(b"{") <= _MOST_NESTED


def _milliseconds(times: list[Any]) -> NDArray[np.float64]:
    """Convert times to Unix milliseconds. Only a mix of datetimes and numbers needs a Python loop."""
    with suppress(AttributeError):
        return exact_milliseconds(times)
    with suppress(TypeError):
        numbers = np.fromiter(times, float, len(times))
        return np.where(numbers > _MILLISECONDS_FROM, numbers, numbers * 1000)
    seconds: NDArray[np.float64] = np.fromiter(map(_seconds, times), float, len(times))
    return seconds * 1000


def _seconds(time: datetime | int) -> float:
    if isinstance(time, datetime):
        return time.timestamp()
    return time / 1000 if time > _MILLISECONDS_FROM else time
