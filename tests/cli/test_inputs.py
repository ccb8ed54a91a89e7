"""The commands of docs/reference/input-files.md, and reading as a whole."""

import os
import pty
import re
import shlex
import subprocess
import tracemalloc
from contextlib import suppress

import pytest
from click.testing import CliRunner

from stream.cli.file_options import TerminalImporter
from stream.cli.main import main
from stream.sources.read_options import ReadOptions
from tests.support.inputs import embedded_service, evaluate, has_totals, write
from tests.support.paths import ROOT
from tests.support.processes import FLEETVERDICT

MANUAL = (ROOT / "docs" / "reference" / "input-files.md").read_text(encoding="utf-8").replace("\\\n", "")
EXAMPLES = [
    (shlex.split(command), tuple(map(int, totals)))
    for command, *totals in re.findall(
        r"^fleetverdict (.*)\n# machines: (\d+), hours: (\d+), failures: (\d+)", MANUAL, re.M
    )
]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with embedded_service(tmp_path_factory.mktemp("service"), "first_reading") as url:
        yield url


def examples(command):
    return [example for example in EXAMPLES if example[0][0] == command]


def test_every_command_in_the_manual_is_tried():
    assert len(examples("evaluate")) == MANUAL.count("\nfleetverdict ") > 0


@pytest.mark.parametrize(("arguments", "totals"), examples("evaluate"))
def test_the_manuals_files(monkeypatch, arguments, totals):
    monkeypatch.chdir(ROOT)
    (report,) = evaluate(*arguments[1:]).values()
    assert (report["machines"], report["operating_hours"], report["failures"]) == totals


def test_a_table_of_ages_that_has_grown_moves_its_end(service, tmp_path):
    # A lower end may be a correction or an older table, so that is asked.
    for end, status in [(300, 0), (900, 0), (300, 2)]:
        path = write(tmp_path, f"machine,hours,event\nA,50,1\nA,{end},0\n")
        arguments = ["publish", str(path), "--batch", "grown", "--url", service]
        assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == status
    assert has_totals(service, "grown", 1, 900, 1)


def test_publishing_a_table_twice_keeps_its_identical_rows_and_adds_nothing(service, tmp_path):
    path = write(tmp_path, "machine,hours,event\nA,50,1\nA,50,1\nA,90,0\n")
    later = write(tmp_path, "machine,hours,event\nB,10,0\n", "later.csv")
    for files in ([path], [path], [later]):
        arguments = ["publish", *map(str, files), "--batch", "twice", "--url", service]
        assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0
    assert has_totals(service, "twice", 2, 100, 2)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("machine;date;hours;note", "A;03/04/2026 08:00;{0},5;{1}\nA;13/04/2026;1,234;"),
        ("machine,hours,type,note", "A,{0},reading,{1}"),
        ("", '{{"type": "reading", "machine": "A", "time": {0}, "hours": 1, "note": "{1}"}}'),
    ],
)
def test_memory_does_not_grow_with_readings(tmp_path, header, row):
    options = ReadOptions((("ignore", "note"), ("hours_are", "meter")) * bool(header))

    def peak(rows):
        path = write(
            tmp_path, "\n".join([header, *(row.format(number, "x" * 1_000) for number in range(rows))])
        )
        tracemalloc.start()
        try:
            assert sum(1 for _ in TerminalImporter([path], options=options).events()) >= rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(10_000) < 1.1 * peak(2_500)


def test_a_long_file_shows_progress_on_a_terminal(tmp_path):
    path = write(tmp_path, "machine,hours,event,note\n" + f"A,5,0,{'x' * 5000}\n" * 1000, "[long].csv")
    ours, theirs = pty.openpty()
    command = [*FLEETVERDICT, "evaluate", path.name, "--mtbf-norm", "70", "--json"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, cwd=tmp_path, env=environment
    ) as process:
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
        assert b'"operating_hours": 5' in process.stdout.read()
    assert b"Reading [long].csv" in shown
