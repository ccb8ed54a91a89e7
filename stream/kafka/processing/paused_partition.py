"""Holds records back while a schema or an earlier record is fetched. Input pauses, but serving goes on."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

from stream.errors import FleetverdictError
from stream.sources.envelopes.decoding import KafkaRecord

_log = logging.getLogger(__name__)
_FIRST_PAUSE_SECONDS = 0.2
_LONGEST_PAUSE_SECONDS = 3.0
_WARN_SECONDS = 30


class PausedPartition:
    """Buffers a partition's records, from the first that cannot be read yet.

    Args:
        fetch: runs in a thread, again and again until it does not raise `FleetverdictError`. What it
            returns is called in the worker's own thread, before the records are tried again.
        patience: the seconds after which it stops trying, and sets `has_given_up`.
    """

    def __init__(
        self,
        records: Sequence[KafkaRecord],
        what: str,
        fetch: Callable[["PausedPartition"], Callable[[], None] | None],
        patience: float = math.inf,
    ) -> None:
        self.records = list(records)
        self.offset = records[0].offset
        self._waiting = f"{records[0].topic}/{records[0].partition} waits at offset {self.offset} for {what}"
        self.reason = self._waiting
        self.is_ready = self.has_given_up = False
        self._deadline = time.monotonic() + patience
        self.dropped = threading.Event()
        self._then: Callable[[], None] | None = None
        self._crash: Exception | None = None
        threading.Thread(target=self._persist, args=[fetch], daemon=True).start()

    def finish(self) -> list[KafkaRecord]:
        """The records, once it `is_ready`."""
        if self._crash:
            raise self._crash
        if self._then:
            self._then()
        return self.records

    def _persist(self, fetch: Callable[["PausedPartition"], Callable[[], None] | None]) -> None:
        pause, warn_at = _FIRST_PAUSE_SECONDS, 0.0
        while not self.is_ready and not self.dropped.is_set():
            try:
                self._then = fetch(self)
            except FleetverdictError as error:
                self.reason = f"{self._waiting}: {error}"
                if time.monotonic() >= self._deadline:
                    self.has_given_up = self.is_ready = True
                    return
                if time.monotonic() >= warn_at:
                    _log.warning("%s. Nothing is lost; it will be asked again.", self.reason)
                    warn_at = time.monotonic() + _WARN_SECONDS
                self.dropped.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
                continue
            except Exception as error:
                self._crash = error
            if warn_at and not self._crash:
                _log.info("%s no longer.", self._waiting)
            self.is_ready = True
