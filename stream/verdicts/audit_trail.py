"""Lists who corrected a batch's evidence, and which verdicts were withdrawn."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

from stream.events import (
    Attributes,
    Event,
    Failure,
    Import,
    MeterChange,
    Modification,
    Reading,
    RefusedRecord,
    Replacement,
    Retired,
)
from stream.ledger.open_refusals import UNKNOWN_TIME
from stream.ledger.time_units import from_datetime
from stream.report.alert import Alert
from stream.report.listings import Change, Edited, EventRow, MendRow, Revision, event_key
from stream.verdicts.corrections import Corrections, earlier_version

BY_HAND = "hand-"
"""Begins the id that a correction gives to an event that has none."""
_NOUNS = {
    "meter_change": "meter change",
    "retired": "retirement",
    "period": "end of a counting period",
    "undated": "mark that dates are made up",
    "complete": "declaration that the evidence is complete",
    "gap": "notice that evidence may be lost",
    "refused_record": "note of a refused record",
    "rejection_closed": "closing of the rejection",
    "plan_change": "change of plan",
    "attributes": "details",
}
_FIELDS = {
    "hours": "meter value",
    "old_hours": "old meter",
    "new_hours": "new meter",
    "repair_hours": "repair time",
    "labour_hours": "labour",
    "duration_hours": "duration",
    "id": "work order",
}
_OF_THE_VERSION = {"type", "batch", "revision", "void", "edit", "import_id", "flaws", "values"}


def describe(event: Event, dated: bool = True) -> str:
    """An event in words, such as "the reading of 1,204.5 h on TB-14 at 2026-03-02 16:00 UTC"."""
    words = f"the {_NOUNS.get(event.type, event.type)}"
    if isinstance(event, Reading) and event.hours is not None:
        words += f" of {_hours(event.hours)}"
    elif isinstance(event, MeterChange) and event.old_hours is not None:
        words += f" from {_hours(event.old_hours)} to {_hours(event.new_hours)}"
    elif isinstance(event, Retired) and event.reason:
        words += f" ({event.reason.replace('_', ' ')})"
    elif isinstance(event, Failure):
        words += _aside(event.id, event.system, event.part, event.position)
    elif isinstance(event, Replacement):
        meter = None if event.hours is None else f"at {_hours(event.hours)}"
        words += f" of {event.part}" * bool(event.part) + _aside(event.position, meter, event.id)
    elif isinstance(event, Modification):
        words += f" “{event.name}”" * bool(event.name) + _aside(event.system, event.id)
    elif isinstance(event, Import):
        return f"{words} of {event.file} at {_moment(event.time)}"
    elif isinstance(event, Attributes):
        values = ", ".join(f"{name}: {value or 'none'}" for name, value in (event.values or {}).items())
        return f"{words} ({values}) of {event.machine}" + f" from {_moment(event.time)}" * dated
    elif isinstance(event, RefusedRecord):
        words, dated = words + _aside(event.legible.machine, event.legible.id), dated and _is_dated(event)
    if event.machine:
        words += f" of {event.machine}" if isinstance(event, Retired | Failure) else f" on {event.machine}"
    if dated:
        return f"{words} {'up to' if event.type == 'complete' else 'at'} {_moment(event.time)}"
    return words + (f" at {_hours(event.hours)}" if isinstance(event, Failure) and event.hours else "")


def _aside(*details: str | None) -> str:
    return f" ({', '.join(filter(None, details))})" * any(details)


def changes_of(events: Iterable[Event], dated: bool = True) -> tuple[Change, ...]:
    """What one correction did, given the events that it made.

    Where the right values make it another event, one is withdrawn and one added. That is one change.
    """
    ordered = sorted(events, key=_in_order)
    match [each for each in ordered if not _is_only_stored_again(each)] or ordered:
        case [gone, come] if gone.void and not come.void and gone.type == come.type:
            return (_change(come, _corrected(earlier_version(gone) or gone, come, dated)),)
        case every:
            return tuple(_change(each, _done_to(each, dated)) for each in every)


def _is_only_stored_again(event: Event) -> bool:
    """Whether it is a line of a work order whose correction changed another line."""
    was = earlier_version(event) if isinstance(event, Failure | Replacement | Modification) else None
    return was is not None and was.void == event.void and not any(_differences(was, event))


def _change(event: Event, words: str) -> Change:
    return Change(key=event_key(event), machine=event.machine, description=f"{words}.")


def _done_to(event: Event, dated: bool) -> str:
    was = earlier_version(event)
    if event.void:
        verb = {"refused_record": "Dismissed", "import": "Undid"}.get(event.type, "Removed")
        return f"{verb} {describe(was or event, dated)}"
    if was is None or was.void:
        return f"{'Added' if was is None else 'Restored'} {describe(event, dated)}"
    if isinstance(event, Failure) and isinstance(was, Failure) and event.relevant != was.relevant:
        return f"{'Counted again' if event.relevant else 'Excluded'} {describe(event, dated)}"
    return _corrected(was, event, dated)


def _corrected(was: Event, event: Event, dated: bool) -> str:
    return ": ".join(filter(None, [f"Corrected {describe(was, dated)}", "; ".join(_differences(was, event))]))


def _differences(was: Event, event: Event) -> Iterator[str]:
    old, new = ({name: value for name, value in each if name not in _OF_THE_VERSION} for each in (was, event))
    for name, value in new.items():
        before = old.get(name)
        if before != value and not (name == "id" and str(before or value).startswith(BY_HAND)):
            same_minute = name == "time" and _moment(before) == _moment(value)
            first, second = (_value(name, each, same_minute) for each in (before, value))
            yield f"{_FIELDS.get(name, name.replace('_', ' '))} from {first} to {second}"
    old, new = (getattr(each, "values", None) or {} for each in (was, event))
    for name in sorted(old | new):
        if old.get(name) != new.get(name):
            yield f"{name} from {old.get(name) or 'none'} to {new.get(name) or 'none'}"


def _value(name: str, value: object, exact: bool) -> str:
    if isinstance(value, datetime):
        return _moment(value, exact)
    if isinstance(value, float):
        return _hours(value) if name.endswith("hours") else f"{value:,.15g}"
    return "none" if value is None else str(value).replace("_", " " if name == "reason" else "_")


def event_row(event: Event, dated: bool) -> EventRow:
    words = describe((event.void and earlier_version(event)) or event, dated=False).removeprefix("the ")
    words = words.removesuffix(f" on {event.machine}").removesuffix(f" of {event.machine}")
    if note := getattr(event, "note", None):
        words += f": {note}"
    return EventRow(
        key=event_key(event),
        time=event.time if dated and _is_dated(event) else None,
        type=event.type,
        description=words[0].upper() + words[1:],
        void=event.void,
        edit=Edited.of(event),
    )


def correction_rows(edited: Iterable[Event], dated: bool) -> list[MendRow]:
    """The corrections, newest first, from the events that have an `edit` and their earlier versions."""
    corrections = Corrections(edited)
    rows = [
        MendRow(
            at=at,
            by=made[0].edit.by,
            why=made[0].edit.why,
            changes=changes_of([each.version for each in made], dated),
            undoable=bool(corrections.undone_by(at)),
        )
        for at, made in corrections.made.items()
    ]
    return sorted(rows, key=lambda row: row.at, reverse=True)


def revisions(alerts: Sequence[Alert], corrections: Sequence[MendRow]) -> list[Revision]:
    """The alerts that withdraw a verdict, newest first. ``alerts`` are one batch's, oldest first."""
    found: list[Revision] = []
    since: dict[str, datetime] = {}
    for alert in alerts:
        rule = alert.data.rule
        if alert.data.status == "resolved":
            made = (each for each in corrections if since.get(rule, each.at) <= each.at <= alert.time)
            found.append(Revision(at=alert.time, rule=rule, sentence=alert.data.sentence, mends=tuple(made)))
        since[rule] = alert.time
    return found[::-1]


def _is_dated(event: Event) -> bool:
    return not (isinstance(event, RefusedRecord) and event.time and from_datetime(event.time) == UNKNOWN_TIME)


def _in_order(event: Event) -> tuple[bool, str, str, str]:
    return not event.void, _moment(event.time, exact=True), event.machine, event_key(event)


def _hours(hours: float | None) -> str:
    return "no meter value" if hours is None else f"{round(hours, 6):,.12g} h"


def _moment(time: datetime | None, exact: bool = False) -> str:
    if time is None:
        return "an unknown time"
    clock = time.astimezone(UTC).replace(tzinfo=None).isoformat(" ", "milliseconds" if exact else "minutes")
    return f"{clock.removesuffix('.000')} UTC"
