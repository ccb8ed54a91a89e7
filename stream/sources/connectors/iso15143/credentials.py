"""Reads a feed's secrets from the `FLEETVERDICT_POLL_*` variables, or from the files that they name."""

import io
import os
import re
from dataclasses import dataclass, fields
from pathlib import Path

from stream.errors import InputError
from stream.http import is_header_safe
from stream.text import find_encoding

PREFIX = "FLEETVERDICT_POLL_"
ADVICE = f"; check the {PREFIX}* credentials"
_HEADER = re.compile(r"\s*([\w!#$%&'*+.^`|~-]+)\s*:\s*(.*?)\s*", re.ASCII)
_CLIENTS = (set[str](), {"client_id"}, {"client_id", "client_secret"})
_WAYS = (
    set(),
    {"username", "password"},
    {"token"},
    {"token_url", "client_id", "client_secret"},
    *({"token_url", "username", "password"} | client for client in _CLIENTS),
    *({"token_url", "refresh_token"} | client for client in _CLIENTS),
)


@dataclass(frozen=True, repr=False)
class Credentials:
    """A feed's secrets. With `token_url` they are for an OAuth2 grant, and with none the feed is public."""

    username: str | None = None
    password: str | None = None
    token: str | None = None
    client_id: str | None = None
    client_secret: str | None = None
    refresh_token: str | None = None
    token_url: str | None = None
    scope: str | None = None
    headers: str | None = None
    """Headers that hold secrets, one to a line."""


def read_credentials() -> Credentials:
    """The variables and files as they are now.

    Raises:
        InputError: if they make up no way to sign in.
    """
    given = {field.name: value for field in fields(Credentials) if (value := _variable(field.name.upper()))}
    if given.keys() - {"scope", "headers"} not in _WAYS or given.keys() == {"scope"}:
        raise InputError(
            f"of the {PREFIX} variables, set USERNAME and PASSWORD, or TOKEN, or TOKEN_URL with CLIENT_ID "
            "and CLIENT_SECRET, with USERNAME and PASSWORD or with REFRESH_TOKEN; those set are "
            + ", ".join(given).upper()
        )
    if not is_header_safe(given.get("token", "")):
        raise InputError(f"{PREFIX}TOKEN should be one line of ASCII")
    parse_headers(given.get("headers", ""), f"{PREFIX}HEADERS")
    return Credentials(**given)


def has_secret_files() -> bool:
    """True if the credentials can change while the command runs."""
    return any(os.environ.get(f"{PREFIX}{field.name.upper()}_FILE") for field in fields(Credentials))


def parse_headers(lines: str, place: str) -> dict[str, str]:
    """Parse HTTP headers, one to a line.

    >>> parse_headers("accept: application/xml", "--header")
    {'Accept': 'application/xml'}
    """
    headers = {}
    for line in filter(str.strip, lines.splitlines()):
        if not (match := _HEADER.fullmatch(line)) or not is_header_safe(match[2]):
            raise InputError(f"{place}: a header should be one line of ASCII, like Accept: application/xml")
        headers[match[1].title()] = match[2]
    return headers


def _variable(name: str) -> str | None:
    if not (path := os.environ.get(f"{PREFIX}{name}_FILE")):
        return os.environ.get(PREFIX + name)
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{PREFIX}{name}_FILE: cannot be read: {error.strerror}") from None
    return content.decode(find_encoding(io.BytesIO(content), f"{PREFIX}{name}_FILE")).strip("\r\n")
