"""Whether a fix worked, from events."""

import numpy as np
import pytest

from stream.timeline import risk_sets
from tests.support.core import Service, at, event, failure, reading, report_of
from tests.support.remedies import WEEK, at_age, complete, retrofitted, wearing, weekly


def effect(events, **keys):
    return report_of(events, **keys).modifications[0]


def fixes(name, numbers, week, **fields):
    return [event("modification", f"M{each:02}", WEEK * week + 1, name=name, **fields) for each in numbers]


def without_fixes(events):
    return [each for each in events if each["type"] != "modification"]


def test_the_reference_fleet():
    order = "ABCDABCD" + "CD" * 6
    events = [reading(name, 100 * step, 100 * step) for name in "ABCD" for step in range(21)]
    events += [failure(name, 100 * step, 100 * step) for step, name in enumerate(order, 1)]
    found = effect(events + [event("modification", name, 850, name="fix") for name in "AB"])
    assert (found.evidence, found.compared_failures) == (pytest.approx(5.979013), 12)
    assert (found.verdict, found.to_modify, found.modified_count) == ("not_shown", ("C", "D"), 2)


def test_a_quartered_rate_worked_and_the_next_steps_follow():
    service = Service(mtbf_norm=400).send(retrofitted())
    (found,) = (report := service.report()).modifications
    assert (found.verdict, found.reason, found.to_modify_count) == ("worked", None, 10)
    assert found.lower < 0.25 < found.upper < 1
    assert report.next_step == "Apply new seal to the machines that lack it, since it has worked."
    report = service.send(fixes("New-Seal", range(10, 20), 77)).report()
    assert report.next_step.startswith("Begin a new test")
    assert report.next_step_about == "modification"


def test_a_useless_fix_is_not_shown_to_work():
    found = effect(retrofitted(ratio=1))
    assert (found.verdict, found.lower < 1 < found.upper) == ("not_shown", True)


def test_before_is_never_compared_with_after():
    found = effect(retrofitted(modified=20, ratio=0.05))
    assert (found.verdict, found.ratio, found.to_modify) == (None, None, ())
    assert "ageing or the season" in found.reason


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (lambda: retrofitted(start=0), "no record from before"),
        (lambda: retrofitted(start=78), "No failure has come yet"),
        (lambda: without_fixes(retrofitted()) + fixes("fix", range(5), 26, system="brakes"), "names brakes"),
        (lambda: without_fixes(retrofitted()) + fixes("fix", [77], 26), "how their names are spelt"),
        (lambda: retrofitted() + fixes("paint", range(10), 26), "cannot be told from that of"),
        (lambda: [*retrofitted(), event("gap", "", 5)], "evidence is missing"),
        (lambda: retrofitted() + [event("undated", f"M{each:02}", 0) for each in range(20)], "no dates"),
    ],
)
def test_no_verdict_has_a_reason(events, cause):
    found = effect(events())
    assert (found.verdict, cause in found.reason, found.sentence.startswith(found.reason)) == (
        None,
        True,
        True,
    )


def test_a_fix_has_not_worked_while_the_modified_machines_may_only_report_late():
    events = retrofitted(ratio=1, machines=160, modified=80, weeks=32)
    early = [
        it
        for it in events
        if not (it["type"] == "failure" and it["hours"] > 1040 and int(it["machine"][1:]) < 80)
    ]
    assert "may still be reported" in effect(early).reason
    assert (effect([*early, complete(32)]).verdict, effect(events).verdict) == ("worked", "not_shown")


@pytest.mark.parametrize("part", [None, "seal mk2"])
def test_a_fix_has_not_worked_where_its_failures_only_have_another_name(part):
    events = [
        each | {"part": part if each["machine"] < "M10" and each["hours"] > 1040 else "seal"}
        for each in without_fixes(retrofitted(ratio=1))
    ]
    assert "no part or a new one" in effect(events + fixes("fix", range(10), 26, system="seal")).reason


def is_after_the_fix(each):
    return each["type"] == "failure" and each["machine"] < "M10" and each["hours"] > 1040


