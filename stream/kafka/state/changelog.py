"""The stored entries of `stream.ledger.changelog`, as records of the compacted state topic."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from stream.errors import FleetverdictError
from stream.kafka.client.connection import Options, persistently
from stream.kafka.client.fetched_records import Unreadable
from stream.kafka.client.partition_reader import reading
from stream.kafka.client.producer import ProducerRecord
from stream.kafka.topics import Partition, Topics
from stream.ledger.changelog import Writes

_LIFE = "fleetverdict-life"


class ChangelogEntry(NamedTuple):
    batch: str
    key: str
    value: bytes
    life: int
    partition: int
    offset: int

    def refused(self, topics: Topics, error: FleetverdictError) -> FleetverdictError:
        """The error with this record's place."""
        return FleetverdictError(
            f"at offset {self.offset} of {Partition(topics.state, self.partition)}: {error}"
        )


def epoch_headers(life: int) -> list[tuple[str, bytes]]:
    """For the blocks and entries of a batch that was forgotten. Those of an earlier life do not count."""
    return [(_LIFE, b"%d" % life)] if life else []


def epoch_of(record: Any) -> int:
    return next((int(value) for name, value in record.headers if name == _LIFE), 0)


def puts(changes: Iterable[Writes], topics: Topics, lives: Mapping[str, int]) -> list[ProducerRecord]:
    return [
        _record(each.batch, key, value, topics)._replace(headers=epoch_headers(lives.get(each.batch, 0)))
        for each in changes
        for key, value in each.put.items()
    ]


def deletes(changes: Iterable[Writes], topics: Topics) -> list[ProducerRecord]:
    return [_record(each.batch, key, None, topics) for each in changes for key in each.delete]


def note_entry(entries: dict[bytes, ChangelogEntry], record: Any) -> None:
    """Keep, from the records of the state topic in their order, the entries that are not deleted."""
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


async def read_entries(
    options: Options, topics: Topics, partitions: Collection[int], on_progress: Callable[[], None]
) -> list[ChangelogEntry]:
    """The entries of these partitions that have not been deleted, oldest first."""

    async def attempt() -> list[ChangelogEntry]:
        entries: dict[bytes, ChangelogEntry] = {}
        async with reading(options, partitions=[(topics.state, each) for each in partitions]) as reader:
            # A former owner may still replace an entry, and compaction remove it before it is read here.
            # Its replacement is then further on, so read until the end stands still.
            while not await reader.has_reached(await reader.ends()):
                async for records in reader.to_the_end():
                    for record in records:
                        note_entry(entries, record)
                        on_progress()
        return list(entries.values())

    return await persistently(f"read the topic {topics.state}", attempt) if partitions else []


def _record(batch: str, key: str, value: bytes | None, topics: Topics) -> ProducerRecord:
    return ProducerRecord(f"{batch}/{key}".encode(), value, topics.partition_of(batch))
