"""`ReadOptions` from the words of a command line, a form, a Python call or an `[[inputs]]` table."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from stream.config.inputs import InputTable
from stream.errors import InputError
from stream.fields import MAX_NAME_LENGTH
from stream.sources.doubts import Setting
from stream.sources.reading import HOURS_ARE, Condition, ReadOptions
from stream.sources.tables.cells import tidy, word_key
from stream.sources.tables.dates import DATE_ORDERS, Dates
from stream.sources.tables.vocabulary import FIELD_NAMES, KINDS, UNITS

UNANSWERED = "CHOOSE:"
"""Starts the word that stands for an open answer in a suggested command."""
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
_MARKS = {"point": ".", "comma": ","}
_PLURALS = {"columns": "column", "values": "value"}


def parse_options(settings: Iterable[Setting]) -> ReadOptions:
    """The options that these settings give. Of two values for an option that takes one, the later holds.

    >>> parse_options([("column", "hours=Meter"), ("decimal", "comma")]).column
    {'hours': ('Meter',)}

    Raises:
        InputError: naming the option that is wrong.
    """
    texts: dict[str, list[str]] = {}
    for option, text in settings:
        texts.setdefault(option.replace("-", "_"), []).append(text)
    given: dict[str, Any] = {}
    for option, values in texts.items():
        try:
            if option not in _PARSERS:
                _choose(option, {name: name for name in _PARSERS})
            if unanswered := [text for text in values if UNANSWERED in text]:
                choices = unanswered[0].partition(UNANSWERED)[2]
                raise ValueError(f"put one of {choices.replace('|', ', ')} in place of {UNANSWERED}{choices}")
            given[option] = _PARSERS[option](values)
        except (ValueError, KeyError) as error:
            raise InputError(f"--{option.replace('_', '-')}: {error}") from None
    for bound in given.keys() & {"start", "end"}:
        given[bound] = given[bound].replace(tzinfo=given[bound].tzinfo or given.get("timezone"))
    return ReadOptions(**given)


def settings_of(keys: Mapping[str, Any]) -> list[Setting]:
    """Keyword arguments as settings. A list repeats its option, and a mapping gives NAME=VALUE.

    >>> settings_of({"columns": {"hours": "SMU"}, "sheet": ["a", "b"], "hours_per_day": 8, "batch": None})
    [('column', 'hours=SMU'), ('sheet', 'a'), ('sheet', 'b'), ('hours_per_day', '8')]
    """

    def texts(value: object) -> list[str]:
        if isinstance(value, Mapping):
            return [f"{name}={text}" for name, inner in value.items() for text in texts(inner)]
        if isinstance(value, list | tuple | set | frozenset):
            return [text for item in value for text in texts(item)]
        return [str(value)]

    return [
        (_PLURALS.get(key, key), text)
        for key, value in keys.items()
        if value is not None and value is not False
        for text in texts(value)
    ]


def options_of(table: InputTable) -> ReadOptions:
    """The read options of an `[[inputs]]` table.

    Raises:
        InputError: naming the table and the key that is wrong.
    """
    try:
        return parse_options(settings_of({key: value for key, value in table if key in _PARSERS | _PLURALS}))
    except InputError as error:
        option, _, problem = str(error).removeprefix("--").partition(":")
        key = {word: plural for plural, word in _PLURALS.items()}.get(option, option.replace("-", "_"))
        raise InputError(f"[[inputs]] for {', '.join(table.topic + table.files)}: {key}:{problem}") from None


def overlaid(below: ReadOptions, above: ReadOptions) -> ReadOptions:
    """Both sets of options. Where they differ, ``above`` holds."""
    changes: dict[str, Any] = {}
    for name in (field.name for field in fields(ReadOptions)):
        lower, upper = getattr(below, name), getattr(above, name)
        if isinstance(upper, Mapping):
            changes[name] = {**lower, **upper}
        elif name in ("where", "ignore", "fill_down"):
            changes[name] = lower + upper
        else:
            changes[name] = upper or lower
    return replace(below, **changes)


def read_moment(text: str) -> datetime:
    """A date, or a date and time, given as an option."""
    moment = Dates(lambda: [text]).read(text)
    if not 1900 <= moment.year <= 2500:
        raise ValueError(f"{text!r} is not between the years 1900 and 2500")
    return moment


def _choose(word: str, meanings: Mapping[str, str]) -> str:
    if word_key(word) in meanings:
        return meanings[word_key(word)]
    choices = list(dict.fromkeys(meanings.values()))
    nearest = difflib.get_close_matches(word, choices, n=1)
    raise ValueError(
        f"{word!r} is not one of {', '.join(choices)}" + (f"; is it {nearest[0]}?" if nearest else "")
    )


def _both_sides(text: str) -> tuple[str, str]:
    left, equals, right = text.partition("=")
    if not (equals and left.strip()):
        raise ValueError(f"{text!r} should have the form NAME=VALUE")
    return tidy(left), tidy(right)


def _columns(texts: Sequence[str]) -> dict[str, tuple[str, ...]]:
    columns: dict[str, tuple[str, ...]] = {}
    for left, name in map(_both_sides, texts):
        file, colon, word = left.rpartition(":")
        field = file + colon + _choose(word, FIELD_NAMES)
        columns[field] = (*columns.get(field, ()), name)
    return columns


def _conditions(texts: Sequence[str]) -> tuple[Condition, ...]:
    """Values for one column add up, whether in one option or in several."""
    wanted: dict[tuple[str, bool], list[str]] = {}
    for column, values in map(_both_sides, texts):
        key = (column.removesuffix("!").strip(), column.endswith("!"))
        wanted.setdefault(key, []).extend([values, *map(str.strip, values.split(","))])
    return tuple(Condition(column, tuple(values), negated) for (column, negated), values in wanted.items())


def _by_name(meanings: Mapping[str, str]) -> Callable[[Sequence[str]], dict[str, str]]:
    """Reads NAME=WORD, or WORD alone for the name ""."""
    return lambda texts: {
        text.rpartition("=")[0]: _choose(text.rpartition("=")[2], meanings) for text in texts
    }


def _last(parse: Callable[[str], Any]) -> Callable[[Sequence[str]], Any]:
    return lambda texts: parse(texts[-1])


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/Moscow or UTC") from None


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding such as windows-1251 or cp866") from None
    return name


def _name(text: str) -> str:
    if not 0 < len(tidy(text)) <= MAX_NAME_LENGTH or not tidy(text).isprintable():
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} printable characters")
    return tidy(text)


def _hours_per_day(text: str) -> float:
    try:
        hours = float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
    if not 0 < hours <= 24:
        raise ValueError(f"{hours:g} should be above 0 and at most 24")
    return hours


def _separator(text: str) -> str:
    mark = (SEPARATOR_NAMES | {"\\t": "\t", "pipe": "|"}).get(text.lower().removesuffix("s"), text)
    if len(mark) != 1 or mark in '"\r\n' or mark.isalnum():
        raise ValueError(f"{text!r} should be one sign, or one of {', '.join(SEPARATOR_NAMES)}")
    return mark


def _mark(text: str) -> str:
    return text if text in _MARKS.values() else _MARKS[_choose(text, {name: name for name in _MARKS})]


_PARSERS: dict[str, Callable[[Sequence[str]], Any]] = {
    "column": _columns,
    "ignore": lambda texts: tuple(map(tidy, texts)),
    "fill_down": lambda texts: tuple(map(tidy, texts)),
    "where": _conditions,
    "kind": _by_name(KINDS | {"register": "register"}),
    "value": _by_name(KINDS | {"ignore": "ignore", "counted": "counted"}),
    "unit": _by_name(UNITS),
    "hours_are": _by_name({word: word for word in HOURS_ARE}),
    "sheet": tuple,
    "timezone": _last(_zone),
    "date_order": _last(lambda text: _choose(text, {order: order for order in DATE_ORDERS})),
    "decimal": _last(_mark),
    "separator": _last(_separator),
    "encoding": _last(_encoding),
    "batch": _last(_name),
    "machine": _last(_name),
    "start": _last(read_moment),
    "end": _last(read_moment),
    "hours_per_day": _last(_hours_per_day),
    "merge_repeats": _last(lambda text: text.lower() not in ("false", "no", "0")),
    "machine_key": _last(str),
    "failure_code": tuple,
}
OPTION_NAMES = tuple(_PARSERS)
