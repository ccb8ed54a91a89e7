"""Whatever Kafka loses is repaired, or refused, or shown in the reports. It never passes in silence."""

import json

import pytest
from kafka import TopicPartition
from kafka.structs import OffsetAndMetadata

from tests.support.load import BATCHES
from tests.support.processes import eventually, fetch_json
from tests.support.site import PATIENCE


def serving(site, events):
    """A worker that has stored these events."""
    site.create("events", partitions=4)
    site.send(events)
    worker = site.start()
    site.wait_for_reports(site.evaluate(events), worker)
    return worker


def mend_and_close(site, worker, events):
    site.send(events)
    assert site.call("gaps", "close", *(gap["id"] for gap in site.gaps())).startswith("Closed ")
    site.wait_for_reports(site.evaluate(events), worker)
    assert site.gaps() == []
    eventually(lambda: worker.value("fleetverdict_open_gaps") == 0, PATIENCE)


def test_what_is_lost_while_the_worker_is_stopped_is_rebuilt_from_a_whole_input(site, history):
    first, *_ = history
    worker, expected = serving(site, first), site.evaluate(first)

    def lose_all_but_the_verdicts():
        site.delete("state", "blocks", "control")
        site.delete_group()

    def lose_state_and_offsets():
        site.delete("state")
        site.delete_group()

    for lose, repairs in [
        (lambda: site.recreate("state"), 4),
        (lambda: site.empty_state(2), 1),
        (lambda: site.recreate("blocks"), 4),
        (lose_state_and_offsets, 4),
        (lose_all_but_the_verdicts, 4),
    ]:
        worker.stop()
        lose()
        worker = site.start()
        site.wait_for_reports(expected, worker)
        assert "Stored evidence is lost" in worker.log
        assert worker.value("fleetverdict_repaired_partitions_total") == repairs

    # What was rebuilt is stored, and is not taken for a loss again.
    worker.stop()
    site.delete_records("events")
    worker = site.start()
    site.wait_for_reports(expected, worker)
    assert "lost" not in worker.log


def test_a_running_worker_stores_from_memory_what_the_state_has_lost(site, history):
    events = history[0]
    worker = serving(site, events)
    site.delete_records("events")
    alerts = site.alerts()

    for lose, repairs, later in [
        (lambda: site.empty_state(1), 1, history[1]),
        (lambda: site.recreate("state"), 5, history[2]),
        (lambda: site.delete("state", "control", "verdicts"), 9, []),
    ]:
        lose()
        site.send(later)
        events = events + later
        eventually(lambda n=repairs: worker.value("fleetverdict_repaired_partitions_total") == n, PATIENCE)
        site.wait_for_reports(expected := site.evaluate(events), worker)

    worker.stop()
    site.delete_records("events")
    worker = site.start()
    site.wait_for_reports(expected, worker)
    assert "lost" not in worker.log
    ids = [alert["id"] for alert in site.alerts()]
    assert len(ids) == len(set(ids)) >= len(alerts) > 0


