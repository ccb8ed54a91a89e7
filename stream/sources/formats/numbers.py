"""Parses numbers and durations as people type them: 1 234,5 and 1,234.5 and 1234:30 and 90 min."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import time, timedelta
from difflib import get_close_matches
from typing import Any, NamedTuple

from stream.sources.formats.cells import AmbiguousError, BadCellError, Cell, as_text, word_key
from stream.sources.formats.spellings import UNITS

_MILLISECONDS_IN = {
    "milliseconds": 1,
    "seconds": 1_000,
    "minutes": 60_000,
    "hours": 3_600_000,
    "days": 86_400_000,
    "weeks": 604_800_000,
    "months": 2_629_800_000,
    "years": 31_557_600_000,
    "kilohours": 3_600_000_000,
}
_MARKS = {"point": ".", "comma": ","}
_CERTAIN = re.compile(r"-?\d+(\.(\d{1,2}|\d{4,}))?", re.ASCII)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}((?P=gap)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(r"(\d+|\d{1,3}(?:[ ,]\d{3})+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_IN_WORDS = re.compile(
    r"(?=\D*\d+\D+\d)(?:(\d+) ?(?:d|days?|д|дн)\.?,? ?)?(?:(\d+) ?(?:h|hrs?|hours?|ч)\.?,? ?)?"
    r"(?:([0-5]?\d) ?(?:m|mins?|minutes?|м|мин)\.?,? ?)?(?:([0-5]?\d) ?(?:s|secs?|seconds?|с|сек)\.?)?",
    re.IGNORECASE,
)
_DAYS_AND_CLOCK = re.compile(r"(\d+) ?(?:d|days?),? (\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO_DURATION = re.compile(r"P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+(?:\.\d+)?)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?")
_SUFFIX = re.compile(r"([^P]*\d) ?([^\W\d]\D*)")
_CURRENCY = re.compile(r" ?([$€£¥₽₸]|usd|eur|gbp|rub|aud|cad|chf|руб(лей|ля|ль)?\.?|р\.?) ?", re.IGNORECASE)
_NOT_READ = re.compile(
    r"nan|\?+|[-–—.*]+|#[a-z/0]+[!?]?|n/?[ar]|err(or)?|unknown|missing|no (data|reading|value|signal)|offline"
    r"|(not |un)(available|read|taken|recorded)|-1([.,]0+)?|-9{2,}([.,][09]+)?|не снято|нет|неизвестно"
    # The largest values of 32 bits, which J1939 sends in steps of 0.05 h.
    r"|4294967295([.,]0+)?|2147483647([.,]0+)?|214748364[.,](750*|[78]0*)",
    re.IGNORECASE,
)
_NOT_YET = re.compile(
    r"\?+|t\.?b\.?[acd]\.?|unknown|pending|open|ongoing|in progress|неизвестно", re.IGNORECASE
)
_PLAIN_COLUMN = {mark: re.compile(rf"[0-9{mark}\n]*") for mark in ".,"}
_THREE_PLACES = re.compile(r"^[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)


class Unit(NamedTuple):
    """A unit of time, such as a tenth of an hour."""

    name: str = "hours"
    scale: float = 1

    @classmethod
    def named(cls, text: str) -> "Unit":
        """The unit that a text names. Raises ValueError if it names none.

        >>> Unit.named("min"), Unit.named("0.1 hours")
        (Unit(name='minutes', scale=1), Unit(name='hours', scale=0.1))
        """
        scaled = re.fullmatch(r"(0\.0?1|10{1,3}) (.+)", text)
        if (word := word_key(scaled[2] if scaled else text)) not in UNITS:
            nearest = "".join(f"; is it {each}?" for each in get_close_matches(text, _MILLISECONDS_IN, n=1))
            raise ValueError(f"{text!r} is not one of {', '.join(_MILLISECONDS_IN)}{nearest}")
        return cls(UNITS[word], float(scaled[1]) if scaled else 1)

    def __str__(self) -> str:
        return self.name if self.scale == 1 else f"{self.scale:g} {self.name}"


def to_hours(amount: float, unit: str) -> float:
    return amount if unit == "hours" else amount * _MILLISECONDS_IN[unit] / _MILLISECONDS_IN["hours"]


def is_zero(text: str) -> bool:
    """Whether the text spells zero.

    >>> [is_zero(text) for text in ("0", "0,00", "0:00:00", "0 h", "0.5", "h")]
    [True, True, True, True, False, False]
    """
    return text[:1] == "0" and {*filter(str.isdigit, text)} == {"0"}


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks, "point" and "comma", that the unambiguous ones among these numbers show."""
    found: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and len(cell) < 40 and ("." in cell or "," in cell):
            digits = re.sub(r"^\D+|\D+$", "", cell)
            fitting = [name for name, mark in _MARKS.items() if _WITH_MARK[mark].fullmatch(digits)]
            found.update(fitting if len(fitting) == 1 else ())
    return found


