"""Each change that stream/kafka/client/faust_app.py makes to Faust, against a real broker."""

import asyncio
import socket
import threading
import time
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.errors import OffsetOutOfRangeError

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.kafka.client.connection import connect
from stream.kafka.client.faust_app import App
from stream.kafka.state.control_records import Position
from tests.support.site import PATIENCE


class Recorder:
    """A processor that keeps what it is given."""

    def __init__(self, start=0):
        self.leases, self.fetches = [], []
        self.start = start
        self.flow = True
        self.error = None
        self.free = asyncio.Event()
        self.free.set()

    @property
    def values(self):
        """Those of the newest lease."""
        fetches = [fetch for fetch in self.fetches if fetch.assignment is self.leases[-1]]
        return [record.value for fetch in fetches for record in fetch.records]

    async def on_assigned(self, assignment):
        self.leases.append(assignment)
        if self.flow:
            self.begin(assignment)

    def begin(self, assignment):
        assignment.next_offsets = {
            each: self.start * each.topic.endswith("events") for each in assignment.partitions
        }

    async def on_revoked(self):
        pass

    async def route(self, fetch):
        await self.free.wait()
        if fetch.records and self.error:
            raise self.error
        self.fetches.append(fetch)

    async def merge(self, fetch):
        pass


async def until(check):
    deadline = time.monotonic() + PATIENCE
    while not check():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.02)


@pytest.fixture
def joined(site, monkeypatch):
    """Runs an application with a recorder, on one partition of input."""
    monkeypatch.chdir(site.folder)
    site.create("events", partitions=1)
    site.create("blocks", partitions=2)
    settings = ServiceSettings(broker=site.address, topic_prefix=site.prefix)
    options = connect(settings)

    @asynccontextmanager
    async def join(recorder):
        app = App(settings, options)
        task = asyncio.create_task(app.run(recorder, [site.topic("events")]))
        try:
            await until(lambda: recorder.leases or task.done())
            yield app, task
        finally:
            task.cancel()
            await app.leave()

    return join


def at(offset):
    return Position(topic_id="any", offset=offset)


def numbered(count):
    return [b"%d" % number for number in range(count)]


def test_a_fetch_is_one_event_and_only_the_holder_of_the_lease_commits(site, joined):
    site.send(numbered(1_000))

    async def scenario():
        async with joined(recorder := Recorder()) as (app, _):
            await until(lambda: recorder.values == numbered(1_000))
            (fetch,) = [each for each in recorder.fetches if each.records]
            assert (fetch.next_offset, fetch.end_offset) == (1_000, 1_000)
            await app.consumer.commit()
            assert site.committed("events") == 0
            stale = replace(fetch.assignment, generation=fetch.assignment.generation - 1)
            assert not await app.commit_positions(stale, {fetch.partition: at(900)})
            assert await app.commit_positions(fetch.assignment, {fetch.partition: at(400)})
            assert [each.daemon for each in threading.enumerate() if hasattr(each, "service")] == [True]
        assert site.committed("events") == 400
        with site.admin() as admin:
            assert admin.describe_groups([site.prefix])[site.prefix]["members"] == []
        async with joined(recorder := Recorder(start=400)):
            await until(lambda: recorder.values == numbered(1_000)[400:])

    asyncio.run(scenario())
    assert [path.name for path in site.folder.iterdir()] == ["fleet.toml"]


def test_what_was_never_committed_comes_again_after_a_rebalance(site, joined):
    site.send(numbered(10))

    async def scenario():
        async with joined(recorder := Recorder()):
            await until(lambda: recorder.values == numbered(10))
            async with joined(other := Recorder()):
                await until(lambda: len(recorder.leases) > 1)
            assert recorder.leases[0].ended
            assert other.leases[0].generation == recorder.leases[1].generation
            await until(lambda: len(recorder.leases[-1].partitions) == 3 and recorder.values == numbered(10))

    asyncio.run(scenario())


def test_a_poll_that_outlasts_a_rebalance_takes_nothing_from_the_next_lease(site, joined, monkeypatch):
    monkeypatch.setattr("stream.kafka.client.faust_app._POLL_MILLISECONDS", 5_000)

    async def scenario():
        async with joined(recorder := Recorder()) as (app, _):
            await asyncio.sleep(0.5)
            await app.rejoin(recorder.leases[0])
            await until(lambda: len(recorder.leases) > 1)
            site.send(numbered(10))
            await until(lambda: any(fetch.next_offset == 10 for fetch in recorder.fetches))
            assert recorder.values == numbered(10)

    asyncio.run(scenario())


def test_nothing_is_fetched_before_recovery_or_far_ahead_of_a_busy_agent(site, joined):
    site.send(numbered(40_000))

    async def scenario():
        recorder = Recorder()
        recorder.flow = False
        recorder.free.clear()
        async with joined(recorder):
            (assignment,) = recorder.leases
            await asyncio.sleep(0.5)
            assert not assignment._fetched
            recorder.begin(assignment)
            await until(lambda: any(offset for offset, *_ in assignment._fetched.values()))
            await asyncio.sleep(1)
            assert max(offset for offset, *_ in assignment._fetched.values()) <= 25_000
            recorder.free.set()
            await until(lambda: recorder.values == numbered(40_000))

    asyncio.run(scenario())


