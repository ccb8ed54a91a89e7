import json

import pytest
from click.testing import CliRunner
from pytest import approx

from stream.cli.main import main

CONFIG = """
[batches.loaders]
mtbf_norm = 200
plan = "exact"

[batches.skidders]
norm_curve = "TB-1M"
"""


def run(*arguments):
    return CliRunner().invoke(main, ["plan", *map(str, arguments)])


def report(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text(CONFIG)
    return path


def test_json_has_the_plan_at_top_level():
    plan = report("--mtbf-norm", 70, "--machines", 2)
    assert (plan["true_producer_risk"], plan["true_consumer_risk"]) == approx((0.22006, 0.21932), abs=5e-6)
    assert (plan["max_failures"], plan["reject_hours"][0]) == (12, None)
    assert [row["max_hours"] for row in plan["hours_per_machine"]] == approx([1064.83, 532.42], abs=0.01)
    curve = {round(point["mtbf"], 1): point for point in plan["operating_characteristic"]}
    assert curve[70]["accept_probability"] == approx(0.21932, abs=5e-6)
    assert curve[114.8]["expected_hours"] == approx(604.33, abs=0.005)


def test_text_shows_risks_boundaries_and_hours_per_machine():
    lines = [line.split() for line in run("--mtbf-norm", 70, "--machines", 2).stdout.splitlines()]
    assert ["0", "–", "248.7"] in lines and ["12", "always", "–"] in lines
    assert ["2", "124", "302", "268", "532"] in lines
    assert ["70", "1.00", "21.9%", "535"] in lines
    assert ["20.00%", "22.01%"] in [line[-2:] for line in lines]


def test_exact_plan_with_unequal_risks_and_caps():
    options = "--mtbf-norm 100 --mtbf-accept 200 --producer-risk 0.05 --consumer-risk 0.1 --plan exact"
    plan = report(*options.split(), "--max-failures", 21, "--max-hours", 2700)
    assert 0.049 < plan["true_producer_risk"] <= 0.05 and 0.099 < plan["true_consumer_risk"] <= 0.1
    assert plan["max_failures"] <= 21 and plan["max_hours"] <= 2700


@pytest.mark.parametrize(
    "table",
    ["{accept = [1.72, 3.1, 4.5], reject = [0, 0, 0, 4.5]}", '{"accept": [1.72, 3.1, 4.5], "reject": []}'],
)
def test_typed_table(table):
    plan = report("--mtbf-norm", 100, "--mtbf-accept", 200, "--plan", table)
    assert (plan["kind"], plan["true_producer_risk"]) == ("table", approx(0.29278, abs=5e-6))


def test_a_configured_plan_with_options_over_it(config):
    plan = report("--config", config, "--batch", "loaders", "--consumer-risk", 0.1)
    assert (plan["kind"], plan["mtbf_norm"], plan["consumer_risk"]) == ("exact", 200, 0.1)
    assert "Accept at, expected failures" in run("--config", config, "--batch", "skidders").stdout
    assert "choose one with --batch: loaders, skidders" in run("--config", config).stderr
    assert "no [batches.loader]" in run("--config", config, "--batch", "loader").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "give --mtbf-norm"),
        ("--mtbf-norm nan", "mtbf_norm"),
        ("--mtbf-norm 0", "mtbf_norm"),
        ("--mtbf-norm 70 --mtbf-accept 70", "must be above mtbf_norm"),
        ("--mtbf-norm 70 --mtbf-accept 71 --producer-risk 0.01", "more than 5,000 failures"),
        ("--mtbf-norm 70 --producer-risk 20", "producer_risk: should be less than 0.5"),
        ("--mtbf-norm 70 --plan walt", "--plan must be wald, exact or a table"),
        ("--mtbf-norm 70 --plan {accept=[2,1],reject=[]}", "accept falls"),
        ("--mtbf-norm 70 --plan exact --max-failures 5", "the least that would do is 12"),
        ("--mtbf-norm 70 --plan exact --consumer-risk 1e-9", "at least 1e-06"),
        ("--mtbf-norm 70 --max-hours 2000", "exact"),
        ("--mtbf-norm 70 --batch loaders", "--batch needs --config"),
    ],
)
def test_bad_input_exits_with_its_cause(options, message):
    result = run(*options.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
