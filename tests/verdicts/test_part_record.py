"""Records that hide or mix a part's renewals give no life, and sound ones are not refused."""

import random

import pytest

from tests.support.core import reading, report_of
from tests.support.part_lives import assert_fits, pump
from tests.support.remedies import WEEK, at_age, complete, wearing, weekly

TRUE_B10 = 690
"""Of `wearing`: 1,500 h · (−ln 0.9)^(1/2.9)."""
ONE = {"positions": 1}


def changed(events, is_chosen, **fields):
    """The events, with these fields in the chosen failures."""
    failures = [each for each in events if each["type"] == "failure"]
    rest = [each for each in events if each["type"] != "failure"]
    return rest + [each | fields if is_chosen(at, each) else each for at, each in enumerate(failures)]


def without(events, is_lost):
    return [each for each in events if each["type"] != "failure" or not is_lost(each)]


CHOICES = {
    "every other": lambda at, each: at % 2,
    "at random": lambda at, each: random.Random(at).random() < 0.5,
    "one in five": lambda at, each: random.Random(at).random() < 0.2,
    "the later ones": lambda at, each: each["hours"] > 4000,
    "those of one depot": lambda at, each: each["machine"] < "M10",
}


@pytest.mark.parametrize("is_chosen", CHOICES.values(), ids=CHOICES)
@pytest.mark.parametrize(("name", "cause"), [(None, "names no part"), ("PN-4471", "an event of PN-4471")])
def test_failures_under_no_name_or_another_give_no_life(is_chosen, name, cause):
    events = changed(wearing(weeks=200)[0], is_chosen, part=name)
    life = pump(events, parts={"pump": {"b10_hours": 500} | ONE})
    assert (life.b10, life.verdict, cause in life.reason) == (None, None, True)


def test_planned_changes_under_another_name_give_no_life():
    events, generator = [], random.Random(1)
    for machine in (f"M{number}" for number in range(20)):
        events, age = events + weekly(machine, 200), 0
        while (age := age + min(life := round(generator.weibullvariate(1500, 2.9)), 1200)) < 8000:
            kind, part = ("failure", "pump") if life < 1200 else ("replacement", "Pump assy")
            events.append(at_age(kind, machine, age, part=part))
    assert "an event of Pump assy" in pump(events).reason


@pytest.mark.parametrize("first", [0, 9000])
@pytest.mark.parametrize("positions", ["ab", "abcd"])
def test_positions_that_no_event_names_give_no_life(positions, first):
    events = changed(wearing(weeks=500, positions=positions)[0], lambda at, each: True, position=None)
    seen = [each for each in events if first <= each["hours"] <= first + 8000]
    life = pump(seen, parts={"pump": {"b10_hours": 500}})
    assert (life.b10, life.verdict, "several positions" in life.reason) == (None, None, True)


def test_a_part_that_is_only_repaired_has_no_life():
    events = changed(wearing(machines=10, positions="abcdefgh")[0], lambda at, each: True, position=None)
    assert "repaired and not replaced" in pump(events, parts={"pump": ONE}).reason


def test_a_log_that_ends_early_gives_no_life_and_misses_no_true_b10():
    events = [*without(wearing(weeks=250)[0], lambda each: each["hours"] > 3500), complete(250)]
    life = pump(events, parts={"pump": {"b10_hours": TRUE_B10} | ONE})
    assert (life.b10, life.verdict, "falls again" in life.reason) == (None, None, True)


def test_machines_with_no_log_do_not_lengthen_the_life():
    events = without(wearing(weeks=250)[0], lambda each: each["machine"] < "M05")
    life = pump(events, parts={"pump": {"cost_ratio": 5} | ONE})
    assert life.b10_lower < TRUE_B10 < life.b10_upper
    assert min(each.machine for each in life.due) >= "M05"


def test_a_bad_lot_among_lasting_parts_still_misses_the_b10():
    events = [each for number in range(60) for each in weekly(f"M{number}", 100)]
    events += [at_age("failure", f"M{number}", 500 + 9 * number, part="pump") for number in range(25)]
    report = report_of([*events, complete(100)], parts={"pump": {"b10_hours": 3000}})
    (life,) = report.parts
    assert (life.verdict, life.replacement_ages, "only some parts" in life.reason) == ("missed", (), True)
    assert "misses its specified B10" in report.next_step


def test_a_log_that_begins_after_the_meters_gives_the_later_lives_only():
    events = without(wearing(weeks=250)[0], lambda each: each["hours"] < 4000)
    life = pump(events, parts={"pump": {"b10_hours": 1200} | ONE})
    assert life.b10_lower < TRUE_B10 < life.b10_upper
    assert (life.verdict, life.left_out_failures) == ("missed", 20)


