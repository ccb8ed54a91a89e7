"""The studies of parts, fixes and failure modes, with few runs."""

import pytest

from tools.calibration.studies import run_study


@pytest.mark.parametrize(
    ("name", "effort"),
    [("part_limits", 0.006), ("useless_fixes", 0.0051), ("useful_fixes", 0.01), ("new_modes", 0.015)],
)
def test_promises_hold(name, effort):
    checked = [finding for finding in run_study(name, effort) if finding.holds is not None]
    assert checked
    assert [finding for finding in checked if not finding.holds] == []
