"""Plain JSON, arrays and CloudEvents on a mapped topic, and what the events topic says of them."""

import json
import re
from datetime import UTC, datetime
from functools import cache

import pytest
from cloudevents.core.bindings.kafka import to_binary_event, to_structured_event
from cloudevents.core.v1.event import CloudEvent
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.errors import InputError
from tests.support.mapping import Topic

METERS = """kind = "reading"
unit = "seconds"
columns = { machine = "vehicle.id", time = "ts", hours = "engine.total" }"""
RECORD = {"vehicle": {"id": "TB-1"}, "ts": "2026-03-02T16:00:00Z", "engine": {"total": 5400}}
READING = ("TB-1", "2026-03-02 16:00:00Z", 1.5)
USUAL = ("machine", "time", "hours")


@pytest.mark.parametrize(
    "value",
    [
        RECORD,
        [RECORD],
        {"schema": None, "payload": RECORD},
        {"schema": {"type": "string"}, "payload": json.dumps(RECORD)},
        json.dumps(RECORD),
        json.dumps(RECORD).encode("utf-8-sig"),
        json.dumps(RECORD).encode("utf-16"),
        b"\x00\x00\x00\x00\x07" + json.dumps(RECORD).encode(),
        {"vehicle.id": "TB-1", "ts": RECORD["ts"], "engine.total": "5400"},
        {"Vehicle": {"ID": " TB-1 "}, "TS": RECORD["ts"], "Engine": '{"total": 5400}'},
        RECORD | {"engine": {"total": {"long": 5400}}},
        RECORD | {"type": "stop", "fault": True, "hours": 77, "count": 3, "batch": None, "void": None},
    ],
)
def test_one_mapping_reads_each_form(value):
    assert Topic(METERS).events(value, "type", *USUAL) == [("reading", *READING)]


@pytest.mark.parametrize(
    "time",
    [
        *(1_772_467_200 * 1_000**power for power in range(4)),
        *(str(1_772_467_200 * 1_000**power) for power in range(4)),
        1_772_467_200.0,
        "2026-03-02T16:00:00.000000000Z",
        "2026-03-02T19:00+03:00[Europe/Moscow]",
        "02.03.2026 19:00",
        202603021900,
        [2026, 3, 2, 19, 0],
        "/Date(1772467200000)/",
        {"$date": {"$numberLong": "1772467200000"}},
        {"seconds": 1_772_467_200, "nanos": 0},
    ],
)
def test_times(time):
    (event,) = Topic(f'{METERS}\ntimezone = "Europe/Moscow"').send(RECORD | {"ts": time}).events
    assert event.time == datetime(2026, 3, 2, 16, tzinfo=UTC)


def test_a_date_that_reads_two_ways_is_refused_whatever_came_before():
    topic = Topic(METERS)
    assert topic.events(RECORD | {"ts": "25/03/2026"}, "time") == [("2026-03-25 00:00:00",)]
    assert 'date_order = "dmy"' in topic.refusal(RECORD | {"ts": "03/04/2026"})


@pytest.mark.parametrize(
    ("path", "record"),
    [
        ("$key", {"key": b"007"}),
        ("$key", {"key": "007"}),
        ("$key", {"key": {"vin": "007"}}),
        ("$key.vin", {"key": {"schema": {"type": "struct"}, "payload": {"vin": "007", "site": 1}}}),
        ("$header.asset-id", {"headers": {"asset-id": b"007"}}),
        ("$header.x.asset", {"headers": {"x.asset": b'"007"'}}),
    ],
)
def test_a_field_from_the_key_or_a_header(path, record):
    topic = Topic(
        f'kind = "reading"\ncolumns = {{ machine = "{path}", hours = "$value", time = "$timestamp" }}'
    )
    assert topic.events(12.5, *USUAL, timestamp=1_772_467_200_000, **record) == [("007", READING[1], 12.5)]
    assert f"{path} is missing" in topic.refusal(12.5)


