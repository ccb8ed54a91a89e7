"""The parsed row, which passes from the executor through the transforms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from stream.events import Event, Reading
from stream.sources.formats.cells import Cell
from stream.sources.reader_types import Owner, Place
from stream.sources.recipe import BOUNDS

NOT_READ = "readings that were not taken"
NOT_DONE = "not done yet"


@dataclass(slots=True)
class ParsedRow:
    """A row's event, with what the transforms need beside it.

    In a table of ages, its event has no time yet.
    """

    event: Event
    place: Place
    kind: str
    cells: Sequence[Cell] = ()
    count: int = 1
    hours: float | None = None
    """The meter value, even where the event has no field for it."""
    since: float | None = None
    """The value in a `start` column: the row covers the hours from there to its own."""
    began: datetime | None = None
    """The start of the period that the row stands for. Its event is dated at the end."""
    ended: datetime | None = None
    """The end of the stop that it begins."""
    ends_period: bool = False
    """Its failures are a count for the period that ends with it."""
    unused: str = ""
    """Why the row only shows that its machine exists."""
    fitting: Event | None = None
    """The replacement or modification that the row's work made. `fitted` gives it as it is sent."""
    may_precede: bool = False
    """The row may be from before its machine's record, and so must not begin that."""

    @property
    def owner(self) -> Owner:
        return self.event.batch, self.event.machine

    @property
    def time(self) -> datetime:
        assert self.event.time is not None
        return self.event.time

    @property
    def work(self) -> str:
        """Its kind, or what it fits if it is planned work."""
        return self.fitting.type if self.fitting and self.kind != "failure" else self.kind

    @property
    def legible(self) -> dict[str, Any]:
        """The row's fields for `ImportListener.refuse`, if it turns out not to fit its table."""
        return dict(self.event) | {"type": "failure" if self.kind == "failure" else "reading"}

    def moved(self, **changes: Any) -> "ParsedRow":
        """A copy whose event has these fields changed, where it has them."""
        own = {name: value for name, value in changes.items() if name in type(self.event).model_fields}
        return replace(self, event=self.event.model_copy(update=own), hours=changes.get("hours", self.hours))

    def reading(self, moment: datetime | None, hours: float | None) -> "ParsedRow":
        """A reading of the same machine."""
        event = Reading(batch=self.event.batch, machine=self.event.machine, time=moment, hours=hours)
        return ParsedRow(
            event.model_copy(update={"void": self.event.void}), self.place, "reading", hours=hours
        )

    def fitted(self) -> Iterator["ParsedRow"]:
        """Its fitting, with the owner, the time and the hours that the row has come to have."""
        if self.fitting:
            own = {name: getattr(self.event, name) for name in ("batch", "machine", "time")}
            row = ParsedRow(self.fitting, self.place, self.fitting.type)
            yield row.moved(**own) if self.hours is None else row.moved(**own, hours=self.hours)

    def off_the_meter(self) -> Iterator["ParsedRow"]:
        """What a row gives that is not known to lie within its machine's record."""
        if self.event.type == "downtime":
            yield self
        yield from self.fitted()

    def on_the_meter(self) -> Iterator["ParsedRow"]:
        """What a dated row gives: any meter value is a reading, and a stop does not end observation."""
        event = self.event
        has_own = hasattr(event, "hours") and self.kind not in BOUNDS
        if self.hours is not None and not has_own and event.type != "meter_change":
            yield self if event.type == "reading" else self.reading(event.time, self.hours)
        if self.kind not in BOUNDS:
            yield self
        yield from self.fitted()


def numbered(event: Event, stem: str, number: int) -> Event:
    """One of several events that are alike. All but the first need an id of their own."""
    return event if number == 1 else event.model_copy(update={"id": f"{stem[:190]}#{number}"})
