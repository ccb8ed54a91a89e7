"""What the web server needs from a service, whether it runs on Kafka or embedded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter
from stream.verdicts.fleet import Fleet


@dataclass
class Counters:
    """Since this process started."""

    events: int = 0
    dead_letters: int = 0
    skipped: int = 0
    """Records of other systems that hold nothing of use, such as a Traccar position without hours."""
    alerts: int = 0
    lag: int = 0
    """Records waiting now, in this worker's partitions."""
    last_event_at: float | None = None
    """Wall-clock seconds since the epoch."""


class Health(NamedTuple):
    healthy: bool
    """False when processing is stuck, so that a restart may help."""
    ready: bool
    """False during recovery."""
    reason: str = "ok"


class Receipt(NamedTuple):
    """The outcome of one POST, once its events are durable."""

    accepted: int
    refused: Sequence[tuple[int | None, str]]
    """The line, where it is known, and the reason. These are dead letters too."""


class Backend(Protocol):
    """Every member is used on the event loop's thread."""

    @property
    def fleet(self) -> Fleet:
        """The batches that this process owns. Only these are exported as metrics."""

    @property
    def counters(self) -> Counters: ...

    def health(self) -> Health: ...

    def other_summaries(self) -> Mapping[str, Summary]:
        """The batches that other workers own."""

    def owner_url(self, batch: str) -> str | None:
        """Where the worker that owns one of those serves its whole report, if it has said."""

    def alerts(self) -> Sequence[Alert]:
        """Recent alerts of all batches, each once, oldest first."""

    async def dead_letters(self, after: int, limit: int) -> Sequence[tuple[int, DeadLetter]] | None:
        """Numbered dead letters, oldest first. None on Kafka, where they are on their topic."""

    async def submit(self, lines: Sequence[tuple[int, bytes]]) -> Receipt:
        """Take numbered, non-blank JSON lines, and return once they are durable.

        Raises:
            FleetverdictError: if they could not be stored, so that the sender tries again.
        """
