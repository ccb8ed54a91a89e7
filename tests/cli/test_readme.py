"""The README's way from a spreadsheet to a live alert, and the configurations in the docs."""

import re
import shlex
import tomllib

from stream.config.batch import BatchKeys
from stream.config.file import Limits, make_config
from stream.config.service import ServiceSettings
from stream.verdicts.fleet import check_plans
from tests.support.paths import ROOT
from tests.support.processes import FLEETVERDICT, eventually, fetch_json, free_port, run, running

README = (ROOT / "README.md").read_text()


def test_the_readme_s_commands_give_its_verdict(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    port = free_port()
    lines = re.findall(r"^fleetverdict (.*)$", README.replace(":8480", f":{port}"), re.MULTILINE)
    commands = {line.split()[0]: shlex.split(line) for line in lines}
    sentence = re.search(r"^> \*\*.*\*\* (.*)$", README, re.MULTILINE)[1]
    assert list(commands) == ["evaluate", "plan", "report", "serve", "publish", "status"]
    assert sentence in run(*commands["evaluate"]).stdout
    assert run(*commands["plan"]).returncode == 0
    assert (
        "River pit"
        in run(
            *(each for word in commands["report"] for each in (ROOT.glob(word) if "*" in word else [word]))
        ).stdout
    )
    with running(
        [*FLEETVERDICT, *commands["serve"], "--port", port, "--data-dir", tmp_path], tmp_path / "log"
    ):
        eventually(lambda: run(*commands["publish"]).returncode == 0)
        assert sentence in run(*commands["status"]).stdout
        (alert,) = eventually(lambda: fetch_json(f"http://127.0.0.1:{port}/api/v1/alerts")["alerts"])
    assert (alert["data"]["status"], alert["data"]["sentence"]) == ("firing", sentence)


def test_the_readme_quotes_the_worked_example():
    """tests/docs runs that page's commands."""
    quoted = re.findall(r'^\| .*\? \| [^"]*"(.*)"', README, re.MULTILINE)
    page = (ROOT / "docs" / "tasks" / "find-the-remedy.md").read_text()
    assert [each in page for each in quoted] == [True] * 4


def test_the_configuration_page_has_every_key_and_valid_examples():
    page = (ROOT / "docs" / "reference" / "configuration.md").read_text()
    keys = [key for model in (BatchKeys, ServiceSettings, Limits) for key in model.model_fields]
    assert [key for key in keys if f"`{key}`" not in page] == []
    examples = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [len(check_plans(make_config(tomllib.loads(example)))) for example in examples] == [2, 1]
