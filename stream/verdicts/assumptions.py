"""Warns when the data contradict the verdicts' assumptions: the exponential law, and equal machines."""

from typing import NamedTuple

import numpy as np

from stream.config.batch import BatchPlan
from stream.report.base import Notice
from stream.report.wording import figure, with_hint
from stream.stats.gaps import burst_factor, gap_test
from stream.stats.history import History, remembered
from stream.stats.outliers import Heterogeneity
from stream.stats.trend import LaplaceTest, laplace_test, shape_test

LAW_LEVEL = 0.025
"""The significance level of each of the two tests of the exponential law."""
SHAPE_LEVEL = 0.1
USUAL_VARIATION = (0.8, 1.2)
LEAST_FAILURES_FOR_GAPS = 10
LEAST_BURSTS = 1.1
"""The burst factor from which uneven failures are put down to duplicates alone."""
MACHINES_LEVEL = 0.01


class _Finding(NamedTuple):
    seen: str
    advice: str
    hint: str


def law_warnings(history: History, plan: BatchPlan, *, by_period: bool = False) -> list[Notice]:
    """Warn of a trend, or of gaps that are too regular or too scattered, on the sequential test's scale.

    Counts ``by_period`` are spread evenly over their hours. That hides the gaps and follows no curve, but
    it cannot make up a departure from a constant rate.
    """
    on_curve = plan.mtbf_norm is None
    if on_curve and by_period:
        return []
    if on_curve:
        norm = plan.norm
        history = history.until(norm.valid_to or np.inf).rescaled(lambda age: (norm.a * age + norm.b) * age)
    findings = _trend(history, on_curve) + ([] if by_period else _scatter(history))
    if not findings:
        return []
    assumed = "failures that follow the norm curve's shape" if on_curve else "a constant failure rate"
    message = (
        f"The failures do not follow the exponential law: {', and '.join(each.seen for each in findings)}. "
        f"The sequential test assumes {assumed}, at random times, so its stated risks do not hold. "
        + " ".join(each.advice for each in findings)
    )
    hint = "; ".join(each.hint for each in findings)
    return [Notice(code="not_exponential", message=with_hint(message, hint))]


def refutes_constant_rate(history: History, *, by_period: bool) -> bool:
    """Whether the data speak against the exponential law, whatever the batch's norm is.

    Where units leave service when they fail, Laplace's test always fires, and the shape's test decides.
    """
    if _trend(history, on_curve=False) or (not by_period and _scatter(history)):
        return True
    trend = laplace_test(history)
    return trend is not None and trend.p_value < LAW_LEVEL and shape_test(history) < SHAPE_LEVEL


def machine_warnings(rates: Heterogeneity | None) -> list[Notice]:
    """Warn when the machines' rates differ beyond chance."""
    if rates is None or rates.p_value >= MACHINES_LEVEL:
        return []
    message = (
        f"The machines' failure rates differ by about {rates.variation:.0%} of their mean, more than chance, "
        f"hours and age explain ({_chance(rates.p_value)}). The sequential test and the norm comparison "
        "describe these machines, not their design; the verdict on the design allows for the difference. "
        "Compare the machines, and look for differences in duty, operator or site."
    )
    return [Notice(code="machines_differ", message=message)]


@remembered
def _open_trend(history: History) -> LaplaceTest | None:
    return laplace_test(history.without_closing_failures())


def _trend(history: History, on_curve: bool) -> list[_Finding]:
    test = _open_trend(history)
    if test is None or test.p_value >= LAW_LEVEL:
        return []
    pace = "more" if test.statistic > 0 else "less"
    against = " than the norm curve's shape has them" if on_curve else ""
    look = (
        "Look at the failures by age and at the drift alarm"
        if test.statistic > 0
        else "Look at the failures by age for a run-in, and check that recent failures are still reported"
    )
    return [
        _Finding(
            f"they come {pace} often with age{against} (trend test, {_chance(test.p_value)})",
            f"The MTBF is only an average over the ages seen. {look}.",
            "`fleetverdict fit` gives a norm curve that allows for age",
        )
    ]


def _scatter(history: History) -> list[_Finding]:
    test = gap_test(history) if history.failure_hours.size >= LEAST_FAILURES_FOR_GAPS else None
    if test is None or test.p_value >= LAW_LEVEL:
        return []
    least, most = USUAL_VARIATION
    measured = (
        f"(the times between them have a coefficient of variation of {figure(test.variation)}, "
        f"outside {least} to {most})"
    )
    if test.statistic > 0 and test.variation > most:
        advice = "If one breakdown is entered as several work orders, exclude the repeats."
        if burst_factor(history) < LEAST_BURSTS:
            advice = f"Look for machines or ages that fail more than the others. {advice}"
        return [_Finding(f"they come too unevenly {measured}", advice, "same_failure_hours counts them once")]
    if test.statistic < 0 and test.variation < least:
        advice = (
            "Check whether scheduled services are entered as failures, and exclude those. "
            "If a part wears out this regularly, plan its replacement."
        )
        return [_Finding(f"they come too regularly {measured}", advice, "exclude_causes or relevant = false")]
    return []


def _chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
