"""The `fleetverdict publish` command, which sends files of events to the service."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, date, datetime, time
from math import inf

import click

from stream.cli.declare_complete import CompletionDeclarer
from stream.cli.file_options import TerminalImporter, input_options
from stream.cli.output import note
from stream.cli.service_client import ServiceClient, destination_options
from stream.errors import InputError
from stream.events import Complete, Gap, RefusedRecord, dump_event, parse_event
from stream.report.wording import counted


def _moment(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    """Parse `--complete-until`. A date alone stands for its end."""
    if text is None:
        return None
    with suppress(ValueError):
        return datetime.combine(date.fromisoformat(text), time(23, 59, 59, 999_000))
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--complete-until should be like 2026-03-31 or 2026-03-31T18:00Z, not {text!r}"
        ) from None


@click.command("publish")
@destination_options
@click.option(
    "--complete",
    is_flag=True,
    help="Declare that all evidence of these batches is in, up to their newest event, so that verdicts need "
    "not wait for more. With no FILE, of the batch that --batch names.",
)
@click.option(
    "--complete-until", metavar="DATE", callback=_moment, help="As --complete, up to this date or time."
)
@input_options
def command(
    inputs: TerminalImporter, destination: ServiceClient, complete: bool, complete_until: datetime | None
) -> None:
    """Send files of events to the service, oldest first. Sending a file twice changes nothing.

    All files are read before the first event is sent, so a bad row stops the whole of it.

    \b
    Examples:
      fleetverdict publish meters.csv --url http://127.0.0.1:8480
      fleetverdict publish --complete --batch trial --url http://127.0.0.1:8480
    """
    inputs.config = destination.config.model_copy(update={"traccar": destination.traccar})
    if complete_until and not complete_until.tzinfo:
        complete_until = complete_until.replace(tzinfo=inputs.general.timezone)
    completion = CompletionDeclarer(destination, complete_until) if complete or complete_until else None
    if inputs.paths:
        _send(inputs, destination, completion)
    elif completion:
        completion.see_stored(inputs.general.batch)
    else:
        raise click.UsageError("Missing argument 'FILE...'.")
    if completion:
        completion.declare()


next(each for each in command.params if each.name == "paths").required = False


def _send(
    inputs: TerminalImporter, destination: ServiceClient, completion: CompletionDeclarer | None
) -> None:
    held: list[RefusedRecord] = []

    def rows() -> Iterator[tuple[float, bytes]]:
        for event, place in inputs.events():
            if completion:
                completion.see(event)
            if event.time is not None and isinstance(event, Complete | Gap | RefusedRecord):
                # No verdict may be confirmed on a part of a backup that the whole would not confirm.
                yield inf if isinstance(event, Complete) else -inf, dump_event(event)
            elif event.time is not None:
                yield event.time.replace(tzinfo=event.time.tzinfo or UTC).timestamp(), dump_event(event)
            elif destination.url:
                inputs.refuse(place, "time: is missing", dict(event))
            else:
                yield inf, dump_event(event)
        held.extend(inputs.refused())
        yield from ((-inf, dump_event(each)) for each in held)

    # SQLite sorts in a temporary file, so memory does not grow with the input.
    with closing(sqlite3.connect("")) as sorter:
        sorter.execute("CREATE TABLE events (time REAL, line BLOB)")
        sorter.executemany("INSERT INTO events VALUES (?, ?)", rows())
        lines = sorter.execute("SELECT line FROM events ORDER BY time, rowid")
        sent = destination.send(parse_event(line) for (line,) in lines)
    click.echo(f"Published {counted(sent.accepted - len(held), 'event')}.")
    if held:
        note(
            f"Of the rows that were left out, {len({each.id for each in held}):,} may be failures. "
            "They hold their "
            "batch's acceptance until they are sent again, "
            "or dismissed with `fleetverdict dead-letters dismiss`."
        )
    for reason, count in Counter(sent.refused).most_common(10):
        note(f"Refused, {counted(count, 'event')}: {reason}")
    if sent.refused and not inputs.skip_invalid:
        raise InputError(
            f"the service refused {counted(len(sent.refused), 'event')}; see `fleetverdict dead-letters`"
            + (". Nothing is declared complete" if completion else "")
        )
