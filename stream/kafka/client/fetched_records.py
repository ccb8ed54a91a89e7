"""Holds the records that a fetch returns for one partition, and builds each `ConsumerRecord` lazily."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, overload

from aiokafka import ConsumerRecord

_VALUE = attrgetter("value")


@dataclass
class Unreadable(ConsumerRecord):  # type: ignore[misc]
    """Stands for unreadable records from `offset` to `last_offset`. It ends its partition's fetch."""

    last_offset: int = 0
    reason: str = ""

    @classmethod
    def at(cls, topic: str, partition: int, first: int, last: int, reason: str) -> "Unreadable":
        record = ConsumerRecord(topic, partition, first, -1, 0, None, None, None, -1, -1, ())
        return cls(**vars(record), last_offset=last, reason=reason)

    @property
    def problem(self) -> str:
        return (
            f"the records at offsets {self.offset} to {self.last_offset} of partition {self.partition} "
            f"of {self.topic} cannot be read ({self.reason})"
        )


class FetchedRecords(Sequence[ConsumerRecord]):
    """Holds what aiokafka's compiled parser made, and makes a `ConsumerRecord` only when asked for one.

    Making one costs more than all else that is done with a reading, of which only the value is needed.
    """

    def __init__(self, topic: str, partition: int, parsed: list[Any]) -> None:
        self._topic = topic
        self._partition = partition
        self.parsed = parsed

    def __len__(self) -> int:
        return len(self.parsed)

    def __iter__(self) -> Iterator[ConsumerRecord]:
        return map(self._whole, self.parsed)

    @overload
    def __getitem__(self, index: int) -> ConsumerRecord: ...
    @overload
    def __getitem__(self, index: slice) -> "FetchedRecords": ...
    def __getitem__(self, index: int | slice) -> "ConsumerRecord | FetchedRecords":
        if isinstance(index, slice):
            return FetchedRecords(self._topic, self._partition, self.parsed[index])
        return self._whole(self.parsed[index])

    def _whole(self, record: Any) -> ConsumerRecord:
        if isinstance(record, ConsumerRecord):
            return record
        key, value = record.key, record.value
        return ConsumerRecord(
            self._topic,
            self._partition,
            record.offset,
            record.timestamp,
            record.timestamp_type,
            key,
            value,
            None,
            -1 if key is None else len(key),
            -1 if value is None else len(value),
            tuple(record.headers),
        )


def parts_of(records: Sequence[Any]) -> Sequence[Any]:
    """The records as parsed, with key, value and headers, at no cost for building `ConsumerRecord`s."""
    return records.parsed if isinstance(records, FetchedRecords) else records


def values_of(records: Sequence[Any]) -> list[bytes | None]:
    """The records' values, extracted without a Python loop."""
    return list(map(_VALUE, parts_of(records)))


def split_unreadable(records: Sequence[ConsumerRecord]) -> tuple[Sequence[ConsumerRecord], Unreadable | None]:
    """Split one partition's fetch into its readable records and the unreadable range, if any."""
    if records and isinstance(last := records[-1], Unreadable):
        return records[:-1], last
    return records, None
