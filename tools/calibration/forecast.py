"""How often the forecast's interval holds, and how wide it is: on simulated fleets and on public ones."""

import json
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
from click.testing import CliRunner

from stream.cli.main import main
from stream.config.norms import PRESETS, Curve
from stream.stats.prediction import LEAST_FAILURES, Prediction
from tests.support.core import Service, event, reading
from tests.support.lives import Lives, factors
from tests.support.paths import ROOT
from tools.calibration.findings import Finding, share
from tools.calibration.world import on_curve, steady

DAYS = 90
SYSTEMS = {"engine": 0.6, "pump": 0.3, "cab": 0.1}
DATA = ROOT.parent / "shared" / "data"
EXCAVATORS = ("--where", "PMType=PM01", "--hours-per-day", "16", "--observed-from", "first_reading")


def _constant_rate(history, coming_hours):
    """The textbook forecast: a Poisson count at the MTBF so far."""
    if history.counts.sum() < LEAST_FAILURES:
        return None
    expected = float(history.counts.sum() * coming_hours.sum() / history.hours.sum())
    return Prediction(expected, chance=expected)


_ALL_YEARS = {"stream.stats.prediction.RECENT_FAILURES": 10**9}
_NO_BURSTS = {"stream.stats.prediction.burst_factor": lambda history: 1}
_MODEL_ERROR = "stream.stats.prediction.MODEL_ERROR"
MODELS = {
    "this model": {},
    "all years alike": _ALL_YEARS,
    "no bursts": _NO_BURSTS,
    "neither": _ALL_YEARS | _NO_BURSTS,
    "neither, but as wide": _ALL_YEARS | _NO_BURSTS | {_MODEL_ERROR: 0.26},
    "no model error": {_MODEL_ERROR: 0},
    "a constant rate": _ALL_YEARS
    | {_MODEL_ERROR: 0, "stream.verdicts.forecast.predict_failures": _constant_rate},
}
"""The product with parts of its model taken out, to show what each is worth."""


@dataclass(frozen=True)
class Case:
    """A fleet that is known for `days` and then goes on for `DAYS` more."""

    label: str
    machines: int
    mean_failures: Callable
    variation: float = 0.3
    days: int = 300
    staggered: bool = False
    idle: float = 0
    """The share of machines that stop 60 days before the forecast: retired, silent or standing, in turn."""
    copies: float = 1
    """The mean number of work orders for one breakdown."""
    change: float = 1
    """The factor by which the rate changes on the day of the forecast."""


CASES = (
    Case("3 machines, 9 failures so far", 3, steady(1000), variation=0),
    Case("7 equal machines", 7, steady(150), variation=0),
    Case("7 on TB-1M, 0.3", 7, on_curve(PRESETS["TB-1M"]), days=150),
    Case("21, 0.6, staggered, ageing fast", 21, on_curve(Curve(a=2e-6, b=0.002)), 0.6, staggered=True),
    Case("21, 0.3, running in", 21, lambda age: age / 400 - 4 * np.expm1(-age / 300)),
    Case("100, 0.6, staggered, rare failures", 100, steady(4000), 0.6, staggered=True),
    Case("30, 0.3, 9 retired or parked", 30, steady(300), idle=0.3),
    Case("7, 0.3, two orders a breakdown", 7, steady(300), copies=2),
    Case("21, 0.3, the rate then rises by half", 21, steady(300), change=1.5),
)


def forecast_coverage(generator, effort):
    """The report's forecast of 90 days beside what then came, on machines that work 5 to 15 h a day"""
    for case in CASES:
        trials = [_trial(generator, case) for _ in range(max(round(400 * effort), 10))]
        made = [trial for trial in trials if trial[0].expected is not None]
        foreseeable = case.change == 1
        held = [coming.lower <= came.sum() <= coming.upper for coming, came in made]
        yield share(f"{case.label}: the 90% interval holds", held, at_least=0.9 if foreseeable else None)
        enough = [
            came[at] <= coming.by_system[name].spares
            for coming, came in made
            for at, name in enumerate(SYSTEMS)
            if name in coming.by_system
        ]
        yield share(f"{case.label}: the spares suffice", enough, at_least=0.95 if foreseeable else None)
        expected, width, came = np.mean(
            [(coming.expected, coming.upper - coming.lower, came.sum()) for coming, came in made], axis=0
        )
        yield Finding(f"{case.label}: came, expected, width", f"{came:.1f}, {expected:.1f}, {width:.1f}")


