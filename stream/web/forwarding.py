"""Forwards a request to the worker that owns its batch."""

import asyncio
import logging
import socket
from contextlib import suppress
from typing import cast

import aiohttp
from aiohttp import web
from yarl import URL

from stream.config.service import ServiceSettings
from stream.web.access_control import PROXY_SECRET
from stream.web.backend import Backend, Peer

_log = logging.getLogger(__name__)
WORKER = "Fleetverdict-Worker"
"""The header in which every answer names the worker that made it."""
_FORWARDED = "Fleetverdict-Forwarded"
_UNREACHABLE = web.RequestKey("unreachable", bool)
_PROBE = aiohttp.ClientTimeout(total=5, sock_connect=2)
_ANSWER = aiohttp.ClientTimeout(total=300, sock_connect=2)
_OF_THE_CONNECTION = ("connection", "content-length", "date", "keep-alive", "server", "transfer-encoding")


class OwnedElsewhereError(Exception):
    """Another worker is to answer the request."""

    def __init__(self, owner: Peer) -> None:
        self.owner = owner


class RequestForwarder:
    """Forwards requests to the other workers, with the caller's own credentials and so with its rights."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def owner(self, request: web.Request, batch: str) -> Peer | None:
        """The worker to ask about another worker's batch, if there is one.

        A request is passed on only once: while a batch moves, two workers may each take the other for its
        owner.
        """
        if _FORWARDED in request.headers or request.get(_UNREACHABLE):
            return None
        return self._backend.owner(batch)

    async def ask_others(self, request: web.Request, other: tuple[str, bytes] | None = None) -> list[bytes]:
        """The answers of all other workers that own batches. No request is passed on twice.

        Args:
            other: the path and body of a POST to send in place of the request.

        Raises:
            web.HTTPServiceUnavailable: if one does not answer, since a part must not pass for the whole.
        """
        backend = self._backend
        is_last = _FORWARDED in request.headers and (other is None or other[0] == request.path)
        peers = () if is_last else set(map(backend.owner, backend.other_summaries()))
        path, body = other or (None, None)
        answers = await asyncio.gather(*(self.forward(request, each, body, path) for each in peers if each))
        bodies = [each.body for each in answers if each is not None and each.status == 200]
        if len(bodies) < len(peers):
            raise web.HTTPServiceUnavailable(
                text="a worker that owns some of the batches does not answer; try again shortly",
                headers={"Retry-After": "5"},
            )
        return cast(list[bytes], bodies)

    async def forward(
        self,
        request: web.Request,
        peer: Peer,
        form: aiohttp.FormData | bytes | None = None,
        path: str | None = None,
    ) -> web.Response | None:
        """The peer's answer, or None if it gives none. ``form`` stands in for a body that has been read."""
        proxy = self._backend.config.proxy
        names = ["Authorization", *([PROXY_SECRET, proxy.name_header, proxy.groups_header] if proxy else [])]
        headers = [(name, value) for name in names for value in request.headers.getall(name, ())]
        body = form or await request.read() or None
        async with aiohttp.ClientSession(timeout=_ANSWER, auto_decompress=False) as session:
            try:
                address = await _address(session, peer)
                async with session.request(
                    "POST" if path else request.method.replace("HEAD", "GET"),
                    URL(f"{address}{path or request.rel_url.raw_path_qs}", encoded=True),
                    headers=[*headers, (_FORWARDED, "1")],
                    skip_auto_headers=["Accept-Encoding"],
                    data=body,
                    allow_redirects=False,
                ) as answer:
                    kept = [
                        each for each in answer.headers.items() if each[0].lower() not in _OF_THE_CONNECTION
                    ]
                    return web.Response(body=await answer.read(), status=answer.status, headers=kept)
            except (aiohttp.ClientError, TimeoutError) as error:
                _log.warning(
                    "The worker at %s did not answer: %s", peer.urls[0], str(error) or "time ran out"
                )
        request[_UNREACHABLE] = True
        return None


async def _address(session: aiohttp.ClientSession, peer: Peer) -> str:
    """The first URL at which that very worker answers. A dead one's address may have been given away."""
    for url in peer.urls:
        with suppress(aiohttp.ClientError, TimeoutError):
            async with session.head(f"{url}/healthz", timeout=_PROBE) as answer:
                if answer.headers.get(WORKER) == peer.id:
                    return url
    raise aiohttp.ClientConnectionError("it has stopped, or its peer_host cannot be reached from here")


def own_urls(settings: ServiceSettings, listening: str) -> tuple[str, ...]:
    """Where the other workers can look for this one, given the URL at which it reaches itself."""
    host = settings.peer_host
    if not host and settings.host in ("0.0.0.0", "::", ""):
        host = _address_towards((settings.broker or "").split(",")[0].strip())
    direct = str(URL(listening).with_host(host)) if host else listening
    return tuple(dict.fromkeys(url.rstrip("/") for url in (direct, settings.advertised_url) if url))


def _address_towards(broker: str) -> str | None:
    """This machine's address on the route to a broker. Connecting a UDP socket sends nothing."""
    with suppress(OSError, ValueError):
        family, kind, _, _, target = socket.getaddrinfo(URL(f"//{broker}").host, 9, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as probe:
            probe.connect(target)
            return str(probe.getsockname()[0])
    return None
