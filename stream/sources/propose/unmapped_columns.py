"""Asks about the columns that have no field. The questions come from the values' shape, in any language."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from stream.sources.formats.cells import word_key
from stream.sources.formats.spellings import YES_OR_NO
from stream.sources.propose.age_columns import among_ages, question_ages
from stream.sources.propose.answers import ignoring, leaving_out, named, taking
from stream.sources.propose.code_splits import ALL_SPLITS, CodeSplits
from stream.sources.propose.column_profile import MOST_GROUPS, Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.fitting_rows import FittingRows
from stream.sources.propose.label_roles import LabelRoles
from stream.sources.propose.multi_row_stops import repeats_within_stops
from stream.sources.propose.vocabulary import (
    WORDS,
    is_bad_value,
    is_suspect,
    speaks_against_failure,
    unit_in,
)
from stream.sources.questions import RecipeAnswer
from stream.sources.reader_types import some_of
from stream.sources.recipe import ANY, BLANK

_MOST_IN_A_ROW = 5
"""The rise of a running total of failures from one row to the next."""


def question_columns(draft: RecipeDraft) -> None:
    """Ask about each column that could change the result, and each that a saved recipe does not know."""
    if draft.is_register:
        return
    failures, ages = draft.failures(), question_ages(draft)
    details = [each for each in draft.all("cause", "system", "code", "note", "reason") if each.texts]
    details = [c for c in details if not (draft.is_answered(c) or c in draft.all("type", "machine"))]
    labels, fittings = LabelRoles(draft, failures), FittingRows(draft, failures)

    def ask(column: Column, nothing: RecipeAnswer, counting: list[RecipeAnswer]) -> None:
        roles = dict(labels.roles(column)) if column in draft.free else {}
        likely, answers = [each for each in roles if roles[each]], [*counting, *fittings.answers(column)]
        if likely or answers:
            what = "the totals" if counting else "the result"
            text = f"the column {column} may change {what}. It holds {column.shown()}."
            draft.ask(text, *likely, *fittings.changing_nothing(nothing), *roles, *answers)

    for column in (each for each in draft.free if each not in ages):
        answers = list(_meanings(draft, column, failures, is_known=column.is_harmless))
        if not (draft.is_dated or column.is_harmless or column.may_hold("hours")):
            answers[:0] = among_ages(draft, column)
        if repeats_within_stops(draft, column, failures):
            answers.insert(0, taking("id", column, "the rows with the same value are one failure"))
        if draft.is_saved and column.key not in map(word_key, draft.given.header):
            fields = filter(draft.lacks, column.fields)
            own = (taking(field, column, f"it holds the {field.replace('_', ' ')}") for field in fields)
            text = f"the column {column} is new, and holds {column.shown()}."
            answers += (*dict(labels.roles(column)), *fittings.answers(column))
            draft.ask(text, *own, ignoring(column), *answers)
        else:
            ask(column, ignoring(column), answers)
    _question_id_prefixes(draft, failures)
    for column in details:
        nothing = RecipeAnswer.of("it changes nothing", value=f"{column.name}={ANY}=counted")
        ask(column, nothing, list(_meanings(draft, column, failures, is_known=column not in draft.vague)))
    for column in draft.all("failure") if fittings.open_code else ():
        ask(column, RecipeAnswer("it changes nothing", ()), [])


def _question_id_prefixes(draft: RecipeDraft, failures: Sequence[int]) -> None:
    """Ask about the letters that start the ids, as in PM-1042 and BD-1043, if no mark says what rows are."""
    column = draft.one("id")
    if not column or draft.has_marks or draft.is_answered(column):
        return
    starts = [re.sub(r"[\W_]*\d+$", "", code) for code in column.codes]
    letters = replace(column, cells=list(starts))
    groups = sorted({starts[row] for row in failures})
    if 1 < len(groups) <= ALL_SPLITS and all(map(str.isalpha, groups)) and not draft.is_fixed(letters):
        draft.ask(
            f"the ids in {column} start with {letters.shown()}, which may be kinds of work.",
            RecipeAnswer.of("they change nothing", where=f"{column.name}=*"),
            *(
                RecipeAnswer.of(f"only those with {each!r} count", where=f"{column.name}={each}*")
                for each in groups
            ),
            *(
                RecipeAnswer.of(f"all but those with {each!r} count", where=f"{column.name}!={each}*")
                for each in groups
            ),
        )


def _meanings(
    draft: RecipeDraft, column: Column, failures: Sequence[int], *, is_known: bool
) -> Iterator[RecipeAnswer]:
    """What the column could mean. If its title ``is_known``, only a telling word in it counts."""
    is_metered = draft.has("hours", "stop")
    if draft.has_marks or draft.recipe.kind in ("failure", "replacement", "modification") or not is_metered:
        yield from _among_failures(draft, column, failures, is_known=is_known or column.may_hold("hours"))
    elif not is_known or column in draft.all("note") or column.telling:
        yield from _in_meter_log(draft, column)
    if draft.has("hours") and len(failures) < len(draft.rows):
        yield from _of_quality(draft, column)


def _among_failures(
    draft: RecipeDraft, column: Column, rows: Sequence[int], *, is_known: bool
) -> Iterator[RecipeAnswer]:
    """The answers by which the column counts a row's failures, or says that some rows are none."""
    codes, has_groups = list(dict.fromkeys(column.codes[row] for row in rows)), column.has_groups(rows)
    varies = len(codes) > 1 and not (is_known or draft.is_of_machine(column))
    is_named = (
        not is_known and column.is_whole and (column.says("quantity") or is_suspect("failure", column.title))
    )
    may_count = is_named or (varies and column.holds_small_counts)
    if may_count and draft.lacks("count") and any((column.numbers[row] or 0) > 1 for row in rows):
        yield taking("count", column, "it counts the failures that each row stands for")
    suspects = _suspects(draft, column, codes, is_known=is_known)
    is_sparse = BLANK in codes and not column.is_prose and (column.is_whole or not column.is_numeric)
    if suspects or (varies and (has_groups or is_sparse) and not (may_count and column.says("quantity"))):
        splits, likely = CodeSplits(draft, column), [code for code in codes if code not in suspects]
        if has_groups or len(codes) <= ALL_SPLITS:
            yield from splits.of_codes(codes, likely if suspects else None)
        else:
            yield from splits.of_text(others=suspects)


