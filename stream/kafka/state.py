"""The stored entries of `stream.ledger.journal`, as records of the compacted state topic."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from stream.kafka.connection import Options, persistently
from stream.kafka.reader import reading
from stream.kafka.topics import Topics
from stream.kafka.writer import Outgoing
from stream.ledger.journal import Writes


class Entry(NamedTuple):
    """The arguments of `Fleet.restore`."""

    batch: str
    key: str
    value: bytes


def puts(changes: Iterable[Writes], topics: Topics) -> list[Outgoing]:
    return [_record(each.batch, key, value, topics) for each in changes for key, value in each.put.items()]


def deletes(changes: Iterable[Writes], topics: Topics) -> list[Outgoing]:
    return [_record(each.batch, key, None, topics) for each in changes for key in each.delete]


async def read_entries(
    options: Options, topics: Topics, partitions: Collection[int], on_progress: Callable[[], None]
) -> list[Entry]:
    """The entries of these partitions that have not been deleted, oldest first."""

    async def attempt() -> list[Entry]:
        entries: dict[bytes, Entry] = {}
        async with reading(options, partitions=[(topics.state, each) for each in partitions]) as reader:
            # A former owner may still replace an entry, and compaction remove it before it is read here.
            # Its replacement is then further on, so read until the end stands still.
            while not await reader.has_reached(ends := await reader.ends()):
                while not await reader.has_reached(ends):
                    for record in await reader.poll():
                        batch, _, key = record.key.decode(errors="replace").rpartition("/")
                        topics.check_place(batch, topics.state, record.partition)
                        if record.value is None:
                            entries.pop(record.key, None)
                        else:
                            entries[record.key] = Entry(batch, key, record.value)
                        on_progress()
        return list(entries.values())

    return await persistently(f"read the topic {topics.state}", attempt) if partitions else []


def _record(batch: str, key: str, value: bytes | None, topics: Topics) -> Outgoing:
    return Outgoing(f"{batch}/{key}".encode(), value, topics.partition_of(batch))
