"""`fleetverdict check` on a sample of a topic or a file."""

import json
import tomllib

import pytest
from click.testing import CliRunner

from stream.cli.main import main
from tests.sources.envelopes.test_mapped_topics_on_kafka import AVRO, DAYS, describe, in_avro, produce
from tests.support.registry import SchemaRegistry
from tests.support.site import Site

ROWS = [{"vehicle": {"id": "TB-1"}, "ts": at.isoformat(), "engine": {"seconds": 3600 * h}} for at, h in DAYS]


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker.address, tmp_path) as site:
        yield site


def check(*arguments, status=0, env=None):
    """All that it prints, with single spaces."""
    wide = {"COLUMNS": "200", **(env or {})}
    result = CliRunner().invoke(main, ["check", *map(str, arguments)], env=wide, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return "\n".join(" ".join(line.split()) for line in result.output.splitlines())


def test_the_table_that_it_proposes_reads_the_topic_and_nothing_is_stored(site):
    site.create("fleet", 3)
    site.send(ROWS, "fleet")
    topic = site.topic("fleet")
    said = check("--topic", topic, env=site.env, status=2)
    proposed = said[said.rindex("[[inputs]]") : said.rindex("}") + 1]
    columns = {"machine": "vehicle.id", "time": "ts", "hours": "engine.seconds"}
    assert tomllib.loads(proposed)["inputs"] == [{"topic": topic, "kind": "reading", "columns": columns}]
    site.configure(proposed)
    said = check("--config", site.config, "--broker", site.address, env=site.env)
    assert "Events: 29 reading; of 1 machine." in said and "TB-1" in said and "Warning" not in said
    assert "Events: 6 reading" in check("--config", site.config, "--sample", 6, env=site.env)
    with site.admin() as admin:
        assert [name for name in admin.list_topics() if name.startswith(site.prefix)] == [topic]
        assert site.prefix not in str(admin.list_groups())


def test_it_shows_a_wrong_unit_a_wrong_path_and_what_is_refused(site):
    columns = 'machine = "vehicle.id", time = "ts", hours = "engine.seconds", void = "withdrawn"'
    describe(site, ("fleet", f'kind = "reading"\nunit = "minutes"\ncolumns = {{ {columns} }}'))
    site.send(
        [*ROWS, ROWS[0] | {"ts": "\x1b[2Jsoon"}, b"<meter/>", ROWS[0] | {"engine": None}],
        "fleet",
        partition=0,
    )
    said = check("--config", site.config, "--topic", site.topic("fleet"), env=site.env, status=2)
    assert "rise faster than the clock" in said and "no record of the sample has withdrawn" in said
    assert "Refused 0@29: time:" in said and "Refused 0@30: not JSON: it seems to be XML" in said
    assert "Passed over: 1 (no meter value)" in said and "\x1b" not in said
    assert "has no topic" in check("--topic", site.topic("none"), env=site.env, status=1)


def test_it_asks_the_registry_and_says_so_when_that_is_down(site):
    describe(site, ("avro", AVRO))
    with SchemaRegistry() as registry:
        produce(site, "avro", in_avro(site, registry, "avro"))
        arguments = ("--config", site.config, "--broker", site.address)
        assert "schema_registry_url" in check(*arguments, env=site.env, status=2)
        env = site.env | {"FLEETVERDICT_SCHEMA_REGISTRY_URL": registry.url}
        assert "reading avro A 2026-03-02 06:00:00+00:00 hours = 8" in check(*arguments, env=env)
    assert f"{registry.url} does not answer" in check(*arguments, env=env, status=1)


def test_a_file_of_events_with_a_bad_line(tmp_path):
    event = {"type": "reading", "machine": "A", "time": "2026-03-02T16:00:00Z", "hours": 8}
    lines = [json.dumps(event), json.dumps(event | {"type": "failure", "system": "brakes"})]
    (path := tmp_path / "events.jsonl").write_text("\n".join(lines))
    assert "Events: 1 reading, 1 failure; of 1 machine." in check(path)
    path.write_text("\n".join([*lines, json.dumps(event | {"hours": -1})]))
    said = check(path, status=2)
    assert "system = brakes" in said and "line 3: hours" in said
