"""Stored state that cannot be trusted is refused, with the reason."""

import pytest
from kafka.errors import RequestTimedOutError

from stream.errors import FleetverdictError
from stream.kafka.admin import preflight
from stream.kafka.client.cluster import Cluster
from tests.support.load import BATCHES
from tests.support.processes import eventually
from tests.support.site import PATIENCE


@pytest.fixture
def stored(site, two_machines):
    """A site whose worker has stored several batches, and stopped."""
    site.create("events")
    site.send([{**event, "batch": batch} for event in two_machines for batch in BATCHES])
    worker = site.start()
    eventually(lambda: site.verdicts().keys() == set(BATCHES), 120)
    worker.stop()
    return site


def test_another_number_of_partitions_is_refused(stored):
    message = stored.start(partitions=6).error()
    assert f"{stored.topic('state')} has 4 partitions, but the partitions setting is 6" in message
    with stored.admin() as admin:
        admin.create_partitions({stored.topic("state"): 6, stored.topic("blocks"): 6})
    assert "the number of partitions has changed" in stored.start(partitions=6).error()


def test_a_newer_format_is_refused(stored):
    block = next(record for record in stored.records("state") if (record.value or b"").startswith(b"FVB"))
    stored.send([b"FVB\x09" + block.value[4:]], "state", key=block.key + b"0", partition=block.partition)
    assert "has format version 9, and this release reads up to" in stored.start().error()


@pytest.mark.parametrize(
    ("topic", "configs", "message"),
    [
        ("state", {}, "cleanup.policy=delete, so Kafka could delete evidence"),
        ("state", {"cleanup_policy": "compact,delete"}, "set cleanup.policy=compact"),
        ("control", {}, "cleanup.policy=delete, so Kafka could delete evidence"),
        ("verdicts", {}, "cleanup.policy=delete, so Kafka could delete verdicts"),
        ("blocks", {}, "set retention.ms=-1"),
        ("blocks", {"retention_ms": -1, "retention_bytes": 10**9}, "set retention.bytes=-1"),
        ("events", {"cleanup_policy": "compact"}, "set cleanup.policy=delete"),
    ],
)
def test_a_topic_from_which_kafka_could_delete_too_much_is_refused(
    site, monkeypatch, topic, configs, message
):
    monkeypatch.setattr(preflight, "_SETTINGS_SECONDS", 0.5)
    site.create(topic, 1 if topic in ("control", "verdicts") else 4, **configs)
    with pytest.raises(FleetverdictError, match=f"the topic {site.topic(topic)} has .*{message}"):
        site.prepare()


def test_a_setting_that_is_changed_under_a_running_worker_shows(site):
    worker = site.start(constants={"state.topic_monitor._SETTINGS_SECONDS": 0}).wait_until_ready()
    site.alter("state", cleanup_policy="delete")
    eventually(lambda: worker.value("fleetverdict_unsafe_topics") == 1, PATIENCE)
    assert f"the topic {site.topic('state')} has cleanup.policy=delete" in worker.log
    worker.stop()
    assert "set cleanup.policy=compact" in site.start().error()


def test_a_broker_that_does_not_answer_during_the_checks_is_waited_for(site, monkeypatch, caplog):
    errors, describe = [RequestTimedOutError()], Cluster.describe

    def unsteady(cluster, names):
        if errors:
            raise errors.pop()
        return describe(cluster, names)

    monkeypatch.setattr(Cluster, "describe", unsteady)
    site.prepare()
    assert "Cannot set up the topics yet" in caplog.text
    assert site.records("control") == []


def test_more_replicas_than_brokers_are_refused(site):
    with pytest.raises(FleetverdictError, match=r"cannot create the topic .*replication factor of 3"):
        site.prepare(replication_factor=3)
