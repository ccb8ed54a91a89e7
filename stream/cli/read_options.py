"""The command-line form of `ReadOptions`."""

import difflib
import functools
from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click

from stream.events import MAX_NAME_LENGTH
from stream.sources.reading import MILLISECONDS_IN, Condition, ReadOptions
from stream.sources.tables.cells import tidy, word_key
from stream.sources.tables.dates import DATE_ORDERS, Dates
from stream.sources.tables.vocabulary import COLUMNS, KINDS, UNITS

Command = Callable[..., Any]
_MARKS = {"point": ".", "comma": ","}
_MARK_NAMES = {spelling: name for name, mark in _MARKS.items() for spelling in (name, mark)}


def _choose(word: str, meanings: dict[str, str]) -> str:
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


def _columns(texts: Collection[str]) -> dict[str, tuple[str, ...]]:
    columns: dict[str, tuple[str, ...]] = {}
    for word, name in map(_both_sides, texts):
        field = _choose(word, COLUMNS)
        columns[field] = (*columns.get(field, ()), name)
    return columns


def _conditions(texts: Collection[str]) -> tuple[Condition, ...]:
    """Values for one column add up, whether in one option or in several."""
    wanted: dict[tuple[str, bool], list[str]] = {}
    for column, values in map(_both_sides, texts):
        key = (column.removesuffix("!").strip(), column.endswith("!"))
        wanted.setdefault(key, []).extend([values, *map(str.strip, values.split(","))])
    return tuple(Condition(column, tuple(values), negated) for (column, negated), values in wanted.items())


def _by_name(meanings: dict[str, str]) -> Callable[[Collection[str]], dict[str, str]]:
    """Reads NAME=WORD, or WORD alone for the name ""."""
    return lambda texts: {
        text.rpartition("=")[0]: _choose(text.rpartition("=")[2], meanings) for text in texts
    }


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/Moscow or UTC") from None


def read_moment(text: str) -> datetime:
    """A date, or a date and time, given as an option."""
    moment = Dates(lambda: [text]).read(text)
    if not 1900 <= moment.year <= 2500:
        raise ValueError(f"{text!r} is not between the years 1900 and 2500")
    return moment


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


def _hours_per_day(hours: float) -> float:
    if not 0 < hours <= 24:
        raise ValueError(f"{hours:g} should be above 0 and at most 24")
    return hours


def parsed_option(flag: str, metavar: str, parse: Callable[[Any], Any], text: str, **more: Any) -> Command:
    """An option whose value goes through ``parse``, which raises ValueError to refuse it."""

    def callback(_context: click.Context, _parameter: click.Parameter, value: Any) -> Any:
        try:
            return None if value is None else parse(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(flag, metavar=metavar, callback=callback, help=text, **more)


_OPTIONS: dict[str, Command] = {
    "column": parsed_option(
        "--column", "FIELD=NAME", _columns, "The column that holds a field; FIELD= for none.", multiple=True
    ),
    "where": parsed_option(
        "--where",
        "NAME=A,B",
        _conditions,
        "Keep the rows with these values; != for the others.",
        multiple=True,
    ),
    "kind": parsed_option(
        "--kind",
        "[FILE=]KIND",
        _by_name(KINDS),
        "What rows are, such as failure, where no column says.",
        multiple=True,
    ),
    "value": parsed_option(
        "--value", "TEXT=KIND", _by_name(KINDS), "What a code in the type column means.", multiple=True
    ),
    "unit": parsed_option(
        "--unit",
        "[FILE=]UNIT",
        _by_name(UNITS),
        f"Of meter values: {', '.join(MILLISECONDS_IN)}.",
        multiple=True,
    ),
    "sheet": click.option("--sheet", metavar="NAME", multiple=True, help="Read this sheet. [default: all]"),
    "timezone": parsed_option("--timezone", "ZONE", _zone, "Of times with no offset, such as Europe/Moscow."),
    "date_order": click.option(
        "--date-order", type=click.Choice(DATE_ORDERS, case_sensitive=False), help="How to read 03/04/2026."
    ),
    "decimal": parsed_option(
        "--decimal",
        "[point|comma]",
        lambda word: _MARKS[_choose(word, _MARK_NAMES)],
        "The decimal mark, for 1,234.",
    ),
    "encoding": parsed_option("--encoding", "NAME", _encoding, "Of text files, where it cannot be told."),
    "batch": parsed_option("--batch", "NAME", _name, "The batch of events that name none."),
    "machine": parsed_option("--machine", "NAME", _name, "The machine of rows that name none."),
    "start": parsed_option(
        "--start",
        "TIME",
        read_moment,
        "When a table of ages starts [default: 2000-01-01], or when assumed hours do.",
    ),
    "end": parsed_option("--end", "DATE", read_moment, "The last day of assumed hours."),
    "hours_per_day": parsed_option(
        "--hours-per-day", "HOURS", _hours_per_day, "Assume this for machines with no meter.", type=float
    ),
    "merge_repeats": click.option(
        "--merge-repeats", is_flag=True, help="Count identical rows with no id once."
    ),
    "machine_key": click.option(
        "--machine-key", metavar="KEY", help="What names a machine in telematics, such as EquipmentID."
    ),
    "failure_code": click.option(
        "--failure-code",
        metavar="PATTERN",
        multiple=True,
        help="A fault code, severity:LEVEL or alarm that is a failure.",
    ),
}
FILE_OPTIONS = tuple(_OPTIONS)


def read_options(*names: str) -> Callable[[Command], Command]:
    """Add the options of these names. The command receives them as ``options``."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_options(**others: Any) -> Any:
            given = {name: others.pop(name) for name in names}
            for name in ("start", "end"):
                if given.get(name) and given[name].tzinfo is None:
                    given[name] = given[name].replace(tzinfo=given["timezone"])
            if given.get("end") and given["hours_per_day"] is None:
                raise click.UsageError("--end needs --hours-per-day; to leave rows out, use --where")
            return command(options=ReadOptions(**given), **others)

        decorated: Command = with_options
        for name in reversed(names):
            decorated = _OPTIONS[name](decorated)
        return decorated

    return decorate
