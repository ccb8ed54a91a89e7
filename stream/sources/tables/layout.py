"""Where a table's header is, and which column holds which field."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import zip_longest

from stream.errors import InputError
from stream.sources.reading import ReadOptions
from stream.sources.tables.cells import Cell, as_text, is_blank, word_key
from stream.sources.tables.dates import looks_like_clock, looks_like_date
from stream.sources.tables.grids import Grid, NumberedRow
from stream.sources.tables.vocabulary import COLUMNS, KINDS, SECOND_CHOICES, UNITS

METER_FIELDS = ("hours", "old_hours", "new_hours", "start", "stop")
HOUR_FIELDS = (*METER_FIELDS, "repair_hours", "labour_hours", "duration_hours")
_HEADER_WITHIN = 50
_REMARK = re.compile(r"(.+?) ?(?:[(\[](.+)[)\]]|, ?(.+)|[ _](?:in |в )?([^\W_]+)\.?)")
_ORDER_REMARKS = {"ddmm": "dmy", "ддмм": "dmy", "mmdd": "mdy", "yymm": "ymd"}


@dataclass(frozen=True)
class Column:
    """One column. Its remark is what the header adds to the name, such as the unit."""

    index: int
    title: str
    remark: str
    sample: tuple[Cell, ...]
    """Its first values, without the blanks."""

    @property
    def unit(self) -> str | None:
        return UNITS.get(word_key(self.remark)) or UNITS.get(word_key(self.title))

    @property
    def zone(self) -> tzinfo | None:
        return UTC if word_key(self.remark) in ("utc", "gmt") else None

    @property
    def date_order(self) -> str | None:
        return _ORDER_REMARKS.get(word_key(self.remark)[:4])

    @property
    def words(self) -> set[str]:
        return {word_key(as_text(cell)) for cell in self.sample}


@dataclass(frozen=True)
class Layout:
    """A table's columns, and the fields that they hold."""

    columns: list[Column]
    fields: dict[str, Column]
    header_rows: list[int]
    """The row of titles, and any rows of units or column numbers under it."""

    @property
    def unused(self) -> list[Column]:
        return [column for column in self.columns if column.sample and column not in self.fields.values()]


def find_header(grid: Grid, options: ReadOptions) -> tuple[int, int]:
    """How many fields the likeliest header names, and its position in the grid's sample."""
    named = {word_key(name): field for field, names in options.column.items() for name in names if name}
    best, has_figures = (0, 0), False
    for position, (_, row) in enumerate(grid.sample[:_HEADER_WITHIN]):
        titles = [cell for cell in row if isinstance(cell, str) and cell]
        fields = {
            named.get(word_key(title)) or _field_of(title, COLUMNS) or _field_of(title, SECOND_CHOICES)
            for title in titles
        }
        score = len(fields - {None})
        # A row of data or of export details can hold such words too, but it also holds numbers.
        if (not _has_figures(row) or best[0] < 2) and score + (has_figures and score > 1) > best[0]:
            best, has_figures = (score, position), _has_figures(row)
    return best


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    """Give each field its column, by the options or else by the header.

    Raises:
        InputError: if two columns could hold one field, or a column of dates is not understood.
    """
    _, position = find_header(grid, options)
    (number, header), body = grid.sample[position], grid.sample[position + 1 :]
    header_rows = [number]
    units: list[Cell] = []
    while body and (_numbers_the_columns(body[0]) or _gives_units(body[0])):
        (number, row), body = body[0], body[1:]
        header_rows.append(number)
        units = units if _has_figures(row) else row
    columns = []
    for index, (cell, unit) in enumerate(zip_longest(header, units[: len(header)], fillvalue="")):
        title = as_text(cell)
        cells = (row[index] for _, row in body if index < len(row))
        sample = tuple(cell for cell in cells if not is_blank(cell) and cell != title)
        columns.append(Column(index, title, _split(title)[1] or as_text(unit), sample))
    layout = Layout(columns, _assign(grid.label, columns, options), header_rows)
    if "time" not in layout.fields and "" not in options.column.get("time", ()):
        _look_for_dates(grid.label, layout)
    _check_nothing_above(grid, layout)
    return layout


def columns_named(name: str, columns: list[Column]) -> list[Column]:
    """The columns that an option means: by title in any letter case, or as "#3" for the third."""
    return [
        column
        for column in columns
        if name and (name == f"#{column.index + 1}" or word_key(name) == word_key(column.title))
    ]


def _split(title: str) -> tuple[str, str]:
    """A title's name and its remark: "Repair time (min)" has the remark "min"."""
    if word_key(title) in COLUMNS or not (match := _REMARK.fullmatch(title)):
        return title, ""
    if match[4] and word_key(match[4]) not in (*UNITS, "utc", "gmt", "usd", "eur", "rub", "руб"):
        return title, ""
    return match[1], match[2] or match[3] or match[4]


def _field_of(title: str, names: Mapping[str, str]) -> str | None:
    name, remark = _split(title)
    field = names.get(word_key(name))
    if remark and word_key(remark) in UNITS and field == "time":
        return "hours"
    # "Meter, km" and "Hours (this shift)" are not the hour meter.
    return None if field in HOUR_FIELDS and remark and word_key(remark) not in UNITS else field


