"""The API routes that list the evidence behind a verdict, and that preview and save corrections to it."""

import asyncio
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, datetime
from typing import Literal
from urllib.parse import quote

from aiohttp import web

from stream.errors import InputError
from stream.events import Event, Reading, RefusedRecord, dump_event
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.ledger.time_units import from_datetime
from stream.report.base import ReportModel
from stream.report.listings import Change, FailureRow, History, MachineRecord, MachineRow, event_key
from stream.verdicts.audit_trail import change_of, correction_rows, event_row, revisions
from stream.verdicts.listings import Listing
from stream.web.api import submit
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED, BatchLookup, BatchQuery, Named
from stream.web.corrections import (
    CorrectionRequest,
    NotOnRecordError,
    StoredEvents,
    Undo,
    cautions,
    events_for,
)
from stream.web.list_queries import FailureQuery, ListQuery, MachineQuery, Page, Row, as_csv, page_of
from stream.web.preview import Effect, effect
from stream.web.routes import CSV, JSON, Route, json_answer
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_READ_BACK_SECONDS = 5


class MachineRecordQuery(BatchQuery):
    """The parameters that name one machine of a batch."""

    machine: Named
    """The machine's name."""


class _Paged(ReportModel):
    batch: str
    total: int
    """The rows that match, on all pages."""
    page: int
    pages: int
    next: str | None
    """The path and query of the next page."""


class MachineList(_Paged):
    """One page of a batch's machines."""

    machines: tuple[MachineRow, ...]


class FailureList(_Paged):
    """One page of a batch's failures."""

    failures: tuple[FailureRow, ...]


class Preview(Effect):
    """What a mend would do. Nothing has been saved."""

    changes: tuple[Change, ...]


class Saved(ReportModel):
    """A mend that is durable."""

    status: Literal["saved"] = "saved"
    at: datetime
    """Names the mend in an `undo`."""
    changes: tuple[Change, ...]
    events: tuple[Event, ...]


