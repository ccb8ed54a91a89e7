"""Applies one `[[inputs]]` table to a topic's messages: it finds their rows, which `RowReader` reads."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from stream.config.inputs import InputTable
from stream.errors import InputError, InvalidEventError
from stream.events import Event, make_event
from stream.ledger.refused_records import names_in
from stream.sources.envelopes.outcome import LEFT_OUT, RowsOutcome
from stream.sources.envelopes.refusals import (
    check_is_an_event,
    check_not_misnamed,
    in_keys,
    missing,
    shared_id,
)
from stream.sources.envelopes.unwrapping import CLOUD_EVENT, DEBEZIUM, Message, key_text
from stream.sources.execute.row_classifier import CellError
from stream.sources.execute.row_reader import RowReader, identifier
from stream.sources.formats.cells import BadCellError, Cell, as_text, is_blank, word_key
from stream.sources.formats.json_paths import ITEMS, SPREAD, CompiledPaths, PathStep, Row, parse_path
from stream.sources.formats.json_values import cell, number_cell, time_cell
from stream.sources.formats.numbers import Unit
from stream.sources.parsed_row import numbered
from stream.sources.propose.record_fields import ImplicitFields, check_replacement, meanings_of, open_question
from stream.sources.propose.record_time import fallback_time, named_time, time_field
from stream.sources.propose.vocabulary import other_measure, unit_in
from stream.sources.read_options import recipe_of
from stream.sources.reader_types import Place
from stream.sources.recipe import HOUR_FIELDS, METER_FIELDS, Recipe, conditions_of

_NUMBERS = (*HOUR_FIELDS, "cost")
_FOR_FILES = (
    *("sheet", "fill_down", "separator", "encoding", "transpose", "period", "start", "end"),
    *("hours_per_day", "machine_key", "failure_code"),
)
_BASE64 = re.compile(r"(?=.*[A-Za-z=])([A-Za-z0-9+/]{4})*[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]{2}")
_TYPE_OF_REASON = {
    "maintenance": "downtime",
    "organisational": "downtime",
    "renewal": "downtime",
    "worn_out": "retired",
    "withdrawn": "retired",
}
_NAMING = ("machine", "batch", "id", "time", "revision")
_BESIDE_HOURS, _BESIDE_ID = "beside hours", "beside id"
_BARE = ("value", "val", "v", "reading")
_AROUND: dict[str, Callable[[Message], Any]] = {
    "$key": lambda message: message.origin.key,
    "$header": lambda message: message.origin.headers,
    "$headers": lambda message: message.origin.headers,
    "$timestamp": lambda message: _broker_time(message),
    "$topic": lambda message: message.origin.topic,
    "$envelope": lambda message: message.envelope,
    "$value": lambda message: message.content,
}
"""What a path may start from, besides the record's own fields."""


def topic_mapping(table: InputTable) -> "RecordMapping":
    """The mapping of a table that names a topic.

    Raises:
        InputError: naming the table and the key that is wrong.
    """
    recipe = recipe_of(table)
    try:
        if not table.files and (unusable := [key for key in _FOR_FILES if getattr(table, key)]):
            raise InputError(f"{unusable[0]}: applies only to files")
        return RecordMapping(recipe, deletes_void=table.deletes == "void")
    except InputError as error:
        raise InputError(f"[[inputs]] for {', '.join(table.topic)}: {error}") from None


