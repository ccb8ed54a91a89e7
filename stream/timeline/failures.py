"""A batch's counted failures, in the order of the running clock."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from stream.timeline.failure_counting import IN_CLOCK_ORDER, FailureEntry


class CountedFailures:
    """Beside the list are columns of what the drift sum needs, since a late reading redoes days of it."""

    def __init__(self, valid_to: int) -> None:
        self.all: list[FailureEntry] = []
        self.stands = array("q")
        self.settled = array("b")
        self._valid_to = valid_to

    def until(self, time: int) -> int:
        """How many stand at this time or before it."""
        return bisect_right(self.stands, time)

    def replace(self, gone: Sequence[FailureEntry], come: Sequence[FailureEntry]) -> None:
        for each in gone:
            row = self.all.index(each, bisect_left(self.all, IN_CLOCK_ORDER(each), key=IN_CLOCK_ORDER))
            del self.all[row], self.stands[row], self.settled[row]
        if 20 * len(come) > len(self.all):
            self.all = sorted([*self.all, *come], key=IN_CLOCK_ORDER)
            self.stands = array("q", [each.stand for each in self.all])
            self.settled = array("b", [each.is_settled(self._valid_to) for each in self.all])
            return
        for each in come:
            row = bisect_right(self.all, IN_CLOCK_ORDER(each), key=IN_CLOCK_ORDER)
            self.all.insert(row, each)
            self.stands.insert(row, each.stand)
            self.settled.insert(row, each.is_settled(self._valid_to))
