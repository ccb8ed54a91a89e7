"""Refused records that the configuration puts in no batch, and the batches that they may belong to.

The configuration may be what is wrong, so these are kept. A batch takes a note if a later configuration puts
it there, or if it names one of the batch's machines. Those of other fleets stay here and hold nothing.
"""

from collections.abc import Collection, Iterable
from datetime import tzinfo
from difflib import SequenceMatcher
from itertools import islice
from typing import NamedTuple

from stream.events import RefusedRecord
from stream.ledger.block import Block
from stream.ledger.records import Record
from stream.ledger.refused_records import summary_note
from stream.ledger.router import Router
from stream.ledger.units import from_datetime

MOST_NOTES = 100_000
_ALIKE = 0.8
"""From this similarity on, the name of a batch that has no plan may be a misspelling of another."""
_ANY = ""


def key_of(note: RefusedRecord) -> str:
    """What the versions of one note share."""
    return f"{note.id}/{note.batch or ''}"


def is_newer(note: RefusedRecord, kept: dict[str, RefusedRecord]) -> bool:
    known = kept.get(key_of(note))
    return known is None or (note.revision, note.void) > (known.revision, known.void)


def new_notes(notes: Iterable[RefusedRecord], kept: dict[str, RefusedRecord]) -> list[RefusedRecord]:
    """Those that add to the ``kept`` ones, which are by `key_of`.

    Past `MOST_NOTES`, one note stands for all of a machine's records of a month.
    """
    new: dict[str, RefusedRecord] = {}
    for note in notes:
        if len(kept) + len(new) >= MOST_NOTES and key_of(note) not in kept and not note.void:
            if not (note.batch or note.legible.machine):
                continue
            note = summary_note(note.time, note.batch, note.legible.machine)
        if is_newer(note, kept) and is_newer(note, new):
            new[key_of(note)] = note
    return list(new.values())


class Seen(NamedTuple):
    """How many notes, and how many of its machines, a batch has been compared with."""

    notes: int = 0
    machines: int = 0


class UnassignedRefusals:
    """The notes, indexed under one configuration. A job's ``default`` batch takes those that name none."""

    def __init__(
        self, router: Router, notes: Iterable[RefusedRecord] = (), default: str | None = None
    ) -> None:
        self._default = default
        self.notes: list[RefusedRecord] = []
        self._router = router
        self._clues: list[tuple[str | None, tuple[str, ...]]] = []
        """For each note, the batch in which the configuration puts it, or else the names that it has."""
        self._by_name: dict[str, list[int]] = {}
        self.add(notes)

    def add(self, notes: Iterable[RefusedRecord]) -> None:
        for note in notes:
            batch, legible = self._router.home_of(note), note.legible
            names = () if batch else (legible.machine,) if legible.machine else legible.names
            for name in (
                (*names, batch or note.batch or self._default) if names or batch or note.batch else (_ANY,)
            ):
                if name is not None:
                    self._by_name.setdefault(name, []).append(len(self.notes))
            self.notes.append(note)
            self._clues.append((batch, names))

    def claimed_by(
        self, batch: str, machines: Collection[str], seen: Seen, zone: tzinfo
    ) -> tuple[Block, Seen]:
        """The notes that a batch takes beyond those that it has seen. Its new ``machines`` come last."""
        now = Seen(len(self.notes), len(machines))
        if not self.notes or now == seen:
            return Block(batch), now
        new = islice(machines, seen.machines, None) if now.machines > seen.machines else ()
        rows = {row for name in (*new, batch, _ANY) for row in self._by_name.get(name, ())}
        rows.update(range(seen.notes, now.notes) if seen.machines else ())
        taken = (self.notes[row] for row in sorted(rows) if self._may_be_of(batch, machines, row))
        times = ((note, note.time.replace(tzinfo=note.time.tzinfo or zone)) for note in taken if note.time)
        return Block(batch, records=[Record.of(note, from_datetime(time)) for note, time in times]), now

    def _may_be_of(self, batch: str, machines: Collection[str], row: int) -> bool:
        note, (home, names) = self.notes[row], self._clues[row]
        if (home or note.batch or self._default) == batch or home:
            return home in (None, batch)
        if names and batch not in note.legible.names and not any(name in machines for name in names):
            return False
        return SequenceMatcher(a=(note.batch or batch).casefold(), b=batch.casefold()).ratio() >= _ALIKE
