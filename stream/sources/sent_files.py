"""Makes an import of each file that is sent to a service, and gives its events that import's id."""

import hashlib
import secrets
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TypeVar, cast

from stream.events import LEAST_CORRECTION_REVISION, Event, Import, RefusedRecord
from stream.fields import MAX_NAME_LENGTH
from stream.sources.importer import Importer
from stream.sources.reader_types import Place, Upload

_Event = TypeVar("_Event", bound=Event)


@dataclass
class SentFile:
    """Counts what one file holds, as it is read."""

    label: str
    note: Import
    counts: Counter[str] = field(default_factory=Counter)
    homes: set[tuple[str | None, str]] = field(default_factory=set)
    """Each batch that its events name, with no machine, and each machine whose events name no batch."""
    days: set[date] = field(default_factory=set)
    machines: set[str] = field(default_factory=set)
    other_orders: set[tuple[str, str, date]] = field(default_factory=set)
    """As in `TableSummary`."""
    is_backup: bool = False
    has_bad_rows: bool = False


class FileTagger:
    """Gives each event the id of its file's import. A backup's events stay as they are."""

    def __init__(self, inputs: Importer) -> None:
        self._inputs = inputs
        self._files = [
            _file_of(each) for each in dict.fromkeys(inputs.paths) if isinstance(each, Path | Upload)
        ]
        self._by_place: dict[str, SentFile] = {}

    def see(self, event: Event, place: Place | str) -> SentFile:
        """Count an event toward its file. Whether it is a backup is known once all events are seen."""
        file = self.file_at(place)
        file.is_backup |= bool(event.import_id or event.edit) or event.type in ("import", "plan_change")
        file.has_bad_rows |= isinstance(event, RefusedRecord)
        if _is_evidence(event):
            file.counts[kind_of(event)] += 1
            file.machines.add(event.machine)
            if event.time and event.type != "attributes":
                file.days.add(event.time.date())
            file.homes.add((event.batch, "" if event.batch else event.machine))
        return file

    def file_at(self, place: Place | str) -> SentFile:
        within = place.within if isinstance(place, Place) else place
        if within not in self._by_place:
            self._by_place[within] = max(
                self._files, key=lambda each: len(each.label) * within.startswith(each.label)
            )
        return self._by_place[within]

    def backups(self) -> set[str]:
        """The ids that are not to be used after all."""
        return {each.note.id for each in self._files if each.is_backup}

    def files(self) -> list[SentFile]:
        """Once all events are seen: the files that become imports."""
        for table in self._inputs.tables:
            self.file_at(table.name).other_orders.update(table.other_orders)
        for file in self._files:
            meters = (
                meter for label, meter in self._inputs.made_up_meters.items() if self.file_at(label) is file
            )
            # A table with a real meter beside one of hours worked is taken as it is.
            is_mixed = any(
                "hours" in each.fields and each.name not in self._inputs.made_up_meters
                for each in self._inputs.tables
                if self.file_at(each.name) is file
            )
            file.machines.update(machine for machine, _, _ in file.other_orders)
            meter = "read" if is_mixed else next(meters, "read")
            counts = {"events": file.counts.total(), "failures": file.counts["failure"], "meter": meter}
            days = {"first_day": min(file.days, default=None), "last_day": max(file.days, default=None)}
            file.note = file.note.model_copy(update={**counts, **days})
        return [each for each in self._files if not each.is_backup]


def kind_of(event: Event) -> str:
    """The event's type, as it is counted. A cancelled order is no failure."""
    return "void" if event.void else event.type


def tagged(event: _Event, file: SentFile) -> _Event:
    """The event as part of its file's import. Declarations about a whole batch belong to none."""
    if file.is_backup or not (_is_evidence(event) or (isinstance(event, RefusedRecord) and not event.void)):
        return event
    return cast(_Event, event.model_copy(update={"import_id": file.note.id}))


def _is_evidence(event: Event) -> bool:
    return bool(event.machine) and event.type != "gap" and event.revision < LEAST_CORRECTION_REVISION


def _file_of(source: Path | Upload) -> SentFile:
    path, label = (source, str(source)) if isinstance(source, Path) else (source.path, source.name)
    label, digest = "standard input" if label == "-" else label, None
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as content:
                digest = hashlib.file_digest(content, "sha256").hexdigest()
    name = "".join(filter(str.isprintable, Path(label).name))[-MAX_NAME_LENGTH:].strip() or "file"
    note = Import(id=f"import-{secrets.token_hex(8)}", file=name, file_digest=digest)
    return SentFile(label, note.model_copy(update={"import_id": note.id}))
