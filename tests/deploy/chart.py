"""Rendering the Helm chart, and reading what it renders."""

import json
import os
import subprocess
from base64 import b64decode

import yaml

from tests.support.paths import ROOT, program

CHART = ROOT / "deploy" / "helm" / "fleetverdict"
PLAN = '[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70\n'
LEAST = {
    "image": "fleetverdict:test",
    "broker": "127.0.0.1:9092",
    "config": PLAN,
    "secrets": {"FLEETVERDICT_TOKEN": "the admin's token"},
}
OPTIONAL = {name: {"enabled": True} for name in ("serviceMonitor", "prometheusRule", "dashboards")}


def helm(*arguments, values=None, kubeconfig=os.devnull):
    """Run Helm with the least values, changed by ``values``. It never sees the user's own cluster."""
    given = [] if values is None else ["--values", "-"]
    return subprocess.run(
        [program("helm"), *map(str, arguments), *given],
        input=json.dumps({**LEAST, **(values or {})}, ensure_ascii=False),
        env={**os.environ, "KUBECONFIG": str(kubeconfig)},
        capture_output=True,
        text=True,
    )


def render(chart=CHART, release="fleetverdict", **values):
    """The objects, by kind and name."""
    result = helm("template", release, chart, values=values)
    assert result.returncode == 0, result.stderr
    return {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(result.stdout)}


def pod_of(objects):
    (deployment,) = [each for (kind, _), each in objects.items() if kind == "Deployment"]
    return deployment["spec"]["template"]


def secret_of(objects, name):
    return {key: b64decode(value).decode() for key, value in objects["Secret", name]["data"].items()}
