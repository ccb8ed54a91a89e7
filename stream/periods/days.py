"""Does the calendar arithmetic of a report: its period, the one before, and the last twelve months."""

import re
from calendar import monthrange
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from stream.errors import InputError
from stream.ledger.time_units import from_datetime

FIRST_DAY, LAST_DAY = date(1900, 1, 1), date(2500, 12, 31)
_DAY = timedelta(days=1)


class Days(NamedTuple):
    """A period. Both days are included."""

    first: date
    last: date

    @classmethod
    def between(cls, first: str | date | None, last: str | date | None) -> Self | None:
        """The period that a user asks for, or None if neither end is given.

        A month or a year stands for all its days, and alone for the whole period.

        >>> str(Days.between("2026-02", None)), str(Days.between("2026-02-03", "2026"))
        ('February 2026', '3 February to 31 December 2026')
        """
        if not (first or last):
            return None
        if not (first and last) and len(str(first or last)) > len("2026-03"):
            raise InputError("a period needs both its first and its last day")
        days = cls(_named(first or last, "first").first, _named(last or first, "last").last)
        if days.first > days.last:
            raise InputError(f"the period ends on {days.last}, before it begins on {days.first}")
        return days

    @classmethod
    def around(cls, day: date, months: int = 1) -> Self:
        """The calendar month, quarter or year that holds a day."""
        first = date(day.year, (day.month - 1) // months * months + 1, 1)
        return cls(first, _months_later(first, months) - _DAY)

    @property
    def months(self) -> int:
        """How many whole calendar months it is, or 0 if it has part of one."""
        (first, last), is_whole = self, self.first.day == (self.last + _DAY).day == 1
        return is_whole * (12 * (last.year - first.year) + last.month - first.month + 1)

    def moved(self, steps: int) -> "Days":
        """The period so many later, of as many months if it is whole months and else of as many days."""
        if months := self.months:
            first = _months_later(self.first, steps * months)
            return Days(first, _months_later(first, months) - _DAY)
        shift = steps * (self.last - self.first + _DAY)
        return Days(self.first + shift, self.last + shift)

    def spans(self) -> list["Days"]:
        """Itself, the one before, the twelve months that end with it, and the twelve calendar months."""
        year = Days(_months_later(self.last + _DAY, -12), self.last)
        months = (Days.around(self.last).moved(step) for step in range(-11, 1))
        return [self, self.moved(-1), year, *(Days(first, min(last, self.last)) for first, last in months)]

    def times(self, zone: ZoneInfo) -> tuple[int, int]:
        """Its first moment, and the first one after it."""
        start, end = (datetime.combine(day, time(), zone) for day in (self.first, self.last + _DAY))
        return from_datetime(start), from_datetime(end)

    def __str__(self) -> str:
        first, last = self
        if self == Days.around(first, 12):
            return str(first.year)
        if self == Days.around(first, 3):
            return f"Q{first.month // 3 + 1} {first.year}"
        start, end = (f"{day:%B} {day.year}" if self.months else in_words(day) for day in self)
        return end if start == end else f"{start.removesuffix(f' {last.year}')} to {end}"


def in_words(day: date) -> str:
    return f"{day.day} {day:%B} {day.year}"


def _named(given: str | date | None, which: str) -> Days:
    text = (given.date() if isinstance(given, datetime) else given).__str__().strip()
    with suppress(ValueError):
        if re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            day = date.fromisoformat(f"{text}-01-01"[:10])
            if FIRST_DAY <= day <= LAST_DAY:
                return Days(day, day) if len(text) == 10 else Days.around(day, 1 if len(text) == 7 else 12)
    raise InputError(
        f"the period's {which} day should be a date such as 2026-03-31, in the years {FIRST_DAY.year} to "
        f"{LAST_DAY.year}, not {text[:40]!r}"
    )


def _months_later(day: date, months: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))
