"""Lays out, for each failure that a modification should prevent, the machines that could have had it."""

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream.fields import label_key
from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, HOUR, NEVER, Integers
from stream.stats.history import Floats
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.modifications import Campaign
from stream.timeline.renewals import ages_at, renewals_of
from stream.timeline.snapshot import TimelineSnapshot

MOST_MACHINES = 3_000
_MOST_CELLS = 150_000
_MOST_ROWS = 1_000
_STAGES = 20
"""A row is cut wherever another such share of the modified machines has been done."""
_WEEK = 7 * DAY


class RiskSets(NamedTuple):
    """The arguments of `stream.stats.modification.modification_effect`."""

    hours: Floats
    age: Floats
    modified: Floats
    day: Floats
    machine: Integers
    part_age: Floats
    row: Integers
    was_modified: Marks

    @property
    def compared(self) -> int:
        """How many failures came while both modified and unmodified machines were working."""
        modified, working = self.modified, self.hours > 0
        differ = modified.max(axis=1, where=working, initial=0) > modified.min(
            axis=1, where=working, initial=1
        )
        return int(differ[self.row].sum())

    @property
    def saved(self) -> float:
        """How many more failures the modified machines would have had, at the rate of those beside them."""
        with_it, without = (
            (self.hours * each).sum(axis=1)[self.row] for each in (self.modified, 1 - self.modified)
        )
        beside = without > 0
        return float(np.where(self.was_modified[beside], -1, with_it[beside] / without[beside]).sum())

    @property
    def has_past(self) -> bool:
        """Whether a modified machine was working at some failure before it was modified."""
        return bool((((self.hours > 0) & (self.modified < 1)).any(axis=0) & self.modified.any(axis=0)).any())


def risk_sets(
    timeline: TimelineSnapshot,
    campaign: Campaign,
    others: Sequence[Campaign],
    chosen: Iterable[FailureEntry],
    *,
    without: str | None = None,
    sure_hours: bool = False,
) -> RiskSets | None:
    """Some failures up to the watermark, each among the machines that had the same ``others`` as its own.

    So no modification takes the credit for another. To bound the work, a large batch's machines are sampled,
    and failures that follow each other share a row. The result is None if there is no such failure.

    Args:
        without: a machine to leave out.
        sure_hours: credit the modification only with the hours that cannot have been worked before it.
    """
    places, columns = _sampled(timeline), timeline.columns
    places = places[places != timeline.places.get(without or "", -1)]
    column_of = {timeline.names[place]: column for column, place in enumerate(places.tolist())}
    failures = [each for each in chosen if each.time <= timeline.watermark.time and each.machine in column_of]
    if not failures:
        return None
    times, machine = np.array([(each.time, column_of[each.machine]) for each in failures], np.int64).T
    other_times = np.array([each.times[places] for each in others], np.int64).reshape(-1, len(places))
    own_times = campaign.times[places]
    modified_from = times.searchsorted(own_times, "right")
    row, sample, first, stop = _rows(other_times[:, machine] < times, modified_from)
    begins, ends = times[first, None], times[stop - 1, None]
    modified = ((stop[:, None] - modified_from) / (stop - first)[:, None]).clip(0, 1)
    moments = np.array([times[first] - _WEEK, times[first], times[stop - 1]])
    then, begun, now = _ages(timeline, places, moments, own_times if sure_hours else None)
    retired = columns.retired_at[places]
    at_risk = begins <= np.where(retired > -NEVER, retired, columns.end_time[places] + DAY)
    for own in other_times:
        has_it = (own[machine[sample]] < times[sample])[:, None]
        at_risk &= np.where(has_it, own < begins, own >= ends)
    hours = (now - then) / HOUR * at_risk
    if sure_hours:
        hours *= modified % 1 == 0  # A row that spans the modification mixes the hours of both sides.
    seen = hours[row, machine] > 0
    used, row = np.unique(row[seen], return_inverse=True)
    age, day, was_modified = (now + then) / 2 / HOUR, ends.ravel() / DAY, own_times[machine] < times
    fitted = _fitted_at(times[first], timeline, campaign, failures, column_of)
    part_age = np.maximum((begun + now) / 2 - fitted, 0) / HOUR
    return RiskSets(
        hours[used],
        age[used],
        modified[used],
        day[used],
        machine[seen],
        part_age[used],
        row,
        was_modified[seen],
    )


