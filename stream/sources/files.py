"""Files of any supported form, told apart by their content, read into events."""

import io
import re
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from stream.config.inputs import InputTable
from stream.config.traccar import TraccarSettings
from stream.errors import InputError
from stream.sources.assumed_hours import AssumedHours
from stream.sources.connectors.iso15143.reply import Reply
from stream.sources.connectors.stanford.reader import ForestReports
from stream.sources.connectors.stanford.report import is_stanford
from stream.sources.described import readings_of
from stream.sources.doubts import DoubtError
from stream.sources.json_events import JsonEvents, holds_events
from stream.sources.listed import apply_register
from stream.sources.lookalikes import lookalikes
from stream.sources.mapping.documents import has_record_lines
from stream.sources.mapping.dumps import has_envelopes
from stream.sources.mapping.lists import JsonLists
from stream.sources.options import options_of
from stream.sources.reading import Listener, Located, ReadOptions, Rows, Sink, Source, some_of
from stream.sources.tables.company import check_options_apply, missing_failures
from stream.sources.tables.delimited import OpenText
from stream.sources.tables.finding import sheet_parts, text_part
from stream.sources.tables.grids import memory_grid, sheet_grid
from stream.sources.tables.markup import is_markup, markup_grids
from stream.sources.tables.names import name_key
from stream.sources.tables.reader import TableReader
from stream.sources.tables.scope import Part, answers_to, narrowed
from stream.sources.tables.titles import distance_in
from stream.sources.tables.workbooks import WORKBOOK_MARKS, read_workbook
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


