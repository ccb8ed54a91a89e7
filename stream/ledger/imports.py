"""Keeps each import's events apart, so that the import can be replaced or undone.

A batch is judged on the events that came directly, merged with those of the imports that count. A ledger
cannot forget, so that merge is made anew whenever an import stops counting.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from stream.events import Import, RefusedRecord
from stream.ledger.block import Block
from stream.ledger.carried_corrections import Carried, carry_over
from stream.ledger.changelog import Writes
from stream.ledger.counterparts import Rows
from stream.ledger.import_status import ImportStatus, newest_versions, statuses
from stream.ledger.ledger import Ledger
from stream.ledger.open_refusals import UNKNOWN_TIME
from stream.ledger.records import Record
from stream.ledger.summed_meters import joined_assumptions, joined_logs


@dataclass(frozen=True)
class BatchImports:
    """Holds a batch's imports at one moment. Any thread may read it."""

    batch: str
    notes: Mapping[str, Import]
    """By id, the oldest first."""
    pieces: Mapping[str, Sequence[bytes]]
    """By import, its events as encoded blocks."""
    direct: Sequence[bytes] = ()
    """Where they are asked for: events that belong to no import."""

    def blocks(self, name: str) -> Iterator[Block]:
        return map(Block.decode, self.pieces.get(name, ()))

    def in_force(self) -> "BatchImports":
        """The same imports, with the events of only those that count."""
        status = statuses(self.notes)
        counting = (name for name in self.notes if name in self.pieces and status[name].state == "counts")
        return replace(self, pieces={name: self.pieces[name] for name in counting})

    def every_block(self) -> Iterator[Block]:
        """The events of all the imports, whether or not they count, each once for each import."""
        return (Block.joined(list(self.blocks(name))).thinned(1) for name in self.pieces)


