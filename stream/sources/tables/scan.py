"""One pass over a table's rows: which are kept, what each says, and a tally of what became of them."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from stream.errors import InputError, InvalidEventError
from stream.sources.doubts import DoubtError
from stream.sources.reading import Place, Refuse
from stream.sources.tables.cells import BadCellError, Cell, as_text, is_blank, word_key
from stream.sources.tables.codes import UnknownCodeError
from stream.sources.tables.header import DECORATION, Column, speaks_of_totals
from stream.sources.tables.names import Names
from stream.sources.tables.remarks import is_footer, says_cut_short
from stream.sources.tables.rows import MAX_AGE, MAX_COUNT, NOT_READ, Row
from stream.sources.tables.screening import Screen
from stream.sources.tables.signs import Signs
from stream.sources.tables.spans import bounds, span_of
from stream.sources.tables.table import Table
from stream.sources.tables.vocabulary import KINDS, MONTHS, QUANTITIES, SUMMARIES, TOTALS

_NO_DATE = re.compile(r"[-0./ :]*")


class Scan:
    """``refuse`` hears of the bad rows. With ``asks``, an unknown code is a doubt and no bad row."""

    def __init__(self, table: Table, names: Names, refuse: Refuse, *, asks: bool):
        self.table, self.names, self._refuse, self._asks = table, names, refuse, asks
        self.screen, self.signs = Screen(table), Signs(table)
        self.kinds: Counter[str] = Counter()
        self.unused: Counter[str] = Counter()
        """By reason, the rows that gave nothing."""
        self.flawed: list[Place | str] = []
        """The details of failures that could not be read."""
        self.filtered_out = self.hourless = 0
        self.passed_over = table.layout.header_rows[1:]
        """The rows that hold totals, comments or the header once more."""
        self._within, self._width = f"{table.label}, row", len(table.layout.columns)
        self._indices = [(field, column.index) for field, column in table.fields.items()]

    def rows(self) -> Iterator[Row]:
        """Each good row that the conditions keep."""
        for number, line in self.table.grid.rows():
            yield from self.read(number, line)

    def read(self, number: int, line: list[Cell]) -> list[Row]:
        """What one line of the grid gives."""
        if (cells := self.cells(number, line)) is None:
            return []
        if self._asks and self.screen.ask_of_dittos(cells):
            return []
        place = Place(self._within, number)
        try:
            rows = [self._row(each, place) for each in self._copies(cells)]
        except UnknownCodeError as error:
            if not (self._asks and self.screen.ask(error, str(self.located(place, error.field)))):
                self._refuse(self.located(place, error.field), str(error), self._legible(cells))
            return []
        except InvalidEventError as error:
            if self._asks and str(error) == "machine: is missing" and self.screen.ask_of_gaps():
                return []
            field, _, reason = str(error).partition(": ")
            located = self.located(place, field)
            reason = str(error).removeprefix("type: ") if located is place else reason
            self._refuse(located, reason, self._legible(cells))
            return []
        if rows and rows[0].kind == "failure" and not (rows[0].event.void or rows[0].unused):
            self.signs.see(line, rows[0])
        for row in rows:
            row.cells = line
            for field in getattr(row.event, "flaws", None) or ():
                self.flawed.append(self.located(place, field))
            self.hourless += row.unused == NOT_READ or (
                row.hours is None and "count" in cells and not row.unused
            )
            if row.unused:
                self.unused[row.unused] += 1
            else:
                self.kinds["withdrawing" if row.event.void else row.kind] += row.count
        return rows

    def cells(self, number: int, line: list[Cell]) -> dict[str, Cell] | None:
        """By field, the cells that are not blank. None if the line is no row to read."""
        table = self.table
        if remark := says_cut_short(line):
            raise InputError(
                f"{Place(self._within, number)}: the export says that it is not whole: {remark[:120]!r}. "
                "Export it again in parts that fit, and give them all"
            )
        if number <= table.layout.header_rows[-1] or line.count("") == len(line):
            return None
        line += [""] * (self._width - len(line))
        if not all(condition.keeps(line[column.index]) for condition, column in table.conditions):
            self.filtered_out += 1
            return None
        cells = {
            field: line[index]
            for field, index in self._indices
            if not is_blank(line[index])
            or (line[index] and field in ("machine", "batch") and line[index] != "-")
        }
        if self._is_furniture(line, cells):
            self.passed_over.append(number)
            return None
        if len(line) > self._width and self._overflows(line):
            reason = f"it has {len(line)} cells and the header {self._width}; is a separator not in quotes?"
            # Its cells may have moved, so only what the row is can be told.
            known = self._legible(cells)
            self._refuse(
                Place(self._within, number),
                reason,
                {name: known.get(name) for name in ("type", "id", "cells")},
            )
            return None
        if table.own_name:
            cells["machine"] = table.name if table.own_name == "#file" else f"{table.name} row {number}"
        if table.layout.spare:
            self._add_spares(cells, line)
        return cells

    def located(self, place: Place, field: str) -> Place | str:
        """The place with the field's column, if it has one."""
        fields = self.table.fields
        column = fields.get(field) or (fields.get("stop") if field == "hours" else None)
        return f"{place}, column {column.title!r}" if column else place

    def _legible(self, cells: dict[str, Cell]) -> dict[str, Any]:
        fields = self.table.reader.legible(cells)
        if machine := fields["machine"]:
            default = self.table.options.batch or (
                "batch" not in self.table.fields and self.names.adopted(machine)
            )
            fields["batch"], fields["machine"] = self.names.owner(fields["batch"], machine, default or None)
        return fields

    def _add_spares(self, cells: dict[str, Cell], line: list[Cell]) -> None:
        for field, columns in self.table.layout.spare.items():
            values = [line[column.index] for column in columns if not is_blank(line[column.index])]
            dates = (
                [each for each in values if not _NO_DATE.fullmatch(as_text(each))] if field == "time" else []
            )
            if dates and _NO_DATE.fullmatch(as_text(cells.get("time", ""))):
                cells["time"] = dates[0]
                cells.pop("clock", None)
            elif field == "year" and values and "time" in cells:
                cells["time"] = f"{word_key(as_text(values[0]))}-{word_key(as_text(cells['time']))}"
            elif field == "hours" and values:
                cells[field] = self._all_hours([self.table.fields[field], *columns], line)
            elif field == "calendar" and len(values) == 2 and "time" in cells:
                year, month, day = (word_key(as_text(cell)) for cell in (*values, cells["time"]))
                cells["time"] = f"{year}-{MONTHS.get(month, month):0>2}-{day:0>2}"
            elif field == "count" and values:
                cells[field] = _total([*([cells[field]] if field in cells else []), *values])
            elif field not in ("time", "year", "calendar") and values:
                cells[field] = self.screen.strongest(
                    field, [*([cells[field]] if field in cells else []), *values]
                )

    def _all_hours(self, columns: list[Column], line: list[Cell]) -> Cell:
        """Their sum, or else the first that is no amount, for the row's reader to deal with."""
        table, total = self.table, 0.0
        for column in (each for each in columns if not is_blank(line[each.index])):
            cell, unit = line[column.index], column.unit or table.reader.units["hours"]
            try:
                hours = table.numbers.hours(cell, unit.name, unit.scale)
            except (BadCellError, DoubtError):
                return cell
            if hours < 0:
                return cell
            total += hours
        return timedelta(hours=total) if total < MAX_AGE else line[columns[0].index]

    def _copies(self, cells: dict[str, Cell]) -> list[dict[str, Cell]]:
        """Where each row is a machine, a quantity says how many machines are alike."""
        count = word_key(as_text(cells["count"])) if self.table.own_name and "count" in cells else ""
        if self.table.own_name != "#row" or not count.isdecimal() or int(count) > MAX_COUNT:
            return [cells]
        if self.table.fields["count"].key not in QUANTITIES:
            return [cells]
        return [{**cells, "count": "1", "machine": f"{cells['machine']}.{n + 1}"} for n in range(int(count))]

    def _row(self, cells: dict[str, Cell], place: Place) -> Row:
        table = self.table
        span = span_of(cells["time"], years=True) if table.by_span and "time" in cells else None
        if span:
            cells["time"] = span[0]
        while True:
            try:
                row = self._screened(cells, place)
                if span and row.event.time:
                    row.began, end = bounds(row.event.time, span[1])
                    row = row.moved(time=end)
                elif "since" in cells and row.event.time:
                    row = self._from_until(row, cells["since"], row.event.time)
                break
            except DoubtError as error:
                table.guess(error, str(self.located(place, error.doubts[0].place)))
        default = table.options.batch
        if not default and "batch" not in table.fields and table.lists_failures:
            default = self.names.adopted(row.event.machine)
        owner = self.names.owner(row.event.batch, row.event.machine, default)
        if owner != (row.event.batch, row.event.machine):
            row.event = row.event.model_copy(update={"batch": owner[0], "machine": owner[1]})
        return row

    def _screened(self, cells: dict[str, Cell], place: Place) -> Row:
        try:
            return self.screen.read(dict(cells), place)
        except UnknownCodeError as error:
            # The row's date and hours may be in doubt too, and all doubts are to come at once.
            with suppress(InvalidEventError, UnknownCodeError):
                self.table.reader.set_aside(cells, place, "")
            raise error from None

    def _from_until(self, row: Row, since: Cell, until: datetime) -> Row:
        try:
            began = self.table.reader.dates.read(since)
        except BadCellError as error:
            raise InvalidEventError(f"since: {error}") from None
        began = began.replace(tzinfo=began.tzinfo or until.tzinfo)
        end = until if until.hour or until.minute else bounds(until, "day")[1]
        if (began.tzinfo is None) != (end.tzinfo is None) or began > end:
            raise InvalidEventError("since: should be before the end of the period, and in its time zone")
        return replace(row.moved(time=end), began=began)

    def _is_furniture(self, line: list[Cell], cells: dict[str, Cell]) -> bool:
        first = as_text(next(cell for cell in line if cell != ""))
        if first[0] in "#/`-=_:+" and DECORATION.fullmatch(first):
            return not any(as_text(cell)[:1].isdigit() for cell in line)
        if len(cells) < 2 and is_footer(line):
            return True
        machine = as_text(cells.get("machine", ""))
        if (
            "machine" in self.table.fields
            and (self.table.by_span or "time" not in cells)
            and self._is_summary(machine)
        ):
            return True
        first = machine if speaks_of_totals(machine) else first
        if speaks_of_totals(first):
            # A machine may be called Total, but then it has a date or a known type.
            when, kind = as_text(cells.get("time", "")), word_key(as_text(cells.get("type", "")))
            return word_key(first) in TOTALS - {"total"} or not (
                when[:1].isdigit() or kind in KINDS or (" " in first and kind in ("0", "1"))
            )
        fields = self.table.fields
        is_header = all(cell == fields[field].title for field, cell in cells.items())
        return is_header and len(cells) >= min(2, len(fields)) > 0

    def _is_summary(self, machine: str) -> bool:
        """Such as "Average", or the "A Total" that a spreadsheet puts under the rows of A."""
        table, (start, _, last) = self.table, machine.rpartition(" ")
        if word_key(last) in TOTALS and start:
            return start in table.fields["machine"].texts or start in self.names.of("machine")
        is_named = word_key(machine) in SUMMARIES or (table.by_span and word_key(machine) in TOTALS)
        return is_named and len(table.fields["machine"].texts) > 1

    def _overflows(self, line: list[Cell]) -> bool:
        """Cells past the header's last. Empty ones count if a comma may have split a number."""
        if any(line[self._width :]):
            return True
        table = self.table
        amounts = [table.fields[field] for field in (*table.reader.units, "cost") if field in table.fields]
        pairs = (line[column.index :][:2] for column in amounts)
        return (
            table.grid.separator == ","
            and any(all(as_text(cell).replace(".", "").isdigit() for cell in pair) for pair in pairs)
            and any(
                len(other) < len(line) for at, other in table.grid.sample if at > table.layout.header_rows[-1]
            )
        )


def _total(counts: list[Cell]) -> Cell:
    """Their sum, or else the first that is no count, for the row's reader to refuse."""
    words = [word_key(as_text(cell)) for cell in counts]
    odd = (
        cell
        for cell, word in zip(counts, words, strict=True)
        if not as_text(cell)[0].isdigit() or not word.isdecimal()
    )
    return next(odd, None) or str(sum(map(int, words)))
