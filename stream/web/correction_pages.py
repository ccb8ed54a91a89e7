"""The pages of corrections: their forms, their history, and the acceptance report that lists them."""

from typing import Annotated, Literal

from aiohttp import web
from pydantic import AwareDatetime, Field

from stream.report.listings import event_key, machine_of
from stream.verdicts.audit_trail import describe
from stream.web.acceptance_report import acceptance_report
from stream.web.backend import Backend
from stream.web.batch_lookup import AsOfQuery, BatchLookup, BatchQuery, Named
from stream.web.corrections import Key
from stream.web.evidence import EvidenceApi
from stream.web.links import Links
from stream.web.list_queries import (
    PageNumber,
    page_of,
)
from stream.web.page_maker import PageMaker, html_answer
from stream.web.routes import Route
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_ROWS_PER_CARD = 25
_MOST_SUGGESTIONS = 2_000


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


class CorrectionPages:
    """The handlers of a batch's history, its acceptance report and the forms that change it."""

    def __init__(
        self, backend: Backend, batches: BatchLookup, evidence: EvidenceApi, maker: PageMaker
    ) -> None:
        self._backend = backend
        self._batches = batches
        self._evidence = evidence
        self._maker = maker

    def routes(self) -> list[Route]:
        return self._maker.routes(
            {
                "/history": self._history_page,
                "/acceptance-report": self._acceptance_report,
                "/mend": self._mend_page,
            }
        )

    async def _history_page(
        self, request: web.Request, caller: Caller, query: HistoryPageQuery
    ) -> web.Response:
        """The page of a batch's mends and revised verdicts."""
        listing = await self._batches.listing(request, query.batch)
        history = await self._evidence.history(listing)
        return await self._maker.page(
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
        at = Links.of(query.batch, query.at).at
        corrections = (await self._evidence.history(listing)).mends
        return html_answer(await in_background(acceptance_report, [listing.snapshot], [], at, corrections))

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
        return await self._maker.page(
            caller,
            "correction.html",
            writes=True,
            report=summary,
            links=Links(query.batch),
            query=query,
            targets=[(event_key(each), describe(each, listing.dated), each) for each in targets],
            undone=undone,
            plan=listing.snapshot.plan,
            duplicates=[(row.key, describe(row.event(), listing.dated)) for row in duplicates],
            machines=[each.name for each in machines] if len(machines) <= _MOST_SUGGESTIONS else (),
        )
