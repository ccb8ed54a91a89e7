"""A key of eight bytes that begins with a zero may be a Java Long, or Avro in the wire format."""

import json
import tomllib

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from stream.config.file import make_config
from stream.config.service import ServiceSettings
from stream.kafka.processing.repartition import Repartitioner
from stream.kafka.topics import Topics
from stream.metrics.counters import Counters
from stream.sources.envelopes.decoding import PlainKafkaRecord
from tests.support.mapping import Topic, encoded
from tests.support.processes import eventually
from tests.support.registry import SchemaRegistry, avro_record

METERS = 'kind = "reading"\nbatch = "b"\ncolumns = { machine = "$key", time = "at", hours = "smu" }'
METER = avro_record("Meter", at="string", smu="double")
ROW = {"at": "2026-03-02T16:00:00Z", "smu": 12.5}
IMEI = 356_938_035_643_809


@pytest.fixture
def registry():
    with SchemaRegistry() as running:
        yield running


def in_avro(registry, schema, value, part=MessageField.VALUE):
    serialise = AvroSerializer(SchemaRegistryClient({"url": registry.url}), schema)
    return serialise(value, SerializationContext("in", part))


@pytest.mark.parametrize(
    "number",
    [0, 70_000, 2**24, 2**24 + 70_000, 2**25 + 5, 2**31, 13_845_000_123_456, IMEI, 2**56 - 1],
)
@pytest.mark.parametrize("value_is_avro", [False, True])
def test_a_long_is_its_number(registry, number, value_is_avro):
    """Some of them begin like the value's schema, or like that of another topic's keys."""
    value = in_avro(registry, METER, ROW)
    registry.register("other-key", {"schema": '"string"'})
    topic = Topic(METERS, schema_registry_url=registry.url)
    assert topic.events(value if value_is_avro else ROW, "machine", key=number.to_bytes(8)) == [
        (str(number),)
    ]


@pytest.mark.parametrize("number", [70_000, IMEI, 2**56 - 1])
def test_the_registry_is_not_asked_about_a_number_that_no_schema_has(registry, number):
    topic = Topic(METERS, schema_registry_url=registry.url)
    assert topic.events(ROW, "machine", key=number.to_bytes(8)) == [(str(number),)]
    assert registry.requests == []


@pytest.mark.parametrize(
    ("schema", "key", "name"),
    [
        ('"string"', "T7", "T7"),
        ('"long"', 70_000, "70000"),
        (avro_record("Key", id="int"), {"id": 8_192}, "8192"),
    ],
)
def test_avro_of_eight_bytes_is_read_by_its_schema(registry, schema, key, name):
    key = in_avro(registry, schema, key, MessageField.KEY)
    assert len(key) == 8
    assert Topic(METERS, schema_registry_url=registry.url).events(ROW, "machine", key=key) == [(name,)]


def test_a_schema_id_in_a_header_settles_it():
    headers = {"__key_schema_id": b"\x00\x00\x00\x00\x01"}
    assert "schema_registry_url" in Topic(METERS).refusal(ROW, key=bytes(8), headers=headers)


def test_a_long_does_not_wait_for_ever_for_a_registry_that_will_not_say(registry, monkeypatch):
    monkeypatch.setattr("stream.kafka.processing.repartition._KEY_PATIENCE_SECONDS", 0.5)
    registry.failure = 403, {"error_code": 40301, "message": "User is denied operation Read"}
    text = f'[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n[[inputs]]\ntopic = "in"\n{METERS}'
    settings, counters = ServiceSettings(schema_registry_url=registry.url), Counters()
    intake = Repartitioner(make_config(tomllib.loads(text)), Topics(settings), counters, settings)
    numbers = [2**24, 2**30, IMEI]
    intake.add(
        "in",
        [
            PlainKafkaRecord("in", encoded(ROW), each.to_bytes(8), offset=at)
            for at, each in enumerate(numbers)
        ],
    )
    assert intake.paused
    eventually(lambda: intake.resume() or not intake.paused, 20)
    reasons = [json.loads(letter.value)["reason"] for letter in intake.take()[1]]
    assert len(reasons) == 2 and all("Java Long" in reason for reason in reasons)
    assert counters.events == 1
