"""Seeded fleets whose parts wear out, get a fix, or meet a new failure mode. Events are dicts."""

import csv

import numpy as np

from tests.support.core import event, failure, reading
from tests.support.paths import shared_data

WEEK = 168


def public_lives(name):
    """The columns age, failed, entry and count of a public table of lives."""
    with shared_data(name).open() as file:
        rows = list(csv.DictReader(file))
    return [np.array([float(row[title]) for row in rows]) for title in ("age", "failed", "entry", "count")]


def weekly(machine, weeks, per_week=40, first=0):
    return [reading(machine, WEEK * week, first + per_week * week) for week in range(weeks + 1)]


def at_age(kind, machine, age, per_week=40, first=0, **fields):
    """An event when a machine that `weekly` reads shows this meter value."""
    return event(kind, machine, (age - first) / per_week * WEEK, hours=age, **fields)


def complete(weeks):
    return event("complete", "", WEEK * weeks)


def wearing(seed=1, machines=20, weeks=100, shape=2.9, scale=1500, positions=(None,), part="pump"):
    """Machines from new whose parts are renewed at each failure. Returns the events and the true lives."""
    generator, events, lives = np.random.default_rng(seed), [], []
    for machine in (f"M{number:02}" for number in range(machines)):
        events += weekly(machine, weeks)
        for position in positions:
            fitted = 0
            while fitted + (life := max(round(scale * generator.weibull(shape)), 1)) < 40 * weeks:
                fitted += life
                events.append(at_age("failure", machine, fitted, part=part, position=position))
                lives.append((life, True))
            lives.append((40 * weeks - fitted, False))
    return events, lives


def retrofitted(seed=1, ratio=0.25, machines=20, modified=10, start=26, weeks=78, name="new seal", **fields):
    """Machines with an MTBF of 200 h, the first of which are modified after ``start`` weeks."""
    generator, events = np.random.default_rng(seed), []
    for number in range(machines):
        machine = f"M{number:02}"
        events += weekly(machine, weeks)
        if number < modified:
            events.append(event("modification", machine, WEEK * start + 1, name=name, **fields))
        for week in range(weeks):
            rate = 0.2 * (ratio if number < modified and week >= start else 1)
            for share in generator.random(generator.poisson(rate)):
                events.append(at_age("failure", machine, round(40 * (week + share), 2), **fields))
    return events


def coded(seed=1, days=600, new_from=400, new_until=600, share=0.15, label="code"):
    """Two failures a day of 30 machines with 100 codes, and for a time a share more of the mode NEW."""
    generator = np.random.default_rng(seed)
    weights = 1 / np.arange(1, 101)
    machines = [f"M{number:02}" for number in range(30)]
    events = [each for machine in machines for each in weekly(machine, days // 7)]
    for day in np.sort(generator.uniform(0, days, 2 * days)):
        code = generator.choice(100, p=weights / weights.sum())
        events.append(failure(str(generator.choice(machines)), 24 * day, code=f"C{code}"))
    for day in generator.uniform(new_from, new_until, round(2 * share * (new_until - new_from))):
        events.append(failure(str(generator.choice(machines)), 24 * day, **{label: "NEW"}))
    return sorted(events, key=lambda each: each["time"])
