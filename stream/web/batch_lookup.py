"""Looks batches up for the API and the pages, whichever worker owns them."""

import asyncio
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time
from itertools import chain
from time import monotonic
from typing import Annotated, NamedTuple

from aiohttp import web
from pydantic import AfterValidator, PlainValidator, WithJsonSchema

from stream.config.batch import BatchPlan
from stream.ledger.block import Block
from stream.ledger.time_units import from_datetime
from stream.metrics.refresh_cache import RefreshCache, giving_way
from stream.report.batch import Overview, Summary, worst_first
from stream.verdicts.assessment import assess
from stream.verdicts.listings import Listing
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.backend import Backend
from stream.web.forwarding import OwnedElsewhereError, RequestForwarder
from stream.web.routes import Query
from stream.web.thread_pool import in_background, use_slow_thread

OWNED = (404, 503)
"""How a route fails that only a batch's owner can answer."""
_KEPT_LISTINGS = 4


def _read_moment(value: object) -> date | datetime:
    text = str(value).upper()
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return date.fromisoformat(text)
        if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", text):
            # An offset's plus sign arrives as a space unless it was percent-encoded.
            return datetime.fromisoformat(re.sub(r"(?<=:\d\d) |(?<=\.\d{3}) ", "+", text))
    except ValueError:
        pass
    raise ValueError("should be a date such as 2026-03-31, or a time such as 2026-03-31T16:00:00Z")


Moment = Annotated[
    date | datetime,
    PlainValidator(_read_moment),
    WithJsonSchema({"type": "string", "anyOf": [{"format": "date"}, {"format": "date-time"}]}),
]
Named = Annotated[str, AfterValidator(lambda name: unicodedata.normalize("NFC", name))]


class AsOfQuery(Query):
    """The parameter that asks for a batch as it stood on a date."""

    at: Moment | None = None
    """Judge only the events up to this time, or to the end of this date in the batch's time zone."""


class BatchQuery(Query):
    """The parameter that names a batch."""

    batch: Named
    """The batch's name."""


def named_batch(request: web.Request) -> str:
    """The name in a path of the form /batches/NAME."""
    return unicodedata.normalize("NFC", request.match_info["name"] or request.query.get("name", ""))


class _CachedListing(NamedTuple):
    source: VerdictSnapshot
    taken: float
    """When that was the batch's current snapshot, by the monotonic clock."""
    listing: Listing


