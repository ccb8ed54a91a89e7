"""Infers the shape of some JSON records: their paths, and the table that each list of objects makes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from stream.errors import InputError, InvalidEventError
from stream.sources.formats.cells import Cell, word_key
from stream.sources.formats.dates import looks_like_date
from stream.sources.formats.grids import Grid, memory_grid
from stream.sources.formats.json_paths import SPREAD, CompiledPaths, leaves
from stream.sources.formats.json_values import cell, time_cell
from stream.sources.reader_types import MemoryTable, Place, RefuseCallback

_MOST_PATHS, _KEPT_VALUES = 2_000, 200
_TIME_WORDS = re.compile(
    r"(\b|_|(?<=[a-z])(?=[A-Z]))(?i:time|timestamp|ts|date|datetime|day|at|on|epoch|when|dt|t|utc|[a-z]+ed)(?![a-z])"
)
_WRAPPERS = re.compile(
    r"^((_?source|properties|attributes|fields|tags|node|data|payload|record|body|message|values?|state"
    r"|reported|telemetry|metrics|signals)\.)+",
    re.IGNORECASE,
)
"""Objects that formats put around a record's fields, and whose names say nothing about them."""


class JsonShape:
    """The paths in some JSON records, by level.

    A level is the top of a record, "", or a list of objects, such as "data[].trips[]".
    """

    def __init__(self, records: Iterable[Any]) -> None:
        self.values: dict[str, list[Any]] = {}
        """The first values of each path."""
        self.counts: Counter[str] = Counter()
        for record in records:
            for path, value in leaves(record):
                if path in self.values or len(self.values) < _MOST_PATHS:
                    self.counts[path] += 1
                    if self.counts[path] <= _KEPT_VALUES:
                        self.values.setdefault(path, []).append(value)
        self.levels = list(dict.fromkeys(map(level_of, self.values)))

    def at(self, level: str) -> list[str]:
        """The paths of a level's own fields."""
        return [path for path in self.values if level_of(path) == level]

    def is_time(self, path: str) -> bool:
        return any(seems_a_time(path.removesuffix("[]"), value) for value in self.values.get(path, ())[:5])

    def matches(self, name: str) -> list[str]:
        """The paths that a name can mean: itself, or else those that end with it. It need not have [ ]."""
        wanted = _steps(name)
        found = [
            path for path in self.values if is_plain_path(name) and _steps(path)[-len(wanted) :] == wanted
        ]
        return [path for path in found if _steps(path) == wanted] or found

    def grid(
        self,
        label: str,
        level: str,
        named: Sequence[tuple[str, str]],
        records: Iterable[tuple[int, Any]],
        refuse: RefuseCallback,
    ) -> Grid:
        """A row for each item of the level, with its own fields, those around it, and the ``named`` paths."""
        picks = {name: name for _, name in named if not is_plain_path(name)}
        own = [path for path in self.values if level.startswith(level_of(path))]
        # A reply says once when it was made, and its items are not dated by that.
        own = [
            path for path in own if level_of(path) == level or self.counts[path] > 1 or not self.is_time(path)
        ]
        own.sort(key=lambda path: -len(level_of(path)))
        paths: dict[str, str] = dict(picks)
        for path in own:
            paths.setdefault(
                title if (title := _title(path, own)) not in paths else plain(path), path.removesuffix("[]")
            )
        # A unit or a void may stand beside a value that a path picks.
        for parent in {re.sub(r"[^.\]]*$", "", name) for name in picks if name[-1] != "]"}:
            for path in (
                each
                for each in self.values
                if plain(each).rpartition(".")[0] == re.sub(r"\[[^\]]*\]", "", parent).strip(".")
            ):
                if (beside := parent + path.rpartition(".")[2]) not in picks:
                    paths.setdefault(path.rpartition(".")[2], beside)
        called = {path: name for _, name in named for path in self._nearest(label, name, own)} | picks
        fields = {name: field for field, name in named}
        timed = {
            title
            for title, path in paths.items()
            if self.is_time(path) or fields.get(called.get(path, "")) == "time"
        }
        try:
            found = CompiledPaths(
                {**paths, **({None: level} if level else {})},
                [title for title, path in paths.items() if fields.get(called.get(path, "")) in SPREAD],
            )
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        rows: list[list[Cell]] = []
        lines = [0]
        for line, record in records:
            try:
                rows += (
                    [(time_cell if title in timed else cell)(row.get(title)) for title in paths]
                    for row in found.rows(record)
                )
                lines += [line] * (len(rows) + 1 - len(lines))
            except InvalidEventError as error:
                refuse(Place(f"{label}, line", line), str(error))
        grid = memory_grid(
            MemoryTable(f"{label}, list {plain(level)!r}" if level else label, list(paths), rows),
            plain(level) or "top",
            lines
            if len(set(lines)) == len(lines) and lines[-1] - lines[1] < 2 * len(lines)
            else range(len(lines)),
        )
        outer = frozenset(
            at for at, path in enumerate(paths.values()) if path in own and level_of(path) != level
        )
        return replace(grid, paths=tuple(called.get(path, path) for path in paths.values()), outer=outer)

    def _nearest(self, label: str, name: str, own: Sequence[str]) -> list[str]:
        near = [path for path in own if path in self.matches(name)]
        if len(deepest := [path for path in near if level_of(path) == level_of(near[0])]) > 1:
            raise InputError(
                f"{label}: {name!r} is the end of several paths; give {' or '.join(map(plain, deepest[:4]))}"
            )
        return [path.removesuffix("[]") for path in deepest]


