"""Finds a batch's current event time (its `present`), which one machine's wrong dates cannot move.

It is the newest time that two machines have reached. One machine alone advances it only after reporting
regularly for so long that all the others are silent.
"""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from stream.ledger.time_units import DAY, NEVER
from stream.timeline.machine import Machine

_LONGEST_STEP = 35 * DAY
_LONGEST_STEP_OF_TWO = 180 * DAY
"""In a batch of two, either machine may be the one that is right."""
_LEAST_CREDIT = 7 * DAY
_WINDOW = 40 * DAY


class CurrentTime(NamedTuple):
    time: int
    is_outrun: bool = False
    """The newest events lie so far past `time` that their dates are not accepted."""


def find_present(leader: Machine, reached: int, others: int, silence: int) -> CurrentTime:
    """Find the batch's current event time.

    Args:
        leader: the machine with the newest event.
        reached: the time of the newest event of any other machine.
        others: how many other machines are in service.
    """
    own = max(reached, leader.second_newest)
    if not others or leader.undated:
        return CurrentTime(own if own > -NEVER else leader.newest)
    lead = leader.newest - reached
    if lead <= min(silence, _LONGEST_STEP):
        return CurrentTime(reached)
    usual = _usual_step(leader, reached)
    longest = max(_LONGEST_STEP if others > 1 else _LONGEST_STEP_OF_TWO, silence, 2 * (usual or 0))
    # A pause that is unusual for the machine may be a wrong month, so it counts only as a usual one.
    most_credit = max(2 * usual, _LEAST_CREDIT) if usual else longest
    alone, before = 0, reached
    for time in _times_after(leader, reached):
        if time - before > longest:
            break
        alone, before = alone + min(time - before, most_credit), time
        if alone > silence:
            return CurrentTime(own)
    return CurrentTime(reached, lead > max(longest, 0 if usual else _LONGEST_STEP_OF_TWO))


def _usual_step(machine: Machine, until: int) -> int | None:
    """The mean interval between the machine's last meter values up to a time."""
    times, _ = machine.knots.around(until - _WINDOW, until)
    known = [time for time in times if machine.first_value <= time <= until]
    return (known[-1] - known[0]) // (len(known) - 1) if len(known) > 1 else None


def _times_after(machine: Machine, start: int) -> Iterator[int]:
    """The times of its later meter values, read by window since it may have reported alone for years."""
    while start < machine.end_time:
        times, _ = machine.knots.around(start, start + _WINDOW)
        yield from times[bisect_right(times, start) :]
        start = times[-1]
