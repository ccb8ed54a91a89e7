"""Connects to the broker with TLS and SASL, retries transient errors, and puts the others in plain words."""

import asyncio
import logging
import re
import ssl
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import aiokafka.errors
import kafka.errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.kafka.client.aiokafka_patches import patch_aiokafka
from stream.kafka.client.library_logs import set_up_client_log
from stream.kafka.client.oauth_tokens import tokens_for

Options = dict[str, Any]
"""Keyword arguments that the clients of kafka-python and of aiokafka all take."""
METADATA_MILLISECONDS = 30_000
"""A consumer that has found a topic missing looks for it again only after so long."""

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?")
_KAFKA_ERRORS = (kafka.errors.KafkaError, aiokafka.errors.KafkaError)
_ALSO_TRANSIENT = (
    "KafkaTimeoutError",
    "OffsetNotAvailable",
    # A broker has left the cluster since the client last asked who leads what.
    "UnknownBrokerIdError",
    "BrokerNotAvailableError",
    # Credentials were good at the start, so this is a token that could not be renewed in time.
    "SaslAuthenticationFailedError",
)


def connect(settings: ServiceSettings) -> Options:
    """Check that a broker answers and lets us in, and return the options for a client.

    The clients themselves retry in silence and then report only a time-out, whatever the cause.
    """
    set_up_client_log(settings)
    patch_aiokafka()
    addresses = _addresses(settings.broker or "")
    security = _security(settings)
    asyncio.run(_probe(addresses, security, settings))
    servers = [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in addresses]
    return {"bootstrap_servers": servers, "client_id": "fleetverdict", **security}


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Turn a client's error into ours. ``action`` completes "cannot ..."."""
    try:
        yield
    except _KAFKA_ERRORS as error:
        raise FleetverdictError(f"cannot {action}: {_describe(error)}") from None


async def persistently(action: str, attempt: Callable[[], Awaitable[_Result]]) -> _Result:
    """Retry for as long as the error is transient, as when a broker restarts."""
    with explained(action):
        while True:
            try:
                return await attempt()
            except _KAFKA_ERRORS as error:
                if not _is_transient(error):
                    raise
                _log.warning("Cannot %s yet, and will try again: %s", action, _describe(error))
            await asyncio.sleep(2)


def _is_transient(error: Any) -> bool:
    return bool(error.retriable) or type(error).__name__ in _ALSO_TRANSIENT


def _describe(error: BaseException) -> str:
    name, text = type(error).__name__, str(error)
    if name == "InvalidSessionTimeoutError":
        return (
            "the broker refuses this session_timeout_seconds; it must lie between the broker's "
            "group.min.session.timeout.ms (6 s by default) and group.max.session.timeout.ms"
        )
    if name == "InconsistentGroupProtocolError":
        return "another kind of consumer uses this group; give the workers a group_id of their own"
    if name in ("GroupAuthorizationFailedError", "TopicAuthorizationFailedError"):
        kind = name.removesuffix("AuthorizationFailedError").lower()
        right = "the right READ" if kind == "group" else "the right for that"
        return f"this user lacks {right} on the {kind} ({text if name in text else name})"
    # kafka-python quotes the whole request and response around the broker's own words.
    if quoted := re.search(r"""error_message=(['"])(.+?)\1[,)]""", text):
        text = quoted[2]
    return text if name in text else f"{name}: {text}".removesuffix(": ")


def _addresses(broker: str) -> list[tuple[str, int]]:
    addresses = []
    for part in broker.split(","):
        found = _ADDRESS.fullmatch(re.sub(r"^(kafka|PLAINTEXT)://", "", part.strip()))
        if not found or not 0 < int(found["port"] or 9092) < 65536:
            shown = "an address with credentials" if "@" in broker else repr(broker)
            raise InputError(f"the broker should be HOST:PORT, or several with commas, not {shown}")
        addresses.append((found["ipv6"] or found["host"], int(found["port"] or 9092)))
    return addresses


