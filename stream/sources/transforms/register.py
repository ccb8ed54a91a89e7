"""Applies a register, which says what each machine is and when it was in service, to the logs' events."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple

from stream.events import Attributes, Retired
from stream.option_names import spelled
from stream.sources.formats.periods import bounds
from stream.sources.reader_types import ImportListener, Located, Owner, Place, as_instant, some_of
from stream.sources.recipe import Recipe
from stream.sources.transforms.assumed_hours import AssumedHours
from stream.sources.transforms.names import name_key

NO_DATE = re.compile(r"^(9999|0000|0001|2958465)|[-./](9999|0000|0001)\b")
"""Databases write the year 9999 or 0 for a date that is not set."""
BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
"""The time of attributes that have held for as long as there is evidence."""


class RegisterEntry(NamedTuple):
    """One machine of a register."""

    batch: str | None
    machine: str
    place: Place
    since: datetime | None
    until: datetime | None
    is_gone: bool
    """Its status says that it no longer works."""
    attributes: Mapping[str, str]
    valid_from: datetime | None
    """From when the attributes hold. A machine that was transferred has a row for each stay."""
    valid_to: datetime | None


def register_attributes(
    register: Sequence[RegisterEntry], logged: Collection[Owner], *, is_assuming: bool
) -> Iterator[Located]:
    """Each row's attributes, for the batches that the logs have its machine in.

    A machine that is in no log gets them only where that starts no further batch.
    """
    owners: dict[str, list[Owner]] = {}
    for owner in sorted(logged, key=str):
        owners.setdefault(name_key(owner[1]), []).append(owner)
    batches = {batch for batch, _ in logged}
    for rows in _by_machine(register):
        whole = _joined(rows)
        is_wanted = (
            is_assuming or not logged or (whole.batch in batches and not (whole.is_gone or whole.until))
        )
        for batch, machine in owners.get(name_key(whole.machine), [(whole.batch, whole.machine)] * is_wanted):
            for moment, values, place in _changes(rows):
                yield Attributes(batch=batch, machine=machine, time=moment, values=values), place


def _changes(rows: Sequence[RegisterEntry]) -> Iterator[tuple[datetime, dict[str, str | None], Place]]:
    """One machine's attributes from each row's start, and their end where no other row takes over."""
    is_moved = len({row.since for row in rows}) > 1
    starts = [row.valid_from or (is_moved and row.since) or BEGINNING for row in rows]
    for row, start in zip(rows, starts, strict=True):
        if not row.attributes:
            continue
        yield start, dict(row.attributes), row.place
        if row.valid_to:
            end = row.valid_to if row.valid_to.time() != time() else row.valid_to + timedelta(days=1)
            if not any(as_instant(start) < as_instant(other) <= as_instant(end) for other in starts):
                yield end, dict.fromkeys(row.attributes), row.place


def _by_machine(register: Sequence[RegisterEntry]) -> Iterable[list[RegisterEntry]]:
    machines: dict[Owner, list[RegisterEntry]] = {}
    for entry in register:
        machines.setdefault((entry.batch, entry.machine), []).append(entry)
    return machines.values()


def _joined(rows: Sequence[RegisterEntry]) -> RegisterEntry:
    """One machine's rows as one: in service from the first start, and until its newest row says."""
    starts = [row.since for row in rows if row.since]
    last = max(
        rows[::-1],
        key=lambda row: (as_instant(row.since or BEGINNING), as_instant(row.valid_from or BEGINNING)),
    )
    return last._replace(since=min(starts, key=as_instant, default=None))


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
    for entry in map(_joined, _by_machine(register)):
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
    if hourless and logged:
        listener.note(
            f"Warning: the register has {some_of(hourless)}, but no log has their hours, so they add none. "
            f"Add their meter values, or assume some with {spelled('--hours-per-day')}."
        )
    if unlisted := sorted(logged - {entry.machine for entry in register}):
        listener.note(
            f"Warning: the logs have {some_of(unlisted)}, which the register does not. They count too."
        )
