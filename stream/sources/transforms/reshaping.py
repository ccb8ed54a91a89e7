"""Reshapes tables that were laid out for the eye into one row for each value."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.formats.cells import DITTO, Cell, as_text, is_blank
from stream.sources.formats.dates import date_in, looks_like_clock, looks_like_date
from stream.sources.formats.grids import Chunk, Grid, NumberedRow, Table, in_chunks
from stream.sources.formats.non_data_rows import is_decoration, is_total, speaks_of_totals
from stream.sources.formats.periods import span_of
from stream.sources.recipe import ACROSS, CODED, COUNTS, DATE, FILE, ROW, VALUE, Recipe, bound, conditions_of

_MOST_TRANSPOSED = 5_000_000


def transposed(grid: Grid) -> Grid:
    """The grid with its columns as rows."""
    rows = [row for _, row in grid.rows()]
    if len(rows) * max(map(len, rows), default=0) > _MOST_TRANSPOSED:
        raise InputError(
            f"{grid.label}: has more than {_MOST_TRANSPOSED:,} cells, which is too many to transpose"
        )
    turned = list(zip_longest(*rows, fillvalue=""))
    return replace(
        grid, label=f"{grid.label}, transposed", chunks=lambda: in_chunks(range(1, len(turned) + 1), turned)
    )


def reshaped(table: Table, recipe: Recipe, name: str) -> Table:
    """The table with the gaps filled and the columns made that the recipe asks for. ``name`` is its own."""
    columns = bound(recipe)
    if gappy := [table.names.index(each) for each in recipe.fill_down]:
        table = _remade(table, table.titles, lambda rows: _filled_down(rows, gappy))
    if across := columns_across(table, recipe):
        table = _unpivoted(table, across, recipe)
    named = {each for names in columns.values() for each in names}
    if ACROSS in named and not across:
        raise InputError(
            f"{table.grid.label}: {ACROSS} needs columns of figures, one for each machine or date"
        )
    if DATE in named and not date_in(name):
        raise InputError(
            f"{table.grid.label}: {spelled('--column time=#file')} finds no date "
            "such as 2026-01-31 in its name"
        )
    if not (made := [each for each in (ROW, FILE, DATE) if each in named]):
        return table
    width = len(table.titles)

    def with_made(rows: Iterable[NumberedRow]) -> Iterator[NumberedRow]:
        for number, row in rows:
            cells = {ROW: f"{name} row {number}", FILE: name, DATE: date_in(name)}
            is_row = not (is_decoration(row) or is_total(row))
            yield number, [*row[:width], *(cells[each] if is_row else "" for each in made), *row[width:]]

    return _remade(table, (*table.titles, *made), with_made)


def is_date_title(title: str) -> bool:
    return looks_like_date(title) or span_of(title) is not None


def columns_across(table: Table, recipe: Recipe) -> list[int]:
    """The columns of a wide table that each hold the values of one date, or of one machine."""
    columns = bound(recipe)
    named = {
        *recipe.ignore,
        *(each.column for each in conditions_of(recipe)),
        *(each for names in columns.values() for each in names),
    }
    free = [(at, title) for at, title in enumerate(table.titles) if table.names[at] not in named]
    if ACROSS in columns.get("time", ()):
        return [at for at, title in free if is_date_title(title)]
    rows = [row for _, row in islice(table.rows(), 200)] if ACROSS in columns.get("machine", ()) else []
    return [
        at
        for at, title in free
        if rows and title and not speaks_of_totals(title) and all(_is_figure(row[at]) for row in rows[:3])
    ]


def _is_figure(cell: Cell) -> bool:
    is_time = looks_like_date(cell) or (looks_like_clock(cell) and ":" in as_text(cell))
    return is_blank(cell) or (as_text(cell)[:1].isdigit() and not is_time)


def _unpivoted(table: Table, across: Sequence[int], recipe: Recipe) -> Table:
    """A row for each cell of the columns ``across``, but for those that are still empty.

    Beside a column for each machine, a row's marks of a failure belong to none, and get a row of their own.
    """
    columns, kept = bound(recipe), [at for at in range(len(table.titles)) if at not in across]
    marks = (
        {name for field in (*CODED, *COUNTS) for name in columns.get(field, ())}
        if ACROSS in columns.get("machine", ())
        else ()
    )
    own = {at for at in kept if table.names[at] in marks}
    filled = {at for _, row in islice(table.rows(), 200) for at in across if not is_blank(row[at])}

    def cells(rows: Iterable[NumberedRow]) -> Iterator[NumberedRow]:
        for number, row in rows:
            if not (is_decoration(row) or is_total(row)):
                shared = ["" if at in own else row[at] for at in kept]
                yield from (
                    (number, [*shared, table.titles[at], row[at]])
                    for at in across
                    if at in filled or not is_blank(row[at])
                )
                if any(not is_blank(row[at]) for at in own):
                    yield number, [*(row[at] for at in kept), "", ""]

    return _remade(table, (*(table.titles[at] for at in kept), ACROSS, VALUE), cells)


def _filled_down(rows: Iterable[NumberedRow], gappy: Sequence[int]) -> Iterator[NumberedRow]:
    """Give an empty cell or a ditto mark the value above it, but not across a row of totals."""
    above: dict[int, Cell] = {}
    for number, row in rows:
        if is_decoration(row) or is_total(row):
            above = {}
        else:
            for at in gappy:
                row[at] = above[at] = above.get(at, "") if row[at] == "" or row[at] in DITTO else row[at]
        yield number, row


def _remade(
    table: Table, titles: tuple[str, ...], make: Callable[[Iterable[NumberedRow]], Iterator[NumberedRow]]
) -> Table:
    """The table with its rows passed through ``make``.

    Each row keeps the number of the one that it came from.
    """

    def chunks() -> Iterator[Chunk]:
        rows = make(table.rows())
        while some := list(islice(rows, 1_024)):
            yield Chunk(*zip(*some, strict=True))

    remarks = table.remarks if titles[: len(table.titles)] == table.titles else ()
    return Table(replace(table.grid, chunks=chunks), titles, table.header_rows, remarks)
