"""`fleetverdict status`."""

import click

from stream.cli.destination import Destination, destination_options
from stream.cli.output import json_option, print_json
from stream.cli.tables import print_summaries
from stream.report.batch import worst_first


@click.command("status")
@destination_options
@json_option
def command(destination: Destination, as_json: bool) -> None:
    """Show the current verdicts of all batches, worst first.

    \b
    Example:
      fleetverdict status --url http://127.0.0.1:8480
    """
    summaries = sorted(destination.summaries(), key=worst_first)
    if as_json:
        print_json({"batches": {summary.batch: summary.model_dump(mode="json") for summary in summaries}})
    elif summaries:
        print_summaries(summaries)
    else:
        click.echo("No batch has had an event yet. Send some with `fleetverdict publish`.")
