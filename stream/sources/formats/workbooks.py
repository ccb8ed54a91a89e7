"""Reads the cells of xlsx, xls and ods workbooks.

A few bytes can stand for billions of cells, and the library aborts its process when they do not fit. So a
workbook is read in a child process, which imports no more than this module does.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    MergedCellsNotSupported,
    SheetVisibleEnum,
)

from stream.child_process import OverLimitError, isolated
from stream.errors import InputError
from stream.sources.formats.cells import Cell

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SHEET_FILE = re.compile(r"xl/worksheets/[^/]+\.xml")
_CELL = re.compile(rb'(<(?:\w+:)?c\b[^>]*? r=")([A-Z]+)(\d+)')
_ROW = re.compile(rb'(<(?:\w+:)?row\b[^>]*? r=")(\d+)')
_RANGE = re.compile(rb'(<(?:\w+:)?(?:mergeCell|dimension) ref=")([A-Z]+)(\d+):([A-Z]+)(\d+)')
_STRUCK = re.compile(rb'<(?:\w+:)?strike(?: val="(?:1|true)")? ?/>')
_HIDDEN = re.compile(rb'<(?:\w+:)?row\b[^>]* hidden="(?:1|true)"[^>/]*><(?:\w+:)?c\b')
_MOST_EMPTY_CELLS = 200_000
_WIDEST_GAP = 20
_MIB = 1 << 20


class Sheet(NamedTuple):
    """A sheet's filled rows with their numbers, or the `problem` that it has."""

    name: str
    hidden: bool
    numbers: list[int]
    rows: list[list[Cell]]
    problem: str | None = None


class Workbook(NamedTuple):
    """A workbook's sheets, and its signs of hidden or crossed-out rows, which the values do not show."""

    sheets: list[Sheet]
    unseen_marks: list[str]


