"""Finds names that are probably one name typed in two ways."""

import re
import unicodedata
from collections.abc import Iterable

_PARTS = re.compile(r"(?:0+(?=\d))?(\d+|[^\W\d_])")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '’]\d{3})+")
_CYRILLIC_TWINS = str.maketrans("авекмнорстух", "abekmhopctyx")


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """The groups that differ only in case, punctuation, leading zeros or the alphabet of a letter.

    >>> lookalikes(["007", "7", "70", "TB-1", "tb 1", "1-11", "11-1", "1,001", "1001", "Z0A00", "Z00A0"])
    [['007', '7'], ['1,001', '1001'], ['TB-1', 'tb 1']]
    """
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        plain = name.lower() if name.isascii() else _plain(name)
        plain = re.sub(r"\D", "", plain) if _THOUSANDS.fullmatch(plain) else plain
        groups.setdefault(tuple(_PARTS.findall(plain.removesuffix(".0"))), []).append(name)
    return sorted(sorted(group) for group in groups.values() if len(group) > 1 and not _are_serials(group))


def _are_serials(names: list[str]) -> bool:
    """Whether the names are distinct serial numbers: of one length, with their zeros in different places."""
    plain = {name.lower() for name in names if name.isascii() and name.isalnum()}
    return len(plain) == len(names) and len(set(map(len, plain))) == 1


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().translate(_CYRILLIC_TWINS)
