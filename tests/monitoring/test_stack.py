"""Kafka, the service, the demo feed, Prometheus, Alertmanager and a webhook, all real."""

import json
import math
import re
import time
from urllib.parse import quote, urlencode

import pytest

from tests.support.core import at, reading
from tests.support.paths import CASES, ROOT
from tests.support.processes import eventually, fetch, fetch_json, run
from tests.support.stack import PATIENCE, running_stack
from tests.support.web import lines

PANELS = {
    path.stem: [
        each for panel in json.loads(path.read_text())["panels"] for each in panel.get("panels", [panel])
    ]
    for path in ROOT.glob("deploy/grafana/dashboards/*.json")
}
BAD, AGEING, GOOD = "skidders-bad", "loaders-ageing", "trucks-good"
RETROFIT = "excavators-retrofit"
FINDINGS = "Parts, modifications and failure modes"
WAITING = 'O\'Brien "north"'


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with running_stack(tmp_path_factory.mktemp("stack")) as running:
        waiting = [reading("B", 0, 0), *(reading("A", hour, hour) for hour in range(0, 289, 24))]
        waiting.append({"type": "gap", "id": "lost", "time": at(100).isoformat()})
        path = running.config.with_name("waiting.jsonl")
        path.write_bytes(lines({**each, "batch": WAITING} for each in waiting))
        result = run("publish", CASES / "two-machines.jsonl", path, "--broker", running.broker)
        assert result.returncode == 0, result.stderr
        yield running


def notified(stack, batch):
    """The receiver, name and description of every alert of a batch that a webhook call has held."""
    return [
        (path, alert["labels"]["alertname"], alert["annotations"].get("description"))
        for path, body in stack.calls
        for alert in body["alerts"]
        if body["groupLabels"] == {"batch": batch}
    ]


def shown(stack, dashboard, title, batch=BAD):
    """What a panel's first query returns; for a table or a chart, after its transformations, as rows."""
    (panel,) = [each for each in PANELS[dashboard] if each["title"] == title]
    series = stack.query(interpolated(panel["targets"][0], batch))
    steps = {step["id"]: step["options"] for step in panel.get("transformations", ())}
    if not steps:
        return series
    row, column = (steps["groupingToMatrix"][key] for key in ("rowField", "columnField"))
    key, rows = f"{row}\\{column}", {}
    for labels, value in series:
        cells = rows.setdefault(labels[row], {key: labels[row]})
        assert labels[column] not in cells
        cells[labels[column]] = value
    for conversion in steps.get("convertFieldType", {}).get("conversions", ()):
        for cells in rows.values():
            cells[conversion["targetField"]] = float(cells[conversion["targetField"]])
    styled = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
    renamed = steps["organize"].get("renameByName", {})
    assert styled <= {renamed.get(name, name) for cells in rows.values() for name in cells}
    ordered = list(rows.values())
    for step in panel["transformations"]:
        for order in step["options"]["sort"] if step["id"] == "sortBy" else ():
            ordered.sort(key=lambda cells, by=order["field"]: cells[by], reverse=order.get("desc", False))
    return ordered


def interpolated(target, batch=BAD):
    query = target["expr"].replace("${batch:percentencode}", quote(batch, safe=""))
    return query.replace("$__rate_interval", "1m")


def test_the_two_machine_case_pages_once_with_its_figures(stack):
    def pages():
        return [text for path, _, text in notified(stack, "trial") if path == "/pager"]

    eventually(pages, PATIENCE)
    # Enough evaluations and group intervals for a repeat to have come.
    time.sleep(4)
    assert pages() == [
        "The sequential test rejected trial at failure 7, after 345 h. MTBF 45.6 h against a norm of 70 h."
    ]


def test_the_demo_pages_for_the_bad_batch_and_warns_of_the_ageing_one(stack):
    def heard(batch):
        return {(path, name.removeprefix("Fleetverdict")) for path, name, _ in notified(stack, batch)}

    eventually(lambda: heard(BAD) >= {("/pager", "BatchRejected"), ("/tickets", "BatchAboveNorm")}, PATIENCE)
    eventually(lambda: ("/tickets", "BatchDrift") in heard(AGEING), PATIENCE)
    assert ("/pager", "BatchRejected") not in heard(AGEING) | heard(GOOD)
    groups = fetch_json(f"{stack.prometheus}/api/v1/rules")["data"]["groups"]
    assert {rule["health"] for group in groups for rule in group["rules"]} == {"ok"}


