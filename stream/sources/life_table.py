"""Reads a plain table of lives, which has a row for each part or group of like parts, and fits each part."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from stream.errors import InputError
from stream.fields import MAX_NAME_LENGTH, label_key
from stream.report.life_table import FittedLife
from stream.report.wording import counted
from stream.sources.file_opener import FileOpener
from stream.sources.formats.cells import BadCellError, Cell, as_text, code_key, is_blank, tidy, word_key
from stream.sources.formats.grids import SAMPLE_ROWS, Table
from stream.sources.formats.non_data_rows import is_decoration, says_cut_short
from stream.sources.formats.numbers import NumberParser, decimal_marks
from stream.sources.formats.spellings import TOTALS
from stream.sources.life_columns import FIELDS, TITLES, LifeColumn, LifeColumns
from stream.sources.propose.header import find_table, lies_on_its_side
from stream.sources.questions import QuestionsError, RecipeAnswer, RecipeQuestion, printable
from stream.sources.reader_types import Source, some_of
from stream.sources.recipe import BLANK, Recipe, conditions_of
from stream.sources.transforms.reshaping import transposed
from stream.stats.history import Floats
from stream.stats.weibull import ImpossibleLifeError, Lives
from stream.verdicts.life_report import fitted_life

RECIPE_OPTIONS = ("sheet", "encoding", "separator", "decimal", "where", "ignore")
"""The read options that mean for a table of lives what they do for events."""
UNNAMED = "default"
_MOST_PARTS = 500
_MARKS = {"failure": True, "suspension": False}
_KNOWN = Recipe().model_copy(
    update={"columns": {own: tuple(it for it in TITLES if TITLES[it] == own) for own in {*TITLES.values()}}}
)


@dataclass(frozen=True)
class LifeOptions:
    """How to read a table of lives."""

    recipe: Recipe = field(default_factory=Recipe)
    columns: Mapping[str, str] = field(default_factory=dict)
    """By field, the column that holds it."""
    values: Mapping[str, str] = field(default_factory=dict)
    """By code, "failure" or "suspension"."""
    kind: str | None = None
    """With "failure", a table that has no flag holds only failures."""
    unit: str | None = None

    def __post_init__(self) -> None:
        for option, given, known in (
            ("column", self.columns, FIELDS),
            ("value", self.values.values(), _MARKS),
            ("kind", filter(None, [self.kind]), ["failure"]),
        ):
            if wrong := [each for each in given if each not in known]:
                raise InputError(f"--{option}: {wrong[0]!r} is not one of {', '.join(known)}")
        if {"failed", "censored"} <= self.columns.keys():
            raise InputError("--column: give failed or censored, and not both")


@dataclass(frozen=True)
class LifeTable:
    """The lives of each part, and notes on how they were read."""

    parts: Mapping[str, Lives]
    unit: str | None
    notes: Sequence[str]

    def fitted(self, b10: float | None = None, cost_ratio: float | None = None) -> list[FittedLife]:
        """Each part's life, the one with the most failures first."""
        fits = [fitted_life(name, lives, self.unit, b10, cost_ratio) for name, lives in self.parts.items()]
        return sorted(fits, key=lambda each: (-each.failures, each.part))


def read_lives(source: Source, options: LifeOptions) -> LifeTable:
    """Read one table.

    Raises:
        QuestionsError: if it can be read in ways that give different lives.
        InputError: if it cannot be read, or has a bad cell.
    """
    with ExitStack() as stack:
        table, notes = _find(source, options, stack)
        rows, columns = _columns(table, options.recipe, notes)
    label, recipe = table.grid.label, options.recipe
    given = {name: columns[_index(table, title)] for name, title in options.columns.items()}
    named = {_index(table, title) for title in (*recipe.ignore, *options.columns.values())}
    filtered = {_index(table, each.column) for each in conditions_of(recipe)}
    free = [
        each
        for at, each in enumerate(columns)
        if at not in named and (at not in filtered or each.meaning in (*FIELDS, "status", "owner"))
    ]
    values = {code_key(tidy(code) or BLANK): _MARKS[mark] for code, mark in options.values.items()}
    found = LifeColumns(label, rows, free, given, values, all_failed=bool(options.kind))
    unit = _unit(label, found)
    parts = _parts(label, rows, found, _lives(table, rows, found, recipe.decimal))
    return LifeTable(
        parts, options.unit or unit, [printable(each) for each in (_account(table, found), *notes)]
    )


