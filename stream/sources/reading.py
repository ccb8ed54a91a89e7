"""What all readers share: their sources, the places in them, and a listener for bad rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from stream.events import Event, RefusedRecord
from stream.ledger.refused_records import refusal_in, refusal_of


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
