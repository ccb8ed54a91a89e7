"""Runs the SPRT for a batch whose failures are given as counts for periods.

A count belongs to all the hours of its period, so both enter the test together, when the period ends.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.time_units import NEVER, Integers
from stream.report.plan import PlanReport
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import Machine
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.minimum_hours import ready_at
from stream.verdicts.norm_comparison import Norm
from stream.verdicts.sprt_path import Exposure, PathPoint, SprtPath, accepts, overturns, rejects

_LOOKS_AT_ONCE = 64


def path_by_period(design: PlanReport, norm: Norm, timeline: TimelineSnapshot, plan: BatchPlan) -> SprtPath:
    start = timeline.rules.test_from
    failures = [
        each for each in timeline.failures if norm.is_tested(each) and _begins(each, timeline) >= start
    ]
    steps: list[PathPoint] = []
    ready, ends = -NEVER, rejects
    for time, reach in _looks(timeline, norm, failures):
        count = bisect_right(failures, time, key=lambda each: each.time)
        numbered = enumerate(failures[len(steps) : count], len(steps) + 1)
        steps += [PathPoint(time, reach, number, time, each) for number, each in numbered]
        if accepts(design, reach, count):
            ready = ready if ends is overturns else ready_at(timeline, plan, time)
            if ready <= time:
                return SprtPath("accept", tuple(steps), PathPoint(time, reach, count, time), time, ready)
            ends = overturns
        elif count and ends(design, reach, count):
            return SprtPath("reject", tuple(steps), PathPoint(time, reach, count, time), ready_at=ready)
    return SprtPath("continue", tuple(steps), ready_at=ready)


def _begins(failure: FailureEntry, timeline: TimelineSnapshot) -> int:
    """The start of the failure's period, or else its time. A period spanning the test's start is left out."""
    period = timeline.machine(failure.machine).period_of(failure)
    return period.start if period else failure.time


def _looks(
    timeline: TimelineSnapshot, norm: Norm, failures: Sequence[FailureEntry]
) -> Iterator[tuple[int, Exposure]]:
    """The times at which the test looks: period ends, and both sides of each individually timed failure.

    Totals for whole lives have no order, so they get a single look.
    """
    machines, start = timeline.machines, timeline.rules.test_from
    times = {max(each.end_time for each in machines), *(each.time for each in failures[-1:])}
    if not any(each.undated and len(each.periods) == 1 for each in machines):
        times.update(period.end for each in machines for period in each.periods)
        timed = (each for each in failures if not timeline.machine(each.machine).period_of(each))
        times.update(each.time - early for each in timed for early in (0, 1))
    elif len(times) > 1:
        times.remove(min(times))
    remaining = iter(sorted(time for time in times if time > start))
    while part := list(islice(remaining, _LOOKS_AT_ONCE)):
        ages = np.array([_ages(each, start, np.array(part)) for each in machines])
        for column, time in enumerate(part, 1):
            yield time, norm.reach(ages[:, 0], np.maximum(ages[:, column], ages[:, 0]))


def _ages(machine: Machine, start: int, looks: Integers) -> Integers:
    """A machine's age when the test began and at each look, without the hours of an unfinished period."""
    if not machine.is_metered:
        return np.zeros(len(looks) + 1, dtype=np.int64)
    for period in machine.periods:
        looks = np.where((period.start < looks) & (looks < period.end), period.start, looks)
        start = period.end if period.start < start < period.end else start
    times, ages = machine.knots.around(-NEVER, int(looks.max()))
    return np.asarray(np.rint(np.interp(np.append(start, looks), times, ages)), dtype=np.int64)
