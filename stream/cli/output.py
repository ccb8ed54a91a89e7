"""Prints for the commands: results to standard output, everything else to standard error."""

import io
import json
import sys

import click
from rich import box
from rich.console import Console
from rich.table import Table

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text. In a pipe, lines are not folded."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 10_000
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def table(*columns: str, text_columns: int = 1) -> Table:
    """A table whose first columns hold text and whose others hold numbers."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, column in enumerate(columns):
        result.add_column(column, justify="left" if index < text_columns else "right", overflow="fold")
    return result


def print_json(content: object) -> None:
    """Print strict JSON."""
    click.echo(json.dumps(content, indent=2, allow_nan=False))


def note(message: str) -> None:
    """Print progress or a warning."""
    click.echo(message, err=True)
