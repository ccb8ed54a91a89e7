"""Builds the answers that separate failures from other rows by the codes of one column."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

from stream.sources.formats.cells import code_key
from stream.sources.propose.answers import named
from stream.sources.propose.column_profile import MOST_CODES, Column, shown_code
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import kind_of
from stream.sources.questions import UNANSWERED, RecipeAnswer
from stream.sources.reader_types import some_of
from stream.sources.recipe import ANY, BLANK, FITTINGS

ALL_SPLITS, _SINGLE_SPLITS = 4, 12
"""Up to so many codes, every split is offered, and then those that set one code apart."""


class CodeSplits:
    """The ways to divide one column's codes into failures and others, each as an answer."""

    def __init__(self, draft: RecipeDraft, column: Column, *, of_fittings: bool = False):
        self._draft, self._column, self._final = draft, column, draft.final_codes(column)
        self._of_fittings = of_fittings
        self._adds = of_fittings or (draft.recipe.kind in ("reading", "stop") and not draft.has_marks)
        """The rows are no failures unless the column says so."""
        # Beside other marks, or where the column has a field already, it can only take failures away.
        only_removes = not self._adds and (draft.has_marks or column not in draft.unbound)
        self._field, self._yes = ("status", "counted") if only_removes else ("type", "failure")
        may_fit = draft.has("part") or any("replacement" in each.words for each in draft.all("type"))
        if only_removes and may_fit and len(draft.failures()) == len(draft.rows):
            self._yes = "failure"  # So they stay failures if another answer calls all rows replacements.
        pairs = (pair for part in draft.all("part") for pair in zip(column.codes, part.codes, strict=True))
        self._with_parts = {code for code, part in pairs if part != BLANK}
        others = (each for each in draft.columns.values() if each is not column)
        self._codes_elsewhere = {code_key(text) for each in others for text in each.texts[:MOST_CODES]}

    def of_codes(self, codes: Sequence[str], likely: list[str] | None) -> Iterator[RecipeAnswer]:
        """Each way to choose the codes of failures among these, the ``likely`` one first."""
        count = len(codes)
        sizes = range(1, count) if count <= ALL_SPLITS else (1, count - 1) if count <= _SINGLE_SPLITS else ()
        splits = [list(each) for size in sizes for each in combinations(codes, size)]
        splits.sort(key=lambda each: (bool(self._final & {*each}), self._adds and BLANK in each))
        for chosen in splits if likely is None else (likely, *splits):
            label = f"the failures are the rows with {_listed(chosen)}"
            meanings = {code: self._yes if code in chosen else self._no(code) for code in codes}
            label = label if chosen else "none of these rows is a failure"
            planned = [code for code in self._with_parts if meanings.get(code) == "maintenance"]
            yield self._answer(label + ", and the others replace no part" * bool(planned), meanings)
            if planned:
                renewing = meanings | dict.fromkeys(planned, "renewal")
                yield self._answer(f"{label}, and the others replace the parts that they name", renewing)
        if self._field == "type" and not self._adds and not self._column.is_numeric:
            yield self._answer("all are failures, but a new code may not be", dict.fromkeys(codes, self._yes))
        if count > ALL_SPLITS:
            meanings = {code: f"{UNANSWERED}{self._yes}|{self._no(code)}" for code in codes}
            rows = Counter(self._column.codes)
            counts = ", ".join(f"{rows[code]:,} with {shown_code(code)}" for code in codes)
            yield self._answer(f"say what each code is; of the rows looked at there are {counts}", meanings)

    def of_text(self, *, failures: Sequence[str] = (), others: Sequence[str] = ()) -> Iterator[RecipeAnswer]:
        """The answers for a column with too many values to list: by telling ones, or by being filled."""
        yes, no = self._yes, self._no(BLANK)
        if others:
            meanings = {code: self._no(code) for code in others} | {BLANK: yes, ANY: yes}
            yield self._answer(f"the rows with {_listed(others)} are no failures", meanings)
        if failures:
            meanings = dict.fromkeys(failures, yes) | {BLANK: no, ANY: no}
            yield self._answer(f"the rows with {_listed(failures)} are the failures", meanings)
        if self._column.has_blanks:
            yield self._answer("only the rows with something in it are failures", {ANY: yes, BLANK: no})
            yield self._answer(
                "only the rows with nothing in it are failures", {ANY: self._no(ANY), BLANK: yes}
            )

    def _no(self, code: str) -> str:
        """What a row with this code is, if it is no failure."""
        if self._of_fittings:
            return "counted"
        if self._adds or code in self._final:
            return "reading" if self._draft.is_dated else "stop"
        return "ignore" if kind_of(code) == "ignore" else "maintenance"

    def _answer(self, label: str, meanings: Mapping[str, str]) -> RecipeAnswer:
        if self._of_fittings:  # The other rows' codes leave them what they are.
            meanings = {
                **meanings,
                **{
                    code: "counted"
                    for code in self._column.texts
                    if code not in meanings and ANY not in meanings
                },
            }
        prefix = f"{self._column.name}=" if any(map(self._is_shared, meanings)) else ""
        values = (("value", f"{prefix}{code}={kind}") for code, kind in meanings.items())
        kind = self._draft.recipe.kind
        # A column of kinds would end what a title has said of all rows.
        kinds = [("kind", kind)] if self._of_fittings and kind and kind in FITTINGS else []
        columns = named(self._field, *self._draft.all(self._field), self._column)
        return RecipeAnswer(label, (*kinds, *columns, *values))

    def _is_shared(self, code: str) -> bool:
        """Whether the code could be another column's too, and so needs the name of its own."""
        return code == BLANK or code_key(code) in self._codes_elsewhere or not any(map(str.isalpha, code))


def _listed(codes: Collection[str]) -> str:
    return some_of(map(shown_code, codes))
