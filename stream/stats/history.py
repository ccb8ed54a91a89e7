"""Holds a fleet's failures by age, as the four arrays that every method by age takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
_Result = TypeVar("_Result")

NEW_WITHIN_HOURS = 50.0
"""A machine first seen at this age or less was seen from new: meters run a little before delivery."""


@dataclass(frozen=True)
class History:
    """A fleet's observed ages and failures.

    Machine i is observed over the ages (start_hours[i], end_hours[i]], which may be empty.

    A failure's age lies in [start, end]. One at its machine's start came just after the start.
    `History.of` builds one from lists and checks it.
    """

    start_hours: Floats
    end_hours: Floats
    failure_machine: Counts
    failure_hours: Floats

    @classmethod
    def of(
        cls,
        *,
        end_hours: ArrayLike,
        failure_machine: ArrayLike,
        failure_hours: ArrayLike,
        start_hours: ArrayLike = 0.0,
    ) -> Self:
        """Build a history from lists. Machines are numbered from 0, in the order of ``end_hours``.

        >>> History.of(end_hours=[900, 400], failure_machine=[0, 0], failure_hours=[120, 700]).counts.tolist()
        [2, 0]

        Raises:
            InputError: if the arrays do not describe a fleet.
        """
        end, ages = np.asarray(end_hours, dtype=float), np.asarray(failure_hours, dtype=float)
        start, machine = np.asarray(start_hours, dtype=float), np.asarray(failure_machine)
        if end.ndim != 1 or start.shape not in ((), end.shape):
            raise InputError("start_hours and end_hours should have one value for each machine")
        if ages.ndim != 1 or machine.shape != ages.shape:
            raise InputError("failure_machine and failure_hours should have one value for each failure")
        if not np.all((start >= 0) & (start <= end) & np.isfinite(end)):
            raise InputError("each machine should have finite ages with 0 <= start_hours <= end_hours")
        if not np.isin(machine, np.arange(end.size)).all():
            raise InputError(f"failure_machine should hold whole numbers from 0 to {end.size - 1}")
        start, machine = np.broadcast_to(start, end.shape), machine.astype(np.int64)
        if not np.all((start[machine] <= ages) & (ages <= end[machine])):
            raise InputError("each failure should lie between its machine's start_hours and end_hours")
        return cls(start, end, machine, ages)

    @classmethod
    def pooled(cls, histories: Sequence["History"]) -> Self:
        """Several batches as one fleet."""
        offsets = np.cumsum([0, *(history.end_hours.size for history in histories[:-1])])
        return cls(
            np.concatenate([history.start_hours for history in histories]),
            np.concatenate([history.end_hours for history in histories]),
            np.concatenate([one.failure_machine + at for one, at in zip(histories, offsets, strict=True)]),
            np.concatenate([history.failure_hours for history in histories]),
        )

    @cached_property
    def hours(self) -> Floats:
        """Each machine's observed hours."""
        return self.end_hours - self.start_hours

    @cached_property
    def counts(self) -> Counts:
        """Each machine's failures."""
        return np.bincount(self.failure_machine, minlength=self.end_hours.size)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The youngest and the oldest age at which any machine worked; (0, 0) if none did."""
        worked = self.hours > 0
        if not worked.any():
            return 0.0, 0.0
        return float(self.start_hours[worked].min()), float(self.end_hours[worked].max())

    @property
    def strict(self) -> "History":
        """The same with start < age <= end for every failure: those at a start move a hair past it."""
        return self._moved or self

    @cached_property
    def _moved(self) -> "History | None":
        start = self.start_hours[self.failure_machine]
        at_start = self.failure_hours == start
        if not at_start.any():
            return None
        ages = np.where(at_start, np.nextafter(start + 1e-9, np.inf), self.failure_hours)
        end = self.end_hours.copy()
        np.maximum.at(end, self.failure_machine, ages)
        return replace(self, end_hours=end, failure_hours=ages)

    def only(self, failures: NDArray[np.bool_]) -> Self:
        """The same machines with only the marked failures, such as one system's."""
        return replace(
            self, failure_machine=self.failure_machine[failures], failure_hours=self.failure_hours[failures]
        )

    def without_closing_failures(self) -> Self:
        """Less the failures that are their machines' newest meter values.

        Such a failure ends its observation, so any test of a trend would take it for a late one.
        """
        return self.only(self.failure_hours < self.end_hours[self.failure_machine])

    def until(self, age: float) -> Self:
        """What was observed up to an age."""
        if age >= self.end_hours.max(initial=0):
            return self
        return replace(
            self.only(self.strict.failure_hours <= age),
            start_hours=np.minimum(self.start_hours, age),
            end_hours=np.minimum(self.end_hours, age),
        )

    def rescaled(self, clock: Callable[[Floats], Floats]) -> Self:
        """The same on another scale of age, such as a norm's expected failures. ``clock`` must not fall."""
        start, machine = clock(self.start_hours), self.failure_machine
        end = np.maximum(clock(self.end_hours), start)
        return type(self)(start, end, machine, clock(self.failure_hours).clip(start[machine], end[machine]))

    def at_risk(self, ages: Floats) -> Counts:
        """How many machines have start < age <= end."""
        return np.sort(self.start_hours).searchsorted(ages) - np.sort(self.end_hours).searchsorted(ages)

    def between(self, edges: Floats) -> tuple[Counts, Floats]:
        """The failures and the operating hours in each cell (edges[k], edges[k + 1]]."""
        failures = np.diff(np.sort(self.strict.failure_hours).searchsorted(edges, side="right"))
        # Summed piece by piece, so a cell in which nobody worked holds exactly 0.
        corners = np.unique(np.concatenate([edges, self.start_hours, self.end_hours]))
        pieces = np.diff(corners) * self.at_risk(corners[1:])
        hours = np.bincount(edges.searchsorted(corners[1:]), pieces, minlength=edges.size + 1)
        return failures, hours[1:-1].astype(np.float64)


def remembered(method: Callable[[History], _Result]) -> Callable[[History], _Result]:
    """Keep a method's result with its history, since several parts of a report ask for the same."""

    @wraps(method)
    def ask(history: History) -> _Result:
        kept: dict[str, _Result] = vars(history)
        if method.__name__ not in kept:
            kept[method.__name__] = method(history)
        return kept[method.__name__]

    return ask


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """A quotient that is NaN where the denominator is not above 0."""
    return np.asarray(numerator / np.where(np.greater(denominator, 0), denominator, np.nan))


def evenly_picked(count: int, most: int) -> Counts:
    """The places of at most so many of ``count`` rows, evenly spaced from the first to the last.

    >>> evenly_picked(101, most=3).tolist()
    [0, 50, 100]
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
