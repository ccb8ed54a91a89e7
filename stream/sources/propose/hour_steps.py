"""Counts how a column of hours changes from each row of a machine to its next."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from math import inf

from stream.sources.propose.draft import SampledRow
from stream.sources.transforms.ages import MAX_AGE

HOUR = timedelta(hours=1)


@dataclass
class HourSteps:
    """Counts of the rises, falls and other steps in a column of hours, which tell a meter from intervals."""

    count: int = 0
    rises: int = 0
    falls: int = 0
    clashes: int = 0
    """Two values for one time."""
    wide_clashes: int = 0
    """Those that are further apart than one meter can run at that time, or on that date."""
    too_fast: int = 0
    """Rises that outrun the clock."""
    too_long: int = 0
    """Values that would not fit between their row and the one before."""
    like_days: int = 0
    """Values or rises that equal the days since the row before."""
    is_level: bool = True
    """Each machine's values are about alike, or fit in a day."""

    @classmethod
    def of(cls, histories: Iterable[Sequence[SampledRow]], factor: float = 1) -> "HourSteps":
        """The steps of all these machines, with each value multiplied by ``factor``."""
        steps = cls()
        for own in histories:
            read = [(each, each.hours * factor) for each in own if each.hours is not None]
            read = [(each, hours) for each, hours in read if each.time or hours <= MAX_AGE]
            if values := [hours for _, hours in read]:
                steps.is_level &= max(values) <= max(1.25 * min(values), 24 if values[0] > 0 else 0)
            for each, hours in read:
                steps.too_long += bool(
                    each.began and each.time and hours > (each.time - each.began) / HOUR + 1
                )
            for (before, old), (after, new) in pairwise(read):
                steps._add(before.time, after.time, old, new)
        return steps

    @property
    def is_uneven(self) -> bool:
        """It falls more often than a meter with a few wrong values would."""
        return self.falls > 1 and 4 * self.falls >= self.count

    @property
    def fits_intervals(self) -> bool:
        """Nearly each value fits in the time since the row before."""
        return 4 * self.too_long <= self.count

    def _add(self, before: datetime | None, after: datetime | None, old: float, new: float) -> None:
        if after and after == before:
            self.clashes += new != old
            self.wide_clashes += abs(new - old) > (1 if after.hour or after.minute else 24)
            return
        # A date alone may be any time of its day.
        room = (
            (after - before) / HOUR + (1 if after.hour or after.minute else 24) if after and before else inf
        )
        if after and before and (days := (after - before) / HOUR / 24) > 1:
            self.like_days += min(abs(new - days), abs(new - old - days)) < 1
        self.count += 1
        self.rises += new > old
        self.falls += new < old
        self.too_fast += new - old > room
        self.too_long += new > room
