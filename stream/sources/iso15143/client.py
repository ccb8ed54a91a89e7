"""HTTP for a feed: credentials that go to one host only, patience with a busy server, and quiet errors."""

import base64
import json
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException, responses
from urllib import request
from urllib.parse import quote, quote_plus, urlencode, urljoin, urlsplit

from stream.errors import FleetverdictError, InputError

MAX_REPLY_BYTES = 64 * 1024 * 1024
ATTEMPTS = 5
_LONGEST_WAIT = 3_600
_TIMEOUT = 60
_REDIRECTS = 5
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_PORTS = {"http": 80, "https": 443}


class FeedError(FleetverdictError):
    """The feed could not be read. The message holds no credential, query string or text of the reply."""

    def __init__(self, message: str, status: int | None = None):
        super().__init__(message)
        self.status = status


class FeedUnavailableError(FeedError):
    """The server is down or busy. It may be asked again after ``retry_after`` seconds."""

    def __init__(self, message: str, retry_after: float):
        super().__init__(message)
        self.retry_after = retry_after


@dataclass(frozen=True, repr=False)
class Credentials:
    """A user name and password, or a bearer token, or an OAuth2 client. With none, the feed is public."""

    username: str | None = None
    password: str | None = None
    token: str | None = None
    client_id: str | None = None
    client_secret: str | None = None
    token_url: str | None = None
    scope: str | None = None


@dataclass(frozen=True)
class _Response:
    status: int
    headers: Message
    body: bytes = field(repr=False)


class FeedClient:
    """Fetches pages from the host of one address, and from no other."""

    def __init__(
        self,
        address: str,
        credentials: Credentials,
        note: Callable[[str], None],
        sleep: Callable[[float], None] = time.sleep,
    ):
        self._address, self._credentials, self._note, self._sleep = address, credentials, note, sleep
        self._token, self._token_expires = "", 0.0
        for target in filter(None, (address, credentials.token_url)):
            scheme, host, _ = _origin(target, InputError)
            if scheme == "http" and host not in _LOOPBACK and credentials != Credentials():
                note(f"Warning: {shown(target)} is not https, so the credentials travel unencrypted.")

    def resolve(self, page: str, link: str) -> str:
        """The address that a link on ``page`` names.

        Raises:
            FeedError: if it is on another host or port.
        """
        try:
            target = urljoin(page, quote(link, safe="%/:?#[]@!$&'()*+,;=")).partition("#")[0]
        except ValueError:
            raise FeedError(f"{shown(page)} names an address that cannot be read") from None
        own, other = _origin(self._address, FeedError), _origin(target, FeedError)
        if own[0] == "https" and other == ("http", own[1], 80):
            # A server behind a proxy often does not know that it is reached by https.
            return urlsplit(target)._replace(scheme="https", netloc=urlsplit(self._address).netloc).geturl()
        if other != own:
            raise FeedError(
                f"{shown(page)} leads to another host, {other[0]}://{other[1]}:{other[2]}, which is not "
                "followed. If the feed has moved, give its new address"
            )
        return target

    def get(self, address: str) -> tuple[str, bytes]:
        """A page's address after any redirects, and its content."""
        target = self.resolve(self._address, address)
        for _ in range(_REDIRECTS + 1):
            response = self._send(target, self._authorization)
            if response.status == 401 and self._token:
                self._token_expires = 0
                response = self._send(target, self._authorization)
            if response.status not in (301, 302, 303, 307, 308) or "Location" not in response.headers:
                return target, _body(target, response)
            target = self.resolve(target, response.headers["Location"])
        raise FeedError(f"{shown(address)} redirects more than {_REDIRECTS} times")

    def _authorization(self) -> str | None:
        credentials = self._credentials
        if credentials.token_url:
            if time.monotonic() >= self._token_expires:
                self._renew_token(credentials.token_url)
            return f"Bearer {self._token}"
        if credentials.token:
            return f"Bearer {credentials.token}"
        return _basic(credentials.username, credentials.password or "") if credentials.username else None

    def _renew_token(self, address: str) -> None:
        """The client credentials grant of RFC 6749. Servers that refuse the header get them in the form."""
        name, secret = self._credentials.client_id or "", self._credentials.client_secret or ""
        form = {"grant_type": "client_credentials"}
        if self._credentials.scope:
            form["scope"] = self._credentials.scope
        response = self._send(address, lambda: _basic(quote_plus(name), quote_plus(secret)), form)
        if response.status in (400, 401):
            response = self._send(address, lambda: None, form | {"client_id": name, "client_secret": secret})
        body = _body(address, response)
        try:
            grant = json.loads(body)
            token, lifetime = grant["access_token"], float(grant.get("expires_in") or 3_600)
        except (ValueError, LookupError, TypeError, RecursionError):
            token, lifetime = None, 0
        if not (isinstance(token, str) and token and is_header_safe(token)):
            raise FeedError(f"{shown(address)} answered with no usable access_token")
        self._token, self._token_expires = token, time.monotonic() + 0.9 * lifetime

    def _send(
        self, address: str, authorize: Callable[[], str | None], form: dict[str, str] | None = None
    ) -> _Response:
        """One request, tried again while the server is down or busy."""
        attempt = 0
        while True:
            attempt += 1
            wait = 2 ** (attempt - 1) * random.uniform(1, 1.25)
            try:
                response = _exchange(address, authorize(), form)
            except OSError as error:
                cause = getattr(error, "reason", error)
                trouble = f"cannot be reached: {getattr(cause, 'strerror', None) or cause}"
            except HTTPException:
                trouble = "sent a broken reply"
            else:
                if response.status not in (408, 429, 500, 502, 503, 504):
                    return response
                trouble = f"answered {response.status} {responses[response.status]}"
                wait = max(wait, _retry_after(response.headers))
            if attempt == ATTEMPTS or wait > _LONGEST_WAIT:
                raise FeedUnavailableError(f"{shown(address)} {trouble}", wait)
            self._note(f"{shown(address)} {trouble}; trying again in {wait:,.0f} s.")
            self._sleep(wait)


