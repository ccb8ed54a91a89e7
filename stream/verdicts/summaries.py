"""Keeps each batch's summary up to date within a share of the time, so that no alert waits for one."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from math import inf

from stream.report.batch import Summary
from stream.verdicts.snapshot import VerdictSnapshot

_SUMMARISER = ThreadPoolExecutor(1, "summaries")
_MOST_QUEUED = 4


class Summaries:
    """Holds the summaries of a fleet's batches. It belongs to the fleet's thread."""

    def __init__(self) -> None:
        self._made: dict[str, Summary] = {}
        self._stale: dict[str, VerdictSnapshot] = {}
        """The newest snapshot of each batch whose summary is outdated. The longest outdated is first."""
        self._running: dict[str, tuple[VerdictSnapshot, Future[tuple[Summary, float]]]] = {}
        self._owed = 0.0
        """The seconds that the thread has spent on parts and fixes beyond their share."""

    def outdate(self, snapshot: VerdictSnapshot) -> None:
        self._stale[snapshot.batch] = snapshot

    def drop(self, batch: str) -> None:
        for each in (self._made, self._stale, self._running):
            each.pop(batch, None)

    def renewed(self, seconds: float) -> dict[str, Summary]:
        deadline = time.perf_counter() + seconds
        for name, (snapshot, made) in list(self._running.items()):
            if made.done() or seconds == inf:
                del self._running[name]
                self._made[name], cost = made.result()
                self._owed += 0 if snapshot.has_many_rows else cost
                if (newest := self._stale.pop(name)) is not snapshot:
                    self.outdate(newest)
        self._owed = max(self._owed - max(seconds, 0), 0)
        room = 0 if self._running or self._owed else _MOST_QUEUED
        for name, snapshot in list(self._stale.items()):
            if time.perf_counter() > deadline:
                break
            if seconds == inf or not (snapshot.is_large or name in self._running):
                self._made[name] = snapshot.summary
                del self._stale[name]
            elif not self._running if snapshot.has_many_rows else len(self._running) < room:
                self._running[name] = snapshot, _SUMMARISER.submit(_timed_summary, snapshot)
        return dict(self._made)


def _timed_summary(snapshot: VerdictSnapshot) -> tuple[Summary, float]:
    started = time.thread_time()
    return snapshot.summary, time.thread_time() - started
