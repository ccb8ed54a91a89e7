"""When a verdict is confirmed, and what a person is told meanwhile."""

import random

import pytest

from tests.support.core import Service, at, configure, daily, event, failure, reading, report_of, warnings_of

NAMES = [f"M{number}" for number in range(6)]


def punctual(days, names=NAMES, hours_per_day=10, since=0):
    return [reading(name, 24 * day, hours_per_day * day) for day in range(since, days + 1) for name in names]


def standing(events, **keys):
    test = report_of(events, **keys).sequential
    return test.verdict, test.confirmed


def test_a_rejection_that_no_missing_hours_could_undo_is_confirmed_at_once():
    # Failure 4 rejects up to 106 h. Six machines reach that 17.7 h after their readings, at the earliest.
    def failing_at(hour):
        return [*punctual(0), *(failure(name, 20, hour) for name in NAMES[:4])]

    assert standing(failing_at(0.001)[:-1]) == ("reject", True)
    assert standing([{**each, "hours": each["hours"] + 100} for each in failing_at(17.5)]) == ("reject", True)
    assert standing(failing_at(18)) == ("reject", False)


def test_a_waiting_rejection_names_the_machines_and_the_date():
    report = report_of([*punctual(0), *(failure(name, 20, 18) for name in NAMES[:4])])
    assert report.sequential.waiting.machines == ("M4", "M5")
    assert "Provisional until newer hours are in for M4, M5 (awaited until 2026-02-09)." in report.sentence


def test_an_acceptance_waits_45_days_for_late_failures_and_says_so():
    # 248.7 h are reached on day 4.1, which the readings of day 5 show.
    report = report_of(punctual(49))
    test = report.sequential
    assert (test.verdict, test.confirmed, test.assumed_delay_hours) == ("accept", False, 1080)
    assert (test.waiting.machines, test.waiting.until) == ((), at(24 * 50))
    assert report.sentence.endswith(
        "events reach 2026-02-24, since failures may be reported up to 45 days late."
    )
    report = report_of(punctual(50))
    assert (report.sequential.confirmed, report.sequential.waiting) == (True, None)
    assert report.sentence.endswith("This assumes that failures are reported within 45 days.")


@pytest.mark.parametrize(("delay", "days"), [(0, 5), (48, 7), (240, 15)])
def test_a_delay_of_ones_own_counts_from_the_watermark(delay, days):
    assert standing(punctual(days - 1), report_delay_hours=delay)[1] is False
    assert standing(punctual(days), report_delay_hours=delay) == ("accept", True)


def test_a_parked_machine_holds_an_acceptance_for_35_days():
    parked = punctual(1, ["P"])
    assert report_of([*parked, *punctual(36)]).sequential.waiting.machines == ("P",)
    report = report_of([*parked, *punctual(37)])
    assert (report.sequential.waiting.machines, list(warnings_of(report))) == ((), ["machine_silent"])
    assert standing([*parked, *punctual(50)]) == ("accept", True)
    retired = [*parked, *punctual(12), event("retired", "P", 24, reason="withdrawn")]
    assert report_of(retired).sequential.waiting.machines == ()


def test_declaring_the_evidence_complete_confirms_up_to_that_time_only():
    def complete(hour, **fields):
        return event("complete", None, hour, id="done", **fields)

    lagging = [*punctual(1, ["P"]), *punctual(5)]
    assert standing([*lagging, complete(90)]) == ("accept", False)
    report = report_of([*lagging, complete(120)])
    assert (report.sequential.confirmed, report.sequential.assumed_delay_hours) == (True, None)
    assert report.complete_until == at(120)
    assert standing([*lagging, complete(120), complete(120, void=True)]) == ("accept", False)
    failing = [*punctual(0), *(failure(name, 20, 18) for name in NAMES[:4])]
    assert standing([*failing, complete(20)], report_delay_hours=48) == ("reject", True)


def test_no_acceptance_is_confirmed_across_a_gap_and_a_rejection_is():
    gap = event("gap", None, 50, id="g1", note="Retention deleted 96 records")
    report = report_of([*punctual(30), gap, event("complete", None, 1000)])
    assert (report.sequential.confirmed, report.sequential.waiting.gap) == (False, True)
    assert "g1 (Retention deleted 96 records)" in warnings_of(report)["evidence_lost"]
    assert standing([*punctual(50), gap, {**gap, "void": True}]) == ("accept", True)
    assert standing([*punctual(30), gap, *(failure("M0", 1, id=name) for name in NAMES)]) == ("reject", True)


