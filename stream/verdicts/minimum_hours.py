"""Enforces `min_hours_per_machine`: it finds when every machine in service has run that long in the test."""

from bisect import bisect_left

from stream.config.batch import BatchPlan
from stream.ledger.time_units import NEVER, from_hours
from stream.timeline.machine import Machine
from stream.timeline.meter import interpolate
from stream.timeline.snapshot import TimelineSnapshot


def ready_at(timeline: TimelineSnapshot, plan: BatchPlan, time: int) -> int:
    """The earliest time, from this one on, at which the batch may be accepted. NEVER if it has not come.

    A machine that joins more than the reporting delay after the acceptance does not undo it.
    """
    if not plan.min_hours_per_machine:
        return time
    metered = (each for each in timeline.machines if each.is_metered)
    for machine in sorted(metered, key=lambda each: each.start_time):
        if time == NEVER or machine.start_time > time + from_hours(plan.report_delay):
            break
        time = max(time, _done_at(machine, _goal(machine, timeline, plan.min_hours_per_machine)))
    return time


def short_of(timeline: TimelineSnapshot, hours: float) -> list[str]:
    """The machines in service that have not run so long."""
    return [
        each.name
        for each in timeline.machines
        if each.is_metered and each.end_age < _goal(each, timeline, hours) and _left_at(each) == NEVER
    ]


def _goal(machine: Machine, timeline: TimelineSnapshot, hours: float) -> int:
    start = timeline.rules.test_from
    return (machine.age_at(start) if start > machine.start_time else machine.start_age) + from_hours(hours)


def _done_at(machine: Machine, goal: int) -> int:
    if machine.end_age < goal:
        return _left_at(machine)
    times, ages = machine.knots.around(-NEVER, NEVER)
    row = bisect_left(ages, goal)
    return interpolate(ages[row - 1 : row + 1], times[row - 1 : row + 1], goal)


def _left_at(machine: Machine) -> int:
    """When the machine left service, or NEVER. In a table of ages, only wearing out counts as leaving."""
    retirement = machine.retirement
    has_left = retirement and (not machine.undated or retirement.facts.reason == "worn_out")
    return retirement.time if retirement and has_left else NEVER
