"""From an event to its alert on both services, while twelve people look at a large batch's failures."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from statistics import median

from tests.support.core import failure, reading
from tests.support.processes import eventually, fetch, fetch_json
from tests.support.web import lines
from tools.benchmarks import cluster, rig
from tools.benchmarks.rig import show
from tools.benchmarks.workload import Workload

_VIEWERS = 12
_PATHS = ("/failures?batch=batch-0000", "/api/v1/failures?batch=batch-0000&sort=machine")


def measure(folder, small=False):
    workload, probes = Workload(5000, 1, 20 if small else 100, failures_a_day=0.1, late=0), 5 if small else 30
    config = rig.configured(folder)
    with rig.embedded(config, folder / "data") as service:
        _compare("Embedded", service, workload, probes)
    with cluster.broker(folder) as broker, cluster.worker(broker, config, "viewers") as worker:
        rig.wait_until_ready(worker)
        _compare("On Kafka", worker, workload, probes)


def _compare(title, service, workload, probes):
    *history, today = workload.lines()
    for events in history:
        rig.post(service, events)
    failures = sum(b'"failure"' in line for events in history for line in events)
    eventually(lambda: fetch_json(f"{service.url}/api/v1/batches/batch-0000")["failures"] == failures, 600)
    print(f"{title}, {workload.machines:,} machines and {failures:,} failures")
    numbers, changes = count(), iter(today)
    for viewers in (0, _VIEWERS):
        with _viewed(service, viewers, changes) as views:
            delays = [alert_delay(service, f"probe-{next(numbers)}") for _ in range(probes)]
        figure = f"{median(delays):.2f} s, {max(delays):.2f} s"
        show(f"  Event to alert with {viewers} viewers: median, longest", figure, "< 1 s", max(delays) < 1)
    show(f"  One of their {len(views)} views: median, longest", f"{median(views):.1f} s, {max(views):.1f} s")


@contextmanager
def _viewed(service, viewers, changes):
    """The batch changes five times a second, and each viewer asks again at once. Gives the views' times."""
    stop, views = threading.Event(), []

    def view(path):
        while not stop.is_set():
            began = time.perf_counter()
            assert fetch(service.url + path)[0] == 200
            views.append(time.perf_counter() - began)

    def change():
        while not stop.wait(0.2):
            rig.post(service, [next(changes)])

    with ThreadPoolExecutor(viewers + 1) as pool:
        jobs = [pool.submit(change), *(pool.submit(view, _PATHS[at % 2]) for at in range(viewers))]
        try:
            yield views
        finally:
            stop.set()
    for job in jobs:
        job.result()


def alert_delay(service, batch, pause=0.5):
    """A new batch, which its third failure rejects."""
    time.sleep(pause)
    events = [reading("A", 0, 0, batch=batch), *(failure("A", at, at, batch=batch) for at in (1, 2, 3))]
    began = time.perf_counter()
    rig.post(service, lines(events).splitlines())
    while not any(each["subject"] == batch for each in fetch_json(f"{service.url}/api/v1/alerts")["alerts"]):
        rig.check_running(service)
        time.sleep(pause / 25)
    return time.perf_counter() - began
