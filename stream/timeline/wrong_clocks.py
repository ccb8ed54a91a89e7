"""Detects timestamps that a wrong clock has put decades off, and those that may be only a date."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from stream.ledger.ledger import Ledger
from stream.ledger.series import by_group
from stream.ledger.time_units import DAY, NEVER, YEAR, to_datetime
from stream.timeline.attributes import is_description

# A GPS week rollover moves a clock by 19.6 years, and a reset clock goes back to 2000 or earlier.
WRONG_CLOCK_YEARS = 15
_TIE_BREAK_YEAR = 2030 - 1970


class Era(NamedTuple):
    """The times [start, end) that a batch's events can really have."""

    start: int = -NEVER
    end: int = NEVER


def find_era(ledger: Ledger) -> Era:
    """Split the years at long gaps, and accept the part with the most events.

    A part that only one machine has yields to one that several have, however many events it holds. The wall
    clock plays no part, since a report depends on the events alone.
    """
    events_by_year = ledger.events_by_year
    years = sorted(year for year, count in events_by_year.items() if count)
    parts = [years[:1]]
    for previous, year in pairwise(years):
        if year - previous >= WRONG_CLOCK_YEARS:
            parts.append([])
        parts[-1].append(year)
    if len(parts) == 1:
        return Era()

    def is_shared(part: list[int]) -> bool:
        witnesses: set[str] = set()
        for name in _machines_between(ledger, part[0] * YEAR, (part[-1] + 1) * YEAR):
            if len(witnesses := witnesses | {name}) == 2:
                return True
        return False

    parts.sort(
        key=lambda part: (-sum(map(events_by_year.__getitem__, part)), abs(part[-1] - _TIE_BREAK_YEAR))
    )
    best = next(filter(is_shared, parts), parts[0])
    return Era(
        max(((year + 1) * YEAR for year in years if year < best[0]), default=-NEVER),
        min((year * YEAR for year in years if year > best[-1]), default=NEVER),
    )


def _machines_between(ledger: Ledger, start: int, end: int) -> Iterator[str]:
    """The machines with an event in [start, end). A name may be repeated."""
    for number, part, slots in by_group(np.arange(len(ledger.names))):
        readings = ledger.readings[number].around(slots, start, start)
        rows = readings.counted((start <= readings.times) & (readings.times < end)).nonzero()[0] + part.start
        yield from map(ledger.names.__getitem__, rows.tolist())
    for log in ledger.logs.values():
        if any(start <= each.time < end and not is_description(each) for each in log.live):
            yield log.name


def may_be_date_only(time: int, zone: ZoneInfo) -> bool:
    """Whether a time is midnight in UTC or in the batch's zone, and so may mean any time of that day."""
    if time % DAY == 0:
        return True
    if time % 900_000:
        return False
    local = to_datetime(time).astimezone(zone)
    return local.hour == local.minute == 0
