"""Machines whose earliest readings seem to be on their way still.

Where readings arrive late and out of order, the beginning of a new batch fills in for weeks. Until it has,
the hours that are known start too late, and some machines are not known at all.
"""

from bisect import bisect_left

import numpy as np

from stream.ledger.ledger import Ledger
from stream.ledger.paged_series import Points
from stream.ledger.units import DAY, NEVER
from stream.timeline.lazy import lazy
from stream.timeline.machine import Machine
from stream.timeline.snapshot import Roster
from stream.timeline.watermark import Watermark, WatermarkTracker

_BEHIND = 0.6
_HOLE_STEPS = 1.5
_USE_IN_HOLES = 2 / 3
"""A day off between two working days halves the use."""


class LateFirstReadings:
    """Holds for as long as no machine's `Life` changes."""

    def __init__(self, machines: Roster, ledger: Ledger, horizon: WatermarkTracker) -> None:
        self._machines, self._ledger, self._horizon = machines, ledger, horizon

    def half_heard(self, mark: Watermark, until: int) -> list[str]:
        """The machines that appeared lately, by ``until``, and were first read a step into the batch's life.

        The step is the lower quartile of their shortest times between readings, and at least a day.
        """
        if 3 * len(self._horizon.lagging(mark.second_newest - DAY)[0]) <= self._horizon.live_count():
            return []
        recent = [each for each in self._read_late if mark.live_from <= each[0].life.first_value <= until]
        times = (self._readings(machine)[0] for machine, _ in recent)
        if not (shortest := sorted(int(np.diff(each).min()) for each in times if len(each) > 1)):
            return []
        step = max(shortest[len(shortest) // 4], DAY)
        names = [machine.name for machine, delay in recent if delay >= step]
        return names if names and self._are_out_of_order(mark, step) else []

    @lazy
    def _read_late(self) -> list[tuple[Machine, int]]:
        """Those whose first reading shows work a day or more into the batch's life, and how far into it."""
        read = [each for each in self._machines if each.is_running and each.read_at > -NEVER]
        start, found = min((each.life.first_value for each in read), default=NEVER), []
        for machine in read:
            times, values = self._readings(machine, start + DAY)
            if times and values[0] > 0 and times[0] - start >= DAY:
                found.append((machine, times[0] - start))
        return found

    def _are_out_of_order(self, mark: Watermark, step: int) -> bool:
        """Most newcomers are overdue, and their meters run on across the holes between their readings."""
        newcomers = [
            each for each in self._machines if each.is_running and each.life.first_value >= mark.live_from
        ]
        if sum(each.read_at < mark.second_newest - step for each in newcomers) < _BEHIND * len(newcomers):
            return False
        gaps, work = np.hstack([np.diff(self._readings(each)) for each in newcomers])
        use, is_hole = work / gaps, gaps > _HOLE_STEPS * step
        return bool(is_hole.any() and np.median(use[is_hole]) > _USE_IN_HOLES * np.median(use[~is_hole]))

    def _readings(self, machine: Machine, until: int = NEVER) -> Points:
        start = machine.life.first_value
        times, values = self._ledger.machines[machine.name].readings.around(start, max(start, until))
        first = bisect_left(times, start)
        return times[first:], values[first:]
