"""The fast path that reads a table's plain readings as columns.

This decides nothing. A row is taken only if `TableScan` has read one like it as a plain reading, and its
machine, time and hours are unambiguous. Every other row, and so every error, is left to `TableScan`.
"""

import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress, repeat
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.fields import MAX_NAME_LENGTH
from stream.sources.execute.logged_attributes import LoggedAttributes
from stream.sources.execute.row_reader import identifier
from stream.sources.execute.scan import TableScan
from stream.sources.execute.timestamps import Floats, MemoDict, TimestampParser
from stream.sources.formats.cells import BadCellError, Cell, is_blank, tidied
from stream.sources.formats.grids import Chunk
from stream.sources.formats.non_data_rows import speaks_of_totals
from stream.sources.formats.numbers import Unit, to_hours
from stream.sources.formats.spellings import TOTALS
from stream.sources.parsed_row import ParsedRow
from stream.sources.reader_types import Owner, ReadingSink
from stream.sources.recipe import NO_FAILURE
from stream.sources.transforms.record_starts import RecordStarts

_MOST_PATTERNS = 50_000
_OWN = ("machine", "batch", "time", "clock", "hours")
_PLAIN_NAME = re.compile(r"(?=.*\d)[-\w]{2,50}", re.ASCII)
_TOTALS = re.compile("|".join(sorted(word[:4] for word in TOTALS)))
_NOT_AVAILABLE = ((214_748_364.7, 214_748_364.8), (2**31 - 1, 2**31 - 1), (2**32 - 1, 2**32 - 1))


@dataclass
class OwnerCache:
    """The fast path's cache of batch and machine names, which lasts from one table to the next."""

    owners: dict[Hashable, MemoDict[Any, Owner | None]] = field(default_factory=dict)
    metered: set[Owner] = field(default_factory=set)


