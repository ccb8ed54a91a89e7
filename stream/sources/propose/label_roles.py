"""Builds the answers by which a column of any title names a part, its position, or what a fix is for."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from stream.fields import label_key
from stream.sources.propose.answers import named, taking
from stream.sources.propose.column_profile import MOST_GROUPS, Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import kind_of, state_of
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import BLANK

_LONGEST_CODE = 3


class LabelRoles:
    """The labels that a table's rows lack, and the columns whose values could be those."""

    def __init__(self, draft: RecipeDraft, failures: Sequence[int]):
        self._draft, self._failures = draft, failures
        targets, rows = draft.all("system", "part"), draft.rows_fitting("modification")
        is_open = not (draft.is_given("system") and not draft.has("system"))
        self._untargeted = [r for r in rows if is_open and all(each.codes[r] == BLANK for each in targets)]

    def roles(self, column: Column) -> Iterator[tuple[RecipeAnswer, bool]]:
        """Each answer that the column's values allow, and whether they raise the question by themselves."""
        draft = self._draft
        has_names = column.holds_names and not all(kind_of(text) or state_of(text) for text in column.texts)
        if has_names and (keys := _keys(column, self._untargeted)):
            label = "it names the part or system that the modification is for"
            answer = RecipeAnswer(label, named("system", *draft.all("system"), column))
            yield answer, self._is_target(column, keys)
        is_placing = column.has_sides or column.says("position")
        if has_names and draft.lacks("part") and not is_placing and (keys := _keys(column, self._failures)):
            answer = taking("part", column, "it names the part that failed")
            is_likely = not keys.isdisjoint(self._parts_elsewhere)
            # A fleet that names no parts is not offered them for its short codes or its kinds of work.
            if is_likely or not (max(map(len, keys)) <= _LONGEST_CODE or any(map(kind_of, column.texts))):
                yield answer, is_likely
        part = next((each for each in draft.all("part") if each.texts), None)
        if draft.lacks("position") and len(column.texts) > 1 and (part or is_placing):
            is_placed = part and (column.has_sides or (column.says("location") and self._parts(column, part)))
            yield taking("position", column, "it is the part's position"), bool(is_placed)

    def _is_target(self, column: Column, keys: set[str]) -> bool:
        """Whether failures name its values. If there are none, whether each modification has one value."""
        if self._failing is not None:
            return not keys.isdisjoint(self._failing)
        names = self._draft.one("name") or column
        pairs = {(names.codes[row], column.codes[row]) for row in self._untargeted}
        return len(pairs) == len(dict(pairs)) and not (column.is_harmless or column.is_numeric)

    def _parts(self, column: Column, part: Column) -> bool:
        """Whether it has a few values, and several for one part of one machine."""
        slots = {
            each
            for each in zip(self._draft.machines, part.codes, column.codes, strict=True)
            if BLANK not in each
        }
        return len(column.texts) <= MOST_GROUPS and len(slots) > len({each[:2] for each in slots})

    @cached_property
    def _failing(self) -> set[str] | None:
        """The parts and systems that the import's failures name, or None if its tables have no failures."""
        logs = [(each, rows) for each in (self._draft, *self._draft.logs) if (rows := each.failures())]
        found = (_keys(column, rows) for log, rows in logs for column in log.all("part", "system"))
        return set[str]().union(*found) if logs else None

    @cached_property
    def _parts_elsewhere(self) -> set[str]:
        """The parts that other tables name, and what the import's modifications are for."""
        found = [_keys(column, log.rows) for log in self._draft.logs for column in log.all("part")]
        for log in () if self._draft.has("system") else self._draft.logs:
            found += (_keys(column, log.rows_fitting("modification")) for column in log.all("system"))
        return set[str]().union(*found)


def _keys(column: Column, rows: Sequence[int]) -> set[str]:
    return set(map(label_key, {column.codes[row] for row in rows} - {BLANK}))
