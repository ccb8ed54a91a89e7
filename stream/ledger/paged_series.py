"""A meter's values over time, with all but the newest kept out of memory."""

import logging
import os
import tempfile
import threading
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter
from typing import IO

import numpy as np
from cramjam import lz4
from msgspec import Struct

from stream.errors import FleetverdictError

_log = logging.getLogger(__name__)

PAGE_POINTS = 256
RECENT_POINTS = 32
"""So many of the newest points always stay in memory."""

Points = tuple["array[int]", "array[int]"]
"""Times in order, and their values."""


class _Scratch:
    """A file with no name, which ends with the process. It is a cache: the journal is what lasts.

    A place is one number for where data starts and how long it is, since every page keeps its own in memory.
    """

    _SLOT_BYTES = 64
    _MOST_BYTES = 2**16

    def __init__(self) -> None:
        self._free: dict[int, list[int]] = defaultdict(list)
        """Where discarded pages started, by their length in slots."""
        self._file: IO[bytes] | None = None
        self._end = 0
        self._lock = threading.Lock()
        self._warned = False

    def write(self, data: bytes) -> int | None:
        """The place of the data, or None if there is no room for it on the disk."""
        assert len(data) < self._MOST_BYTES
        slots = self._slots(len(data))
        with self._lock:
            try:
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                start = self._free[slots].pop() if self._free[slots] else self._end
                self._file.seek(start)
                if self._file.write(data) != len(data):
                    raise OSError("the disk is full")
            except OSError as error:
                if not self._warned:
                    _log.warning("Old readings stay in memory, since TMPDIR cannot take them: %s", error)
                self._warned = True
                return None
            self._end = max(self._end, start + slots * self._SLOT_BYTES)
            return start * self._MOST_BYTES + len(data)

    def read(self, place: int) -> bytes:
        assert self._file is not None
        start, size = divmod(place, self._MOST_BYTES)
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def discard(self, place: int) -> None:
        """It takes no lock, since a page may be collected in the middle of a write."""
        start, size = divmod(place, self._MOST_BYTES)
        self._free[self._slots(size)].append(start)

    def _slots(self, size: int) -> int:
        return -(-size // self._SLOT_BYTES)


_scratch = _Scratch()


def _part_from_parent() -> None:
    global _scratch
    _scratch = _Scratch()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_part_from_parent)


class SpilledPage:
    """Consecutive points that are seldom needed, as compressed steps from one number to the next."""

    __slots__ = ("_place", "_scratch", "count", "first")

    def __init__(self, times: "array[int]", values: "array[int]") -> None:
        self.count = len(times)
        self.first = times[0]
        steps = np.frombuffer(times + values, np.int64)
        steps[1:] = steps[1:] - steps[:-1]
        data = bytes(lz4.compress_block(steps.tobytes()))
        self._scratch, place = _scratch, _scratch.write(data)
        self._place = data if place is None else place

    def __del__(self) -> None:
        # At the process's end, this module's names may be gone already.
        if isinstance(self._place, int):
            self._scratch.discard(self._place)

    def read(self) -> Points:
        place = self._place
        data = self._scratch.read(place) if isinstance(place, int) else place
        steps = np.frombuffer(bytes(lz4.decompress_block(data)), np.int64)
        numbers = array("q", np.add.accumulate(steps).tobytes())
        if numbers[0] != self.first or len(numbers) != 2 * self.count:
            raise FleetverdictError("the temporary file of old readings is damaged; start again")
        return numbers[: self.count], numbers[self.count :]


_FIRST, _COUNT = attrgetter("first"), attrgetter("count")


class Series(Struct, frozen=True, gc=False):
    """Never changed in place, so any thread may read it. `times` is empty only if there is no point."""

    pages: tuple[SpilledPage, ...]
    times: "array[int]"
    values: "array[int]"

    @property
    def size(self) -> int:
        return len(self.times) + sum(map(_COUNT, self.pages))

    def around(self, start: int, end: int) -> Points:
        """The points from ``start`` to ``end``, and the nearest one on each side."""
        times, values = self.times, self.values
        if self.pages and start <= times[0]:
            _, _, (times, values) = self._load(start, end)
        rows = slice(max(bisect_left(times, start) - 1, 0), bisect_right(times, end) + 1)
        return times[rows], values[rows]

    def extended(self, times: "array[int]", values: "array[int]") -> "Series":
        """With these points after the last."""
        times, values = self.times + times, self.values + values
        if len(times) < PAGE_POINTS + RECENT_POINTS:
            return Series(self.pages, times, values)
        old = (len(times) - RECENT_POINTS) // PAGE_POINTS * PAGE_POINTS
        return Series(self.pages + _paged(times[:old], values[:old]), times[old:], values[old:])

    def replaced(self, start: int, end: int, times: "array[int]", values: "array[int]") -> "Series":
        """With these points in place of those from ``start`` to ``end``."""
        first, last, (all_times, all_values) = self._load(start, end)
        rows = slice(bisect_left(all_times, start), bisect_right(all_times, end))
        all_times[rows], all_values[rows] = times, values
        if last > len(self.pages):
            return Series(self.pages[:first], array("q"), array("q")).extended(all_times, all_values)
        pages = self.pages[:first] + _paged(all_times, all_values) + self.pages[last:]
        return Series(pages, self.times, self.values)

    def _load(self, start: int, end: int) -> tuple[int, int, Points]:
        """A copy of the pages that `around` needs, and their range. The newest points count as a page."""
        pages, count = self.pages, len(self.pages)
        if not pages or start > self.times[0]:
            return count, count + 1, (self.times[:], self.values[:])
        first = max(bisect_left(pages, start, key=_FIRST) - 1, 0)
        last = bisect_right(pages, end, key=_FIRST) + 1
        times, values = array("q"), array("q")
        for more in map(_read_lately if last - first <= 3 else SpilledPage.read, pages[first:last]):
            times += more[0]
            values += more[1]
        newest = self if last > count else EMPTY
        return first, last, (times + newest.times, values + newest.values)


EMPTY = Series((), array("q"), array("q"))

# A judgement from far back asks each machine for the same stretch several times.
_read_lately = lru_cache(maxsize=256)(SpilledPage.read)


def _paged(times: "array[int]", values: "array[int]") -> tuple[SpilledPage, ...]:
    """The last page takes the remainder, so that late points do not leave tiny pages behind."""
    starts = range(0, max(len(times) // PAGE_POINTS, 1) * PAGE_POINTS, PAGE_POINTS)
    return tuple(
        SpilledPage(times[start:end], values[start:end]) for start, end in pairwise([*starts, len(times)])
    )
