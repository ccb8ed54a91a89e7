"""A block: some events of one batch, in columns. Blocks are what is routed and what is stored."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from stream.errors import FleetverdictError
from stream.events import Event, Reading, dump_event, parse_event
from stream.ledger.units import HOUR, NEVER, from_datetime, to_datetime

FORMAT_VERSION = 1
MAX_ENCODED_BYTES = 500_000
VOID = NEVER
"""The value of a withdrawn reading. It is above every other, so it wins among equal revisions."""

_MAGIC = b"FVB"
_SECTIONS = struct.Struct("<4I")
_MAX_ROWS = 10_000


class StoredFormatError(FleetverdictError):
    """Stored state is damaged, or was written by a newer release."""


def check_version(what: str, found: int, known: int) -> None:
    if found > known:
        raise StoredFormatError(
            f"{what} has format version {found}, and this release reads up to {known}; "
            "run the newer release that wrote it"
        )


class Record(NamedTuple):
    """An event that is no reading. Records of one machine sort by time, then by content."""

    time: int
    content: bytes
    """The event as JSON, in UTC and without its batch, revision and void."""
    event: Event

    @classmethod
    def of(cls, event: Event, time: int) -> "Record":
        event = event.model_copy(update={"time": to_datetime(time), "batch": None})
        plain = (
            event.model_copy(update={"revision": 0, "void": False}) if event.revision or event.void else event
        )
        assert event.time is not None
        return cls(from_datetime(event.time), dump_event(plain), event)

    @property
    def identity(self) -> str | bytes:
        return self.event.id or self.content

    @property
    def rank(self) -> tuple[int, bool, bytes]:
        """Of two records with one identity, the higher rank wins."""
        return self.event.revision, self.event.void, self.content

    def dump(self) -> bytes:
        return dump_event(self.event) if self.event.revision or self.event.void else self.content


@dataclass(slots=True)
class Block:
    """The four columns hold the readings; `records` holds every other event."""

    batch: str
    machines: list[str] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    revisions: list[int] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.times) + len(self.records)

    def readings(self) -> Iterator[tuple[str, int, int, int]]:
        return zip(self.machines, self.times, self.values, self.revisions, strict=True)

    def extend(self, other: "Block") -> None:
        self.machines += other.machines
        self.times += other.times
        self.values += other.values
        self.revisions += other.revisions
        self.records += other.records

    def select(self, readings: Sequence[bool], records: Sequence[bool]) -> "Block":
        """The rows whose flag is true."""
        return Block(
            self.batch,
            list(compress(self.machines, readings)),
            list(compress(self.times, readings)),
            list(compress(self.values, readings)),
            list(compress(self.revisions, readings)),
            list(compress(self.records, records)),
        )

    def events(self) -> Iterator[Event]:
        """The rows as events again."""
        for machine, time, value, revision in self.readings():
            yield Reading(
                batch=self.batch,
                machine=machine,
                time=to_datetime(time),
                hours=None if value == VOID else value / HOUR,
                revision=revision,
                void=value == VOID,
            )
        for record in self.records:
            yield record.event.model_copy(update={"batch": self.batch})

    def encode(self, *, squeeze: bool = False) -> list[bytes]:
        """The block in pieces of at most `MAX_ENCODED_BYTES`, each a block of its own.

        Compressing, with ``squeeze``, is worth its time for a block that is kept.
        """
        if len(self) <= _MAX_ROWS and len(whole := self._encode_whole(squeeze)) <= MAX_ENCODED_BYTES:
            return [whole]
        half = len(self) // 2
        spill = max(half - len(self.times), 0)
        first = self._slice(slice(half), slice(spill))
        second = self._slice(slice(half, None), slice(spill, None))
        return first.encode(squeeze=squeeze) + second.encode(squeeze=squeeze)

    def _slice(self, rows: slice, records: slice) -> "Block":
        return Block(
            self.batch,
            self.machines[rows],
            self.times[rows],
            self.values[rows],
            self.revisions[rows],
            self.records[records],
        )

    def _encode_whole(self, squeeze: bool) -> bytes:
        sections = (
            self.batch.encode(),
            "\n".join(self.machines).encode(),
            np.array([self.times, self.values, self.revisions], dtype="<i8").tobytes(),
            b"\n".join(record.dump() for record in self.records),
        )
        body = _SECTIONS.pack(*map(len, sections)) + b"".join(sections)
        return _MAGIC + bytes([FORMAT_VERSION]) + zlib.compress(body, level=int(squeeze))

    @classmethod
    def decode(cls, data: bytes) -> "Block":
        """Read one piece that `encode` wrote.

        Raises:
            StoredFormatError: if it is damaged or of a newer version.
        """
        if len(data) < 4 or not data.startswith(_MAGIC):
            raise StoredFormatError("a stored record is not a block of events")
        check_version("a stored block of events", data[3], FORMAT_VERSION)
        try:
            body = zlib.decompress(data[4:])
            sections, position = [], _SECTIONS.size
            for length in _SECTIONS.unpack_from(body):
                sections.append(body[position : position + length])
                position += length
            batch, machines, numbers, lines = sections
            times, values, revisions = np.frombuffer(numbers, dtype="<i8").reshape(3, -1).tolist()
            records = [_read_record(line) for line in lines.split(b"\n") if line]
        except (zlib.error, struct.error, ValueError) as error:
            raise StoredFormatError(f"a stored block of events is damaged: {error}") from None
        names = machines.decode().split("\n") if machines else []
        return cls(batch.decode(), names, times, values, revisions, records)


def _read_record(line: bytes) -> Record:
    event = parse_event(line)
    assert event.time is not None
    time = from_datetime(event.time)
    return Record.of(event, time) if event.revision or event.void else Record(time, line, event)
