"""The page of all batches."""

from math import ceil

from aiohttp import web

from stream.web.backend import Backend
from stream.web.batch_lookup import BatchLookup, Named
from stream.web.list_queries import (
    page_of,
)
from stream.web.page_maker import PageMaker
from stream.web.routes import HTML, Query, Route
from stream.web.thread_pool import in_background
from stream.web.users import Caller

BATCHES_PER_PAGE = 100
_RECENT_ALERTS = 10
_SUMMARY_SECONDS = 0.1


class FleetQuery(Query):
    """The parameters of the page of all batches."""

    search: Named = ""
    """Only batches with this in their name."""
    page: str = ""
    """From 1. Anything else gives the nearest page."""


class FleetPage:
    """The handler of the page of all batches."""

    def __init__(self, backend: Backend, batches: BatchLookup, maker: PageMaker) -> None:
        self._backend = backend
        self._batches = batches
        self._maker = maker

    def routes(self) -> list[Route]:
        return [Route("GET", "/", "read", self._fleet_page, {HTML: str})]

    async def _fleet_page(self, request: web.Request, caller: Caller, query: FleetQuery) -> web.Response:
        """The page of all batches, worst first."""
        every = await self._batches.overviews(_SUMMARY_SECONDS)
        notifier = self._backend.notifier
        search, asked = query.search.strip(), query.page[:9]
        found = [summary for summary in every if search.casefold() in summary.batch.casefold()]
        pages = max(ceil(len(found) / BATCHES_PER_PAGE), 1)
        page = page_of(found, min(max(int(asked), 1), pages) if asked.isdecimal() else 1, BATCHES_PER_PAGE)
        return await self._maker.page(
            caller,
            "fleet.html",
            every=every,
            page=page,
            shown=await self._batches.summaries_of(page.rows, _SUMMARY_SECONDS),
            search=search,
            alerts=list(self._backend.alerts())[::-1][:_RECENT_ALERTS],
            has_receivers=bool(notifier.receivers),
            unheard=await in_background(notifier.unheard, (each.batch for each in every)),
            dead_letters=self._backend.counters.dead_letters,
            origin=f"{request.scheme}://{request.host}",
        )
