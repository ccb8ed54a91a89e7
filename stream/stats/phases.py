"""Finds the bathtub curve's phases (run-in, normal service, wear-out) where the failure flow shows them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
from scipy.special import xlogy

from stream.stats.curve import dispersion
from stream.stats.history import NEW_WITHIN_HOURS, Floats, History, ratio
from stream.stats.outliers import expected_failures

PhaseName = Literal["run_in", "normal", "wear_out"]

CELLS = 100
PENALTY = 12.0
"""What a phase must add to twice the log-likelihood."""


@dataclass(frozen=True)
class BathtubPhase:
    """A phase of the bathtub curve: the ages (start, end] and their failures per operating hour."""

    name: PhaseName
    start: float
    end: float
    rate: float


def find_phases(history: History) -> tuple[BathtubPhase, ...]:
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
    cuts = [youngest, *_normal_service(history.without_closing_failures(), edges), oldest]
    rates = ratio(*history.between(np.array(cuts))).tolist()
    phases = tuple(
        BathtubPhase(name, start, end, rate)
        for name, (start, end), rate in zip(get_args(PhaseName), pairwise(cuts), rates, strict=True)
        if end > start
    )
    return phases if len(phases) > 1 else ()


def _normal_service(history: History, edges: Floats) -> tuple[float, float]:
    """The edges at which the bottom of the likeliest bathtub begins and ends."""
    failures, hours = (np.concatenate([[0.0], np.cumsum(cells)]) for cells in history.between(edges))
    begin, end = np.indices((edges.size, edges.size))
    last = edges.size - 1
    stretches = list(pairwise([np.zeros_like(begin), begin, end, np.full_like(end, last)]))
    counts = np.array([failures[right] - failures[left] for left, right in stretches])
    rates = ratio(counts, [hours[right] - hours[left] for left, right in stretches])
    early, normal, late = rates

    run_in = (early > normal) & (edges[0] <= NEW_WITHIN_HOURS)
    allowed = (normal >= 0) & ((begin == 0) | run_in) & ((end == last) | (late > normal))
    # Machines that differ make the flow move as they come and go.
    penalty = PENALTY * max(dispersion(history, expected_failures(history))[0], 1)
    merit = 2 * np.nansum(xlogy(counts, rates), axis=0) - penalty * (begin > 0) - penalty * (end < last)
    best = np.where(allowed, merit, -np.inf).argmax()
    return float(edges[begin.flat[best]]), float(edges[end.flat[best]])
