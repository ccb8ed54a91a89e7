"""Holds a table's cells in chunks of a few thousand rows, from text, a workbook or memory."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cached_property, partial
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError
from stream.sources.formats.cells import Cell, tidied, tidy, word_key
from stream.sources.formats.workbooks import Sheet
from stream.sources.reader_types import MemoryTable

NumberedRow = tuple[int, list[Cell]]
SAMPLE_ROWS = 200
_CHUNK_ROWS = 4_096


class Chunk:
    """Consecutive rows with their numbers. Cells are tidied only when a whole `row` is asked for."""

    def __init__(self, numbers: Sequence[int], rows: Sequence[Sequence[Cell]]):
        self.numbers, self._rows = numbers, rows

    def row(self, at: int) -> list[Cell]:
        return [tidy(cell) if cell and isinstance(cell, str) else cell for cell in self._rows[at]]

    def widths(self) -> NDArray[np.intp]:
        return np.fromiter(map(len, self._rows), np.intp)

    def columns(self, indices: Sequence[int]) -> list[list[Cell]]:
        """These columns as they are written. A row that is too short has empty cells."""
        width = max(indices, default=0) + 1
        rows = self._split(width)
        if min(map(len, rows), default=width) < width:
            rows = [row if len(row) >= width else [*row, *[""] * width] for row in rows]
        return [[row[index] for row in rows] for index in indices]

    def _split(self, _width: int) -> Sequence[Sequence[Cell]]:
        return self._rows


class LineChunk(Chunk):
    """A chunk of lines with no quotes in them. Where all have one width, a column is cut out of the whole."""

    def __init__(self, first: int, text: str, separator: str):
        """``text`` ends with a line break."""
        self._text, self._separator = text, separator
        self._data = data = np.frombuffer(text.encode(errors="replace"), np.uint8)
        breaks = data == ord("\n")
        self._ends = np.flatnonzero((data == ord(separator)) | breaks)
        """Of each cell."""
        self._widths = np.diff(self._ends.searchsorted(np.flatnonzero(breaks)), prepend=-1)
        self.numbers = range(first, first + len(self._widths))

    @cached_property
    def _lines(self) -> list[str]:
        return self._text.split("\n")[:-1]

    def row(self, at: int) -> list[Cell]:
        line = self._lines[at]
        cells: list[Any] = line.split(self._separator)
        is_tidy = line.isascii() and " " not in line and line.replace(self._separator, "").isprintable()
        return cells if is_tidy else [cell and tidy(cell) for cell in cells]

    def widths(self) -> NDArray[np.intp]:
        return self._widths

    def columns(self, indices: Sequence[int]) -> list[list[Cell]]:
        text, width = self._text, int(self._widths[0])
        if max(indices, default=0) >= width or (self._widths != width).any():
            return super().columns(indices)
        if 3 * len(set(indices)) >= width or not text.isascii():
            cells: list[Any] = text[:-1].replace("\n", self._separator).split(self._separator)
            return [cells[index::width] for index in indices]
        cut = {index: self._cut(index, width) for index in set(indices)}
        return [cut[index] for index in indices]

    def _cut(self, index: int, width: int) -> list[Any]:
        """Gather one column's bytes, each cell with the sign that ends it."""
        ends = self._ends[index::width]
        before = (
            self._ends[index - 1 :: width] if index else np.append(-1, self._ends[width - 1 : -1 : width])
        )
        sizes = ends - before
        places = np.arange(1, sizes.sum() + 1) + np.repeat(ends - sizes.cumsum(), sizes)
        text: str = self._data[places].tobytes().decode()
        return text[:-1].split(text[-1])

    def _split(self, width: int) -> Sequence[Sequence[Cell]]:
        return list(map(str.split, self._lines, repeat(self._separator), repeat(width)))


