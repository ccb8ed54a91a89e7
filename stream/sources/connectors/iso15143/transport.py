"""One HTTP request to a feed: patience with a busy server, and errors that give away no secret."""

import random
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException, responses
from urllib import request
from urllib.parse import urlencode, urlsplit

from stream.errors import FleetverdictError

MAX_REPLY_BYTES = 64 * 1024 * 1024
ATTEMPTS = 5
LOOPBACK = ("127.0.0.1", "localhost", "::1")
FULL_PATIENCE = 3_600.0
_TIMEOUT = 60
_PORTS = {"http": 80, "https": 443}


class FeedError(FleetverdictError):
    """The feed could not be read. The message holds no credential, query string or text of the reply."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0):
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


class FeedUnavailableError(FeedError):
    """The server is down or busy. It may be asked again after ``retry_after`` seconds."""


@dataclass(frozen=True)
class Response:
    """An answer of any status."""

    address: str
    status: int
    headers: Message
    body: bytes = field(repr=False)

    def content(self) -> bytes:
        """Raises FeedError unless the request succeeded."""
        if 200 <= self.status < 300:
            return self.body
        message = f"{shown(self.address)} answered {self.status} {responses.get(self.status, '')}"
        advice = "; check the FLEETVERDICT_POLL_* credentials" if self.status in (401, 403) else ""
        raise FeedError(message.rstrip() + advice, self.status)


@dataclass(frozen=True)
class Transport:
    """Sends requests, and tells `note` of each that it has to repeat."""

    note: Callable[[str], None]
    sleep: Callable[[float], None] = time.sleep

    def send(
        self,
        address: str,
        headers: Callable[[], Mapping[str, str]],
        form: Mapping[str, str] | None = None,
        patience: float = FULL_PATIENCE,
    ) -> Response:
        """Try again while the server is down or busy, with pauses of at most ``patience`` seconds in all."""
        attempt = 0
        while True:
            attempt += 1
            wait = 2 ** (attempt - 1) * random.uniform(1, 1.25)
            try:
                response = _exchange(address, headers(), form)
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
            if attempt == ATTEMPTS or wait > patience:
                raise FeedUnavailableError(f"{shown(address)} {trouble}", retry_after=wait)
            self.note(f"{shown(address)} {trouble}; trying again in {wait:,.0f} s.")
            self.sleep(wait)
            patience -= wait


def shown(address: str) -> str:
    """An address without the query string, where some feeds put a key."""
    return address.partition("?")[0]


def is_header_safe(text: str) -> bool:
    """False for a value that the HTTP library would refuse, quoting it in its error."""
    return text.isascii() and text.isprintable()


def origin(address: str, fault: type[FleetverdictError]) -> tuple[str, str, int]:
    """The scheme, host and port. Raises ``fault`` if the address has none, or holds credentials."""
    try:
        parts = urlsplit(address)
        host = (parts.hostname or "").encode("idna").decode()
        found = parts.scheme, host, parts.port or _PORTS[parts.scheme]
    except (ValueError, KeyError):
        raise fault("a feed's address should look like https://host/path") from None
    if parts.scheme not in _PORTS or not parts.hostname:
        raise fault("a feed's address should look like https://host/path")
    if "@" in parts.netloc:
        raise fault("an address must not hold credentials; use the FLEETVERDICT_POLL_* variables")
    return found


def _exchange(address: str, headers: Mapping[str, str], form: Mapping[str, str] | None) -> Response:
    # No redirect handler: the stock one would carry the credentials to any host.
    opener = request.OpenerDirector()
    proxies = request.ProxyHandler({} if urlsplit(address).hostname in LOOPBACK else None)
    for handler in (proxies, request.HTTPHandler(), request.HTTPSHandler()):
        opener.add_handler(handler)
    data = urlencode(form, errors="surrogateescape").encode() if form else None
    message = request.Request(address, data, {"User-Agent": "fleetverdict", **headers})
    with opener.open(message, timeout=_TIMEOUT) as response:
        body = response.read(MAX_REPLY_BYTES + 1)
        if len(body) > MAX_REPLY_BYTES:
            raise FeedError(f"{shown(address)} sent more than {MAX_REPLY_BYTES:,} bytes")
        if response.length:
            raise HTTPException("the reply ends early")
        return Response(address, response.status, response.headers, body)


def _retry_after(headers: Message) -> float:
    """The header's seconds, or the time until its date."""
    value = headers.get("Retry-After", "").strip()
    if value.replace(".", "", 1).isdecimal():
        return min(float(value), 7 * 86_400)
    moment = parsedate_tz(value)
    return min(mktime_tz(moment) - time.time(), 7 * 86_400) if moment and moment[0] < 9_999 else 0
