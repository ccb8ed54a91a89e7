"""One installation on a broker: its own topics, its workers as real processes, and what they publish."""

import json
import os
import signal
import subprocess
import uuid
from contextlib import closing, suppress
from itertools import islice

from click.testing import CliRunner
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import PolicyViolationError
from prometheus_client.parser import text_string_to_metric_families

from stream.cli.main import main
from stream.config.service import ServiceSettings
from stream.kafka.admin.preflight import InputTopics, prepare
from stream.kafka.client.cluster import Cluster
from stream.kafka.client.connection import connect
from stream.kafka.topics import Topics
from tests.support.forking import Forked
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, run

PATIENCE = 120
_LONG_LISTS = ("mcf", "intervals", "flow")
_SETTINGS = {
    "blocks": {"retention_ms": -1},
    **{name: {"cleanup_policy": "compact"} for name in ("state", "verdicts", "control")},
}


class Worker:
    """A `fleetverdict serve` process, in an empty folder of its own."""

    def __init__(self, site, env, constants, forked):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.folder = site.folder / f"worker-{len(site.workers)}"
        self.folder.mkdir()
        self._log = self.folder.with_suffix(".log")
        arguments = ["serve", "--config", str(site.config), "--port", str(port)]
        env = {**os.environ, **site.env, **env}
        if forked:
            self.process = Forked(arguments, self._log, self.folder, env, constants)
            return
        with self._log.open("wb") as output:
            self.process = subprocess.Popen(
                [*FLEETVERDICT, *arguments], stdout=output, stderr=output, cwd=self.folder, env=env
            )

    @property
    def log(self):
        return self._log.read_text()

    def status(self, path):
        if self.process.poll() is not None:
            raise RuntimeError(f"the worker has ended with status {self.process.returncode}:\n{self.log}")
        return fetch(self.url + path)[0]

    def wait_until_ready(self):
        eventually(lambda: self.status("/readyz") == 200, PATIENCE)
        return self

    def metric(self, name, **labels):
        """The samples of one metric that have these labels."""
        families = text_string_to_metric_families(fetch(self.url + "/metrics")[1])
        samples = [sample for family in families for sample in family.samples]
        return [each for each in samples if each.name == name and labels.items() <= each.labels.items()]

    def value(self, name, **labels):
        samples = self.metric(name, **labels)
        assert len(samples) == 1, (name, labels, samples)
        return samples[0].value

    def exported_batches(self):
        return {sample.labels["batch"] for sample in self.metric("fleetverdict_batch_failures")}

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def wake(self):
        self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def error(self):
        """The one message with which the worker fails."""
        assert self.process.wait(PATIENCE) != 0, self.log
        assert "Traceback" not in self.log, self.log
        (message,) = [line for line in self.log.splitlines() if line.startswith("Error: ")]
        return message


