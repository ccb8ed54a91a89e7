"""Stores a ledger as a changelog of blocks, each written once under a key that is never used again.

The stored state is the merge of all blocks, in any order. A block is deleted only after its content has been
stored in others. So a writer that has lost the batch without knowing it can repeat evidence, and cannot
take any away.
"""

import uuid
import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from stream.ledger.block import Block
from stream.ledger.ledger import Ledger
from stream.ledger.records import Record
from stream.ledger.time_units import NEVER, Integers

_SMALL_BYTES = 2_000
_SMALL_BLOCKS = 40
_MOST_UNMERGED_ROWS = 50_000
_MOST_UNMERGED_BLOCKS = 24
"""Duplicates in unmerged blocks get stored, and are recognised as waste only at the merge."""
_WASTE = 1.5
"""The whole ledger is rewritten once replaced rows have made the changelog this many times too large."""


@dataclass
class Writes:
    """Lists changes to one batch's changelog entries. Every `put` must be durable before any `delete`."""

    batch: str
    put: dict[str, bytes] = field(default_factory=dict)
    delete: list[str] = field(default_factory=list)

    def add(self, value: bytes) -> str:
        """Put a value under a new key."""
        key = uuid.uuid4().hex
        self.put[key] = value
        return key


class LedgerChangelog:
    """Merges blocks into one ledger, and tracks which are stored and what is still to be written.

    Merging many readings costs little more than merging few, so they are buffered until `settle`.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.store_again = False
        """Set it to have the next `flush` store the whole ledger anew."""
        self.ledger = ledger
        """It may lack readings until `settle`."""
        self.unmerged_rows = 0
        self.oldest_new = NEVER
        """The time of the earliest new event that has been merged since this was last set to NEVER."""
        self._unmerged: list[Integers] = []
        self._restored_rows = 0
        """How many of the unmerged readings, from the first, were restored and so are not new."""
        self._received: list[Block] = []
        """The blocks that are not stored yet and whose readings are the last of the unmerged."""
        self._new: list[Block] = []
        """What was new in the blocks that are merged and not stored yet."""
        self._stored_rows = 0
        self._rewrite_at = _WASTE
        self._large: list[str] = []
        self._small: dict[str, bytes] = {}
        # Batches that get events in step must not all fold their small blocks in the same checkpoint.
        self._most_small = _SMALL_BLOCKS + zlib.crc32(ledger.batch.encode()) % _SMALL_BLOCKS

    def restore(self, key: str, value: bytes, block: Block) -> None:
        """Restore a block from the changelog, given as stored and decoded."""
        if self.unmerged_rows > self._restored_rows or self._received:
            self.settle()
        self._take(block)
        self._restored_rows = self.unmerged_rows
        self._stored_rows += len(block)
        self._remember(key, value)
        if self.unmerged_rows >= _MOST_UNMERGED_ROWS:
            self.settle()

    def receive(self, block: Block) -> list[Record]:
        """Take a block that has arrived. Returns the new ones among its events other than readings."""
        records = self._take(block)
        self.oldest_new = min([self.oldest_new, *(each.time for each in records)])
        self._received.append(
            block if len(records) == len(block.records) else replace(block, records=records)
        )
        if self.unmerged_rows >= _MOST_UNMERGED_ROWS or len(self._unmerged) >= _MOST_UNMERGED_BLOCKS:
            self.settle()
        return records

    def settle(self) -> Ledger:
        """Merge the buffered readings. Duplicates among them are left out of what is still to be stored."""
        if self._unmerged:
            readings = np.concatenate(self._unmerged, axis=1)
            is_new = self.ledger.merge_readings(readings)
            is_new[: self._restored_rows] = False
            self.oldest_new = int(readings[1].min(where=is_new, initial=self.oldest_new))
            start = len(is_new) - sum(block.readings.shape[1] for block in self._received)
            for block in self._received:
                own = is_new[start : (start := start + block.readings.shape[1])]
                self._new.append(block if own.all() else block.select(own, block.records))
            self._unmerged, self._received, self.unmerged_rows, self._restored_rows = [], [], 0, 0
        return self.ledger

    def flush(self, writes: Writes) -> None:
        """Add the writes that bring the changelog up to date. The cost grows only with the new rows."""
        ledger, blocks = self.ledger, list(filter(None, self._new + self._received))
        self._new, self._received = [], []
        if not blocks and not self.store_again:
            return
        if (
            self.store_again
            or self._stored_rows > self._rewrite_at * (ledger.rows + self.unmerged_rows) + 256
        ):
            writes.delete += self.stored_keys()
            self._large, self._small, self._stored_rows, self.store_again = [], {}, 0, False
            for whole in self.settle().blocks():
                self._store(whole, writes)
            self._rewrite_at = _WASTE * max(self._stored_rows / max(ledger.rows, 1), 1)
            return
        small = []
        for block in blocks:
            if len(block.encoded) >= _SMALL_BYTES:
                self._store(block, writes)
            else:
                small.append(block)
        if len(self._small) >= self._most_small:
            folded = [Block.decode(value) for value in self._small.values()]
            self._stored_rows -= sum(map(len, folded))
            small += folded
            writes.delete += self._small
            self._small = {}
        if small:
            self._store(small[0] if len(small) == 1 else Block.joined(small).thinned(ledger.interval), writes)

    def stored_keys(self) -> list[str]:
        return [*self._large, *self._small]

    def _take(self, block: Block) -> list[Record]:
        self._unmerged.append(self.ledger.numbered(block))
        self.unmerged_rows += block.readings.shape[1]
        return self.ledger.merge_records(block.records)

    def _store(self, block: Block, writes: Writes) -> None:
        self._stored_rows += len(block)
        for value in block.encode():
            self._remember(writes.add(value), value)

    def _remember(self, key: str, value: bytes) -> None:
        if len(value) < _SMALL_BYTES:
            self._small[key] = value
        else:
            self._large.append(key)
