"""Finds the open repairs: failures with no repair time whose machine has not worked since."""

from collections.abc import Iterable

from stream.ledger.time_units import HOUR
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import Machine
from stream.timeline.meter_cleaning import COARSE
from stream.timeline.snapshot import TimelineSnapshot

_OVERDUE_STEPS = 2


def open_repairs(timeline: TimelineSnapshot, machines: Iterable[Machine]) -> dict[int, float]:
    """The clock hours that each open repair has lasted, by its index in `timeline.failures`."""
    now, found = timeline.watermark.newest_event, {}
    for machine in machines if timeline.dated else ():
        if machine.failures and machine.is_running and (failure := _stopped_by(machine)):
            until = now if _is_overdue(machine, timeline.watermark.present) else _idle_until(machine, failure)
            if (hours := (min(until, now) - failure.time) / HOUR) > 0:
                found[id(failure)] = hours
    return {
        row: found[id(each)]
        for row, each in enumerate(timeline.failures if found else ())
        if id(each) in found
    }


def _stopped_by(machine: Machine) -> FailureEntry | None:
    """The first of the machine's last failures that have no repair time and no work after them."""
    first = None
    for failure in reversed(machine.failures if machine.is_metered else ()):
        if failure.kind != "counted":
            continue
        has_worked = failure.time < machine.start_time and machine.start_age + COARSE < machine.end_age
        if has_worked or failure.record.facts.repair_hours is not None or machine.period_of(failure):
            break
        # Without a meter value of its own, its age is at most that of the next knot.
        is_own = failure.record.hours is not None
        age = failure.age if is_own else machine.knots.around(failure.time + 1, failure.time)[1][-1]
        if age + COARSE < machine.end_age:
            break
        first = failure
    return first


def _idle_until(machine: Machine, failure: FailureEntry) -> int:
    """The time of the machine's last meter value if that shows it idle, or else the failure's time."""
    times, ages = machine.knots.recent
    is_idle = len(ages) > 1 and ages[-2] + COARSE >= ages[-1] and times[-2] >= failure.time
    return machine.end_time if is_idle or failure.age == machine.end_age else failure.time


def _is_overdue(machine: Machine, present: int) -> bool:
    """Whether the machine's readings have stopped, as they do when it is switched off."""
    if machine.read_before < machine.first_value:
        return False
    step = (machine.end_time - machine.first_value) / max(machine.meter_values - 1, 1)
    return present - machine.end_time > _OVERDUE_STEPS * max(
        step, machine.read_at - machine.read_before, 24 * HOUR
    )
