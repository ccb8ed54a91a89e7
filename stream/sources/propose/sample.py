"""Samples the rows that a recipe is proposed from: the first, and some of every rare code in the file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, islice
from operator import eq

from stream.sources.formats.cells import Cell, is_blank
from stream.sources.formats.grids import Table
from stream.sources.formats.non_data_rows import is_decoration, is_total
from stream.sources.propose.column_profile import MOST_CODES, Column
from stream.sources.recipe import Condition

Line = list[Cell]
_HEAD_CELLS, _HEAD_ROWS, _LONGEST_CELL = 40_000, 2_000, 200
_ROWS_OF_A_MARK, _ROWS_OF_A_CODE, _ROWS_OF_A_MACHINE, _MACHINES = 300, 3, 20, 20


@dataclass
class _Quota:
    """The sample needs ``rows`` rows of each code in one column, or of ``only`` these codes."""

    place: int
    rows: int
    taken: Counter[Cell]
    only: Sequence[Cell] = ()

    @property
    def is_open(self) -> bool:
        if self.only:
            return any(self.taken[code] < self.rows for code in self.only)
        return len(self.taken) <= MOST_CODES

    def take(self, cells: Sequence[Cell]) -> list[int]:
        codes = (code for code in self.only or dict.fromkeys(cells) if self.taken[code] < self.rows)
        scarce, rows = set(islice(codes, MOST_CODES + 1)), []
        for row in compress(range(len(cells)), map(scarce.__contains__, cells)) if scarce else ():
            if self.taken[cells[row]] < self.rows:
                self.taken[cells[row]] += 1
                rows.append(row)
        return rows


class TableSample:
    """A sample of the rows of tables with the same titles.

    Until `widen`, they are those at the top of each.
    """

    def __init__(self, tables: Sequence[Table], conditions: Sequence[Condition]):
        self._tables, self._names = tables, tables[0].names
        self._conditions = [(each, self._names.index(each.column)) for each in conditions]
        share = max(min(_HEAD_ROWS, _HEAD_CELLS // len(self._names)) // len(tables), 5)
        heads = [list(islice(each.rows(), share)) for each in tables]
        self._last_rows = [head[-1][0] if len(head) == share else 0 for head in heads]
        """For each table that may have more rows, the number of its last one in the sample."""
        self._width = min((len(line) for head in heads for _, line in head), default=0)
        self.lines = [_cut(line) for head in heads for _, line in head if self._keeps(line)]

    @property
    def is_whole(self) -> bool:
        return not any(self._last_rows)

    def columns(self) -> dict[str, Column]:
        table, found = self._tables[0], {}
        for at, (name, title) in enumerate(zip(table.names, table.titles, strict=True)):
            cells = [line[at] for line in self.lines]
            if blanks := {cell for cell in set(cells) if cell != "" and is_blank(cell)}:
                cells = ["" if cell in blanks else cell for cell in cells]
            under = "".join(table.remarks[at : at + 1])
            found[name] = Column(name, title, under, cells, at in table.grid.outer)
        return found

    def widen(self, marks: Sequence[Column], others: Sequence[Column], machine: Column | None) -> None:
        """Add rows from the rest of the files.

        Args:
            marks: get many rows of each code, so that other columns can be compared within it.
            others: get a few rows of each code.
            machine: gets the histories of its first machines.
        """
        rows = {self._names.index(each.name): _ROWS_OF_A_CODE for each in others}
        rows |= {self._names.index(each.name): _ROWS_OF_A_MARK for each in marks}
        rows |= {at: _ROWS_OF_A_MARK for _, at in self._conditions}
        quotas = [_Quota(at, rows[at], Counter(line[at] for line in self.lines)) for at in rows]
        if machine:
            taken = Counter(machine.cells)
            first = list(islice(taken, _MACHINES))
            quotas.append(_Quota(self._names.index(machine.name), _ROWS_OF_A_MACHINE, taken, first))
        for table, last in zip(self._tables, self._last_rows, strict=True):
            for chunk in table.grid.chunks() if last else ():
                if not (quotas := [each for each in quotas if each.is_open]):
                    return
                columns = chunk.columns([each.place for each in quotas])
                chosen = {row for at, each in enumerate(quotas) for row in each.take(columns[at])}
                for line in (chunk.row(row) for row in sorted(chosen) if chunk.numbers[row] > last):
                    padded = line + [""] * (len(self._names) - len(line))
                    if any(cell != "" for cell in line) and self._keeps(padded):
                        self.lines.append(_cut(padded))

    def _keeps(self, line: Line) -> bool:
        is_header = sum(compress(map(eq, line, self._tables[0].titles), self._tables[0].titles)) > 1
        if is_header or is_decoration(line) or is_total(line) or len(line) > self._width:
            return False
        return all(condition.keeps(line[at]) for condition, at in self._conditions)


def _cut(line: Line) -> Line:
    return [cell[:_LONGEST_CELL] if isinstance(cell, str) else cell for cell in line]
