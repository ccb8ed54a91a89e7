"""The columns of one list in a JSON file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from stream.errors import InputError, InvalidEventError
from stream.sources.doubts import Choice, Doubt, DoubtError
from stream.sources.mapping.mapping import SPREAD
from stream.sources.mapping.paths import Paths, parse_path
from stream.sources.mapping.shapes import Shape, is_plain_path, level_of, names_machine, plain
from stream.sources.mapping.times import words_of
from stream.sources.mapping.values import cell, number_cell, time_cell
from stream.sources.reading import Listener, Place, ReadOptions
from stream.sources.tables.cells import Cell, word_key
from stream.sources.tables.rows import HOUR_FIELDS
from stream.sources.tables.titles import counts_hours
from stream.sources.tables.vocabulary import COLUMNS, QUALIFIERS

_VAGUE = ("value", "val", "v", "total", "amount")
_WRAPPERS = re.compile(
    r"^((_?source|properties|attributes|fields|tags|node|data|payload|record|body|message|values?|state"
    r"|reported|telemetry|metrics|signals)\.)+",
    re.IGNORECASE,
)
"""Objects that formats put around a record's fields, and whose names say nothing about them."""
_BESIDE_HOURS = {"unit", "meter_name"}
_BESIDE_TIME = {"machine", "time", "type", "failure", "batch", "id", "revision", *QUALIFIERS.values()}


