"""Applies a register of machines, which says when each was in service, to the events of the logs."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from stream.events import Retired
from stream.sources.formats.periods import bounds
from stream.sources.reader_types import ImportListener, Located, Place, as_instant, some_of
from stream.sources.recipe import Recipe
from stream.sources.transforms.assumed_hours import AssumedHours

NO_DATE = re.compile(r"^(9999|0000|0001|2958465)|[-./](9999|0000|0001)\b")
"""Databases write the year 9999 or 0 for a date that is not set."""


class RegisterEntry(NamedTuple):
    """One machine of a register."""

    batch: str | None
    machine: str
    place: Place
    since: datetime | None
    until: datetime | None
    is_gone: bool
    """Its status says that it no longer works."""


def apply_register(
    register: Sequence[RegisterEntry],
    logged: set[str],
    assumed: AssumedHours,
    assuming: Recipe | None,
    listener: ImportListener,
) -> Iterator[Located]:
    """Enlist the machines for assumed hours, and withdraw those that left service.

    Args:
        logged: the machines that have a row in a log.
        assuming: the recipe that gives hours a day, if any does.
    """
    undated, hourless = [], []
    for entry in register:
        owner, until = (entry.batch, entry.machine), entry.until
        is_metered = entry.machine in assumed.metered
        if assuming and entry.is_gone and not until and not is_metered:
            undated.append(entry.machine)
            if (until := assumed.last_heard(owner)) is None:
                continue
        if assuming:
            assumed.enlist(owner, entry.place, assuming, entry.since, until)
        elif not is_metered:
            hourless.append(entry.machine)
        end = until and bounds(until, "day")[1]
        if end and is_metered and as_instant(end) < datetime.now(UTC):
            yield Retired(batch=entry.batch, machine=entry.machine, time=end, reason="withdrawn"), entry.place
    if undated:
        listener.note(
            f"Warning: the register has {some_of(undated)} as not in service, with no date. Each is taken to "
            "have worked until its last row in a log, and not at all if it has none."
        )
    if hourless:
        listener.note(
            f"Warning: the register has {some_of(hourless)}, but no log has their hours, so they add none. "
            "Add their meter values, or assume some with --hours-per-day."
        )
    if unlisted := sorted(logged - {entry.machine for entry in register}):
        listener.note(
            f"Warning: the logs have {some_of(unlisted)}, which the register does not. They count too."
        )
