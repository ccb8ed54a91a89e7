"""No wrong dates of one machine move a larger batch's clock, and a machine that works alone still does."""

import pytest

from tests.support.core import at, daily, failure, reading, report_of, warnings_of

TWENTY = [f"M{number:02}" for number in range(20)]
FLEET = [each for name in TWENTY for each in daily(name, [8 * day for day in range(30)])]
FLEET += [failure(TWENTY[day % 20], 24 * day + 12, 8 * day - 4) for day in range(3, 30, 2)]


@pytest.mark.parametrize("count", [1, 2, 50, 400])
@pytest.mark.parametrize("days_ahead", [60, 365, 3650, 36_500])
@pytest.mark.parametrize("step", [0, 8])
def test_no_number_of_events_that_are_dated_ahead_moves_the_clock(count, days_ahead, step):
    wrong = [reading("M07", 24 * (30 + days_ahead + day), 233 + step * day) for day in range(count)]
    clean, report = report_of(FLEET), report_of([*FLEET, *wrong])
    assert report.watermark == clean.watermark
    assert (report.sequential.verdict, report.sequential.confirmed) == ("accept", False)
    assert report.coming.operating_hours == pytest.approx(clean.coming.operating_hours, rel=0.06)
    # Hours that the meter gained are evidence whatever their dates, and they lower the rate.
    assert step * count > 20 or report.coming.expected == pytest.approx(clean.coming.expected, rel=0.1)
    warnings = {each.code: each.machines for each in report.warnings}
    assert "machine_silent" not in warnings
    assert (warnings.get("clock_ahead") or warnings["wrong_clock"]) == ("M07",)


def test_failures_that_are_dated_ahead_count_and_move_no_clock():
    wrong = [failure("M07", 24 * (395 + day), id=str(day)) for day in range(3)]
    clean, report = report_of(FLEET), report_of([*FLEET, *wrong])
    assert (report.failures, report.watermark) == (clean.failures + 3, clean.watermark)


@pytest.mark.parametrize("every", [1, 7, 30])
def test_a_batch_in_which_one_machine_still_works_reaches_its_verdict(every):
    parked = [each for name in "BCD" for each in daily(name, [0, 8, 16])]
    working = [reading("A", 24 * day + 18, 8 * day) for day in range(0, 151, every)]
    report = report_of([*parked, *working])
    assert (report.sequential.verdict, report.sequential.confirmed) == ("accept", True)
    assert report.watermark > at(24 * 100)
    assert warnings_of(report).keys() == {"machine_silent"}
