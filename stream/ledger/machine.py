"""What is believed about one machine, worked out from the whole of its log."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

from stream.events import Demand, Downtime, Failure, Retired
from stream.ledger.block import VOID, Record
from stream.ledger.cleaning import Point
from stream.ledger.ledger import MachineLog
from stream.ledger.meter import Meter, Rules, age_at, carried_value, read_meter
from stream.ledger.units import NEVER


class CountedFailure(NamedTuple):
    """A failure inside observation. These sort in calendar order."""

    time: int
    machine: str
    content: bytes
    age: int
    event: Failure


class Findings(NamedTuple):
    """What was wrong with one machine's data. Each is empty if nothing was."""

    set_aside: tuple[Point, ...] = ()
    restarts: tuple[int, ...] = ()
    pace: float | None = None
    wrong_clock: tuple[int, ...] = ()
    outside_observation: tuple[int, ...] = ()
    ran_after_retirement: bool = False


@dataclass(slots=True)
class Machine:
    """A machine's observation, which runs from its first knot to its last."""

    meter: Meter
    failures: list[CountedFailure] = field(default_factory=list)
    others: list[Record] = field(default_factory=list)
    """Downtimes and demands."""
    retirement: Record | None = None
    newest_record: int = -NEVER
    findings: Findings = field(default_factory=Findings)


def read_machine(log: MachineLog, rules: Rules) -> Machine:
    """Clean the meter, end it at the retirement, and give each failure its age."""
    era = rules.era
    records = [record for record in log.live if era.start <= record.time < era.end]
    strays = [record for record in log.live if not era.start <= record.time < era.end]
    meter = read_meter(log, records, rules)
    machine = Machine(meter, newest_record=records[-1].time if records else -NEVER)
    machine.retirement = next((record for record in records if isinstance(record.event, Retired)), None)
    machine.others = [record for record in log.live if isinstance(record.event, Downtime | Demand)]
    ran_on = machine.retirement is not None and _end_at(meter, machine.retirement.time)

    outside = []
    for record in log.live:
        if isinstance(record.event, Failure):
            dated = era.start <= record.time < era.end
            place = _place(record, machine, rules) if dated else _place_by_value(record, meter, rules)
            if place is None:
                outside.append(record.time)
            else:
                machine.failures.append(
                    CountedFailure(place[0], log.name, record.content, place[1], record.event)
                )
    machine.failures.sort()

    early, late = bisect_left(log.times, era.start), bisect_left(log.times, era.end)
    wrong_clock = [record.time for record in strays]
    wrong_clock += [
        log.times[row] for row in (*range(early), *range(late, len(log.times))) if log.values[row] != VOID
    ]
    if machine.retirement or strays or late < len(log.times):
        meter.settled_from = NEVER
    machine.findings = Findings(
        tuple(meter.set_aside),
        tuple(meter.restarts),
        meter.pace,
        tuple(sorted(wrong_clock)),
        tuple(outside),
        ran_on,
    )
    return machine


def _end_at(meter: Meter, time: int) -> bool:
    """Drop the knots after a time. True if the meter ran on after it."""
    index = bisect_right(meter.times, time)
    if index == len(meter.times):
        return False
    age, last_age = age_at(meter.times, meter.ages, time), meter.ages[-1]
    del meter.times[index:], meter.ages[index:]
    if index and meter.times[-1] < time:
        meter.times.append(time)
        meter.ages.append(age)
    return last_age > age


def _place(record: Record, machine: Machine, rules: Rules) -> tuple[int, int] | None:
    """A failure's time and age, or None if it is outside observation."""
    meter, time = machine.meter, record.time
    if machine.retirement and time > machine.retirement.time:
        return None
    from_new = rules.observed_from == "new"
    if not meter.times:
        return (time, 0) if from_new else None
    value = carried_value(record)
    own = None if value is None else meter.carried_ages.get((time, value))
    if not from_new and (time < meter.times[0] or (time == meter.times[0] and own == meter.ages[0])):
        return None
    return time, age_at(meter.times, meter.ages, time) if own is None else min(own, meter.ages[-1])


def _place_by_value(record: Record, meter: Meter, rules: Rules) -> tuple[int, int] | None:
    """Place a failure whose date is decades off: when the meter showed its value, or else at the newest."""
    if not meter.times:
        return None
    value = carried_value(record)
    if value is not None and value + meter.offset > meter.ages[0]:
        age = min(value + meter.offset, meter.ages[-1])
        return age_at(meter.ages, meter.times, age), age
    if record.time >= rules.era.end or rules.observed_from == "new":
        return meter.times[-1], meter.ages[-1]
    return None
