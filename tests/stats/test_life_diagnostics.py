"""The checks of a Weibull fit. Expected values come from a likelihood that is written out here."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import weibull_min

from stream.stats.life_diagnostics import hazard_falls_from, kept_age_z
from stream.stats.weibull import Lives

FAILURES = [[1210, 1490, 2380, 2900], [980, 1750, 2100], [1400, 1520, 2610, 2750], [1130, 1820, 2560]]
END = 3000


def kijima_likelihood(kept):
    def minus(logs):
        law, total = weibull_min(np.exp(logs[0]), scale=np.exp(logs[1])), 0
        for ages in FAILURES:
            virtual = 0
            for gap in np.diff([0, *ages]):
                total += law.logpdf(virtual + gap) - law.logsf(virtual)
                virtual = kept * (virtual + gap)
            total += law.logsf(virtual + END - ages[-1]) - law.logsf(virtual)
        return -total

    return -minimize(minus, [1, 7]).fun


def test_the_kept_age_is_kijimas_in_any_order():
    rows = [
        (end - fitted, end < END, machine, fitted)
        for machine, ages in enumerate(FAILURES)
        for fitted, end in zip([0, *ages], [*ages, END], strict=True)
    ]
    age, failed, machine, fitted = np.random.default_rng(1).permutation(rows).T
    gain = max(map(kijima_likelihood, (0.5, 0.75, 1))) - kijima_likelihood(0)
    assert kept_age_z(Lives.of(age, failed), machine, fitted) == pytest.approx(np.sqrt(2 * gain), rel=1e-4)


@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_no_weibull_law_has_a_rate_that_rises_and_falls(shape):
    generator = np.random.default_rng(1)
    for size in generator.integers(5, 500, 100):
        life, seen = generator.weibull(shape, size), generator.uniform(0, 3, size)
        assert hazard_falls_from(Lives.of(np.minimum(life, seen), life < seen)) is None


def test_lives_within_two_ages():
    lives = Lives.of([5, 10, 15, 20, 25], True, [0, 0, 12, 0, 0]).within(10, 20)
    assert (lives.age.tolist(), lives.failed.tolist(), lives.entry.tolist()) == (
        [15, 20, 20],
        [True, True, False],
        [12, 10, 10],
    )
