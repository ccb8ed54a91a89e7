"""The time up to which a batch's evidence is taken to be complete."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.timeline import ABSENT, RUNNING, Belief
from stream.ledger.units import DAY, NEVER, from_hours
from stream.ledger.window import Integers

_LONE_LEAD = 180 * DAY


class Watermark(NamedTuple):
    """Both times are -NEVER while there is nothing to base them on."""

    time: int
    newest_event: int
    silent: Integers
    """The rows of the machines that have gone silent."""
    ahead: str | None = None
    """A machine whose newest event is so far ahead, alone, that its date is doubted."""


def find_watermark(belief: Belief, plan: BatchPlan, second_newest: Callable[[str], int]) -> Watermark:
    """The earliest of the running machines' newest meter times, less the delay of failure reports."""
    spans = belief.spans
    newest = np.where(spans.state == ABSENT, -NEVER, np.maximum(spans.end_time, spans.newest_record))
    running = (spans.state == RUNNING) & (spans.end_time > -NEVER)
    newest_event, ahead = int(newest.max(initial=-NEVER)), None
    if running.sum() >= 3:
        # One mistyped year must not silence all the other machines.
        runner_up = int(np.partition(newest, -2)[-2])
        if newest_event - runner_up > _LONE_LEAD:
            leader = belief.machines[int(newest.argmax())]
            rest = max(runner_up, second_newest(leader))
            if newest_event - rest > _LONE_LEAD:
                newest_event, ahead = rest, leader
    silent = running & (spans.end_time < newest_event - from_hours(plan.silence_hours))
    holding = spans.end_time[running & ~silent]
    # With nobody left to wait for, the hours are known as far as they will ever be.
    time = min(int(holding.min() if len(holding) else spans.end_time.max(initial=-NEVER)), newest_event)
    return Watermark(
        max(time - from_hours(plan.report_delay_hours), -NEVER), newest_event, np.flatnonzero(silent), ahead
    )
