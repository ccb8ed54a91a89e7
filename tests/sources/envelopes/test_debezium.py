"""PostgreSQL's changes, sent by Debezium's connector in Kafka Connect and read by the service on Kafka.

The service is reached only through its configuration file, its topics and its API. SQL says what to expect.
"""

import json
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.support.paths import program
from tests.support.postgres import USER, postgres
from tests.support.processes import eventually, fetch_json, free_port, running
from tests.support.site import PATIENCE, Site

CONNECT = Path(__file__).parent / "connect"
JSON = "org.apache.kafka.connect.json.JsonConverter"
SCHEMALESS = {
    "key.converter": JSON,
    "key.converter.schemas.enable": "false",
    "value.converter": JSON,
    "value.converter.schemas.enable": "false",
}
FLATTENED = {"transforms": "flat", "transforms.flat.type": "io.debezium.transforms.ExtractNewRecordState"}
CONNECTORS = {
    "schemas": {},
    "schemaless": {**SCHEMALESS, "hstore.handling.mode": "map"},
    "flattened": {
        **SCHEMALESS,
        **FLATTENED,
        "transforms.flat.delete.tombstone.handling.mode": "rewrite",
        "transforms.flat.add.fields": "op,source.ts_ms,lsn",
    },
    "tombstones": {
        **SCHEMALESS,
        **FLATTENED,
        "transforms.flat.delete.tombstone.handling.mode": "tombstone",
        "transforms.flat.add.fields": "op",
        "decimal.handling.mode": "string",
    },
    # Bare rows in Connect's own types, with nothing of Debezium's.
    "plain": {**FLATTENED, "time.precision.mode": "connect", "table.include.list": "public.meters"},
}
METERS = {"schemas": "schemas", "schemaless": "plain", "flattened": "plain", "tombstones": "tombstones"}
"""For each connector of orders, that of its meters. A decimal of fixed scale needs a schema or text."""

APPROVED = {"details.state": "approved"}
LARGE_VALUES = {
    "a": "x*",
    "b": "eHh4*",
    "c.x": "x*",
    "d[0]": "x*",
    "e[0]": "eHh4*",
    "f[0]": "1",
    "g[0]": "1",
    "h[0]": ["2026-03-01*", "20513"],
    "i[0]": "aaaaaaaa-*",
}
"""A filter that the row of large_orders passes, and that a placeholder in any of its columns fails."""
TABLES = {
    "orders": ({"time": "failed_at"}, APPROVED),
    "full_orders": ({"time": "failed_on", "id": "number"}, APPROVED),
    "large_orders": ({"time": "failed_at"}, LARGE_VALUES),
}
"""Each table's own `columns`, and its `where`."""
BATCHES = {f"{connector}-{table}": (connector, table) for connector in METERS for table in TABLES}

UNCHANGED_LARGE_VALUES = """
UPDATE {table} SET wrench_time = 1.5 WHERE id = 1;
UPDATE {table} SET wrench_time = 2.5 WHERE id = 1;
UPDATE {table} SET asset = 'B' WHERE id = 2;
UPDATE {table} SET details = job('draft') WHERE id = 3;
UPDATE {table} SET wrench_time = 3.5 WHERE id = 3;
UPDATE {table} SET cause = 'SCH' WHERE id = 4;
"""
DELETIONS = """
DELETE FROM {table} WHERE id = 5;
UPDATE {table} SET id = 23 WHERE id = 13;
"""
# A new segment of the log resets the low bits of the position, so those cannot order the changes.
ONE_TRANSACTION = """
BEGIN;
INSERT INTO {table} SELECT * FROM new_order(14, job('draft'));
INSERT INTO {table} SELECT * FROM new_order(15);
DELETE FROM {table} WHERE id = 2;
UPDATE {table} SET asset = 'B', wrench_time = 7.5 WHERE id = 6;
SELECT pg_switch_wal();
UPDATE {table} SET asset = 'A', wrench_time = 4.5 WHERE id = 6;
UPDATE {table} SET details = job('approved') WHERE id = 14;
UPDATE {table} SET details = job('draft') WHERE id = 15;
INSERT INTO {table} SELECT * FROM new_order(2);
COMMIT;
"""
AFTER_A_RESTART = """
UPDATE {table} SET asset = 'B' WHERE id = 1;
UPDATE {table} SET wrench_time = 5.5 WHERE id = 3;
UPDATE {table} SET cause = 'BRK' WHERE id = 4;
DELETE FROM {table} WHERE id = 6;
"""


