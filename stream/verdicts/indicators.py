"""Computes a batch's indicators of maintainability, availability and durability."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from stream.config.batch import BatchPlan
from stream.config.norms import GROUP_NAMES
from stream.ledger.records import Facts
from stream.report.analysis import Estimate, Indicators, Life, LifeSpan, OneShot, Spread, SpreadRow
from stream.report.wording import figure
from stream.stats.availability import time_shares
from stream.stats.calculators import failure_free_probability, gamma_percent_hours
from stream.stats.confidence import MtbfLimits, mtbf_limits
from stream.stats.gaps import GapTest
from stream.stats.history import NEW_WITHIN_HOURS, Floats, History
from stream.stats.life import Survival, first_failure_totals, kaplan_meier
from stream.stats.one_shot import one_shot_reliability
from stream.stats.outliers import Heterogeneity
from stream.stats.spread import spread_between
from stream.timeline.life_data import LifeData
from stream.verdicts.assumptions import refutes_constant_rate
from stream.verdicts.subsystems import tally

MOST_SYSTEMS = 50
MOST_CAUSES = 20
OTHERS = "(others)"
_NOT_EXPONENTIAL = "No life is stated from the exponential law, since the failures do not follow it."


class Amounts:
    """Holds a duration or cost that only some failures give. Missing values count as the mean, not as 0."""

    def __init__(self, values: Sequence[float | None]) -> None:
        self._values = np.array(values, dtype=float)  # None becomes NaN.
        self.given: Floats = self._values[~np.isnan(self._values)]
        self.mean = float(self.given.sum()) / self.given.size if self.given.size else None
        self.total = None if self.mean is None else self.mean * len(values)

    def per_machine(self, history: History) -> Floats | None:
        """Each machine's total."""
        if self.mean is None:
            return None
        filled = np.where(np.isnan(self._values), self.mean, self._values)
        return np.bincount(history.failure_machine, filled, history.end_hours.size).astype(np.float64)


def indicators(
    evidence: LifeData,
    plan: BatchPlan,
    history: History,
    repairs: Amounts,
    labour: Amounts,
    gaps: GapTest | None,
) -> Indicators:
    """What repairs cost, how much of its time the fleet works, and how long it works with no failure."""
    failures, hours = evidence.failures, float(history.hours.sum())
    shares = time_shares(hours, _downtime(evidence, repairs), *_stops(evidence.downtimes))
    mtbf = mtbf_limits(hours, len(failures), plan.confidence)
    timed = repairs.given.size
    refuted = refutes_constant_rate(history, by_period=evidence.by_period)
    law, oldest = MtbfLimits(None, None, None) if refuted else mtbf, _ages_seen(history)
    first = law if refuted else mtbf_limits(*first_failure_totals(history), plan.confidence)
    gamma_hours = _of_each(law, lambda one: gamma_percent_hours(one, plan.gamma_percent))
    groups: Counter[int] = Counter([failure.group or 0 for failure in failures])
    return Indicators(
        mttr=repairs.mean,
        timed_repairs=timed,
        open_repairs=len(evidence.open_repairs),
        open_repair_hours=sum(evidence.open_repairs.values()),
        repair_within_hours=plan.repair_within_hours,
        repaired_within=np.count_nonzero(repairs.given <= plan.repair_within_hours) / timed
        if timed
        else None,
        mean_labour_hours=labour.mean,
        labour_per_operating_hour=labour.total / hours if labour.total is not None and hours else None,
        mean_cost=Amounts([failure.cost for failure in failures]).mean,
        availability=shares.availability if failures else None,
        technical_utilisation=shares.technical_utilisation,
        overall_utilisation=shares.overall_utilisation,
        mission_hours=plan.mission_hours,
        failure_free_probability=_of_each(law, lambda one: failure_free_probability(one, plan.mission_hours))
        if plan.mission_hours <= oldest
        else Estimate(),
        gamma_percent=plan.gamma_percent,
        gamma_percent_hours=_within(gamma_hours, oldest),
        time_to_first_failure=_within(_of_each(first, float), oldest),
        life_limit=_NOT_EXPONENTIAL
        if refuted
        else f"No life is stated beyond the {figure(oldest)} h of age seen.",
        gap_variation=gaps.variation if gaps else None,
        failures_by_system=_commonest([failure.system for failure in failures], MOST_SYSTEMS),
        failures_by_group={name: groups[number] for number, name in GROUP_NAMES.items() if number in groups},
        failures_by_cause=_commonest([failure.cause for failure in failures], MOST_CAUSES),
    )


