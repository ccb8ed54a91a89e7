"""How often a useless fix is claimed to work, and how soon a good one is found."""

from typing import NamedTuple

import numpy as np

from tools.calibration.findings import Finding, share
from tools.calibration.remedies import WEEK, Feed

BEFORE, WEEKS = 26, 78
PUMP_SHAPE, PUMP_SCALE = 2.9, 800


class Trial(NamedTuple):
    """Machines work about 40 h a week at an MTBF of 200 h. Half of them are modified after 26 weeks."""

    name: str
    first: str = "random"
    """Which are modified: random, worst, worst of late, best, youngest, or each at its next failure."""
    law: str = "steady"
    machines: int = 20
    variation: float = 0.5
    ratio: float = 1
    late_days: float = 0
    modified_late_days: float = 0
    runs: int = 200
    read_weeks: int = 1
    twist: str = ""
    """The modified machines' failures are renamed or excluded, or they are laid up, or one other goes bad."""
    others: float = 0
    """Against the failures of the fix's part, the rate of others. Half of those name one of ten parts."""


USELESS = (
    Trial("machines chosen at random"),
    Trial("equal machines, the worst records first", "worst", variation=0),
    Trial("infant mortality, the worst first", "worst", "infant"),
    Trial("a bad season, the worst first", "worst", "season"),
    Trial("wear-out, the youngest first", "youngest", "wear"),
    Trial("a bathtub curve, the youngest first", "youngest", "bathtub", runs=400),
    Trial("the truly best machines first", "best"),
    Trial("passing bad spells, the worst of late first", "worst of late", "spells", runs=400),
    Trial("the same with 60 machines", "worst of late", "spells", 60, runs=100),
    Trial("each machine at its next failure", "next failure"),
    Trial("monthly readings, failures up to 45 days late", "worst", late_days=45),
    Trial(
        "only the modified machines' failures come 45 days late", machines=60, modified_late_days=45, runs=100
    ),
    Trial("the fix merely renews a part that wears out, 60 machines", "random", "pump", 60, 0, runs=100),
    Trial("the part gets a new name, among other failures", twist="renamed", others=2, runs=100),
    Trial("the modified machines' failures are excluded", twist="excluded", runs=100),
    Trial("modified as they are laid up, read only twice", twist="laid up", read_weeks=WEEKS, runs=100),
    Trial("one unmodified machine of 10 goes bad", machines=10, twist="lemon", runs=100),
)
USEFUL = (
    Trial("a quartered rate", ratio=0.25, runs=400),
    Trial("a quartered rate, the worst first", "worst", ratio=0.25),
    Trial("a quartered rate, 6 machines", machines=6, ratio=0.25),
    Trial("a part that wears out lasts four times as long", "random", "pump", 20, 0, 0.25),
    Trial("a quartered rate, readings every 12 weeks", ratio=0.25, read_weeks=12, runs=100),
    Trial("a quartered rate among other failures, the worst first", "worst", ratio=0.25, others=2, runs=100),
    Trial("a halved rate", ratio=0.5),
    Trial("a halved rate, 60 machines", machines=60, ratio=0.5, runs=100),
)


def useless_fixes(generator, effort):
    """Modifications that do nothing, read for a year: how often they are ever claimed to work"""
    for trial in USELESS:
        lives = [list(_looks(trial, generator)) for _ in range(round(trial.runs * effort))]
        yield share(trial.name, [each[-1][1].verdict == "worked" for each in lives], at_most=0.05)


def useful_fixes(generator, effort):
    """Modifications that work: how often they are found within a year"""
    for trial in USEFUL:
        lives = [list(_looks(trial, generator)) for _ in range(round(trial.runs * effort))]
        weeks = [each[-1][0] for each in lives if each[-1][1].verdict == "worked"]
        is_promised = (trial.machines, trial.ratio, trial.law, trial.read_weeks) == (20, 0.25, "steady", 1)
        promise = {"at_least": 0.9} if is_promised else {}
        yield share(trial.name, [each[-1][1].verdict == "worked" for each in lives], **promise)
        yield Finding(f"{trial.name}: median week", f"{np.median(weeks or [np.nan]):.0f}")
        missed = [any(_misses(look, trial.ratio) for _, look in each) for each in lives]
        yield share(f"{trial.name}: interval ever misses", missed, at_most=0.05)


def _misses(effect, ratio):
    return effect.ratio is not None and not effect.lower <= ratio <= (effect.upper or np.inf)


