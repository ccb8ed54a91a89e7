"""The files under deploy/ against their tools, their schemas, each other and the product."""

import json
import re
import subprocess
import sys

import pytest
import yaml

from stream.config.service import PREFIX, ServiceSettings
from stream.report.batch import STATUSES
from tests.support.core import reading
from tests.support.paths import ROOT, program
from tests.support.processes import eventually
from tests.support.remedies import coded
from tests.support.stack import SERVICES, mounts
from tests.support.web import served, two_machines

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
RULE_CASES = sorted(DEPLOY.glob("prometheus/*.test.yml"))
PORT = ServiceSettings().port


def load(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def panels(dashboard):
    """Those in a row stand in its place."""
    found = json.loads((DEPLOY / "grafana" / "dashboards" / f"{dashboard}.json").read_text())["panels"]
    return [each for panel in found for each in panel.get("panels", [panel])]


def query_of(panel):
    return panel["targets"][0]["expr"]


def succeeds(*command):
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_rules_pass_their_cases():
    succeeds(program("promtool"), "check", "config", "deploy/prometheus/prometheus.yml")
    succeeds(program("promtool"), "test", "rules", *RULE_CASES)


def test_every_alert_has_a_runbook_entry_a_case_that_fires_and_one_that_does_not():
    rules = [rule for group in load("prometheus/rules.yml")["groups"] for rule in group["rules"]]
    alerts = {rule["alert"]: rule["annotations"] for rule in rules if "alert" in rule}
    tests = [test for path in RULE_CASES for test in load(path)["tests"]]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    assert {(case["alertname"], "exp_alerts" in case) for case in cases} == {
        (name, fires) for name in alerts for fires in (True, False)
    }
    runbook = (ROOT / "docs" / "reference" / "runbook.md").read_text()
    assert re.findall(r"^## (\w+)$", runbook, re.MULTILINE) == list(alerts)
    for name, annotations in alerts.items():
        assert annotations["summary"] and annotations["description"]
        assert annotations["runbook_url"] == f"docs/reference/runbook.md#{name.lower()}"
    routed = re.findall(r'alertname="(\w+)"', (DEPLOY / "alertmanager" / "alertmanager.yml").read_text())
    assert set(routed) <= alerts.keys()


def test_the_rules_read_only_metrics_that_are_exported():
    with served() as server:
        server.send(two_machines())
        server.send([reading(f"M{number}", hour, hour) for number in range(20) for hour in (0, 9)])
        server.send([{**each, "batch": "coded"} for each in coded()])
        eventually(lambda: server.samples("emerging_machines"))
        exported = set(re.findall(r"^\w+", server.get("/metrics").text, re.MULTILINE))
    assert set(re.findall(r"fleetverdict_\w+", (DEPLOY / "prometheus" / "rules.yml").read_text())) <= exported


@pytest.mark.parametrize(
    ("labels", "receiver"),
    [
        ("alertname=FleetverdictBatchRejected severity=critical", "pager"),
        ("alertname=FleetverdictMetricsAbsent severity=critical", "pager"),
        ("alertname=FleetverdictRecordsLost severity=critical", "pager"),
        ("alertname=FleetverdictBatchRejectedProvisionally severity=warning", "tickets"),
        ("alertname=FleetverdictBatchEmergingMode severity=warning", "tickets"),
        ("alertname=FleetverdictVerdictWaiting severity=info", "tickets"),
    ],
)
def test_routing(labels, receiver):
    options = ["--config.file=deploy/alertmanager/alertmanager.yml", f"--verify.receivers={receiver}"]
    succeeds(program("amtool"), "config", "routes", "test", *options, *labels.split())


def test_the_dashboards_are_current_and_have_stock_panels_only(tmp_path):
    succeeds(sys.executable, "deploy/grafana/generate.py", tmp_path)
    written = {path.name: json.loads(path.read_text()) for path in tmp_path.iterdir()}
    assert written == {
        path.name: json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*")
    }
    kinds = {panel["type"] for dashboard in written.values() for panel in dashboard["panels"]}
    assert kinds == {"stat", "table", "timeseries", "trend", "bargauge", "row"}


def test_the_tables_of_parts_are_folded_away_in_the_last_row():
    *others, row = json.loads((DEPLOY / "grafana" / "dashboards" / "batch.json").read_text())["panels"]
    assert row["collapsed"] and [each["type"] for each in row["panels"]] == ["table"] * 3
    assert not any(re.search("fleetverdict_(part|modification|emerging)_", query_of(each)) for each in others)
    assert len({each["id"] for each in (*others, row, *row["panels"])}) == len(others) + 4


def test_the_fleet_table_fits_a_laptop_and_links_each_batch_to_its_page():
    (table,) = [each for each in panels("fleet") if each["type"] == "table"]
    settings = [each for column in table["fieldConfig"]["overrides"] for each in column["properties"]]
    widths = [each["value"] for each in settings if each["id"] == "custom.minWidth"]
    (layout,) = [step["options"] for step in table["transformations"] if step["id"] == "organize"]
    # A screen of 1,280 px, less the margins of the page and the panel.
    assert len(widths) == len(layout["indexByName"]) and sum(widths) <= 1280 - 50
    (links,) = [each["value"] for each in settings if each["id"] == "links"]
    assert "${service:raw}/batches/${__value.raw:percentencode}" in [link["url"] for link in links]


def test_a_batchs_name_reaches_a_query_only_in_percent_encoding():
    queries = [target["expr"] for panel in panels("batch") for target in panel["targets"]]
    assert {tuple(set(re.findall(r"\$[{\w:}]+", query))) for query in queries} == {
        ("${batch:percentencode}",)
    }
    with served() as server:
        server.send(two_machines('O\'Brien "north" a/b \\ (1)* №~'))
        (info,) = server.samples("batch_info")
    # As Grafana writes it: JavaScript's encodeURIComponent, and then also !'()*.
    assert info.labels["key"] == "O%27Brien%20%22north%22%20a%2Fb%20%5C%20%281%29%2A%20%E2%84%96~"


def test_every_status_is_in_exactly_one_counter_and_an_empty_chart_has_its_x(tmp_path):
    titles = ["Failing", "To watch", "No data", "Testing", "Meeting their norm"]
    queries = {each["title"]: query_of(each) for each in panels("fleet")}
    total = " + ".join(f"{10**place} * {queries[title]}" for place, title in enumerate(titles))
    cases = [
        {"expr": total, "eval_time": f"{place}m", "exp_samples": [{"labels": "{}", "value": 10**place}]}
        for place in range(len(STATUSES))
    ]
    has_x = 'count by (line) ({}) and on (line) label_replace(vector(1), "line", "x", "", "")'
    one_x = {"eval_time": "0m", "exp_samples": [{"labels": '{line="x"}', "value": 1}]}
    cases += [
        {"expr": has_x.format(query_of(each)), **one_x} for each in panels("batch") if each["type"] == "trend"
    ]
    series = [
        {
            "series": f'fleetverdict_batch_status{{batch="a", status="{status}"}}',
            "values": " ".join(str(int(status == now)) for now in STATUSES),
        }
        for status in STATUSES
    ]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": cases}
    (tmp_path / "panels.yml").write_text(yaml.safe_dump({"tests": [test]}))
    succeeds(program("promtool"), "test", "rules", tmp_path / "panels.yml")


def test_the_compose_file_fits_the_compose_schema():
    options = ["--builtin-schema", "vendor.compose-spec"]
    succeeds(sys.executable, "-m", "check_jsonschema", *options, "docker-compose.yml")


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_local_and_finds_its_files(name):
    service = SERVICES[name]
    volumes = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["volumes"]
    images = (
        [service["image"]] if "image" in service else re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)
    )
    assert all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert all(source in volumes or (ROOT / source).exists() for source in mounts(name).values())
    assert "healthcheck" in service or "build" in service
    assert "demo-feed" not in service.get("depends_on", ())