def is_not_read(cell: Cell) -> bool:
    """Whether a meter's cell holds a word or code for "not available".

    >>> [is_not_read(cell) for cell in ("NaN", "214748364.75", -1.0, "65535")]
    [True, True, True, False]
    """
    return bool(_NOT_READ.fullmatch(as_text(cell)))


def is_not_known_yet(cell: Cell) -> bool:
    """Whether a word stands in for the number, the cost or the duration of a repair that is not over."""
    return isinstance(cell, str) and bool(_NOT_YET.fullmatch(cell))


def duration_in(text: str) -> re.Match[str] | None:
    """The days, hours, minutes and seconds of such texts as 7h 30m, PT7H30M and 3 days 04:00:00."""
    return _IN_WORDS.fullmatch(text) or _ISO_DURATION.fullmatch(text) or _DAYS_AND_CLOCK.fullmatch(text)


class NumberParser:
    """Reads numbers. Without a ``decimal`` mark, one such as 1,234 is an `AmbiguousError`.

    Args:
        of_programs: the numbers stand between commas or in JSON, so the point in 1.234 is a decimal point.
    """

    def __init__(self, decimal: str | None = None, *, of_programs: bool = False):
        self._decimal, self._of_programs = _MARKS.get(decimal or ""), of_programs

    def hours(self, cell: Cell, unit: str, scale: float = 1) -> float:
        """A meter value or duration, in hours. A unit in the cell outranks the column's.

        >>> numbers = NumberParser()
        >>> [numbers.hours(text, "hours") for text in ("1 234,5", "1234:30", "90 min")]
        [1234.5, 1234.5, 1.5]
        """
        if isinstance(cell, time):
            cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
        if isinstance(cell, timedelta):
            return cell / timedelta(hours=1)
        if isinstance(cell, str) and not _CERTAIN.fullmatch(cell):
            if duration := duration_in(cell):
                return _sum_of(duration.groups(), ("days", "hours", "minutes", "seconds"))
            suffix = _SUFFIX.fullmatch(cell)
            if suffix and word_key(suffix[2]) in UNITS:
                cell, unit, scale = suffix[1], UNITS[word_key(suffix[2])], 1
            if clock := _CLOCK.fullmatch(cell):
                return _sum_of(clock.groups(), ("hours", "minutes", "seconds"))
        return to_hours(self.number(cell) * scale, unit)

    def column(self, cells: Sequence[Any]) -> list[float] | None:
        """What `number` gives for each cell, if all are bare numbers. It is many times as fast."""
        try:
            text = "\n".join(cells)
        except TypeError:
            return list(cells) if set(map(type, cells)) == {float} else None
        mark = "," if "," in text else "."
        if not _PLAIN_COLUMN[mark].fullmatch(text) or (mark in text and self._decimal not in (None, mark)):
            return None
        try:
            if (
                not self._decimal
                and (unsure := _THREE_PLACES.search(text))
                and self._settle(unsure[0]) != mark
            ):
                return None
            return list(map(float, cells if mark == "." else (cell.replace(",", ".") for cell in cells)))
        except ValueError:
            return None

    def money(self, cell: Cell) -> float:
        """An amount, with or without its currency. Accountants put a credit in brackets."""
        if isinstance(cell, str):
            cell = re.sub(r"^\((.*)\)$", r"-\1", _CURRENCY.sub("", cell))
        return self.number(cell)

    def number(self, cell: Cell) -> float:
        """A plain number.

        Raises:
            BadCellError: if it is none.
        """
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(max(min(cell, 1e300), -1e300))
        text = str(cell)
        if self._decimal != "," and _CERTAIN.fullmatch(text):
            return float(text)
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        marks = self._decimal or (self._settle(text) if _EITHER_WAY.fullmatch(text) else ".,")
        for mark in marks:
            if _WITH_MARK[mark].fullmatch(text):
                return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        raise BadCellError(f"{text[:60]!r} is not a number")

    def _settle(self, text: str) -> str:
        if self._of_programs and "." in text:
            return "."
        own, other = ("comma", "point") if "," in text else ("point", "comma")
        raise AmbiguousError(text, "decimal", {own: text.replace(",", "."), other: re.sub("[.,]", "", text)})


def _sum_of(parts: Iterable[str | None], units: Iterable[str]) -> float:
    amounts = (float(re.sub("[ ,]", "", part or "0")) for part in parts)
    return sum(map(to_hours, amounts, units))
