"""The HTTP client for requests and OAuth2 grants, built on requests, urllib3's `Retry` and Authlib.

A request carries only the headers that its caller gives, and follows no redirect. No error holds a header,
a query string or a reply's text. requests takes a while to load, so import this module where it is needed.
"""

import json
import logging
import ssl
import time
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from http.client import responses
from math import inf
from typing import Any, NamedTuple
from urllib.parse import quote_plus, urlsplit

import requests
from requests.adapters import HTTPAdapter
from requests.utils import get_environ_proxies
from urllib3 import Retry, exceptions

from stream.errors import FleetverdictError

LOOPBACK = ("127.0.0.1", "localhost", "::1")
MOST_REDIRECTS = 5
_BUSY = (408, 429, 500, 502, 503, 504)
_PIECE_BYTES = 1 << 16
_LONGEST_RETRY_AFTER = 7 * 86_400
# RFC 6749, section 5.2. Any other text of a token server's may repeat a secret.
_GRANT_ERRORS = (
    *("invalid_request", "invalid_client", "invalid_grant", "invalid_scope"),
    *("unauthorized_client", "unsupported_grant_type"),
)

# urllib3 logs addresses with their query strings.
logging.getLogger("urllib3").propagate = False


class HttpError(FleetverdictError):
    """A request failed. `status` is the server's, if it gave one that is no success."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0):
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


class UnavailableError(HttpError):
    """The server is down or busy. It may be asked again after `retry_after` seconds."""


@dataclass(repr=False)
class HttpResponse:
    """An HTTP response of any status. Its body is read once: as `pieces`, or whole as `body`."""

    status: int
    headers: Mapping[str, str]
    pieces: Iterator[bytes]

    @cached_property
    def body(self) -> bytes:
        return b"".join(self.pieces)

    @property
    def redirect(self) -> str | None:
        """The address that the server refers to, which may be relative."""
        return self.headers.get("Location") if self.status in (301, 302, 303, 307, 308) else None

    def __str__(self) -> str:
        return f"{self.status} {responses.get(self.status, '')}".rstrip()

    def fields(self) -> dict[str, Any]:
        """The body as a JSON object. It is empty if the body is anything else."""
        with suppress(ValueError, RecursionError):
            if isinstance(content := json.loads(self.body), dict):
                return content
        return {}


class Grant(NamedTuple):
    """The tokens that an OAuth2 token server gives."""

    access_token: str
    seconds: float | None
    """How long the access token is valid, if the server says."""
    refresh_token: str | None


@dataclass(frozen=True)
class HttpClient:
    """Sends requests with these limits. Any thread may use it."""

    timeout: float
    most_bytes: float = inf
    trust: ssl.SSLContext | None = None
    """Without it, a server's certificate must be signed by one of the system's."""
    retries: int = 0
    patience: float = 3_600
    """The most seconds that the pauses between the tries of one request may add up to."""
    note: Callable[[str], None] = logging.getLogger(__name__).warning
    """Hears of each request that is tried again."""
    sleep: Callable[[float], None] = time.sleep

    def send(
        self, url: str, headers: Callable[[], Mapping[str, str]], body: bytes | None = None
    ) -> HttpResponse:
        """GET, or POST if there is a body. ``headers`` is called for each try.

        Raises:
            UnavailableError: if no answer comes, or the server is still busy after all the `retries`.
            HttpError: if the request cannot be made, or the answer is too large.
        """
        # `Retry` is stepped here and not inside urllib3, which would not try again for a body that breaks
        # off. It makes no pause after the first failure, so it starts with one counted.
        retry = Retry(
            total=self.retries + 1,
            allowed_methods=None,
            status_forcelist=_BUSY,
            backoff_factor=0.5,
            backoff_jitter=0.25,
            retry_after_max=_LONGEST_RETRY_AFTER,
        ).increment()
        patience = self.patience
        while True:
            given, wait = headers(), 0.0
            try:
                with self.open(url, given, body) as answer:
                    if not (self.retries and retry.is_retry("GET", answer.status)):
                        _ = answer.body  # It is read while the connection is open.
                        return answer
                trouble = f"{shown(url)} answered {answer}"
                with suppress(exceptions.InvalidHeader, ValueError):
                    wait = retry.parse_retry_after(answer.headers.get("Retry-After", "0"))
            except UnavailableError as error:
                trouble = str(error)
            try:
                retry = retry.increment()
            except exceptions.MaxRetryError:
                raise UnavailableError(trouble, retry_after=wait) from None
            if (wait := max(wait, retry.get_backoff_time())) > patience:
                raise UnavailableError(trouble, retry_after=wait)
            self.note(f"{trouble}; trying again in {wait:,.0f} s.")
            self.sleep(wait)
            patience -= wait

    @contextmanager
    def open(self, url: str, headers: Mapping[str, str], body: bytes | None = None) -> Iterator[HttpResponse]:
        """Try once, and leave the answer's body to be read as a stream. Raises as `send` does."""
        if any(not value.isprintable() for value in headers.values()):
            raise HttpError(f"a token or header for {shown(url)} holds a line break or a control character")
        sent = {name: _raw(value) for name, value in {"User-Agent": "fleetverdict", **headers}.items()}
        try:
            request = requests.Request("GET" if body is None else "POST", url, sent, data=body).prepare()
            proxies = {} if urlsplit(url).hostname in LOOPBACK else dict(get_environ_proxies(url))
        except ValueError:
            raise HttpError(f"cannot reach {shown(url)}: the address or a header is malformed") from None
        proxies.pop("all", None)  # ALL_PROXY mostly names a SOCKS proxy, which needs a further library.
        # A `Session` would add passwords from ~/.netrc, and read a redirect's body with no limit.
        with closing(_Adapter(self.trust)) as adapter:
            try:
                response = adapter.send(request, stream=True, timeout=self.timeout, proxies=proxies)
            except (requests.RequestException, exceptions.HTTPError, ValueError) as error:
                raise UnavailableError(f"cannot reach {shown(url)}: {_cause(error)}") from None
            with response:
                yield HttpResponse(response.status_code, response.headers, self._pieces(response, shown(url)))

    def _pieces(self, response: requests.Response, label: str) -> Iterator[bytes]:
        size = 0
        try:
            while piece := response.raw.read1(_PIECE_BYTES, decode_content=True):
                if (size := size + len(piece)) > self.most_bytes:
                    raise HttpError(f"{label} sent more than {self.most_bytes:,} bytes")
                yield piece
        except exceptions.HTTPError:
            raise UnavailableError(f"the answer of {label} was cut short") from None

    def grant(
        self,
        url: str,
        form: Mapping[str, str | None],
        client_id: str | None,
        client_secret: str | None,
        headers: Mapping[str, str] | None = None,
        *,
        secret_in_form: bool = False,
    ) -> Grant:
        """Ask an OAuth2 token server. ``form`` has the `grant_type` and its parameters, as in RFC 6749.

        Raises:
            HttpError: if no usable access token comes.
        """
        from authlib.oauth2 import ClientAuth
        from authlib.oauth2.client import DEFAULT_HEADERS
        from authlib.oauth2.rfc6749.parameters import prepare_token_request

        body = prepare_token_request(**{name: _raw(value) for name, value in form.items() if value})
        sent = {**(headers or {}), **DEFAULT_HEADERS}
        if client_id:
            if client_secret and not secret_in_form:
                # Authlib leaves out the form encoding that section 2.3.1 asks for.
                client = ClientAuth(quote_plus(_raw(client_id)), quote_plus(_raw(client_secret)))
            else:
                method = "client_secret_post" if client_secret else "none"
                client = ClientAuth(_raw(client_id), _raw(client_secret or ""), method)
            _, sent, body = client.prepare("POST", url, sent, body)
        response = self.send(url, lambda: sent, body.encode())
        answer, succeeded = response.fields(), 200 <= response.status < 300
        token, newer = answer.get("access_token"), answer.get("refresh_token")
        if succeeded and isinstance(token, str) and token.strip() and is_header_safe(token.strip()):
            with suppress(ValueError, TypeError, OverflowError):
                seconds = float(answer["expires_in"]) if answer.get("expires_in") else None
                return Grant(token.strip(), seconds, newer if isinstance(newer, str) else None)
        code = f" with {answer['error']!r}" if answer.get("error") in _GRANT_ERRORS else ""
        message = f"{shown(url)} answered {response.status}{code} and gave no usable access_token"
        raise HttpError(message, None if succeeded else response.status)


