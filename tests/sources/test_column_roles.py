"""Columns that say why a part came off, where it was, what a fix is for and whether that is done."""

import shlex
from pathlib import Path

import pytest

from tests.sources.test_part_tables import (
    CHANGES,
    FAILED,
    FAILURES,
    JUDGE,
    METERS,
    PLANNED,
    check_pump,
    log,
    orders,
    rows,
    totals,
    written,
)
from tests.support.inputs import read
from tests.support.questions import offers, run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def offered(files, *wanted, options=()):
    """The options of the answers that end in these words, one for each question."""
    questions = offers(run(*JUDGE, *written(files), *options))
    found = []
    for answers, words in zip(questions, map(shlex.split, wanted), strict=True):
        ends = ([word.rpartition(".csv:")[2] for word in each.options[-len(words) :]] for each in answers)
        found += answers[list(ends).index(words)].options
    return [*files, *options, *found]


def changes(title, codes):
    form = "{c.machine},{c.date},Pump,{c.side},Replacement,{code}"
    return orders(f"Asset,Date,Part,Position,Type,{title}", form, codes)


@pytest.mark.parametrize(
    ("title", "codes"),
    [("Work type", ("CM", "PM")), ("Removal reason", ("Failure", "Scheduled")), ("Failed", ("yes", "no"))],
)
def test_a_replacement_is_a_failure_where_another_column_says_so(title, codes):
    check_pump(run(*JUDGE, *written(changes(title, codes))))


@pytest.mark.parametrize(
    ("title", "codes"),
    [
        ("Reason", ("Failed", "Scheduled")),
        ("Cause", ("Burst", "Time expired")),
        ("Grund", ("Kaputt", "Turnus")),
        ("Problem", ("leaks", "")),
        ("Fault", ("leaks", "")),
    ],
)
def test_a_column_that_may_say_why_a_part_came_off_is_asked_about(title, codes):
    files = changes(title, codes)
    (answers,) = offers(run(*JUDGE, *written(files)))
    question = [each for each in answers if each.totals]
    assert {0, len(FAILED), len(CHANGES)} <= {each.totals[2] for each in question}
    options = next(each.options for each in question if each.totals[2] == len(FAILED))
    check_pump(run(*JUDGE, *files, *options))
    printed = run("check", *files, *options).stdout
    Path("fleet.toml").write_text(printed[printed.index("# The recipe") :])
    check_pump(run(*JUDGE, *files, "--config", "fleet.toml"))


@pytest.mark.parametrize("kind", ["failure", "replacement"])
def test_a_reason_marks_the_failures_whatever_all_rows_are_said_to_be(kind):
    form = "{n},{c.machine},{c.date},Pump,{c.side},{code}"
    files = orders("WO,Asset,Date,Part,Side,Reason", form, ("Failed", "Scheduled"))
    check_pump(run(*JUDGE, *offered(files, f"orders.csv={kind}", "Scheduled=renewal")))


def test_a_replacement_that_is_not_planned_may_be_a_failure():
    options = offered(changes("Planned", ("no", "yes")), "Type=Replacement=failure", "Planned=*=renewal")
    check_pump(run(*JUDGE, *options))


@pytest.mark.parametrize(("title", "cell"), [("Problem", "leaks"), ("Fault", "leaks"), ("Site", "North")])
def test_a_log_of_repairs_that_are_all_replacements_is_asked_about(title, cell):
    lines = rows(f"{{c.machine}},{{c.date}},Pump,Replacement,{cell}", FAILED)
    files = METERS | {"log.csv": [f"Machine,Date,Part,Type,{title}", *lines]}
    (answers,) = offers(run(*JUDGE, *written(files)))
    assert [each.totals[2] for each in answers] == [len(FAILED), 0]


def test_a_failed_part_among_the_replacements_of_a_log_with_failures_is_asked_about():
    text = (
        "Machine,Date,Type,Part,Reason\nA,2026-01-01,Breakdown,hose,\nA,2026-01-05,Replacement,pump,Failed\n"
    )
    (answers,) = offers(run(*JUDGE, *written({"log.csv": text})))
    assert {len(log(text, *each.options).of("failure", "part")) for each in answers} == {1, 2}


def test_planned_changes_beside_a_log_of_failures_need_no_question():
    lines = rows("{c.machine},{c.date},Pump,{c.side},Replacement,Scheduled,job {n} went well", PLANNED)
    files = METERS | FAILURES | {"changes.csv": ["Asset,Date,Part,Side,Type,Reason,Notes", *lines]}
    check_pump(run(*JUDGE, *written(files)))


def test_a_modification_that_followed_a_failure_is_both():
    text = "Machine,Date,Type,Modification,Work type\nA,2026-01-01,Retrofit,kit,CM\n"
    text += "B,2026-01-05,Retrofit,kit,PM\n"
    ((alone, both),) = offers(run(*JUDGE, *written({"log.csv": text})))
    for answer, failed in (alone, []), (both, ["A"]):
        found = log(text, *answer.options)
        assert (found.of("failure", "machine"), found.of("modification", "machine")) == (failed, ["A", "B"])


