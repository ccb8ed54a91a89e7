"""The routes of the service's HTML pages, which load nothing from elsewhere."""

import functools
from collections.abc import Awaitable, Callable
from datetime import date
from math import ceil
from typing import Annotated, Any, Literal

from aiohttp import web
from pydantic import AwareDatetime, Field

from stream.report.listings import event_key, machine_of
from stream.sources.recipe import FIELDS
from stream.verdicts.audit_trail import describe
from stream.verdicts.chart_data import Observed
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.acceptance_report import acceptance_report
from stream.web.access_control import AccessControl
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED, AsOfQuery, BatchLookup, BatchQuery, Named, named_batch
from stream.web.corrections import Key
from stream.web.evidence import EvidenceApi, MachineRecordQuery
from stream.web.links import Links
from stream.web.list_queries import (
    FAILURE_FILTERS,
    MACHINE_FILTERS,
    FailureQuery,
    ListQuery,
    MachineQuery,
    PageNumber,
    counts_of,
    page_of,
)
from stream.web.recipes import MOST_RECIPE_LENGTH, MOST_RECIPES, option_fields
from stream.web.rendering import render
from stream.web.routes import HTML, Query, Route
from stream.web.thread_pool import in_background
from stream.web.users import Caller

BATCHES_PER_PAGE = 100
_RECENT_ALERTS = 10
_ROWS_PER_CARD = 25
_MOST_SUGGESTIONS = 2_000
_SUMMARY_SECONDS = 0.1
_SCRIPTS = ("live.js", "forms.js", "correction.js", "upload.js", "questions.js", "recipes.js")
_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'"
)
# A page that writes must not be clicked on through another site's frame.
_WRITING_PAGES = ("correction.html", "upload.html")

Handler = Callable[..., Awaitable[web.Response]]


class FleetQuery(Query):
    """The parameters of the page of all batches."""

    search: Named = ""
    """Only batches with this in their name."""
    page: str = ""
    """From 1. Anything else gives the nearest page."""


class UploadPageQuery(Query):
    """The parameters of the upload page."""

    batch: Named = ""
    """The batch for rows that name none."""


class MachinePageQuery(MachineRecordQuery):
    """The parameters of a machine's page."""

    page: PageNumber = 1
    """Of the meter's values, newest first."""
    show: Literal["all", "set_aside"] = "all"
    """Which of the meter's values to list."""


class HistoryPageQuery(BatchQuery):
    """The parameters of a batch's history page."""

    page: PageNumber = 1
    """Of the mends, newest first."""


class DocumentQuery(AsOfQuery, BatchQuery):
    """The parameters of the acceptance report."""


class CorrectionPageQuery(BatchQuery):
    """The parameters of a correction's form."""

    action: Literal[
        "exclude",
        "include",
        "void",
        "correct",
        "reading",
        "failure",
        "meter_change",
        "retired",
        "complete",
        "dismiss",
        "close",
        "undo",
        "plan",
    ]
    """Which form to show."""
    key: Annotated[tuple[Key, ...], Field(max_length=1_000)] = ()
    """The events to mend."""
    machine: Named = ""
    """The machine to fill in."""
    mend: AwareDatetime | None = None
    """The time of the mend to undo."""


