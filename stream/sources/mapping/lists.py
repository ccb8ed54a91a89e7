"""JSON files in a company's own shape, as tables: each list of records is like a workbook's sheet."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from stream.errors import InputError
from stream.sources.doubts import Choice, Doubt, DoubtError
from stream.sources.mapping.columns import Columns
from stream.sources.mapping.documents import OpenText, has_record_lines, table_records
from stream.sources.mapping.shapes import Shape, is_plain_path, level_of, names_machine, plain
from stream.sources.reading import Listener, ReadOptions, Refuse, Rows, some_of, unheard
from stream.sources.tables.cells import word_key
from stream.sources.tables.grids import Grid, memory_grid
from stream.sources.tables.titles import counts_hours, names_hours
from stream.sources.tables.vocabulary import COLUMNS

TOP = "top"
"""What --sheet calls the records themselves, beside the lists within them."""

_FAILURE_WORDS = r"fail|fault|break|repair|work.?order|issue|dtc|alarm"
_OF_FAILURES = re.compile(_FAILURE_WORDS, re.IGNORECASE)
_OF_EVENTS = re.compile(f"{_FAILURE_WORDS}|reading|event", re.IGNORECASE)


class JsonLists:
    """Reads the JSON files of one job. A file may be read several times, each for other lists."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._unread: dict[str, list[str]] = {}

    def grids(self, label: str, open_text: OpenText, options: ReadOptions) -> list[tuple[Grid, ReadOptions]]:
        """A grid for each list that is to be read, with the options to read it by.

        Raises:
            DoubtError: if the options leave open which list, or which field names the machine.
        """
        with open_text() as stream:
            text = stream.read()
        named = [
            (key.rpartition(":")[2], name) for key, names in options.column.items() for name in names if name
        ]
        named += [("", condition.column) for condition in options.where]
        is_plain = all(is_plain_path(name) for _, name in named)

        def records(refuse: Refuse) -> Iterator[tuple[int, Any]]:
            for line, record in table_records(label, text, refuse):
                yield from ((line, each) for each in (is_plain and _by_machine(record)) or [record])

        shape = Shape(record for _, record in records(self._listener.refuse))
        if not shape.values:
            raise InputError(f"{label}: holds no records")
        levels = _levels(label, shape, named, options.sheet)
        grids = []
        for level in levels:
            columns = Columns(label, shape, level, named, options)
            spellings = (word_key(plain(level) or TOP), _last_step(level))
            sheet = next(
                (each for each in options.sheet if word_key(each) in spellings), plain(level) or None
            )
            place = f"{label}, list {plain(level)!r}" if level else label
            rows = columns.rows(records(unheard), self._listener)
            has_own_lines = has_record_lines(text) and len(set(columns.lines)) == len(rows)
            numbers = [0, *columns.lines] if has_own_lines else range(len(rows) + 1)
            grids.append((memory_grid(Rows(place, columns.titles, rows), sheet, numbers), columns.options))
        # A list whose items are picked by a path counts as read.
        picked = " ".join(name for _, name in named if not is_plain_path(name))
        self._unread[label] = [
            each
            for each in self._unread.get(label, dict.fromkeys(map(level_of, shape.values)))
            if not any(level.startswith(each) for level in levels)
            and not (
                picked and (plain(each).rpartition(".")[2] in picked or "*" in picked.replace("[*]", ""))
            )
        ]
        return grids

    def finish(self) -> None:
        """Name the lists that were left out. Hours without their failures would flatter a batch."""
        for label, levels in self._unread.items():
            if names := [plain(each) for each in levels]:
                said = f"{label}: lists that are not read: {some_of(map(repr, names))}."
                if any(_OF_FAILURES.search(name.rpartition(".")[2]) for name in names):
                    said = f"Warning: {said} If they hold failures, name each list to read with --sheet."
                self._listener.note(said)


def _by_machine(record: dict[str, Any]) -> list[dict[str, Any]] | None:
    """{"A": [...], "B": [...]} may hold a list for each machine. Its names then become the field `key`."""
    lists = list(record.values())
    if len(lists) < 2 or not all(type(each) is list for each in lists):
        return None
    firsts = [each[0] for each in lists if each]
    if not firsts or not all(type(each) is dict for each in firsts) or any(map(_tells_of_events, record)):
        return None
    if not set(firsts[0]).intersection(*firsts) or any(
        names_machine(name) for each in firsts for name in each
    ):
        return None
    return [{"key": name, "records": items} for name, items in record.items()]


def _levels(label: str, shape: Shape, named: list[tuple[str, str]], sheets: Sequence[str]) -> list[str]:
    """The levels whose items are the rows."""
    known = list(dict.fromkeys(map(level_of, shape.values)))
    wanted = {word_key(sheet) for sheet in sheets}
    if chosen := [level for level in known if wanted & {word_key(plain(level) or TOP), _last_step(level)}]:
        return chosen
    if not all(is_plain_path(name) for _, name in named):
        return [""]
    possible = shape.row_levels()
    possible += [
        level
        for level in known
        if level not in possible
        and _OF_FAILURES.search(_last_step(level))
        and level.startswith(tuple(possible))
    ]
    # A path that is named lies in the row's level or around it.
    sure = [level_of(paths[0]) for _, name in named if len(paths := shape.matches(name)) == 1]
    deepest = max(sure, key=len, default="")
    if any(field == "time" and len(shape.matches(name)) == 1 for field, name in named):
        return [deepest]
    possible = [level for level in possible if level.startswith(deepest)] or [deepest]
    if len(possible) == 1 or any(field == "hours" and _is_in(shape, name, deepest) for field, name in named):
        return [deepest if deepest in possible else possible[0]]
    choices = [Choice.of(_fields_of(shape, level), sheet=plain(level) or TOP) for level in possible]
    telling = [
        plain(level) or TOP for level in possible if _tells_of_events(level) or _has_meter(shape, level)
    ]
    likely = (
        Choice("those of hours and failures", tuple(("sheet", name) for name in telling)) if telling else None
    )
    if likely and len(telling) > 1:
        choices.append(likely)
    likely = next((choice for choice in choices if likely and choice.settings == likely.settings), None)
    question = "several of its lists may hold events, so it is ambiguous which to read."
    raise DoubtError([Doubt(label, question, tuple(choices), likely)])


def _has_meter(shape: Shape, level: str) -> bool:
    return any(COLUMNS.get(word_key(path.rpartition(".")[2])) == "hours" for path in shape.at(level))


def _is_in(shape: Shape, name: str, level: str) -> bool:
    return [level_of(path) for path in shape.matches(name)] == [level]


def _last_step(level: str) -> str:
    return word_key(plain(level).rpartition(".")[2])


def _fields_of(shape: Shape, level: str) -> str:
    return "with " + some_of((plain(path.removeprefix(level)) for path in shape.at(level)), 4)


def _tells_of_events(level: str) -> bool:
    name = plain(level).rpartition(".")[2]
    is_meter = counts_hours(name) if counts_hours(name) is not None else names_hours(name)
    return bool(name) and (is_meter or bool(counts_hours(name) is None and _OF_EVENTS.search(name)))
