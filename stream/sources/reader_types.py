"""The types that all readers share: sources, places in them, a listener for bad rows and a sink."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from stream.events import Event, RefusedRecord
from stream.ledger.refused_records import refusal_in, refusal_of


@dataclass(slots=True)
class Place:
    """A numbered row, line or record of a file. It is put into words only when something is wrong there."""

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
class MemoryTable:
    """A table that is already in memory, such as a data frame.

    A cell is text, a number, a truth value, a date, a time or a duration. None and NaN are empty.
    """

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


Source = Path | Upload | MemoryTable


@dataclass(frozen=True)
class TableSummary:
    """A summary of how one table was read."""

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
    attributes: tuple[str, ...] = ()
    """The titles of the columns that describe the machine."""
    outlasts_hours: bool = False
    """It has failures well after the last day of their machines' assumed hours."""
    other_orders: Set[tuple[str, str, date]] = frozenset()
    """The machine, id and day of each row that has an id and is no failure."""


Refused = Mapping[str, object] | str
"""What is known of a bad row: its fields under the names that events have, or the text of an event."""
UNREADABLE: Refused = {}
NOT_A_FAILURE: Refused = {"type": "reading"}


class RefuseCallback(Protocol):
    """A function that is told of each bad row, as `ImportListener.refuse` is."""

    def __call__(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None: ...


def ignore_refusal(place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
    """Ignore a bad row. It is for a first pass, whose bad rows a later one reports."""


def note_of(place: Place | str, reason: str, row: Refused) -> RefusedRecord | None:
    """What holds an acceptance back if a bad row is passed over. None if the row is no failure."""
    if isinstance(row, str):
        return refusal_in(row.encode(errors="replace"), reason)
    source = repr(sorted(row.items())) if row else f"{place}: {reason}"
    return refusal_of(row, reason, source.encode(errors="replace"))


class ImportListener(Protocol):
    """Is told of bad rows, and of notes on how the input was read."""

    def refuse(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
        """Report a bad row. Reading goes on without it unless this raises."""

    def note(self, message: str) -> None:
        """Tell the user how something was read."""


class ReadingSink(Protocol):
    """Takes plain readings as columns, which is many times as fast as one event after another."""

    @property
    def zone(self) -> ZoneInfo | None:
        """The zone of times with no offset, if it is the same for all batches."""

    def add_readings(
        self,
        owners: Sequence[tuple[str | None, str | int]],
        times: NDArray[np.int64],
        hours: NDArray[np.float64],
    ) -> list[int]:
        """Add readings, with times in epoch milliseconds.

        Returns the indexes of those that it did not take.
        """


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
