"""Every study with few runs. `python -m tools.calibration` runs them in full."""

import pytest

from tools.calibration.findings import average, interval, never, share
from tools.calibration.studies import run_study


@pytest.mark.parametrize(
    ("name", "effort"),
    [
        ("true_risks", 0.04),
        ("confirmed_risks", 0.015),
        ("late_failures", 0.02),
        ("counted_risks", 0.04),
        ("false_alarms", 0.04),
        ("differing_machines", 0.025),
        ("frequent_drift_alarms", 0.2),
        ("interval_coverage", 0.06),
        ("detection", 0.07),
    ],
)
def test_promises_hold(name, effort):
    checked = [finding for finding in run_study(name, effort) if finding.holds is not None]
    assert checked
    assert [finding for finding in checked if not finding.holds] == []


def test_a_broken_promise_is_noticed():
    half = [True, False] * 20
    broken = [
        share("", half, at_most=0.22),
        share("", half, at_least=0.9),
        share("", half, equals=0.2),
        average("", [9, 11] * 20, equals=11),
        average("", [9, 11] * 20, at_most=9),
        never("", [False, True]),
        interval("", 12_000, 120, equals=200),
    ]
    assert [finding.holds for finding in broken] == [False] * 7
