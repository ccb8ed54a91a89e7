"""Computes the pooled operating hours of all of a batch's machines at any moment.

When a machine worked between two knots is unknown. The "running clock" assumes that it works first, without
a break, and then idles until the next knot. A failure's position on that clock does not depend on later
hours, so the pooled failures stay a Poisson process under any pattern of utilisation.

Each such run switches on and off once. The pooled hours at a moment follow from running sums over the
switches before it, and a change adds the new switches and takes the old ones away. All is in integers that
may wrap around, so the order of the machines cannot matter.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.ledger.points import PackedPoints, bounds_of, ranges
from stream.ledger.time_units import HOUR, NEVER, Integers

_MINUTE = 60_000
_SMALL = 256
_MOST_REMEMBERED = 12_000
_EARLY_START = 51 * HOUR
"""No run starts so long before the knot that it follows."""


class Runs(NamedTuple):
    """Holds stretches of uninterrupted work. A weight of -1 removes one."""

    start: Integers
    start_age: Integers
    end_age: Integers
    weight: Integers

    @classmethod
    def of(cls, knots: PackedPoints, weight: int = 1, skipped: Integers | int = 0) -> "Runs":
        """The runs between each machine's knots after the ``skipped`` ones. An overlong run starts early."""
        times, ages, bounds = knots
        rows = ranges(bounds[:-1] + skipped, bounds_of(np.maximum(knots.counts - skipped - 1, 0)))
        rows = rows[ages[rows + 1] != ages[rows]]
        first, last = ages[rows], ages[rows + 1]
        return cls(
            np.minimum(times[rows], times[rows + 1] - last + first), first, last, np.full(len(rows), weight)
        )


class AgeScale(NamedTuple):
    """Sets how ages are summed. A norm curve's are in minutes, since squared milliseconds would overflow."""

    curved: bool = False
    valid_to: int = NEVER

    def switches(self, runs: Runs) -> tuple[Integers, Integers]:
        """The time of each switch, and its column of terms."""
        start, first, last, weight = runs
        if self.curved:
            start, first, last = (
                each // _MINUTE for each in (start, *np.minimum((first, last), self.valid_to))
            )
        times = np.concatenate([start, start + last - first])
        weights = np.concatenate([weight, -weight])
        if not self.curved:
            return times, np.array([weights, weights * times])
        return times * _MINUTE, _curved_terms(times, np.concatenate([first, last]), weights)

    def open_switches(self, times: Integers, ages: Integers) -> tuple[Integers, Integers]:
        """The switches of runs that start at these times and never end."""
        if not self.curved:
            return times, np.array([np.ones_like(times), times])
        return times, _curved_terms(
            times // _MINUTE, ages // _MINUTE, (ages < self.valid_to).astype(np.int64)
        )

    def totals(self, times: Integers, sums: Integers) -> Integers:
        """From the sums of terms up to each time: the hours, and what they add to the squared ages."""
        if not self.curved:
            return np.array([sums[0] * times - sums[1], np.zeros_like(times)])
        now = times // _MINUTE
        return np.array([(sums[0] * now - sums[1]) * _MINUTE, (sums[0] * now - 2 * sums[2]) * now + sums[3]])

    def same_until(self, runs: Runs) -> int:
        """A time up to which these runs add nothing."""
        first = int(runs.start.min(initial=NEVER))
        return first - first % _MINUTE if self.curved else first

    def blank(self, count: int) -> Integers:
        return np.zeros((4 if self.curved else 2, count), dtype=np.int64)


def expected(totals: Integers, a: float, b: float) -> NDArray[np.float64]:
    """The failures that the curve a·t² + b·t expects in these totals."""
    return np.asarray(totals[0] / HOUR * b + totals[1] / 3600 * a)


def _curved_terms(times: Integers, ages: Integers, weights: Integers) -> Integers:
    born = times - ages
    return np.array([weights, weights * times, weights * born, weights * (born * born - ages * ages)])