def _suspects(draft: RecipeDraft, column: Column, codes: Sequence[str], *, is_known: bool) -> list[str]:
    """The codes that speak against a failure, under any title.

    A breakdown's remarks may well name planned work, so in those only a word that calls the row off counts.
    """
    texts = [code for code in codes if code != BLANK]
    is_remark = column.may_hold("note", "cause") or not column.has_groups()
    # "Found during: inspection" describes a failure, but "PM crew" beside "Breakdown crew" parts the rows.
    is_aside = column.says("harmless") and not (column.says("priority") or column.telling)
    if is_aside or (draft.has_marks and is_remark) or (column in draft.all("note") and draft.is_dated):
        return [text for text in texts if is_suspect("called_off", text)]
    is_flag = is_suspect("flag", column.title) and not is_known
    return [
        text
        for text in texts
        if speaks_against_failure(text)
        or (word_key(text) in WORDS["survived"] and not draft.is_dated)
        or (is_flag and YES_OR_NO.get(word_key(text), True))
    ]


def _in_meter_log(draft: RecipeDraft, column: Column) -> Iterator[RecipeAnswer]:
    """The answers by which the column marks failures in a meter log.

    Any mark may do so, but if another table lists failures, only a rare or telling one.
    """
    if column.is_dated or column.words <= WORDS["calm"] or draft.is_of_machine(column):
        return
    if column.may_hold("meter_name", "hours") or column.says("quality"):
        return
    codes = list(dict.fromkeys(column.codes))
    are_elsewhere = draft.is_beside_events or any(
        c.has_marks or c.recipe.kind == "failure" for c in draft.logs
    )
    may_be_any = len(codes) > 1 and not (are_elsewhere or draft.given.kind)
    is_sparse = len(codes) > 1 and (BLANK in codes or 2 * column.numbers.count(0) >= len(draft.rows))
    if column.is_numeric and (
        may_be_any or (is_sparse and column.is_whole) or is_suspect("failure", column.title)
    ):
        yield from _as_amounts(draft, column)
    is_few = len(codes) <= ALL_SPLITS
    # Numbers are codes, and no measurements, if they are small or few.
    is_repeated = len(draft.rows) >= 2 * len(codes) and len(codes) <= (8 if column.is_whole else ALL_SPLITS)
    is_small = column.holds_small_counts and not unit_in(column.title)
    has_groups = column.has_groups() and (not column.is_numeric or is_small or is_repeated)
    suspects = column.telling
    is_remark = may_be_any and BLANK in codes and not column.is_numeric
    if suspects or is_remark or (has_groups and (may_be_any or is_sparse)):
        splits = CodeSplits(draft, column)
        if has_groups or is_few:
            yield from splits.of_codes(codes, suspects or None)
        else:
            yield from splits.of_text(failures=suspects)
        if has_groups:
            rarest = Counter(column.codes).most_common()[-1][0]
            yield leaving_out(column, [rarest], f"the rows with {rarest[:40]!r} are to be left out")


def _as_amounts(draft: RecipeDraft, column: Column) -> Iterator[RecipeAnswer]:
    if column.holds_small_counts and not unit_in(column.title):
        yield taking("count", column, "it counts the failures")
        if (
            len(counts := [each for each in draft.free if each.holds_small_counts and not each.is_harmless])
            > 1
        ):
            yield RecipeAnswer(
                f"{some_of(map(str, counts))} each count other failures", named("count", *counts)
            )
    changes = draft.changes(column)
    if (
        column.is_whole
        and not column.holds_flags
        and any(changes)
        and min(changes) == 0
        and max(changes) <= _MOST_IN_A_ROW
    ):
        yield taking("cumulative_count", column, "it is a running total of failures")
    if column.has_blanks or 0 in column.numbers:
        yield taking("failure", column, "any value but 0 is a failure")


def _of_quality(draft: RecipeDraft, column: Column) -> Iterator[RecipeAnswer]:
    """The answers by which the column says that some meter values are not to be trusted, or are no totals."""
    texts = column.texts[:MOST_GROUPS]
    if bad := [text for text in texts if is_bad_value(column.title, text)]:
        yield leaving_out(column, bad, f"the rows with {some_of(map(repr, bad))} are to be left out")
        if bad == texts and not (column.has_blanks or draft.recipe.hours_are):
            label = "the values are the hours since the row before"
            yield RecipeAnswer.of(label, hours_are="intervals", ignore=column.name)