@contextmanager
def pointing_to_life(sources: Sequence[Source], recipe: Recipe, command: str) -> Iterator[None]:
    """If reading events fails on what looks like a table of lives, name the ``command`` that fits it."""
    try:
        yield
    except InputError as error:
        if len(sources) != 1 or not _holds_lives(sources[0], recipe):
            raise
        hint = f"It looks like a table of parts' lives, which {command} fits."
        if isinstance(error, QuestionsError):
            first, *rest = error.questions
            raise QuestionsError([replace(first, text=f"{first.text} {hint}"), *rest]) from None
        raise InputError(f"{str(error).removesuffix('.')}. {hint}") from None


def _holds_lives(source: Source, recipe: Recipe) -> bool:
    if isinstance(source, Path) and not source.is_file():
        return False  # A pipe cannot be read again.
    with suppress(InputError), ExitStack() as stack:
        found = _meanings(_find(source, LifeOptions(recipe), stack)[0])
        return "age" in found and not found & {"owner", "date"}
    return False


def _meanings(table: Table) -> set[str | None]:
    rows = [row for _, row in islice(table.rows(), SAMPLE_ROWS)]
    return {
        LifeColumn(title, title, "", [row[at] for row in rows]).meaning
        for at, title in enumerate(table.titles)
    }


def _find(source: Source, options: LifeOptions, stack: ExitStack) -> tuple[Table, list[str]]:
    """The file's one table, or the one sheet that has ages."""
    try:
        opened = FileOpener(lambda path, _: path.open("rb"), stack).open(source, options.recipe, ())
    except OSError as error:
        raise InputError(f"{error.filename or 'a file'}: cannot be read: {error.strerror}") from None
    if not opened.grids:
        raise InputError(
            f"{opened.label}: holds machines' events, and no table of lives. `fleetverdict evaluate` finds "
            "the parts' lives in it"
        )
    wanted = {name.casefold() for name in options.recipe.sheet if opened.form == "sheets"}
    grids = [
        each
        for each in opened.grids
        if ((each.sheet or "").casefold() in wanted if wanted else not each.hidden)
    ]
    if not grids:
        sheets = some_of((repr(each.sheet) for each in opened.grids), 20)
        raise InputError(f"{opened.label}: --sheet should name one of {sheets}")
    known = _KNOWN.model_copy(
        update={"columns": _KNOWN.columns | {f"{own}=": (name,) for own, name in options.columns.items()}}
    )
    turned = (transposed(each) if lies_on_its_side(each, known) else each for each in grids if each.sample)
    tables = [table for each in turned if (table := find_table(each, known))]
    if len(tables) > 1:
        tables = [each for each in tables if "age" in _meanings(each)] or tables
    if len(tables) > 1:
        answers = (RecipeAnswer.of("fit this one", sheet=each.grid.sheet or "") for each in tables)
        raise QuestionsError([RecipeQuestion(opened.label, "it has several tables.", tuple(answers))])
    if not tables:
        raise InputError(f"{opened.label}: no header was found. Add a first row such as age,failed")
    return tables[0], list(opened.notes)


def _index(table: Table, name: str) -> int:
    """The place of the column that has this title, or this number as in "#3"."""
    places = {word_key(each): at for at, each in enumerate(table.names) if not each.startswith("#")}
    numbered = {f"#{at + 1}": at for at in range(len(table.names))}
    if (at := numbered.get(name, places.get(word_key(name)))) is None:
        names = some_of((repr(each[:60]) for each in table.names), 20)
        raise InputError(f"{table.grid.label}: has no column {name!r}; it has {names}")
    return at


def _columns(table: Table, recipe: Recipe, notes: list[str]) -> tuple[list[int], list[LifeColumn]]:
    """The number of each row that holds a life, and the columns of those rows."""
    label, width = table.grid.label, len(table.titles)
    conditions = [(_index(table, each.column), each) for each in conditions_of(recipe)]
    numbers, rows, header = [], [], list(table.titles)
    for number, row in table.rows():
        if not (first := as_text(next(cell for cell in row if cell != "")))[:1].isdigit():
            if line := says_cut_short(row):
                raise InputError(f"{label}, row {number}: the export is cut short: {line[:200]!r}")
            if word_key(first[:50]) in TOTALS:
                notes.append(f"{label}, row {number}: it is taken for a row of totals, and left out")
                continue
        if row[:width] == header or is_decoration(row):
            continue
        if any(cell != "" for cell in row[width:]):
            raise InputError(
                f"{label}, row {number}: it has more cells than the header's {width}. Give each column a "
                "title, and put a number that has a comma in quotes"
            )
        if all(each.keeps(row[at]) for at, each in conditions):
            numbers.append(number)
            rows.append(row[:width])
    if not rows:
        raise InputError(f"{label}: " + ("--where keeps no row" if conditions else "holds no lives"))
    remarks = table.remarks or [""] * width
    return numbers, list(map(LifeColumn, table.names, table.titles, remarks, zip(*rows, strict=True)))


