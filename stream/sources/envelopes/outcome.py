"""The results of reading a record: events, refusals, or nothing for a stated reason."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stream.events import Event

LEFT_OUT = "left out by where"


class RowVersion(NamedTuple):
    """A database row as some record left it. A part that is not known is None."""

    standing: Sequence[Event] | None = None
    """The events that a later change would withdraw."""
    row: dict[str, Any] | None = None
    """The values of the fields that are used. They outlast a deletion, since a change may be sent again."""


@dataclass(slots=True)
class RowsOutcome:
    """The events and refusals that some rows gave."""

    events: list[Event] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    """Why, for each row that holds nothing of use."""
    may_be_failures: list[dict[str, Any]] = field(default_factory=list)
    """What could be read of each refused row that may be a failure."""
    questions: list[str] = field(default_factory=list)
    """What is open about rows whose events count all the same. A record's are among its refusals too."""


@dataclass(slots=True)
class RecordOutcome(RowsOutcome):
    """The events and refusals that one record gave, and what it means for its database row."""

    precautions: list[Event] = field(default_factory=list)
    """Voids for a row that is left out, in case an earlier version of it counted. They need have no batch."""
    is_change: bool = False
    """A later record with its key replaces it."""
    revision: int | None = None
    """The one that a record of a mapped topic has if it is a change."""
    row: dict[str, Any] | None = field(default_factory=dict)
    """The record's fields, with the unavailable values that were found. None if it is a deletion."""
    formats: tuple[str, ...] = ()

    @property
    def standing(self) -> list[Event] | None:
        """What a later change of its row would withdraw. None if it was refused."""
        is_refused = len(self.refusals) > len(self.questions)
        return None if is_refused else [event for event in self.events if not event.void]
