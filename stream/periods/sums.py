"""Sums up one batch for a report. The sums of all batches add up, whichever workers made them."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from stream.config.batch import BatchKeys
from stream.ledger import series
from stream.ledger.time_units import DAY, NEVER, from_hours, to_datetime
from stream.metrics.refresh_cache import giving_way
from stream.periods.days import FIRST_DAY, LAST_DAY, Days
from stream.periods.measures import GroupMeasures, Measure
from stream.report.period import Ranking
from stream.stats.history import Floats
from stream.timeline.attributes import Spell, attribute_key, attributes_of
from stream.timeline.open_repairs import open_repairs
from stream.timeline.snapshot import TimelineSnapshot

GROUPINGS = ("fleet", "batch", "machine", "system")
"""What a report can be by, beside an attribute."""
RANKED: dict[Ranking, tuple[Measure, ...]] = {
    "cost": (Measure.COST, Measure.DOWN, Measure.FAILURES),
    "downtime": (Measure.DOWN, Measure.COST, Measure.FAILURES),
    "failures": (Measure.FAILURES, Measure.COST, Measure.DOWN),
}
MOST_RANKED = 10
COMPARED = 3
"""A row has the first so many of `Days.spans`."""
Sums = list[list[float]]
"""For each span, each `Measure`."""


class BatchEvidence(NamedTuple):
    """All that a report needs of a batch. It never changes, so any thread may read it."""

    batch: str
    keys: BatchKeys
    timeline: TimelineSnapshot


class BatchSums(BaseModel):
    """One batch's part of a report. Workers exchange it, and its form may change with any release."""

    batch: str
    confidence: float
    dated: bool
    first_day: date | None = None
    last_day: date | None = None
    """That of the newest event."""
    total: Sums = []
    rows: dict[str, Sums] = {}
    """By machine, or by the attribute's value. The empty name stands for none."""
    systems: dict[str, Sums] = {}
    machines: dict[str, Sums] = {}
    """Those that lead any ranking."""
    attributes: list[str] = []
    disputed: list[str] = []
    """The machines whose events disagree on the attribute."""
    unread: list[str] = []
    """The machines whose hours are not known to the period's end."""
    undated: list[str] = []
    in_repair: list[str] = []
    late_until: date | None = None
    """The day up to which late failures of the period are expected, unless the evidence has passed it."""
    is_missing_records: bool = False
    has_ended: bool = False
    """Its records end long before the period, so nothing more is waited for."""


def sum_batch(evidence: BatchEvidence, days: Days | None, by: str) -> BatchSums:
    """A batch's sums. Without a period, only how far its evidence reaches."""
    batch, keys, timeline = evidence
    mark, columns = timeline.watermark, timeline.columns

    def day_of(time: int) -> date | None:
        day = to_datetime(time).astimezone(keys.timezone).date()
        return min(max(day, FIRST_DAY), LAST_DAY) if timeline.dated and abs(time) < NEVER else None

    is_dated = columns.undated == 0
    starts = np.where(columns.start_time > -NEVER, columns.start_time, columns.newest)
    reach = BatchSums(
        batch=batch,
        confidence=keys.confidence,
        dated=timeline.dated,
        first_day=day_of(int(starts.min(where=is_dated, initial=NEVER))),
        last_day=day_of(mark.newest_event),
    )
    if days is None or not timeline.dated:
        return reach
    spans = [each.times(keys.timezone) for each in days.spans()]
    (start, end), delay = spans[0], from_hours(keys.report_delay)
    waited = mark.time if timeline.rules.own_delay is not None else mark.present - delay
    is_current = mark.newest_event >= start - timeline.rules.silence
    # A reading that has only a date is taken at midnight, and still stands for its day.
    is_late = is_current and max(waited, timeline.rules.complete) < end - DAY
    known = np.where(columns.known_until > -NEVER, columns.known_until, columns.newest)
    is_unread = columns.is_running & is_dated & (known < end - DAY) & (known >= min(start, mark.live_from))
    found = _measured(timeline, spans, attribute_key(by)) | {
        "unread": timeline.named(is_unread & is_current),
        "has_ended": bool(timeline.running) and not is_current,
        "undated": timeline.named(~is_dated),
        "late_until": day_of(end - 1 + delay) if is_late else None,
        "is_missing_records": bool(timeline.gaps or any(each.time < end for each in timeline.refused)),
    }
    return reach.model_copy(update=found)


def ranked(rows: Iterable[tuple[str, Floats]], sort: Ranking) -> list[tuple[str, Floats]]:
    """The rows by the period's cost, downtime or failures, the greatest first."""
    return sorted(rows, key=lambda row: (*(-row[1][0, measure] for measure in RANKED[sort]), row[0]))


def _open_repairs(timeline: TimelineSnapshot) -> dict[int, int]:
    """How long each has lasted, by the `id` of its failure.

    Where no repair's time is ever recorded, its lack says nothing. Only a meter that stands still does then.
    """
    failures, repairs = timeline.failures, open_repairs(timeline, timeline.eventful)
    is_telling = len(repairs) == len(failures) or any(
        each.record.facts.repair_hours is not None for each in failures
    )
    lasted = ((failures[row], from_hours(hours)) for row, hours in repairs.items())
    return {
        id(failure): length
        for failure, length in lasted
        if is_telling or failure.time + length <= timeline.machine(failure.machine).end_time
    }


def _measured(timeline: TimelineSnapshot, spans: list[tuple[int, int]], by: str) -> dict[str, object]:
    table, names, disputed = timeline.table, set[str](), []
    lasted = _open_repairs(timeline)
    total = np.zeros((len(spans), len(Measure)))
    machines, values, systems = _Rows(), _Rows(), _Rows()
    for number, group in giving_way(enumerate(table.groups)):
        own = table.names[number * series.GROUP_SIZE : (number + 1) * series.GROUP_SIZE]
        spells: dict[int, tuple[Spell, ...]] = {}
        for slot, records in group.descriptions.items():
            names.update(name for each in records for name, value in each.facts.values or () if value)
            if by not in GROUPINGS and (attribute := attributes_of(records).get(by)):
                spells[slot] = attribute.spells
                changes = (each for each in attribute.spells if spans[0][0] < each.since < spans[0][1])
                disputed += [own[slot]] * any(
                    each.is_disputed for each in (attribute.at(spans[0][0]), *changes)
                )
        measured = GroupMeasures(group, spans, spells, lasted, timeline.watermark)
        total += measured.by_stay.sum(axis=0)
        for stay, sums in zip(measured.stays, measured.by_stay, strict=True):
            machines.add(own[stay.slot], sums)
            if by not in GROUPINGS:
                values.add(stay.value, sums)
        for system, sums in zip(measured.systems, measured.by_system, strict=True):
            systems.add(system, sums)
    failed = [row for row in machines.items() if row[1][0, Measure.DOWN :].any()]
    leaders = _Rows(row for sort in RANKED for row in ranked(failed, sort)[:MOST_RANKED])
    return {
        "total": total.tolist(),
        "rows": (machines if by == "machine" else values).as_lists(),
        "systems": systems.as_lists(),
        "machines": leaders.as_lists(),
        "attributes": sorted(names),
        "disputed": sorted(disputed),
        "in_repair": sorted(name for name, sums in failed if sums[0, Measure.OPEN]),
    }


class _Rows(dict[str, Floats]):
    def add(self, name: str | None, sums: Floats) -> None:
        self[name or ""] = self.get(name or "", 0) + sums[:COMPARED]

    def as_lists(self) -> dict[str, Sums]:
        return {name: self[name].tolist() for name in sorted(self) if self[name].any()}
