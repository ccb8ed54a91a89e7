"""Stores events other than plain readings compactly, as records."""

import json
import sys
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import Any

from msgspec import Struct, msgpack, structs

from stream.events import (
    Edit,
    Event,
    Gap,
    Import,
    Legible,
    PlanChange,
    RefusedRecord,
    RejectionClosed,
    make_event,
)
from stream.ledger.time_units import from_datetime, to_datetime


class Facts(Struct, frozen=True, gc=False, omit_defaults=True):
    """Holds an event's type and that type's own fields. Events that agree in these share one object."""

    type: str
    system: str | None = None
    group: int | None = None
    cause: str | None = None
    repair_hours: float | None = None
    labour_hours: float | None = None
    cost: float | None = None
    code: str | None = None
    relevant: bool = True
    note: str | None = None
    reason: str | None = None
    duration_hours: float | None = None
    old_hours: float | None = None
    new_hours: float | None = None
    success: bool | None = None
    design_fixed: bool = False
    since: int | None = None
    void: bool = False
    edit: str | None = None
    """As JSON, like `legible`."""
    flaws: tuple[tuple[str, str], ...] | None = None
    legible: str | None = None
    values: tuple[tuple[str, str | None], ...] | None = None
    details: str | None = None
    """The other fields of an `Import` or a `PlanChange`, as JSON."""
    part: str | None = None
    position: str | None = None
    name: str | None = None


class Record(Struct, frozen=True, gc=False, array_like=True):
    """Holds one version of an event."""

    machine: str
    time: int
    id: str | None
    revision: int
    hours: float | None
    facts: Facts

    @classmethod
    def of(cls, event: Event, time: int, zone: tzinfo = UTC) -> "Record":
        """Convert an event. ``zone`` applies to a period's start that has no UTC offset."""
        fields = event.__dict__
        facts = {name: fields[name] for name in FACT_NAMES.intersection(fields)}
        if isinstance(since := facts.get("since"), datetime):
            facts["since"] = _showable(from_datetime(since.replace(tzinfo=since.tzinfo or zone)))
        if event.edit is not None:
            facts["edit"] = event.edit.model_dump_json()
        if "flaws" in facts:
            facts["flaws"] = tuple(sorted(facts["flaws"].items())) if facts["flaws"] else None
        if "legible" in facts:
            facts["legible"] = facts["legible"].model_dump_json(exclude_defaults=True)
        if facts.get("values"):
            facts["values"] = tuple(sorted(facts["values"].items()))
        if isinstance(event, Import) and not event.timezone:
            event = event.model_copy(update={"timezone": str(zone)})
        if isinstance(event, Import | PlanChange):
            own = fields.keys() - Gap.model_fields.keys()
            facts["details"] = event.model_dump_json(include=own, exclude_defaults=True)
        of_batch = isinstance(event, Gap | RefusedRecord | RejectionClosed | Import | PlanChange)
        machine = "" if of_batch else event.machine
        own_id = None if event.type == "reading" else event.id
        return cls(machine, _showable(time), own_id, event.revision, fields.get("hours"), Facts(**facts))

    def compact(self, machine: str) -> "Record":
        """An equal record that shares its machine's name and its facts with other records, to save memory."""
        return Record(machine, self.time, self.id, self.revision, self.hours, _shared(self.facts))

    def event(self, batch: str | None = None, import_id: str | None = None) -> Event:
        fields = given_fields(self)
        fields |= {"batch": batch, "time": to_datetime(self.time), "import_id": import_id}
        if self.facts.since is not None:
            fields["since"] = to_datetime(self.facts.since)
        if self.facts.edit is not None:
            fields["edit"] = Edit.model_validate_json(self.facts.edit)
        if self.facts.flaws is not None:
            fields["flaws"] = dict(self.facts.flaws)
        if self.facts.legible is not None:
            fields["legible"] = Legible.model_validate_json(self.facts.legible)
        if self.facts.values is not None:
            fields["values"] = dict(self.facts.values)
        return make_event(fields | json.loads(self.facts.details) if self.facts.details else fields)


FACT_NAMES = frozenset(Facts.__struct_fields__)
_BLANK = structs.asdict(Facts(""))
_encode = msgpack.Encoder().encode


def in_order(record: Record) -> tuple[int, bytes]:
    """The key that sorts records by time, and those of one time by their content."""
    return record.time, _encode(record)


def given_fields(record: Record) -> dict[str, Any]:
    """The fields that are not at their defaults."""
    fields = {**structs.asdict(record), **structs.asdict(record.facts)}
    del fields["facts"]
    return {name: value for name, value in fields.items() if value is not _BLANK.get(name)}


def _showable(time: int) -> int:
    return time if 0 <= time < 2**47 else from_datetime(to_datetime(time))


@lru_cache(maxsize=4096)
def _shared(facts: Facts) -> Facts:
    words = {name: getattr(facts, name) for name in ("type", "system", "cause", "code", "reason", "part")}
    return structs.replace(facts, **{name: sys.intern(word) for name, word in words.items() if word})