@pytest.mark.parametrize(("first", "second"), [(4010, 4018), (4018, 4010), (4010, 4040)])
def test_a_failure_and_a_job_on_one_date_share_a_meter(first, second):
    lines = ["machine,date,hours,type", "A,2025-02-06,3875,PM", "A,2025-02-12,3933,PM"]
    lines += [f"B,2025-02-20,{first},PM", f"B,2025-02-20,{second},failure"]
    assert log(lines).of("failure", "hours") == [second]


def test_two_jobs_on_one_date_are_no_two_meters_but_two_values_each_day_are():
    lines = ["Machine,Date,Hours,Quelle", "A,2025-02-06,3875,x", "A,2025-02-12,3933,x", "A,2025-02-12,3938,y"]
    assert totals({"log.csv": lines}, "--kind", "reading") == (63, 0)
    files = written({"log.csv": [*lines, "A,2025-02-06,3880,y"]})
    assert "two meters" in run(*JUDGE, *files, "--kind", "reading").stderr


@pytest.mark.parametrize(
    ("title", "sides"), [("Seite", ("links", "rechts")), ("Pump no", "12"), ("Location", "AB")]
)
def test_a_position_under_any_title_is_among_the_answers(title, sides):
    lines = rows("{c.machine},{c.date},Pump,{c.side},{code}", codes=("failure", "replacement"))
    lines = [line.replace("left", sides[0]).replace("right", sides[1]) for line in lines]
    files = METERS | {"log.csv": [f"Asset,Date,Part,{title},Type", *lines]}
    check_pump(run(*JUDGE, *offered(files, f"'position={title}'")))


def test_a_column_with_the_parts_of_another_table_is_asked_about():
    files = METERS | {
        "failures.csv": ["Machine,Failure date,Item,Position", *FAILURES["failures.csv"][1:]],
        "changes.csv": [
            "machine,time,type,part,position",
            *rows("{c.machine},{c.date},replacement,pump,{c.side}", PLANNED),
        ],
    }
    check_pump(run(*JUDGE, *offered(files, "part=Item", "position=Position")))


def test_a_part_under_any_title_is_among_the_answers():
    files = {"log.csv": "Machine,Failure date,Osa\nA,2026-01-01,pumppu\nA,2026-02-01,letku\n"}
    assert read(*offered(files, "part=Osa")).of("failure", "part") == ["pumppu", "letku"]


def test_a_type_with_unknown_codes_is_among_the_answers():
    form = "{n},{c.machine},{c.date},Pump,{c.side},{code},"
    files = orders(
        "WO,Asset,Date,Part,Side,Type,Modification", form, ("Z1", "Z2"), "1,L-1,2025-06-01,,,Z4,kit"
    )
    codes = dict.fromkeys("Z1=failure" if each.failed else "Z2=renewal" for each in CHANGES)
    options = offered(files, "type=Type", *codes, "Z4=modification")
    check_pump(run(*JUDGE, *options))
    assert read(*options).of("modification", "name") == ["kit"]


KITS = ["Asset,Date,Retrofit,Applies to,Werk", "L-1,2025-06-01,kit,pump,Ulm", "L-2,2025-06-02,kit,pump,Ulm"]


@pytest.mark.parametrize(("others", "more"), [(METERS | FAILURES, []), ({}, ["Werk"])])
def test_what_a_modification_is_for_is_asked_about(others, more):
    options = offered(others | {"kits.csv": KITS}, "'system=Applies to'", *more)
    assert read(*options).of("modification", "system") == ["pump", "pump"]


@pytest.mark.parametrize(
    ("remarks", "answer"),
    [
        (["fitted OK"] * 4 + ["kit on order, not fitted"] * 4, "kit on order, not fitted"),
        ([""] * 4 + [f"Teil {n} fehlt noch immer" for n in range(4)], "*"),
        ([f"fitted in bay {n}" for n in range(4)] + ["kit is not fitted"] * 4, "kit is not fitted"),
    ],
)
def test_remarks_may_say_that_a_modification_is_not_done(remarks, answer):
    lines = [f'M{at},2026-01-01,modification,kit,pump,"{text}"' for at, text in enumerate(remarks)]
    options = offered(
        {"log.csv": ["machine,date,type,name,system,Remarks", *lines]}, f"'Remarks={answer}=pending'"
    )
    assert read(*options).of("modification", "machine") == ["M0", "M1", "M2", "M3"]


def test_a_modification_that_is_called_off_may_have_its_name():
    text = "machine,date,type,name,Status\nA,2026-01-01,modification,kit,Complete\n"
    text += "B,2026-01-01,modification,kit,Not required\n"
    assert log(text).of("modification", "machine", "name") == [("A", "kit")]


@pytest.mark.parametrize("title", ["action", "activity", "Vorgang"])
def test_the_events_own_types_are_known_under_any_title(title):
    form = "{code},{c.machine},{c.date},pump,{c.side}"
    files = orders(f"{title},machine,time,part,position", form, ("failure", "replacement"))
    check_pump(run(*JUDGE, *written(files)))


def test_lists_of_failed_and_of_replaced_parts_with_the_same_titles_are_asked_about_apart():
    header, form = "machine,time,hours,part,position", "{c.machine},{c.date},{c.hours},pump,{c.side}"
    files = METERS | {"a.csv": [header, *rows(form, FAILED)], "b.csv": [header, *rows(form, PLANNED)]}
    check_pump(run(*JUDGE, *offered(files, "a.csv=failure", "b.csv=replacement")))
