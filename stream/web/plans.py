"""The API routes that preview and save a plan given on the pages, in place of a configuration file."""

import asyncio
import logging
from collections.abc import Mapping
from typing import Any, Literal
from zoneinfo import ZoneInfo

from aiohttp import web
from pydantic import ConfigDict, Field, ValidationError

from stream.config.batch import MOST_PARTS, BatchKeys, BatchPlan, NewPlan, PartKeys, PlanChoice, Risk
from stream.config.error_messages import explain
from stream.config.file import Config
from stream.errors import FleetverdictError, InputError
from stream.events import dump_event
from stream.fields import Name, label_key
from stream.report.base import ReportModel
from stream.verdicts.plan_changes import PlanAuthor
from stream.verdicts.plans import design_plan
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.api import submit
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED, BatchLookup, BatchQuery
from stream.web.corrections import Words
from stream.web.preview import Brief, Effect, Seal, effect, outdated
from stream.web.routes import JSON, Route, json_answer
from stream.web.saving import edited_in, judged_now, read_back, turn_to_save
from stream.web.thread_pool import in_background
from stream.web.users import Caller

_log = logging.getLogger(__name__)


class PlanRequest(BatchKeys):
    """The keys to change. Those that are left out stay as they are, and null unsets one."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    producer_risk: Risk | None = None  # type: ignore[assignment]
    consumer_risk: Risk | None = None  # type: ignore[assignment]
    plan: PlanChoice | None = None  # type: ignore[assignment]
    timezone: ZoneInfo | None = None  # type: ignore[assignment]
    parts: dict[Name, PartKeys | None] = Field(default_factory=dict, max_length=2 * MOST_PARTS)  # type: ignore[assignment]
    """Likewise for each part and each of its keys."""
    by: Name | None = None
    """Who makes the change. A user's own name takes its place."""
    why: Words | None = None
    seal: Seal | None = None

    def over(self, table: BatchKeys, in_force: BatchKeys) -> dict[str, Any]:
        """A batch's own keys with these changes, as JSON."""
        given = self.model_dump(mode="json", include=set(BatchKeys.model_fields), exclude_unset=True)
        if "parts" in given:
            given["parts"] = self._parts_over(table.parts, in_force.parts) or None
        return {
            name: value
            for name, value in (table.model_dump(mode="json", exclude_unset=True) | given).items()
            if value is not None or BatchKeys.model_fields[name].default is None
        }

    def _parts_over(self, own: Mapping[str, PartKeys], in_force: Mapping[str, PartKeys]) -> dict[str, Any]:
        """A batch's own part takes the place of that in `[defaults]`, so it starts from those keys."""
        parts = {name: keys.model_dump(exclude_none=True) for name, keys in own.items()}
        spellings = {label_key(name): name for name in in_force}
        for given, changes in self.parts.items():
            name = spellings.get(label_key(given), given)
            keys = dict(in_force.get(name, ())) | changes.model_dump(exclude_unset=True) if changes else {}
            if kept := {key: value for key, value in keys.items() if value is not None}:
                parts[name] = kept
            else:
                parts.pop(name, None)
        return parts


class PlanSaved(ReportModel):
    """The batch is judged by the new plan."""

    status: Literal["saved"] = "saved"
    batch: str
    verdict: Brief
    """With the new plan in force."""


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

    async def _preview_plan(self, request: web.Request, query: BatchQuery, body: PlanRequest) -> web.Response:
        """What another plan would do to a batch's verdict, and its risks and length. Nothing is saved."""
        before, _, plan = await self._asked(request, query.batch, body)
        shown = await self._effect(before, plan)
        return await json_answer(lambda: shown)

    async def _save_plan(
        self, request: web.Request, caller: Caller, query: BatchQuery, body: PlanRequest
    ) -> web.Response:
        """Change the plan of a batch that was added on the pages. The change is recorded in its history."""
        backend, batch = self._backend, query.batch
        async with turn_to_save(backend):
            before, keys, plan = await self._asked(request, batch, body)
            # A request that is sent again finds its plan in force.
            is_new = plan != before.plan
            if is_new and body.seal and (shown := await self._effect(before, plan)).seal != body.seal:
                return outdated(shown)
            author = PlanAuthor(caller.name or body.by, body.why)
            await self._change(caller, before, keys, author if is_new else None)
            now = await judged_now(backend, self._batches, request, batch)
        return await json_answer(lambda: PlanSaved(batch=batch, verdict=Brief.of(now.summary)))

    async def _asked(
        self, request: web.Request, name: str, body: PlanRequest
    ) -> tuple[VerdictSnapshot, dict[str, Any], BatchPlan]:
        """The batch as it is, the keys that it would have, and the plan that they make."""
        before, config = await judged_now(self._backend, self._batches, request, name), self._backend.config
        if name not in self._backend.added_batches:
            raise web.HTTPConflict(text=f"the plan of {name!r} is in the configuration file; change it there")
        keys = body.over(config.batches[name], before.plan)
        return before, keys, await checked_plan(config, name, keys)

    async def _effect(self, before: VerdictSnapshot, plan: BatchPlan) -> Effect:
        after, edited = await self._batches.judge(before, plan=plan), edited_in(self._backend, before.batch)
        return await in_background(lambda: effect(before, after, edited=edited))

    async def _change(
        self, caller: Caller, before: VerdictSnapshot, keys: Mapping[str, Any], author: PlanAuthor | None
    ) -> None:
        """Store the keys. ``author`` is None if they make the plan that is in force."""
        backend, fleet, batch = self._backend, self._backend.fleet, before.batch
        if author is None:
            await add_batch(backend, caller, batch, keys)
            return
        fleet.expect_plan(batch, author)
        try:
            await add_batch(backend, caller, batch, keys)
        except BaseException:
            if backend.config.plan_for(batch) == before.plan:
                fleet.expect_plan(batch, None)
            raise
        await read_back(backend, batch, lambda: fleet.snapshots[batch].plan != before.plan)
        # A worker that died before its next checkpoint would take the author with it.
        statements = fleet.snapshots.get(batch, before).timeline.statements
        new = set(statements) - set(before.timeline.statements)
        events = [each.event(batch) for each in new if each.facts.type == "plan_change"]
        signed = (dump_event(each.model_copy(update={"revision": 1})) for each in events)
        await submit(backend, list(enumerate(signed, 1)))


async def checked_plan(config: Config, name: str, keys: Mapping[str, Any]) -> BatchPlan:
    """The plan that a batch would have with these keys of its own, or a 400 that says why there is none."""
    try:
        inherited = config.model_copy(update={"batches": {}}).with_batches({name: keys}, "the plan")
        plan = BatchPlan(**inherited.keys_for(name).model_dump(exclude_unset=True))
        await asyncio.to_thread(design_plan, plan)
    except ValidationError as error:
        raise web.HTTPBadRequest(text=f"the plan cannot be used: {explain(error, BatchPlan)}") from None
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error)) from None
    return plan


async def add_batch(backend: Backend, caller: Caller, name: str, plan: NewPlan | Mapping[str, Any]) -> None:
    keys = plan.model_dump() if isinstance(plan, NewPlan) else plan
    try:
        await backend.add_batch(name, keys)
    except InputError as error:
        raise web.HTTPConflict(text=str(error)) from None
    except FleetverdictError as error:
        raise web.HTTPServiceUnavailable(text=str(error), headers={"Retry-After": "5"}) from None
    _log.info("Batch %s was given a plan by %s: %s.", name, caller, keys)
