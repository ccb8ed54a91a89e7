"""Sends files to the service as imports, for `fleetverdict publish`."""

import getpass
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from math import inf
from zoneinfo import ZoneInfo

import click

from stream.cli.declare_complete import CompletionDeclarer
from stream.cli.file_options import TerminalImporter
from stream.cli.output import note
from stream.cli.question_prompts import can_ask
from stream.cli.service_client import ServiceClient
from stream.config.batch import BatchKeys
from stream.config.file import Config, make_config
from stream.errors import FleetverdictError, InputError, InvalidEventError
from stream.events import Event, Import, Overlap, RefusedRecord, dump_event, parse_event
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.report.imports import Consequence, Versions
from stream.report.wording import counted
from stream.sources.import_search import FoundImports, ImportSearch
from stream.sources.questions import printable
from stream.sources.sending import Sending, openings, turn_of
from stream.sources.sent_files import FileTagger, SentFile, tagged

ANSWER_FLAGS: dict[Overlap, str] = {"replace": "--replace", "period": "--replace-period", "add": "--add"}
_SHOWN_CHANGES = 10
_ARRIVAL_SECONDS = 10


def send_files(
    inputs: TerminalImporter,
    destination: ServiceClient,
    answer: Overlap | None,
    completion: CompletionDeclarer | None,
) -> None:
    """Read all the files, compare them with the imports on record, and only then send their events."""
    tagger, held = FileTagger(inputs), list[RefusedRecord]()

    def rows() -> Iterator[tuple[float, str, bytes]]:
        for event, place in inputs.events():
            if completion:
                completion.see(event)
            if event.time is None and destination.url:
                inputs.refuse(place, "time: is missing", dict(event))
            else:
                yield turn_of(event), tagger.see(event, place).label, dump_event(event)
        for refusal, where in inputs.refused():
            held.append(refusal)
            yield -inf, tagger.see(refusal, where).label, dump_event(refusal)

    # SQLite sorts in a temporary file, so memory does not grow with the input.
    with closing(sqlite3.connect("")) as sorter:
        sorter.execute("CREATE TABLE events (turn REAL, file TEXT, line BLOB)")
        sorter.executemany("INSERT INTO events VALUES (?, ?, ?)", rows())

        def events(is_last: bool) -> Iterator[Event]:
            found = sorter.execute(
                "SELECT file, line FROM events WHERE (turn = ?) = ? ORDER BY turn, rowid", (inf, is_last)
            )
            return (tagged(parse_event(line), tagger.file_at(file)) for file, line in found)

        files = tagger.files()
        settled = _settle(inputs, destination, files, partial(events, False), answer) if files else None
        notes, further, respelled = settled or ([], [], lambda event: event)
        repeated = {each.note.id for each in files if not settled}
        fresh = (respelled(each) for each in events(False) if each.import_id not in repeated)
        moved = (event for block in further for event in block.events())
        sent = destination.send(chain(openings(notes), fresh, moved, notes, events(True)))
        ((total,),) = sorter.execute("SELECT count(*) FROM events")
    click.echo(f"Published {counted(total - len(held) - len(sent.refused), 'event')}.")
    if notes and sent.accepted > 2 * len(notes) and not sent.refused:
        _await_arrival(destination, notes[-1])
    if held:
        note(
            f"Of the rows that were left out, {len({each.id for each in held}):,} may be failures. "
            "They hold their batch's acceptance until they are sent again, "
            "or dismissed with `fleetverdict dead-letters dismiss`."
        )
    for reason, count in Counter(sent.refused).most_common(10):
        note(f"Refused, {counted(count, 'event')}: {reason}")
    if sent.refused and not inputs.skip_invalid:
        raise InputError(
            f"the service refused {counted(len(sent.refused), 'event')}; see `fleetverdict dead-letters`"
            + (". Nothing is declared complete" if completion else "")
        )


def login_name() -> str | None:
    """Who runs the command, for a service that has no named users."""
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return None


