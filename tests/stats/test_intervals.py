import numpy as np
import pytest
from pytest import approx
from scipy import stats

from stream.stats.intervals import MAX_ROWS, failure_flow, interval_table
from tests.support.fleets import fleet, public_fleet


def test_loaders_interval():
    table = interval_table(public_fleet("mine-loaders.csv"), 500)
    assert (table.start[5], table.end[5], table.failures[5]) == (2500, 3000, 16)
    found = table.machines[5], table.cumulative[5], table.cumulative_sd[5]
    assert found == approx((4.826, 21.9885, 1.9494), abs=5e-5)
    margin = stats.t.ppf(0.95, table.failures[:6].sum()) * 1.9494
    assert (table.lower[5], table.upper[5]) == approx((21.9885 - margin, 21.9885 + margin), abs=1e-3)


def test_loaders_flow():
    flow = failure_flow(public_fleet("mine-loaders.csv"))
    rates = dict(zip(zip(flow.start, flow.end, strict=True), flow.rate, strict=True))
    assert [rates[0, 300], rates[100, 400], rates[2500, 2800]] == approx(
        [0.0016667, 0.0027778, 0.008], abs=5e-8
    )


def test_late_entry_and_a_gap():
    table = interval_table(fleet((150, 300, [150, 300]), (400, 450, [400])), 100)
    assert table.start.tolist() == [100, 200, 300, 400]
    assert table.machines.tolist() == [0.5, 1, 0, 0.5]
    assert table.mean == approx([2, 1, np.nan, 2], nan_ok=True)
    assert table.cumulative.tolist() == [2, 3, 3, 5]
    assert table.cumulative_sd**2 == approx([4, 5, 5, 9])


def test_no_failure_gives_no_limits():
    table = interval_table(fleet((0, 600, [400])))
    assert np.isnan([table.cumulative_sd[0], table.lower[0], table.upper[0]]).all()
    assert table.lower[1] == 0 < table.upper[1]


@pytest.mark.parametrize(("end", "width"), [(1e6, 300), (5000, 0.001), (0.3, 0.1), (2.1, 0.3), (7, 1e9)])
def test_rows_are_bounded_and_lose_nothing(end, width):
    table = interval_table(fleet((0, end, [0, end / 3, end])), width)
    assert table.start.size <= MAX_ROWS
    assert table.failures.sum() == 3
    assert table.machines @ (table.end - table.start) == approx(end)
    assert table.start[-1] < end <= table.end[-1]


def test_a_history_shorter_than_the_window_has_one_window():
    flow = failure_flow(fleet((0, 50, [10])))
    assert (flow.start.tolist(), flow.end.tolist(), flow.rate.tolist()) == ([0], [300], [0.02])
