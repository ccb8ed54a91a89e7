"""Lists who corrected a batch's evidence, and which verdicts were withdrawn."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from stream.events import Event, Failure, MeterChange, Reading, RefusedRecord, Retired
from stream.ledger.open_refusals import UNKNOWN_TIME
from stream.ledger.time_units import from_datetime
from stream.report.alert import Alert
from stream.report.listings import Change, Edited, EventRow, MendRow, Revision, event_key
from stream.verdicts.corrections import Corrections, MadeCorrection, earlier_version

_NOUNS = {
    "meter_change": "meter change",
    "retired": "retirement",
    "period": "end of a counting period",
    "undated": "mark that dates are made up",
    "complete": "declaration that the evidence is complete",
    "gap": "notice that evidence may be lost",
    "refused_record": "note of a refused record",
    "rejection_closed": "closing of the rejection",
}


def describe(event: Event, dated: bool = True) -> str:
    """An event in words, such as "the reading of 1,204.5 h on TB-14 at 2026-03-02 16:00 UTC"."""
    words = f"the {_NOUNS.get(event.type, event.type)}"
    if isinstance(event, Reading) and event.hours is not None:
        words += f" of {_hours(event.hours)}"
    elif isinstance(event, MeterChange) and event.old_hours is not None:
        words += f" from {_hours(event.old_hours)} to {_hours(event.new_hours)}"
    elif isinstance(event, Retired) and event.reason:
        words += f" ({event.reason.replace('_', ' ')})"
    elif isinstance(event, Failure) and (about := [each for each in (event.id, event.system) if each]):
        words += f" ({', '.join(about)})"
    elif isinstance(event, RefusedRecord):
        known = ", ".join(filter(None, (event.legible.machine, event.legible.id)))
        words, dated = words + f" ({known})" * bool(known), dated and _is_dated(event)
    if event.machine:
        words += f" of {event.machine}" if isinstance(event, Retired | Failure) else f" on {event.machine}"
    if dated:
        return f"{words} {'up to' if event.type == 'complete' else 'at'} {_moment(event.time)}"
    return words + (f" at {_hours(event.hours)}" if isinstance(event, Failure) and event.hours else "")


def change_of(event: Event, dated: bool = True) -> Change:
    """What an edited event did to the version before it."""
    was = earlier_version(event)
    if event.void:
        words = (
            f"{'Dismissed' if isinstance(event, RefusedRecord) else 'Voided'} {describe(was or event, dated)}"
        )
    elif was is None or was.void:
        words = f"{'Added' if was is None else 'Restored'} {describe(event, dated)}"
    elif isinstance(event, Failure) and isinstance(was, Failure) and event.relevant != was.relevant:
        words = f"{'Counted again' if event.relevant else 'Excluded'} {describe(event, dated)}"
    else:
        hours = getattr(event, "hours", None)
        right = [_hours(hours)] * (hours != getattr(was, "hours", None))
        right += [_moment(event.time)] * (event.time != was.time)
        words = f"Corrected {describe(was, dated)}" + (f" to {' at '.join(right)}" if right else "")
    return Change(key=event_key(event), machine=event.machine, description=f"{words}.")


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
            changes=tuple(change_of(each.version, dated) for each in sorted(made, key=_in_order)),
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


def _in_order(made: MadeCorrection) -> tuple[bool, str, str]:
    return not made.version.void, str(made.version.time), made.version.machine


def _hours(hours: float | None) -> str:
    return "no meter value" if hours is None else f"{round(hours, 2):,.12g} h"


def _moment(time: datetime | None) -> str:
    return "an unknown time" if time is None else f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
