"""Reads the numbers of a table of lives whose layout is settled, and gathers the lives of each fit."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from stream.errors import InputError
from stream.fields import MAX_NAME_LENGTH, label_key
from stream.report.wording import counted
from stream.sources.formats.cells import BadCellError, Cell, as_text, is_blank
from stream.sources.formats.grids import Table
from stream.sources.formats.numbers import NumberParser, decimal_marks
from stream.sources.lives.columns import LifeColumn
from stream.sources.lives.layout import COUNTED, LifeLayout
from stream.sources.questions import as_flags, printable
from stream.sources.recipe import BLANK, Condition
from stream.stats.history import Floats
from stream.stats.weibull import ImpossibleLifeError, Lives

UNNAMED = "default"
AGES = "age", "entry", "installed"
_MOST_PARTS = 500
_SHORT = re.compile(r"[1-9]\d{0,2}(?![\d.])\D*")


def figures_of(table: Table, rows: Sequence[int], layout: LifeLayout, decimal: str | None) -> Floats:
    """The ages, entry ages, failures and suspensions of the rows, once all are known to be possible."""
    bound = {own: it for own, it in layout.bound.items() if own not in ("part", "mode")}
    marks = decimal_marks({cell for each in bound.values() for cell in each.cells})
    # A program gives every number its three decimals, so 3.086 beside 950 may have been typed for 3086.
    ages = (as_text(cell) for own in AGES if own in bound for cell in bound[own].cells)
    is_of_programs = table.grid.paths or (
        table.grid.separator == "," and not any(map(_SHORT.fullmatch, ages))
    )
    parser = NumberParser(
        decimal or (marks.pop() if len(marks) == 1 else None), of_programs=bool(is_of_programs)
    )

    def refuse(at: int, column: LifeColumn, fault: object) -> InputError:
        return InputError(f"{layout.label}, row {rows[at]}, column {column}: {fault}")

    def read(column: LifeColumn) -> Floats:
        if (plain := parser.column(column.cells)) is not None:
            return np.array(plain)
        numbers: dict[Cell, float] = {}
        may_be_blank = column in map(bound.get, ("entry", *COUNTED.values()))
        for cell in dict.fromkeys(column.cells):
            try:
                if column is not layout.age and as_text(cell).endswith("+"):
                    raise BadCellError(f"{as_text(cell)[:60]!r} is not a number")
                numbers[cell] = 0 if may_be_blank and is_blank(cell) else column.number(cell, parser)
            except BadCellError as error:
                raise refuse(column.cells.index(cell), column, error) from None
        return np.array([numbers[cell] for cell in column.cells], float)

    figures = {column: read(column) for column in bound.values()}
    age, entry, installed = (figures[bound[own]] if own in bound else np.zeros(len(rows)) for own in AGES)
    failures, suspensions = layout.outcomes(figures.__getitem__)
    if "installed" in bound and (is_late := installed > age).any():
        raise refuse(int(is_late.argmax()), bound["installed"], f"it is more than {layout.age}")
    if (is_both := layout.has_plus & (failures > 0)).any():
        raise refuse(int(is_both.argmax()), layout.age, "its + marks a suspension, but the row has a failure")
    for own in [each for each in ("count", *COUNTED.values()) if each in bound] or [""]:
        try:
            Lives.of(age - installed, failures > 0, entry, figures[bound[own]] if own else 1)
        except ImpossibleLifeError as error:
            raise refuse(
                error.index, bound[own if error.column == "count" else error.column], error.fault
            ) from None
    totals = abs(failures) + abs(suspensions)
    if "count" in bound and (is_off := totals != figures[bound["count"]]).any():
        raise refuse(int(is_off.argmax()), bound["count"], "the failures and suspensions do not add up to it")
    if layout.is_counted and len(rows) > 2 and failures[:-1].any() and (totals[1:] == suspensions[:-1]).all():
        raise InputError(
            f"{layout.label}: each row seems to count again the parts that survived the row before. Count "
            "each part once, at the age when it failed or was last seen working"
        )
    suspensions[layout.closing] = 0
    return np.array([age - installed, entry, failures, suspensions])


def lives_by_part(
    layout: LifeLayout, rows: Sequence[int], figures: Floats, chosen: Sequence[Condition]
) -> dict[str, Lives]:
    """The lives of each part, or of each of its failure modes that the conditions choose."""
    part, mode = layout.bound.get("part"), layout.bound.get("mode")
    if part and BLANK in part.distinct:
        raise InputError(
            f"{layout.label}, row {rows[part.codes.index(BLANK)]}, column {part}: it names no part. If the "
            f"column says what ended each life, give {as_flags([('column', f'mode={part.name}')])}"
        )
    fits: list[tuple[str, list[int], list[int] | None]] = []
    for name, own in _groups(part, range(len(rows))) if part else [("", list(range(len(rows))))]:
        if not mode:
            fits.append((name, own, None))
            continue
        failing = (at for at in own if figures[2, at] and all(it.keeps(mode.cells[at]) for it in chosen))
        modes = [(f"{name}, {it}" if name else it, own, ended) for it, ended in _groups(mode, failing)]
        fits += modes or [(name, own, [])]
    if chosen and not any(ended for _, _, ended in fits):
        raise InputError(f"{layout.label}: --where keeps no failure mode of {mode}")
    if len(fits) > _MOST_PARTS:
        raise InputError(
            f"{layout.label}: {mode or part} names {counted(len(fits), 'part')}, and {_MOST_PARTS} is the "
            "most. Choose some with --where, or fit all rows together with --ignore"
        )
    lives = {}
    for name, own, ended in fits:
        age, entry, failures, suspensions = figures[:, own]
        failed = failures if ended is None else failures * np.isin(own, ended)
        # Each row gives its failures, and then its suspensions.
        counts = np.column_stack([failed, failures + suspensions - failed])
        flags = (counts > 0) & [True, False]
        lives[name or UNNAMED] = Lives.of(age.repeat(2), flags.ravel(), entry.repeat(2), counts.ravel())
    return lives


def _groups(column: LifeColumn, places: Iterable[int]) -> list[tuple[str, list[int]]]:
    """The first spelling of each name that the column has in these rows, with that name's rows."""
    names = {cell: BLANK if is_blank(cell) else as_text(cell)[:MAX_NAME_LENGTH] for cell in set(column.cells)}
    keys, groups = {cell: label_key(name) for cell, name in names.items()}, defaultdict(list)
    for at in places:
        groups[keys[column.cells[at]]].append(at)
    return [(printable(names[column.cells[own[0]]]), own) for own in groups.values()]
