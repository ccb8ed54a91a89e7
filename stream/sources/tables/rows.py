"""The one mapping from a row of named fields to an event, for tables, JSON documents and topics alike."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from typing import Any

from stream.errors import InputError, InvalidEventError
from stream.events import EVENT_TYPES, Event, Reading, as_sent, make_event
from stream.fields import MAX_METER_VALUE, MAX_TEXT_LENGTH
from stream.sources.doubts import DoubtError
from stream.sources.reading import Place, ReadOptions, as_instant
from stream.sources.tables.cells import DITTO, BadCellError, Cell, as_text, word_key
from stream.sources.tables.codes import (
    NO_FAILURE,
    UnknownCodeError,
    is_bare,
    is_called_off,
    is_set,
    yes_or_no,
)
from stream.sources.tables.dates import Dates
from stream.sources.tables.kinds import Kinds, is_description
from stream.sources.tables.numbers import Numbers, is_not_known_yet, is_not_read
from stream.sources.tables.titles import Unit
from stream.sources.tables.vocabulary import KINDS, OTHER_UNITS, UNITS

MAX_COUNT = 10_000
MAX_AGE = 1e6
METER_FIELDS = ("hours", "old_hours", "new_hours", "start", "stop")
HOUR_FIELDS = (*METER_FIELDS, "repair_hours", "labour_hours", "duration_hours")
BOUNDS = ("start", "stop", NO_FAILURE)
"""The kinds of row that have no event of their own, but say that the machine was under observation."""
NOT_READ, OTHER_METER = "readings that were not taken", "values of another meter or unit"
CALLED_OFF, IGNORED = "cancelled", "ignored by --value"
# Such rows travel as this event until their meaning is known.
_BOUND = {"type": "retired", "reason": "withdrawn"}
_EVENT_OF_KIND: dict[str, dict[str, str]] = {
    **{kind: {"type": kind} for kind in EVENT_TYPES},
    **{reason: {"type": "downtime", "reason": reason} for reason in ("maintenance", "organisational")},
    **{reason: {"type": "retired", "reason": reason} for reason in ("worn_out", "withdrawn")},
    "start": _BOUND,
    "stop": _BOUND,
    NO_FAILURE: {"type": "reading"},
}
_FILLED_IN_LATER = ("id", "cost", "repair_hours", "labour_hours")
_ONLY_OF_FAILURES = ("group", "relevant")
# A Russian keyboard has no I, so the groups are also typed with these.
_ROMAN_LOOKALIKES = str.maketrans({"і": "i", "п": "ii", "ш": "iii"})
_NAMING = ("machine", "batch", "time", "clock", "id", "revision", "hours", "unit")
_LEGIBLE = ("machine", "batch", "time", "id", "revision", "hours", "system", "cause", "code")
_REASONS = {"downtime": ("maintenance", "organisational"), "retired": ("worn_out", "withdrawn")}
_NOWHERE = Place("record", 0)


@dataclass(slots=True)
class Row:
    """A row that has been read. In a table of ages, its event has no time yet."""

    event: Event
    place: Place
    kind: str
    cells: Sequence[Cell] = ()
    count: int = 1
    hours: float | None = None
    """The meter value, even where the event has no field for it."""
    since: float | None = None
    """The value in a `start` column: the row covers the hours from there to its own."""
    began: datetime | None = None
    """The start of the day or month that the row stands for. Its event is dated at the end."""
    unused: str = ""
    """Why the row only shows that its machine exists."""

    @property
    def legible(self) -> dict[str, Any]:
        """For `Listener.refuse`, if it turns out not to fit its table."""
        return dict(self.event) | {"type": "failure" if self.kind == "failure" else "reading"}

    def moved(self, **changes: Any) -> "Row":
        """A copy whose event has these fields changed, where it has them."""
        own = {name: value for name, value in changes.items() if name in type(self.event).model_fields}
        return replace(self, event=self.event.model_copy(update=own), hours=changes.get("hours", self.hours))


class RowReader:
    """Reads rows one by one, and keeps nothing from one to the next.

    A table knows more than its options say, and replaces the public attributes with what it has found.
    """

    def __init__(self, fields: Collection[str], options: ReadOptions):
        self._fields, self._options = fields, options
        given = options.kind.get("")
        by_count = "count" in fields and not {"type", "failure"} & set(fields)
        unmarked = NO_FAILURE if "failure" in fields else "failure" if by_count else given
        self.kinds = Kinds(
            named={word_key(text): kind for text, kind in options.value.items()},
            unknown=given,
            default=given if "type" in fields else unmarked,
            by_count=by_count,
        )
        self.units = dict.fromkeys(METER_FIELDS, Unit(options.unit.get("", "hours")))
        self.unit_of = "hours" if "hours" in fields else "duration_hours"
        """The field whose unit is in the cell `unit`."""
        self.numbers = Numbers(list, options.decimal, comma_separated=True)
        self.dates = Dates(list, options.date_order)
        self.zone: tzinfo | None = options.timezone
        self.required: tuple[str, ...] = ("machine",)
        self.details = {"hours", "repair_hours", "labour_hours", "cost"}
        """The amounts without which a failure still counts."""
        self.asks = False
        """Whether anyone can answer a doubt about such an amount."""
        self._readers: dict[str, Callable[[Any], Any]] = {
            **dict.fromkeys(("success", "design_fixed", "relevant"), yes_or_no),
            **dict.fromkeys(("machine", "batch", "id"), identifier),
            "void": is_set,
            "count": self._whole_number,
            "revision": self._revision,
            "cost": lambda cell: self.numbers.money(cell),
            "group": _group,
            "cause": lambda cell: as_text(cell)[:MAX_TEXT_LENGTH],
        }

    def events(self, cells: Mapping[str, Cell]) -> list[Event]:
        """The events of a record that stands alone, given its cells that are not blank.

        Raises:
            InputError: if it cannot be read.
        """
        named, word = self.kinds.named, word_key(as_text(cells.get("type", "")))
        if is_bare(word) and word not in named and any(map(is_bare, named)):
            raise InvalidEventError(f"type: `values` names other codes, but not {word}")
        try:
            row = self.read(cells, _NOWHERE)
        except UnknownCodeError as error:
            raise InvalidEventError(f"{error.field or 'type'}: {error}") from None
        if row.count > 1:
            stem = row.event.id or as_text(cells.get("time", "count"))
            return [numbered(row.event, stem, number) for number in range(1, row.count + 1)]
        return [each.event for each in on_the_meter(row)]

    def read(self, cells: Mapping[str, Cell], place: Place) -> Row:
        """One row, given its cells that are not blank.

        Raises:
            InvalidEventError: with a reason that starts with the field.
            UnknownCodeError: if nothing says what a code means.
            DoubtError: if a date or number can be read in two ways. Its place is the field.
        """
        status = as_text(cells.get("status", ""))
        said = self.kinds.named.get(word_key(status)) if status else None
        if said == "ignore" or (said is None and status and is_called_off(status)):
            return self.called_off(cells, place)
        try:
            kind = self.kinds.of(cells)
        except UnknownCodeError:
            raise
        except BadCellError as error:
            field = next((name for name in ("censored", "preventive", "failure") if name in cells), "type")
            raise InvalidEventError(f"{field}: {error}") from None
        if kind == "ignore":
            return self.set_aside(cells, place, IGNORED)
        kind = "failure" if kind == "counted" else kind
        values, unused = self._values(cells, kind)
        kind, count = _counted(kind, values.get("count"))
        if values["hours"] is None and kind in ("reading", NO_FAILURE) and not values.get("void"):
            is_metered = kind == "reading" or "hours" in self._fields
            kind, unused = NO_FAILURE, unused or NOT_READ * is_metered
        values |= _EVENT_OF_KIND[kind]
        if kind != "reading":
            kind = _complete(kind, values, count)
        row = Row(make_event(values), place, kind, (), count, values["hours"], values.get("start"))
        row.unused = unused if kind == NO_FAILURE and row.hours is None else ""
        return row

    def called_off(self, cells: Mapping[str, Cell], place: Place) -> Row:
        """A cancelled work order withdraws the failure that an earlier export may have sent."""
        values, _ = self._values({name: cells[name] for name in _NAMING if name in cells}, NO_FAILURE)
        if values.get("id"):
            return Row(make_event(values | {"type": "failure", "void": True}), place, "failure")
        return self.set_aside(cells, place, CALLED_OFF)

    def set_aside(self, cells: Mapping[str, Cell], place: Place, reason: str) -> Row:
        """A row that shows only that its machine exists."""
        values, _ = self._values({name: cells[name] for name in _NAMING if name in cells}, NO_FAILURE)
        return Row(make_event(values | _BOUND | {"hours": None}), place, NO_FAILURE, unused=reason)

    def _values(self, cells: Mapping[str, Cell], kind: str) -> tuple[dict[str, Any], str]:
        """The cells' values, and the reason if the row's meter value is set aside."""
        values: dict[str, Any] = {"machine": self._options.machine, "batch": self._options.batch}
        unused = ""
        for field, cell in cells.items():
            try:
                if field in _FILLED_IN_LATER and is_not_known_yet(cell):
                    continue
                if field in HOUR_FIELDS and self.unit(field, cells) is None:
                    values[field], unused = None, OTHER_METER
                elif field not in _ONLY_OF_FAILURES or kind == "failure":
                    values[field] = self._value(field, cells)
            except UnknownCodeError:
                raise
            except (BadCellError, DoubtError) as error:
                is_doubt = isinstance(error, DoubtError)
                if kind == "failure" and field in self.details and not (is_doubt and self.asks):
                    values.setdefault("flaws", {})[field] = as_sent(as_text(cell))
                elif isinstance(error, DoubtError):
                    raise DoubtError(replace(doubt, place=field) for doubt in error.doubts) from None
                else:
                    raise InvalidEventError(f"{field}: {error}") from None
        values.setdefault("hours", values.get("stop"))
        for field in self.required:
            if values.get(field) is None:
                raise InvalidEventError(f"{field}: is missing")
        return values, unused

    def _value(self, field: str, cells: Mapping[str, Cell]) -> Any:
        if field == "time":
            moment = self.dates.read(cells[field], cells.get("clock"))
            return moment if moment.tzinfo else moment.replace(tzinfo=self.zone)
        if field in HOUR_FIELDS:
            return (unit := self.unit(field, cells)) and self._hours(field, cells[field], unit)
        return self._readers.get(field, as_text)(cells[field])

    def legible(self, cells: Mapping[str, Cell]) -> dict[str, Any]:
        """What can be read of a bad row, under the names that events have."""
        fields: dict[str, Any] = {"machine": self._options.machine, "batch": self._options.batch}
        with suppress(BadCellError):
            may_fail = self.kinds.of(cells) in ("failure", "counted") or "count" in cells
            fields["type"] = (
                "failure" if may_fail and not is_called_off(as_text(cells.get("status", ""))) else "reading"
            )
        for field in cells.keys() & _LEGIBLE:
            with suppress(BadCellError, InputError):
                fields[field] = self._value(field, cells)
        return fields | {"cells": repr(sorted(cells.items()))}

    def unit(self, field: str, cells: Mapping[str, Cell]) -> Unit | None:
        """None if the value is no time at all."""
        if field != self.unit_of or "unit" not in cells:
            return self.units.get(field) or Unit()
        text = as_text(cells["unit"])
        if word_key(text) not in UNITS and word_key(text) not in OTHER_UNITS:
            raise UnknownCodeError("unit", text, f"{text[:60]!r} is not a known unit")
        return Unit(UNITS[word_key(text)]) if word_key(text) in UNITS else None

    def _hours(self, field: str, cell: Cell, unit: Unit) -> float | None:
        if field == "hours" and is_not_read(cell):
            return None
        hours = self.numbers.hours(cell, unit.name, unit.scale)
        if hours < 0 and field in METER_FIELDS:
            raise BadCellError(f"should not be negative, as {hours:g} is")
        return None if field == "hours" and hours > MAX_METER_VALUE else hours

    def _whole_number(self, cell: Cell) -> int:
        text = as_text(cell)
        if text.isascii() and text.isdigit():
            return int(text)
        number = self.numbers.number(cell)
        if not (number >= 0 and number.is_integer()):
            raise BadCellError(f"{text[:60]!r} is not a whole number")
        return int(number)

    def _revision(self, cell: Cell) -> int:
        """A number, or the time of the last change."""
        try:
            return self._whole_number(cell)
        except BadCellError:
            return round(as_instant(self.dates.read(cell)).timestamp() * 1_000)


def on_the_meter(row: Row) -> Iterator[Row]:
    """What a dated row gives: any meter value is a reading, and a stop is not the end of observation."""
    event = row.event
    has_own = hasattr(event, "hours") and row.kind not in BOUNDS
    if row.hours is not None and not has_own and event.type != "meter_change":
        reading = Reading(
            batch=event.batch, machine=event.machine, time=event.time, hours=row.hours, void=event.void
        )
        yield replace(row, event=event if event.type == "reading" else reading)
    if row.kind not in BOUNDS:
        yield row


def numbered(event: Event, stem: str, number: int) -> Event:
    """One of several events that are alike. All but the first need an id of their own."""
    return event if number == 1 else event.model_copy(update={"id": f"{stem[:190]}#{number}"})


def identifier(cell: Cell) -> str:
    text = as_text(cell)
    if text in DITTO:
        raise BadCellError(f"{text} may stand for the value above it; if so, give --fill-down for the column")
    if "+" in text and re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
        raise BadCellError(f"a spreadsheet has cut a long number down to {text}; export the column as text")
    return text


def _counted(kind: str, count: int | None) -> tuple[str, int]:
    """The row's kind once its count is known, and how many events it stands for."""
    if kind == "failure" and count == 0:
        return NO_FAILURE, 1
    if count is None or (count <= 1 and kind != "demand") or kind == "maintenance":
        return kind, 1
    if kind not in ("failure", "demand"):
        raise InvalidEventError(f"count: is {count}, but only failures and demands can be counted")
    if count > MAX_COUNT:
        raise InvalidEventError(f"count: is {count:,}; the limit for one row is {MAX_COUNT:,}")
    return kind, count


