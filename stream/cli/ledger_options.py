"""The `--config` and `--observed-from` options of the commands that read files into ledgers."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from stream.cli.file_options import TerminalImporter, input_options
from stream.config.batch import ObservedFrom
from stream.config.file import Config, load_config
from stream.sources.lives.table import pointing_to_life


def ledger_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add FILE... and the options for reading. The command receives ``inputs`` and ``config``."""

    @click.option("--config", "config_path", type=click.Path(path_type=Path), help="A TOML configuration.")
    @click.option(
        "--observed-from",
        type=click.Choice(["new", "first_reading"]),
        help="Count each machine from 0 h, or from its first meter value. Tables with no dates need neither.",
    )
    @input_options
    @functools.wraps(command)
    def with_config(
        inputs: TerminalImporter, config_path: Path | None, observed_from: ObservedFrom | None, **others: Any
    ) -> Any:
        config = load_config(config_path) if config_path else Config()
        inputs.config = config.overridden(observed_from=observed_from, timezone=inputs.general.timezone)
        with pointing_to_life(inputs.paths, inputs.general, "`fleetverdict life`"):
            return command(inputs=inputs, config=inputs.config, **others)

    return with_config