def test_an_offset_that_has_gone_ends_the_lease_and_is_never_reset(site, joined):
    site.send(numbered(5))
    site.delete_records("events")
    site.send(numbered(5))

    async def scenario():
        async with joined(recorder := Recorder()):
            await until(lambda: len(recorder.leases) > 1)
            assert not [fetch for fetch in recorder.fetches if fetch.records]
            recorder.start = 5
            await until(lambda: recorder.values == numbered(5))

    asyncio.run(scenario())


@pytest.mark.parametrize("repeated", ["position", "fetch"])
def test_an_error_that_two_leaders_give_does_not_end_fetching(site, joined, monkeypatch, caplog, repeated):
    """After a change of leader, the old one's request may still be open beside the new one's."""
    plan = Fetcher._get_actions_per_node

    def twice(fetcher, assignment):
        fetches, positions, *rest = plan(fetcher, assignment)
        if repeated == "fetch":
            return 2 * fetches, positions, *rest
        return fetches, {node: 2 * partitions for node, partitions in positions.items()}, *rest

    monkeypatch.setattr(Fetcher, "_get_actions_per_node", twice)
    site.send(numbered(5))
    site.delete_records("events")
    site.send(numbered(5))

    async def scenario():
        recorder = Recorder()
        recorder.flow = False
        async with joined(recorder) as (app, task):
            fetcher = app._thread._consumer._fetcher
            await until(lambda: len(fetcher._records) == 3 or fetcher.error_future.done())
            # With nobody polling, the first refusal of offset 0 is still there when the second comes.
            gone = TopicPartition(site.topic("events"), 0)
            fetcher._loop.call_soon_threadsafe(seek_all, fetcher)
            await until(lambda: is_out_of_range(fetcher._records.get(gone)) or fetcher.error_future.done())
            await asyncio.sleep(0.5)
            assert not fetcher.error_future.done()
            recorder.start, recorder.flow = 5, True
            recorder.begin(recorder.leases[-1])
            await until(lambda: recorder.values == numbered(5) or task.done())
            assert not task.done() and "Traceback" not in caplog.text

    def seek_all(fetcher):
        for partition in list(fetcher._records):
            fetcher.seek_to(partition, 0)

    def is_out_of_range(result):
        return isinstance(getattr(result, "_error", None), OffsetOutOfRangeError)

    asyncio.run(scenario())


def test_a_client_that_has_stopped_fetching_ends_the_application(joined, monkeypatch):
    async def scenario():
        async with joined(recorder := Recorder()) as (_, task):
            await until(lambda: recorder.fetches)
            monkeypatch.setattr(Fetcher, "_get_actions_per_node", lambda *_: 1 / 0)
            with pytest.raises(FleetverdictError, match=r"cannot consume .* during data retrieval"):
                await asyncio.wait_for(task, PATIENCE)

    asyncio.run(scenario())


def test_a_broker_that_is_away_at_the_start_is_waited_for(site, caplog):
    site.create("events")
    site.create("blocks")
    settings = ServiceSettings(broker=site.address, topic_prefix=site.prefix)
    options = connect(settings)

    async def scenario(servers):
        app, recorder = App(settings, {**options, "bootstrap_servers": servers}), Recorder()
        task = asyncio.create_task(app.run(recorder, [site.topic("events")]))
        try:
            await until(lambda: "Cannot join the consumer group yet" in caplog.text or task.done())
            servers[:] = [site.address]
            await until(lambda: recorder.leases or task.done())
            assert not task.done()
        finally:
            task.cancel()
            await app.leave()

    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        asyncio.run(scenario([f"127.0.0.1:{unlistening.getsockname()[1]}"]))


def test_an_agent_s_error_ends_the_application(site, joined):
    site.send(numbered(1))

    async def scenario():
        recorder = Recorder()
        recorder.error = ZeroDivisionError()
        async with joined(recorder) as (_, task):
            with pytest.raises(ZeroDivisionError):
                await task

    asyncio.run(scenario())
    assert site.committed("events") == 0


def test_a_fetch_that_faust_drops_is_noticed(site, joined):
    async def scenario():
        async with joined(recorder := Recorder()) as (app, task):
            await until(lambda: recorder.fetches)
            recorder.free.clear()
            partition, assignment = recorder.fetches[0].partition, recorder.fetches[0].assignment
            for count in (1, 2):
                site.send([b"x"])
                await until(lambda count=count: assignment._fetched[partition][0] == count)
            await asyncio.sleep(0.5)
            app.flow_control.clear()
            recorder.free.set()
            site.send([b"x"])
            with pytest.raises(FleetverdictError, match="were dropped"):
                await asyncio.wait_for(task, PATIENCE)

    asyncio.run(scenario())