class Site:
    def __init__(self, address, folder):
        self.address = address
        self.folder = folder
        self.prefix = f"test-{uuid.uuid4().hex[:12]}"
        self.config = folder / "fleet.toml"
        self.workers = []
        self.env = {
            "FLEETVERDICT_BROKER": address,
            "FLEETVERDICT_TOPIC_PREFIX": self.prefix,
            "FLEETVERDICT_PARTITIONS": "4",
            "FLEETVERDICT_SESSION_TIMEOUT_SECONDS": "3",
            "OPENBLAS_NUM_THREADS": "1",
        }
        self.configure('[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n')

    def __enter__(self):
        return self

    def __exit__(self, _kind, error, _trace):
        for worker in self.workers:
            worker.kill()
        if error:
            error.add_note(self.logs)

    @property
    def logs(self):
        return "\n".join(f"--- {worker.folder.name}\n{worker.log[-3000:]}" for worker in self.workers[-6:])

    def configure(self, text):
        self.config.write_text(text)

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def start(self, constants=None, *, forked=True, **settings):
        """`constants` are those of `Forked`, so that a test need not wait."""
        worker = Worker(self, _variables(settings), constants or {}, forked)
        self.workers.append(worker)
        return worker

    def run(self, *arguments, **settings):
        return run(*arguments, env={**self.env, **_variables(settings)})

    def output(self, *arguments, **settings):
        result = self.run(*arguments, **settings)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def call(self, *arguments, status=0, **settings):
        """Like `output`, but in this process, which saves a second. With another status, the error output."""
        env = {**self.env, **_variables(settings)}
        result = CliRunner().invoke(main, list(map(str, arguments)), env=env, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stderr if status else result.stdout

    def prepare(self, **settings):
        """What a worker does before it joins its group, in this process."""
        own = {
            name.removeprefix("FLEETVERDICT_").lower(): self.env[name] for name in self.env if "FLEET" in name
        }
        settings = ServiceSettings(**own | settings)
        topics = Topics(settings)
        with Cluster(connect(settings), topics) as cluster:
            prepare(cluster, topics, InputTopics((topics.events,), (topics.events,)))

    def gaps(self):
        """Those that are not closed."""
        return json.loads(self.call("gaps", "list", "--json"))["gaps"]

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address.split(",")))

    def producer(self, **options):
        return closing(KafkaProducer(bootstrap_servers=self.address.split(","), linger_ms=10, **options))

    def create(self, name, partitions=3, **configs):
        """In the names of `configs`, an underscore stands for a dot."""
        configs = {key.replace("_", "."): str(value) for key, value in configs.items()}
        with self.admin() as admin:
            if self.topic(name) not in admin.list_topics():
                admin.create_topics({self.topic(name): {"num_partitions": partitions, "configs": configs}})
            eventually(lambda: self.topic(name) in admin.list_topics())

    def alter(self, name, **configs):
        configs = {key.replace("_", "."): str(value) for key, value in configs.items()}
        with self.admin() as admin:
            admin.alter_configs([ConfigResource("TOPIC", self.topic(name), configs)], raise_on_unknown=False)

    def compact_quickly(self):
        eager = {"min_compaction_lag_ms": 0, "min_cleanable_dirty_ratio": 0, "delete_retention_ms": 100}
        self.alter("state", segment_ms=500, **eager)

    def state_was_compacted(self):
        """True once every partition that has records has lost some."""
        offsets = {}
        for record in self.records("state"):
            offsets.setdefault(record.partition, []).append(record.offset)
        return offsets and all(len(kept) <= kept[-1] for kept in offsets.values())

    def delete_records(self, name):
        with self.admin() as admin:
            (topic,) = admin.describe_topics([self.topic(name)])
            numbers = range(len(topic["partitions"]))
            admin.delete_records({TopicPartition(self.topic(name), number): -1 for number in numbers})
        assert self.records(name) == []

    def empty_state(self, partition):
        """Kafka deletes no records of a compacted topic, so its policy is changed for a moment."""
        self.alter("state", cleanup_policy="compact,delete")

        def is_emptied():
            with self.admin() as admin, suppress(PolicyViolationError):
                return admin.delete_records({TopicPartition(self.topic("state"), partition): -1})

        eventually(is_emptied, PATIENCE)
        self.alter("state", cleanup_policy="compact")

    def delete(self, *names):
        with self.admin() as admin:
            admin.delete_topics([self.topic(name) for name in names])
            eventually(lambda: not {self.topic(name) for name in names} & set(admin.list_topics()), PATIENCE)

    def recreate(self, name):
        """Delete a topic, and create it as the documentation says."""
        self.delete(name)
        partitions = int(self.env["FLEETVERDICT_PARTITIONS"]) if name in ("events", "state", "blocks") else 1
        self.create_as_documented(name, partitions)

    def create_as_documented(self, name, partitions):
        self.create(name, partitions, **_SETTINGS.get(name, {}))

    def delete_group(self):
        """Once the broker has noticed that its members are gone."""
        with self.admin() as admin:
            eventually(lambda: not admin.describe_groups([self.prefix])[self.prefix]["members"], PATIENCE)
            admin.delete_groups([self.prefix])
            assert not admin.list_group_offsets(self.prefix)[self.prefix]

    def send(self, values, name="events", **record):
        """Each value is an event's fields, or a record's bytes."""
        with self.producer(max_request_size=2**23) as producer:
            encoded = [json.dumps(each).encode() if isinstance(each, dict) else each for each in values]
            for receipt in [producer.send(self.topic(name), value, **record) for value in encoded]:
                receipt.get(PATIENCE)

    def records(self, name):
        """All that a topic holds now, read without the product's code."""
        options = {"auto_offset_reset": "earliest", "fetch_max_wait_ms": 20, "enable_auto_commit": False}
        with closing(KafkaConsumer(bootstrap_servers=self.address.split(","), **options)) as consumer:
            numbers = consumer.partitions_for_topic(self.topic(name)) or ()
            partitions = [TopicPartition(self.topic(name), number) for number in numbers]
            assert partitions, f"there is no topic {name} yet"
            consumer.assign(partitions)
            ends, found = consumer.end_offsets(partitions), []
            while any(consumer.position(each) < end for each, end in ends.items()):
                found += [record for records in consumer.poll(200).values() for record in records]
            return found

    def committed(self, name):
        with self.admin() as admin:
            offsets = admin.list_group_offsets(self.prefix)[self.prefix]
        return sum(at.offset for partition, at in offsets.items() if partition.topic == self.topic(name))

    def verdicts(self):
        newest = {record.key.decode(): record.value for record in self.records("verdicts")}
        return {batch: json.loads(value) for batch, value in newest.items() if value}

    def alerts(self):
        return [json.loads(record.value) for record in self.records("alerts")]

    def dead_letters(self):
        return [json.loads(record.value) for record in self.records("dead-letter")]

    def evaluate(self, events):
        path = self.folder / "events.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in events))
        return json.loads(self.call("evaluate", path, "--config", self.config, "--json"))["batches"]

    def check_verdicts(self, expected):
        verdicts = self.verdicts()
        assert verdicts.keys() == expected.keys()
        for batch, report in expected.items():
            assert _is_part_of(verdicts[batch], report), (verdicts[batch], report)
            assert not verdicts[batch].keys() & _LONG_LISTS

    def check_reports(self, expected, *workers):
        """These workers serve the expected reports, and the topics have their verdicts and alerts."""
        for worker in workers:
            assert worker.status("/readyz") == 200
            assert worker.value("fleetverdict_consumer_lag_records") == 0, worker.log
            for batch, report in expected.items():
                served = fetch_json(f"{worker.url}/api/v1/batches/{batch}")
                assert served == report, list(islice(_differences(served, report, batch), 20))
        self.check_verdicts(expected)
        _check_alerts(self.alerts(), expected)
        return True

    def wait_for_reports(self, expected, *workers):
        eventually(lambda: self.check_reports(expected, *workers), PATIENCE)

    def exported(self, *options, **settings):
        return list(map(json.loads, self.call("export", *options, **settings).splitlines()))

    def warned(self):
        """The batches whose verdict says that evidence is lost. None may have a confirmed acceptance."""
        found = {
            batch: verdict["sequential"]
            for batch, verdict in self.verdicts().items()
            if any(each["code"] == "evidence_lost" for each in verdict["warnings"])
        }
        if accepted := [test for test in found.values() if test["verdict"] == "accept" and test["confirmed"]]:
            raise RuntimeError(f"an acceptance is confirmed across a gap: {accepted}")
        return set(found)


