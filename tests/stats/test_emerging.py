"""The test of a jump in a mode's share, against reference values and a plain loop."""

import numpy as np
import pytest
from scipy.stats import binom

from stream.stats.emerging import WINDOWS, emerging_modes, jump_chance, warning_limit


def test_reference_values():
    assert jump_chance([5, 8], [5, 20], [30, 25], 1000) == pytest.approx([6.7403e-7, 2.3940e-6], rel=1e-4)
    assert warning_limit(1000) == pytest.approx(6.8525e-6, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_warning_is_that_of_the_formula(seed):
    generator = np.random.default_rng(seed)
    days, machines, modes = (
        np.arange(900) / 2,
        generator.integers(40, size=900),
        generator.integers(60, size=900),
    )
    modes[(days > 300) & (generator.random(900) < 0.15)] = 99
    last, numbers, count, warned = {}, [], 0, []
    for at, key in enumerate(zip(machines, modes, strict=True)):
        recurs, last[key] = days[at] - last.get(key, -99) <= 30, days[at]
        count += not recurs
        if not recurs and key[1] == 99:
            for recent in (each for each in WINDOWS if each <= len(numbers)):
                window = count - numbers[-recent]
                chance = binom.sf(recent - 1, len(numbers), 2 * window / (2 * window + count - 1 - window))
                warned += [at] * bool(chance <= 0.05 * 5 / (count + 100) ** 1.5)
            numbers.append(count)
    (episode,) = emerging_modes(days, machines, modes)
    assert (episode.warned_at, len(episode.failures), episode.share_before) == (warned[0], len(numbers), 0)


def test_a_mode_that_stays_is_no_longer_new_after_a_year():
    days = np.arange(6000) / 2
    modes = np.where((days > 500) & (np.arange(6000) % 10 == 0), 999, np.arange(6000) % 97)
    (episode,) = emerging_modes(days, np.arange(6000), modes)
    assert 500 + 365 < episode.ends < 2000


def test_no_failures_have_no_episode():
    assert emerging_modes([], [], []) == []
