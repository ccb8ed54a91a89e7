"""Converts a batch's life data (ages, failures and censoring) to arrays for the statistical methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from math import nan

import numpy as np
from numpy.typing import NDArray

from stream.ledger.records import Facts
from stream.ledger.time_units import DAY, HOUR, NEVER, to_datetime
from stream.timeline.machine import Machine
from stream.timeline.open_repairs import open_repairs
from stream.timeline.snapshot import TimelineSnapshot

_RECENT = 90 * DAY
_STILL = 35 * DAY


@dataclass(frozen=True)
class LifeData:
    """Holds a batch's ages, failures and censoring as arrays.

    Machines are in name order and failures in calendar order, so sums never depend on arrival order.
    Ages are in hours. A machine is observed over the ages (start, end], which may be empty. A failure's
    age lies in [start, end]: it equals start when the meter had not moved since observation began.
    """

    machines: tuple[str, ...]
    start_hours: NDArray[np.float64]
    end_hours: NDArray[np.float64]
    calendar_hours: NDArray[np.float64]
    """Clock time from the start of each machine's observation to its end."""
    worn_out: NDArray[np.bool_]
    """True where observation ended at the limit state. Every other machine's life is censored."""
    failure_machine: NDArray[np.int64]
    """Index into ``machines``."""
    failure_hours: NDArray[np.float64]
    failure_times: NDArray[np.float64]
    """In seconds since the epoch."""
    failures: tuple[Facts, ...]
    """Their system, group, cause, durations and cost."""
    downtimes: tuple[Facts, ...]
    demands: tuple[Facts, ...]
    retired: NDArray[np.bool_]
    recent_hours_per_day: Callable[[], NDArray[np.float64]]
    """Utilisation over the 90 days to its newest value. 0 if retired or idle for 35 days, NaN if unknown.

    It is computed on demand, since it reads old meter values and an alert must not wait for that.
    """
    hours_since_end: NDArray[np.float64]
    """Clock time from the end of its observation to `now`."""
    meter_values: NDArray[np.int64]
    open_ended: NDArray[np.bool_]
    """It has failed since its last reading, so the hours after that failure are missing."""
    now: datetime | None
    """The time of the batch's newest accepted event."""
    dated: bool
    by_period: bool
    """Some failures are counts for a period, and their ages are not known."""
    timelines: Callable[[], Sequence[Machine]] = tuple
    """The machines as objects, in the same order."""
    used: Sequence[str] = ()
    """The machines whose meters contradict `observed_from = "new"`."""
    lead_hours: float = 0
    """How far one machine's events put `now` past the batch's current event time."""
    open_repairs: Mapping[int, float] = field(default_factory=dict)
    """By its index among the failures, the clock hours so far of each repair that has not ended."""


def evidence_of(timeline: TimelineSnapshot) -> LifeData:
    """Convert a timeline snapshot to the order and the units that the statistical methods take."""
    columns, now, eventful = timeline.columns, timeline.watermark.newest_event, timeline.eventful
    index = timeline.places
    machines = [each for each in eventful if each.newest > -NEVER]
    others = [record.facts for machine in machines for record in machine.others]
    retired, worn_out = columns.retired_at > -NEVER, np.zeros(len(index), bool)
    for machine in machines:
        if machine.retirement:
            worn_out[index[machine.name]] = machine.retirement.facts.reason == "worn_out"
    owners = np.array([index[failure.record.machine] for failure in timeline.failures], dtype=np.int64)
    last_failure = np.full(len(index), -np.inf)
    last_failure[owners] = times = np.array([failure.time for failure in timeline.failures], dtype=float)
    ends = np.minimum(np.where(retired, columns.retired_at, columns.end_time), now)
    metered = columns.start_time > -NEVER
    return LifeData(
        machines=tuple(index),
        start_hours=columns.start_age / HOUR,
        end_hours=columns.end_age / HOUR,
        calendar_hours=np.maximum(np.where(metered, ends - columns.start_time, 0), 0) / HOUR,
        worn_out=worn_out,
        failure_machine=owners,
        failure_hours=np.array([failure.age for failure in timeline.failures], dtype=np.int64) / HOUR,
        failure_times=times / 1000,
        failures=tuple(failure.record.facts for failure in timeline.failures),
        downtimes=tuple(each for each in others if each.type == "downtime"),
        demands=tuple(each for each in others if each.type == "demand"),
        retired=retired,
        recent_hours_per_day=partial(_recent_utilisation, timeline),
        hours_since_end=np.where(metered, now - ends, 0) / HOUR,
        meter_values=columns.meter_values,
        open_ended=~retired & (last_failure > np.maximum(columns.read_at, timeline.rules.complete)),
        now=None if now == -NEVER else to_datetime(now),
        dated=timeline.dated,
        by_period=any(machine.periods for machine in machines),
        timelines=partial(getattr, timeline, "machines"),
        used=timeline.used,
        lead_hours=(now - timeline.watermark.present) / HOUR,
        open_repairs=open_repairs(timeline, machines),
    )


def _recent_utilisation(timeline: TimelineSnapshot) -> NDArray[np.float64]:
    columns, table, now = timeline.columns, timeline.table, timeline.watermark.newest_event
    end, age = columns.end_time.copy(), columns.end_age.copy()
    for index in (end > now).nonzero()[0].tolist():
        times, ages = table.machine(int(timeline.rows[index])).knots.around(now, now)
        end[index], age[index] = (times[-2], ages[-2]) if len(times) > 1 else (-NEVER, 0)
    utilisation = np.where(columns.retired_at > -NEVER, 0, nan)
    known = ((columns.retired_at == -NEVER) & (end > columns.first_value)).nonzero()[0]
    known = known[timeline.rows[known].argsort()]
    end, age, first = end[known], age[known], columns.first_value[known]
    since, rows = np.maximum(end - _RECENT, first), timeline.rows[known]
    daily = (age - table.ages_at(rows, since)) / HOUR * DAY / np.maximum(end - since, DAY)
    utilisation[known] = np.minimum(daily, 24)
    # Only a machine that has not worked since its last knot but one can be parked.
    knots = table.knots_around(rows, end, end)
    still = ((end - first >= _STILL) & (knots.nth(knots.values, 0) == age)).nonzero()[0]
    utilisation[known[still[table.ages_at(rows[still], end[still] - _STILL) == age[still]]]] = 0
    return utilisation
