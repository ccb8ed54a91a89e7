"""How the cost of a steady stream, of `evaluate` and of the mean cumulative function grows with the data."""

import time
from functools import partial
from itertools import chain, islice
from timeit import repeat

import numpy as np
from surpyval.recurrent import NonParametricCounting

from stream.service.sqlite_store import open_store
from stream.stats.mcf import mean_cumulative_function
from tests.support.fleets import for_surpyval, simulated
from tools.benchmarks import rig
from tools.benchmarks.core import Core
from tools.benchmarks.rig import compare, show
from tools.benchmarks.workload import Workload

_ROUND = 10_000


def measure(folder, small=False):
    days = 30 if small else 300
    with open_store(folder / "short") as one, open_store(folder / "long") as other:
        # They take turns round by round, since the speed of a shared machine drifts.
        streams = _steady(one, days, days * 2 // 30), _steady(other, 10 * days, days * 2 // 30)
        short, long = np.mean(list(zip(*streams, strict=True)), axis=0)
    name = f"CPU for each event, {days:,} to {10 * days:,} days of history"
    compare(name, short[0], long[0], "µs", 1e6, most=1.5)
    compare("  Bytes written for each", short[1], long[1], "B", most=1.1)

    workloads = [Workload(batches=1, days=each) for each in (days // 30, days // 3)]
    files = (rig.write_lines(folder / "events.jsonl", each.lines()) for each in workloads)
    (_, few, few_peak), (_, many, many_peak) = (rig.evaluate(folder, each) for each in files)
    name = "evaluate, {:,} to {:,} events".format(*(each.events for each in workloads))
    compare(name, few.seconds, many.seconds, "s", most=10)
    compare("  Peak memory", few_peak, many_peak, "MB", 1e-6, most=10)
    _mcf()


def _steady(store, days, last):
    """For each of the last rounds, the CPU seconds and the written bytes for each event."""
    core, workload = Core(store), Workload(1000, 10, days)
    lines, rounds = chain.from_iterable(workload.lines()), workload.events // _ROUND
    for number in range(rounds):
        part = list(islice(lines, _ROUND))
        started, written = time.process_time(), core.send(part)
        if number >= rounds - last:
            yield (time.process_time() - started) / _ROUND, written / _ROUND


def _mcf():
    chance = np.random.default_rng(0)
    history = simulated(chance, chance.uniform(5000, 15_000, 1000))
    jobs = (
        partial(mean_cumulative_function, history),
        partial(NonParametricCounting.fit, **for_surpyval(history)),
    )
    ours, theirs = (min(repeat(job, number=1, repeat=3)) for job in jobs)
    name = f"MCF of {history.failure_hours.size:,} failures: ours, surpyval's"
    show(name, f"{ours:.2f} s, {theirs:.2f} s", "faster", ours < theirs)
