"""Follows paths into a JSON record, and gives a row for each item of a list that they pass through."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pydantic_core import from_json

from stream.errors import InputError, InvalidEventError
from stream.fields import MAX_TEXT_LENGTH
from stream.sources.formats.cells import word_key
from stream.sources.formats.json_values import is_wrapped

Row = dict[Hashable, Any]
"""What each path found, by the path's tag. A path that found nothing, or a null, is left out."""
SPREAD = ("machine", "time", "hours", "code")
"""A list in one of these fields gives a row for each item. In any other, its items are joined as text."""
ITEMS = "[]"
"""The tag of the list items that a row was found in, outermost first."""

_STEP = re.compile(
    r"""\.?(?:"([^"]*)"|([^.\[\]"]+))|\.?\[(?:(\*?)|(-?\d+)|["']([^"']*)["']|([^=\]]+)=([^\]]*))\]"""
)
_MOST_DEPTH = 30


class PathStep(NamedTuple):
    """One step of a path."""

    kind: Literal["field", "each", "index", "match", "values", "name"]
    name: str = ""
    wanted: str = ""


def parse_path(text: str) -> tuple[PathStep, ...]:
    """Split a path into its steps.

    >>> [step.kind for step in parse_path("data[].signals[name=hours].value")]
    ['field', 'each', 'field', 'match', 'field']
    """
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"the name or path {text[:40]!r}... has more than {MAX_TEXT_LENGTH:,} characters")
    steps, at = [], 0
    rest = re.sub(r"^(\$(?=[.\[]))?(\[\*?\])?", "", text.strip())
    while at < len(rest):
        if not (match := _STEP.match(rest, at)):
            raise InputError(f"{text!r} is not a path such as vehicle.id, trips[].hours or values[0]")
        quoted, bare, each, index, bracketed, name, wanted = match.groups()
        if each is not None:
            steps.append(PathStep("each"))
        elif index is not None:
            steps.append(PathStep("index", index))
        elif name is not None:
            steps.append(PathStep("match", name.strip(), wanted.strip(" \"'").casefold()))
        elif bare in ("*", "$name"):
            steps.append(PathStep("values" if bare == "*" else "name"))
        else:
            steps.append(PathStep("field", quoted or bracketed or bare or ""))
        at = match.end()
    if not steps:
        raise InputError(f"{text!r} is not a path such as vehicle.id")
    return tuple(steps)


@dataclass(slots=True)
class _Node:
    """The paths that begin alike."""

    path: str = ""
    tags: list[Hashable] = field(default_factory=list)
    """Of the paths that end here."""
    fields: dict[str, "_Node"] = field(default_factory=dict)
    picks: dict[PathStep, "_Node"] = field(default_factory=dict)
    """What follows the steps that are no field's name."""
    is_leaf: bool = True
    """Whatever is found here is one value, even a list."""
    needs_list: bool = False
    """A path says with [] or * that there is a list here or below, so without it there are no rows."""


class CompiledPaths:
    """Several paths, compiled to be followed together.

    Args:
        spread: the tags of the paths that give a row for each item if they end at a list.

    >>> paths = CompiledPaths({"machine": "id", "hours": "log.h"})
    >>> [(row["machine"], row["hours"]) for row in paths.rows({"id": 7, "log": [{"h": 1}, {"h": 9}]})]
    [(7, 1), (7, 9)]
    """

    def __init__(self, paths: Mapping[Any, str], spread: Collection[Hashable] = ()) -> None:
        self._root = _Node()
        for tag, text in paths.items():
            node = self._add(parse_path(text))
            node.tags.append(tag)
            node.is_leaf &= tag not in spread

    def rows(self, record: Any) -> list[Row]:
        """The record's rows.

        Raises:
            InvalidEventError: if the paths lead into lists whose items do not belong together.
        """
        return _rows(self._root, record)

    def _add(self, steps: tuple[PathStep, ...]) -> _Node:
        node, passed = self._root, [self._root]
        for step, following in zip(steps, (*steps[1:], None), strict=True):
            node.is_leaf = False
            if step.kind in ("each", "values"):
                for each in passed:
                    each.needs_list = True
            if step.kind == "field":
                node = node.fields.setdefault(step.name, _Node(f"{node.path}.{step.name}".lstrip(".")))
            elif step.kind != "each" or (following and following.kind != "field"):
                node = node.picks.setdefault(step, _Node(node.path))
            passed.append(node)
        return node


def leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Every value in a record that is not null, with its path.

    >>> list(leaves({"a": {"b": 1, "c": None}, "log": [{"h": 8}]}))
    [('a.b', 1), ('log[].h', 8)]
    """
    if type(value) is str and value.startswith('{"'):
        value = _parsed(value)
    if not isinstance(value, dict | list) or is_wrapped(value) or depth > _MOST_DEPTH:
        if value is not None:
            yield path, value
    elif isinstance(value, list):
        for item in value:
            yield from leaves(item, f"{path}[]", depth + 1)
    else:
        for name, item in value.items():
            plain = name and name not in ("*", "$name") and not any(mark in name for mark in '[]"')
            step = f".{name}" if plain else f"['{name}']"
            yield from leaves(item, path + step if path else step.removeprefix("."), depth + 1)


def _rows(node: _Node, value: Any, name: str | None = None) -> list[Row]:
    """The rows that the paths below a node find in a value.

    ``name`` is that under which a * step found the value.
    """
    if value is None:
        return [] if node.needs_list else [{}]
    if type(value) is str and (node.fields or node.picks):
        value = _parsed(value)
    if type(value) is list and not node.is_leaf and (node.fields or node.tags) and not is_wrapped(value):
        return [
            _within(item, row)
            for item in value
            for row in _rows(node, item, name)
            if item is not None or node.tags
        ]
    row: Row = dict.fromkeys(node.tags, value) if node.tags else {}
    lists: list[tuple[str, list[Row]]] = []
    fields = value if type(value) is dict else {}
    for key, child in node.fields.items():
        found = fields[key] if key in fields else _by_other_name(key, fields, nested=bool(child.fields))
        if not child.is_leaf:
            lists.append((child.path, _rows(child, found)))
        elif found is not None:
            for tag in child.tags:
                row[tag] = found
    for step, child in node.picks.items():
        lists.append((child.path, _picked(step, child, value, name)))
    return _joined(row, lists) if lists else [row]


def _picked(step: PathStep, node: _Node, value: Any, name: str | None) -> list[Row]:
    if step.kind == "name":
        return _rows(node, name)
    if step.kind == "values":
        pairs = value.items() if type(value) is dict else ()
        return [_within(item, row) for key, item in pairs for row in _rows(node, item, key)]
    items = value if type(value) is list else []
    if step.kind == "index":
        index = int(step.name)
        return _rows(node, items[index] if -len(items) <= index < len(items) else None)
    if step.kind == "match":
        items = [
            each
            for each in items
            if type(each) is dict and str(each.get(step.name)).casefold() == step.wanted
        ]
        if len(items) < 2:
            return _rows(node, items[0] if items else None)
    return [_within(item, row) for item in items for row in _rows(node, item, name)]


def _within(item: Any, row: Row) -> Row:
    row[ITEMS] = (item, *row.get(ITEMS, ()))
    return row


def _joined(row: Row, parts: list[tuple[str, list[Row]]]) -> list[Row]:
    """Join a row with the rows of its lists.

    Each item of a list gets the fields around it. Lists of plain values run side by side.
    """
    lists = []
    for path, rows in parts:
        if len(rows) != 1 or ITEMS in rows[0]:
            lists.append((path, rows))
        else:
            row |= rows[0]
    if not lists:
        return [row]
    if len(lists) == 1:
        return [row | each for each in lists[0][1]]
    columns = [rows for _, rows in lists]
    names = " and ".join(path for path, _ in lists)
    if any(
        type(each[ITEMS][-1]) is dict and not is_wrapped(each[ITEMS][-1]) for rows in columns for each in rows
    ):
        raise InvalidEventError(
            f"the paths lead into separate lists, {names}; give each list an [[inputs]] table of its own, "
            f"or choose one item, as in {lists[0][0]}[0]"
        )
    if len({len(rows) for rows in columns}) > 1:
        raise InvalidEventError(f"the lists {names} differ in length")
    return [
        row | {tag: found for each in items for tag, found in each.items()}
        for items in zip(*columns, strict=True)
    ]


def _by_other_name(name: str, fields: dict[str, Any], *, nested: bool) -> Any:
    """A field in another letter case, or an object that was flattened to names such as "engine.hours"."""
    wanted = word_key(name)
    for other, found in fields.items():
        if word_key(other) == wanted:
            return found
    start = f"{name}.".casefold()
    flattened = (other for other in fields if other.casefold().startswith(start)) if nested else ()
    return {other[len(start) :]: fields[other] for other in flattened} or None


def _parsed(text: str) -> Any:
    """Parse text that may be JSON. A database's JSON column arrives as text."""
    with suppress(ValueError):
        return from_json(text)
    return text
