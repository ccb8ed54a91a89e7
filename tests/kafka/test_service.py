"""The main job, from published events to metrics, verdicts and alerts."""

import json
import random
import socket
import subprocess
import sys
import time

import pytest

from tests.support.paths import CASES, program, shared_data
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, run, running
from tests.support.site import PATIENCE

TWO_MACHINES = CASES / "two-machines.jsonl"


def kcat(site, events, *options):
    lines = "".join(f"{event['machine']}|{json.dumps(event)}\n" for event in events)
    command = [program("kcat"), "-P", "-b", site.address, "-t", site.topic("events"), "-K", "|", *options]
    subprocess.run(command, input=lines, text=True, check=True, timeout=PATIENCE)


def in_batch(batch, events):
    return [{**event, "batch": batch} for event in events]


def test_the_worked_example_is_rejected_once_however_it_is_sent(site, two_machines):
    assert site.call("publish", TWO_MACHINES) == "Published 34 events.\n"
    assert {record.key for record in site.records("events")} == {
        b"trial"
    }  # So that an import stays in order.
    worker = site.start(forked=False).wait_until_ready()
    site.send(in_batch("shuffled", random.Random(1).sample(two_machines, len(two_machines))))
    site.send(in_batch("twice", two_machines * 2))
    codecs = ["none", "gzip", "snappy", "lz4", "zstd"]
    for codec in codecs:
        kcat(site, in_batch(codec, two_machines), "-z", codec)
    batches = ["trial", "shuffled", "twice", *codecs]

    expected = site.evaluate([event for batch in batches for event in in_batch(batch, two_machines)])
    site.wait_for_reports(expected, worker)
    verdicts, alerts = site.verdicts(), site.records("alerts")
    for batch in batches:
        verdict, test = verdicts[batch], verdicts[batch]["sequential"]
        assert (verdict["failures"], verdict["operating_hours"]) == (17, 776)
        assert (test["verdict"], test["confirmed"]) == ("reject", True)
        assert (test["decided_at"]["failures"], test["decided_at"]["operating_hours"]) == (7, 345)
        assert worker.value("fleetverdict_batch_failures", batch=batch) == 17
        assert worker.value("fleetverdict_batch_operating_seconds", batch=batch) == 776 * 3600
        assert worker.value("fleetverdict_batch_verdict", batch=batch, rule="sequential", verdict="reject")
        (alert,) = [each for each in alerts if each.key == batch.encode() and b'"firing"' in each.value]
        assert ("content-type", b"application/cloudevents+json") in alert.headers
        assert json.loads(alert.value)["data"]["failures"] == 7
    assert json.loads(site.call("status", "--json"))["batches"] == verdicts
    assert {each["id"] for each in fetch_json(worker.url + "/api/v1/alerts")["alerts"]} == {
        each["id"] for each in site.alerts()
    }
    worker.stop()
    assert list(worker.folder.iterdir()) == []


def test_a_rejection_is_provisional_then_fires_and_is_withdrawn(site):
    now = int(time.time()) - 20 * 3600
    worker = site.start().wait_until_ready()

    def event(kind, machine, hours):
        return {"type": kind, "batch": "b", "machine": machine, "time": now + hours * 3600, "hours": hours}

    def wait_for(*statuses):
        def heard():
            return [each["data"]["status"] for each in site.alerts() if each["data"]["rule"] == "sequential"]

        eventually(lambda: heard() == list(statuses), PATIENCE)

    failures = [{**event("failure", "A", hours), "id": f"F{hours}"} for hours in range(1, 5)]
    # Hours that these have yet to report could undo the rejection, until they prove to have stood still.
    idle = [f"B{number}" for number in range(50)]
    site.send([event("reading", machine, 0) for machine in ["A", *idle]] + failures, key=b"one")
    wait_for("provisional")
    site.send(
        [event("reading", "A", 10), *({**event("reading", each, 10), "hours": 0} for each in idle)],
        key=b"one",
    )
    wait_for("provisional", "firing")
    site.send([{**failure, "void": True, "revision": 1} for failure in failures], key=b"one")
    wait_for("provisional", "firing", "resolved")
    worker.stop()


def test_a_real_fleet_gives_one_report_on_kafka_embedded_and_from_the_file(site):
    table = shared_data("mine-loaders.csv")
    site.configure(
        '[defaults]\nobserved_from = "new"\n[batches.default]\nmachines = ["*"]\nmtbf_norm = 200\n'
    )
    expected = json.loads(site.call("evaluate", table, "--config", site.config, "--json"))["batches"]
    site.call("publish", table)
    worker = site.start()
    site.wait_for_reports(expected, worker)
    report = fetch_json(worker.url + "/api/v1/batches/default")
    assert report["sequential"]["verdict"] == "accept"
    assert report["sequential"]["decided_at"]["operating_hours"] == pytest.approx(710.48, abs=0.005)
    norm = report["norm_curve"]
    assert (norm["failures"], norm["verdict"]) == (152, "above")
    assert norm["expected_failures"] == pytest.approx(101.085, abs=0.0005)

    port = free_port()
    url = f"http://127.0.0.1:{port}"
    serve = [*FLEETVERDICT, "serve", "--config", site.config, "--port", port]
    with running(serve, site.folder / "embedded.log", cwd=site.folder):
        eventually(lambda: fetch(url + "/readyz")[0] == 200, PATIENCE)
        assert run("publish", table, "--url", url).returncode == 0
        assert fetch_json(url + "/api/v1/batches/default") == report

    # Another plan judges the stored evidence: the events are gone.
    worker.stop()
    site.delete_records("events")
    site.configure(site.config.read_text().replace("mtbf_norm = 200", 'norm_curve = "TB-1M"'))
    worker = site.start().wait_until_ready()
    norm = fetch_json(worker.url + "/api/v1/batches/default")["norm_curve"]
    assert (norm["failures"], norm["verdict"]) == (150, "below")
    assert norm["expected_failures"] == pytest.approx(564.253, abs=0.0005)
    eventually(lambda: site.verdicts()["default"]["norm_curve"] == norm, PATIENCE)