def _complete(kind: str, values: dict[str, Any], count: int) -> str:
    """Fill an event's fields from the columns that serve for them, and give the row's final kind."""
    if kind == "failure":
        mark = values.get("failure", "1")
        values.setdefault(
            "cause", values.get("reason", mark[:MAX_TEXT_LENGTH] if is_description(mark) else None)
        )
        for field in ("repair_hours", "labour_hours", "cost"):
            if values.get(field):
                values[field] /= count
    elif values["type"] in ("downtime", "retired") and kind not in BOUNDS:
        reason = values.get("reason", values.get("cause"))
        if reason and (kind in EVENT_TYPES or KINDS.get(word_key(reason)) in _REASONS[values["type"]]):
            values["reason"] = KINDS.get(word_key(reason), reason)
        if values["type"] == "downtime" and values.get("duration_hours") is None:
            values["duration_hours"] = values.get("repair_hours")
        if kind == "maintenance" and values["duration_hours"] is None:
            values["type"], kind = "reading", NO_FAILURE if values["hours"] is None else "reading"
    if kind == NO_FAILURE and values["hours"] is None:
        values |= _BOUND
    return kind


def _group(cell: Cell) -> str:
    word = re.sub("group|группа|гр|я$", "", word_key(as_text(cell))).translate(_ROMAN_LOOKALIKES)
    return word if word in ("1", "2", "3", "i", "ii", "iii") else as_text(cell)