class FileReader:
    """Reads the files of one job."""

    def __init__(
        self,
        options: ReadOptions,
        described: Sequence[InputTable],
        traccar: TraccarSettings,
        listener: Listener,
        opener: Opener,
        *,
        asks: bool,
    ):
        """With ``asks``, an unknown code in a table is a doubt and no bad row."""
        self._options, self._described, self._traccar = options, described, traccar
        self._listener, self._opener = listener, opener
        self._assumed = AssumedHours(listener)
        self._assuming: ReadOptions | None = None
        self.tables = TableReader(listener, self._assumed, asks=asks)
        self._parts: list[Part] = []
        self._lists = JsonLists(listener)
        self._sink: Sink | None = None
        self._has_envelopes = False
        self._forest: ForestReports | None = None
        self._json: list[JsonEvents] = []
        self._others: list[tuple[Iterator[Located], ReadOptions]] = []

    @property
    def ages_only(self) -> bool:
        """Once the events are read: every log was a table with no dates."""
        logs = [table for table in self.tables.tables if not (table.is_register or table.is_empty)]
        return bool(logs) and not (self._others or any(table.dated for table in logs))

    def events(self, sources: Sequence[Source], sink: Sink | None = None) -> Iterator[Located]:
        """The events of all the files, in no particular order, but for the readings that ``sink`` takes.

        The path "-" is standard input.
        """
        self._sink = sink
        with ExitStack() as copies:
            try:
                for source in {
                    id(each) if isinstance(each, Rows) else each: each for each in sources
                }.values():
                    self._add(source, copies)
                if self._options.end and not self._assuming:
                    raise InputError("--end needs --hours-per-day; to leave rows out, use --where")
                self.tables.survey(self._parts)
                self._check_options()
                yield from self.tables.events(sink)
                for events, options in self._others:
                    yield from self._watched(events, options) if self._is_watching else events
            except OSError as error:
                raise InputError(f"{error.filename or source}: cannot be read: {error.strerror}") from None
        yield from self._finish()

    @property
    def _is_watching(self) -> bool:
        return bool(self._assuming or self.tables.register)

    def _check_options(self) -> None:
        tables = self.tables.tables
        if self.tables.other_doubts:
            return
        # Records in envelopes take the same options, and check them by themselves.
        if not self._has_envelopes:
            check_options_apply(self._options, tables)
        for table in self._described:
            if own := [each for each in tables if table.describes(each.part.path)]:
                check_options_apply(options_of(table), own, f"[[inputs]] for {', '.join(table.files)}: ")

    def names(self) -> tuple[set[str], set[str]]:
        """Once the events are read: the machines and the batches that tables and JSON have named."""
        names = self.tables.names
        machines = names.of("machine").union(*(filter(None, reader.machines) for reader in self._json))
        return machines, names.of("batch").union(*(filter(None, reader.batches) for reader in self._json))

    def _finish(self) -> Iterator[Located]:
        self._lists.finish()
        tables, (machines, batches) = self.tables, self.names()
        for plural, names in (("machines", machines), ("batches", batches)):
            if groups := [" and ".join(map(repr, group)) for group in lookalikes(names)]:
                self._listener.note(
                    f"Warning: these look alike but count as different {plural}: {some_of(groups)}."
                )
        if not self._others and (note := missing_failures(tables.tables)):
            self._listener.note(note)
        if tables.register:
            logged = tables.names.in_rows() | self._assumed.metered
            yield from apply_register(tables.register, logged, self._assumed, self._assuming, self._listener)
        if self._assuming:
            yield from self._assumed.readings()
        elif not self._others and not any(
            table.fields.keys() & {"hours", "stop", "success"} for table in tables.tables
        ):
            titles = (column.title for table in tables.tables for column in table.layout.unused)
            others = "".join(
                f" The column {each!r} counts {unit}, not hours."
                for each in titles
                if (unit := distance_in(each))
            )
            self._listener.note(
                f"Warning: no table has meter values.{others} Add a meter log, name their column with "
                "--column hours=NAME, or assume some with --hours-per-day."
            )

    def _watched(self, events: Iterator[Located], options: ReadOptions) -> Iterator[Located]:
        batches = self.tables.names.batches
        for event, place in events:
            listed = batches.get(name_key(event.machine)) if event.batch in (None, options.batch) else None
            placed = event.model_copy(update={"batch": listed}) if listed else event
            self._assumed.see(placed, place, options)
            yield placed, place

    def _add(self, source: Source, copies: ExitStack) -> None:
        path = source if isinstance(source, Path) else Path(source.name)
        content = _rereadable(source, copies) if isinstance(source, Path) else getattr(source, "path", path)
        for options in readings_of(path, self._described, self._options):
            self._assuming = self._assuming or (options if options.hours_per_day else None)
            known = len(self._parts)
            try:
                if isinstance(source, Rows):
                    self._parts += sheet_parts(path, [memory_grid(source)], options, self._listener)
                else:
                    self._add_file(path, content, options)
            except DoubtError as error:
                self.tables.other_doubts += error.doubts
            if options.kind != self._options.kind:
                self._parts[known:] = [replace(part, has_own_kind=True) for part in self._parts[known:]]

    def _add_file(self, path: Path, content: Path, options: ReadOptions) -> None:
        label = "standard input" if str(path) == "-" else str(path)
        with content.open("rb") as stream:
            mark = stream.read(200)
            if mark.startswith(WORKBOOK_MARKS):
                sheets, marks = read_workbook(label, content)
                grids = [sheet_grid(label, sheet) for sheet in sheets]
                self._parts += sheet_parts(path, grids, options, self._listener)
                if marks:
                    self._listener.note(
                        f"Warning: {label} may have rows that are {' or '.join(marks)}. They are read like "
                        "any other; delete them, or leave them out with --where or a column named void."
                    )
                return
            if form := next((form for start, form in _PACKED_MARKS.items() if mark.startswith(start)), None):
                raise InputError(f"{label}: is a {form} file; give CSV, a workbook, JSON or XML")
            stream.seek(0)
            encoding = find_encoding(stream, label, options.encoding)

        def open_text() -> io.TextIOWrapper:
            return io.TextIOWrapper(self._opener(content, label), encoding)

        with open_text() as text:
            head = text.read(_HEAD_CHARACTERS)
        if not head.strip():
            raise InputError(f"{label}: is empty")
        body = _PREAMBLE.sub("", head, count=1)
        is_json = _JSON_START.match(body) or path.suffix.lower() in (".jsonl", ".ndjson")
        if is_stanford(body):
            if self._forest is None:
                self._forest = ForestReports(options, self._listener)
                self._others.append((self._forest.events(), options))
            with open_text() as text:
                self._forest.add(text.read(), label)
        elif is_markup(body):
            with open_text() as text:
                self._parts += sheet_parts(path, markup_grids(label, text.read()), options, self._listener)
        elif body.startswith("<") or (is_json and _is_iso(head)):
            self._others.append((self._iso_events(label, open_text, options), options))
        elif not (is_json or (has_record_lines(body) and _RECORD_KEY.search(body))):
            self._parts.append(text_part(path, label, open_text, encoding, options))
        elif holds_events(head, own := self._for_file(path, options)):
            self._has_envelopes |= has_envelopes(head)
            self._json.append(JsonEvents(label, own, self._traccar, self._listener))
            self._others.append((self._json_events(self._json[-1], open_text), options))
        else:
            self._parts += [
                Part(
                    grid,
                    path,
                    replace(options, merge_repeats=True, column={**options.column, **found.column}),
                )
                for grid, found in self._lists.grids(label, open_text, own)
            ]

    def _for_file(self, path: Path, options: ReadOptions) -> ReadOptions:
        return narrowed(options, lambda name: answers_to(name, path), lambda name: answers_to(name, path))

    def _json_events(self, reader: JsonEvents, open_text: OpenText) -> Iterator[Located]:
        yield from reader.events(open_text, None if self._is_watching else self._sink)

    def _iso_events(self, label: str, open_text: OpenText, options: ReadOptions) -> Iterator[Located]:
        with open_text() as text:
            reply = Reply(re.sub(r"(?m)^(//|```).*", "", text.read()), label)
        yield from reply.events(options, self._listener)


def _is_iso(head: str) -> bool:
    """A company's own records may also have `equipment` or `fault_codes`."""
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
