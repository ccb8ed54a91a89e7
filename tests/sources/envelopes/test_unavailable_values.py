"""A large value that an update left unchanged is unknown, and never blank."""

import base64
from datetime import date, timedelta
from uuid import UUID

import pytest

from stream.sources.formats.json_values import is_unavailable
from tests.sources.envelopes.test_database_changes import KEY, ORDERS, ROW, change
from tests.support.mapping import Topic, standing

TEXT = "__debezium_unavailable_value"
BASE64 = base64.b64encode(TEXT.encode()).decode()
AS_UUID = "b68a35a7-17ad-35b3-af2a-ae46edb4545a"
FORMS = {
    "text": TEXT,
    "bytea": BASE64,
    "text[]": [TEXT],
    "bytea[]": [BASE64],
    "integer[]": list(TEXT.encode()),
    "uuid[]": [AS_UUID],
    "hstore as a map": {TEXT: TEXT},
    "hstore as JSON": f'{{"{TEXT}":"{TEXT}"}}',
    "a union in Avro's JSON": {"string": TEXT},
}
LEAN = ROW | {"job": TEXT}


def stands(topic, values, restarts=False):
    events = []
    for value in values:
        outcome = topic.send(value, KEY)
        assert outcome.refusals == []
        events += outcome.events + outcome.precautions
        if restarts:
            topic.restart()
    return standing(events, "machine", "repair_hours")


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_it_is_taken_from_the_last_version_that_had_it(form, restarts):
    lean = ROW | {"job": form}
    values = [change("c", None, ROW | {"job": "PM"}), change("u", None, ROW)]
    values += [change("u", None, lean | {"wrench": hours}) for hours in range(1, 5)]
    topic = Topic(ORDERS)
    assert stands(topic, [*values, change("u", None, lean | {"asset": "B"})], restarts) == {("B", 9.5)}
    assert topic.searches == (7 if restarts else 1)


def test_the_forms_that_a_schema_gives():
    days = [date(1970, 1, 1) + timedelta(days=each) for each in TEXT.encode()]
    assert all(map(is_unavailable, [TEXT.encode(), [TEXT.encode()], [UUID(AS_UUID)], days]))
    assert not any(map(is_unavailable, [None, "", [], {}, 95, [95], f"see {TEXT}", [TEXT, "a"], {"a": 1}]))


def test_it_is_taken_from_the_row_as_it_was():
    assert stands(Topic(ORDERS), [change("u", ROW, LEAN | {"wrench": 2.5})]) == {("A", 2.5)}


def test_a_row_that_was_left_out_stays_out():
    topic = Topic(ORDERS.replace('job = "CM"', '"job!" = "PM"'))
    assert stands(topic, [change("c", None, ROW | {"job": "PM"}), change("u", None, LEAN)]) == set()


@pytest.mark.parametrize("marks", [{"__op": "u"}, {}])
def test_a_flattened_row(marks):
    topic = Topic(ORDERS.replace(" }", ', id = "id" }', 1))
    assert stands(topic, [ROW | marks, LEAN | marks, LEAN | marks | {"asset": "B"}], True) == {("B", 9.5)}


def test_a_field_that_is_found_by_its_usual_name():
    topic = Topic(ORDERS)
    topic.send(change("c", None, ROW | {"note": "a leak"}), KEY)
    assert topic.events(change("u", None, ROW | {"note": TEXT}), "note", key=KEY) == [("a leak",)]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_update_that_is_sent_again_after_its_row_was_deleted(restarts):
    last = [change("u", None, LEAN), change("d", KEY), None]
    assert stands(Topic(ORDERS), [change("c", None, ROW), *last, *last], restarts) == set()


@pytest.mark.parametrize("path", ["job", "JOB.kind", "after.job", "payload.after.job[0]", "$value.job"])
def test_one_that_cannot_be_found_is_refused_and_withdraws_nothing(path):
    topic = Topic(ORDERS.replace("job", f'"{path}"'))
    for _ in range(2):
        outcome = topic.send(change("u", None, LEAN), KEY)
        (reason,) = outcome.refusals
        assert reason.startswith("job: ") and TEXT in reason and "REPLICA IDENTITY FULL" in reason
        assert outcome.events == outcome.precautions == []
        assert [(each["machine"], each["id"]) for each in outcome.may_be_failures] == [("A", "1")]


def test_a_new_primary_key_takes_nothing_from_the_row_that_once_had_it():
    topic = Topic(ORDERS)
    stands(topic, [change("c", None, ROW), change("d", KEY)])
    assert TEXT in topic.refusal(change("c", None, LEAN), key=KEY)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_one_that_nothing_uses_changes_nothing(form):
    topic = Topic(f'{ORDERS}\nignore = ["note"]')
    assert stands(topic, [change("u", None, ROW | {"photo": form, "note": form})]) == {("A", 9.5)}


def test_large_values_do_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr("stream.sources.envelopes.topic_reader._MOST_REMEMBERED_BYTES", 50_000)
    topic = Topic(ORDERS.replace("job", '"job.kind"'))
    for key in range(3):
        topic.send(change("c", None, ROW | {"job": {"kind": "CM", "log": "x" * 20_000}}), {"id": key})
    for key, searches in ((2, 1), (0, 2)):
        assert topic.events(change("u", None, LEAN), "id", key={"id": key}) == [(str(key),)]
        assert topic.searches == searches
