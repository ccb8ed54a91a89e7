"""What the Helm chart renders, and what it refuses to."""

import json
import shutil
import tomllib

import pytest
import yaml

from stream.config.service import ServiceSettings
from tests.deploy.chart import CHART, OPTIONAL, PLAN, helm, pod_of, render, secret_of
from tests.support.paths import ROOT

GATEWAY = '[[users]]\nname = "gateway"\nrole = "sender"\n'
SECRET_SETTINGS = [
    name for name, field in ServiceSettings.model_fields.items() if "SecretStr" in str(field.annotation)
]


def refusal(values, chart=CHART):
    result = helm("template", chart, values=values)
    assert result.returncode != 0
    return result.stderr


def test_the_chart_passes_lint_and_has_the_products_version():
    result = helm("lint", "--strict", CHART, values=OPTIONAL)
    assert result.returncode == 0, result.stdout + result.stderr
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def test_the_defaults_are_safe_and_need_no_operator():
    objects = render()
    kinds = sorted(kind for kind, _ in objects)
    assert kinds == ["ConfigMap", "Deployment", "PodDisruptionBudget", "Secret", "Service"]
    pod = pod_of(objects)["spec"]
    (worker,) = pod["containers"]
    assert (pod["automountServiceAccountToken"], pod["enableServiceLinks"]) == (False, False)
    assert worker["securityContext"]["readOnlyRootFilesystem"]
    assert f"\nUSER {pod['securityContext']['runAsUser']}\n" in (ROOT / "deploy" / "Dockerfile").read_text()
    assert worker["resources"]["limits"]["memory"] == "2Gi"
    # /readyz fails throughout a restore, so no probe that kills may ask it.
    paths = [worker[f"{probe}Probe"]["httpGet"]["path"] for probe in ("startup", "liveness", "readiness")]
    assert paths == ["/healthz", "/healthz", "/readyz"]
    assert [kind for (kind, _), each in objects.items() if "admin's token" in str(each)] == []


def test_the_service_the_budget_and_the_monitor_find_their_own_workers():
    objects, other = (render(release=name, **OPTIONAL) for name in ("north", "south"))
    service, budget, monitor = (
        objects[kind, "north-fleetverdict"] for kind in ("Service", "PodDisruptionBudget", "ServiceMonitor")
    )
    for selector in (service["spec"]["selector"], budget["spec"]["selector"]["matchLabels"]):
        assert selector.items() <= pod_of(objects)["metadata"]["labels"].items()
        assert not selector.items() <= pod_of(other)["metadata"]["labels"].items()
    labels, (port,) = service["metadata"]["labels"], service["spec"]["ports"]
    assert port["targetPort"] == pod_of(objects)["spec"]["containers"][0]["ports"][0]["name"]
    assert monitor["spec"]["selector"]["matchLabels"].items() <= labels.items()
    assert monitor["spec"]["endpoints"][0]["port"] == port["name"]
    (job,) = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert labels[monitor["spec"]["jobLabel"]] == job["job_name"]


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"image": ""}, "set image"),
        ({"broker": ""}, "set broker"),
        ({"config": ""}, "--set-file config="),
        ({"config": "fleet.toml"}, "must be the text of a TOML file"),
        ({"secrets": {}}, "nobody could sign in"),
        ({"secrets": {"FLEETVERDICT_SASL_PASSWORD": "kafka's"}}, "nobody could sign in"),
        ({"secrets": {"FLEETVERDICT_TOKEN": " "}}, "FLEETVERDICT_TOKEN"),
        ({"config": GATEWAY + 'token_variable = "GATEWAY_TOKEN"'}, "set secrets.GATEWAY_TOKEN"),
        ({"config": "notify = [{url_variable = 'ON_CALL_URL'}]"}, "set secrets.ON_CALL_URL"),
        ({"config": '[proxy]\nsecret_variable = "PROXY_SECRET"'}, "set secrets.PROXY_SECRET"),
        ({**OPTIONAL, "settings": {"token_for_reading": True}}, "set serviceMonitor.tokenKey"),
        ({**OPTIONAL, "config": "[service]\ntoken_for_reading = true"}, "set serviceMonitor.tokenKey"),
        ({"serviceMonitor": {"enabled": True, "tokenKey": "SCRAPE"}}, "set secrets.SCRAPE"),
        ({"settings": {"peer_host": "127.0.0.1"}}, "which the chart sets"),
        ({"replicaCount": 3}, "replicaCount"),
        *(({"settings": {name: "x"}}, f"secrets.FLEETVERDICT_{name.upper()}") for name in SECRET_SETTINGS),
    ],
)
def test_values_that_could_not_work_are_refused(values, complaint):
    assert complaint in refusal(values)


