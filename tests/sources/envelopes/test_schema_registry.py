"""Records from confluent-kafka's own serialisers, and a registry that answers well or badly."""

import base64
import io
import json
import ssl
import subprocess
from datetime import UTC, date, datetime
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from stream.sources.envelopes.decoding import PlainKafkaRecord
from stream.sources.envelopes.schema_registry import RegistryDownError
from tests.support.mapping import Topic
from tests.support.paths import program
from tests.support.registry import SchemaRegistry, avro_record

METERS = 'kind = "reading"\ncolumns = { machine = "asset", time = "at", hours = "smu" }'
MOMENT = datetime(2026, 3, 2, 16, tzinfo=UTC)
READING = ("TB-1", "2026-03-02 16:00:00Z", 1204.5)
USUAL = ("machine", "time", "hours")
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
METER = avro_record("Meter", asset="string", at=MILLIS, smu=["null", "double"])
ROW = {"asset": "TB-1", "at": MOMENT, "smu": 1204.5}


@pytest.fixture
def registry():
    with SchemaRegistry() as running:
        yield running


def serialised(registry, schema, row, kind=AvroSerializer, part=MessageField.VALUE, headers=None, **conf):
    client = SchemaRegistryClient({"url": registry.url})
    serialise = kind(schema_registry_client=client, schema_str=schema, conf=conf)
    return serialise(row, SerializationContext("in", part, headers))


def written(registry, entry, schema, row):
    """A record that fastavro writes by ``schema``, with the id of ``entry``, for which it is too strict."""
    body = io.BytesIO()
    fastavro.schemaless_writer(body, json.loads(schema), row)
    return b"\0" + registry.register("in-value", {"schema": entry})["id"].to_bytes(4) + body.getvalue()


def topic_of(registry, table=METERS, **settings):
    return Topic(table, **{"schema_registry_url": registry.url} | settings)


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        (MILLIS, MOMENT, READING[1]),
        ({"type": "long", "logicalType": "timestamp-micros"}, MOMENT, READING[1]),
        ({"type": "long", "logicalType": "timestamp-nanos"}, 1_772_467_200 * 10**9, READING[1]),
        (
            {"type": "long", "logicalType": "local-timestamp-millis"},
            datetime(2026, 3, 2, 16),
            "2026-03-02 16:00:00",
        ),
        ({"type": "int", "logicalType": "date"}, date(2026, 3, 2), "2026-03-02 00:00:00"),
        ({"type": "int", "connect.name": "io.debezium.time.Date"}, 20_514, "2026-03-02 00:00:00"),
        (
            ["null", {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}],
            1_772_467_200 * 10**6,
            "2026-03-02 16:00:00",
        ),
        ("string", "2026-03-02T16:00:00Z", READING[1]),
    ],
)
def test_avro_times_and_decimals(registry, kind, value, expected):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    schema = avro_record("Meter", asset="string", at=kind, smu=decimal)
    record = serialised(registry, schema, {"asset": "TB-1", "at": value, "smu": Decimal("1204.50")})
    assert topic_of(registry).events(record, *USUAL) == [("TB-1", expected, 1204.5)]


def test_each_version_of_a_schema_is_fetched_once_and_a_null_is_a_missing_field(registry):
    wider = avro_record("Meter", site="string", smu="float", at=MILLIS, asset="string")
    records = [serialised(registry, METER, ROW), serialised(registry, wider, ROW | {"site": "north"})]
    unread = serialised(registry, METER, ROW | {"smu": None})
    topic, registry.requests[:] = topic_of(registry), []
    assert [topic.events(record, *USUAL) for record in records * 2] == [[READING]] * 4
    assert topic.send(unread).passed_over == ["no meter value"]
    assert registry.requests == ["/schemas/ids/1", "/schemas/ids/2"]
    whole = [PlainKafkaRecord("in", record) for record in (*records, unread)]
    bulk = topic.reader.mapped["in"].read_in_bulk(whole, whole)
    assert (bulk.times.tolist(), bulk.hours.tolist()) == ([1_772_467_200_000] * 2, [1204.5] * 2)