def inline(table):
    return "{" + ", ".join(f"{json.dumps(key)} = {json.dumps(value)}" for key, value in table.items()) + "}"


@pytest.fixture
def database(tmp_path):
    with postgres(tmp_path / "postgres.log") as database:
        database.run((CONNECT / "schema.sql").read_text())
        yield database


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker.address, tmp_path) as site:
        site.env["FLEETVERDICT_PARTITIONS"] = "2"
        for connector in CONNECTORS:
            for table in ("meters", *TABLES):
                site.create(f"{connector}.public.{table}", 2)
        text = '[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70\n'
        for batch, (connector, table) in BATCHES.items():
            columns, where = TABLES[table]
            text += f"""
[[inputs]]
topic = "{site.topic(METERS[connector])}.public.meters"
batch = "{batch}"
kind = "reading"
columns = {{ machine = "asset", time = "read_at", hours = "smu" }}

[[inputs]]
topic = "{site.topic(connector)}.public.{table}"
batch = "{batch}"
columns = {inline({"machine": "asset", "type": "cause", "repair_hours": "wrench_time", **columns})}
values = {{ BRK = "failure", SCH = "maintenance" }}
where = {inline(where)}
"""
        site.configure(text)
        yield site
    print(site.logs)


def class_path(folder):
    """The jars of Connect and Debezium. Maven fetches them once, and keeps them in its own cache."""
    path = folder / "class-path"
    if not path.exists():
        listing = ["--quiet", "--batch-mode", "dependency:build-classpath", f"-Dmdep.outputFile={path}"]
        subprocess.run([program("mvn"), "--file", CONNECT / "pom.xml", *listing], check=True, timeout=600)
    return path.read_text().strip()


