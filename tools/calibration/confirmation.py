"""The risks of confirmed verdicts with no key set, under each way in which fleets report.

Each simulated fleet is also judged by the plan on its true failures, whose risk is known exactly. The
product's risk is that plus the mean difference between the two verdicts, which takes fewer runs to measure.
"""

from dataclasses import replace
from math import inf, sqrt

import numpy as np

from stream.verdicts.plans import design_plan
from tests.support.core import configure
from tools.calibration.acceptance import true_verdict
from tools.calibration.findings import STANDARD_ERRORS, Finding, share
from tools.calibration.reporting import Habits, play, simulate

NORM = 200
MARGIN = 0.02
ERROR = 0.006
"""Runs are added until the standard error is this small."""
DAY, WEEK, MONTH = 24, 168, 730
_SHIFTS = Habits(hours_per_day=10, repair_hours=8)
_LATE = Habits(reading_lag=(DAY, 20 * DAY))
_UNANNOUNCED = replace(_LATE, announced=False)
COVERED = {
    "daily": Habits(),
    "daily, staggered, shifts and repairs": replace(_SHIFTS, staggered=True),
    "weekly, shifts and repairs": replace(_SHIFTS, read_every=WEEK),
    "weekly, staggered": Habits(read_every=WEEK, staggered=True),
    "monthly": Habits(read_every=MONTH),
    "monthly, staggered, shifts and repairs": replace(_SHIFTS, read_every=MONTH, staggered=True),
    "each reading 1 to 20 days late": _LATE,
    "each machine 1 to 20 days late": replace(_LATE, lag_by_machine=True),
    "first readings 10 days late too": Habits(reading_lag=(10 * DAY, 10 * DAY), announced=False),
    "each reading 1 to 20 days late, the first too, from new": replace(_UNANNOUNCED, from_new=True),
    "each reading 1 to 20 days late, the first too": _UNANNOUNCED,
    "failures up to 7 days late": Habits(failure_lag=(0, WEEK)),
    "a fifth parked": Habits(parked=4),
    "a fifth parked by their first failure": Habits(broken=4),
    "all at once": replace(
        _SHIFTS,
        read_every=WEEK,
        staggered=True,
        reading_lag=_LATE.reading_lag,
        failure_lag=(0, WEEK),
        parked=4,
    ),
    "a fifth parked at a reading": Habits(parked=4, parked_at_reading=True),
}
LATE_FAILURES = {
    "failures up to 14 days late": Habits(failure_lag=(0, 2 * WEEK)),
    "failures up to 45 days late": Habits(failure_lag=(0, 45 * DAY)),
    "failures always 10 days late": Habits(failure_lag=(10 * DAY, 10 * DAY)),
    "failures always 45 days late": Habits(failure_lag=(45 * DAY, 45 * DAY)),
    "failures sent at each month's end": Habits(exported_every=MONTH),
    "a fifth of the failures 30 days late": Habits(failure_lag=(30 * DAY, 30 * DAY), late_share=0.2),
    "weekly, shifts, failures up to 45 days late": replace(
        _SHIFTS, read_every=WEEK, failure_lag=(0, 45 * DAY)
    ),
}
BEYOND = {
    "failures up to 90 days late": Habits(failure_lag=(0, 90 * DAY)),
    "each machine 1 to 20 days late, its first reading too": replace(_UNANNOUNCED, lag_by_machine=True),
    "shifts, each reading 1 to 20 days late, the first too": replace(
        _SHIFTS, reading_lag=_LATE.reading_lag, announced=False
    ),
    "no hours on failures, daily, round the clock": Habits(failure_hours=False),
    "no hours on failures, daily, shifts and repairs": replace(_SHIFTS, failure_hours=False),
    "no hours on failures, weekly, shifts and repairs": replace(
        _SHIFTS, failure_hours=False, read_every=WEEK
    ),
}
COUNTED = {
    "counts by week, 2 machines": Habits(2, WEEK, hours_per_day=8, counted=True),
    "counts by month, 2 machines": Habits(2, MONTH, hours_per_day=8, counted=True),
    "counts by month, 6 machines, staggered": Habits(6, MONTH, True, 8, counted=True),
    "counts by month, 20 machines": Habits(20, MONTH, hours_per_day=8, counted=True),
}


def confirmed_risks(generator, effort):
    """Confirmed verdicts with no key set, judged daily"""
    for name, habits in COVERED.items():
        # That row lies closest to the margin.
        yield from _risks(name, habits, generator, effort * (4 if name == "a fifth parked" else 1))


