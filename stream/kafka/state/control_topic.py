"""Follows the control topic for a worker, and writes to it."""

import asyncio
import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AsyncExitStack

from stream.events import RefusedRecord
from stream.kafka.client.cluster import PartitionLog
from stream.kafka.client.connection import Options, persistently
from stream.kafka.client.partition_reader import PartitionReader, reading
from stream.kafka.client.producer import Producer, ProducerRecord
from stream.kafka.state.control_records import (
    ControlRecord,
    ControlState,
    OffsetBackup,
    Position,
    UnplacedRecord,
    encode,
)
from stream.kafka.topics import Partition, Topics
from stream.ledger.unplaced_refusals import new_notes

_log = logging.getLogger(__name__)


class ControlTopic(ControlState):
    """Holds a worker's copy of the control topic: as of the last `catch_up`, plus its own writes."""

    def __init__(self, options: Options, topics: Topics, writer: Producer) -> None:
        super().__init__()
        self._options = options
        self._topic = topics.control
        self._writer = writer
        self._lock = asyncio.Lock()
        self._open = AsyncExitStack()
        self._reader: PartitionReader | None = None
        self._log: PartitionLog | None = None

    async def write(self, records: Sequence[ControlRecord]) -> None:
        await self._writer.write(
            self._topic, [ProducerRecord(*encode(each), partition=0) for each in records]
        )
        for each in records:
            self.add(each)

    async def back_up(self, committed: Mapping[Partition, Position]) -> None:
        """Copy the committed positions that have moved, so that they outlast the consumer group's offsets."""
        moved = [each for each in committed if committed[each] != self.backups.get(each)]
        await self.write([OffsetBackup(partition=each, position=committed[each]) for each in moved])

    async def keep_unplaced(self, refusals: Iterable[RefusedRecord]) -> None:
        if new := new_notes(refusals, self.unplaced):
            await self.write([UnplacedRecord(note=each) for each in new])

    async def catch_up(self, log: PartitionLog) -> None:
        """Read to the end. If the topic has lost records since the last time, write them again."""
        async with self._lock:
            before = self._log
            if before and (log.topic_id != before.topic_id or log.start > before.start):
                _log.warning("The topic %s has lost records, which this worker writes again.", self._topic)
                await self.close()
                remaining = ControlState()
                await self._read_into(remaining)
                for each in remaining.notes.values():
                    self.add(each)
                await self.write([each for key, each in self.notes.items() if key not in remaining.notes])
            if before != log:
                await self._read_into(self)
            self._log = log

    async def close(self) -> None:
        self._reader = None
        await self._open.aclose()

    async def _read_into(self, control: ControlState) -> None:
        async def attempt() -> None:
            try:
                if self._reader is None:
                    self._reader = await self._open.enter_async_context(
                        reading(self._options, partitions=[(self._topic, 0)], waits=True)
                    )
                async for records in self._reader.to_the_end():
                    for record in records:
                        control.see(record)
            except Exception:
                await self.close()
                raise

        await persistently(f"read the topic {self._topic}", attempt)
