"""The `fleetverdict dead-letters` commands, which list, resend and dismiss refused records."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import groupby, islice
from operator import attrgetter

import click

from stream.cli.output import console, json_option, note, print_json, table
from stream.cli.service_client import ServiceClient, destination_options
from stream.config.inputs import topics_of
from stream.errors import InputError, InvalidEventError
from stream.events import Event, RefusedRecord, dump_event, make_event, parse_event
from stream.ledger.block import Block
from stream.ledger.ledger import Ledger
from stream.ledger.refused_records import refusal_in
from stream.ledger.time_units import to_datetime
from stream.report.dead_letter import DeadLetter, Origin
from stream.report.wording import counted
from stream.sources.reader_types import as_instant

_PAGE = 1_000
_SHOWN_CHARACTERS = 100

_after_option = click.option(
    "--after", metavar="N", type=click.IntRange(min=0), default=0, help="Only letters with a higher number."
)
_reason_option = click.option("--reason", default="", help="Only letters whose reason holds this text.")


@click.group("dead-letters")
def command() -> None:
    """List refused records, send them again once the configuration is fixed, or dismiss them."""


@command.command("list")
@_after_option
@_reason_option
@click.option(
    "--limit", type=click.IntRange(min=1), default=1_000, show_default=True, help="At most so many."
)
@json_option
@destination_options
def list_letters(after: int, reason: str, limit: int, as_json: bool, destination: ServiceClient) -> None:
    """List refused records, oldest first. A record refused again for the same reason is listed once.

    \b
    Example:
      fleetverdict dead-letters list --broker 127.0.0.1:9092
    """
    seen = _Seen()
    distinct = (
        (number, letter)
        for number, letter in _letters(destination, after, reason)
        if seen.is_new(letter.reason, _as_event(letter) or letter.record)
    )
    letters = list(islice(distinct, limit))
    if as_json:
        print_json({"dead_letters": [{"number": at, **each.model_dump(mode="json")} for at, each in letters]})
    elif letters:
        listing = table("Number", "Origin", "Reason", "Record", text_columns=4)
        for number, letter in letters:
            record = letter.record[: 4 * _SHOWN_CHARACTERS].decode(errors="replace")[:_SHOWN_CHARACTERS]
            listing.add_row(str(number), _place(letter.origin), printable(letter.reason), printable(record))
        console().print(listing)
    else:
        click.echo("No dead letters.")
    if next(distinct, None):
        note(f"There are more: go on with --after {letters[-1][0]}.")


@command.command("resend")
@_after_option
@_reason_option
@destination_options
def resend(after: int, reason: str, destination: ServiceClient) -> None:
    """Send refused records again, each once. Fix the service's configuration first.

    An event that is already counted changes nothing. A record that is invalid in itself is left out:
    correct it and publish it.

    \b
    Example:
      fleetverdict dead-letters resend --url http://127.0.0.1:8480 --reason "has no batch"
    """
    from stream.kafka.processing.dead_letters import resent
    from stream.kafka.topics import Topics

    events_topic = Topics(destination.settings).events
    is_mapped = events_topic in topics_of(destination.config.inputs)
    # All are read first: those that are refused again would join the end of the list.
    records: dict[bytes, None] = {}
    notes: dict[bytes, None] = {}
    seen, invalid, last = _Seen(), 0, after
    for number, letter in _letters(destination, after, reason):
        last, topic = number, letter.origin.topic
        event = _as_event(letter)
        if not (event or (topic and (topic != events_topic or is_mapped))):
            invalid += seen.is_new(letter.record)
            # A letter of a release that made no notes holds nothing until now.
            notes |= dict.fromkeys(map(dump_event, filter(None, [refusal_in(letter.record, letter.reason)])))
        elif seen.is_new(topic, event or letter.record, letter.key_base64, event or letter.origin.timestamp):
            records[resent(letter) if topic else letter.record] = None
    if destination.url:
        refused = len(destination.send_lines(notes | records).refused)
    else:
        from stream.kafka.admin.commands import InputRecord, send

        refused = 0
        send(destination.settings, (InputRecord(events_topic, record) for record in notes | records))
    click.echo(f"Sent {counted(len(records), 'record')} again.")
    if refused:
        note(f"The service refused {refused:,} of them again.")
    if invalid:
        note(f"Left out {counted(invalid, 'record')} that no configuration would make valid.")
    if last > after:
        note(f"To pass these letters next time, give --after {last}.")


@command.command("dismiss")
@click.option("--batch", metavar="NAME", help="Only those that hold this batch.  [default: all]")
@_reason_option
@click.option("--by", required=True, metavar="NAME", help="Who decides this.")
@click.option("--why", required=True, metavar="TEXT", help="Why they are no failures, or need not count.")
@destination_options
def dismiss(batch: str | None, reason: str, by: str, why: str, destination: ServiceClient) -> None:
    """Let acceptances go on without the refused records that may be failures.

    This covers the rows that --skip-invalid passed over too. The batch's history keeps the dismissal.

    \b
    Example:
      fleetverdict dead-letters dismiss --url http://127.0.0.1:8480 --by "Fleet engineer" --why "Test data"
    """
    lines = (line for chunk in destination.export(batch) for line in chunk.splitlines())
    notes = _open_notes(parse_event(line) for line in lines if not line.startswith(b'{"type":"reading"'))
    notes = [each for each in notes if reason.casefold() in (each.note or "").casefold()]
    now = datetime.now(UTC)
    voids = [
        make_event(
            {
                **dict(each),
                "void": True,
                "revision": each.revision + 1,
                "edit": {"by": by, "at": now, "why": why},
            }
        )
        for each in notes
    ]
    if refused := destination.send(voids).refused:
        raise InputError(f"the service refused the dismissal: {refused[0]}")
    click.echo(f"Dismissed {counted(len({each.id for each in notes}), 'record')}.")


def _open_notes(events: Iterable[Event]) -> list[RefusedRecord]:
    """Of an export's events, the notes of refused records that have neither come again nor been dismissed."""
    notes: list[RefusedRecord] = []
    ended: set[Hashable] = set()
    for batch, own in groupby(events, key=attrgetter("batch")):
        ledger = Ledger(batch or "")
        dated = (each.model_copy(update={"time": as_instant(each.time)}) for each in own if each.time)
        ledger.merge(Block.of(ledger.batch, dated))
        # The notes that have no batch come last, and a batch may have had their records meanwhile.
        found = (each.event(batch) for each in ledger.refused() if ledger.machines or each.id not in ended)
        notes += [each for each in found if isinstance(each, RefusedRecord)]
        ended |= ledger.refusals.versions.keys() - {each.id for each in ledger.refused()}
    return notes