class Ramp(NamedTuple):
    """Holds switches in time order, with the running sums of their terms."""

    times: Integers
    sums: Integers

    @classmethod
    def of(cls, times: Integers, terms: Integers) -> "Ramp":
        order = times.argsort(kind="stable")
        times = times[order]
        sums = np.zeros((len(terms), len(times) + 1), dtype=np.int64)
        terms.take(order, axis=1).cumsum(axis=1, out=sums[:, 1:])
        if len(times) > _SMALL:
            last = np.append(times[1:] != times[:-1], True)
            times, sums = times[last], sums.compress(np.append(True, last), axis=1)
        return cls(times, sums)

    def at(self, times: Integers) -> Integers:
        return self.sums.take(self.times.searchsorted(times, side="right"), axis=1)


class PooledHours:
    """Gives the pooled hours from the recent switches. For an earlier moment it rereads all the knots.

    Args:
        knots_between: each machine's first knot, and those around a stretch of time.
    """

    def __init__(self, scale: AgeScale, knots_between: Callable[[int, int], Iterable[PackedPoints]]) -> None:
        self.scale = scale
        self.floor = -NEVER
        """Switches up to this time are kept as one."""
        self._knots_between = knots_between
        self._ramps: list[Ramp] = []
        self._remembered: dict[int, Integers] = {}

    def refill(self, floor: int) -> None:
        """Begin again from the machines' knots."""
        self.floor, self._ramps, self._remembered = floor, [], {}
        for runs in map(Runs.of, self._knots_between(floor - HOUR, NEVER)):
            self.add(runs, floor)

    def add(self, runs: Runs, floor: int) -> None:
        """Add runs. Ramps of similar size are merged, so that there are few and a switch is seldom moved."""
        if not len(runs.start):
            return
        if self._remembered and (same_until := self.scale.same_until(runs)) < self.floor:
            self._remembered = {time: each for time, each in self._remembered.items() if time <= same_until}
        self.floor = max(self.floor, floor)
        times, terms = self.scale.switches(runs)
        ramps = self._ramps
        while ramps and len(ramps[-1].times) <= max(4 * len(times), _SMALL):
            other = ramps.pop()
            times = np.concatenate([other.times, times])
            terms = np.concatenate([other.sums[:, 1:] - other.sums[:, :-1], terms], axis=1)
        if (old := times <= self.floor).any():
            recent = ~old
            times = np.append(self.floor, times[recent])
            terms = np.column_stack([terms.compress(old, axis=1).sum(axis=1), terms.compress(recent, axis=1)])
        ramps.append(Ramp.of(times, terms))

    def at(self, moments: Sequence[int], remember: bool = False) -> Integers:
        """The totals at some moments, which are in order of time.

        Args:
            remember: these moments will be asked for again.
        """
        times = np.array(moments, dtype=np.int64)
        sums = self.scale.blank(len(times))
        for ramp in self._ramps:
            sums += ramp.at(times)
        totals = self.scale.totals(times, sums)
        if old := moments[: bisect_left(moments, self.floor)]:
            totals[:, : len(old)] = self._recall(old) if remember else self._scan(old)
        return totals

    def _recall(self, moments: Sequence[int]) -> Integers:
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered = {}
        if missing := [time for time in moments if time not in self._remembered]:
            self._remembered.update(zip(missing, self._scan(missing).T, strict=True))
        return np.array([self._remembered[time] for time in moments]).T

    def _scan(self, moments: Sequence[int]) -> Integers:
        times, sums = np.array(moments, dtype=np.int64), self.scale.blank(len(moments) + 1)
        for runs in map(Runs.of, self._knots_between(moments[0] - HOUR, moments[-1] + _EARLY_START)):
            switches, terms = self.scale.switches(runs)
            places = times.searchsorted(switches)
            for row, term in zip(sums, terms, strict=True):
                np.add.at(row, places, term)
        return self.scale.totals(times, sums.cumsum(axis=1)[:, :-1])
