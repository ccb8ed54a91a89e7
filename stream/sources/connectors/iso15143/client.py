"""The HTTP client that fetches a feed's pages. It sends credentials to one host only."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote, urljoin, urlsplit
from uuid import uuid4

from stream.errors import FleetverdictError, InputError
from stream.http import LOOPBACK, MOST_REDIRECTS, HttpClient, HttpError, shown
from stream.sources.connectors.iso15143.credentials import ADVICE, PREFIX, Credentials, parse_headers
from stream.sources.connectors.iso15143.reply import FeedReply
from stream.sources.connectors.iso15143.signin import SignIn, SignInError
from stream.text import decode_text

HTTP = HttpClient(timeout=60, most_bytes=64 * 2**20, retries=4)
"""The limits on a request to a feed."""
_PORTS = {"http": 80, "https": 443}
_MAX_PAGES = 10_000
_ACCEPT = "application/json, application/xml;q=0.9, */*;q=0.5"
# How servers say that they have nothing: no body, an empty object or list, or one empty element.
_NOTHING = re.compile(
    r"\s*(\{\s*\}|\[\s*\]|null|(<\?xml[^>]*>\s*)?<[\w:]*Messages\b[^<>]*(/>|>\s*</[^<>]*>))?\s*"
)


class MissingPageError(HttpError):
    """A `next` link answers 404. Some servers link beyond their last page, so nothing need be lost."""

    def __init__(self, address: str, more_follow: bool):
        """``more_follow`` if a `last` link names a still later page, so that something is lost."""
        caveat = "though later pages exist" if more_follow else "which may lie beyond the last"
        super().__init__(f"{shown(address)} answered 404, so a page is missing, {caveat}")
        self.more_follow = more_follow


class FeedClient:
    """Fetches pages from the host of one address, and from no other."""

    def __init__(
        self, address: str, sign_in: SignIn, http: HttpClient, headers: Mapping[str, str] | None = None
    ):
        self._address, self._sign_in, self._http, self._headers = address, sign_in, http, headers or {}
        self._origin = _origin(address, InputError)
        for target in filter(None, (address, sign_in.credentials.token_url)):
            scheme, host, _ = _origin(target, InputError)
            if scheme == "http" and host not in LOOPBACK and sign_in.credentials != Credentials():
                http.note(f"Warning: {shown(target)} is not https, so the credentials travel unencrypted.")

    def resolve(self, page: str, link: str) -> str:
        """The address that a link on ``page`` names.

        Raises:
            HttpError: if it is on another host or port.
        """
        try:
            target = urljoin(page, quote(link, safe="%/:?#[]@!$&'()*+,;=")).partition("#")[0]
        except ValueError:
            raise HttpError(f"{shown(page)} names an address that cannot be read") from None
        own, other = self._origin, _origin(target)
        if own[0] == "https" and other == ("http", own[1], 80):
            # A server behind a proxy often does not know that it is reached by https.
            return urlsplit(target)._replace(scheme="https", netloc=urlsplit(self._address).netloc).geturl()
        if other != own:
            raise HttpError(
                f"{shown(page)} leads to another host, {other[0]}://{other[1]}:{other[2]}, which is not "
                "followed. If the feed has moved, give its new address"
            )
        return target

    def pages(self, first: str, patience: float = HTTP.patience) -> Iterator[FeedReply]:
        """Follow `next` until it is missing or leads back, or a page is empty.

        Raises:
            MissingPageError: if it answers 404, unless a `last` link shows that no page is left.
        """
        seen: set[str] = set()
        address, previous, last = self.resolve(self._address, first), None, None
        while address not in seen:
            if len(seen) > _MAX_PAGES:
                raise HttpError(f"{shown(first)} has more than {_MAX_PAGES:,} pages")
            try:
                reached, content = self.get(address, patience)
            except HttpError as error:
                if error.status != 404 or not seen or isinstance(error, SignInError):
                    raise
                if last in seen:
                    return
                raise MissingPageError(address, more_follow=last not in (None, address)) from None
            seen |= {address, reached}
            page = _parse(content, shown(reached))
            if page is None or not page.equipment or page.equipment == previous:
                return
            previous, links = page.equipment, page.links
            yield page
            if links.get("next") in (None, links.get("self")):
                return
            address = self.resolve(reached, links["next"])
            with suppress(KeyError, HttpError):
                last = reached if links["last"] == links.get("self") else self.resolve(reached, links["last"])

    def get(self, address: str, patience: float = HTTP.patience) -> tuple[str, bytes]:
        """A page's address after any redirects, and its content."""
        target, http = self.resolve(self._address, address), replace(self._http, patience=patience)
        for _ in range(MOST_REDIRECTS + 1):
            response = http.send(target, self._all_headers)
            if response.status == 401 and self._sign_in.refused():
                response = http.send(target, self._all_headers)
                if response.status == 401:
                    self._sign_in.refused_again()
            if 200 <= response.status < 300:
                return target, response.body
            if not response.redirect:
                advice = ADVICE if response.status in (401, 403) else ""
                raise HttpError(f"{shown(target)} answered {response}{advice}", response.status)
            target = self.resolve(target, response.redirect)
        raise HttpError(f"{shown(address)} redirects more than {MOST_REDIRECTS} times")

    def _all_headers(self) -> dict[str, str]:
        credentials = self._sign_in.credentials
        extra = {**self._headers, **parse_headers(credentials.headers or "", f"{PREFIX}HEADERS")}
        extra = {name: value.replace("{uuid}", str(uuid4())) for name, value in extra.items()}
        # A gateway that wants its key for the feed wants it for the token too. Another host must not get it.
        is_own = _origin(credentials.token_url or self._address) == self._origin
        authorization = self._sign_in.authorization(extra if is_own else {})
        return {"Accept": _ACCEPT, **extra, **({"Authorization": authorization} if authorization else {})}


def _origin(address: str, fault: type[FleetverdictError] = HttpError) -> tuple[str, str, int]:
    """The scheme, host and port. Raises ``fault`` if the address has none, or holds credentials."""
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.hostname and parts.scheme in _PORTS and not {"@", "\\"} & set(parts.netloc):
            return parts.scheme, parts.hostname.encode("idna").decode(), parts.port or _PORTS[parts.scheme]
    raise fault(f"a feed's address should look like https://host/path, with any credentials in {PREFIX}*")


def _parse(content: bytes, label: str) -> FeedReply | None:
    try:
        text = decode_text(content, label) if content else ""
        return None if _NOTHING.fullmatch(text.strip()) else FeedReply(text, label)
    except InputError as error:
        raise HttpError(str(error)) from None
