"""The interface that the web server needs from a service, whether that runs on Kafka or embedded."""

from collections.abc import AsyncIterator, Callable, Collection, Coroutine, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from stream.config.file import Config
from stream.events import Event
from stream.metrics.counters import Counters as Counters
from stream.notify.notifier import Notifier
from stream.report.alert import Alert
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter
from stream.verdicts.fleet import Fleet


class Health(NamedTuple):
    """A service's liveness and readiness, for the probes."""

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


class Peer(NamedTuple):
    """Another worker, and its addresses."""

    id: str
    urls: tuple[str, ...]
    """Where it may be reached, best first."""


class Backend(Protocol):
    """A service as the web server sees it. Every member is used on the event loop's thread."""

    @property
    def worker_id(self) -> str:
        """The id by which the other workers know this process."""

    @property
    def config(self) -> Config:
        """The configuration in force, with the batches that `add_batch` has added."""

    @property
    def added_batches(self) -> Collection[str]:
        """The batches whose plan `add_batch` may replace."""

    @property
    def fleet(self) -> Fleet:
        """The batches that this process owns. Only these are exported as metrics."""

    @property
    def counters(self) -> Counters: ...

    @property
    def notifier(self) -> Notifier:
        """Has the receivers that are told of alerts."""

    def health(self) -> Health: ...

    def other_summaries(self) -> Mapping[str, Summary]:
        """The batches that other workers own."""

    def owner(self, batch: str) -> Peer | None:
        """The worker that owns one of those, if it has said where it is."""

    def alerts(self) -> Sequence[Alert]:
        """Recent alerts of all batches, each once, oldest first."""

    async def dead_letters(self, after: int, limit: int) -> Sequence[tuple[int, DeadLetter]] | None:
        """Numbered dead letters, oldest first. None on Kafka, where they are on their topic."""

    async def submit(self, lines: Sequence[tuple[int, bytes]]) -> Receipt:
        """Take numbered, non-blank JSON lines, and return once they are durable.

        Raises:
            FleetverdictError: if they could not be stored, so that the sender tries again.
        """

    async def reconfigure(self, config: Config) -> None:
        """Put the configuration file's new content in force. Its plans have been checked.

        Raises:
            InputError: if this service cannot take it up. The old one then stays in force.
        """

    def export(self, batch: str | None) -> AsyncIterator[Iterator[Event]]:
        """The kept events of one batch or of all, whoever owns them, in parts for another thread to read.

        Raises:
            InputError: if there is no such batch, here or from the first part.
        """

    async def forget(self, batch: str) -> None:
        """Remove a batch's evidence and resolve its alerts, and return once that is durable.

        Raises:
            InputError: if there is no such batch.
            FleetverdictError: if the removal could not be stored.
        """

    async def add_batch(self, name: str, keys: Mapping[str, Any]) -> None:
        """Give a batch a plan that lasts across restarts. ``keys`` are those of a `[batches.NAME]` table.

        A batch that was added before gets the new keys in place of its old ones.

        Raises:
            InputError: if the keys make no plan, or the configuration file has this batch.
            FleetverdictError: if the plan could not be stored.
        """


Companion = Callable[[Backend, str], Coroutine[Any, Any, None]]
"""A job that runs on a service's loop until it is cancelled. It is given the service and its URL."""
