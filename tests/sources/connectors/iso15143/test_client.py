import time
from dataclasses import replace
from email.utils import formatdate
from urllib.parse import parse_qsl
from uuid import UUID

import pytest

from stream.errors import InputError
from stream.http import HttpError, UnavailableError
from stream.sources.connectors.iso15143.client import HTTP, FeedClient
from stream.sources.connectors.iso15143.credentials import Credentials
from stream.sources.connectors.iso15143.progress import ProgressFile
from stream.sources.connectors.iso15143.signin import SignIn
from tests.support.feed import feed_server


@pytest.fixture
def server():
    with feed_server() as feed:
        yield feed


def client_of(address, waits=None, extra=None, **credentials):
    http = replace(HTTP, sleep=([] if waits is None else waits).append)
    return FeedClient(
        address, SignIn(lambda: Credentials(**credentials), http, ProgressFile(None)), http, extra
    )


def client(server, *others, **credentials):
    return client_of(server.url, *others, **credentials)


def oauth(server):
    return client(
        server,
        token_url=f"{server.url}/token",
        client_id="Aladdin",
        client_secret="open sesame",
        scope="read",
    )


@pytest.mark.parametrize(
    ("credentials", "header"),
    [
        ({}, None),
        ({"token": "abc"}, "Bearer abc"),
        # The example of RFC 7617.
        ({"username": "Aladdin", "password": "open sesame"}, "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="),
    ],
)
def test_credentials_follow_a_redirect_on_the_same_host(server, credentials, header):
    server.routes = {"/old": (302, {"Location": "new"}, ""), "/new": "here"}
    assert client(server, **credentials).get("/old") == (f"{server.url}/new", b"here")
    assert [authorization for _, authorization, _ in server.requests] == [header, header]


def test_a_redirect_to_another_server_is_not_followed(server):
    with feed_server() as other:
        server.routes = {"/": (307, {"Location": f"{other.url}/Fleet/1"}, "")}
        with pytest.raises(HttpError, match="another host"):
            client(server, token="abc").get("/Fleet/1")
        with pytest.raises(HttpError, match="307"):
            oauth(server).get("/Fleet/1")
        assert other.requests == []


def test_a_link_that_forgets_https_keeps_it():
    feed = client_of("https://feed.example/Fleet/1")
    assert (
        feed.resolve("https://feed.example/Fleet/1", "http://feed.example/Fleet/2")
        == "https://feed.example/Fleet/2"
    )


def test_a_token_is_kept_until_the_server_refuses_it(server):
    server.routes = {
        "/token": [{"access_token": "one", "expires_in": 3600}, {"access_token": "two"}],
        "/Fleet": ["a", "b", (401, {}, ""), "c"],
    }
    feed = oauth(server)
    assert [feed.get("/Fleet")[1] for _ in range(3)] == [b"a", b"b", b"c"]
    assert [header for path, header, _ in server.requests if path == "/Fleet"] == ["Bearer one"] * 3 + [
        "Bearer two"
    ]
    assert dict(parse_qsl(server.requests[0][2])) == {"grant_type": "client_credentials", "scope": "read"}


def test_an_expired_token_is_renewed_first(server):
    server.routes = {"/token": {"access_token": "one", "expires_in": "0"}, "/Fleet": "a"}
    feed = oauth(server)
    feed.get("/Fleet"), feed.get("/Fleet")
    assert server.paths == ["/token", "/Fleet"] * 2


def test_a_token_server_that_wants_the_secret_in_the_form(server):
    server.routes = {"/token": [(401, {}, ""), {"access_token": "one"}], "/Fleet": "a"}
    assert oauth(server).get("/Fleet")[1] == b"a"
    assert dict(parse_qsl(server.requests[1][2]))["client_secret"] == "open sesame"


