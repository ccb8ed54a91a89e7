"""Fetches and renews SASL OAUTHBEARER tokens, by OAuth client credentials or by signing for Amazon MSK."""

import asyncio
import logging
import re
import ssl
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import aiokafka.abc
import kafka.net.sasl.oauth

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError

_log = logging.getLogger(__name__)
_TIMEOUT_SECONDS = 10
_RETRY_SECONDS = 2
_RENEWAL_SHARE = 0.7
_DEFAULT_EXPIRY_SECONDS = 60
_EXTENSION = re.compile(r"([A-Za-z]+)=([\x21-\x7e]+)")


class Token(NamedTuple):
    value: str
    seconds: float
    """How long it is valid."""


class Tokens(aiokafka.abc.AbstractTokenProvider, kafka.net.sasl.oauth.AbstractTokenProvider):  # type: ignore[misc]
    """Provides tokens to both client libraries. It fetches the first at once, so bad settings show."""

    def __init__(self, fetch: Callable[[], Token], extensions: dict[str, str]) -> None:
        self._fetch = fetch
        self._extensions = extensions
        self._lock = threading.Lock()
        self._value, self._renew_at = "", 0.0
        self._renew()

    def token(self) -> Any:
        """The token: as an awaitable for aiokafka's event loop, and directly for kafka-python's threads."""
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            return self._current()
        return asyncio.to_thread(self._current)

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _current(self) -> str:
        with self._lock:
            if time.monotonic() > self._renew_at:
                try:
                    self._renew()
                except FleetverdictError as error:
                    # The old one may still be valid. If not, the broker refuses it and the client retries.
                    _log.warning("The token for Kafka is not renewed: %s", error)
                    self._renew_at = time.monotonic() + _RETRY_SECONDS
            return self._value

    def _renew(self) -> None:
        asked_at = time.monotonic()
        self._value, seconds = self._fetch()
        self._renew_at = asked_at + _RENEWAL_SHARE * seconds


def tokens_for(settings: ServiceSettings) -> Tokens:
    """Raises:
    InputError: if a setting is missing.
    FleetverdictError: if no token is given.
    """
    if settings.sasl_mechanism == "AWS_MSK_IAM":
        if not settings.aws_region or settings.security_protocol != "SASL_SSL":
            raise InputError("sasl_mechanism AWS_MSK_IAM needs aws_region, and security_protocol SASL_SSL")
        return Tokens(partial(_sign_for_msk, settings.aws_region), {})
    url, client, secret = (
        settings.sasl_oauth_token_url,
        settings.sasl_oauth_client_id,
        settings.sasl_oauth_client_secret,
    )
    if not (url and client and secret):
        raise InputError(
            "sasl_mechanism OAUTHBEARER needs sasl_oauth_token_url, sasl_oauth_client_id and "
            "sasl_oauth_client_secret"
        )
    extensions = {}
    for pair in filter(None, map(str.strip, (settings.sasl_oauth_extensions or "").split(","))):
        if not (found := _EXTENSION.fullmatch(pair)):
            raise InputError(f"sasl_oauth_extensions should be NAME=VALUE with commas, not {pair!r}")
        extensions[found[1]] = found[2]
    return Tokens(partial(_ask_endpoint, url, client, secret.get_secret_value(), settings), extensions)


def _ask_endpoint(url: str, client: str, secret: str, settings: ServiceSettings) -> Token:
    """The client credentials grant of RFC 6749."""
    from stream.http import HttpClient, HttpError

    trust = ssl.create_default_context()
    if settings.ssl_ca_file:
        trust.load_verify_locations(settings.ssl_ca_file)
    form = {"grant_type": "client_credentials", "scope": settings.sasl_oauth_scope}
    try:
        grant = HttpClient(_TIMEOUT_SECONDS, most_bytes=2**20, trust=trust).grant(url, form, client, secret)
    except HttpError as error:
        advice = "; check sasl_oauth_client_id, sasl_oauth_client_secret and sasl_oauth_scope"
        raise FleetverdictError(f"sasl_oauth_token_url: {error}{advice if error.status else ''}") from None
    return Token(grant.access_token, grant.seconds or _DEFAULT_EXPIRY_SECONDS)


def _sign_for_msk(region: str) -> Token:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise InputError("sasl_mechanism AWS_MSK_IAM needs: pip install 'fleetverdict[msk]'") from None
    try:
        value, expires_at_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # The signer passes on whatever botocore raises.
        raise FleetverdictError(
            f"cannot sign a token for MSK with this process's AWS credentials: {error}"
        ) from None
    return Token(value, expires_at_ms / 1000 - time.time())
