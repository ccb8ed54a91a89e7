"""Defines and encodes the block: some events of one batch, in columns, as they are routed and stored."""

import struct
import zlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, count
from typing import Any

import cramjam
import numpy as np
from msgspec import DecodeError, Struct, msgpack
from numpy.typing import NDArray

from stream.errors import FleetverdictError, InvalidEventError
from stream.events import NO_EVIDENCE, Event, Reading, parse_event
from stream.ledger.deduplication import identity, settle
from stream.ledger.records import Record
from stream.ledger.thinning import by_machine_and_time, starts_run, thin
from stream.ledger.time_units import HOUR, NEVER, Integers, from_datetime, from_hours, to_datetime

FORMAT_VERSION = 5
MAX_ENCODED_BYTES = 500_000
VOID = NEVER
"""The value of a withdrawn reading. It is above every other, so it wins among equal revisions."""

_MAGIC = b"FVB"
_MAX_ROWS = 100_000
_NO_READINGS = np.zeros((4, 0), dtype=np.int64)


class _Body(Struct, array_like=True):
    batch: str
    names: list[str]
    steps: bytes
    records: list[Record]
    import_id: str = ""
    """Formats before 4 lack it."""


_decode_body = msgpack.Decoder(_Body).decode


class StoredFormatError(FleetverdictError):
    """Stored state is damaged, or was written by a newer release."""


def check_version(what: str, found: int, known: int) -> None:
    if found > known:
        raise StoredFormatError(
            f"{what} has format version {found}, and this release reads up to {known}; "
            "run the newer release that wrote it"
        )


def meter_value(hours: float | None, void: bool) -> int:
    return VOID if hours is None or void else from_hours(hours)


