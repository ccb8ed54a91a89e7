"""The command and the environment that the chart renders, as processes on 127.0.0.1 against real Kafka."""

import json
import shutil
import sys
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.deploy.chart import PLAN, pod_of, render, secret_of
from tests.support.paths import CASES
from tests.support.processes import eventually, fetch, free_port, running

PATIENCE = 120
ADMIN = {"Authorization": "Bearer the-admins"}


class Pod:
    """What a kubelet would make of the Deployment, with folders for volumes and a free port."""

    def __init__(self, objects, folder):
        self.spec = pod_of(objects)["spec"]
        (self._container,) = self.spec["containers"]
        self._objects, self._port = objects, free_port()
        self.folder, self.log = folder, folder.with_suffix(".log")
        self.url = f"http://127.0.0.1:{self._port}"
        self._mounts = {each["name"]: each["mountPath"] for each in self._container["volumeMounts"]}
        assert not any("subPath" in each for each in self._container["volumeMounts"])
        for path in (*self._mounts.values(), "/home"):
            Path(self._local(path)).mkdir(parents=True)
        self.update(objects)

    def update(self, objects):
        """Write each ConfigMap as the kubelet does: to a new folder, to which it then swaps `..data`."""
        for volume in (each for each in self.spec["volumes"] if "configMap" in each):
            mount = Path(self._local(self._mounts[volume["name"]]))
            old, new = list(mount.glob("..version-*")), mount / f"..version-{uuid.uuid4()}"
            new.mkdir()
            for name, text in objects["ConfigMap", volume["configMap"]["name"]]["data"].items():
                (new / name).write_text(text)
                if not (mount / name).is_symlink():
                    (mount / name).symlink_to(f"..data/{name}")
            (mount / "..data_tmp").symlink_to(new.name)
            (mount / "..data_tmp").replace(mount / "..data")
            for each in old:
                shutil.rmtree(each)

    @contextmanager
    def run(self):
        name, *arguments = map(self._local, self._container["command"])
        command, home = [Path(sys.executable).with_name(name), *arguments], self._local("/home")
        with running(command, self.log, {**self._environment(), "HOME": home}, home) as self.process:
            yield self

    def passes(self, probe):
        if self.process.poll() is not None:
            raise RuntimeError(f"the worker has ended:\n{self.log.read_text()}")
        # The kubelet gives the pod's address as the Host, and no token.
        return (
            fetch(self.url + self._container[probe]["httpGet"]["path"], None, {"Host": "10.1.2.3"})[0] == 200
        )

    def metrics(self, token):
        status, text = fetch(
            f"{self.url}/metrics", None, {"Host": "10.1.2.3", "Authorization": f"Bearer {token}"}
        )
        assert status == 200
        return text

    def _local(self, word):
        return f"{self.folder}{word}" if word.startswith("/") else word

    def _environment(self):
        found, fields = {}, {"status.podIP": "127.0.0.1"}
        for source in self._container["envFrom"]:
            found |= secret_of(self._objects, source["secretRef"]["name"])
        for each in self._container["env"]:
            field = each.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
            found[each["name"]] = fields[field] if field else self._local(each["value"])
        listening = found["FLEETVERDICT_HOST"], int(found["FLEETVERDICT_PORT"])
        assert listening == ("0.0.0.0", self._container["ports"][0]["containerPort"])
        return {**found, "FLEETVERDICT_HOST": "127.0.0.1", "FLEETVERDICT_PORT": str(self._port)}


def test_two_workers_judge_a_batch_follow_the_configmap_and_stop_in_time(broker, tmp_path):
    values = {
        "broker": broker.address,
        "settings": {
            "topic_prefix": f"chart-{uuid.uuid4().hex}",
            "partitions": 2,
            "token_for_reading": True,
            "advertised_url": f"http://127.0.0.1:{free_port()}",
        },
        "secrets": {"FLEETVERDICT_TOKEN": "the-admins", "ON_CALL_URL": f"json://127.0.0.1:{free_port()}"},
        "serviceMonitor": {"enabled": True, "tokenKey": "FLEETVERDICT_TOKEN"},
    }
    config = PLAN + '[[notify]]\nurl_variable = "ON_CALL_URL"\n'
    objects = render(config=config, **values)
    (endpoint,) = objects["ServiceMonitor", "fleetverdict"]["spec"]["endpoints"]
    credentials = endpoint["authorization"]["credentials"]
    token = secret_of(objects, credentials["name"])[credentials["key"]]
    count = objects["Deployment", "fleetverdict"]["spec"]["replicas"]

    with ExitStack() as stack:
        pods = [stack.enter_context(Pod(objects, tmp_path / f"pod-{each}").run()) for each in range(count)]

        def all_answer(verdict):
            answers = [fetch(f"{pod.url}/api/v1/batches/trial", None, ADMIN) for pod in pods]
            return all(
                status == 200 and json.loads(text)["sequential"]["verdict"] == verdict
                for status, text in answers
            )

        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            eventually(lambda probe=probe: all(pod.passes(probe) for pod in pods), PATIENCE)
        events, post = (CASES / "two-machines.jsonl").read_bytes(), f"{pods[0].url}/api/v1/events"
        assert (fetch(post, events)[0], fetch(pods[0].url + endpoint["path"])[0]) == (401, 401)
        assert fetch(post, events, ADMIN)[0] == 200
        eventually(lambda: all_answer("reject"), PATIENCE)

        lenient = render(config=config.replace("70", "20"), **values)
        for pod in pods:
            pod.update(lenient)
        eventually(lambda: all_answer("accept"), PATIENCE)
        eventually(lambda: all("config_reloads_total 1" in pod.metrics(token) for pod in pods))

        leaving = pods.pop()
        leaving.process.terminate()
        assert leaving.process.wait(leaving.spec["terminationGracePeriodSeconds"] - 5) == 0
        eventually(lambda: all_answer("accept") and pods[0].passes("readinessProbe"), PATIENCE)

    # The home and working folder would be read-only.
    assert list(tmp_path.glob("pod-*/home/*")) == []
    assert {json.loads(line)["level"] for line in leaving.log.read_text().splitlines()} <= {"info", "warning"}
