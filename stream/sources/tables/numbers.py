"""Numbers as people type them: 1 234,5 and 1,234.5 and 1234:30 and 90 min."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import time, timedelta
from functools import cached_property

from stream.errors import InputError
from stream.sources.reading import to_hours
from stream.sources.tables.cells import BadCellError, Cell, word_key
from stream.sources.tables.vocabulary import UNITS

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
_HOURS_AND_MINUTES = re.compile(r"(\d+) ?(?:h|hrs?|ч)\.? ?([0-5]?\d) ?(?:m|min|м|мин)\.?", re.IGNORECASE)
_ISO_DURATION = re.compile(r"P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+(?:\.\d+)?)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?")
_SUFFIX = re.compile(r"([^P]*\d) ?([^\W\d]\D*)")
_CURRENCY = re.compile(r" ?([$€£¥₽₸]|usd|eur|gbp|rub|aud|cad|chf|руб(лей|ля|ль)?\.?|р\.?) ?", re.IGNORECASE)


class Numbers:
    """Reads one table's numbers. Where 1,234 could go either way, the table's other numbers decide."""

    def __init__(self, cells: Callable[[], Iterable[Cell]], decimal: str | None, comma_separated: bool):
        """``cells`` goes through all of the table's numbers, and is called only if there is a doubt."""
        self._cells = cells
        self._decimal = decimal
        self._comma_separated = comma_separated

    def hours(self, cell: Cell, unit: str) -> float:
        """A meter value or duration, in hours. A unit in the cell outranks the column's.

        >>> numbers = Numbers(list, None, False)
        >>> [numbers.hours(text, "hours") for text in ("1 234,5", "1234:30", "90 min")]
        [1234.5, 1234.5, 1.5]
        """
        if isinstance(cell, time):
            cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
        if isinstance(cell, timedelta):
            return cell / timedelta(hours=1)
        if isinstance(cell, str) and not _CERTAIN.fullmatch(cell):
            suffix = None if _HOURS_AND_MINUTES.fullmatch(cell) else _SUFFIX.fullmatch(cell)
            if suffix and word_key(suffix[2]) in UNITS:
                cell, unit = suffix[1], UNITS[word_key(suffix[2])]
            if clock := _CLOCK.fullmatch(cell) or _HOURS_AND_MINUTES.fullmatch(cell):
                return _sum_of(clock.groups(), ("hours", "minutes", "seconds"))
            if duration := _ISO_DURATION.fullmatch(cell):
                return _sum_of(duration.groups(), ("days", "hours", "minutes", "seconds"))
        return to_hours(self.number(cell), unit)

    def money(self, cell: Cell) -> float:
        """An amount, with or without its currency. Accountants put a credit in brackets."""
        if isinstance(cell, str):
            cell = re.sub(r"^\((.*)\)$", r"-\1", _CURRENCY.sub("", cell))
        return self.number(cell)

    def number(self, cell: Cell) -> float:
        """A plain number.

        Raises:
            BadCellError: if it is none.
            InputError: if nothing says whether its mark is a decimal mark.
        """
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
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
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        if self._comma_separated and "." in text and not self._marks_in_use:
            return "."
        own, other = ("comma", "point") if "," in text else ("point", "comma")
        raise InputError(
            f"{text!r} is ambiguous: its {own} may be a decimal mark or a thousands separator. "
            f"Give --decimal {own} for {text.replace(',', '.')}, "
            f"or --decimal {other} for {re.sub('[.,]', '', text)}"
        )

    @cached_property
    def _marks_in_use(self) -> set[str]:
        """The decimal marks that the table's unambiguous numbers show."""
        found: set[str] = set()
        for cell in self._cells():
            if isinstance(cell, str) and ("." in cell or "," in cell):
                digits = re.sub(r"^\D+|\D+$", "", cell)
                fitting = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits)]
                found.update(fitting if len(fitting) == 1 else ())
        return found


def _sum_of(parts: Iterable[str | None], units: Iterable[str]) -> float:
    amounts = (float(re.sub("[ ,]", "", part or "0")) for part in parts)
    return sum(map(to_hours, amounts, units))
