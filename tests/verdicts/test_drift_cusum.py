"""The drift sum's leaps, against the plain recursion."""

import numpy as np
import pytest

from stream.stats.cusum import cusum_path
from stream.verdicts.drift_cusum import DriftCusum


@pytest.mark.parametrize("rate", [0.3, 1, 1.3, 2, 10])
def test_leaps_and_cuts_give_the_states_of_the_plain_recursion(rate):
    chance = np.random.default_rng(round(10 * rate))
    expected = chance.exponential(1 / np.repeat([rate, 1, rate], 1500)).cumsum()
    takes = chance.random(len(expected)) < 0.95
    path = cusum_path(expected[takes], 1.64, 300, with_allowance=True)
    drift = DriftCusum(1.64, path.threshold)
    for count in (len(expected), *chance.integers(10, len(expected), 25)):
        drift.cut(min(len(drift), int(chance.integers(count))))
        drift.extend(expected[len(drift) : count], takes[len(drift) : count])
        mark, last = drift.after(count), takes[:count].sum() - 1
        raised = path.raised_at[path.raised_at <= expected[count - 1]]
        assert mark.state == (pytest.approx(path.statistic[last]), path.alarm[last])
        assert ([expected[mark.raised_by]] if mark.raised_by >= 0 else []) == raised[-1:].tolist()
