"""Puts a batch's imports, and the changes that new files would make, into words."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from stream.events import EVENT_TYPES, Import, Overlap
from stream.ledger.counterparts import Rows
from stream.ledger.file_versions import VersionComparison
from stream.ledger.import_status import ALWAYS, ImportStatus, statuses
from stream.ledger.imports import BatchImports
from stream.ledger.records import Record, given_fields
from stream.ledger.time_units import Integers, to_datetime
from stream.report.imports import Consequence, EventChange, ImportRow, counts_in_words
from stream.report.listings import event_key
from stream.report.wording import some_of

_EXAMPLES = 20
_LABELS: dict[Overlap, str] = {
    "replace": "It is a newer version, and takes the earlier one's place",
    "period": "It is a newer version of the period that it covers, and the earlier one stays for other dates",
    "add": "It is further evidence, and both count",
}
_NOUNS = {
    "downtime": "stop",
    "retired": "retirement",
    "period": "counting period",
    "undated": "table of ages",
}
_FORMATS = {
    "hours": "meter at {} h",
    "id": "order {}",
    "system": "{}",
    "cause": "{}",
    "reason": "{}",
    "name": "{}",
}


def import_rows(stored: BatchImports) -> list[ImportRow]:
    """A batch's imports, newest first."""
    status = statuses(stored.notes)
    return [
        ImportRow(
            id=name,
            batch=stored.batch,
            file=note.file,
            by=note.by,
            at=note.time or to_datetime(0),
            first_day=note.first_day,
            last_day=note.last_day,
            events=note.events,
            failures=note.failures,
            state=status[name].state,
            sentence=_state_in_words(note, status[name], stored.notes),
            key=event_key(note),
            undone_at=note.edit.at if note.void and note.edit else None,
        )
        for name, note in reversed(list(stored.notes.items()))
    ]


def name_of(note: Import) -> str:
    """An import in words, such as "log.csv (sent 2026-03-02 16:00 UTC by the depot)"."""
    if note.adopts:
        return "events that were sent earlier, outside any file on record"
    return f"{note.file} (sent {_moment(note.time, 'UTC')}{f' by {note.by}' if note.by else ''})"


def consequence(comparison: VersionComparison, answer: Overlap, zones: Mapping[str, str]) -> Consequence:
    """What an answer would do. Times are shown in each batch's own zone."""
    new, (before, after), gone = comparison.differences(answer)
    counts = _by_type(comparison.new, new), _by_type(comparison.old, before), _by_type(comparison.old, gone)

    def examples() -> Iterator[EventChange]:
        for change, rows, chosen in (
            ("gone", comparison.old, gone),
            ("changed", comparison.old, before),
            ("new", comparison.new, new),
        ):
            order = np.lexsort((rows.time[chosen], rows.are("reading")[chosen], ~rows.are("failure")[chosen]))
            for place in order[:_EXAMPLES].tolist():
                batch, record = rows.record(int(chosen[place]))
                was, becomes = _details(record, zones.get(batch, "UTC")), None
                if change == "changed":
                    now = _details(comparison.new.record(int(after[place]))[1], zones.get(batch, "UTC"))
                    differing = [words for name, words in now.items() if was.get(name) != words]
                    becomes = (
                        "no longer a failure"
                        if now["type"] == "withdrawn failure"
                        else ", ".join(
                            differing + [f"no {name.replace('_', ' ')}" for name in was if name not in now]
                        )
                    )
                words = ", ".join(was.values())
                yield EventChange(
                    change=change, batch=batch, event=words[0].upper() + words[1:], becomes=becomes
                )

    said = [
        f"{what}: {counts_in_words(each)}."
        for what, each in zip(("New", "Changed", "Gone"), counts, strict=True)
        if each
    ]
    twins = {each.note.id for each in comparison.earlier if each.note.adopts}
    return Consequence(
        answer=answer,
        label=_LABELS[answer],
        replaces=tuple(
            sorted({each.id for own in comparison.replaces(answer).values() for each in own} - twins)
        ),
        new=counts[0],
        changed=counts[1],
        gone=counts[2],
        examples=tuple(examples()),
        outcome=" ".join(said) or "Nothing is new, changed or gone.",
    )


def _state_in_words(note: Import, status: ImportStatus, notes: Mapping[str, Import]) -> str:
    newer = some_of([name_of(notes[name]) for name in status.replaced_by], 3)
    match status.state:
        case "counts" if status.replaced:
            zone = note.timezone or "UTC"
            spans = [
                " to ".join(_moment(to_datetime(time), zone) for time in each)
                for each in status.replaced
                if each != ALWAYS
            ]
            return f"It counts, except from {some_of(spans, 3)}, where {newer} takes its place."
        case "counts":
            return "It counts."
        case "sending":
            return "It has not arrived whole, so none of it counts. If that lasts, send the file again."
        case "held":
            return f"{note.held}."
        case "undone":
            edit = note.edit
            return (
                f"It was undone by {edit.by}, {_moment(edit.at, 'UTC')}: {edit.why}"
                if edit
                else "It was undone."
            )
    return (
        f"It was replaced by {newer or 'a newer version'}."
        + " Its events are no longer kept." * status.is_expired
    )


def _by_type(rows: Rows, chosen: Integers) -> dict[str, int]:
    kinds = {kind: rows.are(kind) & ~rows.is_void for kind in EVENT_TYPES} | {"void": rows.is_void}
    return dict(+Counter({kind: int(marks[chosen].sum()) for kind, marks in kinds.items()}))


def _details(record: Record, zone: str) -> dict[str, str]:
    """An event's fields, each in words."""
    fields = given_fields(record)
    kind = _NOUNS.get(record.facts.type, record.facts.type.replace("_", " "))
    words = {
        "type": f"withdrawn {kind}" if record.facts.void else kind,
        "machine": record.machine,
        "time": _moment(to_datetime(record.time), zone),
    }
    for name, value in fields.items():
        if name == "values":
            words |= {f"its {key}": f"{key} {text or 'ends'}" for key, text in value}
        elif name not in (*words, "revision", "void", "flaws", "since"):
            text = f"{value:,.12g}" if isinstance(value, float) else str(value)
            words[name] = _FORMATS.get(name, f"{name.replace('_', ' ')} {{}}").format(text)
    return words


def _moment(time: datetime | None, zone: str) -> str:
    return f"{time.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}" if time else "at an unknown time"
