"""Validates and routes the JSON lines of a POST, and makes dead letters of those that are refused."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import NamedTuple

from stream.errors import InvalidEventError
from stream.events import Event, RefusedRecord, dump_event, parse_event
from stream.ledger.limits import Refusal
from stream.ledger.refused_records import refusal_in
from stream.ledger.router import Router
from stream.metrics.counters import Counters
from stream.report.dead_letter import LONGEST_BYTES, DeadLetter, Origin
from stream.web.backend import Receipt

LINES_AT_ONCE = 5_000
Lines = Sequence[tuple[int, bytes]]
"""The lines of a request, each with its number."""


class Rejected(NamedTuple):
    """Holds the dead letters and `RefusedRecord` events for records that were refused."""

    letters: list[DeadLetter]
    notes: list[RefusedRecord]
    """One for each that may be a failure. It holds back the acceptance of its batch."""

    @classmethod
    def by_limits(cls, refusals: Sequence[Refusal]) -> "Rejected":
        letters = [DeadLetter.of(dump_event(event), reason, Origin()) for event, reason in refusals]
        return cls(letters, list(filter(None, (each.note for each in refusals))))


def route_lines(
    router: Router, lines: Iterable[tuple[int, bytes]]
) -> tuple[list[tuple[bytes, Event]], Rejected]:
    """Add the valid lines to the router. Returns them with their events, and the others."""
    taken, rejected = [], Rejected([], [])
    for number, line in lines:
        try:
            router.add(event := parse_event(line))
            taken.append((line, event))
        except InvalidEventError as error:
            letter_of = DeadLetter.of_start if len(line) > LONGEST_BYTES else DeadLetter.of
            rejected.letters.append(letter_of(line, str(error), Origin(line=number)))
            rejected.notes.extend(filter(None, [refusal_in(line, str(error))]))
    return taken, rejected


async def take_in_parts(
    lines: Lines, take: Callable[[Lines], Awaitable[Sequence[DeadLetter]]], counters: Counters
) -> Receipt:
    """Hand the lines to ``take`` some thousands at a time, and count the dead letters that it returns."""
    refused: list[tuple[int | None, str]] = []
    for start in range(0, len(lines), LINES_AT_ONCE):
        letters = await take(lines[start : start + LINES_AT_ONCE])
        counters.dead_letters += len(letters)
        refused += [(letter.origin.line, letter.reason) for letter in letters]
    return Receipt(len(lines) - len(refused), refused)
