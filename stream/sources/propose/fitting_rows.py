"""Builds the answers by which a column says that some fittings followed a failure, or are not done."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from stream.sources.formats.cells import word_key
from stream.sources.propose.answers import named
from stream.sources.propose.code_splits import ALL_SPLITS, CodeSplits
from stream.sources.propose.column_profile import Column, shown_code
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.fitting_codes import is_planned, unexplained_replacement
from stream.sources.propose.vocabulary import is_suspect, state_of
from stream.sources.questions import RecipeAnswer
from stream.sources.reader_types import some_of
from stream.sources.recipe import ANY, BLANK, PENDING


class FittingRows:
    """A table's replacements and modifications. Their kind says what work they are, and no more."""

    def __init__(self, draft: RecipeDraft, failures: Sequence[int]):
        self._draft = draft
        self._rows = {event: draft.rows_fitting(event) for event in draft.fittings}
        self.open_code = unexplained_replacement(draft)
        self._has_failures = bool(failures)
        is_flagged = any(each.holds_flags for each in draft.all("failure"))
        self._may_fail = not (is_flagged or "renewal" in (draft.recipe.kind, *draft.recipe.values.values()))
        """Nothing says of these rows that they are planned work."""

    def answers(self, column: Column) -> Iterator[RecipeAnswer]:
        """What the column may say of them, by how it parts them or by a telling word."""
        for event, rows in () if column in self._draft.all("system") else self._rows.items():
            codes = sorted({column.codes[row] for row in rows})
            is_parted = len(codes) > 1 and self._is_parted(column, event, BLANK in codes)
            undone = self._undone(column, rows, codes, is_parted=is_parted)
            failed = self._failed(column, event, codes, is_parted=is_parted)
            yield from (*failed, *undone) if event == "replacement" else (*undone, *failed)

    def changing_nothing(self, answer: RecipeAnswer) -> list[RecipeAnswer]:
        """The answer that sets a column aside, with each meaning that "replacement" may then have."""
        if not self.open_code:
            return [answer]
        return [
            RecipeAnswer(
                f"{answer.label}, and {label} replacement follows a failure",
                (*answer.settings, ("value", f"{self.open_code}={kind}")),
            )
            for label, kind in (("no", "replacement"), ("each", "failure"))
        ]

    def _is_parted(self, column: Column, event: str, has_blanks: bool) -> bool:
        """Whether the shape of its values, which vary among these rows, raises a question."""
        draft, rows = self._draft, self._rows[event]
        has_groups = column.has_groups(rows)
        if column.is_numeric and not (column.holds_small_counts or column.may_hold("reason", "code")):
            return False
        if column.may_hold("note", "cause", "reason", "code", "failure"):
            is_heard = event == "modification" if column.may_hold("note") else not self._has_failures
            names = [each.codes for each in draft.all("name") if event == "modification"]
            describes = any(
                len({(own[row], column.codes[row]) for row in rows}) == len({own[row] for row in rows})
                for own in names
            )
            return is_heard and not describes and (has_groups or has_blanks)
        is_aside = column.is_harmless and not column.is_dated and state_of(column.title) != "counted"
        is_sparse = has_blanks and not (column.is_prose and event == "replacement")
        return (has_groups or is_sparse) and not (is_aside or column.says("quantity"))

    def _failed(
        self, column: Column, event: str, codes: list[str], *, is_parted: bool
    ) -> Iterator[RecipeAnswer]:
        if not self._may_fail or column.is_dated or all(map(is_planned, codes)):
            return
        # A sentence on a modification may well name the failures that it is to prevent.
        rows, is_aim = self._rows[event], event == "modification" and column.is_prose
        telling = [c for c in column.telling if c in codes and not is_aim and word_key(c) != "replacement"]
        if telling or is_parted:
            splits = CodeSplits(self._draft, column, of_fittings=True)
            if column.has_groups(rows) or len(codes) <= ALL_SPLITS:
                yield from splits.of_codes(codes, telling or None)
            else:
                yield from splits.of_text(failures=telling)

    def _undone(
        self, column: Column, rows: Sequence[int], codes: list[str], *, is_parted: bool
    ) -> Iterator[RecipeAnswer]:
        suspects = [code for code in codes if is_suspect("undone", code)]
        choices = [suspects] if suspects else []
        if is_parted and not column.may_hold("cause", "reason", "code", "failure"):
            if column.is_numeric and not column.holds_flags:
                return
            if len(codes) <= ALL_SPLITS and column.has_groups(rows):
                choices += (list(each) for size in range(1, len(codes)) for each in combinations(codes, size))
            elif BLANK in codes:
                choices += [[BLANK], [ANY]]
        for chosen in choices:
            meanings = {BLANK: "counted", ANY: "counted"} | dict.fromkeys(chosen, PENDING)
            values = (("value", f"{column.name}={code}={meaning}") for code, meaning in meanings.items())
            shown = "something in it" if chosen == [ANY] else some_of(map(shown_code, chosen))
            settings = (*named("status", *self._draft.all("status"), column), *values)
            yield RecipeAnswer(f"the rows with {shown} are not done", settings)
