"""Unpacks the record batches of a fetch, even damaged or oversized ones.

aiokafka ends a whole fetch with an exception at a header name that is not UTF-8 or at a damaged batch of
records, inflates a batch to any size, and runs some lines of Python for every record. These classes take the
place of its own; see `aiokafka_patches`. A batch here is Kafka's batch of records, not one of machines.
"""

import gzip
import io
import mmap
import struct
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cramjam
from aiokafka import ConsumerRecord
from aiokafka.codec import snappy_decode
from aiokafka.consumer.fetcher import READ_COMMITTED, FetchResult, PartitionRecords
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c, decode_varint

from stream.kafka.client.fetched_records import FetchedRecords, Unreadable

MOST_INFLATED_BYTES = 256 * 2**20
_INFLATED_BYTES_PER_FETCH = 32 * 2**20
_FRAME = struct.Struct(">qi")
_HEADER = struct.Struct(">qiibIhiqqqhii")
_CHECKED_FROM = struct.calcsize(">qiibI")
_CODEC_BITS, _APPEND_TIME_BIT = 0x07, 0x08


class _Tally(threading.local):
    inflated_bytes = 0


_tally = _Tally()


def _bounded(inflate_into: Callable[[Any, Any], int]) -> Callable[[Any], bytes]:
    def inflate(payload: Any) -> bytes:
        # Only the pages that are written take memory.
        with mmap.mmap(-1, MOST_INFLATED_BYTES) as room:
            size = inflate_into(payload, room)
            _tally.inflated_bytes += size
            return room[:size]

    return inflate


def _gunzip_into(payload: Any, room: mmap.mmap) -> int:
    with gzip.GzipFile(fileobj=io.BytesIO(payload)) as source:
        while piece := source.read(65_536):
            room.write(piece)
    return room.tell()


INFLATERS: dict[str, Callable[[Any], bytes]] = {
    "gzip": _bounded(_gunzip_into),
    "snappy": snappy_decode,  # It cannot grow more than about twentyfold.
    "lz4": _bounded(cramjam.lz4.decompress_into),
    "zstd": _bounded(cramjam.zstd.decompress_into),
}
"""The decompressors, in the order of Kafka's codec numbers, from 1."""


class RecordBatches:
    """Wraps aiokafka's `MemoryRecords` and keeps the raw bytes, so that a batch can be parsed again."""

    def __init__(self, raw: bytes) -> None:
        self._raw = raw
        self._taken = 0
        self._batches = MemoryRecords(raw)
        self.size_in_bytes = self._batches.size_in_bytes

    def has_next(self) -> bool:
        return bool(self._batches.has_next())

    def next_batch(self) -> Any:
        self._taken += 1
        return self._batches.next_batch()

    def split(self) -> tuple[bytes, bytes]:
        """The bytes of the batch that was taken last, and of those after it."""
        start = end = 0
        for _ in range(self._taken):
            start, end = end, end + _FRAME.size + max(_FRAME.unpack_from(self._raw, end)[1], 0)
        return self._raw[start:end], self._raw[end:]


