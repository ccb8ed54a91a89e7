"""Small inputs on which a verdict could say more than its evidence bears. The right values are by hand."""

import json

import pytest
from click.testing import CliRunner
from pytest import approx

from stream.cli.main import main
from tests.support.inputs import evaluate, write
from tests.support.paths import CASES, shared_data

NEW = ("--observed-from", "new")


@pytest.fixture(autouse=True)
def _among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES / "verdicts")


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def report(*words):
    (only,) = evaluate(*words).values()
    return only


def test_failures_with_no_hours_give_no_verdict():
    words = ("kilometres-only.csv", "--mtbf-norm", 3000, *NEW, "--complete")
    refused = run("evaluate", *words)
    assert refused.exit_code == 2 and "'odometer km' counts kilometres, not hours" in refused.stderr
    words += ("--column", "hours=")
    found = report(*words)
    assert (found["status"], found["sequential"]["verdict"], found["failures"]) == ("no_data", "continue", 9)
    assert not found["drift"]["alarm"] and found["norm_curve"]["verdict"] != "above"
    result = run("evaluate", *words, "--fail-on-alarm")
    assert result.exit_code == 0 and "no table has meter values" in result.stderr
    assert "within" not in result.stdout


def test_used_meters_are_not_accepted_as_new():
    words = ("used-meters.csv", "--mtbf-norm", 500, "--complete")
    found = report(*words, *NEW)
    assert found["sequential"]["verdict"] == "continue" and not found["norm_curve"]["confirmed"]
    assert 'observed_from = "first_reading"' in found["next_step"]
    assert "better (x0.18, provisional)" in run("evaluate", *words, *NEW).stdout

    right = report(*words, "--observed-from", "first_reading")
    assert (right["sequential"]["verdict"], right["failures"], right["operating_hours"]) == ("reject", 4, 250)


@pytest.mark.parametrize("command", [["fit"], ["forecast", "--days", 30]])
def test_no_life_or_forecast_is_made_from_hours_that_nobody_recorded(command):
    result = run(*command, "used-meters.csv", *NEW)
    assert result.exit_code == 2 and "first_reading" in result.stderr


def test_a_useless_retrofit_is_not_found_to_work():
    refused = run("compare", "machines-in-two-batches.csv", *NEW)
    assert refused.exit_code == 2 and "would count the same hours in both" in refused.stderr
    found = json.loads(
        run("compare", "machines-in-two-batches.csv", "--observed-from", "first_reading", "--json").stdout
    )
    assert found["better"] is None


def test_a_fault_code_that_stays_active_over_weekends_is_one_failure():
    found = report("fault-over-weekends.jsonl", "--config", "fault-over-weekends.toml", "--complete")
    assert found["failures"] == 1 and found["sequential"]["verdict"] != "reject"


def test_an_open_repair_is_downtime():
    values = report("still-down.csv", "--mtbf-norm", 200, *NEW)["indicators"]
    assert (values["open_repairs"], values["open_repair_hours"], values["mttr"]) == (1, 50 * 24, 2)
    assert values["availability"] == approx(1120 / (1120 + 2 + 2 + 50 * 24))


def test_the_presets_know_their_systems_in_russian():
    found = report("russian-systems.csv", "--norm-curve", "TB-1M", *NEW, "--complete")
    engine = found["norm_curve"]["by_system"]["engine"]
    assert (engine["failures"], engine["ratio"]) == (10, approx(6.4, abs=0.06))
    assert found["status"] == "watch" and "engine" in found["sentence"]


def test_an_acceptance_is_for_the_one_machine_that_ran(tmp_path):
    found = report("one-runs-three-parked.csv", "--mtbf-norm", 70, *NEW, "--complete")
    covers = found["sequential"]["covers"]
    assert (covers["names"], covers["idle_machines"], covers["from_hours"]) == (["L1"], 3, 0)
    assert found["sentence"].startswith("Accepted for 1 of 4 machines (L1), at ages 0 to 249 h")

    plan = write(tmp_path, "[defaults]\nmin_hours_per_machine = 50\n", "plan.toml")
    held = report("one-runs-three-parked.csv", "--mtbf-norm", 70, *NEW, "--complete", "--config", plan)
    assert held["sequential"]["verdict"] == "continue"
    assert held["sequential"]["waiting"]["machines"] == ["L2", "L3", "L4"]


def test_a_service_and_a_reading_on_one_date_agree():
    assert report("service-day-meters.csv", "service-day-orders.csv", *NEW)["warnings"] == []


def test_no_life_is_stated_past_the_oldest_bearing_cage(tmp_path):
    words = (shared_data("bearing-cages-by-unit.csv"), "--mtbf-norm", 76_000)
    values = report(*words)["indicators"]
    assert values["gamma_percent_hours"]["estimate"] is None and values["life_limit"]
    run("evaluate", *words, "--html", tmp_path / "report.html")
    assert "17,808" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("cost", ["1 200,50 EUR", "n/a", "=SUM(A1)"])
def test_a_flawed_detail_in_a_table_loses_no_failure(tmp_path, cost):
    rows = ["machine,time,type,hours,cost", "A,2026-03-01,reading,0,", "A,2026-05-01,reading,400,"]
    rows += [f'A,2026-03-{day:02},failure,{4 * day},"{cost}"' for day in range(2, 12)]
    found = report(write(tmp_path, "\n".join(rows)), "--mtbf-norm", 70, *NEW)
    assert (found["failures"], found["sequential"]["verdict"]) == (10, "reject")


@pytest.mark.parametrize(("kind", "holds"), [("failure", True), ("reading", False)])
def test_a_skipped_row_holds_an_acceptance_if_it_may_be_a_failure(tmp_path, kind, holds):
    rows = ["machine,time,type,hours", "A,2026-03-01,reading,0", "A,2026-05-01,reading,400"]
    path = write(tmp_path, "\n".join([*rows, f"A,2026-03-45,{kind},20"]))
    test = report(path, "--mtbf-norm", 70, *NEW, "--complete", "--skip-invalid")["sequential"]
    assert (test["verdict"], test["confirmed"]) == ("accept", not holds)
    assert not holds or [each["code"] for each in test["waiting"]["reasons"]] == ["records_refused"]
