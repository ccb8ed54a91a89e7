"""Keeps the refused records that the configuration puts in no batch, and finds their possible batches.

The configuration may be what is wrong. A batch claims a `RefusedRecord` if a later configuration puts it
there, or if it names one of the batch's machines. Those of other fleets stay here and hold back no verdict.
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
from stream.ledger.time_units import from_datetime

MOST_NOTES = 100_000
_ALIKE = 0.8
"""From this similarity on, the name of a batch that has no plan may be a misspelling of another."""
_ANY = ""


def key_of(refusal: RefusedRecord) -> str:
    """The deduplication key: what the versions of one `RefusedRecord` share."""
    return f"{refusal.id}/{refusal.batch or ''}"


def is_newer(refusal: RefusedRecord, kept: dict[str, RefusedRecord]) -> bool:
    known = kept.get(key_of(refusal))
    return known is None or (refusal.revision, refusal.void) > (known.revision, known.void)


def new_notes(refusals: Iterable[RefusedRecord], kept: dict[str, RefusedRecord]) -> list[RefusedRecord]:
    """The refusals that add to the ``kept`` ones, which are indexed by `key_of`.

    Past `MOST_NOTES`, one `RefusedRecord` stands for all of a machine's records of a month.
    """
    new: dict[str, RefusedRecord] = {}
    for refusal in refusals:
        if len(kept) + len(new) >= MOST_NOTES and key_of(refusal) not in kept and not refusal.void:
            if not (refusal.batch or refusal.legible.machine):
                continue
            refusal = summary_note(refusal.time, refusal.batch, refusal.legible.machine)
        if is_newer(refusal, kept) and is_newer(refusal, new):
            new[key_of(refusal)] = refusal
    return list(new.values())


class Seen(NamedTuple):
    """Counts the refusals, and the batch's own machines, that have already been compared."""

    notes: int = 0
    machines: int = 0


class UnplacedRefusals:
    """Indexes the refusals under one configuration. A job's ``default`` batch takes those that name none."""

    def __init__(
        self, router: Router, refusals: Iterable[RefusedRecord] = (), default: str | None = None
    ) -> None:
        self._default = default
        self.notes: list[RefusedRecord] = []
        self._router = router
        self._clues: list[tuple[str | None, tuple[str, ...]]] = []
        """For each refusal, the batch in which the configuration puts it, or else the names that it has."""
        self._by_name: dict[str, list[int]] = {}
        self.add(refusals)

    def add(self, refusals: Iterable[RefusedRecord]) -> None:
        for each in refusals:
            batch, legible = self._router.home_of(each), each.legible
            names = () if batch else (legible.machine,) if legible.machine else legible.names
            for name in (
                (*names, batch or each.batch or self._default) if names or batch or each.batch else (_ANY,)
            ):
                if name is not None:
                    self._by_name.setdefault(name, []).append(len(self.notes))
            self.notes.append(each)
            self._clues.append((batch, names))

    def claimed_by(
        self, batch: str, machines: Collection[str], seen: Seen, zone: tzinfo
    ) -> tuple[Block, Seen]:
        """The refusals that a batch claims beyond those that it has seen. Its new ``machines`` come last."""
        now = Seen(len(self.notes), len(machines))
        if not self.notes or now == seen:
            return Block(batch), now
        new = islice(machines, seen.machines, None) if now.machines > seen.machines else ()
        rows = {row for name in (*new, batch, _ANY) for row in self._by_name.get(name, ())}
        rows.update(range(seen.notes, now.notes) if seen.machines else ())
        taken = (self.notes[row] for row in sorted(rows) if self._may_be_of(batch, machines, row))
        times = ((each, each.time.replace(tzinfo=each.time.tzinfo or zone)) for each in taken if each.time)
        return Block(batch, records=[Record.of(refusal, from_datetime(time)) for refusal, time in times]), now

    def _may_be_of(self, batch: str, machines: Collection[str], row: int) -> bool:
        refusal, (home, names) = self.notes[row], self._clues[row]
        if (home or refusal.batch or self._default) == batch or home:
            return home in (None, batch)
        if names and batch not in refusal.legible.names and not any(name in machines for name in names):
            return False
        return SequenceMatcher(a=(refusal.batch or batch).casefold(), b=batch.casefold()).ratio() >= _ALIKE
