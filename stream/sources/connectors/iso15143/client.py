"""Fetching a feed's pages, with credentials that go to one host only."""

import re
from collections.abc import Iterator, Mapping
from urllib.parse import quote, urljoin, urlsplit
from uuid import uuid4

from stream.errors import InputError
from stream.sources.connectors.iso15143.credentials import PREFIX, Credentials, parse_headers
from stream.sources.connectors.iso15143.reply import Reply
from stream.sources.connectors.iso15143.signin import SignIn
from stream.sources.connectors.iso15143.transport import (
    FULL_PATIENCE,
    LOOPBACK,
    FeedError,
    Transport,
    origin,
    shown,
)
from stream.text import decode_text

_REDIRECTS = 5
_MAX_PAGES = 10_000
_ACCEPT = "application/json, application/xml;q=0.9, */*;q=0.5"
# How servers say that they have nothing: no body, an empty object or list, or one empty element.
_NOTHING = re.compile(
    r"\s*(\{\s*\}|\[\s*\]|null|(<\?xml[^>]*>\s*)?<[\w:]*Messages\b[^<>]*(/>|>\s*</[^<>]*>))?\s*"
)


class FeedClient:
    """Fetches pages from the host of one address, and from no other."""

    def __init__(
        self, address: str, sign_in: SignIn, transport: Transport, headers: Mapping[str, str] | None = None
    ):
        self._address, self._sign_in, self._transport = address, sign_in, transport
        self._headers = headers or {}
        for target in filter(None, (address, sign_in.credentials.token_url)):
            scheme, host, _ = origin(target, InputError)
            if scheme == "http" and host not in LOOPBACK and sign_in.credentials != Credentials():
                transport.note(
                    f"Warning: {shown(target)} is not https, so the credentials travel unencrypted."
                )

    def resolve(self, page: str, link: str) -> str:
        """The address that a link on ``page`` names.

        Raises:
            FeedError: if it is on another host or port.
        """
        try:
            target = urljoin(page, quote(link, safe="%/:?#[]@!$&'()*+,;=")).partition("#")[0]
        except ValueError:
            raise FeedError(f"{shown(page)} names an address that cannot be read") from None
        own, other = origin(self._address, FeedError), origin(target, FeedError)
        if own[0] == "https" and other == ("http", own[1], 80):
            # A server behind a proxy often does not know that it is reached by https.
            return urlsplit(target)._replace(scheme="https", netloc=urlsplit(self._address).netloc).geturl()
        if other != own:
            raise FeedError(
                f"{shown(page)} leads to another host, {other[0]}://{other[1]}:{other[2]}, which is not "
                "followed. If the feed has moved, give its new address"
            )
        return target

    def pages(self, first: str, patience: float = FULL_PATIENCE) -> Iterator[Reply]:
        """Follow `next` until it is missing or leads back, or a page is empty."""
        seen: set[str] = set()
        address, previous = self.resolve(self._address, first), None
        while address not in seen:
            if len(seen) > _MAX_PAGES:
                raise FeedError(f"{shown(first)} has more than {_MAX_PAGES:,} pages")
            seen.add(address)
            address, content = self.get(address, patience)
            seen.add(address)
            page = _parse(content, shown(address))
            if page is None or not page.equipment or page.equipment == previous:
                return
            previous = page.equipment
            yield page
            if "next" not in page.links or page.links["next"] == page.links.get("self"):
                return
            address = self.resolve(address, page.links["next"])

    def get(self, address: str, patience: float = FULL_PATIENCE) -> tuple[str, bytes]:
        """A page's address after any redirects, and its content."""
        target = self.resolve(self._address, address)
        for _ in range(_REDIRECTS + 1):
            response = self._transport.send(target, self._all_headers, patience=patience)
            if response.status == 401 and self._sign_in.refused():
                response = self._transport.send(target, self._all_headers, patience=patience)
                if response.status == 401:
                    self._sign_in.refused_again()
            if response.status not in (301, 302, 303, 307, 308) or "Location" not in response.headers:
                return target, response.content()
            target = self.resolve(target, response.headers["Location"])
        raise FeedError(f"{shown(address)} redirects more than {_REDIRECTS} times")

    def _all_headers(self) -> dict[str, str]:
        credentials = self._sign_in.credentials
        extra = {**self._headers, **parse_headers(credentials.headers or "", f"{PREFIX}HEADERS")}
        extra = {name: value.replace("{uuid}", str(uuid4())) for name, value in extra.items()}
        # A gateway that wants its key for the feed wants it for the token too. Another host must not get it.
        token_origin = origin(credentials.token_url or self._address, FeedError)
        authorization = self._sign_in.authorization(
            extra if token_origin == origin(self._address, FeedError) else {}
        )
        return {"Accept": _ACCEPT, **extra, **({"Authorization": authorization} if authorization else {})}


def _parse(content: bytes, label: str) -> Reply | None:
    try:
        text = decode_text(content, label) if content else ""
        return None if _NOTHING.fullmatch(text.strip()) else Reply(text, label)
    except InputError as error:
        raise FeedError(str(error)) from None
