"""The lives of parts, from events. Expected fits come from scipy's censored fit of lives worked out here."""

import random

import numpy as np
import pytest

from stream.config.file import make_config
from stream.errors import InputError
from stream.timeline.part_spells import RecordedAges, spells_of
from stream.timeline.renewals import naming_began, renewals_of
from tests.support.core import Service, event, failure, reading, report_of, warnings_of
from tests.support.part_lives import assert_fits, pump
from tests.support.remedies import WEEK, at_age, complete, public_lives, wearing, weekly

PUMP = {"pump": {"b10_hours": 1200, "cost_ratio": 5}}


def lives_of(events, **keys):
    """The pump's lives as (entry, age, failed), where it has one position."""
    timeline = Service(**keys).send(events).fleet.snapshots["b"].timeline
    seen = RecordedAges.of(timeline, naming_began(timeline))
    lives = spells_of(renewals_of(timeline)["pump"], [""], timeline, seen)[0].lives()
    return sorted(
        zip(lives.entry.round().tolist(), lives.age.round().tolist(), lives.failed.tolist(), strict=True)
    )


def failed(age, machine="A", first=0, **fields):
    return at_age("failure", machine, age, first=first, **{"part": "pump"} | fields)


def replaced(age, machine="A", first=0, **fields):
    return at_age("replacement", machine, age, first=first, **{"part": "pump"} | fields)


def test_a_pump_that_wears_out_shows_it_although_the_machines_do_not():
    events, lives = wearing(weeks=400, machines=8)
    report = report_of(events, parts=PUMP)
    (life,) = report.parts
    assert report.trend.p_value > 0.05
    assert_fits(life, lives)
    assert life.shape_lower < 2.9 < life.shape_upper
    assert (life.wears_out, life.verdict, report.status) == (True, "missed", "watch")
    assert (report.next_step_about, "pump" in report.next_step) == ("part", True)


def test_each_position_has_its_own_age():
    events, lives = wearing(positions=("left", "right"))
    assert_fits(life := pump(events), lives)
    assert life.positions == ("left", "right")


def test_a_position_that_never_failed_counts_once_the_plan_states_it():
    events, lives = wearing(positions=("left", "right"), weeks=30)
    assert_fits(pump(events, parts={"pump": {"positions": 3}}), lives + [(1200, False)] * 20)


@pytest.mark.parametrize(
    ("change", "parts", "cause"),
    [
        (lambda at, each: {"position": None} if at == 3 else {}, {}, "do not say which"),
        (lambda at, each: {"position": None}, {"pump": {"positions": 4}}, "do not say which"),
        (lambda at, each: {"position": None}, {}, "several positions"),
        (lambda at, each: {"position": "Unknown"} if at == 3 else {}, {}, "do not say which"),
        (lambda at, each: {"position": "aa"} if at == 3 else {}, {}, "position aa has 1 event"),
        (lambda at, each: {}, {"pump": {"positions": 3}}, "more than the 3 positions"),
        (lambda at, each: {"position": each["position"] + " side" * (at % 2)}, {}, "a and a side may be one"),
        (lambda at, each: {"position": "wxyz"[ord(each["position"]) % 4]} if at % 2 else {}, {}, "be one"),
        (
            lambda at, each: {"position": "left" if each["position"] < "c" else "right"},
            {},
            "several positions",
        ),
    ],
)
def test_mixed_positions_give_no_life(change, parts, cause):
    events, _ = wearing(positions="abcd")
    failures = [each for each in events if each["type"] == "failure"]
    changed = [each | change(at, each) for at, each in enumerate(failures)]
    life = pump([each for each in events if each["type"] != "failure"] + changed, parts=parts)
    assert cause in life.reason
    assert (life.shape, life.b10, life.verdict, life.failures) == (None, None, None, len(failures))


def test_the_usual_spellings_of_a_side_are_one_position():
    events, lives = wearing(positions=("left", "right"))
    short = {"left": "L/H", "right": "RH"}
    mixed = [
        it | {"position": short[it["position"]]} if "part" in it and at % 3 else it
        for at, it in enumerate(events)
    ]
    assert_fits(pump(mixed), lives)


def test_orders_that_finish_a_repair_are_no_lives():
    events, lives = wearing()
    again = [failed(each["hours"] + 0.01, each["machine"]) for each in events if "part" in each][:5]
    assert_fits(life := pump(events + again), lives)
    assert (life.left_out_failures, "within 24 h" in life.notes[-1]) == (5, True)
    early, lives = wearing(shape=0.6)
    assert min(lives)[0] < 24
    assert_fits(pump(early, parts={"pump": {"positions": 1}}), lives)