@dataclass(frozen=True)
class Grid:
    """One table's rows, which can be gone through more than once."""

    label: str
    chunks: Callable[[], Iterator[Chunk]]
    separator: str | None = None
    sheet: str | None = None
    hidden: bool = False
    starts_with_header: bool = False
    """The first row is the header, whatever it holds."""
    form: str = ""
    """Its encoding and separator, in words."""
    paths: tuple[str, ...] = ()
    """In JSON, the whole path of each column."""
    outer: frozenset[int] = frozenset()
    """In JSON, the columns that come from around a list."""

    def rows(self) -> Iterator[NumberedRow]:
        """Each row that is not empty."""
        for chunk in self.chunks():
            for at, number in enumerate(chunk.numbers):
                if (row := chunk.row(at)).count("") < len(row):
                    yield number, row

    @cached_property
    def sample(self) -> list[NumberedRow]:
        """The first rows, from which the layout is told."""
        return list(islice(self.rows(), SAMPLE_ROWS))


@dataclass(frozen=True)
class Table:
    """A grid whose header has been found."""

    grid: Grid
    titles: tuple[str, ...]
    header_rows: tuple[int, ...] = (0,)
    """The numbers of the row of titles, and of any rows of units under it."""
    remarks: tuple[str, ...] = ()
    """What such a row says under each title."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What a recipe calls each column: its title, or "#3" if that is not its own."""
        keys = Counter(map(_key, self.titles))
        return tuple(
            title if title and keys[_key(title)] == 1 and not re.search(r"=|!$|^#\d", title) else f"#{at}"
            for at, title in enumerate(self.titles, 1)
        )

    def rows(self) -> Iterator[NumberedRow]:
        """The rows under the header, each at least as wide as it."""
        width, last = len(self.titles), self.header_rows[-1]
        return (
            (number, row + [""] * (width - len(row))) for number, row in self.grid.rows() if number > last
        )

    def cells(self, names: Iterable[str]) -> Iterator[Cell]:
        """The different values of these columns in the whole table, some of them more than once."""
        indices = list(map(self.names.index, names))
        for chunk in self.grid.chunks():
            skipped = bisect_right(chunk.numbers, self.header_rows[-1])
            for cells in chunk.columns(indices):
                yield from map(tidied, dict.fromkeys(cells[skipped:]))


def memory_grid(table: MemoryTable, sheet: str | None = None, numbers: Sequence[int] = ()) -> Grid:
    """Rows that are already in memory. The header is row 1, unless ``numbers`` has its own and each row's."""
    rows = [[_as_cell(value) for value in row] for row in chain([table.header], table.rows)]
    chunks = partial(in_chunks, numbers or range(1, len(rows) + 1), rows)
    return Grid(table.name, chunks, sheet=sheet, starts_with_header=True)


def sheet_grid(label: str, sheet: Sheet) -> Grid:
    """A workbook's sheet. One that cannot be read is an error only if it is wanted."""

    def chunks() -> Iterator[Chunk]:
        if sheet.problem:
            raise InputError(sheet.problem)
        return in_chunks(sheet.numbers, sheet.rows)

    return Grid(f"{label}, sheet {sheet.name!r}", chunks, sheet=sheet.name, hidden=sheet.hidden)


def in_chunks(numbers: Sequence[int], rows: Sequence[Sequence[Cell]]) -> Iterator[Chunk]:
    """Rows that are held whole, in chunks that grow. What is learnt from one speeds up the next."""
    start, size = 0, 64
    while start < len(rows):
        yield Chunk(numbers[start : start + size], rows[start : start + size])
        start, size = start + size, min(4 * size, _CHUNK_ROWS)


def _key(title: str) -> str:
    """A title's key for comparing.

    A column that a recipe makes, such as "#date", is not the table's own "Date".
    """
    return title if title.startswith("#") else word_key(title[:1_000])


def _as_cell(value: object) -> Cell:
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, float):
        return float(value)
    return value if isinstance(value, date | time | timedelta) else str(value)
