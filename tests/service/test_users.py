"""Users in a running service: a reload adds and removes them, and the commands sign in as them."""

from unittest.mock import Mock

import pytest
from click.testing import CliRunner

from stream.cli.main import main
from stream.sources.simulator import CONFIG as DEMO
from tests.support.core import TWO_MACHINES, failure
from tests.support.paths import ROOT
from tests.support.processes import eventually, run
from tests.support.team import as_toml, user
from tests.support.web import Server, lines, served

PLAN = '[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n'


def test_a_reload_adds_and_removes_users_and_never_opens_the_service(installation):
    client, first, second = Server(installation.port, None), user("a", "viewer", "a"), user("b", "admin", "b")

    def reload(*users):
        installation.config.write_text(PLAN + as_toml(*users))
        installation.hang_up()

    def statuses():
        return [client.using(token).get("/api/v1/alerts").status for token in (None, "a", "b")]

    installation.config.write_text(PLAN)
    with installation.running() as service:
        assert statuses() == [200, 200, 200]
        reload(first)
        eventually(lambda: statuses() == [401, 200, 401])
        reload(second, {"name": "c", "role": "viewer", "token_variable": "NOT_SET_ANYWHERE"})
        eventually(lambda: "'c' names an environment variable" in service.log)
        assert statuses() == [401, 200, 401]
        reload(second)
        eventually(lambda: statuses() == [401, 401, 200])
        reload()
        eventually(lambda: statuses() == [401, 401, 401])


def test_the_commands_have_the_rights_of_their_token(installation, monkeypatch, tmp_path):
    monkeypatch.setenv("GATEWAY_TOKEN", "sender-token\n")
    gateway = {"name": "gateway", "role": "sender", "token_variable": "GATEWAY_TOKEN"}
    installation.config.write_text(PLAN + as_toml(gateway, user("e", "engineer")))
    (events := tmp_path / "events.jsonl").write_bytes(
        lines([*TWO_MACHINES, {**failure("M1", 1), "batch": "trial", "time": "soon"}])
    )

    def call(role, *arguments):
        return run(*arguments, "--url", installation.url, env={"FLEETVERDICT_TOKEN": f"{role}-token"})

    with installation.running():
        assert call("sender", "publish", events, "--skip-invalid", "--complete").returncode == 0
        assert "needs the role viewer or engineer or admin" in call("sender", "export").stderr
        dismiss = "dead-letters", "dismiss", "--why", "Test data", "--by"
        assert "caller's name in edit.by" in call("engineer", *dismiss, "Chief engineer").stderr
        assert call("engineer", *dismiss, "e").stdout == "Dismissed 1 record.\n"
        assert "answered 403" in call("engineer", "forget", "trial", "--yes").stderr
    monkeypatch.delenv("GATEWAY_TOKEN")
    assert "'gateway' names an environment variable" in run("check", "--config", installation.config).stderr


@pytest.mark.parametrize(
    ("arguments", "variables", "opened"),
    [
        (["demo"], {}, True),
        (["serve", "--config", DEMO, "--broker", "127.0.0.1:1"], {}, True),
        (["serve", "--config", DEMO, "--broker", "127.0.0.1:1"], {"FLEETVERDICT_TOKEN": "t"}, False),
        # Nothing keeps real events out of an embedded service that has the demo's plans.
        (["serve", "--config", DEMO], {}, False),
        (["serve", "--config", ROOT / "examples" / "fleet.toml", "--broker", "127.0.0.1:1"], {}, False),
    ],
)
def test_only_the_demo_is_open_beyond_loopback(monkeypatch, arguments, variables, opened):
    """The settings that the command arrives at are served here, on 127.0.0.1."""
    started = []
    for service in ("service.embedded", "kafka.service"):
        monkeypatch.setattr(f"stream.{service}.run_service", lambda *given: started.append(given[:2]))
    for name in ("gc", "sys", "start_logging", "ConfigReloader"):
        monkeypatch.setattr(f"stream.cli.serve.{name}", Mock())
    monkeypatch.setattr("stream.cli.demo.start_logging", Mock())
    CliRunner().invoke(
        main, [*map(str, arguments), "--host", "0.0.0.0"], env=variables, catch_exceptions=False
    )
    ((config, settings),) = started
    with served(config, **dict(settings)) as server:
        assert server.get("/").status == (200 if opened else 401)
        assert server.post(b"").status in (401, 403)