@pytest.mark.parametrize("size", [4, 8])
def test_a_key_that_is_a_java_number(size):
    topic = Topic(METERS.replace("vehicle.id", "$key"))
    assert topic.events(RECORD, "machine", key=(70_000).to_bytes(size)) == [("70000",)]


@pytest.mark.parametrize(
    ("machine", "time", "hours", "value"),
    [
        (
            "cars.n",
            "cars.log.t",
            "cars[].log[].h",
            {"cars": [{"n": "A", "log": [{"t": 1, "h": 1}, {"t": 2, "h": 9}]}]},
        ),
        ("n", "t", "h", {"n": "A", "t": [1, 2], "h": [1, 9]}),
        ("n", "v[][0]", "v[][1]", {"n": "A", "v": [[1, 1], [2, 9]]}),
        ("*.$name", "*.t", "*.h", {"A": [{"t": 1, "h": 1}, {"t": 2, "h": 9}]}),
        (
            "n",
            "t",
            "s[k=run].v",
            [
                {"n": "A", "t": t, "s": [{"k": "gas", "v": 5}, {"k": "run", "v": h}]}
                for t, h in ((1, 1), (2, 9))
            ],
        ),
    ],
)
def test_lists(machine, time, hours, value):
    topic = Topic(
        f'kind = "reading"\ncolumns = {{ machine = "{machine}", time = "{time}", hours = "{hours}" }}'
    )
    assert topic.events(value, *USUAL) == [("A", "1970-01-02 00:00:00", 1), ("A", "1970-01-03 00:00:00", 9)]


def test_a_bad_item_is_named_and_the_others_count():
    outcome = Topic(METERS).send([RECORD, RECORD | {"ts": "soon"}, RECORD | {"engine": None}])
    assert (len(outcome.events), outcome.passed_over) == (1, ["no meter value"])
    assert [reason[:28] for reason in outcome.refusals] == ["item 2: time: 'soon' is not "]


FAULTS = 'kind = "failure"\ncolumns = { machine = "vehicle.id", code = "faults[].spn" }'


def test_two_tables_read_one_record_and_an_item_takes_no_id_from_around_it():
    topic = Topic(METERS, FAULTS)
    faults = [{"spn": 110, "timestamp": "2026-03-02T15:00:00Z"}, {"spn": 94}]
    _, first, second = topic.send(RECORD | {"id": 5, "hours": 1, "faults": faults}).events
    assert [(each.code, each.time.hour, each.id, each.hours) for each in (first, second)] == [
        ("110", 15, None, None),
        ("94", 16, None, None),
    ]
    for none in ({}, {"faults": None}, {"faults": []}):
        outcome = topic.send(RECORD | none)
        assert ([event.type for event in outcome.events], outcome.passed_over) == (["reading"], [])


@pytest.mark.parametrize(
    ("keys", "more", "said"),
    [
        (FAULTS.replace("[]", ""), {}, "may be no failure"),
        (
            FAULTS.replace(" }", ', id = "wo" }'),
            {"wo": 1, "faults": [{"spn": 1}, {"spn": 2}]},
            "share the id 1",
        ),
        (
            FAULTS.replace(" }", ', system = "parts.name" }'),
            {"faults": [{}], "parts": [{}]},
            "separate lists",
        ),
        (FAULTS, {"faults": [{"spn": 1, "began": "2026-01-01T00:00Z"}]}, "began"),
        (METERS.replace("engine.total", "engine.totl"), {}, "the record has engine.total"),
        (METERS.replace("vehicle.id", "key"), {}, "write $key"),
        (METERS.replace('kind = "reading"', ""), {}, "give kind"),
        (METERS, {"ts": None}, "time: ts is missing"),
    ],
)
def test_what_could_be_misread_is_refused(keys, more, said):
    assert said in Topic(keys).refusal(RECORD | more)


