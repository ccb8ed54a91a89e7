"""The chart on a real Kubernetes API server. There is no controller and no kubelet, so no pod runs."""

import json
import secrets
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.deploy.chart import CHART, OPTIONAL, PLAN, helm, render
from tests.support.paths import program
from tests.support.processes import eventually, free_port, running

_PREFERENCE = {"weight": 1, "preference": {"matchExpressions": [{"key": "ssd", "operator": "Exists"}]}}
EVERYTHING = {
    **OPTIONAL,
    "existingSecret": "vault",
    "settings": {"partitions": 16, "token_for_reading": True, "ssl_ca_file": "/etc/kafka/ca.crt"},
    "serviceMonitor": {"enabled": True, "tokenKey": "SCRAPE_TOKEN", "labels": {"release": "prometheus"}},
    "service": {"type": "LoadBalancer", "port": 80, "annotations": {"internal": "true"}},
    "disruptionBudget": {"maxUnavailable": "25%"},
    "imagePullSecrets": [{"name": "registry"}],
    "serviceAccountName": "worker",
    "podLabels": {"team": "fleet"},
    "podAnnotations": {"owner": "fleet"},
    "podSecurityContext": {"runAsUser": None, "runAsGroup": None, "fsGroup": None},
    "volumes": [{"name": "kafka", "secret": {"secretName": "kafka-ca"}}],
    "volumeMounts": [{"name": "kafka", "mountPath": "/etc/kafka", "readOnly": True}],
    "nodeSelector": {"pool": "general"},
    "tolerations": [{"key": "dedicated", "operator": "Exists"}],
    "affinity": {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [_PREFERENCE]}},
}
_STRINGS = {"type": "object", "additionalProperties": {"type": "string"}}
# The fields of the Prometheus Operator's API that the chart uses. The server refuses any other.
_OPERATORS_KINDS = {
    "ServiceMonitor": {
        "jobLabel": str,
        "selector": {"matchLabels": _STRINGS},
        "endpoints": [
            {
                "port": str,
                "path": str,
                "interval": str,
                "authorization": {"credentials": {"name": str, "key": str}},
            }
        ],
    },
    "PrometheusRule": {
        "groups": [
            {
                "name": str,
                "rules": [
                    {
                        **dict.fromkeys(("record", "alert", "expr", "for", "keep_firing_for"), str),
                        **dict.fromkeys(("labels", "annotations"), _STRINGS),
                    }
                ],
            }
        ]
    },
}


def _schema(shape):
    if shape is str:
        return {"type": "string"}
    if isinstance(shape, list):
        return {"type": "array", "items": _schema(shape[0])}
    if shape is _STRINGS:
        return shape
    return {"type": "object", "properties": {name: _schema(each) for name, each in shape.items()}}


def _definition(kind, spec):
    plural, schema = f"{kind.lower()}s", {"openAPIV3Schema": _schema({"spec": spec})}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.monitoring.coreos.com"},
        "spec": {
            "group": "monitoring.coreos.com",
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        },
    }


