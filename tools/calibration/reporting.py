"""A simulated fleet that works, stops and reports as real ones do. Times are in hours."""

from dataclasses import dataclass
from itertools import chain, groupby
from operator import itemgetter

import numpy as np

from stream.events import make_event
from stream.ledger.router import Router
from stream.verdicts.fleet import Fleet
from tools.calibration.world import START

SHIFT_START = 8
DAYS = 150
_POOLED_FAILURES = 20
_TEST_HOURS = 3100
"""Every test of a 200 h norm has ended by then."""


@dataclass(frozen=True)
class Habits:
    machines: int = 20
    read_every: float = 24
    staggered: bool = False
    hours_per_day: float = 24
    repair_hours: float = 0
    reading_lag: tuple[float, float] = (0, 0)
    """Each reading arrives late by a delay from this range. The first arrives at once if `announced`."""
    lag_by_machine: bool = False
    announced: bool = True
    from_new: bool = False
    """Whether the batch is observed from new, and not from each machine's first reading."""
    failure_lag: tuple[float, float] = (0, 0)
    late_share: float = 1
    """The share of the failures that have that delay. The others arrive at once."""
    exported_every: float = 0
    """Failures arrive together, at the end of each such period."""
    failure_hours: bool = True
    """Whether a failure's report gives the meter's value."""
    parked: int = 0
    """So many machines stop for good in the first three days, and send nothing more."""
    parked_at_reading: bool = False
    """They stop just as their meter is read, so that none of their hours are missing."""
    broken: int = 0
    """So many do that at their first failure, which they still report."""
    counted: bool = False
    """Failures come as a count with each reading."""


def simulate(habits, mtbf, generator):
    """The events with their times of arrival, in that order, and the pooled hours at each failure.

    Those hours take the machines side by side by age, so they are a Poisson process whatever the habits are.
    """
    longest_test = 24 * _TEST_HOURS / (habits.machines * habits.hours_per_day)
    machines, life = [], max(24 * DAYS, longest_test + 6 * habits.read_every + 24 * 45)
    for number in range(habits.machines):
        end = generator.uniform(0, 72) if number < habits.parked else life
        if number < habits.parked and habits.parked_at_reading:
            end = np.nextafter(end - end % habits.read_every, np.inf)
        machines.append(_machine(f"M{number}", habits, mtbf, end, number < habits.broken, generator))
    events, ages, last_ages = zip(*machines, strict=True)
    pooled = np.minimum.outer(sorted(chain(*ages))[:_POOLED_FAILURES], last_ages).sum(axis=1)
    return sorted(chain(*events), key=itemgetter(0)), pooled


def _machine(name, habits, mtbf, end, breaks, generator):
    shift, begins = habits.hours_per_day, SHIFT_START * (habits.hours_per_day < 24)

    def scheduled(clock):
        return clock // 24 * shift + np.clip(clock % 24 - begins, 0, shift)

    failures, marks, ages = [], [0.0], [0.0]
    while True:
        gap = generator.exponential(mtbf)
        days, hour = divmod(marks[-1] + gap, shift)
        clock, age = 24 * days + begins + hour, ages[-1] + gap
        marks += [
            marks[-1] + gap,
            scheduled(clock + habits.repair_hours) if habits.repair_hours else marks[-1] + gap,
        ]
        ages += [age, age]
        if clock >= end:
            break
        failures.append((clock, age))
        if breaks:
            end = clock
            break
    first = habits.read_every * (generator.random() if habits.staggered else 1)
    clocks = np.append(0, np.arange(first, end, habits.read_every))
    lags = generator.uniform(*habits.reading_lag, 1 if habits.lag_by_machine else len(clocks))
    arrivals = clocks + lags
    arrivals[0] *= not habits.announced
    values = np.interp(scheduled(clocks), marks, ages).tolist()
    events = [
        (arrival, "reading", name, clock, {"hours": value})
        for arrival, clock, value in zip(arrivals.tolist(), clocks.tolist(), values, strict=True)
    ]
    if habits.counted:
        events += [(arrival, "period", name, clock, {}) for arrival, _, _, clock, _ in events[1:]]
    for number, (clock, age) in enumerate(failures):
        fields = {"id": str(number), "hours": age if habits.failure_hours and not habits.counted else None}
        if not habits.counted:
            arrival = clock + generator.uniform(*habits.failure_lag) * (
                generator.random() < habits.late_share
            )
            arrival += -arrival % habits.exported_every if habits.exported_every else 0
            events.append((arrival, "failure", name, clock, fields))
        elif (row := clocks.searchsorted(clock)) < len(clocks):
            events.append((arrivals[row], "failure", name, clocks[row], fields))
    return events, [age for _, age in failures], np.interp(scheduled(end), marks, ages)


def play(events, config, every=24):
    """The hour, the snapshot and the standing alerts, after every so many hours in which events came."""
    router, fleet = Router(config), Fleet(config)
    for step, arrived in groupby(events, key=lambda each: -(-each[0] // every)):
        for _, kind, machine, clock, fields in arrived:
            router.add(
                make_event(
                    {"type": kind, "batch": "b", "machine": machine, "time": START + 3600 * clock, **fields}
                )
            )
        now = START + 3600 * step * every
        for block in router.take():
            fleet.merge(block)
        fleet.judge(now)
        yield step * every, fleet.snapshots["b"], fleet.active_alerts("b")
