"""docker-compose.yml as the real Compose resolves it. No Docker engine is asked, and no container runs."""

import json
import os
import shutil
import subprocess

import pytest

from tests.deploy.chart import PLAN
from tests.support.paths import ROOT, program
from tests.support.processes import run

FLEET = PLAN + '[[notify]]\nurl_variable = "ON_CALL_URL"\n'
ON_CALL = "json://user:pa$word@127.0.0.1:9/on-call"


@pytest.fixture
def project(tmp_path):
    """A copy of the Compose file, out of reach of a developer's own .env, with a fleet's file beside it."""
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    (tmp_path / "fleet.toml").write_text(FLEET)
    return tmp_path


def services(project, **shell):
    result = subprocess.run(
        [program("docker-compose"), "config", "--format", "json"],
        cwd=project,
        env={"PATH": os.environ["PATH"], "HOME": str(project), **shell},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (0, "")
    # The output is itself a Compose file, so a dollar sign is doubled in it.
    return json.loads(result.stdout.replace("$$", "$"))["services"]


def check(project, **shell):
    """Run the command of the service `check` with its mount and its variables."""
    service = services(project, **shell)["check"]
    places = {volume["target"]: volume["source"] for volume in service["volumes"]}
    return run(*(places.get(word, word) for word in service["command"]), env=service["environment"])


def test_the_demo_needs_no_variable_and_no_file(project):
    (project / "stream").symlink_to(ROOT / "stream")
    assert services(project)["fleetverdict"]["environment"] == {
        "FLEETVERDICT_ADVERTISED_URL": "http://127.0.0.1:8480",
        "FLEETVERDICT_NOTIFY": "",
        "FLEETVERDICT_TOKEN": "",
    }
    result = check(project)
    assert result.returncode == 0 and "demo.toml is valid" in result.stdout, result.stderr


@pytest.mark.parametrize("path", ["fleet.toml", "./fleet.toml", "plans/fleet.toml", "/srv/my fleet.toml"])
def test_the_configuration_is_a_path_that_is_never_created(project, path):
    assert services(project, FLEET_CONFIG=path)["fleetverdict"]["volumes"] == [
        {
            "type": "bind",
            "source": str(project / path),
            "target": "/etc/fleetverdict/fleet.toml",
            "read_only": True,
            "bind": {"create_host_path": False},
        }
    ]


def test_the_secrets_in_dot_env_reach_the_service_and_no_other_product(project):
    (project / ".env").write_text(
        f"FLEET_CONFIG=fleet.toml\nFLEETVERDICT_TOKEN=admins\nON_CALL_URL='{ON_CALL}'\nGATEWAY_TOKEN\n"
    )
    found = services(project, GATEWAY_TOKEN="from the shell")
    expected = {"FLEETVERDICT_TOKEN": "admins", "ON_CALL_URL": ON_CALL, "GATEWAY_TOKEN": "from the shell"}
    assert expected.items() <= found["fleetverdict"]["environment"].items()
    told = {name for name, service in found.items() if expected.keys() & service.get("environment", {})}
    assert told == {"check", "fleetverdict"}
    result = check(project, GATEWAY_TOKEN="from the shell")
    assert result.returncode == 0 and "fleet.toml is valid" in result.stdout, result.stderr


def test_the_service_waits_for_a_check_that_runs_once_on_the_same_input(project):
    found = services(project, FLEET_CONFIG="fleet.toml", FLEETVERDICT_TOKEN="admins")
    checker, service = found["check"], found["fleetverdict"]
    assert service["depends_on"]["check"]["condition"] == "service_completed_successfully"
    assert (checker["restart"], service["restart"]) == ("no", "unless-stopped")
    assert (checker["volumes"], checker["environment"]) == (service["volumes"], service["environment"])


@pytest.mark.parametrize(
    ("path", "complaint"),
    [("fleet.toml", "ON_CALL_URL is not set"), ("made-by-docker.toml", "Is a directory")],
)
def test_the_check_refuses_a_missing_secret_and_a_folder(project, path, complaint):
    # Some versions of Docker Desktop make the folder in spite of create_host_path.
    (project / "made-by-docker.toml").mkdir()
    result = check(project, FLEET_CONFIG=path, FLEETVERDICT_TOKEN="admins")
    assert result.returncode != 0 and complaint in result.stderr
