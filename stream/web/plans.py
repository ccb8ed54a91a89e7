"""The API routes that preview and save a plan given on the pages, in place of a configuration file."""

import logging

from aiohttp import web

from stream.config.batch import NewPlan
from stream.errors import FleetverdictError, InputError
from stream.report.base import ReportModel
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED, BatchLookup, BatchQuery
from stream.web.preview import Effect, effect
from stream.web.routes import JSON, Route, json_answer
from stream.web.users import Caller

_log = logging.getLogger(__name__)


class PlanSaved(ReportModel):
    """The batch is judged by the new plan."""

    batch: str


class PlanApi:
    """The handlers of the routes that preview and save a batch's plan."""

    def __init__(self, backend: Backend, batches: BatchLookup) -> None:
        self._backend = backend
        self._batches = batches

    def routes(self) -> list[Route]:
        return [
            Route(
                "POST", "/api/v1/plans/preview", "correct", self._preview_plan, {JSON: Effect}, (*OWNED, 409)
            ),
            Route("POST", "/api/v1/plans", "correct", self._save_plan, {JSON: PlanSaved}, (*OWNED, 409)),
        ]

    async def _preview_plan(self, request: web.Request, query: BatchQuery, body: NewPlan) -> web.Response:
        """What another plan would do to a batch's verdict. Nothing is saved."""
        before = self._added(request, query.batch)
        plan = before.plan.model_copy(update=dict(body))
        after = await self._batches.judge(before, plan=plan)
        return await json_answer(lambda: effect(before, after))

    async def _save_plan(
        self, request: web.Request, caller: Caller, query: BatchQuery, body: NewPlan
    ) -> web.Response:
        """Change the plan of a batch that was added on the pages."""
        self._added(request, query.batch)
        await add_batch(self._backend, caller, query.batch, body)
        return await json_answer(lambda: PlanSaved(batch=query.batch))

    def _added(self, request: web.Request, name: str) -> VerdictSnapshot:
        snapshot = self._batches.own(request, name)
        if name not in self._backend.added_batches:
            raise web.HTTPConflict(text=f"the plan of {name!r} is in the configuration file; change it there")
        return snapshot


async def add_batch(backend: Backend, caller: Caller, name: str, plan: NewPlan) -> None:
    try:
        await backend.add_batch(name, plan.model_dump())
    except InputError as error:
        raise web.HTTPConflict(text=str(error)) from None
    except FleetverdictError as error:
        raise web.HTTPServiceUnavailable(text=str(error), headers={"Retry-After": "5"}) from None
    _log.info("Batch %s was given a plan by %s: %s.", name, caller, plan)
