"""The commands of docs/reference/feeds.md."""

import re
import shlex

import pytest
from click.testing import CliRunner

from stream.cli.main import main
from tests.support.feed import feed_server
from tests.support.inputs import embedded_service, evaluate, has_totals
from tests.support.paths import ROOT

MANUAL = (ROOT / "docs" / "reference" / "feeds.md").read_text(encoding="utf-8").replace("\\\n", "")
EXAMPLES = [
    (shlex.split(command), tuple(map(int, totals)))
    for command, *totals in re.findall(
        r"^fleetverdict (.*)\n# machines: (\d+), hours: (\d+), failures: (\d+)", MANUAL, re.M
    )
]
FILES = [example for example in EXAMPLES if example[0][0] == "evaluate"]


@pytest.mark.parametrize(("arguments", "totals"), FILES)
def test_files(monkeypatch, arguments, totals):
    monkeypatch.chdir(ROOT)
    (report,) = evaluate(*arguments[1:]).values()
    assert (report["machines"], report["operating_hours"], report["failures"]) == totals


def test_the_feed(tmp_path):
    assert len(EXAMPLES) == MANUAL.count("\nfleetverdict ")
    ((arguments, totals),) = [example for example in EXAMPLES if example not in FILES]
    files = {"/Fleet/1": "fleet.xml", "/Fleet/Equipment/EXA": "series.json"}
    with feed_server() as feed, embedded_service(tmp_path, "first_reading") as service:
        feed.routes = {
            path: (ROOT / "examples" / "inputs" / name).read_text() for path, name in files.items()
        }
        arguments[1:4] = [f"{feed.url}/Fleet/1", "--url", service, "--state", str(tmp_path / "state")]
        assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0
        assert has_totals(service, "skidders", *totals)
