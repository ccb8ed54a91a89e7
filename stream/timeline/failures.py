"""Keeps a batch's counted failures sorted by their position on the running clock."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from stream.timeline.failure_counting import IN_CLOCK_ORDER, FailureEntry


class CountedFailures:
    """Holds the failures, and columns for the drift CUSUM, since a late reading recomputes days of it."""

    def __init__(self, valid_to: int) -> None:
        self.all: list[FailureEntry] = []
        self.positions = array("q")
        self.settled = array("b")
        self._valid_to = valid_to

    def until(self, time: int) -> int:
        """How many failures have a position at or before this time."""
        return bisect_right(self.positions, time)

    def replace(self, removed: Sequence[FailureEntry], added: Sequence[FailureEntry]) -> None:
        for each in removed:
            row = self.all.index(each, bisect_left(self.all, IN_CLOCK_ORDER(each), key=IN_CLOCK_ORDER))
            del self.all[row], self.positions[row], self.settled[row]
        if 20 * len(added) > len(self.all):
            self.all = sorted([*self.all, *added], key=IN_CLOCK_ORDER)
            self.positions = array("q", [each.position for each in self.all])
            self.settled = array("b", [each.is_settled(self._valid_to) for each in self.all])
            return
        for each in added:
            row = bisect_right(self.all, IN_CLOCK_ORDER(each), key=IN_CLOCK_ORDER)
            self.all.insert(row, each)
            self.positions.insert(row, each.position)
            self.settled.insert(row, each.is_settled(self._valid_to))
