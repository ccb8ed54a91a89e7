"""The API routes of the upload page, which preview files and then send their events.

Each request carries the files anew, so nothing waits on the server between the two.
"""

import asyncio
from collections.abc import Iterable, Sequence
from functools import partial
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import web

from stream.child_process import OverLimitError, isolated
from stream.config.batch import BatchPlan
from stream.errors import InputError
from stream.events import dump_event
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.ledger.unplaced_refusals import Seen, UnplacedRefusals
from stream.report.base import ReportModel
from stream.report.batch import Summary
from stream.report.dead_letter import MOST_REFUSED
from stream.report.imports import Versions
from stream.report.wording import counted
from stream.sources.sending import openings
from stream.verdicts.assessment import assess
from stream.web.access_control import require
from stream.web.api import RefusedLine, Taken, submit
from stream.web.backend import Backend, Receipt
from stream.web.batch_lookup import BatchLookup
from stream.web.forwarding import RequestForwarder
from stream.web.imports import ImportApi
from stream.web.plans import add_batch, checked_plan
from stream.web.preview import Effect, digest, effect, outdated
from stream.web.request_body import FORM
from stream.web.request_checks import check_rights
from stream.web.routes import JSON, Route, json_answer
from stream.web.saving import edited_in, turn_to_save
from stream.web.thread_pool import in_background
from stream.web.upload_comparison import ComparedUpload, compare
from stream.web.upload_form import UploadForm, form_of, name_of, read_upload, saved
from stream.web.upload_reader import UNPLACED, Account, Instructions, ParsedUpload, read_files
from stream.web.upload_warnings import misplaced, on_record
from stream.web.users import Caller

_MOST_PREVIEWS = 20
_PREVIEW = "/api/v1/uploads/preview"
_TOO_MANY = f"Only the first {_MOST_PREVIEWS} batches are judged beforehand."
_NO_ANSWER = "Its verdict is shown once you have said what the files are."
_NO_READER = "Your role does not allow reading verdicts."


class Destination(ReportModel):
    """One batch that the files have events for."""

    batch: str
    events: int
    machines: int
    new: bool
    """The configuration has no plan for it, so it needs one in the instructions."""
    effect: Effect | None
    no_effect: str | None
    """Why the effect cannot be shown."""
    warnings: tuple[str, ...] = ()
    """Of machines and failures that are on record elsewhere, and of a batch with nearly this name."""


class UploadPreview(Account):
    """How the files were read and what they would do. Nothing has been sent."""

    unplaced_events: int
    """Those that need `batch` in the instructions."""
    suggested_batch: str | None
    """For those: the batch that has their machines already, or else the name of the first file."""
    batches: tuple[Destination, ...]
    plans_needed: tuple[str, ...]
    """The batches that the service has no plan for, the suggested one too. Given beside any `doubts`."""
    versions: Versions | None
    """How the files relate to those sent before. Null until they are read and have their batches."""
    obstacle: str | None
    """Why the files cannot be sent with these instructions. Null if they can."""
    seal: str
    """A digest of what this preview claims, for the instructions."""


class Sent(Taken):
    """The events are durable."""

    batches: tuple[str, ...]


