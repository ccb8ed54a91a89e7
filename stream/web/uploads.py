"""The API routes of the upload page, which preview files and then send their events.

Each request carries the files anew, so nothing waits on the server between the two.
"""

import asyncio
import re
from collections.abc import Iterable, Sequence
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from aiohttp import FormData, web
from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema

from stream.child_process import OverLimitError, isolated
from stream.config.batch import BatchPlan
from stream.errors import InputError
from stream.events import dump_event
from stream.fields import MAX_NAME_LENGTH
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.ledger.unplaced_refusals import Seen, UnplacedRefusals
from stream.report.base import ReportModel
from stream.report.batch import Summary
from stream.report.dead_letter import MOST_REFUSED
from stream.report.wording import counted
from stream.sources.reader_types import Upload
from stream.verdicts.assessment import assess
from stream.web.access_control import require
from stream.web.api import RefusedLine, Taken, submit
from stream.web.backend import Backend
from stream.web.batch_lookup import BatchLookup
from stream.web.forwarding import RequestForwarder
from stream.web.plans import add_batch
from stream.web.preview import Effect, effect
from stream.web.request_body import FORM, read_form
from stream.web.request_checks import check_rights
from stream.web.routes import JSON, Route, explain, json_answer
from stream.web.thread_pool import in_background, use_slow_thread
from stream.web.upload_reader import UNPLACED, Account, Instructions, ParsedUpload, read_files
from stream.web.users import Caller

_MOST_FILES = 200
_MOST_PREVIEWS = 20
_NO_READER = "Your role does not allow reading verdicts."