def public_backtests(generator, effort):
    """`fleetverdict forecast --backtest` on public fleets: mean came, expected, width, interval score"""
    if not DATA.exists():
        yield Finding("the public data sets are not in ../shared/data", "not run")
        return
    together = {"this model": [], "a constant rate": []}
    for name, windows in (
        ("mine-loaders", (250, 1000)),
        ("valve-seats", (50, 200)),
        ("braking-grids", (50, 200)),
    ):
        for hours in windows:
            for model, trials in together.items():
                with _model(model):
                    found = _backtest(name, "--planned-hours", str(hours))
                trials += found
                yield _scored(f"{name}, {hours} ahead, {model}", found)
    yield _scored("the three together", together["this model"], at_least=0.85)
    yield _scored("the three together, a constant rate", together["a constant rate"])
    for model in together:
        with _model(model):
            yield _scored(f"halfbeak-engine, 2600 ahead, {model}", _backtest("halfbeak-engine"))
    at_recent_use = _backtest("excavator-work-orders", *EXCAVATORS, basis="at_recent_use")
    yield _scored("excavators at recent use, this model", at_recent_use)
    for model in MODELS:
        with _model(model):
            yield _scored(f"excavators, {model}", _backtest("excavator-work-orders", *EXCAVATORS))


def _trial(generator, case):
    """The forecast on the day, and each system's failures in the days that follow."""
    days, machines = case.days, case.machines
    rates, use = factors(generator, machines, case.variation), generator.uniform(5, 15, machines)
    built = np.linspace(0, 0.9 * days * case.staggered, machines)
    lives = Lives.drawn(generator, case.mean_failures, rates, days, first_day=built, use=use)
    stopped, last_day = np.arange(machines) < case.idle * machines, days - 60
    orders = generator.geometric(1 / case.copies, lives.day.size)
    orders[stopped[lives.machine] & (lives.day > last_day)] = 0
    systems = generator.choice(list(SYSTEMS), orders.size, p=list(SYSTEMS.values())).repeat(orders)
    lives = replace(lives, **{key: getattr(lives, key).repeat(orders) for key in ("machine", "age", "day")})
    events = lives.events(days, details=lambda at: {"id": str(at), "system": str(systems[at])})
    for row in np.flatnonzero(stopped):
        name, clock, hours = f"M{row:05}", 24 * last_day, float(lives.ages(last_day)[row])
        cut = reading(name, clock, hours)["time"]
        events = [each for each in events if each["machine"] != name or each["time"] <= cut]
        events += [
            [event("retired", name, clock, reason="withdrawn")],
            [],
            [reading(name, 24 * day, hours) for day in range(last_day, days + 1, 10)],
        ][row % 3]
    ahead = case.mean_failures(lives.ages(days + DAYS)) - case.mean_failures(lives.ages(days))
    breakdowns = generator.poisson(case.change * (rates @ (ahead * ~stopped)) * np.array([*SYSTEMS.values()]))
    came = np.array([generator.geometric(1 / case.copies, count).sum() for count in breakdowns])
    return Service().send(events).fleet.snapshots["b"].summary.coming, came


@contextmanager
def _model(name):
    with ExitStack() as stack:
        for target, value in MODELS[name].items():
            stack.enter_context(patch(target, value))
        yield


def _backtest(name, *options, basis="at_hours_worked"):
    arguments = ["forecast", str(DATA / f"{name}.csv"), "--backtest", "--json", *options]
    batches = json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)["batches"]
    return [window[basis] for batch in batches.values() for window in batch["windows"] if window[basis]]


def _scored(label, trials, at_least=None):
    """The interval score is the width plus 20 times any miss, so that width alone cannot improve it."""
    came, expected, lower, upper = (
        np.array([trial[key] for trial in trials]) for key in ("failures", "expected", "lower", "upper")
    )
    miss = (lower - came).clip(min=0) + (came - upper).clip(min=0)
    means = np.mean([came, expected, upper - lower, upper - lower + 20 * miss], axis=1)
    name = f"{label}: " + ", ".join(f"{mean:.1f}" for mean in means)
    measured = f"{np.sum(miss == 0)} of {miss.size}; {np.sum(came > upper)} more came"
    if at_least is None:
        return Finding(name, measured)
    return Finding(name, measured, f"at least {at_least:.0%}", bool(np.mean(miss == 0) >= at_least))
