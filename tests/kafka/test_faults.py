"""Each fault once, under load. Every test ends with the reports of `evaluate`, and every due alert."""

import json
import random
import time

import pytest

from tests.support.load import BATCHES, Load, hourly_events
from tests.support.processes import eventually, fetch, fetch_json
from tests.support.site import PATIENCE


def finish(site, load, *workers):
    expected = site.evaluate(load.events)
    assert {report["sequential"]["verdict"] for report in expected.values()} >= {"accept", "reject"}
    site.wait_for_reports(expected, *workers)
    return expected


def wait_for_work(worker):
    """Until the worker has routed events and owns a batch."""
    worker.wait_until_ready()
    before = worker.value("fleetverdict_events_total")
    eventually(
        lambda: worker.value("fleetverdict_events_total") > before and worker.exported_batches(), PATIENCE
    )


def wait_for_sharing(first, second):
    def is_shared():
        mine, theirs = first.exported_batches(), second.exported_batches()
        return mine and theirs and not mine & theirs and mine | theirs == set(BATCHES)

    eventually(is_shared, PATIENCE)


def test_kill_9_at_random_moments_with_no_local_state(site):
    chance = random.Random(3)
    with Load(site) as load:
        for _ in range(3):
            worker = site.start().wait_until_ready()
            load.wait_for(chance.randrange(600))
            worker.kill()
        # Each worker runs in a new, empty folder.
        worker = site.start()
        wait_for_work(worker)
    finish(site, load, worker)


def test_kill_9_of_a_worker_that_forwards_its_batches_in_turns(site):
    with Load(site, hours_per_second=50) as load:
        for _ in range(2):
            # With no time to judge, a worker is hurried for as long as events flow.
            worker = site.start(constants={"processing.scheduler.TICK_SECONDS": 0}).wait_until_ready()
            load.wait_for(3_000)
            worker.kill()
    finish(site, load, site.start())


def test_a_second_worker_joins_and_leaves(site):
    with Load(site) as load:
        first = site.start()
        wait_for_work(first)
        second = site.start()
        wait_for_sharing(first, second)
        for worker in (first, second):
            listed = worker.url + "/api/v1/batches"
            eventually(lambda url=listed: fetch_json(url)["batches"].keys() == set(BATCHES), PATIENCE)
        load.wait_for(500)
        first.stop()
        third = site.start()
        wait_for_sharing(second, third)
    finish(site, load, second, third)
    second.stop()
    eventually(lambda: third.exported_batches() == set(BATCHES), PATIENCE)
    finish(site, load, third)
    ids = [alert["id"] for alert in site.alerts()]
    assert len(ids) == len(set(ids)), "clean rebalances repeat no alert"


def test_a_worker_with_no_partition_stands_by_and_takes_over(site):
    site.env |= {"FLEETVERDICT_PARTITIONS": "1", "FLEETVERDICT_STUCK_SECONDS": "3"}
    workers = [site.start().wait_until_ready(), site.start(), site.start()]

    def roles():
        spares = [each for each in workers if "has 0 of 1" in each.log.rpartition("This worker")[2]]
        assert len(spares) == 2 and all(each.status("/readyz") == 200 for each in workers)
        return *spares, next(each for each in workers if each not in spares)

    with Load(site) as load:
        spare, other, owner = eventually(roles, PATIENCE)
        time.sleep(4)
        assert spare.status("/healthz") == other.status("/healthz") == 200
        assert fetch_json(spare.url + "/api/v1/batches")["batches"].keys() == set(BATCHES)
        other.stop()
        owner.kill()
        load.wait_for(500)
    finish(site, load, spare)


def test_a_frozen_worker_wakes_and_then_all_restart_from_the_compacted_state(site):
    with Load(site) as load:
        first, second = site.start(), site.start()
        wait_for_sharing(first, second)
        site.compact_quickly()
        first.freeze()
        eventually(lambda: second.exported_batches() == set(BATCHES), PATIENCE)
        load.wait_for(1_000)
        first.wake()
        wait_for_sharing(first, second)
        load.wait_for(500)
        eventually(site.state_was_compacted, PATIENCE)
    expected = finish(site, load, first, second)
    first.kill()
    second.kill()
    site.delete_records("events")
    site.delete_records("blocks")
    site.wait_for_reports(expected, site.start())


