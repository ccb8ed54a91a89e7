"""Fleets for the tests of the methods by age: public ones, simulated ones and awkward ones."""

import csv
from itertools import cycle

import numpy as np
from hypothesis import strategies

from stream.config.batch import BatchPlan
from stream.events import Failure
from stream.ledger.records import Record
from stream.stats.history import History
from stream.timeline.life_data import LifeData
from tests.support.paths import shared_data


def public_fleet(name, batch=None):
    with shared_data(name).open() as file:
        rows = [row for row in csv.DictReader(file) if row.get("batch") == batch]
    ends = {row["machine"]: float(row["hours"]) for row in rows if row["event"] == "0"}
    failures = [row for row in rows if row["event"] == "1"]
    return History.of(
        end_hours=list(ends.values()),
        failure_machine=[list(ends).index(row["machine"]) for row in failures],
        failure_hours=[float(row["hours"]) for row in failures],
    )


def fleet(*machines):
    """Each machine is (start, end, failure ages)."""
    return History.of(
        start_hours=[start for start, _, _ in machines],
        end_hours=[end for _, end, _ in machines],
        failure_machine=[index for index, (_, _, ages) in enumerate(machines) for _ in ages],
        failure_hours=[age for _, _, ages in machines for age in ages],
    )


def simulated(random, end, start=0.0, a=0.0, b=0.01, variation=0.0, factors=1.0):
    """Poisson failures on the curve a·t² + b·t, times a gamma-distributed factor for each machine."""
    start, end = np.broadcast_arrays(np.asarray(start, dtype=float), np.asarray(end, dtype=float))
    if variation:
        factors = factors * random.gamma(variation**-2, variation**2, end.size)
    first, last = (a * start + b) * start, (a * end + b) * end
    machine = np.repeat(np.arange(end.size), random.poisson((last - first) * factors))
    level = random.uniform(first[machine], last[machine])
    ages = 2 * level / (b + np.sqrt(b * b + 4 * a * level))
    return History(start, end, machine, ages.clip(start[machine], end[machine]))


def ragged(seed, machines=25):
    """Ageing machines, half of which join in mid-life, with whole-hour ages and so with ties."""
    random = np.random.default_rng(seed)
    start = random.integers(0, 150, machines) * (np.arange(machines) % 2)
    exact = simulated(random, start + random.integers(20, 300, machines), start, a=4e-5, variation=0.6)
    return History(exact.start_hours, exact.end_hours, exact.failure_machine, np.ceil(exact.failure_hours))


def for_surpyval(history):
    """The keyword arguments of surpyval's fitters."""
    machine = np.concatenate([history.failure_machine, np.arange(history.end_hours.size)])
    return {
        "x": np.concatenate([history.failure_hours, history.end_hours]),
        "i": machine,
        "c": (np.arange(machine.size) >= history.failure_hours.size).astype(int),
        "tl": history.start_hours[machine],
    }


def evidence_of(history, details=None, **fields):
    """`details` holds the further fields of each failure."""
    names = tuple(f"M{index:06}" for index in range(history.end_hours.size))
    details = details or [{}] * history.failure_hours.size
    defaults = {
        "calendar_hours": history.hours * 3,
        "worn_out": np.zeros(len(names), dtype=bool),
        "downtimes": (),
        "demands": (),
        "recent_hours_per_day": lambda: np.full(len(names), 8.0),
        "hours_since_end": np.zeros(len(names)),
        "failure_times": np.zeros(history.failure_hours.size),
        "meter_values": np.full(len(names), 2),
        "open_ended": np.zeros(len(names), dtype=bool),
        "retired": fields.get("worn_out", np.zeros(len(names), dtype=bool)),
        "now": None,
        "dated": True,
        "by_period": False,
    }
    return LifeData(
        machines=names,
        start_hours=history.start_hours,
        end_hours=history.end_hours,
        failure_machine=history.failure_machine,
        failure_hours=history.failure_hours,
        failures=tuple(Record.of(Failure(machine="M", **detail), 0).facts for detail in details),
        **{**defaults, **fields},
    )


def write_ages(path, batches, details=({},)):
    """A table of ages for machines seen from new. The failures take the fields of `details` in turn."""
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = csv.DictWriter(file, ["batch", "machine", "hours", "event", "system", "group"])
        rows.writeheader()
        for batch, history in batches.items():
            for index, age, detail in zip(history.failure_machine, history.failure_hours, cycle(details)):
                rows.writerow(
                    {"batch": batch, "machine": f"{batch}-{index}", "hours": age, "event": 1, **detail}
                )
            for index, age in enumerate(history.end_hours):
                rows.writerow({"batch": batch, "machine": f"{batch}-{index}", "hours": age, "event": 0})
    return path


def plan_of(**keys):
    return BatchPlan(observed_from="new", **(keys if "norm_curve" in keys else {"mtbf_norm": 100, **keys}))


@strategies.composite
def awkward_fleets(draw):
    """Few machines whose ages coincide, differ by a millionth of an hour, or are enormous."""
    ages = strategies.one_of(
        strategies.sampled_from([0, 1e-6, 0.1, 0.3, 100, 300, 300.000001, 3000, 1e6 - 1e-6, 1e6, 1e9]),
        strategies.integers(0, 5000),
    )
    machines = []
    for _ in range(draw(strategies.integers(0, 5))):
        points = sorted(draw(strategies.lists(ages, min_size=1, max_size=6)))
        machines.append((points[0], points[-1], draw(strategies.lists(strategies.sampled_from(points)))))
    return fleet(*machines)
