"""Parses dates and times as people and spreadsheets spell them. Nothing is guessed or filled in."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

from stream.sources.formats.cells import AmbiguousError, BadCellError, Cell, as_text
from stream.sources.formats.spellings import MONTHS

DATE_ORDERS = ("dmy", "mdy", "ymd")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?|\d{8}T\d{4}.*")
NUMERIC_DAY = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")
_NAMED_DAY = re.compile(r"(?<!\d)(?:(20\d\d)[-_.]?(0\d|1[0-2])[-_.]?([0-3]\d)|(\d\d\.\d\d\.20\d\d))(?!\d)")
_EAST_ASIAN = re.compile(r"(?<=\d) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_ZONES = {
    **dict.fromkeys(("z", "utc", "gmt"), 0),
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "мск": 3,
    "awst": 8,
    "aest": 10,
    "aedt": 11,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
"""Hours ahead of UTC. CST is North America's. BST and IST are left out, since each is in wide use for two."""
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})?"
    r" ?(?:(?P<sign>[-+])(?P<ahead>\d{1,2})(?::?(?P<ahead_minutes>[0-5]\d))?)?"
)
_CLOCK_ALONE = re.compile(_CLOCK)
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?:пн|вт|ср|чт|пт|сб|вс)\.?,? )?"
    r"(?P<first>\d{1,4}|[^\W\d]+)(?:st|nd|rd|th)?(?P<separator>[-./ ]) ?"
    r"(?P<middle>\d{1,2}|[^\W\d]+)(?:st|nd|rd|th)?[-./, ]{1,2}"
    r"(?P<last>\d{4}|\d{1,2})(?: ?(?:года|г)?\.?)"
    rf"(?:(?:t|,? (?:at |в |- )?){_CLOCK})?"
)
_MARGIN_YEARS = 200


class DateParser:
    """Reads dates. Without an ``order``, one such as 03/04/2026 is an `AmbiguousError`."""

    def __init__(self, order: str | None = None):
        self._order = order

    def read(self, cell: Cell, clock: Cell | None = None) -> datetime:
        """The cell's moment, with the time of day from ``clock`` if that has a column of its own.

        >>> DateParser().read("2 марта 2026 г.", "4:05 PM").isoformat()
        '2026-03-02T16:05:00'

        Raises:
            BadCellError: if it is no date.
        """
        try:
            moment = self._moment(cell)
            # Databases write the calendar's ends for "no date", and near them there is no room for periods.
            if not _MARGIN_YEARS < moment.year < date.max.year - _MARGIN_YEARS:
                raise ValueError(moment)
            if clock is None:
                return moment
            return _at_clock(moment.date(), _clock_match(clock), moment.tzinfo)
        except AmbiguousError:
            raise
        except (ValueError, OverflowError):
            text = as_text(cell) if clock is None else f"{as_text(cell)} {clock}"
            raise BadCellError(
                f"{text[:60]!r} is not a date, such as 2026-03-02 or 2026-03-02 16:00"
            ) from None

    def _moment(self, cell: Cell) -> datetime:
        if isinstance(cell, date):
            return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        text = as_text(cell)
        if _ISO.fullmatch(text):
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        if re.fullmatch(r"\d+([.,]\d+)?", text):
            return _from_number(text.replace(",", "."))
        if not (stamp := _match(text)):
            raise ValueError(text)
        return _at_clock(self._day(stamp), stamp, None)

    def _day(self, stamp: re.Match[str]) -> date:
        first, middle, last = parts = stamp.group("first", "middle", "last")
        if first in MONTHS:
            return _in_order((str(MONTHS[first]), middle, last), "mdy")
        if middle in MONTHS:
            year_first = len(first) == 4 or (self._order == "ymd" and len(last) < 4)
            return _in_order((first, str(MONTHS[middle]), last), "ymd" if year_first else "dmy")
        if len(first) == 4:
            return _in_order(parts, "ymd")
        possible = _readings(parts)
        orders = [self._order] if self._order else possible_orders([stamp[0]])
        days = {order: possible[order] for order in orders if order in possible}
        if len(set(days.values())) > 1:
            raise AmbiguousError(stamp[0], "date_order", {order: f"{days[order]:%d %B %Y}" for order in days})
        if not days:
            raise ValueError(stamp[0])
        return next(iter(days.values()))


def has_order(cell: Cell) -> bool:
    """Whether the cell is a date whose day, month and year are told apart only by their order."""
    stamp = _match(cell) if isinstance(cell, str) and not _ISO.fullmatch(cell) else None
    return bool(stamp and _readings(stamp.group("first", "middle", "last")))


