"""Computes the descriptive parts of a report, such as trend, outliers and MCF, as pure functions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.config.batch import BatchPlan
from stream.report.analysis import AgeTables, Analysis, Estimate, Forecast, Outlier, Trend
from stream.report.base import Notice
from stream.report.forecast import MachineRate
from stream.stats.curve import forecast_failures
from stream.stats.frailty import Rates, shrunk_rates
from stream.stats.gaps import gap_test
from stream.stats.history import Floats, History, evenly_picked
from stream.stats.intervals import failure_flow, interval_table
from stream.stats.mcf import mean_cumulative_function
from stream.stats.outliers import expected_failures, heterogeneity, outlier_alarm, outlier_machines
from stream.stats.phases import find_phases
from stream.stats.trend import fit_power_law, laplace_test
from stream.timeline.life_data import LifeData
from stream.verdicts.assumptions import law_warnings, machine_warnings
from stream.verdicts.forecast import forecast_of
from stream.verdicts.indicators import Amounts, indicators, life, one_shot, spread
from stream.verdicts.subsystems import by_group, history_of
from stream.verdicts.system_totals import system_totals
from stream.verdicts.utilisation import out_of_service

MOST_OUTLIERS = 100
MOST_TO_INSPECT = 10
MOST_MCF_POINTS = 10_000


def analyse(evidence: LifeData, plan: BatchPlan) -> tuple[Analysis, list[Notice]]:
    """The report's summary analysis, and the warnings about violated assumptions."""
    history = history_of(evidence)
    expected = expected_failures(history)
    outliers, outlier_count = _outliers(evidence, plan, history, expected)
    rates = heterogeneity(history.counts, expected)
    repairs = Amounts([failure.repair_hours for failure in evidence.failures])
    labour = Amounts([failure.labour_hours for failure in evidence.failures])
    analysis = Analysis(
        trend=_trend(history),
        indicators=indicators(evidence, plan, history, repairs, labour, gap_test(history)),
        forecast=_forecast(history, plan),
        life=life(evidence, plan),
        spread=spread(history, repairs, labour, rates),
        one_shot=one_shot(evidence.demands, plan.confidence),
        outliers=outliers,
        outlier_count=outlier_count,
        inspect_first=_inspect_first(evidence, history, expected),
        coming=forecast_of(evidence, plan.forecast_days),
    )
    return analysis, [*law_warnings(history, plan, by_period=evidence.by_period), *machine_warnings(rates)]


def alarming_machines(evidence: LifeData, plan: BatchPlan) -> list[str]:
    """The outliers that an alert names, without the rest of the analysis."""
    history = history_of(evidence)
    outliers, _ = _outliers(evidence, plan, history, expected_failures(history))
    return [each.machine for each in outliers if each.alarm]


def machine_rates(evidence: LifeData) -> Rates:
    """Each machine's shrunk rate over that of the batch's mean machine at the same ages."""
    history = history_of(evidence)
    return shrunk_rates(history.counts, expected_failures(history))


def age_tables(evidence: LifeData, plan: BatchPlan) -> AgeTables:
    """The report's long tables: MCF, intervals, failure flow and phases by age, and the systems' totals."""
    history = history_of(evidence)
    mcf = mean_cumulative_function(history)
    lower, upper = mcf.band(plan.confidence)
    points = {**vars(mcf), "se": mcf.se, "lower": lower, "upper": upper}
    shown = evenly_picked(mcf.hours.size, MOST_MCF_POINTS)
    groups = by_group(history, evidence.failures)
    return AgeTables.model_validate(
        {
            "band_confidence": plan.confidence,
            "mcf": rows({name: column[shown] for name, column in points.items()}),
            "intervals": rows(vars(interval_table(history, plan.interval_hours, plan.confidence))),
            "flow": rows(vars(failure_flow(history))),
            "flow_by_group": {name: rows(vars(failure_flow(group))) for name, group in groups.items()},
            "phases": [vars(phase) for phase in find_phases(history)],
            "system_totals": system_totals(evidence),
        }
    )


def rows(columns: Mapping[str, NDArray[np.number[Any]]]) -> list[dict[str, float | None]]:
    """Turn columns into rows of plain numbers, with None for NaN."""
    values = [[None if math.isnan(value) else value for value in one.tolist()] for one in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def _outliers(
    evidence: LifeData, plan: BatchPlan, history: History, expected: Floats
) -> tuple[tuple[Outlier, ...], int]:
    """The clearest outliers, and how many there are."""

    def outlier(index: int) -> Outlier:
        failures, share = int(history.counts[index]), float(expected[index])
        alarm = outlier_alarm(failures, share, len(evidence.machines), plan.false_alarm_risk)
        return Outlier(
            machine=evidence.machines[index], failures=failures, expected_failures=share, alarm=alarm
        )

    found = outlier_machines(history.counts, expected)
    return tuple(map(outlier, found[:MOST_OUTLIERS])), found.size


def _inspect_first(evidence: LifeData, history: History, expected: Floats) -> tuple[MachineRate, ...]:
    """The outliers in service whose shrunk rate, too, lies above the batch's with its whole interval."""
    outliers, rates = outlier_machines(history.counts, expected), shrunk_rates(history.counts, expected)
    high = outliers[((rates.lower > 1) & ~out_of_service(evidence))[outliers]]
    return tuple(
        MachineRate(
            machine=evidence.machines[index],
            failures=history.counts.item(index),
            expected_failures=expected.item(index),
            relative_rate=rates.estimate.item(index),
            lower=rates.lower.item(index),
            upper=rates.upper.item(index),
        )
        for index in high[np.argsort(-rates.estimate[high], kind="stable")[:MOST_TO_INSPECT]].tolist()
    )


def _trend(history: History) -> Trend:
    test, law = laplace_test(history), fit_power_law(history)
    return Trend(
        laplace=test.statistic if test else None,
        p_value=test.p_value if test else None,
        power_law_shape=law.shape if law else None,
    )


def _forecast(history: History, plan: BatchPlan) -> Forecast:
    age, norm = plan.control_hours, plan.norm
    failures, mtbf = Estimate(), Estimate()
    if count := forecast_failures(history, age, plan.confidence):
        failures = Estimate(**vars(count))
        mtbf = Estimate(estimate=age / count.estimate, lower=age / count.upper, upper=age / count.lower)
    return Forecast(
        control_hours=age,
        confidence=plan.confidence,
        failures=failures,
        mtbf=mtbf,
        norm_failures=(norm.a * age + norm.b) * age if age <= (norm.valid_to or math.inf) else None,
    )
