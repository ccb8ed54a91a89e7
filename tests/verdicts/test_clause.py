"""A person who has only the clause's text reaches the product's verdict."""

import random
import re

import pytest
from click.testing import CliRunner

import fleetverdict
from stream.cli.main import main
from stream.config.batch import BatchKeys
from stream.verdicts.plan_history import KEYS
from tests.support.core import failure, reading, report_of

NUMBER = r"([\d,]+(?:\.\d+)?)"


def found(pattern, text):
    match = re.search(pattern.replace("#", NUMBER), text)
    return match and [float(each.replace(",", "")) for each in match.groups()]


def by_hand(clause, failures, end):
    """The verdict on one machine that runs from 0 h to `end`, and the number of failures that gave it."""
    rows = [line.split() for line in clause.splitlines() if re.match(r"\s+\d+\s", line)]
    table = [
        [{"–": -1, "always": 1e9}.get(cell) or float(cell.replace(",", "")) for cell in row[1:]]
        for row in rows
    ]
    (least,) = found("in service has run # h", clause) or [0]
    last, slope, most = found(r"that value is # \+ # × \(r − #\)", clause)
    a, b = found("norm is y.t. = #·t² . #·t", clause.replace("1e-05", "0.00001")) or (0, 1)
    lapsed = False
    for count, age in enumerate([*failures, end]):
        time = a * age**2 + b * age
        if time >= (table[count][1] if count < most else last + slope * (count - most)):
            if age >= least:
                return "accept", count
            lapsed = True
        if age == end:
            return "continue", count
        if lapsed:
            each, less = found("at most # × r − #", clause)
        if time <= (each * (count + 1) - less if lapsed else table[count + 1][0]):
            return "reject", count + 1
    raise AssertionError


@pytest.mark.parametrize(
    "keys",
    [
        {"mtbf_norm": 70},
        {"mtbf_norm": 70, "mtbf_accept": 140, "producer_risk": 0.1, "consumer_risk": 0.3, "max_hours": 900},
        {"mtbf_norm": 70, "mtbf_accept": 210, "plan": {"accept": [2.67, 4.32, 4.5], "reject": [0, 0, 0.36]}},
        {"mtbf_norm": 70, "min_hours_per_machine": 1500},
        {"mtbf_norm": None, "norm_curve": {"a": 1e-5, "b": 0.01}},
    ],
)
def test_the_test_can_be_run_from_the_clause(keys):
    clause, chance, verdicts = fleetverdict.plan(**keys).clause, random.Random(24), set()
    for _ in range(25):
        failures, mtbf = [chance.uniform(1, 400)], chance.choice([25, 70, 150])
        while failures[-1] < 2500:
            failures.append(failures[-1] + chance.expovariate(1 / mtbf))
        events = [
            reading("A", 0, 0),
            *(failure("A", age, age) for age in failures[:-1]),
            reading("A", 2500, 2500),
        ]
        test = report_of(events, observed_from="new", **keys).sequential
        verdict, count = by_hand(clause, failures[:-1], 2500)
        assert (verdict, count) == (test.verdict, test.decided_at.failures if test.decided_at else count)
        verdicts.add(verdict)
    assert verdicts >= {"accept", "reject"}


def test_the_command_and_python_state_every_term(tmp_path):
    keys = {
        "observed_from": "first_reading",
        "timezone": "Europe/Helsinki",
        "test_from": "2026-03-01",
        "report_delay_hours": 48,
        "min_hours_per_machine": 200,
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in keys.items()]
    clause = fleetverdict.plan(70, exclude_causes="accident*", **keys).clause
    command = ["plan", "--mtbf-norm=70", "--exclude-cause=accident*", *flags]
    assert CliRunner().invoke(main, [*command, "--clause"]).stdout == clause + "\n"
    assert CliRunner().invoke(main, command).stdout.endswith(clause + "\n")
    terms = [
        "is 70 operating",
        "114.8",
        "21.9% (the consumer's",
        "22% (the producer's",
        "first meter reading",
    ]
    terms += ["Europe/Helsinki", "2026-03-01 00:00", "2 days past it", "run 200 h", '"accident*"']
    assert [each for each in terms if each not in clause] == []

    path = tmp_path / "fleet.toml"
    path.write_text('[batches.a]\nmtbf_norm = 70\nobserved_from = "first_reading"\n')
    assert "first meter reading" in CliRunner().invoke(main, ["plan", "--config", str(path)]).stdout
    assert "first meter reading" in fleetverdict.plan(config=path).clause


def test_every_key_has_words():
    assert KEYS.keys() == BatchKeys.model_fields.keys()
