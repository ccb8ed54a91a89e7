"""The embedded service as a real process."""

import json
import random
import resource
import signal
import sqlite3
import threading
from contextlib import closing, contextmanager
from http.client import HTTPException

import pytest

from tests.support.core import failure, reading
from tests.support.paths import CASES, shared_data
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, run, running


@pytest.fixture
def serve(tmp_path):
    @contextmanager
    def started(norm="mtbf_norm = 70"):
        port = free_port()
        (tmp_path / "fleet.toml").write_text(
            f'[defaults]\nobserved_from = "first_reading"\n{norm}\n[batches.default]\nmachines = ["LHD*"]'
        )
        arguments = ["--config", tmp_path / "fleet.toml", "--port", port, "--data-dir", tmp_path / "data"]
        with running([*FLEETVERDICT, "serve", *arguments], tmp_path / "log") as process:
            process.url = f"http://127.0.0.1:{port}"
            eventually(lambda: fetch(f"{process.url}/readyz")[0] == 200)
            yield process

    return started


def post(url, events):
    status, text = fetch(f"{url}/api/v1/events", "\n".join(map(json.dumps, events)).encode())
    return status, json.loads(text)


def evaluated(path, tmp_path):
    return json.loads(run("evaluate", path, "--config", tmp_path / "fleet.toml", "--json").stdout)["batches"]


def test_publish_status_and_a_restart(serve, tmp_path):
    case = CASES / "two-machines.jsonl"
    with serve() as service:
        assert run("publish", case, "--url", service.url).stdout == "Published 34 events.\n"
        assert "trial: Rejected at failure 7, after 345 h." in run("status", "--url", service.url).stdout
        alerts = eventually(lambda: fetch_json(f"{service.url}/api/v1/alerts")["alerts"])
        assert [alert["data"]["status"] for alert in alerts] == ["firing"]
        service.send_signal(signal.SIGTERM)
        assert service.wait(30) == 0
    with serve() as service:
        assert fetch_json(f"{service.url}/api/v1/batches/trial") == evaluated(case, tmp_path)["trial"]
        assert fetch_json(f"{service.url}/api/v1/alerts")["alerts"] == alerts


def test_the_real_fleet_agrees_with_evaluate_and_is_judged_again_under_a_new_plan(serve, tmp_path):
    loaders = shared_data("mine-loaders.csv")
    with serve("mtbf_norm = 200") as service:
        assert run("publish", loaders, "--url", service.url).returncode == 0
        report = fetch_json(f"{service.url}/api/v1/batches/default")
        assert report == evaluated(loaders, tmp_path)["default"]
        assert report["sequential"]["decided_at"]["operating_hours"] == pytest.approx(710.48, abs=0.005)
        assert report["norm_curve"]["expected_failures"] == pytest.approx(101.085)

        def firing():
            return {alert["data"]["rule"] for alert in fetch_json(f"{service.url}/api/v1/alerts")["alerts"]}

        eventually(lambda: firing() == {"norm_curve", "drift"})
    with serve('norm_curve = "TB-1M"') as service:
        norm = fetch_json(f"{service.url}/api/v1/batches/default")["norm_curve"]
        assert (norm["failures"], norm["verdict"]) == (150, "below")
        assert norm["expected_failures"] == pytest.approx(564.253, abs=5e-4)


def test_bad_lines_are_dead_letters_and_the_rest_count(serve):
    with serve() as service:
        lines = [reading("A", 0, 0), "garbage", reading("A", 9, -1), {**reading("A", 9, 1), "batch": None}]
        status, receipt = post(service.url, [*lines, reading("A", 24, 8)])
        assert (status, receipt["accepted"], [each["line"] for each in receipt["refused"]]) == (
            200,
            2,
            [2, 3, 4],
        )
        assert fetch_json(f"{service.url}/api/v1/batches/b")["operating_hours"] == 8
        letters = fetch_json(f"{service.url}/api/v1/dead-letters")["dead_letters"]
        assert [json.loads(letter["value"]) for letter in letters] == lines[1:]
        assert "has no batch" in letters[2]["reason"]


def test_a_kill_in_the_middle_of_a_post_loses_nothing_acknowledged(serve):
    chance, acknowledged, attempted = random.Random(1), 0, 0
    for _ in range(3):
        with serve() as service:
            killer, goal = threading.Timer(chance.uniform(0, 0.2), service.kill), acknowledged + 3
            try:
                while True:
                    attempted += 1
                    readings = [reading(f"M{number}", attempted, attempted / 2) for number in range(500)]
                    assert post(service.url, [*readings, failure("M0", attempted)])[0] == 200
                    acknowledged += 1
                    if acknowledged == goal:
                        killer.start()
            except (OSError, HTTPException):
                killer.join()
    with serve() as service:
        report = fetch_json(f"{service.url}/api/v1/batches/b")
    assert acknowledged <= report["failures"] <= attempted
    assert report["operating_hours"] >= 500 * (attempted - 2) / 2


def test_a_full_disk_is_refused_and_nothing_is_lost_once_there_is_room(serve):
    with serve() as service:
        assert post(service.url, [reading("A", 0, 0)])[0] == 200
        resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        status, answer = post(service.url, [reading("A", 24, 8)])
        assert (status, fetch(f"{service.url}/healthz")[0]) == (503, 503)
        assert "cannot be used" in answer["error"]
        resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert post(service.url, [reading("A", 24, 8)])[0] == 200
        service.kill()
    with serve() as service:
        assert fetch_json(f"{service.url}/api/v1/batches/b")["operating_hours"] == 8


def test_a_taken_folder_a_taken_port_and_a_newer_store_are_refused(serve, tmp_path):
    def refusal(port, folder):
        result = run(
            "serve", "--config", tmp_path / "fleet.toml", "--port", port, "--data-dir", tmp_path / folder
        )
        assert result.returncode == 1 and len(result.stderr.splitlines()) == 1
        return result.stderr

    with serve() as service:
        assert "another fleetverdict process is using the data folder" in refusal(free_port(), "data")
        assert "in use" in refusal(service.url.rpartition(":")[2], "other")
    with closing(sqlite3.connect(tmp_path / "data" / "fleetverdict.sqlite3")) as database:
        database.execute("PRAGMA user_version = 4")
    assert "has format version 4" in refusal(free_port(), "data")
