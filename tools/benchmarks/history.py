"""Years of hourly readings in the embedded service, beside the first release."""

import json
import shutil
import time
from itertools import islice
from statistics import median

from stream.service.sqlite_store import open_store
from tests.support.paths import ROOT
from tests.support.processes import fetch_json
from tools.benchmarks import rig
from tools.benchmarks.core import Core, tracing
from tools.benchmarks.rig import RELEASE, compare, show
from tools.benchmarks.workload import Workload

_MACHINES = 200
_A_DAY = 24 * _MACHINES
_REPORT = "/api/v1/batches/batch-0000"


def measure(folder, small=False):
    days = 100 if small else 1000
    workload = Workload(_MACHINES, 1, days, readings_a_day=24)
    events, config = rig.write_lines(folder / "events.jsonl", workload.lines()), rig.configured(folder)
    trees = {"Today": ROOT, f"Commit {RELEASE}": rig.released(folder)}
    for name, tree in trees.items():
        with rig.embedded(config, folder / name, tree) as service, events.open("rb") as file:
            sizes = []
            for day in range(1, days + 1):
                rig.post(service, [line.rstrip() for line in islice(file, _A_DAY)])
                if day in (days // 10, days):
                    report = fetch_json(service.url + _REPORT)
                    sizes.append(rig.memory(service))
                    if tree == ROOT:
                        shutil.copytree(folder / name, folder / f"After {day} days")
        _check_totals(report, workload)
        ours, what = tree == ROOT, f"{days // 10:,} to {days:,} days"
        compare(f"{name}: resident memory, {what}", *sizes, "MB", 1e-6, most=1.3 if ours else None)
        each = (sizes[1] - sizes[0]) / (_A_DAY * (days - days // 10))
        show("  For each further reading", f"{each:.1f} B", *(("<= 3 B", each <= 3) if ours else ()))
        stored = sum(path.stat().st_size for path in (folder / name).iterdir()) / workload.events
        show("  On the disk, for each reading", f"{stored:.1f} B")
    _memory_after_restarts(folder, config, (days // 10, days))
    _restarts(folder, config, trees, workload, 1 if small else 3)
    _corrections(folder, config, events)
    _failures(folder, 20 if small else 100)


def _check_totals(report, workload):
    totals = workload.totals()[report["batch"]]
    assert {key: report[key] for key in totals} == totals


def _memory_after_restarts(folder, config, spans):
    sizes = []
    for days in spans:
        with rig.embedded(config, folder / f"After {days} days") as service:
            fetch_json(service.url + _REPORT)
            sizes.append(rig.memory(service))
    compare("Resident memory after a restart, {:,} to {:,} days".format(*spans), *sizes, "MB", 1e-6, most=1.3)


def _restarts(folder, config, trees, workload, turns):
    """From the start of the process until it is ready, each on the store that it wrote."""
    full, empty = ({name: [] for name in trees} for _ in range(2))
    for _ in range(turns):
        for name, tree in trees.items():
            with rig.embedded(config, folder / f"{name}, empty", tree) as service:
                empty[name].append(service.start_seconds)
            with rig.embedded(config, folder / name, tree) as service:
                full[name].append(service.start_seconds)
                _check_totals(fetch_json(service.url + _REPORT), workload)
    (ours, theirs), (our_start, their_start) = (map(median, each.values()) for each in (full, empty))
    compare(f"A restart, commit {RELEASE} to today", theirs, ours, "s", most=1 / 3)
    compare("  A start with no history", their_start, our_start, "s")
    with rig.embedded(config, folder / f"Commit {RELEASE}") as service:
        _check_totals(fetch_json(service.url + _REPORT), workload)
        show("  Today's first start on that commit's store", f"{service.start_seconds:.2f} s")


def _corrections(folder, config, events):
    """Each reaches back to the first days, and must leave the report that `evaluate` gives."""
    with events.open("rb") as file:
        early = [json.loads(line) for line in islice(file, _A_DAY, 8 * _A_DAY)]
    readings = [each for each in early if each["type"] == "reading"]
    failure = next(each for each in early if each["type"] == "failure")
    corrections = {
        "A revised reading": {**readings[0], "hours": readings[0]["hours"] + 0.05, "revision": 1},
        "A late failure": {**readings[-1], "type": "failure", "id": "late", "hours": None},
        "A withdrawn failure": {**failure, "revision": 1, "void": True},
    }
    lines = [json.dumps(event).encode() for event in corrections.values()]
    with rig.embedded(config, folder / "Today") as service:
        before = fetch_json(service.url + _REPORT)
        for name, line in zip(corrections, lines, strict=True):
            started = time.perf_counter()
            rig.post(service, [line])
            show(f"{name} in the first week, judged and stored", f"{time.perf_counter() - started:.3f} s")
        after = fetch_json(service.url + _REPORT)
    (expected,) = rig.evaluate(folder, events, rig.write_lines(folder / "late.jsonl", [lines]))[0].values()
    assert after == expected != before
    show("  The report afterwards", "equal to that of evaluate")


def _failures(folder, days):
    """Two batches that differ in how many of their events are failures."""
    sizes = []
    for share in (0.01, 0.01, 0.5):  # The first only fills the caches.
        with open_store(folder / f"failures-{len(sizes)}") as store, tracing() as held:
            core = Core(store)
            for lines in Workload(_MACHINES, 1, days, failures_a_day=share).lines():
                core.send(lines)
            sizes.append((core.failures(), held()))
    _, (few, small), (many, large) = sizes
    each = (large - small) / (many - few)
    show("Memory for each failure, with its id and system", f"{each:.0f} B", "<= 400 B", each <= 400)
