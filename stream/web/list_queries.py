"""Sorts, filters and pages the lists of machines and failures, and writes them as CSV."""

import csv
import io
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import datetime
from math import ceil
from operator import attrgetter
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from stream.fields import MAX_TEXT_LENGTH, label_key
from stream.report.base import ReportModel
from stream.report.listings import FailureRow, MachineRow
from stream.web.batch_lookup import AsOfQuery, BatchQuery, Named

Row = TypeVar("Row", bound=ReportModel)
Item = TypeVar("Item")
PageNumber = Annotated[int, Field(ge=1, le=10**9)]
# A spreadsheet that splits at semicolons begins a cell after each, whatever the quotes say.
_FORMULA_START = re.compile(r"^(?=\s*[=+\-@＝＋－＠]|[\t\r\n])|(?<=[;\t\r\n])(?=[=+\-@])")

MACHINE_FILTERS: dict[str, Callable[[MachineRow], bool]] = {
    "all": lambda row: True,
    "holding": lambda row: row.holds_verdict,
    "warned": lambda row: bool(row.warnings),
    "outliers": lambda row: row.outlier,
    "silent": lambda row: row.state == "silent",
    "retired": lambda row: row.state in ("withdrawn", "worn_out"),
}
FAILURE_FILTERS: dict[str, Callable[[FailureRow], bool]] = {
    "all": lambda row: True,
    "test": lambda row: row.test_number is not None,
    "counted": lambda row: row.counts,
    "uncounted": lambda row: not row.counts,
    "edited": lambda row: row.edited_at is not None,
    "no_system": lambda row: not row.system,
}


class Page(NamedTuple, Generic[Item]):
    """One page of a list, with its place in the whole."""

    rows: Sequence[Item]
    number: int
    pages: int
    total: int
    first: int
    """The place of its first row in the whole list, from 1."""


def page_of(rows: Sequence[Item], number: int, size: int) -> Page[Item]:
    start = (number - 1) * size
    return Page(rows[start : start + size], number, max(ceil(len(rows) / size), 1), len(rows), start + 1)


class ListQuery(AsOfQuery, BatchQuery):
    """The parameters that both lists take: search, order, paging and format."""

    search: Annotated[Named, Field(max_length=MAX_TEXT_LENGTH)] = ""
    """Only rows whose text has each of these words, in any letter case."""
    order: Literal["asc", "desc"] = "asc"
    """Rows with no value come last either way."""
    page: PageNumber = 1
    """From 1. A page past the last is empty."""
    per_page: Annotated[int, Field(ge=1, le=10_000)] = 100
    """How many rows a page has."""
    format: Literal["json", "csv"] = "json"
    """CSV has all the rows that match, not one page."""

    def _chosen(self, rows: Sequence[Row], texts: Sequence[str], sort: str) -> list[Row]:
        if words := set(self.search.casefold().split()):
            fields = attrgetter(*texts)
            searched = ((row, " ".join(map(_as_text, fields(row))).casefold()) for row in rows)
            rows = [row for row, text in searched if all(word in text for word in words)]
        value = attrgetter(sort)
        known = [row for row in rows if value(row) is not None]
        known.sort(key=lambda row: _sortable(value(row)), reverse=self.order == "desc")
        return known + [row for row in rows if value(row) is None]


class MachineQuery(ListQuery):
    """The parameters that filter and sort the list of machines."""

    show: Literal["all", "holding", "warned", "outliers", "silent", "retired"] = "all"
    """`holding` keeps the machines that the verdict waits for."""
    warning: str = ""
    """Only the machines that the warning with this code names."""
    sort: Literal[
        "machine",
        "state",
        "operating_hours",
        "age_hours",
        "failures",
        "expected_failures",
        "ratio",
        "relative_rate",
        "uncounted_failures",
        "last_reading",
    ] = "machine"
    """Numbers inside names sort by value, so M9 comes before M10."""

    def select(self, rows: Sequence[MachineRow]) -> list[MachineRow]:
        shown = MACHINE_FILTERS[self.show]
        kept = [row for row in rows if shown(row) and (not self.warning or self.warning in row.warnings)]
        return self._chosen(kept, ("machine", "state", "warnings"), self.sort)


class FailureQuery(ListQuery):
    """The parameters that filter and sort the list of failures."""

    show: Literal["all", "test", "counted", "uncounted", "edited", "no_system"] = "all"
    """`test` keeps the failures that the sequential test took, and `no_system` those that name none."""
    machine: Named = ""
    """Only this machine's failures."""
    system: Named = ""
    """Only the failures of this system, in any letter case."""
    part: Named = ""
    """Only the failures of this part, in any of its spellings."""
    sort: Literal[
        "time",
        "machine",
        "age_hours",
        "system",
        "part",
        "position",
        "cause",
        "counts",
        "test_number",
        "repair_hours",
        "cost",
    ] = "time"
    """Equal rows stay in the order of time."""

    def select(self, rows: Sequence[FailureRow]) -> list[FailureRow]:
        shown, system, part = FAILURE_FILTERS[self.show], self.system.casefold(), label_key(self.part)
        kept = [
            row
            for row in rows
            if shown(row)
            and self.machine in ("", row.machine)
            and (not system or system == (row.system or "").casefold())
            and (not part or part == label_key(row.part or ""))
        ]
        texts = ("machine", "system", "part", "position", "cause", "code", "id", "note", "why")
        return self._chosen(kept, texts, self.sort)


def _sortable(value: Any) -> Any:
    """A sort key that ignores case, and orders the numbers in a name by value.

    >>> sorted(["m10", "M9", "A"], key=_sortable)
    ['A', 'M9', 'm10']
    """
    if not isinstance(value, str):
        return value
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), value.casefold())


def _as_text(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(value)
    return "" if value is None else str(value)


def as_csv(rows: Sequence[Row], model: type[Row], without: Collection[str] = ()) -> bytes:
    """The rows as CSV in UTF-8, with a byte-order mark, without which Excel guesses another encoding."""
    columns = [name for name, about in model.model_fields.items() if not (about.exclude or name in without)]
    text, cells = io.StringIO(), attrgetter(*columns)
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(text_cell, cells(row)) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def text_cell(value: object) -> object:
    """A value as a CSV cell. An apostrophe keeps a spreadsheet from running text as a formula.

    >>> [text_cell(value) for value in ("=1+1", "a;@b", "TB-14", -2.5, True)]
    ["'=1+1", "a;'@b", 'TB-14', -2.5, 'true']
    """
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return _FORMULA_START.sub("'", _as_text(value)) if isinstance(value, str | tuple) else value


def counts_of(rows: Sequence[Row], filters: Mapping[str, Callable[[Row], bool]]) -> dict[str, int]:
    """How many rows each filter keeps."""
    return {name: sum(map(keeps, rows)) for name, keeps in filters.items()}