def _variables(settings):
    return {f"FLEETVERDICT_{name.upper()}": str(value) for name, value in settings.items()}


def _differences(one, other, path):
    if isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys():
        for key in one:
            yield from _differences(one[key], other[key], f"{path}.{key}")
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        for index, pair in enumerate(zip(one, other, strict=True)):
            yield from _differences(*pair, f"{path}[{index}]")
    elif one != other:
        yield path, one, other


def _is_part_of(part, whole):
    if isinstance(part, dict):
        return all(_is_part_of(value, whole[key]) for key, value in part.items())
    return part == whole


def _check_alerts(alerts, reports):
    """What a receiver that drops repeated ids has last heard agrees with each report."""
    meanings, last = {}, {}
    for alert in alerts:
        batch, rule, status = (alert["data"][key] for key in ("batch", "rule", "status"))
        if alert["id"] not in meanings:
            assert rule == "emerging" or last.get((batch, rule)) != status, (
                f"a repeat under a new id: {alert}"
            )
            last[batch, rule] = status
        assert meanings.setdefault(alert["id"], (batch, rule, status)) == (batch, rule, status)
    for batch, report in reports.items():
        test, heard = report["sequential"], last.get((batch, "sequential"), "resolved")
        if test["verdict"] == "reject" and not test["lifted"]:
            assert heard in (("firing",) if test["confirmed"] else ("provisional", "firing")), (batch, heard)
        else:
            assert heard == "resolved", (batch, heard)
        assert (last.get((batch, "drift")) == "firing") == report["drift"]["alarm"], batch
        if report["norm_curve"]["verdict"] == "above" and report["norm_curve"]["confirmed"]:
            assert last.get((batch, "norm_curve")) == "firing", batch
