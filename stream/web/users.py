"""Defines the roles' rights, and finds the user that a token or a sign-in proxy stands for."""

import hashlib
import os
from collections.abc import Iterable
from typing import Literal, NamedTuple

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.config.users import Role
from stream.errors import InputError

Right = Literal["probe", "scrape", "read", "send", "correct", "delete"]
"""What a route needs. Everybody may probe."""

RIGHTS: dict[Role, frozenset[Right]] = {
    "sender": frozenset(["send"]),
    "viewer": frozenset(["scrape", "read"]),
    "engineer": frozenset(["scrape", "read", "send", "correct"]),
    "admin": frozenset(["scrape", "read", "send", "correct", "delete"]),
}


class Caller(NamedTuple):
    """Who makes a request, and what they may do."""

    rights: frozenset[Right]
    name: str | None = None
    """None for `FLEETVERDICT_TOKEN`, and where no token is needed."""
    by_proxy: bool = False

    def __str__(self) -> str:
        return f"user {self.name!r}" if self.name else "a caller with no name"


class Users:
    """The users of one configuration. Tokens are compared by their hashes, so timing tells nothing of them.

    Raises:
        InputError: if a variable is not set, a user has no way to sign in, or two share a token.
    """

    def __init__(self, config: Config, settings: ServiceSettings) -> None:
        self.proxy = config.proxy
        self._proxy_secret = self.proxy and _digest_of_variable(self.proxy.secret_variable, "[proxy]")
        self._by_name = [user for user in config.users if not user.has_token]
        self._by_token: dict[str, Caller] = {}
        if settings.token and (token := settings.token.get_secret_value().strip()):
            self._add(_digest(token), Caller(RIGHTS["admin"]), "FLEETVERDICT_TOKEN")
        for user in config.users:
            caller, who = Caller(RIGHTS[user.role], user.name), f"[[users]] {user.name!r}"
            if user.token_variable:
                self._add(_digest_of_variable(user.token_variable, who), caller, who)
            elif user.token_sha256:
                self._add(user.token_sha256.lower(), caller, who)
            elif not self.proxy:
                raise InputError(f"{who} needs token_variable or token_sha256, since there is no [proxy]")

    def __bool__(self) -> bool:
        return bool(self._by_token or self.proxy)

    def with_token(self, token: str) -> Caller | None:
        return self._by_token.get(_digest(token)) if token else None

    def is_proxy(self, secret: str) -> bool:
        return _digest(secret) == self._proxy_secret

    def signed_in(self, name: str, groups: Iterable[str]) -> Caller:
        """A user whom the proxy names. A role given by name holds whatever the groups are."""
        assert self.proxy is not None
        roles = (
            [user.role for user in self._by_name if user.name.casefold() == name.casefold()]
            or [self.proxy.groups[group] for group in groups if group in self.proxy.groups]
            or list(filter(None, [self.proxy.default_role]))
        )
        return Caller(frozenset(right for role in roles for right in RIGHTS[role]), name, by_proxy=True)

    def _add(self, digest: str, caller: Caller, who: str) -> None:
        if digest in self._by_token or digest == self._proxy_secret:
            raise InputError(f"{who} has a token that is used twice; give each user and the proxy their own")
        self._by_token[digest] = caller


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="surrogateescape")).hexdigest()


def _digest_of_variable(variable: str, who: str) -> str:
    # The variable's name is left out, since it may be a secret that was put under the wrong key.
    if not (token := os.environ.get(variable, "").strip()):
        raise InputError(f"{who} names an environment variable that is empty or not set")
    return _digest(token)