def failures_of(events, **fields):
    return [each | fields for each in events if each["type"] == "failure"]


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ({"part": "seal mk2"}, "a new one"),
        ({"relevant": False}, "excluded"),
        ({"part": "hose"}, "another part"),
    ],
)
def test_other_failures_do_not_hide_that_the_saved_ones_reappear(label, cause):
    others = [each for seed in (2, 3, 4) for each in failures_of(retrofitted(seed, ratio=1))]
    others += failures_of(retrofitted(5, ratio=1), part="hose")[::3] + fixes(
        "fix", range(10), 26, system="seal"
    )
    useless, useful = (without_fixes(retrofitted(ratio=ratio, part="seal")) for ratio in (1, 0.25))
    assert cause in effect([it | label if is_after_the_fix(it) else it for it in useless] + others).reason
    assert effect(useful + others).verdict == "worked"


def test_hours_that_are_only_spread_across_the_fix_are_no_evidence():
    def read_in(weeks, events):
        times = {at(WEEK * each).isoformat() for each in weeks}
        return [it | {"hours": None} for it in failures_of(events)] + [
            it
            for it in events
            if it["type"] == "modification" or (it["type"] == "reading" and it["time"] in times)
        ]

    laid_up = [
        it | {"hours": min(it["hours"], 1040)} if it["type"] == "reading" and it["machine"] < "M10" else it
        for it in retrofitted(ratio=0)
    ]
    assert "have worked enough" in effect(read_in([0, 52, 78], laid_up)).reason
    assert effect(read_in([0, 20, 33, 46, 59, 78], retrofitted())).verdict == "worked"
    assert effect(read_in([0, 26, 78], retrofitted())).verdict == "worked"


def test_a_verdict_does_not_rest_on_one_machine():
    events = retrofitted(ratio=1, machines=10, modified=5)
    events += [at_age("failure", "M09", age) for age in range(1700, 3100, 4)]
    assert "rests on M09 alone" in effect(events).reason


@pytest.mark.parametrize(("weeks", "days", "lacking"), [(1, 9, 0), (1, 30, 10), (6, 50, 0), (6, 150, 10)])
def test_a_date_well_after_all_evidence_is_a_plan(weeks, days, lacking):
    events = [it for it in retrofitted() if it["type"] != "reading" or it["hours"] % (40 * weeks) == 0]
    report = report_of(events + fixes("new seal", range(10, 20), 78 + days / 7), mtbf_norm=400)
    assert report.modifications[0].to_modify_count == lacking
    assert report.next_step.startswith("Apply" if lacking else "Begin a new test")


@pytest.mark.parametrize(
    ("events", "goes_on"),
    [
        (lambda: retrofitted(weeks=28), True),
        (lambda: retrofitted(ratio=1, machines=60, modified=30), False),
        (lambda: retrofitted() + fixes("rival", range(10, 20), 26), False),
        (lambda: without_fixes(retrofitted()) + fixes("fix", range(5), 26, system="brakes"), False),
        (lambda: without_fixes(retrofitted()) + fixes("fix", range(5), 99), False),
    ],
)
def test_comparing_is_advised_only_while_it_can_decide(events, goes_on):
    report = report_of(events(), mtbf_norm=900)
    assert (report.modifications[0].on_trial, "with and without" in report.next_step) == (goes_on, goes_on)
    assert "have both" not in report.modifications[0].sentence


def test_one_event_with_another_system_does_not_widen_the_comparison():
    events = without_fixes(retrofitted(system="seal")) + failures_of(
        retrofitted(2, ratio=1), system="starter"
    )
    events += fixes("fix", range(1, 10), 26, system="seal")
    slip = effect(events + fixes("fix", [0], 26, system="starter"))
    assert (slip.systems, slip.ratio, "starter" in slip.notes[0]) == (
        ("seal",),
        effect(retrofitted()).ratio,
        True,
    )
    both = effect(events + fixes("fix", range(10), 26.1, system="starter"))
    assert (both.systems, "together" in both.notes[0]) == (("seal", "starter"), True)


def test_a_fix_that_ends_all_failures_has_a_ratio_near_zero():
    assert effect(retrofitted(ratio=0)).ratio < 0.05


