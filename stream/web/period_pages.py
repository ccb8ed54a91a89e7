"""Serves the report of a period, as a page and through the API, over the batches of all workers."""

from typing import Literal
from urllib.parse import quote

from aiohttp import web
from pydantic import Field
from yarl import URL

from stream.errors import InputError
from stream.periods.days import Days
from stream.periods.report import last_whole_month, merged_report, sum_batches
from stream.periods.sums import BatchEvidence, BatchSums
from stream.periods.tables import XLSX, as_workbook
from stream.report.base import ReportModel
from stream.report.period import PeriodReport, Ranking
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED, BatchLookup, Named
from stream.web.forwarding import RequestForwarder
from stream.web.page_maker import PageMaker
from stream.web.period_documents import as_period_csv, page_values
from stream.web.routes import CSV, JSON, Query, Route
from stream.web.thread_pool import in_background, use_slow_thread
from stream.web.users import Caller

_SUMS = "/api/v1/report/sums"
_MANY = 3_000
"""With so many machines and failures, a report would hold up the quick pages."""


class PeriodQuery(Query):
    """The parameters that say what to sum."""

    first: str = Field("", alias="from")
    """The first day, such as 2026-03-01, or a month or a year. Without both, the last whole month."""
    to: str = ""
    """The last day, which is included."""
    by: Named = "fleet"
    """`fleet`, `batch`, `machine`, `system`, or the name of an attribute."""


class PeriodPageQuery(PeriodQuery):
    """The parameters of a period's report."""

    batch: Named = ""
    """Without it, all batches."""
    sort: Ranking | None = None
    """What systems and machines are ranked by. Without it, the first of these that is on record."""


class PeriodFileQuery(PeriodPageQuery):
    """The parameters of a period's report as data."""

    format: Literal["json", "xlsx", "csv"] = "json"
    """CSV has only the rows."""


class WorkerSums(ReportModel):
    """The sums of the batches that one worker owns."""

    batches: list[BatchSums]
    unplanned: list[str]
    """The batches that have events and no plan."""


class PeriodPages:
    """The handlers of a period's report. It is made in the background, from snapshots taken on the loop."""

    def __init__(self, backend: Backend, batches: BatchLookup, forwarder: RequestForwarder, maker: PageMaker):
        self._backend = backend
        self._batches = batches
        self._forwarder = forwarder
        self._maker = maker

    def routes(self) -> list[Route]:
        answers = {JSON: PeriodReport, CSV: str, XLSX: bytes}
        return [
            Route("GET", "/api/v1/report", "read", self._period_report, answers, OWNED),
            Route("GET", _SUMS, "read", self._period_sums, {JSON: WorkerSums}, (503,)),
            *self._maker.routes({"/report": self._report_page}),
        ]

    async def _period_report(self, request: web.Request, query: PeriodFileQuery) -> web.Response:
        """A period beside the one before and the last twelve months, as JSON or as a spreadsheet."""
        report = await self._report(request, query)
        if query.format == "json":
            return web.json_response(text=await in_background(report.model_dump_json))
        write, kind = (as_workbook, XLSX) if query.format == "xlsx" else (as_period_csv, CSV)
        dates = f"report {report.period.first_day} to {report.period.last_day}.{query.format}"
        name = quote(f"{query.batch} {dates}".strip(), safe="")
        return web.Response(
            body=await in_background(write, report),
            content_type=kind,
            charset="utf-8" if kind == CSV else None,
            headers={"Content-Disposition": f"attachment; filename=\"{dates}\"; filename*=UTF-8''{name}"},
        )

    async def _period_sums(self, request: web.Request, query: PeriodQuery) -> web.Response:
        """This worker's part of a report, for the other workers. Its form may change with any release."""
        sums = await self._own_sums(_days(request, query), query.by)
        return web.json_response(text=await in_background(sums.model_dump_json))

    async def _report_page(
        self, request: web.Request, caller: Caller, query: PeriodPageQuery
    ) -> web.Response:
        """The page of a period's report, for all batches or for one."""
        try:
            report, problem = await self._report(request, query, by_batch="by" not in request.query), None
        except web.HTTPBadRequest as error:
            report, problem = None, error.text
        return await self._maker.page(
            caller,
            "period.html",
            status=400 if problem else 200,
            problem=problem,
            asked=request.query,
            **page_values(report, query.batch, query.sort),
        )

    async def _report(
        self, request: web.Request, query: PeriodPageQuery, *, by_batch: bool = False
    ) -> PeriodReport:
        days = _days(request, query) or last_whole_month((await self._sums(request, query, None)).batches)
        sums = await self._sums(request, query, days)
        by = "batch" if by_batch and len(sums.batches) > 1 else query.by
        try:
            return await in_background(merged_report, sums.batches, days, by, query.sort, sums.unplanned)
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None

    async def _sums(self, request: web.Request, query: PeriodPageQuery, days: Days | None) -> WorkerSums:
        """Each batch's sums, once. While a batch moves, two workers or none may answer for it."""
        if query.batch:
            own = self._batches.own(request, query.batch)
            evidence = [BatchEvidence(own.batch, own.plan, own.timeline)]
            return WorkerSums(
                batches=await in_background(sum_batches, evidence, days, query.by), unplanned=[]
            )
        backend = self._backend
        expected = {*backend.fleet.snapshots, *backend.other_summaries()}
        asked = {"by": query.by} | ({"from": str(days.first), "to": str(days.last)} if days else {})
        parts = [await self._own_sums(days, query.by)]
        for answer in await self._forwarder.ask_others(request.clone(rel_url=URL(_SUMS).with_query(asked))):
            parts.append(await in_background(WorkerSums.model_validate_json, answer))
        found = {each.batch: each for part in reversed(parts) for each in part.batches}
        unplanned = {name for part in parts for name in part.unplanned} - found.keys()
        if missing := expected - found.keys() - unplanned:
            raise web.HTTPServiceUnavailable(
                text=f"batch {min(missing)!r} is moving to another worker; try again shortly",
                headers={"Retry-After": "5"},
            )
        return WorkerSums(batches=list(found.values()), unplanned=sorted(unplanned))

    async def _own_sums(self, days: Days | None, by: str) -> WorkerSums:
        backend = self._backend
        if not (health := backend.health()).ready:
            raise web.HTTPServiceUnavailable(text=f"the service is not ready: {health.reason}")
        snapshots = backend.fleet.snapshots
        if sum(each.timeline.table.size + each.failures for each in snapshots.values()) >= _MANY:
            use_slow_thread()
        evidence = [BatchEvidence(name, each.plan, each.timeline) for name, each in snapshots.items()]
        unplanned = [
            name for name in backend.fleet.batches() if not (name in snapshots or self._has_plan(name))
        ]
        return WorkerSums(batches=await in_background(sum_batches, evidence, days, by), unplanned=unplanned)

    def _has_plan(self, batch: str) -> bool:
        try:
            return bool(self._backend.config.plan_for(batch))
        except InputError:
            return False


def _days(request: web.Request, query: PeriodQuery) -> Days | None:
    try:
        return Days.between(request.query.get("from"), query.to)
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error)) from None
