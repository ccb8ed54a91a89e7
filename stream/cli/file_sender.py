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
from stream.errors import FleetverdictError, InputError, InvalidEventError
from stream.events import Event, Import, Overlap, RefusedRecord, dump_event, parse_event
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.report.imports import Consequence, Versions
from stream.report.wording import counted
from stream.sources.import_search import FoundImports, ImportSearch
from stream.sources.questions import printable
from stream.sources.sending import FileTagger, Sending, SentFile, openings, tagged, turn_of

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
        notes = _settle(inputs, destination, files, partial(events, False), answer) if files else []
        repeated = {each.note.id for each in files} if notes is None else set()
        fresh = (each for each in events(False) if each.import_id not in repeated)
        sent = destination.send(chain(openings(notes or ()), fresh, notes or (), events(True)))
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
) -> list[Import] | None:
    """The events that end the files' imports. None if the files are on record as they are."""
    homes = {home for file in files for home in file.homes}
    batches = {batch for batch in (*(batch for batch, _ in homes), inputs.general.batch) if batch}
    search = ImportSearch.of(batches, {machine for _, machine in homes if machine})
    found = _find(destination, search)
    blocks = _routed(events(), found, inputs) if found.imports else []
    sending = Sending(files, blocks, found)
    if ids := sending.concerned():
        found = _find(destination, search.with_ids(ids))
        sending = Sending(files, blocks, found)
    versions = sending.versions(answer)
    chosen = versions.chosen or _ask(versions, inputs)
    if versions.is_repeat:
        note("The files are on record as they are, so nothing changes.")
        return None
    if chosen.replaces:
        note(
            printable(f"This replaces {counted(len(chosen.replaces), 'earlier import')}. {_in_full(chosen)}")
        )
    elif answer in ("replace", "period") and found.is_whole:
        note("No earlier version is on record, so nothing is replaced.")
    elif found.imports:
        note(f"This adds to the files sent before. {chosen.outcome}")
    return sending.notes(chosen.answer if versions.question else answer, found.caller or login_name())


def _find(destination: ServiceClient, search: ImportSearch) -> FoundImports:
    """The imports on record. A user of Kafka may have no right to read them, or no worker may have run."""
    try:
        return destination.find_imports(search)
    except FleetverdictError:
        if destination.url:
            raise
        return FoundImports(is_whole=False)


def _routed(events: Iterable[Event], found: FoundImports, inputs: TerminalImporter) -> list[Block]:
    """The events in their batches, as far as the imports on record show how the service places them."""
    zones, homes = dict[str, ZoneInfo](), dict[str, str]()
    for each in found.imports:
        for zone in filter(None, (one.timezone for one in each.notes.values())):
            zones[each.batch] = ZoneInfo(zone)
        homes |= {
            name: each.batch for own in each.pieces for block in each.blocks(own) for name in block.machines
        }

    def keys_for(batch: str) -> BatchKeys:
        return BatchKeys(timezone=zones[batch]) if batch in zones else inputs.config.keys_for(batch)

    # A machine that no import names is taken to be in the batch of the others.
    router = Router(inputs.config, default_batch=found.imports[0].batch, keys_for=keys_for)
    for event in events:
        is_known = not event.batch and event.machine in homes
        with suppress(InvalidEventError):
            router.add(event.model_copy(update={"batch": homes[event.machine]}) if is_known else event)
    return router.take()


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
