"""Asks about the unmapped columns of a table of ages, which may hold further ages, starts or weights."""

from collections.abc import Iterator, Sequence

from stream.sources.propose.answers import named, taking
from stream.sources.propose.column_profile import SMALL_COUNT, Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import COUNTS


def question_ages(draft: RecipeDraft) -> list[Column]:
    """Ask one question about all the columns that may hold ages too, and return them."""
    hours = draft.one("hours")
    if draft.is_dated or not hours:
        return []
    numbers = [c for c in draft.free if c.is_numeric and not (c.is_harmless or c.numbers == hours.numbers)]
    later = [each for each in numbers if each.key != hours.key and _is_below(hours, each, within=100)]
    earlier = [each for each in numbers if _is_below(each, hours, within=10) and 0 not in each.numbers]
    earlier = [each for each in earlier if not (draft.has_marks or each.holds_small_counts)]
    columns = later or earlier

    def answer(label: str, **fields: Sequence[Column]) -> RecipeAnswer:
        settings = [setting for field, own in fields.items() for setting in named(field, *own)]
        unused = (each for each in columns if not any(each in own for own in fields.values()))
        return RecipeAnswer(label, (*settings, *(("ignore", each.name) for each in unused)))

    answers = [answer(f"observation ended at the age in {each}", observed_until=[each]) for each in later]
    if later and draft.has_each_once:
        answers.append(answer("they are the ages at further failures", ages=later))
        if len(later) > 1:
            label = f"the same, but observation ended at {later[-1]}"
            answers.append(answer(label, ages=later[:-1], observed_until=later[-1:]))
    elif earlier and not later:
        label = f"they are the ages at failure, and observation ended at {hours}"
        answers.append(answer(label, hours=earlier[:1], ages=earlier[1:], observed_until=[hours]))
    if columns:
        shown = "; ".join(f"{each} holds {each.shown()}" for each in columns[:4])
        text = f"there may be more ages than those in {hours}: {shown}."
        draft.ask(text, answer("they change nothing"), *answers)
    return columns


def _is_below(low: Column, high: Column, *, within: float) -> bool:
    """Whether one column is never above the other, and its greatest value is ``within`` that factor."""
    pairs = zip(low.numbers, high.numbers, strict=True)
    is_ordered = all(one is None or other is None or one <= other for one, other in pairs)
    return is_ordered and high.span[1] <= within * low.span[1]


def among_ages(draft: RecipeDraft, column: Column) -> Iterator[RecipeAnswer]:
    """The answers by which a column holds a row's starting age, or how many machines it stands for."""
    if column.span[1] <= 1:
        return
    if (hours := draft.one("hours")) and draft.lacks("start") and column.is_numeric and 0 in column.numbers:
        pairs = zip(hours.numbers, column.numbers, strict=True)
        if all((own or 0) <= (age or 0) for age, own in pairs):
            yield taking("start", column, "it holds the age at which the row begins")
    is_number = column.is_whole and column.span[0] >= 1 and not column.is_row_number
    is_small = column.span[0] <= SMALL_COUNT or column.says("quantity")
    if is_number and is_small and draft.lacks("weight") and not draft.has(*COUNTS):
        yield taking("weight", column, "it counts the machines that each row stands for")
