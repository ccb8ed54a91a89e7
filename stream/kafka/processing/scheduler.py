"""Decides when a worker takes a checkpoint, and how long it judges and summarises.

Nothing here changes what is stored or reported, only when.
"""

import time
from math import inf

from stream.kafka.processing.offset_tracker import OffsetTracker

TICK_SECONDS = 0.01
"""While events flow, the next one may be an alert's, so nothing else runs for much longer than this."""
_PAUSE_SECONDS = 0.06
"""From the end of one checkpoint to the start of the next, when nothing is left over."""
_BACKLOG_RECORDS = 50_000
"""With more waiting, checkpoints give way to catching up."""
_BACKLOG_PAUSE_SECONDS = 2.0
_BACKLOG_SHARE = 0.15
"""The largest share of time for checkpoints while catching up. One costs more with more batches."""
_LONGEST_PAUSE_SECONDS = 10.0
_SECONDS_FOR_EACH_BLOCK = 0.004
"""While input flows, the pause per block between full forwards, which keeps them under 10% of the time."""
_SPARE_SHARE = 0.03
"""The share of a busy worker's time for summaries, and for verdicts that a backlog will soon outdate."""
_SLICE_SECONDS = 0.4
"""An idle worker judges for this long at a stretch, and a busy one makes summaries at this interval."""
IDLE_COMMIT_SECONDS = 1.0
"""Committing even when nothing is new shows that the broker and the assignment are still there."""
_BACKUP_SECONDS = 10


class Scheduler:
    """Shares a worker's time between reading, checkpoints, judging and summaries."""

    def __init__(self) -> None:
        self.has_unjudged = False
        """The last checkpoint left batches to the next."""
        self._unforwarded = 0
        self._checkpoint_at = self._forwarded_at = time.monotonic()
        self._checkpoint_seconds = self._summaries_at = self._backup_at = 0.0

    def is_checkpoint_due(self, offsets: OffsetTracker) -> bool:
        paused = time.monotonic() - self._checkpoint_at
        if _has_backlog(offsets):
            wanted = min(self._checkpoint_seconds / _BACKLOG_SHARE, _LONGEST_PAUSE_SECONDS)
            return paused >= max(wanted, _BACKLOG_PAUSE_SECONDS)
        return self.has_unjudged or self._unforwarded > 0 or paused >= _PAUSE_SECONDS

    def note_checkpoint(self, began: float) -> None:
        self._checkpoint_at = time.monotonic()
        self._checkpoint_seconds = self._checkpoint_at - began

    def claim_full_forward(self, offsets: OffsetTracker) -> bool:
        """Whether to forward and judge all batches now, or only those that may raise an alert."""
        now, unforwarded = time.monotonic(), offsets.unforwarded
        pause = min(_SECONDS_FOR_EACH_BLOCK * offsets.forwarded_blocks, _LONGEST_PAUSE_SECONDS)
        is_full = (
            unforwarded == self._unforwarded or _has_backlog(offsets) or now - self._forwarded_at >= pause
        )
        self._unforwarded, self._forwarded_at = (0, now) if is_full else (unforwarded, self._forwarded_at)
        return is_full

    def judging_seconds(self, offsets: OffsetTracker) -> float:
        """How long to judge now. The batches that are left go first the next time."""
        if _has_backlog(offsets):
            return _SPARE_SHARE * _BACKLOG_PAUSE_SECONDS
        return TICK_SECONDS if offsets.is_flowing else _SLICE_SECONDS

    def claim_summary_seconds(self, flowing: bool) -> float:
        """How long to spend on summaries now. No alert waits for them."""
        if (waited := time.monotonic() - self._summaries_at) < _SLICE_SECONDS and self.has_unjudged:
            return -inf
        self._summaries_at += waited
        return min(_SPARE_SHARE * waited, _SLICE_SECONDS) if flowing or self.has_unjudged else _SLICE_SECONDS

    def want_backup(self) -> None:
        self._backup_at = 0.0

    def claim_backup(self) -> bool:
        """Whether to copy the committed offsets to the control topic now."""
        if due := time.monotonic() > self._backup_at:
            self._backup_at = time.monotonic() + _BACKUP_SECONDS
        return due


def _has_backlog(offsets: OffsetTracker) -> bool:
    return offsets.waiting > _BACKLOG_RECORDS
