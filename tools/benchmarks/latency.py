"""From an event to its alert, at a third of full load, while Prometheus scrapes and a page is open."""

import json
import subprocess
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from statistics import median
from urllib.parse import urlencode

import numpy as np
import yaml
from confluent_kafka import Producer
from playwright.sync_api import sync_playwright

from tests.support.paths import ROOT, program
from tests.support.processes import eventually, fetch_json, free_port, running
from tools.benchmarks import cluster, rig
from tools.benchmarks.rig import compare, show
from tools.benchmarks.workload import Workload

_PROBES = 300
_HISTORY_DAYS, _BURST = 200, 30
_LONGEST_RUN_SECONDS = 30
_LOAD_TICK_SECONDS = 0.01


def measure(folder, small=False):
    workload, turns, runs = (Workload(days=30), 1, 1) if small else (Workload(days=300), 3, 3)
    config, keyed = rig.configured(folder), cluster.write_keyed(folder / "events", workload.rounds())
    port = free_port()
    with cluster.broker(folder) as broker:
        # The load is the same for both: a third of what the slower can take.
        rates, totals, trees, found = [], workload.totals(), rig.trees(folder), defaultdict(list)
        for prefix in (f"full-{turn}" for turn in range(turns)):
            cluster.fill(broker, f"{prefix}.events", keyed)
            with cluster.worker(broker, config, prefix, tree=next(iter(trees.values()))) as worker:
                rates.append(workload.events / cluster.catch_up(broker, prefix, [worker], totals).seconds)
        show(f"Full load of commit {rig.SECOND_RELEASE}", f"{median(rates):,.0f}/s")
        whole_seconds = workload.events / (median(rates) / 3)
        seconds = min(whole_seconds, _LONGEST_RUN_SECONDS)
        with _prometheus(folder, port) as scrapes, sync_playwright() as playwright:
            path = program("chromium", "chromium-browser", "google-chrome")
            browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
            for run, (source, tree) in enumerate(list(trees.items()) * runs, 1):
                kcat = cluster.kcat(broker, f"run-{run}.events")
                with (
                    cluster.worker(broker, config, f"run-{run}", port, tree) as worker,
                    browser.new_page() as page,
                ):
                    rig.wait_until_ready(worker)
                    _accept_worn_batches(broker, f"run-{run}")
                    page.goto(worker.url)
                    eventually(lambda: scrapes(time.perf_counter() - worker.started))
                    page.evaluate("performance.clearResourceTimings()")
                    with ThreadPoolExecutor() as pool:
                        load = pool.submit(_load, kcat, keyed, seconds / whole_seconds, seconds)
                        delays = _probe(broker, f"run-{run}", seconds, pool)
                    events, took = load.result()
                    seen = scrapes(took), page.evaluate("performance.getEntriesByType('resource').length")
                print(f"{source}, at {events / took:,.0f}/s, with {seen[0]} scrapes and {seen[1]} page loads")
                for kind, own in delays.items():
                    found[kind, source] += own
                    middle, worst = np.percentile(own, [50, 99])
                    show(
                        f"  Event to {kind}: median, p99",
                        f"{middle:.2f} s, {worst:.2f} s",
                        "< 0.5 s",
                        worst < 0.5,
                    )
    for kind in delays:
        for share in (50, 99):
            figures = (np.percentile(found[kind, source], share) for source in trees)
            compare(f"Event to {kind}, p{share}, commit {rig.SECOND_RELEASE} to today", *figures, "s", most=1)


@contextmanager
def _prometheus(folder, port):
    """With the intervals and rules of deploy/. Gives a count of its good scrapes in the last seconds."""
    shipped = ROOT / "deploy" / "prometheus"
    settings = yaml.safe_load((shipped / "prometheus.yml").read_text())
    del settings["alerting"]
    settings["rule_files"] = [str(shipped / name) for name in settings["rule_files"]]
    settings["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{port}"]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    address = f"127.0.0.1:{free_port()}"

    def scrapes(seconds):
        query = urlencode({"query": f"sum_over_time(up[{round(seconds * 1000)}ms])"})
        found = fetch_json(f"http://{address}/api/v1/query?{query}")["data"]["result"]
        return sum(int(each["value"][1]) for each in found)

    options = f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/prometheus"
    with running(
        [program("prometheus"), *options, f"--web.listen-address={address}"], folder / "prometheus.log"
    ):
        yield scrapes


