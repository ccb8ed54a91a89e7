"""Forecasts failures, spares and cost for one batch or several, at recent utilisation or planned hours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stream.ledger.records import Facts
from stream.report.forecast import Coming, SystemComing
from stream.report.wording import counted, figure
from stream.stats.history import Floats, History
from stream.stats.prediction import LEAST_FAILURES, Prediction, predict_failures, recent_part
from stream.timeline.life_data import LifeData
from stream.verdicts.indicators import MOST_SYSTEMS, OTHERS, Amounts
from stream.verdicts.subsystems import closed_history, tally
from stream.verdicts.utilisation import hours_per_day, out_of_service

SPARES_CERTAINTY = 0.95
MOST_HOURS_AHEAD = 10
"""As a multiple of the hours observed."""
LEAST_DAYS_BACK = 365
"""A forecast looks back at least a year, to cover all seasons, and at least `HORIZONS_BACK` horizons."""
HORIZONS_BACK = 4
NO_SYSTEM = "(no system)"
UNDATED = (
    "The input gives ages and no dates, so it does not say how much the machines will work. "
    "Give their hours to `fleetverdict forecast --planned-hours`."
)
NO_UTILISATION = (
    "There is too little history for a forecast: no machine's meter has yet shown how much it works."
)


@dataclass(frozen=True)
class Workload:
    """Holds the failures forecast for some machines' future hours, and their cost and repair time."""

    machines: int = 0
    idle_machines: int = 0
    operating_hours: float = 0.0
    failures: Prediction = field(default_factory=Prediction)
    systems: Mapping[str, Prediction] = field(default_factory=dict)
    """Together they are `failures`: those that name none are under `NO_SYSTEM`."""
    cost: float | None = None
    repair_hours: float | None = None
    labour_hours: float | None = None


def forecast_of(evidence: LifeData, days: float) -> Coming:
    """The report's forecast, in which each machine continues at its recent utilisation."""
    return describe(workload(evidence, hours_per_day(evidence) * days, days), days)


def recent_history(evidence: LifeData, history: History, days: float) -> History:
    """The part of the history that a forecast of so many days rests on. Without dates it is the whole."""
    if not evidence.dated:
        return history
    ended, at_least = evidence.hours_since_end, 24 * max(LEAST_DAYS_BACK, HORIZONS_BACK * days)
    return recent_part(history, ended + evidence.calendar_hours, ended, at_least)


def failures_ahead(whole: History, recent: History, future_hours: Floats) -> Prediction | str:
    """The failures in these hours of each machine, or the reason why they cannot be forecast."""
    observed, ahead = float(whole.hours.sum()), float(future_hours.sum())
    if observed and not ahead:
        return Prediction()
    failures = predict_failures(recent, future_hours)
    if failures is None:
        seen = int(recent.counts[recent.hours > 0].sum())
        return (
            f"There is too little history for a forecast: it takes {LEAST_FAILURES} failures with hours of "
            f"work around them, and the {figure(observed)} h observed hold {seen}."
        )
    if ahead > MOST_HOURS_AHEAD * observed:
        return (
            f"There is too little history for a forecast: the coming {figure(ahead)} h are over "
            f"{MOST_HOURS_AHEAD} times the {figure(observed)} h observed. A shorter forecast can be made."
        )
    return failures


def workload(evidence: LifeData, future_hours: Floats, days: float) -> Workload | str:
    """The forecast for these hours of each machine, or the reason why there is none. NaN is unknown."""
    if np.isnan(future_hours).any():
        return NO_UTILISATION if evidence.dated else UNDATED
    whole = closed_history(evidence)
    recent = recent_history(evidence, whole, days)
    failures = failures_ahead(whole, recent, future_hours)
    if isinstance(failures, str):
        return failures
    idle = int(np.count_nonzero((future_hours == 0) & ~out_of_service(evidence)))
    if not future_hours.any():
        return Workload(idle_machines=idle)

    def in_all(amounts: Sequence[float | None]) -> float | None:
        mean = Amounts(amounts).mean
        return None if mean is None else mean * failures.expected

    events = evidence.failures
    return Workload(
        machines=int(np.count_nonzero(future_hours)),
        idle_machines=idle,
        operating_hours=float(future_hours.sum()),
        failures=failures,
        systems=_by_system(events, recent.failure_hours.size, failures),
        cost=in_all([event.cost for event in events]),
        repair_hours=in_all([event.repair_hours for event in events]),
        labour_hours=in_all([event.labour_hours for event in events]),
    )


