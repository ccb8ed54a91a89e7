"""A mail server, a webhook and a stand-in for chat services on 127.0.0.1, which keep what they are sent."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import requests
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.processes import free_port

SECRET = "s3cr3t-Hunter2"


class Webhook(ThreadingHTTPServer):
    """Answers with `status`, once `open` is set. Its URL holds the secret in every place that can."""

    def __init__(self, answer=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer = answer
        self.url = f"json://fleet:{SECRET}@127.0.0.1:{self.server_port}/hook/{SECRET}?rto=60&-key={SECRET}"
        self.status, self.requests, self.messages = 200, 0, []
        self.open = threading.Event()
        self.open.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.open.set()
        self.shutdown()
        self.server_close()

    def titles(self):
        return [message["title"].removeprefix("Fleetverdict: ") for message in self.messages]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        self.server.requests += 1
        self.server.open.wait()
        if status == 200:
            self.server.messages.append(message)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(self.server.answer or f"You asked for {self.path}".encode())

    do_PUT = do_POST

    def log_message(self, *_):
        pass


@contextmanager
def chat_service(monkeypatch, answer=b'{"ok": true}'):
    """A webhook that gets every request, since Apprise has the hosts of most services built in."""
    send = requests.Session.send
    with Webhook(answer) as webhook:

        def send_here(session, request, **options):
            request.url = f"http://127.0.0.1:{webhook.server_port}{urlsplit(request.url).path}"
            return send(session, request, **options | {"proxies": {}})

        monkeypatch.setattr(requests.Session, "send", send_here)
        yield webhook


class Mailbox:
    """Takes mail from the user `fleet` with the secret as its password, while it is `running`."""

    def __init__(self):
        self.port, self.mails = free_port(), []
        self.url = (
            f"mailto://fleet:{SECRET}@127.0.0.1:{self.port}?from=fleet@example.com&to=engineer@example.com"
        )

    @contextmanager
    def running(self, **options):
        options = {"authenticator": _log_in, "auth_require_tls": False, **options}
        server = Controller(self, "127.0.0.1", self.port, ready_timeout=60, **options)
        server.start()
        try:
            yield self
        finally:
            server.stop()

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


def _log_in(_server, _session, _envelope, _mechanism, given):
    return AuthResult(success=(given.login, given.password) == (b"fleet", SECRET.encode()), handled=False)
