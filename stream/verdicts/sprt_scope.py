"""The machines and the ages that a sequential test has seen."""

import numpy as np

from stream.ledger.units import HOUR, NEVER
from stream.report.verdicts import Covers
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.sprt_path import SprtPath

_MOST_NAMED = 100


def covers_of(walk: SprtPath, timeline: TimelineSnapshot, valid_to: int) -> Covers | None:
    """Up to its decision, with the hours added up as the test did, or else so far.

    Args:
        valid_to: the age past which the test takes nothing.
    """
    start, decision = timeline.rules.test_from, walk.decision
    if decision:
        window = timeline.window(decision.moment, decision.moment)
        names, first, begun = window.names, window.start_ages, window.times[window.first] <= decision.moment
        last = window.running_ages_at(decision.moment) if decision.failure else window.ages_at(decision.time)
    else:
        spans = timeline.spans
        names, first, last = [each.name for each in timeline.machines], spans.start_age, spans.end_age
        begun = np.ones(len(names), dtype=bool)
    if start > -NEVER:
        window = timeline.window(start, start)
        ages = dict(zip(window.names, window.ages_at(start).tolist(), strict=True))
        first = np.array([ages.get(name, 0) for name in names], dtype=np.int64)
    last = np.minimum(last, valid_to)
    if not (ran := last > first).any():
        return None
    return Covers(
        machines=int(ran.sum()),
        names=tuple(sorted(names[row] for row in np.flatnonzero(ran).tolist())[:_MOST_NAMED]),
        idle_machines=int((begun & ~ran).sum()),
        from_hours=int(first[ran].min()) / HOUR,
        to_hours=int(last[ran].max()) / HOUR,
    )
