"""The page that reads and sends files, and the one that lists those sent to a batch."""

from aiohttp import web

from stream.sources.recipe import FIELDS
from stream.verdicts.import_listing import import_rows
from stream.web.backend import Backend
from stream.web.batch_lookup import BatchLookup, BatchQuery, Named
from stream.web.links import Links
from stream.web.list_queries import PageNumber, page_of
from stream.web.page_maker import PageMaker
from stream.web.recipes import MOST_RECIPE_LENGTH, MOST_RECIPES, option_fields
from stream.web.routes import Query, Route
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_MOST_SUGGESTIONS = 2_000
_FILES_PER_PAGE = 50


class UploadPageQuery(Query):
    """The parameters of the upload page."""

    batch: Named = ""
    """The batch for rows that name none."""


class ImportsPageQuery(BatchQuery):
    """The parameters of the page of a batch's files."""

    page: PageNumber = 1
    """Of the files, newest first."""


class ImportPages:
    """The handlers of the pages about files."""

    def __init__(self, backend: Backend, batches: BatchLookup, maker: PageMaker) -> None:
        self._backend = backend
        self._batches = batches
        self._maker = maker

    def routes(self) -> list[Route]:
        return self._maker.routes({"/upload": self._upload_page, "/imports": self._imports_page})

    async def _imports_page(
        self, request: web.Request, caller: Caller, query: ImportsPageQuery
    ) -> web.Response:
        """The page of the files that were sent to a batch."""
        snapshot = self._batches.own(request, query.batch)
        rows = await in_background(import_rows, self._backend.fleet.imports(query.batch))
        return await self._maker.page(
            caller,
            "imports.html",
            report=await in_background(lambda: snapshot.summary),
            links=Links(query.batch),
            page=page_of(rows, query.page, _FILES_PER_PAGE),
        )

    async def _upload_page(
        self, request: web.Request, caller: Caller, query: UploadPageQuery
    ) -> web.Response:
        """The page that reads spreadsheets and sends them."""
        backend = self._backend
        if query.batch:
            self._batches.find(request, query.batch)
        known = {*backend.config.batches, *backend.fleet.snapshots, *backend.other_summaries()}
        return await self._maker.page(
            caller,
            "upload.html",
            writes=True,
            batch=query.batch,
            batches=sorted(known)[:_MOST_SUGGESTIONS],
            fields=FIELDS,
            options=option_fields(),
            most_recipes=MOST_RECIPES,
            most_recipe_length=MOST_RECIPE_LENGTH,
            limit=backend.config.limits.request_bytes,
        )