ORDERS = 'kind = "failure"\ncolumns = { machine = "asset", time = "at", cause = "tags" }'
ORDER = {"asset": "A", "at": "2026-03-02", "id": 7, "tags": ["leak", "noise"]}


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, [("failure", "7", False)]),
        ({"type": "work_order.created"}, [("failure", "7", False)]),
        ({"id": "A"}, [("failure", None, False)]),
        ({"status": "Cancelled"}, [("failure", "7", True)]),
        ({"deleted_at": "2026-03-03"}, [("failure", "7", True)]),
        ({"work_type": "PM"}, []),
        ({"planned": True}, []),
    ],
)
def test_a_field_that_changes_what_a_record_means_is_not_ignored(more, expected):
    assert Topic(ORDERS).events(ORDER | more, "type", "id", "void") == expected


def test_where_values_and_ignore():
    keys = """
    where = { site.name = ["north*", 3], "tags!" = "test" }
    values = { X1 = "maintenance" }
    ignore = "status"
    """
    topic = Topic(ORDERS + keys)
    order = ORDER | {"site": {"name": "Northgate"}, "status": "void"}
    assert topic.events(order, "cause", "void") == [("leak, noise", False)]
    assert topic.events(order | {"site": {"name": 3}}, "id") == [("7",)]
    for other in ({"site": None}, {"tags": ["leak", "test"]}):
        assert topic.send(order | other).passed_over == ["left out by where"]
    assert topic.send(order | {"type": "X1"}).passed_over == ["no event"]


@pytest.mark.parametrize(
    ("path", "fields", "expected"),
    [
        ("engineSeconds", {"engineSeconds": 5400, "unit": "km"}, [(1.5,)]),
        ("m.value", {"m": {"value": 90, "unit": "min"}}, [(1.5,)]),
        ("value", {"value": 90, "uom": "km"}, []),
        ("value", {"value": 90, "metric": "odometer"}, []),
        ("value", {"value": "1.500", "metric": "engine_hours"}, [(1.5,)]),
    ],
)
def test_a_unit_in_a_name_or_beside_the_value_counts(path, fields, expected):
    topic = Topic(f'kind = "reading"\ncolumns = {{ hours = "{path}" }}')
    assert topic.events({"asset_id": "A", "ts": 1_772_467_200, **fields}, "hours") == expected


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('unit = "secnds"', "is it seconds"),
        ('columns = { hours = "odometer_km" }', "no time"),
        ('columns = { hours = "a[" }', "not a path"),
        ('columns = { machine = "$kee" }', "not one of .key"),
        ('hours_are = "intervals"', "one by one"),
        ("hours_per_day = 8", "only to files"),
    ],
)
def test_a_wrong_table_is_refused_at_the_start(keys, said):
    with pytest.raises(InputError, match=f"inputs.. for in: .*{said}"):
        Topic(keys)


def cloud_event(mode, data):
    attributes = {"type": "com.example.meter.reading", "source": "/gate", "id": "1", "subject": "TB-1"}
    message = mode(CloudEvent(attributes | {"time": datetime(2026, 3, 2, 16, tzinfo=UTC)}, data))
    return {"value": message.value, "headers": message.headers}


@pytest.mark.parametrize("mode", [to_binary_event, to_structured_event])
@pytest.mark.parametrize("path", ["run", "data.run"])
def test_cloud_events_of_the_reference_sdk_read_alike_in_both_modes(mode, path):
    topic = Topic(f'columns = {{ machine = "subject", hours = "{path}" }}')
    for data in ({"run": 1.5}, b'{"run": 1.5}'):
        record = cloud_event(mode, data)
        assert topic.events(record.pop("value"), *USUAL, **record) == [READING]
    assert "not the CloudEvent's" in topic.refusal(
        **cloud_event(mode, {"run": 1, "seen": "2026-01-05T00:00Z"})
    )


OWN = {"type": "reading", "machine": "TB-1", "hours": 1.5}


