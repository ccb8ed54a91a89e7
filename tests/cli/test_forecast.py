import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

from stream.cli.main import main
from tests.support.core import at, event, failure, reading
from tests.support.fleets import fleet, write_ages
from tests.support.inputs import evaluate
from tests.support.lives import Lives
from tests.support.paths import shared_data

NEW = ("--observed-from", "new")
SYSTEMS = ("Pump", "engine", "pump")


def run(*arguments):
    return CliRunner().invoke(main, ["forecast", *map(str, arguments)], catch_exceptions=False)


def forecast(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def write(path, events):
    path.write_text("".join(json.dumps(each) + "\n" for each in events))
    return path


def history(seed=0, days=300):
    """Four machines that work 10 h a day and fail once in 100 h."""
    lives = Lives.drawn(np.random.default_rng(seed), lambda age: age / 100, np.ones(4), days, use=10)
    return lives.events(days, details=lambda index: {"system": SYSTEMS[index % 3], "cost": 50})


@pytest.fixture(scope="module")
def two_batches(tmp_path_factory):
    other = [{**each, "batch": "c", "machine": "C" + each["machine"]} for each in history(1)]
    parked = [{**reading("P", 24 * day, 5), "batch": "c"} for day in range(0, 301, 10)]
    retired = [reading("R", 0, 0), event("retired", "R", 240, hours=100, reason="withdrawn")]
    return write(tmp_path_factory.mktemp("forecast") / "two.jsonl", [*history(), *other, *parked, *retired])


def test_it_gives_the_reports_forecast_and_a_total_that_pools_the_spares(two_batches):
    result, reports = forecast(two_batches, *NEW), evaluate(two_batches, *NEW, "--mtbf-norm", 70)
    assert result["batches"] == {name: report["coming"] for name, report in reports.items()}
    whole, parts = result["total"], result["batches"].values()
    for key in ("expected", "expected_cost", "machines", "idle_machines", "operating_hours"):
        assert whole[key] == approx(sum(part[key] for part in parts))
    assert max(part["upper"] for part in parts) < whole["upper"] < sum(part["upper"] for part in parts)
    pumps, *apart = (next(iter(each["by_system"].values())) for each in (whole, *parts))
    assert len(whole["by_system"]) == 2
    assert pumps["expected"] < pumps["spares"] < sum(each["spares"] for each in apart)
    assert f"{whole['lower']} to {whole['upper']}" in run(two_batches, *NEW).stdout
    assert forecast(two_batches, *NEW, "--only", "c")["total"] == result["batches"]["c"]


@pytest.mark.parametrize(
    ("plans", "hours"),
    [
        (["500"], (2000, 2000)),
        (["c=100"], (3600, 400)),
        (["500", "c=100", "CM00001=0", "P=700"], (2000, 1000)),
        (["b=0"], (0, 3600)),
    ],
)
def test_the_narrowest_plan_holds_for_each_machine(two_batches, plans, hours):
    batches = forecast(two_batches, *NEW, *(f"--planned-hours={plan}" for plan in plans))["batches"].values()
    assert [each["operating_hours"] for each in batches] == approx(hours)
    assert [each["expected"] for each in batches] == approx(np.divide(hours, 100), rel=0.35)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--planned-hours", "Z=5"], "no batch and no machine"),
        (["--planned-hours", "R=5"], "is retired"),
        (["--planned-hours", "5", "--planned-hours", "6"], "two different numbers"),
        (["--planned-hours", "nan"], "not a number"),
        (["--only", "z"], "no batch 'z', only b, c"),
        (["--backtest", "--planned-hours", "5"], "give --days"),
    ],
)
def test_a_wrong_option_is_named(two_batches, arguments, words):
    result = run(two_batches, *NEW, *arguments)
    assert result.exit_code == 2
    assert words in result.stderr


def test_what_the_total_leaves_out_or_assumes_is_said(tmp_path):
    young = [{**each, "batch": "young"} for each in (reading("Y", 7100, 0), reading("Y", 7200, 50))]
    old = [{**each, "batch": "old"} for each in history(days=200)]
    result = run(write(tmp_path / "e.jsonl", [*history(), *young, *old]), *NEW, "--json")
    assert json.loads(result.stdout)["left_out"] == ["young"]
    assert "the total leaves out young" in result.stderr
    assert f"old: its events end on {at(24 * 200):%Y-%m-%d}" in result.stderr


