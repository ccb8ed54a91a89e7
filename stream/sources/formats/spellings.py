"""Loads from spellings.toml the words for yes and no, months and units."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files

from stream.sources.formats.cells import word_key


def words(text: str) -> list[str]:
    """The `word_key` of each entry in a list with commas."""
    return [word_key(word.strip()) for word in text.split(",")]


def meanings(lists: Mapping[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, text in lists.items() for word in words(text)}


_DATA = tomllib.loads(files(__package__).joinpath("spellings.toml").read_text(encoding="utf-8"))
YES_OR_NO = dict.fromkeys(words(_DATA["yes"]), True) | dict.fromkeys(words(_DATA["no"]), False)
UNITS = meanings(_DATA["units"])
MONTHS = {name: int(number) for name, number in meanings(_DATA["months"]).items()}
DISTANCES, TOTALS, SUMMARIES = (
    frozenset(words(_DATA[name])) for name in ("distances", "totals", "summaries")
)
OTHER_UNITS = DISTANCES | frozenset(words(_DATA["other_units"]))
