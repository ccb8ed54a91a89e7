"""Reads tables in web pages, web archives and Excel 2003 XML. Many programs export these as ".xls"."""

import email
import email.policy
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from stream.errors import InputError
from stream.sources.formats.cells import Cell
from stream.sources.formats.grids import Grid, in_chunks

_SS = "{urn:schemas-microsoft-com:office:spreadsheet}"
_WORKBOOK = re.compile(r"<(\w+:)?Workbook\b[^>]*urn:schemas-microsoft-com:office:spreadsheet")
_PAGE = re.compile(r"<(table|tr)[\s>]", re.IGNORECASE)
_ARCHIVE = re.compile(r"^content-type: *multipart/related", re.IGNORECASE | re.MULTILINE)
_DAY_ZERO = datetime(1899, 12, 31)
"""The day on which Excel 2003 XML puts a time of day, and from which it counts a duration."""
_WIDEST = 16_384
_BREAKS = ("br", "p", "div", "li")


def is_markup(head: str) -> bool:
    if head.startswith("<"):
        return bool(_WORKBOOK.search(head) or _PAGE.search(head))
    return bool(_ARCHIVE.search(head[:2_000]))


def markup_grids(label: str, text: str) -> list[Grid]:
    """Each table of a page, or each sheet of a workbook."""
    text = text.lstrip()
    if _WORKBOOK.search(text):
        return list(_worksheets(label, text))
    page = _Page()
    page.feed(text if text.startswith("<") else _unpacked(text))
    if page.open:
        raise InputError(f"{label}: a table is not closed, so the file may be cut short; export it again")
    tables = [table for table in page.tables if table.rows]
    if not tables:
        raise InputError(f"{label}: is a web page with no table")
    if len(tables) == 1:
        return [tables[0].grid(label, None)]
    return [table.grid(f"{label}, table {at}", f"table {at}") for at, table in enumerate(tables, 1)]


@dataclass
class _Sheet:
    """Cells in their order. One that is merged downwards fills its rows."""

    rows: dict[int, list[Cell]] = field(default_factory=dict)
    number: int = 0
    _column: int = 0
    _merged: dict[int, tuple[int, Cell]] = field(default_factory=dict)
    """By column, the last row of a merged cell, and its value."""

    def begin_row(self, number: int | None = None) -> None:
        self.number, self._column = number or self.number + 1, 0
        self._merged = {at: each for at, each in self._merged.items() if each[0] >= self.number}
        for at, (_, cell) in self._merged.items():
            self._put(at, cell)

    def add(self, cell: Cell, across: int, down: int, column: int | None = None) -> None:
        while column is None and self._column in self._merged:
            self._column += 1
        at = min(self._column if column is None else column, _WIDEST)
        self._put(at, cell)
        self._column = at + min(across, _WIDEST)
        if down > 1:
            last = self.number + down - 1
            self._merged |= {each: (last, cell if each == at else "") for each in range(at, self._column)}

    def grid(self, label: str, name: str | None, *, hidden: bool = False) -> Grid:
        chunks = partial(in_chunks, list(self.rows), list(self.rows.values()))
        return Grid(label, chunks, sheet=name, hidden=hidden)

    def _put(self, at: int, cell: Cell) -> None:
        if cell != "":
            row = self.rows.setdefault(self.number, [])
            row += [""] * (at + 1 - len(row))
            row[at] = cell


@dataclass
class _Open:
    """A table whose end has not come, and the cell that is being read."""

    sheet: _Sheet
    texts: list[str] | None = None
    across: int = 1
    down: int = 1

    def end_cell(self) -> None:
        if self.texts is not None:
            self.sheet.add(" ".join("".join(self.texts).split()), self.across, self.down)
        self.texts = None


class _Page(HTMLParser):
    """Collects a page's tables. HTML lets a row or a cell end with no tag of its own."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Sheet] = []
        self.open: list[_Open] = []
        self._is_code = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._is_code = tag in ("script", "style")
        if tag == "table":
            self.tables.append(_Sheet())
            self.open.append(_Open(self.tables[-1]))
        elif tag in _BREAKS:
            self.handle_data(" ")
        elif self.open and tag in ("tr", "td", "th"):
            table, spans = self.open[-1], dict(attrs)
            table.end_cell()
            if tag == "tr" or not table.sheet.number:
                table.sheet.begin_row()
            if tag != "tr":
                table.texts = []
                table.across, table.down = (_whole(spans.get(name)) or 1 for name in ("colspan", "rowspan"))

    def handle_endtag(self, tag: str) -> None:
        self._is_code = False
        if self.open and tag in ("table", "tr", "td", "th"):
            (self.open.pop() if tag == "table" else self.open[-1]).end_cell()
        while self.open and tag in ("body", "html"):
            self.open.pop().end_cell()

    def handle_data(self, data: str) -> None:
        if self.open and not self._is_code and (texts := self.open[-1].texts) is not None:
            texts.append(data)


def _unpacked(archive: str) -> str:
    """The pages in a web archive, one after another."""
    parts = email.message_from_bytes(archive.encode(), policy=email.policy.default).walk()
    return "".join(_text_of(part) for part in parts if part.get_content_type() == "text/html")


def _text_of(part: email.message.Message) -> str:
    """The text of an archive's part. A part that was not packed has been decoded with the file."""
    content = part.get_payload(decode=True)
    assert isinstance(content, bytes)
    is_packed = part.get("content-transfer-encoding", "").lower() in ("base64", "quoted-printable")
    with suppress(LookupError, UnicodeError):
        return content.decode(part.get_content_charset("utf-8") if is_packed else "utf-8")
    return content.decode("cp1252", errors="replace")


def _worksheets(label: str, text: str) -> Iterator[Grid]:
    try:
        book = ElementTree.fromstring(text)
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{label}: not a workbook that can be read ({error}); export it again") from None
    for element in book.iter(f"{_SS}Worksheet"):
        sheet, name = _Sheet(), _attribute(element, "Name") or ""
        for row in element.iter(f"{_SS}Row"):
            sheet.begin_row(_whole(_attribute(row, "Index")))
            _add_cells(sheet, row.findall(f"{_SS}Cell"))
        hidden = "Hidden" in element.findtext("{*}WorksheetOptions/{*}Visible", "")
        yield sheet.grid(f"{label}, sheet {name!r}", name, hidden=hidden)


def _add_cells(sheet: _Sheet, cells: Iterable[Element]) -> None:
    for cell in cells:
        index, across, down = (
            _whole(_attribute(cell, name)) for name in ("Index", "MergeAcross", "MergeDown")
        )
        data = cell.find(f"{_SS}Data")
        sheet.add("" if data is None else _value(data), across + 1, down + 1, index - 1 if index else None)


def _value(data: Element) -> Cell:
    text, kind = "".join(data.itertext()), _attribute(data, "Type")
    with suppress(ValueError):
        if kind == "Number":
            return float(text)
        if kind == "DateTime":
            moment = datetime.fromisoformat(text)
            since = moment.replace(tzinfo=None) - _DAY_ZERO
            return moment if moment.year > 1910 else moment.time() if since < timedelta(1) else since
    return "" if kind == "Error" else text


def _attribute(element: Element, name: str) -> str | None:
    return element.get(f"{_SS}{name}", element.get(name))


def _whole(text: str | None) -> int:
    return int(text) if text and re.fullmatch(r"[0-9]{1,9}", text) else 0
