"""Every machine's age from some time on, in flat arrays, so that the batch can be summed at any moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Window:
    """The knots of all machines, one machine after another, each from its last knot at or before `since`."""

    since: int
    times: Integers
    ages: Integers
    counts: Integers
    """Knots per machine, at least one each."""
    start_ages: Integers

    @cached_property
    def _first(self) -> Integers:
        return np.cumsum(self.counts) - self.counts

    def ages_at(self, time: int) -> Integers:
        """Each machine's age at a time from `since` on."""
        if not len(self.counts):
            return self.ages
        first, times, ages = self._first, self.times, self.ages
        passed = np.add.reduceat(times <= time, first, dtype=np.int64)
        before = first + np.maximum(passed - 1, 0)
        after = first + np.minimum(passed, self.counts - 1)
        share = (time - times[before]) / np.maximum(times[after] - times[before], 1)
        result: Integers = ages[before] + np.rint((ages[after] - ages[before]) * share).astype(np.int64)
        return result

    def sums_at(self, moments: Sequence[int], worth: Callable[[Integers], Integers]) -> Integers:
        """Σ worth(age) − worth(start age) over machines, at many sorted moments in one sweep.

        Worth is taken as linear in time between knots. The arithmetic is in integers, so the result does not
        depend on the order of the machines or on where the window starts.
        """
        queries = np.array(moments, dtype=np.int64)
        values = worth(self.ages)
        base = values[self._first].sum() - worth(self.start_ages).sum()
        inner = np.ones(len(self.times), dtype=bool)
        inner[self._first] = False
        ends = np.flatnonzero(inner)
        gains = values[ends] - values[ends - 1]
        seconds = self.times // 1000
        slopes = gains // np.maximum(seconds[ends] - seconds[ends - 1], 1)
        position = np.searchsorted(queries, self.times)
        opens, closes = position[ends - 1], position[ends]
        level, slope = np.zeros((2, len(queries) + 1), dtype=np.int64)
        np.add.at(level, opens, -slopes * seconds[ends - 1])
        np.add.at(level, closes, slopes * seconds[ends - 1] + gains)
        np.add.at(slope, opens, slopes)
        np.add.at(slope, closes, -slopes)
        sums: Integers = base + np.cumsum(level[:-1]) + np.cumsum(slope[:-1]) * (queries // 1000)
        return sums
