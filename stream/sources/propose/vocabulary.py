"""Looks up what column titles and codes mean. The words are in vocabulary.toml."""

import re
import tomllib
from collections.abc import Collection
from functools import lru_cache
from importlib.resources import files

from stream.fields import MAX_TEXT_LENGTH
from stream.sources.formats.cells import word_key
from stream.sources.formats.numbers import Unit
from stream.sources.formats.spellings import DISTANCES, OTHER_UNITS, UNITS, YES_OR_NO, meanings, words
from stream.sources.recipe import HOUR_FIELDS, NO_FAILURE

_DATA = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8"))
SAYS = {name: frozenset(words(text)) for name, text in _DATA["says"].items()}
WORDS = {name: frozenset(words(text)) for name, text in _DATA["words"].items()}
RECORD_TIMES = words(_DATA["says"]["record_time"])
KINDS = meanings(_DATA["kinds"])
_DATA["titles"][-1]["hours"] += "".join(
    f", {_DATA['says'][name]}" for name in ("intervals", "since_failure", "since_replacement", "resetting")
)
TITLES = [
    {word: (field, rank) for field, text in tier.items() for rank, word in enumerate(words(text))}
    for tier in _DATA["titles"]
]
"""For each rank of titles, a title's field and its place among that field's."""
_MEASURES = meanings(_DATA["measures"])
BARE_UNIT = (2, 10_000)
"""The rank of a title such as "Minutes", which comes after all others."""
_SUSPECT = {name: re.compile(pattern.replace("\n", "")) for name, pattern in _DATA["suspect"].items()}
_REMARK = re.compile(r"(.+?) ?(?:[(\[](.+)[)\]]|, ?(.+)|[ _](?:in |в )?([^\W_]+)\.?)")
_SCALES = {
    1_000: re.compile(
        r"(x )?(thousands?( of)?|\b1 ?000\b( s\b)?|(?<!\d )\b000\b( s\b)?|\bтыс\b)|\bk(?= h)|(?<=rs )k\b"
    ),
    100: re.compile(r"hundreds?( of)?|\bx 100\b|\b100 s\b"),
    0.1: re.compile(r"tenths?( of)?|\b0 1(?= h)"),
}
_NO_UNIT = re.compile(
    r"\b(per|this|last|each|in|for|a|за) (the )?(day|week|month|year|сутки|месяц)\b|^second\b"
)
"""Words of time that are no unit, as in "Hours per day" and "Second failure"."""


@lru_cache(maxsize=4_096)
def phrase(text: str) -> str:
    """A title or a code as plain words.

    >>> phrase("obdEngineSeconds.value"), phrase("Hours (x1000)")
    ('obd engine seconds value', 'hours x 1000')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:MAX_TEXT_LENGTH]).replace("ё", "е")
    return " ".join(re.findall(r"\d+|[^\W\d_]+", spaced.casefold()))


def is_suspect(name: str, text: str) -> bool:
    """Whether the text has a word that raises a question, or orders its answers."""
    return bool(_SUSPECT[name].search(phrase(text)))


def speaks_against_failure(text: str) -> bool:
    return is_suspect("planned", text) or is_suspect("called_off", text) or kind_of(text) == "maintenance"


@lru_cache(maxsize=4_096)
def split_remark(title: str) -> tuple[str, str]:
    """A title's name and its remark: "Repair time (min)" has the remark "min"."""
    # Any cell may be tried as a title, and the pattern's cost is quadratic.
    match = len(title) <= MAX_TEXT_LENGTH and _REMARK.fullmatch(title.replace("（", "(").replace("）", ")"))
    if not match or (
        match[4] and word_key(match[4]) not in (*UNITS, "utc", "gmt", "usd", "eur", "rub", "руб")
    ):
        return title, ""
    return match[1], match[2] or match[3] or match[4]


@lru_cache(maxsize=4_096)
def unit_in(title: str) -> Unit | None:
    """The unit of time that a title names.

    >>> [str(unit_in(title)) for title in ("Engine hours (min)", "Hours per day", "Age, thousands of hours")]
    ['minutes', 'hours', '1000 hours']
    """
    text = _NO_UNIT.sub("", phrase(title))
    title = title if text == phrase(title) else text
    scale = next((scale for scale, pattern in _SCALES.items() if pattern.search(text)), 1)
    parts = text.split()
    # A lone letter is a unit only where it ends the title, and the s of "1000s" is none.
    named = [
        UNITS[word]
        for word in parts
        if word in UNITS and (len(word) > 1 or word in "hч" or (word == parts[-1] and scale == 1))
    ]
    small = [name for name in named[-1:] if name in ("milliseconds", "seconds", "minutes")]
    name = UNITS.get(word_key(split_remark(title)[1])) or UNITS.get(word_key(title))
    name = name or next(iter(small or [name for name in named if name == "hours"] or named), None)
    return Unit(name or "hours", 1 if name == "kilohours" else scale) if name or scale != 1 else None


