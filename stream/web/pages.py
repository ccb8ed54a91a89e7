"""The service's own pages. They load nothing from elsewhere."""

import asyncio
from math import ceil

from aiohttp import web

from stream.verdicts.snapshot import Snapshot
from stream.web.backend import Backend
from stream.web.batches import Batches
from stream.web.curves import Observed
from stream.web.views import render

BATCHES_PER_PAGE = 100
_RECENT_ALERTS = 10
_SUMMARY_SECONDS = 0.1
_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'"
)


class Pages:
    def __init__(self, backend: Backend, batches: Batches, *, needs_token: bool) -> None:
        self._backend = backend
        self._batches = batches
        self._needs_token = needs_token

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._fleet),
            web.get("/batches/{name:.*}", self._batch),
            web.get("/live.js", self._script),
        ]

    async def _fleet(self, request: web.Request) -> web.Response:
        every = await self._batches.worst_first(_SUMMARY_SECONDS)
        search = request.query.get("search", "").strip()
        found = [summary for summary in every if search.casefold() in summary.batch.casefold()]
        pages = max(ceil(len(found) / BATCHES_PER_PAGE), 1)
        asked = request.query.get("page", "")[:9]
        page = min(max(int(asked), 1), pages) if asked.isdecimal() else 1
        return await self._page(
            "fleet.html",
            every=every,
            shown=found[(page - 1) * BATCHES_PER_PAGE :][:BATCHES_PER_PAGE],
            search=search,
            page=page,
            pages=pages,
            alerts=list(self._backend.alerts())[::-1][:_RECENT_ALERTS],
            dead_letters=self._backend.counters.dead_letters,
            origin=f"{request.scheme}://{request.host}",
            needs_token=self._needs_token,
        )

    async def _batch(self, request: web.Request) -> web.Response:
        try:
            found = self._batches.find(request)
        except web.HTTPError as error:
            return await self._page("missing.html", status=error.status, reason=error.text)
        alerts = [alert for alert in self._backend.alerts() if alert.subject == found.batch]
        recent = alerts[::-1][:_RECENT_ALERTS]
        if not isinstance(found, Snapshot):
            return await self._page("batch.html", report=found, observed=None, alerts=recent)
        report, observed = await asyncio.to_thread(lambda: (found.report(), Observed.of(found)))
        return await self._page("batch.html", report=report, observed=observed, alerts=recent)

    async def _script(self, _request: web.Request) -> web.Response:
        return web.Response(text=render("live.js"), content_type="text/javascript")

    async def _page(self, template: str, status: int = 200, **values: object) -> web.Response:
        text = await asyncio.to_thread(render, template, health=self._backend.health(), **values)
        return web.Response(
            body=text.encode(errors="replace"),
            status=status,
            content_type="text/html",
            charset="utf-8",
            headers={"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"},
        )
