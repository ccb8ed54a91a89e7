"""Matches the name patterns by which an option means some tables, as in `--kind orders.csv=failure`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from stream.sources.formats.grids import Table
from stream.sources.questions import RecipeAnswer, RecipeQuestion
from stream.sources.read_options import joint
from stream.sources.recipe import Recipe, literal


@dataclass(frozen=True)
class SourceTable:
    """One table of an import, with the settings given for it: a text file, a sheet or a list of records."""

    path: Path
    table: Table
    given: Recipe

    @property
    def label(self) -> str:
        return self.table.grid.label

    @property
    def names(self) -> list[str]:
        return names_of(self.path, self.table.grid.sheet)

    @property
    def own_name(self) -> str:
        """The name of the machine, if a whole file or sheet is one."""
        sheet = re.sub(r"(?i)^(top|(sheet|table|лист) ?\d*)$", "", self.table.grid.sheet or "")
        return sheet or self.path.stem


def names_of(path: Path, sheet: str | None = None) -> list[str]:
    """What an option may call a table."""
    of_sheet = [sheet, sheet.rpartition(".")[2], f"{path.name}/{sheet}"] if sheet else []
    return [path.name, str(path), *of_sheet]


def matches(pattern: str, names: Iterable[str]) -> bool:
    return any(name == pattern or fnmatchcase(name.casefold(), pattern.casefold()) for name in names)


def for_any_date(pattern: str) -> str:
    """The pattern with a wildcard in place of each date.

    >>> for_any_date("orders-2026-03.csv"), for_any_date("202603.csv")
    ('orders-*.csv', '*.csv')
    """
    return re.sub(r"\d([-_. ]?\d)+", "*", pattern)


def scope_of(part: SourceTable, parts: Sequence[SourceTable]) -> str:
    """The shortest pattern that means this one of the parts and no other."""
    others = [name for each in parts if each.label != part.label for name in each.names]
    patterns = list(map(literal, part.names))
    return next((each for each in patterns if not matches(each, others)), patterns[-1])


def scopes_of(group: Sequence[SourceTable], parts: Sequence[SourceTable]) -> list[str]:
    """Patterns that mean just this group of the parts: one for all if it can, or else one for each."""
    shared = for_any_date(scope_of(group[0], parts))
    if len(group) > 1 and [each for each in parts if matches(shared, each.names)] == group:
        return [shared]
    return [scope_of(each, parts) for each in group]


def within(scopes: Sequence[str], question: RecipeQuestion) -> RecipeQuestion:
    """The question with each of its answers limited to these patterns."""

    def limited(answer: RecipeAnswer) -> RecipeAnswer:
        settings = (
            (option, start + text)
            for option, text in answer.settings
            for start in [each + joint(option) for each in scopes if joint(option)] or [""]
        )
        return replace(answer, settings=tuple(settings))

    return replace(question, answers=tuple(map(limited, question.answers)))
