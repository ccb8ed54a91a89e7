import gc
import re
import subprocess
import threading
import weakref
from collections import Counter
from types import SimpleNamespace

import pytest

from stream.metrics import exporter, refresh_cache
from stream.metrics.batch_series import HELP
from stream.metrics.refresh_cache import RefreshCache
from tests.support.core import Service, at, configure, event, failure, reading
from tests.support.paths import ROOT, program
from tests.support.processes import eventually
from tests.support.web import AWKWARD_NAMES, served, two_machines


@pytest.fixture
def server():
    with served() as running:
        yield running


@pytest.fixture(autouse=True)
def ample_time(monkeypatch):
    """What a scrape renews must not depend on how busy the machine is."""
    monkeypatch.setattr(exporter, "_SUMMARY_SECONDS", 600)
    monkeypatch.setattr(exporter, "_CHART_SECONDS", 600)
    monkeypatch.setattr(exporter, "_PATIENCE_SECONDS", 600)


def chart(server, across, up, line):
    """One line of a chart, as Grafana joins it by point."""
    places = {sample.labels["point"]: sample.value for sample in server.samples(across)}
    return {round(places[each.labels["point"]], 2): each.value for each in server.samples(up, line=line)}


def test_the_two_machine_case(server):
    server.send(two_machines())
    assert server.value("batch_operating_seconds", batch="trial") == 776 * 3600
    assert server.value("batch_failures", batch="trial") == 17
    assert server.value("batch_decision_failures") == 7
    assert server.value("batch_decision_operating_seconds") == 345 * 3600
    assert server.value("batch_mtbf_seconds") == pytest.approx(776 / 17 * 3600)
    assert server.value("batch_norm_expected_failures") == pytest.approx(776 / 70)
    verdicts = {
        each.labels["verdict"]: each.value for each in server.samples("batch_verdict", rule="sequential")
    }
    assert verdicts == {"accept": 0, "reject": 1, "continue": 0}
    assert server.value("batch_verdict_confirmed", rule="sequential") == 1
    assert [each.labels for each in server.samples("batch_alert") if each.value] == [
        {"batch": "trial", "rule": "sequential", "status": "firing"}
    ]
    assert server.value("events_total") == 34


def test_verdicts_follow_the_report_from_post_to_post(server):
    seen = set()
    steps = [[reading("A", 0, 0), reading("B", 0, 0)], [failure("A", hour, hour) for hour in range(1, 31)]]
    for events in [*steps, [reading("B", 31, 31)], [reading(name, 9000, 9000) for name in "AB"]]:
        server.send(events)
        report = server.get("/api/v1/batches/b").json
        current = {
            each.labels["rule"]: each.labels["verdict"]
            for each in server.samples("batch_verdict")
            if each.value
        }
        assert current.pop("drift") == ("alarm" if report["drift"]["alarm"] else "normal")
        assert current == {rule: report[rule]["verdict"] for rule in ("sequential", "norm_curve", "mtbf")}
        for rule in ("sequential", "norm_curve"):
            assert server.value("batch_verdict_confirmed", rule=rule) == report[rule]["confirmed"]
        seen.add((current["norm_curve"], report["norm_curve"]["confirmed"]))
    assert seen == {("within", True), ("above", False), ("above", True), ("below", True)}


def test_indicators_are_absent_until_known(server):
    server.send([reading("A", 0, 0), reading("A", 200, 90)])
    for name in ("mtbf_seconds", "mttr_seconds", "availability_ratio", "overall_utilisation_ratio"):
        assert server.samples(f"batch_{name}") == []
    assert not re.search(r" [+-]?(nan|inf)$", server.get("/metrics").text, re.IGNORECASE | re.MULTILINE)
    stop = event("downtime", "A", 150, reason="maintenance", duration_hours=20)
    server.send([failure("A", 100, 50, repair_hours=10), stop])
    assert server.value("batch_mttr_seconds") == 36_000
    assert server.value("batch_availability_ratio") == pytest.approx(90 / 100)
    assert server.value("batch_technical_utilisation_ratio") == pytest.approx(90 / 120)


def test_outlier_machines_are_counted(server):
    sound = [reading(f"M{number}", hour, hour) for number in range(9) for hour in (0, 900)]
    server.send([*sound, *(failure("M0", hour, hour) for hour in range(30, 901, 30))])
    assert server.value("batch_outlier_machines") == server.value("batch_outlier_alarms") == 1


