"""Designs a batch's SPRT from its settings: the boundaries and the true risks."""

from decimal import ROUND_CEILING, Context
from functools import cache
from math import inf
from typing import NamedTuple

from stream.config.batch import BatchPlan, PlanTable
from stream.errors import InputError
from stream.report.plan import MachineHours, OperatingPoint, PlanReport, PlanStudy
from stream.stats.sequential import Boundaries, Performance, outcome, performance, table_plan, wald_plan
from stream.verdicts.clause import acceptance_clause

_RATIOS = (1.01, 100)


class _Request(NamedTuple):
    """Holds all that a design depends on. It is independent of the norm, so that batches can share it."""

    choice: str | PlanTable
    ratio: float
    producer_risk: float
    consumer_risk: float
    max_failures: int | None
    max_time: float | None


def design_plan(plan: BatchPlan) -> PlanReport:
    """The batch's test, in hours, or in expected failures if it has no `mtbf_norm`.

    Raises:
        InputError: if a typed table is wrong, or no plan fits within a cap.
    """
    norm = plan.mtbf_norm or 1.0
    boundaries, achieved = _design(_request(plan))
    accept = tuple(min(time * norm, plan.max_hours or inf) for time in boundaries.accept)
    return PlanReport(
        kind="table" if isinstance(plan.plan, PlanTable) else plan.plan,
        unit="hours" if plan.mtbf_norm else "expected_failures",
        mtbf_norm=plan.mtbf_norm,
        mtbf_accept=plan.mtbf_accept or (plan.mtbf_norm and plan.mtbf_norm * plan.ratio),
        discrimination_ratio=plan.ratio,
        producer_risk=plan.producer_risk,
        consumer_risk=plan.consumer_risk,
        true_producer_risk=achieved.producer_risk,
        true_consumer_risk=achieved.consumer_risk,
        accept_hours=accept,
        reject_hours=tuple(time * norm or None for time in boundaries.reject),
        max_failures=boundaries.max_failures,
        max_hours=accept[-1],
        expected_hours_good=achieved.expected_time_good * norm,
        expected_hours_bad=achieved.expected_time_bad * norm,
    )


def study_plan(plan: BatchPlan, most_machines: int) -> PlanStudy:
    """The test with its operating characteristic, and its length for 1 to so many machines."""
    design = design_plan(plan)
    shares = (
        MachineHours(
            machines=machines,
            shortest_hours=design.accept_hours[0] / machines,
            expected_hours_good=design.expected_hours_good / machines,
            expected_hours_bad=design.expected_hours_bad / machines,
            max_hours=design.max_hours / machines,
        )
        for machines in range(1, most_machines + 1)
    )
    return PlanStudy(
        **dict(design),
        operating_characteristic=_operating_characteristic(plan),
        hours_per_machine=tuple(shares),
        clause=acceptance_clause(plan, design),
    )


def _operating_characteristic(plan: BatchPlan) -> tuple[OperatingPoint, ...]:
    """What the test does at true MTBFs from well under the norm to well over the acceptable one."""
    norm = plan.mtbf_norm or 1.0
    boundaries, _ = _design(_request(plan))
    multiples = [plan.ratio ** (quarter / 4) for quarter in (-4, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8)]
    outcomes = [outcome(boundaries, multiple) for multiple in multiples]
    return tuple(
        OperatingPoint(
            mtbf=plan.mtbf_norm and multiple * norm,
            multiple_of_norm=multiple,
            accept_probability=result.accept_probability,
            expected_hours=result.expected_time * norm,
        )
        for multiple, result in zip(multiples, outcomes, strict=True)
    )


def _request(plan: BatchPlan) -> _Request:
    # Rounding lets 114.8/70 and 164/100 share a design.
    ratio = round(plan.ratio, 12)
    if not _RATIOS[0] <= ratio <= _RATIOS[1]:
        raise InputError(
            f"mtbf_accept is {plan.ratio:.9g} times mtbf_norm; it must be {_RATIOS[0]} to {_RATIOS[1]} times"
        )
    max_time = None
    if plan.max_hours and plan.mtbf_norm:
        max_time = round(plan.max_hours / plan.mtbf_norm, 12)
        least = _least_time(ratio, plan.producer_risk, plan.consumer_risk)
        if max_time < least:
            hours = Context(prec=5, rounding=ROUND_CEILING).create_decimal(least * plan.mtbf_norm)
            raise InputError(
                f"no plan holds these risks with max_hours = {plan.max_hours:g}; "
                f"the least that would do is {hours:f}"
            )
    return _Request(plan.plan, ratio, plan.producer_risk, plan.consumer_risk, plan.max_failures, max_time)


@cache
def _least_time(ratio: float, producer_risk: float, consumer_risk: float) -> float:
    from stream.stats.exact_plan import shortest_plan

    return shortest_plan(ratio, producer_risk, consumer_risk).accept[-1]


# Unbounded: the configuration limits the designs, and none may be redone while the stream runs.
@cache
def _design(request: _Request) -> tuple[Boundaries, Performance]:
    choice, ratio, producer_risk, consumer_risk, max_failures, max_time = request
    if isinstance(choice, PlanTable):
        boundaries = table_plan(choice.accept, choice.reject)
    elif choice == "wald":
        boundaries = wald_plan(ratio, producer_risk, consumer_risk)
    else:
        # Imported here because scipy.optimize is slow to load.
        from stream.stats.exact_plan import exact_plan

        boundaries = exact_plan(
            ratio, producer_risk, consumer_risk, max_failures=max_failures, max_time=max_time
        )
    return boundaries, performance(boundaries, ratio)
