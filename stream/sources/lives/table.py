"""Reads a plain table of lives, which has a row for each part or group of like parts, and fits each part."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from stream.errors import InputError
from stream.report.life_table import FittedLife
from stream.sources.file_opener import FileOpener
from stream.sources.formats.cells import as_text, code_key, tidy, word_key
from stream.sources.formats.grids import SAMPLE_ROWS, Table
from stream.sources.formats.non_data_rows import is_decoration, says_cut_short
from stream.sources.formats.spellings import TOTALS
from stream.sources.lives.columns import FIELDS, TITLES, LifeColumn
from stream.sources.lives.figures import AGES, figures_of, lives_by_part
from stream.sources.lives.layout import COUNTED, RESHAPE, LifeLayout
from stream.sources.lives.questions import open_questions, parts_or_modes
from stream.sources.lives.summaries import summary_rows
from stream.sources.propose.header import find_table, lies_on_its_side
from stream.sources.questions import QuestionsError, RecipeAnswer, RecipeQuestion, printable
from stream.sources.reader_types import Source, some_of
from stream.sources.recipe import BLANK, Recipe, conditions_of
from stream.sources.transforms.reshaping import transposed
from stream.stats.weibull import Lives
from stream.verdicts.life_report import fitted_life

RECIPE_OPTIONS = ("sheet", "encoding", "separator", "decimal", "where", "ignore")
"""The read options that mean for a table of lives what they do for events."""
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
    skip_rows: str = ""
    """The numbers of the rows that hold no lives, with commas between them, or "none"."""

    def __post_init__(self) -> None:
        for option, given, known in (
            ("column", self.columns, FIELDS),
            ("value", self.values.values(), _MARKS),
            ("kind", filter(None, [self.kind]), ["failure"]),
        ):
            if wrong := [each for each in given if each not in known]:
                raise InputError(f"--{option}: {wrong[0]!r} is not one of {', '.join(known)}")
        if not re.fullmatch(r"(none|\d{1,9}(, ?\d{1,9})*)?", self.skip_rows):
            raise InputError(
                f"--skip-rows: {self.skip_rows!r} should be rows' numbers such as 32,33, or none"
            )
        flags = COUNTED.keys() & self.columns.keys()
        if flags and len(flags) + sum(each in self.columns for each in COUNTED.values()) > 1:
            raise InputError(
                "--column: give failed or censored, or else the numbers failures and suspensions"
            )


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
        rows, columns = _columns(table, options, notes)
    layout = _layout(table, columns, options)
    if summaries := _summaries(layout, rows, columns, options.skip_rows, notes):
        rows, columns = _only([at for at in range(len(rows)) if at not in summaries], rows, columns)
        layout = _layout(table, columns, options)
    conditions = [(_index(table, each.column), each) for each in conditions_of(options.recipe)]
    ignored = {_index(table, title) for title in options.recipe.ignore}
    splits = {at: _split_by(layout, columns[at], at in ignored) for at, _ in conditions}
    # A condition on the failure mode chooses the fits. The other rows stay, as their suspensions.
    mode = next((at for at in splits if splits[at] == "mode"), None)
    if conditions:
        filters = [(columns[at].cells, each) for at, each in conditions if splits[at] != "mode"]
        kept = [at for at in range(len(rows)) if all(each.keeps(cells[at]) for cells, each in filters)]
        if not kept:
            raise InputError(f"{layout.label}: --where keeps no row")
        rows, columns = _only(kept, rows, columns)
        if mode is not None:
            if len(filters) + sum(at == mode for at, _ in conditions) < len(conditions):
                raise InputError(f"{layout.label}: --where chooses failure modes in two columns. Give one")
            options = replace(options, columns={**options.columns, "mode": columns[mode].name})
        layout = _layout(table, columns, options)
    modes = [each for at, each in conditions if at == mode]
    unsure = (parts_or_modes(layout, columns[at], ignore=columns[at].name) for at in splits if not splits[at])
    if questions := [*open_questions(layout, rows)] or [*unsure]:
        raise QuestionsError(questions)
    unit = _unit(layout)
    parts = lives_by_part(layout, rows, figures_of(table, rows, layout, options.recipe.decimal), modes)
    return LifeTable(
        parts, options.unit or unit, [printable(each) for each in (_account(table, layout), *notes)]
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
        aged = [each for each in tables if "age" in _meanings(each)]
        # Beside a sheet that does not say which parts failed, another may hold the suspensions.
        is_whole = all(_meanings(each) & {*COUNTED, *COUNTED.values(), "status"} for each in aged)
        tables = aged if aged and is_whole else tables
    if len(tables) > 1:
        answers = (RecipeAnswer.of("fit this one", sheet=each.grid.sheet or "") for each in tables)
        text = f"it has several tables. {RESHAPE} Choose a sheet only if it holds all of its parts' lives."
        raise QuestionsError([RecipeQuestion(opened.label, text, tuple(answers))])
    # A row of lives may be taken for a header by its letters, such as the S that also stands for seconds.
    if not tables or (
        not tables[0].grid.starts_with_header
        and "age" not in _meanings(tables[0])
        and any(re.fullmatch(r"[\d.,]+", each) for each in tables[0].titles)
    ):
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


def _columns(table: Table, options: LifeOptions, notes: list[str]) -> tuple[list[int], list[LifeColumn]]:
    """The number of each row that may hold a life, and the columns of those rows."""
    label, width = table.grid.label, len(table.titles)
    numbers, rows, header = [], [], list(table.titles)
    skipped = set(map(int, re.findall(r"\d+", options.skip_rows)))
    for number, row in table.rows():
        if number in skipped:
            continue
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
        numbers.append(number)
        rows.append(row[:width])
    if not rows:
        raise InputError(f"{label}: holds no lives")
    columns = zip(
        table.names, table.titles, table.remarks or [""] * width, zip(*rows, strict=True), strict=True
    )
    return numbers, [LifeColumn(*each, options.recipe.decimal) for each in columns]


def _only(
    places: Sequence[int], rows: Sequence[int], columns: Sequence[LifeColumn]
) -> tuple[list[int], list[LifeColumn]]:
    return [rows[at] for at in places], [each.only(places) for each in columns]


def _layout(table: Table, columns: Sequence[LifeColumn], options: LifeOptions) -> LifeLayout:
    given = {name: columns[_index(table, title)] for name, title in options.columns.items()}
    named = {_index(table, title) for title in (*options.recipe.ignore, *options.columns.values())}
    filtered = {_index(table, each.column) for each in conditions_of(options.recipe)}
    free = [
        each
        for at, each in enumerate(columns)
        if at not in named
        and (at not in filtered or each.meaning in (*FIELDS, "failed part", "status", "owner"))
    ]
    values = {code_key(tidy(code) or BLANK): _MARKS[mark] for code, mark in options.values.items()}
    return LifeLayout(table.grid.label, free, given, values, all_failed=bool(options.kind))


def _summaries(
    layout: LifeLayout, rows: Sequence[int], columns: Sequence[LifeColumn], skip_rows: str, notes: list[str]
) -> set[int]:
    """The places of the rows that only sum up the others. Any ``skip_rows`` settles the doubtful ones."""
    candidates = {} if skip_rows == "none" else summary_rows(layout, columns)
    found = {at: candidates[at] for at in sorted(candidates) if candidates[at] or not skip_rows}
    for at, is_sure in found.items():
        place, age = f"{layout.label}, row {rows[at]}", as_text(layout.age.cells[at])[:60]
        if not is_sure:
            answers = (
                RecipeAnswer.of(
                    "these rows hold no lives", skip_rows=",".join(str(rows[it]) for it in found)
                ),
                RecipeAnswer.of(
                    "it is a life", skip_rows=",".join(str(rows[it]) for it in found if found[it]) or "none"
                ),
            )
            text = f"{age!r} may be a total, a mean or the like, and not a life."
            raise QuestionsError([RecipeQuestion(place, text, answers)])
        notes.append(f"{place}: {age!r} is worked out from the other ages, so the row is left out")
    return set(found)


def _split_by(layout: LifeLayout, column: LifeColumn, ignored: bool) -> str | None:
    """Whether a condition on the column chooses rows ("part") or a failure mode, if that shows."""
    if column is layout.bound.get("mode"):
        return "mode"
    may_be_mode = column.meaning in (None, "mode", "part", "failed part", "harmless") and column.has_groups
    if ignored or not may_be_mode or column is layout.flag or column in layout.given.values():
        return "part"
    return layout.split_by(column)


def _unit(layout: LifeLayout) -> str | None:
    age = layout.age
    for other in filter(None, map(layout.bound.get, AGES)):
        if other.unit and age.unit and other.unit != age.unit:
            raise InputError(f"{layout.label}: {age} and {other} are in different units. Give both in one")
    units = next((each for each in layout.unused if each.meaning == "unit"), None)
    if units and len(units.distinct) > 1:
        raise InputError(
            f"{layout.label}: {units} has several units. Give all ages in one, or choose it with --where"
        )
    return age.unit or (as_text(units.cells[0]) if units else None)


def _account(table: Table, found: LifeLayout) -> str:
    pieces = [", ".join(f"{own} = {column}" for own, column in found.bound.items())]
    if flag := found.flag:
        for name, mark in _MARKS.items():
            if codes := [repr(as_text(flag.distinct[it])) for it in flag.distinct if found.marks[it] == mark]:
                pieces.append(f"{name}s have {some_of(codes)}" + f" in {flag}" * (len(pieces) == 1))
    elif found.has_plus.any():
        pieces.append("suspensions have a + after the age")
    elif not found.has_outcomes:
        pieces.append("every row is a failure")
    if "mode" in found.bound:
        pieces.append("each mode has all other rows as its suspensions")
    if found.closing:
        pieces.append(f"rows that only close a failed machine's record: {len(found.closing):,}")
    if found.unused:
        pieces.append(f"not used: {some_of(map(str, found.unused), 10)}")
    return f"{table.grid.label}{table.grid.form}: {'; '.join(pieces)}"
