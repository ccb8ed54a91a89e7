"""Coverage of a part's limits, and false verdicts on its B10, as the product reports them."""

from math import log
from typing import NamedTuple

import numpy as np

from tools.calibration.findings import Finding, share
from tools.calibration.remedies import WEEK, Feed

B10, LOOKS, MACHINES = 1000, 25, 30
USE = 0.25
"""Operating hours in each clock hour."""


class Case(NamedTuple):
    name: str
    shape: float
    hours: float
    """That each machine works while it is observed."""
    planned_at: float = np.inf
    joins_used: bool = False
    knows_fitting: bool = False
    positions: int = 1
    variation: float = 0
    late_days: float = 0
    """Failures are reported up to so late, and readings come monthly."""
    true_b10: float = B10
    names_positions: bool = True
    renamed: float = 0
    """The share of its failures that are logged under another part's name."""
    unlogged: int = 0
    """So many machines have no log of failures."""
    others: int = 0
    """So many other parts fail as often, at random, and one of them is never named."""


CASES = (
    Case("shape 2.5, few failures", 2.5, 1600),
    Case("shape 2.5", 2.5, 4500),
    Case("shape 2.5, planned changes", 2.5, 6000, planned_at=1300),
    Case("shape 1.5", 1.5, 5700),
    Case("shape 1, few failures", 1, 4400),
    Case("shape 1", 1, 30_000),
    Case("shape 2.5, used machines", 2.5, 6000, joins_used=True),
    Case("shape 2.5, used machines, fittings known", 2.5, 4000, joins_used=True, knows_fitting=True),
    Case("shape 2.5, four positions", 2.5, 2500, positions=4),
    Case("shape 2.5, late failures, monthly readings", 2.5, 4500, late_days=45),
)
SOUND = (
    Case("shape 2.5 among four other parts", 2.5, 4500, others=4),
    Case("shape 1 among four other parts", 1, 9000, others=4),
)
FAULTY = (
    Case("two positions, none named", 2.5, 0, positions=2, names_positions=False),
    Case("four positions, none named", 2.5, 0, positions=4, names_positions=False),
    Case("a third of the failures under another name", 2.5, 0, renamed=1 / 3),
    Case("a third of the machines with no log", 2.5, 0, unlogged=MACHINES // 3),
)


def part_limits(generator, effort):
    """Lives of parts: 30 machines whose part has exactly the specified B10, looked at 25 times"""
    for case in CASES:
        lives = [_looks(case, generator, LOOKS) for _ in range(round(500 * effort))]
        fitted = [each[-1] for each in lives if each[-1].b10]
        name = f"{case.name} ({np.median([each[-1].failures for each in lives]):.0f})"
        yield share(f"{name}: B10 limits hold", [_holds(it, "b10", B10) for it in fitted], at_least=0.93)
        yield share(
            f"{name}: shape limits hold", [_holds(it, "shape", case.shape) for it in fitted], at_least=0.93
        )
        for verdict in ("met", "missed"):
            ever = [any(look.verdict == verdict for look in each) for each in lives]
            yield share(f"{name}: ever {verdict}", ever, at_most=0.025)
        if case.shape == 1:
            advised = [any(look.wears_out for look in each) for each in lives]
            yield share(f"{name}: wear-out ever claimed", advised, at_most=0.025)
        yield share(f"{name}: no life at the end", [each[-1].b10 is None for each in lives], at_most=0.01)


def part_power(generator, effort):
    """Lives of parts, at one look: verdicts on a wrong B10, machines that differ, and faulty records"""
    runs = range(round(400 * effort))
    for factor, verdict in ((1 / 2, "missed"), (2 / 3, "missed"), (1.5, "met"), (2, "met")):
        case = Case("", 2.5, 4500 * factor, true_b10=B10 * factor)
        found = [_looks(case, generator, 1)[0].verdict == verdict for _ in runs]
        yield share(f"B10 is {factor:.2g} times the specified: {verdict}", found)
    lives = [_looks(Case("", 2.5, 4500, variation=0.5), generator, 1)[0] for _ in runs]
    yield share("machines vary by 0.5: B10 limits hold", [_holds(it, "b10", B10) for it in lives if it.b10])
    yield share("machines vary by 0.5: no life", [each.b10 is None for each in lives], at_most=0.05)
    for case in SOUND:
        refused = [_looks(case, generator, 1)[0].b10 is None for _ in runs]
        yield share(f"{case.name}: no life", refused, at_most=0.02)
    for case in FAULTY:
        for hours in (2500, 4500, 9000):
            lives = [_looks(case._replace(hours=hours), generator, 1)[0] for _ in runs]
            wrong = [each.b10 is not None and not _holds(each, "b10", B10) for each in lives]
            yield share(f"{case.name}, {hours:,} h: a life whose limits miss", wrong)
    lives = [_looks(Case("", 2.5, 4500), generator, 1)[0] for _ in runs]
    savings = [each.saving for each in lives if each.saving]
    yield Finding("median claimed saving at a cost ratio of 5", f"{np.median(savings):.1%}", "true 38.6%")


def _holds(life, name, truth):
    return (getattr(life, f"{name}_lower") or 0) <= truth <= (getattr(life, f"{name}_upper") or np.inf)


def _looks(case, generator, looks):
    feed = Feed(mtbf_norm=1000, parts={"pump": {"b10_hours": B10, "cost_ratio": 5}})
    scale, end = case.true_b10 / (-log(0.9)) ** (1 / case.shape), case.hours / USE
    step = 30 * 24 if case.late_days else max(end / LOOKS, WEEK)
    for machine in range(MACHINES):
        first = generator.uniform(2, 5) * scale * case.joins_used
        clocks = [0, *np.arange(generator.uniform(0, step) if case.late_days else step, end - 1, step), end]
        for clock in clocks:
            feed.add("reading", machine, clock, hours=first + USE * clock)
        rate = generator.gamma(case.variation**-2, case.variation**2) if case.variation else 1
        for other in range(case.others):
            for age in generator.uniform(0, case.hours, generator.poisson(case.hours / scale)):
                feed.add(
                    "failure", machine, age / USE, hours=first + age, part=f"other {other}" if other else None
                )
        for position in range(case.positions if machine >= case.unlogged else 0):
            own = {
                "part": "pump",
                "position": position if case.positions > 1 and case.names_positions else None,
            }
            age = 0.0
            while True:
                life = scale * generator.weibull(case.shape) / rate ** (1 / case.shape)
                fitted, age = age, age + min(life, case.planned_at)
                if case.knows_fitting and fitted < first < age:
                    feed.add("replacement", machine, (fitted - first) / USE, hours=fitted, **own)
                if age >= first + case.hours:
                    break
                if age > first:
                    kind = "failure" if life < case.planned_at else "replacement"
                    delay = generator.uniform(0, 24 * case.late_days)
                    name = {"part": "PN-4471"} if case.renamed and generator.random() < case.renamed else {}
                    feed.add(kind, machine, (age - first) / USE, delay, hours=age, **own | name)
    moments = np.linspace(0, end, looks + 1)[1:] + 0.001
    moments[-1] += 24 * case.late_days
    return [next(it for it in feed.look(clock).parts.shown() if it.part == "pump") for clock in moments]
