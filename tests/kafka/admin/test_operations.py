"""Changing plans, moving and forgetting, and the pages, while several workers run."""

import json
import signal
from urllib.parse import urlsplit

from tests.support.load import BATCHES
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, running
from tests.support.site import PATIENCE, Site
from tests.support.web import Server

PLAN = 'observed_from = "new"\nmtbf_norm = 70\n'


def sharing(site, events):
    """Two workers that have stored these events, and each own some of their batches."""
    site.create("events", partitions=4)
    site.send(events)
    workers = [site.start(), site.start()]
    expected = site.evaluate(events)

    def is_shared():
        mine, theirs = (worker.exported_batches() for worker in workers)
        return mine and theirs and not mine & theirs and site.check_reports(expected, *workers)

    eventually(is_shared, PATIENCE)
    return workers


def by_ownership(batch, workers):
    """The owner first."""
    return sorted(workers, key=lambda worker: batch not in worker.exported_batches())


def last_heard(site, batch):
    """By a receiver that drops repeated ids."""
    alerts = {each["id"]: each["data"] for each in site.alerts() if each["subject"] == batch}
    return {each["rule"]: each["status"] for each in alerts.values()}


def client(worker):
    return Server(urlsplit(worker.url).port, None)


def test_a_changed_file_is_taken_up_by_every_worker(site, history, two_machines):
    tables = {batch: f"[batches.{batch}]\n{PLAN}" for batch in BATCHES}
    site.configure("".join(tables.values()))
    workers = sharing(site, history[0])
    assert last_heard(site, "lot-1")["sequential"] == last_heard(site, "lot-3")["sequential"] == "firing"

    site.create("meters")
    mapped = f'[[inputs]]\ntopic = "{site.topic("meters")}"\n'
    for text, reason in [("[batches", "old one stays"), (tables["lot-0"] + mapped, "needs a restart")]:
        site.configure(text)
        for worker in workers:
            worker.process.send_signal(signal.SIGHUP)
        eventually(lambda reason=reason: all(reason in worker.log for worker in workers), PATIENCE)
        assert [worker.value("fleetverdict_config_refused") for worker in workers] == [1, 1]
        assert site.verdicts().keys() == set(BATCHES)

    del tables["lot-3"]
    tables |= {"lot-1": tables["lot-1"].replace("70", "2"), "trial": f"[batches.trial]\n{PLAN}"}
    site.configure("".join(tables.values()))
    eventually(lambda: all(each.value("fleetverdict_config_reloads_total") for each in workers), PATIENCE)
    site.send(two_machines)
    kept = [event for event in history[0] if event["batch"] != "lot-3"]
    site.wait_for_reports(site.evaluate(kept + two_machines), *workers)
    for batch in ("lot-1", "lot-3"):
        eventually(lambda batch=batch: set(last_heard(site, batch).values()) == {"resolved"}, PATIENCE)
    assert site.dead_letters() == []
    assert site.exported("--batch", "lot-3")


def test_a_forgotten_batch_does_not_come_back(site, history):
    site.env |= {"FLEETVERDICT_TOKEN": "open", "FLEETVERDICT_TOKEN_FOR_READING": "false"}
    workers = sharing(site, history[0])
    owner, other = by_ownership("lot-1", workers)
    assert "401" in site.call("forget", "lot-1", "--yes", "--url", other.url, token="shut", status=1)
    assert "there is no batch 'lot-9'" in site.call("forget", "lot-9", "--yes", status=2)

    site.call("forget", "lot-1", "--yes", "--url", other.url)
    assert "lot-1" not in fetch_json(other.url + "/api/v1/batches")["batches"]
    assert "lot-1" not in site.verdicts()
    assert set(last_heard(site, "lot-1").values()) == {"resolved"}
    assert "lot-1" not in owner.exported_batches() | other.exported_batches()
    newest = {record.key: record.value for record in site.records("state")}
    assert not [key for key, value in newest.items() if value and key.startswith(b"lot-1/")]

    # Nor when no worker runs, and not by a rebuild from the input, which still has the events of both.
    for worker in workers:
        worker.stop()
    site.call("forget", "lot-3", "--yes")
    kept = [event for event in history[0] if event["batch"] not in ("lot-1", "lot-3")]
    expected = site.evaluate(kept)
    assert site.evaluate(site.exported()) == expected
    site.wait_for_reports(expected, worker := site.start())
    assert set(last_heard(site, "lot-3").values()) == {"resolved"}
    worker.kill()
    site.delete("state", "blocks")
    site.delete_group()
    site.wait_for_reports(expected, worker := site.start())
    alerts = fetch_json(worker.url + "/api/v1/alerts")["alerts"]
    assert not {"lot-1", "lot-3"} & {each["subject"] for each in alerts}

    # What is sent afterwards begins the batch anew, and its alerts are heard.
    site.send(again := [event for event in history[0] if event["batch"] == "lot-1"])
    site.wait_for_reports(site.evaluate(kept + again), worker)
    assert last_heard(site, "lot-1")["sequential"] == "firing"