def test_workers_see_each_other_again_once_the_verdicts_and_alerts_are_made_anew(site, history):
    workers = [serving(site, history[0][: len(history[0]) // 10]), site.start().wait_until_ready()]
    eventually(lambda: all(worker.value("fleetverdict_batches") for worker in workers), PATIENCE)
    site.delete("verdicts", "alerts")
    eventually(lambda: any("again." in worker.log for worker in workers), PATIENCE)
    site.send(history[0])
    hours = {batch: report["operating_hours"] for batch, report in site.evaluate(history[0]).items()}

    def shows_all(worker):
        listed = fetch_json(f"{worker.url}/api/v1/batches")["batches"]
        shown = {alert["id"] for alert in fetch_json(f"{worker.url}/api/v1/alerts")["alerts"]}
        assert {batch: each["operating_hours"] for batch, each in listed.items()} == hours
        return shown >= {alert["id"] for alert in site.alerts()} > set()

    eventually(lambda: all(map(shows_all, workers)), PATIENCE)


def test_blocks_that_are_lost_unread_are_rebuilt_under_a_running_worker(site, history):
    worker = serving(site, history[0])
    worker.freeze()
    # Another worker would have routed these, and committed their offsets.
    site.send([b"a block"], "blocks", partition=3)
    site.delete_records("blocks")
    worker.wake()
    eventually(lambda: worker.value("fleetverdict_repaired_partitions_total") == 1, PATIENCE)
    site.recreate("blocks")
    site.send(history[1])
    eventually(lambda: worker.value("fleetverdict_repaired_partitions_total") == 5, PATIENCE)
    site.wait_for_reports(site.evaluate(history[0] + history[1]), worker)


@pytest.mark.parametrize("topic", ["state", "blocks"])
def test_without_a_whole_input_the_worker_refuses_until_a_gap_is_allowed(site, history, topic):
    serving(site, history[0]).stop()
    verdicts = site.verdicts()
    site.delete_records("events")
    site.recreate(topic)
    site.send(history[1])
    message = site.start().error()
    assert f"{site.topic(topic)} (partitions 0, 1, 2, 3) was deleted" in message
    assert "no longer has its records" in message
    assert "fleetverdict gaps rebuild" in message
    assert site.verdicts() == verdicts
    assert "stored evidence is lost" in site.call("export", status=1)
    assert [gap["status"] for gap in site.gaps()] == ["waiting"]

    assert site.call("gaps", "rebuild").startswith("Opened the gap kafka-")
    worker = site.start()
    eventually(lambda: site.warned() == set(BATCHES), PATIENCE)
    mend_and_close(site, worker, history[0] + history[1])


def test_lost_or_moved_offsets_lose_nothing(site, history):
    serving(site, history[0]).stop()
    site.delete_records("events")
    site.delete_records("blocks")
    site.delete_group()
    site.send(history[1])
    worker = site.start()
    site.wait_for_reports(site.evaluate(history[0] + history[1]), worker)
    worker.stop()

    site.send(history[2])
    ends = {TopicPartition(each.topic, each.partition): each.offset + 1 for each in site.records("events")}
    with site.admin() as admin:
        admin.alter_group_offsets(
            site.prefix, {at: OffsetAndMetadata(end, "", -1) for at, end in ends.items()}
        )
    assert site.committed("events") == sum(map(len, history))
    worker = site.start()
    site.wait_for_reports(site.evaluate([event for part in history for event in part]), worker)
    assert site.gaps() == []


@pytest.mark.parametrize("offsets", ["kept", "expired"])
def test_input_that_is_deleted_unread_opens_a_gap_in_every_batch(site, history, two_machines, offsets):
    serving(site, history[0]).stop()
    site.send(history[1])
    site.delete_records("events")
    site.send(history[2])
    if offsets == "expired":
        site.delete_group()
    worker = site.start()
    eventually(lambda: site.warned() == set(BATCHES), PATIENCE)
    assert "before they were read" in worker.log
    assert worker.value("fleetverdict_lost_records_total") == len(history[1])
    eventually(lambda: worker.value("fleetverdict_open_gaps") == 1, PATIENCE)

    # It outlasts the worker, and reaches a batch whose first events may have been among those lost.
    worker.stop()
    site.send(two_machines)
    assert "have yet to store 34 records" in site.call("gaps", "close", site.gaps()[0]["id"], status=1)
    worker = site.start()
    eventually(lambda: site.warned() == {*BATCHES, "trial"}, PATIENCE)
    (gap,) = site.gaps()
    assert gap["batches"] == [*BATCHES, "trial"]
    assert f"{gap['id']}: open" in site.call("gaps", "list")
    exported = list(map(json.loads, site.call("export", "--batch", "lot-0").splitlines()))
    assert site.evaluate(exported)["lot-0"] == fetch_json(worker.url + "/api/v1/batches/lot-0")
    assert "there is no gap 'other'" in site.call("gaps", "close", "other", status=2)
    mend_and_close(site, worker, [*two_machines, *(event for part in history for event in part)])


@pytest.mark.parametrize("loss", ["recreated", "deleted records"])
def test_input_that_is_lost_while_the_worker_is_paused_opens_a_gap(site, history, loss):
    site.env["FLEETVERDICT_SESSION_TIMEOUT_SECONDS"] = "60"
    worker = serving(site, history[1])
    worker.freeze()
    if loss == "recreated":
        site.recreate("events")
    else:
        # The first part may still reach the worker, in answer to a fetch that is under way.
        site.send(history[2])
        site.send(history[2])
        site.delete_records("events")
    # More than was read before, so that the old offsets exist again.
    site.send(history[0])
    worker.wake()
    eventually(lambda: site.warned() == set(BATCHES), PATIENCE)
    (gap,) = site.gaps()
    site.call("gaps", "close", gap["id"])
    if loss == "recreated":
        site.wait_for_reports(site.evaluate(history[0] + history[1]), worker)
    else:
        eventually(lambda: not site.warned(), PATIENCE)


def test_after_a_rebuild_no_alert_is_repeated_or_gets_an_id_that_was_used(site, two_machines):
    def revised(revision, **fields):
        failures = [each for each in two_machines if each["type"] == "failure"]
        return [{**each, "revision": revision, **fields} for each in failures]

    def heard():
        alerts = {each["id"]: each["data"] for each in site.alerts()}.values()
        statuses = [each["status"] for each in alerts if each["rule"] == "sequential"]
        return [status for status in statuses if status != "provisional"]

    site.configure(site.config.read_text() + "test_from = 2020-01-01\n")
    worker = serving(site, two_machines)
    site.send(revised(1, void=True), key=b"one")
    eventually(lambda: heard()[-1] == "resolved", PATIENCE)
    site.send(revised(2), key=b"one")
    site.wait_for_reports(expected := site.evaluate(two_machines + revised(2)), worker)
    worker.stop()
    before = site.alerts()

    site.recreate("state")
    worker = site.start()
    site.wait_for_reports(expected, worker)
    worker.stop()
    assert site.alerts() == before
    site.start()
    site.send(revised(3, void=True), key=b"one")
    eventually(lambda: heard()[-2:] == ["firing", "resolved"], PATIENCE)
    assert not {each["id"] for each in before} & {each["id"] for each in site.alerts()[len(before) :]}


def test_a_new_installation_starts_where_its_input_starts(site, history):
    site.create("events", partitions=4)
    site.send(history[2])
    site.delete_records("events")
    worker, expected = serving(site, history[0]), site.evaluate(history[0])
    worker.stop()
    site.delete("state")
    site.wait_for_reports(expected, site.start())
    assert site.gaps() == []


def test_a_gap_that_came_as_an_event_is_listed_and_closed_too(site, two_machines):
    gap = {
        "type": "gap",
        "batch": "trial",
        "id": "moved",
        "time": 1_767_571_200,
        "note": "Lost\x1b elsewhere",
    }
    worker = serving(site, [*two_machines, gap])
    assert [(each["id"], each["batches"]) for each in site.gaps()] == [("moved", ["trial"])]
    assert r"Lost\x1b elsewhere" in site.call("gaps", "list")
    mend_and_close(site, worker, two_machines)
