"""The Weibull fit against published values, R's survival, surpyval and a likelihood written out here."""

import json
import pickle
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import weibull_min

from stream.stats.weibull import (
    DECISIVE_Z,
    ImpossibleLifeError,
    Lives,
    b10_z,
    fit_weibull,
    life_quantiles,
    longer_life_z,
    plotting_positions,
)
from stream.verdicts.life_report import fitted_life
from tests.support.remedies import public_lives

pytestmark = pytest.mark.filterwarnings("error")

# The shape and its limits, the scale, the log-likelihood, and the B10 and its limits, as they are printed.
REFERENCE = {
    "bearing-cages": "2.035319 0.9709 3.5795 11792.178 -76.436896 3903.13 2094.3 22144.4",
    "fans": "1.058446 0.6060 1.6579 26296.85 -135.152720 3137.24 1420.2 5662.5",
    "shock-absorbers": "3.160470 1.8985 4.7714 27718.72 -123.995361 13600.03 9371.2 17291.2",
    "power-transformers": "3.465972 3.1132 3.8362 81.44324 -1698.242754 42.548 40.008 44.897",
}
# The limits of the shape and of the B10, and z against 8,000, from survival 3.8.12 on R 4.5.3. With
#   at <- function(b, ...) survreg(Surv(age, failed) ~ 1, d, weights = count, scale = 1 / b, ...)$loglik[2]
# the shape's profile is at(b), and that of a B10 of B is the optimize() over b of
#   at(b, init = log(B) - log(-log(0.9)) / b, control = survreg.control(maxiter = 0))
# uniroot() found where each lies qchisq(0.95, 1) / 2 below the free fit. survreg takes no late entry.
FROM_R = {
    "bearing-cages": (0.9709317975, 3.5795383003, 2094.2807831805, 22144.4267624414, -1.0803249575),
    "fans": (0.6059741895, 1.6579408565, 1420.2465767669, 5662.4843140834, -2.8833267417),
    "shock-absorbers": (1.898532170, 4.771390781, 9371.202394059, 17291.237935622, 2.528667931),
}
# The same limits from surpyval 0.30: m = Weibull.fit(x=age, c=1 - failed, n=count, tl=entry), and then
# m.param_cb("beta", method="lr") and m.quantile_cb(0.1, method="lr"). They take a second for each set.
FROM_SURPYVAL = {
    "bearing-cages": (0.97093179727, 3.57953830094, 2094.28078291, 22144.4267843),
    "fans": (0.60597418949, 1.65794085662, 1420.24657676, 5662.48431411),
    "shock-absorbers": (1.89853217001, 4.77139078069, 9371.20239406, 17291.2379356),
    "power-transformers": (3.11324390234, 3.83620433794, 40.0081506512, 44.8971544575),
}
SAMPLE = np.random.default_rng(1).exponential(size=40)


def public(name):
    return Lives.of(*public_lives(f"{name}.csv"))


def limits(fit):
    return fit.shape.lower, fit.shape.upper, fit.b10.lower, fit.b10.upper


def figures(fit):
    return fit.shape.estimate, fit.scale, fit.b10.estimate, *limits(fit)


def log_likelihood(lives, shape, scale):
    law = weibull_min(shape, scale=scale)
    own = np.where(lives.failed, law.logpdf(lives.age), law.logsf(lives.age))
    return lives.count @ (own - law.logsf(lives.entry))


@pytest.mark.parametrize("name", REFERENCE)
def test_the_public_sets_give_their_reference_values_to_the_last_digit(name):
    fit = fit_weibull(public(name))
    found = *vars(fit.shape).values(), fit.scale, fit.log_likelihood, *vars(fit.b10).values()
    printed = REFERENCE[name].split()
    assert [
        f"{it:.{len(text.partition('.')[2])}f}" for it, text in zip(found, printed, strict=True)
    ] == printed
    assert fit.wears_out == (name in ("shock-absorbers", "power-transformers"))


def test_late_entry_matters_to_the_transformers():
    age, failed, _, count = public_lives("power-transformers.csv")
    assert round(fit_weibull(Lives.of(age, failed, 0, count)).shape.estimate, 3) == 4.119


