"""The API routes that export a batch's evidence, or delete it for good."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncGenerator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from itertools import islice

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from stream.errors import FleetverdictError, InputError
from stream.events import Event, dump_event
from stream.fields import Name
from stream.web.backend import Backend
from stream.web.users import Caller

_log = logging.getLogger(__name__)
_LINES_PER_WRITE = 2_000
_REMEMBERED_DELETIONS = 1_000


class ForgetRequest(BaseModel):
    """The batch to remove for good."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    batch: Name
    request: Name | None = None
    """Any id of this request. With it the request may be sent again, and a batch that is gone is no error."""


class Forgotten(BaseModel):
    """The batch's evidence is gone from the store."""

    forgotten: str


class ExportDeleteApi:
    """The handlers of the routes that export and delete evidence."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        # An export may wait for Kafka, and must hold up neither the store nor the pages meanwhile.
        self._thread = ThreadPoolExecutor(1, "export")
        self._deleting = asyncio.Lock()
        self._deletions: deque[ForgetRequest] = deque(maxlen=_REMEMBERED_DELETIONS)

    async def export(self, request: web.Request) -> web.StreamResponse:
        """The kept events as JSON Lines, of the batch that `batch` names or of all."""
        if set(request.query) - {"batch"} or len(request.query) > 1:
            raise web.HTTPBadRequest(text="the only parameter is batch, given once; without it, all are sent")
        async with aclosing(self._chunks(request.query.get("batch"))) as chunks:
            try:
                first = await anext(chunks, b"")
            except FleetverdictError as error:
                raise _refusal(error) from None
            response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
            await response.prepare(request)
            try:
                await response.write(first)
                async for chunk in chunks:
                    await response.write(chunk)
            except (FleetverdictError, ConnectionError) as error:
                # Without its last, empty chunk no client takes the part for the whole.
                _log.warning("An export was cut short: %s", error)
                if request.transport:
                    request.transport.abort()
        return response

    async def forget(self, request: web.Request, caller: Caller) -> web.Response:
        """Remove the batch that the body names."""
        try:
            asked = ForgetRequest.model_validate_json(await request.read())
        except ValidationError:
            raise web.HTTPBadRequest(text='the body should be JSON, as in {"batch": "NAME"}') from None
        async with self._deleting:
            # New events may have begun the batch again, and a repeat must leave those alone.
            if not (asked.request and asked in self._deletions):
                try:
                    await self._backend.forget(asked.batch)
                    _log.info("Batch %s was forgotten at the request of %s.", asked.batch, caller)
                except FleetverdictError as error:
                    if not (asked.request and isinstance(error, InputError)):
                        raise _refusal(error) from None
                self._deletions.append(asked)
        return web.json_response(text=Forgotten(forgotten=asked.batch).model_dump_json())

    async def _chunks(self, batch: str | None) -> AsyncGenerator[bytes, None]:
        async for events in self._backend.export(batch):
            while chunk := await asyncio.get_running_loop().run_in_executor(
                self._thread, _next_lines, events
            ):
                yield chunk


def _next_lines(events: Iterator[Event]) -> bytes:
    return b"".join(dump_event(event) + b"\n" for event in islice(events, _LINES_PER_WRITE))


def _refusal(error: FleetverdictError) -> web.HTTPException:
    if isinstance(error, InputError):
        return web.HTTPNotFound(text=str(error))
    return web.HTTPServiceUnavailable(text=str(error), headers={"Retry-After": "5"})
