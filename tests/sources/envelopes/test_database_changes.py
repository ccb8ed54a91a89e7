"""A database's rows on a topic: an update revises, and a deletion or a tombstone voids."""

import json
import random
from collections import Counter
from itertools import pairwise

import pytest

from stream.events import LEAST_CORRECTION_REVISION
from tests.support.inputs import evaluate, write
from tests.support.mapping import Topic, standing
from tests.support.paths import CASES

ORDERS = """kind = "failure"
columns = { machine = "asset", time = "failed_on", repair_hours = "wrench" }
where = { job = "CM" }"""
METERS = 'kind = "reading"\ncolumns = { machine = "asset", time = "read_at", hours = "smu" }'
ROW = {"id": 1, "asset": "A", "failed_on": 20_514, "wrench": 9.5, "job": "CM"}
KEY = {"id": 1}
NOW = 1_775_001_600_000
CASE_LINES = (CASES / "debezium.jsonl").read_text().splitlines()
CASE_RECORDS = list(map(json.loads, CASE_LINES))
CASE_CONFIG = (CASES / "debezium.toml").read_text()
CASE_FAILURES = {
    row["batch"]: int(row["batch"][-1])
    for each in CASE_RECORDS
    if each["value"] and (row := each["value"]["after"])
}


def change(op, before=None, after=None, at=0, **source):
    return {"op": op, "before": before, "after": after, "source": {"ts_ms": NOW + at, **source}, "ts_ms": NOW}


def whole(before, after, at):
    return [change("c" if not before else "u" if after else "d", before, after, at)] + [None] * (not after)


def key_only(before, after, at):
    """PostgreSQL's default. Debezium fills a deleted row's other columns with zeros."""
    if after:
        return [change("u" if before else "c", None, after, at)]
    return [
        change("d", {"id": before["id"], "asset": "", "failed_on": 0, "wrench": None, "job": ""}, at=at),
        None,
    ]


def with_defaults(before, after, at):
    """The same, but Connect's converter writes a column's default for each null."""
    return key_only(before, after, at) if after else [change("d", {"id": before["id"], "job": "PM"}, at=at)]


def snapshots(before, after, at):
    """The connector missed each update, and read the table again."""
    return [change("r", None, after, at)] if after else whole(before, after, at)


def flattened(before, after, at):
    return [
        (after or {"id": before["id"]}) | {"__deleted": str(not after).lower(), "__source_ts_ms": NOW + at}
    ]


def flattened_with_tombstones(_before, after, at):
    return [after and after | {"__op": "u", "__source_ts_ms": NOW + at}]


def cloud_event(before, after, at):
    marks = {"iodebeziumop": "c" if not before else "u" if after else "d", "iodebeziumtsms": str(NOW + at)}
    return [{"specversion": "1.0", "id": str(at), **marks, "data": {"before": before, "after": after}}]


def compacted(_before, after, _at):
    """No Debezium: the newest record with a key is the row."""
    return [after]


@pytest.mark.parametrize(
    "form",
    [whole, key_only, with_defaults, snapshots, flattened, flattened_with_tombstones, cloud_event, compacted],
)
@pytest.mark.parametrize("seed", range(3))
def test_what_stands_is_the_table_whatever_the_restarts(form, seed):
    generator, table, events = random.Random(seed), {}, []
    topic = Topic(ORDERS.replace(" }", ', id = "id" }', 1) if form is compacted else ORDERS)
    for at in range(60):
        key = generator.randrange(5)
        before = table.pop(key, None)
        if not before or generator.random() < 0.7:
            choices = {
                "asset": "AB",
                "job": ["CM", "CM", "PM"],
                "wrench": [1.5, 9.5],
                "failed_on": [20_514, 20_520],
            }
            table[key] = {"id": key} | {name: generator.choice(each) for name, each in choices.items()}
        for value in form(before, table.get(key), at):
            # The producer's clock stands still, and jumps both ways.
            outcome = topic.send(value, key={"id": key}, timestamp=NOW + generator.choice([0, 0, at, -at]))
            assert outcome.refusals == []
            events += outcome.events + outcome.precautions
            if generator.random() < 0.2:
                topic.restart()
        expected = {
            (str(row["id"]), row["asset"], row["wrench"]) for row in table.values() if row["job"] == "CM"
        }
        assert standing(events, "id", "machine", "repair_hours") == expected


