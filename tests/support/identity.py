"""As much of an OpenID Connect provider as a real sign-in proxy needs. It signs in whoever `claims` names."""

import json
import subprocess
import threading
import time
from base64 import urlsafe_b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from tests.support.paths import program

CLIENT = "fleetverdict"


def _encoded(data):
    return urlsafe_b64encode(data).rstrip(b"=").decode()


def _openssl(*arguments, data=None):
    return subprocess.run(
        [program("openssl"), *arguments], input=data, capture_output=True, check=True
    ).stdout


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        asked = dict(parse_qsl(urlsplit(self.path).query))
        self.send_response(302)
        self.send_header(
            "Location", f"{asked['redirect_uri']}?{urlencode({'code': 1, 'state': asked['state']})}"
        )
        self.end_headers()

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        provider = self.server
        claims = {
            "iss": provider.url,
            "aud": CLIENT,
            "sub": "7",
            "exp": int(time.time()) + 600,
            "email_verified": True,
            **provider.claims,
        }
        text = ".".join(_encoded(json.dumps(each).encode()) for each in ({"alg": "RS256"}, claims))
        token = f"{text}.{_encoded(_openssl('dgst', '-sha256', '-sign', provider.key, data=text.encode()))}"
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(
            json.dumps({"access_token": "a", "token_type": "Bearer", "id_token": token}).encode()
        )

    def log_message(self, *_):
        pass


@contextmanager
def identity_provider(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as provider:
        provider.url, provider.claims = f"http://127.0.0.1:{provider.server_port}", {}
        provider.key, provider.public_key = folder / "key.pem", folder / "public.pem"
        _openssl("genrsa", "-out", provider.key, "2048")
        _openssl("rsa", "-in", provider.key, "-pubout", "-out", provider.public_key)
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        try:
            yield provider
        finally:
            provider.shutdown()
