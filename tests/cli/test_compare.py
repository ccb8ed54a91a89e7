import json

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from pytest import approx

from stream.cli.main import main
from stream.errors import InputError
from stream.stats.two_sample import compare_batches
from tests.support.fleets import awkward_fleets, fleet, write_ages
from tests.support.paths import shared_data

pytestmark = pytest.mark.filterwarnings("error")


def compare(*words):
    return CliRunner().invoke(main, ["compare", *map(str, words)])


@pytest.fixture
def three_batches(tmp_path):
    steps = {"good": 450, "[b]poor": 40, "twin": 440}
    batches = {name: fleet(*[(0, 1000, range(step, 1000, step))] * 3) for name, step in steps.items()}
    return write_ages(tmp_path / "three.csv", batches)


def test_braking_grids():
    result = json.loads(compare(shared_data("braking-grids.csv"), "--json").stdout)
    assert (result["first"]["machines"], result["second"]["machines"], result["better"]) == (15, 18, "1")
    assert [test["chi_squared"] for test in result["tests"].values()] == approx([2.962, 13.81], rel=5e-4)
    assert all(point["lower"] < point["difference"] < point["upper"] for point in result["difference"])
    printed = compare(shared_data("braking-grids.csv")).stdout
    assert all(words in printed for words in ["2.962", "13.81", "less often early in life"])


@pytest.mark.parametrize(
    ("pair", "sentence"),
    [
        (["[b]poor", "good"], "Batch good is better than batch [b]poor"),
        (["good", "[b]poor"], "Batch good is better than batch [b]poor"),
        (["good", "twin"], "Neither batch is better beyond chance"),
    ],
)
def test_the_sentence_names_the_better_batch(three_batches, pair, sentence):
    assert compare(three_batches, "--batches", *pair).stdout.startswith(sentence)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "choose two"),
        (["--batches", "good", "x"], "no batch 'x'"),
        (["--batches", "good", "good"], "twice"),
    ],
)
def test_an_unclear_choice_is_refused(three_batches, words, message):
    result = compare(three_batches, *words)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_one_batch_is_refused():
    result = compare(shared_data("valve-seats.csv"))
    assert (result.exit_code, "two batches are needed" in result.stderr) == (2, True)


@settings(max_examples=150)
@given(awkward_fleets(), awkward_fleets())
def test_swapping_any_two_batches_mirrors_the_result(first, second):
    try:
        forth = compare_batches(first, second)
    except InputError:
        with pytest.raises(InputError, match="same age"):
            compare_batches(second, first)
    else:
        back = compare_batches(second, first)
        assert back.linear.cautious_p_value == approx(forth.linear.cautious_p_value)
        assert back.curve.lower == approx(-forth.curve.upper)
        assert (forth.curve.lower < forth.curve.upper).all()


def test_two_files_with_no_batch_are_a_batch_each(tmp_path):
    rows = [line.split(",", 1) for line in shared_data("braking-grids.csv").read_text().splitlines()]
    for batch in "12":
        (tmp_path / f"{batch}.csv").write_text(
            "\n".join(rest for name, rest in rows if name in (batch, "batch"))
        )
    result = json.loads(compare(tmp_path / "1.csv", tmp_path / "2.csv", "--json").stdout)
    assert result["first"]["batch"].endswith("1.csv")
    assert round(result["tests"]["constant"]["chi_squared"], 3) == 2.962
