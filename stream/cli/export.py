"""The `fleetverdict export` command, which writes the service's stored events as JSON Lines."""

import click

from stream.cli.output import note
from stream.cli.service_client import ServiceClient, destination_options
from stream.errors import FleetverdictError
from stream.report.wording import counted


@click.command("export")
@destination_options
@click.option("--batch", metavar="NAME", help="Only this batch.")
def command(destination: ServiceClient, batch: str | None) -> None:
    """Write the events that the service keeps to standard output, as JSON Lines.

    `evaluate` gives the service's own report from them, and `publish` puts them into another service. An
    export is whole only if the exit status is 0.

    \b
    Example:
      fleetverdict export --url http://127.0.0.1:8480 > backup.jsonl
    """
    output, count = click.get_binary_stream("stdout"), 0
    try:
        for chunk in destination.export(batch):
            output.write(chunk)
            count += chunk.count(b"\n")
        output.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FleetverdictError(f"the export is not whole: it cannot be written: {error.strerror}") from None
    except FleetverdictError as error:
        if not count:
            raise
        raise FleetverdictError(
            f"the export is not whole: after {counted(count, 'event')}, {error}"
        ) from None
    note(f"Exported {counted(count, 'event')}.")
