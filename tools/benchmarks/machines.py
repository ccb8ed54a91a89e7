"""What an event costs among many machines with a short history, and among few with a long one."""

from statistics import median

from tools.benchmarks import cluster, rig
from tools.benchmarks.rig import compare, show
from tools.benchmarks.workload import Workload

_BATCH = 100


def measure(folder, small=False):
    shapes = [(200, 1000), (10_000, 20)] if small else [(1000, 1000), (50_000, 20)]
    workloads = [Workload(machines, machines // _BATCH, days) for machines, days in shapes]
    keyed = [cluster.write_keyed(folder / f"events-{each.days}", each.rounds()) for each in workloads]
    config, costs = rig.configured(folder), ([], [])
    with cluster.broker(folder) as broker:
        for turn in range(1 if small else 3):
            for workload, path, own in zip(workloads, keyed, costs, strict=True):
                prefix, totals = f"turn-{turn}-{workload.days}", workload.totals()
                cluster.fill(broker, f"{prefix}.events", path)
                with cluster.worker(broker, config, prefix) as worker:
                    own.append(
                        cluster.catch_up(broker, prefix, [worker], totals).cpu_seconds / workload.events
                    )
    for (machines, days), own in zip(shapes, costs, strict=True):
        show(
            f"{machines:,} machines with {days:,} days: CPU for each event",
            ", ".join(f"{each * 1e6:.2f} µs" for each in own),
        )
    compare("From the few machines to the many", *map(median, costs), "µs", 1e6, most=1.3)
