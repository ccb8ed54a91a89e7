"""The verdict on the design and the drift allowance in a batch's report and alerts, from events."""

import numpy as np
import pytest
from pytest import approx

from stream.stats.cusum import cusum_path
from stream.stats.design import design_test
from stream.timeline import life_data
from stream.verdicts import analysis, snapshot
from tests.support.core import Service, failure, reading, report_of
from tests.support.inputs import evaluate
from tests.support.paths import shared_data

HOURS = 4800


def batch(counts):
    """Machines that work round the clock and have so many failures each, evenly spaced."""
    events = []
    for row, count in enumerate(counts):
        events += [reading(f"M{row}", hour, hour) for hour in range(0, HOURS + 1, 240)]
        ages = (np.arange(count) + (row + 0.5) / len(counts)) * HOURS / count
        events += [failure(f"M{row}", age, age) for age in ages.tolist()]
    return events


def judged(counts, **keys):
    """The norm expects 20 failures of each machine."""
    service = Service(mtbf_norm=HOURS / 20, **keys).send(batch(counts))
    return service.report(), {each.data.rule: each.data.sentence for each in service.alerts}


def test_a_design_whose_machines_are_all_poor_is_above_and_every_alert_says_so():
    counts = [38, 45, 41, 50, 36, 44, 47]
    report, alerts = judged(counts)
    design = report.norm_curve.design
    assert (design.verdict, design.machines, design.ratio) == ("above", 7, approx(43 / 20))
    assert design.evidence == approx(design_test(counts, [20] * 7).evidence)
    assert set(alerts) == {"sequential", "norm_curve", "drift"}
    assert all("The design is worse than the norm" in each for each in (report.sentence, *alerts.values()))


def test_one_bad_machine_puts_the_batch_above_its_norm_and_not_the_design():
    report, alerts = judged([150, 19, 21, 18, 20, 17, 22])
    assert (report.norm_curve.verdict, report.norm_curve.design.verdict) == ("above", "within")
    assert "The design is not shown to be worse" in alerts["norm_curve"]
    assert report.inspect_first[0].machine == "M0"


def test_two_machines_are_too_few_and_the_alert_says_so():
    report, alerts = judged([60, 70])
    assert report.norm_curve.design.verdict is None
    assert "too few machines to judge the design: 2 with hours, where it takes 4" in alerts["norm_curve"]


def test_the_verdict_follows_the_false_alarm_risk():
    verdicts = [
        judged([36] * 7, false_alarm_risk=risk)[0].norm_curve.design.verdict for risk in (0.05, 0.005)
    ]
    assert verdicts == ["above", "within"]


@pytest.mark.parametrize("meter_at_failures", [True, False])
def test_failures_whose_hours_are_late_do_not_condemn_the_design(meter_at_failures):
    events = [reading(f"M{row}", hour, hour / 2) for row in range(60) for hour in (0, 200)]
    # After 100 h, in which the norm expects one failure, each has one more and no reading.
    events += [failure(f"M{row}", 100, 50) for row in range(60)]
    events += [failure(f"M{row}", 220, 110 if meter_at_failures else None) for row in range(60)]
    norm = report_of(events, mtbf_norm=100).norm_curve
    assert norm.ratio > 1.8
    assert (norm.design.verdict, norm.design.ratio) == ("within", approx(1, abs=0.1))


def test_a_batch_that_has_always_run_a_little_high_raises_no_drift_alarm():
    report, alerts = judged([27] * 40)
    assert cusum_path(np.arange(1, 27 * 40 + 1) / 1.35, 1.64).alarm.any()
    assert (report.drift.alarm, report.norm_curve.verdict) == (False, "above")
    assert "drift" not in alerts


def test_the_mine_loaders_raise_the_drift_alarm():
    assert evaluate(shared_data("mine-loaders.csv"), "--mtbf-norm", 200)["default"]["drift"]["alarm"]


def test_an_event_reaches_its_alert_with_no_forecast_and_no_ranking(monkeypatch):
    calls = []

    def watch(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.append(name) or function(*given))

    for module, name in (analysis, "forecast_of"), (analysis, "shrunk_rates"), (snapshot, "judge_design"):
        watch(module, name)
    watch(life_data, "_recent_utilisation")
    service = Service(mtbf_norm=HOURS / 20).send(batch([45] * 7))
    # The design is judged once for the sentences of all new alerts, and not for events that raise none.
    assert (len(service.alerts), calls) == (3, ["judge_design"])
    service.send([failure("M0", HOURS + 1, HOURS + 1)])
    assert calls == ["judge_design"]
    service.report()
    assert set(calls) == {"forecast_of", "shrunk_rates", "judge_design", "_recent_utilisation"}
