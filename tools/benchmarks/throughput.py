"""The service beside its peers, each working through events that wait in a topic."""

import json
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median_low

from tests.support.paths import ROOT
from tools.benchmarks import cluster, rig
from tools.benchmarks.rig import Cost, show
from tools.benchmarks.workload import MAPPING, Workload

PEERS = Path(__file__).with_name("peers")
_STREAMS = PEERS / "kafka-streams"
_TWO_WORKERS, _TWO_THREADS = "Two workers", "Kafka Streams with two threads"
_QUIX_PYTHON = ROOT / ".venv-quix/bin/python"


class Track:
    """One workload, which is put into a new topic for each turn of a contestant."""

    def __init__(self, broker, folder, workload):
        self.events, self._workload, self._broker = workload.events, workload, broker
        self._folder = folder / f"{workload.days}-days"
        self._folder.mkdir()
        self._keyed = cluster.write_keyed(self._folder / "events", workload.rounds())
        self._expected = None

    def service(self, prefix, workers=1):
        cluster.fill(self._broker, f"{prefix}.events", self._keyed)
        return self._catch_up(prefix, "", workers)

    def mapped(self, prefix):
        """The readings are a telematics system's own records. The failures are still events."""
        readings, failures = self._folder / "readings", self._folder / "failures"
        if not readings.exists():
            with readings.open("wb") as mapped, failures.open("wb") as own:
                for records in self._workload.rounds(telemetry=True):
                    mapped.write(cluster.keyed(each for each in records if b'"failure"' not in each[1]))
                    own.write(cluster.keyed(each for each in records if b'"failure"' in each[1]))
        cluster.fill(self._broker, f"{prefix}.telemetry", readings)
        cluster.fill(self._broker, f"{prefix}.events", failures)
        return self._catch_up(prefix, MAPPING.format(topic=f"{prefix}.telemetry"))

    def peer(self, command, prefix):
        cluster.fill(self._broker, topic := f"{prefix}.events", self._keyed)
        output = subprocess.check_output(
            [*command, self._broker.address, topic, str(self.events)],
            cwd=self._folder,
            timeout=rig.PATIENCE_SECONDS,
        )
        return Cost(*json.loads(output.splitlines()[-1]))

    def _catch_up(self, prefix, mapping, count=1):
        if self._expected is None:
            lines = rig.write_lines(self._folder / "events.jsonl", self._workload.lines())
            self._expected, _, _ = rig.evaluate(self._folder, lines)
        config = rig.configured(self._folder, mapping)
        with ExitStack() as stack:
            workers = [
                stack.enter_context(cluster.worker(self._broker, config, prefix)) for _ in range(count)
            ]
            return cluster.catch_up(self._broker, prefix, workers, self._expected)


def measure(folder, small=False):
    with cluster.broker(folder) as broker:
        # Slow contestants get fewer events. Kafka Streams needs many, for its compiler to warm up.
        machines = 1000 if small else 10_000
        long, medium, short = (Track(broker, folder, Workload(machines, days=days)) for days in (300, 50, 3))
        ceiling, streams = [sys.executable, PEERS / "ceiling.py"], _kafka_streams(folder)
        quix, faust = [_QUIX_PYTHON, PEERS / "quix.py"], [sys.executable, PEERS / "stock_faust.py"]
        contestants = {
            "The whole service": (long, long.service, None),
            "Kafka Streams, one total a batch": (long, partial(long.peer, streams), 2),
            _TWO_WORKERS: (long, partial(long.service, workers=2), None),
            _TWO_THREADS: (long, partial(long.peer, ["java", "-Dthreads=2", *streams[1:]]), None),
            "Fetch and validate, as the service does": (long, partial(long.peer, ceiling), 0.6),
            "Fetch and validate into models": (long, partial(long.peer, [*ceiling, "--models"]), None),
            "The whole service on a mapped topic": (medium, medium.mapped, None),
            "Quix Streams, two totals a batch": (medium, partial(medium.peer, quix), None),
            "Stock Faust, two totals a batch": (short, partial(short.peer, faust), None),
        }
        if not _QUIX_PYTHON.exists():
            del contestants["Quix Streams, two totals a batch"]
            show("Quix Streams", "not installed; `make bench` does that")
        # The speed of a shared machine drifts, so the contestants take turns.
        costs = defaultdict(list)
        for turn in range(1 if small else 3):
            for number, (name, (track, run, _)) in enumerate(contestants.items()):
                costs[name].append(Cost(*(each / track.events for each in run(f"turn-{turn}-{number}"))))
    for name, (track, _, least) in contestants.items():
        cost = median_low(costs[name])
        show(
            f"{name}, {track.events:,} events",
            f"{1 / cost.seconds:,.0f}/s, {cost.cpu_seconds * 1e6:.1f} µs CPU",
        )
        show("  Its turns", ", ".join(f"{1 / each.seconds:,.0f}" for each in costs[name]))
        if name not in ("The whole service", _TWO_WORKERS):
            own = costs[_TWO_WORKERS if name == _TWO_THREADS else "The whole service"]
            ratios = [theirs.seconds / ours.seconds for theirs, ours in zip(costs[name], own, strict=True)]
            target = (f">= {least} x", min(ratios) >= least) if least else ()
            show(
                "  The service against it by the clock, in each turn",
                ", ".join(f"{each:.2f} x" for each in ratios),
                *target,
            )
            show("  The same by CPU time", f"{cost.cpu_seconds / median_low(own).cpu_seconds:.2f} x")


def _kafka_streams(folder):
    """Fetch and compile the peer, and give its command."""
    jars, pom = folder / "jars", _STREAMS / "pom.xml"
    fetch = ["dependency:copy-dependencies", f"-DoutputDirectory={jars}"]
    subprocess.run(["mvn", "--quiet", "--batch-mode", "--file", pom, *fetch], check=True, stdout=sys.stderr)
    subprocess.run(["javac", "-cp", f"{jars}/*", "-d", jars, _STREAMS / "Totals.java"], check=True)
    quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"
    return ["java", quiet, f"-Djava.io.tmpdir={folder}", "-cp", f"{jars}:{jars}/*", "Totals"]
