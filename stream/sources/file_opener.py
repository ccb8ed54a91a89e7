"""Opens files of any supported format, which it tells by their content, as grids or as text."""

import io
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, Literal

from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.connectors.stanford.mom_file import is_stanford
from stream.sources.envelopes.json_events import holds_events
from stream.sources.formats.delimited import SEPARATORS, OpenText, text_grid
from stream.sources.formats.grids import Grid, memory_grid, sheet_grid
from stream.sources.formats.json_records import has_record_lines, table_records
from stream.sources.formats.json_shape import JsonShape, is_plain_path, plain
from stream.sources.formats.markup import is_markup, markup_grids
from stream.sources.formats.workbooks import WORKBOOK_MARKS, read_workbook
from stream.sources.propose.json_lists import by_machine, choose_levels
from stream.sources.reader_types import MemoryTable, Place, Refused, Source, ignore_refusal
from stream.sources.recipe import Recipe
from stream.text import find_encoding

_HEAD_CHARACTERS = 200_000
_PREAMBLE = re.compile(r"(\s|//.*|#.*|```.*)*")
_JSON_START = re.compile(r"\{|\[\s*([{\]]|\[\s*[\"{])")
_RECORD_KEY = re.compile(r'^\s*\{\s*"[^"]*"\s*:', re.MULTILINE)
_ISO_KEY = re.compile(
    r'"(\w+:)?((equipment_?header|cumulative_?operating_?hours)\s*"\s*:\s*[\[{]|code_?identifier\s*")', re.I
)
_ISO_LIST = re.compile(r'"(\w+:)?(equipment|fault_?codes?)\s*"\s*:\s*[\[{]', re.I)
_ISO_PAGE = re.compile(
    r'"(\w+:)?(rel|snapshot_?time)\s*"\s*:|\A\s*\{\s*"((?-i:[Ff]aultCodes?)"|[^"]*"\s*:\s*\[\s*\]\s*\}\s*\Z)',
    re.I,
)
_EVENT_KEY = re.compile(r'"machine"\s*:')
_PACKED_MARKS = {b"\x1f\x8b": "gzip", b"%PDF-": "PDF", b"PAR1": "Parquet", b"SQLite format": "SQLite"}

Opener = Callable[[Path, str], BinaryIO]
"""Opens a file, given its label too, so that a caller can watch how far it has been read."""


@dataclass(frozen=True)
class OpenedFile:
    """An opened file: its grids, or its text if the format is fixed."""

    label: str
    form: Literal["table", "sheets", "lists", "events", "iso", "stanford"]
    grids: Sequence[Grid] = ()
    open_text: OpenText = io.StringIO
    encoding: str | None = None
    notes: Sequence[str] = ()
    unread: Sequence[str] = ()
    """The lists of a JSON file that no grid holds."""
    refused: Sequence[tuple[Place | str, str, Any]] = ()

    def head(self) -> str:
        with self.open_text() as text:
            return text.read(_HEAD_CHARACTERS)

    def text(self) -> str:
        with self.open_text() as text:
            return text.read()


