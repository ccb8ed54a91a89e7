"""Finds the columns that say when a row happened, and how dates and numbers are written."""

import re
from collections.abc import Iterator
from datetime import date
from zoneinfo import ZoneInfo

from stream.sources.formats.cells import Cell
from stream.sources.formats.dates import date_in, has_order, possible_orders
from stream.sources.formats.numbers import decimal_marks
from stream.sources.formats.spellings import MONTHS
from stream.sources.propose.answers import named, taking
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import DATE, DATES, HOUR_FIELDS

_ORDERS = {"ddmm": "dmy", "ддмм": "dmy", "mmdd": "mdy", "yymm": "ymd"}
_PARTS = {"year": (1_950, 2_100), "month": (1, 12), "day": (1, 31)}


def bind_date_parts(draft: RecipeDraft) -> None:
    """Bind a date that is in two or three columns, if the table has no whole one."""
    if not draft.lacks("time", "year") or any(c.may_hold("time") and c.is_dated for c in draft.unbound):
        return
    parts = {part: each for part in _PARTS for each in draft.unbound if each.says(part) and _is(part, each)}
    if "year" in parts and ("month" in parts or "day" not in parts):
        for part, column in parts.items():
            draft.bind(part, column)


def bind_period_ends(draft: RecipeDraft) -> None:
    """Bind "From" and "To", which mean something only as a pair."""
    firsts = [each for each in draft.columns.values() if each.says("since") and each.is_dated]
    lasts = [each for each in draft.free if each.says("until") and each.is_dated]
    if firsts and lasts and draft.lacks("time", "since"):
        draft.bind("since", firsts[0])
        draft.bind("time", lasts[0])


def find_time(draft: RecipeDraft) -> None:
    """Take a table's only column of dates for the time, unless it is each machine's own. Otherwise ask."""
    if draft.is_dated or not draft.lacks("time") or draft.is_saved or draft.is_register:
        return
    dates = sorted((c for c in draft.free if c.is_dated and not c.is_outer), key=lambda c: min(c.texts))
    dates = dates or [each for each in draft.all("end") if each.is_dated]
    if len(dates) == 1 and not dates[0].has_blanks:
        if not (draft.is_fixed(dates[0]) and draft.has("machine", "hours")):
            draft.bind("time", dates[0])
            return
    elif not dates and draft.has("in_service"):
        return
    numbers = [] if draft.has("hours") else [each for each in draft.free if each.may_be_dates]
    answers = [*(taking("time", each) for each in (*dates, *numbers)), *([] if dates else _in_parts(draft))]
    days = {date_in(name) for name in draft.own_names}
    if len(days) > 1 and all(days) and not draft.has("failure", "id"):
        answers.insert(
            0, RecipeAnswer.of("each file's rows are of the date in its name", column=f"time={DATE}")
        )
    if answers:
        none = RecipeAnswer.of("none does, so any hours are ages", column="time=")
        draft.ask("no title says when each row happened.", *answers, none)


def _in_parts(draft: RecipeDraft) -> Iterator[RecipeAnswer]:
    """Each way to make a date of a column of years and its neighbours."""
    columns = [each for each in draft.free if not each.is_dated]
    for at, year in enumerate(columns):
        if not _is("year", year):
            continue
        distances = {each: abs(place - at) for place, each in enumerate(columns)}
        days = [each for each in columns if distances[each] < 3 and _is("day", each)]
        for month in sorted((each for each in columns if _is("month", each)), key=distances.__getitem__):
            label = f"the year is in {year}, the month in {month}"
            settings = (*named("year", year), *named("month", month))
            for day in (each for each in days if each is not month):
                yield RecipeAnswer(f"{label} and the day in {day}", (*settings, *named("day", day)))
            yield RecipeAnswer(label, settings)


def _is(part: str, column: Column) -> bool:
    """Whether its values can be that part of a date."""
    low, high = _PARTS[part]
    return bool(column.words) and all(
        (word.isdecimal() and low <= int(word[:9]) <= high) or (part == "month" and word in MONTHS)
        for word in column.words
    )


def find_notation(draft: RecipeDraft) -> None:
    """Set the order of dates, the decimal mark and the time zone, where the table shows them."""

    def all_cells(columns: list[Column]) -> Iterator[Cell]:
        return (cell for table in draft.tables for cell in table.cells(each.name for each in columns))

    dates = [each for each in draft.all(*DATES) if any(map(has_order, each.texts[:20]))]
    if dates and not draft.recipe.date_order:
        orders = possible_orders(text for each in dates for text in each.texts)
        if len(orders) > 1 and not draft.sample.is_whole:
            orders = possible_orders(all_cells(dates))
        draft.set(date_order=orders[0] if len(orders) == 1 else _ORDERS.get(dates[0].remark[:4]))
    if (amounts := draft.all(*HOUR_FIELDS, "cost")) and (draft.is_saved or not draft.recipe.decimal):
        marks = decimal_marks(cell for each in amounts for cell in each.cells)
        is_ambiguous = any(re.search(r"[.,]\d{3}$", text) for each in amounts for text in each.texts)
        if is_ambiguous and not (marks or draft.sample.is_whole or draft.recipe.decimal):
            marks = decimal_marks(all_cells(amounts))
        draft.set(decimal=marks.pop() if len(marks) == 1 else draft.recipe.decimal)
    days = {cell.day for each in dates for cell in each.cells if isinstance(cell, date)}
    if days and max(days) <= 12:
        draft.warnings.append(
            "some dates are text, and no date cell has a day past the 12th. "
            "The spreadsheet may have swapped day and month in those cells."
        )
    if any(each.remark in ("utc", "gmt") for each in draft.all("time", "clock")):
        draft.set(timezone=ZoneInfo("UTC"))
