"""Makes an import of each file that is sent to a service, and settles which earlier imports it replaces."""

import hashlib
import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from math import inf
from pathlib import Path
from typing import TypeVar, cast

from stream.errors import InputError
from stream.events import LEAST_CORRECTION_REVISION, Complete, Event, Gap, Import, Overlap, RefusedRecord
from stream.fields import MAX_NAME_LENGTH
from stream.ledger.block import Block
from stream.ledger.counterparts import Rows
from stream.ledger.file_versions import FileVersion, VersionComparison
from stream.ledger.import_status import SENT, ImportStatus, statuses
from stream.report.imports import Consequence, Versions
from stream.sources.import_search import FoundImports
from stream.sources.importer import Importer
from stream.sources.reader_types import Place, Upload
from stream.verdicts.import_listing import consequence, name_of

_Event = TypeVar("_Event", bound=Event)


@dataclass
class SentFile:
    """Counts what one file holds, as it is read."""

    label: str
    note: Import
    counts: Counter[str] = field(default_factory=Counter)
    homes: set[tuple[str | None, str]] = field(default_factory=set)
    """Each batch that its events name, with no machine, and each machine whose events name no batch."""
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
        for file in self._files:
            summed = any(self.file_at(label) is file for label in self._inputs.summed)
            counts = {"events": file.counts.total(), "failures": file.counts["failure"], "summed": summed}
            file.note = file.note.model_copy(update=counts)
        return [each for each in self._files if not each.is_backup]


def kind_of(event: Event) -> str:
    """The event's type, as it is counted. A cancelled order is no failure."""
    return "void" if event.void else event.type


def tagged(event: _Event, file: SentFile) -> _Event:
    """The event as part of its file's import. Declarations about a whole batch belong to none."""
    if file.is_backup or not (_is_evidence(event) or (isinstance(event, RefusedRecord) and not event.void)):
        return event
    return cast(_Event, event.model_copy(update={"import_id": file.note.id}))


class Sending:
    """Compares files with the imports on record, and makes the events that begin and end their imports.

    Args:
        blocks: the files' events, each with its import's id.
        found: the imports of the batches that the files may concern.
    """

    def __init__(self, files: Sequence[SentFile], blocks: Sequence[Block], found: FoundImports) -> None:
        self._files, self._stored, self._is_whole = files, (stored := found.imports), found.is_whole
        self._zones = {each.batch: note.timezone or "UTC" for each in stored for note in each.notes.values()}
        notes, rows = dict[str, Import](), dict[str, list[Block]]()
        for each in stored:
            status = statuses(each.notes)
            for name in each.pieces.keys() & each.notes.keys():
                notes[name] = each.notes[name]
                rows.setdefault(name, []).extend(status.get(name, ImportStatus()).counting(each.blocks(name)))
        # A bad row is no event, but one that has come or gone makes another version.
        self._has_bad_rows = any(each.has_bad_rows for each in files) or any(
            not record.machine for own in rows.values() for block in own for record in block.records
        )
        self._comparison = VersionComparison(
            [
                FileVersion(each.note, Rows(one for one in blocks if one.import_id == each.note.id))
                for each in files
            ],
            [
                FileVersion(notes[name], Rows(rows[name]))
                for name in sorted(notes, key=lambda name: (notes[name].time, name), reverse=True)
            ],
        )

    def versions(self, answer: Overlap | None) -> Versions:
        """What each answer would do.

        Raises:
            InputError: if it cannot be told which import ``answer`` means.
        """
        comparison, choices = self._comparison, list[Consequence]()
        chosen = consequence(comparison, answer or "add", self._zones)
        for each in ("add", "replace", "period"):
            with suppress(InputError):
                one = chosen if each == chosen.answer else consequence(comparison, each, self._zones)
                if one is chosen or all(one.outcome != other.outcome for other in choices):
                    choices.append(one)
        question = None
        if comparison.doubts and len(choices) > 1:
            new, old = comparison.doubts[0]
            more = len({file.id for file, _ in comparison.doubts}) - 1
            question = f"{new.file} may be a newer version of {name_of(old)}, and lacks some of its events."
            question += f" The answer holds for {more:,} more of these files too." * bool(more)
        return Versions(
            question=question,
            choices=(*choices[1:], choices[0]),
            chosen=None if question and not answer else chosen,
            is_repeat=self._is_whole
            and comparison.is_repeat
            and not (chosen.gone or chosen.changed or self._has_bad_rows),
        )

    def concerned(self) -> set[str]:
        """The imports that an answer may replace. They may reach into batches that the files do not."""
        ids = set()
        for answer in ("add", "replace"):
            with suppress(InputError):
                ids |= {each.id for own in self._comparison.replaces(answer).values() for each in own}
        return ids

    def notes(self, answer: Overlap | None, by: str | None) -> list[Import]:
        """The events that end the imports: one for each batch that they bring events to or take any from."""
        times = [
            note.time for each in self._stored for note in each.notes.values() if note.time and note.revision
        ]
        seen = max(times, default=None) if self._is_whole else None
        # The order of the imports must hold even if this clock is behind another sender's.
        now = max([datetime.now(UTC), *(each + timedelta(milliseconds=1) for each in times)])
        replaces = self._comparison.replaces(answer)
        notes = []
        for file in self._files:
            own = replaces[file.note.id]
            left = {(each.batch, "") for each in self._stored if any(one.id in each.notes for one in own)}
            about = {
                "time": now,
                "by": by,
                "revision": SENT,
                "replaces": own,
                "answer": answer,
                "compared_until": seen,
            }
            notes += [
                file.note.model_copy(update={**about, "batch": batch, "machine": machine})
                for batch, machine in sorted(
                    file.homes | left, key=lambda home: (bool(home[0]), home[0], home[1])
                )
            ]
        return notes


def turn_of(event: Event) -> float:
    """An event's place in the order of sending.

    The oldest go first, so that a service never sees late failures without their hours. What holds a verdict
    back goes before all, and what releases one goes last.
    """
    if isinstance(event, Complete) or event.time is None:
        return inf
    if isinstance(event, Gap | RefusedRecord | Import) or event.edit:
        return -inf
    return event.time.replace(tzinfo=event.time.tzinfo or UTC).timestamp()


def openings(notes: Iterable[Import]) -> list[Import]:
    """The events that begin the imports. Until the ``notes`` follow, nothing of the files counts."""
    return [each.model_copy(update={"sending": True, "revision": 0, "replaces": ()}) for each in notes]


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
