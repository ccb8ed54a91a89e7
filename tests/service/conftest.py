import json
import signal
from contextlib import contextmanager

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, running


class Installation:
    """An embedded service as a real process, which can be started again on its folder and port."""

    def __init__(self, folder):
        self.folder, self.config, self.port = folder, folder / "fleet.toml", free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.process = None

    @contextmanager
    def running(self, *, configured=True, wrapper=(), **settings):
        arguments = ["--port", self.port, "--data-dir", self.folder / "data"]
        arguments += ["--config", self.config] * configured
        env = {f"FLEETVERDICT_{name.upper()}": value for name, value in settings.items()}
        with running(
            [*wrapper, *FLEETVERDICT, "serve", *arguments], self.folder / "log", env
        ) as self.process:
            eventually(lambda: fetch(f"{self.url}/readyz")[0] == 200)
            yield self
        assert "Traceback" not in self.log

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def hang_up(self):
        self.process.send_signal(signal.SIGHUP)

    def post(self, events, **headers):
        body = "\n".join(map(json.dumps, events)).encode()
        return json.loads(fetch(f"{self.url}/api/v1/events", body, headers)[1])

    def get(self, what):
        return fetch_json(f"{self.url}/api/v1/{what}")

    def alerts(self):
        return [(each["subject"], each["data"]["status"]) for each in self.get("alerts")["alerts"]]

    def metric(self, name):
        families = text_string_to_metric_families(fetch(f"{self.url}/metrics")[1])
        (value,) = [s.value for each in families for s in each.samples if s.name == f"fleetverdict_{name}"]
        return value


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)