class Pages:
    """The handlers of the HTML pages and their scripts."""

    def __init__(
        self, backend: Backend, batches: BatchLookup, evidence: EvidenceApi, access: AccessControl
    ) -> None:
        self._backend = backend
        self._batches = batches
        self._evidence = evidence
        self._access = access

    def routes(self) -> list[Route]:
        of_a_batch: dict[str, Handler] = {
            "/batches/{name}": self._batch_page,
            "/machines": self._machines_page,
            "/failures": self._failures_page,
            "/machine": self._machine_page,
            "/history": self._history_page,
            "/acceptance-report": self._acceptance_report,
            "/mend": self._mend_page,
            "/upload": self._upload_page,
        }
        return [
            Route("GET", "/", "read", self._fleet_page, {HTML: str}),
            *(
                Route("GET", path, "read", self._or_why_not(show), {HTML: str}, OWNED)
                for path, show in of_a_batch.items()
            ),
            *(Route("GET", f"/{name}", "read", _script(name), {"text/javascript": str}) for name in _SCRIPTS),
        ]

    async def _fleet_page(self, request: web.Request, caller: Caller, query: FleetQuery) -> web.Response:
        """The page of all batches, worst first."""
        every = await self._batches.overviews(_SUMMARY_SECONDS)
        search, asked = query.search.strip(), query.page[:9]
        found = [summary for summary in every if search.casefold() in summary.batch.casefold()]
        pages = max(ceil(len(found) / BATCHES_PER_PAGE), 1)
        page = page_of(found, min(max(int(asked), 1), pages) if asked.isdecimal() else 1, BATCHES_PER_PAGE)
        return await self._page(
            caller,
            "fleet.html",
            every=every,
            page=page,
            shown=await self._batches.summaries_of(page.rows, _SUMMARY_SECONDS),
            search=search,
            alerts=list(self._backend.alerts())[::-1][:_RECENT_ALERTS],
            dead_letters=self._backend.counters.dead_letters,
            origin=f"{request.scheme}://{request.host}",
        )

    async def _upload_page(
        self, request: web.Request, caller: Caller, query: UploadPageQuery
    ) -> web.Response:
        """The page that reads spreadsheets and sends them."""
        backend = self._backend
        if query.batch:
            self._batches.find(request, query.batch)
        known = {*backend.config.batches, *backend.fleet.snapshots, *backend.other_summaries()}
        return await self._page(
            caller,
            "upload.html",
            batch=query.batch,
            batches=sorted(known)[:_MOST_SUGGESTIONS],
            fields=FIELDS,
            options=option_fields(),
            most_recipes=MOST_RECIPES,
            most_recipe_length=MOST_RECIPE_LENGTH,
            limit=backend.config.limits.request_bytes,
        )

    async def _batch_page(self, request: web.Request, caller: Caller, query: AsOfQuery) -> web.Response:
        """A batch's page, now or as it stood on a date."""
        found = self._batches.find(request, name := named_batch(request))
        alerts = [alert for alert in self._backend.alerts() if alert.subject == name and not query.at]
        values: dict[str, Any] = {
            "alerts": alerts[::-1][:_RECENT_ALERTS],
            "links": _links(name, query.at),
            "replannable": name in self._backend.added_batches,
        }
        if not (isinstance(found, VerdictSnapshot) or query.at):
            return await self._page(caller, "batch.html", report=found, observed=None, tested=(), **values)
        listing = await self._batches.listing(request, name, query.at)
        shown: dict[str, Any] = await in_background(
            lambda: {
                "report": listing.snapshot.report(),
                "observed": Observed.of(listing.snapshot),
                "tested": listing.tested,
            }
        )
        return await self._page(caller, "batch.html", **shown, **values)

    async def _machines_page(self, request: web.Request, caller: Caller, query: MachineQuery) -> web.Response:
        """The page of a batch's machines."""
        listing = await self._batches.listing(request, query.batch, query.at)
        rows, counts = await in_background(
            lambda: (query.select(listing.machines), counts_of(listing.machines, MACHINE_FILTERS))
        )
        return await self._list_page(caller, "machines.html", listing.snapshot, query, rows, counts)

    async def _failures_page(self, request: web.Request, caller: Caller, query: FailureQuery) -> web.Response:
        """The page of a batch's failures."""
        listing = await self._batches.listing(request, query.batch, query.at)
        rows, counts = await in_background(
            lambda: (query.select(listing.failures), counts_of(listing.failures, FAILURE_FILTERS))
        )
        return await self._list_page(caller, "failures.html", listing.snapshot, query, rows, counts)

    async def _list_page(
        self,
        caller: Caller,
        template: str,
        snapshot: VerdictSnapshot,
        query: ListQuery,
        rows: list[Any],
        counts: dict[str, int],
    ) -> web.Response:
        return await self._page(
            caller,
            template,
            report=await in_background(lambda: snapshot.summary),
            links=_links(query.batch, query.at),
            query=query,
            asked=query.model_dump(exclude={"batch", "at", "page", "format"}, exclude_defaults=True),
            page=page_of(rows, query.page, query.per_page),
            counts=counts,
        )

    async def _machine_page(
        self, request: web.Request, caller: Caller, query: MachinePageQuery
    ) -> web.Response:
        """The page of one machine."""
        listing, record = await self._evidence.record(request, query)
        values = [row for row in reversed(record.meter) if query.show in ("all", row.standing)]
        return await self._page(
            caller,
            "machine.html",
            report=await in_background(lambda: listing.snapshot.summary),
            links=Links(query.batch),
            record=record,
            show=query.show,
            page=page_of(values, query.page, _ROWS_PER_CARD),
        )

    async def _history_page(
        self, request: web.Request, caller: Caller, query: HistoryPageQuery
    ) -> web.Response:
        """The page of a batch's mends and revised verdicts."""
        listing = await self._batches.listing(request, query.batch)
        history = await self._evidence.history(listing)
        return await self._page(
            caller,
            "history.html",
            report=await in_background(lambda: listing.snapshot.summary),
            links=Links(query.batch),
            history=history,
            page=page_of(history.mends, query.page, _ROWS_PER_CARD),
        )

    async def _acceptance_report(
        self, request: web.Request, caller: Caller, query: DocumentQuery
    ) -> web.Response:
        """A batch's acceptance report, as one file to print and sign."""
        listing = await self._batches.listing(request, query.batch, query.at)
        at = _links(query.batch, query.at).at
        corrections = (await self._evidence.history(listing)).mends
        return _html(await in_background(acceptance_report, [listing.snapshot], [], at, corrections))

    async def _mend_page(
        self, request: web.Request, caller: Caller, query: CorrectionPageQuery
    ) -> web.Response:
        """The form of one mend."""
        listing = await self._batches.listing(request, query.batch)
        summary = await in_background(lambda: listing.snapshot.summary)
        events = await self._evidence.events_of(query.batch, set(map(machine_of, query.key)))
        targets = await in_background(lambda: [each for each in events if event_key(each) in query.key])
        if query.action in ("exclude", "include", "void", "correct") and not targets:
            raise web.HTTPNotFound(text="no event was chosen, or it is no longer on record")
        undone = None
        if query.action == "undo":
            corrections = (await self._evidence.history(listing)).mends
            if (
                undone := next(
                    (each for each in corrections if each.at == query.mend and each.undoable), None
                )
            ) is None:
                raise web.HTTPNotFound(
                    text="no mend of that time still stands; it may have been undone already"
                )
        machines = listing.snapshot.timeline.everyone
        duplicates = await in_background(listing.duplicates_of, query.key * (query.action == "exclude"))
        return await self._page(
            caller,
            "correction.html",
            report=summary,
            links=Links(query.batch),
            query=query,
            targets=[(event_key(each), describe(each, listing.dated), each) for each in targets],
            undone=undone,
            plan=listing.snapshot.plan,
            duplicates=[(row.key, describe(row.event(), listing.dated)) for row in duplicates],
            machines=[each.name for each in machines] if len(machines) <= _MOST_SUGGESTIONS else (),
        )

    def _or_why_not(self, show: Handler) -> Handler:
        @functools.wraps(show)
        async def handle(caller: Caller, **arguments: object) -> web.Response:
            try:
                return await show(caller=caller, **arguments)
            except web.HTTPError as error:
                return await self._page(caller, "missing.html", status=error.status, reason=error.text)

        return handle

    async def _page(self, caller: Caller, template: str, *, status: int = 200, **values: Any) -> web.Response:
        access = self._access
        # Somebody who reads with no token may still have one for a form.
        may_have_token = access.has_users and not caller.name
        text = await in_background(
            render,
            template,
            health=self._backend.health(),
            user=caller.name,
            has_named_users=bool(self._backend.config.users),
            needs_token="send" not in access.open_rights and not caller.by_proxy,
            read_only="correct" not in caller.rights and not may_have_token,
            **values,
        )
        return _html(text, status, "; frame-ancestors 'none'" * (template in _WRITING_PAGES))


def _links(batch: str, at: date | None) -> Links:
    return Links(batch, at.isoformat() if at else "")


def _html(text: str, status: int = 200, policy: str = "") -> web.Response:
    return web.Response(
        body=text.encode(errors="replace"),
        status=status,
        content_type=HTML,
        charset="utf-8",
        headers={"Content-Security-Policy": _POLICY + policy, "Cache-Control": "no-store"},
    )


def _script(name: str) -> Handler:
    async def serve() -> web.Response:
        """A script of the pages."""
        return web.Response(text=render(name), content_type="text/javascript")

    serve.__name__ = name.replace(".", "_")
    return serve