def _settle(
    inputs: TerminalImporter,
    destination: ServiceClient,
    files: Sequence[SentFile],
    events: Callable[[], Iterable[Event]],
    answer: Overlap | None,
) -> tuple[list[Import], list[Block], Callable[[Event], Event]] | None:
    """The events that end the imports, further ones to send, and how to spell. None if nothing is new."""
    homes = {home for file in files for home in file.homes}
    batches = {batch for batch in (*(batch for batch, _ in homes), inputs.general.batch) if batch}
    unplaced, machines = (
        {machine for _, machine in homes if machine},
        set().union(*(each.machines for each in files)),
    )
    search = ImportSearch.of(batches, unplaced, machines, files)
    found = _find(destination, search)
    blocks, is_sure = _routed(events(), found, inputs.config) if found.imports else ([], True)
    sending = Sending(files, blocks, found)
    if ids := sending.concerned():
        sending = Sending(files, blocks, found := _find(destination, search.with_ids(ids)))
    versions = sending.versions(answer)
    chosen = versions.chosen or _ask(versions, inputs)
    answer = chosen.answer if versions.question else answer
    if versions.is_repeat and is_sure:
        note("The files are on record as they are, so nothing changes.")
        return None
    if chosen.replaces or chosen.changed or chosen.gone:
        note(printable(f"This replaces what was sent before. {_in_full(chosen)}"))
    elif answer in ("replace", "period") and found.is_whole:
        note("No earlier version is on record, so nothing is replaced.")
    elif found.imports:
        note(f"This adds to what was sent before. {chosen.outcome}")
    # Only the service knows where such events go, so it is left to apply the answer.
    respelled = sending.respelled
    sending = sending if is_sure else Sending(files, [], FoundImports(is_whole=False))
    return sending.notes(answer, found.caller or login_name()), sending.further_events(answer), respelled


def _find(destination: ServiceClient, search: ImportSearch) -> FoundImports:
    """The imports on record. A user of Kafka may have no right to read them, or no worker may have run."""
    try:
        return destination.find_imports(search)
    except FleetverdictError:
        if destination.url:
            raise
        return FoundImports(is_whole=False)


def _routed(events: Iterable[Event], found: FoundImports, config: Config) -> tuple[list[Block], bool]:
    """The events in their batches, and whether the service is sure to place them all in the same way.

    Without its `machines` patterns, a machine is taken to be in the batch that has it, or has the others.
    """
    if found.patterns is not None:
        config = make_config({"batches": {name: {"machines": own} for name, own in found.patterns.items()}})
    pieces = (
        (each.batch, piece)
        for each in found.imports
        for own in (*each.pieces.values(), each.direct)
        for piece in own
    )
    homes = {name: batch for batch, piece in pieces for name in Block.decode(piece).machines}

    def keys_for(batch: str) -> BatchKeys:
        return (
            BatchKeys(timezone=ZoneInfo(found.zones[batch]))
            if batch in found.zones
            else config.keys_for(batch)
        )

    router, is_sure = Router(config, keys_for=keys_for), True
    for event in events:
        try:
            router.add(event)
        except InvalidEventError:
            is_sure = False
            with suppress(InvalidEventError):
                router.add(
                    event.model_copy(update={"batch": homes.get(event.machine, found.imports[0].batch)})
                )
    return router.take(), is_sure


def _ask(versions: Versions, inputs: TerminalImporter) -> Consequence:
    choices = versions.choices
    said = [f"{ANSWER_FLAGS[each.answer]}: {each.label}. {_in_full(each)}" for each in choices]
    if not can_ask(inputs.paths):
        raise InputError(
            printable("\n  ".join([f"nothing was sent. {versions.question} Give one of:", *said]))
        )
    note(
        printable(
            "\n".join([f"\n{versions.question}", *(f"  {at}. {each}" for at, each in enumerate(said, 1))])
        )
    )
    number: int = click.prompt("Answer", type=click.IntRange(1, len(choices)), err=True)
    return choices[number - 1]


def _in_full(chosen: Consequence) -> str:
    """The counts, and the first events that would be changed or withdrawn."""
    shown = [each for each in chosen.examples if each.change != "new"][:_SHOWN_CHANGES]
    lines = (
        f"{each.change}: {each.event}" + (f"; now {each.becomes}" if each.becomes else "") for each in shown
    )
    return "\n      ".join([chosen.outcome, *lines])


def _await_arrival(destination: ServiceClient, sent: Import) -> None:
    """On Kafka an import comes round by the topics. Wait a little, so that the next command finds it."""
    deadline = time.monotonic() + _ARRIVAL_SECONDS
    while destination.url and time.monotonic() < deadline:
        found = destination.find_imports(ImportSearch(ids=(sent.id,), notes_only=True))
        if arrived := [one for each in found.imports if (one := each.notes.get(sent.id)) and one.revision]:
            if arrived[0].held:
                raise InputError(f"{arrived[0].held}, with --replace or --add")
            return
        time.sleep(0.1)