def _unit(label: str, found: LifeColumns) -> str | None:
    age, entry = found.bound["age"], found.bound.get("entry")
    if entry and entry.unit and age.unit and entry.unit != age.unit:
        raise InputError(f"{label}: {age} and {entry} are in different units. Give both in one")
    units = next((each for each in found.unused if each.meaning == "unit"), None)
    if units and len(units.distinct) > 1:
        raise InputError(
            f"{label}: {units} has several units. Give all ages in one, or choose it with --where"
        )
    return age.unit or (as_text(units.cells[0]) if units else None)


def _lives(table: Table, rows: Sequence[int], found: LifeColumns, decimal: str | None) -> list[Floats]:
    """The age, flag, entry and count of each row, once all are known to be possible."""
    label, numeric = table.grid.label, {own: it for own, it in found.bound.items() if own != "part"}
    is_of_programs = table.grid.separator == "," or bool(table.grid.paths)
    marks = decimal_marks({cell for each in numeric.values() for cell in each.cells})
    parser = NumberParser(decimal or (marks.pop() if len(marks) == 1 else None), of_programs=is_of_programs)

    def read(column: LifeColumn) -> Floats:
        if (plain := parser.column(column.cells)) is not None:
            return np.array(plain)
        numbers: dict[Cell, float] = {}
        for cell in dict.fromkeys(column.cells):
            try:
                if is_blank(cell):
                    raise BadCellError("it has no value")
                bare = cell.removesuffix(column.unit or "").strip() if isinstance(cell, str) else cell
                numbers[cell] = parser.hours(cell, "hours") if column.unit == "h" else parser.number(bare)
            except BadCellError as error:
                place = f"{label}, row {rows[column.cells.index(cell)]}, column {column}"
                raise InputError(f"{place}: {error}") from None
        return np.array([numbers[cell] for cell in column.cells])

    figures = {"entry": np.zeros(len(rows)), "count": np.ones(len(rows))}
    figures |= {own: read(column) for own, column in numeric.items()}
    failed = np.array(
        [found.marks[code] for code in found.flag.codes] if found.flag else [1] * len(rows), float
    )
    columns = [figures["age"], failed, figures["entry"], figures["count"]]
    try:
        Lives.of(*columns)
    except ImpossibleLifeError as error:
        place = f"{label}, row {rows[error.index]}, column {found.bound[error.column]}"
        raise InputError(f"{place}: {error.fault}") from None
    figures["count"][found.closing] = 0
    return columns


def _parts(label: str, rows: Sequence[int], found: LifeColumns, lives: Sequence[Floats]) -> dict[str, Lives]:
    if not (column := found.bound.get("part")):
        return {UNNAMED: Lives.of(*lives)}
    if BLANK in column.distinct:
        raise InputError(f"{label}, row {rows[column.codes.index(BLANK)]}, column {column}: it names no part")
    places = defaultdict(list)
    for at, cell in enumerate(column.cells):
        places[label_key(as_text(cell)[:MAX_NAME_LENGTH])].append(at)
    if len(places) > _MOST_PARTS:
        raise InputError(
            f"{label}: {column} names {counted(len(places), 'part')}, and {_MOST_PARTS} is the most. "
            "Choose some with --where, or fit all rows together with --ignore"
        )
    return {
        printable(as_text(column.cells[own[0]])[:MAX_NAME_LENGTH]): Lives.of(*(each[own] for each in lives))
        for own in places.values()
    }


def _account(table: Table, found: LifeColumns) -> str:
    pieces = [", ".join(f"{own} = {column}" for own, column in found.bound.items())]
    if flag := found.flag:
        for name, mark in _MARKS.items():
            if codes := [repr(as_text(flag.distinct[it])) for it in flag.distinct if found.marks[it] == mark]:
                pieces.append(f"{name}s have {some_of(codes)}" + f" in {flag}" * (len(pieces) == 1))
    else:
        pieces.append("every row is a failure")
    if found.closing:
        pieces.append(f"rows that only close a failed machine's record: {len(found.closing):,}")
    if found.unused:
        pieces.append(f"not used: {some_of(map(str, found.unused), 10)}")
    return f"{table.grid.label}{table.grid.form}: {'; '.join(pieces)}"