def test_post_is_checked_as_the_embedded_service_checks_it(site, two_machines):
    worker = site.start().wait_until_ready()
    timeless = {"type": "reading", "batch": "trial", "machine": "M9", "hours": 1}
    lines = [json.dumps(timeless), "garbage", *map(json.dumps, two_machines)]
    status, text = fetch(worker.url + "/api/v1/events", "\n".join(lines).encode())
    receipt = json.loads(text)
    assert (status, receipt["accepted"]) == (200, 34)
    assert [each["line"] for each in receipt["refused"]] == [1, 2]
    assert receipt["refused"][0]["reason"] == "time: is missing"
    assert len(site.records("events")) == 34
    assert [letter["origin"]["line"] for letter in site.dead_letters()] == [1, 2]
    site.wait_for_reports(site.evaluate(two_machines), worker)


def test_traccar_topics_are_further_inputs(site):
    traccar = f'[traccar]\ntopics = ["{site.topic("positions")}", "{site.topic("alarms")}"]\n'
    plan = '[batches.trucks]\nmachines = ["00*"]\nobserved_from = "first_reading"\nmtbf_norm = 70\n'
    site.configure(f'{plan}{traccar}failure_alarms = ["fault"]\n')
    site.create("positions", partitions=2)
    worker = site.start().wait_until_ready()

    def record(day, **attributes):
        position = {"id": 0, "deviceTime": f"2026-03-0{day}T08:00:00.000+00:00", "attributes": attributes}
        return {"position": position, "device": {"id": 7, "uniqueId": "0042"}}

    positions = [record(1, hours=360_000_000), record(2), record(3, hours=432_000_000), b"[]"]
    site.send(positions, "positions", key=b"7")
    site.send(
        [{**record(2, hours=396_000_000), "event": _alarm(name)} for name in ("fault", "sos")], "alarms"
    )

    def totals():
        verdict = site.verdicts()["trucks"]
        return verdict["machines"], verdict["operating_hours"], verdict["failures"]

    eventually(lambda: totals() == (1, 20, 1), PATIENCE)
    assert worker.value("fleetverdict_skipped_records_total") == 1
    assert [letter["origin"]["topic"] for letter in site.dead_letters()] == [site.topic("positions")]


def _alarm(name):
    return {"type": "alarm", "attributes": {"alarm": name}}


def test_a_batch_without_a_plan_loses_its_verdict_and_keeps_its_evidence(site, two_machines):
    site.create("events")
    site.send(two_machines)
    expected, whole = site.evaluate(two_machines), site.config.read_text()
    worker = site.start()
    site.wait_for_reports(expected, worker)
    worker.stop()
    site.configure('[batches.other]\nobserved_from = "new"\nmtbf_norm = 70\n')
    worker = site.start()
    eventually(lambda: site.verdicts() == {}, PATIENCE)
    worker.stop()
    site.configure(whole)
    site.wait_for_reports(expected, site.start())


def test_stored_blocks_are_trimmed(site, two_machines):
    quick = {"state.topic_monitor._TRIM_SECONDS": 0.5, "processing.scheduler._BACKUP_SECONDS": 0.5}
    site.create("events")
    site.send(two_machines)
    worker = site.start(constants=quick)
    site.wait_for_reports(site.evaluate(two_machines), worker)
    assert site.committed("blocks") > 0
    eventually(lambda: site.records("blocks") == [], PATIENCE)


@pytest.mark.parametrize("command", ["serve", "publish", "status"])
def test_an_unreachable_broker_gives_one_message(site, command):
    arguments = {"serve": ["--config", site.config], "publish": [TWO_MACHINES], "status": []}[command]
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unlistening.getsockname()[1]}"
        result = site.run(command, *arguments, broker=address, connect_timeout_seconds=1)
    assert result.returncode == 1
    assert result.stderr == f"Error: cannot reach Kafka at {address}: the connection was refused\n"


def test_a_port_in_use_gives_one_message(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = site.run("serve", "--config", site.config, "--port", port)
    assert result.returncode == 1
    assert result.stderr.startswith(f"Error: cannot listen on 127.0.0.1:{port}: address already in use")
    assert result.stderr.count("\n") == 1


def test_status_says_when_the_service_has_never_run(site):
    result = site.run("status")
    assert result.returncode == 1
    assert f"has no topic {site.topic('verdicts')}" in result.stderr


def test_the_client_does_not_import_faust():
    check = "import sys, stream.kafka.admin.commands; sys.exit('faust' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
