"""Stores the meter values of a group of machines in shared arrays, with all but the newest on the disk.

A batch's machines are numbered by rows in the order of their arrival, and are kept in groups of `GROUP_SIZE`.
A slot is a machine's place in its group. A change copies one group, so its cost does not grow with the batch.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream.ledger.points import PackedPoints, Points, Times, as_points, bounds_of, ranges
from stream.ledger.spill_file import SpilledPage, read_back, spill
from stream.ledger.time_units import Integers

GROUP_SIZE = 256
PAGE_POINTS = 256
RECENT_POINTS = 32
"""This many of a machine's newest points stay in memory when a page is spilled."""
LATEST = 2**50
"""No point's time is further from the epoch. It is 35,000 years."""

_TIME_BITS = 52
_MIDDLE = 2**51
_PAGES_AT_ONCE = 256
_FIRST = attrgetter("first")

# A judgement from far back asks for the same stretch several times.
_read_lately = lru_cache(maxsize=2)(read_back)


def sort_keys(slots: Integers, times: Times) -> Integers:
    """One number for each point, which sorts by the slot and then by the time."""
    if isinstance(times, int):
        return (slots << _TIME_BITS) + (min(max(times, -_MIDDLE), _MIDDLE - 1) + _MIDDLE)
    keys: Integers = np.minimum(np.maximum(times, -_MIDDLE), _MIDDLE - 1) + _MIDDLE
    keys += slots << _TIME_BITS
    return keys


def by_group(rows: Integers) -> Iterator[tuple[int, slice, Integers]]:
    """For rows in order: each group's number, its part of the rows, and their slots."""
    start = 0
    while start < len(rows):
        number = int(rows[start]) // GROUP_SIZE
        end = int(rows.searchsorted((number + 1) * GROUP_SIZE))
        yield number, slice(start, end), rows[start:end] - number * GROUP_SIZE
        start = end


class Series(NamedTuple):
    """Holds one machine's points. `recent` has the newest, and is empty only if there are none."""

    pages: tuple[SpilledPage, ...]
    recent: Points

    def around(self, start: int, end: int) -> Points:
        """The points from ``start`` to ``end``, and the nearest one on each side."""
        times, values = self.recent
        if self.pages and start <= times[0]:
            old_times, old_values = as_points(
                *_read_lately(self.pages[_pages_around(self.pages, start, end)])[:2]
            )
            times, values = old_times + times, old_values + values
        rows = slice(max(bisect_left(times, start) - 1, 0), bisect_right(times, end) + 1)
        return times[rows], values[rows]


