import json
from datetime import UTC, datetime

import pytest

from stream.errors import InvalidEventError
from stream.events import dump_event, parse_event

READING = {"type": "reading", "machine": "A", "time": "2026-03-02T16:00:00Z", "hours": 1}


def parsed(**fields):
    return parse_event(json.dumps({**READING, **fields}))


@pytest.mark.parametrize(
    "time", ["2026-03-02T19:00:00+03:00", "2026-03-02 16:00:00z", 1772467200, 1772467200000]
)
def test_spellings_of_one_time(time):
    assert parsed(time=time).time == datetime(2026, 3, 2, 16, tzinfo=UTC)


def test_numbers_are_names_and_unknown_fields_are_ignored():
    event = parsed(machine=14, batch=2026, id=7, colour="red", hours="12.5")
    assert (event.machine, event.batch, event.id, event.hours) == ("14", "2026", "7", 12.5)


@pytest.mark.parametrize(
    ("given", "group"), [(2, 2), ("2", 2), ("II", 2), ("iii", 3), ("", None), (None, None)]
)
def test_groups(given, group):
    assert parsed(type="failure", group=given).group == group


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (b"", "empty"),
        (None, "empty"),
        (b"\xff\xfe garbage", "not JSON"),
        (b"[1]", "one JSON object"),
        (json.dumps(READING) * 2, "not JSON"),
        (b'{"type": "reading", "machine": "A", "hours": NaN}', "hours: should be a finite number"),
        (b'{"type": "reading", "machine": "A", "hours": 1e999}', "hours: should be a finite number"),
        (b'{"type": "reading", "x": ' + b"[" * 5000 + b"]" * 5000 + b"}", "recursion limit"),
        (json.dumps({**READING, "note": "x" * 70_000}), "the limit is 65,536"),
    ],
    ids=range(9),
)
def test_bad_records(record, reason):
    with pytest.raises(InvalidEventError, match=reason):
        parse_event(record)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"hours": -1}, "hours: should be a finite number from 0"),
        ({"hours": True}, "hours: .* not True"),
        ({"hours": None}, "hours: is missing"),
        ({"type": "Failure"}, "type: 'Failure' is not one of reading, failure"),
        ({"machine": " "}, "machine: "),
        ({"machine": "A\nB"}, "machine: should have no control characters"),
        ({"machine": "A" * 201}, "machine: .*at most 200"),
        ({"time": "yesterday"}, "time: "),
        ({"revision": -1}, "revision: "),
        ({"type": "failure", "time": "yesterday", "group": 4}, "^time: [^;]*$"),
        ({"type": "failure", "void": "perhaps"}, "void: "),
        ({"type": "downtime", "reason": "maintenance"}, "duration_hours: is missing"),
        ({"type": "meter_change", "old_hours": 1}, "new_hours: is missing"),
        ({"type": "retired"}, "reason: is missing"),
        ({"type": "demand"}, "success: is missing"),
    ],
)
def test_bad_fields_are_named(fields, reason):
    with pytest.raises(InvalidEventError, match=reason):
        parsed(**fields)


@pytest.mark.parametrize(
    "fields",
    [{}, {"type": "failure", "cause": 'a "b"\nв', "group": "I"}, {"type": "demand", "success": False}],
)
def test_an_event_survives_being_written(fields):
    assert parse_event(dump_event(parsed(**fields))) == parsed(**fields)


@pytest.mark.parametrize(
    ("name", "sent", "kept"),
    [
        ("cost", "1 200,50 EUR", None),
        ("cost", float("inf"), None),
        ("cause", "x" * 5000, "x" * 1000),
        ("cause", {"text": "leak"}, None),
        ("system", "final\tdrive", "final drive"),
        ("system", "s" * 300, "s" * 200),
        ("system", "\x00", None),
        ("group", 4, None),
        ("group", True, None),
        ("hours", -1, None),
        ("hours", "n/a", None),
        ("repair_hours", "2 h", None),
        ("labour_hours", [], None),
        ("id", False, None),
    ],
    ids=range(14),
)
def test_a_failure_with_a_flawed_detail_is_taken_and_the_detail_noted(name, sent, kept):
    event = parsed(type="failure", **{name: sent})
    assert (getattr(event, name), list(event.flaws)) == (kept, [name])
    assert parse_event(dump_event(event)) == event


def test_flawed_ids_stay_apart():
    first, second = (parsed(type="failure", id="W" * 300 + end) for end in "12")
    assert first.id != second.id and first.id == parsed(type="failure", id="W" * 300 + "1").id


def test_foreign_content_under_the_name_flaws_is_still_accepted():
    assert parsed(type="failure", flaws=["dent"]).flaws is None


def test_both_unicode_spellings_of_a_name_are_one_name():
    names = ("machine", "batch", "id", "system")
    assert parsed(type="failure", **dict.fromkeys(names, "и\u0306")) == parsed(
        type="failure", **dict.fromkeys(names, "\u0439")
    )
