"""The Authorization header of a feed: basic, a fixed token, or the OAuth2 grants of RFC 6749."""

import base64
import json
import time
from collections.abc import Callable, Mapping
from urllib.parse import quote_plus

from stream.sources.connectors.iso15143.credentials import PREFIX, Credentials
from stream.sources.connectors.iso15143.progress import ProgressFile
from stream.sources.connectors.iso15143.transport import (
    FeedError,
    Response,
    Transport,
    is_header_safe,
    shown,
)

_FUTILE_SECONDS = 300


class SignInError(FeedError):
    """The token server gave no token, so no address of the feed can be read."""


class SignIn:
    """Keeps an access token until it expires or is refused."""

    def __init__(
        self,
        credentials: Credentials,
        transport: Transport,
        reread: Callable[[], Credentials],
        store: ProgressFile,
    ):
        """``store`` keeps the refresh token that a server gives in the place of the configured one."""
        self.credentials, self._transport, self._reread = credentials, transport, reread
        self._store = store
        self._token, self._expires, self._futile_until = "", 0.0, 0.0

    def authorization(self, token_headers: Mapping[str, str]) -> str | None:
        """Raises SignInError if a token is needed and cannot be had."""
        if self.credentials.token_url:
            if time.monotonic() >= self._expires:
                self._renew(token_headers)
            return f"Bearer {self._token}"
        if self.credentials.token:
            return f"Bearer {self.credentials.token}"
        name, password = self.credentials.username, self.credentials.password
        return _basic(name, password or "") if name else None

    def refused(self) -> bool:
        """After a 401: true if the next request will carry other credentials."""
        if self._changed() or (self._token and time.monotonic() >= self._futile_until):
            self._expires = 0
            return True
        return False

    def refused_again(self) -> None:
        """A new token did not help. Asking for one for each of many machines could lock the account."""
        self._futile_until = time.monotonic() + _FUTILE_SECONDS

    def _changed(self) -> bool:
        before, self.credentials = self.credentials, self._reread()
        return self.credentials != before

    def _renew(self, headers: Mapping[str, str]) -> None:
        self._changed()
        address = self.credentials.token_url or ""
        try:
            grant = json.loads(self._ask(address, headers).content())
            token, lifetime = grant["access_token"], float(grant.get("expires_in") or 3_600)
        except FeedError as error:
            advice = f"; check the {PREFIX}* credentials" if error.status == 400 else ""
            raise SignInError(f"{error}{advice}", error.status, error.retry_after) from None
        except (ValueError, LookupError, TypeError, RecursionError):
            token, lifetime = None, 0
        if not (isinstance(token, str) and token and is_header_safe(token)):
            raise SignInError(f"{shown(address)} answered with no usable access_token")
        self._token, self._expires = token, time.monotonic() + 0.9 * lifetime
        configured, newer = self.credentials.refresh_token, grant.get("refresh_token")
        if configured and newer and isinstance(newer, str):
            self._store.replace_refresh_token(configured, newer)

    def _ask(self, address: str, headers: Mapping[str, str]) -> Response:
        """The client signs in by the header. A server that refuses that gets its name in the form."""
        given = self.credentials
        if given.refresh_token:
            current = self._store.refresh_token(given.refresh_token)
            form = {"grant_type": "refresh_token", "refresh_token": current}
        elif given.username:
            form = {"grant_type": "password", "username": given.username, "password": given.password or ""}
        else:
            form = {"grant_type": "client_credentials"}
        form |= {"scope": given.scope} if given.scope else {}
        plain = {**headers, "Accept": "application/json"}
        if given.client_id and given.client_secret:
            signed = {
                **plain,
                "Authorization": _basic(*map(quote_plus, (given.client_id, given.client_secret))),
            }
            response = self._transport.send(address, lambda: signed, form)
            if response.status not in (400, 401):
                return response
            form |= {"client_secret": given.client_secret}
        form |= {"client_id": given.client_id} if given.client_id else {}
        return self._transport.send(address, lambda: plain, form)


def _basic(name: str, secret: str) -> str:
    return "Basic " + base64.b64encode(f"{name}:{secret}".encode(errors="surrogateescape")).decode()
