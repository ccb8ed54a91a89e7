"""The JSON API and the health routes."""

import asyncio
import json
from collections.abc import Callable, Iterable

from aiohttp import web

from stream.errors import FleetverdictError
from stream.report.base import Part
from stream.verdicts.snapshot import Snapshot
from stream.web.backend import Backend
from stream.web.batches import Batches
from stream.web.upload import read_lines

_MOST_DEAD_LETTERS = 1_000


class Api:
    def __init__(self, backend: Backend, batches: Batches, request_bytes: int) -> None:
        self._backend = backend
        self._batches = batches
        self._request_bytes = request_bytes

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._health),
            web.get("/readyz", self._readiness),
            web.get("/api/v1/batches", self._list_batches),
            web.get("/api/v1/batches/{name:.*}", self._report),
            web.get("/api/v1/alerts", self._alerts),
            web.get("/api/v1/dead-letters", self._dead_letters),
            web.post("/api/v1/events", self._post_events),
        ]

    async def _health(self, _request: web.Request) -> web.Response:
        health = self._backend.health()
        return _probe(health.healthy, health.reason)

    async def _readiness(self, _request: web.Request) -> web.Response:
        health = self._backend.health()
        return _probe(health.ready, health.reason)

    async def _list_batches(self, _request: web.Request) -> web.Response:
        summaries = await self._batches.worst_first()
        entries = (f"{json.dumps(each.batch)}:{each.model_dump_json()}" for each in summaries)
        return await _rendered(lambda: '{"batches":{' + ",".join(entries) + "}}")

    async def _report(self, request: web.Request) -> web.Response:
        found = self._batches.find(request)
        if not isinstance(found, Snapshot):
            raise web.HTTPServiceUnavailable(
                text=f"another worker owns batch {found.batch!r} and serves its whole report; "
                "its summary is in /api/v1/batches"
            )
        return await _rendered(lambda: found.report().model_dump_json())

    async def _alerts(self, _request: web.Request) -> web.Response:
        alerts = list(self._backend.alerts())
        return await _rendered(lambda: '{"alerts":' + _json_list(alerts) + "}")

    async def _dead_letters(self, request: web.Request) -> web.Response:
        after = _whole_number(request, "after", default=0, least=0)
        limit = min(_whole_number(request, "limit", default=100, least=1), _MOST_DEAD_LETTERS)
        found = await self._backend.dead_letters(after, limit)
        if found is None:
            raise web.HTTPNotFound(
                text="on Kafka, dead letters are on their topic: run fleetverdict dead-letters list --broker"
            )
        letters = ({"number": number, **letter.model_dump(mode="json")} for number, letter in found)
        return await _rendered(lambda: json.dumps({"dead_letters": list(letters)}))

    async def _post_events(self, request: web.Request) -> web.Response:
        lines = await read_lines(request, self._request_bytes)
        try:
            receipt = await self._backend.submit(lines)
        except FleetverdictError as error:
            raise web.HTTPServiceUnavailable(text=str(error), headers={"Retry-After": "5"}) from None
        refused = [{"line": line, "reason": reason} for line, reason in receipt.refused]
        answer = {"accepted": receipt.accepted, "refused": refused}
        if refused and not receipt.accepted:
            error_text = f"no event was accepted; the first reason is: {refused[0]['reason']}"
            return web.json_response({**answer, "error": error_text}, status=400)
        return web.json_response(answer)


def _probe(passes: bool, reason: str) -> web.Response:
    if not passes:
        raise web.HTTPServiceUnavailable(text=reason)
    return web.json_response({"status": "ok"})


def _json_list(parts: Iterable[Part]) -> str:
    return "[" + ",".join(part.model_dump_json() for part in parts) + "]"


async def _rendered(render: Callable[[], str]) -> web.Response:
    return web.json_response(text=await asyncio.to_thread(render))


def _whole_number(request: web.Request, name: str, *, default: int, least: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) <= 18 and int(text) >= least):
        raise web.HTTPBadRequest(text=f"{name} should be a whole number from {least}, not {text[:40]!r}")
    return int(text)