@contextmanager
def kafka_connect(site, database):
    """The process of a standalone worker with the `CONNECTORS`. It stores offsets only when it stops."""
    files = {
        "worker": {
            "bootstrap.servers": site.address,
            "listeners": f"http://127.0.0.1:{free_port()}",
            "key.converter": JSON,
            "value.converter": JSON,
            "offset.storage.file.filename": site.folder / "offsets",
            "offset.flush.interval.ms": 3_600_000,
            "plugin.discovery": "service_load",
        }
    }
    for name, settings in CONNECTORS.items():
        files[name] = settings | {
            "name": name,
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "database.hostname": "127.0.0.1",
            "database.port": database.port,
            "database.user": USER,
            "database.dbname": "postgres",
            "plugin.name": "pgoutput",
            "slot.name": name,
            "publication.name": name,
            "topic.prefix": site.topic(name),
            "poll.interval.ms": 50,
            "snapshot.delay.ms": 4_000,
        }
    for name, settings in files.items():
        (site.folder / name).write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    java = [program("java"), "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Duser.timezone=UTC"]
    java += ["-Djava.net.preferIPv4Stack=true", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"]
    java += ["-cp", class_path(site.folder), "org.apache.kafka.connect.cli.ConnectStandalone"]
    with running([*java, *files], site.folder / "connect.log", cwd=site.folder) as process:
        try:
            yield process
        finally:
            print((site.folder / "connect.log").read_text()[-3000:])


def change(database, script):
    database.run("".join(script.format(table=table) for table in ("orders", "full_orders")))


def change_before_each_snapshot(database):
    """Update a row for each connector, after its slot fixes what its snapshot sees and before it reads."""
    slots = "SELECT slot_name FROM pg_replication_slots WHERE confirmed_flush_lsn IS NOT NULL"
    for count in range(1, len(CONNECTORS) + 1):
        eventually(lambda least=count: len(database.rows(slots)) >= least, PATIENCE)
        change(database, f"UPDATE {{table}} SET wrench_time = 0.5 WHERE id = {7 + count};")


def failures_in(database, table):
    """The id, machine, time and hours of repair of each failure, by SQL."""
    columns, _ = TABLES[table]
    rows = database.rows(f"""
        SELECT {columns.get("id", "id")}::text AS id, asset, {columns["time"]}::timestamp AS at, wrench_time
        FROM {table} WHERE cause = 'BRK' AND details ->> 'state' = 'approved'
    """)
    return sorted(
        (row["id"], row["asset"], datetime.fromisoformat(row["at"]).replace(tzinfo=UTC), row["wrench_time"])
        for row in rows
    )


def failures_served(worker, batch):
    return sorted(
        (each["id"], each["machine"], datetime.fromisoformat(each["time"]), each["repair_hours"])
        for each in fetch_json(f"{worker.url}/api/v1/failures?batch={batch}")["failures"]
        if each["counts"]
    )


def wait_for_agreement(site, worker, database, tables=TABLES):
    """Wait until the batches of these tables have the database's hours and failures, with no lag."""
    failures = {table: failures_in(database, table) for table in tables}
    meters = database.rows("SELECT max(smu) - min(smu) AS hours FROM meters GROUP BY asset")
    expected = {batch: failures[table] for batch, (_, table) in BATCHES.items() if table in tables}

    def check():
        assert worker.value("fleetverdict_consumer_lag_records") == 0
        verdicts = site.verdicts()
        for batch, rows in expected.items():
            assert failures_served(worker, batch) == rows, batch
            assert verdicts[batch]["operating_hours"] == sum(each["hours"] for each in meters), batch
            assert verdicts[batch]["failures"] == len(rows), batch
        return True

    eventually(check, PATIENCE)


def sent(site, table, operation):
    """The changes of one kind, as the connector with no schemas and no transform wrote them."""
    values = [json.loads(each.value) for each in site.records(f"schemaless.public.{table}") if each.value]
    return [value for value in values if value["op"] == operation]


@pytest.mark.timeout(900)  # The first run fetches the jars.
def test_the_failures_follow_the_tables(database, site):
    worker = site.start().wait_until_ready()

    # A snapshot's row does not outrank a later change, though it bears a later time.
    with kafka_connect(site, database):
        change_before_each_snapshot(database)
        wait_for_agreement(site, worker, database)
    snapshot = {each["after"]["id"]: each["source"]["ts_ms"] for each in sent(site, "orders", "r")}
    assert any(each["source"]["ts_ms"] < snapshot[each["after"]["id"]] for each in sent(site, "orders", "u"))

    with kafka_connect(site, database) as connect:
        change(database, UNCHANGED_LARGE_VALUES)
        database.run("UPDATE large_orders SET wrench_time = 1.5")
        wait_for_agreement(site, worker, database)
        details = [each["after"]["details"] for each in sent(site, "orders", "u") if each["after"]["id"] == 1]
        assert details == ["__debezium_unavailable_value"] * 2
        (large,) = sent(site, "large_orders", "u")
        assert all(len(json.dumps(value)) < 200 for value in large["after"].values())

        change(database, DELETIONS)
        wait_for_agreement(site, worker, database)

        change(database, ONE_TRANSACTION)
        wait_for_agreement(site, worker, database)

        # A new worker has seen none of these rows, so it must search the topic for what they held.
        worker.stop()
        worker = site.start().wait_until_ready()
        change(database, AFTER_A_RESTART)
        database.run("UPDATE large_orders SET asset = 'B'")
        wait_for_agreement(site, worker, database)
        connect.kill()

    # Its offsets are still those that followed the snapshot, so Connect sends the changes again.
    change(database, "UPDATE {table} SET wrench_time = 6.5 WHERE id = 1;")
    with kafka_connect(site, database):
        change(database, "UPDATE {table} SET asset = 'B' WHERE id = 7;")
        wait_for_agreement(site, worker, database)
        assert len(sent(site, "large_orders", "u")) == 4
        assert site.dead_letters() == []

        # Only under REPLICA IDENTITY FULL does a row's large value follow it to a new key.
        change(database, "UPDATE {table} SET id = 22, asset = 'B' WHERE id = 2;")
        wait_for_agreement(site, worker, database, ["full_orders", "large_orders"])
        eventually(lambda: len(site.dead_letters()) == len(METERS), PATIENCE)
    for letter in site.dead_letters():
        assert "REPLICA IDENTITY FULL" in letter["reason"] and len(letter["holds"]) == 1
    worker.stop()