def test_a_replacement_just_before_each_failure_of_a_worn_part_is_its_repair():
    events, lives = wearing()
    repairs = [replaced(each["hours"] - 0.01, each["machine"]) for each in events if "part" in each][::3]
    assert_fits(pump(events + repairs), lives)


@pytest.mark.parametrize("seed", range(8))
def test_brief_lives_of_a_part_that_does_not_wear_are_kept(seed):
    events, lives = wearing(seed, machines=30, weeks=10, shape=1, scale=100)
    assert_fits(pump(events), lives)


def test_a_position_may_be_named_or_not_where_there_is_one():
    events, lives = wearing()
    some = [
        each | {"position": "main"} if at % 3 else each for at, each in enumerate(events) if "part" in each
    ]
    readings = [each for each in events if "part" not in each]
    assert_fits(pump(readings + some, parts={"pump": {"positions": 1}}), lives)


def test_spellings_are_one_part():
    events, lives = wearing(part="Final drive")
    names = ["Final drive", "final-drive", "FINAL  DRIVE", "Final drive"]
    mixed = [each | {"part": names[at % 4]} if "part" in each else each for at, each in enumerate(events)]
    (life,) = report_of(mixed, parts={"final_drive": {"b10_hours": 100}}).parts
    assert_fits(life, lives)
    assert (life.part, life.specified_b10) == ("final_drive", 100)
    with pytest.raises(InputError, match="spellings of one part"):
        make_config({"defaults": {"parts": {"Pump": {}, "pump": {}}}})


def test_a_batch_adds_its_parts_to_those_of_the_defaults():
    tables = {
        "defaults": {"parts": PUMP | {"belt": {}}},
        "batches": {"b": {"parts": {"Pump": {"positions": 2}}}},
    }
    config = make_config(tables)
    assert {name: each.positions for name, each in config.keys_for("b").parts.items()} == {
        "Pump": 2,
        "belt": None,
    }
    assert list(config.batches["b"].parts) == ["Pump"]


