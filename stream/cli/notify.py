"""The `fleetverdict notify` command, which sends a test message to each receiver."""

from pathlib import Path

import click

from stream.cli.output import note
from stream.config.file import Config, load_config
from stream.config.service import resolve_settings
from stream.errors import FleetverdictError, InputError
from stream.notify.message import TEST
from stream.notify.receiver import DeliveryError, make_receivers


@click.command("notify")
@click.option("--config", "path", type=click.Path(path_type=Path), help="The service's TOML file.")
@click.option("--batch", metavar="NAME", help="Only to the receivers that get this batch's alerts.")
def command(path: Path | None, batch: str | None) -> None:
    """Send a test message to each receiver of `notify` and FLEETVERDICT_NOTIFY.

    It is sent from here, so run it where the service runs.

    \b
    Example:
      FLEETVERDICT_NOTIFY=json://127.0.0.1:9000/hook fleetverdict notify
    """
    config = load_config(path) if path else Config()
    receivers = make_receivers((*config.notify, *resolve_settings(config.service).notify))
    if not receivers:
        raise InputError("there is no receiver: set FLEETVERDICT_NOTIFY, or give a --config with notify")
    receivers = [each for each in receivers if batch is None or each.recipient.follows(batch)]
    if not receivers:
        raise InputError(f"no receiver gets the alerts of batch {batch!r}")
    failed = 0
    for receiver in receivers:
        try:
            receiver.send(TEST)
            click.echo(f"Sent a test message to {receiver.name}.")
        except DeliveryError as error:
            note(f"Cannot notify {receiver.name}: {error}.")
            failed += 1
    if failed:
        raise FleetverdictError(f"the test message did not reach {failed} of {len(receivers)}")
