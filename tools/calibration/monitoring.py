"""False alarms and detection delays of the norm comparison and the drift alarm."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from stream.config.norms import GROUP_NAMES, PRESETS, Curve
from stream.stats.anytime import ratio_verdict
from stream.verdicts.log_mismatch import mismatch_warnings
from tests.support.core import configure
from tools.calibration.findings import Finding, average, interval, never, share
from tools.calibration.world import START, Life, World, on_curve, steady

CURVE = PRESETS["TB-1M"]
RISK = 0.05
DAYS_IN_RANGE = int(CURVE.valid_to // 24)


class Record(NamedTuple):
    norm_alert: bool
    part_above: bool
    outside: bool
    drift_alarms: int
    expected: float
    warned: bool
    unwarned_alert: bool
    """The norm alert first fired while there was no warning."""


def false_alarms(generator, effort):
    """False alarms: 21 machines on the TB-1M curve to 4,500 h, about 3,000 failures"""
    world = World(21, on_curve(CURVE), labels=_labels)
    lives = [_whole_life(world, generator) for _ in range(round(300 * effort))]
    yield share("norm alert ever fires", [life.norm_alert for life in lives], at_most=RISK)
    yield share("any system or group ever above", [life.part_above for life in lives], at_most=RISK)
    yield share("the ratio's interval ever misses 1", [life.outside for life in lives], at_most=RISK)
    yield _drift_interval("expected failures between drift alarms", lives, equals=10_000)
    yield share("machines_differ warning at the end", [life.warned for life in lives], at_most=0.01)


def differing_machines(generator, effort):
    """The same, with the machines' rates varying by 0.3 of their mean"""
    for machines in (7, 21):
        world = World(machines, on_curve(CURVE), variation=0.3, labels=_labels)
        lives = [_whole_life(world, generator) for _ in range(round(120 * effort))]
        label = f"{machines} machines"
        yield share(f"{label}: norm alert ever fires", [life.norm_alert for life in lives])
        yield share(f"{label}: any system or group ever above", [life.part_above for life in lives])
        yield _drift_interval(f"{label}: expected failures between drift alarms", lives)
        yield share(
            f"{label}: machines_differ warning at the end", [life.warned for life in lives], at_least=0.9
        )
        unwarned = [life.unwarned_alert for life in lives]
        yield share(f"{label}: norm alert before any such warning", unwarned)


def frequent_drift_alarms(generator, effort):
    """Drift alarms set to come often, so that they can be counted closely"""
    config = configure(mtbf_norm=48, drift_false_alarm_interval=200)
    life, days = Life(World(4, steady(48)), config, generator), round(30_000 * effort)
    next(islice(life.looks(), days - 1, None))
    yield interval("expected failures between alerts", 2 * days, len(life.fired("drift")), equals=200)


def interval_coverage(generator, effort):
    """MTBF intervals at a true MTBF of 24 h, looked at after every 4 MTBFs up to 100"""
    config, anytime, one_look = configure(mtbf_norm=24, confidence=0.975), [], []
    for _ in range(round(400 * effort)):
        looks = islice(Life(World(4, steady(24)), config, generator).looks(), 25)
        limits = [snapshot.summary.mtbf for snapshot in looks]
        anytime.append(any(_misses(each.anytime_lower, 24, each.anytime_upper) for each in limits))
        one_look.append([_misses(each.lower, 24, each.upper) for each in limits])
    yield share("the anytime interval ever misses", anytime, at_most=RISK)
    yield share("95% one-look limits miss at the last look", [looks[-1] for looks in one_look], at_most=RISK)
    yield share("95% one-look limits ever miss", [any(looks) for looks in one_look])


