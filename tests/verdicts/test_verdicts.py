"""The verdicts, against published values and against a plain recomputation."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest

from stream.stats.cusum import CusumState, drift_allowance
from tests.support.core import (
    TWO_MACHINES,
    Service,
    at,
    configure,
    daily,
    event,
    failure,
    reading,
    report_of,
    warnings_of,
)


@pytest.mark.parametrize("observed_from", ["new", "first_reading"])
def test_the_published_example(observed_from):
    report = report_of(TWO_MACHINES, observed_from=observed_from)
    test = report.sequential
    assert (report.machines, report.failures, report.operating_hours) == (2, 17, 776)
    assert (test.verdict, test.confirmed) == ("reject", True)
    assert test.decided_at.model_dump(mode="json") == {
        "time": "2026-01-27T00:00:00Z",
        "operating_hours": 345,
        "failures": 7,
        "exposure": 345,
    }
    assert [step.operating_hours for step in test.path] == [91, 137, 193, 229, 312, 324, 345]
    assert report.sentence == (
        "Rejected at failure 7, after 345 h. MTBF 45.6 h against a norm of 70 h. "
        "The rejection is for these 2 machines, at ages 0 to 176 h."
    )


def test_acceptance_falls_on_the_line_and_later_failures_do_not_undo_it():
    events = [reading("A", 0, 0), reading("A", 800, 400), *(failure("A", 600 + hour) for hour in range(20))]
    decided = report_of(events).sequential.decided_at
    assert (decided.operating_hours, decided.failures) == (pytest.approx(248.667, abs=1e-3), 0)
    assert abs((decided.time - at(2 * 114.8 * math.log(4) / 0.64)).total_seconds()) < 0.01


def random_fleet(seed):
    chance, knots, failures = random.Random(seed), {}, []
    mtbf = chance.choice([40, 70, 115])
    for name in "ABCDE":
        clock, meter = chance.uniform(0, 50), chance.uniform(0, 900)
        knots[name] = [(clock, meter)]
        for _ in range(25):
            wait = chance.uniform(5, 60)
            worked = wait * chance.random()
            failures += [
                (clock + wait * chance.random(), name)
                for _ in range(3)
                if chance.random() < worked / mtbf / 3
            ]
            clock, meter = clock + wait, meter + worked
            knots[name].append((clock, meter))
    events = [reading(name, *knot) for name, own in knots.items() for knot in own]
    return knots, sorted(failures), events + [failure(name, clock) for clock, name in failures]


def pooled(knots, clock, curve=lambda age: age):
    return sum(curve(np.interp(clock, *zip(*own, strict=True))) - curve(own[0][1]) for own in knots.values())


def running(knots, clock, curve=lambda age: age):
    """The same if each machine works first and stands afterwards."""
    total = 0
    for own in knots.values():
        age = own[0][1] + sum(np.clip(clock - t0, 0, h1 - h0) for (t0, h0), (_, h1) in pairwise(own))
        total += curve(age) - curve(own[0][1])
    return total


def stands(knots, failures):
    """Where the failures lie on that clock."""
    moments = []
    for clock, name in failures:
        then, before = max(knot for knot in knots[name] if knot[0] < clock)
        moments.append(then + np.interp(clock, *zip(*knots[name], strict=True)) - before)
    return sorted(moments)


@pytest.mark.parametrize("on_curve", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_the_walk_equals_the_formulas(seed, on_curve):
    knots, failures, events = random_fleet(seed)
    curve = (lambda age: 4e-6 * age**2 + 0.01 * age) if on_curve else (lambda age: age / 70)
    slope, ratio = 0.64 / math.log(1.64), 1.64
    expected = None
    for count, clock in enumerate([*stands(knots, failures), 1e9]):
        time = running(knots, clock, curve) / ratio
        if time >= min(math.log(4) / 0.64 + count / slope, 12 / slope):
            expected = "accept", count
        elif count + 1 >= min(slope * time + math.log(4) / math.log(ratio), 12):
            expected = "reject", count + 1
        if expected:
            break
    keys = {"mtbf_norm": None, "norm_curve": {"a": 4e-6, "b": 0.01}} if on_curve else {}
    test = report_of(events, **keys).sequential
    assert (test.verdict, test.decided_at.failures) == expected
    shown = (test.decided_at.time - at(0)).total_seconds() / 3600
    hours = pooled(knots, shown) if test.verdict == "accept" else running(knots, clock)
    assert test.decided_at.operating_hours == pytest.approx(hours, abs=1e-4)
    assert test.verdict == "accept" or min(abs(shown - time) for time, _ in failures) < 1e-6


@pytest.mark.parametrize("seed", range(15))
def test_the_drift_sum_equals_the_formula(seed):
    knots, failures, events = random_fleet(seed)
    drift = report_of(events, silence_hours=1000, report_delay_hours=0, drift_false_alarm_interval=30).drift
    watermark = min(own[-1][0] for own in knots.values())
    total, last, since, allowance = 0, 0, None, 1
    settled = [clock for clock in stands(knots, failures) if clock <= watermark]
    for count, clock in enumerate([*settled, watermark], 1):
        now = running(knots, clock) / 70
        total, last = max(total - 0.64 * allowance * (now - last), 0), now
        since = since if total else None
        total = min(total + math.log(1.64) * (count <= len(settled)), drift.threshold)
        since = since or (clock if total == drift.threshold else None)
        allowance = drift_allowance(CusumState(total, since is not None), count, now, 1.64)
    assert drift.statistic == pytest.approx(total, abs=1e-3)
    assert drift.alarm == (since is not None)
    assert since is None or abs((drift.since - at(since)).total_seconds()) < 1


def test_expected_failures_are_summed_over_machines_and_end_at_valid_to():
    events = [
        reading("A", 0, 1000),
        reading("A", 3000, 3000),
        reading("B", 0, 4000),
        reading("B", 3000, 5000),
    ]
    events += [
        failure("A", 300, system="Engine", group="III"),
        failure("B", 300, system="cab"),
        failure("B", 2900),
    ]
    report = report_of(events, norm_curve="TB-1M")
    norm, squares, hours = report.norm_curve, 3000**2 - 1000**2 + 4500**2 - 4000**2, 2500
    assert (norm.failures, norm.expected_failures) == (2, pytest.approx(3.02e-6 * squares + 0.01785 * hours))
    engine, third = norm.by_system["engine"], norm.by_group["III"]
    assert (engine.failures, engine.expected_failures) == (
        1,
        pytest.approx(0.2e-6 * squares + 1.52e-3 * hours),
    )
    assert (third.failures, third.expected_failures) == (1, pytest.approx(0.6e-6 * squares + 1.46e-3 * hours))
    assert " B " in warnings_of(report)["past_norm_range"]


EARLY_FAILURES = [
    reading("A", 0, 0),
    reading("B", 0, 0),
    *(failure("A", 100 + hour, 10 + hour, id=f"w{hour}") for hour in range(3)),
]


def test_a_rejection_is_provisional_until_every_machine_has_reported():
    def verdict(*more, **keys):
        test = report_of([*EARLY_FAILURES, *more], **keys).sequential
        return test.verdict, test.confirmed

    assert verdict() == ("reject", False)
    assert verdict(reading("B", 110, 90)) == ("continue", False)
    assert verdict(reading("B", 110, 1)) == ("reject", True)
    assert verdict(reading("B", 110, 1), report_delay_hours=1) == ("reject", False)
    assert verdict(event("retired", "B", 1, reason="withdrawn")) == ("reject", True)
    assert verdict(reading("A", 168, 13), silence_hours=168) == ("reject", False)
    assert verdict(reading("A", 169, 13), silence_hours=168) == ("reject", True)
    assert verdict(reading("A", 840, 13), reading("A", 864, 13)) == ("reject", False)
    assert verdict(reading("A", 841, 13), reading("A", 865, 13)) == ("reject", True)


def test_a_silent_machine_is_named():
    report = report_of([*daily("A", range(10)), *daily("B", [0, 1])], silence_hours=168)
    assert (report.silent_machines, report.watermark) == (1, at(9 * 24 + 18))
    assert "from B." in warnings_of(report)["machine_silent"]


def test_a_running_test_says_what_would_end_it():
    test = report_of([*daily("A", range(0, 110, 10), 0), failure("A", 30)]).sequential
    # One failure moves the acceptance line from 248.667 h by 114.8 / 1.29372 h.
    assert test.outlook.hours_to_accept == pytest.approx(237.403, abs=1e-3)
    # At 100 h the rejection line is at 1.29372 × 100 / 114.8 + 2.80231 = 3.93 failures.
    assert test.outlook.failures_to_reject == 3
    assert abs((test.outlook.accept_date - at(24 * 33.7403)).total_seconds()) < 10


def test_a_new_plan_judges_the_stored_evidence():
    service = Service().send(TWO_MACHINES).send()
    assert service.restarted(configure(mtbf_norm=20)).report().sequential.verdict == "accept"
    anew = service.restarted(configure(test_from="2026-02-14T15:00:00Z"))
    report = anew.report()
    assert (report.failures, report.sequential.failures, report.sequential.operating_hours) == (
        17,
        5,
        776 - 642,
    )
    assert report.sequential.decided_at.failures == 5
    assert anew.statuses() == ["resolved", "firing"]


def test_evidence_outlives_the_loss_of_its_plan():
    planless = Service().send(TWO_MACHINES).restarted(configure(mtbf_norm=None))
    assert planless.fleet.summaries() == {}
    assert planless.restarted(configure()).report().failures == 17


def test_a_batch_with_nothing_believable_has_nulls():
    report = report_of([reading("A", 0, 3e8)])
    assert (report.machines, report.mtbf.estimate, report.norm_curve.ratio, report.watermark) == (
        0,
        None,
        None,
        None,
    )
