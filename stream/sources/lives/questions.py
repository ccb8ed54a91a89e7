"""Asks what the layout of a table of lives leaves open, where the answer can change a fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from stream.errors import InputError
from stream.sources.formats.cells import as_text, word_key
from stream.sources.formats.spellings import YES_OR_NO, words
from stream.sources.lives.columns import AT_FAILURE, FEW_GROUPS, LifeColumn
from stream.sources.lives.layout import COUNTED, OF_EVENTS, RESHAPE, LifeLayout
from stream.sources.questions import UNANSWERED, RecipeAnswer, RecipeQuestion
from stream.sources.reader_types import some_of
from stream.sources.recipe import BLANK

_INTERVALS = (
    "`life` cannot fit failures that are known only to lie between two inspections. If the intervals are "
    "short beside the lives, give the middle of each as its age, and remove this column."
)


def open_questions(layout: LifeLayout, rows: Sequence[int]) -> Iterator[RecipeQuestion]:
    """The questions that stand between the table and a fit. ``rows`` has the number of each row.

    Raises:
        InputError: if the table has a shape that no answer would read rightly.
    """
    if repeated := _repeated_owner(layout):
        yield repeated
        return
    doubtful, flag = [each for each in layout.free if _may_matter(layout, each)], layout.flag
    if flag and len(layout.marks) < len(flag.distinct):
        yield _which_codes(layout, flag, rows)
    elif flag and _may_be_counts(layout, flag):
        count, marked = layout.bound["count"], "failures" if layout.marks["1"] else "suspensions"
        yield layout.ask(
            f"a 1 in {flag} may stand for one of the parts that {count} counts, or for all of them.",
            RecipeAnswer.of(f"it is the number of {marked} among them", column=f"{marked}={flag.name}"),
            RecipeAnswer.of(f"all of them are {marked}", column=f"{flag.meaning}={flag.name}"),
        )
    elif not (layout.has_outcomes or layout.all_failed):
        others = [each for each in layout.unused if each.meaning not in ("owner", "date", "unit")]
        flags = [each for each in others if _may_be_flag(layout, each)]
        doubtful = [each for each in doubtful if each not in flags]
        if others or layout.age.key not in words(AT_FAILURE):
            yield _which_flag(layout, flags, [each for each in doubtful if _is_like_ages(layout, each)])
    yield from (_what_is(layout, each) for each in doubtful[:FEW_GROUPS])
    if (part := layout.bound.get("part")) and "part" not in layout.given:
        if len(part.distinct) == len(rows) > 1:
            yield layout.ask(
                f"{part} differs in every row, so it may number the pieces of one part.",
                RecipeAnswer.of("fit all rows together", ignore=part.name),
                RecipeAnswer.of("fit each row alone", column=f"part={part.name}"),
            )
        elif "mode" not in layout.given and not layout.split_by(part):
            yield parts_or_modes(layout, part, column=f"part={part.name}")


def parts_or_modes(layout: LifeLayout, splitting: LifeColumn, **as_parts: str) -> RecipeQuestion:
    """Ask whether a column names populations, for which ``as_parts`` is the setting, or failure modes."""
    return layout.ask(
        f"{splitting} may name separate populations, or the mode that ended each life of one population.",
        _as_mode(splitting),
        RecipeAnswer.of("they are populations: the rows of one say nothing of another", **as_parts),
    )


def _as_mode(column: LifeColumn) -> RecipeAnswer:
    label = "fit each value as a failure mode, with all other rows as its suspensions"
    return RecipeAnswer.of(label, column=f"mode={column.name}")


def _repeated_owner(layout: LifeLayout) -> RecipeQuestion | None:
    """Several rows of one machine may hold its own growing age, which is no part's life."""
    if layout.closing or not (rows := next((own for own in layout.histories if len(own) > 1), None)):
        return None
    owner = layout.owners[0]
    return layout.ask(
        f"{as_text(owner.cells[rows[0]])[:60]!r} has several rows in {owner}, so {layout.age} may "
        f"be a machine's age and not a part's life. {OF_EVENTS}",
        RecipeAnswer(
            "each row is a life of its own, counted from the part's fitting",
            tuple(("ignore", each.name) for each in layout.owners),
        ),
    )


