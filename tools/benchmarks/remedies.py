"""From an event to its alert while batches keep changing, with and without parts and fixes."""

import json
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count

import numpy as np

from tests.support.processes import fetch
from tools.benchmarks import cluster, rig
from tools.benchmarks.rig import compare
from tools.benchmarks.viewers import alert_delay
from tools.benchmarks.workload import Workload

_PARTS = 12
_TURNS = 4
_EVENTS_A_POST = 20


def measure(folder, small=False):
    workload, probes = (
        Workload(1000, 20, 60 if small else 240, failures_a_day=0.04, late=0),
        5 if small else 15,
    )
    config = rig.configured(folder)
    # The probes have old dates, and would otherwise wait as history does.
    config.write_text("alert_settle_seconds = 0\n" + config.read_text())
    with ExitStack() as stack:
        _compare(
            "Embedded",
            [stack.enter_context(rig.embedded(config, folder / it)) for it in "ab"],
            workload,
            probes,
        )
    with ExitStack() as stack:
        broker = stack.enter_context(cluster.broker(folder))
        workers = [stack.enter_context(cluster.worker(broker, config, f"remedies-{it}")) for it in "ab"]
        for worker in workers:
            rig.wait_until_ready(worker)
        _compare("On Kafka", workers, workload, probes)


def _compare(title, services, workload, probes):
    """Two services take turns. The first gets the plain events, and the second the same with remedies."""
    plain = list(workload.lines())
    feeds, delays, numbers, chance = [], ([], []), count(), np.random.default_rng(1)
    for service, days in zip(services, (plain, _with_remedies(plain)), strict=True):
        for events in days[: len(days) * 3 // 4]:
            rig.post(service, events)
        feeds.append(iter([line for events in days[len(days) * 3 // 4 :] for line in events]))
        fetch(f"{service.url}/api/v1/batches")
    time.sleep(10)
    for _ in range(_TURNS):
        for service, feed, own in zip(services, feeds, delays, strict=True):
            stop = threading.Event()
            with ThreadPoolExecutor() as pool:
                jobs = pool.submit(_keep_changing, service, feed, stop), pool.submit(_scrape, service, stop)
                try:
                    own += [
                        alert_delay(service, f"probe-{next(numbers)}", chance.uniform(0.1, 0.2))
                        for _ in range(probes)
                    ]
                finally:
                    stop.set()
            for job in jobs:
                job.result()
            time.sleep(2)
    for share in (50, 95):
        figures = (np.percentile(own, share) for own in delays)
        compare(f"{title}: event to alert, p{share}, plain to remedies", *figures, "ms", 1000, most=1.25)


def _with_remedies(days):
    """Each failure names a part, and a third of the way through half of each batch is modified."""
    named = [[_named(line) for line in events] for events in days]
    for line in list(named[len(days) // 3]):
        event = json.loads(line)
        if zlib.crc32(event["machine"].encode()) % 2:
            named[len(days) // 3].append(json.dumps(event | {"type": "modification", "name": "fix"}).encode())
    return named


def _named(line):
    return line[:-1] + b', "part": "part %d"}' % (zlib.crc32(line) % _PARTS) if b'"failure"' in line else line


def _keep_changing(service, feed, stop):
    while not stop.wait(0.05):
        rig.post(service, [next(feed) for _ in range(_EVENTS_A_POST)])


def _scrape(service, stop):
    while not stop.wait(5):
        fetch(f"{service.url}/metrics")