@pytest.mark.parametrize("name", FROM_R)
def test_the_limits_and_the_test_agree_with_r(name):
    lives = public(name)
    assert (*limits(fit_weibull(lives)), b10_z(lives, 8000)) == approx(FROM_R[name], rel=1e-9)


@pytest.mark.parametrize("name", FROM_SURPYVAL)
def test_the_estimates_and_limits_agree_with_surpyval(name):
    age, failed, entry, count = public_lives(f"{name}.csv")
    with warnings.catch_warnings(action="ignore"):
        late = {"tl": entry} if entry.any() else {}
        other = pytest.importorskip("surpyval").Weibull.fit(x=age, c=1 - failed, n=count.astype(int), **late)
    fit = fit_weibull(public(name))
    assert (fit.scale, fit.shape.estimate) == approx(tuple(other.params), rel=3e-5)
    assert limits(fit) == approx(FROM_SURPYVAL[name], rel=2e-9)


@pytest.mark.parametrize("shape", [0.3, 1, 15])
def test_extreme_shapes_with_ties_and_late_entry_maximise_the_likelihood(shape):
    ages = np.repeat(SAMPLE[:20], 2) ** (1 / shape)
    lives = Lives.of(ages, np.arange(40) % 5 > 0, ages * (np.arange(40) % 3 == 0) / 2)
    best = minimize(
        lambda logs: -log_likelihood(lives, *np.exp(logs)),
        [np.log(shape), 0],
        method="Nelder-Mead",
        options={"xatol": 1e-7},
    )
    fit = fit_weibull(lives)
    assert (fit.shape.estimate, fit.scale, fit.log_likelihood) == approx((*np.exp(best.x), -best.fun), 1e-5)
    assert [b10_z(lives, each) for each in limits(fit)[2:]] == approx([1.959964, -1.959964])


@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_the_unit_does_not_matter(unit):
    plain, scaled = (figures(fit_weibull(Lives.of(SAMPLE * each, SAMPLE < 2))) for each in (1, unit))
    assert np.divide(scaled, plain) == approx([1, unit, unit, 1, 1, unit, unit])


def test_a_count_stands_for_so_many_rows():
    ages, failed, counts = [100, 200, 300], [1, 1, 0], [3, 4, 5]
    fit = fit_weibull(Lives.of(ages, failed, 0, counts))
    assert figures(fit) == approx(figures(fit_weibull(Lives.of(*np.repeat([ages, failed], counts, axis=1)))))
    huge = fit_weibull(Lives.of(ages, failed, 0, np.multiply(counts, 1e9)))
    assert (huge.shape.estimate, huge.b10.estimate) == approx((fit.shape.estimate, fit.b10.estimate))
    assert huge.b10.estimate * 0.9999 < huge.b10.lower < huge.b10.estimate < huge.b10.upper


def test_half_a_million_lives_solve_the_score_equation():
    lives = 1000 * np.random.default_rng(2).weibull(2, 500_000)
    ages, failed = np.minimum(lives, 900), lives < 900
    shape = fit_weibull(Lives.of(ages, failed)).shape.estimate
    weighted = np.average(np.log(ages), weights=ages**shape)
    assert 1 / shape == approx(weighted - np.log(ages[failed]).mean(), rel=1e-6)


@pytest.mark.parametrize("width", [2e-4, 1e-6, 1e-13])
def test_brief_observation_of_many_parts_gives_their_hazard(width):
    """Of the parts that are watched at each age, the share fails that a shape of 3 would have.

    All fail at the end of their watch, which moves the fit by a few times its width.
    """
    ages = 2.0 ** np.arange(1, 5)
    entries = ages * (1 - width)
    scale = (1e11 * (ages[0] - entries[0]) / ages[0]) ** (1 / 3)
    failures = 3 * ages**3
    lives = Lives.of([*ages, *ages], [1] * 4 + [0] * 4, [*entries, *entries], [*failures, *1e11 - failures])
    fit = fit_weibull(lives)
    assert (fit.shape.estimate, fit.scale) == approx((3, scale), rel=max(10 * width, 1e-7))


def test_with_no_failure_there_is_a_test_and_no_estimate():
    lives = Lives.of(1000, False, count=50)
    assert (fit_weibull(lives), life_quantiles(lives, [0.1])) == (None, [])
    assert b10_z(lives, 1000) == approx(np.sqrt(-2 * 50 * np.log(0.9)))
    assert b10_z(Lives.of([], []), 1000) == 0


