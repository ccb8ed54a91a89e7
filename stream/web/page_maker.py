"""Makes the service's HTML pages, which load nothing from elsewhere, and serves their scripts."""

from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

from stream.web.access_control import AccessControl
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED
from stream.web.html_answer import html_answer as html_answer
from stream.web.links import Links
from stream.web.rendering import TEMPLATES, render
from stream.web.routes import HTML, Route
from stream.web.thread_pool import in_background
from stream.web.users import Caller

Handler = Callable[..., Awaitable[web.Response]]


class PageMaker:
    """Renders a page for a caller, with what every page shows."""

    def __init__(self, backend: Backend, access: AccessControl) -> None:
        self._backend = backend
        self._access = access

    def routes(self, pages: dict[str, Handler]) -> list[Route]:
        """The routes of pages, by path."""
        return [Route("GET", path, "read", show, {HTML: str}, OWNED) for path, show in pages.items()]

    async def page(
        self, caller: Caller, template: str, *, status: int = 200, writes: bool = False, **values: Any
    ) -> web.Response:
        """Render a template. A page that ``writes`` cannot be clicked on through another site's frame."""
        access = self._access
        # Somebody who reads with no token may still have one for a form.
        may_have_token = access.has_users and not caller.name
        read_only = "correct" not in caller.rights and not may_have_token
        if isinstance(links := values.get("links"), Links):
            replannable = links.batch in self._backend.added_batches
            values["links"] = links._replace(may_write=not read_only, replannable=replannable)
        text = await in_background(
            render,
            template,
            health=self._backend.health(),
            user=caller.name,
            has_named_users=bool(self._backend.config.users),
            needs_token="send" not in access.open_rights and not caller.by_proxy,
            read_only=read_only,
            **values,
        )
        return html_answer(text, status, "; frame-ancestors 'none'" * writes)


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
