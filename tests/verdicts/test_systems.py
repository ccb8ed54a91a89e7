"""A system is within its norm only if the failures that may be its own are known."""

import pytest

from stream.errors import FleetverdictError
from tests.support.core import daily, failure, report_of

READINGS = daily("A", [8 * day for day in range(120)])
CURVE = {
    "a": 0,
    "b": 0.02,
    "systems": {"engine": {"a": 0, "b": 0.002, "names": ["Motor", "ДВС"]}, "cab": {"a": 0, "b": 0.002}},
}


def by_system(system, count=15, **keys):
    failures = [failure("A", 24 * day + 12, 8 * day - 4, system=system) for day in range(5, 5 + 7 * count, 7)]
    keys = {"norm_curve": CURVE, "mtbf_norm": None, **keys}
    return report_of([*READINGS, *failures], **keys).norm_curve.by_system


@pytest.mark.parametrize("name", ["engine", "ENGINE", "motor", "двс"])
def test_a_curve_takes_the_failures_under_each_of_its_names(name):
    parts = by_system(name)
    assert (parts["engine"].failures, parts["engine"].verdict) == (15, "above")
    assert (parts["cab"].failures, parts["cab"].verdict) == (0, "within")


@pytest.mark.parametrize("name", [None, "Moteur"])
def test_failures_of_no_known_system_leave_no_system_within_its_norm(name):
    assert {(each.verdict, each.confirmed, each.unassigned) for each in by_system(name).values()} == {
        (None, False, 15)
    }


def test_a_system_that_is_declared_to_have_no_curve_casts_no_doubt():
    assert by_system("Winch", other_systems=["winch"])["engine"].verdict == "within"


def test_every_system_of_the_preset_has_a_russian_name():
    parts = by_system("Двигатель", norm_curve="TB-1M")
    assert parts["engine"].failures == 15
    assert all(any(not name.isascii() for name in each.names) for each in parts.values())


def test_two_curves_cannot_share_a_name():
    systems = {"engine": {"a": 0, "b": 0.002, "names": ["Cab"]}, "cab": {"a": 0, "b": 0.002}}
    with pytest.raises(FleetverdictError, match=r"(?i)cab"):
        by_system("cab", norm_curve={**CURVE, "systems": systems})
