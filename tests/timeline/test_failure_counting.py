"""What counts as a failure."""

import json
import random
from itertools import permutations

import pytest

from stream.verdicts.listings import failure_rows
from tests.support.core import Service, at, daily, event, failure, reading, report_of, warnings_of
from tests.support.paths import CASES

WORKING = [reading("A", 0, 100), reading("A", 240, 200)]


@pytest.mark.parametrize(
    "case", json.loads((CASES / "counting.json").read_text()), ids=lambda case: case["case"]
)
def test_each_case_holds_in_any_order(case):
    chance, reports = random.Random(0), []
    for _ in range(6):
        service = Service()
        for each in chance.sample(case["events"], len(case["events"])):
            service.send([{**each, "batch": "b"}])
        reports.append(service.report())
    report = reports[0]
    assert all(each == report for each in reports)
    found = {
        "failures": report.failures,
        "operating_hours": report.operating_hours,
        "excluded_failures": report.excluded_failures,
        "mttr": report.indicators.mttr,
        "rejection_confirmed": report.sequential.verdict == "reject" and report.sequential.confirmed,
        "warning": next(iter(warnings_of(report)), None),
    }
    assert {name: found[name] for name in case["right"]} == case["right"]


def in_any_order(*events, **keys):
    reports = []
    for order in permutations(events):
        service = Service(**keys).send(WORKING)
        for each in order:
            service.send([each])
        reports += [service.report(), service.restarted().report()]
    assert all(each == reports[0] for each in reports)
    return reports[0]


def test_versions_that_add_to_each_other_are_joined_without_a_warning():
    report = in_any_order(failure("A", 9, id="W", repair_hours=3), failure("A", 9, id="W", system="engine"))
    assert (report.failures, report.indicators.mttr, warnings_of(report)) == (1, 3, {})
    assert report.indicators.failures_by_system == {"engine": 1}


def test_a_real_conflict_is_reported_until_a_revision_settles_it():
    versions = [failure("A", 9, id="W", repair_hours=hours) for hours in (3, 5)]
    assert "differ in repair_hours" in warnings_of(in_any_order(*versions))["id_conflict"]
    settled = in_any_order(*versions, failure("A", 9, id="W", repair_hours=4, revision=1))
    assert (settled.indicators.mttr, warnings_of(settled)) == (4, {})


def test_two_values_of_one_reading_are_reported():
    report = in_any_order(reading("A", 100, 140), reading("A", 100, 150))
    assert "140 and 150 h" in warnings_of(report)["id_conflict"]


def test_a_void_takes_only_the_event_of_its_own_type():
    retired = event("retired", "A", 200, id="W", reason="worn_out")
    assert in_any_order(failure("A", 200, id="W"), retired, {**retired, "void": True}).failures == 1


def test_a_failure_that_gives_way_to_a_revised_retirement_is_reported():
    retired = event("retired", "A", 240, id="W", reason="worn_out", revision=1)
    assert "gave way" in warnings_of(in_any_order(failure("A", 200, id="W"), retired))["id_conflict"]


@pytest.mark.parametrize(("quiet", "count"), [(10, 2), (8, 5), (24, 1), (0, 5)])
def test_a_code_is_one_failure_until_it_has_been_quiet(quiet, count):
    # The machine works 8.3 h in 20 of the clock, and 10 h in 24.
    alarms = [failure("A", hour, code="110-0") for hour in (10, 30, 50, 70, 94)]
    assert report_of([*WORKING, *alarms], code_quiet_hours=quiet).failures == count


def test_codes_and_machines_are_told_apart():
    alarms = [failure(name, 10, code=code) for name in "AB" for code in ("1", "2", 2)]
    assert report_of([*WORKING, *daily("B", [0, 9], 0), *alarms]).failures == 4


def test_a_late_repeat_joins_two_failures():
    assert in_any_order(*(failure("A", hour, code="x") for hour in (10, 30, 50))).failures == 1


def test_duplicates_are_measured_from_the_counted_failure_in_operating_hours():
    orders = [failure("A", 24 * number + 24, hours) for number, hours in enumerate([110, 113, 116, 116, 130])]
    assert report_of([*WORKING, *orders], same_failure_hours=4).failures == 3


def test_failures_that_are_not_relevant_count_in_no_verdict_and_keep_their_reason():
    accidents = [failure("A", hour, relevant=False, note="Rolled over") for hour in range(1, 20)]
    misuse = [failure("A", hour + 0.5, cause="Operator error") for hour in range(1, 20)]
    service = Service(exclude_causes=["operator*"]).send([*WORKING, *accidents, *misuse])
    report, clean = service.report(), report_of(WORKING)
    assert report.excluded_failures == 38
    assert (report.sequential, report.norm_curve, report.drift) == (
        clean.sequential,
        clean.norm_curve,
        clean.drift,
    )
    snapshot = service.fleet.snapshots["b"]
    (machine,) = snapshot.timeline.machines
    assert {row.why for row in failure_rows(snapshot, machine.failures)} == {
        "It is excluded: Rolled over",
        "The plan leaves out failures with its cause, Operator error.",
    }