def failures_by_batch(events):
    counts = Counter(batch for batch, _ in standing(events, "batch", "id"))
    return {batch: counts[batch] for batch in CASE_FAILURES}


@pytest.mark.parametrize("clock", [0, 1, -1_000], ids=["still", "forwards", "backwards"])
@pytest.mark.parametrize("restarts", [False, True])
def test_the_cases_on_a_topic(clock, restarts):
    topic, events = Topic(CASE_CONFIG.partition('topic = "db.orders"')[2]), []
    for number, record in enumerate(CASE_RECORDS):
        outcome = topic.send(**record, timestamp=NOW + clock * number, offset=2**21 - 20 + number)
        assert outcome.refusals == []
        events += outcome.events + outcome.precautions
        if restarts:
            topic.restart()
    assert failures_by_batch(events) == CASE_FAILURES


@pytest.mark.parametrize("has_keys", [True, False])
def test_the_cases_in_a_file(tmp_path, has_keys):
    lines = CASE_LINES if has_keys else [json.dumps(each["value"]) for each in CASE_RECORDS]
    config = write(tmp_path, f'{CASE_CONFIG}files = "*.jsonl"\n', "fleet.toml")
    reports = evaluate(write(tmp_path, "\n".join(lines), "orders.jsonl"), "--config", config)
    assert {batch: reports.get(batch, {}).get("failures", 0) for batch in CASE_FAILURES} == CASE_FAILURES


def test_a_later_file_outranks_an_earlier_one(tmp_path):
    other = ROW | {"id": 2}
    first = [change("r", None, other), change("r", None, ROW)]
    second = [change("u", ROW, ROW | {"job": "PM"}) | {"ts_ms": NOW + 1}]
    paths = [write(tmp_path, json.dumps(each), f"{len(each)}.json") for each in (second, first)]
    plan = '[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n'
    config = write(tmp_path, f'{plan}[[inputs]]\nfiles = "*.json"\n{ORDERS}', "fleet.toml")
    assert [report["failures"] for report in evaluate(*paths, "--config", config).values()] == [1]


@pytest.mark.parametrize("form", [whole, key_only])
@pytest.mark.parametrize("start", range(6))
def test_a_connector_that_sends_its_changes_again_ends_in_the_same_state(form, start):
    moved = ROW | {"asset": "B"}
    rows = [None, ROW, moved, None, ROW | {"job": "PM"}, moved, ROW | {"wrench": 2.5}]
    changes = [form(before, after, at) for at, (before, after) in enumerate(pairwise(rows))]
    topic = Topic(ORDERS)
    outcomes = [topic.send(value, key=KEY) for values in changes + changes[start:] for value in values]
    assert not any(each.refusals for each in outcomes)
    events = [event for each in outcomes for event in each.events + each.precautions]
    assert standing(events, "machine", "repair_hours") == {("A", 2.5)}


def test_a_record_that_is_read_again_gives_the_same_events():
    topic, rows = Topic(ORDERS), [None, ROW, ROW | {"asset": "B"}, None, ROW]
    values = [value for at, pair in enumerate(pairwise(rows)) for value in key_only(*pair, at)]
    times = [NOW, NOW + 9, NOW - 5, NOW + 9, NOW + 2]
    first = [topic.send(value, KEY, timestamp=at).events for value, at in zip(values, times, strict=True)]
    assert list(map(len, first)) == [1, 2, 1, 0, 1]
    for start in range(len(values)):
        topic.restart()
        assert [topic.read(record).events for record in topic.logs[0][start:]] == first[start:]


def test_the_last_of_several_changes_in_one_record_holds():
    values = [change("c", None, ROW), change("d", ROW), change("c", None, ROW | {"wrench": 2.5})]
    assert standing(Topic(ORDERS).send(values).events, "repair_hours") == {(2.5,)}


