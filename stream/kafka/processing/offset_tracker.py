"""Tracks how far a worker has read, stored and committed in each partition of one assignment."""

import time
from collections.abc import Mapping
from math import inf

from stream.kafka.client.faust_app import Fetch
from stream.kafka.state.changelog import Stored
from stream.kafka.state.control_records import LOST, Position
from stream.kafka.topics import Partition, Topics


class OffsetTracker:
    """Tracks one assignment's offsets, each with the changelog position that it depends on."""

    def __init__(self, topics: Topics, positions: Mapping[Partition, Position]) -> None:
        self.handled = {partition: position.offset for partition, position in positions.items()}
        """The offset after the last record that was routed or merged."""
        self.committed: dict[Partition, Position] = {}
        """Where a restart would go on. It is empty until the first commit."""
        self.forwarded_blocks = 0
        """How many blocks there were when all the input was last forwarded."""
        self._inputs_forwarded = {
            each: at for each, at in self.handled.items() if each.topic != topics.blocks
        }
        self._committed_at = -inf
        self._topics = topics
        self._positions = dict(positions)
        self._readable: dict[Partition, int] = {}
        self._ends: dict[Partition, int] = {}
        self._forwarded: dict[Partition, int] = {}

    @property
    def passed_on(self) -> dict[Partition, int]:
        """The offsets before which all input is on the repartition topic, and all blocks are merged."""
        return self.handled | self._inputs_forwarded

    @property
    def unforwarded(self) -> int:
        """How many input offsets have been routed since all was last forwarded."""
        return sum(self.handled[each] - offset for each, offset in self._inputs_forwarded.items())

    @property
    def uncommitted_seconds(self) -> float:
        """The time since the last commit."""
        return time.monotonic() - self._committed_at

    @property
    def lag(self) -> int:
        """The consumer lag, including records behind an open transaction, which cannot be read yet."""
        return sum(max(end - self._committed_offset(each), 0) for each, end in self._ends.items())

    @property
    def waiting(self) -> int:
        """The records that could be read now."""
        return sum(end - self.handled[each] for each, end in self._readable.items())

    @property
    def is_flowing(self) -> bool:
        """Whether records have come since the last commit."""
        return self.waiting > 0 or any(
            offset != self._committed_offset(each) for each, offset in self.handled.items()
        )

    @property
    def is_behind(self) -> bool:
        return self.waiting > 0 or len(self._readable) < len(self.handled) or self.awaits_own_blocks

    @property
    def awaits_own_blocks(self) -> bool:
        return any(self.handled.get(partition, end) < end for partition, end in self._forwarded.items())

    def note_handled(self, fetch: Fetch) -> None:
        self.handled[fetch.partition] = fetch.next_offset
        self._readable[fetch.partition] = fetch.readable_offset
        self._ends[fetch.partition] = fetch.end_offset

    def note_forwarded(self, ends: Mapping[int, int]) -> None:
        self._forwarded |= {Partition(self._topics.blocks, shard): end for shard, end in ends.items()}

    def note_input_forwarded(self, paused_at: Mapping[Partition, int], blocks: int) -> None:
        """All that was routed has been forwarded, but for the partitions that are paused at these offsets."""
        self._inputs_forwarded = {
            each: paused_at.get(each, self.handled[each]) for each in self._inputs_forwarded
        }
        self.forwarded_blocks = blocks

    def note_committed(self, positions: Mapping[Partition, Position]) -> None:
        self.committed |= positions
        self._committed_at = time.monotonic()

    def note_stored(self, stored: Stored) -> None:
        """Advance the changelog positions. A partition that reuses offsets has lost its earlier records."""
        for shard, (count, end) in stored.items():
            blocks = Partition(self._topics.blocks, shard)
            position = self._positions[blocks]
            lost = end - count < position.state_end
            self._positions[blocks] = position.model_copy(
                update={"state_id": LOST} if lost else {"state_end": end}
            )

    def positions(self, offsets: Mapping[Partition, int]) -> dict[Partition, Position]:
        """What to commit with these offsets."""
        found = {}
        for partition, offset in offsets.items():
            position = self._positions[partition]
            found[partition] = (
                position if offset == position.offset else position.model_copy(update={"offset": offset})
            )
        return found

    def _committed_offset(self, partition: Partition) -> int:
        return self.committed.get(partition, self._positions[partition]).offset
