"""Compares an upload with the imports on record."""

from collections.abc import Sequence
from typing import NamedTuple

from aiohttp import web

from stream.errors import InputError
from stream.events import Import, dump_event, parse_event
from stream.ledger.block import Block
from stream.report.imports import Versions
from stream.sources.import_search import FoundImports, ImportSearch
from stream.sources.sending import Sending
from stream.web.imports import ImportApi
from stream.web.thread_pool import in_background, use_slow_thread
from stream.web.upload_reader import UNPLACED, Instructions, ParsedUpload
from stream.web.users import Caller


class ComparedUpload(NamedTuple):
    """Holds one request's files, read and compared with the imports on record."""

    fields: Sequence[web.FileField]
    instructions: Instructions
    read: ParsedUpload
    found: FoundImports
    versions: Versions | None = None
    notes: Sequence[Import] = ()
    """The events that would end the files' imports."""
    further: Sequence[Block] = ()
    problem: str | None = None

    @property
    def batches(self) -> list[str]:
        """Those that would gain or lose events."""
        return sorted({*self.read.blocks, *(each.batch for each in self.notes if each.batch)} - {UNPLACED})


async def compare(
    imports: ImportApi,
    request: web.Request,
    caller: Caller,
    fields: Sequence[web.FileField],
    instructions: Instructions,
    read: ParsedUpload,
) -> ComparedUpload:
    """Compare files that have been read with the imports of all workers."""
    use_slow_thread()
    search = ImportSearch.of(
        read.blocks.keys() - {UNPLACED}, set(), set().union(*read.machines.values()), read.files
    )
    upload = ComparedUpload(fields, instructions, read, await imports.find(request, caller, search))
    if not (read.blocks and read.files) or UNPLACED in read.blocks:
        return upload
    blocks, answer = [each for own in read.blocks.values() for each in own], instructions.overlap
    sending = await in_background(Sending, read.files, blocks, upload.found)
    if ids := await in_background(sending.concerned):
        upload = upload._replace(found=await imports.find(request, caller, search.with_ids(ids)))
        sending = await in_background(Sending, read.files, blocks, upload.found)
    if sending.respells:
        upload = upload._replace(read=await in_background(_respelled, read, sending))
    try:
        versions = await in_background(sending.versions, answer)
        notes = await in_background(sending.notes, answer, caller.name or instructions.by)
        further = await in_background(sending.further_events, answer)
    except InputError as error:
        return upload._replace(problem=str(error))
    return upload._replace(versions=versions, notes=notes, further=further)


def _respelled(read: ParsedUpload, sending: Sending) -> ParsedUpload:
    blocks = {name: [each for each in sending.blocks if each.batch == name] for name in read.blocks}
    return read._replace(
        blocks=blocks,
        machines={name: {each for block in own for each in block.machines} for name, own in blocks.items()},
        lines=[(turn, dump_event(sending.respelled(parse_event(line)))) for turn, line in read.lines],
    )
