"""Makes a feed's Authorization header: basic, a fixed token, or the token of an OAuth2 grant."""

import time
from collections.abc import Callable, Mapping
from functools import partial

from stream.http import Grant, HttpClient, HttpError, basic
from stream.sources.connectors.iso15143.credentials import ADVICE, Credentials
from stream.sources.connectors.iso15143.progress import ProgressFile

_FUTILE_SECONDS = 300
_ASSUMED_LIFE_SECONDS = 3_600


class SignInError(HttpError):
    """The token server gave no token, so no address of the feed can be read."""


class SignIn:
    """A feed's authentication. It keeps an access token until that expires or is refused."""

    def __init__(self, read: Callable[[], Credentials], http: HttpClient, store: ProgressFile):
        """``store`` keeps the refresh token that a server gives in the place of the configured one."""
        self.credentials, self._read, self._http, self._store = read(), read, http, store
        self._token, self._expires, self._futile_until = "", 0.0, 0.0

    def authorization(self, token_headers: Mapping[str, str]) -> str | None:
        """The header's value. Raises SignInError if a token is needed and cannot be had."""
        if self.credentials.token_url and time.monotonic() >= self._expires:
            self._renew(token_headers)
        given = self.credentials
        if token := self._token or given.token:
            return f"Bearer {token}"
        return basic(given.username, given.password or "") if given.username else None

    def refused(self) -> bool:
        """Handle a 401. Returns true if the next request will carry other credentials."""
        before, self.credentials = self.credentials, self._read()
        if self.credentials != before or (self._token and time.monotonic() >= self._futile_until):
            self._token, self._expires = "", 0
            return True
        return False

    def refused_again(self) -> None:
        """Pause renewals, as a new token did not help.

        Asking for one for each machine could lock the account.
        """
        self._futile_until = time.monotonic() + _FUTILE_SECONDS

    def _renew(self, headers: Mapping[str, str]) -> None:
        given = self.credentials = self._read()
        try:
            grant = self._ask(given, headers)
        except HttpError as error:
            advice = ADVICE if error.status in (400, 401, 403) else ""
            raise SignInError(f"{error}{advice}", error.status, error.retry_after) from None
        life = _ASSUMED_LIFE_SECONDS if grant.seconds is None else grant.seconds
        self._token, self._expires = grant.access_token, time.monotonic() + 0.9 * life
        if given.refresh_token and grant.refresh_token:
            self._store.replace_refresh_token(given.refresh_token, grant.refresh_token)

    def _ask(self, given: Credentials, headers: Mapping[str, str]) -> Grant:
        """Request a token.

        The client signs in by the header. A server that refuses that gets its secret in the form.
        """
        kind = "refresh_token" if given.refresh_token else "password" if given.username else None
        form = {
            "grant_type": kind or "client_credentials",
            "refresh_token": given.refresh_token and self._store.refresh_token(given.refresh_token),
            "username": given.username,
            "password": given.password,
            "scope": given.scope,
        }
        ask = partial(self._http.grant, given.token_url or "", form, given.client_id, given.client_secret)
        try:
            return ask(headers)
        except HttpError as error:
            if not (given.client_secret and error.status in (400, 401)):
                raise
        return ask(headers, secret_in_form=True)
