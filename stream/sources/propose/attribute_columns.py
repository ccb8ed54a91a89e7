"""Binds the columns that describe the machine, once it is settled that they change no total."""

from stream.events import MOST_ATTRIBUTES
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft


def bind_attributes(draft: RecipeDraft) -> None:
    """Take all other columns of a register, and those of a dated log that are titled like `Site`."""
    if "" in draft.given.columns.get("attribute", ()):
        return
    titled = [each for each in draft.unbound if each.texts and each.title and not each.name.startswith("#")]
    if draft.is_register:
        found = [each for each in titled if not (each.is_dated or each in draft.all("status"))]
    else:
        found = [each for each in titled if draft.is_dated and _describes_machine(draft, each)]
    if found := found[: MOST_ATTRIBUTES - len(draft.all("attribute"))]:
        draft.bind("attribute", *found)


def _describes_machine(draft: RecipeDraft, column: Column) -> bool:
    """A work order's `Location` may be a place on the machine, so such a column must not vary within one."""
    if column in draft.all("status", "failure"):
        return False
    return column.says("attribute") or (column.says("place") and draft.is_of_machine(column))
