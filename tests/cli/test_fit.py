import json
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings, strategies
from pytest import approx

from stream.cli.main import main
from stream.config.file import load_config
from stream.errors import InputError
from stream.verdicts.fitting import fit_fleet, norm_from
from tests.support.fleets import awkward_fleets, evidence_of, fleet, simulated, write_ages
from tests.support.paths import shared_data

pytestmark = pytest.mark.filterwarnings("error")

ODD_NAME = 'насос "A" \\ [b] # 1 😀'


def fit(*words):
    return CliRunner().invoke(main, ["fit", *map(str, words)])


def norm_of(*words):
    return tomllib.loads(fit(*words).stdout)["norm_curve"]


@pytest.fixture(scope="module")
def tractors(tmp_path_factory):
    """Two batches on one curve. A third of the failures are the engine's, and of group II."""
    random = np.random.default_rng(0)
    batches = {name: simulated(random, [3600] * 15, a=3.6e-6, b=17.85e-3) for name in ("2025", "2026")}
    parts = [{"system": "engine", "group": 2}, {"system": ODD_NAME}, {}]
    return write_ages(tmp_path_factory.mktemp("fit") / "tractors.csv", batches, parts)


@pytest.mark.parametrize("method", ["likelihood", "least-squares"])
def test_the_output_pastes_into_a_configuration_and_gives_back_the_true_curves(tractors, tmp_path, method):
    path = tmp_path / "fleet.toml"
    path.write_text(
        '[batches.new]\nobserved_from = "new"\n' + fit(tractors, "--method", method).stdout, "utf-8"
    )
    norm = load_config(path).plan_for("new").norm
    assert (set(norm.systems), set(norm.groups), norm.valid_to) == ({"engine", ODD_NAME}, {"II"}, 3600)
    assert (norm.a, norm.b) == approx((3.6e-6, 17.85e-3), rel=0.15)
    engine = norm.systems["engine"]
    assert engine.a * 3600**2 + engine.b * 3600 == approx(110.9 / 3, rel=0.05)


def test_batches_are_pooled_unless_one_is_chosen(tractors):
    pooled, alone = (json.loads(fit(tractors, "--json", *words).stdout) for words in ([], ["--only", "2026"]))
    assert (pooled["machines"], alone["machines"], alone["batches"]) == (30, 15, ["2026"])
    assert pooled["machine"]["a"]["lower"] < 3.6e-6 < pooled["machine"]["a"]["upper"]
    assert pooled["machine"]["least_squares"]["correlation"] > 0.999


def test_a_derived_norm_keeps_b_and_meets_the_count(tractors):
    fitted, derived = norm_of(tractors), norm_of(tractors, "--failures", 80.7, "--control-hours", 3000)
    assert derived["b"] == fitted["b"]
    assert derived["a"] * 3000**2 + derived["b"] * 3000 == approx(80.7, rel=1e-5)
    scale = 80.7 / (fitted["a"] * 3000**2 + fitted["b"] * 3000)
    assert derived["systems"]["engine"]["b"] == approx(fitted["systems"]["engine"]["b"] * scale, rel=1e-4)


def test_a_derived_norm_ends_before_it_would_fall(tractors):
    norm = norm_of(tractors, "--failures", 12, "--control-hours", 1000)
    assert 1000 <= norm["valid_to"] <= -norm["b"] / (2 * norm["a"]) < 3600


def test_the_loaders_are_within_their_own_curve(tmp_path):
    loaders, path = shared_data("mine-loaders.csv"), tmp_path / "fleet.toml"
    path.write_text("[defaults]\n" + fit(loaders).stdout, "utf-8")
    printed = CliRunner().invoke(main, ["evaluate", str(loaders), "--config", str(path), "--json"]).stdout
    comparison = json.loads(printed)["batches"]["default"]["norm_curve"]
    assert (comparison["verdict"], comparison["expected_failures"]) == ("within", approx(152, rel=1e-5))


def test_a_few_failures_give_a_straight_line(tmp_path):
    path = write_ages(tmp_path / "few.csv", {"b": fleet((0, 1000, [800, 900]), (0, 1000, []))})
    assert norm_of(path) == {"a": 0, "b": 0.001, "valid_to": 1000}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--only", "2027"], "no batch '2027'; they hold 2025, 2026"),
        (["--control-hours", 100], "needs --failures"),
        (["--failures", 5], "the least count"),
        (["--failures", 80, "--valid-to", 2000], "past the end of the curve"),
        (["--valid-to", 0.001], "no failure up to 0.001 h"),
        (["--method", "least-squares", "--interval-hours", 3000], "lower --interval-hours"),
        (["--confidence", "nan"], "not a number"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tractors, words, message):
    result = fit(tractors, *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@settings(max_examples=200)
@given(awkward_fleets(), strategies.sampled_from(["likelihood", "least-squares"]))
def test_any_history_gives_a_rising_curve_or_a_clear_error(history, method):
    try:
        norm, _ = norm_from(fit_fleet([evidence_of(history)]), method)
    except InputError as error:
        if "too steep" in str(error):
            assert history.span[1] < 1000 or history.hours.sum() < 1000
    else:
        assert min(norm.b, norm.b + 2 * norm.a * norm.valid_to) >= 0
