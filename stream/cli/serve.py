"""The `fleetverdict serve` command, which runs the service on Kafka or embedded."""

import gc
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import click

from stream.cli.config_reload import ConfigReloader
from stream.cli.logs import start_logging
from stream.cli.service_client import broker_option
from stream.config.file import Config, load_config
from stream.config.inputs import topics_of
from stream.config.service import ServiceSettings, resolve_settings
from stream.errors import FleetverdictError, InputError
from stream.notify.notifier import Notifier
from stream.notify.receiver import Receiver, make_receivers
from stream.sources.simulator import DEMO_SUFFIX, is_demo, on_demo_topics
from stream.verdicts.fleet import check_plans
from stream.web.backend import Companion
from stream.web.users import Users

_log = logging.getLogger(__name__)

host_option = click.option("--host", help="The address to listen on.  [default: 127.0.0.1]")
port_option = click.option("--port", type=int, help="The port to listen on.  [default: 8480]")


@click.command("serve")
@click.option(
    "--config",
    "path",
    type=click.Path(path_type=Path),
    help="The TOML file. It is read again when it changes. Without it, batches are added on the pages.",
)
@broker_option
@host_option
@port_option
@click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    help="Where the embedded service keeps its state.  [default: ./fleetverdict-data]",
)
@click.option("--log-format", type=click.Choice(["text", "json"]), help="[default: text]")
def command(path: Path | None, **flags: object) -> None:
    """Run the service: on Kafka with --broker, else embedded on SQLite.

    \b
    Examples:
      fleetverdict serve
      fleetverdict serve --config fleet.toml --broker 127.0.0.1:9092
    """
    reloader = ConfigReloader(path)
    try:
        config = load_config(path) if path else Config()
    except InputError:
        with _logged(resolve_settings(None, **flags)):
            raise
    settings = resolve_settings(config.service, **flags)
    with _logged(settings):
        if path is None and settings.broker:
            raise InputError("on Kafka the workers take their plans from one file; give it with --config")
        check = partial(_check, first=config, settings=settings, flags=flags)
        notifier = Notifier(check(config) if path else make_receivers(settings.notify))
        if settings.broker and is_demo(config):
            settings = on_demo_topics(settings)
        reloading = partial(reloader.run, notifier, check)
        serve(config, settings, partial(_announce, settings, path), [reloading], notifier)


def serve(
    config: Config,
    settings: ServiceSettings,
    on_ready: Callable[[str], None],
    companions: Sequence[Companion] = (),
    notifier: Notifier | None = None,
) -> None:
    """Run whichever service the settings call for, until it is told to stop. The plans have been checked."""
    # Invented events are no secret.
    is_simulated = settings.topic_prefix.endswith(DEMO_SUFFIX) and is_demo(config)
    if is_simulated and settings.token_for_reading is None and not Users(config, settings):
        settings = settings.model_copy(update={"token_for_reading": False})
    if settings.broker:
        from stream.kafka.service import run_service
    else:
        from stream.service.embedded import run_service
    # Events are short-lived and hold no cycles. By default the collector would run for every 700 objects.
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    # While another thread renders a scrape, a checkpoint waits this long after each socket or numpy call.
    sys.setswitchinterval(0.00025)
    run_service(config, settings, on_ready, companions, notifier)


def _check(
    config: Config, *, first: Config, settings: ServiceSettings, flags: dict[str, object]
) -> list[Receiver]:
    """Check a file, at the start and at each reload, and give its receivers."""
    plans = check_plans(config)
    Users(config, settings)  # It refuses wrong users.
    wanted = resolve_settings(config.service, **flags)
    if settings.broker and is_demo(first):
        if not is_demo(config):
            raise InputError("this service holds the demo's invented events; restart it for other plans")
        if wanted.notify or config.notify:
            _log.warning("The demo's alerts are invented, so notify is not used.")
        return []
    receivers = make_receivers((*config.notify, *wanted.notify))
    # With a norm in [defaults], a batch of any name may come.
    for receiver in receivers if "" not in plans else ():
        for pattern in receiver.recipient.unmatched(plans):
            _log.warning("No batch of the file matches %r, which %s is to hear of.", pattern, receiver.name)
    if fixed := [name for name, value in wanted if name != "notify" and value != getattr(settings, name)]:
        _log.warning("These settings have changed, and take effect at the next start: %s.", ", ".join(fixed))
    if not settings.broker and (topics := topics_of(config.inputs)):
        _log.warning("Without --broker these topics of [[inputs]] are not read: %s.", ", ".join(topics))
    return receivers


def _announce(settings: ServiceSettings, path: Path | None, url: str) -> None:
    source = f"Kafka at {settings.broker}" if settings.broker else f"the data folder {settings.data_dir}"
    text = f"Serving {url} from {source}."
    if settings.broker and settings.topic_prefix.endswith(DEMO_SUFFIX):
        text += f" The topics {settings.topic_prefix}.* are the demo's."
    if path is None:
        text += " Open that address to add a batch."
    if settings.log_format == "json":
        _log.info("%s", text)
    else:
        click.echo(text)


@contextmanager
def _logged(settings: ServiceSettings) -> Iterator[None]:
    """Start the log. In JSON, the error that ends the service is an entry like any other."""
    as_json = settings.log_format == "json"
    start_logging(as_json=as_json)
    try:
        yield
    except Exception as error:
        if not as_json:
            raise
        expected = isinstance(error, FleetverdictError)
        _log.critical("%s", error, exc_info=not expected)
        raise SystemExit(error.exit_status if isinstance(error, FleetverdictError) else 1) from None
