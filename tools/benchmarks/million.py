"""A million machines with a month of readings, beside the second release. `--small` is a tenth."""

import re
import subprocess
import time
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice

from stream.service.sqlite_store import open_store
from tests.support.processes import fetch
from tools.benchmarks import cluster, rig
from tools.benchmarks.core import Core, tracing
from tools.benchmarks.rig import compare, show
from tools.benchmarks.scrape import scrape
from tools.benchmarks.workload import Workload

_BATCH = 100
_MONTH, _FIVE_YEARS = 30, 1826
_WORKERS = 2
_EVENTS = "fleet.events"


def measure(folder, small=False):
    machines = 100_000 if small else 1_000_000
    workload = Workload(machines, machines // _BATCH, _MONTH)
    config, totals, runs = rig.configured(folder), workload.totals(), []
    with cluster.broker(folder) as broker:
        with subprocess.Popen(cluster.kcat(broker, _EVENTS), stdin=subprocess.PIPE) as kcat:
            kcat.stdin.writelines(map(cluster.keyed, workload.rounds()))
        assert kcat.returncode == 0
        for prefix, (name, tree) in zip(("release", "fleet"), rig.trees(folder).items(), strict=True):
            print(
                f"{name}: {machines:,} machines in {workload.batches:,} batches, {workload.events:,} events"
            )
            start = partial(cluster.worker, broker, config, prefix, tree=tree, events=_EVENTS)
            with ExitStack() as stack:
                workers = [stack.enter_context(start()) for _ in range(_WORKERS)]
                cost = cluster.catch_up(broker, prefix, workers, totals)
                show(
                    "  Until every verdict is right",
                    f"{cost.seconds:,.0f} s, {workload.events / cost.seconds:,.0f}/s",
                )
                show("  CPU for each event", f"{cost.cpu_seconds / workload.events * 1e6:.1f} µs")
                seconds, texts, waits = zip(
                    *(scrape(each.url) for each in workers for _ in range(3)), strict=True
                )
                series = max(text.count("\nfleetverdict_") for text in texts)
                show(f"  The slowest of six scrapes, of up to {series:,} series", f"{max(seconds):.2f} s")
                show("  The longest wait for /healthz meanwhile", f"{max(waits):.2f} s")
                peaks = [rig.memory(each, peak=True) for each in workers]
                show("  Peak memory of each worker", ", ".join(f"{each / 1e9:.2f} GB" for each in peaks))
            restart = _restart(start, totals)
            show("  A restart of both, until both are ready", f"{restart:.1f} s")
            runs.append((cost.seconds, restart))
        stored = {name: _topic_bytes(folder, name) for name in ("events", "blocks", "state", "verdicts")}
        for name, size in stored.items():
            show(
                f"  The {name} topic, as written",
                f"{size / 1e6:,.0f} MB, {size / workload.events:.1f} B an event",
            )
    for what, seconds in zip(("The run", "The restart"), zip(*runs, strict=True), strict=True):
        compare(f"{what}, commit {rig.SECOND_RELEASE} to today", *seconds, "s", most=1 / 3)

    sample = _BATCH * (1 if small else 5)
    month, years = (_sample(folder, sample, days) for days in (_MONTH, _FIVE_YEARS))
    memory, state, restoring = ((b - a) * machines / sample for a, b in zip(month, years, strict=True))
    print(
        f"Five years: that month, and {machines // sample:,} times what the rest adds for {sample} machines"
    )
    show("  Memory of all workers", f"{(sum(peaks) + memory) / 1e9:,.1f} GB")
    show("  The state topic", f"{(stored['state'] + state) / 1e9:,.1f} GB")
    show("  A restart of two workers", f"{restart + restoring / _WORKERS:,.0f} s")


def _topic_bytes(folder, name):
    return sum(path.stat().st_size for path in folder.glob(f"kafka/logs/fleet.{name}-*/*.log"))


def _restart(start, totals):
    with ExitStack() as stack:
        workers = [stack.enter_context(start()) for _ in range(_WORKERS)]
        # The first may be ready before the second has joined, and then hands half of its batches over.
        for each in workers * 2:
            rig.wait_until_ready(each)
        seconds = time.perf_counter() - workers[0].started
        texts = [fetch(each.url + "/metrics")[1] for each in workers]
    restored = re.findall(r'^fleetverdict_batch_failures\{batch="(.*?)"\} (.*)', "".join(texts), re.MULTILINE)
    assert {batch: float(count) for batch, count in restored} == {
        batch: figures["failures"] for batch, figures in totals.items()
    }
    return seconds


def _sample(folder, machines, days):
    """The bytes of a few batches in memory and in the store, and the seconds to restore them."""
    with open_store(folder / f"sample-{days}") as store:
        with tracing() as held:
            core, rounds = Core(store), Workload(machines, machines // _BATCH, days).lines()
            while lines := list(chain.from_iterable(islice(rounds, 10))):
                core.send(lines)
            failures, memory = core.failures(), held()
        restored, started = Core(store), time.process_time()
        restored.restore()
        seconds = time.process_time() - started
        assert restored.failures() == failures
        return memory, sum(len(value) for _, _, value in store.entries()), seconds
