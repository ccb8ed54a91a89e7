"""Reads CSV and other delimited text, and detects its separator."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from io import StringIO
from itertools import chain, islice
from typing import TextIO

from stream.errors import InputError
from stream.sources.formats.grids import SAMPLE_ROWS, Chunk, Grid, LineChunk

OpenText = Callable[[], TextIO]
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
"""Where two fit equally, the earlier is taken: commas also occur inside numbers and names."""
_FIRST_CHUNK, _LARGEST_CHUNK = 1 << 12, 1 << 19
_NO_SEPARATOR = "\x1f"
csv.field_size_limit(2**31 - 1)


def text_grid(label: str, open_text: OpenText, separator: str | None) -> Grid:
    """The text split at ``separator``, or at the one that its `sep=` line or its shape shows."""
    if separator is None:
        with open_text() as text:
            head = [line[:20_000] for line in islice(text, SAMPLE_ROWS // 2)]
        declared = re.match(r'"?sep=(.)"?$', head[0], re.IGNORECASE)
        separator = declared[1] if declared else separator_of(head)
    return Grid(label, partial(_chunks, label, open_text, separator), separator)


def separator_of(lines: list[str]) -> str:
    """The sign that gives a header, and most lines one number of cells.

    >>> separator_of(["Job order text,Class", "Belt torn at night,CM"]), separator_of(["a;b, h", "A;1,5"])
    (',', ';')
    """
    shapes = {sign: _regularity(lines, sign) for sign in SEPARATORS}
    # Spaces also split words, so they are the last resort.
    best = max((sign for sign in SEPARATORS if sign != " "), key=shapes.__getitem__)
    headed, regular = shapes[best]
    if headed and regular > 1:
        return best
    if shapes[" "] > (False, 0) and shapes[" "] > shapes[best]:
        return " "
    is_one_column = all(re.fullmatch(r"[\d\s.,]*", line) for line in lines[1:]) and best not in lines[0]
    return _NO_SEPARATOR if is_one_column or not regular else best


def _regularity(lines: list[str], sign: str) -> tuple[bool, float]:
    """Whether a line of names is about as wide as the usual line, and how many lines are of that width."""
    if not any(sign in line for line in lines):
        return False, 0
    rows = [
        next(csv.reader([line.strip(" \n") if sign == " " else line], delimiter=sign, skipinitialspace=True))
        for line in lines
        if line.strip() and not line.startswith(("# ", "//", "```"))
    ]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths or (sign == " " and 2 * widths.total() <= len(rows)):
        return False, 0
    usual, count = widths.most_common(1)[0]
    headed = any(
        len(row) >= max(2, usual - 1) and 2 * sum(cell.strip()[:1].isdigit() for cell in row) < len(row)
        for row in rows[:50]
    )
    return headed, (count + widths.total()) / 2


def _chunks(label: str, open_text: OpenText, separator: str) -> Iterator[Chunk]:
    number, size = 1, _FIRST_CHUNK
    with open_text() as text:
        while whole := text.read(size) + text.readline():
            size = min(4 * size, _LARGEST_CHUNK)
            whole += "" if whole.endswith("\n") else "\n"
            chunk: Chunk
            if separator != " " and separator.isascii() and '"' not in whole:
                chunk = LineChunk(number, whole, separator)
                number += len(chunk.numbers)
            else:
                chunk, number = _quoted(label, number, StringIO(whole).readlines(), text, separator)
            yield chunk


def _quoted(label: str, first: int, lines: list[str], rest: TextIO, separator: str) -> tuple[Chunk, int]:
    """The rows that start in these lines, and the number of the next line."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip(" \n") + "\n" for line in lines]
    rows = list(csv.reader([*lines, "\n"], delimiter=separator, skipinitialspace=True))
    if len(rows) == len(lines) + 1:
        return Chunk(range(first, first + len(lines)), rows[:-1]), first + len(lines)

    record: list[str] = []

    def remembered() -> Iterator[str]:
        for line in chain(lines, rest):
            record.append(line)
            yield line

    numbers, rows, number = [], [], first
    for cells in csv.reader(remembered(), delimiter=separator, skipinitialspace=True):
        if len(record) > 1 and _swallows_rows(record, separator, len(cells)):
            raise InputError(
                f'{label}, row {number}: a cell opens a quote (") and does not close it, so the rows after '
                'it would be read as its text. Remove the quote, or double it ("") inside a quoted cell'
            )
        numbers.append(number)
        rows.append(cells)
        number += len(record)
        record.clear()
        if number >= first + len(lines):
            break
    return Chunk(numbers, rows), number


def _swallows_rows(record: list[str], separator: str, width: int) -> bool:
    """Tell a cell of several lines from a stray quote, or from two of them."""
    if width > 2 and all(line.count(separator) == width - 1 for line in record):
        return True
    closed = [re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line) for line in record]
    with suppress(csv.Error):
        list(csv.reader(closed, delimiter=separator, skipinitialspace=True, strict=True))
        return False
    return True