@dataclass(slots=True, eq=False)
class Block:
    """Holds some events of one batch: plain readings in `readings`, and all others in `records`."""

    batch: str
    names: list[str] = field(default_factory=list)
    """The machines of the readings, each once."""
    readings: Integers = field(default_factory=lambda: _NO_READINGS)
    """Four columns: the machine as an index into `names`, the time, the value and the revision."""
    records: list[Record] = field(default_factory=list)
    import_id: str = ""
    """The import that all of its events belong to, if any."""
    encoded: bytes = field(default=b"", init=False)
    """Its stored form, once it has been encoded or decoded. It must not change after that."""

    def __len__(self) -> int:
        return int(self.readings.shape[1]) + len(self.records)

    @property
    def oldest(self) -> int:
        """The time of its earliest event."""
        return min([int(self.readings[1].min(initial=NEVER)), *(record.time for record in self.records)])

    @property
    def machines(self) -> set[str]:
        return {*self.names, *(record.machine for record in self.records)} - {""}

    @property
    def only_describes(self) -> bool:
        """Whether it has nothing but events that are no evidence."""
        return not self.readings.size and all(each.facts.type in NO_EVIDENCE for each in self.records)

    @classmethod
    def of(cls, batch: str, events: Iterable[Event]) -> "Block":
        """A block of events whose times have their offsets."""
        names: dict[str, int] = {}
        rows, records = [], []
        for event in events:
            assert event.time is not None
            time = from_datetime(event.time)
            if isinstance(event, Reading) and event.edit is None:
                machine = names.setdefault(event.machine, len(names))
                rows.append((machine, time, meter_value(event.hours, event.void), event.revision))
            else:
                records.append(Record.of(event, time))
        return cls(batch, list(names), np.array(rows, dtype=np.int64).reshape(-1, 4).T, records)

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """All the events of one or more blocks of a batch."""
        if len(blocks) == 1:
            return blocks[0]
        names = dict(zip(dict.fromkeys(chain.from_iterable(each.names for each in blocks)), count()))
        readings = np.concatenate([block.readings for block in blocks], axis=1)
        readings[0] = np.concatenate(
            [np.fromiter(map(names.__getitem__, each.names), int)[each.readings[0]] for each in blocks]
        )
        records = list(dict.fromkeys(record for block in blocks for record in block.records))
        return cls(blocks[0].batch, list(names), readings, records, blocks[0].import_id)

    def select(self, readings: NDArray[Any] | slice, records: list[Record]) -> "Block":
        """The readings that an index or a mask chooses, with these records."""
        chosen = self.readings[:, readings].copy()
        used = np.bincount(chosen[0]) > 0
        chosen[0] = (used.cumsum() - 1)[chosen[0]]
        return Block(self.batch, list(compress(self.names, used.tolist())), chosen, records, self.import_id)

    def thinned(self, interval: int) -> "Block":
        """A block without duplicates, and without the readings that a ledger would thin out."""
        if self.readings.shape[1] <= len(self.names):
            return self
        readings = self.readings.take(by_machine_and_time(*self.readings[:2]), axis=1)
        is_first = starts_run(*readings[:2])
        kept, spares = thin(readings[0, is_first], readings[1, is_first], interval)
        kept[spares] = True
        chosen = kept[is_first.cumsum() - 1] & starts_run(*readings)
        return Block(self.batch, self.names, readings.compress(chosen, axis=1), self.records, self.import_id)

    def until(self, time: int) -> "Block":
        """The events whose corrected time is at most ``time``, whenever the correction was made."""
        versions: dict[Hashable, list[Record]] = {}
        for record in self.records:
            versions.setdefault((record.machine, identity(record)), []).append(record)
        records = []
        for alike in versions.values():
            live, _ = settle(alike)
            early = [each for each in live or alike if each.time <= time]
            records += alike if early and len(early) >= len(live) else early
        return self.select(self.readings[1] <= time, records)

    def outside(self, since: int, until: int) -> "Block":
        """The events that are dated before one time or after another."""
        times = self.readings[1]
        records = [each for each in self.records if not since <= each.time <= until]
        return self.select((times < since) | (times > until), records)

    def events(self) -> Iterator[Event]:
        """The rows as events again."""
        for machine, time, value, revision in self.readings.T.tolist():
            yield Reading(
                batch=self.batch,
                machine=self.names[machine],
                time=to_datetime(time),
                hours=None if value == VOID else value / HOUR,
                revision=revision,
                void=value == VOID,
                import_id=self.import_id or None,
            )
        for record in self.records:
            yield record.event(self.batch, self.import_id or None)

    def encode(self) -> list[bytes]:
        """The bytes of its `pieces`."""
        return [piece.encoded for piece in self.pieces()]

    def pieces(self) -> list["Block"]:
        """The same events in blocks that are `encoded` in at most `MAX_ENCODED_BYTES` each."""
        if not self.encoded and len(self) <= _MAX_ROWS:
            body = msgpack.encode(
                _Body(self.batch, self.names, _to_steps(self.readings), self.records, self.import_id)
            )
            body += zlib.crc32(body).to_bytes(4)
            whole = _MAGIC + bytes([FORMAT_VERSION]) + bytes(cramjam.zstd.compress(body, level=1))
            self.encoded = whole if len(whole) <= MAX_ENCODED_BYTES else b""
        if self.encoded:
            return [self]
        half = len(self) // 2
        spill = max(half - self.readings.shape[1], 0)
        first = self.select(slice(half), self.records[:spill])
        return first.pieces() + self.select(slice(half, None), self.records[spill:]).pieces()

    @classmethod
    def decode(cls, data: bytes) -> "Block":
        """Read one piece that `encode` wrote, in this release or an earlier one.

        Raises:
            StoredFormatError: if it is damaged or of a newer version.
        """
        if len(data) < 4 or not data.startswith(_MAGIC):
            raise StoredFormatError("a stored record is not a block of events")
        check_version("a stored block of events", data[3], FORMAT_VERSION)
        try:
            if data[3] == 1:
                return _decode_format_1(data[4:])
            body = bytes(cramjam.zstd.decompress(data[4:]))
            if zlib.crc32(body[:-4]).to_bytes(4) != body[-4:]:
                raise ValueError("its checksum is wrong")
            read = _decode_body(body[:-4])
            block = cls(read.batch, read.names, _from_steps(read.steps), read.records, read.import_id)
            block.encoded = data if data[3] == FORMAT_VERSION else b""
            return block
        except _DAMAGE as error:
            raise StoredFormatError(f"a stored block of events is damaged: {error}") from None


def _to_steps(columns: Integers) -> bytes:
    """Delta-encode the columns and shuffle their bytes by significance, which compresses well."""
    steps = columns.astype("<i8", order="C")
    steps[:, 1:] -= columns[:, :-1]
    return steps.view(np.uint8).reshape(4, -1, 8).swapaxes(1, 2).tobytes()


def _from_steps(data: bytes) -> Integers:
    planes = np.frombuffer(data, np.uint8).reshape(4, 8, -1)
    steps = np.ascontiguousarray(planes.swapaxes(1, 2)).view("<i8").reshape(4, -1)
    return steps.cumsum(axis=1, dtype=np.int64)


_DAMAGE = (cramjam.DecompressionError, DecodeError, InvalidEventError, ValueError, struct.error, zlib.error)


def _decode_format_1(data: bytes) -> Block:
    """Decode four sections: the batch, each reading's machine, three columns, and records as JSON Lines."""
    body = zlib.decompress(data)
    sections, position = [], 16
    for length in struct.unpack_from("<4I", body):
        sections.append(body[position : position + length])
        position += length
    batch, machines, numbers, lines = sections
    block = Block.of(batch.decode(), (parse_event(line) for line in lines.split(b"\n") if line))
    owners = machines.decode().split("\n") if machines else []
    block.names = list(dict.fromkeys(owners))
    index = dict(zip(block.names, range(len(block.names)), strict=True))
    indexes = np.fromiter(map(index.__getitem__, owners), np.int64, len(owners))
    block.readings = np.vstack([indexes, np.frombuffer(numbers, dtype="<i8").reshape(3, -1)])
    return block
