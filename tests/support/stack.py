"""docker-compose.yml without Docker: its commands, settings and mounted files, as processes on 127.0.0.1.

Names and ports become free ports of 127.0.0.1, volumes become folders, and waits become shorter.
Beside the demo's service runs a second, on the same broker, with a user's own configuration.
"""

import json
import re
import shutil
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

import yaml

from tests.support.kafka import Broker
from tests.support.paths import ROOT, program
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, running

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PATIENCE = 180
_OWN = '[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70\n'
# Their delays, of minutes to weeks, are tested with promtool.
_HASTENED = "EvidenceLost|VerdictWaiting|ConfigurationRefused|NotificationsFailing"


class Stack(NamedTuple):
    broker: str
    demo: str
    service: str
    prometheus: str
    alertmanager: str
    config: Path
    """That of `service`. Its `notify` names a receiver that fails."""
    calls: list
    """The path and body of each webhook call so far."""

    def query(self, expression):
        """Each series of an instant query, as its labels and its value."""
        found = fetch_json(f"{self.prometheus}/api/v1/query?{urlencode({'query': expression})}")["data"]
        return [(each["metric"], float(each["value"][1])) for each in found["result"]]


def with_defaults(text):
    """As Compose reads it when no variable is set."""
    return re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text)


def mounts(service):
    """Each mount's source, by its place in the container."""
    pairs = (
        volume.split(":") if isinstance(volume, str) else (volume["source"], volume["target"])
        for volume in SERVICES[service].get("volumes", ())
    )
    return {target: with_defaults(source) for source, target, *_ in pairs}


@contextmanager
def _webhook(calls):
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path != "/broken":
                calls.append((self.path, body))
            self.send_response(500 if self.path == "/broken" else 200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def _kafka(folder):
    """The broker with the settings of the Compose file, and the address of its internal listener."""
    ports = {str(number): free_port() for number in (9092, 19092, 19093)}
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
            r"[\w.]*:(\d+)", lambda found: f"127.0.0.1:{ports[found[1]]}", value
        )
        for name, value in SERVICES["kafka"]["environment"].items()
        if name.startswith("KAFKA_") and name != "KAFKA_LOG_DIRS"
    }
    return Broker(folder, properties, port=ports["9092"]), f"127.0.0.1:{ports['19092']}"


def _mount(folder, service, addresses):
    """Copy a service's mounts, with local addresses in them, and return its command to match."""
    for target, source in mounts(service).items():
        place = folder / target.lstrip("/")
        place.parent.mkdir(parents=True, exist_ok=True)
        if source.startswith("."):
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, place)
    for path in folder.glob(f"etc/{service}/{service}.yml"):
        text = re.sub(r"(_interval|_wait): \d+[sm]\n", r"\1: 1s\n", path.read_text())
        text = re.sub(r"[a-z.]+:\d{4}\b", lambda found: addresses[found[0]], text)
        path.write_text(text.replace("scrape_interval: 1s", "scrape_interval: 2s"))
    for path in folder.glob(f"etc/{service}/rules.yml"):
        path.write_text(
            re.sub(rf"(alert: Fleetverdict(?:{_HASTENED})\n.*\n +for:).*", r"\1 2s", path.read_text())
        )
    return [
        re.sub(r"(^|=)/", rf"\1{folder}/", addresses.get(word, word)) for word in SERVICES[service]["command"]
    ]


@contextmanager
def running_stack(folder):
    programs = {
        "prometheus": program("prometheus"),
        "alertmanager": program("prometheus-alertmanager", "alertmanager"),
    }
    calls, (broker, internal) = [], _kafka(folder)
    with ExitStack() as stack:
        stack.enter_context(broker)
        hosts = {name: f"127.0.0.1:{free_port()}" for name in ("fleetverdict", "own", *programs)}
        addresses = {
            "kafka:19092": internal,
            "fleetverdict:8480": '", "'.join([hosts["fleetverdict"], hosts["own"]]),
            "alertmanager:9093": hosts["alertmanager"],
            "host.docker.internal:5001": stack.enter_context(_webhook(calls)),
        }

        def start(name, command, ready=None, env=None):
            log = folder / f"{name}.log"
            process = stack.enter_context(running(command, log, env, folder))

            def is_ready():
                if process.poll() is not None:
                    raise RuntimeError(f"{name} has ended:\n{log.read_text()}")
                return ready is None or fetch(f"http://{hosts[name]}{ready}")[0] == 200

            eventually(is_ready, PATIENCE)

        command = _mount(folder, "fleetverdict", addresses)
        broken = f"json://{addresses['host.docker.internal:5001']}/broken"
        (folder / "own.toml").write_text(f'{_OWN}[[notify]]\nurl = "{broken}"\n')
        env = {name: with_defaults(value) for name, value in SERVICES["fleetverdict"]["environment"].items()}
        for name, options in (("fleetverdict", []), ("own", ["--config", folder / "own.toml"])):
            port = hosts[name].partition(":")[2]
            start(name, [*FLEETVERDICT, *command, *options, "--port", port], "/readyz", env)
        start("demo-feed", [*FLEETVERDICT, *_mount(folder, "demo-feed", addresses)])
        for name, path in programs.items():
            listen = f"--web.listen-address={hosts[name]}"
            start(name, [path, *_mount(folder, name, addresses), listen], "/-/ready")
        yield Stack(
            broker.address, *(f"http://{host}" for host in hosts.values()), folder / "own.toml", calls
        )
