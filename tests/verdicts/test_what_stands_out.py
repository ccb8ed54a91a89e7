"""The machines and the systems that a report points to, and the machines that it has forgotten."""

import numpy as np
import pytest

from stream.verdicts.analysis import analyse
from stream.verdicts.listings import Listing
from tests.support.core import Service, event, failure, reading, report_of, warnings_of
from tests.support.faulty_fleets import failing, working
from tests.support.fleets import evidence_of, plan_of, simulated


def named(runs, **fleet):
    random, plan = np.random.default_rng(1), plan_of()
    return [analyse(evidence_of(simulated(random, **fleet)), plan)[0].inspect_first for _ in range(runs)]


@pytest.mark.parametrize("end", [[2000] * 7, [1000] * 20, [100] * 30])
def test_like_machines_are_seldom_named(end):
    assert np.mean([bool(each) for each in named(100, end=end)]) <= 0.05


def test_a_bad_machine_is_named():
    found = named(100, end=[2000] * 7, factors=[3] + [1] * 6)
    assert np.mean([len(each) == 1 and each[0].lower > 1 for each in found]) >= 0.9


def test_the_next_step_sends_nobody_to_machines_that_are_alike():
    good = working(200)
    bad = [failure(name, 24 * day + hour) for name in "AB" for day in range(100, 200) for hour in (10, 14)]
    report = report_of([*good, *bad])
    assert (report.status, report.inspect_first, report.outliers) == ("failing", (), ())
    assert "no machine stands out" in report.next_step


def test_systems_are_ranked_by_cost_with_their_downtime():
    events = [
        *failing("A", range(1, 6), system="Wiring", cost=60, repair_hours=1),
        *failing("B", [1], system="wiring"),
        *failing("B", [3], system="Gearbox", cost=4500, repair_hours=30),
        *failing("B", [8, 9], cost=700),
        *failing("B", [12], system="Gearbox", cost=9999, relevant=False),
    ]
    assert [tuple(dict(each).values()) for each in report_of([*working(), *events]).system_totals] == [
        ("Gearbox", 1, 4500, 1, 30, 1),
        (None, 2, 1400, 2, None, 0),
        ("Wiring", 6, 300, 5, 5, 5),
    ]


def test_many_systems_still_add_up_and_the_dearest_is_kept():
    events = [failure("A", 30 + at, system=f"s{at}", cost=at + 1) for at in range(70)]
    totals = report_of([*working(), *events]).system_totals
    assert (totals[0].system, totals[-1].system, len(totals)) == ("s69", "(others)", 51)
    assert sum(each.cost for each in totals) == 70 * 71 / 2


@pytest.mark.parametrize(
    "typo",
    [
        [reading("AA", 100, 33)],
        [reading("AA", 100, 3e8)],
        [reading("AA", 100, 33), reading("AA", 100, 90), reading("AA", 24 * 400, 34)],
        [reading("AA", -24 * 365 * 25, 33)],
        [failure("AA", 100, id="W")],
        [failure("AA", 100, id="W"), failure("AA", 200, id="W")],
        [event("retired", "AA", 100, reason="worn_out", id="R")],
    ],
)
@pytest.mark.parametrize(
    ("observed_from", "days"), [("new", 20), ("first_reading", 20), ("first_reading", 60)]
)
def test_a_machine_whose_events_are_all_withdrawn_is_as_if_never_sent(typo, observed_from, days):
    def seen(service):
        listing = Listing(service.fleet.snapshots["b"])
        return service.report(), listing.machines, listing.record("AA", [])

    fleet = [*working(days), *failing("A", [3])]
    service = Service(observed_from=observed_from).send([*fleet, *typo])
    assert [each.machine for each in seen(service)[1]] == ["A", "AA", "B"]
    service.send([{**each, "void": True, "revision": 1} for each in typo])
    assert (
        seen(service) == seen(service.restarted()) == seen(Service(observed_from=observed_from).send(fleet))
    )


def test_a_first_report_after_a_long_pause_counts_and_is_not_called_wrong():
    fleet, first = working(names="ABC"), [reading("A", 24 * 200, 900), failure("A", 24 * 200 + 1, 901)]
    report = report_of([*fleet, *first])
    assert (report.failures, report.operating_hours) == (1, 901 + 2 * 152)
    message = warnings_of(report)["clock_ahead"]
    assert message.startswith("Only A has reported since 2026-01-24") and "That counts" in message
    assert "clock_ahead" not in warnings_of(report_of([*fleet, *first, reading("B", 24 * 200, 800)]))
