"""The models of the evidence behind a verdict: a batch's machines, its failures, and one machine's record.

Every time is null where the batch's dates are made up from ages.
"""

import hashlib
from collections.abc import Callable
from datetime import datetime
from typing import Literal

from pydantic import Field, JsonValue, computed_field
from pydantic.json_schema import SkipJsonSchema

from stream.events import Event, Modification, Reading, Replacement
from stream.report.base import Notice, ReportModel
from stream.report.verdicts import TestVerdict

_NO_PART_OF_IDENTITY = {"batch", "time", "revision", "void", "edit", "relevant", "note"}


def event_key(event: Event) -> str:
    """The key that names an event in a correction, in any revision: a digest, a colon, the machine."""
    assert event.time is not None
    time = round(event.time.timestamp() * 1000)
    if isinstance(event, Reading):
        identity = str(time)
    elif event.id:
        identity = f"id {event.id}"
        if isinstance(event, Replacement | Modification):
            identity += event.model_dump_json(include={"part", "position", "name"})
    else:
        identity = f"{time} {event.model_dump_json(exclude=_NO_PART_OF_IDENTITY, exclude_defaults=True)}"
    return (
        f"{hashlib.blake2b(f'{event.type} {identity}'.encode(), digest_size=10).hexdigest()}:{event.machine}"
    )


def machine_of(key: str) -> str:
    """The machine in an event's key. It is empty for an event of the batch as a whole."""
    return key.partition(":")[2]


class MachineRow(ReportModel):
    """One machine of a batch."""

    machine: str
    state: Literal["running", "silent", "withdrawn", "worn_out", "no_evidence"]
    """`no_evidence` if nothing that it sent is believed."""
    operating_hours: float
    """Under observation."""
    age_hours: float
    failures: int
    """Those that count."""
    expected_failures: float
    """By the norm, over the ages at which it was observed and the norm holds."""
    ratio: float | None
    """Its failures at those ages over `expected_failures`."""
    relative_rate: float | None
    """Its own rate over that of the batch's mean machine, drawn toward 1 as far as chance explains it."""
    uncounted_failures: int
    last_reading: datetime | None
    """The time up to which its hours are known."""
    holds_verdict: bool
    """The test's verdict waits for evidence from this machine."""
    outlier: bool
    warnings: tuple[str, ...]
    """The codes of the batch's warnings that name it."""


class FailureRow(ReportModel):
    """One failure on record, whether or not it counts."""

    machine: str
    time: datetime | None
    age_hours: float | None
    system: str | None
    part: str | None
    position: str | None
    group: int | None
    cause: str | None
    code: str | None
    id: str | None
    counts: bool
    kind: Literal["counted", "excluded", "repeat", "duplicate", "outside"]
    """A repeat is of a fault code, a duplicate is a second report, and outside is not observed."""
    why: str
    """Why it counts or does not, for a person."""
    test_number: int | None
    """Its place in the sequential test, from 1. Null if the test did not take it."""
    deciding: bool
    """The test is decided, and this failure is among those that it took."""
    repair_hours: float | None
    labour_hours: float | None
    cost: float | None
    relevant: bool
    note: str | None
    flaws: str | None
    """The details that could not be taken as they were sent."""
    edited_by: str | None
    edited_at: datetime | None
    event: SkipJsonSchema[Callable[[], Event]] = Field(exclude=True, repr=False)
    """Made only for the rows that are shown, since it costs more than the rest of the row."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def key(self) -> str:
        """Names it in a correction."""
        return event_key(self.event())


class Edited(ReportModel):
    """Who last corrected an event, when and why."""

    by: str
    at: datetime
    why: str | None

    @classmethod
    def of(cls, event: Event) -> "Edited | None":
        return cls(by=event.edit.by, at=event.edit.at, why=event.edit.why) if event.edit else None


class MeterRow(ReportModel):
    """One value of a machine's meter."""

    key: str
    time: datetime | None
    hours: float | None
    """As the meter showed it. Null for a voided reading."""
    source: Literal["reading", "failure", "retired"]
    standing: Literal["believed", "set_aside", "void"]
    edit: Edited | None


class EventRow(ReportModel):
    """An event that is neither a reading nor a failure that stands."""

    key: str
    time: datetime | None
    type: str
    description: str
    void: bool
    edit: Edited | None


class MachineRecord(ReportModel):
    """All that is kept of one machine, oldest first."""

    batch: str
    machine: MachineRow
    warnings: tuple[Notice, ...]
    meter: tuple[MeterRow, ...]
    failures: tuple[FailureRow, ...]
    events: tuple[EventRow, ...]


class Change(ReportModel):
    """What a correction did to one event."""

    key: str
    machine: str
    """Empty for an event of the batch as a whole."""
    description: str


class MendRow(ReportModel):
    """The events that one person changed at one time."""

    at: datetime
    by: str | None
    why: str | None
    changes: tuple[Change, ...]
    undoable: bool
    """False while later corrections stand in its way."""


class Revision(ReportModel):
    """A verdict that was taken back."""

    at: datetime
    rule: str
    sentence: str
    """What was withdrawn, why, and what held from then on."""
    mends: tuple[MendRow, ...]
    """Those made since the alert before it."""


class PlanChangeRow(ReportModel):
    """A change of the batch's plan. It cannot be voided."""

    at: datetime
    by: str | None
    why: str | None
    source: Literal["page", "file"]
    """`page` for the form and the API, and `file` for the configuration file."""
    changes: tuple[str, ...]
    """A sentence for each key."""
    before: dict[str, JsonValue]
    """The keys that changed, with their old values."""
    after: dict[str, JsonValue]
    verdict_before: TestVerdict | None
    """What the old plan's test made of the evidence at that time."""


class History(ReportModel):
    """What has been done to a batch's plan, evidence and verdicts, newest first."""

    batch: str
    plan_changes: tuple[PlanChangeRow, ...]
    revisions: tuple[Revision, ...]
    mends: tuple[MendRow, ...]
    declarations: tuple[EventRow, ...]
    """The batch's own events: declarations, gaps, refused records that are still missing, and closings."""