def test_a_worker_that_slept_through_another_s_whole_term_reads_the_state_again(site):
    with Load(site) as load:
        sleeper = site.start()
        wait_for_work(sleeper)
        sleeper.freeze()
        other = site.start()
        wait_for_work(other)
    expected = finish(site, load, other)
    other.stop()
    sleeper.wake()
    site.wait_for_reports(expected, sleeper)


def test_the_owner_mends_a_verdict_that_was_overwritten(site, two_machines):
    worker = site.start().wait_until_ready()
    site.send(two_machines)
    expected = site.evaluate(two_machines)
    site.wait_for_reports(expected, worker)
    site.send([{**site.verdicts()["trial"], "failures": 3}], "verdicts", key=b"trial")
    site.wait_for_reports(expected, worker)


def test_a_broker_restart_shows_on_healthz_and_loses_nothing(site, broker):
    with Load(site) as load:
        worker, leaver = site.start(stuck_seconds=2), site.start(forked=False)
        wait_for_sharing(worker, leaver)
        broker.stop(kill=True)
        try:
            eventually(lambda: worker.status("/healthz") == 503, PATIENCE)
            assert "no progress" in fetch(worker.url + "/healthz")[1]
            leaver.process.terminate()
            assert "stopped without draining" in leaver.error()
        finally:
            broker.start()
        eventually(lambda: worker.status("/healthz") == 200, PATIENCE)
        load.wait_for(500)
    finish(site, load, worker)


@pytest.mark.parametrize("topic", ["blocks", "state", "alerts"])
def test_a_refused_write_stops_the_worker_and_loses_nothing(site, topic):
    worker = site.start().wait_until_ready()
    site.alter(topic, max_message_bytes=100)
    with Load(site) as load:
        assert f"cannot write to the topic {site.topic(topic)}" in worker.error()
        site.alter(topic, max_message_bytes=1_000_000)
        worker = site.start()
        wait_for_work(worker)
    finish(site, load, worker)


def test_aborted_transactions_count_for_nothing_and_leave_no_lag(site):
    worker = site.start().wait_until_ready()
    hours, committed = hourly_events(5), []
    with site.producer(transactional_id=site.prefix) as producer:
        producer.init_transactions()
        for number in range(8):
            events = [event for _ in range(20) for event in next(hours)]
            producer.begin_transaction()
            for event in events:
                producer.send(site.topic("events"), json.dumps(event).encode(), event["machine"].encode())
            producer.flush()
            if number % 2:
                producer.abort_transaction()
            else:
                producer.commit_transaction()
                committed += events
    everything = len(site.records("events"))
    eventually(lambda: site.committed("events") == everything + 8 * 4, PATIENCE)
    site.wait_for_reports(site.evaluate(committed), worker)
    assert worker.value("fleetverdict_events_total") == len(committed)


def test_sigterm_sees_what_was_taken_through_to_the_verdicts(site):
    with Load(site) as load:
        worker = site.start()
        wait_for_work(worker)
        worker.stop()
    with site.admin() as admin:
        offsets = admin.list_group_offsets(site.prefix)[site.prefix]
    taken = [
        each for each in site.records("events") if each.offset < offsets[each.topic, each.partition].offset
    ]
    assert 0 < len(taken) <= len(load.events)
    site.check_verdicts(site.evaluate([json.loads(record.value) for record in taken]))


def test_readyz_fails_until_the_worker_has_its_state(site):
    holder = site.start(session_timeout_seconds=200).wait_until_ready()
    holder.freeze()
    worker = site.start()
    eventually(lambda: worker.status("/healthz") == 200, PATIENCE)
    # The group cannot rebalance while one member sleeps.
    for _ in range(10):
        assert worker.status("/readyz") == 503
        time.sleep(0.1)
    holder.wake()
    worker.wait_until_ready()
