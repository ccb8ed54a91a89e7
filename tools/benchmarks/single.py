"""One event that arrives alone, from its JSON to its row on the disk, in batches of several sizes."""

import time
from collections import defaultdict
from contextlib import ExitStack
from itertools import islice
from statistics import fmean

from stream.service.sqlite_store import open_store
from tools.benchmarks.core import Core
from tools.benchmarks.rig import compare, show
from tools.benchmarks.workload import Workload

_DAYS = 6
_KINDS = ("reading", "failure", "late reading")
_TURNS = 5


class Case:
    """One batch with some days of history. Its machines then go on reporting in their usual order."""

    def __init__(self, store, machines, failures):
        share = failures / machines / (_DAYS - 1)
        *history, today = Workload(machines, 1, _DAYS + 1, failures_a_day=share, late=0).lines()
        self.name = f"{machines:,} machines and {failures:,} failures"
        self.costs = defaultdict(list)
        """By kind, the CPU seconds and the seconds of each event."""
        self._core = Core(store)
        withheld = [line for line in history[2][::2] if b'"reading"' in line][:1000]
        for lines in history:
            self._core.send(sorted(set(lines) - set(withheld)))
        self._today = (line for line in today if b'"reading"' in line)
        self._late = iter(withheld)
        self._failures = self._core.failures()

    def run(self, kind, count):
        for line in islice(self._late if kind == "late reading" else self._today, count):
            if kind == "failure":
                line = line.replace(b'"reading"', b'"failure", "id": "new", "system": "engine"')
                self._failures += 1
            cpu, started = time.process_time(), time.perf_counter()
            written = self._core.send([line])
            self.costs[kind].append((time.process_time() - cpu, time.perf_counter() - started))
            assert written
        cpu = time.process_time()
        assert self._core.failures() == self._failures
        self.costs["summary"].append((time.process_time() - cpu,))

    def cpu(self, kind):
        """The mean, so that the work that only some events set off counts too."""
        return fmean(each[0] for each in self.costs[kind])


def measure(folder, small=False):
    shapes = [(2000, 1000), (20_000, 1000), (20_000, 10_000), *[(200_000, 1000)] * (not small)]
    with ExitStack() as stack:
        cases = [Case(stack.enter_context(open_store(folder / str(shape))), *shape) for shape in shapes]
        for _ in range(_TURNS):
            for kind in _KINDS:
                for case in cases:
                    case.run(kind, 20 if small else 80)
    for kind in _KINDS:
        print(f"One {kind}, judged and stored")
        for case in cases:
            waited = fmean(seconds for _, seconds in case.costs[kind])
            show(
                f"  {case.name}: CPU, with the disk", f"{case.cpu(kind) * 1e3:.2f} ms, {waited * 1e3:.2f} ms"
            )
        few, many, failing, *most = (case.cpu(kind) for case in cases)
        compare("  2,000 to 20,000 machines", few, many, "ms", 1e3, most=2)
        for each in most:
            compare("  20,000 to 200,000 machines", many, each, "ms", 1e3, most=2)
        compare("  Ten times the failures", many, failing, "ms", 1e3, most=2)
    print("A summary, which is made apart from the judgement")
    for case in cases:
        show(f"  {case.name}: CPU", f"{case.cpu('summary') * 1e3:.1f} ms")
