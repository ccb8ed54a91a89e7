"""Binds the columns of a table of lives to their fields, as far as options, titles and values settle it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np

from stream.fields import label_key
from stream.sources.formats.cells import word_key
from stream.sources.formats.spellings import YES_OR_NO, words
from stream.sources.lives.columns import FEW_GROUPS, OF_A_PART, LifeColumn
from stream.sources.questions import UNANSWERED, QuestionsError, RecipeAnswer, RecipeQuestion
from stream.sources.recipe import BLANK
from stream.stats.history import Floats

OF_EVENTS = "If this is a log of machines' events, `fleetverdict evaluate` finds the parts' lives in it."
RESHAPE = (
    "`life` cannot join several lists of ages, such as one of failures and one of suspensions: put all ages "
    "in one column, beside a column titled failed with 1 for a failure and 0 for a suspension."
)
COUNTED = {"failed": "failures", "censored": "suspensions"}
"""For each kind of flag, the field that gives a number of parts in its place."""


class LifeLayout:
    """The column of each field, and what tells failures from suspensions.

    Args:
        free: the columns that no option names.
        given: the columns that an option binds.
        values: by its key, whether a code marks a failure.
        all_failed: the user has said that a table with no flag holds only failures.

    Raises:
        QuestionsError: if the ages are not found, or several columns have the title of one field.
    """

    def __init__(
        self,
        label: str,
        free: Sequence[LifeColumn],
        given: Mapping[str, LifeColumn],
        values: Mapping[str, bool],
        all_failed: bool,
    ) -> None:
        self.label, self.free, self.given, self.all_failed = label, list(free), given, all_failed
        self.bound = dict(given)
        self._bind("age", self._titled("age"))
        self._bind("entry", [each for each in self._titled("entry") if not each.is_numbering])
        self._bind("count", self._titled("count"))
        parts = self._titled("part") or self._titled("failed part")
        self._bind("part", [each for each in parts if each in self.unused])
        if "age" not in self.bound:
            raise QuestionsError([self._which_age()])
        self.age = self.bound["age"]
        self.has_plus = np.array([isinstance(cell, str) and cell[-1:] == "+" for cell in self.age.cells])
        """Whether each age is written as a survivor's, such as 3223+."""
        if not (values or COUNTED.keys() & given.keys()):
            self._bind_counts()
        self.is_counted = not self.bound.keys().isdisjoint(COUNTED.values())
        if not (self.is_counted or COUNTED.keys() & given.keys()):
            self._bind("flag", self._titled(*COUNTED) or self._titled("status") or self._worded())
        field = next((each for each in (*COUNTED, "flag") if each in self.bound), "")
        self.flag = self.bound.pop(field, None)
        self.marks = _marks(self.flag, field, values) if self.flag else {}
        part = self.bound.get("part")
        if part and (given["mode"] is part if "mode" in given else self.split_by(part) == "mode"):
            self.bound["mode"] = self.bound.pop("part")

    @property
    def unused(self) -> Sequence[LifeColumn]:
        return [each for each in self.free if set(each.distinct) != {BLANK}]

    @property
    def if_a_log(self) -> str:
        return f" {OF_EVENTS}" * any(each.meaning in ("date", "owner") for each in self.free)

    @property
    def has_outcomes(self) -> bool:
        """Whether the table says which parts failed."""
        return bool(self.flag or self.is_counted or self.has_plus.any() or "mode" in self.bound)

    def ask(self, text: str, *answers: RecipeAnswer) -> RecipeQuestion:
        return RecipeQuestion(self.label, text, answers)

    def outcomes(self, read: Callable[[LifeColumn], Floats]) -> tuple[Floats, Floats]:
        """The failures and the suspensions of each row. A code of unknown meaning gives neither."""
        count, failures, suspensions = (
            read(self.bound[each]) if each in self.bound else None for each in ("count", *COUNTED.values())
        )
        if failures is not None and suspensions is not None:
            return failures, suspensions
        if (one := suspensions if failures is None else failures) is not None:
            rest = 0 * one if count is None else count - one
            return (rest, one) if failures is None else (one, rest)
        marks: Sequence[bool | None] = (~self.has_plus).tolist()
        if self.flag:
            marks = [self.marks.get(code) for code in self.flag.codes]
        elif (mode := self.bound.get("mode")) and not (self.all_failed or self.has_plus.any()):
            marks = [code != BLANK and mode.states.get(code, True) for code in mode.codes]
        flags, each = np.array(marks, float), 1.0 if count is None else count
        return (flags == 1) * each, (flags == 0) * each

    def split_by(self, column: LifeColumn) -> Literal["part", "mode"] | None:
        """Whether the column names separate populations or the modes that ended one's lives, if that shows.

        A part that still works belongs to a population, but has no failure mode.
        """
        failing, working = (
            set(compress(column.codes, each > 0)) for each in self.outcomes(lambda it: it.figures)
        )
        nothing = {code for code, mark in column.states.items() if not mark}
        nothing -= failing if self.has_outcomes else set()
        if column.meaning == "mode":
            return "mode" if working & failing <= {BLANK} else None
        if len(column.distinct) == 1 or not failing:
            return "part"
        if {*map(label_key, failing)} & {*map(label_key, working)}:
            return None if nothing else "part"
        if not working:
            return "part" if column.meaning == "part" and not nothing else None
        # Under a merged cell, each name stands once and the rows below it are blank.
        is_merged = BLANK in working and sum(code != BLANK for code in column.codes) == len(failing)
        return "mode" if working <= {BLANK, *nothing} and not is_merged else None

    def may_count(self, column: LifeColumn) -> bool:
        """Whether the column's numbers may say how many of each row's parts failed, or did not."""
        count = self.bound.get("count")
        return column.counts is not None and not (count and (column.counts > count.figures).any())

    def _titled(self, *meanings: str | None) -> list[LifeColumn]:
        return [each for each in self.free if each.meaning in meanings]

    def _worded(self) -> list[LifeColumn]:
        """The columns whose own words say that parts failed, under any title."""
        if self.all_failed or self.has_plus.any():
            return []
        few = (each for each in self.free if len(each.distinct) <= 6)
        return [each for each in few if any(mark and code != "f" for code, mark in each.states.items())]

    def _bind(self, field: str, rivals: Sequence[LifeColumn]) -> None:
        if field in self.bound or not rivals:
            return
        if len(rivals) > 1:
            answers = (
                RecipeAnswer(f"{one} is meant", tuple(("ignore", it.name) for it in rivals if it is not one))
                for one in rivals
            )
            text = f"several columns may hold the {field}." + f" {RESHAPE}" * (field == "age")
            raise QuestionsError([self.ask(text, *answers)])
        self.bound[field] = rivals[0]
        self.free.remove(rivals[0])

    def _bind_counts(self) -> None:
        """Bind the numbers of failures and of suspensions, where the columns cannot be flags."""
        found = {
            field: [self.given[field]] if field in self.given else self._titled(flag, field)
            for flag, field in COUNTED.items()
        }
        columns = [each for own in found.values() for each in own]
        counts = [each.counts for each in columns if each.counts is not None and self.may_count(each)]
        if not counts or len(counts) < len(columns) or max(map(len, found.values())) > 1:
            return
        count, totals = self.bound.get("count"), np.sum(counts, axis=0)
        if len(columns) == 2:  # Two flags that are both 0 do not say that the row has no part.
            are_counts = (totals == count.figures).all() if count else totals.all() or totals.max() > 1
        else:  # Programs code events as 1 and 2, or as 0, 1 and 2.
            are_codes = totals.max() < 2 or {*totals} == {1, 2} or columns[0].key == "event"
            are_counts = count and (columns[0].meaning in found or not are_codes)
        if are_counts or found.keys() & self.given.keys():
            for field, own in found.items():
                self._bind(field, own)

    def _which_age(self) -> RecipeQuestion:
        meanings = None, *COUNTED.values()
        numeric = [each for each in self._titled(*meanings) if each.is_numeric][:FEW_GROUPS]
        answers = [RecipeAnswer.of(f"{each} holds them", column=f"age={each.name}") for each in numeric]
        return self.ask(
            f"no column is known to hold the ages.{self.if_a_log}",
            *answers or [RecipeAnswer.of("this column holds them", column=f"age={UNANSWERED}NAME")],
        )

    @cached_property
    def owners(self) -> list[LifeColumn]:
        """The columns that name a machine or a piece, the one that repeats most first."""
        owners = (each for each in self.unused if each.meaning == "owner")
        return sorted(owners, key=lambda each: len(each.distinct))

    @cached_property
    def histories(self) -> list[list[int]]:
        """The rows of each machine, or of each of its parts, unless the title says that ages are parts'."""
        if not self.owners or self.age.key in words(OF_A_PART):
            return []
        places = [each for each in self.free if each.key == "position"]
        columns = (self.owners[0], *places, *filter(None, [self.bound.get("part")]))
        histories = defaultdict(list)
        for at, key in enumerate(zip(*(each.codes for each in columns), strict=True)):
            histories[at if key[0] == BLANK else key].append(at)
        return list(histories.values())

    @cached_property
    def closing(self) -> list[int]:
        """The rows that only end a failed machine's record at the age of its failure, as in a table of ages.

        There are none unless the other machines have one row each, which shows that each has one such part.
        """
        repeated = [own for own in self.histories if len(own) > 1]
        if not self.flag or len(repeated) == len(self.histories):
            return []
        ages, failed = self.age.codes, [self.marks.get(code) for code in self.flag.codes]
        are_closed = (
            not more and ages[one] == ages[other] and {failed[one], failed[other]} == {True, False}
            for one, other, *more in repeated
        )
        return [at for own in repeated for at in own if not failed[at]] if all(are_closed) else []


def _marks(flag: LifeColumn, field: str, values: Mapping[str, bool]) -> dict[str, bool]:
    """Whether each code marks a failure, as far as the options, the words or the title say."""
    given = {code: values[code] for code in flag.distinct if code in values}
    meaning = flag.meaning if field == "flag" else field
    answers = {code: YES_OR_NO.get(word_key(code)) for code in flag.distinct}
    # Some programs mark a failure before the first inspection with -1. A lone F may be "false".
    is_doubtful = meaning not in COUNTED or "-1" in answers or answers.keys() == {"f"}
    if not is_doubtful and None not in answers.values():
        titled = {code: is_yes == (meaning == "failed") for code, is_yes in answers.items()}
        if all(titled[code] == mark for code, mark in given.items()):
            return titled
    return flag.states | given