NEW, USED = weekly("A", 100), weekly("A", 100, first=5000)
CASES = {
    "a replacement is a suspension": (
        [*NEW, replaced(1000), failed(1500)],
        [(0, 500, True), (0, 1000, False), (0, 2500, False)],
    ),
    "so is a failure that is not relevant": (
        [*NEW, failed(1000, relevant=False)],
        [(0, 1000, False), (0, 3000, False)],
    ),
    "a replacement with no hours goes by its date": (
        [*NEW, replaced(1000) | {"hours": None}],
        [(0, 1000, False), (0, 3000, False)],
    ),
    "and so does one whose hours are mistyped": (
        [*NEW, replaced(1000) | {"hours": 100}],
        [(0, 1000, False), (0, 3000, False)],
    ),
    "and one whose year is mistyped goes by its hours": (
        [*NEW, replaced(1000) | {"time": "2126-01-01T00:00:00Z"}],
        [(0, 1000, False), (0, 3000, False)],
    ),
    "the replacement that repairs a failure is no second renewal": (
        [*NEW, failed(1000), replaced(998) | {"hours": None}],
        [(0, 1000, True), (0, 3000, False)],
    ),
    "a part that fails within a day of a planned change has had a life": (
        [*NEW, replaced(998), failed(1000)],
        [(0, 2, True), (0, 998, False), (0, 3000, False)],
    ),
    "a repair is no second renewal if it is booked weeks later with the failure's meter value": (
        [*NEW, failed(1000), replaced(1080) | {"hours": 1000}],
        [(0, 1000, True), (0, 3000, False)],
    ),
    "a used machine's first life is left out": (
        [*USED, failed(5400, first=5000), failed(6400, first=5000)],
        [(0, 1000, True), (0, 2600, False)],
    ),
    "unless its fitting is known": (
        [*USED, replaced(4700, first=5000), failed(5400, first=5000)],
        [(0, 3600, False), (300, 700, True)],
    ),
    "and no later one is of unknown age": (
        [
            *USED,
            replaced(4000, first=5000),
            replaced(4700, first=5000) | {"hours": None},
            failed(5400, first=5000),
        ],
        [(0, 3600, False)],
    ),
    "or it is stated to be the original": (
        [*USED, event("replacement", "A", 0, part="pump", hours=0), failed(5400, first=5000)],
        [(0, 3600, False), (5000, 5400, True)],
    ),
    "a failure that opens the record fits a part": (
        [failed(4900, first=5000), *USED, failed(5400, first=5000)],
        [(0, 500, True), (0, 3600, False)],
    ),
    "a retirement ends the life": (
        [*NEW, failed(1000), at_age("retired", "A", 2000, reason="withdrawn")],
        [(0, 1000, False), (0, 1000, True)],
    ),
    "the age runs on over a change of meter": (
        [
            *weekly("A", 50),
            event("meter_change", "A", 50 * WEEK + 1, old_hours=2000, new_hours=0),
            *(reading("A", week * WEEK, 40 * (week - 50)) for week in range(51, 101)),
            event("replacement", "A", 25 * WEEK, part="pump", hours=1003),
            event("replacement", "A", 75 * WEEK, part="pump", hours=1004),
        ],
        [(0, 996, False), (0, 1003, False), (0, 2001, False)],
    ),
    "repeats of an alarm are one failure, whichever names the part": (
        [*NEW, failed(1000, part=None, code="E1"), failed(1002, code="E1"), failed(1004, code="E1")],
        [(0, 1002, True), (0, 2998, False)],
    ),
    "two orders at one meter value are one renewal": (
        [*NEW, failed(1000, id="1"), failed(1000, id="2")],
        [(0, 1000, True), (0, 3000, False)],
    ),
    "one order may name two parts": (
        [*NEW, failed(1000, id="1", part="seal"), failed(1000, id="1"), failed(1000, id="1", part="valve")],
        [(0, 1000, True), (0, 3000, False)],
    ),
    "one service may renew two parts": (
        [
            *NEW,
            replaced(1000, id="1", part="seal"),
            replaced(1000, id="1"),
            replaced(1000, id="1", part="valve"),
        ],
        [(0, 1000, False), (0, 3000, False)],
    ),
    "a revision moves a replacement to another part": (
        [*NEW, failed(3000), replaced(1000, id="1"), replaced(1000, id="1", part="seal", revision=1)],
        [(0, 1000, False), (0, 3000, True)],
    ),
    "a failure long after the last reading has no age yet": (
        [*NEW, failure("A", 103 * WEEK, part="pump")],
        [(0, 4000, False)],
    ),
}


@pytest.mark.parametrize(("events", "lives"), CASES.values(), ids=CASES)
def test_lives(events, lives):
    assert lives_of(events) == lives_of(events[::-1] * 2) == lives


def test_an_order_with_a_line_for_each_part_is_one_failure_and_no_conflict():
    report = report_of([*NEW, failed(1000, id="1"), failed(1000, id="1", part="seal")])
    assert (report.failures, [each.failures for each in report.parts], warnings_of(report)) == (1, [1, 1], {})
    assert all("with other parts" in each.notes[1] for each in report.parts)
    differing = [*NEW, failed(1000, id="1", cost=5), failed(1000, id="1", part="seal", cost=6)]
    assert list(warnings_of(report_of(differing))) == ["id_conflict"]


def test_a_machine_whose_only_event_is_decades_off_gives_no_life():
    stray = failure("B", -24 * 365 * 40, 0, part="pump")
    assert pump([*NEW, *weekly("C", 3), stray]).b10 is None


def test_a_used_machine_is_explained():
    life = pump([*USED, failed(5400, first=5000)])
    assert (life.failures, life.left_out_failures, life.b10) == (0, 1, None)
    assert "fitted before the record began" in life.reason
    assert any("first life is left out on 1 machine" in note for note in life.notes)


def test_a_fleet_that_begins_to_name_parts_has_not_had_its_first_ones_all_along():
    events, _ = wearing(weeks=300)
    began = reading("", 150 * WEEK, 0)["time"]
    life = pump([each | {"part": None} if each["time"] < began else each for each in events])
    assert life.shape_lower < 2.9 < life.shape_upper
    assert life.b10_lower < 690 < life.b10_upper
    assert life.left_out_failures == 20


def test_other_failures_that_name_no_part_leave_the_first_lives_in():
    events, lives = wearing()
    others = [at_age("failure", f"M{at % 20:02}", 7 + 13 * at) for at in range(300)]
    assert_fits(pump(events + others), lives)


