"""Backtests the failure forecast: it cuts a batch's history, forecasts, and compares with what happened."""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import lru_cache
from math import ceil

import numpy as np

from stream.report.backtest import Backtest, Score, Trial, Window
from stream.stats.history import Floats, History
from stream.stats.prediction import Prediction
from stream.timeline.life_data import LifeData
from stream.verdicts.forecast import failures_ahead, recent_history
from stream.verdicts.subsystems import closed_history
from stream.verdicts.utilisation import hours_per_day

LEAST_CUTS = 20
"""A history that holds fewer whole windows is cut more often, and its windows overlap."""
MOST_CUTS = 60


def backtest_by_age(history: History, hours: float) -> Backtest:
    """For ages with no dates: cut every machine at one age, and forecast its next ``hours``."""
    youngest, oldest = history.span
    step, steps_ahead, cuts = _cuts(oldest - youngest, hours)
    windows = []
    for age in (oldest - cut * step for cut in cuts):
        past, then = history.until(age), history.until(age + hours)
        # A machine that is first seen later has no part in this forecast.
        worked = np.where(history.start_hours <= age, then.end_hours - past.end_hours, 0)
        failures = int((then.counts - past.counts)[worked > 0].sum())
        trial = _trial(past, past, worked, failures) if worked.any() else None
        windows.append(Window(date=None, age=age, at_recent_use=None, at_hours_worked=trial))
    return _backtest(windows, None, hours, steps_ahead > 1)


def backtest_by_date(
    evidence: LifeData, evidence_on: Callable[[datetime], LifeData], days: float
) -> Backtest:
    """Cut the events at earlier dates. Machines that first appear within a window have no part in it."""
    if (now := evidence.now) is None:
        return _backtest([], days, None, False)
    span = float((evidence.hours_since_end + evidence.calendar_hours).max(initial=0)) / 24
    step, steps_ahead, cuts = _cuts(span, days)
    rows = {name: row for row, name in enumerate(evidence.machines)}
    times = evidence.failure_times

    def date_of(cut: int) -> datetime:
        return now - timedelta(days=cut * step)

    @lru_cache(maxsize=2 * steps_ahead + 2)
    def evidence_at(cut: int) -> LifeData:
        return evidence_on(date_of(cut)) if cut else evidence

    windows = []
    for cut in cuts:
        past, date, end = evidence_at(cut), date_of(cut), date_of(cut - steps_ahead)
        whole = closed_history(past)
        recent = recent_history(past, whole, days)
        known = np.isin(evidence.failure_machine, [rows.get(name, -1) for name in past.machines])
        actual = int(np.count_nonzero(known & (times > date.timestamp()) & (times <= end.timestamp())))
        worked, failures = _since(past, evidence_at(cut - steps_ahead))
        projected = hours_per_day(past) * days
        windows.append(
            Window(
                date=date,
                age=None,
                at_recent_use=_trial(whole, recent, projected, actual) if projected.any() or actual else None,
                at_hours_worked=_trial(whole, recent, worked, failures) if worked.any() else None,
            )
        )
    return _backtest(windows, days, None, steps_ahead > 1)


def score(trials: Iterable[Trial | None]) -> Score | None:
    """How often the prediction interval held, and its width. None if no forecast was made."""
    made = [trial for trial in trials if trial]
    if not made:
        return None
    expected, width = sum(each.expected for each in made), sum(each.upper - each.lower for each in made)
    return Score(
        windows=len(made),
        held=sum(each.held for each in made),
        too_low=sum(each.failures > each.upper for each in made),
        too_high=sum(each.failures < each.lower for each in made),
        expected=expected,
        failures=sum(each.failures for each in made),
        mean_width=width / len(made),
        relative_width=width / expected if expected else None,
    )


def _cuts(span: float, window: float) -> tuple[float, int, range]:
    """The step between cuts, the steps in a window, and each cut's steps before the end, oldest first."""
    if window >= span:
        return window, 1, range(0)
    steps_ahead = ceil(LEAST_CUTS * window / span - 1e-9) or 1
    step = window / steps_ahead
    return (
        step,
        steps_ahead,
        range(min(ceil(span / step) - 1, MOST_CUTS + steps_ahead - 1), steps_ahead - 1, -1),
    )


def _since(past: LifeData, later: LifeData) -> tuple[Floats, int]:
    """The hours that each of the earlier machines has added, and the failures in those hours."""
    rows = {name: row for row, name in enumerate(later.machines)}
    row = np.array([rows.get(name, -1) for name in past.machines], dtype=np.int64)
    found, history = row >= 0, closed_history(later)
    before = np.full(len(later.machines), np.inf)
    before[row[found]] = past.end_hours[found]
    worked = np.zeros(row.size)
    worked[found] = (later.end_hours - before)[row[found]].clip(min=0)
    return worked, int(np.count_nonzero(history.failure_hours > before[history.failure_machine]))


def _trial(whole: History, recent: History, hours: Floats, failures: int) -> Trial | None:
    forecast = None if np.isnan(hours).any() else failures_ahead(whole, recent, hours)
    if not isinstance(forecast, Prediction):
        return None
    lower, upper = forecast.interval
    return Trial(expected=forecast.expected, lower=lower, upper=upper, failures=failures)


def _backtest(windows: list[Window], days: float | None, hours: float | None, overlapping: bool) -> Backtest:
    return Backtest(
        days=days,
        hours=hours,
        overlapping=overlapping,
        at_recent_use=score(each.at_recent_use for each in windows),
        at_hours_worked=score(each.at_hours_worked for each in windows),
        windows=tuple(each for each in windows if each.at_recent_use or each.at_hours_worked),
    )
