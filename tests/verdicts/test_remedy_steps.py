"""The next step of a batch that is in no trouble, but whose parts need something."""

from tests.support.core import report_of
from tests.support.remedies import wearing


def test_a_part_that_wears_out_asks_for_its_cost_ratio():
    report = report_of(wearing(machines=8)[0], mtbf_norm=300)
    assert (report.status, report.next_step_about, "cost ratio" in report.next_step) == (
        "meeting",
        "part",
        True,
    )


def test_a_specified_part_that_gets_no_life_asks_for_its_record():
    events, _ = wearing(machines=4, positions=("left", "right", None))
    assert report_of(events, mtbf_norm=100).next_step_about is None
    report = report_of(events, mtbf_norm=100, parts={"pump": {"b10_hours": 500}})
    assert report.next_step.startswith("Complete the record of the pump")
