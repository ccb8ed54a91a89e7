"""Finds the evidence problems that may flatter a batch: missing failures, or hours that it did not work.

These hold back every verdict in its favour, however long it has waited. They cannot undo a rejection.
"""

from collections.abc import Callable, Iterator
from functools import partial

from stream.config.batch import BatchKeys
from stream.ledger.time_units import NEVER
from stream.report.verdicts import HoldCode
from stream.timeline.machine import Machine
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.timeline import Timeline
from stream.verdicts.holds import Hold
from stream.verdicts.log_mismatch import blank_stretches


def _unmetered_since(machine: Machine) -> int:
    """When an unmetered machine first failed. Its hours may be counting under another spelling."""
    if machine.is_metered or not machine.is_running:
        return NEVER
    return min((each.time for each in machine.failures if each.kind == "outside"), default=NEVER)


def _hidden_since(machine: Machine) -> int:
    return min((each.hidden_from for each in machine.conflicts), default=NEVER)


def _wrong_unit_since(machine: Machine) -> int:
    return machine.start_time if machine.problems.meter.pace else NEVER


_OF_MACHINES: dict[HoldCode, Callable[[Machine], int]] = {
    "failures_unmetered": _unmetered_since,
    "id_conflict": _hidden_since,
    "meter_unit": _wrong_unit_since,
}
"""Each gives the time from which it concerns a machine, or NEVER."""


def missing_evidence_holds(timeline: Timeline, frozen: TimelineSnapshot) -> Iterator[Hold]:
    """The holds for missing evidence. The cost grows only with the number of suspect machines."""
    if frozen.used:
        yield Hold("used_meters", partial(list, frozen.used))
    if frozen.refused:
        yield Hold("records_refused", detail=partial(format, len(frozen.refused), ","))
    if frozen.gaps:
        yield Hold("evidence_lost")
    for code, since_of in _OF_MACHINES.items() if timeline.suspects else ():
        times = {name: time for name in timeline.suspects if (time := since_of(timeline.named(name))) < NEVER}
        if times:
            yield Hold(code, partial(sorted, times), since=min(times.values()))


def blank_at(time: int, timeline: Timeline, frozen: TimelineSnapshot, keys: BatchKeys) -> Iterator[Hold]:
    """A hold if an acceptance falls at a time that has operating hours but seems to lack a failure log."""
    failures = timeline.failures.all
    if not failures or failures[0].time <= time <= failures[-1].time or time <= frozen.rules.complete:
        return
    is_early = time < failures[0].time
    # The pooled hours are at hand, and spare nearly every batch a look at all its machines.
    before = int(timeline.hours.at([failures[0 if is_early else -1].position], remember=True)[0, 0])
    at_most = before if is_early else timeline.operated - before
    early, late = blank_stretches(frozen, keys, len(failures), timeline.operated, at_most)
    if early if is_early else late:
        yield Hold("failures_begin_late" if is_early else "failures_end_early")
