"""Names that are probably one name typed in two ways."""

import re
import unicodedata
from collections.abc import Iterable

_CYRILLIC_TWINS = str.maketrans("авекмнорстух", "abekmhopctyx")


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """The groups that differ only in case, punctuation, leading zeros or the alphabet of a letter.

    >>> lookalikes(["007", "7", "70", "TB-1", "tb 1", "1-11", "11-1"])
    [['007', '7'], ['TB-1', 'tb 1']]
    """
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in sorted(names):
        plain = unicodedata.normalize("NFKC", name).casefold().translate(_CYRILLIC_TWINS).removesuffix(".0")
        parts = tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]", plain))
        groups.setdefault(parts, []).append(name)
    return [group for group in groups.values() if len(group) > 1]