def _fitted_at(
    times: Integers,
    timeline: TimelineSnapshot,
    campaign: Campaign,
    failures: Sequence[FailureEntry],
    column_of: Mapping[str, int],
) -> Floats:
    """Before each time, each machine's age when its leading part was last new, as a mean over its positions.

    Where no part has a quarter of the failures, each failure counts as a renewal. So does the modification.
    """
    parts = Counter(label_key(each.record.facts.part or "") for each in failures)
    part = min(parts, key=lambda key: (not key, -parts[key], key))
    slots: dict[tuple[str, str], list[tuple[int, int]]] = {}
    if part and 4 * parts[part] >= len(failures):
        for one in renewals_of(timeline).get(part, ()):
            if one.age is not None and one.machine in column_of:
                slots.setdefault((one.machine, one.place), []).append((one.time, one.age))
    else:
        for each in failures:
            slots.setdefault((each.machine, ""), []).append((each.time, each.age))
    places = [timeline.places[name] for name in column_of]
    modified = (campaign.times[places] < times[:, None]) * ages_at(timeline, campaign.times)[places]
    fitted, positions = modified.astype(float), len({position for _, position in slots})
    for (name, _), own in slots.items():
        (renewed, ages), column = np.array([(-NEVER, 0), *own]).T, column_of[name]
        fitted[:, column] += (
            np.maximum(ages[renewed.searchsorted(times) - 1] - modified[:, column], 0) / positions
        )
    return np.asarray(fitted)


def _sampled(timeline: TimelineSnapshot) -> Integers:
    """The metered machines in name order. A sample goes by names alone, so that no outcome can sway it."""
    places = np.flatnonzero(timeline.columns.start_time > -NEVER)
    if len(places) <= MOST_MACHINES:
        return places
    draws = [zlib.crc32(timeline.names[each].encode()) * 0x9E3779B1 % 2**32 for each in places.tolist()]
    return np.sort(places[np.argsort(draws, kind="stable")[:MOST_MACHINES]])


def _ages(
    timeline: TimelineSnapshot, places: Integers, moments: Integers, changes: Integers | None
) -> Floats:
    """The machines' ages a week before each row, at its start and at its end, along a new last axis.

    With ``changes``, each machine has worked round the clock from its last meter value until its change, as
    far as the next value allows, and a later row's week begins no sooner than the change.
    """
    rows = np.sort(timeline.rows[places])
    knots = timeline.table.knots_around(rows, int(moments.min()), int(moments.max()))
    result = []
    for column, each in enumerate(rows.searchsorted(timeline.rows[places]).tolist()):
        (times, ages), own = map(np.asarray, knots.of(each)), moments
        if changes is not None:
            if 0 < (at := times.searchsorted(change := changes[column])) < len(times):
                age = min(ages[at - 1] + change - times[at - 1], ages[at])
                times, ages = np.insert(times, at, change), np.insert(ages, at, age)
            own = np.where(change < moments[1], np.maximum(moments, change), moments)
        result.append(np.interp(own, times, ages))
    return np.stack(result, axis=-1)


def _rows(strata: Marks, modified_from: Integers) -> tuple[Integers, Integers, Integers, Integers]:
    """Each failure's row. For each row, one of its failures and the range of failures that it spans."""
    count, most = strata.shape[1], min(_MOST_CELLS // len(modified_from), _MOST_ROWS)
    numbers = np.arange(count)
    if count <= most:
        return numbers, numbers, numbers, numbers + 1
    stratum = np.unique(strata, axis=1, return_inverse=True)[1].ravel() if len(strata) else 0 * numbers
    kinds, done = int(stratum.max()) + 1, np.sort(modified_from[modified_from < count])
    even = np.linspace(0, count, max(most // kinds, 1) + 1).astype(np.int64)
    cuts = np.unique([*even, *done[:: len(done) // _STAGES + 1], *done[-1:]])
    block = cuts.searchsorted(numbers, "right") - 1
    _, sample, row = np.unique(block * kinds + stratum, return_index=True, return_inverse=True)
    return row, sample, cuts[block[sample]], cuts[block[sample] + 1]