def _load(kcat, keyed, share, seconds):
    """Publish a share of the file evenly. Returns the number of events, and the seconds that they took."""
    ticks = round(seconds / _LOAD_TICK_SECONDS)
    size, events = int(keyed.stat().st_size * share / ticks), 0
    with keyed.open("rb") as file, subprocess.Popen(kcat, stdin=subprocess.PIPE) as process:
        started = time.perf_counter()
        for tick in range(1, ticks + 1):
            chunk = file.read(size) + (file.readline() if tick == ticks else b"")
            process.stdin.write(chunk)
            events += chunk.count(b"\n")
            time.sleep(max(started + tick * _LOAD_TICK_SECONDS - time.perf_counter(), 0))
        took = time.perf_counter() - started
    assert process.returncode == 0
    return events, took


def _events(batch, *rows):
    """Each row is a type, how many hours ago, and a meter value."""
    now = datetime.now(UTC)
    for kind, ago, hours in rows:
        moment = (now - timedelta(hours=ago)).isoformat()
        yield json.dumps({"type": kind, "batch": batch, "machine": batch, "time": moment, "hours": hours})


def _accept_worn_batches(broker, prefix):
    """Batches whose test has accepted them for good, so that only a norm or drift alert can follow."""
    producer = Producer({"bootstrap.servers": broker.address})
    history = [("reading", 24 * (_HISTORY_DAYS + 2 - day), 20 * day) for day in range(_HISTORY_DAYS + 1)]
    waiting = {f"worn-{number}".encode() for number in range(0, _PROBES, 3)}
    for batch in waiting:
        for event in _events(batch.decode(), *history):
            producer.produce(f"{prefix}.events", event, batch)
    assert producer.flush(60) == 0
    with cluster.following(broker, f"{prefix}.verdicts") as consumer:
        while waiting:
            record = consumer.poll(60)
            if json.loads(record.value())["sequential"]["confirmed"]:
                waiting.discard(record.key())


def _probe(broker, prefix, seconds, pool):
    """The delays of two kinds of alert: a new batch's rejection, and an old one's burst of failures."""
    producer, sent, arrived = Producer({"bootstrap.servers": broker.address, "linger.ms": 0}), {}, {}
    producer.list_topics(f"{prefix}.events", 60)
    rejection = [("failure" if hours else "reading", 3 - hours, hours) for hours in range(4)]
    burst = [("failure", _BURST - at, 20 * _HISTORY_DAYS + 1 + at) for at in range(_BURST)]
    burst.append(("reading", 0, 20 * _HISTORY_DAYS + 1 + _BURST))

    def send():
        started = time.perf_counter()
        for number in range(_PROBES):
            time.sleep(max(started + seconds * number / _PROBES - time.perf_counter(), 0))
            batch, rows = (f"probe-{number}", rejection) if number % 3 else (f"worn-{number}", burst)
            for event in _events(batch, *rows):
                producer.produce(f"{prefix}.events", event, batch)
            sent[batch] = time.perf_counter()
        assert producer.flush(60) == 0

    with cluster.following(broker, f"{prefix}.alerts") as consumer:
        sending, deadline = pool.submit(send), time.monotonic() + seconds + 120
        while len(arrived) < _PROBES and time.monotonic() < deadline:
            if (record := consumer.poll(0.1)) is not None and record.key().startswith((b"probe-", b"worn-")):
                arrived.setdefault(record.key().decode(), time.perf_counter())
    sending.result()
    assert len(arrived) == _PROBES, f"only {len(arrived)} of {_PROBES} alerts came"
    kinds = {"a rejection": "probe-", "a norm or drift alert": "worn-"}
    return {
        kind: [arrived[each] - sent[each] for each in sent if each.startswith(start)]
        for kind, start in kinds.items()
    }
