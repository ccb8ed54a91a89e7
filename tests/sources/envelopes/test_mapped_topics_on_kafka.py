"""A company's topics, written by real producers and read by the real service on Apache Kafka."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest
from cloudevents.core.bindings.kafka import to_binary_event, to_structured_event
from cloudevents.core.v1.event import CloudEvent
from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.sources.envelopes.test_database_changes import (
    CASE_CONFIG,
    CASE_FAILURES,
    CASE_RECORDS,
    KEY,
    ORDERS,
    ROW,
    change,
)
from tests.support.mapping import encoded
from tests.support.processes import eventually, fetch_json
from tests.support.registry import SchemaRegistry, avro_record
from tests.support.site import PATIENCE, Site

PLAN = '[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70\n'
START = datetime(2026, 3, 1, 6, tzinfo=UTC)
DAYS = [(START + timedelta(days=day), 8 * day) for day in range(29)]
"""Each day's time and meter value: 224 hours in all."""
METER = avro_record("Meter", at={"type": "long", "logicalType": "timestamp-millis"}, run_seconds="long")


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker.address, tmp_path) as site:
        site.env["FLEETVERDICT_PARTITIONS"] = "2"
        yield site
    print(site.logs)


def describe(site, *tables):
    """Each table is a topic's name and its other keys. Its events go to the batch of that name."""
    text = PLAN
    for name, keys in tables:
        site.create(name, 2)
        text += f'[[inputs]]\ntopic = "{site.topic(name)}"\nbatch = "{name}"\n{keys}\n'
    site.configure(text)


def produce(site, name, records):
    """Each record is the arguments of confluent-kafka's `produce`."""
    producer, errors = Producer({"bootstrap.servers": site.address}), []
    for record in records:
        producer.produce(site.topic(name), **record, on_delivery=lambda error, _: errors.append(error))
    assert producer.flush(PATIENCE) == 0 and not any(errors)


def totals(site):
    return {batch: (each["operating_hours"], each["failures"]) for batch, each in site.verdicts().items()}


def wait_for(site, expected):
    def check():
        assert totals(site) == expected
        return True

    eventually(check, PATIENCE)


def in_avro(site, registry, name):
    serialise = AvroSerializer(SchemaRegistryClient({"url": registry.url}), METER)
    context = SerializationContext(site.topic(name), MessageField.VALUE)
    return [{"key": "A", "value": serialise({"at": at, "run_seconds": 3600 * h}, context)} for at, h in DAYS]


AVRO = 'kind = "reading"\ncolumns = { machine = "$key", time = "at", hours = "run_seconds" }'


def test_every_format_on_its_own_topic(site):
    plain = 'kind = "reading"\ncolumns = { machine = "vehicle.id", time = "ts", hours = "engine.total" }'
    cloud = 'kind = "reading"\ncolumns = { machine = "subject", hours = "run" }'
    describe(
        site,
        ("plain", f'{plain}\nwhere = {{ "source!" = "test" }}'),
        ("plain", 'kind = "failure"\ncolumns = { machine = "vehicle.id", code = "faults[].spn" }'),
        ("arrays", plain.replace("vehicle.id", "$header.asset")),
        ("json-schema", plain),
        ("avro", AVRO),
        ("binary", cloud),
        ("structured", cloud),
    )
    rows = [{"vehicle": {"id": "A"}, "ts": at.isoformat(), "engine": {"total": hours}} for at, hours in DAYS]
    trial = rows[5] | {"source": "test", "vehicle": {"id": "bench"}}
    others = [rows[3] | {"faults": [{"spn": 110}, {"spn": 94}]}, trial, rows[0] | {"ts": "soon"}]
    produce(site, "plain", [{"value": json.dumps(row)} for row in rows + others])
    produce(site, "arrays", [{"value": json.dumps(rows), "headers": {"asset": "A"}}])
    for name, mode in (("binary", to_binary_event), ("structured", to_structured_event)):
        attributes = {"type": "com.example.meter", "source": "/gate", "subject": "A"}
        sent = [mode(CloudEvent(attributes | {"id": str(h), "time": at}, {"run": h})) for at, h in DAYS]
        produce(site, name, [{"value": each.value, "headers": each.headers} for each in sent])
    site.create("events", 2)
    own = [
        {"type": "reading", "batch": "own", "machine": "A", "hours": h, "timestamp": str(at)}
        for at, h in DAYS
    ]
    site.send(own)
    with SchemaRegistry() as registry:
        produce(site, "avro", in_avro(site, registry, "avro"))
        serialise = JSONSerializer('{"title": "Meter"}', SchemaRegistryClient({"url": registry.url}))
        context = SerializationContext("json-schema", MessageField.VALUE)
        produce(site, "json-schema", [{"value": serialise(row, context)} for row in rows])
        worker = site.start(schema_registry_url=registry.url).wait_until_ready()
        names = ("arrays", "json-schema", "avro", "binary", "structured", "own")
        wait_for(site, dict.fromkeys(names, (224, 0)) | {"plain": (224, 2)})
    (letter,) = eventually(site.dead_letters, PATIENCE)
    assert letter["origin"]["topic"] == site.topic("plain") and "'soon' is not a date" in letter["reason"]
    counts = worker.metric("fleetverdict_input_records_total", topic=site.topic("plain"))
    assert {each.labels["outcome"]: each.value for each in counts} == {
        "taken": 30,
        "passed_over": 1,
        "refused": 1,
    }
    worker.stop()


