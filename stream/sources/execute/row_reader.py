"""Turns a row's cells into its event, for tables, frames, JSON and topics alike."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from stream.errors import InvalidEventError
from stream.events import EVENT_TYPES, Event, as_sent, make_event
from stream.fields import MAX_METER_VALUE, MAX_TEXT_LENGTH
from stream.option_names import spelled
from stream.sources.execute.row_classifier import CALLED_OFF, CellError, Cells, RowClassifier, yes_or_no
from stream.sources.formats.cells import DITTO, BadCellError, Cell, as_text, word_key
from stream.sources.formats.dates import DateParser, looks_like_clock
from stream.sources.formats.numbers import NumberParser, Unit, is_not_known_yet, is_not_read
from stream.sources.formats.periods import bounds, span_of
from stream.sources.formats.spellings import MONTHS, OTHER_UNITS, UNITS
from stream.sources.parsed_row import NOT_DONE, NOT_READ, ParsedRow
from stream.sources.reader_types import Place, as_instant
from stream.sources.recipe import (
    COUNTS,
    DURATIONS,
    FITTINGS,
    HOUR_FIELDS,
    LABELS,
    METER_FIELDS,
    NO_FAILURE,
    PENDING,
    ROW,
    Recipe,
    bound,
)

MAX_COUNT = 10_000
OTHER_METER = "values of another unit"
# Such rows travel as this event until their meaning is known.
_BOUND = {"type": "retired", "reason": "withdrawn"}
_REASONS = {"downtime": ("maintenance", "organisational"), "retired": ("worn_out", "withdrawn")}
_EVENT_OF_KIND: dict[str, dict[str, str]] = {
    **{kind: {"type": kind} for kind in EVENT_TYPES},
    **{reason: {"type": kind, "reason": reason} for kind in _REASONS for reason in _REASONS[kind]},
    "start": _BOUND,
    "stop": _BOUND,
    NO_FAILURE: {"type": "reading"},
}
_NAMING = ("machine", "batch", "id", "revision")
_LEGIBLE = (*_NAMING, "hours", "system", "cause", "code")
_NO_DATE = re.compile(r"[-0./ :]*")
# A Russian keyboard has no I, so the groups are also typed with these.
_ROMAN_LOOKALIKES = str.maketrans({"і": "i", "п": "ii", "ш": "iii"})


class RowReader:
    """Reads rows one by one, and keeps nothing from one to the next.

    Args:
        of_programs: as for `NumberParser`.
        details: the amounts without which a failure still counts.
    """

    def __init__(self, recipe: Recipe, *, of_programs: bool, details: tuple[str, ...] = (*DURATIONS, "cost")):
        self.recipe, self.columns, self.kinds, self._details = (
            recipe,
            bound(recipe),
            RowClassifier(recipe),
            details,
        )
        self.numbers = NumberParser(recipe.decimal, of_programs=of_programs)
        self.dates = DateParser(recipe.date_order)
        self.is_dated = not self.columns.keys().isdisjoint(("time", "year"))
        self._units = {
            name: Unit.named(recipe.units.get(name) or (field in METER_FIELDS and recipe.unit) or "hours")
            for field in HOUR_FIELDS
            for name in self.columns.get(field, ())
        }
        readers: dict[str, Callable[[Cell], Any]] = {
            **dict.fromkeys(("system", "code", "note", "reason", *LABELS), as_text),
            **dict.fromkeys(("machine", "batch", "id"), identifier),
            **dict.fromkeys(
                ("success", "design_fixed", "relevant"), lambda cell: yes_or_no("", as_text(cell))
            ),
            **dict.fromkeys((*COUNTS, "weight"), self._whole_number),
            "revision": self._revision,
            "cost": self.numbers.money,
            "group": _group,
            "cause": lambda cell: as_text(cell)[:MAX_TEXT_LENGTH],
        }
        self._readers = readers
        self._fields = [field for field in self.columns if field in (*readers, *HOUR_FIELDS, "end")]

    def rows(self, cells: Cells, place: Place) -> list[ParsedRow]:
        """What one line gives. It may stand for several machines, or hold several ages.

        Raises:
            CellError, InvalidEventError: if it cannot be read.
        """
        columns = self.columns
        if columns.keys().isdisjoint(("ages", "observed_until", "weight")):
            return [self.read(cells, place)]
        until = self.value("observed_until", cells)
        ages = [self._hours("ages", name, cells) for name in columns.get("ages", ()) if name in cells]
        if until is not None and self.value("hours", cells) is None:
            rows = []
        else:
            rows = [first := self.read(cells, place)]
            for number, age in enumerate(ages, 2):
                rows.append(first.moved(hours=age, id=first.event.id and f"{first.event.id[:190]}/{number}"))
        if until is not None:
            rows.append(replace(self._set_aside(cells, place, ""), kind="stop", hours=until))
        if (weight := self.value("weight", cells)) is None:
            return rows
        if weight > MAX_COUNT:
            raise CellError(columns["weight"][0], f"is {weight:,}; the limit for one row is {MAX_COUNT:,}")
        first_name = ".1" if columns.get("machine") == (ROW,) else ""
        ends = [f".{number + 1}" if number else first_name for number in range(weight)]
        return [row.moved(machine=row.event.machine + end) for end in ends for row in rows]

    def read(self, cells: Cells, place: Place) -> ParsedRow:
        is_void = self.kinds.is_set("void", cells)
        kind = "failure" if is_void and self.kinds.may_fail(cells) else self.kinds.of(cells)
        if kind == "ignore":
            return self._set_aside(cells, place, f"ignored by {spelled('--value')}")
        if kind == PENDING:
            return replace(self._set_aside(cells, place, NOT_DONE), may_precede=True)
        if kind == CALLED_OFF and (planned := self.kinds.called_off_fitting(cells)):
            if self.value("id", cells) is None:
                return replace(self._set_aside(cells, place, CALLED_OFF), may_precede=True)
            kind, is_void = planned, True
        if kind == CALLED_OFF:
            # It withdraws the failure that an earlier export may have sent.
            row = self._set_aside(cells, place, CALLED_OFF)
            void = {name: getattr(row.event, name) for name in (*_NAMING, "time")} | {"void": True}
            return (
                ParsedRow(make_event(void | {"type": "failure"}), place, "failure") if row.event.id else row
            )
        if kind == "failure" and any(
            self._has_survived(name, cells) for name in self.columns.get("hours", ())
        ):
            kind = "stop"
        values, began = self._values(cells, kind, self._fields)
        hours = values["hours"] = values.get("stop") if values.get("hours") is None else values["hours"]
        fitting, may_precede = None, kind in FITTINGS.values()
        if kind in FITTINGS:
            fitting, kind = _fitting(kind, values | {"void": is_void}), "maintenance"
            # The meter showed its value, even if the work is withdrawn.
            hours = values["hours"] = None if fitting and is_void else hours
        elif kind == "failure" and "name" in values and self.kinds.is_for_modification(cells):
            is_done = not self.kinds.is_pending(cells)
            fitting = _fitting("modification", values | {"void": is_void}) if is_done else None
        kind, count = _counted(kind, next((values[field] for field in COUNTS if field in values), None))
        unused = ""
        if hours is None and kind in ("reading", NO_FAILURE) and not is_void:
            is_metered = kind == "reading" or "hours" in self.columns
            kind, unused = (
                NO_FAILURE,
                OTHER_METER if self.unit("hours", cells) is None else NOT_READ * is_metered,
            )
        values |= {"void": is_void}
        if kind == "failure":
            values["mark"] = self.kinds.description(cells)
        elif kind in _REASONS:
            values["reason"] = self.kinds.reason(values.get("reason", values.get("cause")))
        kind = _complete(kind, values, count)
        return ParsedRow(
            make_event(values),
            place,
            kind,
            (),
            count,
            hours,
            values.get("start"),
            began,
            values.get("end"),
            unused=unused,
            fitting=fitting,
            may_precede=may_precede,
        )

    def legible(self, cells: Cells) -> dict[str, Any]:
        """What can be read of a bad row, under the names that events have."""
        fields: dict[str, Any] = {"machine": self.recipe.machine, "batch": self.recipe.batch}
        fields["type"] = "failure" if self.kinds.may_fail(cells) else "reading"
        with suppress(CellError):
            fields["time"] = self.when(cells)[0]
        for field in _LEGIBLE:
            with suppress(CellError):
                fields |= {} if (value := self.value(field, cells)) is None else {field: value}
        return fields | {"cells": repr(sorted(cells.items()))}

    def value(self, field: str, cells: Cells) -> Any:
        """The value in the field's first filled column, or None. Hours and counts are summed over all."""
        found: list[Any] = []
        for name in self.columns.get(field, ()):
            if name not in cells or (field in ("id", "cost", *DURATIONS) and is_not_known_yet(cells[name])):
                continue
            try:
                if field == "end":
                    return self.end_of(name, cells)
                found.append(
                    self._hours(field, name, cells)
                    if field in HOUR_FIELDS
                    else self._readers[field](cells[name])
                )
            except BadCellError as error:
                raise CellError(name, error) from None
            if field != "hours" and field not in COUNTS:
                break
        return None if not found or None in found else found[0] if len(found) == 1 else sum(found)

    def unit(self, field: str, cells: Cells, name: str = "") -> Unit | None:
        """That of the field in this row, or None if it is no unit of time."""
        beside = "duration_unit" if field in DURATIONS else "unit"
        for column in (each for each in self.columns.get(beside, ()) if each in cells):
            word = word_key(as_text(cells[column]))
            if word not in UNITS and word not in OTHER_UNITS:
                raise CellError(column, f"{as_text(cells[column])[:60]!r} is not a known unit")
            return Unit(UNITS[word]) if word in UNITS else None
        return self._units.get(name or self.columns.get(field, ("",))[0], Unit())

    def when(self, cells: Cells) -> tuple[datetime | None, datetime | None]:
        """The row's time, and its start if it stands for a period. A period is dated at its end."""
        if not self.is_dated:
            return None, None
        names = self.columns.get("time") or self.columns.get("day") or self.columns["year"]
        name = next(
            (each for each in names if not _NO_DATE.fullmatch(as_text(cells.get(each, "")))), names[0]
        )
        try:
            if name not in cells:
                raise BadCellError("is missing")
            cell = cells[name] if "time" in self.columns else self._from_parts(cells)
            if span := span_of(cell, years="time" not in self.columns or self.recipe.period == "year"):
                began, end = bounds(self.moment(span[0]), span[1])
                return end, began
            end = self.moment(cell, self._cell("clock", cells) if name == names[0] else None)
            if (since := self._cell("since", cells)) is None:
                return end, None
            began, end = self.moment(since), end if end.hour or end.minute else bounds(end, "day")[1]
            if (began.tzinfo is None) != (end.tzinfo is None) or began > end:
                raise BadCellError("should be after the start of the period, and in its time zone")
        except BadCellError as error:
            raise CellError(name, error) from None
        return end, began

    def end_of(self, name: str, cells: Cells) -> datetime | None:
        """When the row's stop ends: at a time, at a time of day, after a duration, or with its own date."""
        start = self.when(cells)[0]
        if start is None or cells.get(name, "") == "":
            return None
        if field := next((each for each in DURATIONS if name in self.columns.get(each, ())), None):
            return start + timedelta(hours=min(max(self._hours(field, name, cells) or 0, 0), 1e5))
        if name in self.columns.get("time", ()):
            return start + timedelta(days=1)
        if looks_like_clock(cells[name]):
            end = self.dates.read(start, cells[name]).replace(tzinfo=start.tzinfo)
            return end if end >= start else end + timedelta(days=1)
        return self.moment(cells[name])

    def moment(self, cell: Cell, clock: Cell | None = None) -> datetime:
        moment = self.dates.read(cell, clock)
        return moment if moment.tzinfo else moment.replace(tzinfo=self.recipe.timezone)

    def _cell(self, field: str, cells: Cells) -> Cell | None:
        return next((cells[name] for name in self.columns.get(field, ()) if name in cells), None)

    def _from_parts(self, cells: Cells) -> str:
        parts = [
            word_key(as_text(self._cell(part, cells) or "?"))
            for part in ("year", "month", "day")
            if part in self.columns
        ]
        return "-".join(f"{MONTHS.get(part, part):0>2}" for part in parts)

    def _values(self, cells: Cells, kind: str, fields: list[str]) -> tuple[dict[str, Any], datetime | None]:
        values: dict[str, Any] = {"machine": self.recipe.machine, "batch": self.recipe.batch}
        values["time"], began = self.when(cells)
        for field in fields:
            try:
                if (kind == "failure" or field not in ("group", "relevant", "end")) and (
                    value := self.value(field, cells)
                ) is not None:
                    values[field] = value
            except CellError as error:
                if kind != "failure" or field not in self._details or error.is_ambiguous:
                    raise
                values.setdefault("flaws", {})[field] = as_sent(as_text(cells[error.column]))
        if values["machine"] is None:
            raise CellError(self.columns.get("machine", ("machine",))[0], "is missing")
        return values, began

    def _set_aside(self, cells: Cells, place: Place, reason: str) -> ParsedRow:
        """A row that shows only that its machine exists."""
        values, began = self._values(cells, NO_FAILURE, [field for field in _NAMING if field in self.columns])
        return ParsedRow(make_event(values | _BOUND), place, NO_FAILURE, began=began, unused=reason)

    def _hours(self, field: str, name: str, cells: Cells) -> float | None:
        unit = self.unit(field, cells, name)
        if unit is None or (field == "hours" and is_not_read(cells[name])):
            return None
        try:
            cell = as_text(cells[name])[:-1] if self._has_survived(name, cells) else cells[name]
            hours = self.numbers.hours(cell, unit.name, unit.scale)
        except BadCellError as error:
            raise CellError(name, error) from None
        if hours < 0 and field in METER_FIELDS:
            raise CellError(name, f"should not be negative, as {hours:g} is")
        return None if field in METER_FIELDS and not hours <= MAX_METER_VALUE else hours

    def _has_survived(self, name: str, cells: Cells) -> bool:
        """Whether the cell is a censored age, which a table of ages may write as 4884+."""
        return (
            not self.is_dated and name in self.columns.get("hours", ()) and str(cells.get(name))[-1:] == "+"
        )

    def _whole_number(self, cell: Cell) -> int:
        text = as_text(cell)
        if text.isascii() and text.isdigit() and len(text) < 30:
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