def test_a_topic_that_is_made_again_outranks_the_old_one():
    events = Topic(ORDERS).send(change("c", None, ROW), KEY, timestamp=NOW, offset=10**9).events
    events += Topic(ORDERS).send(change("r", None, ROW | {"wrench": 2.5}), KEY, timestamp=NOW + 60_000).events
    assert standing(events, "repair_hours") == {(2.5,)}


def as_released(events, made_at):
    """With the highest revision that commit 4494efa gave a change of that time, which was one of MySQL's."""
    return [event.model_copy(update={"revision": (made_at + 1_000) * 2**21 - 1}) for event in events]


@pytest.mark.parametrize("form", [whole, key_only, flattened_with_tombstones])
@pytest.mark.parametrize("row", [ROW | {"wrench": 2.5}, ROW | {"asset": "B"}, None])
def test_a_change_outranks_what_the_release_stored(form, row):
    """Even if the database's clock is a day ahead."""
    topic = Topic(ORDERS)
    events = as_released(topic.send(form(None, ROW, 0)[0], KEY, timestamp=NOW).events, NOW + 86_400_000)
    topic.restart()
    events += [event for value in form(ROW, row, 0) for event in topic.send(value, KEY, timestamp=NOW).events]
    assert standing(events, "machine", "repair_hours") == ({(row["asset"], row["wrench"])} if row else set())


def test_a_dead_letter_of_the_release_ranks_among_what_the_release_stored():
    topic = Topic(ORDERS)
    first, _, third = (
        topic.send(change("u", ROW, ROW | {"wrench": hours}), KEY, timestamp=NOW + 5_000 * hours).events
        for hours in (1, 2, 3)
    )
    events = as_released(first, NOW + 5_000) + topic.read(topic.logs[0][1], in_sequence=False).events
    assert standing(events, "repair_hours") == {(2,)}
    assert standing(events + as_released(third, NOW + 15_000), "repair_hours") == {(3,)}


def test_no_change_outranks_a_correction_by_hand():
    (event,) = Topic(ORDERS).send(change("c", None, ROW), KEY, timestamp=2 * 10**14, offset=10**14).events
    assert event.revision < LEAST_CORRECTION_REVISION


@pytest.mark.parametrize("partition", [0, 1])
@pytest.mark.parametrize("form", [whole, key_only])
def test_a_row_whose_primary_key_changes_keeps_its_work_order(form, partition):
    """Debezium sends a deletion, a tombstone and an insert. The new key's partition may be far shorter."""
    topic, row = Topic(ORDERS.replace(" }", ', id = "order" }', 1)), ROW | {"order": "WO-7"}
    events = topic.send(change("c", None, row), KEY, timestamp=NOW - 5_000, offset=10**6).events
    topic.restart()
    events += [
        event for value in form(row, None, 0) for event in topic.send(value, KEY, timestamp=NOW).events
    ]
    assert standing(events) == set()
    events += topic.send(
        change("c", None, row | {"id": 2}), {"id": 2}, timestamp=NOW, partition=partition
    ).events
    assert standing(events, "id", "machine") == {("WO-7", "A")}


@pytest.mark.parametrize("machine", ["A", "B"])
@pytest.mark.parametrize("is_sent_again", [False, True])
def test_a_change_of_key_needs_no_last_version_to_keep_its_work_order(is_sent_again, machine):
    """Retention has removed that version, or the same change has withdrawn it once already."""
    topic, row = Topic(ORDERS.replace(" }", ', id = "order" }', 1)), ROW | {"order": "WO-7"}
    events = topic.send(change("c", None, row), KEY, timestamp=NOW - 5_000, offset=10**6).events
    if not is_sent_again:
        topic.logs.clear()
        topic.restart()
    for number in range(1 + is_sent_again):
        at, offset = NOW + 5_000 * number, 10**6 + 1 + 2 * number
        events += topic.send(change("d", row), KEY, {"__debezium.newkey": b'{"id":2}'}, at, 0, offset).events
        events += topic.send(None, KEY, timestamp=at).events
        assert number or standing(events) == set()
        insert = change("c", None, row | {"id": 2, "asset": machine})
        events += topic.send(insert, {"id": 2}, timestamp=at, partition=1).events
        assert standing(events, "id", "machine") == {("WO-7", machine)}


