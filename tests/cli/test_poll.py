"""`poll` between a feed of our own and the real embedded service."""

import os
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner
from filelock import FileLock

from stream.cli.main import main
from tests.support.feed import fault_series, feed_server, fleet, snapshot
from tests.support.inputs import embedded_service, has_totals
from tests.support.paths import shared_data
from tests.support.processes import FLEETVERDICT, fetch_json, running


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with embedded_service(tmp_path_factory.mktemp("service"), "new") as url:
        yield url


@pytest.fixture
def feed():
    with feed_server() as server:
        yield server


@pytest.fixture(autouse=True)
def own_data_dir(monkeypatch, tmp_path):
    monkeypatch.setenv("FLEETVERDICT_DATA_DIR", str(tmp_path / "data"))


def poll(address, service, *options, **variables):
    env = {f"FLEETVERDICT_POLL_{name}": str(value) for name, value in variables.items()}
    arguments = ["poll", address, "--url", service, "--once", *options]
    return CliRunner().invoke(main, arguments, env=env, catch_exceptions=False)


def test_a_vendors_page_whose_next_is_itself(feed, service, tmp_path):
    path = "/pvz1481:fleet__bc420002fbqv8d/Fleet/1"
    feed.routes = {path: (shared_data("iso15143") / "rexroth_fleet_page1.json").read_text()}
    (tmp_path / "token").write_text("s3cret\n")
    result = poll(feed.url + path, service, "--batch", "vendor", TOKEN_FILE=tmp_path / "token")
    assert result.exit_code == 0 and "s3cret" not in result.output
    assert feed.requests == [(path, "Bearer s3cret", "")]
    assert has_totals(service, "vendor", 2, 324, 0)


def test_relative_and_absolute_links_in_json_and_xml(feed, service):
    feed.routes = {
        "/api/Fleet/1": snapshot("A", 10, next="2"),
        "/api/Fleet/2": f"<Fleet><Links><rel>Next</rel><href>{feed.url}/api/Fleet/3</href></Links><Equipment>"
        "<EquipmentHeader><PIN>no hours</PIN></EquipmentHeader></Equipment></Fleet>",
        "/api/Fleet/3": snapshot("B", 20, next="/api/Fleet/1"),
    }
    result = poll(f"{feed.url}/api/Fleet/1", service, "--batch", "pages", USERNAME="me", PASSWORD="s3cret")
    assert result.exit_code == 0 and feed.paths == list(feed.routes)
    assert has_totals(service, "pages", 2, 30, 0)


def test_a_link_to_another_server_stops_the_round_but_keeps_what_came(feed, service):
    with feed_server() as other:
        feed.routes = {"/": snapshot("A", 10, next=f"{other.url}/Fleet/2")}
        result = poll(feed.url, service, "--batch", "moved", TOKEN="s3cret")
        assert result.exit_code == 1 and "another host" in result.stderr and other.requests == []
    assert has_totals(service, "moved", 1, 10, 0)


def test_a_link_to_a_page_that_is_missing_is_a_warning(feed, service):
    feed.routes = {"/Fleet/1": snapshot("A", 10, next="2")}
    result = poll(f"{feed.url}/Fleet/1", service, "--batch", "beyond")
    assert result.exit_code == 0 and "/Fleet/2 answered 404, so a page is missing" in result.stderr
    assert has_totals(service, "beyond", 1, 10, 0)


def test_series_of_hours_and_faults(feed, service):
    feed.routes = {
        "/token": {"access_token": "t"},
        "/Fleet/1": snapshot("A/1", 30, next="2"),
        "/Fleet/2": snapshot("no series", 5),
        "/A%2F1/hours": {"CumulativeOperatingHours": [{"datetime": "2026-03-01T16:00:00Z", "Hour": 20}]},
        "/A%2F1/faults": {
            "FaultCode": [{"datetime": "2026-03-02T04:00:00Z", "CodeIdentifier": code} for code in "XY"]
        },
    }
    since = f"{datetime.now(UTC) - timedelta(days=10):%Y-%m-%d}"
    options = [f"--series=/{{PIN}}/{name}/{{start}}/{{end}}/1" for name in ("hours", "faults")]
    options += ["--since", since, "--failure-code", "x", "--batch", "series"]
    result = poll(
        f"{feed.url}/Fleet/1",
        service,
        *options,
        TOKEN_URL=f"{feed.url}/token",
        CLIENT_ID="me",
        CLIENT_SECRET="s3cret",
    )
    assert result.exit_code == 0 and "no series for no series" in result.stderr
    first, second = (path.split("/")[3:5] for path in feed.paths if path.startswith("/A%2F1/hours"))
    assert first[0] == f"{since}T00:00:00Z" and first[1] == second[0]
    assert has_totals(service, "series", 2, 35, 1)


@pytest.mark.parametrize("reply", ["<html>Down", (403, {}, "")])
def test_rounds_go_on_after_a_bad_reply_until_the_command_is_stopped(feed, service, tmp_path, reply):
    feed.routes = {"/": [snapshot("A", 10), reply, snapshot("A", 12, "2026-03-02T20:00:00Z")]}
    command = [*FLEETVERDICT, "poll", feed.url, "--url", service, "--every", 1, "--batch", tmp_path.name]
    with running(command, tmp_path / "log") as process:
        assert has_totals(service, tmp_path.name, 1, 12, 0)
    assert process.returncode == 0 and "The next round is in 1 s" in (tmp_path / "log").read_text()