def test_a_few_later_lives_do_not_miss_a_b10_by_themselves():
    events = [each for number in range(20) for each in weekly(f"M{number}", 100)]
    ages = [(number, 3000 + 45 * number) for number in range(20)] + [(0, 3500), (1, 3700), (2, 3900)]
    events += [at_age("failure", f"M{number}", age, part="pump") for number, age in ages]
    life = pump([*events, complete(100)], parts={"pump": {"b10_hours": 3000} | ONE})
    assert (life.failures, life.left_out_failures, life.z < -3, life.verdict) == (3, 20, True, "undecided")


@pytest.mark.parametrize("weeks", [80, 90, 96])
def test_a_fleet_that_has_just_begun_to_name_parts_meets_nothing(weeks):
    began = reading("", weeks * WEEK, 0)["time"]
    events = changed(wearing()[0], lambda at, each: each["time"] < began, part=None)
    life = pump([*events, complete(100)], parts={"pump": {"b10_hours": 1200}})
    assert (life.verdict, life.failures) == ("undecided", 0)


def test_warranty_claims_without_the_hours_of_the_survivors_give_no_life():
    events, lives = wearing(machines=100, weeks=20)
    claims = [each for each in events if each["type"] == "failure" or each["hours"] == 0]
    life = pump(claims, parts={"pump": {"b10_hours": TRUE_B10} | ONE})
    assert (life.b10, life.verdict, "Add a recent reading" in life.reason) == (None, None, True)
    assert_fits(pump([*events, *(reading(f"stock {number}", 0, 0) for number in range(500))]), lives)


@pytest.mark.parametrize("seed", range(12))
def test_other_parts_and_positions_do_not_cost_a_part_its_life(seed):
    size = {"machines": (3, 20)[seed % 2], "shape": (1, 1.5, 2.9)[seed % 3]}
    events, lives = wearing(seed, positions=("left", "right"), **size)
    for number, part in enumerate(("fuel pump", "belt", None), 1):
        events += wearing(100 * number + seed, part=part, **size)[0]
    assert_fits(pump(events), lives)


def patterned(life, positions=(None,), first=0, **fields):
    """Twelve machines that work 5,000 h, and the lives that began within those."""
    events, lives = [], []
    for number in range(12):
        events += weekly(f"M{number}", 125, first=first)
        for at, position in enumerate(positions):
            fitted = count = 0
            while fitted + (hours := life(number, at, count)) < 5000:
                lives += [(hours, True)] * bool(fitted or not first)
                fitted, count = fitted + hours, count + 1
                named = {"part": "pump", "position": position} | fields
                events.append(at_age("failure", f"M{number}", first + fitted, first=first, **named))
            lives.append((5000 - fitted, False))
    return events, lives


@pytest.mark.parametrize("first", [0, 5000])
@pytest.mark.parametrize("positions", [(None,), ("left", "right"), ("I", "II", "III")])
@pytest.mark.parametrize(
    "life",
    [
        lambda machine, at, count: (500, 1000, 1500)[(machine + 2 * at + count) % 3],
        lambda machine, at, count: (1200, 800, 1000, 900, 1100)[count % 5] + 7 * at,
        lambda machine, at, count: 700 + (137 * machine + 53 * at + 211 * count) % 600,
    ],
)
def test_regular_lives_are_not_taken_for_a_faulty_record(life, positions, first):
    events, lives = patterned(life, positions, first)
    assert_fits(pump(events), lives)


@pytest.mark.parametrize(("ages", "system"), [((30, 90, 200), None), ((450, 600, 750), "engine")])
def test_teething_faults_hide_no_renewals(ages, system):
    events, lives = patterned(
        lambda machine, at, count: 800 + (machine + count) % 5 * 100, system="hydraulics"
    )
    events += [at_age("failure", f"M{number}", age, system=system) for number in range(12) for age in ages]
    assert_fits(pump(events), lives)


def test_failures_that_are_found_at_a_service_are_not_due_to_the_last_one():
    events, generator, lives = [], random.Random(1), []
    for machine in (f"M{number}" for number in range(20)):
        events += weekly(machine, 200)
        events += [at_age("replacement", machine, age, part="oil filter") for age in range(500, 8000, 500)]
        age = 0
        while age + (life := 500 * max(round(generator.weibullvariate(4, 2.9)), 1)) < 8000:
            events.append(at_age("failure", machine, age := age + life, part="pump"))
            lives.append((life, True))
        lives.append((8000 - age, False))
    assert_fits(pump(events), lives)