def test_a_verdict_says_what_it_waits_for_until_it_is_confirmed(server):
    def state():
        names = ("verdict_waiting", "waiting_machines", "evidence_lost", "excluded_failures")
        return [server.value(f"batch_{name}") for name in names]

    server.send([reading("A", 0, 0), reading("B", 0, 0), failure("A", 9, 9, relevant=False)])
    assert state() == [0, 0, 0, 1] and server.value("batch_failures") == 0
    server.send([reading("A", hour, hour) for hour in range(24, 289, 24)])
    assert state() == [1, 1, 0, 1]
    # 264 h are the first reading beyond the boundary at 249 h, and late failures have 45 days.
    assert server.value("batch_waiting_until_timestamp_seconds") == at(264 + 1080).timestamp()
    gap = {"type": "gap", "batch": "b", "id": "lost", "time": at(100).isoformat()}
    server.send(
        [
            gap,
            *(reading("A", hour, hour) for hour in (1400, 1420)),
            *(reading("B", hour, 0) for hour in (264, 1400)),
        ]
    )
    assert state() == [1, 0, 1, 1] and server.value("batch_warning", code="evidence_lost") == 1
    assert (
        server.value("batch_hold", reason="evidence_lost")
        == server.value("batch_status", status="watch")
        == 1
    )
    assert [each.labels["step"][:20] for each in server.samples("batch_next_step")] == [
        "Send the lost events"
    ]
    server.send([{**gap, "void": True}])
    assert server.value("batch_status", status="meeting") == 1 and server.samples("batch_hold") == []
    assert state() == [0, 0, 0, 1] and server.samples("batch_waiting_until_timestamp_seconds") == []
    assert server.value("batch_verdict_confirmed", rule="sequential") == 1
    assert not any(each.value for each in server.samples("batch_alert"))


def test_the_design_and_the_forecast_are_absent_until_the_report_has_them(server):
    server.send([reading("M0", 0, 0), reading("M0", 24, 8)])
    assert server.samples("batch_design_verdict") == server.samples("coming_failures") == []
    machines = [f"M{number}" for number in range(20)]
    server.send([reading(name, day * 24, day * 8) for name in machines for day in range(0, 61, 5)])
    details = {"system": "engine", "cost": 100}
    days = [(name, day + number / 20) for number, name in enumerate(machines) for day in range(1, 59, 3)]
    server.send([failure(name, day * 24, day * 8, **details) for name, day in days])
    coming = server.get("/api/v1/batches/b").json["coming"]
    assert server.value("batch_design_verdict", verdict="above") == 1
    # Each machine has 20 failures in 480 h, and will work 720 h more.
    assert server.value("batch_design_ratio") == pytest.approx(20 / (480 / 70))
    assert server.value("coming_operating_seconds") == pytest.approx(20 * 720 * 3600)
    assert server.value("coming_failures") == coming["expected"] == pytest.approx(600, rel=0.15)
    assert server.value("coming_cost") == pytest.approx(100 * coming["expected"])
    assert [each.value for each in server.samples("coming_limit_failures")] == [
        coming["lower"],
        coming["upper"],
    ]
    assert server.value("coming_spares", system="engine") == coming["by_system"]["engine"]["spares"]


def test_a_silent_batch_has_a_week_unless_its_plan_says_otherwise():
    with served(configure({"batches": {"monthly": {"silence_hours": 1000}}})) as server:
        server.send([reading("A", 0, 0), reading("A", 0, 0, batch="monthly")])
        limits = {
            each.labels["batch"]: each.value / 3600 for each in server.samples("batch_silence_limit_seconds")
        }
    assert limits == {"b": 168, "monthly": 1000}


def test_promtool_accepts_every_metric_and_names_stay_whole():
    config = configure({"batches": {"hours": {"mtbf_norm": 70}}}, mtbf_norm=None, norm_curve="TB-1M")
    details = {"system": AWKWARD_NAMES[2], "group": 2, "repair_hours": 2, "labour_hours": 3, "cost": 9}
    with served(config) as server:
        for name in [*AWKWARD_NAMES, "hours"]:
            server.send([{**details, **each} for each in two_machines(name)])
            ends = [
                event("retired", machine, 5000, reason="worn_out", batch=name) for machine in ("M1", "M2")
            ]
            server.send([*ends, event("demand", "M1", 200, success=True, batch=name)])
        server.send([reading("M1", 0, 0), reading("M1", 9, 9)])
        text = server.get("/metrics").text
        assert {each.labels["batch"] for each in server.samples("batch_failures")} >= set(AWKWARD_NAMES)
        assert server.value("batch_system_failures", batch="hours", system=AWKWARD_NAMES[2]) == 17
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=text.encode(), capture_output=True
    )
    assert (checked.returncode, checked.stderr) == (0, b"")
    series = [line.rpartition(" ")[0] for line in text.splitlines() if not line.startswith("#")]
    assert len(series) == len(set(series)) and "M1" not in text
    exported = set(re.findall(r"^# TYPE fleetverdict_(\w+)", text, re.MULTILINE))
    documented = (ROOT / "docs" / "reference" / "metrics.md").read_text()
    assert [name for name in exported | HELP.keys() if f"`{name}`" not in documented] == []


