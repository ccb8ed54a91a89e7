"""Defines the recipe, which says how the rows of a table or the records of a topic become events.

Its keys are described here once. The `[[inputs]]` tables, the flags, the Python keywords and the upload
page's settings all derive from them.
"""

from datetime import date, datetime
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from stream.config.batch import ObservedFrom
from stream.config.norms import Section
from stream.fields import Name

KEY_OF_OPTION = {"column": "columns", "value": "values"}
"""A flag gives one pair, so its name is the singular of its key."""
_OTHER_SPELLINGS = KEY_OF_OPTION | {"topics": "topic", "file": "files"}


def _listed(value: object) -> object:
    """One value stands for a list of one, and a number or a truth value for its text."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item).lower() if isinstance(item, int | float) else item for item in items]


Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]
TopicName = Annotated[str, StringConstraints(strip_whitespace=True)]


def _option(placeholder: str, meaning: str, default: object = None) -> Any:
    """A key that is a flag too. The placeholder shows how the flag names one file, if it can."""
    return Field(default, description=meaning, examples=[placeholder])


class Recipe(Section):
    """The settings by which one table or topic is read.

    It is whole once the proposer has no question left.
    """

    header: Texts = ()
    """The titles of the columns that it was made for."""
    sheet: Texts = _option("NAME", "Read this sheet or list. [default: all]", ())
    encoding: str | None = _option("NAME", "Of text files, such as cp1251.")
    separator: str | None = _option("SIGN", "Between cells: comma, semicolon, tab, bar, space or any sign.")
    transpose: bool = _option("", "The titles are in the first column.", False)
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option("[FILE=]dmy|mdy|ymd", "How to read 03/04/2026.")
    decimal: Literal["point", "comma", ".", ","] | None = _option("[FILE=]point|comma", "The decimal mark.")
    timezone: ZoneInfo | None = _option("ZONE", "Of times with no offset, such as Europe/Moscow.")
    kind: str | None = _option("[FILE=]KIND", "What rows are where no column says, or register or ignore.")
    columns: dict[str, Texts] = _option("[FILE:]FIELD=NAME", "The column of a field; FIELD= for none.", {})
    values: dict[str, str] = _option("[FILE:]TEXT=KIND", "What a code means, such as failure or ignore.", {})
    where: dict[str, Texts] = _option(
        "[FILE:]NAME=A,B", "Keep the rows with these values; != for others.", {}
    )
    ignore: Texts = _option("[FILE:]NAME", "A column that does not change what a row means.", ())
    fill_down: Texts = _option("[FILE:]NAME", "A column whose empty cells have the value above them.", ())
    unit: str | None = _option("[FILE=]UNIT", "Of meter values, from milliseconds to years, or kilohours.")
    units: dict[str, str] = _option("[FILE:]NAME=UNIT", "The unit of one column.", {})
    hours_are: str | None = _option(
        "[FILE=]WHAT", "meter, intervals, since_failure, since_replacement or resetting."
    )
    period: str | None = _option("[FILE=]PERIOD", "What a row stands for: day to year, previous or none.")
    merge_repeats: bool = _option("", "Count identical rows with no id once.", False)
    batch: Name | None = _option("NAME", "The batch of events that name none.")
    machine: Name | None = _option("NAME", "The machine of rows that name none.")
    hours_per_day: Annotated[float, Field(gt=0, le=24)] | None = _option(
        "HOURS", "For machines with no meter."
    )
    hours_over: Literal["log", "machine"] | None = _option("log|machine", "Whose rows bound assumed hours.")
    start: datetime | date | None = _option("TIME", "When assumed hours start, or a table of ages does.")
    end: datetime | date | None = _option("DATE", "The last day of assumed hours.")
    machine_key: str | None = _option("KEY", "What names a machine in telematics, such as EquipmentID.")
    failure_code: Texts = _option("PATTERN", "A fault code, severity:LEVEL or alarm that is a failure.", ())
    observed_from: ObservedFrom | None = None
    """For the commands that judge files, where the batch has no such key."""

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, keys: Any) -> Any:
        """Accept a key that is spelled as its option is: `date-order`, or `column` for `columns`."""
        if not isinstance(keys, dict):
            return keys
        respelled = {}
        for key, value in keys.items():
            name = _OTHER_SPELLINGS.get(key, key.replace("-", "_"))
            if name in respelled:
                raise ValueError(f"{name} is given twice, once as {key}")
            respelled[name] = value
        return respelled

    @field_validator("columns", "where", "values", "units", mode="before")
    @classmethod
    def _as_pairs(cls, given: object) -> object:
        """Flatten dotted keys. TOML reads `where = { job.status = "done" }` as a table within a table."""
        if not isinstance(given, dict):
            raise ValueError('should be a table, such as { name = "value" }')
        pairs, waiting = {}, list(given.items())
        for name, value in waiting:
            if isinstance(value, dict):
                waiting += [(f"{name}.{inner}", each) for inner, each in value.items()]
            else:
                pairs[name] = value
        return pairs


class InputTable(Recipe):
    """One `[[inputs]]` table: a recipe, and the inputs that it is for."""

    topic: Annotated[tuple[TopicName, ...], BeforeValidator(_listed)] = ()
    files: Texts = ()
    """Patterns for the end of a path."""
    deletes: Literal["void", "ignore"] = "void"
    """Whether a row that is deleted from a database withdraws its event."""

    @property
    def label(self) -> str:
        return f"[[inputs]] for {', '.join(self.topic + self.files)}"

    def describes(self, path: PurePath) -> bool:
        """Whether `files` matches the end of this path, in any letter case.

        >>> table = InputTable(files=("meters-*.csv",))
        >>> table.describes(PurePath("march/Meters-1.csv")), table.describes(PurePath("old-meters-1.csv"))
        (True, False)
        """
        parts = [part.casefold() for part in path.parts]
        endings = [PurePath(*parts[start:]).as_posix() for start in range(len(parts))]
        patterns = [PurePath(pattern.casefold()).as_posix() for pattern in self.files]
        return any(end == pattern or fnmatchcase(end, pattern) for end in endings for pattern in patterns)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not self.topic and not self.files:
            raise ValueError('names no input; give topic = "NAME" or files = "PATTERN"')
        for name in self.topic:
            plain = name.isascii() and all(each.isalnum() or each in "._-" for each in name)
            if not (plain and 0 < len(name) < 250):
                raise ValueError(f"{name!r} is not a topic's name; give several topics as a list in [ ]")
        if self.end and self.hours_per_day is None:
            raise ValueError("end needs hours_per_day; to leave rows out, use where")
        return self


OPTIONS = {
    {key: option for option, key in KEY_OF_OPTION.items()}.get(name, name): (
        field.examples[0],
        field.description,
    )
    for name, field in Recipe.model_fields.items()
    if field.examples
}
"""By the name of each read option, its placeholder and its help. One with no placeholder is a switch."""


def topics_of(inputs: tuple[InputTable, ...]) -> list[str]:
    """Every topic that these tables describe, once."""
    return list(dict.fromkeys(name for table in inputs for name in table.topic))