def test_a_change_of_key_withdraws_a_version_of_the_same_millisecond():
    topic = Topic(ORDERS.replace(" }", ', id = "id" }', 1))
    events = topic.send(change("c", None, ROW), KEY, offset=10).events
    events += topic.send(change("d", ROW), KEY, {"__debezium.newkey": b'{"id":2}'}).events
    events += topic.send(change("c", None, ROW | {"id": 2}), {"id": 2}, partition=1).events
    assert standing(events, "id") == {("2",)}


def test_a_reading_that_is_moved_or_deleted_is_withdrawn():
    topic = Topic(f'{METERS}\ntimezone = "Europe/Moscow"')
    row = {"id": 1, "asset": "A", "read_at": 1_772_467_200_000_000, "smu": "12.5"}
    moved = row | {"read_at": 1_772_470_800_000_000}
    events = topic.send(change("c", None, row), key=KEY).events
    # A column with no zone holds the time on the wall.
    assert standing(events, "time", "hours") == {("2026-03-02 16:00:00+03:00", 12.5)}
    events += topic.send(change("u", None, moved, 1), key=KEY).events
    assert standing(events, "time") == {("2026-03-02 17:00:00+03:00",)}
    events += topic.send(None, key=KEY).events
    assert standing(events) == set()


def test_a_tombstone_for_a_machine_withdraws_none_of_its_events():
    topic = Topic(METERS, ORDERS)
    assert len(topic.send(ROW | {"read_at": 20_514, "smu": 5}, key=b"A").events) == 2
    assert topic.send(None, key=b"A").passed_over == ["a tombstone with nothing to withdraw"]


def test_one_search_serves_the_changes_that_follow():
    topic = Topic(ORDERS)
    for key in range(20):
        topic.send(change("u", None, ROW | {"id": key}), key={"id": key})
        topic.send(change("u", None, ROW | {"id": key, "job": "PM"}, 1), key={"id": key})
    assert topic.searches == 1


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (change("d", KEY), "REPLICA IDENTITY FULL"),
        (change("d", KEY | {"job": "PM"}), "REPLICA IDENTITY FULL"),
        (None, "REPLICA IDENTITY FULL"),
        (change("t"), "truncated"),
        (change("c", None, ROW | {"failed_on": None}), "failed_on is missing"),
    ],
)
def test_a_change_that_cannot_be_followed_is_refused(value, said):
    assert said in Topic(ORDERS).refusal(value, key=KEY)


def test_a_decimal_in_base64_names_the_setting_and_loses_no_failure():
    reading = change("c", None, {"asset": "A", "read_at": 20_514, "smu": "A7Y="})
    assert "decimal.handling.mode" in Topic(METERS).refusal(reading, key=KEY)
    (failure,) = Topic(ORDERS).send(change("c", None, ROW | {"wrench": "A7Y="}), key=KEY).events
    assert failure.repair_hours is None and "decimal.handling.mode" in failure.flaws["repair_hours"]


def test_a_row_is_never_dated_by_its_change():
    topic = Topic('kind = "failure"\ncolumns = { machine = "asset" }')
    assert "columns.time" in topic.refusal(change("r", None, ROW), key=KEY)


def test_deleting_a_row_that_never_counted_needs_no_earlier_record():
    outcome = Topic(ORDERS).send(change("d", ROW | {"job": "PM"}), key=KEY)
    assert (outcome.events, outcome.refusals) == ([], [])


def test_deletions_can_be_ignored():
    topic = Topic(f'{ORDERS}\ndeletes = "ignore"')
    values = [change("c", None, ROW), change("d", ROW, None, 1), None, change("t")]
    outcomes = [topic.send(value, key=KEY) for value in values]
    assert standing([event for each in outcomes for event in each.events], "id") == {("1",)}
    assert [len(each.passed_over) for each in outcomes] == [0, 1, 1, 1]