def life(evidence: LifeData, plan: BatchPlan) -> Life:
    """Life in hours, and by the calendar for the machines whose calendar age is known."""
    worn_out = int(np.count_nonzero(evidence.worn_out))
    if not worn_out:
        return Life(worn_out=0, operating_hours=LifeSpan(), calendar_hours=LifeSpan())

    def span(curve: Survival | None) -> LifeSpan:
        if curve is None:
            return LifeSpan()
        reached = curve.reached_by(plan.gamma_percent / 100)
        return LifeSpan(mean=curve.mean, restricted_mean=curve.restricted_mean, gamma_percent_life=reached)

    new = evidence.start_hours <= NEW_WITHIN_HOURS
    return Life(
        worn_out=worn_out,
        operating_hours=span(kaplan_meier(evidence.end_hours, evidence.worn_out, evidence.start_hours)),
        calendar_hours=span(kaplan_meier(evidence.calendar_hours[new], evidence.worn_out[new])),
    )


def spread(history: History, repairs: Amounts, labour: Amounts, rates: Heterogeneity | None) -> Spread:
    """Differences between the machines that have worked or failed."""
    active = (history.hours > 0) | (history.counts > 0)

    def row(totals: Floats | None) -> SpreadRow:
        described = None if totals is None else spread_between(totals[active])
        return SpreadRow(**vars(described)) if described else SpreadRow()

    return Spread(
        failures=row(history.counts.astype(np.float64)),
        labour_hours=row(labour.per_machine(history)),
        repair_hours=row(repairs.per_machine(history)),
        rate_variation=rates.variation if rates else None,
        p_value=rates.p_value if rates else None,
    )


def one_shot(demands: Sequence[Facts], confidence: float) -> OneShot:
    """Reliability on demand."""
    if not demands:
        return OneShot(demands=0, failures=0, reliability=Estimate(), after_fixes=None)
    fixed = [demand.design_fixed for demand in demands if not demand.success]
    result = one_shot_reliability(len(demands), len(fixed), sum(fixed), confidence)
    return OneShot(
        demands=len(demands),
        failures=len(fixed),
        reliability=Estimate(estimate=result.estimate, lower=result.lower, upper=result.upper),
        after_fixes=result.after_fixes,
    )


def _downtime(evidence: LifeData, repairs: Amounts) -> float | None:
    """The hours of all repairs. An open one has lasted its time so far, and will last at least the mean."""
    so_far, mean = evidence.open_repairs.values(), repairs.mean
    if mean is None and len(so_far) < len(evidence.failures):
        return None
    return (repairs.total or 0) + sum(max(hours - (mean or 0), 0) for hours in so_far)


def _ages_seen(history: History) -> float:
    worked = history.hours > 0
    return float(history.end_hours[worked].max() - history.start_hours[worked].min()) if worked.any() else 0


def _within(life: Estimate, oldest: float) -> Estimate:
    return Estimate(**{name: hours for name, hours in life if hours is not None and hours <= oldest})


def _stops(downtimes: Sequence[Facts]) -> tuple[float | None, float | None]:
    """Hours of maintenance and of organisational stops. Both are None if the batch reports no stop."""
    if not downtimes:
        return None, None
    hours = {"maintenance": 0.0, "organisational": 0.0}
    for stop in downtimes:
        if stop.reason and stop.duration_hours:
            hours[stop.reason] += stop.duration_hours
    return hours["maintenance"], hours["organisational"]


def _of_each(mtbf: MtbfLimits, rising: Callable[[float], float]) -> Estimate:
    estimate, lower, upper = (None if hours is None else rising(hours) for hours in mtbf)
    return Estimate(estimate=estimate, lower=lower, upper=upper)


def _commonest(labels: Sequence[str | None], most: int) -> dict[str, int]:
    counts = list(tally(labels).items())
    kept = dict(counts[:most])
    if len(counts) > most:
        kept[OTHERS] = kept.get(OTHERS, 0) + sum(count for _, count in counts[most:])
    return kept
