"""Stored state that cannot be trusted is refused, with the reason."""

import pytest

from tests.support.load import BATCHES
from tests.support.processes import eventually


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
    assert "has format version 9, and this release reads up to 1" in stored.start().error()


def test_a_lost_state_topic_is_refused_until_the_group_starts_afresh(stored):
    expected = stored.verdicts()
    with stored.admin() as admin:
        admin.delete_topics([stored.topic(name) for name in ("state", "blocks", "verdicts")])
        eventually(lambda: stored.topic("state") not in admin.list_topics())
        assert f"{stored.topic('state')} is missing" in stored.start().error()
        admin.delete_groups([stored.prefix])
    stored.start()
    eventually(lambda: stored.verdicts() == expected, 120)


def test_a_state_topic_that_expires_is_refused(site):
    site.create("state", partitions=4)
    assert "cleanup.policy=delete, so Kafka could delete evidence" in site.start().error()


def test_more_replicas_than_brokers_are_refused(site):
    message = site.start(replication_factor=3).error()
    assert "cannot create the topic" in message
    assert "replication factor of 3" in message
