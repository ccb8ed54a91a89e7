"""Declares a route once, for both the server and the OpenAPI document.

A handler names what it takes: `request`, `caller`, a `query` model, a JSON `body` model. Its docstring
describes it.
"""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_type_hints

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from stream.report.base import ReportModel
from stream.web.error_pages import PARAMETER_WORDS, error_page
from stream.web.thread_pool import in_background
from stream.web.users import Caller, Right

JSON, HTML, CSV, TEXT = "application/json", "text/html", "text/csv", "text/plain"
JSON_LINES = "application/x-ndjson"
_MOST_BODY_BYTES = 1 << 20


class Query(BaseModel):
    """The parameters in a URL. Those that it does not name are ignored."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Problem(ReportModel):
    """Why a request failed."""

    error: str


@dataclass(frozen=True)
class Route:
    """One route: its method and path, the right that it needs, its handler and its responses."""

    method: str
    path: str
    """As OpenAPI writes it. A `{name}` takes the rest of the path, slashes too."""
    needs: Right
    handler: Callable[..., Awaitable[web.StreamResponse]]
    answers: Mapping[str, object]
    """By media type, the model of a successful answer, or `str`."""
    errors: tuple[int, ...] = ()
    """The statuses beside those of access and of a bad query or body."""
    takes: Mapping[str, object] = field(default_factory=dict)
    """By media type, a body that the handler reads for itself."""

    @cached_property
    def arguments(self) -> dict[str, Any]:
        hints = get_type_hints(self.handler, include_extras=True)
        return {name: hint for name, hint in hints.items() if name != "return"}

    @cached_property
    def _body(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.arguments["body"])

    def definition(self, serve: Handler) -> web.RouteDef:
        """The route as aiohttp takes it. ``serve`` admits the caller, and calls `handle`."""
        path = self.path.replace("{name}", "{name:.*}")
        if self.method == "GET":
            return web.get(path, serve, allow_head=JSON_LINES not in self.answers)
        return web.route(self.method, path, serve)

    async def handle(self, request: web.Request, caller: Caller) -> web.StreamResponse:
        """The handler's answer. A page that cannot be shown says why."""
        if HTML not in self.answers:
            return await self._call(request, caller, {})
        try:
            return await self._call(request, caller, PARAMETER_WORDS)
        except web.HTTPError as error:
            return error_page(request, error, caller.name)

    async def _call(
        self, request: web.Request, caller: Caller, words: Mapping[str, str]
    ) -> web.StreamResponse:
        given: dict[str, object] = {"request": request, "caller": caller}
        try:
            if model := self.arguments.get("query"):
                given["query"] = model.model_validate(_parameters(request, model))
            if "body" in self.arguments:
                given["body"] = self._body.validate_json(await _json_body(request))
        except ValidationError as error:
            raise web.HTTPBadRequest(text=explain(error, words)) from None
        return await self.handler(**{name: given[name] for name in self.arguments})


def _parameters(request: web.Request, model: type[Query]) -> dict[str, object]:
    """The query's parameters. A form sends its empty fields too, and those count as not given."""
    found: dict[str, object] = {}
    for name, about in model.model_fields.items():
        values = [value for value in request.query.getall(name, ()) if value]
        if about.default == ():
            found[name] = values
        elif len(values) > 1:
            raise web.HTTPBadRequest(text=f"{name} should be given once")
        elif values:
            found[name] = values[0]
    return found


async def _json_body(request: web.Request) -> bytes:
    body = await request.read()
    if len(body) > _MOST_BODY_BYTES:
        raise web.HTTPRequestEntityTooLarge(
            _MOST_BODY_BYTES, len(body), text=f"the request has more than {_MOST_BODY_BYTES:,} bytes"
        )
    return body


def explain(error: ValidationError, called: Mapping[str, str] | None = None) -> str:
    """The first faults, each beginning with its field, or with what that is ``called``."""
    faults = []
    for fault in error.errors(include_url=False)[:3]:
        name = next((part for part in reversed(fault["loc"]) if isinstance(part, str)), "the body")
        name = (called or {}).get(name, name)
        words = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            faults.append(f"{name} is missing")
        elif fault["type"] == "int_parsing_size":
            faults.append(f"{name} should be a smaller number")
        elif "should" in words:
            faults.append(f"{name} {words[words.index('should') :]}, not {repr(fault['input'])[:40]}")
        else:
            faults.append(f"{name}: {words[:200]}")
    return "; ".join(faults).encode(errors="replace").decode()


async def json_answer(make: Callable[[], BaseModel]) -> web.Response:
    """Make and write a model in the background: a large one takes too long for the event loop."""
    return web.json_response(text=await in_background(lambda: make().model_dump_json()))
