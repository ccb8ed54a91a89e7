"""Finds the machines and the range of ages that an SPRT's verdict covers."""

import numpy as np

from stream.ledger.time_units import HOUR, NEVER
from stream.report.verdicts import Covers
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.sprt_path import SprtPath

_MOST_NAMED = 100


def covers_of(path: SprtPath, timeline: TimelineSnapshot, valid_to: int) -> Covers | None:
    """The test's scope up to its decision, with hours summed as the test did, or so far if undecided.

    Args:
        valid_to: the age past which the test takes nothing.
    """
    start, decision = timeline.rules.test_from, path.decision
    if decision:
        window = timeline.window(decision.moment, decision.moment)
        rows, first = window.rows, window.start_ages
        begun = window.knots.nth(window.knots.times, 0) <= decision.moment
        last = window.running_ages_at(decision.moment) if decision.failure else window.ages_at(decision.time)
    else:
        rows, first, last = timeline.rows, timeline.columns.start_age, timeline.columns.end_age
        begun = np.ones(len(rows), dtype=bool)
    if start > -NEVER:
        window, ages = timeline.window(start, start), np.zeros(timeline.table.size, np.int64)
        ages[window.rows] = window.ages_at(start)
        first = ages[rows]
    last = np.minimum(last, valid_to)
    if not (ran := last > first).any():
        return None
    return Covers(
        machines=int(ran.sum()),
        names=tuple(sorted(map(timeline.table.names.__getitem__, rows[ran].tolist()))[:_MOST_NAMED]),
        idle_machines=int((begun & ~ran).sum()),
        from_hours=int(first[ran].min()) / HOUR,
        to_hours=int(last[ran].max()) / HOUR,
    )
