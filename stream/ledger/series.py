"""Stores the meter values of a group of machines in shared arrays, with all but the newest on the disk.

A batch's machines are numbered by rows in the order of their arrival, and are kept in groups of `GROUP_SIZE`.
A slot is a machine's place in its group. A change copies one group, so its cost does not grow with the batch.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream.ledger.points import PackedPoints, Points, Times, as_points, bounds_of, ranges
from stream.ledger.spill_file import SpilledPage
from stream.ledger.units import Integers

GROUP_SIZE = 256
PAGE_POINTS = 256
RECENT_POINTS = 32
"""So many of a machine's newest points stay in memory when a page is spilled."""
LATEST = 2**50
"""No point's time is further from the epoch. It is 35,000 years."""

_TIME_BITS = 52
_MIDDLE = 2**51
_PAGES_AT_ONCE = 256
_FIRST = attrgetter("first")

# A judgement from far back asks each machine for the same stretch several times.
_read_lately = lru_cache(maxsize=256)(SpilledPage.read)


def sort_keys(slots: Integers, times: Times) -> Integers:
    """One number for each point, which sorts by the slot and then by the time."""
    result: Integers = (slots << _TIME_BITS) + (
        np.minimum(np.maximum(times, -_MIDDLE), _MIDDLE - 1) + _MIDDLE
    )
    return result


def by_group(rows: Integers) -> Iterator[tuple[int, slice, Integers]]:
    """For rows in order: each group's number, its part of the rows, and their slots."""
    numbers = rows // GROUP_SIZE
    cuts = ((numbers[1:] != numbers[:-1]).nonzero()[0] + 1).tolist()
    for start, end in pairwise([0, *cuts, len(rows)] if len(rows) else ()):
        number = int(numbers[start])
        yield number, slice(start, end), rows[start:end] - number * GROUP_SIZE


class Series(NamedTuple):
    """One machine's points. `times` and `values` hold the newest, and are empty only if there is none."""

    pages: tuple[SpilledPage, ...]
    recent: Points

    def around(self, start: int, end: int) -> Points:
        """The points from ``start`` to ``end``, and the nearest one on each side."""
        times, values = self.recent
        if self.pages and start <= times[0]:
            pages = _read(self.pages[_pages_around(self.pages, start, end)])
            old_times, old_values = as_points(*np.concatenate(pages, axis=1))
            times, values = old_times + times, old_values + values
        rows = slice(max(bisect_left(times, start) - 1, 0), bisect_right(times, end) + 1)
        return times[rows], values[rows]


class SeriesGroup(NamedTuple):
    """The points of up to `GROUP_SIZE` machines. It never changes, so any thread may read it.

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
        """Split the slots so that `around` reads only so many pages back for each part."""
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
        """With these points in place of each machine's from ``start`` to ``end``."""
        spilled = self._spilled(slots, start, end, 2)
        old_keys, old_values = self._with_pages(spilled)
        keys, values = ((slots << _TIME_BITS) + _MIDDLE).repeat(points.counts) + points.times, points.values
        if len(old_keys):
            cuts = old_keys.searchsorted(sort_keys(slots, start)).tolist()
            resumes = old_keys.searchsorted(sort_keys(slots, end), "right").tolist()
            kept = list(map(slice, [0, *resumes], [*cuts, None]))
            new = list(map(slice, bounds := points.bounds.tolist(), bounds[1:]))
            keys, values = _alternate(old_keys, kept, keys, new), _alternate(old_values, kept, values, new)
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
        columns = (np.broadcast_to(each, slots.shape)[indexes].tolist() for each in (slots, start, end))
        return [
            (index, slot, _pages_around(self.pages[slot], since, until))
            for index, slot, since, until in zip(indexes.tolist(), *columns, strict=True)
            if slot in self.pages
        ]

    def _with_pages(self, spilled: list[tuple[int, int, slice]]) -> tuple[Integers, Integers]:
        if not spilled:
            return self.keys, self.values
        keys, values, done = [], [], 0
        firsts = self.keys.searchsorted([slot << _TIME_BITS for _, slot, _ in spilled]).tolist()
        for (_, slot, wanted), first in zip(spilled, firsts, strict=True):
            pages, base = _read(self.pages[slot][wanted]), (slot << _TIME_BITS) + _MIDDLE
            keys += [self.keys[done:first], *[page[0] + base for page in pages]]
            values += [self.values[done:first], *[page[1] for page in pages]]
            done = first
        return np.concatenate([*keys, self.keys[done:]]), np.concatenate([*values, self.values[done:]])

    def _spill(
        self, keys: Integers, values: Integers, slots: Integers, read: dict[int, slice]
    ) -> "SeriesGroup":
        """Move whole pages of old points to the disk. ``read`` has the pages whose points are among these."""
        first, stop = _extents(keys, slots)
        due = {*slots[stop - first >= PAGE_POINTS + RECENT_POINTS].tolist(), *read}
        if not due:
            return SeriesGroup(keys, values, self.pages)
        pages, times, stays = dict(self.pages), _times_of(keys), np.ones(len(keys), bool)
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
            cuts = [start, *range(start + PAGE_POINTS, end - PAGE_POINTS + 1, PAGE_POINTS), end]
            new = [
                SpilledPage(times[one:other], values[one:other])
                for one, other in pairwise(cuts)
                if other > one
            ]
            stays[start:end] = False
            if own := (*earlier, *new, *later):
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


def _read(pages: Sequence[SpilledPage]) -> list[Integers]:
    return list(map(_read_lately if len(pages) <= 3 else SpilledPage.read, pages))


def _alternate(old: Integers, kept: list[slice], added: Integers, new: list[slice]) -> Integers:
    pieces = [old] * (len(kept) + len(new))
    pieces[::2], pieces[1::2] = map(old.__getitem__, kept), map(added.__getitem__, new)
    return np.concatenate(pieces)