def test_a_registry_that_is_down_delays_its_records(site):
    describe(site, ("avro", AVRO))
    with SchemaRegistry() as registry:
        produce(site, "avro", in_avro(site, registry, "avro"))
        registry.stop()
        worker = site.start(schema_registry_url=registry.url).wait_until_ready()
        eventually(lambda: f"{registry.url} does not answer" in worker.log, PATIENCE)
        eventually(lambda: worker.value("fleetverdict_held_partitions") == 1)
        eventually(lambda: worker.value("fleetverdict_consumer_lag_records") == len(DAYS))
        worker.stop()
        assert site.committed("avro") == 0

        worker = site.start(schema_registry_url=registry.url).wait_until_ready()
        eventually(lambda: "does not answer" in worker.log, PATIENCE)
        registry.start()
        wait_for(site, {"avro": (224, 0)})
    eventually(lambda: site.committed("avro") == len(DAYS), PATIENCE)
    assert site.dead_letters() == [] and worker.value("fleetverdict_held_partitions") == 0
    worker.stop()


def test_dead_letters_count_once_the_setting_that_they_name_is_made(site):
    describe(site, ("avro", AVRO))
    with SchemaRegistry() as registry:
        produce(site, "avro", in_avro(site, registry, "avro"))
        worker = site.start().wait_until_ready()
        eventually(lambda: site.committed("avro") == len(DAYS), PATIENCE)
        (reason,) = {letter["reason"] for letter in site.dead_letters()}
        assert "Avro" in reason and "FLEETVERDICT_SCHEMA_REGISTRY_URL" in reason
        worker.stop()
        site.start(schema_registry_url=registry.url).wait_until_ready()
        site.call("dead-letters", "resend")
        wait_for(site, {"avro": (224, 0)})
    assert len(site.records("avro")) == len(DAYS)


def send_changes(site, name, records, first_at):
    """To one partition, by a producer whose clock runs backwards."""
    sent = [
        {"key": encoded(each["key"]), "value": encoded(each["value"]), "partition": 0} for each in records
    ]
    produce(site, name, [each | {"timestamp": first_at - number} for number, each in enumerate(sent)])


def failures(site):
    return {batch: count for batch, (_, count) in totals(site).items()}


def test_a_new_worker_ranks_changes_as_the_last_did(site):
    """Each row's first record is read by one worker, and the rest by another after many other records."""
    site.create("orders", 2)
    site.configure(CASE_CONFIG.replace("db.orders", site.topic("orders")))
    firsts = list({each["key"]["id"]: each for each in reversed(CASE_RECORDS)}.values())
    lean = next(each for each in CASE_RECORDS if "unavailable" in json.dumps(each))
    others = [{"key": {"id": -key}, "value": change("c", None, {"id": -key})} for key in range(1_500)]
    now = round(time.time() * 1_000)
    send_changes(site, "orders", [*firsts, lean, *others, lean], now)
    worker = site.start().wait_until_ready()
    eventually(lambda: site.committed("orders") == len(firsts) + len(others) + 2, PATIENCE)
    worker.stop()
    send_changes(site, "orders", [each for each in CASE_RECORDS if each not in firsts], now - 60_000)
    worker = site.start().wait_until_ready()
    eventually(lambda: site.committed("orders") == len(CASE_RECORDS) + len(others) + 2, PATIENCE)
    eventually(lambda: dict.fromkeys(CASE_FAILURES, 0) | failures(site) == CASE_FAILURES, PATIENCE)
    assert site.dead_letters() == []
    worker.stop()


def test_a_change_that_is_sent_again_keeps_its_place(site):
    """It outranks the change before it, and not the one after it."""
    describe(site, ("orders", ORDERS))
    unread, planned = ROW | {"failed_on": "03/04/2026"}, ROW | {"job": "PM"}
    revised = [change("c", None, ROW), change("u", ROW, planned), change("u", planned, unread)]
    replaced = [change("c", None, unread), change("u", ROW, planned)]
    records = [{"key": KEY, "value": each} for each in revised]
    records += [{"key": {"id": 2}, "value": each} for each in replaced]
    send_changes(site, "orders", records, round(time.time() * 1_000))
    worker = site.start().wait_until_ready()
    eventually(lambda: site.committed("orders") == len(records), PATIENCE)
    assert len(site.dead_letters()) == 2
    worker.stop()
    describe(site, ("orders", f'{ORDERS}\ndate_order = "mdy"'))
    worker = site.start().wait_until_ready()
    site.call("dead-letters", "resend")
    eventually(lambda: site.committed("events") == 2, PATIENCE)
    url = f"{worker.url}/api/v1/failures?batch=orders"
    expected = [("1", "2026-03-04")]
    eventually(lambda: [(each["id"], each["time"][:10]) for each in fetch_json(url)["failures"]] == expected)
    worker.stop()