def test_the_pages_work_through_any_worker(site, history, two_machines):
    site.configure("".join(f"[batches.{batch}]\n{PLAN}" for batch in BATCHES))
    workers = sharing(site, history[0])
    first, second = map(client, workers)

    # Each worker routes some of these, right after one of them was given the plan.
    spread = [{**event, "machine": f"M{number}"} for number in range(3, 20) for event in two_machines[:1]]
    rows = "\n".join(map(json.dumps, two_machines + spread)).encode()
    sent = first.upload({"trial.jsonl": rows}, plans={"trial": {"mtbf_norm": 70, "observed_from": "new"}})
    assert sent.status == 200, sent.text
    second.send(two_machines)
    eventually(lambda: site.verdicts()["trial"]["machines"] == 19, PATIENCE)
    eventually(lambda: site.verdicts()["trial"]["failures"] == 17, PATIENCE)
    assert site.dead_letters() == []

    for worker in workers:
        worker.wait_until_ready()
    owner, other = by_ownership("trial", workers)
    for path in ("/", "/batches/trial", "/api/v1/machines?batch=trial", "/api/v1/history?batch=trial"):
        assert eventually(lambda path=path: fetch(other.url + path)[0] == 200, PATIENCE)
    key = fetch_json(other.url + "/api/v1/failures?batch=trial")["failures"][0]["key"]
    assert client(other).mend("exclude", keys=[key]).status == 200
    eventually(lambda: site.verdicts()["trial"]["failures"] == 16, PATIENCE)
    assert sum("edit" in event for event in site.exported("--url", other.url, "--batch", "trial")) == 1

    plan = {"mtbf_norm": 20, "observed_from": "new"}
    assert client(owner).post_json("/api/v1/plans?batch=trial", plan).status == 200
    lot_owner = by_ownership("lot-0", workers)[0]
    assert client(lot_owner).post_json("/api/v1/plans?batch=lot-0", plan).status == 409
    eventually(lambda: site.verdicts()["trial"]["sequential"]["plan"]["mtbf_norm"] == 20, PATIENCE)
    report = fetch_json(owner.url + "/api/v1/batches/trial")

    owner.kill()
    other.stop()
    worker = site.start().wait_until_ready()
    assert fetch_json(worker.url + "/api/v1/batches/trial") == report
    site.call("forget", "trial", "--yes", "--url", worker.url)
    assert "has no plan" in client(worker).post(json.dumps(two_machines[0])).json["refused"][0]["reason"]


def test_an_export_moves_from_sqlite_to_kafka_and_to_other_partitions(site, history, tmp_path):
    failure = next(event for event in history[0] if event["type"] == "failure")
    events = [*history[0], {**failure, "void": True, "revision": 1}]
    backup, port = tmp_path / "backup.jsonl", free_port()
    url = f"http://127.0.0.1:{port}"
    with running(
        [*FLEETVERDICT, "serve", "--config", site.config, "--port", port], tmp_path / "log", cwd=tmp_path
    ):
        eventually(lambda: fetch(url + "/readyz")[0] == 200, PATIENCE)
        Server(port, None).send(events)
        backup.write_text(site.call("export", "--url", url))
    site.call("publish", backup)
    old = site.start()
    site.wait_for_reports(site.evaluate(events), old)
    site.delete_records("events")

    # The steps of docs/tasks/upgrade.md, while the sender goes on with the same topic.
    (folder := tmp_path / "new").mkdir()
    with Site(site.address, folder) as new:
        new.env |= {"FLEETVERDICT_PARTITIONS": "7", "FLEETVERDICT_EVENTS_TOPIC": site.topic("events")}
        site.send(history[1])
        backup.write_text(site.call("export"))
        old.stop()
        site.send([*history[2], failure])
        new.call("publish", backup)
        worker = new.start(group_id=f"{new.prefix}-own", log_format="json", kafka_log_level="info")
        new.wait_for_reports(site.evaluate(events + history[1] + history[2]), worker)
        assert {record.partition for record in new.records("state")} - set(range(4))
        with new.admin() as admin:
            assert new.topic("events") not in admin.list_topics()
            assert admin.list_group_offsets(f"{new.prefix}-own")[f"{new.prefix}-own"]
            assert not admin.list_group_offsets(new.prefix)[new.prefix]
        worker.stop()
        loggers = {json.loads(line)["logger"].partition(".")[0] for line in worker.log.splitlines()}
        assert loggers >= {"stream", "aiokafka"}
