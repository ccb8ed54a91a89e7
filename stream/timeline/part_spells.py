"""Turns a part's renewals into spells: one part in one position of one machine, from fitting to removal."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from stream.events import Import
from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, HOUR, NEVER, Integers
from stream.stats.history import NEW_WITHIN_HOURS
from stream.stats.weibull import Lives
from stream.timeline.renewals import Renewal, ages_at
from stream.timeline.snapshot import TimelineSnapshot

LeftOut = Literal["first_life", "unread", "unobserved", "no_hours_between", "follow_up", "original"]
UNKNOWN = -1
_AGE_BITS = 42


class RecordedAges(NamedTuple):
    """The ages over which each machine's renewals are on record, in the order of `timeline.names`."""

    start: Integers
    end: Integers
    is_made_up: bool
    """Some meter values are sums of hours worked or assumed hours, which count from 0 on any machine."""

    @classmethod
    def of(cls, timeline: TimelineSnapshot, naming_began: int) -> "RecordedAges":
        columns = timeline.columns
        start = columns.start_age.copy()
        used = [timeline.places[name] for name in timeline.used if name in timeline.places]
        start[used] = columns.unobserved_age[used]
        if naming_began > -NEVER:
            start = np.maximum(start, ages_at(timeline, naming_began))
        imports = (each.event() for each in timeline.statements if each.facts.type == "import")
        is_made_up = any(isinstance(each, Import) and each.meter != "read" for each in imports)
        return cls(start, columns.end_age, is_made_up and not timeline.rules.from_new)

    @property
    def from_new(self) -> Marks:
        return self.start <= (UNKNOWN if self.is_made_up else NEW_WITHIN_HOURS * HOUR)


class Spells(NamedTuple):
    """Holds a part's spells as columns. Ages are the machine's, and each spell was seen over (start, end]."""

    machine: Integers
    position: Integers
    fitted: Integers
    """`UNKNOWN` for a part that was there when the record of a used machine began."""
    start: Integers
    end: Integers
    failed: Marks
    is_open: Marks
    """The part is still fitted."""

    def only(self, marked: Marks) -> "Spells":
        return Spells._make(each[marked] for each in self)

    def before(self, ages: Integers) -> "Spells":
        """What was seen up to an age of each machine."""
        limit = ages[self.machine]
        cut = self._replace(end=np.minimum(self.end, limit), failed=self.failed & (self.end <= limit))
        return cut._replace(is_open=self.is_open & (self.end <= limit)).only(self.start <= limit)

    def after(self, ages: Integers) -> "Spells":
        limit = ages[self.machine]
        return self._replace(start=np.maximum(self.start, limit)).only(self.end + self.is_open > limit)

    def fitted_from(self, ages: Integers) -> "Spells":
        """Take the parts that were fitted over a day before an age of each machine to be of unknown age."""
        return self._replace(fitted=np.where(self.fitted + DAY < ages[self.machine], UNKNOWN, self.fitted))

    def without_originals(self) -> "Spells":
        return self.only(self.fitted != 0)

    def renewed_at(self, machines: Integers, ages: Integers) -> tuple["Spells", "Spells"]:
        """One position's spells if it was renewed at these ages too: the old ones cut short, and the new."""
        starts, cuts = (self.machine << _AGE_BITS) + self.start, (machines << _AGE_BITS) + ages
        order, begins = starts.argsort(), np.union1d(starts, cuts[cuts > starts.min()])
        rows = order[starts[order].searchsorted(begins, "right") - 1]
        own = Spells._make(each[rows] for each in self)
        start = own.start + begins - starts[rows]
        end = np.minimum(own.end, start + np.diff(begins, append=begins[-1] + (1 << _AGE_BITS)))
        cut, is_new = (
            own._replace(start=start, end=end, failed=own.failed & (end == own.end)),
            start > own.start,
        )
        return cut.only(~is_new), cut._replace(fitted=start).only(is_new & (end > start))

    @property
    def known(self) -> "Spells":
        """Those that were observed, and whose fitting is known."""
        return self.only((self.fitted != UNKNOWN) & (self.end > self.start))

    def lives(self) -> Lives:
        """The known spells as lives, in hours."""
        _, _, fitted, start, end, failed, _ = self.known
        return Lives.of((end - fitted) / HOUR, failed, (start - fitted) / HOUR)


def spells_of(
    renewals: Sequence[Renewal], positions: Sequence[str], timeline: TimelineSnapshot, seen: RecordedAges
) -> tuple[Spells, Counter[LeftOut]]:
    """The spells of every position of every machine, and the failures that end no known life.

    Args:
        positions: the keys of a machine's positions. One that no event has named is empty.
    """
    left_out: Counter[LeftOut] = Counter()
    slots: dict[tuple[int, int], list[Renewal]] = {}
    for each in renewals:
        left_out["unobserved"] += each.failed and each.age is None
        if (machine := timeline.places.get(each.machine)) is not None:
            own = slots.setdefault((machine, positions.index(each.place)), [])
            if each.age is not None:
                own.append(each)
            elif each.time <= timeline.columns.start_time[machine]:
                own.clear()  # The part that those fitted is gone, and the next one's age is not known.
    fitted = np.where(seen.from_new, 0, UNKNOWN)[:, None].repeat(len(positions), 1)
    closed: list[tuple[int, ...]] = []
    for (machine, position), own in sorted(slots.items()):
        first, last, age = int(seen.start[machine]), int(seen.end[machine]), int(fitted[machine, position])
        for each in _distinct(own):
            start, end = max(first, age), min(each.age or 0, last)
            is_known = age != UNKNOWN and end > start and not each.is_unread
            if each.failed and not is_known:
                why: LeftOut = "first_life" if age == UNKNOWN else "no_hours_between"
                left_out["unread" if each.is_unread else why] += 1
            if end > start:
                closed.append((machine, position, age, start, end, each.failed and not each.is_unread, False))
            age = end
        fitted[machine, position] = age
    machines, places = np.indices(fitted.shape).reshape(2, -1)
    ages, is_open = fitted.ravel(), np.ones(fitted.size, np.int64)
    running = machines, places, ages, np.maximum(seen.start[machines], ages), seen.end[machines], 0 * is_open
    table = np.hstack([np.array(closed, np.int64).reshape(-1, 7).T, [*running, is_open]])
    return Spells._make([*table[:5], *(table[5:] == 1)]), +left_out


def _distinct(renewals: Sequence[Renewal]) -> Iterator[Renewal]:
    """One position's renewals by age.

    A replacement within a day of a failure is that failure's repair, unless its meter value is the lower.
    """
    failures = sorted((each.time, each.age or 0) for each in renewals if not each.is_planned)
    for each in sorted(renewals, key=lambda each: (each.age, not each.failed, each.is_unread)):
        near = failures[bisect(failures, (each.time - DAY, NEVER)) : bisect(failures, (each.time + DAY, -1))]
        if not each.is_planned or all(each.is_read and (each.age or 0) < age for _, age in near):
            yield each