def test_the_sequential_grid_holds_the_boundaries_and_the_decision(server):
    server.send(two_machines())
    batch, accept, reject = (
        chart(server, "chart_test_operating_seconds", "chart_test_failures", line)
        for line in ("batch", "accept", "reject")
    )
    assert max(batch.items()) == (345 * 3600, 7)
    assert min(accept.items()) == pytest.approx((248.667 * 3600, 0), rel=1e-5)
    # Wald's line: r = a·T/Tα + r₀.
    for seconds in (0, 345 * 3600):
        assert reject[seconds] == pytest.approx(1.29372 * seconds / 3600 / 114.8 + 2.80231, abs=1e-4)
    assert max(reject.items()) == pytest.approx((1064.83 * 3600, 12), rel=1e-5)


def test_series_and_labels_are_bounded_however_the_batch_grows():
    with served(configure(mtbf_accept=84, producer_risk=0.05, consumer_risk=0.05)) as server:
        points = []
        for last in (200, 2000):
            server.send([failure(f"M{n % 40}", n * 3, n * 3, system=f"S{n % 300}") for n in range(last)])
            points.append({sample.labels["point"] for sample in server.samples("chart_age_seconds")})
        assert points[0] == points[1] and len(points[0]) == 24
        names = re.findall(r'^fleetverdict_([a-z]+)\w+\{batch="b"', server.get("/metrics").text, re.MULTILINE)
        assert Counter(names)["batch"] <= 100 and 200 < Counter(names)["chart"] <= 328


def test_without_time_every_batch_still_has_current_verdicts(server, monkeypatch):
    monkeypatch.setattr(exporter, "_SUMMARY_SECONDS", 0)
    server.send([each for name in "abc" for each in two_machines(name)])
    assert [each.value for each in server.samples("batch_verdict", rule="sequential", verdict="reject")] == [
        1
    ] * 3
    assert [len(server.samples("batch_machines")) for _ in range(2)] == [2, 3]


def test_a_scrape_does_not_wait_for_the_figures_of_a_large_batch(server, monkeypatch):
    finished, real = threading.Event(), exporter.summary_samples
    monkeypatch.setattr(exporter, "summary_samples", lambda summary: finished.wait(60) and real(summary))
    monkeypatch.setattr(exporter, "_PATIENCE_SECONDS", 0.01)
    server.send(two_machines())
    assert server.value("batch_alert", rule="sequential", status="firing") == 1
    assert server.samples("batch_machines") == []
    finished.set()
    assert eventually(lambda: server.samples("batch_machines"))[0].value == 2


def test_a_fault_in_one_batchs_figures_is_logged_and_costs_nothing_else(server, monkeypatch, caplog):
    real = exporter.summary_samples
    monkeypatch.setattr(exporter, "summary_samples", lambda each: 1 / (each.batch != "a") and real(each))
    server.send([*two_machines("a"), *two_machines("b")])
    assert server.value("batch_alert", batch="a", rule="sequential", status="firing") == 1
    assert [each.labels["batch"] for each in server.samples("batch_machines")] == ["b"]
    assert "batch 'a' are missing" in caplog.text and "ZeroDivisionError" in caplog.text


def test_a_slow_batch_rests_while_the_others_stay_current(monkeypatch):
    service, made, clock = Service(), [], SimpleNamespace(now=0.0)
    clock.perf_counter = clock.thread_time = lambda: clock.now
    monkeypatch.setattr(refresh_cache, "time", clock)

    def make(snapshot):
        made.append(snapshot.batch)
        clock.now += 2 if snapshot.batch == "large" else 0.01

    kept = RefreshCache(make, slow_seconds=0.5)
    for scrape in range(7):
        service.send([reading("A", scrape, scrape, batch=name) for name in ("small", "large")])
        assert kept.of(service.fleet.snapshots).keys() == {"small", "large"}
        clock.now += 15
    # Two seconds of work earn a rest of 40, which is over at every third scrape.
    assert Counter(made) == {"small": 7, "large": 3}


def test_only_the_worst_batches_have_charts_and_a_dropped_batch_has_nothing(server, monkeypatch):
    monkeypatch.setattr(exporter, "CHARTED_BATCHES", 1)
    server.send([reading("A", 0, 0), reading("A", 300, 300), *two_machines()])
    server.get("/metrics")
    assert {each.labels["batch"] for each in server.samples("chart_age_seconds")} == {"trial"}
    server.backend.fleet.drop("trial")
    assert "trial" not in server.get("/metrics").text
    assert {each.labels["batch"] for each in server.samples("chart_age_seconds")} == {"b"}


def test_renewing_starves_no_batch_and_holds_no_old_snapshot():
    service, made = Service(), []
    kept = RefreshCache(lambda snapshot: made.append(snapshot.batch))
    for hour in range(6):
        service.send([reading("A", hour, hour, batch=name) for name in "abc"])
        kept.of(service.fleet.snapshots, seconds=0)
    assert made == list("abcabc")
    kept.of(service.fleet.snapshots)
    kept.of(service.fleet.snapshots)
    assert made[6:] == ["a", "b"]
    old = weakref.ref(service.fleet.snapshots["a"])
    service.send([reading("A", 9, 9, batch="a")])
    gc.collect()
    assert old() is None
