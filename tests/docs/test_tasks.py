"""The commands of the manual, taken from its pages. tests/cli/test_walkthroughs.py has the main tasks."""

import re
import shlex
import tomllib
from contextlib import contextmanager

import pytest

from tests.support.manual import STEP, follow, read, serving, with_examples
from tests.support.paths import ROOT, program
from tests.support.processes import eventually, fetch, fetch_json, free_port, run
from tests.support.receivers import Webhook
from tests.support.site import PATIENCE, Site

OFFLINE = [
    "tasks/find-the-remedy",
    "tasks/report-a-period",
    "tasks/forecast-spares",
    "tasks/fit-and-compare",
    "reference/calculators",
]
TRIED_SINGLY = [
    *("tasks/first-verdict", "tasks/connect-meters", "tasks/answer-a-rejection", "tasks/plan-a-test"),
    *("tasks/back-up", "tasks/get-notified", "tasks/monitor", "tasks/control-access"),
    *("tasks/recover-records", "tasks/upgrade", "reference/api", "tasks/send-files-again"),
]
CONFIG = (ROOT / "examples" / "fleet.toml").read_text()
SKIDDERS = ROOT / "examples" / "skidders.csv"


@pytest.fixture
def folder(tmp_path):
    return with_examples(tmp_path)


@contextmanager
def served(name, folder):
    """The page for a free port, and the address of the service that it starts."""
    port = free_port()
    page, url = read(name).replace(":8480", f":{port}"), f"http://127.0.0.1:{port}"
    with serving(page, folder, port):
        eventually(lambda: fetch(f"{url}/readyz")[0] == 200)
        yield page, url


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


def test_every_page_with_commands_is_tried():
    docs = ROOT / "docs"
    names = [page.relative_to(docs).with_suffix("").as_posix() for page in docs.rglob("*.md")]
    assert {name for name in names if STEP.search(read(name))} == {*OFFLINE, *TRIED_SINGLY}


@pytest.mark.parametrize("name", OFFLINE)
def test_commands_that_need_no_service(folder, name):
    follow(read(name), folder, least=1)


def test_plan_a_test(folder):
    with served("tasks/plan-a-test", folder) as (page, url):
        (folder / "trucks.toml").write_text(*blocks(page, "toml"))
        follow(page, folder)
        eventually(lambda: fetch_json(f"{url}/api/v1/batches/skidders-2026")["complete_until"])


def test_send_files_again(folder):
    with served("tasks/send-files-again", folder) as (page, url):
        follow(page, folder)
        assert fetch_json(f"{url}/api/v1/batches/skidders-2026")["failures"] == 4


def test_back_up(folder):
    program("sqlite3")
    with served("tasks/back-up", folder) as (page, url):
        follow(page, folder)
        eventually(lambda: fetch_json(f"{url}/api/v1/batches")["batches"] == {})
    assert len((folder / "backup.jsonl").read_text().splitlines()) == 11 + 1  # With the file's import.
    assert (folder / "backup.sqlite3").stat().st_size


def test_the_api(folder):
    program("curl")
    with served("reference/api", folder) as (page, _):
        follow(page, folder, least=2)


def test_get_notified(folder):
    with Webhook() as webhook:
        follow(read("tasks/get-notified").replace(":5001", f":{webhook.server_port}"), folder, least=1)
        assert len(webhook.messages) == 1


def test_monitor():
    program("promtool")
    follow(read("tasks/monitor"), ROOT, least=1)


def test_control_access(folder):
    program("openssl")
    follow(read("tasks/control-access"), folder, least=1)


@pytest.mark.parametrize("name", ["tasks/control-access", "tasks/get-notified"])
def test_the_tables_are_valid(tmp_path, name):
    (tmp_path / "fleet.toml").write_text("\n".join([CONFIG, *blocks(read(name), "toml")]))
    assert tomllib.loads((tmp_path / "fleet.toml").read_text()).keys() > tomllib.loads(CONFIG).keys()
    secrets = {"GATEWAY_TOKEN": "a" * 32, "PROXY_SECRET": "b" * 32, "ON_CALL_URL": "json://127.0.0.1:5001"}
    result = run("check", "--config", tmp_path / "fleet.toml", env=secrets)
    assert result.returncode == 0, result.stderr


@pytest.fixture
def site(broker, folder):
    """An installation that has judged the skidders, and its worker."""
    with Site(broker.address, folder) as site:
        site.configure(CONFIG)
        worker = site.start()
        worker.wait_until_ready()
        site.call("publish", SKIDDERS)
        eventually(lambda: "skidders-2026" in site.verdicts(), PATIENCE)
        yield site, worker


def test_recover_records(site, broker, folder):
    site, worker = site
    page = read("tasks/recover-records").replace("127.0.0.1:9092", broker.address)
    letters, _, gaps = page.partition("## Close a gap")
    site.send([b'{"type": "failure", "machine": "TB-01", "time": "some day"}'])
    report = f"{worker.url}/api/v1/batches/skidders-2026"
    eventually(lambda: "records_refused" in str(fetch_json(report)["warnings"]), PATIENCE)
    follow(letters, folder, site.env)
    eventually(lambda: "records_refused" not in str(fetch_json(report)["warnings"]), PATIENCE)

    worker.stop()
    site.delete_records("events")
    site.recreate("state")
    assert "fleetverdict gaps rebuild" in site.start().error()
    site.output(*shlex.split(re.search(r"`fleetverdict (gaps rebuild.*?)`", gaps)[1]))
    site.start().wait_until_ready()
    (gap,) = site.gaps()
    follow(re.sub(r"kafka-\w+", gap["id"], gaps), folder, site.env)
    assert site.gaps() == []


def test_more_partitions(site, broker, folder):
    site, worker = site
    page = read("tasks/upgrade").replace("127.0.0.1:9092", broker.address)
    page = page.replace("=fleetverdict", f"={site.prefix}")
    follow(page, folder, site.env, least=1)
    worker.stop()
    (steps,) = blocks(page, "sh")
    env = {**site.env, **dict(re.findall(r"(FLEETVERDICT_\w+)=(\S+)", steps))}
    follow("$ " + re.search(r"^fleetverdict publish.*\n", steps, re.M)[0], folder, env, least=1)
    with serving(steps, folder, port := free_port(), env):
        report = f"http://127.0.0.1:{port}/api/v1/batches/skidders-2026"
        eventually(lambda: fetch_json(report)["failures"] == 5, PATIENCE)
