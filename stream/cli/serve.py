"""`fleetverdict serve`."""

import gc
import logging
import sys
from collections.abc import Callable
from pathlib import Path

import click

from stream.cli.destination import broker_option
from stream.config.file import Config, load_config
from stream.config.service import ServiceSettings, resolve_settings
from stream.verdicts.fleet import check_plans

host_option = click.option("--host", help="The address to listen on.  [default: 127.0.0.1]")
port_option = click.option("--port", type=int, help="The port to listen on.  [default: 8480]")


@click.command("serve")
@click.option("--config", "path", required=True, type=click.Path(path_type=Path), help="The TOML file.")
@broker_option
@host_option
@port_option
@click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    help="Where the embedded service keeps its state.  [default: ./fleetverdict-data]",
)
def command(
    path: Path, broker: str | None, host: str | None, port: int | None, data_dir: Path | None
) -> None:
    """Run the service: on Kafka with --broker, else embedded on SQLite.

    \b
    Example:
      fleetverdict serve --config fleet.toml --broker 127.0.0.1:9092
    """
    config = load_config(path)
    settings = resolve_settings(config.service, broker=broker, host=host, port=port, data_dir=data_dir)
    source = f"Kafka at {settings.broker}" if settings.broker else f"the data folder {settings.data_dir}"
    serve(config, settings, lambda url: click.echo(f"Serving {url} from {source}."))


def serve(config: Config, settings: ServiceSettings, on_ready: Callable[[str], None]) -> None:
    """Run whichever service the settings call for, until it is told to stop."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("stream").setLevel(logging.INFO)
    check_plans(config)
    if settings.broker:
        from stream.kafka.service import run_service
    else:
        from stream.embedded.service import run_service
    # Events are short-lived and hold no cycles. By default the collector would run for every 700 objects.
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    # While another thread renders a scrape, each socket call of a checkpoint waits this long for its turn.
    sys.setswitchinterval(0.001)
    run_service(config, settings, on_ready)
