"""The `fleetverdict publish` command, which sends files of events to the service."""

from contextlib import suppress
from datetime import date, datetime, time

import click

from stream.cli.declare_complete import CompletionDeclarer
from stream.cli.file_options import TerminalImporter, input_options
from stream.cli.file_sender import ANSWER_FLAGS, send_files
from stream.cli.service_client import ServiceClient, destination_options
from stream.errors import InputError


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
@click.option("--replace", is_flag=True, help="The files are newer versions of files sent before.")
@click.option("--replace-period", is_flag=True, help="As --replace, for just the dates that the files cover.")
@click.option("--add", is_flag=True, help="The files are further evidence, and nothing is withdrawn.")
@input_options
def command(
    inputs: TerminalImporter,
    destination: ServiceClient,
    complete: bool,
    complete_until: datetime | None,
    **given: bool,
) -> None:
    """Send files of events to the service. Each becomes an import, which can be replaced or undone.

    All files are read before the first event is sent, so a bad row stops the whole of it. Sending a file
    twice changes nothing. If a file may be a newer version of an earlier one, you are asked.

    \b
    Examples:
      fleetverdict publish meters.csv --url http://127.0.0.1:8480
      fleetverdict publish orders.csv --replace --url http://127.0.0.1:8480
      fleetverdict publish --complete --batch trial --url http://127.0.0.1:8480
    """
    answers = [answer for answer, flag in ANSWER_FLAGS.items() if given[flag[2:].replace("-", "_")]]
    if len(answers) > 1:
        raise InputError(f"give only one of {', '.join(ANSWER_FLAGS.values())}")
    inputs.config = destination.config.model_copy(update={"traccar": destination.traccar})
    if complete_until and not complete_until.tzinfo:
        complete_until = complete_until.replace(tzinfo=inputs.general.timezone)
    completion = CompletionDeclarer(destination, complete_until) if complete or complete_until else None
    if inputs.paths:
        send_files(inputs, destination, answers[0] if answers else None, completion)
    elif completion:
        completion.see_stored(inputs.general.batch)
    else:
        raise click.UsageError("Missing argument 'FILE...'.")
    if completion:
        completion.declare()


next(each for each in command.params if each.name == "paths").required = False
