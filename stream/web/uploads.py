"""The API of the page that reads spreadsheets: a preview, and then the sending.

Each request carries the files anew, so nothing waits on the server between the two.
"""

import asyncio
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema

from stream.config.batch import BatchPlan
from stream.errors import InputError
from stream.events import dump_event
from stream.fields import MAX_NAME_LENGTH
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.ledger.unplaced import Seen, Unplaced
from stream.report.base import Part
from stream.report.wording import counted
from stream.sources.reading import Upload
from stream.verdicts.assessment import assess
from stream.web.api import RefusedLine, Taken, submit
from stream.web.backend import Backend
from stream.web.batches import Batches
from stream.web.effects import Effect, effect
from stream.web.lines import FORM, read_form
from stream.web.plans import add_batch
from stream.web.routes import JSON, Route, explain, json_answer
from stream.web.spreadsheets import UNPLACED, Account, Instructions, Read, read_files

_MOST_FILES = 200
_MOST_PREVIEWS = 20


class UploadForm(BaseModel):
    """Tables, workbooks, JSON or XML, as `fleetverdict publish` reads them."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    file: Annotated[
        list[Annotated[bytes, WithJsonSchema({"type": "string", "format": "binary"})]],
        Field(min_length=1, max_length=_MOST_FILES),
    ]
    instructions: Instructions = Instructions()
    """As JSON."""


class Destination(Part):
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
    obstacle: str | None
    """Why the files cannot be sent with these instructions. Null if they can."""


class Sent(Taken):
    """The events are durable."""

    batches: tuple[str, ...]


class Uploads:
    def __init__(self, backend: Backend, batches: Batches) -> None:
        self._backend = backend
        self._batches = batches
        # A large file takes several times its size in memory.
        self._reading = asyncio.Lock()

    def routes(self) -> list[Route]:
        takes = {FORM: UploadForm}
        return [
            Route(
                "POST",
                "/api/v1/uploads/preview",
                self._preview_upload,
                {JSON: UploadPreview},
                (400, 415, 503),
                takes,
            ),
            Route("POST", "/api/v1/uploads", self._send_upload, {JSON: Sent}, (400, 409, 415, 503), takes),
        ]

    async def _preview_upload(self, request: web.Request) -> web.Response:
        """Read files, and say how they were read and what they would do. Nothing is sent."""
        read, instructions, first_name = await self._read(request)
        placed = sorted(read.blocks.keys() - {UNPLACED})
        batches = [
            await self._destination(read, name, instructions, previewed=place < _MOST_PREVIEWS)
            for place, name in enumerate(placed)
        ]
        suggested = await self._home_of(read.machines[UNPLACED]) if UNPLACED in read.blocks else None
        preview = UploadPreview(
            **dict(read.account),
            unplaced_events=len(read.blocks.get(UNPLACED, ())),
            suggested_batch=(suggested or Path(first_name).stem) if UNPLACED in read.blocks else None,
            batches=tuple(batches),
            obstacle=self._obstacle(read, instructions),
        )
        return await json_answer(lambda: preview)

    async def _send_upload(self, request: web.Request) -> web.Response:
        """Read files and take their events, once no doubt is open. Sending a file twice changes nothing."""
        read, instructions, _ = await self._read(request)
        if obstacle := self._obstacle(read, instructions):
            raise web.HTTPConflict(text=f"nothing was sent: {obstacle}")
        for name in read.blocks:
            if self._plan(name) is None:
                await add_batch(self._backend, name, instructions.plans[name])
        # First, so that no acceptance is confirmed without them.
        if read.notes:
            await submit(self._backend, list(enumerate(map(dump_event, read.notes), 1)))
        receipt = await submit(self._backend, await asyncio.to_thread(_oldest_first, read.blocks.values()))
        refused = tuple(RefusedLine(line=None, reason=reason) for _, reason in receipt.refused)
        return await json_answer(
            lambda: Sent(accepted=receipt.accepted, refused=refused, batches=tuple(sorted(read.blocks)))
        )

    async def _read(self, request: web.Request) -> tuple[Read, Instructions, str]:
        config = self._backend.config
        fields, instructions = await _form(request, config.limits.request_bytes)

        def read() -> Read:
            with TemporaryDirectory() as folder:
                files = [_saved(field, Path(folder), number) for number, field in enumerate(fields)]
                return read_files(files, instructions, config)

        async with self._reading:
            return await asyncio.to_thread(read), instructions, _name_of(fields[0])

    def _plan(self, name: str) -> BatchPlan | None:
        try:
            return self._backend.config.plan_for(name)
        except InputError:
            return None

    def _obstacle(self, read: Read, instructions: Instructions) -> str | None:
        account = read.account
        if account.problem or account.doubts:
            return (
                account.problem
                or f"{counted(len(account.doubts), 'question')} about the files must be answered"
            )
        if UNPLACED in read.blocks:
            return f"{counted(len(read.blocks[UNPLACED]), 'event')} must be given a batch"
        for name in sorted(read.blocks):
            if self._plan(name) is None and name not in instructions.plans:
                return f"batch {name!r} needs its specified MTBF, and where its records begin"
            if clash := self._clash(name, read.blocks[name]):
                return clash
        if account.invalid_rows and not instructions.skip_invalid:
            return f"{counted(account.invalid_rows, 'row')} cannot be read; mend the file, or skip bad rows"
        return None

    def _clash(self, name: str, block: Block) -> str | None:
        """A table of ages has made-up dates, which do not fit one calendar with real ones."""
        dated = all(record.facts.type != "undated" for record in block.records)
        own, other = self._backend.fleet.snapshots.get(name), self._backend.other_summaries().get(name)
        if (known := own.belief if own else other) is None or not known.machines or known.dated == dated:
            return None
        has, bring = ("ages only", "dates") if dated else ("dates", "ages only")
        return f"batch {name!r} has {has} and these files have {bring}, so give them a batch of their own"

    async def _destination(
        self, read: Read, name: str, instructions: Instructions, *, previewed: bool
    ) -> Destination:
        backend, block, plan = self._backend, read.blocks[name], self._plan(name)
        is_new, shown, no_effect = plan is None, None, None
        if plan is None and name in instructions.plans:
            table = instructions.plans[name].model_dump()
            plan = backend.config.with_batches({name: table}, "the plan").plan_for(name)
        unplaced = Unplaced(Router(backend.config), read.notes)
        blocks = [
            block,
            unplaced.claimed_by(name, read.machines[name], Seen(), backend.config.keys_for(name).timezone)[0],
        ]
        if plan is None:
            no_effect = "It has no plan yet."
        elif not previewed:
            no_effect = f"Only the first {_MOST_PREVIEWS} batches are judged beforehand."
        elif before := backend.fleet.snapshots.get(name):
            after = await self._batches.judge(before, blocks)
            shown = await asyncio.to_thread(effect, before, after, read.machines[name])
        elif name in backend.other_summaries():
            no_effect = (
                "Another worker has its evidence. To see the effect first, use Add data on the batch's page."
            )
        else:
            shown = await asyncio.to_thread(
                lambda: effect(None, assess(blocks, plan, name, backend.config.reading_interval))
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
                name: sum(machine.name in machines for machine in each.belief.everyone)
                for name, each in snapshots.items()
            }
            return max((name for name in shared if shared[name]), key=shared.__getitem__, default=None)

        return await asyncio.to_thread(best)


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


def _saved(field: web.FileField, folder: Path, number: int) -> Upload:
    """The sender's name for a file never becomes a path, but for a plain suffix."""
    name = _name_of(field)
    suffix = re.search(r"(\.[A-Za-z0-9]{1,10})?$", name)
    path = folder / f"{number}{suffix[0] if suffix else ''}"
    with field.file, path.open("wb") as copy:
        shutil.copyfileobj(field.file, copy)
    return Upload(name, path)


def _oldest_first(blocks: Iterable[Block]) -> list[tuple[int, bytes]]:
    """A service that judges while the events arrive then never sees late failures without their hours."""
    lines = sorted(
        (event.time, dump_event(event)) for block in blocks for event in block.events() if event.time
    )
    return [(number, line) for number, (_, line) in enumerate(lines, 1)]