def test_a_fix_does_not_take_the_credit_for_another():
    events = retrofitted(machines=40, modified=20) + fixes("paint", range(3, 22), 30)
    assert {each.name: each.verdict for each in report_of(events).modifications} == {
        "paint": "not_shown",
        "new seal": "worked",
    }


@pytest.mark.parametrize("field", ["system", "part"])
def test_only_the_failures_of_its_system_are_compared(field):
    own = [each | {field: "Seals"} for each in without_fixes(retrofitted())]
    others = [each | {"system": "engine"} for each in retrofitted(2, ratio=4) if each["type"] == "failure"]
    found = effect(own + others + fixes("fix", range(10), 26, system="seals"))
    assert (found.verdict, found.compared_failures) == ("worked", effect(retrofitted()).compared_failures)


def test_machines_that_are_parked_or_retired_after_the_fix_have_not_been_cured():
    events = retrofitted(ratio=0)
    late = at(26 * WEEK).isoformat()
    parked = [
        each | {"hours": 1040}
        if each["type"] == "reading" and each["machine"] < "M10" and each["time"] > late
        else each
        for each in events
    ]
    retired = events + [
        event("retired", f"M{each:02}", 26 * WEEK + 2, reason="withdrawn") for each in range(10)
    ]
    assert effect(events).verdict == "worked"
    assert "worked" not in (effect(parked).verdict, effect(retired).verdict)


def test_failures_after_the_watermark_wait_for_the_hours():
    events = [
        each
        for each in retrofitted()
        if each["type"] != "reading" or each["time"] <= at(74 * WEEK).isoformat()
    ]
    waiting = [each for each in events if each["type"] != "failure" or each["machine"] >= "M10"]
    failures = [each["time"] for each in waiting if each["type"] == "failure"]
    expected = sum(at(26 * WEEK + 1).isoformat() < time <= at(74 * WEEK).isoformat() for time in failures)
    assert effect(waiting).compared_failures == expected


def test_the_failure_that_prompts_a_fix_dated_that_day_came_before_it():
    events = [
        *weekly("A", 20),
        *weekly("B", 20),
        failure("B", WEEK),
        failure("A", 10 * WEEK + 14),
        complete(20),
    ]
    assert effect([*events, event("modification", "A", 10 * WEEK, name="fix")]).compared_failures == 0
    assert effect([*events, event("modification", "A", 10 * WEEK + 9, name="fix")]).compared_failures == 1


def test_merely_renewing_a_part_that_wears_out_is_no_fix():
    generator, change = np.random.default_rng(3), 2000
    events, _ = wearing(machines=120, weeks=65)
    events = [
        each for each in events if not (each["machine"] < "M3" and "part" in each and each["hours"] > change)
    ]
    for machine in sorted({each["machine"] for each in events if each["machine"] < "M3"}):
        events += [at_age("modification", machine, change, name="same pump", system="pump")]
        if (age := change + round(1500 * generator.weibull(2.9))) < 2600:
            events.append(at_age("failure", machine, age, part="pump"))
    found = effect(events)
    assert (found.ratio < 0.4, found.verdict, found.upper > 1) == (True, "not_shown", True)


@pytest.mark.parametrize(
    ("ratio", "modified", "verdict"), [(0.25, 20, "worked"), (1, 20, "not_shown"), (0.25, 40, None)]
)
def test_a_large_batch_is_thinned_to_nearly_the_same_result(monkeypatch, ratio, modified, verdict):
    events = retrofitted(machines=40, modified=modified, ratio=ratio)
    exact = effect(events)
    monkeypatch.setattr(risk_sets, "_MOST_ROWS", 25)
    thinned = effect(events)
    assert (exact.verdict, thinned.verdict) == (verdict, verdict)
    assert thinned.ratio == (exact.ratio and pytest.approx(exact.ratio, rel=0.1))
    assert thinned.evidence is None or thinned.evidence != exact.evidence


def test_a_sample_of_machines_does_not_depend_on_the_order_of_events(monkeypatch):
    monkeypatch.setattr(risk_sets, "MOST_MACHINES", 30)
    events = retrofitted(machines=40, modified=20)
    assert effect(events) == effect(events[::-1])
    assert effect(events).verdict == "worked"
