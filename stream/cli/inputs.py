"""The files of a command, shared by evaluate, publish, fit and compare."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from zoneinfo import ZoneInfo

import click
from rich.markup import escape
from rich.progress import Progress

from stream.cli.output import console, note
from stream.cli.read_options import FILE_OPTIONS, read_options
from stream.config.traccar import TraccarSettings
from stream.errors import InputError
from stream.sources.files import FileReader, Opener
from stream.sources.reading import Located, Place, ReadOptions

_LONG_FILE_BYTES = 4_000_000


@dataclass
class Inputs:
    """The files of one command, with the options for reading them."""

    paths: Sequence[Path]
    skip_invalid: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)
    traccar: TraccarSettings = field(default_factory=TraccarSettings)
    """For Traccar's records in a file, where the options do not say otherwise."""
    ages_only: bool = False
    """Set once `events` is exhausted: every file was a table with no dates."""
    left_out: int = 0

    @property
    def timezone(self) -> ZoneInfo | None:
        """From --timezone."""
        return self.options.timezone

    def events(self) -> Iterator[Located]:
        """Each event with its place, whose `str` is such as "log.csv, row 7"."""
        with ExitStack() as stack:
            reader = FileReader(self.options, self.traccar, self, self._opener(stack))
            yield from reader.events(self.paths)
        self.ages_only = reader.ages_only
        if self.left_out:
            note(f"Warning: invalid rows left out: {self.left_out:,}.")

    def refuse(self, place: Place | str, reason: str) -> None:
        """Stop at a bad row, or report it and go on under --skip-invalid."""
        if not self.skip_invalid:
            raise InputError(f"{place}: {reason} (--skip-invalid leaves such rows out)")
        self.left_out += 1
        note(f"Left out {place}: {reason}")

    def note(self, message: str) -> None:
        """Say how something was read."""
        note(message)

    def _opener(self, stack: ExitStack) -> Opener:
        """On a terminal, long files are opened through a progress bar."""
        is_long = any(path.is_file() and path.stat().st_size > _LONG_FILE_BYTES for path in self.paths)
        if not (is_long and sys.stderr.isatty()):
            return lambda path, _label: path.open("rb")
        progress = stack.enter_context(
            Progress(console=console(stderr=True), transient=True, redirect_stdout=False)
        )
        task = progress.add_task("")

        def open_watched(path: Path, label: str) -> BinaryIO:
            progress.reset(task, description=escape(f"Reading {label}"))
            return progress.open(path, "rb", task_id=task)

        return open_watched


def input_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the FILE... argument and the reading options. The command receives them as ``inputs``."""

    @click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
    @click.option("--skip-invalid", is_flag=True, help="Report bad rows and go on without them.")
    @read_options(*FILE_OPTIONS)
    @functools.wraps(command)
    def with_inputs(paths: Sequence[Path], skip_invalid: bool, options: ReadOptions, **others: Any) -> Any:
        return command(inputs=Inputs(paths, skip_invalid, options), **others)

    return with_inputs
