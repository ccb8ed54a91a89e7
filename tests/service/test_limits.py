"""No one request stops the service. It runs here with 2 GiB of address space, and so do the commands."""

import gzip
import json
import sqlite3
import subprocess
import threading
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import bombs
from tests.support.core import TWO_MACHINES, failure, reading
from tests.support.processes import FLEETVERDICT, eventually
from tests.support.web import Server, lines

PLAN = '[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n'
CAPPED = ["prlimit", f"--as={2 << 30}"]
PREVIEW = "/api/v1/uploads/preview"
HEADER = b"machine,time,type,hours\n"
FILES = {
    "brackets.csv": (lambda: b"[" * 500_000, "brackets.csv"),
    "tags.html": (lambda: b"<html><table><tr><td>" + b"<a " * 200_000, "a table is not closed"),
    "key.json": (lambda: json.dumps([{"asset": "A", "hours": 1, "1." * 250_000: 1}]).encode(), "key.json"),
    "far.ods": (bombs.far_cell_ods, "far outside its table"),
    "farther.ods": (lambda: bombs.far_cell_ods(16_000), "far outside its table"),
    "diagonal.xlsx": (bombs.diagonal_xlsx, "far outside its table"),
    "inflating.xlsx": (bombs.inflating_xlsx, "unpacks to 1,024 MiB"),
}


@pytest.fixture
def client(installation):
    installation.config.write_text(PLAN)
    return Server(installation.port, None)


def peak_mebibytes(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) >> 10


def children(process):
    return [
        int(pid) for each in Path(f"/proc/{process.pid}/task").iterdir() for pid in _read(each / "children")
    ]


def _read(path):
    return path.read_text().split()


def slow_sheet(rows=600_000):
    return HEADER + b"".join(b"M%d,2026-01-01 00:00,failure,%d\n" % (at, at) for at in range(rows))


def test_a_file_that_stands_for_too_much_is_refused_by_the_service_and_the_commands(installation, client):
    with installation.running(wrapper=CAPPED) as service:
        for name, (make, reason) in FILES.items():
            (path := installation.folder / name).write_bytes(make())
            account = client.upload({name: path.read_bytes()}, PREVIEW).json
            assert reason in account["problem"], name
            command = [*CAPPED, *FLEETVERDICT, "evaluate", path, "--config", installation.config]
            done = subprocess.run(command, capture_output=True, text=True, timeout=100)
            assert done.returncode == 2 and reason in done.stderr and "Traceback" not in done.stderr, name
        assert peak_mebibytes(service.process) < 300
        client.send(TWO_MACHINES)


@pytest.mark.parametrize(
    ("limit", "files", "reason"),
    [
        ("upload_seconds = 1", lambda: {"log.csv": slow_sheet()}, "more than 1 s"),
        ("upload_memory_bytes = 536870912", lambda: {"log.json": b"[" + b"{}," * 10**7 + b"{}]"}, "512 MiB"),
    ],
)
def test_an_upload_past_a_limit_is_refused_whole(installation, client, limit, files, reason):
    installation.config.write_text(f"{PLAN}[limits]\n{limit}\n")
    with installation.running(wrapper=CAPPED) as service:
        answer = client.upload(files(), batch="b")
        assert answer.status == 413 and reason in answer.text
        assert service.get("batches") == {"batches": {}} and not children(service.process)


def test_events_are_taken_and_a_stop_is_obeyed_while_a_file_is_read(installation, client):
    def upload():
        with pytest.raises(ConnectionError):
            client.upload({"log.csv": slow_sheet()}, PREVIEW)

    with installation.running() as service:
        (thread := threading.Thread(target=upload)).start()
        (reader,) = eventually(lambda: children(service.process))
        # Stopped, it stands for a reader that never ends.
        subprocess.run(["kill", "-STOP", str(reader)], check=True)
        client.send(TWO_MACHINES)
        assert client.get("/healthz").status == 200 and eventually(service.alerts)
        service.process.terminate()
        assert service.process.wait(30) == 0 and not Path(f"/proc/{reader}").exists()
        thread.join()


def test_a_body_of_many_bad_lines_is_refused_whole(installation, client):
    good = lines(TWO_MACHINES)
    unplaced = lines([{**failure("A", 1), "batch": None}]) * 10_001
    with installation.running(wrapper=CAPPED) as service:
        for body in (slow_sheet(800_000), gzip.compress(good + b"x\n" * 1_000_000), good + unplaced):
            answer = client.post(body)
            assert (
                answer.status == 400 and "more than 10,000 lines" in answer.text and len(answer.text) < 1000
            )
        assert service.get("dead-letters") == {"dead_letters": []} and service.get("batches") == {
            "batches": {}
        }
        assert peak_mebibytes(service.process) < 600
        taken = client.post(good + b"x\n" * 10_000).json
        assert (taken["accepted"], len(taken["refused"])) == (len(TWO_MACHINES), 10_000)


def test_the_oldest_dead_letters_make_room_and_their_failures_still_hold(installation, client):
    installation.config.write_text(f"{PLAN}[limits]\ndead_letter_bytes = {2**20}\n")
    for _ in range(2):
        with installation.running() as service:
            client.post(lines([reading("A", 0, 0), {**failure("A", 1), "time": "soon"}]))
            for body in (b"x\n" * 9_500, b"y" * 30_000_000, b"z\n" * 2_500):
                assert client.post(body).status == 400
            letters = service.get("dead-letters")["dead_letters"]
            assert letters[0]["value"] == "x" and "refused_record" in client.get("/api/v1/export").text
    assert "deleted, by limits.dead_letter_bytes" in installation.log
    with closing(sqlite3.connect(installation.folder / "data" / "fleetverdict.sqlite3")) as database:
        ((size, newest),) = database.execute("SELECT sum(length(letter)), max(number) FROM dead_letters")
    assert 2**19 < size <= 2**20 and newest == 2 * 12_002


def test_a_temporary_folder_with_no_room_gives_503(installation, client):
    """A limit on the size of files fails a write as a full disk does."""
    with installation.running(wrapper=["prlimit", "--fsize=1000000"]):
        answer = client.upload({"log.csv": slow_sheet(100_000)}, batch="b")
        assert (answer.status, answer.headers["Retry-After"]) == (503, "5") and "TMPDIR" in answer.json[
            "error"
        ]
        small = client.upload({"log.csv": slow_sheet(10)}, batch="b", settings=[["hours_are", "meter"]])
        assert small.json["accepted"] == 10
