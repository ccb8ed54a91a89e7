"""What commit 4494efa stored opens whole, is not taken for a loss, and pages nobody."""

import base64
import json
from pathlib import Path

from kafka import TopicPartition
from kafka.structs import OffsetAndMetadata

from tests.support import second_release
from tests.support.processes import eventually
from tests.support.site import PATIENCE

STORED = json.loads(Path(__file__).with_name("second-release.json").read_text())


def put_back(site):
    """The control notes and the offsets name topics and their ids, which are new here."""
    site.env["FLEETVERDICT_PARTITIONS"] = "2"
    site.configure(second_release.CONFIG)
    for name, (_, partitions) in STORED["topics"].items():
        site.create_as_documented(name, partitions)
    with site.admin() as admin:
        topics = admin.describe_topics([site.topic(name) for name in STORED["topics"]])
    ids = {each["name"]: str(each["topic_id"]).replace("-", "") for each in topics}
    names = {STORED["prefix"]: site.prefix}
    names |= {old: ids[site.topic(name)] for name, (old, _) in STORED["topics"].items()}

    def renamed(data):
        for old, new in names.items():
            data = data.replace(old.encode(), new.encode())
        return data

    def decoded(text):
        return text and renamed(base64.b64decode(text))

    with site.producer() as producer:
        for name, records in STORED["records"].items():
            for partition, key, value, headers in records:
                headers = [(header, decoded(text)) for header, text in headers]
                producer.send(site.topic(name), decoded(value), decoded(key), headers, partition)
        producer.flush()
    offsets = {
        TopicPartition(site.topic(name), partition): OffsetAndMetadata(
            offset, renamed(about.encode()).decode(), -1
        )
        for name, partition, offset, about in STORED["offsets"]
    }
    with site.admin() as admin:
        eventually(lambda: admin.alter_group_offsets(site.prefix, offsets) and site.committed("events"))


def test_it_opens_whole_and_pages_nobody(site):
    put_back(site)
    site.delete_records("events")
    site.delete_records("blocks")
    alerts = site.alerts()
    assert [(each["subject"], each["data"]["status"]) for each in alerts] == [("bad", "firing")] * 3

    worker = site.start().wait_until_ready()
    eventually(lambda: second_release.check_reports(worker.url), PATIENCE)
    eventually(lambda: all("status" in each for each in site.verdicts().values()), PATIENCE)
    assert (site.alerts(), site.gaps()) == (alerts, [])

    second_release.carry_on(worker.url, lambda: site.call("dead-letters", "resend"))
    eventually(lambda: site.alerts()[-1]["subject"] == "mended", PATIENCE)
    assert {each["subject"] for each in site.alerts()[3:]} == {"mended"}
    worker.stop()
    assert "lost" not in worker.log
