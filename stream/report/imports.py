"""The models of imports: the files on record, and what new files would change."""

from datetime import date, datetime
from typing import Literal

from stream.events import Overlap
from stream.report.base import ReportModel
from stream.report.wording import counted


class ImportRow(ReportModel):
    """One file that was sent."""

    id: str
    batch: str
    file: str
    by: str | None
    at: datetime
    first_day: date | None
    """Of its events, as the file dates them."""
    last_day: date | None
    events: int
    """In the file, for all its batches."""
    failures: int
    state: Literal["counts", "sending", "held", "replaced", "undone"]
    sentence: str
    """Its state, for a person."""
    key: str
    """Voiding this key undoes the import."""
    undone_at: datetime | None
    """The time of the correction that undid it."""


class ImportList(ReportModel):
    """A batch's imports, newest first."""

    batch: str
    imports: tuple[ImportRow, ...]


class EventChange(ReportModel):
    """One event that files would add, change or withdraw."""

    change: Literal["new", "changed", "gone"]
    batch: str
    event: str
    """In words. For a changed event, as it was."""
    becomes: str | None
    """For a changed event, what differs."""


class Consequence(ReportModel):
    """What files would do to the evidence of earlier imports, with one answer."""

    answer: Overlap
    label: str
    replaces: tuple[str, ...]
    """The ids of the imports that they would take the place of, wholly or in part."""
    new: dict[str, int]
    """By type, how many events. Withdrawals, such as cancelled orders, are under `void`."""
    changed: dict[str, int]
    gone: dict[str, int]
    examples: tuple[EventChange, ...]
    """The first of each kind of change, failures before readings."""
    outcome: str
    """The counts in words."""


class Versions(ReportModel):
    """How files relate to the imports on record."""

    question: str | None
    """Null unless the files may be newer versions of those, and adding them would give another result."""
    choices: tuple[Consequence, ...]
    """One for each answer that has a result of its own."""
    chosen: Consequence | None
    """Null while the question is open."""
    is_repeat: bool
    """Sending them changes nothing."""


def counts_in_words(counts: dict[str, int]) -> str:
    """Counts of events by type.

    >>> counts_in_words({"failure": 1, "reading": 20, "retired": 2})
    '1 failure, 20 readings, 2 other events'
    """
    named = {kind: counts.get(kind, 0) for kind in ("failure", "reading", "replacement", "modification")}
    named["other event"] = sum(counts.values()) - sum(named.values())
    return ", ".join(counted(count, kind) for kind, count in named.items() if count)
