"""Reading records in bulk gives what the event models give."""

import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stream.errors import InvalidEventError
from stream.events import Reading, parse_event
from stream.ledger import bulk_json
from stream.ledger.router import Router
from tests.support.core import configure

USUAL = {"type": "reading", "machine": "A", "batch": "b", "time": "2026-03-02T16:00:00Z", "hours": 1.5}
ODD = [None, True, False, 0, 0.0, 1, -1, "0", "", " ", "false", "true", [], {}, "A\nB", "A" * 201]
NAMES = [14, 1.5, " A ", "Ёлка", "и\u0306", "\u0306", "\u212b"]
VALUES = {
    "type": ["failure", "Reading", "retired"],
    "machine": NAMES,
    "batch": NAMES,
    "id": NAMES,
    "time": [
        1772467200,
        1772467200123,
        "2026-03-02",
        "2026-03-02 16:00",
        "2026-03-02T19:00:00.25+03:00",
        "2026-03-02t16:00:00z",
        "2026-03-02T16:00:00.0005Z",
        "2026-03-02T16:00:00.123456789Z",
        2 * 10**10,
        "2026-03-02T23:59:60Z",
        "2026-03-02T16:00:00+24:00",
        "0001-01-01T00:00:00+01:00",
        1772467200.5,
    ],
    "edit": [{"by": "me", "at": "2026-03-02T16:00:00Z"}],
    "hours": ["12.5", 1e12, 1e13, float("nan"), float("inf")],
    "revision": [2, 2**63],
    "void": ["no", "yes"],
    "note": ["x" * 70_000],
}
PAIRS = [(name, value) for name, values in VALUES.items() for value in (*values, *ODD)]
CONFIG = configure(timezone="Asia/Omsk")


def record_of(pairs):
    """A name may come twice."""
    return ("{" + ",".join(f'"{name}":{json.dumps(value)}' for name, value in pairs) + "}").encode()


def taken(router):
    return [each.model_dump() for block in router.take() for each in block.events()]


def check(record):
    in_bulk, by_model = (Router(CONFIG, default_batch="b") for _ in range(2))
    if not in_bulk.add_json([record]):
        by_model.add(parse_event(record))
    assert taken(in_bulk) == taken(by_model)


def test_the_bulk_reader_knows_every_field_of_a_reading():
    assert set(bulk_json._Plain.__struct_fields__) == set(Reading.model_fields)


def test_a_usual_reading_is_taken_in_bulk():
    router = Router(CONFIG)
    assert router.add_json([record_of({**USUAL, "machine": "Ёлка", "colour": "red"}.items())]) == []
    (block,) = router.take()
    assert (block.batch, block.names) == ("b", ["Ёлка"])
    assert block.readings.T.tolist() == [[0, 1_772_467_200_000, 5_400_000, 0]]


@pytest.mark.parametrize("record", [None, b"", b"[]", b"\xff", record_of(USUAL.items()) * 2])
def test_what_is_no_event_is_left_to_the_models(record):
    good = record_of(USUAL.items())
    assert Router(CONFIG).add_json([good, record, good, record, record]) == [1, 3, 4]
    with pytest.raises(InvalidEventError):
        parse_event(record)


def test_two_halves_of_a_record_are_not_read_as_one():
    good = record_of(USUAL.items())
    assert Router(CONFIG).add_json([good[:20], good[20:]]) == [0, 1]


def test_each_odd_value_alone():
    for name, value in PAIRS:
        check(record_of({**USUAL, name: value}.items()))
        check(record_of([*USUAL.items(), (name, value)]))
        check(record_of([(name, value), *USUAL.items()]))


@settings(max_examples=300)
@given(st.sets(st.sampled_from(sorted(USUAL)), max_size=1), st.lists(st.sampled_from(PAIRS), max_size=3))
@example({"batch"}, [])
def test_odd_values_together(missing, pairs):
    check(record_of([*(each for each in USUAL.items() if each[0] not in missing), *pairs]))