class _Adapter(HTTPAdapter):
    """Trusts the given certificates or else the system's, where requests would trust certifi's."""

    def __init__(self, trust: ssl.SSLContext | None):
        super().__init__()
        self._trust = trust

    def build_connection_pool_key_attributes(self, *arguments: Any, **keywords: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*arguments, **keywords)
        return host, {**pool, "ssl_context": self._trust}

    def cert_verify(self, *_arguments: Any, **_keywords: Any) -> None:
        """Adds no certificates. The pool has been told to require a valid one."""


def basic(name: str, password: str) -> str:
    """The Authorization header of HTTP Basic authentication, in UTF-8."""
    return f"Basic {b64encode(_raw(f'{name}:{password}')).decode()}"


def shown(url: str) -> str:
    """An address without the query string, where some servers want a key."""
    return url.partition("?")[0]


def is_header_safe(text: str) -> bool:
    """True for one line of ASCII."""
    return text.isascii() and text.isprintable()


def _raw(text: str) -> bytes:
    """The text in UTF-8, with the bytes that an environment variable held as they were."""
    return text.encode(errors="surrogateescape")


def _cause(error: BaseException) -> str:
    """The system's own words for a failure. Those of requests and urllib3 quote the address or the reply."""
    while inner := error.__cause__ or error.__context__:
        error = inner
        if isinstance(error, OSError):
            return error.strerror or str(error)
    return "the address, the proxy or the reply is not HTTP"
