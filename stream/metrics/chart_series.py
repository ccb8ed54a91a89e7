"""Exports a batch's charts as metrics, for Grafana's Trend panel.

A point's label is its index and its x coordinate is a value, so labels stay the same as the batch ages.
"""

from collections.abc import Iterator

import numpy as np

from stream.metrics.batch_series import SECONDS_PER_HOUR, MetricSample
from stream.report.batch import Report
from stream.report.verdicts import Sequential
from stream.stats.history import Floats, evenly_picked
from stream.verdicts import chart_data
from stream.verdicts.snapshot import VerdictSnapshot

TEST_POINTS = 40
AGE_POINTS = 24


def chart_samples(snapshot: VerdictSnapshot) -> Iterator[MetricSample]:
    """At most 4 series for each point of the test, and 7 for each point of age."""
    report = snapshot.report()
    yield from _test_samples(report.sequential)
    yield from _age_samples(report, chart_data.Observed.of(snapshot))


def _test_samples(test: Sequential) -> Iterator[MetricSample]:
    plan = test.plan
    accept, reject, path = (
        np.array(line, dtype=float)
        for line in (
            chart_data.accept_line(plan)[:-1],
            chart_data.reject_line(plan),
            chart_data.step_line(test),
        )
    )
    # The corners of all three lines, so that a usual plan is drawn exactly.
    corners = np.unique(np.concatenate([accept[:, 0], reject[:, 0], path[:, 0]]))
    grid = np.union1d(corners[evenly_picked(corners.size, TEST_POINTS - 2)], [accept[0, 0], path[-1, 0]])
    if plan.unit == "hours":
        yield from _points("chart_test_operating_seconds", grid * SECONDS_PER_HOUR)
    else:
        yield from _points("chart_test_expected_failures", grid)
    failures = path[path[:, 0].searchsorted(grid, side="right") - 1, 1]
    yield from _points("chart_test_failures", np.where(grid <= path[-1, 0], failures, np.nan), line="batch")
    for name, line in (("accept", accept), ("reject", reject)):
        values = np.interp(grid, line[:, 0], line[:, 1], left=np.nan)
        yield from _points("chart_test_failures", values, line=name)


def _age_samples(report: Report, observed: chart_data.Observed) -> Iterator[MetricSample]:
    ages, norm = observed.evenly(AGE_POINTS), report.norm_curve
    yield from _points("chart_age_seconds", ages * SECONDS_PER_HOUR)
    for name, values in chart_data.mcf_at(report, ages).items():
        yield from _points("chart_age_failures", values, line=name)
    yield from _points("chart_age_failures", chart_data.norm_at(norm, observed, ages), line="norm")
    if report.flow and ages.size:
        flow = np.interp(ages, *chart_data.flow_line(report.flow, observed))
        yield from _points("chart_age_flow", flow, line="batch")
    yield from _points("chart_age_flow", chart_data.norm_flow_at(norm, ages), line="norm")


def _points(name: str, values: Floats, **labels: str) -> Iterator[MetricSample]:
    known = np.flatnonzero(np.isfinite(values))
    for point, value in zip(known.tolist(), values[known].tolist(), strict=True):
        yield MetricSample(name, value, {**labels, "point": str(point)})
