"""Parses a feed's reply, in JSON or XML: a fleet snapshot, one machine, or a series of hours or faults."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any
from xml.etree.ElementTree import Element

from pydantic import TypeAdapter

from stream.errors import InputError, InvalidEventError
from stream.events import Event, make_event
from stream.sources.connectors.parsing import name_key, parse_xml, tidy
from stream.sources.formats.numbers import to_hours
from stream.sources.reader_types import NOT_A_FAILURE, ImportListener, Located, Place, some_of
from stream.sources.recipe import Recipe

_MACHINE_KEYS = ("PIN", "SerialNumber", "EquipmentID")
_HOURS = "cumulativeoperatinghours"
_IDENTITY = {"oemname", "pin", "serialnumber"}
_METER = ("hour", "hours", "value")
_FAULTS = ("faultcode", "faultcodes", "faults")
# What vendors write where a machine has no such identifier, by `name_key`.
_NO_IDENTIFIER = re.compile(
    r"missing|unknown|undefined|unassigned|unavailable|empty|nil|tbd|x{3,}|\?+"
    r"|not(available|applicable|set|known|defined|provided|assigned)|no(pin|vin|serial|serialnumber)"
)
_BLANK = re.compile(r"[-–—]*|#?n[/.]?a\.?|\(?null\)?|none|nan", re.IGNORECASE)
_TIME, _DURATION = TypeAdapter(datetime), TypeAdapter(timedelta)
_NOT_SPACE = re.compile(r"\S")
_SIGNS = {_HOURS, *_FAULTS, "equipment", "equipmentheader", "fleet", "links"}

Node = dict[str, list[Any]]
"""JSON and XML alike: each key in lower case and without its namespace, with its texts or nodes."""


@dataclass(frozen=True)
class Equipment:
    """What a reply says about one machine. A series may have an empty header."""

    header: dict[str, str]
    hours: list[Node]
    faults: list[Node]

    def name(self, key: str | None) -> str | None:
        """The value of ``key``, or else the first of the usual identifiers that the machine has."""
        values = (self.header.get(name_key(name)) for name in ([key] if key else _MACHINE_KEYS))
        return next(filter(None, values), None)


class FeedReply:
    """A parsed reply.

    >>> text = "<Equipment><EquipmentHeader><PIN>007</PIN></EquipmentHeader></Equipment>"
    >>> reply = FeedReply(text, "a.xml")
    >>> reply.equipment[0].name(None)
    '007'
    """

    def __init__(self, text: str, label: str):
        """Parse the text. Raises InputError if it is not such a reply."""
        self.label = label
        try:
            root = _from_xml(text) if text.lstrip().startswith("<") else _from_json(text)
            nodes = list(_descend(root))
            self.equipment = list(_equipment(root))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{label}: not valid JSON or XML: {error}") from None
        if not any(key.removesuffix("messages") in _SIGNS for node in nodes for key in node):
            raise InputError(
                f"{label}: not an ISO 15143-3 reply: it has no Equipment or CumulativeOperatingHours. "
                "If it is a spreadsheet or a web page, save it as xlsx or CSV"
            )
        self.links = {
            name_key(relation): target
            for node in nodes
            if (relation := _text(node, "rel")) and (target := _text(node, "href"))
        }

    def events(
        self,
        recipe: Recipe,
        listener: ImportListener,
        owners: dict[str, dict[str, str]] | None = None,
        *,
        of_series: bool = False,
    ) -> Iterator[Located]:
        """A reading for each meter value, and a failure for each fault code that the options choose.

        Args:
            owners: the header of each machine on earlier pages, by name. This page's are added.
            of_series: it is usual for such a page to have no hours.
        """
        without_hours, faults_passed_over = [], 0
        owners = {} if owners is None else owners
        for number, equipment in enumerate(self.equipment, 1):
            place = Place(f"{self.label}, machine", number)
            name = equipment.name(recipe.machine_key) or recipe.machine
            chosen = [node for node in equipment.faults if _is_failure(node, recipe.failure_code)]
            lost = {"machine": name, "faults": repr(chosen)} if chosen else NOT_A_FAILURE
            if name is None:
                keys = recipe.machine_key or " or ".join(_MACHINE_KEYS)
                reason = f"it has no {keys}; give --machine-key, or --machine for a series"
                listener.refuse(place, reason, lost)
                continue
            if _differ(owners.setdefault(name, equipment.header), equipment.header):
                reason = f"another machine is also called {name!r}; give another --machine-key"
                listener.refuse(place, reason, lost)
                continue
            measured = [node for node in equipment.hours if _text(node, *_METER)]
            faults_passed_over += len(equipment.faults) - len(chosen)
            without_hours += [] if measured or equipment.faults or of_series else [name]
            for kind, nodes in (("reading", measured), ("failure", chosen)):
                for node in nodes:
                    try:
                        yield _event(kind, node, name, recipe), place
                    except InputError as error:
                        row = {"type": kind, "machine": name, "node": repr(node)}
                        listener.refuse(f"{place} ({name})", str(error), row)
        if without_hours:
            listener.note(f"{self.label}: no hours for {some_of(without_hours)}.")
        if faults_passed_over:
            listener.note(
                f"{self.label}: fault codes that no --failure-code chooses: {faults_passed_over:,}."
            )


def _event(kind: str, node: Node, machine: str, recipe: Recipe) -> Event:
    # The snapshot's own time is when the server answered, which may be weeks after the meter was read.
    if not (stamp := _text(node, "datetime", "timestamp")):
        raise InvalidEventError(f"a {kind} has no datetime")
    time = _time(stamp)
    time = time if time.tzinfo else time.replace(tzinfo=recipe.timezone or UTC)
    fields: dict[str, Any] = {"type": kind, "machine": machine, "batch": recipe.batch, "time": time}
    if kind == "reading":
        fields["hours"] = _hours(_text(node, *_METER), recipe.unit or "hours")
    elif "codeidentifier" in node:
        code = fields["code"] = _text(node, "codeidentifier")
        fields["id"] = f"{code} at {time.astimezone(UTC).isoformat()}"
        fields["cause"] = f"{code} {_text(node, 'codedescription')}"[:200]
    else:
        raise InvalidEventError("a fault has no CodeIdentifier")
    return make_event(fields)


def _time(text: str) -> datetime:
    """A time in ISO 8601, or in seconds or milliseconds since the epoch."""
    with suppress(ValueError):
        is_epoch = re.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?", text)
        time = _TIME.validate_python(text) if is_epoch else datetime.fromisoformat(text.upper())
        # The first and last years of the calendar are what databases write for "no date".
        if 1 < time.year < 9999:
            return time
    raise InvalidEventError(f"{text[:60]!r} is not a date, such as 2026-03-02T16:00:00Z")


def _hours(text: str, unit: str) -> float:
    """A meter value that is a number in ``unit``, or a duration such as PT1204H30M."""
    with suppress(ValueError):
        if text.startswith("P"):
            return _DURATION.validate_python(text) / timedelta(hours=1)
        # Three digits after a comma may be a group of thousands. Fewer can only be decimals.
        return to_hours(float(re.sub(r",(?=\d\d?$)", ".", text)), unit)
    raise InvalidEventError(f"hours: {text[:60]!r} is not a number")


def _is_failure(fault: Node, rules: tuple[str, ...]) -> bool:
    """Whether a `--failure-code` rule chooses the fault.

    Any rule chooses one with no code, so that it is refused and not passed over.
    """
    if "codeidentifier" not in fault:
        return bool(rules)
    facts = (_text(fault, "codeidentifier"), f"severity:{_text(fault, 'codeseverity')}")
    return any(fnmatchcase(fact.casefold(), rule.casefold()) for rule in rules for fact in facts)


def _differ(one: dict[str, str], other: dict[str, str]) -> bool:
    return any(one[key] != other[key] for key in _IDENTITY & one.keys() & other.keys())


def _equipment(node: Node) -> Iterator[Equipment]:
    """The outermost nodes that describe a machine, whatever they are wrapped in."""
    if not node.keys() & {"equipmentheader", _HOURS, *_FAULTS}:
        for child in _children(node):
            yield from _equipment(child)
        return
    header = next(_children(node, "equipmentheader"), node)
    yield Equipment(
        {key: text for key in header if (text := _text(header, key)) and not _is_stand_in(key, text)},
        [inner for outer in _children(node, _HOURS) for inner in _descend(outer)]
        + [{"hour": [value]} for value in node.get(_HOURS, ()) if isinstance(value, str)],
        [fault for outer in _children(node, *_FAULTS) for fault in _faults(outer)],
    )


def _faults(node: Node) -> list[Node]:
    """The nodes with a code. Where there are none, the outermost with a time."""
    if coded := [inner for inner in _descend(node) if "codeidentifier" in inner]:
        return coded
    return [node] if "datetime" in node else [fault for child in _children(node) for fault in _faults(child)]


def _is_stand_in(key: str, text: str) -> bool:
    if key not in map(name_key, _MACHINE_KEYS):
        return False
    return bool(_NO_IDENTIFIER.fullmatch(name_key(text))) or (key == "pin" and not text.strip("0"))


def _children(node: Node, *keys: str) -> Iterator[Node]:
    return (value for key in keys or node for value in node.get(key, ()) if isinstance(value, dict))


def _descend(node: Node) -> Iterator[Node]:
    yield node
    for child in _children(node):
        yield from _descend(child)


def _text(node: Node, *keys: str) -> str:
    texts = (value for key in keys for value in node.get(key, ()) if isinstance(value, str))
    return next((text for text in texts if not _BLANK.fullmatch(text)), "")


def _key(name: str) -> str:
    return name_key(re.sub(r".*[}:]", "", name))


def _from_json(text: str) -> Node:
    def values(content: Any) -> list[Any]:
        if isinstance(content, list):
            return [value for item in content for value in values(item)]
        if isinstance(content, dict):
            return [{_key(name): values(item) for name, item in content.items()}]
        return [] if content is None else [tidy(str(content))]

    # Pages saved one after another make one file.
    pages, end = [], 0
    while start := _NOT_SPACE.search(text, end):
        page, end = json.JSONDecoder().raw_decode(text, start.start())
        pages.append(page)
    return {"": values(pages)}


def _from_xml(text: str) -> Node:
    def value(element: Element) -> Node | str:
        attributes = {_key(name): [tidy(item)] for name, item in element.attrib.items()}
        own_text = tidy(element.text or "")
        if not len(element) and "datetime" not in attributes and (own_text or not attributes):
            return own_text
        node: Node = {**attributes, "value": [own_text]}
        for child in element:
            node.setdefault(_key(child.tag), []).append(value(child))
        return node

    root = parse_xml(text)
    return {_key(root.tag): [value(root)]}
