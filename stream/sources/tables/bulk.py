"""Plain readings, taken from a table as columns.

This decides nothing. A row is taken only if `Scan` has read one like it as a plain reading, and its machine,
time and hours are beyond doubt. Every other row, and so every error, is left to `Scan`.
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
from stream.sources.doubts import DoubtError
from stream.sources.reading import Owner, Sink, to_hours
from stream.sources.tables.cells import BadCellError, Cell, is_blank, tidied
from stream.sources.tables.grids import Chunk
from stream.sources.tables.header import speaks_of_totals
from stream.sources.tables.instants import Floats, Instants, Remembered
from stream.sources.tables.rows import Row, identifier
from stream.sources.tables.scan import Scan
from stream.sources.tables.screening import METER_MARKS, is_plain_reading
from stream.sources.tables.table import Table
from stream.sources.tables.titles import Unit
from stream.sources.tables.vocabulary import TOTALS

_MOST_PATTERNS = 50_000
_OWN = ("machine", "batch", "time", "clock", "hours", "note")
_PLAIN_NAME = re.compile(r"(?=.*\d)[-\w]{2,50}", re.ASCII)
_TOTALS = re.compile("|".join(sorted(word[:4] for word in TOTALS)))
_NOT_AVAILABLE = ((214_748_364.7, 214_748_364.8), (2**31 - 1, 2**31 - 1), (2**32 - 1, 2**32 - 1))


@dataclass
class Memory:
    """What holds from one table to the next."""

    owners: dict[Hashable, Remembered[Any, Owner | None]] = field(default_factory=dict)
    metered: set[Owner] = field(default_factory=set)


class Bulk:
    """Hands one table's plain readings to a sink."""

    @staticmethod
    def suits(table: Table) -> bool:
        is_plain = not table.own_name and not table.layout.spare.keys() & {"hours", "calendar"}
        return is_plain and {"machine", "time", "hours"} <= table.fields.keys()

    def __init__(self, scan: Scan, sink: Sink, memory: Memory):
        self._scan, self._sink, self._memory = scan, sink, memory
        self._table = table = scan.table
        fields, kinds = table.fields, table.reader.kinds
        is_free = ("id",) if "id" not in kinds.needs_details else ()
        marks = [column for name, column in fields.items() if name not in (*_OWN, *is_free)]
        marks += [column for name, more in table.layout.spare.items() if name != "time" for column in more]
        marks += [column for _, column in table.conditions]
        # Each machine's meters are checked by name, so its first row of each is read alone.
        marks += [fields["machine"]] if fields.keys() & METER_MARKS else []
        self._marks = sorted({column.index for column in marks})
        self._own = {name: fields[name].index for name in _OWN[:-1] if name in fields}
        self._patterns: dict[Hashable, int] = {}
        """For the marks of a plain reading, its place in `_forms`."""
        self._forms: list[tuple[str, Unit]] = []
        self._owners = memory.owners.setdefault(table.options.batch, Remembered(self._metered_owner))
        self._instants = Instants(table.reader, table.reader.zone or sink.zone)

    def rows(self) -> Iterator[Row]:
        """The rows that the sink did not take."""
        width = len(self._table.layout.columns)
        for chunk in self._table.grid.chunks():
            first, *columns = chunk.columns([0, *self._own.values(), *self._marks])
            own, marks = dict(zip(self._own, columns, strict=False)), columns[len(self._own) :]
            patterns = zip(*marks, strict=True) if marks else repeat(())
            forms = np.fromiter(map(self._patterns.get, patterns, repeat(-1)), np.intp, len(first))
            if forms.max(initial=-1) >= 0 and not self._has_totals(first):
                forms[chunk.widths() > width] = -1
                left = self._take(own, forms)
            else:
                left = list(range(len(first)))
            yield from self._one_by_one(chunk, left, marks)

    def _one_by_one(self, chunk: Chunk, places: list[int], marks: list[list[Cell]]) -> Iterator[Row]:
        for at in places:
            line = chunk.row(at)
            rows = self._scan.read(chunk.numbers[at], line)
            if len(rows) == 1 and is_plain_reading(rows[0]) and len(self._patterns) < _MOST_PATTERNS:
                column = self._table.fields.get("unit")
                cells = {"unit": line[column.index]} if column and not is_blank(line[column.index]) else {}
                form = rows[0].kind, self._table.reader.unit("hours", cells) or Unit()
                self._forms += [] if form in self._forms else [form]
                self._patterns[tuple(column[at] for column in marks)] = self._forms.index(form)
            yield from rows

    def _has_totals(self, first: list[Cell]) -> bool:
        """A row of totals says so in its first cell. No such cell passes for a machine or a time."""
        return 0 not in self._own.values() and bool(_TOTALS.search(" ".join(map(str, set(first))).lower()))

    def _take(self, own: dict[str, list[Cell]], forms: NDArray[np.intp]) -> list[int]:
        """Returns the places of the rows that are left."""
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
        refused = self._sink.add_readings(owners, np.rint(times[good]).astype(np.int64), hours[good])
        taken = np.delete(places[good], refused)
        for number, count in enumerate(np.bincount(forms[taken]).tolist()):
            self._scan.kinds[self._forms[number][0]] += count
        left = np.ones(len(forms), dtype=bool)
        left[taken] = False
        return np.flatnonzero(left).tolist()

    def _metered_owner(self, key: Cell | tuple[Cell, Cell]) -> Owner | None:
        """Asked at a name's first row with a time and hours."""
        if owner := self._owner(key):
            self._memory.metered.add(owner)
        return owner

    def _owner(self, key: Cell | tuple[Cell, Cell]) -> Owner | None:
        if isinstance(key, str) and _PLAIN_NAME.fullmatch(key):
            return self._scan.names.owner(None, key, self._table.options.batch)
        try:
            batch, machine = (
                identifier(tidied(cell)) for cell in (key if isinstance(key, tuple) else ("", key))
            )
        except BadCellError:
            return None
        for name in (batch, machine):
            if len(name) > MAX_NAME_LENGTH or not name.isprintable() or name == "-" or speaks_of_totals(name):
                return None
        return self._scan.names.owner(batch or None, machine, self._table.options.batch) if machine else None

    def _numbers(self, cells: list[Cell]) -> Floats:
        """NaN for each that is no bare number, or may be a code for "not available"."""
        numbers = self._table.reader.numbers
        try:
            values = numbers.column(cells) or numbers.column([cell or "0" for cell in cells])
        except DoubtError:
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
        with suppress(BadCellError, DoubtError):
            return self._table.reader.numbers.number(tidied(cell))
        return nan