class EvidenceApi:
    """The handlers of the routes for a batch's machines, failures, history and corrections."""

    def __init__(self, backend: Backend, batches: BatchLookup) -> None:
        self._backend = backend
        self._batches = batches
        # Each correction replaces what the one before it has left.
        self._correcting = asyncio.Lock()

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET", "/api/v1/machines", "read", self._list_machines, {JSON: MachineList, CSV: str}, OWNED
            ),
            Route(
                "GET", "/api/v1/failures", "read", self._list_failures, {JSON: FailureList, CSV: str}, OWNED
            ),
            Route("GET", "/api/v1/machine", "read", self._get_machine, {JSON: MachineRecord}, OWNED),
            Route("GET", "/api/v1/history", "read", self._get_history, {JSON: History}, OWNED),
            Route(
                "POST", "/api/v1/mends/preview", "correct", self._preview_mend, {JSON: Preview}, (*OWNED, 409)
            ),
            Route("POST", "/api/v1/mends", "correct", self._save_mend, {JSON: Saved}, (*OWNED, 409)),
        ]

    async def record(self, request: web.Request, query: MachineRecordQuery) -> tuple[Listing, MachineRecord]:
        listing = await self._batches.listing(request, query.batch)
        events = await self.events_of(query.batch, [query.machine])
        record = await in_background(listing.record, query.machine, events)
        if record is None:
            raise web.HTTPNotFound(text=f"batch {query.batch!r} has no machine {query.machine!r}")
        return listing, record

    async def history(self, listing: Listing) -> History:
        batch = listing.snapshot.batch
        edited = self._backend.fleet.edited(batch)
        alerts = [alert for alert in self._backend.alerts() if alert.subject == batch]
        own = await self.events_of(batch, [""])

        def gather() -> History:
            corrections = correction_rows(edited, listing.dated)
            missing = {each.id for each in listing.snapshot.timeline.refused}
            shown = (each for each in own if not isinstance(each, RefusedRecord) or each.id in missing)
            newest_first = sorted(shown, key=lambda event: str(event.time), reverse=True)
            return History(
                batch=batch,
                revisions=tuple(revisions(alerts, corrections)),
                mends=tuple(corrections),
                declarations=tuple(event_row(event, listing.dated) for event in newest_first),
            )

        return await in_background(gather)

    async def events_of(self, batch: str, machines: Collection[str]) -> list[Event]:
        """All that is kept of these machines, withdrawals included, but for what a correction replaced."""
        blocks = list(self._backend.fleet.blocks(batch, machines))
        return await in_background(lambda: [event for block in blocks for event in _standing(block)])

    async def _list_machines(self, request: web.Request, query: MachineQuery) -> web.Response:
        """A batch's machines, with their hours, their failures and what holds a verdict back."""
        listing = await self._batches.listing(request, query.batch, query.at)
        rows = await in_background(lambda: query.select(listing.machines))
        if query.format == "csv":
            return await _download(rows, MachineRow, f"{query.batch}-machines.csv")
        page = page_of(rows, query.page, query.per_page)
        return await json_answer(
            lambda: MachineList(machines=tuple(page.rows), **dict(_paged(request, query, page)))
        )

    async def _list_failures(self, request: web.Request, query: FailureQuery) -> web.Response:
        """A batch's failures, each with whether it counts and why."""
        listing = await self._batches.listing(request, query.batch, query.at)
        rows = await in_background(lambda: query.select(listing.failures))
        if query.format == "csv":
            return await _download(rows, FailureRow, f"{query.batch}-failures.csv")
        page = page_of(rows, query.page, query.per_page)
        return await json_answer(
            lambda: FailureList(failures=tuple(page.rows), **dict(_paged(request, query, page)))
        )

    async def _get_machine(self, request: web.Request, query: MachineRecordQuery) -> web.Response:
        """One machine's meter values, failures, other events and warnings."""
        _, record = await self.record(request, query)
        return await json_answer(lambda: record)

    async def _get_history(self, request: web.Request, query: BatchQuery) -> web.Response:
        """A batch's mends, and the verdicts that were taken back."""
        history = await self.history(await self._batches.listing(request, query.batch))
        return await json_answer(lambda: history)

    async def _preview_mend(
        self, request: web.Request, caller: Caller, query: BatchQuery, body: CorrectionRequest
    ) -> web.Response:
        """What a mend would do to the verdict. Nothing is saved."""
        listing = await self._batches.listing(request, query.batch)
        events = await self._events_for(_signed(body, caller), listing, datetime.now(UTC))
        after = await self._batches.judge(listing.snapshot, self._as_blocks(events))

        def preview() -> Preview:
            shown = effect(listing.snapshot, after, {event.machine for event in events})
            return Preview(
                changes=tuple(change_of(event, listing.dated) for event in events),
                **dict(shown, notes=(*shown.notes, *cautions(events))),
            )

        return await json_answer(preview)

    async def _save_mend(
        self, request: web.Request, caller: Caller, query: BatchQuery, body: CorrectionRequest
    ) -> web.Response:
        """Save a mend as ordinary events, and answer once they are durable."""
        async with self._correcting:
            listing, now = await self._batches.listing(request, query.batch), datetime.now(UTC)
            events = await self._events_for(_signed(body, caller), listing, now)
            receipt = await submit(self._backend, list(enumerate(map(dump_event, events), 1)))
            if receipt.refused:
                raise web.HTTPConflict(text=receipt.refused[0][1])
            await self._read_back(query.batch, events[-1])
        changes = tuple(change_of(event, listing.dated) for event in events)
        return await json_answer(lambda: Saved(at=now, changes=changes, events=tuple(events)))

    async def _events_for(
        self, correction: CorrectionRequest, listing: Listing, now: datetime
    ) -> list[Event]:
        batch, fleet = listing.snapshot.batch, self._backend.fleet
        try:
            kept = (
                fleet.edited(batch)
                if isinstance(correction, Undo)
                else await self.events_of(batch, correction.machines())
            )
            return await in_background(
                lambda: events_for(correction, batch, StoredEvents(kept, listing), now)
            )
        except NotOnRecordError as error:
            raise web.HTTPNotFound(text=str(error)) from None
        except InputError as error:
            raise web.HTTPConflict(text=str(error)) from None

    def _as_blocks(self, events: Sequence[Event]) -> list[Block]:
        router = Router(self._backend.config)
        for event in events:
            router.add(event)
        return router.take()

    async def _read_back(self, batch: str, event: Event) -> None:
        """On Kafka a saved event comes round by the topics. Wait a little, so that the next page shows it."""
        fleet, key = self._backend.fleet, event_key(event)
        for _ in range(_READ_BACK_SECONDS * 10):
            if batch not in fleet.snapshots or any(
                each.revision >= event.revision and event_key(each) == key for each in fleet.edited(batch)
            ):
                return
            await asyncio.sleep(0.1)


def _signed(correction: CorrectionRequest, caller: Caller) -> CorrectionRequest:
    """The correction under the signed-in user's name, whatever the request says."""
    if not (name := caller.name or correction.by):
        raise web.HTTPBadRequest(text="by is missing")
    return correction.model_copy(update={"by": name})


def _standing(block: Block) -> Iterator[Event]:
    by_hand = {
        (each.machine, each.time): each.revision for each in block.records if each.facts.type == "reading"
    }
    for event in block.events():
        time = (
            from_datetime(event.time)
            if isinstance(event, Reading) and event.time and not event.edit
            else None
        )
        if time is None or by_hand.get((event.machine, time), -1) < event.revision:
            yield event


def _paged(request: web.Request, query: ListQuery, page: Page[Row]) -> _Paged:
    following = request.rel_url.update_query(page=page.number + 1)
    return _Paged(
        batch=query.batch,
        total=page.total,
        page=page.number,
        pages=page.pages,
        next=str(following) if page.number < page.pages else None,
    )


async def _download(rows: Sequence[Row], model: type[Row], name: str) -> web.Response:
    return web.Response(
        body=await in_background(as_csv, rows, model),
        content_type=CSV,
        charset="utf-8",
        headers={"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"},
    )