class BatchLookup:
    """Finds batches, and judges them afresh for previews and past dates.

    Summaries are made in the background, from snapshots taken on the loop.
    """

    def __init__(self, backend: Backend, forwarder: RequestForwarder) -> None:
        self._backend = backend
        self.forwarder = forwarder
        self._large, self._shown = (RefreshCache(lambda snapshot: snapshot.summary) for _ in range(2))
        self._listings: dict[tuple[str, datetime | None], _CachedListing] = {}
        self._judging = asyncio.Lock()

    async def summaries(self) -> list[Summary]:
        """Every batch as it is now, the worst first."""
        snapshots, others = dict(self._backend.fleet.snapshots), self._backend.other_summaries()

        def gather() -> list[Summary]:
            own = {name: each.summary for name, each in giving_way(snapshots.items())}
            return sorted({**others, **own}.values(), key=worst_first)

        return await in_background(gather)

    async def overviews(self, seconds: float) -> list[Overview]:
        """Every batch, the worst first. Large batches that take longer to renew may be a little old."""
        snapshots, others = dict(self._backend.fleet.snapshots), self._backend.other_summaries()

        def gather() -> list[Overview]:
            large = self._current(
                {name: each for name, each in snapshots.items() if each.is_large}, self._large, seconds
            )
            own = {name: large.get(name, each).overview for name, each in giving_way(snapshots.items())}
            return sorted(
                ({name: each.overview for name, each in others.items()} | own).values(), key=worst_first
            )

        return await in_background(gather)

    async def summaries_of(self, shown: Sequence[Overview], seconds: float) -> list[Summary]:
        """Those of some batches. The figures of those that take longer to renew are a little old."""
        snapshots, others = self._backend.fleet.snapshots, self._backend.other_summaries()
        own = {each.batch: snapshots[each.batch] for each in shown if each.batch in snapshots}
        found = {**others, **await in_background(self._current, own, self._shown, seconds)}
        return [found[each.batch] for each in shown if each.batch in found]

    @staticmethod
    def _current(
        snapshots: Mapping[str, VerdictSnapshot], cache: RefreshCache[Summary], seconds: float
    ) -> dict[str, Summary]:
        kept = cache.of(snapshots, seconds)
        return {
            name: _with_current_verdict(kept.get(name), each) for name, each in giving_way(snapshots.items())
        }

    def find(self, request: web.Request, name: str) -> VerdictSnapshot | Summary:
        """A batch as last judged. Only a summary, if its owner cannot be asked.

        Raises:
            OwnedElsewhereError: if the owner is to answer.
            web.HTTPError: that says why there is no report.
        """
        backend = self._backend
        if snapshot := backend.fleet.snapshots.get(name):
            if snapshot.is_large:
                use_slow_thread()
            return snapshot
        if summary := backend.other_summaries().get(name):
            if owner := self.forwarder.owner(request, name):
                raise OwnedElsewhereError(owner)
            return summary
        if not (health := backend.health()).ready:
            raise web.HTTPServiceUnavailable(text=f"the service is not ready: {health.reason}")
        if name in backend.fleet.batches():
            raise web.HTTPNotFound(
                text=f"batch {name!r} has events but no verdict yet; check that it has a plan"
            )
        raise web.HTTPNotFound(text=f"there is no batch {name!r}; a batch appears with its first event")

    def own(self, request: web.Request, name: str) -> VerdictSnapshot:
        """`find`, for what only the batch's owner can answer."""
        found = self.find(request, name)
        if not isinstance(found, VerdictSnapshot):
            raise web.HTTPServiceUnavailable(
                text=f"another worker owns batch {name!r} and does not answer; try again shortly",
                headers={"Retry-After": "5"},
            )
        return found

    async def listing(self, request: web.Request, name: str, at: date | None = None) -> Listing:
        """A batch's verdicts and lists, now or as they stood. The last few are kept, for paging.

        Requests that wait for the background thread together share one listing, which is newer than each.
        """
        asked = monotonic()
        self.own(request, name)
        # The snapshot is taken only after the work that is ahead in the thread.
        await in_background(lambda: None)
        current, taken = self.own(request, name), monotonic()
        until = None if at is None else end_of(at, current)
        kept = self._listings.pop((name, until), None)
        if kept is None or (kept.source is not current and kept.taken <= asked):
            shown = current if until is None else await self.judge(current, until=until)
            kept = _CachedListing(current, taken, Listing(shown))
        self._listings[name, until] = kept
        if len(self._listings) > _KEPT_LISTINGS:
            del self._listings[next(iter(self._listings))]
        return kept.listing

    async def judge(
        self,
        current: VerdictSnapshot,
        added: Sequence[Block] = (),
        until: datetime | None = None,
        plan: BatchPlan | None = None,
    ) -> VerdictSnapshot:
        """A batch judged afresh, with other events or another plan. One at a time, to bound the memory."""
        async with self._judging:
            if current.batch not in self._backend.fleet.snapshots:
                raise web.HTTPServiceUnavailable(text=f"batch {current.batch!r} has just left this worker")
            fleet, batch = self._backend.fleet, current.batch
            interval = fleet.reading_interval(batch)
            blocks = chain(fleet.stored_blocks(batch), added) if added else fleet.blocks(batch)

            def judge() -> VerdictSnapshot:
                chosen = blocks if until is None else _as_of(blocks, current, from_datetime(until))
                return assess(chosen, plan or current.plan, batch, interval)

            return await in_background(judge)


def _as_of(blocks: Iterable[Block], current: VerdictSnapshot, time: int) -> Iterator[Block]:
    """The events up to a time. A refused record that has come again since is missing from no date."""
    for block in blocks:
        early = block.until(time)
        early.records = [each for each in early.records if each.facts.type != "refused_record"]
        yield early
    yield Block(current.batch, records=[each for each in current.timeline.refused if each.time <= time])


def end_of(at: date, snapshot: VerdictSnapshot) -> datetime:
    moment = at if isinstance(at, datetime) else datetime.combine(at, time(23, 59, 59, 999_000))
    return moment.replace(tzinfo=moment.tzinfo or snapshot.plan.timezone)


def _with_current_verdict(kept: Summary | None, snapshot: VerdictSnapshot) -> Summary:
    now = snapshot.test.verdict, snapshot.test.confirmed, snapshot.drift.alarm
    if (
        kept
        and (kept.sequential.verdict, kept.sequential.confirmed, kept.drift.alarm) == now
        and kept.sequential.lifted == snapshot.lifted
        and (snapshot.is_large or kept.status == snapshot.overview.status)
    ):
        return kept
    return snapshot.summary
