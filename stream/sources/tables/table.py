"""One table: what its columns hold, what its rows are, and the reader that is set up for them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from stream.errors import InputError
from stream.sources.doubts import Choice, DoubtError
from stream.sources.reading import some_of
from stream.sources.tables.cells import BadCellError, Cell, as_text, tidy, word_key
from stream.sources.tables.codes import kind_of
from stream.sources.tables.dates import Dates, looks_like_date
from stream.sources.tables.dating import names_an_end
from stream.sources.tables.fields import find_layout
from stream.sources.tables.grids import Grid
from stream.sources.tables.header import Column, columns_named, may_be_furniture
from stream.sources.tables.kinds import Kinds
from stream.sources.tables.layout import ACROSS, OWN_NAMES
from stream.sources.tables.meaning import Meaning, find_meaning, speaks_of_failures
from stream.sources.tables.measure import check_unit
from stream.sources.tables.numbers import Numbers
from stream.sources.tables.qualifiers import find_qualifiers, unit_field
from stream.sources.tables.questions import Questions, take
from stream.sources.tables.reshaping import (
    NAMED_DATE,
    date_in,
    dated,
    dates_across,
    filled_down,
    machines_across,
    unpivoted,
)
from stream.sources.tables.rows import HOUR_FIELDS, METER_FIELDS, RowReader
from stream.sources.tables.scope import Part, narrowed
from stream.sources.tables.spans import span_of
from stream.sources.tables.titles import Unit, other_measure, phrase
from stream.sources.tables.vocabulary import MACHINES_IN_AGES

_REGISTER_NAMES = re.compile(r"machine|asset|equip|vehicle|fleet|regist|units|inventory|ih0[68]|парк|реестр")
_OF_EVENTS = {"type", "failure", "count", "cumulative_count", "censored", "success", "stop", "old_hours"}
_OF_REGISTERS = ("machine", "batch", "in_service", "out_of_service", "status")


class Table:
    """A grid whose layout is known. Where `questions` has doubts, it is read by a guess."""

    def __init__(self, part: Part, parts: Sequence[Part]):
        """``parts`` are all the tables of the job.

        Raises:
            InputError: if the columns do not say what the table holds.
        """
        self.part, self.grid, self.label = part, part.grid, part.grid.label
        self._alone, self._is_described = len(parts) == 1, part.has_own_kind
        self.options = options = narrowed(
            part.options, part.answers_to, lambda name: any(each.answers_to(name) for each in parts)
        )
        self.name = re.sub(r"(?i)^(sheet|table|лист) ?\d*$", "", self.grid.sheet or "") or part.path.stem
        self.questions = Questions(self.label, part.path.name, "" if self._alone else part.scope_among(parts))
        self.layout = find_layout(self.grid, options, self.questions)
        self._reshape()
        options = self.options
        self.fields = fields = self.layout.fields
        self.own_name = next((name for name in options.column.get("machine", ()) if name in OWN_NAMES), None)
        self.conditions = [
            (condition, column)
            for condition in options.where
            for column in columns_named(condition.column, self.layout.columns)[:1]
        ]
        self.counts_add_up = "cumulative_count" in fields
        if self.counts_add_up:
            fields["count"] = fields.pop("cumulative_count")
        self.is_empty = (
            not any(column.sample for column in self.layout.columns) and len(self.grid.sample) < 100
        )
        """An export of a month in which nothing happened has only its header."""
        self.questions.is_lost = self.is_empty
        if self.is_empty:
            self.questions.doubts.clear()
        self._find_machine()
        self.is_register = not self.is_empty and self._is_register()
        self.numbers = Numbers(
            partial(self.cells, *HOUR_FIELDS, "cost"), options.decimal, self.grid.separator == ","
        )
        self.meaning = self._as_register() if self.is_register else self._as_log()
        self.dated = "time" in fields
        self.hours_are = options.hours_are.get("", "meter") if "hours" in fields else "meter"
        self.by_span = self.dated and ("year" in self.layout.spare or _holds_spans(fields["time"]))
        self.reader = self._make_reader()

    @property
    def has_each_machine_once(self) -> bool:
        column = self.fields.get("machine")
        return column is not None and len(column.texts) == len(column.sample)

    @property
    def is_named_as_register(self) -> bool:
        return bool(_REGISTER_NAMES.search(self.name.lower()))

    @property
    def named_date(self) -> str | None:
        return date_in(self.name) or date_in(self.part.path.stem)

    @property
    def lists_failures(self) -> bool:
        return self.reader.kinds.default == "failure" or bool(self.fields.keys() & {"failure", "type"})

    def cells(self, *fields: str) -> Iterator[Cell]:
        """The different values of these fields, some of them more than once."""
        columns = [self.fields[field] for field in fields if field in self.fields]
        columns += [column for field in fields for column in self.layout.spare.get(field, ())]
        for chunk in self.grid.chunks():
            skipped = sum(number <= self.layout.header_rows[-1] for number in chunk.numbers[:100])
            for cells in chunk.columns([column.index for column in columns]):
                for cell in dict.fromkeys(cells[skipped:]):
                    yield tidy(cell) if isinstance(cell, str) else cell

    def guess(self, error: DoubtError, at: str) -> None:
        """Note a doubt about dates or numbers, and go on with its first answer."""
        for doubt in error.doubts:
            self.questions.ask(doubt.question, doubt.choices, at=at)
            ((option, text),) = doubt.choices[0].settings
            if option == "date_order":
                self.reader.dates = Dates(list, text)
            else:
                self.reader.numbers = self.numbers = Numbers(list, "," if text == "comma" else ".", False)

    def _reshape(self) -> None:
        """Fill in what the user says that rows lack, and give each cell of a wide table its own row."""
        options = self.options
        if gappy := [each for name in options.fill_down for each in columns_named(name, self.layout.columns)]:
            self._take(filled_down(self.grid, self.layout, gappy))
        if "#file" in options.column.get("time", ()):
            self._take_date_from_name()
            options = self.options
        filtered = [
            each.name for one in options.where for each in columns_named(one.column, self.layout.columns)
        ]
        if ACROSS in options.column.get("machine", ()):
            others = {name: titles for name, titles in options.column.items() if name != "machine"}
            self.options = replace(options, column=others)
            self._take(self.grid)
            if "machine" not in self.layout.fields:
                self._take(
                    unpivoted(self.grid, self.layout, machines_across(self.layout), "machine", filtered)
                )
        elif across := dates_across(self.layout):
            self._take(unpivoted(self.grid, self.layout, across, "date", filtered))

    def _take_date_from_name(self) -> None:
        """A table that has dates of its own keeps them."""
        others = {name: titles for name, titles in self.options.column.items() if name != "time"}
        self.options = replace(self.options, column=others)
        self._take(self.grid)
        if "time" in self.layout.fields:
            return
        if not self.named_date:
            raise InputError(
                f"{self.label}: --column time=#file finds no date such as 2026-01-31 in its name"
            )
        self.options = replace(self.options, column={**others, "time": (NAMED_DATE,)})
        self._take(dated(self.grid, self.layout, self.named_date))

    def _take(self, grid: Grid) -> None:
        self.questions.doubts.clear()
        self.grid, self.layout = grid, find_layout(grid, self.options, self.questions)

    def _make_reader(self) -> RowReader:
        fields, options = self.fields, self.options
        reader = RowReader(fields.keys(), replace(options, batch=None))
        reader.kinds, reader.numbers = self.meaning.kinds, self.numbers
        reader.kinds.by_period = "hours" in fields or self.by_span or "since" in self.layout.spare
        given = Unit(options.unit[""]) if options.unit else None
        reader.units = {
            field: (given if field in METER_FIELDS else None) or fields[field].unit or Unit()
            for field in HOUR_FIELDS
            if field in fields
        }
        reader.unit_of = unit_field(self.layout)
        dates = ("in_service", "out_of_service") if self.is_register else ("time",)
        order = next((fields[name].date_order for name in dates if name in fields), None)
        reader.dates = Dates(partial(self.cells, *dates), options.date_order or order)
        reader.zone = (fields["time"].zone if self.dated else None) or options.timezone
        reader.required = ("machine", "time" if self.dated else "hours")
        reader.asks = True
        # The table's other rows may rest on its meter values, as they do on ages and intervals.
        reader.details.remove("hours")
        return reader

    def _find_machine(self) -> None:
        layout = self.layout
        if "machine" in self.fields or self.options.machine or self.own_name:
            return
        borrowed = {self.fields[name]: name for name in ("system", "id") if name in self.fields}
        usual = [column for column in [*layout.unused, *borrowed] if column.key in MACHINES_IN_AGES]
        usual.sort(key=lambda column: MACHINES_IN_AGES[column.key])
        if usual and "time" not in self.fields and self._names_machines(usual[0]):
            self.fields["machine"] = usual[0]
            self.fields.pop(borrowed.get(usual[0], ""), None)
            return
        others = [each for each in layout.unused if not looks_like_date(each.sample[0])]
        choices = [take("machine", column.name) for column in dict.fromkeys([*usual, *others])][:12]
        whole = "all rows are of one machine"
        choices.append(
            Choice.of(whole, machine=self.name) if self._alone else take("machine", "#file", whole)
        )
        if "time" in self.fields and "hours" not in self.fields and len(machines_across(layout)) > 1:
            label = "each column holds the hours of one machine"
            choices.insert(0, Choice(label, (("column", f"machine={ACROSS}"), ("unit", "hours"))))
            self.questions.ask("no column names the machine.", choices)
            self.questions.is_lost = True
        if "time" not in self.fields:
            choices.append(take("machine", "#row", "each row is a machine of its own"))
        self.questions.ask("no column names the machine.", choices)
        self.own_name = "#file"

    def _names_machines(self, column: Column) -> bool:
        """Not if it names parts such as "pump", or numbers the failures of one machine in their order."""
        if not all(len(text) < 3 or any(map(str.isdigit, text)) for text in column.texts):
            return False
        if len(column.texts) < len(column.sample) or "hours" not in self.fields:
            return True
        with suppress(ValueError):
            ages = [float(as_text(cell).replace(",", ".")) for cell in self.fields["hours"].sample]
            return ages != sorted(ages) and bool(self.fields.keys() & _OF_EVENTS)
        return False

    def _is_register(self) -> bool:
        fields, kind = self.fields, self.options.kind.get("")
        if kind == "register":
            return True
        has_events = fields.keys() & _OF_EVENTS - {"type"} or "time" in fields
        if has_events or speaks_of_failures(self.name) or not self.has_each_machine_once:
            return False
        if self._alone and not self.options.hours_per_day:
            return False
        if "hours" not in fields:
            is_bare = len(fields) == 1 and not self.layout.unused
            return bool(self.is_named_as_register or fields.keys() & {"in_service", "batch"} or is_bare)
        has_kinds = "type" in fields and any(kind_of(text) or len(text) < 3 for text in fields["type"].texts)
        if kind or has_kinds or "hours" in self.layout.settled:
            return False
        hours = fields["hours"]
        is_in_years = all(re.fullmatch(r"[1-5]?\d([.,]\d+)?", text) for text in hours.texts)
        is_age = phrase(hours.title).partition(" ")[0] in ("age", "возраст") or hours.key == "years"
        return "in_service" in fields or (is_age and (is_in_years or self.is_named_as_register))

    def _as_register(self) -> Meaning:
        titles = ("status", "state", "статус", "состояние", "active", "isactive", "inservice")
        states = [
            each
            for each in self.layout.columns
            if each.key in titles and each is not self.fields.get("in_service")
        ]
        if states and self.layout.lacks("status") and states[0] not in self.layout.ignored:
            self.fields["status"] = states[0]
        for field in self.fields.keys() - _OF_REGISTERS:
            del self.fields[field]
        self.layout.spare.clear()
        dated = [column for column in self.layout.unused if looks_like_date(column.sample[0])]
        if dated and self.layout.lacks("in_service") and self.options.hours_per_day:
            choices = [take("in_service", column.name) for column in dated]
            self.questions.ask(
                f"it is ambiguous whether the column {dated[0].title!r} says when each machine began work.",
                [*choices, Choice.of("no column does", column="in_service=")],
            )
        elif self.layout.lacks("out_of_service") and self.options.hours_per_day:
            # Only the machines that have left have a date of leaving.
            ends = [
                each for each in dated if 2 * len(each.sample) <= len(each.body) or names_an_end(each.title)
            ]
            for column in ends:
                self.questions.ask(
                    f"it is ambiguous whether the column {column.title!r} says when a machine left service.",
                    [take("out_of_service", column.name), Choice.of("it does not", ignore=column.name)],
                )
        return Meaning(Kinds())

    def _as_log(self) -> Meaning:
        fields, layout = self.fields, self.layout
        for field in ("in_service", "out_of_service"):
            fields.pop(field, None)
        if not (fields.keys() & {"time", "hours", "stop"} or self.is_empty):
            self._ask_for_hours()
        find_qualifiers(layout, self.options, self.questions)
        if "hours" in fields:
            above = (row for number, row in self.grid.sample if number < layout.header_rows[0])
            captions = [" ".join(map(as_text, row)).strip() for row in above]
            check_unit(layout, self.options, self.questions, self.name, captions)
        self._check_kind_is_meant()
        return find_meaning(layout, self.name, self.options, self._coded, self.questions, alone=self._alone)

    def _ask_for_hours(self) -> None:
        figures = [column for column in self.layout.unused if column.is_numeric and column.title]
        foreign = [column for column in figures if other_measure(column.title)]
        figures = [column for column in figures if column not in foreign]
        choices = [take("hours", each.name, f"{each.title!r} holds ages") for each in figures[:12]]
        may_list = not self._alone and self.has_each_machine_once
        if not (figures or may_list) or "hours" in self.layout.settled:
            titles = some_of((repr(column.title) for column in self.layout.columns if column.title), 20)
            raise InputError(
                f"{self.label}: no column holds a time or hours. Choose from {titles} with "
                "--column time=NAME and --column hours=NAME"
                + f", or give --kind {self.questions.scope}=register if it lists the machines"
                * (not self._alone)
                + "".join(f"; the values of {column.title!r} are not hours" for column in foreign)
            )
        if may_list:
            choices.append(Choice.of("it is a list of the machines", kind="register"))
            choices.append(Choice.of("it is a log, with its dates in this column", column="time=NAME"))
        texts = [text for column in self.layout.unused for text in column.texts]
        is_list = (
            may_list and not figures and not any(re.search(r"\d.*[-./ ]|[./ ]\d", text) for text in texts)
        )
        is_likely = (is_list and not speaks_of_failures(self.name)) or len(choices) == 1
        self.questions.ask("no column is known to hold a time or hours.", choices, likely=is_likely)
        self.questions.is_lost = True

    def _check_kind_is_meant(self) -> None:
        kind, fields = self.options.kind.get(""), self.fields
        is_named = self._is_described or any(
            name and self.part.answers_to(name) for name in self.part.options.kind
        )
        is_meter_log = {"time", "hours"} <= fields.keys() and not fields.keys() & {"type", "failure"}
        if kind not in (None, "reading") and is_meter_log and not (self._alone or is_named):
            raise InputError(
                f"{self.label}: it is ambiguous whether --kind {kind} is meant for what may be a meter log. "
                f"Name the file or sheet, as in --kind 'NAME={kind}', or give --kind '*={kind}' for all"
            )

    def _coded(self, column: Column) -> Iterator[tuple[str, float, str]]:
        """Each row's machine, its age, and its word in the column."""
        numbers = Numbers(list, self.options.decimal or ("." if self.grid.separator == "," else None), True)
        machine, hours = self.fields.get("machine"), self.fields["hours"]
        for number, row in self.grid.rows():
            row += [""] * (len(self.layout.columns) - len(row))
            is_kept = all(condition.keeps(row[each.index]) for condition, each in self.conditions)
            if (
                number > self.layout.header_rows[-1]
                and is_kept
                and row[column.index] != ""
                and not may_be_furniture(row)
            ):
                name = (
                    str(number) if self.own_name == "#row" else as_text(row[machine.index]) if machine else ""
                )
                with suppress(BadCellError, DoubtError):
                    yield name, numbers.hours(row[hours.index], "hours"), word_key(as_text(row[column.index]))


def _holds_spans(column: Column) -> bool:
    years = column.key in ("year", "год")
    return bool(column.sample) and span_of(column.sample[0], years=years) is not None
