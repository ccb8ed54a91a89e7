"""Parses a whole column of dates into epoch milliseconds, reading each distinct day and time of day once."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from itertools import repeat
from math import nan
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from stream.ledger.time_units import exact_milliseconds
from stream.sources.execute.row_reader import RowReader
from stream.sources.formats.cells import BadCellError, Cell, tidied
from stream.sources.formats.dates import NUMERIC_DAY

Key = TypeVar("Key")
Value = TypeVar("Value")
Floats = NDArray[np.float64]
_MOST_REMEMBERED = 200_000
_ISO = re.compile(r"(?:(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[-+]\d\d:\d\d)\n)*")
_PLAIN_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_ANY_DAY = datetime(2000, 1, 1)


class MemoDict(dict[Key, Value], Generic[Key, Value]):
    """A dict that fills itself from a function. Looking a result up costs no call."""

    def __init__(self, function: Callable[[Key], Value]):
        self.function = function

    def __missing__(self, key: Key) -> Value:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        value = self[key] = self.function(key)
        return value


class TimestampParser:
    """Parses columns of dates.

    ``zone`` is that of times with no offset. Without one they give NaN, as all uncertain times do.
    """

    def __init__(self, reader: RowReader, zone: tzinfo | None):
        self._reader, self._zone = reader, zone
        self._wholes, self._days = MemoDict(self._whole), MemoDict(self._day)
        self._clocks = MemoDict(self._clock)

    def of(self, cells: list[Any], clocks: list[Cell] | None) -> Floats:
        """The cells as epoch milliseconds.

        ``clocks`` are the times of day, if they have a column of their own.
        """
        if clocks:
            return self._sums(cells, clocks)
        if isinstance(cells[0], str) and len(set(cells[:200])) > 50 and len(set(cells)) > len(cells) / 4:
            with suppress(TypeError, ValueError):
                if _ISO.fullmatch("\n".join(cells) + "\n"):
                    return exact_milliseconds(list(map(datetime.fromisoformat, cells)))
                joint = "T" if "T" in cells[0] else " "
                days, _, times = zip(*map(str.partition, cells, repeat(joint)), strict=True)
                result = self._sums(days, times)
                for at in np.flatnonzero(np.isnan(result)).tolist():
                    result[at] = self._wholes[cells[at]]
                return result
        return np.fromiter(map(self._wholes.__getitem__, cells), float, len(cells))

    def _sums(self, days: Any, clocks: Any) -> Floats:
        starts = np.fromiter(map(self._days.__getitem__, days), float, len(days))
        sums: Floats = starts + np.fromiter(map(self._clocks.__getitem__, clocks), float, len(days))
        return sums

    def _whole(self, cell: Cell) -> float:
        moment = self._moment(cell)
        return moment.timestamp() * 1000 if moment else nan

    def _day(self, cell: Cell) -> float:
        """The day's start. NaN for a day on which the clocks change, whose times are no plain sums."""
        is_day = type(cell) is date or (isinstance(cell, str) and NUMERIC_DAY.fullmatch(cell))
        if is_day and (start := self._moment(cell)):
            return (
                start.timestamp() * 1000 if start.utcoffset() == (start + timedelta(1)).utcoffset() else nan
            )
        return nan

    def _clock(self, cell: Cell) -> float:
        if isinstance(cell, str) and (plain := _PLAIN_CLOCK.fullmatch(cell)):
            return 1000.0 * (3600 * int(plain[1]) + 60 * int(plain[2]) + int(plain[3] or 0))
        with suppress(BadCellError):
            moment = self._reader.dates.read(_ANY_DAY, tidied(cell))
            return nan if moment.tzinfo else (moment - _ANY_DAY) / timedelta(milliseconds=1)
        return nan

    def _moment(self, cell: Cell) -> datetime | None:
        with suppress(BadCellError):
            moment = self._reader.dates.read(tidied(cell))
            if zone := moment.tzinfo or self._zone:
                return moment.replace(tzinfo=zone)
        return None
