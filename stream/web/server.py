"""The HTTP server that both services run."""

import functools
import json
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, cast

from aiohttp import web
from aiohttp.typedefs import Handler
from yarl import URL

from stream.config.file import Limits
from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.metrics.exporter import Metrics
from stream.web.access_control import AccessControl
from stream.web.api import VerdictApi
from stream.web.backend import Backend
from stream.web.batch_lookup import BatchLookup
from stream.web.correction_pages import CorrectionPages
from stream.web.error_pages import error_page, is_for_a_person
from stream.web.evidence import EvidenceApi
from stream.web.export_delete import ExportDeleteApi, ForgetRequest, Forgotten
from stream.web.fleet_page import FleetPage
from stream.web.forwarding import WORKER, OwnedElsewhereError, RequestForwarder
from stream.web.import_pages import ImportPages
from stream.web.openapi import document
from stream.web.page_maker import PageMaker, script_routes
from stream.web.pages import BatchPages
from stream.web.part_pages import PartPages
from stream.web.period_pages import PeriodPages
from stream.web.plans import PlanApi
from stream.web.routes import JSON, JSON_LINES, TEXT, Query, Route
from stream.web.thread_pool import in_background
from stream.web.uploads import UploadApi
from stream.web.users import Right

_log = logging.getLogger(__name__)
_SHUTDOWN_SECONDS = 2
# The address of a correction's form names each chosen failure, and aiohttp would stop at 8 KB.
_LONGEST_ADDRESS = 1 << 19


class ExportQuery(Query):
    """The parameters of an export."""

    batch: str | None = None
    """Without it, the events of all batches."""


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
    """Every route behind access control, not yet listening."""
    access, forwarder = AccessControl(settings, lambda: backend.config), RequestForwarder(backend)
    if not access.has_users and "send" not in access.open_rights:
        refused = "every POST" if "read" in access.open_rights else "the pages and the API"
        _log.warning(
            "Listening beyond loopback with no FLEETVERDICT_TOKEN or users: %s will be refused.", refused
        )

    async def serve(route: Route, request: web.Request) -> web.StreamResponse:
        caller = access.admit(request, route.needs)
        try:
            return await route.handle(request, caller)
        except OwnedElsewhereError as error:
            owner = error.owner
        answer = await forwarder.forward(request, owner)
        return await route.handle(request, caller) if answer is None else answer

    async def sign(_request: web.Request, response: web.StreamResponse) -> None:
        response.headers.setdefault(WORKER, backend.worker_id)

    # aiohttp refuses a body of exactly client_max_size.
    app = web.Application(middlewares=[_errors_as_json], client_max_size=limits.request_bytes + 1)
    app.on_response_prepare.append(sign)
    app.add_routes(
        [each.definition(functools.partial(serve, each)) for each in routes(backend, access, forwarder)]
    )
    return web.AppRunner(
        app,
        access_log=None,
        auto_decompress=False,
        shutdown_timeout=_SHUTDOWN_SECONDS,
        max_line_size=_LONGEST_ADDRESS,
    )


def routes(backend: Backend, access: AccessControl, forwarder: RequestForwarder) -> list[Route]:
    """All that the server answers."""
    batches, maker = BatchLookup(backend, forwarder), PageMaker(backend, access)
    evidence, export_delete = EvidenceApi(backend, batches), ExportDeleteApi(backend)
    (scrape,) = Metrics(backend).routes()

    async def metrics(request: web.Request) -> web.StreamResponse:
        """The metrics of the batches that this worker owns, for Prometheus."""
        return await cast(Handler, scrape.handler)(request)

    async def export(request: web.Request, query: ExportQuery) -> web.StreamResponse:
        """The kept events as JSON Lines, mends and withdrawals included."""
        return await export_delete.export(request)

    @functools.cache
    def described(open_rights: frozenset[Right]) -> str:
        return json.dumps(document(every, open_rights))

    async def openapi() -> web.Response:
        """This document."""
        return web.json_response(text=await in_background(described, access.open_rights))

    every = [
        *VerdictApi(backend, batches).routes(),
        *evidence.routes(),
        *UploadApi(backend, batches, forwarder).routes(),
        *PlanApi(backend, batches).routes(),
        Route("GET", "/api/v1/export", "read", export, {JSON_LINES: str}, (404, 503)),
        Route(
            "POST",
            "/api/v1/forget",
            "delete",
            export_delete.forget,
            {JSON: Forgotten},
            (400, 404, 503),
            {JSON: ForgetRequest},
        ),
        *FleetPage(backend, batches, maker).routes(),
        *PartPages(batches, maker).routes(),  # First, since a batch's name takes the rest of any path.
        *BatchPages(backend, batches, evidence, maker).routes(),
        *CorrectionPages(backend, batches, evidence, maker).routes(),
        *ImportPages(backend, batches, maker).routes(),
        *PeriodPages(backend, batches, forwarder, maker).routes(),
        *script_routes(),
        Route("GET", "/metrics", "scrape", metrics, {TEXT: str}),
        Route("GET", "/api/v1/openapi.json", "read", openapi, {JSON: dict[str, Any]}),
    ]
    return every


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    failure: web.HTTPError
    try:
        return await handler(request)
    except web.HTTPError as error:
        failure = error
    except ConnectionError:
        failure = web.HTTPBadRequest(text="the request was cut short")
    except OSError as error:
        # The store explains its own errors, so this is the temporary folder, or the system's resources.
        _log.error("%s %s failed: %s", request.method, request.rel_url.raw_path, error)
        failure = web.HTTPServiceUnavailable(
            text=f"the server could not take the request: {error.strerror}; check the room in its TMPDIR",
            headers={"Retry-After": "5"},
        )
    if is_for_a_person(request):
        return error_page(request, failure)
    headers = {name: value for name, value in failure.headers.items() if name != "Content-Type"}
    return web.json_response({"error": failure.text}, status=failure.status, headers=headers)


def _cause(error: OSError | UnicodeError) -> str:
    number = error.errno if isinstance(error, OSError) else None
    return os.strerror(number).lower() if number and number > 0 else "it is no address of this machine"
