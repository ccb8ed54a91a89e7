"""Builds the answers that many questions share."""

from collections.abc import Iterable

from stream.sources.propose.column_profile import Column
from stream.sources.questions import RecipeAnswer, Setting
from stream.sources.recipe import BLANK, literal

NO_HOURS = RecipeAnswer.of("it has no hours", column="hours=")


def named(field: str, *columns: Column) -> tuple[Setting, ...]:
    """The settings that give a field these columns."""
    return tuple(("column", f"{field}={each.name}") for each in columns)


def taking(field: str, column: Column, label: str = "", *, instead_of: str = "") -> RecipeAnswer:
    """The answer that gives a field this column, and leaves the field ``instead_of`` with none."""
    freed = [("column", f"{instead_of}=")] if instead_of else []
    return RecipeAnswer(label or f"{column}, which holds {column.shown()}", (*named(field, column), *freed))


def ignoring(column: Column) -> RecipeAnswer:
    return RecipeAnswer.of("it changes nothing", ignore=column.name)


def leaving_out(column: Column, codes: Iterable[str], label: str) -> RecipeAnswer:
    return RecipeAnswer.of(label, where=f"{column.name}!={','.join(patterns(codes))}")


def keeping(column: Column, code: str, label: str) -> RecipeAnswer:
    return RecipeAnswer.of(label, where=f"{column.name}={patterns([code])[0]}")


def patterns(codes: Iterable[str]) -> tuple[str, ...]:
    """The codes as the values of a condition, where a comma would part two of them."""
    return tuple("" if code == BLANK else literal(code).replace(",", "?") for code in codes)