class BulkTableReader:
    """Hands one table's plain readings to a sink."""

    @staticmethod
    def suits(scan: TableScan) -> bool:
        sizes = {field: len(names) for field, names in scan.columns.items()}
        is_plain = all(sizes.get(field) == 1 for field in ("machine", "hours")) and sizes.get("batch", 1) == 1
        return is_plain and "time" in sizes and sizes.keys().isdisjoint(("weight", "ages", "observed_until"))

    def __init__(
        self,
        scan: TableScan,
        sink: ReadingSink,
        memory: OwnerCache,
        logged: LoggedAttributes,
        starts: RecordStarts,
    ):
        self._logged, self._starts = logged, starts
        self._scan, self._sink, self._memory, self._table = scan, sink, memory, scan.table
        marks = [
            name
            for field, names in scan.columns.items()
            if field not in (*_OWN, "id", "note")
            for name in names
        ]
        self._marks = sorted({*map(scan.places.__getitem__, marks), *(at for _, at in scan.conditions)})
        self._own = {field: scan.places[scan.columns[field][0]] for field in _OWN if field in scan.columns}
        self._patterns: dict[Hashable, int] = {}
        """For the marks of a plain reading, its place in `_forms`."""
        self._forms: list[tuple[str, Unit]] = []
        self._owners = memory.owners.setdefault(scan.recipe.batch, MemoDict(self._metered_owner))
        self._instants = TimestampParser(scan.reader, scan.recipe.timezone or sink.zone)

    def rows(self) -> Iterator[ParsedRow]:
        """The rows that the sink did not take."""
        width = len(self._table.titles)
        for chunk in self._table.grid.chunks():
            first, *columns = chunk.columns([0, *self._own.values(), *self._marks])
            own, marks = dict(zip(self._own, columns, strict=False)), columns[len(self._own) :]
            patterns = zip(*marks, strict=True) if marks else repeat(())
            forms = np.fromiter(map(self._patterns.get, patterns, repeat(-1)), np.intp, len(first))
            if forms.max(initial=-1) >= 0 and not self._has_totals(first):
                forms[chunk.widths() > width] = -1
                left = self._take(chunk, own, forms)
            else:
                left = list(range(len(first)))
            yield from self._one_by_one(chunk, left, marks)

    def _one_by_one(self, chunk: Chunk, places: list[int], marks: list[list[Cell]]) -> Iterator[ParsedRow]:
        for at in places:
            line = chunk.row(at)
            rows = self._scan.read(chunk.numbers[at], line)
            if len(rows) == 1 and _is_plain_reading(rows[0]) and len(self._patterns) < _MOST_PATTERNS:
                cells = {name: line[at] for name, at in self._scan.places.items() if not is_blank(line[at])}
                form = rows[0].kind, self._scan.reader.unit("hours", cells) or Unit()
                self._forms += [] if form in self._forms else [form]
                self._patterns[tuple(column[at] for column in marks)] = self._forms.index(form)
            yield from rows

    def _has_totals(self, first: list[Cell]) -> bool:
        """Whether any row may be one of totals.

        A row of totals says so in its first cell. No such cell passes for a machine or a time.
        """
        return 0 not in self._own.values() and bool(_TOTALS.search(" ".join(map(str, set(first))).lower()))

    def _take(self, chunk: Chunk, own: dict[str, list[Cell]], forms: NDArray[np.intp]) -> list[int]:
        """Hand the plain readings to the sink, and return the places of the rows that are left."""
        places = np.flatnonzero(forms >= 0)
        if len(places) < len(forms):
            chosen = (forms >= 0).tolist()
            own = {name: list(compress(cells, chosen)) for name, cells in own.items()}
        times, hours = self._instants.of(own["time"], own.get("clock")), self._numbers(own["hours"])
        for number, (_, unit) in enumerate(self._forms):
            if unit != Unit():
                hours = np.where(forms[places] == number, to_hours(hours * unit.scale, unit.name), hours)  # type: ignore[arg-type]
        good = ~(np.isnan(times) | np.isnan(hours))
        names: Any = zip(own["batch"], own["machine"], strict=True) if "batch" in own else own["machine"]
        owners: list[Any] = list(
            map(self._owners.__getitem__, names if good.all() else compress(names, good.tolist()))
        )
        if None in owners:
            good[good] = [owner is not None for owner in owners]
            owners = list(filter(None, owners))
        moments = np.rint(times[good]).astype(np.int64)
        refused = self._sink.add_readings(owners, moments, hours[good])
        self._starts.see_readings(owners, moments)
        if self._logged.places:
            cells = list(zip(*chunk.columns(self._logged.places), strict=True))
            described = map(cells.__getitem__, places[good].tolist())
            self._logged.see_readings(owners, described, moments, np.array(chunk.numbers)[places[good]])
        taken = np.delete(places[good], refused)
        for number, count in enumerate(np.bincount(forms[taken]).tolist()):
            self._scan.kinds[self._forms[number][0]] += count
        left = np.ones(len(forms), dtype=bool)
        left[taken] = False
        return np.flatnonzero(left).tolist()

    def _metered_owner(self, key: Cell | tuple[Cell, Cell]) -> Owner | None:
        """Resolve a name, and note that it has a meter.

        It is called at the first row with a time and hours.
        """
        if owner := self._owner(key):
            self._memory.metered.add(owner)
        return owner

    def _owner(self, key: Cell | tuple[Cell, Cell]) -> Owner | None:
        if isinstance(key, str) and _PLAIN_NAME.fullmatch(key):
            return self._scan.names.owner(None, key, self._scan.recipe.batch)
        try:
            batch, machine = (
                identifier(tidied(cell)) for cell in (key if isinstance(key, tuple) else ("", key))
            )
        except BadCellError:
            return None
        for name in (batch, machine):
            if len(name) > MAX_NAME_LENGTH or not name.isprintable() or name == "-" or speaks_of_totals(name):
                return None
        return self._scan.names.owner(batch or None, machine, self._scan.recipe.batch) if machine else None

    def _numbers(self, cells: list[Cell]) -> Floats:
        """The cells as floats: NaN for each that is no bare number, or may mean "not available"."""
        numbers = self._scan.reader.numbers
        try:
            values = numbers.column(cells) or numbers.column([cell or "0" for cell in cells])
        except BadCellError:
            return np.full(len(cells), nan)
        result: Floats = np.array(values or list(map(self._number, cells)), dtype=float)
        for at in np.flatnonzero(result == 0).tolist():
            result[at] = nan if cells[at] == "" else 0
        result[result < 0] = nan
        if np.nanmax(result, initial=0) >= _NOT_AVAILABLE[0][0]:
            for low, high in _NOT_AVAILABLE:
                result[(result >= low) & (result <= high)] = nan
        return result

    def _number(self, cell: Cell) -> float:
        with suppress(BadCellError):
            return self._scan.reader.numbers.number(tidied(cell))
        return nan


def _is_plain_reading(row: ParsedRow) -> bool:
    event = row.event
    is_reading = event.type == "reading" and row.kind in ("reading", NO_FAILURE) and row.hours is not None
    return is_reading and not (event.void or event.revision or row.began or row.fitting) and row.since is None
