"""Declares to the service that all of a batch's evidence is in, for `publish --complete`."""

from datetime import UTC, datetime, timedelta

import click

from stream.cli.service_client import ServiceClient
from stream.errors import FleetverdictError, InputError, InvalidEventError
from stream.events import NO_EVIDENCE, Complete, Event, Gap
from stream.ledger.router import Router
from stream.report.wording import some_of

_PATIENCE_SECONDS = 300


class CompletionDeclarer:
    """Declares batches complete. It learns from the events which batches they are of, and how far they reach.

    Args:
        until: the time to declare. Without it, that of each batch's newest event.
    """

    def __init__(self, destination: ServiceClient, until: datetime | None) -> None:
        self._destination = destination
        self._until = until
        self._router = Router(destination.config)
        self._batch_of: dict[str, str] = {}
        # A time with no offset is in the batch's zone, which only the service may know. So the newest time
        # with an offset and the newest without are both declared.
        self._newest: dict[tuple[str, bool], datetime] = {}
        self._latest = datetime.now(UTC) + timedelta(days=1)
        if until and not self._is_past(until):
            raise InputError("--complete-until lies in the future, and evidence of that cannot be complete")

    def see(self, event: Event) -> None:
        """Note an event's batch and time.

        Raises:
            InputError: if it cannot be told which batch the service will put the event in.
        """
        time = self._until or event.time
        if event.type in (*NO_EVIDENCE, "import"):
            return
        # One mistyped year must not vouch for all that is still to come.
        if time and self._is_past(time) and not event.void and event.machine and not isinstance(event, Gap):
            key = event.batch or self._batch(event, time), time.tzinfo is None
            self._newest[key] = max(time, self._newest.get(key, time))

    def see_stored(self, batch: str | None) -> None:
        """Take the batch's newest event from the service, for a test that is finished and has no new file."""
        if batch is None:
            raise InputError("with no file, --complete needs --batch NAME")
        self._wait_until_stored()
        newest = {each.batch: each.newest_event for each in self._destination.summaries()}
        if not (time := newest.get(batch)):
            others = f"; there are {some_of(sorted(newest))}" if newest else ""
            raise InputError(f"the service has no verdict on a batch {batch!r}{others}")
        self._newest[batch, False] = self._until or time

    def declare(self) -> None:
        if not self._newest:
            raise InputError("nothing is declared complete, since no reading or failure is dated in the past")
        self._wait_until_stored()
        events = [Complete(batch=batch, time=time) for (batch, _), time in sorted(self._newest.items())]
        if refused := self._destination.send(events).refused:
            raise InputError(f"the service refused the declaration: {refused[0]}")
        for event in events:
            assert event.time is not None
            click.echo(f"Declared {event.batch} complete up to {event.time.isoformat(' ', 'minutes')}.")

    def _wait_until_stored(self) -> None:
        """Wait for the workers to store all events.

        On Kafka the declaration could overtake events in other partitions, and confirm without them.
        """
        if not self._destination.wait_until_stored(_PATIENCE_SECONDS):
            raise FleetverdictError(
                f"nothing is declared complete, since the workers have not read all events within "
                f"{_PATIENCE_SECONDS} s; run `publish --complete --batch NAME` once they have"
            )

    def _batch(self, event: Event, time: datetime) -> str:
        if event.machine not in self._batch_of:
            try:
                self._router.add(event.model_copy(update={"time": time}))
            except InvalidEventError:
                raise InputError(
                    f"--complete needs to know the batch of machine {event.machine!r}: "
                    "give --batch NAME, or the service's --config"
                ) from None
            (block,) = self._router.take()
            self._batch_of[event.machine] = block.batch
        return self._batch_of[event.machine]

    def _is_past(self, time: datetime) -> bool:
        return time.replace(tzinfo=time.tzinfo or UTC) < self._latest
