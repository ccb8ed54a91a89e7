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
    port: Annotated[int, Field(ge=0, le=65535)] = 8480
    data_dir: Path = Path("fleetverdict-data")
    token: SecretStr | None = None
    token_for_reading: bool = False

    broker: str | None = None
    topic_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,150}$")] = "fleetverdict"
    partitions: Annotated[int, Field(ge=1, le=10_000)] = 8
    replication_factor: Annotated[int, Field(ge=1, le=100)] | None = None
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    ssl_ca_file: Path | None = None
    ssl_cert_file: Path | None = None
    ssl_key_file: Path | None = None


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
