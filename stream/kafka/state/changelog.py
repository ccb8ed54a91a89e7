"""Writes and reads the changelog: the compacted `state` topic, which holds every batch's stored entries."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from stream.errors import FleetverdictError
from stream.kafka.client.connection import Options, persistently
from stream.kafka.client.fetched_records import Unreadable
from stream.kafka.client.partition_reader import reading
from stream.kafka.client.producer import Producer, ProducerRecord
from stream.kafka.topics import Partition, Topics
from stream.ledger.changelog import Writes

_EPOCH_HEADER = "fleetverdict-life"


Stored = dict[int, tuple[int, int]]
"""By shard, how many records were written, and the offset after them."""


class ChangelogEntry(NamedTuple):
    """Holds one changelog record that has no tombstone."""

    batch: str
    key: str
    value: bytes
    epoch: int
    partition: int
    offset: int

    def refused(self, topics: Topics, error: FleetverdictError) -> FleetverdictError:
        """The error with this record's place."""
        return FleetverdictError(
            f"at offset {self.offset} of {Partition(topics.state, self.partition)}: {error}"
        )


def epoch_headers(epoch: int) -> list[tuple[str, bytes]]:
    """The headers for a once-deleted batch's blocks and entries. Those of earlier epochs do not count."""
    return [(_EPOCH_HEADER, b"%d" % epoch)] if epoch else []


def epoch_of(record: Any) -> int:
    return next((int(value) for name, value in record.headers if name == _EPOCH_HEADER), 0)


def note_entry(entries: dict[bytes, ChangelogEntry], record: Any) -> None:
    """Apply the next changelog record to ``entries``: a value sets its key, and a tombstone removes it."""
    if isinstance(record, Unreadable):
        raise FleetverdictError(
            f"{record.problem}. Restore them on the broker, or delete the topic to rebuild it"
        )
    if record.value is None:
        entries.pop(record.key, None)
    else:
        batch, _, key = (record.key or b"").decode(errors="replace").rpartition("/")
        entries[record.key] = ChangelogEntry(
            batch, key, record.value, epoch_of(record), record.partition, record.offset
        )


class Changelog:
    """Writes and reads the changelog topic for a worker."""

    def __init__(self, options: Options, topics: Topics, producer: Producer) -> None:
        self._options, self._topics, self._producer = options, topics, producer

    async def put(self, changes: Iterable[Writes], epochs: Mapping[str, int]) -> Stored:
        return await self._write(
            [
                self._record(each.batch, key, value, epochs.get(each.batch, 0))
                for each in changes
                for key, value in each.put.items()
            ]
        )

    async def delete(self, changes: Iterable[Writes]) -> Stored:
        return await self._write(
            [self._record(each.batch, key, None) for each in changes for key in each.delete]
        )

    async def read(self, shards: Collection[int], on_progress: Callable[[], None]) -> list[ChangelogEntry]:
        """The entries of these partitions that have not been deleted, oldest first."""
        topic = self._topics.state

        async def attempt() -> list[ChangelogEntry]:
            entries: dict[bytes, ChangelogEntry] = {}
            async with reading(self._options, partitions=[(topic, each) for each in shards]) as reader:
                # A former owner may still replace an entry, and compaction remove it before it is read here.
                # Its replacement is then further on, so read until the end stands still.
                while not await reader.has_reached(await reader.ends()):
                    async for records in reader.to_the_end():
                        for record in records:
                            note_entry(entries, record)
                        on_progress()
            return list(entries.values())

        return await persistently(f"read the topic {topic}", attempt) if shards else []

    async def _write(self, records: list[ProducerRecord]) -> Stored:
        ends = await self._producer.write(self._topics.state, records)
        return {
            shard: (count, ends[shard])
            for shard, count in Counter(each.partition or 0 for each in records).items()
        }

    def _record(self, batch: str, key: str, value: bytes | None, epoch: int = 0) -> ProducerRecord:
        return ProducerRecord(
            f"{batch}/{key}".encode(), value, self._topics.partition_of(batch), epoch_headers(epoch)
        )