def test_a_schema_that_refers_to_another(registry):
    registry.register("engine", {"schema": avro_record("Engine", smu="double")})
    text = avro_record("Meter", asset="string", at=MILLIS, engine="Engine")
    schema = Schema(text, "AVRO", [SchemaReference("Engine", "engine", 1)])
    record = serialised(registry, schema, ROW | {"engine": {"smu": 1204.5}})
    assert topic_of(registry, METERS.replace('"smu"', '"engine.smu"')).events(record, *USUAL) == [READING]


def test_a_union_of_references_carries_several_types_of_event(registry):
    registry.register("engine", {"schema": avro_record("Engine", smu="double")})
    references = [{"name": "Engine", "subject": "engine", "version": 1}]
    inspection = avro_record("fleet.Inspection", by="string", asset="string", at=MILLIS, smu="float")
    registry.register("meter", {"schema": avro_record("Meter", asset="string", at=MILLIS, smu="double")})
    registry.register("inspection", {"schema": inspection})
    swap = avro_record("Swap", asset="string", at=MILLIS, smu="long", old="Engine")
    registry.register("swap", {"schema": swap, "references": references})
    names = {"Meter": "meter", "fleet.Inspection": "inspection", "Swap": "swap"}
    union = Schema(json.dumps([*names]), "AVRO", [SchemaReference(*each, 1) for each in names.items()])
    rows = [ROW, ROW | {"by": "Ann", "smu": 1300.0}, ROW | {"smu": 1400, "old": {"smu": 9.0}}]
    records = [serialised(registry, union, row) for row in zip(names, rows, strict=True)]
    assert [record[5] for record in records] == [0, 2, 4]  # The three branches, in zigzag form.
    topic = topic_of(registry)
    assert [topic.events(record, "hours") for record in records] == [[(1204.5,)], [(1300,)], [(1400,)]]


@pytest.mark.parametrize(
    ("kind", "default", "value"),
    [
        ("string", None, "north"),
        ("int", "0", 3),
        ({"type": "array", "items": "int"}, None, []),
        ({"type": "enum", "name": "Site", "symbols": ["north"]}, None, "north"),
    ],
)
def test_an_old_schema_with_a_wrong_default(registry, kind, default, value):
    right = avro_record("Meter", asset="string", at=MILLIS, smu="double", site=kind)
    wrong = json.loads(right)
    wrong["fields"][-1]["default"] = default
    with pytest.raises(fastavro.schema.SchemaParseException, match="Default value"):
        fastavro.parse_schema(wrong)
    record = written(registry, json.dumps(wrong), right, ROW | {"site": value})
    assert topic_of(registry).events(record, *USUAL) == [READING]


@pytest.mark.parametrize(
    ("kind", "logical", "value"),
    [
        ("long", {"logicalType": "timestamp-millis"}, 2**63 - 1),
        ("long", {"logicalType": "timestamp-micros"}, -(2**63)),
        ("long", {"logicalType": "local-timestamp-millis"}, 2**62),
        ("long", {"connect.name": "io.debezium.time.MicroTimestamp"}, 9_223_372_036_825_200_000),
        ("int", {"logicalType": "date"}, 2**31 - 1),
        ("int", {"logicalType": "time-millis"}, 86_400_000),
        ("string", {"logicalType": "uuid"}, ""),
        ("bytes", {"logicalType": "decimal", "precision": 2, "scale": 5}, b"\x01"),
    ],
)
def test_a_value_that_its_logical_type_cannot_hold_matters_only_if_it_is_used(registry, kind, logical, value):
    plain, typed = (
        avro_record("Meter", asset="string", at=MILLIS, smu="double", until=each)
        for each in (kind, {"type": kind, **logical})
    )
    record = written(registry, typed, plain, ROW | {"until": value})
    assert topic_of(registry).events(record, *USUAL) == [READING]
    if isinstance(value, int):
        using = topic_of(registry, METERS.replace('"at"', '"until"'))
        assert f"{value} (out of range)" in using.refusal(record)


def test_other_users_of_fastavro_in_the_process_keep_its_own_logical_types(registry):
    assert topic_of(registry).events(serialised(registry, METER, ROW), *USUAL) == [READING]
    with pytest.raises(ValueError, match="UUID"):
        fastavro.schemaless_reader(io.BytesIO(b"\0"), {"type": "string", "logicalType": "uuid"})


