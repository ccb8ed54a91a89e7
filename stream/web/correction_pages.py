"""The pages that change a batch or account for its changes: the forms, History and the acceptance report."""

from datetime import datetime
from typing import Annotated, Literal

from aiohttp import web
from pydantic import AwareDatetime, Field

from stream.events import Attributes, Event
from stream.report.listings import event_key, machine_of
from stream.verdicts.audit_trail import describe
from stream.verdicts.clause import acceptance_clause
from stream.verdicts.plan_history import plan_change_rows
from stream.verdicts.plans import design_plan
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
from stream.web.plan_form import form_values, part_values
from stream.web.routes import Route
from stream.web.stored_events import StoredEvents
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_ROWS_PER_CARD = 25
_MOST_SUGGESTIONS = 2_000
_USUAL_ATTRIBUTES = ("site", "owner", "model")


class HistoryPageQuery(BatchQuery):
    """The parameters of a batch's history page."""

    page: PageNumber = 1
    """Of the corrections, newest first."""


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
        "replacement",
        "modification",
        "meter_change",
        "retired",
        "attributes",
        "complete",
        "dismiss",
        "close",
        "undo",
        "plan",
    ]
    """Which form to show."""
    key: Annotated[tuple[Key, ...], Field(max_length=1_000)] = ()
    """The events to correct."""
    machine: Named = ""
    """The machine to fill in."""
    part: Named = ""
    """The part to fill in."""
    position: Named = ""
    """Its position."""
    name: Named = ""
    """The modification to fill in."""
    mend: AwareDatetime | None = None
    """The time of the correction to undo."""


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
                "/plan": self._plan_page,
                "/delete": self._delete_page,
            }
        )

    async def _history_page(
        self, request: web.Request, caller: Caller, query: HistoryPageQuery
    ) -> web.Response:
        """The page of a batch's changes of plan, corrections and revised verdicts."""
        listing = await self._batches.listing(request, query.batch)
        history = await self._evidence.history(listing)
        return await self._maker.page(
            caller,
            "history.html",
            report=await in_background(lambda: listing.snapshot.summary),
            links=Links(query.batch),
            history=history,
            may_delete="delete" in caller.rights,
            page=page_of(history.mends, query.page, _ROWS_PER_CARD),
        )

    async def _acceptance_report(
        self, request: web.Request, caller: Caller, query: DocumentQuery
    ) -> web.Response:
        """A batch's acceptance report, as one file to print and sign."""
        listing = await self._batches.listing(request, query.batch, query.at)
        at = Links.of(query.batch, query.at).at
        history = await self._evidence.history(await self._batches.listing(request, query.batch))
        return html_answer(await in_background(acceptance_report, [listing.snapshot], [], at, history))

    async def _plan_page(self, request: web.Request, caller: Caller, query: BatchQuery) -> web.Response:
        """A batch's plan, as the acceptance clause of a contract."""
        snapshot = self._batches.own(request, query.batch)
        return await self._maker.page(
            caller,
            "plan.html",
            batch=query.batch,
            links=Links(query.batch),
            is_added=query.batch in self._backend.added_batches,
            changes=len(plan_change_rows(snapshot.timeline.statements)),
            clause=await in_background(lambda: acceptance_clause(snapshot.plan, design_plan(snapshot.plan))),
        )

    async def _delete_page(self, request: web.Request, caller: Caller, query: BatchQuery) -> web.Response:
        """The form with which an admin deletes a batch."""
        snapshot = self._batches.own(request, query.batch)
        return await self._maker.page(
            caller,
            "delete.html",
            writes=True,
            report=await in_background(lambda: snapshot.summary),
            links=Links(query.batch),
            is_added=query.batch in self._backend.added_batches,
            may_delete="delete" in caller.rights,
        )

    async def _mend_page(
        self, request: web.Request, caller: Caller, query: CorrectionPageQuery
    ) -> web.Response:
        """The form of one correction, or of the plan."""
        listing = await self._batches.listing(request, query.batch)
        if query.action == "plan" and query.batch not in self._backend.added_batches:
            return await self._plan_page(request, caller, query)
        summary = await in_background(lambda: listing.snapshot.summary)
        events = await self._evidence.events_of(query.batch, set(map(machine_of, query.key)))
        kept = await in_background(StoredEvents, events, listing)
        targets = [event for key, event in kept.events.items() if key in query.key]
        undone, problem, attributes = None, "", {}
        if query.action in ("exclude", "include", "void", "correct") and not targets:
            problem = "Nothing was chosen, or it is no longer on record."
        elif query.action == "undo":
            corrections = (await self._evidence.history(listing)).mends
            undone = next((each for each in corrections if each.at == query.mend and each.undoable), None)
            problem = "" if undone else "That correction has been undone or changed since."
        elif query.action == "attributes" and query.machine:
            attributes = _latest_attributes(await self._evidence.events_of(query.batch, [query.machine]))
        machines = listing.snapshot.timeline.everyone
        duplicates = await in_background(listing.duplicates_of, query.key * (query.action == "exclude"))
        return await self._maker.page(
            caller,
            "correction.html",
            status=404 if problem else 200,
            writes=True,
            problem=problem,
            report=summary,
            links=Links(query.batch),
            query=query,
            targets=[(event_key(each), describe(each, listing.dated), each) for each in targets],
            undone=undone,
            plan=form_values(keys := self._backend.config.keys_for(query.batch)),
            planned_parts=part_values(keys, (each.part for each in summary.parts)),
            positions=sorted({name for each in summary.parts for name in each.positions}),
            fix=next((each for each in summary.modifications if each.name == query.name), None),
            today=datetime.now(listing.snapshot.plan.timezone).date(),
            attributes=attributes,
            attribute_fields=(dict.fromkeys(_USUAL_ATTRIBUTES) | attributes).items(),
            duplicates=[(row.key, describe(row.event(), listing.dated)) for row in duplicates],
            machines=[each.name for each in machines] if len(machines) <= _MOST_SUGGESTIONS else (),
        )


def _latest_attributes(events: list[Event]) -> dict[str, str | None]:
    given = (each for each in events if isinstance(each, Attributes) and not each.void)
    return {
        name.lower(): value
        for event in sorted(given, key=lambda each: (each.time, each.revision))
        for name, value in (event.values or {}).items()
    }