def test_the_demos_new_failure_mode_makes_a_ticket_and_no_page(stack):
    def heard():
        return [
            (path, text) for path, name, text in notified(stack, RETROFIT) if name.endswith("EmergingMode")
        ]

    eventually(lambda: any("E-417 has come on" in text for _, text in heard()), PATIENCE)
    assert {path for path, _ in heard()} == {"/tickets"}


def test_an_acceptance_that_waits_across_a_gap_makes_tickets_and_no_page(stack):
    def heard():
        return {(path, name.removeprefix("Fleetverdict")) for path, name, _ in notified(stack, WAITING)}

    eventually(lambda: heard() == {("/tickets", "EvidenceLost"), ("/tickets", "VerdictWaiting")}, PATIENCE)
    titles = ("Status", "Evidence", "Machines that the verdict waits for")
    assert [shown(stack, "batch", title, WAITING)[0][1] for title in titles] == [3, 1, 1]
    ((labels, _),) = shown(stack, "batch", "Next step", WAITING)
    assert "close the gap" in labels["step"]


def test_a_failing_receiver_and_a_refused_configuration_make_tickets(stack):
    def heard():
        return {
            each["labels"]["alertname"]
            for path, body in stack.calls
            for each in body["alerts"]
            if path == "/tickets"
        }

    stack.config.write_text("[defaults]\nmtbf_norm = -1")
    expected = {"FleetverdictConfigurationRefused", "FleetverdictNotificationsFailing"}
    eventually(lambda: heard() >= expected, PATIENCE)
    assert shown(stack, "pipeline", "Configuration")[0][1] == 1


def test_a_confirmed_rejection_inhibits_only_its_own_provisional_one(stack):
    confirmed, provisional = "FleetverdictBatchRejected", "FleetverdictBatchRejectedProvisionally"
    alerts = [(confirmed, "one"), (provisional, "one"), (provisional, "two")]
    body = json.dumps([{"labels": {"alertname": name, "batch": batch}} for name, batch in alerts]).encode()
    url = f"{stack.alertmanager}/api/v2/alerts"
    assert fetch(url, body, {"Content-Type": "application/json"})[0] == 200
    eventually(lambda: notified(stack, "one") and notified(stack, "two"), PATIENCE)
    states = {
        (each["labels"]["alertname"], each["labels"].get("batch")): each["status"] for each in fetch_json(url)
    }
    assert [states[alert]["state"] for alert in alerts] == ["active", "suppressed", "active"]


def test_every_query_of_every_panel_returns_numbers(stack):
    def answers(target):
        if target.get("instant"):
            batch = WAITING if "waiting_until" in target["expr"] else BAD
            batch = (
                RETROFIT
                if re.search("_missed_parts|verdict_(part|modification|emerging)_", target["expr"])
                else batch
            )
            return [value for _, value in stack.query(interpolated(target, batch))]
        now = time.time()
        span = {"query": interpolated(target), "start": now - 60, "end": now, "step": 2}
        found = fetch_json(f"{stack.prometheus}/api/v1/query_range?{urlencode(span)}")["data"]["result"]
        return [float(value) for series in found for _, value in series["values"]]

    targets = [each for board in PANELS.values() for panel in board for each in panel["targets"]]
    assert len(targets) > 40
    for target in targets:
        values = eventually(lambda target=target: answers(target), PATIENCE)
        assert all(math.isfinite(value) and value >= 0 for value in values), target