def late_failures(generator, effort):
    """Confirmed verdicts with no key set, where failures are reported up to 45 days late"""
    for name, habits in LATE_FAILURES.items():
        yield from _risks(name, habits, generator, effort)


def watched_risks(generator, effort):
    """The same, judged every hour"""
    for name in ("daily", "each reading 1 to 20 days late", "failures up to 7 days late"):
        yield from _risks(name, COVERED[name], generator, effort / 4, every=1)


def uncovered_risks(generator, effort):
    """Confirmed verdicts where the evidence is later or poorer than the defaults assume"""
    for name, habits in BEYOND.items():
        yield from _risks(name, habits, generator, effort / 4, promised=None)


def counted_risks(generator, effort):
    """Confirmed verdicts on counts for periods"""
    for name, habits in COUNTED.items():
        yield from _risks(name, habits, generator, effort / 4, promised="at most")


def least_hours_risks(generator, effort):
    """Confirmed verdicts where each machine must run `min_hours_per_machine`"""
    for least in (100, 1000):
        config = configure(mtbf_norm=NORM, min_hours_per_machine=least)
        design = design_plan(config.plan_for("b"))
        for mtbf, kind, wrong, most in (
            (design.mtbf_accept, "good", "reject", design.true_producer_risk + 0.05),
            (NORM, "bad", "accept", design.true_consumer_risk),
        ):
            fleets = (simulate(Habits(), mtbf, generator)[0] for _ in range(round(500 * effort)))
            ends = [_first_confirmed(events, config, DAY)[0] == wrong for events in fleets]
            yield share(f"at least {least} h: {kind} {wrong}ed", ends, at_most=most)


def alert_delays(generator, effort):
    """Days to the alerts of a batch that fails twice as often as its norm"""
    config = configure(mtbf_norm=NORM)
    for name in ("daily", "weekly, staggered", "a fifth parked"):
        days = {"sequential": [], "norm_curve": [], "drift": []}
        for _ in range(round(300 * effort)):
            fired = {}
            for hour, _, alerts in play(simulate(COVERED[name], NORM / 2, generator)[0], config):
                fired = {rule: hour / DAY for rule, status in alerts.items() if status == "firing"} | fired
                if {"norm_curve", "drift"} <= fired.keys():
                    break
            for rule, day in fired.items():
                days[rule].append(day)
        for rule, found in days.items():
            yield Finding(f"{name}: {rule}", f"median {np.median(found):.0f}, mean {np.mean(found):.1f}")


def _risks(name, habits, generator, effort, every=DAY, promised="near"):
    config = configure(mtbf_norm=NORM, observed_from="new" if habits.from_new else "first_reading")
    design = design_plan(config.plan_for("b"))
    ends = []
    for mtbf, wrong, risk in (
        (design.mtbf_accept, "reject", design.true_producer_risk),
        (NORM, "accept", design.true_consumer_risk),
    ):
        differences, error = [], inf
        while len(differences) < 500 * effort or error > ERROR / sqrt(effort):
            events, pooled = simulate(habits, mtbf, generator)
            ends.append(_first_confirmed(events, config, every))
            if verdict := ends[-1][0]:
                differences.append((verdict == wrong) - (true_verdict(design, pooled) == wrong))
                error = sqrt(np.count_nonzero(differences) + 1) / len(differences)
        excess = np.mean(differences)
        beyond = (abs(excess) if promised == "near" else excess) - MARGIN
        yield Finding(
            f"{name}: {'good' if wrong == 'reject' else 'bad'} {wrong}ed",
            f"{risk + excess:.1%} ± {100 * error:.1f} of {len(differences):,}",
            f"{promised} {risk:.1%}" if promised else "",
            promised and bool(beyond <= STANDARD_ERRORS * error),
        )
    yield share(
        f"{name}: confirmed", [bool(verdict) for verdict, _ in ends], at_least=0.97 if promised else None
    )
    medians = [
        np.median([day for each, day in ends if each == verdict] or [0]) for verdict in ("reject", "accept")
    ]
    yield Finding(f"{name}: median days to reject, to accept", f"{medians[0]:.0f}, {medians[1]:.0f}")


def _first_confirmed(events, config, every):
    for hour, snapshot, _ in play(events, config, every):
        if snapshot.test.confirmed:
            return snapshot.test.verdict, hour / DAY
    return None, None