def other_measure(title: str) -> str | None:
    """In words, what a title says that its values are, if that is no time.

    >>> other_measure("Odometer (mi)"), other_measure("Meter, cycles"), other_measure("Engine hours")
    ('miles', 'cycles', None)
    """
    parts, remark = phrase(title).split(), word_key(split_remark(title)[1])
    found = [word for word in parts if word in DISTANCES or (len(word) > 3 and word in OTHER_UNITS)]
    word = remark if remark in OTHER_UNITS else "percent" if "%" in title else found[-1] if found else None
    return _MEASURES.get(word, "distance" if word in DISTANCES else word) if word else None


@lru_cache(maxsize=4_096)
def spellings(title: str) -> tuple[str, ...]:
    """The entries that a title may be: itself, without its remark, and in hours in place of its unit.

    >>> spellings("Days since last failure")
    ('dayssincelastfailure', 'hourssincelastfailure', 'sincelastfailure')
    """
    name, remark = split_remark(title)
    found = [word_key(title[:MAX_TEXT_LENGTH]), word_key(name[:MAX_TEXT_LENGTH])]
    if unit_in(title) and (not remark or unit_in(remark)):
        text = phrase(name).removesuffix(" value")
        for pattern in _SCALES.values():
            text = pattern.sub("", text)
        parts = text.split()
        units = [word for word in parts if word in UNITS and word not in ("day", "week", "month", "year")]
        found += ["".join(new if word in units else word for word in parts) for new in ("hours", "")]
    return tuple(dict.fromkeys(filter(None, found)))


@lru_cache(maxsize=4_096)
def fields_of(title: str) -> dict[str, tuple[int, int]]:
    """The fields that a title may hold, each with the title's rank and its place within that."""
    found: dict[str, tuple[int, int]] = {}
    name, remark = split_remark(title)
    for key in spellings(title):
        is_reworded = key not in (word_key(title), word_key(name))
        for tier, titles in enumerate(TITLES):
            field, place = titles.get(key, ("", 0))
            # "Meter, km" and "Hours (this shift)" are not the hour meter.
            if field in HOUR_FIELDS and key != word_key(title) and remark and not unit_in(remark):
                continue
            if field and not (is_reworded and field not in (*HOUR_FIELDS, "time")):
                is_bare = is_reworded and key == "hours" and word_key(name) in UNITS
                found.setdefault(
                    "hours" if is_reworded and field == "time" else field,
                    BARE_UNIT if is_bare else (tier, place),
                )
        if found:
            break
    return {} if "%" in title and not found.keys().isdisjoint(HOUR_FIELDS) else found


def says(title: str, name: str) -> bool:
    """Whether a title is in that list of [says]. A number in it does not count."""
    keys = spellings(title)
    return not SAYS[name].isdisjoint(
        (*keys, *(re.sub(r"\d+", "", key) for key in keys if name == "harmless"))
    )


def kind_of(code: str, *, of_ages: bool = False) -> str | None:
    """What a word says that its row is."""
    word = word_key(code)
    if of_ages and word in WORDS["survived"]:
        return "stop"
    return KINDS.get(word) or (
        NO_FAILURE if word in WORDS["no_failure"] else "ignore" if word in WORDS["cancelled"] else None
    )


def state_of(code: str) -> str | None:
    """Whether an order in this state is "counted", or is to "ignore". SAP lists several states in one cell.

    >>> [state_of(text) for text in ("Cancelled", "NOCO DLFL", "REL GMPS PRC", "Draft")]
    ['ignore', 'ignore', 'counted', None]
    """
    keys = _states(code)
    if not WORDS["cancelled"].isdisjoint(keys):
        return "ignore"
    return "counted" if keys and keys[0] in WORDS["standing"] | WORDS["finished"] else None


def is_pending(code: str) -> bool:
    """Whether an order in this state counts, but its work is not done yet.

    >>> [is_pending(text) for text in ("Scheduled", "REL PRC", "REL CNF", "Closed")]
    [True, True, False, False]
    """
    return (
        state_of(code) == "counted" and (keys := _states(code))[0] in WORDS["pending"] and "cnf" not in keys
    )


def _states(code: str) -> list[str]:
    is_list = code.isupper() and all(len(word) <= 4 for word in code.split())
    return [word_key(word) for word in code.split()] if is_list else [word_key(code)]


def is_place(text: str) -> bool:
    """Whether the text under "Position" holds coordinates."""
    return bool(re.search(r"\d[.,]\d{2}|°|\d[.,]\d.*\d[.,]\d", text))


def preset_for(title: str, codes: Collection[str]) -> dict[str, str]:
    """What these codes mean, if they are those of a known program."""
    keys = set(map(word_key, codes))
    for preset in _DATA["presets"]:
        is_named = (
            word_key(title) in words(preset["titles"])
            if "titles" in preset
            else keys >= {*words(preset["needs"])}
        )
        if is_named and keys <= preset["values"].keys():
            return {code: preset["values"][word_key(code)] for code in codes}
    return {}


def is_bad_value(title: str, code: str) -> bool:
    """Whether a code may say that the meter value beside it is not to be trusted."""
    word = word_key(code)
    if (flag := YES_OR_NO.get(word)) is not None:
        return (
            flag
            if is_suspect("flag", title) or is_suspect("reading", title)
            else not flag and says(title, "quality")
        )
    return word not in WORDS["calm"] and (
        is_suspect("reading", code) or ("quality" in word_key(title) and says(title, "quality"))
    )