class Columns:
    """One level's own fields, the paths that the options name, and the machine from around it."""

    def __init__(
        self, label: str, shape: Shape, level: str, named: list[tuple[str, str]], options: ReadOptions
    ):
        self._label, self._shape, self._level = label, shape, level
        self.options = options
        self.lines: list[int] = []
        """Once the rows are read, the line on which each one's record begins."""
        self._paths: dict[str, str] = {}
        self._fields = {name: field for field, name in reversed(named)}
        for _, name in named:
            if path := self._path_of(name):
                self._paths.setdefault(name, path)
        self._unseen = {
            name for name, path in self._paths.items() if path == name and not shape.matches(name)
        }
        if all(is_plain_path(name) for _, name in named):
            own = {path: plain(path.removeprefix(level)) for path in shape.at(level)}
            # In GeoJSON and JSON:API, the type is that of the wrapping.
            is_wrapped = any(title.startswith(("properties.", "attributes.")) for title in own.values())
            for path, title in own.items():
                if not (is_wrapped and title == "type"):
                    self._add(self._title(title), path.removesuffix("[]"))
            self._add_from_around(named)
        else:
            self._add_beside(named)

    @property
    def titles(self) -> list[str]:
        """Once the rows are read. A name that found nothing may be meant for another file."""
        return [title for title in self._paths if title not in self._unseen]

    def rows(self, records: Iterator[tuple[int, Any]], listener: Listener) -> list[list[Cell]]:
        spread = [title for title, field in self._fields.items() if field in SPREAD]
        try:
            paths = Paths({**self._paths, **({None: self._level} if self._level else {})}, spread)
        except InputError as error:
            raise InputError(f"{self._label}: {error}") from None
        readers = {title: self._reader(title, path) for title, path in self._paths.items()}
        found = []
        for line, record in records:
            try:
                found += [
                    [read(row.get(title)) for title, read in readers.items()] for row in paths.rows(record)
                ]
                self.lines += [line] * (len(found) - len(self.lines))
            except InvalidEventError as error:
                listener.refuse(Place(f"{self._label}, line", line), str(error))
        unseen = {at for at, title in enumerate(readers) if title in self._unseen}
        unseen = {at for at in unseen if all(row[at] == "" for row in found)}
        self._unseen = {title for at, title in enumerate(readers) if at in unseen}
        return (
            [[each for at, each in enumerate(row) if at not in unseen] for row in found] if unseen else found
        )

    def _path_of(self, name: str) -> str | None:
        """None if it lies in another list."""
        if not (matches := self._shape.matches(name)):
            return name if "[]" not in name or not is_plain_path(name) else None
        near = sorted((path for path in matches if self._level.startswith(level_of(path))), key=len)
        deepest = [path for path in near if level_of(path) == max(map(level_of, near), key=len)]
        if len(deepest) > 1:
            field = self._fields[name] or "NAME"
            choices = " or ".join(f"{field}={plain(path)}" for path in deepest[:4])
            raise InputError(f"{self._label}: {name!r} is the end of several paths; give {choices}")
        return next((path if name.endswith("[]") else path.removesuffix("[]") for path in deepest), None)

    def _add(self, title: str, path: str) -> None:
        if path not in self._paths.values():
            self._paths.setdefault(title if title not in self._paths else plain(path), path)

    def _add_beside(self, named: list[tuple[str, str]]) -> None:
        """Where paths pick the rows, a field beside the time or the meter value may still change a row."""
        taken = {field for field, _ in named} | {parse_path(path)[-1].name for _, path in named}
        timed = [path for field, path in named if field == "time"] or [""]
        metered = [path for field, path in named if field == "hours"]
        for path, wanted in ((timed[0], _BESIDE_TIME), *((each, _BESIDE_HOURS) for each in metered)):
            parent = re.sub(r"[^.\]]*$", "", path)
            steps = re.sub(r"\[[^\]]*\]", "", parent).lstrip(".")
            for other in self._shape.values:
                name = other.rpartition(".")[2]
                field = COLUMNS.get(word_key(name)) or QUALIFIERS.get(word_key(name)) or word_key(name)
                if field in wanted and not {name, field} & taken and fnmatchcase(plain(other), steps + name):
                    self._paths.setdefault(name, parent + name)

    def _title(self, own: str) -> str:
        """A bare "value" has its meaning, and its unit, from the name of its list."""
        title = _WRAPPERS.sub("", own)
        name = plain(self._level).rpartition(".")[2]
        return (
            f"{name}.{title}"
            if (title.lower() in _VAGUE and len(words_of(name)) > 1)
            or (title.lower() in _VAGUE and counts_hours(name) is not None)
            else title
        )

    def _add_from_around(self, named: list[tuple[str, str]]) -> None:
        """An item's machine, batch and unit may be said once, outside its list. Its id or hours never are."""
        shape, given = self._shape, {field for field, name in named if name in self._paths}
        around = [path for path in shape.around(self._level) if not path.endswith("[]")]
        for path in around:
            title = plain(path).rpartition(".")[2]
            field = COLUMNS.get(word_key(title)) or QUALIFIERS.get(word_key(title)) or word_key(title)
            if field in ("batch", "unit", "meter_name") and not any(
                word_key(title) == word_key(t) for t in self._paths
            ):
                self._add(title, path)
        if "time" not in given and not any(map(shape.is_time, shape.at(self._level))):
            self._add_time(around)
        if "machine" in given or self.options.machine or not around or any(map(names_machine, self._paths)):
            return
        machine = self._machine_among(around)
        self._paths[plain(machine)] = machine
        self.options = replace(self.options, column={**self.options.column, "machine": (plain(machine),)})

    def _add_time(self, around: list[str]) -> None:
        """Items with no time, such as the fault codes of a report, have that of their record."""
        # What a reply says once is when it was made, and a list of machines is not dated by that.
        times = [path for path in around if self._shape.is_time(path) and len(self._shape.values[path]) > 1]
        for path in times:
            if level_of(path) == level_of(times[0]):
                self._add(_WRAPPERS.sub("", plain(path.removeprefix(level_of(path)))), path)

    def _machine_among(self, around: list[str]) -> str:
        shape = self._shape
        own = {path: plain(path.removeprefix(level_of(path))) for path in around}
        likely = [path for path in around if names_machine(own[path])]
        likely = likely or [
            path for path in around if word_key(own[path]) in ("name", "id") and level_of(path)
        ]
        likely = [path for path in likely if level_of(path) == level_of(likely[0])]
        # Where a name and a number tell the machines apart alike, people know the name.
        if len({(len(shape.values[path]), len(set(map(str, shape.values[path])))) for path in likely}) == 1:
            return min(likely, key=lambda path: "name" not in words_of(own[path]))
        paths = likely or [path for path in around + shape.at(self._level) if not shape.is_time(path)][:8]
        choices = [
            Choice.of(f"such as {shape.values[path][0]!r:.30}", column=f"machine={plain(path)}")
            for path in paths
        ]
        choices.append(Choice.of("if all are of one machine", machine="NAME"))
        raise DoubtError(
            [Doubt(self._label, "it is ambiguous which field names the machine.", tuple(choices))]
        )

    def _reader(self, title: str, path: str) -> Callable[[Any], Cell]:
        field = self._fields.get(title) or COLUMNS.get(word_key(title))
        if field == "time" or (not field and path in self._shape.values and self._shape.is_time(path)):
            return time_cell
        return number_cell if field in (*HOUR_FIELDS, "cost") and self.options.decimal != "," else cell
