"""`fleetverdict demo`."""

import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from stream.cli.destination import Destination, broker_option
from stream.cli.output import note
from stream.cli.serve import host_option, port_option, serve
from stream.cli.tables import print_summaries
from stream.config.file import load_config
from stream.config.service import resolve_settings
from stream.errors import FleetverdictError, InputError
from stream.events import Event, Failure
from stream.sources.simulator import CONFIG, MODELS, START, simulate

_HISTORY = timedelta(days=180)
_SECONDS_PER_DAY = 2


@click.command("demo")
@broker_option
@host_option
@port_option
@click.option("--seed", default=1, show_default=True, help="Another seed gives another fleet.")
@click.option(
    "--feed-only", is_flag=True, help="Only publish to --broker, for a service that runs elsewhere."
)
def command(broker: str | None, host: str | None, port: int | None, seed: int, feed_only: bool) -> None:
    """Serve a simulated fleet with a good, a bad and an ageing batch, until Ctrl-C.

    Half a year of events is sent at once, then a day every two seconds up to the present. With --broker
    they go through Kafka, onto the same topics as real events unless FLEETVERDICT_TOPIC_PREFIX is set.
    """
    config = load_config(CONFIG)
    with tempfile.TemporaryDirectory(prefix="fleetverdict-demo-") as folder:
        settings = resolve_settings(broker=broker, host=host, port=port, data_dir=Path(folder))
        if feed_only:
            if not settings.broker:
                raise InputError("--feed-only needs --broker")
            signal.signal(signal.SIGTERM, lambda *_: click.get_current_context().exit())
            for events in _instalments(seed):
                Destination(settings).send(events)
            return

        def start_feed(url: str) -> None:
            service = Destination(settings, url.replace("0.0.0.0", "127.0.0.1"))
            feed = Destination(settings) if settings.broker else service
            threading.Thread(target=_feed, args=(feed, service, seed), daemon=True).start()

        serve(config, settings, start_feed)


def _instalments(seed: int) -> Iterator[list[Event]]:
    """The simulated events, paced."""
    until, due = START + _HISTORY, list[Event]()
    for arrival, event in simulate(seed):
        while arrival > until:
            if due:
                yield due
            due = []
            time.sleep(_SECONDS_PER_DAY)
            until = min(until + timedelta(days=1), datetime.now(UTC))
        due.append(event)


def _feed(feed: Destination, service: Destination, seed: int) -> None:
    shown, failures = False, 0
    for events in _instalments(seed):
        failures = failures or sum(isinstance(event, Failure) for event in events)
        try:
            feed.send(events)
            if not shown:
                summaries = service.summaries()
                shown = len(summaries) >= len(MODELS) and sum(each.failures for each in summaries) >= failures
                if shown:
                    print_summaries(summaries)
                    click.echo(f"\nThe fleet runs on at {service.url} until you press Ctrl-C.")
        except FleetverdictError as error:
            note(f"Warning: the demo feed failed: {error}")
