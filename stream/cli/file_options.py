"""The FILE arguments and read options that the commands which read files share."""

import functools
import gc
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import click
from rich.markup import escape
from rich.progress import Progress

from stream.cli.output import console, note
from stream.cli.question_prompts import RECIPES
from stream.cli.read_options import FILE_OPTIONS, read_options
from stream.sources.file_opener import Opener
from stream.sources.importer import Importer
from stream.sources.read_options import ReadOptions

_LONG_FILE_BYTES = 4_000_000


class TerminalImporter(Importer):
    """An importer that prints its notes, and shows progress on a terminal."""

    paths: Sequence[Path]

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


def remembered(files: TerminalImporter) -> TerminalImporter:
    """Register the importer, so that its recipes can be offered for saving once the files are read."""
    click.get_current_context().meta[RECIPES] = lambda: files.recipes()
    return files


def input_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the FILE... argument and the reading options. The command receives them as ``inputs``."""

    @click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
    @click.option("--skip-invalid", is_flag=True, help="Report bad rows and go on without them.")
    @read_options(*FILE_OPTIONS)
    @functools.wraps(command)
    def with_inputs(paths: Sequence[Path], skip_invalid: bool, options: ReadOptions, **others: Any) -> Any:
        # Reading makes millions of small objects and no cycles, so looking for those often is time lost.
        gc.set_threshold(100_000, 20, 20)
        return command(inputs=remembered(TerminalImporter(paths, skip_invalid, options)), **others)

    return with_inputs
