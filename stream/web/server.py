"""The HTTP server that both services run."""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler
from yarl import URL

from stream.config.file import Limits
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.web.api import Api
from stream.web.backend import Backend
from stream.web.batches import Batches
from stream.web.guard import Guard
from stream.web.metrics import Metrics
from stream.web.pages import Pages

_log = logging.getLogger(__name__)
_SHUTDOWN_SECONDS = 2


@asynccontextmanager
async def serving(backend: Backend, settings: ServiceSettings, limits: Limits) -> AsyncIterator[str]:
    """Serve until the block ends, and yield the base URL.

    Raises:
        FleetverdictError: if the address cannot be listened on.
    """
    runner = make_runner(backend, settings, limits)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.host, settings.port).start()
        except (OSError, UnicodeError) as error:
            raise FleetverdictError(
                f"cannot listen on {settings.host}:{settings.port}: {_cause(error)}; "
                "choose another --port or --host"
            ) from None
        host, port = runner.addresses[0][:2]
        reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, settings.host)
        yield str(URL.build(scheme="http", host=reachable, port=port))
    finally:
        await runner.cleanup()


def make_runner(backend: Backend, settings: ServiceSettings, limits: Limits) -> web.AppRunner:
    """Every route behind the guard, not yet listening."""
    guard, batches = Guard(settings), Batches(backend)
    if guard.refuses_every_post:
        _log.warning("Listening beyond loopback with no FLEETVERDICT_TOKEN: every POST will be refused.")

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check(request)
            return await handler(request)
        except web.HTTPError as error:
            return _error_response(error)
        except ConnectionError:
            return _error_response(web.HTTPBadRequest(text="the request was cut short"))

    # aiohttp refuses a body of exactly client_max_size.
    app = web.Application(middlewares=[guarded], client_max_size=limits.request_bytes + 1)
    app.add_routes(Api(backend, batches, limits.request_bytes).routes())
    app.add_routes(Metrics(backend).routes())
    app.add_routes(Pages(backend, batches, needs_token=guard.posting_needs_token).routes())
    return web.AppRunner(app, access_log=None, auto_decompress=False, shutdown_timeout=_SHUTDOWN_SECONDS)


def _error_response(error: web.HTTPError) -> web.Response:
    headers = {name: value for name, value in error.headers.items() if name != "Content-Type"}
    return web.json_response({"error": error.text}, status=error.status, headers=headers)


def _cause(error: OSError | UnicodeError) -> str:
    number = error.errno if isinstance(error, OSError) else None
    return os.strerror(number).lower() if number and number > 0 else "it is no address of this machine"