def _may_matter(layout: LifeLayout, column: LifeColumn) -> bool:
    """Whether the column may hold ages, counts, the flag, or groups that should not be pooled."""
    codes, flag = list(column.distinct), layout.flag
    if column.meaning in ("owner", "harmless", "date", "unit") or codes == [BLANK]:
        return False
    if column.meaning == "mode":  # All modes together give the life of the whole.
        return column.has_groups and layout.split_by(column) != "mode"
    if column.is_numeric and not {*codes} <= {"0", "1"}:
        return not column.is_numbering
    if len(codes) == 1:
        return not flag and column.is_numeric
    if flag and len({*zip(flag.codes, column.codes, strict=True)}) == len(flag.distinct):
        return False  # It only repeats the flag.
    return column.has_groups


def _is_like_ages(layout: LifeLayout, column: LifeColumn) -> bool:
    """Whether the column's numbers are about as large as the ages."""
    ages = layout.age.figures[layout.age.figures > 0]
    return column.is_numeric and ages.size > 0 and bool((column.figures > max(np.median(ages) / 4, 1)).any())


def _may_be_flag(layout: LifeLayout, column: LifeColumn) -> bool:
    if "count" in layout.bound and layout.may_count(column):
        return True
    if column.meaning in COUNTED.values() and column.is_numeric:
        return not _is_like_ages(layout, column)
    return len(column.distinct) <= (3 if column.is_numeric else 6)


def _may_be_counts(layout: LifeLayout, flag: LifeColumn) -> bool:
    """Whether a 1 beside a count of several parts may be the number of them that failed, or did not.

    It is a flag if most such rows count one or two parts, if the two titles are the fields' own names, or if
    one age has a row for each of its states.
    """
    count = layout.bound.get("count")
    if (
        not count
        or flag.meaning not in COUNTED
        or flag in layout.given.values()
        or not layout.may_count(flag)
    ):
        return False
    if (flag.key, count.key) == (flag.meaning, "count"):
        return False
    ones, others = flag.figures == 1, (it.codes for it in layout.bound.values() if it is not count)
    keys = list(zip(*others, strict=True))
    is_by_state = len({*zip(keys, flag.codes, strict=True)}) > len({*keys})
    return count.counts is not None and 2 * (count.counts[ones] > 2).sum() > ones.sum() and not is_by_state


def _as_counts(layout: LifeLayout, column: LifeColumn) -> list[RecipeAnswer]:
    """The answer that the column counts each row's failures or suspensions, if it can."""
    if not layout.may_count(column) or COUNTED.keys() & layout.given.keys():
        return []
    field = "suspensions" if column.meaning in ("censored", "suspensions") else "failures"
    has_total = "count" in layout.bound or any(it.is_numeric for it in layout.free if it is not column)
    if not (has_total or column.meaning == field or np.nanmax(column.figures) > 2):
        return []
    return [RecipeAnswer.of(f"{column} is each row's number of {field}", column=f"{field}={column.name}")]


def _which_codes(layout: LifeLayout, flag: LifeColumn, rows: Sequence[int]) -> RecipeQuestion:
    unknown = [code for code in flag.distinct if code not in layout.marks]
    texts = [BLANK if code == BLANK else as_text(flag.distinct[code])[:60] for code in unknown]
    # The code that is least like a flag is the likeliest slip.
    odd = next((code for code in unknown if word_key(code) not in YES_OR_NO), unknown[0])
    place = f"{layout.label}, row {rows[flag.codes.index(odd)]}, column {flag}"
    text = f"it is not known whether {texts[unknown.index(odd)]!r} marks a failure or a suspension."
    if len(unknown) == 1:
        answers = [RecipeAnswer.of(f"a {it}", value=f"{texts[0]}={it}") for it in ("failure", "suspension")]
    elif len(flag.distinct) == 2:
        answers = [
            RecipeAnswer(
                f"{one!r} marks the failures",
                (("value", f"{one}=failure"), ("value", f"{other}=suspension")),
            )
            for one, other in (texts, texts[::-1])
        ]
    else:
        settings = tuple(("value", f"{each}={UNANSWERED}failure|suspension") for each in texts[:6])
        answers = [RecipeAnswer(f"what each of {some_of(map(repr, texts))} means", settings)]
    if len(flag.distinct) > 2 and not (
        flag.is_numeric or any(layout.marks.values()) or flag in layout.given.values()
    ):
        answers.append(_as_mode(flag))
    answers += _as_counts(layout, flag)
    if len(flag.distinct) > 2:
        text += " Correct it if it is a slip. A failure whose age is not known cannot be fitted."
        if len(own := [str(row) for row, code in zip(rows, flag.codes, strict=True) if code == odd]) <= 6:
            answers.append(RecipeAnswer.of("the rows that have it hold no lives", skip_rows=",".join(own)))
    return RecipeQuestion(place, text, tuple(answers))


