"""The sequential test of a batch whose failures come as counts for periods.

A count belongs to all the hours of its period, so both enter the test together, when the period ends.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.units import NEVER, Integers
from stream.report.plan import PlanReport
from stream.timeline.belief import Belief
from stream.timeline.counting import Incident
from stream.timeline.machine import Machine
from stream.verdicts.least_hours import ready_at
from stream.verdicts.norm import Norm
from stream.verdicts.walk import Position, Reach, Walk, accepts, overturns, rejects

_LOOKS_AT_ONCE = 64


def walk_by_period(design: PlanReport, norm: Norm, belief: Belief, plan: BatchPlan) -> Walk:
    start = belief.rules.test_from
    failures = [each for each in belief.failures if norm.is_tested(each) and _begins(each, belief) >= start]
    steps: list[Position] = []
    ready, ends = -NEVER, rejects
    for time, reach in _looks(belief, norm, failures):
        count = bisect_right(failures, time, key=lambda each: each.time)
        numbered = enumerate(failures[len(steps) : count], len(steps) + 1)
        steps += [Position(time, reach, number, time, each) for number, each in numbered]
        if accepts(design, reach, count):
            ready = ready if ends is overturns else ready_at(belief, plan, time)
            if ready <= time:
                return Walk("accept", tuple(steps), Position(time, reach, count, time), time, ready)
            ends = overturns
        elif count and ends(design, reach, count):
            return Walk("reject", tuple(steps), Position(time, reach, count, time), ready_at=ready)
    return Walk("continue", tuple(steps), ready_at=ready)


def _begins(failure: Incident, belief: Belief) -> int:
    """A period in which the test begins is left out whole."""
    period = belief.machine(failure.machine).period_of(failure)
    return period.start if period else failure.time


def _looks(belief: Belief, norm: Norm, failures: Sequence[Incident]) -> Iterator[tuple[int, Reach]]:
    """The ends of periods, and both sides of each failure with a time of its own.

    Totals for whole lives have no order, so they get a single look.
    """
    machines, start = belief.machines, belief.rules.test_from
    times = {max(each.end_time for each in machines), *(each.time for each in failures[-1:])}
    if not any(each.life.undated and len(each.life.periods) == 1 for each in machines):
        times.update(period.end for each in machines for period in each.life.periods)
        timed = (each for each in failures if not belief.machine(each.machine).period_of(each))
        times.update(each.time - early for each in timed for early in (0, 1))
    elif len(times) > 1:
        times.remove(min(times))
    remaining = iter(sorted(time for time in times if time > start))
    while part := list(islice(remaining, _LOOKS_AT_ONCE)):
        ages = np.array([_ages(each, start, np.array(part)) for each in machines])
        for column, time in enumerate(part, 1):
            yield time, norm.reach(ages[:, 0], np.maximum(ages[:, column], ages[:, 0]))


def _ages(machine: Machine, start: int, looks: Integers) -> Integers:
    """Its age when the test began, and at each look but for the hours of a period that has not ended."""
    if not machine.knots.times:
        return np.zeros(len(looks) + 1, dtype=np.int64)
    for period in machine.life.periods:
        looks = np.where((period.start < looks) & (looks < period.end), period.start, looks)
        start = period.end if period.start < start < period.end else start
    times, ages = machine.knots.around(-NEVER, int(looks.max()))
    return np.asarray(np.rint(np.interp(np.append(start, looks), times, ages)), dtype=np.int64)
