"""Finds the time of a record when no mapping names its field.

The broker's time is the last resort: a backlog or a load of history gets the time of its sending, and the
hours between its readings then seem faster than the clock.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from stream.errors import InputError, InvalidEventError
from stream.sources.formats.cells import BadCellError, Cell, word_key
from stream.sources.formats.dates import DateParser
from stream.sources.formats.json_paths import leaves
from stream.sources.formats.json_shape import seems_a_time
from stream.sources.formats.json_values import time_cell
from stream.sources.propose.vocabulary import RECORD_TIMES
from stream.sources.reader_types import as_instant

_OF_OTHER_THINGS = re.compile(
    r"until|due|next|expir|valid|warrant|install|manufactur|built|purchas|commission|since|birth"
)
_NO_DIFFERENCE_SECONDS = 60


def time_field(fields: Mapping[str, Any]) -> str | None:
    """The field that holds the time under a usual name, such as `timestamp`."""
    return next((name for name in _time_fields(tuple(fields)) if fields[name] not in (None, "")), None)


def named_time(name: str, value: Any, *, wall_clock: bool = False) -> Cell:
    """The cell of a field that `time_field` chose. A small `ts` counts a device's seconds, not days."""
    if type(value) is int and value < 10**7 and "date" not in word_key(name):
        raise InvalidEventError(f"time: is missing, and {name} is {value}, which is no time")
    return time_cell(value, wall_clock=wall_clock)


def fallback_time(content: Any, attribute: Any, timestamp: int | None) -> datetime:
    """The time of a CloudEvent's ``attribute`` or else the record's ``timestamp``, if nothing contradicts it.

    Raises:
        InvalidEventError: if there is neither, or the content has what may be a time of its own.
    """
    if attribute is not None:
        fallback, source = read_time("the CloudEvent's time", time_cell(attribute)), "the CloudEvent's"
    elif timestamp is not None:
        fallback, source = datetime.fromtimestamp(timestamp / 1_000, UTC), "the broker's"
    else:
        raise InvalidEventError("time: is missing")
    for path, value in leaves(content):
        if (
            seems_a_time(path, value)
            and not _OF_OTHER_THINGS.search(path.lower())
            and _differs(value, fallback)
        ):
            other = "$envelope.time" if attribute is not None else "$timestamp"
            raise InvalidEventError(
                f"time: is missing, and {path:.100} holds a time that is not {source}. In an [[inputs]] "
                f'table for the topic, give columns.time = "{path:.100}", or "{other}" for {source}'
            )
    return fallback


def read_time(name: str, cell: Cell) -> datetime:
    """The moment in a cell that is no part of a column."""
    try:
        return DateParser().read(cell)
    except (BadCellError, InputError) as error:
        raise InvalidEventError(f"time: is missing, and {name} cannot serve: {error}") from None


@lru_cache(maxsize=1_024)
def _time_fields(names: tuple[str, ...]) -> list[str]:
    known = [name for name in names if word_key(name) in RECORD_TIMES]
    return sorted(known, key=lambda name: (RECORD_TIMES.index(word_key(name)), name))


def _differs(value: Any, fallback: datetime) -> bool:
    try:
        moment = read_time("", time_cell(value))
    except InvalidEventError:
        return True
    return abs((as_instant(moment) - as_instant(fallback)).total_seconds()) > _NO_DIFFERENCE_SECONDS
