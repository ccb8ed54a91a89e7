"""evaluate, check, publish and status, as a user types them."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from stream.cli.main import COMMANDS, main
from tests.support.paths import CASES
from tests.support.processes import free_port, run

CASE = CASES / "two-machines.jsonl"
NORM = ("--mtbf-norm", 70, "--observed-from", "new")


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_a_verdict_is_a_table_and_a_sentence():
    result = invoke("evaluate", CASE, *NORM)
    assert result.exit_code == 0
    assert result.stdout.splitlines()[2].split()[:3] == ["trial", "failing", "REJECTED"]
    assert "Next step: Check the failures that rejected the batch" in result.stdout
    assert "Rejected at failure 7, after 345 h. MTBF 45.6 h against a norm of 70 h." in result.stdout


def test_fail_on_reject():
    assert invoke("evaluate", CASE, *NORM, "--fail-on-reject").exit_code == 1
    assert (
        invoke("evaluate", CASE, "--mtbf-norm", 20, "--observed-from", "new", "--fail-on-reject").exit_code
        == 0
    )


def test_a_bad_row_stops_unless_it_is_to_be_skipped(tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_text(
        '{"type": "reading", "machine": "[bold]A", "time": "2026-01-05T00:00Z", "hours": 9}\n'
        '{"type": "reading", "machine": "A", "hours": 1}\n'
    )
    stopped, skipped = (
        invoke("evaluate", path, *NORM),
        invoke("evaluate", path, *NORM, "--skip-invalid", "--json"),
    )
    assert (stopped.exit_code, stopped.stdout) == (2, "")
    assert "line 2: time: is missing" in stopped.stderr and "line 2: time: is missing" in skipped.stderr
    assert json.loads(skipped.stdout)["batches"]["default"]["operating_hours"] == 9


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("evaluate", CASES / "tables/blank-reading.csv", "--mtbf-norm", 70), 2, "--observed-from"),
        (("evaluate", CASE, "--observed-from", "new", "--fail-on-reject"), 2, "--mtbf-norm"),
        (("evaluate", CASE, "--mtbf-norm", 0), 2, "--mtbf-norm: should be greater"),
        (("evaluate", "absent.csv", *NORM), 2, "absent.csv"),
        (("evaluate", CASE, *NORM, "--html", "/absent/report.html"), 2, "cannot be written"),
        (("check", "--config", "absent.toml"), 2, "absent.toml: cannot be read"),
        (("status",), 2, "either --broker HOST:PORT or --url"),
        (("status", "--url", "http://user:secret@127.0.0.1"), 2, "no credentials"),
        (("status", "--url", "file:///etc"), 2, "--url should be like"),
        (("publish", CASE, "--url", "CLOSED"), 1, "cannot reach http://127.0.0.1:"),
        (("demo", "--feed-only"), 2, "needs --broker"),
    ],
)
def test_mistakes_get_one_clear_line(arguments, status, message):
    result = invoke(*(f"127.0.0.1:{free_port()}" if each == "CLOSED" else each for each in arguments))
    assert result.exit_code == status
    assert message in result.stderr.splitlines()[-1]


def test_check_shows_the_true_risks(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text('[batches."[red]x"]\nobserved_from = "new"\nmtbf_norm = 70')
    result = invoke("check", "--config", path)
    assert result.exit_code == 0
    assert "[red]x" in result.stdout and "22.0%, 21.9%" in result.stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name):
    assert invoke(name, "--help").stdout.startswith(f"Usage: fleetverdict {name}")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stream", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    assert not any(name in imports for name in ("scipy", "faust", "numpy"))


def test_a_table_is_printed_under_an_ascii_locale(tmp_path):
    (path := tmp_path / "fleet.toml").write_text('[batches."Цех"]\nobserved_from = "new"\nmtbf_norm = 70\n')
    done = run("check", "--config", path, env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    assert done.returncode == 0 and r"\u0426\u0435\u0445" in done.stdout