def seems_a_time(path: str, value: Any) -> bool:
    """Whether the value is a time.

    A date is known by its spelling. An epoch time needs a name that says so too, or it could be an id.
    """
    if isinstance(value, str) and (
        looks_like_date(value) or re.match(r"\d{4}-?\d\d-?\d\dT\d|/Date\(", value)
    ):
        return not re.fullmatch(r"\d{1,2}\.\d{1,2}\.\d{1,2}", value)  # A version.
    found, name = (
        time_cell(int(value) if isinstance(value, str) and value.isdecimal() and len(value) < 20 else value),
        path.rpartition(".")[2],
    )
    if not isinstance(found, date) or not isinstance(value, int | float | str):
        return isinstance(found, date)
    is_named = (
        _TIME_WORDS.search(name) if isinstance(found, datetime) else re.search(r"(?i)(date|day|_on)$", name)
    )
    return found.year >= 2000 and bool(is_named)


def level_of(path: str) -> str:
    """The innermost list of objects that a path lies in, or "" for the top.

    >>> level_of("data[].log[].engine.hours"), level_of("data[].tags[]"), level_of("name")
    ('data[].log[]', 'data[]', '')
    """
    head, found, _ = re.sub(r"(\[\])+$", "", path).rpartition("[]")
    return head + found


def is_plain_path(path: str) -> bool:
    """Whether the path only names fields. One that picks items, or starts outside the record, does not."""
    return not re.search(r"\[[^\]'\"*]|(^|\.)[*$]", path)


def plain(path: str) -> str:
    """A path as it can be typed with no quotes."""
    return path.replace("[]", "").lstrip(".")


def _title(path: str, others: Sequence[str]) -> str:
    """A path's column title.

    A bare "value" has its meaning from the name of its list. A GeoJSON feature's type has none.
    """
    level = level_of(path)
    title, name = _WRAPPERS.sub("", plain(path.removeprefix(level))), plain(level).rpartition(".")[2]
    if title == "type" and any(
        each.startswith((f"{level}.properties.", f"{level}.attributes.")) for each in others
    ):
        return "wrapping"
    return f"{name}.{title}" if title.lower() == "value" and re.search("[a-z][A-Z_]", name) else title


def _steps(path: str) -> tuple[str, ...]:
    return tuple(word_key(step) for step in re.split(r"""\[\*\]|[.\[\]'"]""", path) if step)
