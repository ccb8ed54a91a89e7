"""Reading files through the same options as the commands."""

import json
from contextlib import contextmanager
from dataclasses import dataclass

import click
from click.testing import CliRunner

from stream.cli.file_options import input_options
from stream.cli.main import main
from stream.errors import InputError
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, running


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


@contextmanager
def embedded_service(folder, observed_from):
    """The URL of a running service that takes any batch."""
    port, plan = free_port(), folder / "plan.toml"
    plan.write_text(f'[defaults]\nobserved_from = "{observed_from}"\nmtbf_norm = 70\n')
    with running(
        [*FLEETVERDICT, "serve", "--config", plan, "--port", port, "--data-dir", folder], folder / "log"
    ):
        eventually(lambda: fetch(f"http://127.0.0.1:{port}/readyz")[0] == 200)
        yield f"http://127.0.0.1:{port}"


def has_totals(service, batch, *expected):
    """True once the batch has these machines, hours and failures."""

    def check():
        report = fetch_json(f"{service}/api/v1/batches/{batch}")
        assert (report["machines"], report["operating_hours"], report["failures"]) == expected
        return True

    return eventually(check, 20)