def test_addresses_and_paths_agree():
    assert (
        SERVICES["fleetverdict"]["ports"] == [f"127.0.0.1:{PORT}:{PORT}"] and f"EXPOSE {PORT}" in DOCKERFILE
    )
    (job,) = load("prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"fleetverdict:{PORT}"]}]
    (source,) = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert source["url"] == "http://prometheus:" + SERVICES["prometheus"]["ports"][0].rpartition(":")[2]
    (provider,) = load("grafana/provisioning/dashboards/fleetverdict.yml")["providers"]
    folder, _, home = SERVICES["grafana"]["environment"][
        "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"
    ].rpartition("/")
    assert provider["options"]["path"] == folder and (ROOT / mounts("grafana")[folder] / home).exists()
    kafka = SERVICES["kafka"]
    assert mounts("kafka") == {kafka["environment"]["KAFKA_LOG_DIRS"]: "kafka-data"}
    assert "://kafka:19092" in kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"<version>{kafka['image'].partition(':')[2]}<" in (DEPLOY / "kafka" / "pom.xml").read_text()
    variables = re.findall(rf"{PREFIX}(\w+)", DOCKERFILE + (ROOT / "docker-compose.yml").read_text())
    assert {name.lower() for name in variables} <= ServiceSettings.model_fields.keys()


def test_the_image_gets_its_files_and_does_not_run_as_root():
    copied = [
        name for line in re.findall(r"^COPY ([^-].*)", DOCKERFILE, re.MULTILINE) for name in line.split()[:-1]
    ]
    let_in = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert sorted(copied) == sorted(let_in) and all((ROOT / name).exists() for name in copied)
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)


def test_the_images_health_check_tells_a_sound_service_from_a_stuck_one():
    _, *arguments = json.loads(re.search(r"^ +CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    with served() as server:
        command = [sys.executable, *(each.replace(str(PORT), str(server.port)) for each in arguments)]
        sound = server.backend.health()._replace(healthy=True)
        for health, status in ((sound, 0), (sound._replace(healthy=False), 1)):
            server.backend.health = lambda health=health: health
            assert subprocess.run(command).returncode == status
