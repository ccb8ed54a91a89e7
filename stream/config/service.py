"""The `[service]` table and `FLEETVERDICT_*` variables, which say how the service connects and listens."""

import difflib
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, ValidationError

from stream.config.error_messages import explain
from stream.config.norms import Section
from stream.config.notify import Recipients
from stream.errors import InputError

PREFIX = "FLEETVERDICT_"

_LINK_NAME = re.compile(r"(^|_)(SERVICE_HOST$|SERVICE_PORT($|_)|PORT_\d+_(TCP|UDP|SCTP)($|_)|ENV_|NAME$)")
_WebAddress = Annotated[str, Field(pattern=r"^https?://[^\s@]+$")]


class ServiceSettings(Section):
    """Connection settings and secrets."""

    host: str = "127.0.0.1"
    """The address that the HTTP server listens on."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8480
    """Its port; 0 takes any that is free."""
    data_dir: Path = Path("fleetverdict-data")
    """Where the embedded service keeps its state. The Kafka service keeps none on disk."""
    token: SecretStr | None = None
    """An admin's token."""
    token_for_reading: bool | None = None
    """True asks for a token on the metrics too, and false opens the pages and the API to every reader."""
    notify: Recipients = ()
    """Apprise URLs that alerts are sent to."""
    log_format: Literal["text", "json"] = "text"
    """With `json`, each line of the log is one JSON object."""

    broker: str | None = None
    """Kafka's HOST:PORT, or several with commas."""
    topic_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,150}$")] = "fleetverdict"
    """The first part of every topic's name."""
    group_id: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")] | None = None
    """The workers' consumer group. Without it, `topic_prefix`."""
    events_topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    """The input topic. Without it, `topic_prefix` and `.events`."""
    partitions: Annotated[int, Field(ge=1, le=10_000)] = 8
    """The most workers that can share the batches. It cannot change once there is stored state."""
    replication_factor: Annotated[int, Field(ge=1, le=100)] | None = None
    """For the topics that are created. Without it, the broker's default."""
    advertised_url: _WebAddress | None = None
    """Where users reach the service, for links to it. Without it, the address listened on."""
    peer_host: Annotated[str, Field(pattern=r"^[A-Za-z0-9._:-]+$")] | None = None
    """The name or address at which the other workers reach this one's `port`."""
    connect_timeout_seconds: Annotated[float, Field(gt=0, le=3600)] = 8
    """How long a command waits for an unreachable broker at its start."""
    session_timeout_seconds: Annotated[float, Field(ge=1, le=300)] = 10
    """How long a dead worker keeps its batches. Brokers allow no less than 6 unless told otherwise."""
    stuck_seconds: Annotated[float, Field(ge=1, le=86_400)] = 60
    """/healthz of a Kafka worker fails after so long without progress."""
    kafka_log_level: Literal["off", "error", "warning", "info", "debug"] = "off"
    """How much of the Kafka clients' own log is shown."""

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """That of the broker's listener."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"] = "PLAIN"
    """For SASL_PLAINTEXT and SASL_SSL."""
    sasl_username: str | None = None
    """For SASL_PLAINTEXT and SASL_SSL."""
    sasl_password: SecretStr | None = None
    """For SASL_PLAINTEXT and SASL_SSL."""
    sasl_oauth_token_url: _WebAddress | None = None
    """For OAUTHBEARER: the endpoint that gives a token for client credentials."""
    sasl_oauth_client_id: str | None = None
    """For OAUTHBEARER."""
    sasl_oauth_client_secret: SecretStr | None = None
    """For OAUTHBEARER."""
    sasl_oauth_scope: str | None = None
    """For OAUTHBEARER, if the endpoint asks for one."""
    sasl_oauth_extensions: str | None = None
    """For OAUTHBEARER: SASL extensions, as NAME=VALUE with commas."""
    aws_region: str | None = None
    """For AWS_MSK_IAM."""
    ssl_ca_file: Path | None = None
    """PEM certificates that the broker's must be signed by. Without it, the system's."""
    ssl_cert_file: Path | None = None
    """The client's PEM certificate, if the broker asks for one."""
    ssl_key_file: Path | None = None
    """Its private key, unless that is in the same file."""
    ssl_key_password: SecretStr | None = None
    """The password of that key, if it is encrypted."""

    schema_registry_url: _WebAddress | None = None
    """The Schema Registry, for records in its wire format; several with commas."""
    schema_registry_username: str | None = None
    """For basic authentication."""
    schema_registry_password: SecretStr | None = None
    """For basic authentication."""
    schema_registry_token: SecretStr | None = None
    """A bearer token, instead of those."""
    schema_registry_ca_file: Path | None = None
    """PEM certificates that the registry's must be signed by. Without it, the system's."""


def resolve_settings(from_file: ServiceSettings | None = None, **flags: Any) -> ServiceSettings:
    """Merge the settings. Flags that are not None win over the environment, which wins over the file."""
    values = {
        **(from_file.model_dump(exclude_unset=True) if from_file else {}),
        **_from_environment(),
        **{name: value for name, value in flags.items() if value is not None},
    }
    try:
        return ServiceSettings.model_validate(values)
    except ValidationError as error:
        raise InputError(f"setting {explain(error, ServiceSettings)}") from None


def _from_environment() -> dict[str, str]:
    values: dict[str, str] = {}
    known = [name.upper() for name in ServiceSettings.model_fields]
    for variable, value in os.environ.items():
        name = variable.upper().removeprefix(PREFIX)
        if not variable.upper().startswith(PREFIX) or _is_service_link(name, value):
            continue
        # A secret that was made with `echo` or read from a file ends in a line break.
        value = value.rstrip("\r\n")
        if name in known:
            values |= {name.lower(): value} if value else {}
        # Only near misses are errors, since the name may be one of the user's own.
        elif not name.startswith("NOTIFY_") and (near := difflib.get_close_matches(name, known, 1, 0.8)):
            raise InputError(f"{variable} is no setting; did you mean {PREFIX}{near[0]}?")
    return values


def _is_service_link(name: str, value: str) -> bool:
    """Whether a variable is a container's service link, and so no setting.

    Kubernetes and Docker set these in every container, for each service named fleetverdict[-ANYTHING].

    >>> _is_service_link("PORT", "tcp://10.0.0.7:8480"), _is_service_link("PORT", "8480")
    (True, False)
    """
    is_address = f"_{name}".endswith("_PORT") and value.startswith(("tcp://", "udp://", "sctp://"))
    return is_address or bool(_LINK_NAME.search(name))