class SeriesGroup(NamedTuple):
    """Holds the points of up to `GROUP_SIZE` machines. It never changes, so any thread may read it.

    Slots are always given in order, each once.
    """

    keys: Integers = np.zeros(0, np.int64)
    """The `sort_keys` of the points that are in memory."""
    values: Integers = np.zeros(0, np.int64)
    pages: Mapping[int, tuple[SpilledPage, ...]] = {}
    """By slot, the older points."""

    def series(self, slot: int) -> Series:
        rows = slice(*self.keys.searchsorted((slot << _TIME_BITS, (slot + 1) << _TIME_BITS)).tolist())
        times = self.keys[rows] - ((slot << _TIME_BITS) + _MIDDLE)
        return Series(self.pages.get(slot, ()), as_points(times, self.values[rows]))

    def parts(self, slots: Integers, start: Times, end: Times) -> list[slice]:
        """Split the slots so that `around` reads a bounded number of pages for each part."""
        cuts, pages = [0], 0
        for index, _, wanted in self._spilled(slots, start, end, 1):
            if pages >= _PAGES_AT_ONCE:
                cuts, pages = [*cuts, index], 0
            pages += wanted.stop - wanted.start
        return [slice(*each) for each in pairwise([*cuts, len(slots)])]

    def around(self, slots: Integers, start: Times, end: Times, margin: int = 1) -> PackedPoints:
        """Each machine's points from ``start`` to ``end``, and up to ``margin`` more on each side."""
        keys, values = self._with_pages(self._spilled(slots, start, end, margin))
        first, stop = _extents(keys, slots)
        first = np.maximum(keys.searchsorted(sort_keys(slots, start)) - margin, first)
        stop = np.minimum(keys.searchsorted(sort_keys(slots, end), "right") + margin, stop)
        bounds = bounds_of(stop - first)
        rows = ranges(first, bounds)
        return PackedPoints(_times_of(keys[rows]), values[rows], bounds)

    def replaced(self, slots: Integers, start: Times, end: Times, points: PackedPoints) -> "SeriesGroup":
        """A copy with these points in place of each machine's from ``start`` to ``end``."""
        spilled = self._spilled(slots, start, end, 2)
        old_keys, old_values = self._with_pages(spilled)
        keys, values = ((slots << _TIME_BITS) + _MIDDLE).repeat(points.counts) + points.times, points.values
        if len(old_keys):
            cuts = old_keys.searchsorted(sort_keys(slots, start)).tolist()
            resumes = old_keys.searchsorted(sort_keys(slots, end), "right").tolist()
            keys, values = _spliced(old_keys, old_values, cuts, resumes, keys, values, points.bounds.tolist())
        return self._spill(keys, values, slots, {slot: wanted for _, slot, wanted in spilled})

    def _spilled(
        self, slots: Integers, start: Times, end: Times, margin: int
    ) -> list[tuple[int, int, slice]]:
        """The machines whose points in memory do not reach back far enough: index, slot and the pages."""
        if not self.pages:
            return []
        earlier = self.keys.searchsorted(sort_keys(slots, start)) - self.keys.searchsorted(
            slots << _TIME_BITS
        )
        if not len(indexes := (earlier < margin).nonzero()[0]):
            return []
        columns = (
            [each] * len(indexes) if isinstance(each, int) else each[indexes].tolist()
            for each in (slots, start, end)
        )
        return [
            (index, slot, _pages_around(self.pages[slot], since, until))
            for index, slot, since, until in zip(indexes.tolist(), *columns, strict=True)
            if slot in self.pages
        ]

    def _with_pages(self, spilled: list[tuple[int, int, slice]]) -> tuple[Integers, Integers]:
        if not spilled:
            return self.keys, self.values
        pages = tuple([page for _, slot, wanted in spilled for page in self.pages[slot][wanted]])
        times, values, bounds = (_read_lately if len(pages) <= 2 * _PAGES_AT_ONCE else read_back)(pages)
        bases = np.array([slot for _, slot, _ in spilled]) << _TIME_BITS
        bounds = bounds[bounds_of(np.array([wanted.stop - wanted.start for _, _, wanted in spilled]))]
        keys = (bases + _MIDDLE).repeat(bounds[1:] - bounds[:-1]) + times
        cuts = self.keys.searchsorted(bases).tolist()
        return _spliced(self.keys, self.values, cuts, cuts, keys, values, bounds.tolist())

    def _spill(
        self, keys: Integers, values: Integers, slots: Integers, read: dict[int, slice]
    ) -> "SeriesGroup":
        """Move whole pages of old points to the disk. ``read`` has the pages whose points are among these."""
        first, stop = _extents(keys, slots)
        due = {*slots[stop - first >= PAGE_POINTS + RECENT_POINTS].tolist(), *read}
        if not due:
            return SeriesGroup(keys, values, self.pages)
        pages, times, stays = dict(self.pages), _times_of(keys), np.ones(len(keys), bool)
        plans = []
        extents: list[tuple[int, int]] = []
        for slot, start, end in zip(slots.tolist(), first.tolist(), stop.tolist(), strict=True):
            if slot not in due:
                continue
            own = pages.pop(slot, ())
            earlier, later = (own[: read[slot].start], own[read[slot].stop :]) if slot in read else (own, ())
            if later:
                end = start + int(times[start:end].searchsorted(later[0].first))
            else:
                end = start + max(end - start - RECENT_POINTS, 0) // PAGE_POINTS * PAGE_POINTS
            # The last page takes the remainder, so that late points do not leave tiny pages behind.
            cuts = sorted({start, *range(start + PAGE_POINTS, end - PAGE_POINTS + 1, PAGE_POINTS), end})
            extents += pairwise(cuts)
            plans.append((slot, earlier, len(cuts) - 1, later))
            stays[start:end] = False
        new = iter(spill(times, values, extents) if extents else ())
        for slot, earlier, count, later in plans:
            if own := (*earlier, *islice(new, count), *later):
                pages[slot] = own
        return SeriesGroup(keys[stays], values[stays], pages)


def _times_of(keys: Integers) -> Integers:
    times: Integers = keys & (2**_TIME_BITS - 1)
    times -= _MIDDLE
    return times


def _extents(keys: Integers, slots: Integers) -> tuple[Integers, Integers]:
    """Where each machine's points begin and end."""
    bases = slots << _TIME_BITS
    return keys.searchsorted(bases), keys.searchsorted(bases + 2**_TIME_BITS)


def _pages_around(pages: Sequence[SpilledPage], start: int, end: int) -> slice:
    first = max(bisect_left(pages, start, key=_FIRST) - 1, 0)
    return slice(first, min(bisect_right(pages, end, key=_FIRST) + 1, len(pages)))


def _spliced(
    keys: Integers,
    values: Integers,
    cuts: list[int],
    resumes: list[int],
    new_keys: Integers,
    new_values: Integers,
    bounds: list[int],
) -> tuple[Integers, Integers]:
    """Put each stretch of new points in place of the old ones from its cut up to where they resume."""
    kept, added = list(map(slice, [0, *resumes], [*cuts, None])), list(map(slice, bounds, bounds[1:]))

    def spliced(old: Integers, new: Integers) -> Integers:
        pieces = [old] * (len(kept) + len(added))
        pieces[::2], pieces[1::2] = map(old.__getitem__, kept), map(new.__getitem__, added)
        return np.concatenate(pieces)

    return spliced(keys, new_keys), spliced(values, new_values)
