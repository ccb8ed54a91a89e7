"""Parses the calendar periods, from a day to a year, that a row of counts or of hours worked stands for."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache

from stream.sources.formats.cells import Cell, as_text
from stream.sources.formats.spellings import MONTHS

LAST_MOMENT = timedelta(seconds=1)
"""A period's events are dated this long before the next begins, so that March's are in March."""
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.m ](?P<month>\d\d?|[^\W\d]{{3,}})",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])",
        rf"(?P<month>\d\d?|[^\W\d]{{3,}})\.?[-/., ]+{_YEAR}(?: ?г\.?)?",
        r"(?P<month>[^\W\d]{3,})[-/ ']+(?P<year>\d\d)",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]{_YEAR}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
    )
]


@lru_cache(maxsize=4_096)
def span_of(cell: Cell, *, years: bool = False) -> tuple[date, str] | None:
    """The first day and the grain of a period that is spelled out. A bare year is one only with ``years``.

    >>> span_of("Mar 2026"), span_of("2026-W10"), span_of("2026-03-02")
    ((datetime.date(2026, 3, 1), 'month'), (datetime.date(2026, 3, 2), 'week'), None)
    """
    text = as_text(cell).lower()
    if years and re.fullmatch(_YEAR, text):
        return date(int(text), 1, 1), "year"
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            parts = match.groupdict()
            year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
            with suppress(ValueError):
                if "week" in parts:
                    return date.fromisocalendar(year, int(parts["week"]), 1), "week"
                if "quarter" in parts:
                    return date(year, 3 * int(parts["quarter"]) - 2, 1), "quarter"
                return date(year, MONTHS.get(parts["month"]) or int(parts["month"]), 1), "month"
    return None


def bounds(moment: datetime, grain: str) -> tuple[datetime, datetime]:
    """The first and the last moment of the period that holds this one. A week starts on its day.

    >>> [str(each) for each in bounds(datetime(2026, 2, 1), "month")]
    ['2026-02-01 00:00:00', '2026-02-28 23:59:59']
    """
    first = datetime.combine(moment, time(), moment.tzinfo)
    if grain in ("day", "week"):
        return first, first + timedelta(days=7 if grain == "week" else 1) - LAST_MOMENT
    months = {"month": 1, "quarter": 3, "year": 12}[grain]
    first = first.replace(day=1, month=(first.month - 1) // months * months + 1)
    years, month = divmod(first.month - 1 + months, 12)
    return first, first.replace(year=first.year + years, month=month + 1) - LAST_MOMENT
