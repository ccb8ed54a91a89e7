"""The `fleetverdict forget` command, which deletes a batch's evidence from the service."""

import click

from stream.cli.output import note
from stream.cli.service_client import ServiceClient, destination_options
from stream.errors import FleetverdictError


@click.command("forget")
@click.argument("batch")
@destination_options
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
def command(batch: str, destination: ServiceClient, yes: bool) -> None:
    """Remove a batch's evidence for good, with its verdict and metrics. Its alerts are resolved.

    Events that arrive afterwards begin the batch anew, so stop its sources first.

    \b
    Example:
      fleetverdict export --url http://127.0.0.1:8480 --batch trial > trial.jsonl
      fleetverdict forget trial --url http://127.0.0.1:8480
    """
    if not yes:
        note("This cannot be undone. `fleetverdict export --batch NAME` makes a copy.")
        try:
            click.confirm(f"Remove all evidence of batch {batch!r} from {destination}?", abort=True, err=True)
        except click.Abort:
            raise FleetverdictError("nothing was removed; answer y, or give --yes") from None
    destination.forget(batch)
    click.echo(f"Batch {batch!r} is forgotten.")
