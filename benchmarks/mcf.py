"""The MCF with robust errors beside surpyval's, and the cost of the analysis: `python -m benchmarks.mcf`."""

import time
from functools import partial
from timeit import repeat

import numpy as np
from surpyval.recurrent import NonParametricCounting

from stream.stats.mcf import mean_cumulative_function
from stream.verdicts.analysis import age_tables, analyse
from tests.support.fleets import evidence_of, for_surpyval, plan_of, simulated


def milliseconds(job, runs=3):
    return 1000 * min(repeat(job, timer=time.process_time, number=1, repeat=runs))


def main():
    random = np.random.default_rng(0)
    for machines in 100, 10_000:
        history = simulated(random, random.uniform(0.5, 1.5, machines) * 1e7 / machines)
        ours = milliseconds(partial(mean_cumulative_function, history))
        theirs = milliseconds(partial(NonParametricCounting.fit, **for_surpyval(history)))
        print(
            f"MCF of {history.failure_hours.size:,} failures on {machines:,} machines: "
            f"{ours:,.0f} ms, surpyval {theirs:,.0f} ms, {theirs / ours:.1f} times as fast"
        )
    for machines in 100, 10_000, 100_000:
        evidence = evidence_of(simulated(random, random.uniform(50, 150, machines)))
        short, long = (milliseconds(partial(part, evidence, plan_of()), 9) for part in (analyse, age_tables))
        print(f"{machines:,} machines, a failure each: analyse {short:,.1f} ms, age_tables {long:,.1f} ms")


if __name__ == "__main__":
    main()
