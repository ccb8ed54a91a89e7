"""Warnings for data that contradict what the verdicts assume."""

import numpy as np

from stream.config.batch import BatchPlan
from stream.report.base import Notice
from stream.report.wording import figure
from stream.stats.gaps import gap_test
from stream.stats.history import History
from stream.stats.outliers import Heterogeneity
from stream.stats.trend import laplace_test

LAW_LEVEL = 0.025
"""For each of the two tests of the exponential law."""
USUAL_VARIATION = (0.8, 1.2)
LEAST_FAILURES_FOR_GAPS = 10
MACHINES_LEVEL = 0.01


def law_warnings(history: History, plan: BatchPlan) -> list[Notice]:
    """Warn of a trend, or of gaps that are too regular or too scattered, on the sequential test's scale."""
    on_curve = plan.mtbf_norm is None
    if on_curve:
        norm = plan.norm
        history = history.until(norm.valid_to or np.inf).rescaled(lambda age: (norm.a * age + norm.b) * age)
    findings = [*_trend(history, on_curve), *_scatter(history)]
    if not findings:
        return []
    assumed = "failures that follow the norm curve's shape" if on_curve else "a constant failure rate"
    message = (
        f"The failures do not follow the exponential law: {', and '.join(findings)}. The sequential test "
        f"assumes {assumed}, so its stated risks do not hold, and the MTBF is only an average over the ages "
        "seen. Look at the failures by age and at the drift alarm; `fleetverdict fit` gives a norm curve "
        "that allows for age."
    )
    return [Notice(code="not_exponential", message=message)]


def machine_warnings(rates: Heterogeneity | None) -> list[Notice]:
    """Warn when the machines' rates differ beyond chance."""
    if rates is None or rates.p_value >= MACHINES_LEVEL:
        return []
    message = (
        f"The machines' failure rates differ by about {rates.variation:.0%} of their mean, more than chance, "
        f"hours and age explain ({_chance(rates.p_value)}). The verdicts describe these machines, not their "
        "design: another batch of the same design could be judged otherwise. Look for outlier machines and "
        "for differences in duty, operator or site."
    )
    return [Notice(code="machines_differ", message=message)]


def _trend(history: History, on_curve: bool) -> list[str]:
    test = laplace_test(history.without_closing_failures())
    if test is None or test.p_value >= LAW_LEVEL:
        return []
    pace = "more" if test.statistic > 0 else "less"
    against = " than the norm curve's shape has them" if on_curve else ""
    return [f"they come {pace} often with age{against} (trend test, {_chance(test.p_value)})"]


def _scatter(history: History) -> list[str]:
    test = gap_test(history) if history.failure_hours.size >= LEAST_FAILURES_FOR_GAPS else None
    if test is None or test.p_value >= LAW_LEVEL:
        return []
    least, most = USUAL_VARIATION
    clustered = test.statistic > 0
    if not (test.variation > most if clustered else test.variation < least):
        return []
    return [
        f"they come {'too unevenly' if clustered else 'too regularly'} (the times between them have a "
        f"coefficient of variation of {figure(test.variation)}, outside {least} to {most})"
    ]


def _chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
