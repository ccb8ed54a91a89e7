"""Lays out, for each failure that a modification should prevent, the machines that could have had it."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, HOUR, NEVER, Integers
from stream.stats.history import Floats
from stream.timeline.modifications import Campaign
from stream.timeline.snapshot import TimelineSnapshot

MOST_MACHINES = 5_000
_MOST_CELLS = 250_000
_MOST_ROWS = 2_000
_WEEK = 7 * DAY


class RiskSets(NamedTuple):
    """The arguments of `stream.stats.modification.modification_effect`."""

    hours: Floats
    age: Floats
    modified: Marks
    day: Floats
    machine: Integers
    row: Integers

    @property
    def compared(self) -> Marks:
        """Mark the rows in which both modified and unmodified machines were working."""
        working = self.hours > 0
        return np.asarray((working & self.modified).any(axis=1) & (working & ~self.modified).any(axis=1))

    @property
    def has_past(self) -> bool:
        """Whether a modified machine was seen at a failure before it was modified."""
        return bool((((self.hours > 0) & ~self.modified).any(axis=0) & self.modified.any(axis=0)).any())


def risk_sets(timeline: TimelineSnapshot, campaign: Campaign, others: Sequence[Campaign]) -> RiskSets:
    """The failures up to the watermark, each among the machines that had the same ``others`` as its own.

    So no modification takes the credit for another. A large batch is thinned to bound the work: its machines
    are sampled by their names alone, and failures that are next to each other share a row.
    """
    columns, names, until = timeline.columns, timeline.names, timeline.watermark.time
    places = np.flatnonzero(columns.start_time > -NEVER)
    if len(places) > MOST_MACHINES:
        draws = np.array([zlib.crc32(names[each].encode()) * 0x9E3779B1 % 2**32 for each in places.tolist()])
        places = places[draws.argsort(kind="stable")[:MOST_MACHINES]]
    places = places[timeline.rows[places].argsort()]
    order = places.argsort()
    column_of = {names[place]: column for column, place in enumerate(places[order].tolist())}
    failures = [
        (each.time, column_of[each.machine])
        for each in timeline.failures
        if each.time <= until and each.machine in column_of and campaign.covers(each.record.facts)
    ]
    times, machine = np.array(failures, np.int64).reshape(-1, 2).T
    if not failures:
        return RiskSets(
            np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0), bool), np.zeros(0), machine, times
        )
    knots = timeline.table.knots_around(timeline.rows[places], int(times[0]) - _WEEK, int(times[-1]))
    places = places[order]
    other_times = np.array([each.times[places] for each in others], np.int64).reshape(-1, len(places))
    own_times = campaign.times[places]
    moments, row, first = _rows(times, other_times[:, machine] < times, len(places))
    now, then = np.transpose(
        [np.interp([moments, moments - _WEEK], *knots.of(each)) for each in order.tolist()], (1, 2, 0)
    )
    at_risk = moments[:, None] <= np.maximum(columns.end_time, columns.retired_at)[places] + DAY
    at_risk &= moments[:, None] <= np.where(columns.retired_at > -NEVER, columns.retired_at, NEVER)[places]
    for own in other_times:
        at_risk &= (own < moments[:, None]) == (own[machine[first]] < times[first])[:, None]
    hours, modified = (now - then) / HOUR * at_risk, own_times < moments[:, None]
    # In a shared row, a machine counts only if it stayed in its group throughout.
    hours *= modified == (own_times < times[first][:, None])
    is_seen = hours[row, machine] > 0
    used, row = np.unique(row[is_seen], return_inverse=True)
    age = (now + then)[used] / 2 / HOUR
    return RiskSets(hours[used], age, modified[used], moments[used] / DAY, machine[is_seen], row)


def _rows(times: Integers, strata: Marks, machines: int) -> tuple[Integers, Integers, Integers]:
    """The time of each row's last failure, each failure's row, and each row's first failure."""
    most = min(_MOST_CELLS // machines, _MOST_ROWS)
    if len(times) <= most:
        return times, np.arange(len(times)), np.arange(len(times))
    stratum = np.unique(strata, axis=1, return_inverse=True)[1].ravel() if len(strata) else 0 * times
    kinds = int(stratum.max()) + 1
    block = np.arange(len(times)) * max(most // kinds, 1) // len(times)
    _, first, row = np.unique(block * kinds + stratum, return_index=True, return_inverse=True)
    return times[block.searchsorted(block[first], "right") - 1], row, first