def _which_flag(
    layout: LifeLayout, flags: Sequence[LifeColumn], numeric: Sequence[LifeColumn]
) -> RecipeQuestion:
    for other in numeric:
        if BLANK in other.distinct or BLANK in layout.age.distinct:
            raise InputError(
                f"{layout.label}: {layout.age} and {other} look like two lists of ages. {RESHAPE} "
                f"If {other} is something else, leave it out with --ignore"
            )
    answers = []
    for each in flags[:3]:
        answers += _as_counts(layout, each)
        if len(each.distinct) <= 3 or not each.is_numeric:
            answers += [
                RecipeAnswer.of(f"{each} marks the {marked}", column=f"{field}={each.name}")
                for field, marked in COUNTED.items()
                if field == "failed" or len(each.states) < len(each.distinct)
            ]
    named = [*flags[:3], *filter(None, [layout.bound.get("part")])]
    answers += [_as_mode(each) for each in named if len(each.distinct) > 2 and not each.is_numeric]
    every = RecipeAnswer.of("every part failed, and none is still working", kind="failure")
    text = f"no column says which parts failed.{layout.if_a_log}" + f" {RESHAPE}" * bool(numeric)
    return layout.ask(text, *answers, every)


def _what_is(layout: LifeLayout, column: LifeColumn) -> RecipeQuestion:
    """Ask about an unknown column, with each answer that its values allow."""
    name, shown = column.name, some_of(repr(as_text(each)[:30]) for each in column.distinct.values())
    age, text = layout.age, f"the column {column}, which holds {shown}, may change the answer."
    fields, answers = {}, []
    is_figures = column.is_numeric and not column.distinct.keys() <= {"0", "1"}
    if is_figures and not (column.figures > age.figures).any():
        failing, working = (each > 0 for each in layout.outcomes(lambda it: it.figures))
        is_same = column.figures == age.figures
        if working.any() and is_same[working].all() and not is_same[failing].all():
            raise InputError(
                f"{layout.label}: {column} looks like the last inspection before the age in {age}. "
                f"{_INTERVALS} If it is something else, name it with --column or --ignore"
            )
        text += f" It may be the last inspection, but {_INTERVALS}" * _is_like_ages(layout, column)
        fields["installed"] = f"the meter at fitting, so the life is {age} less this"
        fields["entry"] = "the part's own age when observation began"
    if column.counts is not None:
        count = {"count": "the number of like parts"}
        fields = fields | count if _is_like_ages(layout, column) else count | fields
        if layout.is_counted:
            fields |= {each: f"the number of {each}" for each in COUNTED.values()}
    answers += [
        RecipeAnswer.of(f"it is {meaning}", column=f"{field}={name}")
        for field, meaning in fields.items()
        if field not in layout.bound
    ]
    if is_figures and "age" not in layout.given:
        settings = ("column", f"age={name}"), ("ignore", age.name)
        as_age = RecipeAnswer(f"it is the part's age, and {age} is not", settings)
        answers.insert(0 if _is_like_ages(layout, column) else len(answers), as_age)
    if len(column.distinct) <= max(FEW_GROUPS, len(column.cells) / 2):
        split = layout.split_by(column)
        if split != "part" and "mode" not in layout.bound and (layout.has_outcomes or layout.all_failed):
            answers.append(_as_mode(column))
        if "part" not in layout.bound and BLANK not in column.distinct and split != "mode":
            answers.append(RecipeAnswer.of("fit each of its values alone", column=f"part={name}"))
        if split != "mode":
            answers.append(RecipeAnswer.of("fit only some rows", where=f"{name}={UNANSWERED}VALUE"))
    return layout.ask(text, *answers, RecipeAnswer.of("it changes nothing", ignore=name))
