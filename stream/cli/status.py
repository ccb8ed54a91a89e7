"""The `fleetverdict status` command, which shows a running service's verdicts."""

import click

from stream.cli.output import json_option, print_json
from stream.cli.report_tables import print_summaries
from stream.cli.service_client import ServiceClient, destination_options
from stream.report.batch import worst_first


@click.command("status")
@destination_options
@json_option
def command(destination: ServiceClient, as_json: bool) -> None:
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
