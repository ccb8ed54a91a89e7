"""The tab of a batch's parts, modifications and emerging modes, and the API route of one part."""

from typing import Annotated

from aiohttp import web
from pydantic import Field

from stream.fields import label_key
from stream.report.batch import Summary
from stream.report.remedy import PartDetail, PartLife
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.batch_lookup import OWNED, AsOfQuery, BatchLookup, BatchQuery, Named, named_batch
from stream.web.links import Links
from stream.web.list_queries import PageNumber, page_of
from stream.web.page_maker import PageMaker
from stream.web.routes import JSON, Route, json_answer
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_DUE_PER_PAGE = 25


class _CostQuery(AsOfQuery):
    cost_ratio: Annotated[float, Field(gt=1, le=1e6)] | None = None
    """A failure's cost over that of a planned replacement, in place of the plan's. The plan stays."""


class PartQuery(_CostQuery, BatchQuery):
    """The parameters that name one part of a batch."""

    part: Named
    """The part's name, in any of its spellings."""


class PartsPageQuery(_CostQuery):
    """The parameters of the tab of parts and fixes."""

    part: Named = ""
    """The part to show in full. Without it, the one that most needs attention."""
    page: PageNumber = 1
    """Of the machines that are due, the oldest part first."""


class PartPages:
    """The handlers of the tab of parts and fixes, and of one part's life as JSON."""

    def __init__(self, batches: BatchLookup, maker: PageMaker) -> None:
        self._batches = batches
        self._maker = maker

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/api/v1/part", "read", self._get_part, {JSON: PartDetail}, OWNED),
            *self._maker.routes({"/batches/{name}/parts": self._parts_page}),
        ]

    async def _get_part(self, request: web.Request, query: PartQuery) -> web.Response:
        """One part's life, with every machine that is due and the points of its charts."""
        snapshot = (await self._batches.listing(request, query.batch, query.at)).snapshot
        if (part := await in_background(snapshot.parts.detail, query.part, query.cost_ratio)) is None:
            raise web.HTTPNotFound(text=f"batch {query.batch!r} has no part {query.part!r}")
        return await json_answer(lambda: part)

    async def _parts_page(self, request: web.Request, caller: Caller, query: PartsPageQuery) -> web.Response:
        """The page of a batch's parts, modifications and emerging failure modes."""
        found = self._batches.find(request, name := named_batch(request))
        if isinstance(found, VerdictSnapshot) or query.at:
            found = (await self._batches.listing(request, name, query.at)).snapshot
        summary, part = await in_background(_shown, found, query)
        return await self._maker.page(
            caller,
            "parts_and_fixes.html",
            report=summary,
            links=Links.of(name, query.at),
            query=query,
            is_here=isinstance(found, VerdictSnapshot),
            part=part,
            page=page_of(part.due if part else (), query.page, _DUE_PER_PAGE),
        )


def _shown(found: VerdictSnapshot | Summary, query: PartsPageQuery) -> tuple[Summary, PartLife | None]:
    """The summary and the chosen part, which has no charts if the batch's owner does not answer."""
    summary = found.summary if isinstance(found, VerdictSnapshot) else found
    named = [
        each for each in summary.parts if not query.part or label_key(each.part) == label_key(query.part)
    ]
    part = max(named, key=_urgency, default=None)
    if isinstance(found, VerdictSnapshot):
        part = found.parts.detail(part.part if part else query.part, query.cost_ratio) or part
    return summary, part


def _urgency(part: PartLife) -> tuple[bool, ...]:
    return part.overdue_count > 0, part.verdict == "missed", part.wears_out, part.shape is not None
