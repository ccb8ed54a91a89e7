"""Creating the topics on a broker that refuses settings, by the rules in HostedPolicy.java."""

from pathlib import Path

import pytest

from stream.config.service import ServiceSettings
from stream.kafka.client.cluster import Cluster
from stream.kafka.client.connection import connect
from stream.kafka.topics import Topics
from tests.support.kafka import Broker
from tests.support.paths import program
from tests.support.processes import eventually
from tests.support.site import PATIENCE, Site

SEGMENTS = {"segment.bytes", "segment.ms"}


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    program("javac")
    policy = {"create.topic.policy.class.name": "HostedPolicy"}
    plugin = {"KAFKA_PLUGIN": str(Path(__file__).with_name("HostedPolicy.java"))}
    with Broker(tmp_path_factory.mktemp("hosted"), policy, plugin) as broker:
        yield broker


@pytest.fixture
def site(hosted, tmp_path, rules):
    with Site(hosted.address, tmp_path) as site:
        site.prefix = site.env["FLEETVERDICT_TOPIC_PREFIX"] = f"{rules}-{site.prefix}"
        yield site


@pytest.mark.parametrize(
    ("rules", "refused"),
    [
        ("open", set()),
        ("busy", set()),
        ("floors", {"segment.ms"}),
        ("serverless", {*SEGMENTS, "min.compaction.lag.ms"}),
        ("terse", {*SEGMENTS, "min.compaction.lag.ms", "max.message.bytes", "retention.bytes"}),
    ],
)
def test_just_the_refused_settings_are_dropped_and_logged(site, caplog, refused):
    site.prepare()
    settings = ServiceSettings(broker=site.address, topic_prefix=site.prefix)
    topics = Topics(settings)
    with Cluster(connect(settings), topics) as cluster:
        found = cluster.settings(topics.own)
    for name, layout in topics.own.items():
        assert layout.required.items() <= found[name].items()
        dropped = {key for key, value in layout.optional.items() if found[name][key] != value}
        assert dropped == refused & layout.optional.keys()
        warnings = [line for line in caplog.messages if f"topic {name} without" in line]
        assert len(warnings) == bool(dropped)
        assert {key for key in layout.optional for line in warnings if f"{key}=" in line} == dropped
    bound = "-1" if "retention.bytes" in refused else str(2**30)
    assert found[topics.dead_letter]["retention.bytes"] == bound


@pytest.mark.parametrize("rules", ["serverless"])
def test_a_worker_judges_without_them_and_creates_a_deleted_topic_again(site, two_machines):
    worker = site.start(
        constants={"state.topic_monitor._SETTINGS_SECONDS": 0, "state.topic_monitor._MISSING_SECONDS": 0}
    )
    worker.wait_until_ready()
    site.send(two_machines)
    eventually(lambda: site.records("alerts"), PATIENCE)
    assert "which the broker refuses: cannot set" in worker.log
    with site.admin() as admin:
        admin.delete_topics([site.topic("verdicts")])
    eventually(lambda: f"Created {site.topic('verdicts')} again" in worker.log, PATIENCE)
    assert worker.value("fleetverdict_unsafe_topics") == 0
    worker.stop()


@pytest.mark.parametrize("rules", ["capped"])
def test_a_service_that_caps_retention_is_refused(site):
    error = site.start().error()
    assert f"cannot create the topic {site.topic('blocks')}: Retention is at most 7 days" in error
    assert "retention.ms=-1" in error and "segment" not in error