def _looks(trial, generator):
    """Each look's week and result, until the fix has worked. They are weekly from an evidence of 4.

    They are quarterly while a strong result is withheld for a cause that more weeks do not remove.
    """
    feed, week = _feed(trial, generator), 0
    while week < WEEKS - BEFORE:
        week = min(week + 1, WEEKS - BEFORE)
        found = feed.look(WEEK * (BEFORE + week)).remedies.modifications
        evidence = (found and found[0].evidence) or 1
        if found:
            yield week, found[0]
            if found[0].verdict == "worked":
                return
        if week < WEEKS - BEFORE:
            pause = 0 if evidence >= 4 else 1 if evidence >= 2 else 3 if evidence >= 0.3 else 7
            pause = 11 if evidence >= 1000 and not found[0].on_trial else pause
            week = min(week + pause, WEEKS - BEFORE - 1)


def _feed(trial, generator):
    size, feed = trial.machines, Feed(mtbf_norm=200)
    rates = (
        generator.gamma(trial.variation**-2, trial.variation**2, size) if trial.variation else np.ones(size)
    )
    hours = 40 * generator.uniform(0.7, 1.3, size) * generator.uniform(0.8, 1.2, (WEEKS, size))
    if trial.twist == "laid up":
        hours[BEFORE:, : size // 2] = 1e-6
    first_ages = generator.uniform(0, 3000, size) * (trial.first == "youngest")
    ages = first_ages + np.vstack([np.zeros(size), hours.cumsum(axis=0)])
    means = hours / 200 * rates * _law(trial.law, ages[1:] - hours / 2, generator)
    if trial.twist == "lemon":
        means[BEFORE + 16 :, -1] *= 30
    early = generator.poisson(means[:BEFORE])
    ranks = {
        "worst": -early.sum(axis=0) / hours[:BEFORE].sum(axis=0),
        "worst of late": -early[-8:].sum(axis=0),
        "best": rates,
        "youngest": first_ages,
    }.get(trial.first, np.arange(size) * bool(trial.twist))
    chosen = np.argsort(ranks + generator.random(size) * 1e-9)[: size // 2]
    for machine in range(size):
        own = ages[:, machine]
        modified = BEFORE if machine in chosen else np.inf
        if trial.law == "pump":
            weeks = _pump_failures(own, modified, trial.ratio, generator)
        else:
            later = generator.poisson(means[BEFORE:, machine] * (trial.ratio if machine in chosen else 1))
            weeks = np.arange(WEEKS).repeat([*early[:, machine], *later])
            weeks = np.sort(weeks + generator.random(len(weeks)))
        if trial.first == "next failure":
            modified = weeks[weeks > BEFORE + generator.uniform(0, 40)].min(initial=np.inf)
        if modified < np.inf:
            feed.add(
                "modification",
                machine,
                WEEK * modified + 0.01,
                name="fix",
                system="pump" if trial.others else None,
            )
        for week in range(WEEKS + 1):
            if not (trial.late_days and week and (week + machine) % 4) and not week % trial.read_weeks:
                feed.add("reading", machine, WEEK * week, hours=own[week])
        for week in weeks:
            delay, age = generator.uniform(0, 24 * trial.late_days), np.interp(week, range(WEEKS + 1), own)
            delay += 24 * trial.modified_late_days * (week > modified)
            age = None if trial.twist == "laid up" else age
            twist = trial.twist if week > modified else ""
            part = "pump mk2" if twist == "renamed" else "pump" if trial.others else None
            feed.add(
                "failure", machine, WEEK * week, delay, hours=age, part=part, relevant=twist != "excluded"
            )
        for week in np.arange(WEEKS).repeat(
            generator.poisson(trial.others * means[:, machine]) if trial.others else 0
        ):
            part = f"part {generator.integers(10)}" if generator.random() < 0.5 else None
            feed.add("failure", machine, WEEK * (week + generator.random()), part=part)
    return feed


def _law(law, age, generator):
    """The factor on each machine's rate in each week."""
    if law == "spells":
        begins = generator.random((WEEKS + 8, age.shape[1])) < 0.2 / 8
        return np.where([begins[week : week + 8].any(axis=0) for week in range(WEEKS)], 4, 1) / 1.55
    return {
        "infant": (age / 1000) ** -0.5,
        "wear": age / 3000,
        "bathtub": 0.4 * (age / 1000) ** -0.5 + 0.6 * (age / 3500) ** 3 + 0.2,
        "season": np.where((np.arange(WEEKS) >= 16) & (np.arange(WEEKS) < BEFORE), 2.5, 1)[:, None],
    }.get(law, 1)


def _pump_failures(ages, modified, ratio, generator):
    """The weeks in which a part fails. The modification fits a new one, whose life is 1/``ratio`` times."""
    change = ages[modified] if modified < np.inf else np.inf
    age, failures = 0.0, []
    while True:
        factor = 1 / ratio if age >= change else 1
        end = age + factor * PUMP_SCALE * generator.weibull(PUMP_SHAPE)
        if age < change < end:
            age = change
        elif end < ages[-1]:
            failures.append(age := end)
        else:
            return np.interp(failures, ages, range(WEEKS + 1))
