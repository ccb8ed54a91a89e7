"""The real web server on the real embedded service, in a thread of this process, on 127.0.0.1."""

import asyncio
import http.client
import json
import tempfile
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlencode

from aiohttp import web
from prometheus_client.parser import text_string_to_metric_families

from stream.config.service import ServiceSettings
from stream.service.embedded import EmbeddedService
from stream.service.sqlite_store import open_store
from stream.web.backend import Peer
from stream.web.server import make_runner
from tests.support.core import TWO_MACHINES, configure

AWKWARD_NAMES = [
    "<img src=x onerror=document.title='hit'>",
    "</script></style></title><b>bold",
    "say \"hi\" & 'bye' \\ back",
    "north/2026/q1",
    "Партия №7 «Онега»",
    "100% a%2Fb ?x=1#y+z",
    "..",
    "a/../b",
    "{{ 7 * 7 }}",
    "W" * 200,
]


class Answer(NamedTuple):
    status: int
    text: str
    headers: http.client.HTTPMessage

    @property
    def json(self):
        assert self.headers.get_content_type() == "application/json"
        return json.loads(self.text)


class Worker(EmbeddedService):
    """Can be told of other workers' batches, as one on Kafka is."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.others, self.owners = {}, {}
        self.loop = asyncio.get_running_loop()

    def other_summaries(self):
        return self.others

    def knows_of(self, server):
        """Take another server's batches for those of another worker."""
        self.others = server.backend.fleet.summaries()
        self.owners = dict.fromkeys(self.others, Peer(server.backend.worker_id, (server.url,)))

    def owner(self, batch):
        return self.owners.get(batch)


class Server(NamedTuple):
    port: int
    backend: Worker
    token: str | None = None

    def using(self, token):
        """The same server, with a bearer token in every request."""
        return self._replace(token=token)

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def request(self, method, path, body=None, **headers):
        """In a header's name, an underscore stands for a hyphen."""
        headers = {"Authorization": f"Bearer {self.token}", **headers} if self.token else headers
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, {key.replace("_", "-"): headers[key] for key in headers})
            response = connection.getresponse()
            return Answer(response.status, response.read().decode(), response.headers)
        finally:
            connection.close()

    def run(self, coroutine):
        """Run one of the backend's coroutines on its own loop."""
        return asyncio.run_coroutine_threadsafe(coroutine, self.backend.loop).result()

    def get(self, path, **headers):
        return self.request("GET", path, **headers)

    def post(self, body, **headers):
        return self.request("POST", "/api/v1/events", body, **headers)

    def send(self, events, **headers):
        assert self.post(lines(events), **headers).json == {"accepted": len(events), "refused": []}

    def post_json(self, path, body, **headers):
        return self.request("POST", path, json.dumps(body), Content_Type="application/json", **headers)

    def mend(self, action, route="/api/v1/mends", batch="trial", **fields):
        body = {"action": action, "by": "tester", "why": "a test", **fields}
        return self.post_json(f"{route}?batch={quote(batch, safe='')}", body)

    def rows(self, kind, batch="trial", **query):
        """One page of the batch's "machines" or "failures"."""
        return self.get(f"/api/v1/{kind}?{urlencode({'batch': batch, **query})}").json[kind]

    def upload(self, files, route="/api/v1/uploads", headers=None, **instructions):
        """`files` holds each file's bytes by its name."""
        parts = [('name="instructions"', json.dumps(instructions).encode())]
        parts += [(f'name="file"; filename="{name}"', content) for name, content in files.items()]
        head = "--cut\r\nContent-Disposition: form-data; {}\r\n\r\n"
        body = b"".join(head.format(about).encode() + content + b"\r\n" for about, content in parts)
        form = {"Content_Type": "multipart/form-data; boundary=cut", **(headers or {})}
        return self.request("POST", route, body + b"--cut--\r\n", **form)

    def samples(self, name, **labels):
        """The samples of `fleetverdict_NAME` that have these labels."""
        return [
            sample
            for family in text_string_to_metric_families(self.get("/metrics").text)
            for sample in family.samples
            if sample.name == f"fleetverdict_{name}" and labels.items() <= sample.labels.items()
        ]

    def value(self, name, **labels):
        (sample,) = self.samples(name, **labels)
        return sample.value


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events).encode()


def two_machines(batch="trial", count=None):
    return [{**event, "batch": batch} for event in TWO_MACHINES[:count]]


def add_trial(server):
    """Add the batch "trial" as the upload page does, so that its plan of 70 h can be changed."""
    plan = {"mtbf_norm": 70, "observed_from": "new"}
    if server.backend:
        server.run(server.backend.add_batch("trial", plan))
        server.send(two_machines())
    else:
        assert server.upload({"events.jsonl": lines(two_machines())}, plans={"trial": plan}).status == 200


@contextmanager
def served(config=None, **settings):
    """Whatever `host` the settings name, the socket is on 127.0.0.1."""
    config, started = config or configure(), Future()

    async def serve(store):
        backend, stop = Worker(config, store), Future()
        await backend.recover()
        runner = make_runner(backend, ServiceSettings(**settings), config.limits)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        started.set_result((Server(runner.addresses[0][1], backend), stop))
        await asyncio.wrap_future(stop)
        await runner.cleanup()

    def run():
        try:
            with tempfile.TemporaryDirectory() as folder, open_store(Path(folder)) as store:
                asyncio.run(serve(store))
        except Exception as error:
            started.set_exception(error)

    thread = threading.Thread(target=run)
    thread.start()
    server, stop = started.result()
    try:
        yield server
    finally:
        stop.set_result(None)
        thread.join()


def work_log(month, codes=("SCH", "BRK", "SCH", "SCH"), more=""):
    """Two machines work 30 h. Nothing says that the code BRK marks a failure. `more` is one more title."""
    rows = [
        f"{machine},2026-{month:02}-{13 + day},{100 * month + 10 * day},{code}"
        + f",{'xy'[day % 2]}" * bool(more)
        for machine in "AB"
        for day, code in enumerate(codes)
    ]
    return "\n".join(["Machine,Date,Hour meter,Trigger code" + f",{more}" * bool(more), *rows]).encode()
