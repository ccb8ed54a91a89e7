"""Defines the terms of a recipe: its fields, its kinds of row, its conditions, and its form in TOML."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from typing import Any

from stream.config.inputs import Recipe as Recipe
from stream.sources.formats.cells import Cell, as_text

METER_FIELDS = ("hours", "old_hours", "new_hours", "start", "stop", "ages", "observed_until")
DURATIONS = ("repair_hours", "duration_hours", "labour_hours")
HOUR_FIELDS = (*METER_FIELDS, *DURATIONS)
COUNTS = ("count", "cumulative_count", "year_to_date_count")
DATES = ("time", "since", "end", "in_service", "out_of_service")
CODED = ("type", "status", "failure")
"""The fields whose cells mean what `values` says."""
FLAGS = ("void", "cancelled", "duplicate", "preventive", "censored")
LABELS = ("part", "position", "name")
"""The fields that say what failed or was fitted. Their columns may hold another field too."""
FIELDS = (
    *("machine", "batch", *DATES, "clock", "year", "month", "day", *HOUR_FIELDS, "unit", "duration_unit"),
    *("meter_name", *CODED, *FLAGS, *COUNTS, "weight", "id", "revision", "system", "group", "cause", "code"),
    *("reason", "cost", "relevant", "note", "success", "design_fixed", "attribute", *LABELS),
)
NO_FAILURE = "no_failure"
"""The kind of a row marked 0. It is a reading, or in a table of ages the end of observation."""
BOUNDS = ("start", "stop", NO_FAILURE)
"""The kinds of row that have no event of their own, but say that the machine was under observation."""
REASONS = ("maintenance", "organisational", "worn_out", "withdrawn")
"""The kinds of row that are a downtime or a retirement for that reason."""
FITTINGS = {"replacement": "replacement", "modification": "modification", "renewal": "replacement"}
"""The kinds of row that are maintenance and also fit something, each with the event that says what.

A renewal is any planned work of a log of orders, and replaces a part only if it names one.
"""
PENDING = "pending"
"""The status of an order that is not done yet. Its failure counts, but it has fitted nothing."""
HOURS_ARE = ("meter", "intervals", "since_failure", "since_replacement", "resetting")
GRAINS = ("day", "week", "month", "quarter", "year")
PERIODS = (*GRAINS, "previous", "none")
BLANK, ANY = "(blank)", "*"
"""In `values`, an empty cell and every code that is not named."""
ROW, FILE, DATE, ACROSS = MADE_COLUMNS = ("#row", "#file", "#date", "#column")
"""The row's number, the table's name, the date in that name, and the title above a cell of a wide table."""
VALUE = "value"
"""The title that the cells of a wide table get."""


@dataclass(frozen=True)
class Condition:
    """A `where` filter. It keeps the rows whose column has one of these values, or with ``negated`` none."""

    column: str
    values: tuple[str, ...]
    negated: bool = False

    def keeps(self, cell: Cell) -> bool:
        """Whether a row with this cell is kept.

        >>> Condition("job", ("C*", "7")).keeps("cm"), Condition("job", ("7",), negated=True).keeps(7.0)
        (True, False)
        """
        text, values = as_text(cell).casefold(), map(str.casefold, self.values)
        return any(text == value or fnmatchcase(text, value) for value in values) != self.negated


def conditions_of(recipe: Recipe) -> tuple[Condition, ...]:
    return tuple(
        Condition(name.removesuffix("!").strip(), values, name.endswith("!"))
        for name, values in recipe.where.items()
    )


def bound(recipe: Recipe) -> dict[str, tuple[str, ...]]:
    """The fields that have a column, each with its columns."""
    return {field: own for field, names in recipe.columns.items() if (own := tuple(filter(None, names)))}


def literal(name: str) -> str:
    """The pattern that matches just this name."""
    return re.sub(r"[*?[]", r"[\g<0>]", name)


def overlaid(below: Recipe, above: Recipe) -> Recipe:
    """Both recipes. Where they differ, ``above`` holds."""
    changes: dict[str, Any] = {}
    for name in above.model_fields_set & Recipe.model_fields.keys():
        lower, upper = getattr(below, name), getattr(above, name)
        if isinstance(upper, dict):
            changes[name] = lower | upper
        else:
            changes[name] = lower + upper if name in ("ignore", "fill_down") else upper
    return below.model_copy(update=changes)


def as_toml(recipe: Recipe, **inputs: Iterable[str]) -> str:
    """An `[[inputs]]` table for these files or topics.

    >>> print(as_toml(Recipe(kind="failure", columns={"time": ("Fecha",)}), files=["a.csv"]))
    [[inputs]]
    files = "a.csv"
    kind = "failure"
    columns = { time = "Fecha" }
    """
    keys = {name: tuple(each) for name, each in inputs.items()} | {
        name: each for name, each in recipe if each
    }
    return "\n".join(["[[inputs]]", *(toml_pair(name, value) for name, value in keys.items())])


def toml_pair(name: str, value: object) -> str:
    return f"{name if re.fullmatch('[A-Za-z][A-Za-z0-9_]*', name) else _toml(name)} = {_toml(value)}"


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(toml_pair(name, each) for name, each in value.items()) + " }"
    if isinstance(value, tuple):
        return _toml(value[0]) if len(value) == 1 else f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    text = json.dumps(value, ensure_ascii=False, default=str)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08X}" for each in text)
