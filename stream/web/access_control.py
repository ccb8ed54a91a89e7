"""Finds who makes a request, and checks that they have the right that its route needs."""

from base64 import b64decode
from collections.abc import Callable
from ipaddress import ip_address

from aiohttp import web
from pydantic import TypeAdapter
from yarl import URL

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.errors import InputError
from stream.fields import Name, composed
from stream.web.users import RIGHTS, Caller, Right, Users

READING: tuple[Right, ...] = ("probe", "scrape", "read")
PROXY_SECRET = "X-Fleetverdict-Proxy-Secret"
_SET_TOKEN = "set FLEETVERDICT_TOKEN or add [[users]] on the server"
_BEARER = {"WWW-Authenticate": 'Bearer realm="Fleetverdict"'}
_BASIC = {"WWW-Authenticate": 'Basic realm="Fleetverdict", charset="UTF-8"'}
_NAME: TypeAdapter[str] = TypeAdapter(Name)


def is_loopback(host: str) -> bool:
    """Whether the host is this machine.

    Names other than localhost are not looked up: whoever owns one can point it anywhere.

    >>> [is_loopback(host) for host in ("localhost", "127.0.0.1", "[::1]", "0.0.0.0", "", "fleet.example")]
    [True, True, True, False, False, False]
    """
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def require(caller: Caller, right: Right, what: str) -> None:
    """Answer 403 unless the caller has the right. ``what`` names the act, for the message."""
    if right not in caller.rights:
        roles = " or ".join(role for role, rights in RIGHTS.items() if right in rights)
        raise web.HTTPForbidden(text=f"{what} needs the role {roles}, which {caller} does not have")


class AccessControl:
    """Admits requests, by the users of the configuration in force.

    Raises:
        InputError: if the users or the settings are wrong.
    """

    def __init__(self, settings: ServiceSettings, config: Callable[[], Config]) -> None:
        self._settings, self._config = settings, config
        self._known = config(), Users(config(), settings)
        self._has_had_users = False
        self._is_exposed = not is_loopback(settings.host)
        self._advertised = URL(settings.advertised_url or "")
        if settings.token_for_reading and not self.has_users:
            raise InputError(f"token_for_reading needs a token: {_SET_TOKEN}")

    @property
    def users(self) -> Users:
        if (config := self._config()) is not self._known[0]:
            self._known = config, Users(config, self._settings)
        return self._known[1]

    @property
    def has_users(self) -> bool:
        """Whether there are users.

        It stays true until a restart, so that removing the last user does not let everybody in.
        """
        self._has_had_users |= bool(self._known[1]) or bool(self.users)
        return self._has_had_users

    @property
    def open_rights(self) -> frozenset[Right]:
        """The rights that need no token."""
        if not (self.has_users or self._is_exposed):
            return RIGHTS["admin"] | {"probe"}
        if self._settings.token_for_reading is None:
            return frozenset(["probe", "scrape"])
        return frozenset(["probe"] if self._settings.token_for_reading else READING)

    def admit(self, request: web.Request, right: Right) -> Caller:
        """The caller, or an HTTP error for a request that may not go on."""
        if right not in READING and self._is_from_another_origin(request):
            raise web.HTTPForbidden(text="a page from another origin may not write")
        caller, anybody = self._identify(request, right), self.open_rights
        if not self._is_own_host(request):
            anybody &= {"probe", "scrape"}
        if caller:
            caller = caller._replace(rights=caller.rights | anybody)
            require(caller, right, "this request")
            return caller
        if right in anybody:
            return Caller(anybody)
        raise self._refusal(right)

    def _refusal(self, right: Right) -> web.HTTPException:
        if right in self.open_rights:
            return web.HTTPForbidden(
                text="without a token, the server answers only to localhost, a loopback address or the name "
                "in its advertised_url"
            )
        if not self.has_users:
            text = f"the server listens beyond loopback and has no token: {_SET_TOKEN}"
            if right not in READING:
                return web.HTTPForbidden(text=text)
            return web.HTTPUnauthorized(text=f"{text}, or set token_for_reading = false", headers=_BEARER)
        text = "a valid token is needed, as 'Authorization: Bearer TOKEN'"
        if right not in READING:
            return web.HTTPUnauthorized(text=text, headers=_BEARER)
        return web.HTTPUnauthorized(
            text=f"{text}; in a browser, give it as the password, with any user name", headers=_BASIC
        )

    def _identify(self, request: web.Request, right: Right) -> Caller | None:
        users = self.users
        bearer, password = _credentials(request)
        if caller := users.with_token(bearer):
            return caller
        if users.proxy and users.is_proxy(request.headers.get(PROXY_SECRET, password)):
            groups = ",".join(request.headers.getall(users.proxy.groups_header, ())).split(",")
            return users.signed_in(_name_in(request, users.proxy.name_header), map(str.strip, groups))
        # A browser adds a password by itself, whichever page makes the request. So it serves only to read.
        return users.with_token(password) if right in READING else None

    def _is_own_host(self, request: web.Request) -> bool:
        """Whether the Host header names this server. Under DNS rebinding it names another site.

        A server that users reach from other machines cannot know all its names, and takes any.
        """
        if self._is_exposed and not is_loopback(self._advertised.host or ""):
            return True
        host = _without_port(request.headers.get("Host", "localhost")).strip("[]").lower()
        address = request.get_extra_info("sockname", ("",))[0]
        return is_loopback(host) or host in (self._advertised.raw_host, self._settings.peer_host, address)

    def _is_from_another_origin(self, request: web.Request) -> bool:
        own = (request.host.lower(), self._advertised.host_port_subcomponent)
        origin = request.headers.get("Origin")
        if origin is not None and origin.partition("://")[2].lower() not in own:
            return True
        return request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")


def _credentials(request: web.Request) -> tuple[str, str]:
    """The bearer token and the Basic password. One of them is always empty."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip(), ""
    try:
        pair = b64decode(value) if scheme.lower() == "basic" else b""
    except ValueError:
        pair = b""
    return "", pair.partition(b":")[2].decode(errors="surrogateescape")


def _name_in(request: web.Request, header: str) -> str:
    """The user's name in the proxy's header.

    Two such headers are refused, since one may be the sender's own.
    """
    try:
        (name,) = request.headers.getall(header, [])
        return _NAME.validate_python(composed(name))
    except ValueError:
        raise web.HTTPUnauthorized(
            text=f"the sign-in proxy must give one user's name in the header {header}", headers=_BEARER
        ) from None


def _without_port(authority: str) -> str:
    host, _, port = authority.rpartition(":")
    return host if port.isdigit() and host else authority
