"""The draft of a recipe for the tables that have the same titles, with the questions that it raises."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import compress, pairwise
from typing import Any, NamedTuple

from stream.sources.execute.row_classifier import CellError, Cells, RowClassifier
from stream.sources.execute.row_reader import RowReader
from stream.sources.execute.scan import ask_if_ambiguous
from stream.sources.formats.cells import word_key
from stream.sources.formats.grids import Table
from stream.sources.propose.column_profile import Column
from stream.sources.propose.sample import TableSample
from stream.sources.propose.vocabulary import fields_of
from stream.sources.questions import RecipeAnswer, RecipeQuestion
from stream.sources.reader_types import as_instant
from stream.sources.recipe import (
    CODED,
    COUNTS,
    DATE,
    FITTINGS,
    MADE_COLUMNS,
    VALUE,
    Recipe,
    bound,
    conditions_of,
)
from stream.sources.transforms.reshaping import reshaped

_SHARING = ("status", "failure", "end")
"""The fields whose column may hold another field too."""


class SampledRow(NamedTuple):
    """The time and the hours of one row of the sample."""

    row: int
    time: datetime | None
    began: datetime | None
    hours: float | None


class RecipeDraft:
    """A recipe that is being proposed.

    ``given`` is what the user has said, and ``own_names`` are the names of the tables.
    """

    def __init__(self, tables: Sequence[Table], own_names: Sequence[str], given: Recipe):
        self.originals, self.own_names = tables, own_names
        self.label = tables[0].grid.label + (f" and {len(tables) - 1:,} more" if len(tables) > 1 else "")
        self.named: dict[tuple[str, str], bool] = {}
        """For each option that names a column, and that name: whether these tables have it."""
        self.given = self.recipe = self._resolved(given)
        self.in_cells = [
            field for field, names in given.columns.items() if names == (VALUE,) and self.lacks(field)
        ]
        """The fields that the cells of a wide table are to hold."""
        self.is_saved = bool(given.header)
        """Its recipe is whole, so nothing in it is taken from the vocabulary."""
        self.peers: Sequence[RecipeDraft] = ()
        self.is_beside_events = False
        """The import also has files that are no tables, and they may hold hours and failures."""
        self.questions: list[RecipeQuestion] = []
        self.warnings: list[str] = []
        self.hints: list[str] = []
        self.spent: set[str] = set()
        """The columns with no field that need no question."""
        self.reshape()

    def reshape(self) -> None:
        """Take the tables as the recipe shapes them."""
        pairs = zip(self.originals, self.own_names, strict=True)
        self.tables = [reshaped(table, self.recipe, name) for table, name in pairs]
        self.sample = TableSample(self.tables, conditions_of(self.recipe))
        self.columns = self.sample.columns()

    def keep(self, chosen: Iterable[bool]) -> None:
        """Leave the other rows out of the sample."""
        if len(lines := list(compress(self.sample.lines, chosen))) < len(self.rows):
            self.sample.lines = lines
            self.columns = self.sample.columns()

    def set(self, **keys: Any) -> None:
        self.recipe = self.recipe.model_copy(update=keys)

    def bind(self, field: str, *columns: Column) -> None:
        names = tuple(each.name for each in (*self.all(field), *columns))
        self.set(columns=self.recipe.columns | {field: names})

    def unbind(self, *fields: str) -> None:
        self.set(columns={field: own for field, own in self.recipe.columns.items() if field not in fields})

    def define(self, meanings: Mapping[str, str]) -> None:
        """Give these codes a meaning, unless they have one."""
        self.set(values={**self.recipe.values, **meanings, **self.recipe.values})

    def ask(self, text: str, *answers: RecipeAnswer, likely: bool = False) -> None:
        self.questions.append(RecipeQuestion(self.label, text, tuple(dict.fromkeys(answers)), likely))

    def all(self, *fields: str) -> list[Column]:
        return [self.columns[name] for field in fields for name in self.recipe.columns.get(field, ()) if name]

    def one(self, *fields: str) -> Column | None:
        return next(iter(self.all(*fields)), None)

    def has(self, *fields: str) -> bool:
        return bool(self.all(*fields))

    def lacks(self, *fields: str) -> bool:
        """None of them has a column, and the user has not said that one has none."""
        return self.recipe.columns.keys().isdisjoint(fields)

    def is_given(self, field: str) -> bool:
        return field in self.given.columns

    @property
    def unbound(self) -> list[Column]:
        """The columns that can still get a field."""
        taken = {name for field, own in bound(self.recipe).items() if field not in _SHARING for name in own}
        return [each for name, each in self.columns.items() if name not in (*taken, *self.recipe.ignore)]

    @property
    def free(self) -> list[Column]:
        """The filled columns that nothing has been said about."""
        filled = (each for each in self.unbound if each.texts)
        return [each for each in filled if not (self.is_answered(each) or each.name in self.spent)]

    def is_answered(self, column: Column) -> bool:
        """Whether the recipe says what the column's values do to a row."""
        start = f"{column.name.casefold()}="
        return (
            column in self.all(*_SHARING)
            or any(each.column == column.name for each in conditions_of(self.recipe))
            or any(code.casefold().startswith(start) for code in self.recipe.values)
        )

    @property
    def logs(self) -> list["RecipeDraft"]:
        """The import's other tables of events."""
        return [each for each in self.peers if each is not self and each.rows and not each.is_register]

    @property
    def rows(self) -> range:
        return range(len(self.sample.lines))

    @property
    def is_register(self) -> bool:
        return self.recipe.kind == "register"

    @property
    def is_dated(self) -> bool:
        return self.has("time", "year")

    @property
    def has_marks(self) -> bool:
        """Some column says which rows are failures."""
        return self.has("type", "failure", *COUNTS)

    @property
    def is_by_count(self) -> bool:
        return self.has(*COUNTS) and not self.has("type", "failure")

    @property
    def has_details(self) -> bool:
        """Some column describes an event."""
        return self.has("id", "system", "cause", "code")

    @property
    def fittings(self) -> list[str]:
        """The events of the fittings that the recipe can give."""
        kinds = self.recipe.kind, *self.recipe.values.values()
        return sorted({FITTINGS[kind] for kind in kinds if kind in FITTINGS})

    @property
    def vague(self) -> list[Column]:
        """The columns titled just "Reason" or "Code". They have a field, but may hold the kinds of row."""
        return [each for each in self.all("reason", "code") if not (each.says("failure") or each.is_harmless)]

    @property
    def coded(self) -> list[tuple[str, Column]]:
        return [(field, each) for field in CODED for each in self.all(field)]

    @property
    def machines(self) -> list[str]:
        return self._codes("machine")

    @property
    def has_each_once(self) -> bool:
        return len(set(self.machines)) == len(self.rows)

    def is_fixed(self, column: Column) -> bool:
        """Whether it is constant for each machine."""
        return len(set(zip(self.machines, column.codes, strict=True))) == len(set(self.machines))

    def is_of_machine(self, column: Column) -> bool:
        """Whether it is constant for each machine, in more rows than chance would give."""
        further_rows = len(self.rows) - len(set(self.machines))
        chance_to_differ = 1 - sum((count / len(self.rows)) ** 2 for count in Counter(column.codes).values())
        return further_rows * chance_to_differ >= 2 and self.is_fixed(column)

    def changes(self, column: Column) -> list[float]:
        """The differences between each machine's numbers, as the rows stand."""
        values: dict[str, list[float]] = {}
        for machine, number in zip(self.machines, column.numbers, strict=True):
            if number is not None:
                values.setdefault(machine, []).append(number)
        return [later - earlier for own in values.values() for earlier, later in pairwise(own)]

    def final_codes(self, column: Column) -> frozenset[str]:
        """In a table of ages, the codes that only the oldest row of a machine has."""
        if self.is_dated:
            return frozenset()
        ages = [age or 0 for age in (self.one("hours", "stop") or column).numbers]
        oldest = dict(sorted(zip(self.machines, ages, strict=True)))
        rows = zip(column.codes, self.machines, ages, strict=True)
        return frozenset(column.codes) - {code for code, machine, age in rows if age < oldest[machine]}

    def cells(self) -> list[Cells]:
        """Each row's filled cells in the columns that have a field."""
        columns = self.all(*self.recipe.columns)
        return [{own.name: own.cells[row] for own in columns if own.cells[row] != ""} for row in self.rows]

    def kinds(self) -> list[str | None]:
        """Each row's kind, or None where that is not known."""
        classifier = RowClassifier(self.recipe)
        return [classifier.known(cells) for cells in self.cells()]

    def rows_fitting(self, event: str) -> list[int]:
        """The rows that give this event, which is a replacement or a modification."""
        kinds = self.kinds() if event in self.fittings else ()
        return [row for row, kind in enumerate(kinds) if FITTINGS.get(kind or "") == event]

    def failures(self) -> list[int]:
        """The rows that may be failures."""
        kinds, counts = RowClassifier(self.recipe), self.all(*COUNTS)

        def is_zero(row: int) -> bool:
            filled = [each for each in counts if each.cells[row] != ""]
            return bool(filled) and not any(each.numbers[row] for each in filled)

        return [row for row, cells in enumerate(self.cells()) if kinds.may_fail(cells) and not is_zero(row)]

    def histories(self) -> dict[tuple[str, str], list[SampledRow]]:
        """For each batch and machine, its rows by time or else as they stand.

        Raises:
            QuestionsError: if a date or a number can be read in two ways.
        """
        grid = self.tables[0].grid
        reader = RowReader(self.recipe, of_programs=grid.separator == "," or bool(grid.paths))
        found: dict[tuple[str, str], list[SampledRow]] = {}
        owners = list(zip(self._codes("batch"), self.machines, strict=True))
        for row, cells in enumerate(self.cells()):
            try:
                time, began = (each and as_instant(each) for each in reader.when(cells))
                is_void = any(reader.kinds.is_set(flag, cells) for flag in ("void", "cancelled"))
                point = SampledRow(row, time, began, None if is_void else reader.value("hours", cells))
                found.setdefault(owners[row], []).append(point)
            except CellError as error:
                ask_if_ambiguous(self.label, error)
        return {owner: sorted(own, key=lambda each: each.time or 0) for owner, own in found.items()}

    def _codes(self, field: str) -> list[str]:
        return column.codes if (column := self.one(field)) else [""] * len(self.rows)

    def _resolved(self, given: Recipe) -> Recipe:
        """The recipe with each column under the name that these tables have for it."""
        columns = {field: self._own_names("column", names) for field, names in given.columns.items()}
        if columns.get("time") == (DATE,) and any("time" in fields_of(t) for t in self.originals[0].titles):
            del columns["time"]
        where = {
            own + ("!" if each.negated else ""): each.values
            for each in conditions_of(given)
            for own in self._own_names("where", [each.column])
        }
        units = {own: unit for name, unit in given.units.items() for own in self._own_names("units", [name])}
        changes = {
            "columns": {field: names for field, names in columns.items() if names},
            "where": where,
            "units": {name: unit for name, unit in given.units.items() if name == VALUE} | units,
            "ignore": self._own_names("ignore", given.ignore),
            "fill_down": self._own_names("fill-down", given.fill_down),
        }
        return given.model_copy(update=changes)

    def _own_names(self, option: str, names: Iterable[str]) -> tuple[str, ...]:
        found = {name: _find_column(self.originals[0], name) for name in names}
        self.named |= {(option, name): own is not None or name == VALUE for name, own in found.items()}
        return tuple(own for own in found.values() if own is not None)


def _find_column(table: Table, name: str) -> str | None:
    """The table's name for the column that a user calls by its title, its number or its path."""
    if name in ("", *MADE_COLUMNS):
        return name
    if re.fullmatch(r"#\d{1,6}", name):
        return next(iter(table.names[int(name[1:]) - 1 : int(name[1:])]), None)
    by_title = dict(zip(map(word_key, reversed(table.titles)), reversed(table.names), strict=True))
    by_path = dict(zip(table.grid.paths, table.names, strict=False))
    return by_title.get(word_key(name), by_path.get(name))
