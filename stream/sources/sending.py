"""Settles which earlier imports some files replace, and the order in which their events are sent."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from math import inf
from zoneinfo import ZoneInfo

from msgspec import structs

from stream.errors import InputError
from stream.events import Complete, Event, Gap, Import, Overlap, RefusedRecord
from stream.ledger.block import Block
from stream.ledger.counterparts import Rows
from stream.ledger.file_versions import FileVersion, VersionComparison, unimported_twin
from stream.ledger.import_status import CHECKED, SENT, statuses
from stream.ledger.records import Facts
from stream.ledger.summed_meters import comparable
from stream.ledger.time_units import to_datetime
from stream.report.imports import Consequence, Versions
from stream.sources.import_search import FoundImports
from stream.sources.sent_files import SentFile
from stream.sources.transforms.names import name_key
from stream.verdicts.import_listing import consequence, name_of


class Sending:
    """Compares files with the imports on record, and makes the events that begin and end their imports.

    Args:
        blocks: the files' events, each with its import's id.
        found: the imports of the batches that the files may concern.
    """

    def __init__(self, files: Sequence[SentFile], blocks: Sequence[Block], found: FoundImports) -> None:
        self._files, self._stored, self._is_whole = files, (stored := found.imports), found.is_whole
        self._zones = found.zones
        notes, rows = dict[str, Import](), dict[str, list[Block]]()
        for each in stored:
            status = statuses(each.notes)
            events = comparable([(note, each.blocks(name)) for name, note in each.notes.items()])
            for name in each.pieces.keys() & each.notes.keys():
                notes[name] = each.notes[name].model_copy(update={"adopts": False})
                rows.setdefault(name, []).extend(status[name].counting(events[name]))
        # A bad row is no event, but one that has come or gone makes another version.
        self._has_bad_rows = any(each.has_bad_rows for each in files) or any(
            not record.machine for own in rows.values() for block in own for record in block.records
        )
        direct_blocks = [Block.decode(piece) for each in stored for piece in each.direct]
        self._spellings = _spellings(
            blocks, [*direct_blocks, *(block for own in rows.values() for block in own)]
        )
        self.blocks = blocks = [self._respelled(block) for block in blocks]
        """The files' events, with each machine spelt as it is on record."""
        earlier = [*direct_blocks, *(block for own in rows.values() for block in own)]
        self._withdrawals = [
            each for file in files for each in _withdrawals(file, blocks, earlier, found.zones)
        ]
        blocks = [*blocks, *self._withdrawals]
        own = comparable(
            [(each.note, [one for one in blocks if one.import_id == each.note.id]) for each in files]
        )
        new = [FileVersion(each.note, Rows(own[each.note.id])) for each in files]
        newest_first = sorted(notes, key=lambda name: (notes[name].time, name), reverse=True)
        direct = Rows(direct_blocks)
        self._twins = [
            unimported_twin(each, direct) for each in new if len(direct) and each.note.meter == "read"
        ]
        self._comparison = VersionComparison(
            new, [*(FileVersion(notes[name], Rows(rows[name])) for name in newest_first), *self._twins]
        )

    @property
    def respells(self) -> bool:
        return bool(self._spellings)

    def respelled(self, event: Event) -> Event:
        """The event with its machine as it is on record, as if all the files had been read together."""
        name = self._spellings.get(event.machine) if event.import_id else None
        return event.model_copy(update={"machine": name}) if name else event

    def _respelled(self, block: Block) -> Block:
        names = self._spellings if block.import_id else {}
        records = [
            structs.replace(each, machine=names[each.machine]) if each.machine in names else each
            for each in block.records
        ]
        return replace(block, names=[names.get(name, name) for name in block.names], records=records)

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
            question = f"{new.file} may be a newer version of {name_of(old)}, and the two differ."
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
        return ids - {each.note.id for each in self._twins}

    def further_events(self, answer: Overlap | None) -> list[Block]:
        """What must be sent beside the files' own events."""
        return [*self._withdrawals, *self._adopted(answer)]

    def _adopted(self, answer: Overlap | None) -> list[Block]:
        """The events outside any import that the files replace. They become an import, which can go."""
        gone = {each.id for own in self._comparison.replaces(answer).values() for each in own}
        names = [each.note.id for each in self._twins if each.note.id in gone]
        return [replace(block, import_id=name) for name in names for block in self._comparison.lost_by(name)]

    def notes(self, answer: Overlap | None, by: str | None) -> list[Import]:
        """The events that end the imports: one for each batch that they bring events to or take any from."""
        times = [
            note.time for each in self._stored for note in each.notes.values() if note.time and note.revision
        ]
        seen = max(times, default=None) if self._is_whole else None
        # The order of the imports must hold even if this clock is behind another sender's.
        now = max([datetime.now(UTC), *(each + timedelta(milliseconds=1) for each in times)])
        replaces = self._comparison.replaces(answer)
        notes, adopted = [], self._adopted(answer)
        for twin in self._twins:
            own_blocks = [each for each in adopted if each.import_id == twin.note.id]
            failures = sum(each.facts.type == "failure" for block in own_blocks for each in block.records)
            counts = {"events": sum(map(len, own_blocks)), "failures": failures}
            notes += [
                twin.note.model_copy(
                    update={"batch": batch, "time": now, "by": by, "revision": CHECKED, **counts}
                )
                for batch in sorted({each.batch for each in own_blocks})
            ]
        for file in self._files:
            own = replaces[file.note.id]
            left = {(each.batch, "") for each in self._stored if any(one.id in each.notes for one in own)}
            left |= {(each.batch, "") for each in self._withdrawals if each.import_id == file.note.id}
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


def _withdrawals(
    file: SentFile, new: Sequence[Block], old: Sequence[Block], zones: Mapping[str, str]
) -> Iterator[Block]:
    """Withdraw the failures on record whose order the file now has as other work, on that machine and day.

    Such a row often gives no event of its own.
    """
    failures = {
        (each.machine, each.id) for block in new for each in block.records if each.facts.type == "failure"
    }
    for block in old if file.other_orders else ():
        zone = ZoneInfo(zones.get(block.batch, "UTC"))
        records = [
            structs.replace(each, hours=None, facts=Facts("failure", void=True))
            for each in block.records
            if each.facts.type == "failure"
            and (each.machine, each.id) not in failures
            and (each.machine, each.id, to_datetime(each.time).astimezone(zone).date()) in file.other_orders
        ]
        if records:
            yield Block(block.batch, records=records, import_id=file.note.id)


def _spellings(new: Sequence[Block], old: Sequence[Block]) -> dict[str, str]:
    """The machines of the files that their batches have only in another letter case, with that spelling."""
    ours, known = ({(each.batch, name) for each in side for name in each.machines} for side in (new, old))
    by_key = {(batch, name_key(name)): name for batch, name in sorted(known - ours)}
    exact = {name for _, name in ours & known}
    found = {name: by_key.get((batch, name_key(name))) for batch, name in sorted(ours) if name not in exact}
    return {name: other for name, other in found.items() if other}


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
