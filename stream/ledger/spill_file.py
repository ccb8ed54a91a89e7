"""Keeps old readings out of memory, as compressed pages in a temporary file."""

import logging
import os
import tempfile
import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import IO

import numpy as np
from cramjam import lz4

from stream.errors import FleetverdictError
from stream.ledger.points import PackedPoints, bounds_of
from stream.ledger.time_units import Integers

_log = logging.getLogger(__name__)


class _Scratch:
    """Stores pages in an anonymous temporary file. It is only a cache: the changelog is what lasts.

    A place packs the data's offset and length into one number, since every page keeps its own in memory.
    """

    _SLOT_BYTES = 64
    _MOST_BYTES = 2**16
    _NEAR_BYTES = 2**13

    def __init__(self) -> None:
        self._free: dict[int, list[int]] = defaultdict(list)
        """Where discarded pages started, by their length in slots."""
        self._file: IO[bytes] | None = None
        self._end = 0
        self._lock = threading.Lock()
        self._warned = False

    def write(self, pages: Sequence[bytes]) -> list[int] | None:
        """The place of each page, or None if there is no room for them on the disk."""
        with self._lock:
            places, runs, end = [], {self._end: bytearray()}, self._end
            for data in pages:
                assert len(data) < self._MOST_BYTES
                if free := self._free[slots := self._slots(len(data))]:
                    runs[start := free.pop()] = bytearray(data)
                else:
                    start, end = end, end + slots * self._SLOT_BYTES
                    runs[self._end] += data.ljust(end - start)
                places.append(start * self._MOST_BYTES + len(data))
            try:
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                for start, run in runs.items():
                    self._file.seek(start)
                    if self._file.write(run) != len(run):
                        raise OSError("the disk is full")
            except OSError as error:
                if not self._warned:
                    _log.warning("Old readings stay in memory, since TMPDIR cannot take them: %s", error)
                self._warned = True
                return None
            self._end = end
            return places

    def read(self, places: Sequence[int]) -> list[bytes]:
        """Read pages, nearby ones with one call, since a call costs as much as several pages."""
        extents = [divmod(place, self._MOST_BYTES) for place in places]
        first, last = min(extents)[0], sum(max(extents))
        with self._lock:
            if last - first > len(places) * self._NEAR_BYTES:
                return [self._read(*each) for each in extents]
            whole = self._read(first, last - first)
        return [whole[start - first : start - first + size] for start, size in extents]

    def _read(self, start: int, size: int) -> bytes:
        assert self._file is not None
        self._file.seek(start)
        return self._file.read(size)

    def discard(self, place: int) -> None:
        """Free a page's space. It takes no lock, since a page may be garbage-collected during a write."""
        start, size = divmod(place, self._MOST_BYTES)
        self._free[self._slots(size)].append(start)

    def _slots(self, size: int) -> int:
        return -(-size // self._SLOT_BYTES)


_scratch = _Scratch()


def _reset_after_fork() -> None:
    global _scratch
    _scratch = _Scratch()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


class SpilledPage:
    """Holds consecutive points of one machine, delta-encoded and compressed."""

    __slots__ = ("first", "place", "scratch")

    def __init__(self, first: int, place: int | bytes) -> None:
        self.first = first
        """The time of its first point."""
        self.place = place
        """Its place in the file, or else its data."""
        self.scratch = _scratch

    def __reduce__(self) -> tuple[type["SpilledPage"], tuple[int, bytes]]:
        """A pickled page carries its data, since the file belongs to this process."""
        data = self.scratch.read([self.place])[0] if isinstance(self.place, int) else self.place
        return SpilledPage, (self.first, data)

    def __del__(self) -> None:
        # At the process's end, this module's names may be gone already.
        if isinstance(self.place, int):
            self.scratch.discard(self.place)


def spill(times: Integers, values: Integers, pages: Sequence[tuple[int, int]]) -> list[SpilledPage]:
    """Write some ranges of points as pages."""
    steps = np.stack([times, values])
    steps[:, 1:] = steps[:, 1:] - steps[:, :-1]
    starts = [start for start, _ in pages]
    steps[:, starts] = times[starts], values[starts]
    data = [bytes(lz4.compress_block(steps[:, start:end].tobytes())) for start, end in pages]
    return list(map(SpilledPage, times[starts].tolist(), _scratch.write(data) or data))


def read_back(pages: Sequence[SpilledPage]) -> PackedPoints:
    """The points of one or more pages, each page in the place of a machine."""
    places = [each.place for each in pages if isinstance(each.place, int)]
    stored = iter(pages[0].scratch.read(places) if places else ())
    data = (next(stored) if isinstance(each.place, int) else each.place for each in pages)
    steps = [np.frombuffer(bytes(lz4.decompress_block(each)), np.int64).reshape(2, -1) for each in data]
    bounds = bounds_of(np.array([each.shape[1] for each in steps]))
    # Each page begins from 0, so its first step must undo the page before it.
    numbers = np.concatenate(steps, axis=1)
    numbers[:, bounds[1:-1]] -= np.add.reduceat(numbers, bounds[:-1], axis=1)[:, :-1]
    np.add.accumulate(numbers, axis=1, out=numbers)
    if numbers[0, bounds[:-1]].tolist() != [each.first for each in pages]:
        raise FleetverdictError("the temporary file of old readings is damaged; start again")
    return PackedPoints(numbers[0], numbers[1], bounds)
