"""The API routes of verdicts, alerts, events and dead letters, and the health probes."""

import asyncio
from collections.abc import Sequence
from typing import Annotated, Literal

from aiohttp import web
from pydantic import Field

from stream.errors import FleetverdictError
from stream.events import Event
from stream.report.alert import Alert
from stream.report.base import ReportModel
from stream.report.batch import Report, Summary
from stream.report.dead_letter import MOST_REFUSED, DeadLetter
from stream.web.backend import Backend, Receipt
from stream.web.batch_lookup import OWNED, AsOfQuery, BatchLookup, named_batch
from stream.web.request_body import read_lines
from stream.web.request_checks import check_refusals, check_rights
from stream.web.routes import JSON, JSON_LINES, Query, Route, json_answer
from stream.web.users import Caller

_MOST_DEAD_LETTERS = 1_000


class Probe(ReportModel):
    """The probe passes."""

    status: Literal["ok"] = "ok"


class BatchList(ReportModel):
    """Reports without their long lists."""

    batches: dict[str, Summary]


class AlertList(ReportModel):
    """Recent alerts, oldest first."""

    alerts: tuple[Alert, ...]


class NumberedDeadLetter(DeadLetter):
    """A refused record, with its number in the service's store."""

    number: int


class DeadLetterList(ReportModel):
    """Refused records, oldest first."""

    dead_letters: tuple[NumberedDeadLetter, ...]


class DeadLetterQuery(Query):
    """The parameters that page through the dead letters."""

    after: Annotated[int, Field(ge=0, lt=10**18)] = 0
    """Only those with a higher number."""
    limit: Annotated[int, Field(ge=1, lt=10**18)] = 100
    """At most 1,000 are given."""


class RefusedLine(ReportModel):
    """A line that became a dead letter."""

    line: int | None
    reason: str


class Taken(ReportModel):
    """What became of the events that were sent."""

    accepted: int
    refused: tuple[RefusedLine, ...]


class VerdictApi:
    """The handlers of the routes for verdicts, alerts, events, dead letters and health."""

    def __init__(self, backend: Backend, batches: BatchLookup) -> None:
        self._backend = backend
        self._batches = batches

    def routes(self) -> list[Route]:
        bodies = {JSON: Annotated[Event, Field(discriminator="type")], JSON_LINES: str}
        return [
            Route("GET", "/healthz", "probe", self._health, {JSON: Probe}, (503,)),
            Route("GET", "/readyz", "probe", self._readiness, {JSON: Probe}, (503,)),
            Route("GET", "/api/v1/batches", "read", self._list_batches, {JSON: BatchList}),
            Route("GET", "/api/v1/batches/{name}", "read", self._get_report, {JSON: Report}, OWNED),
            Route("GET", "/api/v1/alerts", "read", self._list_alerts, {JSON: AlertList}),
            Route(
                "GET", "/api/v1/dead-letters", "read", self._list_dead_letters, {JSON: DeadLetterList}, (404,)
            ),
            Route(
                "POST", "/api/v1/events", "send", self._post_events, {JSON: Taken}, (400, 415, 503), bodies
            ),
        ]

    async def _health(self) -> web.Response:
        """Fails when processing is stuck."""
        health = self._backend.health()
        return _probe(health.healthy, health.reason)

    async def _readiness(self) -> web.Response:
        """Fails during recovery or a rebalance."""
        health = self._backend.health()
        return _probe(health.ready, health.reason)

    async def _list_batches(self) -> web.Response:
        """The batches of all workers, worst first."""
        summaries = await self._batches.summaries()
        return await json_answer(lambda: BatchList(batches={each.batch: each for each in summaries}))

    async def _get_report(self, request: web.Request, query: AsOfQuery) -> web.Response:
        """A batch's whole report, now or as it stood on a date."""
        listing = await self._batches.listing(request, named_batch(request), query.at)
        return await json_answer(listing.snapshot.report)

    async def _list_alerts(self) -> web.Response:
        """The recent alerts of all batches."""
        alerts = tuple(self._backend.alerts())
        # Not in the background, where an alert would wait for pages.
        return web.json_response(text=AlertList(alerts=alerts).model_dump_json())

    async def _list_dead_letters(self, query: DeadLetterQuery) -> web.Response:
        """The records that were refused.

        On Kafka the answer is 404, since they are on their topic.
        """
        found = await self._backend.dead_letters(query.after, min(query.limit, _MOST_DEAD_LETTERS))
        if found is None:
            raise web.HTTPNotFound(
                text="on Kafka, dead letters are on their topic: run fleetverdict dead-letters list --broker"
            )
        letters = (NumberedDeadLetter(number=number, **dict(letter)) for number, letter in found)
        return await json_answer(lambda: DeadLetterList(dead_letters=tuple(letters)))

    async def _post_events(self, request: web.Request, caller: Caller) -> web.Response:
        """Take events, and answer once they are durable.

        The body is JSON Lines, one event a line, under any content type, and may be gzipped. Sending events
        again changes nothing. If lines were refused and none accepted, the status is 400. So it is if
        more than 10,000 lines would be refused, and then nothing is taken.
        """
        lines = await read_lines(request, self._backend.config.limits.request_bytes)
        await asyncio.to_thread(check_refusals, lines, self._backend.config)
        await asyncio.to_thread(check_rights, lines, caller)
        receipt = await submit(self._backend, lines)
        refused = tuple(
            RefusedLine(line=line, reason=reason) for line, reason in receipt.refused[:MOST_REFUSED]
        )
        answer = Taken(accepted=receipt.accepted, refused=refused).model_dump()
        if refused and not receipt.accepted:
            error_text = f"no event was accepted; the first reason is: {refused[0].reason}"
            return web.json_response({**answer, "error": error_text}, status=400)
        return web.json_response(answer)


async def submit(backend: Backend, lines: Sequence[tuple[int, bytes]]) -> Receipt:
    """Store events, or tell the sender to try again."""
    try:
        return await backend.submit(lines)
    except FleetverdictError as error:
        raise web.HTTPServiceUnavailable(text=str(error), headers={"Retry-After": "5"}) from None


def _probe(passes: bool, reason: str) -> web.Response:
    if not passes:
        raise web.HTTPServiceUnavailable(text=reason)
    return web.json_response(Probe().model_dump())