def possible_orders(cells: Iterable[Cell]) -> list[str]:
    """The orders in which every date of a column can be read.

    >>> possible_orders(["03/04/2026"]), possible_orders(["03/04/2026", "13/04/2026"])
    (['dmy', 'mdy'], ['dmy'])
    """
    spans, separator, seen = dict.fromkeys(DATE_ORDERS, (date.max, date.min)), "", set()
    for cell in cells:
        if not isinstance(cell, str) or (day := cell.partition(" ")[0]) in seen:
            continue
        if (stamp := _match(cell)) and NUMERIC_DAY.fullmatch(day):
            seen.add(day)
        if stamp and (days := _readings(stamp.group("first", "middle", "last"))):
            separator = stamp["separator"]
            spans = {
                order: (min(first, days[order]), max(last, days[order]))
                for order, (first, last) in spans.items()
                if order in days
            }
    lengths = {order: last - first for order, (first, last) in spans.items()}
    if "ymd" in lengths and len(lengths) > 1:
        # 13/04/26 may be in 2013. That is worth asking if it brings the dates closer together.
        others = min(length for order, length in lengths.items() if order != "ymd")
        if others < lengths["ymd"] or (others == lengths["ymd"] and separator != "-"):
            del lengths["ymd"]
    # No country writes the month first with points.
    return ["dmy"] if separator == "." and lengths.keys() == {"dmy", "mdy"} else list(lengths)


def date_in(name: str) -> str:
    """The date in a file's name, or "".

    >>> [date_in(name) for name in ("fleet_20260131_0800", "Hours 31.01.2026", "lot 20260131999")]
    ['2026-01-31', '31.01.2026', '']
    """
    found = _NAMED_DAY.search(name)
    return "-".join(filter(None, found.groups())) if found else ""


def looks_like_date(cell: Cell) -> bool:
    """True for a date cell and for a spelled date, but not for a bare number."""
    if not isinstance(cell, str):
        return isinstance(cell, date)
    stamp = _match(cell)
    return bool(stamp and all(part.isdecimal() or part in MONTHS for part in stamp.group("first", "middle")))


def looks_like_clock(cell: Cell) -> bool:
    """True for a time of day with no date."""
    return isinstance(cell, time | timedelta) or bool(_CLOCK_ALONE.fullmatch(str(cell).lower()))


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(_EAST_ASIAN.sub(r"-\1-\2", unicodedata.normalize("NFKC", text[:80]).lower()))


@lru_cache(maxsize=4_096)
def _readings(parts: tuple[str, ...]) -> dict[str, date]:
    """The day in each order in which it exists. Empty for a date whose order is plain to see."""
    days = {}
    for order in DATE_ORDERS if len(parts[0]) <= 2 else ():
        with suppress(ValueError):
            days[order] = _in_order(parts, order)
    return days


def _in_order(parts: tuple[str, ...], order: str) -> date:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    return date(century + int(year), int(month), int(day))


def _from_number(text: str) -> datetime:
    """A spreadsheet's day number, a date with no separators, or epoch seconds down to nanoseconds."""
    number, digits = float(text), len(text.partition(".")[0])
    if 20_000 <= number < 80_000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
    if digits in (8, 12, 14) and text.startswith(("19", "20")):
        return datetime.strptime(text.removesuffix(".0").ljust(14, "0"), "%Y%m%d%H%M%S")
    if digits in (9, 10, 12, 13, 15, 16, 18, 19):
        return datetime.fromtimestamp(number / 1_000 ** ((digits - 9) // 3), UTC)
    raise ValueError(text)


def _clock_match(cell: Cell) -> re.Match[str]:
    if isinstance(cell, float) and 0 <= cell < 1:
        cell = timedelta(seconds=round(cell * 86_400))
    if isinstance(cell, str) and len(cell) == 6 and cell.isdigit():
        cell = f"{cell[:2]}:{cell[2:4]}:{cell[4:]}"
    if not (clock := _CLOCK_ALONE.fullmatch(str(cell).lower())):
        raise ValueError(cell)
    return clock


def _at_clock(day: date, clock: re.Match[str], zone: tzinfo | None) -> datetime:
    hour = int(clock["hour"] or 0)
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    seconds = float((clock["second"] or "0").replace(",", "."))
    since_midnight = timedelta(hours=hour, minutes=int(clock["minute"] or 0), seconds=seconds)
    if since_midnight > timedelta(days=1):
        raise ValueError(since_midnight)
    if clock["sign"]:
        offset = timedelta(hours=int(clock["ahead"]), minutes=int(clock["ahead_minutes"] or 0))
        zone = timezone(offset if clock["sign"] == "+" else -offset)
    elif clock["zone"]:
        zone = timezone(timedelta(hours=_ZONES[clock["zone"]]))
    return datetime.combine(day, time(), zone) + since_midnight
