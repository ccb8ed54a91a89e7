"""The `fleetverdict gaps` commands, which list and close the gaps where Kafka may have lost evidence."""

import click

from stream.cli.dead_letters import printable
from stream.cli.output import json_option, note, print_json
from stream.cli.service_client import ServiceClient, destination_options
from stream.config.service import ServiceSettings
from stream.errors import InputError
from stream.report.wording import counted, some_of


@click.group("gaps")
def command() -> None:
    """List and close gaps, where Kafka may have lost evidence."""


@command.command("list")
@click.option("--all", "with_closed", is_flag=True, help="Show the closed ones too.")
@json_option
@destination_options
def list_gaps(with_closed: bool, as_json: bool, destination: ServiceClient) -> None:
    """List the gaps. No acceptance is confirmed in a batch that an open one touches.

    \b
    Example:
      fleetverdict gaps list --broker 127.0.0.1:9092
    """
    from stream.kafka.admin.gaps import list_gaps

    gaps = [each for each in list_gaps(_on_kafka(destination)) if with_closed or each.loss.status != "closed"]
    if as_json:
        fields = {"id", "time", "status", "note"}
        print_json(
            {
                "gaps": [
                    {**loss.model_dump(mode="json", include=fields), "batches": batches}
                    for loss, batches in gaps
                ]
            }
        )
        return
    for loss, batches in gaps:
        lines = [f"{loss.id}: {loss.status}, found {loss.time:%Y-%m-%d %H:%M %Z}", f"  {loss.note}"]
        if batches:
            lines.append(f"  It touches {some_of(batches)}.")
        click.echo("\n".join(map(printable, lines)))
    if not gaps:
        click.echo("No gaps." if with_closed else "No open gaps.")
    if any(each.loss.status == "waiting" for each in gaps):
        note("The workers do not go on past a waiting gap. Allow that with `fleetverdict gaps rebuild`.")


@command.command("close")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@destination_options
def close(ids: tuple[str, ...], destination: ServiceClient) -> None:
    """Close gaps, once the missing events have been sent again or their loss is accepted.

    It first waits until the workers have stored all that was sent. The reports then stop warning of the
    gaps, and may confirm an acceptance.

    \b
    Example:
      fleetverdict gaps close kafka-3f2a9c01be --broker 127.0.0.1:9092
    """
    from stream.kafka.admin.gaps import close_gaps

    closed = close_gaps(_on_kafka(destination), ids)
    click.echo(f"Closed {counted(len(closed), 'gap')}." if closed else "Closed already.")


@command.command("rebuild")
@destination_options
def rebuild(destination: ServiceClient) -> None:
    """Let workers that refuse to start, because stored evidence is lost, go on from what is left.

    They read what the input topics still hold, and each batch that may lack evidence gets an open gap.

    \b
    Example:
      fleetverdict gaps rebuild --broker 127.0.0.1:9092
    """
    from stream.kafka.admin.gaps import allow_rebuild

    opened = allow_rebuild(_on_kafka(destination))
    for loss in opened:
        click.echo(f"Opened the gap {loss.id}: {loss.note}.")
    if opened:
        note("Start the workers, publish the missing events, and then run `fleetverdict gaps close ID`.")
    else:
        click.echo("No worker has refused to go on.")


def _on_kafka(destination: ServiceClient) -> ServiceSettings:
    if destination.url:
        raise InputError(
            "gaps are kept in Kafka, so give --broker. On the embedded service, close one by publishing "
            'its gap event again with "void": true'
        )
    return destination.settings