@pytest.mark.parametrize(
    ("schema", "key", "name"),
    [
        ('"string"', "TB-1", "TB-1"),
        ('"string"', "T7", "T7"),
        (avro_record("Key", vin="long"), {"vin": 5}, "5"),
    ],
)
def test_a_key_in_avro(registry, schema, key, name):
    topic = topic_of(registry, METERS.replace('"asset"', '"$key"'))
    key = serialised(registry, schema, key, part=MessageField.KEY)
    assert topic.events(serialised(registry, METER, ROW), "machine", key=key) == [(name,)]


def test_a_schema_id_in_a_header(registry):
    headers = []
    record = serialised(
        registry, METER, ROW, headers=headers, **{"schema.id.serializer": header_schema_id_serializer}
    )
    assert [name for name, _ in headers] == ["__value_schema_id"]
    assert topic_of(registry).events(record, *USUAL, headers=headers) == [READING]


def test_json_in_the_wire_format_needs_no_registry(registry):
    schema = json.dumps({"title": "Meter", "type": "object", "properties": {"smu": {"type": "number"}}})
    record = serialised(registry, schema, ROW | {"at": MOMENT.isoformat()}, JSONSerializer)
    assert topic_of(registry).events(record, *USUAL) == Topic(METERS).events(record, *USUAL) == [READING]


def test_a_record_that_no_answer_can_help_is_refused(registry):
    record = serialised(registry, METER, ROW)
    registry.register("other", {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'})
    registry.register("broken", {"schema": '{"type": "thing"}'})
    assert "Avro" in (reason := Topic(METERS).refusal(record)) and "schema_registry_url" in reason
    topic = topic_of(registry)
    assert "does not fit the schema 1" in topic.refusal(record[:-3])
    assert "left over" in topic.refusal(record + b"\x01")
    assert "PROTOBUF" in topic.refusal(b"\x00\x00\x00\x00\x02" + record[5:])
    assert "cannot be used" in topic.refusal(b"\x00\x00\x00\x00\x03" + record[5:])
    assert "has no schemas/ids/9" in topic.refusal(b"\x00\x00\x00\x00\x09" + record[5:])


@pytest.mark.parametrize(
    "failure",
    [
        None,
        (500, {"error_code": 50001}),
        (503, "busy"),
        (429, {}),
        (404, "nginx"),
        (200, {}),
        (302, {}),
        (403, {}),
    ],
)
def test_a_registry_that_gives_no_answer_refuses_nothing(registry, failure):
    record, topic = serialised(registry, METER, ROW), topic_of(registry)
    registry.failure = failure
    if failure is None:
        registry.stop()
    with pytest.raises(RegistryDownError, match=registry.url):
        topic.send(record)
    registry.failure = None
    if failure is None:
        registry.start()
    assert topic.events(record, *USUAL) == [READING]


def test_the_second_address_serves_when_the_first_is_down(registry):
    with SchemaRegistry() as first:
        first.failure = (503, {})
        topic = topic_of(registry, schema_registry_url=f"{first.url},{registry.url}/")
        assert topic.events(serialised(registry, METER, ROW), *USUAL) == [READING]


@pytest.mark.parametrize(
    ("settings", "header"),
    [
        (
            {"username": "fleet", "password": "s3:cret"},
            f"Basic {base64.b64encode(b'fleet:s3:cret').decode()}",
        ),
        ({"token": "s3cret"}, "Bearer s3cret"),
    ],
)
def test_signing_in(registry, settings, header):
    record = serialised(registry, METER, ROW)
    registry.authorization = header
    with pytest.raises(RegistryDownError, match="schema_registry_password"):
        topic_of(registry).send(record)
    topic = topic_of(registry, **{f"schema_registry_{name}": text for name, text in settings.items()})
    assert topic.events(record, *USUAL) == [READING]


def test_a_certificate_must_be_trusted(registry, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=registry -addext"
    files = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    record = serialised(registry, METER, ROW)
    with SchemaRegistry(tls) as secured:
        secured.entries = registry.entries
        with pytest.raises(RegistryDownError, match="certificate verify failed"):
            topic_of(secured).send(record)
        assert topic_of(secured, schema_registry_ca_file=certificate).events(record, *USUAL) == [READING]
