"""Repairs that are still open: the failure has no repair time, and its machine has not worked since."""

from collections.abc import Iterable

from stream.ledger.units import HOUR
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import Machine
from stream.timeline.meter_cleaning import COARSE
from stream.timeline.snapshot import TimelineSnapshot

_OVERDUE_STEPS = 2


def open_repairs(timeline: TimelineSnapshot, machines: Iterable[Machine]) -> dict[int, float]:
    """By its index in `belief.failures`, the clock hours for which each such repair has lasted."""
    now, found = timeline.watermark.newest_event, {}
    for machine in machines if timeline.dated else ():
        if machine.failures and machine.is_running and (failure := _stopped_by(machine)):
            until = (
                now if _is_overdue(machine, timeline.watermark.present) else _stood_until(machine, failure)
            )
            if (hours := (min(until, now) - failure.time) / HOUR) > 0:
                found[id(failure)] = hours
    return {
        row: found[id(each)]
        for row, each in enumerate(timeline.failures if found else ())
        if id(each) in found
    }


def _stopped_by(machine: Machine) -> FailureEntry | None:
    """The first of the untimed failures that end its record, if its meter shows no work after them."""
    first = None
    for failure in reversed(machine.failures if machine.is_metered else ()):
        if failure.kind != "counted":
            continue
        has_worked = failure.time < machine.start_time and machine.start_age + COARSE < machine.end_age
        if has_worked or failure.record.facts.repair_hours is not None or machine.period_of(failure):
            break
        # Without a value of its own, it came at most at the next one.
        is_own = failure.record.hours is not None
        age = failure.age if is_own else machine.knots.around(failure.time + 1, failure.time)[1][-1]
        if age + COARSE < machine.end_age:
            break
        first = failure
    return first


def _stood_until(machine: Machine, failure: FailureEntry) -> int:
    """The time of its last reading if that shows it standing, and else the failure's own."""
    times, ages = machine.knots.recent
    is_standing = len(ages) > 1 and ages[-2] + COARSE >= ages[-1] and times[-2] >= failure.time
    return machine.end_time if is_standing or failure.age == machine.end_age else failure.time


def _is_overdue(machine: Machine, present: int) -> bool:
    """Its readings have stopped, as they do when the machine is switched off."""
    if machine.read_before < machine.first_value:
        return False
    step = (machine.end_time - machine.first_value) / max(machine.meter_values - 1, 1)
    return present - machine.end_time > _OVERDUE_STEPS * max(
        step, machine.read_at - machine.read_before, 24 * HOUR
    )