def test_parked_machines_are_named(two_batches):
    assert "unless --planned-hours names them: P." in run(two_batches, *NEW).stderr
    assert "names them" not in run(two_batches, *NEW, "--planned-hours", "P=10").stderr


@pytest.mark.parametrize("command", [["forecast"], ["forecast", "--backtest", "--days", "250"], ["fit"]])
def test_a_meter_that_counts_minutes_is_warned_of_as_in_a_report(tmp_path, command):
    minutes = [reading("X", 24 * day, 600 * day) for day in range(20)]
    path = write(tmp_path / "e.jsonl", [*history(), *minutes])
    (warning,) = (
        each
        for each in evaluate(path, *NEW, "--mtbf-norm", 70)["b"]["warnings"]
        if each["code"] == "meter_unit"
    )
    assert f"Warning, b: {warning['message']}" in CliRunner().invoke(main, [*command, str(path), *NEW]).stderr


def test_a_table_of_ages_needs_planned_hours_and_its_machines_are_not_retired(tmp_path):
    path = write_ages(tmp_path / "ages.csv", {"a": fleet(*[(0, 2000, range(50, 2000, 100))] * 3)})
    assert "--planned-hours" in forecast(path)["batches"]["a"]["reason"]
    assert forecast(path, "--planned-hours", 500)["total"]["expected"] == approx(15, rel=0.1)
    assert "how much a-1, a-2 will work" in run(path, "--planned-hours", "a-0=500").stderr
    test = forecast(path, "--backtest", "--planned-hours", 100)["batches"]["a"]
    assert [(each["age"], each["at_hours_worked"]["failures"]) for each in test["windows"]] == [
        (age, 3) for age in range(100, 2000, 100)
    ]


def test_a_backtest_gives_what_the_command_would_have_said_and_sees_nothing_later(tmp_path):
    burst = [failure("M00000", 24 * (280 + step / 10), 2800 + step) for step in range(100)]
    events = [*history(), *burst]
    arguments = (*NEW, "--days", 30)
    path = write(tmp_path / "all.jsonl", events)
    test = forecast(path, *arguments, "--backtest")["batches"]["b"]
    for window in test["windows"][-1], test["windows"][5]:
        cut = datetime.fromisoformat(window["date"])
        times = [datetime.fromisoformat(each["time"]) - cut for each in events]
        past = [each for each, time in zip(events, times, strict=True) if time <= timedelta(0)]
        then = forecast(write(tmp_path / "past.jsonl", past), *arguments)["total"]
        came = sum(
            each["type"] == "failure" and timedelta(0) < time <= timedelta(30)
            for each, time in zip(events, times, strict=True)
        )
        assert window["at_recent_use"] == {key: then[key] for key in ("expected", "lower", "upper")} | {
            "failures": came
        }
    trials = [each["at_recent_use"] for each in test["windows"]]
    held = sum(each["lower"] <= each["failures"] <= each["upper"] for each in trials)
    assert trials[-1]["failures"] > trials[-1]["upper"]
    assert test["at_recent_use"]["held"] == held
    assert test["at_recent_use"]["mean_width"] == approx(np.mean([t["upper"] - t["lower"] for t in trials]))
    assert f"held in {held} of {len(trials)} windows" in run(path, *arguments, "--backtest").stdout
    assert "too little history" in run(path, *NEW, "--days", 400, "--backtest").stdout


def test_the_interval_holds_on_the_public_fleets():
    names = ("mine-loaders.csv", "valve-seats.csv", "braking-grids.csv")
    scores = [forecast(shared_data(name), "--backtest")["total"]["at_hours_worked"] for name in names]
    assert sum(each["held"] for each in scores) >= 0.85 * sum(each["windows"] for each in scores) > 40
    assert max(each["relative_width"] for each in scores) < 2.5


def test_work_orders_with_no_meter_can_be_backtested():
    options = ("--where", "PMType=PM01", "--hours-per-day", 16, "--observed-from", "first_reading")
    options += ("--value", "PM01=failure", "--hours-over", "machine")
    total = forecast(shared_data("excavator-work-orders.csv"), *options, "--backtest")["total"]
    for score in total.values():
        assert score["held"] >= 0.8 * score["windows"] > 30
        assert score["relative_width"] < 1
