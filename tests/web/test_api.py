import asyncio
import gzip
import socket
from urllib.parse import quote

import pytest

from stream.config.file import Limits
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.web.backend import Health
from stream.web.server import serving
from tests.support.core import configure, reading
from tests.support.web import AWKWARD_NAMES, lines, served, two_machines

BODY = lines(two_machines())
ALL_TAKEN = {"accepted": 34, "refused": []}


@pytest.fixture
def server():
    with served(configure({"limits": {"request_bytes": 20_000}})) as running:
        yield running


def test_a_post_is_in_the_next_answer_of_every_route(server):
    server.send([reading("A", 0, 0, batch="good")])
    assert server.get("/api/v1/batches").json["batches"]["good"]["operating_hours"] == 0
    server.send([reading("A", 300, 300, batch="good"), *two_machines()])
    batches = server.get("/api/v1/batches").json["batches"]
    assert [(name, each["sequential"]["verdict"]) for name, each in batches.items()] == [
        ("trial", "reject"),
        ("good", "accept"),
    ]
    assert "mcf" not in batches["trial"] and "path" not in batches["trial"]["sequential"]
    report = server.get("/api/v1/batches/trial").json
    assert (report["failures"], report["operating_hours"]) == (17, 776)
    assert len(report["sequential"]["path"]) == 7 and report["mcf"]
    (alert,) = [each for each in server.get("/api/v1/alerts").json["alerts"] if each["subject"] == "trial"]
    assert (alert["specversion"], alert["data"]["status"], alert["data"]["failures"]) == ("1.0", "firing", 7)


def test_a_hurried_fleet_page_still_has_every_batch_and_its_verdict(server, monkeypatch):
    monkeypatch.setattr("stream.web.fleet_page._SUMMARY_SECONDS", 0)
    server.send([each for name in "abc" for each in two_machines(name, count=3)])
    assert "3 batches, none failing" in server.get("/").text
    server.get("/api/v1/batches")
    server.send([each for name in "abc" for each in two_machines(name)])
    assert "3 of 3 batches are failing" in server.get("/").text


