"""What shows only after a table's first few thousand rows counts like anything else."""

from datetime import date, timedelta
from pathlib import Path

import pytest

from tests.support.questions import figures, offered_for, run

JUDGE = ["evaluate", "--json", "log.csv", "--mtbf-norm", "70", "--observed-from", "first_reading"]


def day(number):
    return date(2016, 1, 1) + timedelta(number)


@pytest.mark.parametrize(
    ("title", "early", "late", "stops"),
    [
        ("Stage", "Closed", "Cancelled", False),
        ("Étape", "Cerrada", "Anulada", False),
        ("Remark 2", "", "Cancelled", True),
        ("Origin", "Operator", "PM schedule", True),
        ("Description", "Hose burst", "1000 h service", True),
    ],
)
def test_late_rows_that_are_no_failures(tmp_path, monkeypatch, title, early, late, stops):
    monkeypatch.chdir(tmp_path)
    rows = [f"{row},A,{day(row // 10)},{early if row < 3_000 else late}" for row in range(3_400)]
    Path("log.csv").write_text("\n".join([f"WO,Asset,Date,{title}", *rows]))
    command = [*JUDGE, "--hours-per-day", "10", "--kind", "failure"]
    result = run(*command)
    assert result.exit_code == 2 * stops
    if stops:
        assert repr(late) in result.stderr
        result = run(*command, *offered_for(result, (1, 3_400, 3_000)))
    assert figures(result)["failures"] == 3_000


@pytest.mark.parametrize("order", [("Engine hours", "Odometer"), ("Odometer", "Engine hours")])
def test_an_export_that_is_sorted_by_its_meters(tmp_path, monkeypatch, order):
    monkeypatch.chdir(tmp_path)
    pace = {"Engine hours": 8, "Odometer": 21}
    rows = [f"A,{day(row)},{gauge},{pace[gauge] * row}" for gauge in order for row in range(2_501)]
    Path("log.csv").write_text("\n".join(["Asset,Date,Gauge,Reading", *rows]))
    assert figures(run(*JUDGE))["operating_hours"] == 20_000


def test_a_mark_that_first_appears_at_the_end_of_a_long_meter_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"M{row % 50},{day(row // 50)},{row // 50 * 8},{'HIBA' * (row == 19_000)}" for row in range(20_000)
    ]
    Path("log.csv").write_text("\n".join(["machine,date,hours,Jelzés", *rows]))
    assert figures(run(*JUDGE, *offered_for(run(*JUDGE), (50, 50 * 399 * 8, 1))))["failures"] == 1