@pytest.mark.parametrize("tables", [(), ("",)])
class TestATimeUnderAnotherName:
    @pytest.mark.parametrize("name", ["timestamp", "ts", "@timestamp", "eventTime", "ce_time", "Time"])
    def test_a_usual_name_is_read(self, tables, name):
        assert Topic(*tables).events(OWN | {"time": None, name: 1_772_467_200_000}, *USUAL) == [READING]

    def test_a_header_of_a_cloud_event_is_read(self, tables):
        record = cloud_event(to_binary_event, OWN)
        assert Topic(*tables).events(record.pop("value"), *USUAL, **record) == [READING]

    @pytest.mark.parametrize(
        "more",
        [
            {"created": "2026-03-02 16:00"},
            {"meta": {"sentAt": 1_772_467_200_000}},
            {"ts": 3_600},
            {"timestamp": "noon"},
        ],
    )
    def test_any_other_is_refused(self, tables, more):
        assert next(iter(more)) in Topic(*tables).refusal(OWN | more)

    def test_the_broker_serves_where_nothing_contradicts_it(self, tables):
        more = {
            "sent": "2026-03-02T15:59:58Z",
            "warranty_until": "2028-01-01",
            "serial": 1_772_400_000,
            "fw": "1.2.10",
        }
        assert Topic(*tables).events(OWN | more, *USUAL, timestamp=1_772_467_200_000) == [READING]


@pytest.mark.parametrize(
    ("value", "form", "setting"),
    [
        (RECORD, "JSON with fields of its own", "[[inputs]]"),
        ([OWN], "an array", "[[inputs]]"),
        ({"schema": {}, "payload": OWN}, "Kafka Connect", "[[inputs]]"),
        ({"schema": {}, "payload": {"op": "c", "after": OWN}}, "Debezium", "[[inputs]]"),
        (cloud_event(to_structured_event, OWN)["value"], "CloudEvent", "[[inputs]]"),
        (b"\x00\x00\x00\x00\x07\x08TB-1", "Avro", "schema_registry_url"),
        (b"\x00\x00\x00\x00\x07{}", "JSON in the Schema Registry's wire format", "[[inputs]]"),
        (b"TB-1;2026-03-02;1,5", "a line of a table", "publish"),
        (b"\x03\x00" + bytes(20), "AWS Glue", "send JSON"),
        (b"Struct{machine=A}", "Connect struct", "value.converter"),
        (b"\x0a\x04TB-1\x10\x05", "Protobuf", "send JSON"),
    ],
)
def test_the_events_topic_names_the_format_and_the_setting(value, form, setting):
    reason = Topic().refusal(value)
    assert form in reason and setting in reason


WORDS = """vehicle id ts engine total faults spn op before after source ts_ms schema payload fields field name
scale value specversion data data_base64 type machine hours __deleted __op seconds nanos $date lsn pos"""
NAMES = st.sampled_from(WORDS.split())
LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["u", "d", 10**400])
)
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=5)
)


@cache
def any_topics():
    return Topic(), Topic(METERS, FAULTS), Topic('columns = { id = "$key" }')


@settings(max_examples=300)
@given(
    st.dictionaries(NAMES, VALUES, max_size=4),
    st.sampled_from([{}, RECORD, OWN, {"op": "u", "after": RECORD}]),
    VALUES,
)
def test_every_record_is_taken_refused_or_counted(odd, base, key):
    for topic in any_topics():
        outcome = topic.send(base | odd, key=key)
        assert outcome.events or outcome.refusals or outcome.passed_over


