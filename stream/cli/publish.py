"""`fleetverdict publish`."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC
from math import inf

import click

from stream.cli.destination import Destination, destination_options
from stream.cli.inputs import Inputs, input_options
from stream.cli.output import note
from stream.errors import InputError
from stream.events import dump_event, parse_event
from stream.report.wording import counted


@click.command("publish")
@destination_options
@input_options
def command(inputs: Inputs, destination: Destination) -> None:
    """Send files of events to the service, oldest first. Sending a file twice changes nothing.

    All files are read before the first event is sent, so a bad row stops the whole of it.

    \b
    Example:
      fleetverdict publish meters.csv --url http://127.0.0.1:8480
    """
    inputs.traccar = destination.traccar

    def rows() -> Iterator[tuple[float, bytes]]:
        for event, place in inputs.events():
            if event.time is not None:
                yield event.time.replace(tzinfo=event.time.tzinfo or UTC).timestamp(), dump_event(event)
            elif destination.url:
                inputs.refuse(place, "time: is missing")
            else:
                yield inf, dump_event(event)

    # SQLite sorts in a temporary file, so memory does not grow with the input.
    with closing(sqlite3.connect("")) as sorter:
        sorter.execute("CREATE TABLE events (time REAL, line BLOB)")
        sorter.executemany("INSERT INTO events VALUES (?, ?)", rows())
        lines = sorter.execute("SELECT line FROM events ORDER BY time, rowid")
        sent = destination.send(parse_event(line) for (line,) in lines)
    click.echo(f"Published {counted(sent.accepted, 'event')}.")
    for reason, count in Counter(sent.refused).most_common(10):
        note(f"Refused, {counted(count, 'event')}: {reason}")
    if sent.refused and not inputs.skip_invalid:
        raise InputError(
            f"the service refused {counted(len(sent.refused), 'event')}; see `fleetverdict dead-letters`"
        )