@pytest.mark.parametrize(
    ("credentials", "authorization", "form"),
    [
        # The examples of RFC 6749, sections 4.3.2 and 6.
        (
            {
                "client_id": "s6BhdRkqt3",
                "client_secret": "gX1fBat3bV",
                "username": "johndoe",
                "password": "A3ddj3w",
            },
            "Basic czZCaGRSa3F0MzpnWDFmQmF0M2JW",
            "grant_type=password&username=johndoe&password=A3ddj3w",
        ),
        (
            {
                "client_id": "s6BhdRkqt3",
                "client_secret": "gX1fBat3bV",
                "refresh_token": "tGzv3JOkF0XG5Qx2TlKWIA",
            },
            "Basic czZCaGRSa3F0MzpnWDFmQmF0M2JW",
            "grant_type=refresh_token&refresh_token=tGzv3JOkF0XG5Qx2TlKWIA",
        ),
        (
            {"username": "1_$", "password": "a&b="},
            None,
            "grant_type=password&username=1_%24&password=a%26b%3D",
        ),
        (
            {"client_id": "app", "refresh_token": "r"},
            None,
            "grant_type=refresh_token&refresh_token=r&client_id=app",
        ),
    ],
)
def test_the_password_and_refresh_token_grants(server, credentials, authorization, form):
    server.routes = {"/token": {"access_token": "one"}, "/Fleet": "a"}
    client(server, token_url=f"{server.url}/token", **credentials).get("/Fleet")
    assert server.requests == [("/token", authorization, form), ("/Fleet", "Bearer one", "")]


def test_a_new_token_that_does_not_help_is_not_asked_for_again_and_again(server):
    server.routes = {"/token": {"access_token": "one"}, "/Fleet": (401, {}, "")}
    feed = oauth(server)
    for _ in range(5):
        with pytest.raises(HttpError, match="401"):
            feed.get("/Fleet")
    assert server.paths.count("/token") == 2


def test_extra_headers_stay_with_the_feeds_host(server):
    extra = {"Accept": "application/xml", "X-Id": "{uuid}"}
    with feed_server() as other:
        server.routes, other.routes = {"/": "a"}, {"/": {"access_token": "one"}}
        feed = client(server, None, extra, token_url=other.url, refresh_token="r", headers="x-key: s3cret")
        feed.get("/"), feed.get("/")
    assert [(each["Accept"], each["X-Key"]) for each in server.headers] == [("application/xml", "s3cret")] * 2
    assert len({UUID(each["X-Id"]) for each in server.headers}) == 2
    assert [(each["Accept"], each["X-Key"]) for each in other.headers] == [("application/json", None)]


def test_retry_after_in_seconds_and_as_a_date(server):
    later = formatdate(time.time() + 600, usegmt=True)
    server.routes = {"/": [(429, {"Retry-After": 120}, ""), (503, {"Retry-After": later}, ""), "a"]}
    assert client(server, waits := []).get("/")[1] == b"a"
    assert waits == [120, pytest.approx(600, abs=60)]


@pytest.mark.parametrize("reply", [(500, {}, ""), (200, {"Content-Length": 99}, "cut")])
def test_it_backs_off_and_then_gives_up(server, reply):
    server.routes = {"/": reply}
    with pytest.raises(UnavailableError):
        client(server, waits := []).get("/")
    assert len(waits) == 4 and all(2**index <= wait < 2 ** (index + 1) for index, wait in enumerate(waits))


def test_errors_repeat_neither_the_query_nor_the_reply(server):
    server.routes = {"/": (401, {}, "wrong token s3cret")}
    with pytest.raises(HttpError, match="401 Unauthorized") as caught:
        client(server, token="s3cret").get("/Fleet?key=s3cret")
    assert "s3cret" not in str(caught.value) and len(server.requests) == 1


@pytest.mark.parametrize(
    "address", ["https://me:s3cret@feed.example/", "ftp://feed.example:21/s3cret", "s3cret"]
)
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError) as caught:
        client_of(address)
    assert "s3cret" not in str(caught.value)
