"""Parts, replacements and modifications on mapped topics."""

import pytest

from tests.support.core import report_of
from tests.support.mapping import Topic

ROW = {"machine": "A", "time": "2026-03-02T16:00:00Z"}


def change(operation, before, after):
    return {"op": operation, "before": before, "after": after, "source": {"connector": "postgresql"}}


def test_paths_name_the_part_and_its_position():
    topic = Topic('kind = "failure"\ncolumns = { part = "item.name", position = "item.slot" }')
    assert topic.events(ROW | {"item": {"name": "pump", "slot": "LF"}}, "part", "position") == [
        ("pump", "LF")
    ]


@pytest.mark.parametrize(
    ("position", "kept"), [("LF", "LF"), (2, "2"), ({"lat": 61.5, "lon": 23.8}, None), ("61.49,23.76", None)]
)
def test_a_place_is_no_position(position, kept):
    record = ROW | {"part": "pump", "position": position, "name": "Loader 7"}
    assert Topic('kind = "failure"').events(record, "part", "position") == [("pump", kept)]


def test_codes_and_kinds_give_the_new_events_and_no_reading():
    topic = Topic(
        'columns = { type = "job", name = "title" }\nvalues = { R = "replacement", M = "modification" }'
    )
    replaced = ROW | {"job": "R", "part": "pump", "hours": 40}
    assert topic.events(replaced, "type", "part", "hours") == [("replacement", "pump", 40)]
    modified = ROW | {"job": "M", "title": "kit", "system": "pump", "hours": 40}
    assert topic.events(modified, "type", "name", "system") == [("modification", "kit", "pump")]
    assert topic.events(modified | {"status": "scheduled"}, "type") == []
    assert Topic('kind = "modification"').events(ROW | {"name": "kit"}, "name") == [("kit",)]
    assert "part: is missing" in topic.refusal(ROW | {"job": "R"})


def test_the_word_replacement_is_the_event_only_as_a_type_beside_a_part():
    topic = Topic("")
    assert topic.events(ROW | {"type": "replacement"}, "type") == [("failure",)]
    assert topic.events(ROW | {"type": "replacement", "part": "pump"}, "type") == [("replacement",)]
    record = ROW | {"work_type": "Replacement", "part": "pump"}
    assert "may or may not follow a failure" in topic.refusal(record)
    assert Topic('values = { Replacement = "failure" }').events(record, "type") == [("failure",)]


def test_planned_work_that_names_a_part_counts_as_before_and_is_asked_about():
    record = ROW | {"type": "PM", "part": "pump", "hours": 40}
    outcome = Topic("").send(record)
    assert [each.type for each in outcome.events] == ["reading"] and not outcome.may_be_failures
    assert '"type=PM" = "renewal"' in outcome.refusals[0]
    assert Topic('values = { "type=PM" = "maintenance" }').events(record, "type") == [("reading",)]
    renewing = Topic('values = { "type=PM" = "renewal" }')
    assert renewing.events(record, "type", "hours") == [("reading", 40), ("replacement", 40)]


def test_an_order_that_turns_out_to_be_planned_work_is_withdrawn_while_its_part_is_asked_about():
    topic, before = Topic(""), ROW | {"id": 7, "type": "CM", "part": "pump"}
    events = topic.send(change("c", None, before), key={"id": 7}).events
    update = topic.send(change("u", before, before | {"type": "PM"}), key={"id": 7})
    assert len(update.refusals) == 1 and parts_after(events + update.events) == (0, {})


def parts_after(events):
    readings = [
        {"type": "reading", "machine": "A", "time": f"2026-03-0{day}T00:00:00Z", "hours": 10 * day - 10}
        for day in (1, 9)
    ]
    report = report_of([each | {"batch": "b"} for each in (*readings, *map(dict, events))])
    return report.failures, {each.part: each.failures for each in report.parts}


def test_an_order_with_a_list_of_parts_is_one_failure_of_them_all():
    topic = Topic('kind = "failure"\ncolumns = { id = "order", part = "parts[].name" }')
    outcome = topic.send(ROW | {"order": 7, "parts": [{"name": "pump"}, {"name": "hose"}]})
    assert parts_after(outcome.events) == (1, {"pump": 1, "hose": 1})


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_database_row_changes_its_part_and_its_kind_and_is_deleted(is_whole):
    topic, key, events = Topic(""), {"id": 7}, []
    versions = [
        ROW | key | {"type": kind, "part": part}
        for kind, part in [
            ("replacement", "pump"),
            ("replacement", "hose"),
            ("failure", "hose"),
            ("replacement", "belt"),
        ]
    ]
    expected = [(0, {"pump": 0}), (0, {"hose": 0}), (1, {"hose": 1}), (0, {"belt": 0}), (0, {})]
    for before, after, right in zip([None, *versions], [*versions, None], expected, strict=True):
        operation = "d" if not after else "u" if before else "c"
        outcome = topic.send(change(operation, before and (before if is_whole else key), after), key=key)
        events += outcome.events
        assert not outcome.refusals and parts_after(events) == right
