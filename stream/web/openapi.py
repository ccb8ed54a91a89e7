"""Generates the OpenAPI 3.1 document from the routes and their models."""

import inspect
from collections.abc import Container, Mapping, Sequence
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from stream.web.access_control import READING
from stream.web.routes import JSON, Problem, Route
from stream.web.users import RIGHTS, Right

Json = dict[str, Any]
_SCHEMAS = "#/components/schemas/"
_MEANINGS = {
    400: "The request is malformed.",
    401: "The token is missing or wrong.",
    403: "The caller's role is too low, or the request comes by another origin or host name.",
    404: "What the request names does not exist.",
    409: "The request does not fit the evidence or the configuration as they stand.",
    413: "The request is too large, and nothing was taken.",
    415: "The body has a type or an encoding that is not supported.",
    503: "The service cannot answer now. Try again.",
}


def document(routes: Sequence[Route], open_rights: Container[Right]) -> Json:
    """Describe these routes, for a server on which those rights need no token."""
    wanted: list[tuple[Any, JsonSchemaMode]] = [(Problem, "serialization")]
    for route in routes:
        wanted += [(model, "serialization") for model in route.answers.values()]
        wanted += [(model, "validation") for model in _bodies(route).values()]
    found, definitions = TypeAdapter.json_schemas(
        [(model, mode, TypeAdapter(model)) for model, mode in dict.fromkeys(wanted)],
        ref_template=_SCHEMAS + "{model}",
    )

    def content(models: Mapping[str, object], mode: JsonSchemaMode) -> Json:
        return {media: {"schema": found[model, mode]} for media, model in models.items()}

    paths: dict[str, Json] = {}
    for route in routes:
        summary, _, details = (inspect.getdoc(route.handler) or "").partition("\n\n")
        # A page says what is wrong as a page, but access control and its query answer in JSON.
        failed = content({JSON: Problem, **_pages(route)}, "serialization")
        operation: Json = {
            "operationId": route.handler.__name__.strip("_"),
            "summary": summary,
            **({"description": details} if details else {}),
            "tags": ["api" if route.path.startswith("/api/") else "site"],
            "parameters": _parameters(route),
            "security": [] if route.needs in open_rights else _security(route),
            "x-roles": [role for role, rights in RIGHTS.items() if route.needs in {*rights, "probe"}],
            "responses": {
                "200": {"description": "OK", "content": content(route.answers, "serialization")},
                **{
                    str(status): {"description": _MEANINGS[status], "content": failed}
                    for status in _statuses(route)
                },
            },
        }
        if bodies := _bodies(route):
            operation["requestBody"] = {
                "required": "body" in route.arguments,
                "content": content(bodies, "validation"),
            }
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Fleetverdict",
            "version": version("fleetverdict"),
            "summary": "Reliability verdicts for batches of machines, and the evidence behind them.",
        },
        "servers": [{"url": "/"}],
        "tags": [
            {"name": "api", "description": "For programs."},
            {"name": "site", "description": "Pages, their scripts, metrics and probes."},
        ],
        "paths": paths,
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer", "description": "A user's token"},
                "basic": {"type": "http", "scheme": "basic", "description": "Any name, and a token"},
            },
        },
    }


def _bodies(route: Route) -> Mapping[str, object]:
    return {JSON: route.arguments["body"]} if "body" in route.arguments else route.takes


def _pages(route: Route) -> Mapping[str, object]:
    return {} if route.path.startswith("/api/") else {m: str for m in route.answers if m == "text/html"}


def _statuses(route: Route) -> list[int]:
    statuses = {*route.errors}
    if route.arguments.keys() & {"query", "body"}:
        statuses.add(400)
    if route.needs != "probe":
        statuses |= {401, 403}
    if _bodies(route):
        statuses.add(413)
    return sorted(statuses)


def _security(route: Route) -> list[Json]:
    return [{"bearer": []}, {"basic": []}] if route.needs in READING else [{"bearer": []}]


def _parameters(route: Route) -> list[Json]:
    parameters: list[Json] = []
    if "{name}" in route.path:
        about = "The batch, percent-encoded. Or leave it empty and add `?name=`."
        parameters.append(
            {
                "name": "name",
                "in": "path",
                "required": True,
                "description": about,
                "schema": {"type": "string"},
            }
        )
    if model := route.arguments.get("query"):
        schema = model.model_json_schema()
        for name, about in schema["properties"].items():
            # A URL cannot say null: it leaves the parameter out.
            choices = [each for each in about.pop("anyOf", [{}]) if each != {"type": "null"}]
            about |= choices[0] if len(choices) == 1 else {"anyOf": choices}
            if "enum" in about and name not in schema.get("required", ()):
                about["enum"] = [*about["enum"], ""]  # A form's empty field counts as not given.
            parameters.append(
                {
                    "name": name,
                    "in": "query",
                    "required": name in schema.get("required", ()),
                    "description": about.pop("description", ""),
                    "schema": {key: value for key, value in about.items() if value is not None},
                }
            )
    return parameters
