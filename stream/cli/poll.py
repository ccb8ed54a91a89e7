"""The `fleetverdict poll` command, which bridges an ISO 15143-3 telematics feed to the service."""

import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import click
from filelock import FileLock, Timeout

from stream.cli.output import note
from stream.cli.read_options import parsed_option, read_moment, read_options
from stream.cli.service_client import ServiceClient, destination_options
from stream.errors import FleetverdictError, InputError
from stream.events import Event
from stream.http import HttpError, shown
from stream.report.wording import counted
from stream.sources.connectors.iso15143.client import HTTP, FeedClient
from stream.sources.connectors.iso15143.credentials import has_secret_files, parse_headers, read_credentials
from stream.sources.connectors.iso15143.feed import Feed, IncompleteSeries
from stream.sources.connectors.iso15143.progress import ProgressFile, digest
from stream.sources.connectors.iso15143.series import SeriesEndpoint
from stream.sources.connectors.iso15143.signin import SignIn
from stream.sources.read_options import ReadOptions
from stream.sources.reader_types import UNREADABLE, Place, Refused, as_instant, note_of, some_of
from stream.sources.recipe import Recipe

_ERRORS_SHOWN = 10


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
@parsed_option(
    "--since", "TIME", read_moment, "Fetch the series from here. [default: where they stopped, or a day ago]"
)
@click.option(
    "--window-days",
    type=click.FloatRange(0.01, 3_660),
    default=7,
    show_default=True,
    metavar="DAYS",
    help="The longest period to ask a series for at once.",
)
@click.option(
    "--header",
    "headers",
    multiple=True,
    metavar="'NAME: VALUE'",
    help="Send this with each request, such as 'Accept: application/xml'.",
)
@click.option(
    "--state",
    type=click.Path(path_type=Path, dir_okay=False),
    help="The file that keeps each series' progress. [default: one in data_dir]",
)
@read_options("batch", "machine_key", "failure_code", "timezone", "unit")
def command(
    address: str,
    destination: ServiceClient,
    once: bool,
    every: int,
    series: tuple[str, ...],
    since: datetime | None,
    window_days: float,
    headers: tuple[str, ...],
    state: Path | None,
    options: ReadOptions,
) -> None:
    """Bridge an ISO 15143-3 (AEMP 2.0) feed to the service. FLEET_URL is its first page.

    \b
    Credentials come from FLEETVERDICT_POLL_ variables, or from the file that NAME_FILE names:
      basic    USERNAME, PASSWORD
      bearer   TOKEN
      OAuth2   TOKEN_URL, with CLIENT_ID and CLIENT_SECRET, with USERNAME and PASSWORD, or with
               REFRESH_TOKEN; the last two take the client's too, and all take SCOPE
      headers  HEADERS, one to a line

    \b
    Example:
      fleetverdict poll https://telematics.example/Fleet/1 --url http://127.0.0.1:8480
    """
    if since and not series:
        raise InputError("--since needs --series: a fleet snapshot holds only the newest values")
    if since and as_instant(since) > datetime.now(UTC):
        raise InputError("--since is in the future")
    if not window_days > 0:
        raise InputError("--window-days should be a number")
    wanted = [SeriesEndpoint(each, timedelta(days=window_days)) for each in dict.fromkeys(series)]
    credentials, extra = read_credentials(), parse_headers("\n".join(headers), "--header")
    recipe = options.recipe()
    default = _default_state(address, destination, recipe) if series or credentials.refresh_token else None
    with _progress_file(state, default) as store:
        if since:
            store.progress.rewind(as_instant(since))
        http = replace(HTTP, note=note)
        client = FeedClient(address, SignIn(read_credentials, http, store), http, extra)
        bridge = _Bridge(destination, recipe.batch)
        feed = Feed(client, address, wanted, recipe, bridge, store)
        if once:
            _poll_once(bridge, feed)
        else:
            _poll_until_stopped(bridge, feed, every)


@dataclass
class _Bridge:
    """Carries a feed's events to the service, and reports what it has to leave behind."""

    destination: ServiceClient
    batch: str | None
    accepted: int = 0
    refused: tuple[str, ...] = ()

    def carry(self, feed: Feed) -> list[IncompleteSeries]:
        """Do one round."""
        self.accepted, self.refused = 0, ()
        end = datetime.now(UTC).replace(microsecond=0)
        behind = feed.carry(end, self._send)
        click.echo(f"{end:%Y-%m-%dT%H:%M:%SZ} Published {counted(self.accepted, 'event')}.")
        if self.refused:
            note(f"Refused, {counted(len(self.refused), 'event')}: {some_of(dict.fromkeys(self.refused))}")
        for each in behind[:_ERRORS_SHOWN]:
            note(f"No series for {each.machine} from {each.since:%Y-%m-%dT%H:%M:%SZ}: {each.reason}.")
        return behind

    def refuse(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
        note(f"Left out {place}: {reason}")
        if (held := note_of(place, reason, row)) and held.legible.machine:
            self.destination.send([held.model_copy(update={"batch": self.batch})])

    def note(self, message: str) -> None:
        note(message)

    def _send(self, events: list[Event]) -> None:
        sent = self.destination.send(events)
        self.accepted += sent.accepted
        self.refused += tuple(sent.refused)


def _poll_once(bridge: _Bridge, feed: Feed) -> None:
    if behind := bridge.carry(feed):
        raise FleetverdictError(f"{_shortfall(behind)}. The next run asks for them again")
    if bridge.refused:
        raise InputError(f"the service refused {counted(len(bridge.refused), 'event')}")


def _poll_until_stopped(bridge: _Bridge, feed: Feed, every: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        for number in count():
            pause = float(every)
            try:
                if behind := bridge.carry(feed):
                    note(f"Error: {_shortfall(behind)}. The next round asks for them again.")
            except FleetverdictError as error:
                # A fault in the first round is likely a wrong setting. Only a file can bring new secrets.
                refused = isinstance(error, HttpError) and error.status == 401
                if number == 0 or (refused and not has_secret_files()):
                    raise
                pause = max(pause, error.retry_after if isinstance(error, HttpError) else 0)
                note(f"Warning: {error}. The next round is in {pause:,.0f} s.")
            time.sleep(pause)


def _shortfall(behind: list[IncompleteSeries]) -> str:
    names = dict.fromkeys(each.machine for each in behind)
    return f"the series of {counted(len(names), 'machine')} are not whole: {some_of(names)}"


def _default_state(address: str, destination: ServiceClient, recipe: Recipe) -> Path:
    """The default progress file. Progress belongs to one feed and one place that its events go to."""
    settings = destination.settings
    target = destination.url or f"{settings.broker} {settings.topic_prefix}"
    return settings.data_dir / f"poll-{digest(f'{shown(address)} {target} {recipe.batch}')}.json"


@contextmanager
def _progress_file(given: Path | None, default: Path | None) -> Iterator[ProgressFile]:
    with ExitStack() as held:
        if path := given or default:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                held.enter_context(FileLock(f"{path}.lock", timeout=0))
            except Timeout:
                raise FleetverdictError(f"another poll uses {path}; give this one its own --state") from None
            except OSError as error:
                if given:
                    raise InputError(f"--state: {path} cannot be written: {error.strerror}") from None
                note(
                    f"Warning: {path} cannot be written: {error.strerror}. Progress is lost when the command "
                    "ends; give --state to keep it."
                )
                path = None
        yield ProgressFile(path)
