"""Computes failures per machine in equal intervals of age, and the failure flow in a sliding window."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from stream.stats.history import Counts, Floats, History, ratio

MAX_ROWS = 2000
STEPS_PER_WINDOW = 3


@dataclass(frozen=True)
class IntervalTable:
    """Failures per machine in each interval of age (start, end]. NaN marks what cannot be estimated."""

    start: Floats
    end: Floats
    machines: Floats
    """Equivalent machines: the hours observed in the interval over its width."""
    failures: Counts
    mean: Floats
    cumulative: Floats
    cumulative_sd: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Flow:
    """Failures per operating hour in each window (start, end]; NaN where nobody worked."""

    start: Floats
    end: Floats
    rate: Floats


def interval_table(history: History, width_hours: float = 300, confidence: float = 0.9) -> IntervalTable:
    """Add up failures per equivalent machine, with Poisson errors and two-sided Student limits.

    Ages at which nobody worked add nothing. Where there would be more than `MAX_ROWS` rows, the width
    is a whole multiple of the one asked for.

    >>> fleet = History.of(end_hours=[600, 450], failure_machine=[0, 1, 0], failure_hours=[120, 300, 500])
    >>> table = interval_table(fleet)
    >>> table.machines.tolist(), table.cumulative.round(3).tolist()
    ([2.0, 1.5], [1.0, 1.667])
    """
    edges = _edges(history, width_hours)
    failures, hours = history.between(edges)
    machines = hours / np.diff(edges)
    mean = ratio(failures, machines)
    cumulative = np.nancumsum(mean)
    deviation = np.sqrt(np.nancumsum(ratio(mean, machines)))
    deviation[deviation == 0] = np.nan
    # The deviation is estimated from the failures so far, so they are its degrees of freedom.
    margin = stdtrit(np.maximum(np.cumsum(failures), 1), (1 + confidence) / 2) * deviation
    lower, upper = np.maximum(cumulative - margin, 0), cumulative + margin
    return IntervalTable(edges[:-1], edges[1:], machines, failures, mean, cumulative, deviation, lower, upper)


def failure_flow(history: History, step_hours: float = 100) -> Flow:
    """Slide a window of three steps over age. The step widens as the width of `interval_table` does.

    >>> fleet = History.of(end_hours=[400], failure_machine=[0, 0, 0], failure_hours=[20, 50, 350])
    >>> (failure_flow(fleet).rate * 300).round(6).tolist()
    [2.0, 1.0]
    """
    edges = _edges(history, step_hours, least_cells=STEPS_PER_WINDOW)
    if edges.size == 1:
        return Flow(edges[:0], edges[:0], edges[:0])
    failures, hours = (
        sliding_window_view(cells, STEPS_PER_WINDOW).sum(axis=1) for cells in history.between(edges)
    )
    return Flow(edges[:-STEPS_PER_WINDOW], edges[STEPS_PER_WINDOW:], ratio(failures, hours))


def _edges(history: History, width: float, least_cells: int = 1) -> Floats:
    """Multiples of the width that enclose every age at which a machine worked."""
    youngest, oldest = history.span
    if oldest == 0:
        return np.zeros(1)
    width *= math.ceil((oldest - youngest) / width / (MAX_ROWS - 2))
    # The quotients are rounded, so the last word goes to the edges themselves.
    numbers = np.arange(math.floor(youngest / width) - 1, math.ceil(oldest / width) + least_cells + 1)
    edges = np.round(numbers * float(width), 9)
    first = int(edges.searchsorted(youngest, side="right")) - 1
    return edges[first : max(int(edges.searchsorted(oldest)), first + least_cells) + 1]