def test_any_name_can_be_asked_for(server):
    server.send([reading("A", 0, 0, batch=name) for name in AWKWARD_NAMES])
    assert set(server.get("/api/v1/batches").json["batches"]) == set(AWKWARD_NAMES)
    for name in AWKWARD_NAMES:
        for form in ("", "?name="):
            assert server.get(f"/api/v1/batches/{form}{quote(name, safe='')}").json["batch"] == name
    assert server.get("/api/v1/batches/north/2026/q1").json["batch"] == "north/2026/q1"


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/v1/batches/nope", 404, "no batch 'nope'"),
        ("/api/v1/batches/%FF", 404, "no batch"),
        ("/api/v1/nothing", 404, "Not Found"),
        ("/api/v1/events", 405, "Not Allowed"),
        ("/api/v1/dead-letters?after=-1", 400, "after should be"),
        ("/api/v1/dead-letters?limit=0", 400, "limit should be"),
        ("/api/v1/dead-letters?after=" + "9" * 5000, 400, "after should be"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_errors_are_json(server, path, status, words):
    answer = server.get(path)
    assert answer.status == status and words in answer.json["error"]


@pytest.mark.parametrize(
    ("health", "statuses"),
    [
        (Health(True, True), [200, 200, 404]),
        (Health(True, False, "recovering"), [200, 503, 503]),
        (Health(False, False, "stuck"), [503, 503, 503]),
    ],
)
def test_health(server, health, statuses):
    server.backend.health = lambda: health
    answers = [server.get(path) for path in ("/healthz", "/readyz", "/api/v1/batches/unknown")]
    assert [answer.status for answer in answers] == statuses
    assert health.reason in answers[1].text


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (BODY, {"Content_Type": "application/x-www-form-urlencoded"}),
        (BODY.rstrip(), {"Content_Type": "application/json"}),
        (b"\xef\xbb\xbf" + BODY.replace(b"\n", b"\r\n \r\n"), {"Content_Type": "text/plain; charset=utf-8"}),
        (BODY.replace(b"\n", b"\r"), {}),
        (BODY.decode().encode("utf-16"), {}),
        (gzip.compress(BODY), {"Content_Encoding": "gzip"}),
        (gzip.compress(BODY[:500]) + gzip.compress(BODY[500:]), {}),
        ([BODY[:77], BODY[77:]], {}),
        (BODY.ljust(20_000), {}),
        (
            b'--x\r\nContent-Disposition: form-data; name="f"; filename="e"\r\n\r\n'
            + BODY
            + b"\r\n--x--\r\n",
            {"Content_Type": "multipart/form-data; boundary=x"},
        ),
    ],
    ids=["curl", "json", "windows", "cr", "utf-16", "gzip", "gz-file", "chunked", "at-the-limit", "form"],
)
def test_bodies_as_senders_make_them(server, body, headers):
    assert server.post(body, **headers).json == ALL_TAKEN
    assert server.get("/api/v1/batches/trial").json["operating_hours"] == 776


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (BODY.ljust(20_001), {}, 413),
        ([BODY.ljust(20_001)], {}, 413),
        ([BODY] * 8, {}, 413),
        (gzip.compress(BODY + b" " * 10**7), {"Content_Encoding": "gzip"}, 413),
        (gzip.compress(BODY)[:-9], {"Content_Encoding": "gzip"}, 400),
        (BODY, {"Content_Encoding": "br"}, 415),
        (BODY, {"Content_Type": "multipart/form-data"}, 400),
    ],
    ids=["large", "chunked-just-over", "chunked", "inflates", "cut-gzip", "brotli", "no-form"],
)
def test_nothing_is_taken_from_a_refused_body(server, body, headers, status):
    answer = server.post(body, **headers)
    assert answer.status == status
    assert ("limits.request_bytes" in answer.json["error"]) == (status == 413)
    assert server.get("/api/v1/batches").json == {"batches": {}}


def test_millions_of_short_lines_are_refused_whole():
    with served() as server:
        assert server.post(b"x\n" * 2_000_000).status == 413
        assert server.get("/api/v1/dead-letters").json == {"dead_letters": []}


def test_refused_lines_are_numbered_and_kept(server):
    mixed = server.post(b"\r\nnonsense\r\n" + BODY + b"\xff\n")
    assert (mixed.status, mixed.json["accepted"]) == (200, 34)
    assert [each["line"] for each in mixed.json["refused"]] == [2, 37]
    only_bad = server.post(b'{"type": "reading"}')
    assert only_bad.status == 400 and "machine: is missing" in only_bad.json["error"]
    assert server.post(b"\n").json == {"accepted": 0, "refused": []}
    letters = server.get("/api/v1/dead-letters").json["dead_letters"]
    assert [each["value"] for each in letters] == ["nonsense", None, '{"type": "reading"}']
    after = letters[0]["number"]
    assert server.get(f"/api/v1/dead-letters?after={after}&limit=1").json["dead_letters"] == letters[1:2]


def test_events_that_were_not_stored_are_not_acknowledged(server):
    async def full_disk(_lines):
        raise FleetverdictError("the disk is full")

    server.backend.submit = full_disk
    answer = server.post(BODY)
    assert (answer.status, answer.json) == (503, {"error": "the disk is full"})


def test_a_port_in_use_is_one_clear_error_and_a_free_one_is_given_back(server):
    async def serve(port):
        async with serving(server.backend, ServiceSettings(port=port), Limits()) as url:
            return url

    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(FleetverdictError, match=f"127.0.0.1:{port}: address already in use"):
            asyncio.run(serve(port))
    assert asyncio.run(serve(port)) == asyncio.run(serve(port)) == f"http://127.0.0.1:{port}"
