"""Which batches a hurried worker forwards at a checkpoint, and which offsets it may then commit."""

from collections import deque
from collections.abc import Sequence
from itertools import cycle

from stream.kafka.topics import Partition, partition_of
from stream.ledger.records import Record
from stream.ledger.router import Wanted

TURNS = 8
Offsets = dict[Partition, int]


class Turns:
    """Forwarding every batch takes too long for an alert to wait, so all but the urgent ones take turns."""

    def __init__(self) -> None:
        self._turns = cycle(range(TURNS))
        self._offsets: deque[Offsets] = deque(maxlen=TURNS)

    def take(self, handled: Offsets, urgent: Wanted | None) -> tuple[Wanted | None, Offsets]:
        """The batches to forward now, and the offsets before which all events will then have been forwarded.

        Without ``urgent``, and the first time, that is every batch.
        """
        if urgent is None or not self._offsets:
            self._offsets = deque([handled], maxlen=TURNS)
            return None, dict(handled)
        self._offsets.append(handled)
        turn = next(self._turns)

        def wanted(batch: str, records: Sequence[Record]) -> bool:
            return partition_of(batch, TURNS) == turn or urgent(batch, records)

        return wanted, dict(self._offsets[0])
