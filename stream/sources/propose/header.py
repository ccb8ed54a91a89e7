"""Finds a table's header row."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, zip_longest

from stream.sources.formats.cells import Cell, as_text, is_blank, word_key
from stream.sources.formats.dates import looks_like_date
from stream.sources.formats.grids import Grid, Table
from stream.sources.formats.non_data_rows import is_decoration, is_total
from stream.sources.formats.spellings import OTHER_UNITS, UNITS
from stream.sources.propose.vocabulary import KINDS, fields_of, says
from stream.sources.recipe import MADE_COLUMNS, Recipe, bound
from stream.sources.transforms.reshaping import is_date_title

_HEADER_WITHIN = 50


def find_table(grid: Grid, given: Recipe) -> Table | None:
    """The grid with its header, or None if it has none.

    The header is the row with the most known titles, or else a row of words above rows with figures.
    """
    known, position = _best_row(grid, given)
    if known == 1 and position is not None:  # A register may have no known title but the machine's.
        known += any(says(as_text(cell), "attribute") for cell in grid.sample[position][1])
    if known < 2 and not grid.starts_with_header:
        position = next(_by_shape(grid), position if known else None)
    if position is None or not grid.sample:
        return None
    (number, header), body = grid.sample[position], grid.sample[position + 1 :]
    numbers, units = [number], list[Cell]()
    while body and not grid.starts_with_header and _is_subheading(body[0][1]):
        (number, row), body = body[0], body[1:]
        numbers.append(number)
        units = units if _has_figures(row) else row
    rows = [row for _, row in body if not (is_decoration(row) or is_total(row))]
    # R's write.table numbers the rows, and gives that column no title.
    if len(rows) > 1 and all(
        len(row) == len(header) + 1 and row[0] == str(at) and row[-1] != "" for at, row in enumerate(rows, 1)
    ):
        header = ["", *header]
    remarks = (as_text(unit) for _, unit in zip_longest(header, units[: len(header)], fillvalue=""))
    # A name such as #row is kept for the column that a recipe makes.
    titles = (text[1:] if text in MADE_COLUMNS else text for text in map(as_text, header))
    return Table(grid, tuple(titles), tuple(numbers), tuple(remarks))


def known_titles(grid: Grid, given: Recipe) -> int:
    """How many fields the likeliest header names."""
    return _best_row(grid, given)[0]


def lies_on_its_side(grid: Grid, given: Recipe) -> bool:
    """Whether the titles are in the first column: that has more known ones, or a later row is all dates."""
    rows = [row for _, row in grid.sample[:_HEADER_WITHIN]]
    if (
        grid.starts_with_header
        or _has_figures(row[0] for row in rows)
        or len({row[0] for row in rows}) < len(rows)
    ):
        return False
    across, down = _best_row(grid, given)[0], _score((row[0] for row in rows), given)
    has_dates = sum(len(row) > 3 and all(map(looks_like_date, row[1:])) for row in rows[1:]) == 1
    return (has_dates or down > 2) if across < 2 else (has_dates and down > across)


def _best_row(grid: Grid, given: Recipe) -> tuple[int, int | None]:
    best, position, has_figures = 0, 0 if grid.starts_with_header else None, False
    for at, (_, row) in enumerate(grid.sample[: 1 if grid.starts_with_header else _HEADER_WITHIN]):
        # A row of data or of export details can hold such words too, but it also holds numbers.
        if (
            not (best >= 2 and _has_figures(row))
            and (score := _score(row, given)) + (has_figures and score > 1) > best
        ):
            best, position, has_figures = score, at, _has_figures(row)
    return best, position


def _score(cells: Iterable[Cell], given: Recipe) -> int:
    named = {word_key(name): [field] for field, names in bound(given).items() for name in names}
    titles = (cell for cell in cells if isinstance(cell, str) and 0 < len(cell) < 200)
    return len(
        {field for title in titles for field in list(named.get(word_key(title)) or fields_of(title))[:1]}
    )


def _by_shape(grid: Grid) -> Iterator[int]:
    rows = [row for _, row in grid.sample[:_HEADER_WITHIN]]
    for position, (row, below) in enumerate(pairwise(rows)):
        filled = [len(each) - each.count("") for each in rows[position : position + 4]]
        under_dates = [cell for title, cell in zip(row, below, strict=False) if is_date_title(as_text(title))]
        is_wide = len(under_dates) > 1 and not any(is_date_title(as_text(cell)) for cell in under_dates)
        is_words = (is_wide or not _has_figures(row)) and any(map(str.isalnum, "".join(map(as_text, row))))
        if is_words and filled[0] >= max(filled) - 1 and _has_figures(below):
            yield position


def _has_figures(cells: Iterable[Cell]) -> bool:
    return any(as_text(cell).lstrip(".-")[:1].isdigit() for cell in cells)


def _is_subheading(row: list[Cell]) -> bool:
    """Whether the row belongs to the header.

    Printed forms put 1, 2, 3... under the titles, and others the units.
    """
    cells = [as_text(cell) for cell in row if cell != ""]
    if len(cells) > 3 and cells == [str(number + 1) for number in range(len(cells))]:
        return True
    keys = {word_key(cell) for cell in cells if not is_blank(cell)}
    return (
        not any(map(str.isdigit, "".join(keys)))
        and not keys & (KINDS.keys() - UNITS.keys())
        and bool(keys & UNITS.keys() or keys <= OTHER_UNITS or not any(map(str.isalpha, keys)))
    )
