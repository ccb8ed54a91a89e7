"""What the first release stored opens whole, is not taken for a loss, and raises no alert again."""

import base64
import json
from pathlib import Path

import pytest
from kafka import TopicPartition
from kafka.structs import OffsetAndMetadata

from tests.support.processes import eventually, fetch_json
from tests.support.site import PATIENCE

STORED = json.loads(Path(__file__).with_name("first-release.json").read_text())
EVENTS = [json.loads(base64.b64decode(value)) for _, _, value, _ in STORED["records"]["events"]]


def decoded(text):
    return None if text is None else base64.b64decode(text)


def put_back(site, without=()):
    """Each record gets the offset that it had, since nothing had been compacted or trimmed."""
    site.create("events", 2)
    site.create("blocks", 4, retention_ms=-1)
    site.create("state", 4, cleanup_policy="compact")
    site.create("verdicts", 1, cleanup_policy="compact")
    site.create("alerts", 1)
    with site.producer() as producer:
        receipts = [
            producer.send(
                site.topic(name),
                decoded(value),
                decoded(key),
                [(k, decoded(v)) for k, v in headers],
                partition,
            )
            for name, records in STORED["records"].items()
            for partition, key, value, headers in records
            if name not in without
        ]
        for receipt in receipts:
            receipt.get(PATIENCE)
    offsets = {
        TopicPartition(site.topic(name), partition): OffsetAndMetadata(offset, "", -1)
        for name, partition, offset in STORED["offsets"]
        if name not in without
    }
    if "offsets" not in without:
        with site.admin() as admin:
            eventually(lambda: admin.alter_group_offsets(site.prefix, offsets) and site.committed("events"))


@pytest.mark.parametrize("offsets", ["kept", "expired"])
def test_it_opens_whole(site, offsets):
    put_back(site, without=["offsets"] if offsets == "expired" else [])
    site.delete_records("blocks")
    if offsets == "kept":
        site.delete_records("events")
    alerts, expected = site.alerts(), site.evaluate(EVENTS)
    assert [(each["subject"], each["data"]["status"]) for each in alerts] == [
        ("trial", "firing"),
        ("lot-1", "firing"),
    ]
    assert site.evaluate(map(json.loads, site.call("export").splitlines())) == expected

    workers = [site.start(), site.start()]
    site.wait_for_reports(expected, *workers)
    assert fetch_json(workers[0].url + "/api/v1/batches/trial")["failures"] == 17
    for worker in workers:
        worker.stop()
        assert "lost" not in worker.log
    assert site.alerts() == alerts
    assert site.gaps() == []


def test_state_that_was_lost_before_the_upgrade_is_noticed(site):
    put_back(site, without=["state"])
    worker = site.start()
    site.wait_for_reports(site.evaluate(EVENTS), worker)
    assert worker.value("fleetverdict_repaired_partitions_total") == 3


def test_input_that_expired_with_the_offsets_before_the_upgrade_is_a_gap(site):
    put_back(site, without=["offsets"])
    site.delete_records("events")
    site.start().wait_until_ready()
    (gap,) = site.gaps()
    assert "lost offsets 0 to 60" in gap["note"]
