"""No record, batch of records or codec wedges a worker, and what cannot be read is named."""

import asyncio
import json
import subprocess

from stream.config.service import ServiceSettings
from stream.kafka.client.connection import connect
from stream.kafka.client.partition_reader import reading
from tests.support.paths import program
from tests.support.processes import eventually
from tests.support.site import PATIENCE

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]


def kcat(site, lines, *options):
    command = [program("kcat"), "-P", "-b", site.address, "-t", site.topic("events"), "-X", "linger.ms=200"]
    subprocess.run([*command, *options], input="\n".join(lines).encode(), check=True, timeout=PATIENCE)


def in_batch(batch, events):
    return [{**event, "batch": batch} for event in events]


def test_a_header_name_in_latin_1_is_no_obstacle_in_any_codec(site, two_machines):
    site.create("events", partitions=1)
    for codec in CODECS:
        lines = [*map(json.dumps, in_batch(codec, two_machines)), f"garbage in {codec}"]
        kcat(site, lines, "-z", codec, "-H", b"Gr\xf6\xdfe=\xff", "-H", "empty")
    worker = site.start()
    site.wait_for_reports(
        site.evaluate([event for codec in CODECS for event in in_batch(codec, two_machines)]), worker
    )
    letters = site.dead_letters()
    assert [each["value"] for each in letters] == [f"garbage in {codec}" for codec in CODECS]
    assert [each["origin"]["offset"] for each in letters] == [34, 69, 104, 139, 174]
    assert "Refused 5 records to" in worker.log
    assert site.gaps() == []


def test_records_that_cannot_be_read_are_named_and_leave_a_gap(site, broker, two_machines):
    site.create("events", partitions=1)
    kcat(site, ["x" * 100_000] * 3, "-z", "zstd")
    kcat(site, ["rots on the disk"] * 2)
    site.send(two_machines)
    (segment,) = broker.folder.glob(f"logs/{site.topic('events')}-0/*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().index(b"rots on"))
        file.write(b"R")

    worker = site.start(constants={"client.record_batches.MOST_INFLATED_BYTES": 2**18})
    eventually(lambda: len(site.gaps()) == 2 and site.verdicts()["trial"]["failures"] == 17, PATIENCE)
    place = f"of partition 0 of {site.topic('events')} cannot be read"
    assert f"offsets 0 to 2 {place} (they are no valid zstd, or inflate to over" in worker.log
    assert f"offsets 3 to 4 {place} (their checksum is wrong)" in worker.log
    assert worker.value("fleetverdict_lost_records_total") == 5
    eventually(lambda: site.warned() == {"trial"}, PATIENCE)

    site.send([b"no block"], "blocks", partition=0)
    eventually(lambda: len(site.gaps()) == 3, PATIENCE)
    worker.stop()


def test_records_are_unpacked_as_another_client_does_it(site):
    site.create("events", partitions=1)
    for codec in (None, "gzip"):
        with site.producer(compression_type=codec) as producer:
            for number in range(2_500):
                key, headers = (b"%d" % number, [("é", b"\xff")]) if number % 3 else (None, [])
                value = None if number % 6 == 1 else b"v" * (number % 50)
                producer.send(site.topic("events"), value, key, headers, timestamp_ms=10**12 + number)
            producer.flush()
    options = connect(ServiceSettings(broker=site.address))

    def fields(record):
        return record.topic, record.offset, record.timestamp, record.key, record.value, list(record.headers)

    async def read_from(offset):
        async with reading(options, partitions=[(site.topic("events"), 0)]) as reader:
            reader._consumer.seek(*reader._consumer.assignment(), offset)
            return [fields(record) async for records in reader.to_the_end() for record in records]

    expected = list(map(fields, site.records("events")))
    assert len(expected) == 5_000
    for offset in (0, 7, 2_507):
        assert asyncio.run(read_from(offset)) == expected[offset:]


def test_lag_counts_the_records_behind_an_open_transaction(site, two_machines):
    site.create("events", partitions=1)
    worker = site.start().wait_until_ready()
    with site.producer(transactional_id=site.prefix) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(site.topic("events"), b"aborted").get(PATIENCE)
        site.send(two_machines)
        eventually(lambda: worker.value("fleetverdict_consumer_lag_records") == 35, PATIENCE)
        assert site.verdicts() == {}
        producer.abort_transaction()
    site.wait_for_reports(site.evaluate(two_machines), worker)

    # A flood of dead letters is logged, but not each of them.
    site.send([b"garbage %d" % number for number in range(3_000)])
    eventually(lambda: site.committed("events") == 3_036, PATIENCE)
    assert 1 <= worker.log.count("the last because 'not JSON") <= 3, worker.log
    listed = json.loads(site.call("dead-letters", "list", "--after", 2_998, "--json"))["dead_letters"]
    assert [(each["number"], each["value"]) for each in listed] == [
        (2_999, "garbage 2998"),
        (3_000, "garbage 2999"),
    ]