def identifier(cell: Cell) -> str:
    text = as_text(cell)
    if text in DITTO:
        raise BadCellError(
            f"{text} may stand for the value above it; if so, give {spelled('--fill-down')} for the column"
        )
    if "+" in text and re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
        raise BadCellError(f"a spreadsheet has cut a long number down to {text}; export the column as text")
    return text


def _fitting(kind: str, values: dict[str, Any]) -> Event | None:
    """The replacement or modification of a row. A modification with no system is for the row's part."""
    if kind == "renewal" and "part" not in values:
        return None
    if kind == "replacement" and "part" not in values and not values["void"]:
        raise InvalidEventError(
            "part: is missing; planned work that replaces a part only where it names one has the kind renewal"
        )
    return make_event({"system": values.get("part")} | values | {"type": FITTINGS[kind]})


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
    reason = values.pop("reason", None)
    values |= _EVENT_OF_KIND[kind]
    if kind == "failure":
        values.setdefault("cause", reason or (values["mark"] and values["mark"][:MAX_TEXT_LENGTH]))
        for field in ("repair_hours", "labour_hours", "cost"):
            if values.get(field):
                values[field] /= count
    elif kind in _REASONS:
        values["reason"] = reason
    if values["type"] == "downtime" and values.get("duration_hours") is None:
        values["duration_hours"] = values.get("repair_hours")
        if kind in _REASONS["downtime"] and values["duration_hours"] is None:
            values["type"], kind = "reading", NO_FAILURE if values["hours"] is None else "reading"
    if kind == NO_FAILURE and values["hours"] is None and not values["void"]:
        values |= _BOUND
    return kind


def _group(cell: Cell) -> str:
    word = re.sub("group|группа|гр|я$", "", word_key(as_text(cell))).translate(_ROMAN_LOOKALIKES)
    return word if word in ("1", "2", "3", "i", "ii", "iii") else as_text(cell)
