"""The API routes that list the evidence behind a verdict, and that preview and save corrections to it."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from typing import Literal
from urllib.parse import quote

from aiohttp import web

from stream.errors import InputError
from stream.events import Event, Import, PlanChange, Reading, RefusedRecord, dump_event
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.ledger.time_units import from_datetime
from stream.report.base import ReportModel
from stream.report.listings import Change, FailureRow, History, MachineRecord, MachineRow, event_key
from stream.report.wording import some_of
from stream.verdicts.audit_trail import changes_of, correction_rows, event_row, revisions
from stream.verdicts.corrections import Corrections, earlier_version
from stream.verdicts.listings import Listing
from stream.verdicts.plan_history import plan_change_rows
from stream.web.api import submit
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED, BatchLookup, BatchQuery
from stream.web.corrections import CorrectionRequest, Undo, UpToNewest, cautions, events_for
from stream.web.imports import ImportApi
from stream.web.list_queries import FailureQuery, ListQuery, MachineQuery, Page, Row, as_csv, page_of
from stream.web.machine_records import MachineRecordQuery, record_of
from stream.web.preview import Brief, Effect, digest, effect, outdated
from stream.web.routes import CSV, JSON, Route, json_answer
from stream.web.saving import edited_in, judged_now, read_back, turn_to_save
from stream.web.stored_events import NotOnRecordError, StoredEvents
from stream.web.thread_pool import in_background
from stream.web.users import Caller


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
    """What a correction would do. Nothing has been saved."""

    changes: tuple[Change, ...]
    time: datetime | None
    """For `complete` and `close`, the time that they reach to. Send it with the seal."""


class Saved(ReportModel):
    """A correction that is durable."""

    status: Literal["saved"] = "saved"
    at: datetime
    """Names the correction in an `undo`."""
    changes: tuple[Change, ...]
    events: tuple[Event, ...]
    verdict: Brief
    """With the correction in force."""


class EvidenceApi:
    """The handlers of the routes for a batch's machines, failures, history and corrections."""

    def __init__(self, backend: Backend, batches: BatchLookup) -> None:
        self._backend = backend
        self._batches = batches
        self._imports = ImportApi(backend, batches)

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

    async def history(self, listing: Listing) -> History:
        batch = listing.snapshot.batch
        edited = self._backend.fleet.edited(batch)
        alerts = [alert for alert in self._backend.alerts() if alert.subject == batch]
        own = await self.events_of(batch, [""])

        def gather() -> History:
            corrections = correction_rows(edited, listing.dated)
            missing = {each.id for each in listing.snapshot.timeline.refused}
            listed = (each for each in own if not isinstance(each, Import | PlanChange))
            shown = (each for each in listed if not isinstance(each, RefusedRecord) or each.id in missing)
            newest_first = sorted(shown, key=lambda event: str(event.time), reverse=True)
            return History(
                batch=batch,
                plan_changes=plan_change_rows(listing.snapshot.timeline.statements),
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
            return await _download(rows, MachineRow, query.batch, "machines", query.at)
        page = page_of(rows, query.page, query.per_page)
        return await json_answer(
            lambda: MachineList(machines=tuple(page.rows), **dict(_paged(request, query, page)))
        )

    async def _list_failures(self, request: web.Request, query: FailureQuery) -> web.Response:
        """A batch's failures, each with whether it counts and why."""
        listing = await self._batches.listing(request, query.batch, query.at)
        rows = await in_background(lambda: query.select(listing.failures))
        if query.format == "csv":
            unused = await in_background(lambda: {"part", "position"} - listing.labels)
            return await _download(rows, FailureRow, query.batch, "failures", query.at, unused)
        page = page_of(rows, query.page, query.per_page)
        return await json_answer(
            lambda: FailureList(failures=tuple(page.rows), **dict(_paged(request, query, page)))
        )

    async def _get_machine(self, request: web.Request, query: MachineRecordQuery) -> web.Response:
        """One machine's meter values, failures, other events and warnings."""
        listing = await self._batches.listing(request, query.batch, query.at)
        record = await record_of(listing, await self.events_of(query.batch, [query.machine]), query)
        return await json_answer(lambda: record)

    async def _get_history(self, request: web.Request, query: BatchQuery) -> web.Response:
        """A batch's changes of plan, its corrections, and the verdicts that were taken back."""
        history = await self.history(await self._batches.listing(request, query.batch))
        return await json_answer(lambda: history)

    async def _preview_mend(
        self, request: web.Request, caller: Caller, query: BatchQuery, body: CorrectionRequest
    ) -> web.Response:
        """What a correction would do to the verdict. Nothing is saved."""
        listing, correction = await self._listing(request, query.batch), _signed(body, caller)
        events = await self._events_for(correction, listing, datetime.now(UTC))
        preview = await self._preview(correction, listing, events)
        if others := sorted(
            {each.batch or "" for each in await self._imports.in_other_batches(request, caller, events)}
        ):
            note = (
                f"The file has events in other batches too, and this holds there as well: {some_of(others)}."
            )
            preview = preview.model_copy(update={"notes": (note, *preview.notes)})
        return await json_answer(lambda: preview)

    async def _save_mend(
        self, request: web.Request, caller: Caller, query: BatchQuery, body: CorrectionRequest
    ) -> web.Response:
        """Save a correction as ordinary events, and answer once they are durable.

        A request with a `seal` may be sent again: it is answered as saved, and changes nothing more.
        """
        backend, batch, correction = self._backend, query.batch, _signed(body, caller)
        async with turn_to_save(backend):
            edited = edited_in(backend, batch) if correction.seal else []
            events = await in_background(_saved_before, correction, edited)
            listing = await self._listing(request, batch)
            if not events:
                events = await self._events_for(correction, listing, datetime.now(UTC))
                if correction.seal:
                    preview = await self._preview(correction, listing, events)
                    if preview.seal != correction.seal:
                        return outdated(preview)
            # Even a repeat is stored, since the first try may have reached the memory and not the disk.
            on_the_way = await self._store(
                batch, events, await self._imports.in_other_batches(request, caller, events)
            )
            now = await judged_now(backend, self._batches, request, batch, on_the_way)
        assert events[0].edit is not None
        at, changes = events[0].edit.at, changes_of(events, listing.dated)
        return await json_answer(
            lambda: Saved(at=at, changes=changes, events=tuple(events), verdict=Brief.of(now.summary))
        )

    async def _listing(self, request: web.Request, batch: str) -> Listing:
        return Listing(await judged_now(self._backend, self._batches, request, batch))

    async def _preview(self, correction: CorrectionRequest, listing: Listing, events: list[Event]) -> Preview:
        after = await self._batches.judge(listing.snapshot, self._as_blocks(events))

        edited = edited_in(self._backend, after.batch)

        def preview() -> Preview:
            shown = effect(listing.snapshot, after, {event.machine for event in events}, edited)
            return Preview(
                changes=changes_of(events, listing.dated),
                time=events[0].time if isinstance(correction, UpToNewest) else None,
                **dict(
                    shown,
                    notes=(*shown.notes, *cautions(events)),
                    seal=_act(correction, events) + shown.seal,
                ),
            )

        return await in_background(preview)

    async def _store(self, batch: str, events: Sequence[Event], elsewhere: Sequence[Event]) -> list[Block]:
        """Make a correction durable. Returns its events if they have not yet come round by the topics."""
        receipt = await submit(self._backend, list(enumerate(map(dump_event, [*events, *elsewhere]), 1)))
        if receipt.refused:
            raise web.HTTPConflict(text=receipt.refused[0][1])
        wanted = {event_key(each): each.revision for each in events}

        def have_arrived() -> bool:
            kept = {event_key(each): each.revision for each in edited_in(self._backend, batch)}
            return all(kept.get(key, -1) >= revision for key, revision in wanted.items())

        await read_back(self._backend, batch, have_arrived)
        return [] if have_arrived() else self._as_blocks(events)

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


def _act(correction: CorrectionRequest, events: Iterable[Event]) -> str:
    """The first half of a correction's seal: the request, and the versions of the events that it replaces.

    The stored events give the same, which is how a request that was carried out is known again.
    """
    request = correction.model_dump(exclude={"seal", *["time"] * isinstance(correction, UpToNewest)})
    events = sorted(events, key=event_key)
    replaced = [was and was.revision for was in map(earlier_version, events)]
    return digest(request, [each.model_dump() for each in changes_of(events)], replaced)


def _saved_before(correction: CorrectionRequest, edited: Iterable[Event]) -> list[Event]:
    """The events that this very request has made already, if its answer was lost."""
    for made in Corrections(edited).made.values():
        events, edit = [each.version for each in made], made[0].edit
        is_alike = (edit.by, edit.why) == (correction.by, correction.why)
        if is_alike and (correction.seal or "").startswith(_act(correction, events)):
            return events
    return []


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


async def _download(
    rows: Sequence[Row],
    model: type[Row],
    batch: str,
    kind: str,
    at: date | None,
    without: Collection[str] = (),
) -> web.Response:
    moment = f"-{at:%Y-%m-%dT%H%M%z}" if isinstance(at, datetime) else f"-{at}" if at else ""
    name = f"{batch}-{kind}{moment}.csv"
    return web.Response(
        body=await in_background(as_csv, rows, model, without),
        content_type=CSV,
        charset="utf-8",
        headers={"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"},
    )
