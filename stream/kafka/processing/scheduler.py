"""How a worker shares its time. Nothing here changes what is stored or reported, only when."""

import asyncio
import time
from math import inf

from stream.kafka.processing.offset_tracker import OffsetTracker

TICK_SECONDS = 0.015
"""While events flow, the next one may be an alert's, so nothing else runs for much longer than this."""
_PAUSE_SECONDS = 0.06
"""From the end of one checkpoint to the start of the next, when nothing is left over."""
_BACKLOG_PAUSE_SECONDS = 2.0
_BACKLOG_RECORDS = 50_000
"""With more waiting, checkpoints give way to catching up."""
_SPARE_SHARE = 0.03
"""Of a busy worker's time, for summaries, and for verdicts that a backlog will soon outdate."""
_SPELL_SECONDS = 0.4
"""An idle worker judges for so long at a stretch, and a busy one makes summaries so often."""
_DRAIN_SECONDS = 3.0
_IDLE_COMMIT_SECONDS = 1.0
"""Committing even when nothing is new shows that the broker and the lease are still there."""
_BOOKMARK_SECONDS = 10


class Scheduler:
    def __init__(self) -> None:
        self.draining = False
        """The worker is about to stop, and puts nothing off."""
        self.has_unjudged = False
        """The last checkpoint left batches to the next."""
        self._checkpoint_at = self._commit_at = self._turn_at = self._progress_at = time.monotonic()
        self._summaries_at = self._bookmark_at = 0.0

    @property
    def idle_seconds(self) -> float:
        """Since the last commit, or step of recovery."""
        return time.monotonic() - self._progress_at

    def note_progress(self) -> None:
        self._progress_at = time.monotonic()

    def is_checkpoint_due(self, progress: OffsetTracker) -> bool:
        paused = time.monotonic() - self._checkpoint_at
        if _has_backlog(progress):
            return paused >= _BACKLOG_PAUSE_SECONDS
        return self.has_unjudged or paused >= _PAUSE_SECONDS

    def end_checkpoint(self) -> None:
        self._checkpoint_at = time.monotonic()

    def return_deadline(self) -> float:
        """Until when to wait for blocks that come back to this worker."""
        return time.monotonic() + (_DRAIN_SECONDS if self.draining else 0)

    def is_hurried(self, progress: OffsetTracker) -> bool:
        """Whether events come faster than all batches can be judged, so that only rejections go first."""
        return self.has_unjudged and progress.is_flowing and not (self.draining or _has_backlog(progress))

    def judging_seconds(self, progress: OffsetTracker) -> float:
        """How long to judge now. The batches that are left go first the next time."""
        if self.draining:
            return inf
        if _has_backlog(progress):
            return _SPARE_SHARE * _BACKLOG_PAUSE_SECONDS
        return TICK_SECONDS if progress.is_flowing else _SPELL_SECONDS

    def take_summary_seconds(self, flowing: bool) -> float:
        """How long this checkpoint may spend on summaries, which no alert waits for."""
        if self.draining:
            return inf
        if (waited := time.monotonic() - self._summaries_at) < _SPELL_SECONDS and self.has_unjudged:
            return -inf
        self._summaries_at += waited
        return min(_SPARE_SHARE * waited, _SPELL_SECONDS) if flowing or self.has_unjudged else _SPELL_SECONDS

    def is_commit_due(self) -> bool:
        return time.monotonic() - self._commit_at > _IDLE_COMMIT_SECONDS

    def note_commit(self) -> None:
        self._commit_at = self._progress_at = time.monotonic()

    def want_bookmarks(self) -> None:
        self._bookmark_at = 0.0

    def take_bookmark_turn(self) -> bool:
        if due := time.monotonic() > self._bookmark_at:
            self._bookmark_at = time.monotonic() + _BOOKMARK_SECONDS
        return due

    async def take_turns(self) -> None:
        """Let HTTP requests in during long work."""
        if time.monotonic() - self._turn_at > TICK_SECONDS:
            await asyncio.sleep(0)
            self._turn_at = time.monotonic()


def _has_backlog(progress: OffsetTracker) -> bool:
    return progress.waiting > _BACKLOG_RECORDS
