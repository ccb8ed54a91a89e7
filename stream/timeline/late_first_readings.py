"""Finds the machines whose earliest readings seem to be late data that has yet to arrive.

Where readings arrive late and out of order, the beginning of a new batch fills in for weeks. Until it has,
the hours that are known start too late, and some machines are not known at all.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from stream.ledger.ledger import Ledger
from stream.ledger.points import Points
from stream.ledger.time_units import DAY, NEVER
from stream.timeline.cached_property import lazy
from stream.timeline.machine_table import MachineTable
from stream.timeline.watermark import Watermark, WatermarkTracker

_BEHIND = 0.6
_HOLE_STEPS = 1.5
_UTILISATION_IN_HOLES = 2 / 3
"""A day off between two working days halves the utilisation."""


class _LateStart(NamedTuple):
    name: str
    first_value: int
    delay: int
    """From the batch's first meter value to this machine's first reading."""


class LateFirstReadings:
    """Checks a timeline for late first readings. It is valid until a machine is reread from its start."""

    def __init__(self, table: MachineTable, ledger: Ledger, watermarks: WatermarkTracker) -> None:
        self._table, self._ledger, self._watermarks = table, ledger, watermarks

    def incomplete_starts(self, mark: Watermark, until: int) -> list[str]:
        """The machines that appeared recently, by ``until``, with a first reading at least one step late.

        The step is the lower quartile of their shortest times between readings, and at least a day.
        """
        if 3 * len(self._watermarks.lagging(mark.second_newest - DAY)[0]) <= self._watermarks.live_count():
            return []
        recent = [each for each in self._read_late if mark.live_from <= each.first_value <= until]
        times = (self._readings(each.name, each.first_value)[0] for each in recent)
        if not (shortest := sorted(int(np.diff(each).min()) for each in times if len(each) > 1)):
            return []
        step = max(shortest[len(shortest) // 4], DAY)
        names = [each.name for each in recent if each.delay >= step]
        return names if names and self._are_out_of_order(mark, step) else []

    @lazy
    def _read_late(self) -> list[_LateStart]:
        """The machines whose first reading is above 0 and a day or more after the batch's first value."""
        columns, found = self._table.columns(), []
        read = columns.is_running & (columns.read_at > -NEVER)
        start = int(columns.first_value.min(where=read, initial=NEVER))
        # Most machines begin with a reading on the first day, and need no closer look.
        read &= (columns.first_read >= start + DAY) | (columns.first_read != columns.first_value)
        for row in read.nonzero()[0].tolist():
            name, first_value = self._table.names[row], int(columns.first_value[row])
            times, values = self._readings(name, first_value, start + DAY)
            if times and values[0] > 0 and times[0] - start >= DAY:
                found.append(_LateStart(name, first_value, times[0] - start))
        return found

    def _are_out_of_order(self, mark: Watermark, step: int) -> bool:
        """Whether most new machines are overdue, and their meters ran on across gaps in the readings."""
        columns = self._table.columns()
        rows = (columns.is_running & (columns.first_value >= mark.live_from)).nonzero()[0]
        if np.count_nonzero(columns.read_at[rows] < mark.second_newest - step) < _BEHIND * len(rows):
            return False
        newcomers = zip(rows.tolist(), columns.first_value[rows].tolist(), strict=True)
        gaps, work = np.hstack([np.diff(self._readings(self._table.names[row], at)) for row, at in newcomers])
        utilisation, is_hole = work / gaps, gaps > _HOLE_STEPS * step
        return bool(
            is_hole.any()
            and np.median(utilisation[is_hole]) > _UTILISATION_IN_HOLES * np.median(utilisation[~is_hole])
        )

    def _readings(self, name: str, start: int, until: int = NEVER) -> Points:
        times, values = self._ledger.readings_of(name).around(start, max(start, until))
        first = bisect_left(times, start)
        return times[first:], values[first:]
