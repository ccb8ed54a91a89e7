"""Reads manual corrections from the events that record them, and decides which can be undone.

Each event carries its earlier versions. A correction is in effect on an event if every later one was undone.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from stream.errors import InvalidEventError
from stream.events import Edit, Event, make_event


class MadeCorrection(NamedTuple):
    """What one correction did to one event."""

    version: Event
    edit: Edit
    stands: bool
    latest: Event
    """The event as it is now."""


class Corrections:
    """Groups the corrections of some events by the time at which they were made."""

    def __init__(self, events: Iterable[Event]) -> None:
        self.made: dict[datetime, list[MadeCorrection]] = {}
        for event in events:
            for made in _history_of(event):
                self.made.setdefault(_aware(made.edit.at), []).append(made)

    def has_replaced(self, event: Event) -> bool:
        """Whether a correction withdrew the event only to put its right version in its place."""
        made = self.made.get(_aware(event.edit.at), []) if event.void and event.edit else []
        standing = (each.version for each in made if not each.version.void)
        return any(each.type == event.type and (not each.id or each.id != event.id) for each in standing)

    def undone_by(self, at: datetime) -> list[MadeCorrection]:
        """What an undo of the correction would take back. Nothing, if it cannot be undone.

        One that withdrew an event and put another in its place is undone whole or not at all, since half of
        it would count that event twice or lose it.
        """
        made = self.made.get(at, [])
        in_effect = [each for each in made if each.stands]
        is_known = all(len(made) >= (each.edit.events or 0) for each in made)
        are_independent = is_known and len({each.version.void for each in made}) == 1
        return in_effect if are_independent or (is_known and len(in_effect) == len(made)) else []


def earlier_version(event: Event) -> Event | None:
    """The version in the event's `edit.was`, or None. Any sender may fill that in, so it may be invalid."""
    if event.edit is None or not event.edit.was:
        return None
    try:
        was = make_event(
            {"type": event.type, "machine": event.machine, **event.edit.was, "batch": event.batch or "-"}
        )
    except InvalidEventError:
        return None
    time = was.time or event.time
    return was.model_copy(update={"time": time and _aware(time)})


def _history_of(event: Event) -> Iterator[MadeCorrection]:
    """The corrections of one event, newest first."""
    version: Event | None = event
    stands, undone = True, None
    while version is not None and (edit := version.edit) is not None:
        yield MadeCorrection(version, edit, stands, event)
        if stands:
            stands, undone = False, edit.undoes
        else:
            stands = undone == edit.at
        version = earlier_version(version)


def _aware(time: datetime) -> datetime:
    return time.replace(tzinfo=time.tzinfo or UTC)
