"""Holds meter values over time, for one machine or for many machines packed into shared arrays."""

from array import array
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.ledger.time_units import NEVER, Integers

Points = tuple["array[int]", "array[int]"]
"""One machine's times in order, and their values."""
Times = Integers | int
"""One time for each machine, or the same for all."""


def as_points(times: Integers, values: Integers) -> Points:
    return array("q", times.tobytes()), array("q", values.tobytes())


def bounds_of(counts: Integers) -> Integers:
    """Where each of some consecutive runs begins, and where the last one ends."""
    bounds = np.zeros(len(counts) + 1, np.int64)
    np.add.accumulate(counts, out=bounds[1:])
    return bounds


def ranges(starts: Integers, bounds: Integers) -> Integers:
    """The indexes of several ranges, one after another.

    >>> ranges(np.array([10, 3]), bounds_of(np.array([2, 3]))).tolist()
    [10, 11, 3, 4, 5]
    """
    rows: Integers = (starts - bounds[:-1]).repeat(bounds[1:] - bounds[:-1])
    rows += np.arange(len(rows))
    return rows


class PackedPoints(NamedTuple):
    """Holds the points of several machines, one machine after another. A machine may have none."""

    times: Integers
    values: Integers
    bounds: Integers
    """Machine i has the points from bounds[i] up to bounds[i + 1]."""

    @classmethod
    def joined(cls, parts: Sequence["PackedPoints"]) -> "PackedPoints":
        if len(parts) == 1:
            return parts[0]
        columns = [(each.times, each.values, each.counts) for each in parts] or [(np.zeros(0, np.int64),) * 3]
        times, values, counts = map(np.concatenate, zip(*columns, strict=True))
        return cls(times, values, bounds_of(counts))

    @property
    def counts(self) -> Integers:
        return self.bounds[1:] - self.bounds[:-1]

    @property
    def owners(self) -> Integers:
        """The machine of each point."""
        return np.arange(len(self.bounds) - 1).repeat(self.counts)

    def of(self, machine: int) -> Points:
        rows = slice(self.bounds[machine], self.bounds[machine + 1])
        return as_points(self.times[rows], self.values[rows])

    def nth(self, column: Integers, number: int, default: Times = -NEVER) -> Integers:
        """Each machine's time or value at this place, which counts from the end if it is negative."""
        rows = (self.bounds[:-1] if number >= 0 else self.bounds[1:]) + number
        found = column.take(rows, mode="clip") if len(column) else 0
        return np.where(self.counts > (number if number >= 0 else ~number), found, default)

    def counted(self, marked: NDArray[np.bool_]) -> Integers:
        """How many of each machine's points are marked."""
        passed = marked.nonzero()[0].searchsorted(self.bounds)
        return passed[1:] - passed[:-1]

    def around(self, time: Times) -> tuple[Integers, Integers]:
        """The rows of each machine's last point up to a time and of its next. Each must have a point."""
        first = self.bounds[:-1]
        after = first + self.counted(
            self.times <= (time if isinstance(time, int) else time.repeat(self.counts))
        )
        return np.maximum(after - 1, first), np.minimum(after, self.bounds[1:] - 1)

    def values_at(self, time: Times) -> Integers:
        """Each machine's value by linear interpolation. It means nothing for a machine without points."""
        if not len(self.times):
            return self.counts
        before, after = self.around(time)
        if self.bounds[-2] == self.bounds[-1]:
            before = np.minimum(before, len(self.times) - 1)
        then, value = self.times[before], self.values[before]
        share = (time - then) / np.maximum(self.times[after] - then, 1) * (before < after)
        result: Integers = value + np.rint((self.values[after] - value) * share).astype(np.int64)
        return result

    def only(self, marked: NDArray[np.bool_]) -> "PackedPoints":
        rows = marked.nonzero()[0]
        return PackedPoints(self.times[rows], self.values[rows], rows.searchsorted(self.bounds))

    def inserted(self, machines: Integers, rows: Integers, times: Times, values: Times) -> "PackedPoints":
        """Insert one point of each of ``machines`` before each of ``rows``, in a copy. Both are sorted."""
        if not len(rows):
            return self
        places, is_old = rows + np.arange(len(rows)), np.ones(len(self.times) + len(rows), bool)
        is_old[places] = False
        all_times, all_values = np.empty((2, len(is_old)), np.int64)
        all_times[is_old], all_values[is_old] = self.times, self.values
        all_times[places], all_values[places] = times, values
        return PackedPoints(
            all_times, all_values, self.bounds + machines.searchsorted(np.arange(len(self.bounds)))
        )

    def replacing(self, points: Mapping[int, Points]) -> "PackedPoints":
        """A copy in which some machines' points are replaced."""
        if not points:
            return self
        counts, done = self.counts, 0
        times: list[Integers] = []
        values: list[Integers] = []
        for machine, (own_times, own_values) in sorted(points.items()):
            times += self.times[done : self.bounds[machine]], np.frombuffer(own_times, np.int64)
            values += self.values[done : self.bounds[machine]], np.frombuffer(own_values, np.int64)
            counts[machine], done = len(own_times), self.bounds[machine + 1]
        return PackedPoints(
            np.concatenate([*times, self.times[done:]]),
            np.concatenate([*values, self.values[done:]]),
            bounds_of(counts),
        )