def shown(address: str) -> str:
    """An address without the query string, where some feeds put a key."""
    return address.partition("?")[0]


def is_header_safe(token: str) -> bool:
    """False for a token that the HTTP library would refuse, quoting it in its error."""
    return token.isascii() and token.isprintable()


def _origin(address: str, fault: type[FleetverdictError]) -> tuple[str, str, int]:
    try:
        parts = urlsplit(address)
        origin = (
            parts.scheme,
            (parts.hostname or "").encode("idna").decode(),
            parts.port or _PORTS[parts.scheme],
        )
    except (ValueError, KeyError):
        raise fault("a feed's address should look like https://host/path") from None
    if parts.scheme not in _PORTS or not parts.hostname:
        raise fault("a feed's address should look like https://host/path")
    if "@" in parts.netloc:
        raise fault("an address must not hold credentials; use the FLEETVERDICT_POLL_* variables")
    return origin


def _basic(name: str, secret: str) -> str:
    return "Basic " + base64.b64encode(f"{name}:{secret}".encode(errors="surrogateescape")).decode()


def _exchange(address: str, authorization: str | None, form: dict[str, str] | None) -> _Response:
    # No redirect handler: the stock one would carry the credentials to any host.
    opener = request.OpenerDirector()
    proxies = request.ProxyHandler({} if urlsplit(address).hostname in _LOOPBACK else None)
    for handler in (proxies, request.HTTPHandler(), request.HTTPSHandler()):
        opener.add_handler(handler)
    headers = {"Accept": "application/json, application/xml;q=0.9, */*;q=0.5", "User-Agent": "fleetverdict"}
    if authorization:
        headers["Authorization"] = authorization
    data = urlencode(form).encode() if form else None
    with opener.open(request.Request(address, data, headers), timeout=_TIMEOUT) as response:
        body = response.read(MAX_REPLY_BYTES + 1)
        if len(body) > MAX_REPLY_BYTES:
            raise FeedError(f"{shown(address)} sent more than {MAX_REPLY_BYTES:,} bytes")
        if response.length:
            raise HTTPException("the reply ends early")
        return _Response(response.status, response.headers, body)


def _body(address: str, response: _Response) -> bytes:
    if 200 <= response.status < 300:
        return response.body
    advice = "; check the FLEETVERDICT_POLL_* credentials" if response.status in (400, 401, 403) else ""
    message = f"{shown(address)} answered {response.status} {responses.get(response.status, '')}"
    raise FeedError(message.rstrip() + advice, response.status)


def _retry_after(headers: Message) -> float:
    """The header's seconds, or the time until its date."""
    value = headers.get("Retry-After", "").strip()
    if value.replace(".", "", 1).isdecimal():
        return min(float(value), 7 * 86_400)
    moment = parsedate_tz(value)
    return min(mktime_tz(moment) - time.time(), 7 * 86_400) if moment and moment[0] < 9_999 else 0
