"""The `[[users]]` and `[proxy]` tables, which say who may use the HTTP server."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stream.config.norms import Section
from stream.fields import Name

Role = Literal["sender", "viewer", "engineer", "admin"]
_Variable = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
_Header = Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")]


class User(Section):
    """A person or a program with a role. One that has no token signs in through the proxy."""

    name: Name
    role: Role
    token_variable: _Variable | None = None
    """The environment variable that holds the token."""
    token_sha256: Annotated[str, Field(pattern=r"^[0-9A-Fa-f]{64}$")] | None = None
    """The token's SHA-256 in hexadecimal. Unlike a variable, it can change without a restart."""

    @property
    def has_token(self) -> bool:
        return bool(self.token_variable or self.token_sha256)

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if self.token_variable and self.token_sha256:
            raise ValueError("takes token_variable or token_sha256, and not both")
        return self


class Proxy(Section):
    """A sign-in proxy, which names the user and the user's groups in headers."""

    secret_variable: _Variable
    """The environment variable that holds the secret by which the proxy is known."""
    name_header: _Header = "X-Forwarded-Email"
    groups_header: _Header = "X-Forwarded-Groups"
    """Its groups are separated by commas."""
    groups: dict[str, Role] = Field(default_factory=dict)
    """The role that each group gives."""
    default_role: Role | None = None
    """For a user who has no role by name or by group."""
