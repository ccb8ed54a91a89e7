import numpy as np
import pytest

from stream.errors import InputError
from stream.stats.history import History
from tests.support.fleets import fleet

GOOD = {"start_hours": [0, 10], "end_hours": [50, 60], "failure_machine": [1], "failure_hours": [20]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start_hours": [0]}, "one value for each machine"),
        ({"failure_hours": [20, 30]}, "one value for each failure"),
        ({"start_hours": [0, 70]}, "start_hours <= end_hours"),
        ({"end_hours": [50, np.inf]}, "finite"),
        ({"failure_machine": [2]}, "from 0 to 1"),
        ({"failure_machine": [0.5]}, "whole numbers"),
        ({"failure_hours": [5]}, "between its machine's"),
        ({"failure_hours": [np.nan]}, "between its machine's"),
    ],
)
def test_arrays_that_are_no_fleet_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        History.of(**{**GOOD, **change})


def test_a_machine_is_at_risk_after_its_start_and_at_its_end():
    assert fleet((10, 20, [])).at_risk(np.array([10, 10.5, 20, 20.5])).tolist() == [0, 1, 1, 0]


def test_pooling_keeps_each_failure_with_its_machine():
    pooled = History.pooled([fleet((0, 9, [1]), (0, 9, [])), fleet(), fleet((0, 5, [2, 3]))])
    assert pooled.counts.tolist() == [1, 0, 2]


def test_cutting_at_an_age_keeps_failures_at_it_but_not_those_just_after():
    cut = fleet((0, 200, [100, 150]), (100, 300, [100]), (250, 300, [260])).until(100)
    assert (cut.counts.tolist(), cut.hours.tolist()) == ([1, 0, 0], [100, 0, 0])