class UploadForm(BaseModel):
    """Tables, workbooks, JSON or XML, as `fleetverdict publish` reads them."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    file: Annotated[
        list[Annotated[bytes, WithJsonSchema({"type": "string", "format": "binary"})]],
        Field(min_length=1, max_length=_MOST_FILES),
    ]
    instructions: Instructions = Instructions()
    """As JSON."""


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


class UploadPreview(Account):
    """How the files were read and what they would do. Nothing has been sent."""

    unplaced_events: int
    """Those that need `batch` in the instructions."""
    suggested_batch: str | None
    """For those: the batch that has their machines already, or else the name of the first file."""
    batches: tuple[Destination, ...]
    plans_needed: tuple[str, ...]
    """The batches that the service has no plan for, the suggested one too. Given beside any `doubts`."""
    obstacle: str | None
    """Why the files cannot be sent with these instructions. Null if they can."""


class Sent(Taken):
    """The events are durable."""

    batches: tuple[str, ...]


class UploadApi:
    """The handlers of the routes that preview and send uploaded files."""

    def __init__(self, backend: Backend, batches: BatchLookup, forwarder: RequestForwarder) -> None:
        self._backend = backend
        self._batches = batches
        self._forwarder = forwarder
        # One at a time, so that the limit on memory holds for all uploads together.
        self._reading = asyncio.Lock()

    def routes(self) -> list[Route]:
        takes = {FORM: UploadForm}
        return [
            Route(
                "POST",
                "/api/v1/uploads/preview",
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
        fields, instructions = await _form(request, self._backend.config.limits.request_bytes)
        read = await self._read(fields, instructions, sending=False)
        use_slow_thread()
        placed, may_read = sorted(read.blocks.keys() - {UNPLACED}), "read" in caller.rights
        shown = placed[:_MOST_PREVIEWS] if may_read else []
        hidden = f"Only the first {_MOST_PREVIEWS} batches are judged beforehand." if may_read else _NO_READER
        batches = {
            name: await self._destination(read, name, instructions, None if name in shown else hidden)
            for name in placed
        }
        others = self._backend.other_summaries()
        is_unplaced = UNPLACED in read.machines
        home = await self._home_of(read.machines[UNPLACED]) if is_unplaced and may_read else None
        # Any other worker's batch may have the machines of the rows that name none.
        wanted = (
            others if is_unplaced and may_read and not home else [each for each in shown if each in others]
        )
        for theirs in await self._previews_by_owners(request, wanted, fields, instructions):
            batches |= {each.batch: each for each in theirs.batches if each.effect and each.batch in others}
            home = home or (theirs.suggested_batch if theirs.suggested_batch in others else None)
        suggested = (home or Path(_name_of(fields[0])).stem) if is_unplaced else None
        homes = {suggested if name == UNPLACED else name for name in read.machines}
        preview = UploadPreview(
            **dict(read.account),
            unplaced_events=len(read.blocks.get(UNPLACED, ())),
            suggested_batch=suggested,
            batches=tuple(batches.values()),
            plans_needed=tuple(sorted(name for name in homes if name and self._plan(name) is None)),
            obstacle=self._obstacle(read, instructions),
        )
        return await json_answer(lambda: preview)

    async def _send_upload(self, request: web.Request, caller: Caller) -> web.Response:
        """Read files and take their events, once no doubt is open. Sending a file twice changes nothing."""
        fields, instructions = await _form(request, self._backend.config.limits.request_bytes)
        read = await self._read(fields, instructions, sending=True)
        if obstacle := self._obstacle(read, instructions):
            first = "".join(f": {each.question}" for each in read.account.doubts[:1])
            raise web.HTTPConflict(text=f"nothing was sent: {obstacle}{first}")
        lines = list(enumerate(read.lines, 1))
        await asyncio.to_thread(check_rights, lines, caller)
        for name in read.blocks:
            if self._plan(name) is None:
                require(caller, "correct", f"nothing was sent: giving batch {name!r} a plan")
                await add_batch(self._backend, caller, name, instructions.plans[name])
        # First, so that no acceptance is confirmed without them.
        if read.notes:
            await submit(self._backend, list(enumerate(map(dump_event, read.notes), 1)))
        receipt = await submit(self._backend, lines)
        refused = tuple(RefusedLine(line=None, reason=reason) for _, reason in receipt.refused[:MOST_REFUSED])
        return web.json_response(
            text=Sent(
                accepted=receipt.accepted, refused=refused, batches=tuple(sorted(read.blocks))
            ).model_dump_json()
        )

    async def _read(
        self, fields: Sequence[web.FileField], instructions: Instructions, *, sending: bool
    ) -> ParsedUpload:
        config = self._backend.config
        limits = config.limits
        async with self._reading:
            with TemporaryDirectory() as folder:
                files = await asyncio.to_thread(_saved, fields, Path(folder))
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
        self,
        request: web.Request,
        batches: Iterable[str],
        fields: Sequence[web.FileField],
        instructions: Instructions,
    ) -> list[UploadPreview]:
        """The same preview by each worker that owns some of these batches, and so has their evidence."""
        owners = dict.fromkeys(filter(None, (self._forwarder.owner(request, name) for name in batches)))
        contents = await asyncio.to_thread(lambda: [_content(field) for field in fields if owners])

        def form() -> FormData:
            made = FormData({"instructions": instructions.model_dump_json()}, quote_fields=False)
            for field, content in zip(fields, contents, strict=True):
                made.add_field("file", BytesIO(content), filename=_name_of(field))
            return made

        answers = await asyncio.gather(*(self._forwarder.forward(request, owner, form()) for owner in owners))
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

    def _obstacle(self, read: ParsedUpload, instructions: Instructions) -> str | None:
        account = read.account
        if account.problem or account.doubts:
            return (
                account.problem
                or f"{counted(len(account.doubts), 'question')} about the files must be answered"
            )
        if UNPLACED in read.blocks:
            return f"{counted(len(read.blocks[UNPLACED]), 'event')} must be given a batch"
        others = self._backend.other_summaries()
        for name in sorted(read.blocks):
            if self._plan(name) is None and name not in instructions.plans:
                return f"batch {name!r} needs its specified MTBF, and where its records begin"
            if clash := self._clash(read.blocks[name], others.get(name)):
                return clash
        if account.invalid_rows and not instructions.skip_invalid:
            return f"{counted(account.invalid_rows, 'row')} cannot be read; mend the file, or skip bad rows"
        return None

    def _clash(self, block: Block, other: Summary | None) -> str | None:
        """Why the block cannot join its batch, if it cannot.

        A table of ages has made-up dates, which do not fit one calendar with real ones.
        """
        dated = all(record.facts.type != "undated" for record in block.records)
        own = self._backend.fleet.snapshots.get(name := block.batch)
        if (known := own.timeline if own else other) is None or not known.machines or known.dated == dated:
            return None
        has, bring = ("ages only", "dates") if dated else ("dates", "ages only")
        return f"batch {name!r} has {has} and these files have {bring}, so give them a batch of their own"

    async def _destination(
        self, read: ParsedUpload, name: str, instructions: Instructions, hidden: str | None
    ) -> Destination:
        """Preview one batch of the upload. ``hidden`` is a reason to leave its verdicts out."""
        backend, block, plan = self._backend, read.blocks[name], self._plan(name)
        config = backend.config
        is_new, shown, no_effect = plan is None, None, None
        if plan is None and name in instructions.plans:
            table = instructions.plans[name].model_dump()
            plan = config.with_batches({name: table}, "the plan").plan_for(name)

        def with_notes() -> list[Block]:
            unplaced, zone = UnplacedRefusals(Router(config), read.notes), config.keys_for(name).timezone
            return [block, unplaced.claimed_by(name, read.machines[name], Seen(), zone)[0]]

        if plan is None:
            no_effect = "It has no plan yet."
        elif hidden:
            no_effect = hidden
        elif before := backend.fleet.snapshots.get(name):
            after = await self._batches.judge(before, await in_background(with_notes))
            shown = await in_background(effect, before, after, read.machines[name])
        elif name in backend.other_summaries():
            no_effect = "Another worker has its evidence, and does not answer."
        else:
            shown = await in_background(
                lambda: effect(None, assess(with_notes(), plan, name, config.reading_interval))
            )
        return Destination(
            batch=name,
            events=len(block),
            machines=len(read.machines[name]),
            new=is_new,
            effect=shown,
            no_effect=no_effect,
        )

    async def _home_of(self, machines: set[str]) -> str | None:
        snapshots = dict(self._backend.fleet.snapshots)

        def best() -> str | None:
            shared = {
                name: sum(machine.name in machines for machine in each.timeline.everyone)
                for name, each in snapshots.items()
            }
            return max((name for name in shared if shared[name]), key=shared.__getitem__, default=None)

        return await in_background(best)


async def _form(request: web.Request, limit: int) -> tuple[list[web.FileField], Instructions]:
    if request.content_type != FORM:
        raise web.HTTPUnsupportedMediaType(text=f"the body should be {FORM}, with the files in `file`")
    form = await read_form(request, limit)
    files = form.getall("file", [])
    fields = [each for each in files if isinstance(each, web.FileField)]
    if not 0 < len(fields) == len(files) <= _MOST_FILES:
        raise web.HTTPBadRequest(text=f"file should be given 1 to {_MOST_FILES} times, each with a file name")
    text = form.get("instructions", "{}")
    try:
        return fields, Instructions.model_validate_json(
            text.file.read() if isinstance(text, web.FileField) else text
        )
    except ValidationError as error:
        raise web.HTTPBadRequest(text=f"in the instructions, {explain(error)}") from None


def _name_of(field: web.FileField) -> str:
    name = re.split(r"[/\\]", field.filename.encode(errors="replace").decode())[-1]
    return "".join(filter(str.isprintable, name))[-MAX_NAME_LENGTH:].strip() or "file"


def _content(field: web.FileField) -> bytes:
    field.file.seek(0)
    return field.file.read()


def _saved(fields: Sequence[web.FileField], folder: Path) -> list[Upload]:
    """Write the files into a folder.

    The sender's name for a file never becomes a path, but for a plain suffix.
    """
    files = []
    for number, field in enumerate(fields):
        name = _name_of(field)
        suffix = re.search(r"(\.[A-Za-z0-9]{1,10})?$", name)
        path = folder / f"{number}{suffix[0] if suffix else ''}"
        path.write_bytes(_content(field))
        files.append(Upload(name, path))
    return files