def _has_figures(row: list[Cell]) -> bool:
    return any(as_text(cell)[:1].isdigit() for cell in row)


def _numbers_the_columns(numbered: NumberedRow) -> bool:
    """Printed forms put 1, 2, 3... under the titles."""
    cells = [as_text(cell) for cell in numbered[1] if cell != ""]
    return len(cells) > 3 and cells == [str(number + 1) for number in range(len(cells))]


def _gives_units(numbered: NumberedRow) -> bool:
    words = {word_key(as_text(cell)) for cell in numbered[1] if not is_blank(cell)}
    return (
        not any(character.isdigit() for word in words for character in word)
        and not words & (KINDS.keys() - UNITS.keys())
        and bool(words & UNITS.keys() or not any(map(str.isalpha, words)))
    )


def _check_nothing_above(grid: Grid, layout: Layout) -> None:
    """Sorting a file can move its header down among the rows, and those above would pass for a title."""
    for number, row in grid.sample:
        if number >= layout.header_rows[0]:
            return
        cells = {
            field: row[column.index] for field, column in layout.fields.items() if column.index < len(row)
        }
        when = cells.get("time", cells.get("hours", ""))
        fits = looks_like_date(when) if "time" in layout.fields else _has_figures([when])
        if (
            fits
            and sum(cell != "" for cell in cells.values()) >= 3
            and not looks_like_date(cells.get("hours", ""))
        ):
            raise InputError(
                f"{grid.label}, row {number}: looks like data, but the header is below it, in row "
                f"{layout.header_rows[0]}. Move the header to the top, or delete the row"
            )


def _assign(label: str, columns: list[Column], options: ReadOptions) -> dict[str, Column]:
    candidates = {
        field: found
        for field, names in options.column.items()
        if (found := [column for name in names for column in columns_named(name, columns)]) or "" in names
    }
    # The column that marks the failures may be the one that says what failed.
    taken = {column.index for field, found in candidates.items() if field != "failure" for column in found}
    for names in (COLUMNS, SECOND_CHOICES):
        matches: dict[str, list[Column]] = {}
        for column in columns:
            field = _field_of(column.title, names)
            if field and column.index not in taken and field not in candidates:
                matches.setdefault(field, []).append(column)
        _sort_out_times(matches)
        _sort_out_types(matches, candidates, second_choice=names is SECOND_CHOICES)
        for field, found in matches.items():
            # Of several descriptions or serial numbers, none is clearly meant; only a machine is needed.
            if found and (
                names is COLUMNS or len(found) == 1 or field in ("machine", "time", "hours", "type")
            ):
                candidates.setdefault(field, found)
                taken.update(column.index for column in found)
    return {field: _the_one(label, field, found) for field, found in candidates.items() if found}


def _sort_out_times(matches: dict[str, list[Column]]) -> None:
    """Beside a column "date", a column "time" holds the time of day."""
    times = matches.get("time", [])
    clocks = [column for column in times if column.sample and looks_like_clock(column.sample[0])]
    if clocks and len(clocks) < len(times):
        matches["time"] = [column for column in times if column not in clocks]
        matches.setdefault("clock", []).extend(clocks)


def _sort_out_types(
    matches: dict[str, list[Column]], settled: dict[str, list[Column]], *, second_choice: bool
) -> None:
    """A column "type" may hold the type of machine, and "status" that of an engine or an order."""
    types = matches.get("type", [])
    if second_choice and ("failure" in settled or "count" in settled):
        matches["type"] = []
    elif second_choice or len(types) > 1 or "failure" in matches:
        codes = set() if second_choice and "time" in settled | matches else {"0", "1"}
        known = codes | KINDS.keys() - ({"ok"} if second_choice else set())
        fitting = [column for column in types if column.words & known]
        matches["type"] = fitting if fitting or second_choice or "failure" in matches else types


def _the_one(label: str, field: str, found: list[Column]) -> Column:
    found = [column for column in found if column.sample] or found[:1]
    if len(found) == 1:
        return found[0]
    distinct = len({word_key(column.title) for column in found}) == len(found)
    choices = (column.title if distinct else f"#{column.index + 1}" for column in found)
    raise InputError(
        f"{label}: the columns {' and '.join(repr(column.title) for column in found)} are ambiguous: "
        f"each could hold the {field}. Give " + " or ".join(f"--column '{field}={name}'" for name in choices)
    )


def _look_for_dates(label: str, layout: Layout) -> None:
    """A log whose dates went unnoticed would be read as ages from 0 h."""
    dated = [column for column in layout.unused if looks_like_date(column.sample[0])]
    if len(dated) == 1 and not layout.fields.keys() & {"hours", "stop"}:
        layout.fields["time"] = dated[0]
    elif dated:
        raise InputError(
            f"{label}: it is ambiguous whether the column {dated[0].title!r} says when each row happened. "
            f"Give --column 'time={dated[0].title}' if so, or --column time= for a table of ages"
        )
