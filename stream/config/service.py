"""How the service connects and listens: the `[service]` table and the `FLEETVERDICT_*` variables."""

import difflib
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from stream.config.explain import explain
from stream.config.norms import Section
from stream.errors import InputError

PREFIX = "FLEETVERDICT_"


class ServiceSettings(Section):
    """Connection settings and secrets."""

    host: str = "127.0.0.1"
    """The address that the HTTP server listens on."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8480
    """Its port; 0 takes any that is free."""
    data_dir: Path = Path("fleetverdict-data")
    """Where the embedded service keeps its state. The Kafka service keeps none on disk."""
    token: SecretStr | None = None
    """The bearer token for POST."""
    token_for_reading: bool = False
    """Ask for the token on pages, the API and metrics too."""

    broker: str | None = None
    """Kafka's HOST:PORT, or several with commas."""
    topic_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,150}$")] = "fleetverdict"
    """The first part of every topic's name, and the name of the workers' consumer group."""
    partitions: Annotated[int, Field(ge=1, le=10_000)] = 8
    """The most workers that can share the batches. It cannot change once there is stored state."""
    replication_factor: Annotated[int, Field(ge=1, le=100)] | None = None
    """For the topics that are created. Without it, the broker's default."""
    advertised_url: Annotated[str, Field(pattern=r"^https?://[^\s@]+$")] | None = None
    """Where users reach this worker, for links from the others. Without it, the address listened on."""
    connect_timeout_seconds: Annotated[float, Field(gt=0, le=3600)] = 8
    """How long a command waits for an unreachable broker at its start."""
    session_timeout_seconds: Annotated[float, Field(ge=1, le=300)] = 10
    """How long a dead worker keeps its batches. Brokers allow no less than 6 unless told otherwise."""
    stuck_seconds: Annotated[float, Field(ge=1, le=86_400)] = 60
    """/healthz of a Kafka worker fails after so long without progress."""

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """That of the broker's listener."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    """For SASL_PLAINTEXT and SASL_SSL."""
    sasl_username: str | None = None
    """For SASL_PLAINTEXT and SASL_SSL."""
    sasl_password: SecretStr | None = None
    """For SASL_PLAINTEXT and SASL_SSL."""
    ssl_ca_file: Path | None = None
    """PEM certificates that the broker's must be signed by. Without it, the system's."""
    ssl_cert_file: Path | None = None
    """The client's PEM certificate, if the broker asks for one."""
    ssl_key_file: Path | None = None
    """Its private key, unless that is in the same file."""
    ssl_key_password: SecretStr | None = None
    """The password of that key, if it is encrypted."""


class _Environment(ServiceSettings, BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True)


def resolve_settings(from_file: ServiceSettings | None = None, **flags: Any) -> ServiceSettings:
    """Flags that are not None win over the environment, which wins over the file."""
    known = [PREFIX + name.upper() for name in ServiceSettings.model_fields]
    for variable in os.environ:
        # Only near misses: orchestrators add variables of their own, such as FLEETVERDICT_SERVICE_HOST.
        if variable.startswith(PREFIX) and variable not in known:
            names = [name.removeprefix(PREFIX) for name in known]
            if near := difflib.get_close_matches(variable.removeprefix(PREFIX), names, n=1, cutoff=0.8):
                raise InputError(f"{variable} is no setting; did you mean {PREFIX}{near[0]}?")
    values = {
        **(from_file.model_dump(exclude_unset=True) if from_file else {}),
        **EnvSettingsSource(_Environment)(),
        **{name: value for name, value in flags.items() if value is not None},
    }
    try:
        return ServiceSettings.model_validate(values)
    except ValidationError as error:
        raise InputError(f"setting {explain(error, ServiceSettings)}") from None
