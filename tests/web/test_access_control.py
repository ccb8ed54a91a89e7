from base64 import b64encode

import pytest

from stream.errors import InputError
from tests.support.web import lines, served, two_machines

TOKEN = "s3cret:token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
BASIC = {"Authorization": "Basic " + b64encode(f"anyone:{TOKEN}".encode()).decode()}
EXPOSED = {"host": "0.0.0.0"}
PROTECTED = {"token": TOKEN}
READ_PATHS = ["/", "/batches/trial", "/live.js", "/metrics", "/api/v1/batches", "/api/v1/batches/trial"]
READ_PATHS += ["/api/v1/alerts", "/api/v1/dead-letters"]


@pytest.mark.parametrize(
    ("settings", "headers", "status"),
    [
        ({}, {}, 200),
        ({}, {"Host": "localhost:8480", "Origin": "http://localhost:8480"}, 200),
        ({}, {"Host": "[::1]:8480"}, 200),
        ({}, {"Host": "[::1]"}, 200),
        ({}, {"Origin": "http://other.example"}, 403),
        ({}, {"Origin": "null"}, 403),
        ({}, {"Host": "localhost:8480", "Origin": "http://localhost:3000"}, 403),
        ({}, {"Sec_Fetch_Site": "cross-site"}, 403),
        ({}, {"Host": "rebound.example:8480", "Origin": "http://rebound.example:8480"}, 403),
        ({}, {"Host": "127.0.0.1.example"}, 403),
        (EXPOSED, {}, 403),
        (EXPOSED, {"Authorization": "Bearer "}, 403),
        ({**EXPOSED, "token": " "}, {"Authorization": "Bearer "}, 403),
        (PROTECTED, {}, 401),
        (PROTECTED, {"Authorization": "Bearer wrong"}, 401),
        (PROTECTED, {"Authorization": "Bearer é"}, 401),
        (PROTECTED, BASIC, 401),
        (PROTECTED, BEARER, 200),
        (PROTECTED, {**BEARER, "Origin": "http://other.example"}, 403),
        ({**EXPOSED, **PROTECTED}, {"Authorization": f"bearer {TOKEN}", "Host": "fleet.example"}, 200),
    ],
)
def test_who_may_post(settings, headers, status):
    with served(**settings) as server:
        answer = server.post(lines(two_machines()), **headers)
        assert answer.status == status and TOKEN not in answer.text
        assert list(server.backend.fleet.snapshots) == ["trial"] * (status == 200)


def test_an_exposed_server_with_no_token_says_what_to_do():
    with served(**EXPOSED) as server:
        assert "FLEETVERDICT_TOKEN" in server.post(b"").json["error"]


def test_reading_behind_the_token():
    with served(**PROTECTED, token_for_reading=True) as server:
        server.send(two_machines(), **BEARER)
        for path in READ_PATHS:
            for wrong in ({}, {"Authorization": "Basic é"}, {"Authorization": "Basic Og=="}):
                answer = server.get(path, **wrong)
                assert answer.status == 401 and answer.headers["WWW-Authenticate"].startswith("Basic")
            assert server.get(path, **BEARER).status == server.get(path, **BASIC).status == 200
        assert server.get("/healthz").status == server.get("/readyz").status == 200


def test_token_for_reading_without_a_token_does_not_start():
    with pytest.raises(InputError, match="needs a token"), served(token_for_reading=True):
        pass


@pytest.mark.parametrize(
    ("settings", "host", "status"),
    [
        ({}, "localhost:8480", 200),
        ({}, "rebound.example:8480", 403),
        ({"token_for_reading": False}, "rebound.example", 403),
        ({"advertised_url": "https://Fleet.example"}, "fleet.example", 200),
        ({"advertised_url": "https://fleet.example"}, "rebound.example", 403),
        (PROTECTED, "localhost", 401),
        ({**PROTECTED, "token_for_reading": False}, "localhost", 200),
        ({**PROTECTED, "token_for_reading": False}, "rebound.example", 403),
        (EXPOSED, "localhost", 401),
        ({**EXPOSED, **PROTECTED}, "fleet.example", 401),
        ({**EXPOSED, "token_for_reading": False}, "fleet.example", 200),
        (
            {**EXPOSED, "token_for_reading": False, "advertised_url": "http://127.0.0.1:8480"},
            "x.example",
            403,
        ),
    ],
)
def test_who_may_read_without_a_token(settings, host, status):
    with served(**settings) as server:
        for path in ("/", "/api/v1/export", "/api/v1/dead-letters", "/api/v1/openapi.json"):
            assert server.get(path, Host=host).status == status, path
        for path in ("/healthz", "/readyz", "/metrics"):
            assert server.get(path, Host=host).status == 200, path