def total(workloads: Sequence[Workload]) -> Workload:
    """Sum the forecasts of batches that share a spares store. An amount that one lacks is unknown for all."""
    working = [each for each in workloads if each.machines]

    def known(amounts: list[float | None]) -> float | None:
        return None if None in amounts or not amounts else sum(filter(None, amounts))

    spellings: dict[str, str] = {}
    systems: dict[str, Prediction] = {}
    for each in working:
        for spelling, failures in each.systems.items():
            name = spellings.setdefault(spelling.casefold(), spelling)
            systems[name] = systems.get(name, Prediction()) + failures
    return Workload(
        machines=sum(each.machines for each in working),
        idle_machines=sum(each.idle_machines for each in workloads),
        operating_hours=sum(each.operating_hours for each in working),
        failures=sum((each.failures for each in working), Prediction()),
        systems=systems,
        cost=known([each.cost for each in working]),
        repair_hours=known([each.repair_hours for each in working]),
        labour_hours=known([each.labour_hours for each in working]),
    )


def describe(forecast: Workload | str, days: float, *, planned: bool = False) -> Coming:
    """A forecast, or the reason for none, as the report gives it."""
    if isinstance(forecast, str):
        return Coming(days=days, sentence=forecast, reason=forecast)
    lower, upper = forecast.failures.interval
    systems = sorted(
        forecast.systems.items() if set(forecast.systems) != {NO_SYSTEM} else [],
        key=lambda item: (item[0] in (OTHERS, NO_SYSTEM), -item[1].expected, item[0]),
    )
    sentence = "No machine is in use, so no failures are expected: all are retired, parked or long silent."
    if forecast.machines:
        work = f"{figure(forecast.operating_hours)} h"
        machines = counted(forecast.machines, "machine")
        when = (
            f"in the planned {work} of {machines}"
            if planned
            else f"in the next {days:,g} day{'s' * (days != 1)}, from {machines} in use for {work}"
        )
        sentence = (
            f"Expect about {figure(forecast.failures.expected)} failures {when}: "
            f"between {lower:,} and {upper:,} with 90% certainty."
        )
        if forecast.idle_machines:
            why = "with no planned hours" if planned else "parked or long silent"
            sentence += f" That leaves out {counted(forecast.idle_machines, 'machine')}, {why}."
    elif planned:
        sentence = "No hours are planned for any machine in service, so no failures are expected."
    return Coming(
        days=days,
        sentence=sentence,
        machines=forecast.machines,
        idle_machines=forecast.idle_machines,
        operating_hours=forecast.operating_hours,
        expected=forecast.failures.expected,
        lower=lower,
        upper=upper,
        expected_cost=forecast.cost,
        expected_repair_hours=forecast.repair_hours,
        expected_labour_hours=forecast.labour_hours,
        by_system={
            name: SystemComing(expected=failures.expected, spares=failures.quantile(SPARES_CERTAINTY))
            for name, failures in systems
        },
    )


def _by_system(events: Sequence[Facts], recent: int, failures: Prediction) -> dict[str, Prediction]:
    """Split the forecast by the systems' shares of past failures, weighting the ``recent`` newest most."""
    labels = [event.system for event in events]
    names = [*list(tally(labels))[:MOST_SYSTEMS], OTHERS, NO_SYSTEM]
    places = {name.casefold(): place for place, name in enumerate(names)}
    place_of = {label: places.get((label or NO_SYSTEM).casefold(), places[OTHERS]) for label in set(labels)}
    weights = (np.arange(1, len(events) + 1) / len(events)) ** (len(events) / recent)
    kinds = np.array([place_of[label] for label in labels])
    shares = np.bincount(kinds, weights) / weights.sum()
    worth = float(weights.sum() ** 2 / (weights @ weights))
    return {names[place]: failures.part(min(shares[place], 1), worth) for place in np.unique(kinds)}
