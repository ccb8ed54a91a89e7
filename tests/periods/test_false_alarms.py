"""How often a change is called more than chance, by simulation. PERIOD_TRIALS sets the number of fleets."""

import os
from datetime import timedelta

import numpy as np
import pytest

from stream.periods.days import Days
from stream.periods.report import report_period
from stream.periods.sums import BatchEvidence
from tests.support.core import START, Service, failure, reading

TRIALS = int(os.environ.get("PERIOD_TRIALS", 40))
DAYS = Days(START.date() + timedelta(90), START.date() + timedelta(119))


def verdicts(seed, burst, rise=1):
    """Twelve unlike machines fail about 60 times in 30 days, in bursts of this mean size over a few days."""
    random, events = np.random.default_rng(seed), []
    for name in map(str, range(12)):
        rate = random.gamma(3, 1 / 3) * 5 / 720 / burst
        starts = random.uniform(-240, 2880, random.poisson(rate * 3120))
        starts = np.append(starts, random.uniform(2160, 2880, random.poisson(rate * 720 * (rise - 1))))
        times = starts.repeat(random.geometric(1 / burst, len(starts)))
        times += random.exponential(36, len(times))
        events += [reading(name, 0, 0), reading(name, 2880, 1440)]
        events += [failure(name, time) for time in times if 0 < time < 2880]
    snapshot = Service().send(events).fleet.snapshots["b"]
    report = report_period([BatchEvidence("b", snapshot.plan, snapshot.timeline)], DAYS, "machine")
    return report.total.change.verdict, {row.change.verdict for row in report.rows}


@pytest.mark.parametrize("burst", [1, 3])
def test_a_steady_fleet_seldom_shows_a_change(burst):
    found = [verdicts(seed, burst) for seed in range(TRIALS)]
    in_total = np.mean([total != "chance" for total, _ in found])
    in_any_row = np.mean([bool(rows & {"worse", "better"}) for _, rows in found])
    print(f"bursts of {burst}: {in_total:.1%} in the total, {in_any_row:.1%} in any row")
    assert max(in_total, in_any_row) <= 0.05 + 1.65 * (0.05 * 0.95 / TRIALS) ** 0.5


def test_a_doubled_rate_is_mostly_seen():
    seen = np.mean([verdicts(seed, 1, rise=2)[0] == "worse" for seed in range(TRIALS // 2)])
    print(f"a doubled rate is seen in {seen:.1%}")
    assert seen >= 0.8
