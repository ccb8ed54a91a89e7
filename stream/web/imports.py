"""The API routes that list a batch's imports, and find those that new files may concern."""

import asyncio
from collections.abc import Sequence

from aiohttp import web

from stream.events import Event, Import
from stream.ledger.imports import BatchImports
from stream.report.imports import ImportList
from stream.sources.import_search import FoundImports, ImportSearch
from stream.verdicts.import_listing import import_rows
from stream.web.backend import Backend
from stream.web.batch_lookup import OWNED, BatchLookup, BatchQuery
from stream.web.routes import JSON, Route, json_answer
from stream.web.thread_pool import in_background, use_slow_thread
from stream.web.users import Caller

_FIND = "/api/v1/imports/find"
_ARRIVAL_SECONDS = 10


class ImportApi:
    """The handlers of the routes for imports."""

    def __init__(self, backend: Backend, batches: BatchLookup) -> None:
        self._backend = backend
        self._batches = batches

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/api/v1/imports", "read", self._list_imports, {JSON: ImportList}, OWNED),
            Route("POST", _FIND, "send", self._find_imports, {JSON: FoundImports}),
        ]

    async def find(self, request: web.Request, caller: Caller, search: ImportSearch) -> FoundImports:
        """The wanted imports of all workers. A caller who may not read gets only their own."""
        own = await self._own(caller, search)
        try:
            answers = await self._batches.forwarder.ask_others(
                request, (_FIND, search.model_dump_json().encode())
            )
        except web.HTTPServiceUnavailable:
            return own.model_copy(update={"is_whole": False})
        parts = [own, *await asyncio.to_thread(list, map(FoundImports.model_validate_json, answers))]
        return FoundImports(
            imports=list({each.batch: each for part in parts for each in part.imports}.values()),
            homes={batch: machines for part in parts for batch, machines in part.homes.items()},
            zones={batch: zone for part in parts for batch, zone in part.zones.items()},
            patterns=own.patterns,
            is_whole=all(part.is_whole for part in parts),
            caller=caller.name,
        )

    async def in_other_batches(
        self, request: web.Request, caller: Caller, events: Sequence[Event]
    ) -> list[Event]:
        """Copies of the events that undo imports or bring them back, for the imports' other batches."""
        if not (notes := [each for each in events if isinstance(each, Import)]):
            return []
        found = await self.find(
            request, caller, ImportSearch(ids=tuple(each.id for each in notes), notes_only=True)
        )
        if not found.is_whole:
            raise web.HTTPServiceUnavailable(
                text="a worker that may have a part of the file does not answer; try again shortly"
            )
        return [
            note.model_copy(update={"batch": each.batch, "timezone": each.notes[note.id].timezone})
            for each in found.imports
            for note in notes
            if note.id in each.notes and each.batch != note.batch
        ]

    async def await_arrival(self, request: web.Request, caller: Caller, name: str) -> str | None:
        """On Kafka an import comes round by the topics. Wait a little, and say why it is held, if it is."""
        for _ in range(_ARRIVAL_SECONDS * 10):
            found = await self.find(request, caller, ImportSearch(ids=(name,), notes_only=True))
            if arrived := [
                note for each in found.imports if (note := each.notes.get(name)) and note.revision
            ]:
                return arrived[0].held
            await asyncio.sleep(0.1)
        return None

    async def _list_imports(self, request: web.Request, query: BatchQuery) -> web.Response:
        """The files that were sent to a batch, each with who sent it, when, and whether it counts."""
        self._batches.own(request, query.batch)
        stored = self._backend.fleet.imports(query.batch)
        return await json_answer(lambda: ImportList(batch=query.batch, imports=tuple(import_rows(stored))))

    async def _find_imports(self, request: web.Request, caller: Caller, body: ImportSearch) -> web.Response:
        """The imports that `publish` and the upload page compare new files with. Nothing is changed."""
        if not body.notes_only:
            use_slow_thread()
        found = await self.find(request, caller, body)
        return await json_answer(lambda: found)

    async def _own(self, caller: Caller, search: ImportSearch) -> FoundImports:
        fleet, may_read = self._backend.fleet, "read" in caller.rights
        machines, snapshots = {name: fleet.machines(name) for name in fleet.batches()}, dict(fleet.snapshots)
        asked = set(search.machines) if may_read else set()

        def look() -> tuple[list[str], dict[str, tuple[str, ...]]]:
            wanted = [name for name, own in machines.items() if search.wants(name, own.copy())]
            near = (name for name in snapshots if asked and not asked.isdisjoint(machines[name].copy()))
            return wanted, {
                name: tuple(sorted(asked.intersection(snapshots[name].timeline.names))) for name in near
            }

        wanted, homes = await in_background(look)
        names = {*wanted, *fleet.with_imports(search.ids)}.intersection(fleet.batches())
        config, asked_for = self._backend.config, None if search.is_sample else search.machines
        every = [fleet.imports(name) for name in sorted(names)]
        direct = {name: fleet.unimported(name, asked_for) for name in names if may_read and search.days}

        def show(stored: BatchImports) -> BatchImports:
            notes = {name: note for name, note in stored.notes.items() if may_read or note.by == caller.name}
            pieces = {} if search.notes_only else stored.in_force().pieces
            own = {name: pieces[name] for name in notes if name in pieces}
            return BatchImports(stored.batch, notes, own, search.unimported(direct.get(stored.batch, ())))

        shown = await in_background(lambda: list(map(show, every)))
        patterns = {name: table.machines for name, table in config.batches.items() if table.machines}
        return FoundImports(
            imports=[each for each in shown if each.notes or each.direct],
            zones={name: str(config.keys_for(name).timezone) for name in names},
            patterns=patterns if search.unplaced or search.everything else None,
            homes={name: own for name, own in homes.items() if own},
            is_whole=self._backend.health().ready
            and all(len(one.notes) == len(other.notes) for one, other in zip(every, shown, strict=True)),
            caller=caller.name,
        )