WAITING = {
    "failures are in and hours are not": [
        *punctual(0, [*NAMES, *"UVWXYZ"]),
        *(failure(name, 74, 24) for name in NAMES[:5]),
    ],
    "one of two machines is late": [
        *punctual(0, "AB"),
        *(failure("A", 100 + hour, 10 + hour) for hour in range(3)),
    ],
    "late failures may come": punctual(6),
    "one machine is late": [*punctual(20), reading("P", 0, 0)],
}


@pytest.mark.parametrize("days", [3, 8, 30, 36, 90, 365, 3650, 20_000])
@pytest.mark.parametrize("case", WAITING)
def test_no_single_wrong_date_confirms_a_verdict_or_silences_a_machine(case, days):
    """The event is a true one of the last hour, which adds nothing, but for its date."""
    events = WAITING[case]
    assert standing(events)[1] is False
    newest = max((each["time"] for each in events), default="")
    hour = next(hour for hour in range(1000) if at(hour).isoformat() == newest)
    for name in {each["machine"] for each in events}:
        meter = max(each["hours"] for each in events if each["machine"] == name)
        strays = [failure(name, hour + 24 * days), event("demand", name, hour + 24 * days, success=True)]
        if name != "P":
            strays += [reading(name, hour + 24 * days, meter + 1), failure(name, hour + 24 * days, meter + 1)]
        for stray in strays:
            report = report_of([*events, stray])
            assert (report.sequential.confirmed, report.silent_machines) == (False, 0), stray


@pytest.mark.parametrize("days", [3, 30, 40, 365, 3650, 20_000])
def test_a_reading_that_is_dated_back_does_not_silence_its_machine(days):
    report = report_of([*WAITING["one of two machines is late"], reading("B", 100 - 24 * days, 20)])
    assert (report.sequential.confirmed, report.silent_machines) == (False, 0)


def test_failures_of_machines_that_are_never_read_do_not_confirm_a_rejection():
    events = [failure(name, 30, 5) for name in NAMES[:4]]
    test = report_of(events, observed_from="new").sequential
    assert (test.verdict, test.confirmed, test.waiting.machines) == ("reject", False, tuple(NAMES[:4]))


def rejected_beside(unread, read=2):
    """The first machine rejects the batch within an hour. Others are known only by a later failure."""
    return [
        *punctual(0, [f"M{number}" for number in range(read)]),
        *(failure("M0", 1, hours) for hours in (0.1, 0.2, 0.3, 0.4)),
        *(failure(name, 30, 30) for name in unread),
    ]


@pytest.mark.parametrize("start", ["new", "first_reading"])
def test_a_rejection_waits_while_first_readings_are_missing(start):
    report = report_of(rejected_beside("XY"), observed_from=start)
    assert (report.sequential.verdict, report.sequential.waiting.machines) == ("reject", ("X", "Y"))
    assert "Provisional until first readings are in for X, Y (awaited until 2026-02-09)." in report.sentence


@pytest.mark.parametrize(
    ("events", "confirmed"),
    [
        (rejected_beside("X"), True),
        (rejected_beside("XY", read=18), False),
        (rejected_beside("XY", read=19), True),
        ([*rejected_beside("XY"), reading("X", 0, 0)], True),
        ([*rejected_beside("XY"), event("retired", "X", 31, reason="withdrawn")], True),
        ([*rejected_beside("XY"), *punctual(35, NAMES[:2], since=1)], False),
        ([*rejected_beside("XY"), *punctual(36, NAMES[:2], since=1)], True),
    ],
    ids=["one", "a tenth", "under a tenth", "read", "retired", "35 days", "36 days"],
)
def test_it_takes_two_unread_machines_and_a_tenth_to_hold_a_rejection_for_35_days(events, confirmed):
    assert standing(events) == ("reject", confirmed)
    service = Service(configure())
    for each in reversed(events):
        service.send([each])
    assert service.fleet.snapshots["b"].test.confirmed == confirmed


def read_on(days_of, hours_by=lambda day: 10 * day):
    """Each machine's readings on its own days. One more machine is punctual, and sets the present."""
    return [
        *(reading("P", 24 * day, 0) for day in range(17)),
        *(reading(name, 24 * day, hours_by(day)) for name in NAMES for day in days_of.get(name, days_of[""])),
    ]


def weekdays(day):
    return 10 * sum(each % 7 < 5 for each in range(1, day + 1))


REJECTING = [failure("M0", 1, hours) for hours in (0.1, 0.2, 0.3, 0.4)]
OUT_OF_ORDER = {"": [0, 1, 2, 3, 5, 8], "M5": [2, 3, 6, 9]}


