"""Thins each machine's readings to one for each interval.

Of a machine's readings the last of each interval is kept, and the first of each year. Each is a maximum or a
minimum, so the order of arrival cannot matter. "First of each year" rather than "first" keeps the true first
reading beside one that a wrong clock dated 1970.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.ledger.time_units import NEVER, YEAR, Integers

Marks = NDArray[np.bool_]


def by_machine_and_time(machines: Integers, times: Integers) -> NDArray[np.intp]:
    """The stable order of some readings. It is faster than `lexsort` on those that are nearly in order."""
    times = times - times.min()
    span, most = int(times.max()) + 1, int(machines.max())
    if span * (most + 1) >= NEVER:
        return np.lexsort((times, machines))
    order = machines.astype(np.min_scalar_type(most)).argsort(kind="stable")
    return np.asarray(order[(machines * span + times)[order].argsort(kind="stable")])


def starts_run(*columns: Integers) -> Marks:
    """Mark each row that differs from the one before it."""
    marks = np.zeros(len(columns[0]), bool)
    marks[:1] = True
    for column in columns:
        marks[1:] |= column[1:] != column[:-1]
    return marks


class Thinned(NamedTuple):
    """Marks which readings are kept. They must be sorted, with distinct times for each machine."""

    kept: Marks
    spares: Integers
    """The row of each machine's newest reading among those that are not kept."""


def thin(machines: Integers, times: Integers, interval: int) -> Thinned:
    kept = np.ones(len(times), bool)
    kept[:-1] = starts_run(machines, times // interval)[1:]
    if kept.all():
        return Thinned(kept, times[:0])
    kept |= starts_run(machines, times // YEAR)
    left = (~kept).nonzero()[0][::-1]
    return Thinned(kept, left[starts_run(machines[left])][::-1])
