"""The `[[inputs]]` tables: how the records of a topic or the rows of a file become events."""

from datetime import date, datetime
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from stream.config.norms import Section
from stream.fields import Name

_OTHER_SPELLINGS = {"column": "columns", "value": "values", "topics": "topic", "file": "files"}


def _listed(value: object) -> object:
    """One value stands for a list of one, and a number or a truth value for its text."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item).lower() if isinstance(item, int | float) else item for item in items]


Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]
TopicName = Annotated[str, StringConstraints(strip_whitespace=True)]


class InputTable(Section):
    """One `[[inputs]]` table. But for `topic`, `files` and `deletes`, its keys are the read options."""

    topic: Annotated[tuple[TopicName, ...], BeforeValidator(_listed)] = ()
    """The Kafka topics that it describes."""
    files: Texts = ()
    """Patterns of the files that it describes."""
    deletes: Literal["void", "ignore"] = "void"
    """Whether a row that is deleted from a database withdraws its event."""

    kind: str | None = None
    columns: dict[str, Texts] = Field(default_factory=dict)
    """For each field of an event, the column or the path that holds it; "" for none."""
    where: dict[str, Texts] = Field(default_factory=dict)
    """For each column, the values to keep. After a name that ends in "!", the values to leave out."""
    values: dict[str, str] = Field(default_factory=dict)
    """For each code in the type column, its kind."""
    ignore: Texts = ()
    """Columns that are to mean nothing."""
    fill_down: Texts = ()
    """Columns in which an empty cell has the value above it."""
    unit: str | None = None
    hours_are: str | None = None
    sheet: Texts = ()
    timezone: ZoneInfo | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    batch: Name | None = None
    machine: Name | None = None
    start: datetime | date | None = None
    end: datetime | date | None = None
    hours_per_day: Annotated[float, Field(gt=0, le=24)] | None = None
    merge_repeats: bool = False
    machine_key: str | None = None
    failure_code: Texts = ()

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

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, keys: Any) -> Any:
        """A key may be spelled as its option is: `date-order`, or `column` for `columns`."""
        if not isinstance(keys, dict):
            return keys
        respelled = {}
        for key, value in keys.items():
            name = _OTHER_SPELLINGS.get(key, key.replace("-", "_"))
            if name in respelled:
                raise ValueError(f"{name} is given twice, once as {key}")
            respelled[name] = value
        return respelled

    @field_validator("columns", "where", "values", mode="before")
    @classmethod
    def _as_pairs(cls, given: object) -> object:
        """TOML reads `where = { job.status = "done" }` as a table within a table."""
        if not isinstance(given, dict):
            raise ValueError('should be a table, such as { name = "value" }')
        pairs, waiting = {}, list(given.items())
        for name, value in waiting:
            if isinstance(value, dict):
                waiting += [(f"{name}.{inner}", each) for inner, each in value.items()]
            else:
                pairs[name] = value
        return pairs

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


def topics_of(inputs: tuple[InputTable, ...]) -> list[str]:
    """Every topic that these tables describe, once."""
    return list(dict.fromkeys(name for table in inputs for name in table.topic))