def test_forbidden_faults_are_loud_in_the_report_until_a_later_run_has_them(feed, service):
    now = datetime.now(UTC)
    page = snapshot("A", 900, f"{now:%Y-%m-%dT%H:%M:%SZ}")
    feed.routes = {"/Fleet": page, "/A/faults": (403, {}, "")}
    options = ["--series=/{PIN}/faults/{start}/{end}", "--failure-code=X", "--batch=forbidden"]

    def lost():
        report = fetch_json(f"{service}/api/v1/batches/forbidden")
        return "evidence_lost" in [each["code"] for each in report["warnings"]], report["sequential"][
            "confirmed"
        ]

    result = poll(f"{feed.url}/Fleet", service, *options, f"--since={now - timedelta(days=20):%Y-%m-%d}")
    assert result.exit_code == 1 and "403 Forbidden" in result.stderr and "not whole: A" in result.stderr
    assert has_totals(service, "forbidden", 1, 900, 0) and lost() == (True, False)
    feed.routes["/A/faults"] = fault_series(now - timedelta(days=18), now - timedelta(days=3))
    assert poll(f"{feed.url}/Fleet", service, *options).exit_code == 0
    assert has_totals(service, "forbidden", 1, 900, 2) and not lost()[0]


def test_a_secret_file_is_read_again_after_a_401(feed, service, tmp_path):
    secret = tmp_path / "token"
    secret.write_text("old")

    def rotate(_path, authorization, _body):
        secret.write_text("new")
        return fleet(A=10) if authorization == "Bearer new" else (401, {}, "")

    feed.routes = {"/": rotate}
    assert poll(feed.url, service, "--batch=rotated", TOKEN_FILE=secret).exit_code == 0
    assert has_totals(service, "rotated", 1, 10, 0)


def test_a_replaced_refresh_token_outlasts_the_process_until_another_is_configured(feed, service, tmp_path):
    feed.routes = {
        "/token": [{"access_token": "t", "refresh_token": f"r{n}"} for n in (2, 3)],
        "/": fleet(A=1),
    }
    state = tmp_path / "state.json"
    for configured in ("first", "first", "fresh"):
        variables = {"TOKEN_URL": f"{feed.url}/token", "REFRESH_TOKEN": configured}
        assert poll(feed.url, service, "--batch=refreshed", f"--state={state}", **variables).exit_code == 0
    used = [body.rpartition("=")[2] for path, _, body in feed.requests if path == "/token"]
    assert used == ["first", "r2", "fresh"]
    assert state.stat().st_mode & 0o077 == 0 and 'fresh"' not in state.read_text()


def test_dates_windows_and_headers_as_a_vendor_wants_them(feed, service):
    feed.routes = {"/Fleet": fleet(A=10), "/A/": {}}
    days = [f"{datetime.now(UTC) - timedelta(days=back):%Y-%m-%d}" for back in (5, 3, 1)]
    options = ["--series=/{PIN}/{start_date}/{end_date}", "--window-days=2", f"--since={days[0]}"]
    result = poll(f"{feed.url}/Fleet", service, *options, "--header=Accept: application/xml", "--batch=dates")
    assert result.exit_code == 0 and feed.paths[1:3] == [f"/A/{days[0]}/{days[1]}", f"/A/{days[1]}/{days[2]}"]
    assert {each["Accept"] for each in feed.headers} == {"application/xml"}


def test_a_progress_file_that_is_damaged_or_in_use_stops_the_command(feed, service, tmp_path):
    state = tmp_path / "state.json"
    state.write_text('{"version": 2}')
    assert "is no progress file of this version" in poll(feed.url, service, f"--state={state}").stderr
    with FileLock(f"{state}.lock"):
        assert "another poll uses" in poll(feed.url, service, f"--state={state}").stderr
    assert feed.requests == []


@pytest.mark.parametrize(
    ("options", "variables", "status", "message"),
    [
        ([], {"PASSWORD": "s3cret"}, 2, "those set are PASSWORD"),
        ([], {"TOKEN": "s3cret\nmore"}, 2, "one line"),
        ([], {"TOKEN_FILE": os.devnull + "/none"}, 2, "cannot be read"),
        ([], {"REFRESH_TOKEN": "s3cret"}, 2, "those set are REFRESH_TOKEN"),
        ([], {"HEADERS": "s3cret"}, 2, "HEADERS: a header should be"),
        (["--series", "/{vin}"], {}, 2, "{vin} is not one of"),
        ([], {}, 2, "the service refused 1 event"),
    ],
)
def test_faults_have_one_clear_message(feed, service, options, variables, status, message):
    feed.routes = {"/": snapshot("A", 10)}
    result = poll(feed.url, service, *options, **variables)
    assert (result.exit_code, message in result.stderr, "s3cret" in result.output) == (status, True, False)