class FileOpener:
    """Opens each file once, however often an import is tried. The path "-" is standard input."""

    def __init__(self, opener: Opener, copies: ExitStack):
        self._opener = opener
        self._content = cache(partial(_rereadable, copies=copies))
        self._open = cache(self._open_file)
        self._frames: dict[int, OpenedFile] = {}

    def open(self, source: Source, recipe: Recipe, named: Sequence[tuple[str, str]]) -> OpenedFile:
        """Open a source. ``named`` are the fields and paths that are given for any of its tables."""
        if isinstance(source, MemoryTable):
            if id(source) not in self._frames:
                self._frames[id(source)] = OpenedFile(source.name, "sheets", [memory_grid(source)])
            return self._frames[id(source)]
        label = str(source) if isinstance(source, Path) else source.name
        label = "standard input" if label == "-" else label
        opened = self._open(label, self._path(source), recipe.encoding, recipe.separator)
        if opened.form != "lists":
            return opened
        if holds_events(opened.head(), named):
            return replace(opened, form="events")
        return _lists(opened, named, recipe.sheet)

    def size(self, source: Source) -> int:
        """About how many bytes one reading goes through."""
        if isinstance(source, MemoryTable):
            return 20 * len(source.rows) * len(source.header)
        return self._path(source).stat().st_size

    def _path(self, source: Source) -> Path:
        return self._content(source) if isinstance(source, Path) else getattr(source, "path", Path())

    def _open_file(
        self, label: str, content: Path, encoding: str | None, separator: str | None
    ) -> OpenedFile:
        with content.open("rb") as stream:
            mark = stream.read(200)
            if mark.startswith(WORKBOOK_MARKS):
                return _workbook(label, content)
            if form := next((form for start, form in _PACKED_MARKS.items() if mark.startswith(start)), None):
                raise InputError(f"{label}: is a {form} file; give CSV, a workbook, JSON or XML")
            codec = find_encoding(stream, label, encoding)

        def open_text() -> io.TextIOWrapper:
            return io.TextIOWrapper(self._opener(content, label), codec)

        opened = OpenedFile(label, "table", (), open_text, codec)
        if not (head := opened.head()).strip():
            raise InputError(f"{label}: is empty")
        body = _PREAMBLE.sub("", head, count=1)
        is_json = _JSON_START.match(body) or label.lower().endswith((".jsonl", ".ndjson"))
        if is_stanford(body):
            return replace(opened, form="stanford")
        if is_markup(body):
            return replace(opened, form="sheets", grids=markup_grids(label, opened.text()))
        if body.startswith("<") or (is_json and _is_iso(head)):
            return replace(opened, form="iso")
        if is_json or (has_record_lines(body) and _RECORD_KEY.search(body)):
            return replace(opened, form="lists")
        grid = text_grid(label, open_text, separator)
        sign = grid.separator or ""
        sign = SEPARATORS.get(sign) or (repr(sign) if sign.isprintable() else "one column")
        return replace(opened, grids=[replace(grid, form=f" ({codec.removesuffix('-sig').upper()}, {sign})")])


def _workbook(label: str, content: Path) -> OpenedFile:
    sheets, marks = read_workbook(label, content)
    warning = (
        f"Warning: {label} may have rows that are {' or '.join(marks)}. They are read like "
        f"any other; delete them, or leave them out with {spelled('--where')} or a column named void."
    )
    grids = [sheet_grid(label, sheet) for sheet in sheets]
    return OpenedFile(label, "sheets", grids, notes=[warning] if marks else [])


def _lists(opened: OpenedFile, named: Sequence[tuple[str, str]], sheets: Sequence[str]) -> OpenedFile:
    label, refused = opened.label, list[tuple[Place | str, str, Any]]()

    def refuse(place: Place | str, reason: str, row: Refused = "") -> None:
        refused.append((place, reason, row or {}))

    records = list(table_records(label, opened.text(), refuse))
    picked = " ".join(name for _, name in named if not is_plain_path(name))
    records = records if picked else [(line, each) for line, record in records for each in by_machine(record)]
    if not (shape := JsonShape(record for _, record in records)).values:
        raise InputError(
            f"{label}: holds no records" + "".join(f"; {place}: {reason}" for place, reason, _ in refused[:1])
        )
    levels = choose_levels(label, shape, named, sheets)
    unread = [plain(each) for each in shape.levels if not any(level.startswith(each) for level in levels)]
    unread = [
        each
        for each in unread
        if each.rpartition(".")[2] not in picked and "*" not in picked.replace("[*]", "")
    ]
    grids = [
        shape.grid(label, level, named, records, ignore_refusal if at else refuse)
        for at, level in enumerate(levels)
    ]
    return replace(opened, grids=grids, unread=unread, refused=refused)


def _is_iso(head: str) -> bool:
    """Whether the text is an ISO 15143-3 reply.

    A company's own records may also have `equipment` or `fault_codes`.
    """
    is_page = _ISO_LIST.search(head) and _ISO_PAGE.search(head)
    return bool(_ISO_KEY.search(head) or is_page) and not _EVENT_KEY.search(head)


def _rereadable(path: Path, copies: ExitStack) -> Path:
    """The file itself, or a temporary copy of a pipe, since a file is gone through more than once."""
    if path.is_file() and str(path) != "-":
        return path
    copy = Path(copies.enter_context(TemporaryDirectory())) / "input"
    source = sys.stdin.buffer if str(path) == "-" else copies.enter_context(path.open("rb"))
    with copy.open("wb") as target:
        shutil.copyfileobj(source, target)
    return copy