class Imports:
    """Holds a batch's imports, beside the ledger of the events that came directly."""

    def __init__(self, direct: Ledger) -> None:
        self._direct = direct
        self._merged = direct
        self._pieces: dict[str, dict[bytes, str]] = {}
        """By import, each encoded block with its key in the store."""
        self._rows: dict[str, int] = {}
        self._writes = Writes(direct.batch)
        self._notes: dict[Record, Import] = {}
        self._counting: dict[str, tuple[ImportStatus, int]] = {}
        self._carried = Carried()
        self._adopted = Rows(())
        self._unmerged: list[Block] = []
        self._is_stale = False

    def take(self, block: Block, key: str | None = None) -> Block:
        """Keep what a block has of an import. The caller must merge the rest into the direct ledger.

        Args:
            key: that of a block which is in the store already.
        """
        if block.import_id:
            notes = [each for each in block.records if each.facts.type == "import"]
            if notes:
                block = replace(
                    block, records=[each for each in block.records if each.facts.type != "import"]
                )
            self._direct.reserve(block)
            is_new = [self._keep(piece, key) for piece in block.pieces() if piece]
            self._unmerged += [block] * (any(is_new) and block.import_id in self._counting)
            self._is_stale |= any(is_new)
            block = Block(block.batch, records=notes)
        if self._merged is not self._direct:
            self._unmerged.append(block)
        self._is_stale |= any(each.facts.edit or each.facts.type == "import" for each in block.records)
        return block

    def merged(self) -> Ledger:
        """The ledger to judge. It is a new object if anything has been withdrawn since the last call."""
        if self._is_stale and (self._pieces or self._merged is not self._direct):
            self._choose()
        self._merge(self._unmerged)
        self._unmerged, self._is_stale = [], False
        return self._merged

    def unimported(self, machines: Collection[str] | None) -> Iterator[Block]:
        """The events that belong to no import, of some machines or of all. Any thread may read them."""
        return map(partial(_without, _adopted_by(self.stored())), self._direct.blocks(machines))

    def has_any(self, ids: Iterable[str]) -> bool:
        known = self._direct.statements.versions
        return bool(known) and any(name in known for name in ids)

    def stored(self) -> BatchImports:
        records = (each for each in self._direct.statements.records() if each.facts.type == "import")
        batch, known = self._direct.batch, self._notes
        self._notes = {each: known.get(each) or cast(Import, each.event(batch)) for each in records}
        pieces = {name: tuple(self._pieces[name]) for name in self._pieces}
        return BatchImports(batch, newest_versions(self._notes.values()), pieces)

    def flush(self, writes: Writes) -> None:
        """Add the writes that bring the store up to date."""
        writes.put |= self._writes.put
        writes.delete += self._writes.delete
        self._writes = Writes(writes.batch)

    def stored_keys(self) -> list[str]:
        return [*self._writes.delete, *(key for pieces in self._pieces.values() for key in pieces.values())]

    def store_again(self) -> None:
        stored = self.stored()
        for name in stored.pieces:
            self._rewrite(name, list(stored.blocks(name)))

    def _keep(self, piece: Block, key: str | None) -> bool:
        name = piece.import_id
        if piece.encoded in (pieces := self._pieces.setdefault(name, {})):
            # A stale owner may delete the other copy, so the content is stored anew before either goes.
            if key:
                self._writes.delete += [key, pieces[piece.encoded]]
                pieces[piece.encoded] = self._writes.add(piece.encoded)
            return False
        pieces[piece.encoded] = key or self._writes.add(piece.encoded)
        self._rows[name] = self._rows.get(name, 0) + len(piece)
        return True

    def _rewrite(self, name: str, blocks: Sequence[Block]) -> None:
        """Store these blocks in place of an import's, without their repeats."""
        self._writes.delete += self._pieces.pop(name).values()
        del self._rows[name]
        for piece in Block.joined(blocks).thinned(1).pieces() if blocks else ():
            self._keep(piece, None)

    def _choose(self) -> None:
        """Work out what counts, and queue what the merged ledger lacks of that."""
        direct, stored = self._direct, self.stored()
        notes = stored.notes
        status = dict.fromkeys(sorted(stored.pieces), ImportStatus()) | statuses(notes)
        names = [name for name in dict.fromkeys([*reversed([*notes]), *status]) if name in stored.pieces]
        counting = {name: status[name] for name in names if status[name].state == "counts"}
        withdrawn = [name for name in names if status[name].replaced or status[name].state == "undone"]
        carried = carry_over(
            direct.batch,
            (
                each
                for name in direct.edited
                if withdrawn
                for each in direct.records_of(name)
                if each.facts.edit
            ),
            (block for name in counting for block in counting[name].counting(stored.blocks(name))),
            ((name, stored.blocks(name)) for name in withdrawn),
        )
        held = (_hold(notes[name]) for name in notes if status[name].state == "held")
        carried = carried._replace(added=carried.added.union(held))
        # Meters that count from 0 are joined anew whenever any of their imports changes.
        made_up = [name for name in notes if name in stored.pieces and notes[name].meter != "read"]
        wanted = {name: (each, self._rows[name] * (name in made_up)) for name, each in counting.items()}
        is_growth = self._counting.items() <= wanted.items() and carried == self._carried
        adopted = _adopted_by(stored)
        is_growth &= all(name in self._counting for name in made_up if name in counting)
        is_growth &= len(adopted) == len(self._adopted)
        self._carried, self._adopted = carried, adopted
        if self._merged is direct or not is_growth:
            self._merged, self._counting, self._unmerged = Ledger(direct.batch, direct.interval), {}, []
            for block in (*map(self._without_dropped, direct.blocks()), Block("", records=[*carried.added])):
                self._merged.merge(block)
            for meter, join in (("summed", joined_logs), ("assumed", joined_assumptions)):
                own = [
                    (notes[name], status[name], stored.blocks(name))
                    for name in made_up
                    if notes[name].meter == meter
                ]
                self._merged.merge(join(direct.batch, own))
        new, self._counting = wanted.keys() - self._counting.keys() - {*made_up}, wanted
        for name in sorted(new):
            self._merge(stored.blocks(name))
        for name in names:
            if (
                status[name].is_expired
                and name not in carried.sources
                and not (name in notes and notes[name].adopts)
            ):
                self._rewrite(name, [])
            elif name in notes and self._rows[name] > 2 * notes[name].events > 0:
                self._rewrite(name, list(stored.blocks(name)))

    def _merge(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            status, _ = self._counting.get(block.import_id, (ImportStatus(), 0))
            self._merged.merge(self._without_dropped(next(status.counting([block]))))

    def _without_dropped(self, block: Block) -> Block:
        if dropped := self._carried.dropped:
            block = replace(block, records=[each for each in block.records if each not in dropped])
        return block if block.import_id else _without(self._adopted, block)


def _adopted_by(stored: BatchImports) -> Rows:
    names = (name for name, note in stored.notes.items() if note.adopts and not note.sending)
    return Rows(block for name in names for block in stored.blocks(name))


def _without(adopted: Rows, block: Block) -> Block:
    if not len(adopted):
        return block
    rows, own = (
        Rows([block]),
        Block(block.batch, records=[each for each in block.records if not each.machine]),
    )
    return Block.joined([own, *rows.blocks(~adopted.has(rows))])


def _hold(note: Import) -> Record:
    """A held import is refused evidence, so no acceptance is confirmed without it."""
    return Record.of(RefusedRecord(id=note.id, note=note.held), UNKNOWN_TIME)


def ledger_of(blocks: Iterable[Block], batch: str, interval: int) -> Ledger:
    """The ledger to judge, for a batch that has received these blocks."""
    direct = Ledger(batch, interval)
    imports = Imports(direct)
    for block in blocks:
        direct.merge(imports.take(block))
    return imports.merged()
