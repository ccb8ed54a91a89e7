"""The examples of docs/reference/topic-recipes.md."""

import re
import shlex

import pytest

from stream.config.inputs import InputTable
from tests.support.inputs import evaluate
from tests.support.mapping import Topic
from tests.support.paths import ROOT

MANUAL = (ROOT / "docs" / "reference" / "topic-recipes.md").read_text(encoding="utf-8").replace("\\\n", "")
EXAMPLES = re.findall(
    r"^fleetverdict evaluate (.*)\n# machines: (\d+), hours: (\d+), failures: (\d+)", MANUAL, re.M
)


def block(language):
    return re.search(rf"```{language}\n(.*?)```", MANUAL, re.S)[1]


@pytest.mark.parametrize("example", EXAMPLES)
def test_commands(monkeypatch, example):
    monkeypatch.chdir(ROOT)
    assert len(EXAMPLES) == MANUAL.count("\nfleetverdict ")
    (report,) = evaluate(*shlex.split(example[0])).values()
    assert [report["machines"], report["operating_hours"], report["failures"]] == list(map(int, example[1:]))


def test_the_record_on_a_topic():
    assert block("toml") in (ROOT / "examples" / "mapping" / "fleet.toml").read_text()
    topic = Topic(*block("toml").split('[[inputs]]\ntopic = "telemetry"\n')[1:])
    reading, failure = topic.send(block("json").encode()).events
    assert (reading.batch, reading.machine, reading.hours, failure.code) == ("skidders", "TB-2", 248, "110")


def test_every_key_that_it_lists_exists():
    rows = re.findall(r"^\| (`.*?) \|", MANUAL.partition("## Keys")[2].partition("\n## ")[0], re.M)
    keys = set(re.findall(r"\w+", " ".join(rows)))
    assert {"topic", "columns", "deletes"} <= keys <= InputTable.model_fields.keys()
