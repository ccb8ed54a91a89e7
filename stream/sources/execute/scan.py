"""Makes one pass over a table: it filters the rows, reads each, and tallies what became of them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

from stream.errors import InputError, InvalidEventError
from stream.events import MOST_ATTRIBUTES
from stream.fields import MAX_NAME_LENGTH
from stream.sources.execute.row_classifier import CellError, Cells
from stream.sources.execute.row_reader import RowReader
from stream.sources.formats.cells import AmbiguousError, Cell, as_text, is_blank, tidied
from stream.sources.formats.grids import Table
from stream.sources.formats.non_data_rows import is_decoration, is_summary, is_total, says_cut_short
from stream.sources.parsed_row import NOT_DONE, NOT_READ, ParsedRow
from stream.sources.questions import QuestionsError, RecipeAnswer, RecipeQuestion
from stream.sources.reader_types import Place, RefuseCallback
from stream.sources.recipe import FITTINGS, HOUR_FIELDS, PENDING, Recipe, bound, conditions_of
from stream.sources.transforms.names import NameResolver


class TableScan:
    """One pass over a table.

    ``table`` has the shape that the recipe asks for, and ``refuse`` hears of its bad rows.
    """

    def __init__(self, table: Table, recipe: Recipe, names: NameResolver, refuse: RefuseCallback):
        self.table, self.recipe, self.names, self._refuse = table, recipe, names, refuse
        self.label, self.columns = table.grid.label, bound(recipe)
        self.attribute_columns = self.columns.pop("attribute", ())[:MOST_ATTRIBUTES]
        # A register outranks the batch of the options, so `NameResolver` applies that.
        own = recipe.model_copy(update={"batch": None})
        self.reader = RowReader(own, of_programs=table.grid.separator == "," or bool(table.grid.paths))
        self.places = {name: table.names.index(name) for each in self.columns.values() for name in each}
        self.conditions = [(each, table.names.index(each.column)) for each in conditions_of(recipe)]
        self._naming = {*self.columns.get("machine", ()), *self.columns.get("batch", ())}
        self.lists_failures = recipe.kind in ("failure", *FITTINGS) or not self.columns.keys().isdisjoint(
            ("type", "failure", "count")
        )
        """Its rows may be failures or other work, so it need not have every machine."""
        self._has_failures = "failure" in (recipe.kind, *recipe.values.values(), *self.columns)
        self.kinds: Counter[str] = Counter()
        self.unused: Counter[str] = Counter()
        """By reason, the rows that gave nothing."""
        self.flawed: list[Place | str] = []
        """The details of failures that could not be read."""
        self.other_orders: set[tuple[str, str, date]] = set()
        """The machine, id and day of each row that has an id and is no failure."""
        self.filtered_out = self.hourless = 0
        self.passed_over = list(table.header_rows[1:])
        """The rows that hold totals, comments or the header once more."""

    def rows(self) -> Iterator[ParsedRow]:
        """Each good row that the conditions keep."""
        for number, line in self.table.grid.rows():
            yield from self.read(number, line)

    def read(self, number: int, line: list[Cell]) -> list[ParsedRow]:
        """What one line of the grid gives."""
        if (cells := self.cells(number, line)) is None:
            return []
        place = Place(f"{self.label}, row", number)
        try:
            rows = self.reader.rows(cells, place)
        except CellError as error:
            if self.reader.kinds.known(cells) == PENDING:  # Such work often has no date yet.
                self.unused[NOT_DONE] += 1
                return []
            ask_if_ambiguous(self.label, error)
            self._refuse(self.located(place, error.column), str(error), self._legible(cells))
            return []
        except InvalidEventError as error:
            field, _, reason = str(error).partition(": ")
            located = self.located(place, self.columns.get(field, ("",))[0])
            self._refuse(located, str(error) if located is place else reason, self._legible(cells))
            return []
        for row in rows:
            if (owner := self._owner(row.event.batch, row.event.machine)) != row.owner:
                row.event = row.event.model_copy(update={"batch": owner[0], "machine": owner[1]})
            row.cells = line
            # A list of parts that were issued has the ids of repairs too, and does not revise those.
            is_order = not row.unused and (self._has_failures or not row.may_precede)
            if (event := row.event).id and event.time and event.type != "failure" and is_order:
                self.other_orders.add((event.machine, event.id, event.time.date()))
            for field in getattr(row.event, "flaws", None) or ():
                self.flawed.append(self.located(place, self.columns.get(field, ("",))[0]))
            self.hourless += row.unused == NOT_READ or (
                row.hours is None and row.kind == "failure" and self.reader.kinds.by_count
            )
            if row.unused:
                self.unused[row.unused] += 1
            else:
                self.kinds["withdrawing" if row.event.void else row.work] += row.count
        return rows

    def cells(self, number: int, line: list[Cell]) -> Cells | None:
        """A line's filled cells by column, or None if it is no row to read."""
        titles = self.table.titles
        if remark := says_cut_short(line):
            raise InputError(
                f"{self.label}, row {number}: the export says that it is not whole: {remark[:120]!r}. "
                "Export it again in parts that fit, and give them all"
            )
        if number <= self.table.header_rows[-1] or line.count("") == len(line):
            return None
        line += [""] * (len(titles) - len(line))
        if not all(condition.keeps(line[at]) for condition, at in self.conditions):
            self.filtered_out += 1
            return None
        cells = {
            name: line[at]
            for name, at in self.places.items()
            if not is_blank(line[at]) or (name in self._naming and line[at] not in ("", "-"))
        }
        is_header = len(cells) >= min(2, len(self.places)) and all(
            cells[name] == titles[self.places[name]] for name in cells
        )
        if is_header or is_decoration(line) or is_total(line) or self._is_summary(cells, line):
            self.passed_over.append(number)
            return None
        if len(line) > len(titles) and self._overflows(line):
            reason = f"it has {len(line)} cells and the header {len(titles)}; is a separator not in quotes?"
            # Its cells may have moved, so only what the row is can be told.
            known = {
                name: each for name, each in self._legible(cells).items() if name in ("type", "id", "cells")
            }
            self._refuse(Place(f"{self.label}, row", number), reason, known)
            return None
        return cells

    def attributes(self, cells: Iterable[Cell]) -> dict[str, str]:
        """A row's filled cells in the `attribute_columns`, by their titles."""
        titles = (self.table.titles[self.table.names.index(name)] or name for name in self.attribute_columns)
        pairs = zip(titles, map(tidied, cells), strict=True)
        return {
            _as_name(title) or "attribute": text
            for title, cell in pairs
            if not is_blank(cell) and (text := _as_name(cell))
        }

    def located(self, place: Place, name: str) -> Place | str:
        """The place with the column, if the table has it."""
        return f"{place}, column {self.table.titles[self.places[name]]!r}" if name in self.places else place

    def _is_summary(self, cells: Cells, line: list[Cell]) -> bool:
        name = self.columns.get("machine", ("",))[0]
        if name not in cells or not is_summary(as_text(cells[name]), line):
            return False
        # A whole fleet may be the only machine.
        return any(each != cells[name] and not is_blank(each) for each in self.table.cells([name]))

    def _owner(self, batch: str | None, machine: str) -> tuple[str | None, str]:
        adopts = not self.recipe.batch and "batch" not in self.columns and self.lists_failures
        return self.names.owner(batch, machine, self.names.adopted(machine) if adopts else self.recipe.batch)

    def _legible(self, cells: Cells) -> dict[str, Any]:
        fields = self.reader.legible(cells)
        if is_name(fields["machine"]) and is_name(fields["batch"] or "none"):
            fields["batch"], fields["machine"] = self._owner(fields["batch"], fields["machine"])
        return fields

    def _overflows(self, line: list[Cell]) -> bool:
        """Whether the line has cells past the header's last.

        Empty ones count if a comma may have split a number.
        """
        table = self.table
        if any(line[len(table.titles) :]):
            return True
        amounts = (
            self.places[name] for field in (*HOUR_FIELDS, "cost") for name in self.columns.get(field, ())
        )
        return (
            table.grid.separator == ","
            and any(
                all(as_text(cell).replace(".", "").isdigit() for cell in line[at : at + 2]) for at in amounts
            )
            and any(len(other) < len(line) for at, other in table.grid.sample if at > table.header_rows[-1])
        )


def _as_name(cell: Cell) -> str:
    """Any cell as a name, so that no description can make its row a bad one."""
    printable = "".join(each if each.isprintable() else " " for each in as_text(cell)[:MAX_NAME_LENGTH])
    return " ".join(printable.split())


def is_name(text: str | None) -> bool:
    return bool(text and text.isprintable() and len(text) <= MAX_NAME_LENGTH)


def ask_if_ambiguous(label: str, error: CellError) -> None:
    """Raise a question, and not a bad row, for a date or a number that can be read in two ways."""
    if isinstance(problem := error.problem, AmbiguousError):
        answers = (
            RecipeAnswer(shown, ((problem.option, value),)) for value, shown in problem.readings.items()
        )
        text = f"{problem.text!r} in the column {error.column!r} is ambiguous."
        raise QuestionsError([RecipeQuestion(label, text, tuple(answers))])