class RecordMapping:
    """A compiled `[[inputs]]` table, which turns each message into events by itself.

    Raises:
        InputError: if a path cannot be one.
    """

    def __init__(self, recipe: Recipe, *, deletes_void: bool = True) -> None:
        self.recipe, self.deletes_void = recipe, deletes_void
        if recipe.hours_are not in (None, "meter") or recipe.kind == "register":
            raise InputError("records are read one by one, so they cannot be intervals or a register")
        if any(recipe.columns.get("attribute", ())):
            raise InputError("columns: attribute applies only to tables; send `attributes` events instead")
        self.kind, self.conditions = recipe.kind, conditions_of(recipe)
        self.columns = {name: [path for path in paths if path] for name, paths in recipe.columns.items()}
        self.names_id = bool(self.columns.get("id"))
        self.names_revision = bool(self.columns.get("revision"))
        self._tags = [(name, path) for name, paths in self.columns.items() for path in paths]
        paths: dict[object, str] = {tag: tag[1] for tag in self._tags}
        paths |= {number: condition.column for number, condition in enumerate(self.conditions)}
        steps = [parse_path(path) for path in (*paths.values(), *recipe.ignore)]
        starts = {path[0].name for path in steps if path[0].name.startswith("$")}
        if unknown := starts - _AROUND.keys():
            raise InputError(f"columns: {min(unknown)} is not one of {', '.join(_AROUND)}")
        self._around = [(start, _AROUND[start]) for start in starts]
        self._units = {name: str(_unit_of(name, self.columns.get(name), recipe)) for name in HOUR_FIELDS}
        meter = next(iter(self.columns.get("hours", ())), "")
        self._looks_for_unit = not ("unit" in self.columns or recipe.unit or unit_in(meter))
        self._parents: dict[object, str] = {}
        """The objects that hold the meter and the id. Their other fields may qualify those."""
        if parent := re.fullmatch(r"([^\"']+)\.[^.\]]+", meter):
            self._parents[_BESIDE_HOURS] = parent[1]
        if parent := re.fullmatch(r"([^\"'\[$]+)\.[^.\]]+", next(iter(self.columns.get("id", ())), "")):
            self._parents[_BESIDE_ID] = parent[1]
        lists = (found[0] for path in paths.values() if (found := re.match(r".*\[\*?\]\.", path)))
        self._item_path = max(lists, key=len, default="")
        paths |= self._parents
        self._paths = CompiledPaths(paths, spread=[tag for tag in self._tags if tag[0] in SPREAD])
        taken = [word_key(path[-1].name) for path in steps]
        self._usual = ImplicitFields(recipe, taken, is_bare=word_key(meter.rpartition(".")[2]) in _BARE)
        self._ignored = {word_key(name) for name in recipe.ignore}
        self._columns_read = {_column_of(parse_path(path)) for path in paths.values()}
        fields_of = {path.casefold(): field for field, path in self._tags}
        values = {
            f"{fields_of[name.casefold()]}={code}" if name.casefold() in fields_of else text: kind
            for text, kind in recipe.values.items()
            for name, _, code in [text.partition("=")]
        }
        self._given = recipe.model_copy(update={"values": values})
        """The recipe, where a code's column goes by the name of its field."""
        self._reader = lru_cache(maxsize=256)(self._make_reader)

    def read(self, message: Message) -> RowsOutcome:
        """The message's events."""
        taken = RowsOutcome()
        try:
            rows = self.rows(message)
        except InvalidEventError as error:
            return RowsOutcome(refusals=[str(error)], may_be_failures=self.suspect(message))
        for number, row in enumerate(rows, 1):
            try:
                if self.conditions and not self._keeps(row):
                    taken.passed_over.append(LEFT_OUT)
                elif events := self._events(row, message, taken.questions):
                    taken.events += events
                else:
                    taken.passed_over.append("no meter value" if self.kind == "reading" else "no event")
            except InputError as error:
                reason = in_keys(str(error))
                taken.refusals.append(f"row {number}: {reason}" if len(rows) > 1 else reason)
                taken.may_be_failures += self.suspect(message, row)
        if not rows:
            taken.passed_over.append("an empty list")
        elif len(taken.events) > 1 and (shared := shared_id(taken.events)):
            advice = "name an id within the list, or choose one item, as in parts[0].name"
            return RowsOutcome(
                refusals=[f"id: several items of a list differ, but share the id {shared}; {advice}"],
                may_be_failures=self.suspect(message, rows[0]),
            )
        return taken

    def suspect(self, message: Message | None = None, row: Row | None = None) -> list[dict[str, Any]]:
        """What can be read of a refused row, unless it cannot be a failure."""
        if self.kind not in (None, "failure") and self.columns.keys().isdisjoint(
            ("type", "failure", "count")
        ):
            return []
        fields: dict[str, Any] = {"machine": self.recipe.machine, "batch": self.recipe.batch}
        if message and row is not None:
            with suppress(InputError):
                cells = self._cells(self._values(row, message), message)
                fields = self._reader_for(cells).legible(cells)
        if message and not fields["machine"]:
            fields["names"] = names_in(
                json.dumps(message.content, default=str, ensure_ascii=False, skipkeys=True)
            )
        return [] if fields.get("type") == "reading" else [fields]

    def rows(self, message: Message) -> list[Row]:
        """What the paths find, by (field, path), and by its number for a condition."""
        view = message.view()
        if self._around:
            view = view | {start: find(message) for start, find in self._around}
        return self._paths.rows(view)

    def unseen(self, messages: Iterable[Message]) -> list[str]:
        """The paths that find nothing in any of these."""
        unseen: dict[object, str] = {tag: tag[1] for tag in self._tags}
        unseen |= {number: condition.column for number, condition in enumerate(self.conditions)}
        for message in messages:
            with suppress(InvalidEventError):
                for tag in {tag for row in self.rows(message) for tag in row}:
                    unseen.pop(tag, None)
            if not unseen:
                break
        return list(dict.fromkeys(unseen.values()))

    def identify(self, message: Message) -> list[Event]:
        """The events that a row may once have given, as far as is needed to withdraw them.

        Raises:
            InputError: if the row does not say which they are.
        """
        events = []
        for row in self.rows(message):
            values = self._values(row, message)
            kind = self.kind or "failure"
            needed = [
                "time" if kind == "reading" else "id",
                *(["batch"] if self.columns.get("batch") else []),
            ]
            if kind != "reading" and "time" not in values:
                values["time"] = _broker_time(message)
            if any(values.get(name) is None for name in needed):
                raise InvalidEventError("too little is known")
            known = {name: values[name] for name in _NAMING if name in values}
            # As a void reading, since every other kind may ask for more fields.
            cells = self._cells(known | {"void": True, "type": "reading"}, message)
            for event in self._read(cells):
                events.append(make_event(dict(event) | {"type": _TYPE_OF_REASON.get(kind, kind)}))
        return events

    def is_keyed_by_id(self, message: Message) -> bool:
        """Whether the record's key is its event's id, so that the next with that key is its new version."""
        try:
            rows = self.rows(message)
            if len(rows) != 1 or ITEMS in rows[0] or (key := key_text(message.origin.key)) is None:
                return False
            cells = self._cells(self._values(rows[0], message), message)
        except InvalidEventError:
            return False
        return as_text(cells.get("id", "")) == key != as_text(cells.get("machine", ""))

    def leaves_out(self, message: Message) -> bool:
        """Whether the message has no rows, or none that `where` keeps."""
        return not any(map(self._keeps, self.rows(message)))

    def finds_id(self, message: Message) -> bool:
        return self.names_id and any(self._first(row, "id") is not None for row in self.rows(message))

    def may_use(self, name: str, *, at_top: bool) -> bool:
        """Whether a field that no path names could still bear on its record."""
        return self._usual.may_use(name, at_top=at_top)

    def uses(self, name: str) -> bool:
        """Whether this field of a record is read, by a path or by its usual name."""
        return not self._columns_read.isdisjoint(("*", word_key(name))) or self.may_use(name, at_top=True)

    def machine(self, message: Message) -> str:
        """The name at the machine's path, or "" unless there is just one."""
        rows = self.rows(message)
        if len(rows) != 1 or (value := self._first(rows[0], "machine")) is None:
            return ""
        cells = self._cells(
            {"machine": key_text(value) if self.columns["machine"] == ["$key"] else value}, message
        )
        try:
            return identifier(cells.get("machine", ""))
        except BadCellError:
            return ""

    def _keeps(self, row: Row) -> bool:
        for number, condition in enumerate(self.conditions):
            value = row.get(number)
            items = value if type(value) is list and value else [value]
            verdicts = [condition.keeps(cell(item)) for item in items]
            if not (all(verdicts) if condition.negated else any(verdicts)):
                return False
        return True

    def _events(self, row: Row, message: Message, questions: list[str]) -> list[Event]:
        values = self._values(row, message)
        if self.kind == "reading" and values.keys().isdisjoint(("hours", "void", "type", "failure", "count")):
            check_not_misnamed(self.columns, message)
            return []
        if not self.columns.get("time"):
            values["time"] = self._unnamed_time(row, message)
        cells = self._cells(values, message)
        if "machine" not in cells and not self.recipe.machine:
            raise missing("machine", self.columns, message)
        if "time" not in cells:
            raise missing("time", self.columns, message)
        if self.kind != "reading":
            check_is_an_event(self.kind, self.columns, cells)
        if "part" in cells:
            paths = (path.rpartition(".")[2] for path in self.columns.get("type", ()))
            scope = self._scopes(row, message)[-1]
            names = [*paths] or [name for name in scope if scope[name] == values.get("type")] or ["type"]
            check_replacement(cells, self._given, names)
            questions += filter(None, [open_question(cells, self._given, self._reader_for(cells).recipe)])
        try:
            events = self._read(cells)
        except InvalidEventError as error:
            if "time" in self.columns or not str(error).startswith("time:"):
                raise
            name = next(filter(None, map(time_field, reversed(self._scopes(row, message)))), "time")
            raise InvalidEventError(f"{name}{str(error).removeprefix('time')}") from None
        if counting := {event.type for event in events if not event.void} & {"failure", "reading"}:
            scopes = {f"{path}.": row.get(tag) for tag, path in self._parents.items()}
            scopes[self._item_path if ITEMS in row else ""] = self._scopes(row, message)[-1]
            for path, scope in scopes.items():
                if type(scope) is dict:
                    used = [value for field, value in values.items() if field != "name"]
                    self._usual.check(scope, path, used, is_failure="failure" in counting)
        return events

    def _read(self, cells: dict[str, Cell]) -> list[Event]:
        try:
            row = self._reader_for(cells).read(cells, Place("", 0))
        except CellError as error:
            raise InvalidEventError(f"{error.column}: {error}") from None
        if row.count > 1:
            stem = row.event.id or as_text(cells.get("time", "count"))
            return [numbered(row.event, stem, number) for number in range(1, row.count + 1)]
        return [each.event for each in (row.off_the_meter() if row.may_precede else row.on_the_meter())]

    def _values(self, row: Row, message: Message) -> dict[str, Any]:
        """The row's values by field, as the record has them."""
        scopes = self._scopes(row, message)
        values = self._usual.find(scopes) if scopes else {}
        if "part" not in values and not self.columns.get("part"):
            values.pop("position", None)
        if "id" in values and values["id"] == values.get("machine", self._first(row, "machine")):
            del values["id"]
        for tag in reversed(self._tags):
            if tag in row and row[tag] != "":
                values[tag[0]] = key_text(row[tag]) if tag[1] == "$key" else row[tag]
        if type(beside := row.get(_BESIDE_ID)) is dict:
            values |= self._usual.qualifiers(beside)
        if self._looks_for_unit and "hours" in values:
            beside = row.get(_BESIDE_HOURS, scopes[-1] if scopes else None)
            if type(beside) is dict and (unit := self._usual.meter(beside)):
                values["unit"] = unit
        if change := message.change:
            if not self.names_revision:
                values["revision"] = change.revision
            if "id" not in self.columns and self.kind != "reading" and ITEMS not in row:
                values["id"] = key_text(message.origin.key) or values.get("id")
        if CLOUD_EVENT in message.formats:
            self._add_attributes(values, message.envelope)
        return values

    def _add_attributes(self, values: dict[str, Any], attributes: dict[str, Any]) -> None:
        """Take the kind from a CloudEvent's type, as com.example.meter.reading, if nothing else tells it."""
        kind = attributes.get("type")
        if "type" not in values and "type" not in self.columns and isinstance(kind, str):
            if word_key(kind) in map(word_key, self.recipe.values):
                values["type"] = kind
            elif self.kind is None:
                values["type"] = kind.rpartition(".")[2]

    def _first(self, row: Row, name: str) -> Any:
        return next((row[tag] for tag in self._tags if tag[0] == name and tag in row), None)

    def _scopes(self, row: Row, message: Message) -> list[Any]:
        scopes = [message.content, *row[ITEMS]] if ITEMS in row else [message.content]
        return [scope if type(scope) is dict else {} for scope in scopes]

    def _unnamed_time(self, row: Row, message: Message) -> Cell:
        scopes = self._scopes(row, message)
        if self._ignored:
            scopes = [
                {name: scope[name] for name in scope if word_key(name) not in self._ignored}
                for scope in scopes
            ]
        if "time" in self.columns:
            return _broker_time(message) or ""
        for scope in reversed(scopes):
            if name := time_field(scope):
                return named_time(name, scope[name], wall_clock=DEBEZIUM in message.formats)
            if scope is not scopes[0]:
                # The time of a reply or a trip is not that of an item which has one of its own.
                fallback_time(scope, None, 0)
        if DEBEZIUM in message.formats:
            raise missing("time", self.columns, message)  # A snapshot would date every row today.
        attribute = message.envelope.get("time") if CLOUD_EVENT in message.formats else None
        return fallback_time(scopes[0], attribute, message.origin.timestamp)

    def _cells(self, values: dict[str, Any], message: Message) -> dict[str, Cell]:
        cells = {}
        for name, value in values.items():
            if name == "time":
                found = time_cell(value, wall_clock=DEBEZIUM in message.formats)
            elif name in _NUMBERS and self.recipe.decimal != "comma":
                found = number_cell(value)
                is_encoded = type(found) is str and DEBEZIUM in message.formats and _BASE64.fullmatch(found)
                if is_encoded and self.kind == "failure":
                    found = f"{found}, base64: set decimal.handling.mode=string"
                elif is_encoded:
                    raise InvalidEventError(
                        f"{name}: {found!r} seems to be a decimal in base64, whose scale is only in the "
                        "schema. Set the connector's decimal.handling.mode to string, "
                        "or turn on schemas.enable"
                    )
            else:
                found = cell(value)
            if (
                type(found) is not str
                or not is_blank(found)
                or (name in ("machine", "batch") and found.strip("-"))
            ):
                cells[name] = found
        return cells

    def _reader_for(self, cells: dict[str, Cell]) -> RowReader:
        return self._reader(frozenset(cells), meanings_of(cells, self.recipe))

    def _make_reader(self, fields: frozenset[str], meanings: tuple[tuple[str, str], ...]) -> RowReader:
        """The reader for one set of fields and codes. A record's cells go by the names of their fields."""
        columns = {
            field: (field,) for field in (*fields, *(name for name, paths in self.columns.items() if paths))
        }
        keys = {"columns": columns, "values": dict(meanings) | self._given.values, "units": self._units}
        return RowReader(self.recipe.model_copy(update=keys), of_programs=True)


def _column_of(path: tuple[PathStep, ...]) -> str:
    """The field of a record in which a path begins, by `word_key`. It is "*" if that may be any."""
    inner = [step for step in path if step.name not in ("$value", "$envelope", "payload", "after")] or path
    return word_key(inner[0].name) if inner[0].kind == "field" else "*"


def _broker_time(message: Message) -> datetime | None:
    timestamp = message.origin.timestamp
    return None if timestamp is None else datetime.fromtimestamp(timestamp / 1_000, UTC)


def _unit_of(name: str, paths: list[str] | None, recipe: Recipe) -> Unit:
    """The unit of a field. As in a table, `unit` is the meter's, and otherwise a unit in the name counts."""
    own = (recipe.units[path] for path in paths or () if path in recipe.units)
    if given := next(own, recipe.unit if name in METER_FIELDS else None):
        return Unit.named(given)
    if measure := next(filter(None, map(other_measure, paths or ())), None):
        raise InputError(f"columns.{name}: its name says {measure}, which is no time; if it is, give unit")
    units = {unit_in(path) or Unit() for path in paths or ("",)}
    if len(units) > 1:
        raise InputError(
            f"columns.{name}: the names of its paths give different units; give each its own table"
        )
    return units.pop()
