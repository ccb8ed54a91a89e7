"""Finds the period that a row of counts or of hours worked stands for."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from math import isclose

from stream.sources.propose.answers import leaving_out, taking
from stream.sources.propose.draft import RecipeDraft, SampledRow
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import BLANK, COUNTS

_WHOLE_DATE = re.compile(r"\d\D+\d+\D+\d")


def find_period(draft: RecipeDraft) -> None:
    names_periods = any(each.is_dated and not _WHOLE_DATE.search(each.texts[0]) for each in draft.all("time"))
    names_periods |= draft.has("year") and not draft.has("day")
    if draft.is_register or not (draft.is_by_count or draft.recipe.hours_are == "intervals" or names_periods):
        return
    histories = list(draft.histories().values())
    if draft.is_by_count:
        _check_running_total(draft, histories)
        _check_total_row(draft)
    if not draft.recipe.period:
        draft.set(period=_period(draft, [each for own in histories for each in own]))


def _period(draft: RecipeDraft, points: Sequence[SampledRow]) -> str:
    if any(each.began for each in points):
        are_years = draft.has("time") and all(re.fullmatch(r"\d{4}", c.codes[0]) for c in draft.all("time"))
        return "year" if are_years else "previous"
    times = sorted({each.time for each in points if each.time})
    is_period = draft.is_by_count and _counts_over_time(draft, times)
    is_mixed = draft.is_by_count or len(draft.failures()) < len(draft.rows)
    is_worked = draft.recipe.hours_are == "intervals" and is_mixed
    has_only_dates = times and not any(each.hour or each.minute for each in times)
    if has_only_dates and (is_worked or (is_period and not draft.has("hours"))):
        return _grain(draft, times)
    return "previous" if is_period else "none"


def _counts_over_time(draft: RecipeDraft, times: Sequence[datetime]) -> bool:
    """Whether a count is of the failures in a period, and not of those at the row's own time."""
    if any(each.says("quantity") and each.key != "count" for each in draft.all("count")):
        return False
    if draft.recipe.hours_are not in (None, "meter") or draft.has("cumulative_count", "year_to_date_count"):
        return True
    columns = draft.all(*COUNTS)
    counts = [sum(each.numbers[row] or 0 for each in columns) for row in draft.rows]
    if not times:
        return max(counts) > 1 or draft.has_each_once or columns[0].key != "count"
    gaps = [later - earlier for earlier, later in pairwise(times)]
    is_regular = bool(gaps) and max(gaps) - min(gaps) <= timedelta(3) and min(gaps) >= timedelta(7)
    is_tally = 0 in counts or (max(counts) > 1 and draft.has("hours"))
    return not draft.has("id") and (is_regular or (is_tally and not draft.has("system", "cause", "group")))


def _grain(draft: RecipeDraft, times: Sequence[datetime]) -> str:
    """The period that each date stands for."""
    are_firsts, are_lasts = (all((each + timedelta(ahead)).day == 1 for each in times) for ahead in (0, 1))
    months, columns = {each.month for each in times}, draft.all("time")
    if not ((are_firsts or are_lasts) and (len(times) > 1 or any(each.says("month") for each in columns))):
        return "week" if any(each.says("week") for each in columns) else "day"
    if are_firsts and months == {1} and len(times) > 1:
        return "year"
    is_quarterly = len(months) > 2 and months <= ({1, 4, 7, 10} if are_firsts else {3, 6, 9, 12})
    return "quarter" if is_quarterly else "month"


def _check_running_total(draft: RecipeDraft, histories: Sequence[Sequence[SampledRow]]) -> None:
    count = draft.one("count")
    if not count or draft.is_given("count") or draft.has_details or count.span[0] == count.span[1]:
        return
    steps = [pair for own in histories for pair in pairwise(count.numbers[each.row] or 0 for each in own)]
    carried = sum(old > 0 for old, _ in steps)
    if all(old <= new for old, new in steps) and carried >= (1 if draft.recipe.hours_are == "meter" else 2):
        draft.ask(
            f"the column {count} never falls, so it may be a running total. It holds {count.shown()}.",
            taking("count", count, "each row has its own failures"),
            taking("cumulative_count", count, "it is a running total", instead_of="count"),
        )


def _check_total_row(draft: RecipeDraft) -> None:
    """Ask if the first or the last row is the sum of the others."""
    machine, figures = draft.one("machine"), draft.all("hours", "count")
    if not machine or draft.is_answered(machine) or len(draft.rows) < 3 or len(figures) < 2:
        return
    for row in (0, -1) if draft.has_each_once else ():
        is_sum = all(isclose(2 * (c.numbers[row] or 0), sum(filter(None, c.numbers))) for c in figures)
        if is_sum and (name := machine.codes[row]) != BLANK:
            total = leaving_out(machine, [name], "it is a total")
            own = RecipeAnswer.of("it is a machine", where=f"{machine.name}=*")
            draft.ask(f"the row of {name[:60]!r} is the sum of all others.", total, own, likely=True)