@pytest.mark.parametrize(("shape", "parts", "failing"), [(0.3, 4, 1), (0.3, 3000, 0.001), (15, 3000, 0.001)])
def test_few_failures_of_an_unusual_shape_seldom_give_a_verdict_at_the_true_b10(shape, parts, failing):
    """With the shape held from 0.5 to 8, these gave one in 73%, 42% and 77% of samples."""
    law, verdicts = weibull_min(shape), 0
    for lives in law.rvs((100, parts), random_state=3).clip(1e-30):
        ages = lives[lives < (end := min(law.ppf(failing), 1e9))]
        ones = [1] * len(ages)
        seen = Lives.of([*ages, end], [*ones, 0], 0, [*ones, parts - len(ages)])
        verdicts += abs(b10_z(seen, law.ppf(0.1))) >= DECISIVE_Z
    assert verdicts <= 12


def test_quantiles_follow_the_law():
    lives = Lives.of(SAMPLE, True)
    fit = fit_weibull(lives)
    found = life_quantiles(lives, [0.01, 0.1, 0.9])
    law = weibull_min(fit.shape.estimate, scale=fit.scale)
    assert [each.estimate for each in found] == approx(law.ppf([0.01, 0.1, 0.9])) and found[1] == fit.b10


def test_two_groups_are_compared_at_one_shape():
    short, long = Lives.of(SAMPLE[:20], True), Lives.of(3 * SAMPLE[20:], True)

    def deficit(logs):
        shape, one, other = np.exp(logs)
        return -log_likelihood(short, shape, one) - log_likelihood(long, shape, other)

    together = minimize(lambda logs: deficit([*logs, logs[1]]), [0, 0]).fun
    z = np.sqrt(2 * (together - minimize(deficit, [0, 0, 0]).fun))
    assert (longer_life_z(short, long), longer_life_z(long, short)) == approx((z, -z), rel=1e-5)


def test_plotting_positions_count_the_parts_at_risk():
    ages, shares = plotting_positions(
        Lives.of([10, 20, 20, 30, 40], [1, 1, 1, 0, 1], [0, 0, 0, 15, 25]), 2, 30
    )
    assert ages.tolist() == [10, 20, 40]
    assert -np.log1p(-shares) == approx([1 / 6, 1 / 3 + 1 / 3, 1 + 1 / 2])


@pytest.mark.parametrize(
    ("columns", "column"),
    [
        (([1, -1], 0), "age"),
        (([1, np.nan], 0), "age"),
        (([1, np.inf], 0), "age"),
        (([1, 0], 1), "age"),
        (([1, 2], [1, 2]), "failed"),
        (([1, 2], 0, [0, 3]), "entry"),
        (([1, 2], 0, 0, [1, 0.5]), "count"),
        (([1, 2], 0, 0, [1, np.inf]), "count"),
    ],
)
def test_an_impossible_life_is_named(columns, column):
    with pytest.raises(ImpossibleLifeError, match=r"^life 2: ") as caught:
        Lives.of(*columns)
    assert pickle.loads(pickle.dumps(caught.value)).column == column


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ((100, 1), "assume that it is at most 8"),
        ((100, 1, 99.9), "assume that it is 0.5 to 8"),
        (([100, 300], [1, 0], 0, [1, 1e9]), "outside the ages that were observed"),
        (([1e-3, 2, 300, 9e4], 1), "assume that it is at least 0.5"),
        ((100, 1, 0, 20), "assume that it is at most 50"),
        (([100, 200], [1, 0], 0, 10), "All failures have one age"),
        ((SAMPLE, 1, np.nextafter(SAMPLE, 0)), "shape below 0.1, so there is no estimate"),
        (([1, 2, 3, 4, 5, 1e6], [1] * 5 + [0], 0, [1] * 5 + [1e6]), "shape below 0.1"),
        (([1e-30, 1, 5, 7, 1e30], 1), "shape below 0.1"),
        ((0, 0), "None has failed"),
    ],
)
def test_hard_lives_give_finite_figures_and_say_what_those_rest_on(columns, words):
    life = fitted_life("pump", Lives.of(*columns), None, 50, 5)
    assert words in json.dumps(life.model_dump(mode="json"), allow_nan=False)
