"""The reference values of the methods by age, from the files to the printed report."""

import json

import pytest
from click.testing import CliRunner
from pytest import approx

from stream.cli.main import main
from tests.support.paths import shared_data


def report_of(path, *words):
    result = CliRunner().invoke(
        main, ["evaluate", str(path), "--mtbf-norm", "200", "--json", *map(str, words)]
    )
    return json.loads(result.stdout)["batches"]["default"]


def test_loaders(tmp_path):
    config = tmp_path / "fleet.toml"
    config.write_text("[defaults]\ninterval_hours = 500\n")
    report = report_of(shared_data("mine-loaders.csv"), "--config", config)
    row = next(row for row in report["intervals"] if row["start"] == 2500)
    found = row["end"], row["machines"], row["failures"], row["cumulative"], row["cumulative_sd"]
    assert found == approx((3000, 4.826, 16, 21.9885, 1.9494), abs=5e-5)
    flow = {window["start"]: window["rate"] for window in report["flow"]}
    assert (flow[0], flow[100], flow[2500]) == approx((0.0016667, 0.0027778, 0.008), abs=5e-8)
    assert "not_exponential" in [warning["code"] for warning in report["warnings"]]


def test_valve_seats():
    report = report_of(shared_data("valve-seats.csv"))
    found = [
        point[name] for point in report["mcf"] if point["hours"] in (298, 653) for name in ("mean", "se")
    ]
    assert found == approx([0.463415, 0.109607, 1.542688, 0.311656], abs=1e-6)
    assert report["trend"] == approx(
        {"laplace": 2.37869, "p_value": 0.01737, "power_law_shape": 1.39958}, abs=5e-6
    )


def test_halfbeak():
    trend = report_of(shared_data("halfbeak-engine.csv"))["trend"]
    assert (trend["laplace"], trend["power_law_shape"]) == approx((7.596, 2.7603), abs=5e-5)


@pytest.mark.parametrize("order", [1, -1])
def test_indicators_from_a_stream_of_events(tmp_path, order):
    events = [
        {"type": "reading", "hours": 0},
        {"type": "failure", "hours": 40, "repair_hours": 4, "system": "engine"},
        {"type": "downtime", "reason": "maintenance", "duration_hours": 20},
        {"type": "failure", "hours": 70, "repair_hours": 6, "system": "engine"},
        {"type": "downtime", "reason": "organisational", "duration_hours": 60},
        {"type": "demand", "success": True},
        {"type": "retired", "reason": "worn_out", "hours": 90},
    ]
    lines = [
        json.dumps({"machine": "A", "time": 1.7e9 + at * 172_800, **event}) for at, event in enumerate(events)
    ]
    path = tmp_path / "events.jsonl"
    path.write_text("\n".join(lines[::order]))
    report = report_of(path, "--observed-from", "first_reading")
    names = "mttr", "availability", "technical_utilisation", "overall_utilisation", "failures_by_system"
    assert [report["indicators"][name] for name in names] == [5, 0.9, 0.75, 0.5, {"engine": 2}]
    assert (report["life"]["operating_hours"]["mean"], report["life"]["calendar_hours"]["mean"]) == (90, 288)
    assert report["one_shot"]["reliability"] == approx({"estimate": 1, "lower": 0.1, "upper": 1})
