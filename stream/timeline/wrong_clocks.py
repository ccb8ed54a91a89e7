"""Which dates to believe."""

from itertools import chain, islice, pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stream.ledger.ledger import Ledger
from stream.ledger.machine_log import MachineLog
from stream.ledger.units import DAY, NEVER, YEAR, to_datetime

# A GPS week rollover moves a clock by 19.6 years, and a reset clock goes back to 2000 or earlier.
WRONG_CLOCK_YEARS = 15
_TIE_BREAK_YEAR = 2030 - 1970


class Era(NamedTuple):
    """The times [start, end) that a batch's events can really have."""

    start: int = -NEVER
    end: int = NEVER


def find_era(ledger: Ledger) -> Era:
    """Split the years at long gaps, and believe the part with the most events.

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
        start, end = part[0] * YEAR, (part[-1] + 1) * YEAR
        witnesses = (log for log in ledger.machines.values() if _has_event_between(log, start, end))
        return len(list(islice(witnesses, 2))) == 2

    parts.sort(
        key=lambda part: (-sum(map(events_by_year.__getitem__, part)), abs(part[-1] - _TIE_BREAK_YEAR))
    )
    best = next(filter(is_shared, parts), parts[0])
    return Era(
        max(((year + 1) * YEAR for year in years if year < best[0]), default=-NEVER),
        min((year * YEAR for year in years if year > best[-1]), default=NEVER),
    )


def _has_event_between(log: MachineLog, start: int, end: int) -> bool:
    times, _ = log.readings.around(start, start)
    return any(start <= time < end for time in chain(times, (each.time for each in log.live)))


def may_be_date_only(time: int, zone: ZoneInfo) -> bool:
    """Midnight, in UTC or in the batch's zone, may stand for any time of that day."""
    if time % DAY == 0:
        return True
    if time % 900_000:
        return False
    local = to_datetime(time).astimezone(zone)
    return local.hour == local.minute == 0
