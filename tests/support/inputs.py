"""Reading files through the same options as the commands."""

import json
from dataclasses import dataclass

import click
from click.testing import CliRunner

from stream.cli.inputs import input_options
from stream.cli.main import main
from stream.errors import InputError


@dataclass
class Read:
    events: list
    notes: str
    ages_only: bool

    def of(self, kind, *fields):
        """The given fields of the events of one type."""
        rows = [
            tuple(getattr(event, field) for field in fields) for event in self.events if event.type == kind
        ]
        return [row[0] for row in rows] if len(fields) == 1 else rows


def read(*arguments, stdin=None):
    found = []

    @click.command()
    @input_options
    def command(inputs):
        found.extend(([event for event, _ in inputs.events()], inputs.ages_only))

    result = CliRunner().invoke(command, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    if result.exit_code:
        raise InputError(result.stderr)
    return Read(found[0], result.stderr, found[1])


def write(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def evaluate(*arguments):
    """The reports of `fleetverdict evaluate --json`, by batch."""
    result = CliRunner().invoke(main, ["evaluate", "--json", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["batches"]