class Unpacker(PartitionRecords):  # type: ignore[misc]
    """Leaves each batch to aiokafka's compiled parser, and reads one more slowly where that fails."""

    _records: RecordBatches

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # That generator refers back to this object, which would keep the fetch's bytes until a collection.
        self._records_iterator = None
        self.next_fetch_offset: int
        self._unpacked_to = self.next_fetch_offset
        self._left: list[Any] = []

    @property
    def is_spent(self) -> bool:
        return not self._left and not self._records.has_next()

    def take(self, most: int) -> FetchedRecords:
        """Unpack up to ``most`` records, or fewer once the decompression budget is spent."""
        unpacked, budget = self._left, _tally.inflated_bytes + _INFLATED_BYTES_PER_FETCH
        while len(unpacked) < most and self._records.has_next() and _tally.inflated_bytes <= budget:
            try:
                records, end = self._unpack(self._records.next_batch())
            except Exception:  # Each codec, and the compiled parser, has errors of its own.
                records, end = self._unpack_slowly()
            # A fetch from the middle of a batch brings the whole of it.
            if records and records[0].offset < self._unpacked_to:
                records = [record for record in records if record.offset >= self._unpacked_to]
            unpacked += records
            self._unpacked_to = max(end, self._unpacked_to)
        self._left = unpacked[most:]
        self.next_fetch_offset = self._left[0].offset if self._left else self._unpacked_to
        return FetchedRecords(self._tp.topic, self._tp.partition, unpacked[:most])

    def _unpack(self, batch: Any) -> tuple[list[Any], int]:
        """The records that count, and the offset after the batch."""
        if not batch.validate_crc():
            raise ValueError("the checksum is wrong")
        records = [] if self._is_aborted(batch) or batch.is_control_batch else list(batch)
        return records, batch.next_offset

    def _is_aborted(self, batch: Any) -> bool:
        if self._isolation_level != READ_COMMITTED or not batch.is_transactional:
            return False
        self._consume_aborted_up_to(batch.base_offset)
        if batch.is_control_batch and self._contains_abort_marker(batch):
            self._aborted_producers.discard(batch.producer_id)
        return batch.producer_id in self._aborted_producers

    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction leaves a control batch without its record."""
        return any(ControlRecord.parse(record.key) == ABORT_MARKER for record in batch)

    def _unpack_slowly(self) -> tuple[list[Any], int]:
        batch, rest = self._records.split()
        (topic, partition), (first, last) = self._tp, _offsets(batch)
        try:
            records = list(_read_slowly(batch, topic, partition))
        except Exception as error:
            first, last = max(first, self._unpacked_to), max(last, self._unpacked_to)
            records, rest = [Unreadable.at(topic, partition, first, last, str(error))], b""
        self._records = RecordBatches(rest)
        return records, last + 1


class Fetched(FetchResult):  # type: ignore[misc]
    """Hands over a partition's records together, where aiokafka's would go through them one by one."""

    _partition_records: Unpacker | None

    def getall(self, max_records: int | None = None) -> Sequence[ConsumerRecord]:
        if not self.check_assignment(self._topic_partition) or not (unpacker := self._partition_records):
            return []
        records = unpacker.take(max_records or sys.maxsize)
        self._update_position()
        if unpacker.is_spent:
            self._partition_records = None
        return records

    def getone(self) -> ConsumerRecord | None:
        return next(iter(self.getall(1)), None)


def _offsets(batch: bytes) -> tuple[int, int]:
    """A batch's first and last offsets. The format before Kafka 0.11 gives only the last."""
    first = _FRAME.unpack_from(batch)[0]
    if len(batch) < _HEADER.size or (header := _HEADER.unpack_from(batch))[3] < 2:
        return first, first
    return first, first + max(header[6], 0)


def _read_slowly(batch: bytes, topic: str, partition: int) -> Iterator[ConsumerRecord]:
    first, _, _, magic, checksum, flags, _, first_time, last_time, _, _, _, count = _HEADER.unpack_from(batch)
    if magic != 2 or calc_crc32c(batch[_CHECKED_FROM:]) != checksum:
        raise ValueError("their checksum is wrong")
    body = _Cursor(_inflated(batch[_HEADER.size :], flags & _CODEC_BITS))
    stamped = bool(flags & _APPEND_TIME_BIT)
    for _ in range(count):
        fields = _Cursor(body.chunk() or b"", position=1)
        delay, offset = fields.number(), first + fields.number()
        key, value = fields.chunk(), fields.chunk()
        headers = tuple((_name(fields.chunk() or b""), fields.chunk()) for _ in range(fields.number()))
        time = last_time if stamped else first_time + delay
        sizes = (-1 if each is None else len(each) for each in (key, value))
        yield ConsumerRecord(topic, partition, offset, time, int(stamped), key, value, None, *sizes, headers)


def _inflated(body: bytes, codec: int) -> bytes:
    if not codec:
        return body
    if codec > len(INFLATERS):
        raise ValueError(f"their codec, number {codec}, is unknown")
    name, inflate = list(INFLATERS.items())[codec - 1]
    try:
        return inflate(body)
    except Exception:
        raise ValueError(
            f"they are no valid {name}, or inflate to over {MOST_INFLATED_BYTES >> 20} MiB"
        ) from None


def _name(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


class _Cursor:
    def __init__(self, data: bytes, position: int = 0) -> None:
        self._data, self._position = data, position

    def number(self) -> int:
        if self._position >= len(self._data):
            raise ValueError("a record is cut short")
        value, length = decode_varint(bytearray(self._data[self._position : self._position + 10]), 0)
        self._position += length
        return int(value)

    def chunk(self) -> bytes | None:
        """Read a length-prefixed byte string."""
        length = self.number()
        if length < 0:
            return None
        start, self._position = self._position, self._position + length
        if self._position > len(self._data):
            raise ValueError("a record is cut short")
        return self._data[start : self._position]