def test_a_failure_sent_again_with_its_part_counts_once():
    bare = failed(1000, part=None, system="hydraulics")
    sent = [bare, bare | {"part": "pump"}, bare | {"part": "pump", "position": "left"}]
    report = report_of([*NEW, *sent])
    assert (report.failures, report.parts[0].failures, report.parts[0].positions) == (1, 1, ("left",))
    assert report_of([*NEW, *sent, bare | {"part": "pump", "position": "right"}]).failures == 2
    assert report_of([*NEW, *sent, bare | {"void": True}]).failures == 0


@pytest.mark.parametrize("foreign", [{"lat": 61.8, "lon": 34.3}, [1, 2], True, "x" * 5000, "a\x00b", 7.0])
def test_a_failure_counts_whatever_it_holds_under_the_new_names(foreign):
    service = Service().send([*NEW, failed(1000, part=foreign, position=foreign)])
    report = service.report()
    assert all(service.fleet.snapshots["b"].parts.detail(each.part).points for each in report.parts)
    assert report.failures == 1
    assert len(report.model_dump_json(include={"parts", "next_step"})) < 3000


def test_replacements_and_modifications_change_no_verdict_on_the_batch():
    events = [*USED, failed(5400, first=5000)]
    more = [
        replaced(100, first=5000),
        replaced(20_000, first=5000),
        replaced(10, machine="unknown"),
        event("modification", "other", 500 * WEEK, name="fix"),
    ]
    left_out = {"parts", "modifications", "modification_count"}
    assert report_of(events + more).model_dump(exclude=left_out) == report_of(events).model_dump(
        exclude=left_out
    )


def test_the_due_parts_are_those_near_the_replacement_age():
    events, lives = wearing()
    events += [*weekly("old", 100, first=9000), at_age("retired", "M06", 4000, reason="withdrawn")]
    life = pump(events, parts=PUMP)
    ages = {f"M{at:02}": age for at, age in enumerate(age for age, is_failure in lives if not is_failure)}
    due = {name: age for name, age in ages.items() if age >= 0.9 * life.replace_at_hours and name != "M06"}
    assert {each.machine: each.age_hours for each in life.due} == due | {"old": 4000}
    assert [each.machine for each in life.due if each.at_least] == ["old"]
    assert life.overdue_count == 1 + sum(age >= life.replace_at_hours for age in due.values())


def test_no_age_is_advised_without_wear_out_or_without_costs():
    steady, worn = pump(wearing(shape=1)[0], parts=PUMP), pump(wearing()[0])
    assert (steady.replace_at_hours, steady.replacement_ages, steady.due) == (None, (), ())
    assert (worn.replace_at_hours, [each.cost_ratio for each in worn.replacement_ages]) == (
        None,
        [2, 3, 5, 10, 20],
    )


def test_a_b10_is_met_only_once_late_failures_could_not_undo_it():
    events = [each for number in range(100) for each in weekly(f"M{number}", 30)]
    parts = {"pump": {"b10_hours": 1100}}
    waiting = pump(events, parts=parts)
    assert (waiting.verdict, waiting.z > 3) == ("undecided", True)
    assert pump([*events, complete(30)], parts=parts).verdict == "met"
    assert pump([*events, complete(30), event("gap", "", 5)], parts=parts).verdict == "undecided"
    assert pump([*events, complete(30), failed(50, "M1", part=None)], parts=parts).verdict is None


@pytest.mark.parametrize(
    ("fields", "listed", "verdict"),
    [
        ({"part": "belt"}, {}, "met"),
        ({"part": "pumps"}, {}, "undecided"),
        ({"part": "pulley"}, {}, "met"),
        ({"part": "fuel pump"}, {}, "undecided"),
        ({"part": "fuel pump"}, {"fuel pump": {}}, "met"),
        ({"part": None, "system": "Pump"}, {}, None),
        ({"part": "pmp", "system": "Pump"}, {}, "undecided"),
    ],
)
def test_a_b10_is_not_met_while_its_failures_may_have_another_name(fields, listed, verdict):
    events = [reading(f"M{number}", hours, hours) for number in range(100) for hours in (0, 1200)]
    events += [failure("M1", 50, part="hose"), failure("M2", 60, **fields), complete(8)]
    assert pump(events, parts={"pump": {"b10_hours": 1100}} | listed).verdict == verdict


