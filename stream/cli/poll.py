"""`fleetverdict poll`."""

import io
import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from stream.cli.destination import Destination, destination_options
from stream.cli.output import note
from stream.cli.read_options import parsed_option, read_moment, read_options
from stream.errors import FleetverdictError, InputError
from stream.events import Event
from stream.report.wording import counted
from stream.sources.iso15143.client import (
    Credentials,
    FeedClient,
    FeedError,
    FeedUnavailableError,
    is_header_safe,
)
from stream.sources.iso15143.feed import Feed
from stream.sources.reading import Place, ReadOptions, as_instant, some_of
from stream.text import find_encoding

_PREFIX = "FLEETVERDICT_POLL_"
_EVENTS_PER_SEND = 5_000
# Machines upload late, so each round asks again for a day that it has had. Repeats change nothing.
_OVERLAP = timedelta(days=1)


@click.command("poll")
@click.argument("address", metavar="FLEET_URL")
@destination_options
@click.option("--once", is_flag=True, help="Stop after one round.")
@click.option(
    "--every",
    type=click.IntRange(1, 7 * 86_400),
    default=900,
    show_default=True,
    metavar="SECONDS",
    help="The pause between rounds.",
)
@click.option(
    "--series",
    multiple=True,
    metavar="URL",
    help="Also fetch this for each machine: hours or faults, with {PIN}, {start} and {end} in it.",
)
@parsed_option("--since", "TIME", read_moment, "Where the first round's series start. [default: a day ago]")
@read_options("batch", "machine_key", "failure_code", "timezone", "unit")
def command(
    address: str,
    destination: Destination,
    once: bool,
    every: int,
    series: tuple[str, ...],
    since: datetime | None,
    options: ReadOptions,
) -> None:
    """Bridge an ISO 15143-3 (AEMP 2.0) feed to the service. FLEET_URL is its first page.

    \b
    Credentials come from FLEETVERDICT_POLL_ variables, or from the file that NAME_FILE names:
      basic    USERNAME, PASSWORD
      bearer   TOKEN
      OAuth2   TOKEN_URL, CLIENT_ID, CLIENT_SECRET, and SCOPE if needed

    \b
    Example:
      fleetverdict poll https://telematics.example/Fleet/1 --url http://127.0.0.1:8480
    """
    if since and not series:
        raise InputError("--since needs --series: a fleet snapshot holds only the newest values")
    start = as_instant(since) if since else datetime.now(UTC) - _OVERLAP
    if start > datetime.now(UTC):
        raise InputError("--since is in the future")
    bridge = _Bridge(destination)
    feed = Feed(FeedClient(address, _credentials(), note), address, series, options, bridge)
    if once:
        bridge.carry(feed, start)
        if bridge.refused:
            raise InputError(f"the service refused {counted(len(bridge.refused), 'event')}")
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        # A fault in the first round is likely a wrong setting, so it ends the command.
        start, pause = bridge.carry(feed, start), float(every)
        while True:
            time.sleep(pause)
            try:
                start, pause = bridge.carry(feed, start), every
            except FleetverdictError as error:
                if isinstance(error, FeedError) and error.status in (401, 403):
                    raise
                pause = max(every, error.retry_after if isinstance(error, FeedUnavailableError) else 0)
                note(f"Warning: {error}. The next round is in {pause:,.0f} s.")


@dataclass
class _Bridge:
    """Carries a feed's events to the service, and reports what it has to leave behind."""

    destination: Destination
    accepted: int = 0
    refused: tuple[str, ...] = ()

    def carry(self, feed: Feed, start: datetime) -> datetime:
        """Do one round, and return where the next one's series start."""
        self.accepted, self.refused = 0, ()
        end = datetime.now(UTC)
        waiting: list[Event] = []
        try:
            for events in feed.events(start, end):
                waiting += events
                if len(waiting) >= _EVENTS_PER_SEND:
                    self._send(waiting)
        except FeedError:
            self._send(waiting)
            raise
        self._send(waiting)
        click.echo(f"{end:%Y-%m-%dT%H:%M:%SZ} Published {counted(self.accepted, 'event')}.")
        if self.refused:
            note(f"Refused, {counted(len(self.refused), 'event')}: {some_of(dict.fromkeys(self.refused))}")
        return end - _OVERLAP

    def refuse(self, place: Place | str, reason: str) -> None:
        note(f"Left out {place}: {reason}")

    def note(self, message: str) -> None:
        note(message)

    def _send(self, events: list[Event]) -> None:
        if events:
            sent = self.destination.send(events)
            self.accepted += sent.accepted
            self.refused += tuple(sent.refused)
            events.clear()


def _credentials() -> Credentials:
    given = {field.name: value for field in fields(Credentials) if (value := _variable(field.name.upper()))}
    ways = ({"username", "password"}, {"token"}, {"token_url", "client_id", "client_secret"})
    if given and given.keys() - {"scope"} not in ways:
        raise InputError(
            f"of the {_PREFIX} variables, set USERNAME and PASSWORD, or TOKEN, or TOKEN_URL, CLIENT_ID and "
            f"CLIENT_SECRET; those set are {', '.join(given).upper()}"
        )
    if not is_header_safe(given.get("token", "")):
        raise InputError(f"{_PREFIX}TOKEN should be one line of ASCII")
    return Credentials(**given)


def _variable(name: str) -> str | None:
    if not (path := os.environ.get(f"{_PREFIX}{name}_FILE")):
        return os.environ.get(_PREFIX + name)
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{_PREFIX}{name}_FILE: cannot be read: {error.strerror}") from None
    return content.decode(find_encoding(io.BytesIO(content), f"{_PREFIX}{name}_FILE")).strip("\r\n")
