"""What every file reader is given: the user's options, and someone to tell about bad rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from stream.events import Event, RefusedRecord
from stream.ledger.refused import refusal_in, refusal_of

MILLISECONDS_IN = {
    "milliseconds": 1,
    "seconds": 1_000,
    "minutes": 60_000,
    "hours": 3_600_000,
    "days": 86_400_000,
    "weeks": 604_800_000,
    "months": 2_629_800_000,
    "years": 31_557_600_000,
    "kilohours": 3_600_000_000,
}
HOURS_ARE = ("meter", "intervals", "resetting")
"""A running total; the hours since the row before; a counter that starts again from 0 at each change."""


@dataclass(slots=True)
class Place:
    """A numbered part of a file. It is put into words only when something is wrong there."""

    within: str
    number: int

    def __str__(self) -> str:
        return f"{self.within} {self.number}"


Located = tuple[Event, Place]
Owner = tuple[str | None, str]
"""A batch, if one is named, and a machine."""


@dataclass(frozen=True)
class Upload:
    """A file that messages and options call by another name than its path."""

    name: str
    path: Path


@dataclass(frozen=True)
class Rows:
    """A table that is already in memory, such as a data frame.

    A cell is text, a number, a truth value, a date, a time or a duration. None and NaN are empty.
    """

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


Source = Path | Upload | Rows


@dataclass(frozen=True)
class TableAccount:
    """How one table was read."""

    name: str
    columns: tuple[str, ...]
    """All of its titles."""
    fields: Mapping[str, str]
    """The title of the column that each field was taken from."""
    units: Mapping[str, str]
    """The unit of each field that holds hours."""
    dated: bool
    rows: Mapping[str, int]
    """How many rows of each kind it gave, such as "reading" or "failure"."""
    scope: str = "*"
    """The FILE by which an option means this table alone."""


Refused = Mapping[str, object] | str
"""What is known of a bad row: its fields under the names that events have, or the text of an event."""
UNREADABLE: Refused = {}
NOT_A_FAILURE: Refused = {"type": "reading"}


class Refuse(Protocol):
    """`Listener.refuse`."""

    def __call__(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None: ...


def unheard(place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
    """For a first pass, whose bad rows a later one reports."""


def note_of(place: Place | str, reason: str, row: Refused) -> RefusedRecord | None:
    """What holds an acceptance back if a bad row is passed over. None if the row is no failure."""
    if isinstance(row, str):
        return refusal_in(row.encode(errors="replace"), reason)
    source = repr(sorted(row.items())) if row else f"{place}: {reason}"
    return refusal_of(row, reason, source.encode(errors="replace"))


class Listener(Protocol):
    """Hears of everything that does not become an event."""

    def refuse(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
        """A row is bad. Reading goes on without it unless this raises."""

    def note(self, message: str) -> None:
        """The user should know how something was read."""


class Sink(Protocol):
    """Takes plain readings as columns, which is many times as fast as one event after another."""

    @property
    def zone(self) -> ZoneInfo | None:
        """Of times with no offset, if it is the same for all batches."""

    def add_readings(
        self,
        owners: Sequence[tuple[str | None, str | int]],
        times: NDArray[np.int64],
        hours: NDArray[np.float64],
    ) -> list[int]:
        """Times are epoch milliseconds. Returns the indexes of the readings that it did not take."""


@dataclass(frozen=True)
class Condition:
    """Keep the rows whose column has one of these values, or with ``negated`` none of them."""

    column: str
    values: tuple[str, ...]
    negated: bool = False

    def keeps(self, cell: object) -> bool:
        """
        >>> Condition("job", ("C*", "7")).keeps("cm"), Condition("job", ("7",), negated=True).keeps(7.0)
        (True, False)
        """
        text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).casefold()
        values = map(str.casefold, self.values)
        return any(text == value or fnmatchcase(text, value) for value in values) != self.negated


@dataclass(frozen=True)
class ReadOptions:
    """The options of the same names.

    `kind`, `unit` and `hours_are` map a pattern of file or sheet names to a value, with "" for all. The
    keys of `column` and `value`, and the names in `ignore`, `fill_down` and `where`, may start with such a
    pattern and a colon.
    """

    column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    fill_down: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    kind: Mapping[str, str] = field(default_factory=dict)
    value: Mapping[str, str] = field(default_factory=dict)
    unit: Mapping[str, str] = field(default_factory=dict)
    hours_are: Mapping[str, str] = field(default_factory=dict)
    sheet: tuple[str, ...] = ()
    timezone: ZoneInfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    batch: str | None = None
    machine: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    hours_per_day: float | None = None
    merge_repeats: bool = False
    machine_key: str | None = None
    failure_code: tuple[str, ...] = ()


def to_hours(amount: float, unit: str) -> float:
    """
    >>> to_hours(90, "minutes")
    1.5
    """
    return amount if unit == "hours" else amount * MILLISECONDS_IN[unit] / MILLISECONDS_IN["hours"]


def as_instant(moment: datetime) -> datetime:
    """The moment in UTC. One without an offset is taken to be in UTC already."""
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def some_of(names: Iterable[str], limit: int = 5) -> str:
    """A list short enough for a message.

    >>> some_of("abcd", limit=2)
    'a, b and 2 more'
    """
    names = list(names)
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
