"""How a ledger is stored: as blocks that are written once, each under a key that is never used again.

The stored state is the merge of all blocks, in any order. A block is deleted only after its content has been
stored in others. So a writer that has lost the batch without knowing it can repeat evidence, and cannot
take any away.
"""

import uuid
import zlib
from dataclasses import dataclass, field, replace

from stream.ledger.block import Block
from stream.ledger.ledger import Ledger

_SMALL_BYTES = 2_000
_SMALL_BLOCKS = 40
_MOST_UNMERGED = 24
_WASTE = 1.5
"""All is stored anew once replaced rows have made the store so many times too large."""


@dataclass
class Writes:
    """Changes to one batch's stored entries. Every `put` must be durable before any `delete` is made."""

    batch: str
    put: dict[str, bytes] = field(default_factory=dict)
    delete: list[str] = field(default_factory=list)

    def add(self, value: bytes) -> str:
        """Put a value under a new key."""
        key = uuid.uuid4().hex
        self.put[key] = value
        return key


class LedgerChangelog:
    """Knows which blocks of one ledger are stored, and what is still to be written."""

    def __init__(self, ledger: Ledger) -> None:
        self.store_again = False
        """Set it to have the next `flush` store the whole ledger anew."""
        self.ledger = ledger
        """It may lack some blocks until `settle`."""
        self._pending: list[Block] = []
        self._unmerged: list[Block] = []
        self._stored_rows = 0
        self._rewrite_at = _WASTE
        self._large: list[str] = []
        self._small: dict[str, bytes] = {}
        # Batches that get events in step must not all fold their small blocks in the same checkpoint.
        self._most_small = _SMALL_BLOCKS + zlib.crc32(ledger.batch.encode()) % _SMALL_BLOCKS

    def restore(self, key: str, value: bytes) -> int:
        """Take a stored block, and return its rows. It is in the ledger after `settle`."""
        block = Block.decode(value)
        self._unmerged.append(block)
        self._stored_rows += len(block)
        self._remember(key, value)
        return len(block)

    def settle(self) -> Ledger:
        """Merge the blocks that wait, all at once, so that each machine is visited once."""
        if self._unmerged:
            blocks, self._unmerged = self._unmerged, []
            self.ledger.merge(Block.joined(blocks))
        return self.ledger

    def merge(self, block: Block, *, lazily: bool = False) -> Block:
        """Merge a block, and return what was new in it.

        Args:
            lazily: readings of known machines may wait for `settle`. They are taken for new, and are stored.
        """
        ledger = self.ledger
        if lazily and len(self._unmerged) < _MOST_UNMERGED and ledger.machines.keys() >= set(block.names):
            self._unmerged.append(replace(block, records=[]))
            fresh = replace(block, records=ledger.merge(Block(block.batch, records=block.records)).records)
        else:
            fresh = self.settle().merge(block)
        if fresh:
            self._pending.append(fresh)
        return fresh

    def flush(self, writes: Writes) -> None:
        """Add what makes the stored state equal the ledger. The cost follows the new rows alone."""
        ledger, blocks = self.ledger, self._pending
        if not blocks and not self.store_again:
            return
        self._pending = []
        rows = ledger.rows + sum(map(len, self._unmerged))
        if self.store_again or self._stored_rows > self._rewrite_at * rows + 256:
            writes.delete += self.stored_keys()
            self._large, self._small, self._stored_rows, self.store_again = [], {}, 0, False
            for whole in self.settle().blocks():
                self._store(whole, writes)
            self._rewrite_at = _WASTE * max(self._stored_rows / max(ledger.rows, 1), 1)
            return
        if len(self._small) >= self._most_small:
            small = [Block.decode(value) for value in self._small.values()]
            self._stored_rows -= sum(map(len, small))
            blocks += small
            writes.delete += self._small
            self._small = {}
        self._store(blocks[0] if len(blocks) == 1 else Block.joined(blocks).thinned(ledger.interval), writes)

    def stored_keys(self) -> list[str]:
        return [*self._large, *self._small]

    def _store(self, block: Block, writes: Writes) -> None:
        self._stored_rows += len(block)
        for value in block.encode():
            self._remember(writes.add(value), value)

    def _remember(self, key: str, value: bytes) -> None:
        if len(value) < _SMALL_BYTES:
            self._small[key] = value
        else:
            self._large.append(key)
