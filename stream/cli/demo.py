"""The `fleetverdict demo` command, which serves a simulated fleet."""

import asyncio
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import click

from stream.cli.logs import start_logging
from stream.cli.output import note
from stream.cli.report_tables import print_summaries
from stream.cli.serve import host_option, port_option, serve
from stream.cli.service_client import ServiceClient, broker_option
from stream.config.file import load_config
from stream.config.service import ServiceSettings, resolve_settings
from stream.errors import FleetverdictError, InputError
from stream.events import Event, Failure, dump_event
from stream.report.batch import worst_first
from stream.sources.simulator import CONFIG, MODELS, on_demo_topics, simulate, start_for
from stream.verdicts.fleet import check_plans
from stream.web.backend import Backend

_PAUSE_SECONDS = 2


@click.command("demo")
@broker_option
@host_option
@port_option
@click.option("--seed", default=1, show_default=True, help="Another seed gives another fleet.")
@click.option(
    "--feed-only",
    is_flag=True,
    help="Only publish to --broker, for a service that runs elsewhere on the demo's configuration.",
)
def command(broker: str | None, host: str | None, port: int | None, seed: int, feed_only: bool) -> None:
    """Serve a simulated fleet with a good, a bad, an ageing and a retrofitted batch, until Ctrl-C.

    The last half year's events are sent at once, and later ones as their time comes. They cannot reach
    a real installation: the demo has a temporary data folder, and with --broker topics of its own, named
    fleetverdict.simulated.*. It notifies nobody.
    """
    config = load_config(CONFIG)
    with tempfile.TemporaryDirectory(prefix="fleetverdict-demo-") as folder:
        settings = resolve_settings(broker=broker, host=host, port=port, data_dir=Path(folder))
        settings = on_demo_topics(settings)
        if not feed_only:
            start_logging(as_json=settings.log_format == "json")
            check_plans(config)
            serve(config, settings, lambda _url: None, [partial(_feed, seed, settings)])
            return
        if not settings.broker:
            raise InputError("--feed-only needs --broker")
        signal.signal(signal.SIGTERM, lambda *_: click.get_current_context().exit())
        note(f"Feeding {settings.topic_prefix}.events, which a service reads if its --config is {CONFIG}.")
        for events in _instalments(seed, _start(settings)):
            if events:
                ServiceClient(settings).send(events)
            time.sleep(_PAUSE_SECONDS)


def _start(settings: ServiceSettings) -> datetime:
    """When the fleet entered service. Kafka keeps an earlier demo's events, which this one must match."""
    stored: list[Event] = []
    if settings.broker:
        from stream.kafka.admin.commands import export

        # There is nothing to export where no demo has run.
        with suppress(FleetverdictError):
            stored.extend(export(settings))
    return start_for(datetime.now(UTC), stored)


def _instalments(seed: int, start: datetime) -> Iterator[list[Event]]:
    """The history up to now, and then what has arrived since the last instalment, which is mostly nothing."""
    until, due = datetime.now(UTC), list[Event]()
    for arrival, event in simulate(seed, start):
        while arrival > until:
            yield due
            due, until = [], datetime.now(UTC)
        due.append(event)


async def _feed(seed: int, settings: ServiceSettings, service: Backend, url: str) -> None:
    """Hand the events to this process's own service. By its address they might reach another."""
    while not service.health().ready:
        await asyncio.sleep(0.1)
    shown, failures = False, 0
    for events in _instalments(seed, await asyncio.to_thread(_start, settings)):
        failures = failures or sum(isinstance(event, Failure) for event in events)
        try:
            await service.submit(list(enumerate(map(dump_event, events), 1)))
        except FleetverdictError as error:
            note(f"Warning: the demo feed failed: {error}")
        if not shown:
            own = {name: snapshot.summary for name, snapshot in service.fleet.snapshots.items()}
            summaries = sorted({**service.other_summaries(), **own}.values(), key=worst_first)
            shown = len(summaries) >= len(MODELS) and sum(each.failures for each in summaries) >= failures
            if shown:
                print_summaries(summaries)
                click.echo(f"\nThe fleet runs on at {url} until you press Ctrl-C.")
        await asyncio.sleep(_PAUSE_SECONDS)
