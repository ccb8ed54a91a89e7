"""One fault code that is reported every second: the cost of a report after two hours, and days later."""

import time
from statistics import median

from stream.service.sqlite_store import open_store
from tests.support.core import failure, reading
from tests.support.web import lines
from tools.benchmarks.core import Core
from tools.benchmarks.rig import compare, show

_HOUR = 3600
_TIMED = 200


def measure(folder, small=False):
    ages = 2 * _HOUR, 23 * _HOUR, (26 if small else 74) * _HOUR
    for title, has_meter in (("With no meter value", False), ("With its meter value", True)):
        with open_store(folder / title) as store:
            young, evening, old = _costs(Core(store), ages, has_meter)
        compare(f"{title}, from 2 h to {ages[-1] // _HOUR} h", young, old, "ms", 1e3, most=2)
        show("  At the end of a day", f"{evening * 1e3:.2f} ms")


def _costs(core, ages, has_meter):
    """The median CPU time of a report at each age of the fault. The machine sends no other reading."""

    def report(second):
        hours = round(second / _HOUR, 1) if has_meter else None
        return lines([failure("A", second / _HOUR, hours, code="E1")]).strip()

    core.send([lines([reading("A", 0, 0)]).strip()])
    sent = 1
    for age in ages:
        core.send(list(map(report, range(sent, age))))
        costs, sent = [], age + _TIMED
        for line in map(report, range(age, sent)):
            began = time.process_time()
            core.send([line])
            costs.append(time.process_time() - began)
        assert core.failures() == 1
        yield median(costs)
