"""Any worker answers for any batch, with the caller's rights."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import pytest

from stream.config.service import ServiceSettings
from stream.web.backend import Peer
from stream.web.forwarding import own_urls
from tests.support.core import reading
from tests.support.processes import free_port
from tests.support.team import team
from tests.support.web import served, two_machines

NAME = "север/1 ?x=%2F"
QUERY = "?batch=" + quote(NAME, safe="")
REPORT = "/api/v1/batches/" + quote(NAME, safe="")
PROXY = {"secret_variable": "PROXY_SECRET", "groups": {"fleet": "engineer"}}


@pytest.fixture
def pair(monkeypatch):
    """The worker that owns the batch, and another. Requests to both are an engineer's."""
    monkeypatch.setenv("PROXY_SECRET", "between us")
    with served(team(proxy=PROXY)) as owner, served(team(proxy=PROXY)) as other:
        owner, other = owner.using("engineer-token"), other.using("engineer-token")
        owner.send(two_machines(NAME))
        other.send([reading("A", 0, 0)])
        other.backend.knows_of(owner)
        yield owner, other


def test_every_view_of_a_batch_is_its_owners(pair):
    owner, other = pair
    assert list(other.get("/api/v1/batches").json["batches"]) == [NAME, "b"]
    assert other.samples("batch_failures", batch=NAME) == []
    paths = [
        REPORT,
        REPORT + "?at=2000-01-01",
        REPORT.removeprefix("/api/v1"),
        f"/machine{QUERY}&machine=none",
    ]
    paths += [
        f"{base}/{name}{QUERY}" for name in ("machines", "failures", "history") for base in ("", "/api/v1")
    ]
    for path in [*paths, f"/api/v1/failures{QUERY}&format=csv", f"/api/v1/failures{QUERY}&per_page=2"]:
        theirs, passed_on = owner.get(path), other.get(path)
        assert (passed_on.status, passed_on.text) == (theirs.status, theirs.text), path
        for header in ("Content-Type", "Content-Disposition", "Content-Security-Policy"):
            assert passed_on.headers.get_all(header) == theirs.headers.get_all(header)
    assert other.request("HEAD", REPORT).status == 200


def test_a_correction_is_passed_on_under_the_callers_name(pair):
    owner, other = pair
    first, second, *_ = (row["key"] for row in other.rows("failures", NAME))
    assert other.using("viewer-token").mend("exclude", batch=NAME, keys=[first]).status == 403
    assert other.mend("exclude", batch=NAME, keys=[first]).status == 200
    headers = {"X-Fleetverdict-Proxy-Secret": "between us", "X-Forwarded-Groups": "fleet"}
    headers |= {"Host": "fleet.example", "Origin": "https://fleet.example"}
    headers["X-Forwarded-Email"] = "инженер@fleet.example".encode()
    body = {"action": "exclude", "keys": [second], "why": "Storm"}
    assert other.using(None).post_json(f"/api/v1/mends{QUERY}", body, **headers).status == 200
    mends = owner.get(f"/api/v1/history{QUERY}").json["mends"]
    assert [each["by"] for each in mends] == ["инженер@fleet.example", "the engineer"]


@pytest.mark.parametrize("instructions", [{"batch": NAME}, {}])
def test_the_preview_of_an_upload_is_the_same_on_either(pair, instructions):
    files = {"наряды 1;.csv": b"machine,time,type,hours\nM1,2026-12-01,failure,900\n"}
    theirs, passed_on = (each.upload(files, "/api/v1/uploads/preview", **instructions).json for each in pair)
    assert passed_on == theirs
    assert theirs["batches"][0]["effect"]["before"] if instructions else theirs["suggested_batch"] == NAME


def test_a_dead_owner_gives_503_and_its_batchs_summary(pair):
    owner, other = pair
    nobody = f"http://127.0.0.1:{free_port()}"
    other.backend.owners = {NAME: Peer(owner.backend.worker_id, (nobody,))}
    answer = other.get(REPORT)
    assert (answer.status, answer.headers["Retry-After"]) == (503, "5")
    assert other.mend("close", batch=NAME).status == 503
    assert "Rejected at failure 7" in other.get(REPORT.removeprefix("/api/v1")).text
    other.backend.owners = {NAME: Peer(owner.backend.worker_id, (nobody, owner.url))}
    assert other.get(REPORT).status == 200


def test_no_token_goes_to_whatever_has_a_dead_owners_address(pair):
    _, other = pair
    seen = []

    class Stranger(BaseHTTPRequestHandler):
        def do_HEAD(self):
            seen.append(str(self.headers))
            self.send_response(200)
            self.end_headers()

        do_GET = do_HEAD

    with HTTPServer(("127.0.0.1", 0), Stranger) as stranger:
        threading.Thread(target=stranger.serve_forever).start()
        other.backend.owners = {NAME: Peer("dead", (f"http://127.0.0.1:{stranger.server_port}",))}
        status = other.get(REPORT).status
        stranger.shutdown()
    assert (status, len(seen)) == (503, 1) and "token" not in seen[0]


def test_two_workers_that_take_each_other_for_the_owner_do_not_loop(pair):
    _, other = pair
    other.backend.owners = {NAME: Peer(other.backend.worker_id, (other.url,))}
    assert other.get(REPORT).status == 503


@pytest.mark.parametrize(
    ("settings", "urls"),
    [
        ({}, ["http://127.0.0.1:81"]),
        (
            {"peer_host": "fd00::7", "advertised_url": "https://a.example/"},
            ["http://[fd00::7]:81", "https://a.example"],
        ),
        ({"host": "0.0.0.0", "broker": "127.0.0.1:9092,b.example:9092"}, ["http://127.0.0.1:81"]),
    ],
)
def test_where_a_worker_says_that_it_is(settings, urls):
    listening = "http://localhost:81" if "host" in settings else "http://127.0.0.1:81"
    assert list(own_urls(ServiceSettings(**settings), listening)) == urls
