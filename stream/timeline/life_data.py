"""What is believed about a batch at one moment, as arrays that the methods can take."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from math import nan
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.ledger.records import Facts
from stream.ledger.units import DAY, HOUR, NEVER, to_datetime
from stream.timeline.machine import Machine
from stream.timeline.meter import interpolate
from stream.timeline.open_repairs import open_repairs
from stream.timeline.snapshot import TimelineSnapshot

_RECENT = 90 * DAY
_STILL = 35 * DAY


@dataclass(frozen=True)
class LifeData:
    """Machines are in name order and failures in calendar order, so sums never depend on arrival.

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
    """Over the 90 days to its newest value. 0 if it is retired or has stood for 35 days, NaN if unknown.

    It reads back in each machine's log, and an alert must not wait for that.
    """
    hours_since_end: NDArray[np.float64]
    """Clock time from the end of its observation to `now`."""
    meter_values: Callable[[], NDArray[np.int64]]
    open_ended: NDArray[np.bool_]
    """It has failed since its last reading, so the hours after that failure are missing."""
    now: datetime | None
    """The time of the batch's newest believed event."""
    dated: bool
    by_period: bool
    """Some failures are counts for a period, and their ages are not known."""
    believed: Sequence[Machine] = ()
    """The machines themselves, in the same order."""
    used: Sequence[str] = ()
    """Those whose meters contradict `observed_from = "new"`."""
    lead_hours: float = 0
    """How far `now` lies past the batch's present, on the word of one machine."""
    open_repairs: Mapping[int, float] = field(default_factory=dict)
    """By its index among the failures, the clock hours so far of each repair that has not ended."""


def evidence_of(timeline: TimelineSnapshot) -> LifeData:
    """Put a belief into the order and the units that the methods take."""
    machines, spans, now = timeline.machines, timeline.spans, timeline.watermark.newest_event
    index = {machine.name: row for row, machine in enumerate(machines)}
    others = [record.facts for machine in machines for record in machine.others]
    retirements = [machine.life.retirement for machine in machines]
    retired = np.array([each is not None for each in retirements], dtype=bool)
    owners = np.array([index[failure.machine] for failure in timeline.failures], dtype=np.int64)
    last_failure = np.full(len(machines), -np.inf)
    last_failure[owners] = times = np.array([failure.time for failure in timeline.failures], dtype=float)
    ends = spans.end_time.copy()
    ends[retired] = [each.time for each in retirements if each]
    ends = np.minimum(ends, now)
    metered = spans.start_time > -NEVER
    read_at = np.array([machine.read_at for machine in machines], dtype=float).clip(
        min=timeline.rules.complete
    )
    return LifeData(
        machines=tuple(index),
        start_hours=spans.start_age / HOUR,
        end_hours=spans.end_age / HOUR,
        calendar_hours=np.where(metered, ends - spans.start_time, 0).clip(min=0) / HOUR,
        worn_out=np.array(
            [bool(each and each.facts.reason == "worn_out") for each in retirements], dtype=bool
        ),
        failure_machine=owners,
        failure_hours=np.array([failure.age for failure in timeline.failures], dtype=np.int64) / HOUR,
        failure_times=times / 1000,
        failures=tuple(failure.record.facts for failure in timeline.failures),
        downtimes=tuple(each for each in others if each.type == "downtime"),
        demands=tuple(each for each in others if each.type == "demand"),
        retired=retired,
        recent_hours_per_day=partial(_each, partial(_recent_use, now), float, machines),
        hours_since_end=np.where(metered, now - ends, 0) / HOUR,
        meter_values=partial(_each, attrgetter("meter_values"), np.int64, machines),
        open_ended=~retired & (last_failure > read_at),
        now=None if now == -NEVER else to_datetime(now),
        dated=timeline.dated,
        by_period=any(machine.life.periods for machine in machines),
        believed=machines,
        used=timeline.used,
        lead_hours=(now - timeline.watermark.present) / HOUR,
        open_repairs=open_repairs(timeline),
    )


def _each(figure: Callable[[Machine], float], kind: type, machines: Iterable[Machine]) -> NDArray[Any]:
    return np.fromiter(map(figure, machines), kind)


def _recent_use(now: int, machine: Machine) -> float:
    knots, first = machine.knots, machine.life.first_value
    times, ages = knots.times, knots.values
    if machine.end_time > now:
        times, ages = (each[:-1] for each in knots.around(now - _RECENT, now))
    age = ages[-1] if ages else 0
    if machine.life.retirement:
        return 0
    if not times or (end := times[-1]) <= first:
        return nan
    if len(ages) > 1 and ages[-2] == age and end - first >= _STILL and machine.age_at(end - _STILL) == age:
        return 0
    since = max(end - _RECENT, first)
    then = interpolate(times, ages, since) if since >= times[0] else machine.age_at(since)
    return min((age - then) / HOUR * DAY / max(end - since, DAY), 24)
