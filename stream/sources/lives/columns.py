"""Describes one column of a table of lives: what its title says, and the shape of its values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stream.sources.formats.cells import BadCellError, Cell, code_key, is_blank, word_key
from stream.sources.formats.dates import looks_like_date
from stream.sources.formats.numbers import NumberParser, decimal_marks
from stream.sources.formats.spellings import OTHER_UNITS, UNITS, meanings, words
from stream.sources.propose.vocabulary import WORDS, fields_of, other_measure, split_remark, unit_in
from stream.sources.recipe import BLANK
from stream.stats.history import Floats

FIELDS = (
    "age",
    "failed",
    "censored",
    "entry",
    "count",
    "part",
    "mode",
    "failures",
    "suspensions",
    "installed",
)
AT_FAILURE = """ttf, time to failure, hours to failure, cycles to failure, days to failure, failure time,
    failure times, failure hours, failure age, age at failure, hours at failure, наработка до отказа"""
OF_A_PART = (
    f"life, lives, lifetime, life time, service life, part age, part hours, component age, {AT_FAILURE}"
)
TITLES = meanings(
    {
        "age": f"""{OF_A_PART}, age, time, t, duration, time to event, state end time, time to f or s, stop,
            exit, hours, hrs, operating hours, running hours, days, weeks, months, years, cycles, km, miles,
            mileage, distance, ages, times, runtime, run hours, hours run, service hours, hours in service,
            time in service, exit age, наработка, возраст""",
        "failed": "failed, failure, is failed, is failure, fail, failure flag, event, event observed, отказ",
        "censored": """censored, is censored, right censored, suspended, suspension, is suspended, survived,
            still running""",
        "failures": "failures, number failed, number of failures, число отказов",
        "suspensions": "suspensions, number suspended, number censored, number of suspensions",
        "status": """status, state, outcome, result, type, censor, cens, censoring, f/s, f or s, state f or s,
            статус, состояние""",
        "entry": """entry, entry age, entry time, age at entry, start age, age at start, left truncation,
            tstart, начало наблюдения""",
        "count": """count, counts, quantity, qty, frequency, freq, number in state, number of units,
            количество, кол-во""",
        "part": "part, part name, component, деталь, узел",
        "failed part": "failed part, failed component",
        "mode": "mode, failure mode, cause, failure cause",
        "owner": "id, specimen, subject, part id",
        "harmless": """position, note, notes, comment, comments, remark, remarks, description, cost, row,
            index, unnamed: 0, примечание""",
    }
)
FEW_GROUPS = 12
_STATES = dict.fromkeys(WORDS["survived"], False) | dict.fromkeys(
    words("fail, failed, failure, broken, отказ"), True
)
_NUMBERS = NumberParser("point"), NumberParser("comma")


@dataclass(frozen=True, eq=False)
class LifeColumn:
    """One column of a table of lives. Its name is its title, or "#3" if that is not its own."""

    name: str
    title: str
    remark: str
    """What a row of units says under the title."""
    cells: Sequence[Cell]
    decimal: str | None = None

    def __str__(self) -> str:
        return repr(self.name[:60])

    def only(self, places: Sequence[int]) -> "LifeColumn":
        """The column with just these rows."""
        if len(places) == len(self.cells):
            return self
        return replace(self, cells=[self.cells[at] for at in places])

    @cached_property
    def codes(self) -> list[str]:
        keys = {cell: BLANK if is_blank(cell) else code_key(cell) for cell in set(self.cells)}
        return [keys[cell] for cell in self.cells]

    @cached_property
    def distinct(self) -> dict[str, Cell]:
        """Each code with a cell that spells it, in the order of the rows."""
        return dict(zip(self.codes, self.cells, strict=True))

    @cached_property
    def key(self) -> str:
        """Its title without a remark that gives a unit or lists the codes."""
        name, remark = split_remark(self.title)
        is_plain = _unit_of(remark) or remark.lower() in ("y/n", "yes/no", "0/1", "1/0", "f/s")
        return word_key(name if is_plain and word_key(self.title) not in TITLES else self.title)

    @cached_property
    def unit(self) -> str | None:
        return _unit_of(self.remark) or _unit_of(self.title)

    @cached_property
    def meaning(self) -> str | None:
        if any(map(looks_like_date, self.cells[:20])):
            return "date"
        known = TITLES.get(self.key) or ("owner" if "machine" in fields_of(self.title) else None)
        is_unit = all(word_key(code) in (*UNITS, *OTHER_UNITS) for code in self.distinct) if known else False
        return "unit" if known == "owner" and is_unit else known

    @cached_property
    def states(self) -> dict[str, bool]:
        """For each code that says so in words, whether it marks a failure."""
        if self.distinct.keys() in ({"f", "s"}, {"f", "c"}):  # Alone, a letter has other meanings.
            return {code: code == "f" for code in self.distinct}
        return {code: _STATES[key] for code in self.distinct if (key := word_key(code)) in _STATES}

    @cached_property
    def has_groups(self) -> bool:
        """Whether its values split the rows into a few groups."""
        codes, rows = len(self.distinct), len(self.cells)
        return 1 < codes <= max(FEW_GROUPS, rows / 2) and (codes < rows or rows < 4)

    @cached_property
    def is_numbering(self) -> bool:
        """Whether it only numbers the rows."""
        first, rows = int(self.codes[0] != "0"), len(self.cells)
        return len(self.distinct) > 3 and self.codes == list(map(str, range(first, first + rows)))

    @cached_property
    def is_numeric(self) -> bool:
        filled = [cell for cell in self.cells[:200] if not is_blank(cell)]
        return 2 * sum(not np.isnan(self._guess(cell, _NUMBERS)) for cell in filled) > len(filled)

    @cached_property
    def figures(self) -> Floats:
        """The likeliest number in each cell, or NaN. They show the column's shape, and are never fitted."""
        marks = decimal_marks(cells := set(self.cells))
        parser = NumberParser(self.decimal or ("comma" if marks == {"comma"} else "point"))
        if (plain := parser.column(self.cells)) is not None:
            return np.array(plain)
        numbers = {cell: self._guess(cell, (parser, *_NUMBERS)) for cell in cells}
        return np.array([numbers[cell] for cell in self.cells])

    @cached_property
    def counts(self) -> Floats | None:
        """Its numbers, with 0 for a blank, if they can all be numbers of parts."""
        if not self.is_numeric:
            return None
        numbers = np.where(np.array(self.codes) == BLANK, 0, self.figures)
        return numbers if ((numbers >= 0) & (numbers == np.floor(numbers))).all() else None

    def number(self, cell: Cell, parser: NumberParser) -> float:
        """The number in a cell, which may end with the column's unit, or with the + of a survivor.

        Raises:
            BadCellError: if it holds none.
        """
        if is_blank(cell):
            raise BadCellError("it has no value")
        if isinstance(cell, str):
            cell = cell.removesuffix("+").strip()
            cell = cell if self.unit == "h" else cell.removesuffix(self.unit or "").strip()
        return parser.hours(cell, "hours") if self.unit == "h" else parser.number(cell)

    def _guess(self, cell: Cell, parsers: Sequence[NumberParser]) -> float:
        for parser in parsers:
            with suppress(BadCellError):
                return self.number(cell, parser)
        return np.nan


def _unit_of(text: str) -> str | None:
    """The unit that a title or a remark names, as it is printed after an age.

    >>> [_unit_of(text) for text in ("Age (hours)", "Life, 1000 h", "km", "Age (1000 km)", "Age")]
    ['h', '× 1000 h', 'km', '× 1000 km', None]
    """
    if measure := other_measure(text):
        written = split_remark(text)[1] or text
        if written[:1].isdigit() or (word_key(written) in OTHER_UNITS and written.lower() != "mileage"):
            return None if word_key(written) == "distance" else "× " * written[:1].isdigit() + written.lower()
        return None if measure == "distance" or unit_in(text) else measure
    unit = unit_in(text)
    return unit and "× " * (unit.scale != 1) + str(unit).replace("kilohours", "× 1000 h").replace(
        "hours", "h"
    )
