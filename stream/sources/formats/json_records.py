"""Finds the records in a JSON text, whether they are lines, an array, or the columns of a table."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TextIO

from stream.errors import InputError
from stream.sources.formats.json_shape import seems_a_time
from stream.sources.reader_types import NOT_A_FAILURE, Place, RefuseCallback

OpenText = Callable[[], AbstractContextManager[TextIO]]

_BETWEEN_RECORDS = re.compile(r"(//.*|#.*|```.*|[\[\],\s\ufeff\x1e\x1a\x00])*")
_LIST_OF_LISTS = re.compile(r"\[\s*\[")
_ROWS = ("data", "rows", "values")
_MOST_DEPTH = 8


def json_records(label: str, text: str, refuse: RefuseCallback) -> Iterator[tuple[int, Any]]:
    """Each value at the top of a text or in an array there, with its line.

    A damaged line among lines of records is refused alone. Any other damage is an `InputError`.
    """
    decoder = json.JSONDecoder()
    by_line = has_record_lines(text)
    line, start, end = 1, 0, 0
    while (gap := _BETWEEN_RECORDS.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        try:
            content, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            if not by_line:
                raise InputError(f"{label}: not valid JSON: {error}") from None
            end = text.find("\n", start) % (len(text) + 1)
            refuse(
                Place(f"{label}, line", line), f"not JSON: {getattr(error, 'msg', 'it is nested too deeply')}"
            )
        else:
            yield line, content


def has_record_lines(text: str) -> bool:
    """True if records have a line each. Any of the first lines can show it, since others may be damaged."""
    lines = [line.strip().rstrip(",") for line in text[:200_000].split("\n", 100)[:100]]
    lines = [line for line in lines if line and not line.startswith(("//", "#", "```"))] or [""]
    is_document = (
        lines[0] == "{" or lines[1:2] == ["{"] or (lines[0].startswith("{") and lines[0].endswith("["))
    )
    return not is_document and any(line.startswith("{") and line.endswith("}") for line in lines)


def table_records(label: str, text: str, refuse: RefuseCallback) -> Iterator[tuple[int, Any]]:
    """As `json_records`, but a table that is written by columns, or as rows of values, gives objects too.

    >>> [record for _, record in table_records("", '{"a": [1, 2], "b": {"0": 3, "1": 4}}', print)]
    [{'a': 1, 'b': 3}, {'a': 2, 'b': 4}]
    """
    has_rows = bool(_LIST_OF_LISTS.search(text))
    if _LIST_OF_LISTS.match(text.lstrip()) and not has_record_lines(text):
        text = f'{{"": {text}}}'
    for line, record in json_records(label, text, refuse):
        content = _with_titled_rows(record, 0) if has_rows else record
        if isinstance(content, dict) and content.keys() == {""} and isinstance(content[""], list):
            found = content[""]
        else:
            found = _from_columns(content) or [content]
        for each in found:
            if isinstance(each, dict):
                yield line, each
            else:
                refuse(Place(f"{label}, line", line), "the record should be one JSON object", NOT_A_FAILURE)


def _from_columns(content: Any) -> list[dict[str, Any]] | None:
    """The rows of a table written by columns, or None.

    Pandas writes each column as an object with the rows' numbers for names, and others as a list.
    """
    if not isinstance(content, dict) or len(content) < 2:
        return None
    columns = {}
    for name, column in content.items():
        cells = {str(at): each for at, each in enumerate(column)} if isinstance(column, list) else column
        if not isinstance(cells, dict) or not all(map(str.isdecimal, cells)):
            return None
        if any(isinstance(each, dict | list) for each in cells.values()):
            return None
        columns[name] = cells
    first, *others = columns.values()
    if any(column.keys() != first.keys() for column in others):
        return None
    return [{name: column[row] for name, column in columns.items()} for row in first]


def _with_titled_rows(value: Any, depth: int) -> Any:
    """Each list of rows whose titles are in `columns` beside it, or in its first row, as objects."""
    if depth > _MOST_DEPTH or not isinstance(value, dict | list):
        return value
    if isinstance(value, list):
        return (value and _titled(value[0], value[1:])) or [
            _with_titled_rows(each, depth + 1) for each in value
        ]
    for name in _ROWS:
        if rows := _titled(value.get("columns"), value.get(name)):
            return {key: each for key, each in value.items() if key not in ("columns", "index")} | {
                name: rows
            }
    return {name: _with_titled_rows(each, depth + 1) for name, each in value.items()}


def _titled(header: Any, rows: Any) -> list[dict[str, Any]] | None:
    if not (isinstance(header, list) and isinstance(rows, list)):
        return None
    titles: list[Any] = [
        each.get("name", each.get("text")) if isinstance(each, dict) else each for each in header
    ]
    if not all(
        isinstance(each, str) and not (each[:1].isdigit() or seems_a_time("", each)) for each in titles
    ):
        return None
    # Google Sheets leaves out the empty cells at the end of a row.
    if len(set(titles)) < len(titles) or not all(
        isinstance(row, list) and len(row) <= len(titles) for row in rows
    ):
        return None
    return [dict(zip(titles, row, strict=False)) for row in rows]