def test_the_fleet_dashboard_has_the_worst_first(stack):
    def check():
        rows = shown(stack, "fleet", "Batches, worst first")
        names = [row["batch\\column"] for row in rows]
        assert (set(names[:3]), names[3:]) == ({BAD, RETROFIT, "trial"}, [AGEING, WAITING, GOOD])
        names_on_page = list(fetch_json(f"{stack.demo}/api/v1/batches")["batches"])
        assert [name for name in names if name in (BAD, RETROFIT, AGEING, GOOD)] == names_on_page
        trial = rows[names.index("trial")]
        expected = {
            "Status": 4,
            "Test": 2,
            "Failures": 17,
            "Operating hours": 776,
            "Norm": 70,
            "MTBF": 776 / 17,
        }
        assert {name: trial[name] for name in expected} == pytest.approx(expected)
        titles = (
            "Failing",
            "To watch",
            "No data",
            "Testing",
            "Meeting their norm",
            "Verdicts waiting",
            "Evidence lost",
        )
        assert [shown(stack, "fleet", title)[0][1] for title in titles] == [4, 1, 0, 0, 1, 1, 1]
        steps = shown(stack, "fleet", "Next steps for the ten worst batches that fail or are watched")
        assert {labels["batch"] for labels, _ in steps} == set(names) - {GOOD}
        return True

    eventually(check, PATIENCE)


def test_the_batch_dashboard_draws_what_the_report_says(stack):
    def check():
        charts = ("Sequential test", "Failures against the norm curve", "Failure flow")
        test, mcf, flow = (shown(stack, "batch", title, "trial") for title in charts)
        for rows in (test, mcf, flow, *(shown(stack, "batch", title) for title in charts)):
            across = [row["x"] for row in rows]
            assert across == sorted(set(across)) and 20 <= len(rows) <= 40
        assert [(row["x"], row["batch"]) for row in test if "batch" in row][-1] == (345, 7)
        report = fetch_json(f"{stack.service}/api/v1/batches/trial")
        assert (mcf[-1]["mean"], mcf[-1]["norm"]) == pytest.approx(
            (report["mcf"][-1]["mean"], mcf[-1]["x"] / 70)
        )
        assert flow[0]["norm"] == pytest.approx(1000 / 70)
        assert (
            shown(stack, "batch", "Failures over their own norm: above 1 is worse")[0][0]["part"] == "engine"
        )
        verdicts = [shown(stack, "batch", "Acceptance test", batch)[0][1] for batch in (GOOD, BAD, WAITING)]
        assert verdicts == [1, 2, 3]
        return True

    eventually(check, PATIENCE)


def test_the_batch_dashboard_shows_the_part_the_fix_and_the_mode_as_the_report_has_them(stack):
    def check():
        report = fetch_json(f"{stack.demo}/api/v1/batches/{RETROFIT}")
        titles = ("Lives of parts, with 95% limits", "Modifications", "Emerging failure modes")
        parts, (fix,), (mode,) = (shown(stack, "batch", title, RETROFIT) for title in titles)
        assert [row["part\\column"] for row in parts] == [each["part"] for each in report["parts"]]
        pump = report["parts"][0]
        fields = {
            "Shape from": "shape_lower",
            "B10, h": "b10",
            "B10 to": "b10_upper",
            "Replace at": "replace_at_hours",
        }
        assert [parts[0][title] for title in fields] == pytest.approx([pump[key] for key in fields.values()])
        assert (parts[0]["Verdict"], parts[0]["Specified"], "Verdict" in parts[1]) == (2, 1500, False)
        assert (fix["Verdict"], fix["Still to modify"], fix["To"]) == (
            1,
            12,
            report["modifications"][0]["upper"],
        )
        assert (mode["mode\\column"], mode["Machines"]) == ("E-417", report["emerging"][0]["machine_count"])
        assert {labels["figure"]: value for labels, value in shown(stack, "batch", FINDINGS, RETROFIT)} == {
            "Parts named": 7,
            "Parts that miss their B10": 1,
            "Parts past their replacement age": pump["overdue_count"],
            "Modifications that worked": 1,
            "Machines that still lack one": 12,
            "Emerging failure modes": 1,
        }
        return True

    eventually(check, PATIENCE)
    assert shown(stack, "batch", FINDINGS, GOOD) == []


def test_the_pipeline_dashboard_sees_two_sound_workers(stack):
    titles = ("Workers ready", "Workers down", "Workers stuck", "Dead letters, 1 h", "Batches owned")

    def values():
        return [sum(value for _, value in shown(stack, "pipeline", title)) for title in titles]

    eventually(lambda: values() == [2, 0, 0, 0, 6], PATIENCE)