class _Seen:
    """The records seen so far, kept as digests."""

    def __init__(self) -> None:
        self._digests: set[bytes] = set()

    def is_new(self, *parts: object) -> bool:
        before = len(self._digests)
        self._digests.add(hashlib.blake2b(repr(parts).encode(), digest_size=16).digest())
        return len(self._digests) > before


def _letters(destination: ServiceClient, after: int, reason: str) -> Iterator[tuple[int, DeadLetter]]:
    if destination.url:
        letters = _pages(destination, after)
    else:
        from stream.kafka.admin.commands import read_dead_letters

        letters = read_dead_letters(destination.settings, after)
    return (each for each in letters if reason.casefold() in each[1].reason.casefold())


def _pages(destination: ServiceClient, after: int) -> Iterator[tuple[int, DeadLetter]]:
    while page := destination.get_json(f"/api/v1/dead-letters?after={after}&limit={_PAGE}")["dead_letters"]:
        for entry in page:
            after = entry["number"]
            yield after, DeadLetter.model_validate(entry)


def _as_event(letter: DeadLetter) -> bytes | None:
    """The record, if it is a valid event. One that went by its record's timestamp is given that time."""
    try:
        event = parse_event(letter.record)
    except InvalidEventError:
        return None
    if event.time is not None:
        return letter.record
    if letter.origin.timestamp is None:
        return None
    return dump_event(event.model_copy(update={"time": to_datetime(letter.origin.timestamp)}))


def _place(origin: Origin) -> str:
    if origin.topic:
        return f"{origin.topic}/{origin.partition}@{origin.offset}"
    return "a limit" if origin.line is None else f"POST line {origin.line}"


def printable(text: str) -> str:
    """Escape control characters, so that a record cannot steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
