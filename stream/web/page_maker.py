"""Makes the service's HTML pages, which load nothing from elsewhere, and serves their scripts."""

import functools
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

from stream.web.access_control import AccessControl
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED
from stream.web.rendering import TEMPLATES, render
from stream.web.routes import HTML, Route
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'"
)

Handler = Callable[..., Awaitable[web.Response]]


class PageMaker:
    """Renders a page for a caller, with what every page shows."""

    def __init__(self, backend: Backend, access: AccessControl) -> None:
        self._backend = backend
        self._access = access

    def routes(self, pages: dict[str, Handler]) -> list[Route]:
        """The routes of pages, by path. A page that cannot be shown says why."""
        return [
            Route("GET", path, "read", self._or_why_not(show), {HTML: str}, OWNED)
            for path, show in pages.items()
        ]

    def _or_why_not(self, show: Handler) -> Handler:
        @functools.wraps(show)
        async def handle(caller: Caller, **arguments: object) -> web.Response:
            try:
                return await show(caller=caller, **arguments)
            except web.HTTPError as error:
                return await self.page(caller, "missing.html", status=error.status, reason=error.text)

        return handle

    async def page(
        self, caller: Caller, template: str, *, status: int = 200, writes: bool = False, **values: Any
    ) -> web.Response:
        """Render a template. A page that ``writes`` cannot be clicked on through another site's frame."""
        access = self._access
        # Somebody who reads with no token may still have one for a form.
        may_have_token = access.has_users and not caller.name
        text = await in_background(
            render,
            template,
            health=self._backend.health(),
            user=caller.name,
            has_named_users=bool(self._backend.config.users),
            needs_token="send" not in access.open_rights and not caller.by_proxy,
            read_only="correct" not in caller.rights and not may_have_token,
            **values,
        )
        return html_answer(text, status, "; frame-ancestors 'none'" * writes)


def html_answer(text: str, status: int = 200, policy: str = "") -> web.Response:
    return web.Response(
        body=text.encode(errors="replace"),
        status=status,
        content_type=HTML,
        charset="utf-8",
        headers={"Content-Security-Policy": _POLICY + policy, "Cache-Control": "no-store"},
    )


def script_routes() -> list[Route]:
    return [
        Route("GET", f"/{name}", "read", _script(name), {"text/javascript": str})
        for name in TEMPLATES.list_templates(["js"])
    ]


def _script(name: str) -> Handler:
    async def serve() -> web.Response:
        """A script of the pages."""
        return web.Response(text=render(name), content_type="text/javascript")

    serve.__name__ = name.replace(".", "_")
    return serve
