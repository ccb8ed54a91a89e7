"""The one HTTP client, against servers on 127.0.0.1."""

import gzip
import logging
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager
from urllib.parse import parse_qsl

import pytest

from stream.cli.service_client import ServiceClient
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.http import HttpClient, HttpError, UnavailableError
from tests.support.feed import feed_server
from tests.support.paths import program
from tests.support.registry import SchemaRegistry

CLIENT = HttpClient(timeout=10, most_bytes=1_000)
FORM = {"grant_type": "client_credentials", "scope": None}


@pytest.fixture
def server():
    with feed_server() as feed:
        yield feed


@contextmanager
def answering(reply):
    """The address of a server that sends these bytes once."""

    def answer():
        with listener.accept()[0] as connection:
            connection.recv(4096)
            connection.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


@pytest.mark.parametrize("header", [None, "Bearer mine"])
def test_netrc_neither_adds_nor_replaces_credentials(server, tmp_path, monkeypatch, header):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login other password s3cret")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    CLIENT.send(server.url, lambda: {"Authorization": header} if header else {})
    assert server.requests == [("/", header, "")]


def test_a_redirect_is_handed_to_the_caller(server):
    server.routes = {"/": (302, {"Location": "/elsewhere"}, "")}
    assert CLIENT.send(server.url, dict).redirect == "/elsewhere" and server.paths == ["/"]


@pytest.mark.parametrize("status", [200, 302, 500])
def test_an_answer_of_any_status_has_a_limit(server, status):
    server.routes = {"/": (status, {"Location": "/"}, "x" * 1_001)}
    with pytest.raises(HttpError, match="more than 1,000 bytes"):
        CLIENT.send(server.url, dict)


def test_the_limit_counts_unpacked_bytes():
    reply = b"HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(bytes(100_000))
    with answering(reply) as url, pytest.raises(HttpError, match="more than 1,000 bytes"):
        CLIENT.send(url, dict)


@pytest.mark.parametrize(
    "reply",
    [b"", b"s3cret\r\n", b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\nno header\r\n\r\ns3cret"],
    ids=["silence", "not HTTP", "cut short"],
)
def test_a_broken_answer_puts_no_secret_into_the_error_or_the_log(reply, caplog):
    logged = []
    caplog.set_level(logging.DEBUG)
    handler = logging.Handler()
    handler.emit = lambda record: logged.append(record.getMessage())
    logging.getLogger().addHandler(handler)
    try:
        with answering(reply) as url, pytest.raises(UnavailableError, match=url) as caught:
            CLIENT.send(f"{url}/?key=s3cret", dict)
    finally:
        logging.getLogger().removeHandler(handler)
    assert "s3cret" not in f"{caught.value} {logged}"


@pytest.mark.parametrize("value", ["s3cret\nmore", " s3cret"])
def test_a_header_that_cannot_be_sent_is_not_quoted(server, value):
    with pytest.raises(HttpError, match="header") as caught:
        CLIENT.send(server.url, lambda: {"X-Key": value})
    assert "s3cret" not in str(caught.value) and server.requests == []


@pytest.mark.parametrize("value", ["soon", "-5", "9" * 5_000], ids=["word", "negative", "long"])
def test_a_retry_after_that_is_no_time_gives_the_usual_pause(server, value):
    server.routes, waits = {"/": [(503, {"Retry-After": value}, ""), "a"]}, []
    assert HttpClient(10, retries=1, sleep=waits.append).send(server.url, dict).body == b"a"
    assert waits == [pytest.approx(1, abs=0.25)]


def test_this_machine_is_reached_without_the_proxy(server, monkeypatch):
    with feed_server() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        CLIENT.send(server.url, dict)
        assert (server.paths, proxy.paths) == (["/"], [])
        monkeypatch.setattr("stream.http.LOOPBACK", ())
        CLIENT.send(f"{server.url}/far", dict)
        assert (server.paths, proxy.paths) == (["/"], [f"{server.url}/far"])


def test_the_systems_certificates_are_trusted_unless_others_are_given(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=server -addext"
    files = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with SchemaRegistry(tls) as secured:
        assert CLIENT.send(secured.url, dict).status == 404
        with pytest.raises(UnavailableError, match="Hostname mismatch"):
            CLIENT.send(secured.url.replace("127.0.0.1", "localhost"), dict)
        nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        with pytest.raises(UnavailableError, match="certificate verify failed"):
            HttpClient(10, trust=nobody).send(secured.url, dict)
        assert nobody.get_ca_certs() == []


def test_a_clients_name_and_secret_are_form_encoded(server):
    server.routes = {"/": {"access_token": "t", "expires_in": "59.5", "refresh_token": "r"}}
    assert CLIENT.grant(server.url, FORM, "a:b", "é +") == ("t", 59.5, "r")
    CLIENT.grant(server.url, FORM, "a:b", "é +", secret_in_form=True)
    by_header, by_form = server.requests
    # This is a%3Ab:%C3%A9+%2B in base64.
    assert by_header[1:] == ("Basic YSUzQWI6JUMzJUE5KyUyQg==", "grant_type=client_credentials")
    assert by_form[1] is None
    assert parse_qsl(by_form[2])[1:] == [("client_id", "a:b"), ("client_secret", "é +")]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((400, {}, {"error": "invalid_scope"}), "400 with 'invalid_scope'"),
        ((401, {}, {"error": "wrong secret s3cret"}), "401 and"),
        ({"access_token": "s3cret\nmore"}, "200 and"),
        ({"access_token": "s3cret", "expires_in": "never"}, "200 and"),
        ("<html>s3cret", "200 and"),
    ],
)
def test_a_token_servers_refusal_repeats_only_the_standards_codes(server, reply, message):
    server.routes = {"/": reply}
    with pytest.raises(HttpError, match=message) as caught:
        CLIENT.grant(server.url, FORM, "me", "s3cret")
    assert "s3cret" not in str(caught.value)


def test_a_command_follows_the_services_redirect_without_the_token(server):
    with feed_server() as other:
        server.routes, other.routes = {"/": (307, {"Location": other.url}, "")}, {"/": {"batches": {}}}
        destination = ServiceClient(ServiceSettings(token="s3cret"), server.url)
        assert destination.summaries() == []
        with pytest.raises(FleetverdictError, match="answered 307"):
            destination.forget("trial")
        assert other.requests == [("/", None, "")]
    assert [header for _, header, _ in server.requests] == ["Bearer s3cret"] * 2


@pytest.mark.parametrize(("target", "message"), [("/", "more than 5 times"), ("http://[", "cannot be read")])
def test_a_redirect_that_leads_nowhere_ends_a_command_with_its_cause(server, target, message):
    server.routes = {"/": (302, {"Location": target}, "")}
    with pytest.raises(FleetverdictError, match=message):
        ServiceClient(ServiceSettings(), server.url).summaries()


def test_commands_load_the_http_libraries_only_to_make_a_request():
    modules = (
        "stream.cli.publish, stream.cli.serve, stream.sources.file_opener, stream.kafka.client.oauth_tokens"
    )
    code = f"import sys, {modules}; print({{'requests', 'urllib3', 'authlib'}} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
