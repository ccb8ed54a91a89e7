import json
import re

import pytest
from click.testing import CliRunner

from stream.cli.calc import command
from stream.cli.main import main

STRENGTH = "stress-strength --safety-factor {0} --strength-variation {1} --load-variation {1}"
# Each value is written to the digits to which it must agree.
REFERENCE = {
    "limits --hours 255 --failures 15 --confidence 0.95": {"lower": "11.040", "upper": "27.579"},
    "limits --hours 200 --failures 2 --mtbf-norm 50 --mission-hours 10": {
        "lower": "37.578",
        "upper": "376.07",
        "verdict": "continue",
        "hours_to_accept": "66.12",
        "failure_free_lower": "0.766",
        "failure_free_upper": "0.974",
    },
    "limits --hours 450 --failures 3 --mtbf-norm 50": {
        "lower": "67.357",
        "upper": "408.32",
        "verdict": "accept",
    },
    "limits --hours 100 --failures 1 --ends-on-failure": {"lower": "43.43"},
    "limits --hours 100 --failures 0 --mission-hours 1": {"estimate": "None", "failure_free_upper": "None"},
    "test-time --mtbf-norm 50 --machines 5": {"hours_to_accept": "115.13", "hours_per_machine": "23.03"},
    "one-shot --demands 50 --failures 3 --fixed 2": {"estimate": "0.94", "after_fixes": "0.98"},
    "exponential --mtbf 1000 --hours 100": {"probability": "0.9048", "gamma_percent_hours": "105.4"},
    "availability --hours 900 --repair-hours 100": {"availability": "0.900", "overall_utilisation": "None"},
    "norm --b 0.01785 --failures 80.7": {"a": "0.0000030167", "mtbf": "37.17"},
    "wear-out --mean-life 1000 --sd 200 --hours 600": {
        "probability": "0.9772",
        "gamma_percent_life": "743.7",
    },
    "wear-out --mean-life 1000 --sd 200 --hours 1200": {"probability": "0.1587"},
    "series 0.99 --copies 100": {"reliability": "0.366"},
    "series 0.9 0.8": {"reliability": "0.720"},
    "parallel 0.9 0.9": {"reliability": "0.990"},
    "buffered-line --reliability 0.9 --stations 12 --sections 4": {"buffered": "0.9946", "gain": "3.52"},
    STRENGTH.format(1.1, 0.1): {"reliability": "0.7494"},
    STRENGTH.format(1.3, 0.1): {"reliability": "0.9663"},
    STRENGTH.format(1.1, 0.3): {"reliability": "0.5887"},
    STRENGTH.format(2, 0.3): {"reliability": "0.932"},
    "stress-strength --safety-factor 2 --strength-variation 0.25 --load-variation 0": {
        "reliability": "0.9772"
    },
    "cheapest-life --price 5000 --cost-factor 0.0005 --exponent 2": {"hours": "3162"},
    "cheapest-life --price 2000 --cost-factor 1 --exponent 3": {"hours": "10.00"},
    "cheapest-repairs --price 100 --repair-cost 15": {"repairs": "3.65"},
    "life-gain --cost-factor 1.25 --life-factor 1.5": {"gain": "0.167"},
    "tolerance --mean 20 --sd 0.01 --lower 19.99 --upper 20.02": {"good_share": "0.8186"},
    "process --operation 0.01 1": {"time_between_failures": "100.0"},
    "process --operation 0.01 1 --operation 0.02 4": {"failure_rate": "0.0150", "good_share": "0.9702"},
    "inspection --good-accepted 900 --bad-rejected 60 --good-rejected 15 --bad-accepted 25": {
        "judged_rightly": "0.960",
        "good_among_accepted": "0.973",
    },
    "inspection-gain --operations 10": {"gain": "1.82"},
}


def calc(*words):
    return CliRunner().invoke(main, ["calc", *words])


def example_of(name):
    return re.search(rf"Example:\s+fleetverdict calc ({name} .*)", calc(name, "--help").output)[1].split()


@pytest.mark.parametrize("line", REFERENCE)
def test_reference_values(line):
    results = json.loads(calc(*line.split(), "--json").stdout)
    for name, expected in REFERENCE[line].items():
        value, digits = results[name], len(expected.partition(".")[2])
        assert (f"{value:.{digits}f}" if isinstance(value, float) else str(value)) == expected


@pytest.mark.parametrize("name", command.commands)
def test_the_example_in_the_help_runs_and_prints_every_result(name):
    printed = calc(*example_of(name)).stdout
    results = json.loads(calc(*example_of(name), "--json").stdout)
    assert results
    assert all(result.replace("_", " ") in printed for result in results)


@pytest.mark.parametrize("name", command.commands)
def test_no_number_in_any_place_crashes_or_prints_nan(name):
    words = example_of(name)
    for at in (at for at, word in enumerate(words) if word[0].isdigit()):
        for number in ["nan", "abc", "inf", "-inf", "-1", "0", "1e308", "5e-324", "1" + "0" * 400]:
            result = calc(*words[:at], number, *words[at + 1 :], "--json")
            assert result.exit_code in ((2,) if number in ("nan", "abc") else (0, 2)), (at, number)
            assert "Error: " in result.stderr if result.exit_code else json.loads(result.stdout)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("series 0.9 90", "a reliability must be from 0 to 1, not 90"),
        ("limits --hours 10 --failures 0 --ends-on-failure", "no failure"),
        ("limits --hours 10 --failures 1 --confidence 90", "--confidence"),
        ("one-shot --demands 3 --failures 4", "3 demands cannot have 4 failures"),
        ("one-shot --demands 9 --failures 1 --fixed 2", "2 of 1 failures"),
        ("wear-out --mean-life 100 --sd 200", "normal law does not fit"),
        ("wear-out --mean-life 100 --sd 0", "sd must be"),
        ("exponential --mtbf 100 --gamma-percent 100", "between 0 and 100"),
        ("buffered-line --reliability 0.9 --stations 3 --sections 4", "cannot be cut"),
        (STRENGTH.format(2, 0), "cannot both be 0"),
        ("cheapest-life --price 1 --cost-factor 1 --exponent 1", "exponent must be above 1"),
        ("tolerance --mean 2 --sd 1 --lower 3 --upper 1", "must be under"),
        ("inspection --good-accepted 0 --bad-rejected 0 --good-rejected 0 --bad-accepted 0", "no part"),
    ],
)
def test_impossible_input_is_refused_with_its_cause(line, words):
    result = calc(*line.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_a_high_reliability_is_not_rounded_up_to_one():
    assert "0.999999" in calc("parallel", "0.99", "--copies", "3").stdout
