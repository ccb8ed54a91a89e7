"""A large fleet on one worker: memory, scrapes and recovery."""

import re
import threading
import time

from tests.benchmarks import rig
from tests.benchmarks.rig import show
from tests.benchmarks.workload import records
from tests.support.processes import fetch


def timed(url):
    started = time.perf_counter()
    assert fetch(url)[0] == 200
    return time.perf_counter() - started


def measure(broker, folder):
    rig.write_files(folder, "large", records(machines=100_000, batches=1000, days=30))
    expected, _, _ = rig.evaluate(folder, "large")
    rig.fill(broker, folder, "large")
    with rig.service(broker, folder, "large") as process:
        replay = rig.catch_up(broker, "large", process, expected).seconds
        scrapes, pauses = [], []
        scraper = threading.Thread(
            target=lambda: scrapes.extend(timed(f"{process.url}/metrics") for _ in range(20))
        )
        scraper.start()
        while scraper.is_alive():
            pauses.append(timed(f"{process.url}/healthz"))
            time.sleep(0.02)
        peak = rig.peak_memory(process)
    show(
        "100,000 machines, 1,000 batches, 30 days: peak memory", f"{peak / 1e6:,.0f} MB", "< 1 GB", peak < 1e9
    )
    show("  Slowest of 20 scrapes", f"{max(scrapes):.2f} s", "< 1 s", max(scrapes) < 1)
    show("  Longest wait for the event loop meanwhile", f"{max(pauses):.2f} s")
    with rig.service(broker, folder, "large") as process:
        recovery = float(re.search(r"recovery took ([\d.]+) s", process.log.read_text())[1])
    ratio = replay / recovery
    show("  Replay / recovery", f"{replay:.1f} s / {recovery:.1f} s = {ratio:.1f}", ">= 5", ratio >= 5)
