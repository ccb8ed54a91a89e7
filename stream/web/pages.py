"""The pages of one batch: its verdict, its lists and its machines."""

from datetime import UTC, datetime
from typing import Any, Literal

from aiohttp import web

from stream.events import Failure
from stream.ledger.time_units import NEVER, from_datetime
from stream.report.listings import event_key
from stream.verdicts.chart_data import Observed
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.backend import Backend
from stream.web.batch_lookup import AsOfQuery, BatchLookup, named_batch
from stream.web.evidence import EvidenceApi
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
from stream.web.machine_records import MachineRecordQuery, record_of
from stream.web.page_maker import PageMaker
from stream.web.routes import Route
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_RECENT_ALERTS = 10
_ROWS_PER_CARD = 25
_RECENT_CORRECTIONS = 2_000


class MachinePageQuery(MachineRecordQuery):
    """The parameters of a machine's page."""

    page: PageNumber = 1
    """Of the meter's values, newest first."""
    show: Literal["all", "set_aside"] = "all"
    """Which of the meter's values to list."""


class BatchPages:
    """The handlers of the pages that show a batch."""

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
                "/batches/{name}": self._batch_page,
                "/machines": self._machines_page,
                "/failures": self._failures_page,
                "/machine": self._machine_page,
            }
        )

    async def _batch_page(self, request: web.Request, caller: Caller, query: AsOfQuery) -> web.Response:
        """A batch's page, now or as it stood on a date."""
        found = self._batches.find(request, name := named_batch(request))
        alerts = [alert for alert in self._backend.alerts() if alert.subject == name and not query.at]
        values: dict[str, Any] = {
            "alerts": alerts[::-1][:_RECENT_ALERTS],
            "links": Links.of(name, query.at),
            "may_delete": "delete" in caller.rights,
            "replannable": name in self._backend.added_batches,
        }
        if not (isinstance(found, VerdictSnapshot) or query.at):
            return await self._maker.page(
                caller, "batch.html", report=found, observed=None, tested=(), **values
            )
        listing = await self._batches.listing(request, name, query.at)
        shown: dict[str, Any] = await in_background(
            lambda: {
                "report": listing.snapshot.report(),
                "observed": Observed.of(listing.snapshot),
                "tested": listing.tested,
            }
        )
        return await self._maker.page(caller, "batch.html", **shown, **values)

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
        return await self._list_page(
            caller,
            "failures.html",
            listing.snapshot,
            query,
            rows,
            counts,
            corrected=await self._corrected(query.batch),
        )

    async def _list_page(
        self,
        caller: Caller,
        template: str,
        snapshot: VerdictSnapshot,
        query: ListQuery,
        rows: list[Any],
        counts: dict[str, int],
        **values: Any,
    ) -> web.Response:
        return await self._maker.page(
            caller,
            template,
            report=await in_background(lambda: snapshot.summary),
            links=Links.of(query.batch, query.at),
            query=query,
            asked=query.model_dump(exclude={"batch", "at", "page", "format"}, exclude_defaults=True),
            page=page_of(rows, query.page, query.per_page),
            counts=counts,
            **values,
        )

    async def _machine_page(
        self, request: web.Request, caller: Caller, query: MachinePageQuery
    ) -> web.Response:
        """The page of one machine."""
        listing = await self._batches.listing(request, query.batch, query.at)
        events = await self._evidence.events_of(query.batch, [query.machine])
        links = Links.of(query.batch, query.at)
        if events and all(each.void for each in events):
            # History and old bookmarks lead here.
            return await self._maker.page(caller, "removed_machine.html", links=links, name=query.machine)
        record = await record_of(listing, events, query)
        values = [row for row in reversed(record.meter) if query.show in ("all", row.standing)]
        return await self._maker.page(
            caller,
            "machine.html",
            report=await in_background(lambda: listing.snapshot.summary),
            links=links,
            corrected=await self._corrected(query.batch),
            record=record,
            attributes=listing.snapshot.timeline.table.attributes_at(
                query.machine, NEVER if query.at else from_datetime(datetime.now(UTC))
            ),
            show=query.show,
            page=page_of(values, query.page, _ROWS_PER_CARD),
        )

    async def _corrected(self, batch: str) -> dict[str, float]:
        """By key, when the latest corrections of failures were made. Each ends any earlier tick."""
        fleet = self._backend.fleet
        edited = fleet.edited(batch) if batch in fleet.snapshots else []

        def latest() -> dict[str, float]:
            failures = (each for each in edited if isinstance(each, Failure))
            times = sorted((each.edit.at.timestamp(), event_key(each)) for each in failures if each.edit)
            return {key: time for time, key in times[-_RECENT_CORRECTIONS:]}

        return await in_background(latest)
