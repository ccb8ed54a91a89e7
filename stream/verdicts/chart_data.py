"""Computes the lines of a batch's charts, in the data's own units, for the pages and the metrics."""

from typing import NamedTuple, Self

import numpy as np

from stream.ledger.time_units import HOUR
from stream.report.analysis import FlowWindow
from stream.report.batch import Report
from stream.report.plan import PlanReport
from stream.report.verdicts import NormCurveReport, Sequential
from stream.stats.history import Floats
from stream.verdicts.snapshot import VerdictSnapshot

Points = list[tuple[float, float]]
FLOW_HOURS = 1_000
"""The failure flow is shown per so many operating hours."""


def accept_line(plan: PlanReport) -> Points:
    """The SPRT's accept boundary at each failure count, then vertical at the longest duration."""
    return [*((at, count) for count, at in enumerate(plan.accept_hours)), (plan.max_hours, plan.max_failures)]


def reject_line(plan: PlanReport) -> Points:
    """The SPRT's reject boundary at each failure count, then level at the count that always rejects."""
    top, end = plan.max_failures, plan.max_hours
    line: Points = [(min(at, end), count) for count, at in enumerate(plan.reject_hours[:top]) if at]
    if not line:
        return [(0, top), (end, top)]
    # The path lies on whole counts only, so between them the line may keep its mean slope.
    (first, least), (last, most) = line[0], line[-1]
    step = (last - first) / (most - least) if last > first else first
    return [(0, least - min(first / step, 1)), *line, (min(last + step, end), top), (end, top)]


def step_line(test: Sequential) -> Points:
    """The SPRT path as a step line, from the start to the decision or the present."""
    line: Points = [(0, 0)]
    for step in test.path:
        line += [(step.exposure, line[-1][1]), (step.exposure, step.failures)]
    return line


class Observed(NamedTuple):
    """Holds the age ranges, in hours and in order, in which at least one machine was observed."""

    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, snapshot: VerdictSnapshot) -> Self:
        spans = snapshot.timeline.columns
        worked = spans.end_age > spans.start_age
        starts, ends = np.sort(spans.start_age[worked]) / HOUR, np.sort(spans.end_age[worked]) / HOUR
        gaps = np.flatnonzero(starts[1:] > ends[:-1])
        return cls(np.append(starts[:1], starts[gaps + 1]), np.append(ends[gaps], ends[-1:]))

    def evenly(self, count: int) -> Floats:
        """Ages from the youngest to the oldest; none if no machine has worked."""
        return np.linspace(self.starts[0], self.ends[-1], count) if self.starts.size else self.starts


def mcf_at(report: Report, ages: Floats) -> dict[str, Floats]:
    """The MCF and its confidence band at these ages. The band is NaN before the first failure."""
    steps = np.array([point.hours for point in report.mcf]).searchsorted(ages, side="right")
    return {
        name: np.array([before, *(getattr(point, name) for point in report.mcf)], dtype=float)[steps]
        for name, before in (("mean", 0), ("lower", None), ("upper", None))
    }


def norm_at(norm: NormCurveReport, observed: Observed, ages: Floats) -> Floats:
    """What the MCF of a batch on its norm would be: like the MCF, it rises only at observed ages."""

    def curve(hours: Floats) -> Floats:
        return (norm.a * hours + norm.b) * hours

    starts, ends = observed
    before = np.append(0, np.cumsum(curve(ends) - curve(starts)))
    stretch = (starts.searchsorted(ages, side="right") - 1).clip(min=0)
    within = curve(ages.clip(starts[stretch], ends[stretch])) - curve(starts[stretch])
    return _where_valid(norm, ages, before[stretch] + within)


def flow_line(windows: tuple[FlowWindow, ...], observed: Observed) -> tuple[Floats, Floats]:
    """Each window's rate at the middle of its observed part, and level from there to the first and last ages.

    The rate is NaN where no machine worked. There must be a window.
    """
    youngest, oldest = observed.starts[0], observed.ends[-1]
    middles = np.clip([(window.start, window.end) for window in windows], youngest, oldest).mean(axis=1)
    rates = np.array([window.rate for window in windows], dtype=float) * FLOW_HOURS
    return np.array([youngest, *middles, oldest]), np.pad(rates, 1, mode="edge")


def norm_flow_at(norm: NormCurveReport, ages: Floats) -> Floats:
    """The slope of the norm curve."""
    return _where_valid(norm, ages, (2 * norm.a * ages + norm.b) * FLOW_HOURS)


def _where_valid(norm: NormCurveReport, ages: Floats, values: Floats) -> Floats:
    return np.where(ages <= (norm.valid_to or np.inf), values, np.nan)
