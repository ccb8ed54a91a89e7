"""A database's rows on a topic: an update revises, and a deletion or a tombstone voids."""

import random

import pytest

from tests.support.mapping import Topic, standing

ORDERS = """kind = "failure"
columns = { machine = "asset", time = "failed_on", repair_hours = "wrench" }
where = { job = "CM" }"""
METERS = 'kind = "reading"\ncolumns = { machine = "asset", time = "read_at", hours = "smu" }'
ROW = {"id": 1, "asset": "A", "failed_on": 20_514, "wrench": 9.5, "job": "CM"}
KEY = {"id": 1}
NOW = 1_775_001_600_000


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
            outcome = topic.send(value, key={"id": key}, timestamp=NOW + at)
            assert outcome.refusals == []
            events += outcome.events + outcome.precautions
            if generator.random() < 0.2:
                topic.restart()
        expected = {
            (str(row["id"]), row["asset"], row["wrench"]) for row in table.values() if row["job"] == "CM"
        }
        assert standing(events, "id", "machine", "repair_hours") == expected


def test_a_change_that_is_sent_again_does_not_undo_a_later_one():
    topic, created = Topic(ORDERS), change("c", None, ROW, lsn=100)
    values = [created, change("u", ROW, ROW | {"wrench": 2.5}, lsn=188), created]
    events = [event for value in values for event in topic.send(value, key=KEY).events]
    assert standing(events, "id", "time", "repair_hours") == {("1", "2026-03-02 00:00:00", 2.5)}


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ({"lsn": 24_000_000}, {"lsn": 24_000_088}),
        ({"pos": 2**21 - 5, "row": 0}, {"pos": 2**21 + 300, "row": 0}),
        ({"scn": "2868546"}, {"scn": "2868550"}),
        ({"change_lsn": "00000027:00000758:0003"}, {"change_lsn": "00000027:00000760:0002"}),
        ({"ord": 1}, {"ord": 2}),
    ],
    ids=["PostgreSQL", "MySQL", "Oracle", "SQL Server", "MongoDB"],
)
def test_changes_at_one_time_rank_by_their_place_in_the_log(earlier, later):
    topic = Topic(ORDERS)
    first, second = (
        topic.events(change("u", ROW, ROW, **at), "revision", key=KEY) for at in (earlier, later)
    )
    assert first < second


@pytest.mark.parametrize(
    ("place", "headers"),
    [({"lsn": 900}, {}), ({"pos": 900, "row": 0}, {}), ({"scn": "900"}, {"__debezium.oldkey": b'{"id":1}'})],
)
def test_a_row_whose_primary_key_changes_keeps_its_work_order(place, headers):
    """Debezium sends a deletion, a tombstone and an insert, all from one place in the log."""
    topic, row = Topic(ORDERS.replace(" }", ', id = "order" }', 1)), ROW | {"order": "WO-7"}
    events = topic.send(change("c", None, row, at=-5_000), key=KEY).events
    events += topic.send(change("d", row, None, **place), key=KEY).events
    events += topic.send(None, key=KEY, timestamp=NOW + 50).events
    events += topic.send(change("c", None, row | {"id": 2}, **place), key={"id": 2}, headers=headers).events
    assert standing(events, "id", "machine") == {("WO-7", "A")}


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
