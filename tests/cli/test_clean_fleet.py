"""A clean fleet, as a maintenance system would export it, raises no warning."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from stream.cli.main import main
from tests.support.inputs import write

MTBF = 150


def export(seed, read_every, with_hours):
    """A meter log and a log of work orders, with dates only and whole hours. Machines rest at weekends."""
    random = np.random.default_rng(seed)
    meters, orders, failures = ["Unit,Date,Hours"], ["Work order,Unit,Date,Type,Hours,Repair hours"], 0
    for name in (f"T-{number:02}" for number in range(10)):
        hours, due, service = 0.0, random.exponential(MTBF), 250
        first = int(random.integers(0, 20))
        for number in range(first, 241):
            day = date(2026, 1, 5) + timedelta(number)
            hours += random.uniform(4, 11) if day.weekday() < 5 and number > first else 0
            while due < hours:
                orders.append(f"WO-{len(orders)},{name},{day},Breakdown,{int(due) if with_hours else ''},3")
                due, failures = due + random.exponential(MTBF), failures + 1
            if service < hours:
                orders.append(f"WO-{len(orders)},{name},{day},Preventive maintenance,{service},2")
                service += 250
            if number == first or number % read_every == 0:
                meters.append(f"{name},{day},{int(hours)}")
    return "\n".join(meters), "\n".join(orders), failures


@pytest.mark.parametrize("observed_from", ["new", "first_reading"])
@pytest.mark.parametrize("with_hours", [True, False])
@pytest.mark.parametrize("read_every", [1, 8, 30])
def test_it_raises_no_warning(tmp_path, read_every, with_hours, observed_from):
    meters, orders, failures = export(1, read_every, with_hours)
    files = [str(write(tmp_path, meters, "meters.csv")), str(write(tmp_path, orders, "orders.csv"))]
    options = ["--mtbf-norm", "50", "--observed-from", observed_from, "--json"]
    result = CliRunner().invoke(main, ["evaluate", *files, *options], catch_exceptions=False)
    (report,) = json.loads(result.stdout)["batches"].values()
    assert (report["warnings"], report["failures"]) == ([], failures)
    assert "Warning" not in result.stderr
