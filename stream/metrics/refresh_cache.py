"""Caches a value computed from each batch's snapshot, and refreshes the values within a time budget."""

import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from math import inf
from typing import Generic, NamedTuple, TypeVar

from stream.verdicts.snapshot import VerdictSnapshot

Made = TypeVar("Made")
Item = TypeVar("Item")
# The pause after a slow batch, as a multiple of its cost. It keeps slow batches under 5% of the CPU.
_REST = 20
_CONTENDED = 1.5
"""Work whose wall time is this many times its CPU time has had to share the GIL."""
_GIVE_WAY = 3
_MOST_GIVEN_SECONDS = 0.05


def giving_way(items: Iterable[Item]) -> Iterator[Item]:
    """Iterate in a background thread, pausing between items while event processing competes for the GIL.

    Two threads get equal shares, so a page or a scrape would otherwise double the time to an alert.
    """
    for item in items:
        began, used = time.perf_counter(), time.thread_time()
        yield item
        took = time.perf_counter() - began
        if took > 0.001 + _CONTENDED * (time.thread_time() - used):
            time.sleep(min(_GIVE_WAY * took, _MOST_GIVEN_SECONDS))


class _Entry(NamedTuple, Generic[Made]):
    source: weakref.ref[VerdictSnapshot]
    """Weak, so that an outdated snapshot is freed."""
    value: Made
    slow: bool


class RefreshCache(Generic[Made]):
    """Caches one value for each batch. Call it in a thread: a large batch would block the event loop."""

    def __init__(self, make: Callable[[VerdictSnapshot], Made], slow_seconds: float = inf) -> None:
        """A batch that takes more processor time than ``slow_seconds`` is renewed only after a rest."""
        self._make, self._slow_seconds = make, slow_seconds
        # Oldest first.
        self._made: dict[str, _Entry[Made]] = {}
        self._rest_until = -inf
        self._lock = threading.Lock()

    def of(self, snapshots: Mapping[str, VerdictSnapshot], seconds: float = inf) -> dict[str, Made]:
        """Make what is missing, then what is most outdated, for about ``seconds``.

        At least one is made. Batches that the time did not reach keep their older value, or have none yet.
        """
        with self._lock:
            deadline = time.perf_counter() + seconds
            made = self._made = {name: entry for name, entry in self._made.items() if name in snapshots}
            missing = [name for name in snapshots if name not in made]
            outdated = [name for name, entry in made.items() if entry.source() is not snapshots[name]]
            for name in giving_way(missing + outdated):
                if name in made and made[name].slow and time.perf_counter() < self._rest_until:
                    continue
                entry = self._entry(snapshots[name])
                made.pop(name, None)
                made[name] = entry
                if time.perf_counter() > deadline:
                    break
            return {name: entry.value for name, entry in made.items()}

    def _entry(self, snapshot: VerdictSnapshot) -> _Entry[Made]:
        began = time.thread_time()
        value = self._make(snapshot)
        cost = time.thread_time() - began
        if slow := cost > self._slow_seconds:
            self._rest_until = time.perf_counter() + _REST * cost
        return _Entry(weakref.ref(snapshot), value, slow)
