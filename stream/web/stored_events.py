"""Finds the stored events that a correction names, and those that share their work order."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime

from stream.errors import InputError
from stream.events import Event, Failure, Modification, Replacement
from stream.ledger.deduplication import settle
from stream.ledger.records import Record
from stream.ledger.time_units import from_datetime
from stream.report.listings import event_key
from stream.verdicts.audit_trail import describe
from stream.verdicts.listings import Listing

Order = tuple[str, str, str]


class NotOnRecordError(InputError):
    """A correction names something that is not on record."""


def order_of(event: Event) -> Order | None:
    """What the lines of one work order share. A higher revision of one line replaces them all."""
    has_lines = isinstance(event, Failure | Replacement | Modification)
    return (event.machine, event.type, event.id) if has_lines and event.id else None


class StoredEvents:
    """The stored events that a correction may touch, withdrawals included."""

    def __init__(self, events: Iterable[Event], listing: Listing) -> None:
        self.every = list(events)
        """A failure that names several parts is here once for each, under one key."""
        self.events: dict[str, Event] = {}
        self._orders: dict[Order, list[Event]] = {}
        for event in self.every:
            self.events[event_key(event)] = event
            if order := order_of(event):
                self._orders.setdefault(order, []).append(event)
        self._machines = {event.machine for event in self.events.values() if not event.void}
        self.newest = listing.newest
        """The batch's newest accepted event."""
        self.snapshot = listing.snapshot
        for lines in self._orders.values():
            if len(lines) > 1 and isinstance(lines[0], Failure):
                self.events[event_key(lines[0])] = self._listed(lines)

    def named(self, keys: Iterable[str]) -> Iterator[Event]:
        """Each event as the lists show it. A failure is followed by its lines for other parts."""
        for key in dict.fromkeys(keys):
            if key not in self.events:
                raise NotOnRecordError(
                    "what was chosen is no longer on record; choose it again from the list"
                )
            if (event := self.events[key]).void:
                raise InputError(f"{describe(event)} has been removed")
            yield event
            if isinstance(event, Failure):
                others = {_slot(each): each for each in self.lines_of(event) if _slot(each)[0]}
                yield from (each for slot, each in others.items() if slot != _slot(event))

    def lines_of(self, event: Event) -> list[Event]:
        order = order_of(event)
        return self._orders.get(order, []) if order else []

    def moment(self, time: date) -> datetime:
        """A date as its midnight in the batch's time zone."""
        if time.year == 1:
            raise InputError(f"{time:%Y-%m-%d} is too long ago")
        zone = self.snapshot.plan.timezone
        return time if isinstance(time, datetime) else datetime(time.year, time.month, time.day, tzinfo=zone)

    def require(self, machine: str) -> None:
        if machine not in self._machines:
            raise NotOnRecordError(f"the batch has no machine {machine!r}")

    def _listed(self, lines: list[Event]) -> Event:
        """The version of a failure with the part that the lists show, or else its withdrawal."""
        standing, _ = settle([Record.of(each, from_datetime(each.time)) for each in lines if each.time])
        shown = {_slot(each.facts) for each in standing}
        return max(reversed(lines), key=lambda each: (each.void, _slot(each) in shown))


def _slot(failure: object) -> tuple[str | None, str | None]:
    return getattr(failure, "part", None), getattr(failure, "position", None)