def test_a_machine_from_a_table_of_ages_starts_where_the_table_says_in_any_order():
    events = [
        event("undated", "A", 0),
        reading("A", 0, 500),
        failure("A", 100, hours=600),
        reading("A", 200, 700),
    ]
    for order in permutations(events):
        service = Service(observed_from="new")
        for each in order:
            service.send([each])
        assert (service.report().operating_hours, service.report().failures) == (200, 1)


def poisson_fleet(chance, duplicated):
    events = []
    for name in "ABCDEFGH":
        events += [reading(name, 0, 0), reading(name, 6000, 3000)]
        for _ in range(15):
            age = chance.uniform(0, 2990)
            events += [
                failure(name, 2 * age + later, age) for later in (0, 1)[: 1 + (chance.random() < duplicated)]
            ]
    return events


def test_clustered_failures_are_reported_and_random_ones_are_not():
    def warned(duplicated, **keys):
        fleets = (poisson_fleet(random.Random(seed), duplicated) for seed in range(10))
        return sum("failures_cluster" in warnings_of(report_of(each, **keys)) for each in fleets)

    assert (warned(0), warned(0.2), warned(0.2, same_failure_hours=4)) == (0, 10, 0)


def test_a_meter_is_not_called_stuck_for_one_repair_or_for_late_readings():
    in_repair = [*daily("A", [0, 8, 8, 8, 8, 16]), failure("A", 43), failure("A", 50)]
    unread = [*daily("A", [0, 8]), *(failure("A", 24 * day) for day in (5, 10, 15))]
    assert [warnings_of(report_of(each)).get("meter_stuck") for each in (in_repair, unread)] == [None, None]


def test_a_meter_that_rolls_over_is_followed():
    report = report_of(daily("A", [9980, 9990, 9998, 6, 14]))
    assert (report.operating_hours, list(warnings_of(report))) == (34, ["meter_rolled_over"])


def counted(machine, hours, counts, **marks):
    """A reading each month, with that month's count."""
    events = [reading(machine, 0, 0)]
    for month, count in enumerate(counts, 1):
        events += [reading(machine, 720 * month, hours * month), event("period", machine, 720 * month)]
        events += [failure(machine, 720 * month, id=f"{month}/{number}") for number in range(count)]
    return events


@pytest.mark.parametrize(
    ("hours", "counts", "verdict", "decided"),
    [
        (500, [8], "continue", None),
        (500, [9, 0], "reject", (500, 9)),
        (500, [2, 20], "accept", (500, 2)),
        # Past the plan's 1,065 h the middle line decides: 1.29372 × 2,000 / 114.8 = 22.5 failures.
        (2000, [22], "accept", (2000, 22)),
        (2000, [23], "reject", (2000, 23)),
    ],
)
def test_a_count_belongs_to_its_whole_period(hours, counts, verdict, decided):
    events = [
        each
        for name in "ABCD"
        for each in counted(name, hours / 4, counts if name == "A" else [0] * len(counts))
    ]
    test = report_of(events).sequential
    assert (
        test.verdict,
        test.decided_at and (test.decided_at.operating_hours, test.decided_at.failures),
    ) == (
        verdict,
        decided,
    )


def test_hours_whose_count_is_not_in_confirm_no_acceptance():
    events = [
        *counted("A", 100, [1]),
        *(reading("A", 720 + 24 * day, 100 + 20 * day) for day in range(1, 29)),
    ]
    test = report_of(events).sequential
    assert (test.confirmed, test.waiting.machines) == (False, ("A",))


def test_a_table_of_ages_shows_no_dates_and_waits_for_nothing():
    events = [event("undated", name, 0) for name in "AB"]
    events += [reading("A", 0, 0), reading("A", 5000, 5000), reading("B", 0, 0), reading("B", 200, 200)]
    report = report_of([*events, *(failure("A", age, age) for age in range(4000, 4900, 10))])
    assert (report.sequential.verdict, report.sequential.confirmed, report.drift.alarm) == (
        "accept",
        True,
        True,
    )
    assert (report.silent_machines, warnings_of(report)) == (0, {})
    assert str(at(0).year) not in report.model_dump_json(
        include={"sentence", "sequential", "drift", "watermark"}
    )
    assert report.newest_event is None