def read_workbook(label: str, path: Path) -> Workbook:
    """Read a workbook, whatever the file's extension says, in memory and time that follow from its size."""
    size = path.stat().st_size
    memory, seconds = 768 * _MIB + 200 * size, 20 + 20 * size // _MIB
    try:
        with isolated(partial(_read, label, path.resolve(), memory // 2), memory, seconds) as result:
            return result()
    except OverLimitError as error:
        raise InputError(
            f"{label}: reading it needs {error}; delete any cell that lies far outside its table, "
            "or save it as CSV"
        ) from None


def _read(label: str, path: Path, most_unpacked: int) -> Workbook:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if (unpacked := sum(each.file_size for each in archive.infolist())) > most_unpacked:
            raise InputError(
                f"{label}: unpacks to {unpacked // _MIB:,} MiB, and the limit for a workbook of its size is "
                f"{most_unpacked // _MIB:,} MiB; save it as CSV"
            )
    marks = _unseen_marks(path)
    content, true_numbers = _squeezed(path.read_bytes())
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        raise InputError(
            f"{label}: not a workbook that can be read ({error}); remove any password, and any cell "
            "that lies far outside its table, or save it as CSV"
        ) from None
    sheets = []
    for about in book.sheets_metadata:
        sheet = Sheet(about.name, about.visible != SheetVisibleEnum.Visible, [], [])
        try:
            for number, row in _filled_rows(book, about.name):
                sheet.numbers.append(true_numbers.get(number, number))
                sheet.rows.append(row)
        except CalamineError as error:
            sheet = sheet._replace(problem=f"{label}: sheet {about.name!r} cannot be read: {error}")
        sheets.append(sheet)
    return Workbook(sheets, marks)


def _unseen_marks(path: Path) -> list[str]:
    """The ways in which people leave a row out that an xlsx file shows signs of, and its values do not."""
    marks = []
    with (
        suppress(zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, KeyError),
        zipfile.ZipFile(path) as archive,
    ):
        sheets = filter(_SHEET_FILE.fullmatch, archive.namelist())
        if any(b' hidden="' in sheet and _HIDDEN.search(sheet) for sheet in map(archive.read, sheets)):
            marks.append("hidden or filtered out")
        if _STRUCK.search(archive.read("xl/styles.xml")):
            marks.append("crossed out")
    return marks


def _filled_rows(book: CalamineWorkbook, name: str) -> Iterator[tuple[int, list[Cell]]]:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged = _merged_downwards(sheet)
    except MergedCellsNotSupported:  # An ods file.
        sheet, merged = book.get_sheet_by_name(name, load_merged_cells=False), {}
    if sheet.start is None:
        return
    margin: list[Cell] = [""] * sheet.start[1]
    above: list[Cell] = []
    for index, cells in enumerate(sheet.iter_rows()):
        if cells.count("") < len(cells):
            row = [*margin, *cells]
            for column in merged.get(index, ()):
                if column < len(above):
                    row[column] = above[column]
            yield index + 1, row
            above = row


def _merged_downwards(sheet: CalamineSheet) -> dict[int, list[int]]:
    """By row, the columns whose cell is merged with the one above it."""
    merged: dict[int, list[int]] = {}
    for (top, left), (bottom, _right) in sheet.merged_cell_ranges:
        for index in range(top + 1, min(bottom, sheet.total_height) + 1):
            merged.setdefault(index, []).append(left)
    return merged


def _squeezed(content: bytes) -> tuple[bytes, dict[int, int]]:
    """An xlsx file without its vast empty stretches, and the true number of each row that has moved.

    The reader holds the whole rectangle around a sheet's cells. One stray cell makes that billions.
    """
    with suppress(zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        archive = zipfile.ZipFile(io.BytesIO(content))
        sheets = {name: archive.read(name) for name in archive.namelist() if _SHEET_FILE.fullmatch(name)}
        if any(map(_is_mostly_empty, sheets.values())):
            return _rewritten(archive, sheets)
    return content, {}


def _is_mostly_empty(sheet: bytes) -> bool:
    if extent := _RANGE.search(sheet[:2_000]):
        return _column_number(extent[4]) * int(extent[5]) > _MOST_EMPTY_CELLS + len(sheet)
    cells = _CELL.findall(sheet)
    width = max(map(_column_number, {column for _, column, _ in cells}), default=0)
    return bool(cells) and width * int(cells[-1][2]) > _MOST_EMPTY_CELLS + len(sheet)


def _rewritten(archive: zipfile.ZipFile, sheets: dict[str, bytes]) -> tuple[bytes, dict[int, int]]:
    cells = [cell for sheet in sheets.values() for cell in _CELL.findall(sheet)]
    rows = _closer(sorted({int(row) for _, _, row in cells}))
    columns = _closer(sorted(map(_column_number, {column for _, column, _ in cells})))

    def place(column: bytes, row: bytes) -> bytes:
        across = columns.get(_column_number(column), min(_column_number(column), max(columns.values())))
        return b"%b%d" % (_column_name(across), rows.get(int(row), min(int(row), max(rows.values()))))

    result = io.BytesIO()
    with zipfile.ZipFile(result, "w") as copy:
        for name in archive.namelist():
            content = sheets.get(name) or archive.read(name)
            if name in sheets and cells:
                content = _CELL.sub(lambda cell: cell[1] + place(cell[2], cell[3]), content)
                content = _ROW.sub(lambda row: b"%b%d" % (row[1], rows.get(int(row[2]), 1)), content)
                content = _RANGE.sub(
                    lambda at: at[1] + place(at[2], at[3]) + b":" + place(at[4], at[5]), content
                )
            copy.writestr(name, content)
    return result.getvalue(), {moved: true for true, moved in rows.items()}


def _closer(numbers: Sequence[int]) -> dict[int, int]:
    """New numbers in the same order, with no long gap between them.

    >>> _closer([1, 2, 5, 1_048_576])
    {1: 1, 2: 2, 5: 5, 1048576: 25}
    """
    moved = {0: 0}
    for before, number in pairwise([0, *numbers]):
        moved[number] = moved[before] + min(number - before, _WIDEST_GAP)
    del moved[0]
    return moved


@cache
def _column_number(name: bytes) -> int:
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(name)))


def _column_name(number: int) -> bytes:
    return _column_name((number - 1) // 26) + bytes([ord("A") + (number - 1) % 26]) if number else b""
