"""Marks beside a row, and lines above a table, that change what its figures mean."""

from functools import partial
from pathlib import Path

import pytest

from tests.support.questions import figures, offered_for, run, totals_of

JUDGE = ["evaluate", "--json", "--mtbf-norm", "70", "--observed-from", "first_reading"]
READINGS = "Asset,Date,Reading\nA,2026-01-01,100\nA,2026-01-20,300\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def judge(text, *options, name="log.csv"):
    Path(name).write_text(text)
    return run(*JUDGE, name, *options)


def with_column(header, rows, title, values):
    return "\n".join(map(",".join, zip([header, *rows], [title, *values], strict=True)))


def orders(title, values, *options):
    rows = [f"W{day},A,2026-01-0{day},pump" for day in (1, 2, 3)]
    text = with_column("Work order,Asset,Date,Component", rows, title, values)
    return judge(text, "--hours-per-day", "10", "--kind", "failure", *options)


def readings(title, values, *options, hours=(100, 150, 200)):
    rows = [f"A,2026-01-{day}1,{value}" for day, value in enumerate(hours)]
    return judge(with_column("Asset,Date,Reading", rows, title, values), *options)


def answered(ask, totals):
    """What the command gives with the offered answer that promises these totals."""
    return totals_of(ask(*offered_for(ask(), totals)))


@pytest.mark.parametrize("title", ["Exclude", "Excluded?", "Is ignored", "Omit", "Del. ind."])
def test_a_row_that_is_marked_to_be_left_out(title):
    assert figures(orders(title, ["Y", "", "Y"]))["failures"] == 1


@pytest.mark.parametrize(
    ("title", "other", "failure"),
    [
        ("Include in MTBF", "N", "Y"),
        ("Disposition", "Withdrawn", "Accepted"),
        ("Approval", "Not approved", "Approved"),
        ("Trigger", "Time based", "Operator"),
        ("Scoring", "Non-chargeable", "Chargeable"),
        ("Assessment", "Not relevant", "Relevant"),
        ("False alarm", "yes", "no"),
    ],
)
def test_an_answer_on_a_mark_leaves_its_rows_out(title, other, failure):
    assert answered(partial(orders, title, [other, failure, other]), (1, 30, 1)) == (1, 30, 1)


def test_an_order_that_is_declined():
    states = ["Declined", "Approved", "Denied"]
    assert figures(orders("Status", states))["failures"] == 1
    assert "--column type=Approval" in orders("Approval", states).stderr
    assert figures(orders("Approval", states, "--column", "status=Approval"))["failures"] == 1


@pytest.mark.parametrize(("title", "other", "failure"), [("Class", "P", "C"), ("F/S", "S", "F")])
def test_opposed_letters_are_asked_for(title, other, failure):
    assert f"{title!r} may change the totals" in orders(title, [other, failure, other]).stderr
    answers = ["--value", f"{other}=maintenance", "--value", f"{failure}=failure"]
    assert figures(orders(title, [other, failure, other], *answers))["failures"] == 1


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Priority", "PCP"),
        ("Shift", "DND"),
        ("Claim status", ["Denied", "Paid", "Withdrawn"]),
    ],
)
def test_other_marks_change_nothing(title, values):
    assert figures(orders(title, values))["failures"] == 3


@pytest.mark.parametrize(
    ("title", "values"), [("Source", ["Manual", "Telematics", "Estimated"]), ("Is estimated", "001")]
)
def test_estimated_readings(title, values):
    assert answered(partial(readings, title, values), (1, 50, 0)) == (1, 50, 0)


@pytest.mark.parametrize(("title", "value"), [("READINGTYPE", "DELTA"), ("ISDELTA", "1")])
def test_readings_that_are_marked_as_differences(title, value):
    assert answered(partial(readings, title, [value] * 3), (1, 450, 0)) == (1, 450, 0)


def test_a_type_that_names_only_an_odometer():
    assert "its meters are 'Odometer', not hours" in readings("Type", ["Odometer"] * 3).stderr


@pytest.mark.parametrize(
    ("line", "title", "hours"),
    [
        ("Ages in thousands of hours", "Hours", 3000),
        ("# time in days", "time", 72),
        ("Unit: weeks", "age", 504),
    ],
)
def test_a_unit_above_the_header(line, title, hours):
    ask = partial(judge, f"{line}\nmachine,{title},event\nA,1.5,1\nA,3,0\n")
    assert answered(ask, (1, hours, 1)) == (1, hours, 1)


@pytest.mark.parametrize("line", ["Readings of the last 30 days", "Meters in week 3", "Hours and miles"])
def test_a_heading_that_gives_no_unit(line):
    assert figures(judge(f"{line}\n{READINGS}"))["operating_hours"] == 200


def test_a_bare_reading_under_a_heading_of_distances():
    result = judge(f"All readings in miles\n{READINGS}")
    assert (result.exit_code, "and not miles" in result.stderr) == (2, True)


@pytest.mark.parametrize("title", ["Meter Date", "Entry date", "Log Date", "Read on", "Date recorded"])
def test_a_date_that_is_plainly_the_rows_own(title):
    assert figures(judge(READINGS.replace("Date", title)))["operating_hours"] == 200


def test_the_date_of_an_export_does_not_date_its_ages():
    result = judge("machine,Snapshot date,age,event\nA,2026-01-01,100,1\nA,2026-01-01,300,0\n")
    assert (result.exit_code, "any hours are ages" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("title", "entry"),
    [
        ("Cancelled by", "planner 2"),
        ("Cancellation reason", "It was raised against the wrong asset by mistake"),
        ("Reason for deletion", "test"),
        ("PM schedule", "Quarterly"),
        ("Service reminder", "Oil 250"),
    ],
)
def test_an_entry_that_only_other_rows_than_failures_have(title, entry):
    assert answered(partial(orders, title, [entry, "", "no"]), (1, 30, 2)) == (1, 30, 2)


@pytest.mark.parametrize(
    ("title", "failed", "ran_on"),
    [("uncensored", "1", "0"), ("In service", "no", "yes"), ("Censoring type", "Exact", "Right")],
)
def test_ages_beside_a_column_that_may_mark_survivors(title, failed, ran_on):
    text = with_column("unit,hours to failure", ["A,100", "B,300", "C,500"], title, [failed, failed, ran_on])
    assert answered(partial(judge, text), (3, 900, 2)) == (3, 900, 2)
    answers = ["--column", f"type={title}", "--value", f"{failed}=failure", "--value", f"{ran_on}=stop"]
    found = figures(judge(text, *answers))
    assert (found["operating_hours"], found["failures"]) == (900, 2)
    assert figures(judge(text, "--ignore", title))["failures"] == 3


@pytest.mark.parametrize(("title", "values"), [("Grade", "AFS"), ("Towed", "YNY"), ("区分", "甲乙甲")])
def test_any_other_column_that_parts_the_failures_is_asked_about(title, values):
    assert answered(partial(orders, title, values), (1, 30, 2)) == (1, 30, 2)
    assert figures(orders(title, values, "--ignore", title))["failures"] == 3
