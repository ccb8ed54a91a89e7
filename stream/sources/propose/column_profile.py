"""Profiles one column: what its title says, and the shape of its values."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from stream.sources.formats.cells import BadCellError, Cell, as_text, code_key, word_key
from stream.sources.formats.dates import looks_like_clock, looks_like_date
from stream.sources.formats.numbers import NumberParser, is_not_known_yet, is_not_read
from stream.sources.formats.periods import span_of
from stream.sources.formats.spellings import OTHER_UNITS, UNITS, YES_OR_NO
from stream.sources.propose.vocabulary import (
    fields_of,
    is_suspect,
    kind_of,
    says,
    speaks_against_failure,
    split_remark,
)
from stream.sources.recipe import BLANK, DURATIONS

OTHER_EVENTS = {"replacement", "modification", "reading", "downtime", "meterchange", "retired"}
MOST_CODES, MOST_GROUPS, SMALL_COUNT = 60, 40, 50
_NUMBERS = NumberParser(of_programs=True), NumberParser("comma"), NumberParser("point")
_DESCRIBING = frozenset(("time", "id", "machine", "cause", "note", "cost", "system", *DURATIONS))
_DATE_RANGES = ((36_526, 55_000), (199_001, 210_013), (19_900_101, 21_000_000), (6e8, 4e9), (1.9e11, 1e19))


@dataclass(eq=False)
class Column:
    """One column of the sample. A blank cell is ""."""

    name: str
    title: str
    under: str
    """What a row of units says under the title."""
    cells: list[Cell]
    is_outer: bool = False
    """In JSON, it is said once for a whole list."""

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.under})" if self.under else self.title

    @property
    def remark(self) -> str:
        return word_key(self.under or split_remark(self.title)[1])

    @property
    def fields(self) -> dict[str, tuple[int, int]]:
        return fields_of(self.title)

    @property
    def key(self) -> str:
        return word_key(self.title)

    def may_hold(self, *fields: str) -> bool:
        """Whether its title is a known one for any of these fields."""
        return not self.fields.keys().isdisjoint(fields)

    def says(self, *lists: str) -> bool:
        """Whether its title is in any of these lists of the vocabulary."""
        return any(says(self.title, name) for name in lists)

    @cached_property
    def codes(self) -> list[str]:
        """Each row's cell as `values` would name it, in its first spelling."""
        first: dict[str, str] = {}
        spelled = {
            cell: first.setdefault(code_key(cell), as_text(cell) or BLANK)
            for cell in dict.fromkeys(self.cells)
        }
        return list(map(spelled.__getitem__, self.cells))

    @cached_property
    def texts(self) -> list[str]:
        """Its different values."""
        return [code for code in dict.fromkeys(self.codes) if code != BLANK]

    @cached_property
    def words(self) -> set[str]:
        return set(map(word_key, self.texts))

    @cached_property
    def numbers(self) -> list[float | None]:
        """Each row's number, whatever its unit."""
        found = {cell: _number(cell) for cell in set(self.cells)}
        return list(map(found.__getitem__, self.cells))

    @cached_property
    def _first(self) -> list[Cell]:
        cells = (cell for cell in dict.fromkeys(self.cells) if cell != "" and not is_not_known_yet(cell))
        return list(
            islice((cell for cell in cells if not is_not_read(cell) or _number(cell) is not None), 20)
        )

    @cached_property
    def is_dated(self) -> bool:
        """Most of its values are spelled as dates or periods."""
        dates = [
            cell
            for cell in self._first
            if looks_like_date(cell) or re.match(r"\d{4}-?\d\d-?\d\dT\d", str(cell)) or span_of(cell)
        ]
        return 2 * len(dates) >= len(self._first) > 0 and not all(as_text(cell).isdigit() for cell in dates)

    @cached_property
    def is_numeric(self) -> bool:
        return (
            not self.is_dated
            and 2 * sum(_number(cell) is not None for cell in self._first) >= len(self._first) > 0
        )

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest number."""
        numbers = [each for each in self.numbers if each is not None] or [0]
        return min(numbers), max(numbers)

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and all(re.fullmatch(r"\d+([.,]0{1,2})?", text) for text in self.texts)

    @property
    def holds_small_counts(self) -> bool:
        return self.is_whole and self.span[1] <= SMALL_COUNT and not self.is_row_number

    @property
    def is_row_number(self) -> bool:
        return len(self.codes) > 2 and self.codes == [str(row + 1) for row in range(len(self.codes))]

    @property
    def may_be_dates(self) -> bool:
        """Its numbers may be a spreadsheet's days, dates with no separators, or epoch times."""
        numbers = [each for each in self.numbers[:50] if each]
        if not (self.is_numeric and numbers):
            return False
        return any(low <= min(numbers) and max(numbers) < high for low, high in _DATE_RANGES)

    @property
    def holds_clocks(self) -> bool:
        return bool(self._first) and all(":" in str(cell) and looks_like_clock(cell) for cell in self._first)

    @property
    def holds_serials(self) -> bool:
        """Its values look like the numbers of orders or tickets."""
        is_other = self.is_dated or self.holds_clocks or (self.is_numeric and not self.is_whole)
        return not is_other and all(sum(map(str.isdigit, text)) > 2 for text in self.texts)

    @property
    def has_blanks(self) -> bool:
        return BLANK in self.codes

    @property
    def is_prose(self) -> bool:
        sentences = sum(len(text.split()) > 2 for text in self.texts)
        return not self.is_dated and 2 * sentences >= len(self.texts)

    @property
    def is_harmless(self) -> bool:
        """Its title is that of something which describes a row, and does not say what the row is."""
        if self.is_outer or self.says("harmless", "until") or self.may_hold(*_DESCRIBING):
            return True
        return self.says("quality") and not self.holds_flags

    def has_groups(self, rows: Iterable[int] | None = None) -> bool:
        """Whether it parts these rows into a few groups. Ids, free text, dates and measurements do not."""
        if len(self.texts) == len(self.cells) > 6:
            return False
        counts = self._counts(rows)
        del counts[BLANK]
        groups, filled = len(counts), counts.total()
        if self.is_dated or self.holds_clocks or groups > min(MOST_GROUPS, max(12, filled // 3)):
            return False
        if self.is_numeric:
            is_small = self.holds_small_counts and groups < max(filled, 3)
            return is_small or self.holds_flags or filled >= 2 * groups
        are_words = all(" " not in code for code in counts)
        if groups < filled:
            return are_words or groups <= max(3, filled / 2)
        is_id = len(self.texts) > 2 and all(re.search(r"\d{3}", text) for text in self.texts)
        return groups <= 6 and are_words and not is_id

    @property
    def holds_flags(self) -> bool:
        return self.words <= YES_OR_NO.keys()

    @property
    def holds_names(self) -> bool:
        """Its values may name parts or modifications. An amount, a date or a yes is their cost or state."""
        is_amount = self.is_numeric and (bool(self.remark) or not self.is_whole)
        is_flag = self.holds_flags and bool(self.texts) and self.key != "part"
        return not (is_amount or is_flag or self.is_dated)

    @property
    def names_events(self) -> bool:
        """It holds "failure" and others of the events' own types, which says enough under any title."""
        return {"failure"} < self.words <= {"failure", *OTHER_EVENTS}

    @property
    def has_sides(self) -> bool:
        return len(self.texts) > 1 and all(is_suspect("position", text) for text in self.texts)

    @cached_property
    def telling(self) -> list[str]:
        """The codes that speak of a failure. Under a known title, a word such as "repair" is not enough."""
        return [
            text
            for text in self.texts
            if not speaks_against_failure(text)
            and (
                (kind_of(text) == "failure" and not self.is_harmless)
                or (is_suspect("failure", text) and kind_of(text) in (None, "failure"))
            )
        ]

    @property
    def holds_units(self) -> bool:
        """Most of its values are units. Letters such as D and S could as well be names or codes."""
        known = {word for word in self.words if word in UNITS or word in OTHER_UNITS}
        return 2 * len(known) > len(self.words) and (
            any(len(word) > 1 for word in known) or self.words <= {"h", "ч"}
        )

    def shown(self) -> str:
        """Its values for a message, the commonest first."""
        counts = self._counts()
        texts = [shown_code(code) for code, _ in counts.most_common(8)]
        return ", ".join(texts) + (f" and {len(counts) - 8:,} more" if len(counts) > 8 else "")

    def _counts(self, rows: Iterable[int] | None = None) -> Counter[str]:
        return Counter(self.codes if rows is None else map(self.codes.__getitem__, rows))

    def __str__(self) -> str:
        return repr(self.title[:80] or self.name)


def shown_code(code: str) -> str:
    return "nothing" if code == BLANK else repr(code[:40])


def _number(cell: Cell) -> float | None:
    if isinstance(cell, str) and not any(map(str.isdigit, cell[:5])):
        return None
    for numbers in _NUMBERS:
        with suppress(BadCellError):
            return numbers.hours(cell, "hours")
        with suppress(BadCellError):
            return numbers.money(re.sub(r" ?(km|mi|км|miles|\+)$", "", as_text(cell)))
    return None