def test_users_with_hashed_tokens_need_no_secret():
    objects = render(secrets={}, config=f'{PLAN}{GATEWAY}token_sha256 = "{"0" * 64}"')
    assert "Secret" not in {kind for kind, _ in objects}
    assert "envFrom" not in pod_of(objects)["spec"]["containers"][0]


@pytest.mark.parametrize(("key", "holder"), [("OURS", "fleetverdict-variables"), ("THEIRS", "vault")])
def test_an_existing_secret_serves_beside_the_charts(key, holder):
    objects = render(
        config=f'{PLAN}{GATEWAY}token_variable = "THEIRS"',
        existingSecret="vault",
        secrets={"OURS": 'a "b"\n$c'},
        serviceMonitor={"enabled": True, "tokenKey": key},
    )
    sources = pod_of(objects)["spec"]["containers"][0]["envFrom"]
    assert [each["secretRef"]["name"] for each in sources] == ["vault", "fleetverdict-variables"]
    assert secret_of(objects, "fleetverdict-variables") == {"OURS": 'a "b"\n$c'}
    (endpoint,) = objects["ServiceMonitor", "fleetverdict"]["spec"]["endpoints"]
    assert endpoint["authorization"] == {"credentials": {"name": holder, "key": key}}


def test_the_file_arrives_as_it_was_written(tmp_path):
    text = "\ufeff  # {{ .Release.Name }}\r\n[batches.'Трелёвщики \\ 1']\r\n\tmtbf_norm = 70"
    (tmp_path / "fleet.toml").write_bytes(text.encode())
    result = helm("template", CHART, f"--set-file=config={tmp_path / 'fleet.toml'}", values={})
    assert result.returncode == 0, result.stderr
    (found,) = [each for each in yaml.safe_load_all(result.stdout) if each["kind"] == "ConfigMap"]
    assert found["data"] == {"fleet.toml": text}


def test_the_packaged_chart_has_the_rules_and_dashboards_of_deploy(tmp_path):
    assert [path.is_symlink() for path in (CHART / "files").iterdir()] == [True, True]
    assert helm("package", CHART, "--destination", tmp_path).returncode == 0
    (package,) = tmp_path.glob("*.tgz")
    objects = render(package, settings={"advertised_url": "https://fleet.example/"}, **OPTIONAL)
    rules = yaml.safe_load((ROOT / "deploy" / "prometheus" / "rules.yml").read_text())
    assert objects["PrometheusRule", "fleetverdict"]["spec"] == rules
    found = {
        name: json.loads(text)
        for each in objects.values()
        if each["metadata"]["labels"].get("grafana_dashboard") == "1"
        for name, text in each["data"].items()
    }
    assert '"https://fleet.example"' in json.dumps(found["fleetverdict-fleet.json"])
    assert found == {
        f"fleetverdict-{path.name}": json.loads(
            path.read_text().replace("http://127.0.0.1:8480", "https://fleet.example")
        )
        for path in ROOT.glob("deploy/grafana/dashboards/*.json")
    }


@pytest.mark.parametrize("option", ["prometheusRule", "dashboards"])
def test_a_checkout_without_symbolic_links_is_refused(tmp_path, option):
    chart = shutil.copytree(CHART, tmp_path / "chart", symlinks=True)
    for link in list((chart / "files").iterdir()):
        target = link.readlink()
        link.unlink()
        link.write_text(str(target))
    assert "with its symbolic links" in refusal({option: {"enabled": True}}, chart)