def _security(settings: ServiceSettings) -> Options:
    protocol = settings.security_protocol
    options: Options = {"security_protocol": protocol}
    if protocol.endswith("SSL"):
        options["ssl_context"] = _tls(settings)
    elif settings.ssl_ca_file or settings.ssl_cert_file:
        raise InputError(f"certificates are given, but security_protocol is {protocol}; set SSL or SASL_SSL")
    by_token = settings.sasl_mechanism in ("OAUTHBEARER", "AWS_MSK_IAM")
    if by_token and protocol.startswith("SASL"):
        options["sasl_mechanism"] = "OAUTHBEARER"
        options["sasl_oauth_token_provider"] = tokens_for(settings)
    elif by_token:
        raise InputError(
            f"sasl_mechanism is {settings.sasl_mechanism}, but security_protocol is {protocol}; set SASL_SSL"
        )
    elif settings.sasl_oauth_token_url:
        raise InputError(f"sasl_oauth_token_url is given, but sasl_mechanism is {settings.sasl_mechanism}")
    elif protocol.startswith("SASL"):
        if not (settings.sasl_username and settings.sasl_password):
            raise InputError(f"security_protocol {protocol} needs sasl_username and sasl_password")
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.sasl_username
        options["sasl_plain_password"] = settings.sasl_password.get_secret_value()
    elif settings.sasl_username:
        raise InputError(
            f"sasl_username is given, but security_protocol is {protocol}; set SASL_SSL or SASL_PLAINTEXT"
        )
    return options


def _tls(settings: ServiceSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ssl_ca_file)
    except OSError as error:
        raise InputError(f"ssl_ca_file {settings.ssl_ca_file} cannot be used: {error.strerror}") from None
    if settings.ssl_cert_file:
        # Without a password, even an empty one, OpenSSL would ask at the terminal.
        password = settings.ssl_key_password.get_secret_value() if settings.ssl_key_password else ""
        try:
            context.load_cert_chain(settings.ssl_cert_file, settings.ssl_key_file, password)
        except OSError as error:
            raise InputError(
                f"ssl_cert_file {settings.ssl_cert_file} cannot be used with this ssl_key_file and "
                f"ssl_key_password: {error.strerror}"
            ) from None
    return context


async def _probe(addresses: list[tuple[str, int]], security: Options, settings: ServiceSettings) -> None:
    deadline = time.monotonic() + settings.connect_timeout_seconds
    timeout = settings.connect_timeout_seconds / len(addresses)
    place = f"Kafka at {settings.broker}"
    while True:
        for host, port in addresses:
            try:
                return await asyncio.wait_for(_greet(host, port, security), timeout)
            except ssl.SSLCertVerificationError as error:
                raise FleetverdictError(
                    f"the certificate of {place} is not trusted: {error.verify_message}; check ssl_ca_file"
                ) from None
            except aiokafka.errors.UnsupportedSaslMechanismError:
                raise FleetverdictError(
                    f"{place} does not offer sasl_mechanism {settings.sasl_mechanism}"
                ) from None
            except aiokafka.errors.IllegalSaslStateError:
                raise FleetverdictError(f"{place} does not use SASL; check security_protocol") from None
            except aiokafka.errors.SaslAuthenticationFailed as error:
                if "sasl_oauth_token_provider" in security:
                    raise FleetverdictError(f"{place} refused the token: {_describe(error)}") from None
                raise FleetverdictError(
                    f"{place} refused authentication as {settings.sasl_username!r}; "
                    "check sasl_username, sasl_password and sasl_mechanism"
                ) from None
            except ConnectionRefusedError:
                cause = "the connection was refused"
            except (aiokafka.errors.KafkaError, ssl.SSLError, ConnectionError, TimeoutError):
                cause = f"no answer with security_protocol {settings.security_protocol} and these credentials"
            except (OSError, UnicodeError) as error:
                cause = str(error)
        if time.monotonic() + 0.5 > deadline:
            raise FleetverdictError(f"cannot reach {place}: {cause}")
        await asyncio.sleep(0.5)


async def _greet(host: str, port: int, security: Options) -> None:
    connection = await create_conn(host, port, client_id="fleetverdict", **security)
    try:
        await connection.send(MetadataRequest([]))
    finally:
        # Closing TLS takes a round trip, and the socket would stay open if the loop ended before that.
        await asyncio.wait([connection.close()], timeout=1)
