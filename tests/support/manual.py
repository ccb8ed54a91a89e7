"""Running the commands of the manual's pages through a shell."""

import os
import re
import shlex
import subprocess

from tests.support.paths import ROOT
from tests.support.processes import FLEETVERDICT, eventually, running

STEP = re.compile(r"^\$ (.*\n(?:    .*\n)*)((?:(?!\$ |```).*\n)*)", re.M)


def read(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def follow(page, folder, env=None, may_run=lambda command: True, least=3):
    """Runs each command until it prints its lines, as a person would look again."""
    steps = STEP.findall(page)
    assert len(steps) >= least
    prelude = f'set -o pipefail; fleetverdict() {{ {shlex.join(FLEETVERDICT)} "$@"; }}\n'
    env = {**os.environ, "PYTHONPATH": str(ROOT), "no_proxy": "127.0.0.1", **(env or {})}
    for command, lines in steps:

        def prints_them(command=command, lines=lines):
            result = subprocess.run(
                ["bash", "-c", prelude + command], cwd=folder, env=env, capture_output=True, text=True
            )
            output = result.stdout + result.stderr
            assert result.returncode == 0, output
            assert set(lines.splitlines()) <= set(output.splitlines()), output
            return True

        eventually(lambda command=command: may_run(command))
        eventually(prints_them)


def serving(page, folder, port, env=None):
    arguments = shlex.split(re.search(r"^fleetverdict (serve.*)$", page, re.M)[1])
    env = {"PYTHONPATH": str(ROOT), **(env or {})}
    return running([*FLEETVERDICT, *arguments, "--port", port], folder / "log", env, folder)


def with_examples(folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    return folder
