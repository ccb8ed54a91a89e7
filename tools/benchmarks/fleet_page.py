"""The first view of the fleet page on an embedded service with 10,000 batches, beside the second release."""

import re

from tests.support.processes import fetch
from tools.benchmarks import rig
from tools.benchmarks.rig import compare
from tools.benchmarks.workload import Workload

_MACHINES, _DAYS = 10, 30
_LINES_AT_ONCE = 100_000


def measure(folder, small=False):
    batches = 1000 if small else 10_000
    workload, config, costs = Workload(batches * _MACHINES, batches, _DAYS), rig.configured(folder), []
    # Batch by batch, so that each is judged once.
    lines = sorted((line for each in workload.lines() for line in each), key=lambda line: line.split(b'"')[7])
    failures = sum(each["failures"] for each in workload.totals().values())
    for name, tree in rig.trees(folder).items():
        with rig.embedded(config, folder / f"{name}, data", tree) as service:
            for start in range(0, len(lines), _LINES_AT_ONCE):
                rig.post(service, lines[start : start + _LINES_AT_ONCE])
            before = rig.cpu_seconds(service)
            status, page = fetch(service.url)
            costs.append(rig.cpu_seconds(service) - before)
        assert status == 200 and re.search(rf"{batches:,} batches.*{failures:,} failures", page, re.DOTALL)
    compare(f"CPU for the first fleet page, commit {rig.SECOND_RELEASE} to today", *costs, "s", most=0.1)