class Cluster(NamedTuple):
    kubeconfig: Path

    def kubectl(self, *arguments, objects=()):
        options = [f"--kubeconfig={self.kubeconfig}", f"--cache-dir={self.kubeconfig.with_name('cache')}"]
        result = subprocess.run(
            [program("kubectl"), *options, "--warnings-as-errors", *arguments],
            input="\n".join(map(json.dumps, objects)),
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def try_out(self, objects):
        """Have the server validate and admit the objects, without storing them."""
        return self.kubectl("create", "--dry-run=server", "--validate=strict", "-f", "-", objects=objects)

    def get(self, what):
        return json.loads(self.kubectl("get", what, "--output=json"))

    def helm(self, *arguments, values=None):
        result = helm(*arguments, values=values, kubeconfig=self.kubeconfig)
        assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its default namespace enforces the restricted Pod Security Standard."""
    folder, token, port = tmp_path_factory.mktemp("cluster"), secrets.token_hex(), free_port()
    store, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    subprocess.run([program("openssl"), "genrsa", "-out", folder / "key", "2048"], check=True)
    (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
    etcd = [
        program("etcd"),
        "--data-dir=etcd",
        f"--listen-client-urls={store}",
        f"--advertise-client-urls={store}",
        f"--listen-peer-urls={peer}",
        f"--initial-advertise-peer-urls={peer}",
        f"--initial-cluster=default={peer}",
    ]
    server = [
        program("kube-apiserver"),
        f"--etcd-servers={store}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        f"--secure-port={port}",
        "--endpoint-reconciler-type=none",
        "--cert-dir=.",
        "--token-auth-file=tokens",
        "--authorization-mode=RBAC",
        "--service-account-issuer=test",
        "--service-account-key-file=key",
        "--service-account-signing-key-file=key",
        "--service-cluster-ip-range=10.0.0.0/24",
    ]
    address = {"server": f"https://127.0.0.1:{port}", "certificate-authority": "apiserver.crt"}
    access = {
        "clusters": [{"name": "test", "cluster": address}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    cluster = Cluster(folder / "kubeconfig")
    cluster.kubeconfig.touch(0o600)
    cluster.kubeconfig.write_text(json.dumps(access))
    with ExitStack() as stack:
        for name, command in (("etcd", etcd), ("server", server)):
            stack.enter_context(running(command, folder / f"{name}.log", cwd=folder))
        eventually(lambda: cluster.kubectl("get", "--raw=/readyz") and cluster.get("namespace/default"), 120)
        cluster.kubectl("label", "namespace/default", "pod-security.kubernetes.io/enforce=restricted")
        for account in ("default", "worker"):
            cluster.kubectl("create", "serviceaccount", account)
        definitions = [_definition(kind, spec) for kind, spec in _OPERATORS_KINDS.items()]
        cluster.kubectl("create", "-f", "-", objects=definitions)
        cluster.kubectl("wait", "--for=condition=Established", "customresourcedefinitions", "--all")
        yield cluster


@pytest.mark.parametrize("values", [{}, EVERYTHING], ids=["least", "everything"])
def test_the_server_takes_every_object_and_admits_the_pod(cluster, values):
    objects = render(release="trial", **values)
    template = objects["Deployment", "trial-fleetverdict"]["spec"]["template"]
    pod = {**template, "apiVersion": "v1", "kind": "Pod", "metadata": {**template["metadata"], "name": "one"}}
    assert cluster.try_out([*objects.values(), pod]).count(" created ") == len(objects) + 1

    pod["spec"]["securityContext"]["runAsNonRoot"] = False
    with pytest.raises(AssertionError, match="violates PodSecurity"):
        cluster.try_out([pod])


@pytest.mark.parametrize("kind", ["Deployment", *_OPERATORS_KINDS])
def test_the_server_would_refuse_an_unknown_field(cluster, kind):
    found = render(release="trial", **OPTIONAL)[kind, "trial-fleetverdict"]
    found["spec"]["mistyped"] = "1"
    with pytest.raises(AssertionError, match=r'unknown field "spec\.mistyped"'):
        cluster.try_out([found])


def test_an_upgrade_replaces_the_pods_for_a_secret_and_not_for_the_file(cluster):
    def upgrade(**values):
        cluster.helm("upgrade", "--install", "fleetverdict", CHART, values={**OPTIONAL, **values})
        return cluster.get("deployment/fleetverdict")["spec"]["template"]

    first, changed = upgrade(), PLAN.replace("70", "90")
    assert upgrade(config=changed) == first
    assert cluster.get("configmap/fleetverdict")["data"] == {"fleet.toml": changed}
    assert upgrade(config=changed, secrets={"FLEETVERDICT_TOKEN": "another"}) != first

    cluster.helm("uninstall", "fleetverdict")
    kinds = "deployments,services,configmaps,secrets,poddisruptionbudgets,servicemonitors,prometheusrules"
    assert [each["metadata"]["name"] for each in cluster.get(kinds)["items"]] == ["kubernetes"]
