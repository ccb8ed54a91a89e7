"""Readings that are taken as columns are exactly those that are read one by one."""

import json
import random

import pytest

from stream.ledger.time_units import from_datetime, from_hours
from stream.sources.envelopes.decoding import PlainKafkaRecord
from tests.support.mapping import Topic, encoded

PATHS = 'machine = "vehicle.id", time = "ts", hours = "engine.total"'
METERS = f'kind = "reading"\ncolumns = {{ {PATHS} }}'
TABLES = {
    "plain": [METERS],
    "seconds": [f'{METERS}\nunit = "seconds"\nbatch = "b"'],
    "bare value": [METERS.replace("engine.total", "engine.value")],
    "no kind": [f"columns = {{ {PATHS} }}"],
    "where": [
        f'{METERS}\nwhere = {{ "engine.state!" = "test", "site.name!" = ["south", 1], "vehicle.id!" = "B" }}'
    ],
    "batch by path": [METERS.replace(" }", ', batch = ["vehicle.model", "$header.lot"] }')],
    "key": [METERS.replace("vehicle.id", "$key")],
    "header": [METERS.replace("vehicle.id", "$header.x.asset")],
    "with faults": [METERS, 'kind = "failure"\ncolumns = { machine = "vehicle.id", code = "faults[].spn" }'],
    "with orders": [
        'kind = "failure"\ncolumns = { machine = "vehicle.id", id = "order" }\nwhere = { event = "order" }',
        METERS,
    ],
}
ODD = {
    "ts": [
        *(1_772_467_200 * 1_000**power + 500 for power in range(4)),
        *(1_772_467_200.25, 20_514, 202603021600, 20260302, -5, 10**30, True, None, "1772467200", "soon"),
        *("2026-03-02 16:00:00+03:00", "2026-03-02t16:00:00z", "2026-03-02T16:00:00", "2026-03-02"),
        *("2026-03-02T16:00:00.000499999Z", "2026-03-02T16:00:00.0015Z", "9999-12-31T00:00:00Z"),
    ],
    "engine.total": [0, -1, -7, 4294967295, 214748364.75, 3e8, 1e13, 1e300, "12.5", True, None, {"long": 5}],
    "vehicle.id": [7, "7", " A ", "", "-", "NA", "1.2E+10", "e\u0301", "x" * 300, "a\nb", 1.5, None, "B"],
    "engine.unit": ["min", "km", "bar", 5],
    "engine.metric": ["odometer", "engine_hours"],
    "engine.name": ["odometer", "engineHours", "Fuel truck 2"],
    "wo_state": ["cancelled", {"name": "Cancelled"}, "open"],
    "engine.state": ["test", "run"],
    "vehicle.model": ["m1", 5, None, ["a", "b"]],
    "site": [{"name": "south"}, {"name": True}, {"name": 1}, [{"name": "south"}, {"name": "x"}]],
    "Site": [{"NAME": "south"}],
    "batch": ["b1", "b2", 3, None],
    "Void": [True, False, 1, "no"],
    "deleted_at": ["2026-03-02", None],
    "revision": [0, 2],
    "type": ["reading", "failure", "maintenance"],
    "status": ["cancelled", "open"],
    "faults": [[], None, [{"spn": 110}]],
    "order": ["A", 5, None],
    "event": ["order", "meter"],
    "specversion": ["1.0"],
    "__deleted": ["true", "false"],
    "after": [{}],
    "op": ["c"],
    'a"b': [1],
    "deep": [json.loads("[" * 250 + "]" * 250), float("nan")],
}
HEADERS = [
    ("lot", b"L1"),
    ("LOT", b"L2"),
    ("ce_time", b"2026-01-01T00:00Z"),
    ("__op", b"c"),
    ("x.asset", b"Z"),
]


def made_record(generator, offset, oddness):
    name = generator.choice("ACD")
    value = {"vehicle": {"id": name}, "engine": {"total": generator.uniform(0, 9e4), "value": offset}}
    value |= {"ts": 1_772_467_200_000 + offset, "type": "reading", "speed": generator.random()}
    headers = [("trace", str(offset).encode()), ("x.asset", name.encode())]
    while generator.random() < oddness:
        path = generator.choice([*ODD, "ts", "ts", "engine.total", "vehicle.id"])
        outer, _, field = path.rpartition(".")
        (value[outer] if outer else value)[field] = generator.choice(ODD[path])
    if generator.random() < oddness / 4:
        headers.append(generator.choice(HEADERS))
    key = generator.choice([name.encode()] * 9 + [None, b'{"vin": 5}', b"\x00\x00\x00\x07"] * bool(oddness))
    forms = [
        value,
        {"schema": {"type": "struct"}, "payload": value},
        b"\x00\x00\x00\x00\x01" + encoded(value),
    ]
    forms += [value] * 6 + [[value], None, b"{", encoded(value).replace(b"speed", b"\xff")] * bool(oddness)
    return PlainKafkaRecord(
        "in", encoded(generator.choice(forms)), key, headers, 1_780_000_000_000, 0, offset
    )


@pytest.mark.parametrize("oddness", [0, 0.6])
@pytest.mark.parametrize("tables", TABLES.values(), ids=TABLES)
def test_bulk_agrees_with_the_mappings(tables, oddness, count=600, seed=1):
    generator, taken = random.Random(seed), 0
    reader, alone = Topic(*tables).reader.mapped["in"], Topic(*tables).reader
    for start in range(0, 2 * count, count):
        records = [made_record(generator, offset, oddness) for offset in range(start, start + count)]
        bulk = reader.read_in_bulk(records, records)
        for place, owner, time, hours in zip(bulk.places, bulk.owners, bulk.times, bulk.hours, strict=True):
            outcome = alone.read(records[place])
            if len(owner[1]) > 200:
                continue  # The router checks the names, and hands such a record back.
            assert (outcome.refusals, outcome.passed_over, outcome.is_change) == ([], [], False), records[
                place
            ]
            (event,) = outcome.events
            assert (event.type, event.void, event.revision) == ("reading", False, 0), records[place]
            found = (event.batch, event.machine), from_datetime(event.time), from_hours(event.hours)
            assert (owner, time, from_hours(hours)) == found, records[place]
        for place in bulk.left_out:
            outcome = alone.read(records[place])
            assert (outcome.events, outcome.refusals, outcome.passed_over) == ([], [], ["left out by where"])
        taken += len(bulk.places)
    # A value within rounding error of half a millisecond is left to the mappings.
    assert taken > 2 * count * (0.15 if oddness else 0.99)


@pytest.mark.parametrize(
    "keys",
    [
        METERS.replace('"ts"', '["ts", "sent"]'),
        METERS.replace('"ts"', '"$timestamp"'),
        METERS.replace("engine.total", "engine[].total"),
        METERS + '\nwhere = { "engine.total!" = 0 }',
        METERS + '\nwhere = { "engine!" = "" }',
        METERS + '\nwhere = { "engine.*.x" = 1 }',
    ],
)
def test_a_mapping_that_may_look_at_what_varies_reads_one_by_one(keys):
    assert Topic(keys).reader.mapped["in"].read_in_bulk([], []) is None