@pytest.mark.parametrize("start", ["new", "first_reading"])
@pytest.mark.parametrize(("failures", "verdict"), [(REJECTING, "reject"), ([], "accept")])
def test_a_verdict_waits_while_first_readings_come_out_of_order(start, failures, verdict):
    events = read_on(OUT_OF_ORDER) + failures
    report = report_of(events, observed_from=start)
    assert (report.sequential.verdict, report.sequential.waiting.machines) == (verdict, ("M5",))
    assert "Provisional until first readings are in for M5 (awaited until 2026-02-" in report.sentence
    service = Service(observed_from=start)
    for each in random.Random(1).sample(events, len(events)):
        service.send([each])
    assert service.report() == report
    waiting = service.send([reading("M5", 0, 0)]).report().sequential.waiting
    assert (
        waiting is None if verdict == "reject" else [each.code for each in waiting.reasons] == ["events_due"]
    )


@pytest.mark.parametrize(
    "readings",
    [
        read_on({"": [0, 1, 2, 3, 4, 7, 8, 9, 10, 11], "M5": [2, 3, 4, 7, 8, 9, 10, 11]}, weekdays),
        read_on({"": [0, 7, 14], "M4": [3, 10], "M5": [5, 12]}),
        read_on({"": range(9), "M5": range(2, 9)}),
        read_on({"": [0, 1, 2, 5, 16], "M4": [0, 1, 4], "M5": [2, 3, 6]}),
        read_on(OUT_OF_ORDER | {"M5": []}) + daily("M5", [0, 0, 10, 20])[1:],
        read_on(OUT_OF_ORDER) + punctual(37, ["P", "Q"], 0, since=36),
    ],
    ids=["weekends", "weekly", "late in order", "few behind", "delivered later", "35 days on"],
)
def test_nothing_waits_for_first_readings_that_are_not_seen_to_be_missing(readings):
    assert standing(readings + REJECTING) == ("reject", True)


def failing(mtbf, days, chance, since=1):
    for day in range(since, days):
        yield punctual(day, since=day) + [
            failure(name, 24 * day - hour - 0.5)
            for name in NAMES
            for hour in range(24)
            if chance.random() < 10 / 24 / mtbf
        ]


def test_a_parked_machine_delays_the_norm_and_drift_alerts_by_days_only():
    def first_days(more):
        service, days = Service().send(punctual(0) + more), {}
        for day, events in enumerate(failing(15, 30, random.Random(1)), 1):
            days = dict.fromkeys(service.send(events).fleet.active_alerts("b"), day) | days
        return days, service

    (usual, _), (parked, service) = first_days([]), first_days([reading("P", 0, 0)])
    assert all(0 <= parked[rule] - usual[rule] <= 6 for rule in ("norm_curve", "drift"))
    assert service.statuses("drift") == service.statuses("norm_curve") == ["firing"]


def test_a_machine_that_joins_late_ends_no_alert():
    service = Service().send(punctual(0))
    for events in failing(15, 20, random.Random(1)):
        service.send(events)
    before = list(service.alerts)
    service.send([reading(f"N{number}", 0, 0) for number in range(9)])
    assert set(service.fleet.active_alerts("b").values()) == {"firing"}
    assert service.alerts == before


def test_the_sentence_begins_with_what_is_true_now():
    events = punctual(30) + [each for day in failing(10, 60, random.Random(2), since=31) for each in day]
    report = report_of(events)
    assert (report.sequential.verdict, report.alarming) == ("accept", True)
    assert report.sentence.startswith(
        f"Worse than the norm: {report.failures} failures against 50.6 expected"
    )
    assert (
        "had passed it for these 6 machines, at ages 0 to 41.4 h, after 249 h and 0 failures."
        in report.sentence
    )


def test_a_rejection_at_the_norm_says_how_often_that_happens_and_what_would_pass():
    def sentence(mtbf):
        ages = [mtbf * number for number in range(1, 20)]
        return report_of([reading("A", 0, 0), *(failure("A", age, age) for age in ages)]).sentence

    assert "just at its norm four times in five. It is made to pass an MTBF of 115 h." in sentence(70)
    assert "four times in five" not in sentence(30)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (
            [failure("A", 20, id="2", relevant=False, revision=1)],
            "It rested on 1 failure that no longer counts.",
        ),
        (daily("B", [0, 24], -24), "Newer or corrected hours have come in."),
        ([], "The plan has changed."),
    ],
)
def test_a_withdrawn_rejection_gives_its_reason(change, reason):
    service = Service().send([*daily("A", [0, 8], 0), *(failure("A", 20, id=str(each)) for each in range(3))])
    service = service.send(change) if change else service.restarted(configure(mtbf_norm=5))
    assert service.alerts[-1].data.sentence.startswith(f"The rejection is withdrawn. {reason} ")
