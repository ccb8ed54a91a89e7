"""Keeps old readings out of memory, as compressed pages in a temporary file."""

import logging
import os
import tempfile
import threading
from collections import defaultdict
from typing import IO

import numpy as np
from cramjam import lz4

from stream.errors import FleetverdictError
from stream.ledger.units import Integers

_log = logging.getLogger(__name__)


class _Scratch:
    """A file with no name, which ends with the process. It is a cache: the changelog is what lasts.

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
    """Consecutive points of one machine, stored as compressed steps from one number to the next."""

    __slots__ = ("_place", "_scratch", "first")

    def __init__(self, times: Integers, values: Integers) -> None:
        self.first = int(times[0])
        steps = np.concatenate([times, values])
        steps[1:] = steps[1:] - steps[:-1]
        data = bytes(lz4.compress_block(steps.tobytes()))
        self._scratch, place = _scratch, _scratch.write(data)
        self._place = data if place is None else place

    def __del__(self) -> None:
        # At the process's end, this module's names may be gone already.
        if isinstance(self._place, int):
            self._scratch.discard(self._place)

    def read(self) -> Integers:
        """Two rows: the times and the values."""
        place = self._place
        data = self._scratch.read(place) if isinstance(place, int) else place
        numbers = np.add.accumulate(np.frombuffer(bytes(lz4.decompress_block(data)), np.int64))
        if numbers[0] != self.first or len(numbers) % 2:
            raise FleetverdictError("the temporary file of old readings is damaged; start again")
        return numbers.reshape(2, -1)