class UploadApi:
    """The handlers of the routes that preview and send uploaded files."""

    def __init__(self, backend: Backend, batches: BatchLookup, forwarder: RequestForwarder) -> None:
        self._imports = ImportApi(backend, batches)
        self._backend = backend
        self._batches = batches
        self._forwarder = forwarder
        # One at a time, so that the limit on memory holds for all uploads together.
        self._reading = asyncio.Lock()

    def routes(self) -> list[Route]:
        takes = {FORM: UploadForm}
        return [
            *self._imports.routes(),
            Route(
                "POST",
                _PREVIEW,
                "send",
                self._preview_upload,
                {JSON: UploadPreview},
                (400, 415, 503),
                takes,
            ),
            Route(
                "POST",
                "/api/v1/uploads",
                "send",
                self._send_upload,
                {JSON: Sent},
                (400, 409, 415, 503),
                takes,
            ),
        ]

    async def _preview_upload(self, request: web.Request, caller: Caller) -> web.Response:
        """Read files, and say how they were read and what they would do. Nothing is sent."""
        fields, instructions = await read_upload(request, self._backend.config.limits.request_bytes)
        read = await self._read(fields, instructions, sending=False)
        preview = await self._preview(
            request, caller, await compare(self._imports, request, caller, fields, instructions, read)
        )
        return await json_answer(lambda: preview)

    async def _send_upload(self, request: web.Request, caller: Caller) -> web.Response:
        """Read files and take their events, once no question is open. Sending them twice changes nothing."""
        fields, instructions = await read_upload(request, self._backend.config.limits.request_bytes)
        read = await self._read(fields, instructions, sending=True)
        async with turn_to_save(self._backend):
            upload = await compare(self._imports, request, caller, fields, instructions, read)
            if (
                upload.versions
                and upload.versions.is_repeat
                and not read.has_others
                and not self._obstacle(upload)
            ):
                receipt = Receipt(len(read.lines), ())
            elif (
                instructions.seal
                and instructions.seal != (now := await self._preview(request, caller, upload)).seal
            ):
                return outdated(now)
            else:
                receipt = await self._send(request, caller, upload)
        refused = tuple(RefusedLine(line=None, reason=reason) for _, reason in receipt.refused[:MOST_REFUSED])
        sent = Sent(
            accepted=len(read.lines) - len(receipt.refused), refused=refused, batches=tuple(upload.batches)
        )
        return web.json_response(text=sent.model_dump_json())

    async def _send(self, request: web.Request, caller: Caller, upload: ComparedUpload) -> Receipt:
        read, instructions, notes = upload.read, upload.instructions, upload.notes
        if obstacle := self._obstacle(upload):
            first = "".join(f": {each.question}" for each in read.account.doubts[:1])
            if not first and upload.versions and not upload.versions.chosen:
                first = f". {upload.versions.question} Give `overlap` as replace, period or add"
            raise web.HTTPConflict(text=f"nothing was sent: {obstacle}{first}")
        ordered = [
            *map(dump_event, openings(notes)),
            *(line for turn, line in read.lines if turn < inf),
            *(dump_event(event) for block in upload.further for event in block.events()),
            *map(dump_event, notes),
            *(line for turn, line in read.lines if turn == inf),
        ]
        await asyncio.to_thread(check_rights, lines := list(enumerate(ordered, 1)), caller)
        for name in read.blocks:
            if self._plan(name) is None:
                require(caller, "correct", f"nothing was sent: giving batch {name!r} a plan")
                await add_batch(self._backend, caller, name, instructions.plans[name])
        # First, so that no acceptance is confirmed without them.
        if read.notes:
            await submit(self._backend, list(enumerate(map(dump_event, read.notes), 1)))
        receipt = await submit(self._backend, lines)
        if (
            notes
            and not receipt.refused
            and (held := await self._imports.await_arrival(request, caller, notes[-1].id))
        ):
            raise web.HTTPConflict(text=held)
        return receipt

    async def _preview(self, request: web.Request, caller: Caller, upload: ComparedUpload) -> UploadPreview:
        read, versions, homes = upload.read, upload.versions, upload.found.homes
        may_read, others = "read" in caller.rights, self._backend.other_summaries()
        is_open = bool(upload.problem or (versions and not versions.chosen))
        shown = upload.batches[:_MOST_PREVIEWS] if may_read and not is_open else []
        hidden = _NO_READER if not may_read else _NO_ANSWER if is_open else _TOO_MANY
        known = {*self._backend.config.batches, *self._backend.fleet.snapshots, *others} if may_read else ()
        batches = {
            name: await self._destination(upload, name, None if name in shown else hidden)
            for name in upload.batches
        }
        for theirs in await self._previews_by_owners(
            request, [each for each in shown if each in others], upload
        ):
            batches |= {each.batch: each for each in theirs.batches if each.effect and each.batch in others}
        for name, each in batches.items():
            warnings = dict.fromkeys(
                [*misplaced(name, read.machines.get(name, set()), known, homes), *each.warnings]
            )
            batches[name] = each.model_copy(update={"warnings": tuple(warnings)})
        suggested = None
        if (unplaced := read.machines.get(UNPLACED)) is not None:
            shared = {name: len(unplaced.intersection(own)) for name, own in sorted(homes.items())}
            suggested = max(
                filter(shared.get, shared),
                key=shared.__getitem__,
                default=Path(name_of(upload.fields[0])).stem,
            )
        named = {suggested if name == UNPLACED else name for name in read.machines}
        needed = tuple(sorted(name for name in named if name and self._plan(name) is None))
        chosen = versions and versions.chosen
        seals = [each.effect and each.effect.seal for each in batches.values()]
        return UploadPreview(
            **dict(read.account),
            unplaced_events=sum(map(len, read.blocks.get(UNPLACED, ()))),
            suggested_batch=suggested,
            batches=tuple(batches.values()),
            plans_needed=needed,
            versions=versions,
            obstacle=self._obstacle(upload),
            seal=digest(needed, seals, chosen and (chosen.replaces, chosen.outcome)),
        )

    async def _read(
        self, fields: Sequence[web.FileField], instructions: Instructions, *, sending: bool
    ) -> ParsedUpload:
        config = self._backend.config
        limits = config.limits
        async with self._reading:
            with TemporaryDirectory() as folder:
                files = await asyncio.to_thread(saved, fields, Path(folder))
                call = partial(read_files, files, instructions, config, sending=sending)
                try:
                    with isolated(call, limits.upload_memory_bytes, limits.upload_seconds) as result:
                        return await asyncio.to_thread(result)
                except OverLimitError as error:
                    raise web.HTTPRequestEntityTooLarge(
                        0,
                        0,
                        text=f"reading the files needs {error}, so nothing was taken; send them in parts, or "
                        "raise limits.upload_seconds or limits.upload_memory_bytes",
                    ) from None

    async def _previews_by_owners(
        self, request: web.Request, batches: Iterable[str], upload: ComparedUpload
    ) -> list[UploadPreview]:
        """The same preview by each worker that owns some of these batches, and so has their evidence."""
        owners = dict.fromkeys(filter(None, (self._forwarder.owner(request, name) for name in batches)))
        forms = await asyncio.to_thread(lambda: [form_of(upload.fields, upload.instructions) for _ in owners])
        answers = await asyncio.gather(
            *(
                self._forwarder.forward(request, owner, form, _PREVIEW)
                for owner, form in zip(owners, forms, strict=True)
            )
        )
        return [
            UploadPreview.model_validate_json(each.text or "")
            for each in answers
            if each is not None and each.status == 200
        ]

    def _plan(self, name: str) -> BatchPlan | None:
        try:
            return self._backend.config.plan_for(name)
        except InputError:
            return None

    def _obstacle(self, upload: ComparedUpload) -> str | None:
        read, instructions, account = upload.read, upload.instructions, upload.read.account
        if account.problem or account.doubts:
            return (
                account.problem
                or f"{counted(len(account.doubts), 'question')} about the files must be answered"
            )
        if UNPLACED in read.blocks:
            return f"{counted(sum(map(len, read.blocks[UNPLACED])), 'event')} must be given a batch"
        others = self._backend.other_summaries()
        for name in sorted(read.blocks):
            if self._plan(name) is None and name not in instructions.plans:
                return f"batch {name!r} needs its specified MTBF, and where its records begin"
            if clash := self._clash(read.blocks[name], others.get(name)):
                return clash
        if account.invalid_rows and not instructions.skip_invalid:
            return f"{counted(account.invalid_rows, 'row')} cannot be read, and must be corrected or left out"
        if upload.versions and not upload.versions.chosen:
            return "say whether the files replace what was sent before, or add to it"
        return upload.problem

    def _clash(self, blocks: Sequence[Block], other: Summary | None) -> str | None:
        """Why the blocks cannot join their batch, if they cannot.

        A table of ages has made-up dates, which do not fit one calendar with real ones.
        """
        dated = all(record.facts.type != "undated" for block in blocks for record in block.records)
        own = self._backend.fleet.snapshots.get(name := blocks[0].batch)
        if (known := own.timeline if own else other) is None or not known.machines or known.dated == dated:
            return None
        has, bring = ("ages only", "dates") if dated else ("dates", "ages only")
        return f"batch {name!r} has {has} and these files have {bring}, so give them a batch of their own"

    async def _destination(self, upload: ComparedUpload, name: str, hidden: str | None) -> Destination:
        """Preview one batch of the upload. ``hidden`` is a reason to leave its verdicts out."""
        read, instructions, warnings = upload.read, upload.instructions, list[str]()
        backend, plan = self._backend, self._plan(name)
        blocks, machines = read.blocks.get(name, []), read.machines.get(name, set())
        config = backend.config
        is_new, shown, no_effect = plan is None, None, None
        if plan is None and name in instructions.plans:
            table = instructions.plans[name].model_dump()
            plan = await checked_plan(config, name, table)

        def with_notes() -> list[Block]:
            unplaced, zone = UnplacedRefusals(Router(config), read.notes), config.keys_for(name).timezone
            ends = Block.of(name, (each for each in upload.notes if each.batch == name))
            return [
                *blocks,
                *(each for each in upload.further if each.batch == name),
                ends,
                unplaced.claimed_by(name, machines, Seen(), zone)[0],
            ]

        if plan is None:
            no_effect = "It has no plan yet."
        elif hidden:
            no_effect = hidden
        elif before := backend.fleet.snapshots.get(name):
            after = await self._batches.judge(before, await in_background(with_notes))
            shown = await in_background(effect, before, after, machines, edited_in(backend, name))
            warnings += await in_background(lambda: list(on_record(before, after, blocks)))
        elif name in backend.other_summaries():
            no_effect = "Another worker has its evidence, and does not answer."
        else:
            shown = await in_background(
                lambda: effect(None, assess(with_notes(), plan, name, config.reading_interval))
            )
        return Destination(
            batch=name,
            events=sum(map(len, blocks)),
            machines=len(machines),
            new=is_new,
            effect=shown,
            no_effect=no_effect,
            warnings=tuple(warnings),
        )
