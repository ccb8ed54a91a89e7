"""Builds a typed JSON parser for one topic's fast path, from every field that its records have had."""

from collections.abc import Callable, Hashable, Sequence
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any

from msgspec import Meta, ValidationError, convert, defstruct, json

from stream.sources.envelopes.decoding import ProducedRecord
from stream.sources.envelopes.mapping import RecordMapping
from stream.sources.envelopes.unwrapping import ENVELOPE_FIELDS
from stream.sources.formats.cells import word_key
from stream.sources.formats.json_paths import parse_path

Names = tuple[str, ...]
"""The fields that a path passes through. A "*" stands for any other step, and ends it."""

_TYPES: dict[str, Any] = {
    "machine": str | int,
    "time": Annotated[datetime, Meta(tz=True)] | Annotated[int, Meta(ge=0, le=2**63 - 1)] | float,
    "hours": float,
}
_BESIDE = ("$key", "$header", "$headers")
_MOST_FIELDS = 500


class NoFastPathError(Exception):
    """The mapping has no fast path, so its records can only be read one by one."""


class TypedParser:
    """A parser that is compiled for one mapping.

    A record fits if it has a plain machine, time and meter value at their paths, and no unknown field.

    Args:
        mappings: all those of the topic. A field that any of them may look at is part of a record's pattern.

    Raises:
        UnsuitedError: unless each of the three has one fixed path, on which nothing else depends.
    """

    def __init__(self, mapping: RecordMapping, mappings: Sequence[RecordMapping]) -> None:
        if mapping.kind not in (None, "reading") or any(
            len(mapping.columns.get(each, ())) != 1 for each in _TYPES
        ):
            raise NoFastPathError
        self._mapping = mapping
        self._own = {field: _names(mapping.columns[field][0]) for field in _TYPES}
        columns = [_names(path) for each in mappings for paths in each.columns.values() for path in paths]
        self._others = [path for path in columns if path not in self._own.values()]
        self._others += [_names(each.column) for one in mappings for each in one.conditions]
        self._others += [
            _names(path) for field, paths in mapping.columns.items() if field not in _TYPES for path in paths
        ]
        self.takes_connect = not any(
            word_key(path[0]) in ("data", "payload") for path in columns + self._others
        )
        """Whether a payload reads the same without its envelope, in which a path may begin."""
        self._machine_beside = self._own.pop("machine") if self._own["machine"][0] in _BESIDE else None
        self._levels: dict[Names, dict[str, None]] = {}
        """For the record and each object on the way to one of the three, the names of its fields."""
        for path in self._own.values():
            for depth, name in enumerate(path):
                self._levels.setdefault(path[:depth], {})[name] = None
        self._check_suited()
        self._compile()

    def convert(self, content: Any) -> Any:
        """As `decode`, for a value that is decoded already. Its new fields become known."""
        try:
            return convert(content, self.row_type)
        except ValidationError:
            if not self._widen(content):
                raise
        return convert(content, self.row_type)

    def patterns(self, rows: Sequence[Any], records: Sequence[ProducedRecord]) -> Sequence[Hashable]:
        """For each record, all that a mapping may look at, apart from the three."""
        parts = [_beside(path, records) for path in dict.fromkeys(self._others) if path[0] in _BESIDE]
        if self._telling:
            found = list(map(self._telling, rows))
            # Python takes 1 for true, and cannot hash a list.
            parts.append(found if set(map(type, found)) <= {str} else list(zip(map(repr, found))))
        if len(parts) == 1:
            return parts[0]
        return list(zip(*parts, strict=True)) if parts else [()] * len(rows)

    def machines(self, rows: Sequence[Any], records: Sequence[ProducedRecord]) -> Sequence[Hashable]:
        """For each record, all that the name of its machine depends on."""
        if self._machine_beside:
            return _beside(self._machine_beside, records)
        return list(map(attrgetter(self._attribute(self._own["machine"])), rows))

    def with_values(self, content: Any, time: datetime, hours: float) -> Any:
        """A copy of a value that fits, with another time and meter value."""
        return _replaced(_replaced(content, self._own["time"], time), self._own["hours"], hours)

    def _check_suited(self) -> None:
        own = list(self._own.values())
        if len(set(own)) < len(own) or any("*" in path or path in self._levels for path in own):
            raise NoFastPathError
        if any(path[0].startswith("$") or path[0] in ENVELOPE_FIELDS for path in own):
            raise NoFastPathError
        levels = {_keys(level) for level in self._levels}
        for path in self._others:
            if path[0].startswith("$") and path[0] not in _BESIDE:
                raise NoFastPathError
            keys = _keys(path[:-1] if path[-1] == "*" else path)
            varying = (_keys(self._own[field]) for field in ("time", "hours"))
            if keys in levels or any(keys[: len(each)] == each for each in varying):
                raise NoFastPathError

    def _widen(self, content: Any) -> bool:
        """Learn the value's fields, but never those that could make it an envelope. True if any was new."""
        if type(content) is not dict or not ENVELOPE_FIELDS.isdisjoint(content):
            return False
        known = sum(map(len, self._levels.values()))
        for level, names in self._levels.items():
            found: Any = content
            for name in level:
                found = found.get(name) if type(found) is dict else None
            if type(found) is dict and known + len(found) <= _MOST_FIELDS:
                # The parser takes no name that JSON must escape.
                names |= {name: None for name in found if name.isprintable() and not {'"', "\\"} & set(name)}
        if is_wider := sum(map(len, self._levels.values())) > known:
            self._compile()
        return is_wider

    def _compile(self) -> None:
        self.row_type = self._struct(())
        self.decode: Callable[[bytes], Any] = json.Decoder(self.row_type).decode
        """The row of a JSON value. It raises msgspec's `DecodeError` if the value does not fit."""
        self.time, self.hours = (attrgetter(self._attribute(self._own[field])) for field in ("time", "hours"))
        fields = [(*level, name) for level, names in self._levels.items() for name in names]
        telling = [self._attribute(path) for path in fields if path not in self._levels and self._tells(path)]
        self._telling = attrgetter(*telling) if telling else None

    def _struct(self, level: Names) -> type:
        types = {path: _TYPES[field] for field, path in self._own.items()}
        fields: list[Any] = []
        rename = {f"f{number}": name for number, name in enumerate(self._levels[level])}
        for attribute, name in rename.items():
            path = (*level, name)
            kind = self._struct(path) if path in self._levels else types.get(path)
            fields.append((attribute, kind) if kind else (attribute, Any, None))
        return defstruct("Row", fields, rename=rename, kw_only=True, forbid_unknown_fields=True, gc=False)

    def _attribute(self, path: Names) -> str:
        return ".".join(f"f{list(self._levels[path[:depth]]).index(name)}" for depth, name in enumerate(path))

    def _tells(self, path: Names) -> bool:
        """Whether the field may bear on what its record means."""
        *level, name = path
        spellings = {_keys(path), _keys((*level, name.partition(".")[0]))}
        if any(_keys(other[: len(path)]) in spellings for other in self._others):
            return True
        return path not in self._own.values() and self._mapping.may_use(name, at_top=not level)


def _names(path: str) -> Names:
    names = []
    for step in parse_path(path):
        names.append(step.name if step.kind == "field" else "*")
        if step.kind != "field":
            break
    return tuple(names)


def _keys(path: Names) -> Names:
    return tuple(map(word_key, path))


def _beside(path: Names, records: Sequence[ProducedRecord]) -> Sequence[Hashable]:
    """What a path into the key or the headers depends on."""
    if path[0] == "$key":
        return list(map(attrgetter("key"), records))
    start = word_key(path[1]) if path[1:] and path[1] != "*" else ""
    return [tuple([pair for pair in each.headers if word_key(pair[0]).startswith(start)]) for each in records]


def _replaced(content: Any, path: Names, value: Any) -> Any:
    return content | {path[0]: _replaced(content[path[0]], path[1:], value)} if path else value