def missing_failures(generator, effort):
    """The warnings of a failure log that is shorter than the meters: 7 machines, looked at daily"""
    config, runs = configure(mtbf_norm=None, norm_curve="TB-1M"), round(400 * effort)

    def warned(world, days):
        looks = islice(Life(world, config, generator).looks(), days)
        return (any(mismatch_warnings(each.timeline, each.plan)) for each in looks)

    whole = World(7, on_curve(CURVE), variation=0.3)
    lives = [any(warned(whole, DAYS_IN_RANGE)) for _ in range(runs)]
    yield share("a whole log, on TB-1M to 4,500 h: ever warned", lives, at_most=0.01)
    cut = World(7, lambda age: min(age, 24 * 100) / 200)
    days = [list(warned(cut, 200)).index(True) + 1 - 100 for _ in range(runs // 4)]
    yield average("MTBF 200 h, the log stops on day 100: days to the warning", days)


def detection(generator, effort):
    """Detection delays"""
    runs = round(300 * effort)
    config = configure(mtbf_norm=None, norm_curve="TB-1M")
    poor = World(7, on_curve(Curve(a=3.8e-6, b=24e-3)))
    ages, due = np.array([_age_at_norm_alert(poor, config, generator) for _ in range(2 * runs)]).T
    yield share("7 machines a third over TB-1M: norm alert by 1,500 h each", ages <= 1500, at_least=0.95)
    yield Finding("the same: median hours each", f"{np.median(ages):,.0f}")
    yield never("the same: not on the first day that the evidence was enough", ages != due)
    # From a sum of 0, a doubled rate takes 19. A spell on the norm can only give the sum a head start.
    for factor, most in ((1.3, None), (1.64, None), (2, 19), (3, None)):
        delays, either = zip(*(_drift_delay(factor, generator) for _ in range(runs)), strict=True)
        yield average(f"rate rises {factor}-fold: expected failures to the drift alarm", delays, at_most=most)
        yield Finding("the same: median", f"{np.median(delays):,.1f}")
        yield average("the same: to that alarm or the norm alert, whichever is first", either)


def _labels(generator, age):
    def pick(curves):
        shares = [(2 * part.a * age + part.b) / (2 * CURVE.a * age + CURVE.b) for part in curves.values()]
        return [*curves, None][np.searchsorted(np.cumsum(shares), generator.random())]

    return {"system": pick(CURVE.systems), "group": pick(CURVE.groups) or GROUP_NAMES[1]}


def _whole_life(world, generator):
    life = Life(world, configure(mtbf_norm=None, norm_curve="TB-1M"), generator)
    fired = part_above = outside = unwarned = False
    for snapshot in islice(life.looks(), DAYS_IN_RANGE):
        norm = snapshot.norm_curve
        parts = [*norm.by_system.values(), *norm.by_group.values()]
        part_above |= any(part.verdict == "above" for part in parts)
        outside |= _misses(norm.lower, 1, norm.upper)
        if not fired and life.fired("norm_curve"):
            fired, unwarned = True, not _warns(snapshot)
    assert len(parts) == 5 and all(part.failures for part in parts)
    alarms = len(life.fired("drift"))
    return Record(fired, part_above, outside, alarms, norm.expected_failures, _warns(snapshot), unwarned)


def _warns(snapshot):
    return any(warning.code == "machines_differ" for warning in snapshot.summary.warnings)


def _drift_interval(name, lives, equals=None):
    exposure, alarms = sum(life.expected for life in lives), sum(life.drift_alarms for life in lives)
    return interval(name, exposure, alarms, equals=equals)


def _misses(lower, truth, upper):
    return not (lower or 0) <= truth <= (upper or np.inf)


def _age_at_norm_alert(world, config, generator):
    """The machines' age when the alert fired, and when the true failures and hours called for it."""
    life, due = Life(world, config, generator), np.inf
    for _ in islice(life.looks(), DAYS_IN_RANGE):
        if ratio_verdict(len(life.failure_ages), world.machines * on_curve(CURVE)(life.age), RISK) == "above":
            due = min(due, life.age)
        if life.fired("norm_curve"):
            return life.age, due
    return np.inf, due


def _drift_delay(factor, generator):
    """Ten machines expect ten failures a day, and run on the norm for five days first.

    Returns the expected failures from then to the drift alarm, and to the first of it and the norm alert.
    """
    change, above_at = 5 * 24, np.inf
    world = World(10, lambda age: (age + (factor - 1) * max(age - change, 0)) / 24)
    life = Life(world, configure(mtbf_norm=24), generator)
    for _ in life.looks():
        if life.fired("norm_curve"):
            above_at = min(above_at, max(life.age, change))
        if life.fired("drift"):
            break
    delay = (life.fired("drift")[0].since.timestamp() - START) / 3600 - change
    first = min(delay, above_at - change)
    return (delay * 10 / 24, first * 10 / 24) if delay > 0 else _drift_delay(factor, generator)
