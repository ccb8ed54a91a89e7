"""The type of a table's cell, and functions that normalise cells for display and for look-up."""

import re
import unicodedata
from datetime import date, time, timedelta
from functools import lru_cache

Cell = str | float | date | time | timedelta
_INVISIBLE = dict.fromkeys(map(ord, "\x00\x1a\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_PLACEHOLDERS = {"", "-", "--", "–", "—", "n/a", "na", "null", "none", "\\n", "н/д", "нет данных", "б/н"}
_PLACEHOLDERS |= {"#n/a", "#н/д", "<na>", "nat", "nan", "(null)", "n.a."}
_PLACEHOLDERS |= {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#дел/0!", "#знач!", "#ссылка!"}
_BARE_NUMBER = re.compile(r"[-−–]?\d+([.,]0+)?")
DITTO = {'"', "''", "〃", "”", "„", '-"-', '- " -', "-//-", "-«-", "-»-", "ditto", "Ditto", "то же", "То же"}
"""What people write for "the same as above"."""


class BadCellError(ValueError):
    """One cell cannot be read. The rows around it can."""


class AmbiguousError(BadCellError):
    """A date or a number can be read in several ways. `readings` has each by the value of `option`."""

    def __init__(self, text: str, option: str, readings: dict[str, str]):
        self.text, self.option, self.readings = text, option, readings
        flags = (f"--{option.replace('_', '-')} {value} for {shown}" for value, shown in readings.items())
        super().__init__(f"{text!r} is ambiguous; give {' or '.join(flags)}")


def tidy(text: str) -> str:
    """The text without stray spaces and invisible marks, and with each accented letter as one character."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    # A formula of this form is how exports keep Excel from dropping leading zeros.
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return " ".join(text.split())


def tidied(cell: Cell) -> Cell:
    return tidy(cell) if isinstance(cell, str) else cell


def as_text(cell: Cell) -> str:
    """The cell as text, with no ".0" after a whole number.

    >>> as_text(14.0), as_text("014")
    ('14', '014')
    """
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def is_blank(cell: Cell) -> bool:
    """Whether the cell is empty, or a sign that people put where they have no value."""
    return isinstance(cell, str) and cell.lower() in _PLACEHOLDERS


def code_key(cell: Cell) -> str:
    """What two spellings of one code share. Signs count, so that A+ is not A-.

    >>> code_key("Brk"), code_key("1.0"), code_key("−1")
    ('brk', '1', '-1')
    """
    text = as_text(cell)
    return word_key(text) if _BARE_NUMBER.fullmatch(text) else text.casefold()


@lru_cache(maxsize=4_096)
def word_key(text: str) -> str:
    """What is left of a word or name when case, spaces and punctuation do not count.

    >>> word_key("Repair_Hours "), word_key("Счётчик"), word_key("1,0")
    ('repairhours', 'счетчик', '1')
    """
    plain = unicodedata.normalize("NFKC", text.replace("№", "номер")).casefold().replace("ё", "е")
    if negative := re.fullmatch(r"[−–](\d+)|\((\d+)\)|(\d+)-", plain):
        plain = f"-{''.join(negative.groups(''))}"
    if plain.isascii() and plain.isdigit():
        return plain.lstrip("0") or "0"
    if re.fullmatch(r"[-+]?\d+([.,]\d+)?(e[-+]?\d+)?", plain):
        return as_text(float(plain.replace(",", ".")))
    return re.sub(r"[\W_]", "", plain) or plain
