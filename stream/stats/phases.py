"""Run-in, normal service and wear-out, where the failure flow shows them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import xlogy

from stream.stats.curve import dispersion
from stream.stats.history import NEW_WITHIN_HOURS, Floats, History, ratio
from stream.stats.outliers import expected_failures

PhaseName = Literal["run_in", "normal", "wear_out"]

CELLS = 100
PENALTY = 10.0
"""What a phase must add to twice the log-likelihood."""


@dataclass(frozen=True)
class Phase:
    """The ages (start, end] and their failures per operating hour."""

    name: PhaseName
    start: float
    end: float
    rate: float


def find_phases(history: History) -> tuple[Phase, ...]:
    """Fit a bathtub of three constant rates, and keep each of its rims only if it earns `PENALTY`.

    The result is empty if neither does. A run-in needs a machine that was seen from new.

    >>> ages = [*range(1, 21), 400, 900]
    >>> engine = History.of(end_hours=[1000], failure_machine=[0] * len(ages), failure_hours=ages)
    >>> [(phase.name, phase.end) for phase in find_phases(engine)]
    [('run_in', 20.0), ('normal', 1000.0)]
    """
    youngest, oldest = history.span
    if oldest == 0:
        return ()
    edges = np.unique(np.linspace(youngest, oldest, CELLS + 1))
    failures, hours = (np.concatenate([[0.0], np.cumsum(cells)]) for cells in history.between(edges))
    # Row: the edge at which normal service begins. Column: the edge at which it ends.
    begin, end = np.indices((edges.size, edges.size))
    last = edges.size - 1
    stretches = [(np.zeros_like(begin), begin), (begin, end), (end, np.full_like(end, last))]
    counts = [failures[right] - failures[left] for left, right in stretches]
    rates = [ratio(n, hours[right] - hours[left]) for n, (left, right) in zip(counts, stretches, strict=True)]
    early, normal, late = rates

    allowed = (normal >= 0) & ((begin == 0) | (early > normal)) & ((end == last) | (late > normal))
    allowed &= (begin == 0) | (youngest <= NEW_WITHIN_HOURS)
    # Machines that differ make the flow move as they come and go.
    penalty = PENALTY * max(dispersion(history, expected_failures(history))[0], 1)
    fit = 2 * sum(np.nan_to_num(xlogy(n, rate)) for n, rate in zip(counts, rates, strict=True))
    merit = np.where(allowed, fit - penalty * (begin > 0) - penalty * (end < last), -np.inf)
    best = np.unravel_index(merit.argmax(), merit.shape)

    cuts = edges[[0, int(best[0]), int(best[1]), last]].tolist()
    names: dict[PhaseName, Floats] = {"run_in": early, "normal": normal, "wear_out": late}
    phases = tuple(
        Phase(name, start, stop, float(rate[best]))
        for (name, rate), start, stop in zip(names.items(), cuts, cuts[1:], strict=False)
        if stop > start
    )
    return phases if len(phases) > 1 else ()
