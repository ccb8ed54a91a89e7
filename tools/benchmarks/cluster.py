"""A broker, its topics, and the workers that read them."""

import json
import subprocess
import time
from contextlib import closing, contextmanager

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support.kafka import Broker
from tests.support.paths import ROOT
from tests.support.processes import eventually
from tools.benchmarks import rig

PARTITIONS = 8


@contextmanager
def broker(folder):
    """With the heap of Kafka's own start script, and without the tests' options for a quick start."""
    with Broker(folder, {"log.cleaner.backoff.ms": 15_000}, {"KAFKA_JAVA_OPTIONS": "-Xmx1g"}) as running:
        yield running


def keyed(records):
    """As kcat reads them."""
    return b"".join([b"%b\t%b\n" % record for record in records])


def write_keyed(path, rounds):
    with path.open("wb") as file:
        file.writelines(map(keyed, rounds))
    return path


def kcat(broker, topic):
    """Create a topic, and give the command that publishes keyed lines to it."""
    admin = AdminClient({"bootstrap.servers": broker.address})
    admin.create_topics([NewTopic(topic, PARTITIONS, 1)])[topic].result()
    return ["kcat", "-P", "-b", broker.address, "-t", topic, "-K", "\t", "-X", "linger.ms=50"]


def fill(broker, topic, path):
    subprocess.run([*kcat(broker, topic), "-l", path], check=True)


def worker(broker, config, prefix, port=None, tree=ROOT, events=None):
    """As `rig.starting`."""
    env = {"FLEETVERDICT_TOPIC_PREFIX": prefix, "FLEETVERDICT_PARTITIONS": str(PARTITIONS)}
    env |= {"FLEETVERDICT_EVENTS_TOPIC": events} if events else {}
    return rig.starting(config, "--broker", broker.address, env=env, port=port, tree=tree)


@contextmanager
def following(broker, topic):
    settings = {"bootstrap.servers": broker.address, "group.id": "bench", "enable.auto.commit": False}
    with closing(Consumer(settings)) as consumer:
        numbers = eventually(lambda: consumer.list_topics(topic, 60).topics[topic].partitions)
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in numbers])
        yield consumer


def catch_up(broker, prefix, workers, expected):
    """The cost from when the first worker is ready until the verdicts topic agrees with `expected`."""
    rig.wait_until_ready(workers[0])
    started, cpu = time.perf_counter(), sum(map(rig.cpu_seconds, workers))
    missing = set(expected)
    with following(broker, f"{prefix}.verdicts") as consumer:
        while missing:
            for each in workers:
                rig.check_running(each)
            for record in consumer.consume(1000, 0.05):
                assert not record.error(), record.error()
                batch = record.key().decode()
                agreed = record.value() and _agree(json.loads(record.value()), expected[batch])
                (missing.discard if agreed else missing.add)(batch)
        return rig.Cost(time.perf_counter() - started, sum(map(rig.cpu_seconds, workers)) - cpu)


def _agree(verdict, expected):
    """In every field that both have: a verdict lacks a report's long lists."""
    if isinstance(verdict, dict) and isinstance(expected, dict):
        return all(_agree(verdict[key], expected[key]) for key in verdict.keys() & expected.keys())
    return verdict == expected
