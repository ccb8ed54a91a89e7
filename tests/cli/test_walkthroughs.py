"""The three main tasks of the manual, through a shell. tests/docs has the others."""

import re
import uuid
from contextlib import closing

from kafka import KafkaAdminClient

from tests.support.manual import follow, read, serving, with_examples
from tests.support.paths import program
from tests.support.processes import eventually, fetch, fetch_json, free_port


def test_accept_a_delivery(tmp_path):
    follow(read("tasks/first-verdict"), with_examples(tmp_path))
    assert "Loose connector" in (tmp_path / "acceptance.html").read_text()
    with serving(read("tasks/first-verdict"), tmp_path, port := free_port()):
        eventually(lambda: "Add a spreadsheet" in fetch(f"http://127.0.0.1:{port}/")[1])


def test_watch_a_fleet(tmp_path, broker):
    program("kcat")
    program("curl")
    port, prefix = free_port(), f"test-{uuid.uuid4().hex[:12]}"
    walk = read("tasks/connect-meters").replace("127.0.0.1:9092", broker.address)
    walk = walk.replace(":8480", f":{port}").replace("-t fleetverdict.", f"-t {prefix}.")
    env = {"FLEETVERDICT_TOPIC_PREFIX": prefix}
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        admin.create_topics({"telemetry": {"num_partitions": 1}})
    with serving(walk, with_examples(tmp_path), port, env):
        eventually(lambda: fetch(f"http://127.0.0.1:{port}/readyz")[0] == 200, 120)
        follow(walk, tmp_path, env)


def test_answer_a_rejection(tmp_path):
    program("curl")
    port = free_port()
    walk, url = read("tasks/answer-a-rejection").replace(":8480", f":{port}"), f"http://127.0.0.1:{port}"

    def statuses():
        alerts = [each["data"] for each in fetch_json(f"{url}/api/v1/alerts")["alerts"]]
        return [each["status"] for each in alerts if each["rule"] == "sequential"]

    with serving(walk, with_examples(tmp_path), port):
        eventually(lambda: fetch(f"{url}/readyz")[0] == 200)
        # The alert takes some seconds to settle, and a correction before then would leave none to resolve.
        follow(walk, tmp_path, may_run=lambda command: "mends" not in command or "firing" in statuses())
        assert fetch(re.search(r"<(http:.*)>", walk)[1])[0] == 200
        eventually(lambda: statuses()[-2:] == ["firing", "resolved"])
    assert len((tmp_path / "deciding.csv").read_text().splitlines()) == 1 + 4