NESTED_IDS = 'kind = "failure"\ncolumns = { machine = "asset", time = "ts", id = "order.no" }'
NESTED_ID = {"asset": "A", "ts": "2026-03-02T16:00:00Z", "order": {"no": 7}}


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({"wo_state": "cancelled"}, "void"),
        ({"status": {"id": 9, "name": "Cancelled"}}, "void"),
        ({"order": {"no": 7, "status": "Cancelled"}}, "void"),
        ({"is_cancelled_flag": 1}, "void"),
        ({"status": "Declined"}, "void"),
        ({"excluded": True}, "void"),
        ({"order": {"no": 7, "type": {"name": "Preventive"}}}, "nothing"),
        ({"pm_id": 7}, "nothing"),
        ({"pm_id": 0, "wo_state": "open", "is_cancelled_flag": 0, "category": "Brakes"}, "failure"),
        ({"warranty_status": "rejected", "trip_cancelled": False, "vehicleType": "Service"}, "failure"),
        ({"group": "North", "revision": "B", "cost": "TBD"}, "failure"),
    ],
)
def test_what_says_that_a_work_order_is_no_failure(fields, outcome):
    found = Topic(NESTED_IDS).send(NESTED_ID | fields)
    assert found.refusals == []
    assert [("void" if each.void else each.type) for each in found.events] == [outcome][
        : outcome != "nothing"
    ]


@pytest.mark.parametrize(
    ("table", "record", "field"),
    [
        (NESTED_IDS, NESTED_ID | {"category": "preventive"}, "category"),
        (NESTED_IDS, NESTED_ID | {"trigger": "SCH"}, "trigger"),
        (NESTED_IDS, NESTED_ID | {"trip_cancelled": True}, "trip_cancelled"),
        (METERS, RECORD | {"quality": "BAD"}, "quality"),
        (METERS, RECORD | {"engine": {"total": 5400, "quality": "UNCERTAIN"}}, "quality"),
        (METERS, RECORD | {"valid": False}, "valid"),
        (
            'kind = "reading"\ncolumns = { machine = "m", time = "log[].at", hours = "log[].h" }',
            {"m": "A", "log": [{"at": "2026-03-02T08:00:00Z", "h": 5, "quality": "BAD"}]},
            "quality",
        ),
        (METERS, RECORD | {"estimated": True}, "estimated"),
    ],
)
def test_a_mark_that_a_file_would_ask_about_is_refused_with_the_edits_that_settle_it(table, record, field):
    reason = Topic(table).refusal(record)
    leaving, counting = re.fullmatch(
        rf"{field}: .* give (where = .*); to count them, give (.*)", reason
    ).groups()
    assert Topic(f"{table}\n{leaving}").send(record).passed_over == ["left out by where"]
    assert len(Topic(f"{table}\n{counting}").events(record, "type")) == 1


def test_an_unknown_status_or_kind_is_refused_until_the_recipe_says_what_it_is():
    for field, code, kind in (("status", "Draft", "counted"), ("work_type", "PM11", "failure")):
        record = NESTED_ID | {field: code}
        assert f"{code!r} is not a known" in (reason := Topic(NESTED_IDS).refusal(record))
        assert "values = {" in reason
        assert Topic(f'{NESTED_IDS}\nvalues = {{ {code} = "{kind}" }}').events(record, "type") == [
            ("failure",)
        ]


def test_a_value_of_good_quality_is_taken():
    assert Topic(METERS).events(RECORD | {"quality": "GOOD", "valid": True}, *USUAL) == [READING]


def test_a_reason_gives_no_advice_that_is_for_tables():
    assert Topic(NESTED_IDS).refusal(NESTED_ID | {"ts": 0}).startswith("time: '0' is not a date, such as")


@pytest.mark.parametrize(
    ("path", "beside", "is_read"),
    [
        ("value", {"name": "odometer"}, False),
        ("value", {"sensor": "fuel_level"}, False),
        ("value", {"key": "idleHours"}, False),
        ("value", {"name": "engineHours"}, True),
        ("value", {"name": "Fuel truck 2"}, True),
        ("smu", {"type": "fuel"}, True),
    ],
)
def test_a_bare_value_is_of_the_meter_that_is_named_beside_it(path, beside, is_read):
    topic = Topic(f'kind = "reading"\ncolumns = {{ machine = "asset", time = "ts", hours = "{path}" }}')
    assert len(topic.send({"asset": "A", "ts": "2026-03-02T16:00:00Z", path: 5} | beside).events) == is_read