def test_a_b10_is_missed_only_if_late_hours_could_not_undo_it():
    failures = [failed(150 + number, f"M{number}") for number in range(6)]
    parts = {"pump": {"b10_hours": 170}}
    begun, read = (
        [each for number in range(100) for each in weekly(f"M{number}", weeks)] for weeks in (1, 4)
    )
    early = pump(begun + failures, parts=parts)
    assert (early.verdict, early.z < -3) == ("undecided", True)
    assert pump([*begun, *failures, complete(4)], parts=parts).verdict == "missed"
    assert pump(read + failures, parts=parts).z > -3


def test_a_b10_is_not_missed_on_the_few_positions_that_have_failed_so_far():
    events = [reading(f"M{number}", hours, hours) for number in range(10) for hours in (0, 600)]
    events += [failure(f"M{number}", 100 + 90 * number, part="pump", position="a") for number in range(5)]
    verdicts = [
        pump([*events, complete(4)], parts={"pump": {"b10_hours": 900} | keys}).verdict
        for keys in ({}, {"positions": 1}, {"positions": 8})
    ]
    assert verdicts == ["undecided", "missed", "undecided"]
    assert pump([*events, complete(4)], parts={"pump": {"b10_hours": 9000}}).verdict == "missed"


def test_lives_with_and_without_a_fix_that_changes_them_are_not_mixed():
    old, lives = wearing(weeks=200)
    new, better = wearing(seed=2, weeks=200, scale=5000)
    new = [each | {"machine": "N" + each["machine"]} for each in new]
    fixes = [
        event("modification", f"NM{number:02}", -48, name="steel", system="pump") for number in range(20)
    ]
    assert_fits(life := pump(old + new + fixes), lives)
    assert life.left_out_failures == sum(is_failure for _, is_failure in better)
    assert "without steel" in life.notes[0]


def test_once_all_have_a_fix_the_life_that_it_may_have_ended_is_left_out():
    old, _ = wearing()
    new, lives = wearing(seed=2, weeks=300, scale=5000)
    moved = [
        at_age(each["type"], each["machine"], 4000 + each["hours"], part="pump")
        for each in new
        if each["hours"]
    ]
    fixes = [at_age("modification", f"M{number:02}", 4000, name="steel") for number in range(20)]
    renewals = [replaced(4000, f"M{number:02}") for number in range(20)]
    assert_fits(pump(old + moved + fixes + renewals), lives)
    later = [life for life, before in zip(lives[1:], lives, strict=False) if before[1]]
    assert_fits(pump(old + moved + fixes), later)


def test_counts_for_a_period_give_no_life():
    assert (
        "counts for periods"
        in pump([*NEW, event("period", "A", WEEK), failure("A", WEEK, part="pump")]).reason
    )


def test_the_fans_give_their_reference_values_as_events():
    age, is_failure, _, count = public_lives("fans.csv")
    events = []
    for number, (hours, ended) in enumerate(
        zip(*np.repeat([age, is_failure], count.astype(int), 1), strict=True)
    ):
        events += [reading(f"F{number}", 0, 0), reading(f"F{number}", hours, hours)]
        events += [failure(f"F{number}", hours, hours, part="pump")] * int(ended)
    life = pump(events)
    assert (life.shape, life.b10, life.b10_lower, life.b10_upper) == pytest.approx(
        (1.058446, 3137.24, 1420.2, 5662.5), rel=1e-4
    )


def test_the_report_depends_only_on_the_set_of_events():
    events, _ = wearing(positions=("l", "r"), machines=8)
    events += [replaced(700, f"M0{at}", position="l") for at in range(4)]
    events += [event("modification", f"M0{at}", 50 * WEEK, name="fix", system="pump") for at in range(4)]
    shuffled = random.Random(1).sample(events * 2, 2 * len(events))
    service = Service(parts=PUMP)
    for start in range(0, len(shuffled), 300):
        service.send(shuffled[start : start + 300])
    assert service.report() == service.restarted().report() == report_of(events, parts=PUMP)


def test_a_report_holds_the_specified_parts_and_those_that_fail_most():
    events = [failed(10 + at, part=f"p{at % 80}") for at in range(90)]
    report = report_of(NEW + events, parts=PUMP)
    assert (len(report.parts), report.part_count, report.parts[-1].part) == (50, 81, "pump")
    assert {each.part for each in report.parts[:10]} == {f"p{at}" for at in range(10)}


def test_a_fleet_that_names_no_parts_has_none():
    report = report_of([*NEW, failed(100, part=None)])
    assert (report.parts, report.modifications, report.emerging, report.next_step_about) == ((), (), (), None)
