"""Computes the drift CUSUM incrementally over a list of failures whose tail late data keeps changing."""

from array import array
from bisect import bisect_right
from math import log
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.stats.cusum import CusumState, cusum_step, drift_allowance

_CHUNK = 4096
_SPACING = 32
_SURELY = 1e-6


class CusumCheckpoint(NamedTuple):
    """Holds the CUSUM's state just after the first `passed` failures."""

    passed: int = 0
    state: CusumState = CusumState()
    raised_by: int = -1
    """The index of the failure that last raised the alarm."""


class DriftCusum:
    """Computes the CUSUM with periodic checkpoints, so that a change recomputes only what follows it."""

    def __init__(self, ratio: float, threshold: float) -> None:
        self._ratio, self._threshold = ratio, threshold
        self._expected, self._taken = array("d", [0]), array("i", [0])
        """For each failure, the expected and the observed count as of the last one that the CUSUM took."""
        self._marks = [CusumCheckpoint()]

    def __len__(self) -> int:
        return len(self._taken) - 1

    def cut(self, length: int) -> None:
        del self._expected[length + 1 :], self._taken[length + 1 :]
        del self._marks[bisect_right(self._marks, length, key=attrgetter("passed")) :]

    def extend(self, expected: NDArray[np.float64], takes: NDArray[np.int8]) -> None:
        """Add failures, each with the failures that the norm expects by then."""
        self._expected.frombytes(
            np.maximum.accumulate(np.maximum(expected * takes, self._expected[-1])).tobytes()
        )
        self._taken.frombytes((takes.cumsum(dtype=np.intc) + self._taken[-1]).tobytes())

    def taken(self, mark: CusumCheckpoint) -> int:
        return self._taken[mark.passed]

    def after(self, count: int) -> CusumCheckpoint:
        marks = self._marks
        mark = marks[bisect_right(marks, count, key=attrgetter("passed")) - 1]
        steps = _SPACING
        while mark.passed < count:
            end = min(mark.passed + _CHUNK, count)
            mark = self._leap(mark, end) if end - mark.passed > _SPACING else mark
            # A leap stops short of where an alarm may change, and the next one may well get further.
            end, steps = min(mark.passed + steps, end), 2 * steps
            for index in range(mark.passed, end):
                state = self.fallen(mark, self._expected[index + 1])
                failed = self._taken[index + 1] > self._taken[index]
                risen = cusum_step(state, 0, failed, self._ratio, self._threshold)
                mark = CusumCheckpoint(
                    index + 1, risen, index if risen.alarm and not state.alarm else mark.raised_by
                )
            if end > marks[-1].passed:
                crowded = len(marks) > 1 and marks[-1].passed - marks[-2].passed < _SPACING
                marks[len(marks) - crowded :] = [mark]
        return mark

    def fallen(self, mark: CusumCheckpoint, expected: float) -> CusumState:
        """The state once the norm expects so many failures, if none has occurred since the checkpoint."""
        before, ratio = self._expected[mark.passed], self._ratio
        allowance = drift_allowance(mark.state, self.taken(mark), before, ratio)
        return cusum_step(mark.state, max(expected - before, 0) * allowance, False, ratio, self._threshold)

    def _leap(self, mark: CusumCheckpoint, end: int) -> CusumCheckpoint:
        """Go to the last failure whose state is certain, with no alarm raised or cleared on the way.

        In an alarm there is no allowance, and the sum is certain where it reaches its cap. Otherwise the sum
        without allowance is an upper bound, and the true one is certain where that falls to 0.
        """
        rows, jump, threshold = slice(mark.passed, end + 1), log(self._ratio), self._threshold
        jumps = np.diff(self._taken[rows]) * jump
        free = mark.state.statistic + (jumps - (self._ratio - 1) * np.diff(self._expected[rows])).cumsum()
        if mark.state.alarm:
            capped = np.maximum.accumulate(np.append(0, free - threshold))
            certain, unsafe = np.diff(capped) > _SURELY, free - jumps - capped[:-1] < _SURELY
        else:
            floored = np.minimum.accumulate(np.append(0, free - jumps))
            certain, unsafe = np.diff(floored) < -_SURELY, free - floored[1:] > threshold - _SURELY
        found = (certain & ~np.logical_or.accumulate(unsafe)).nonzero()[0]
        if not len(found):
            return mark
        state = CusumState(threshold if mark.state.alarm else jump, mark.state.alarm)
        return CusumCheckpoint(mark.passed + int(found[-1]) + 1, state, mark.raised_by)
