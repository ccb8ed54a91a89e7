"""The faults of the soak: of workers, of brokers, and losses of what Kafka holds."""

import time
from contextlib import contextmanager

from kafka.errors import KafkaError

from tests.support.processes import eventually
from tests.support.site import PATIENCE
from tools.soak.operator import SESSION_SECONDS

_MOST_WORKERS = 3


class Faults:
    """Each public method is one fault. After it all brokers run, and a worker runs or is starting."""

    def __init__(self, brokers, operator, chance):
        self._brokers, self._operator, self._chance = brokers, operator, chance
        self._site, self._load, self._refill = operator.site, operator.load, operator.refill
        self.workers = operator.workers

    def kill(self):
        self._remove().kill()
        self._refill()

    def kill_while_starting(self):
        worker = self._site.start()
        eventually(lambda: worker.status("/healthz"), PATIENCE)
        time.sleep(self._chance.uniform(0.8, 2))
        worker.kill()

    def kill_all(self):
        while self.workers:
            self._remove().kill()
        self._refill()

    def leave(self):
        self._remove().wait_until_ready().stop()
        self._refill()

    def join(self):
        if len(self.workers) == _MOST_WORKERS:
            self.leave()
        self.workers.append(self._operator.start())

    def freeze(self):
        """Past the session timeout, so that it wakes without its partitions."""
        if len(self.workers) == 1:
            self.join()
        for worker in self.workers:
            worker.wait_until_ready()
        sleeper = self._chance.choice(self.workers)
        time.sleep(self._chance.random())
        sleeper.freeze()
        time.sleep(self._chance.uniform(1, 4) + SESSION_SECONDS)
        sleeper.wake()

    def refuse_writes(self):
        topic = self._chance.choice(["blocks", "state", "verdicts"])
        self._site.alter(topic, max_message_bytes=100)
        while self.workers:
            assert "cannot write to the topic" in self._remove().error()
        self._site.alter(topic, max_message_bytes=1_000_000)
        self._refill()

    def kill_leader(self):
        """The broker that leads a partition of the input, the blocks or the state."""
        self._kill_broker(self._leader(self._site.topic(self._chance.choice(["events", "blocks", "state"]))))

    def kill_coordinator(self):
        """The broker that keeps the consumer group and its offsets."""
        self._kill_broker(self._leader("__consumer_offsets"))

    def freeze_broker(self):
        """Until the others have taken its partitions, so that it wakes as a leader of nothing."""
        broker = self._leader(self._chance.choice([self._site.topic("state"), "__consumer_offsets"]))
        broker.freeze()
        time.sleep(self._chance.uniform(7, 12))
        broker.wake()
        self._wait_for_replicas()

    def rolling_restart(self):
        for broker in self._brokers.values():
            broker.stop()
            broker.start()
            self._wait_for_replicas()

    def lose_state(self):
        with self._loss():
            self._site.recreate("state")

    def lose_state_partition(self):
        with self._loss():
            self._site.empty_state(self._chance.randrange(4))

    def lose_blocks(self):
        with self._loss():
            self._site.recreate("blocks")

    def lose_control_or_verdicts(self):
        with self._loss():
            self._site.recreate(self._chance.choice(["control", "verdicts"]))

    def lose_offsets(self):
        with self._loss(stopped=True):
            self._site.delete_group()

    def lose_unread_input(self):
        with self._loss(stopped=True):
            self._load.wait_for(100)
            with self._load.paused():
                self._chance.choice([self._site.delete_records, self._site.recreate])("events")
            self._operator.input_is_whole = False

    @contextmanager
    def _loss(self, stopped=False):
        """The check before it keeps events that are sent again from hiding an earlier loss."""
        self._operator.check()
        self._load.wait_for(50)
        if stopped or self._chance.random() < 0.5:
            while self.workers:
                self._remove().kill()
        yield
        self._refill()
        self._load.wait_for(200)
        self._operator.check(after_loss=True)
        self._site.compact_quickly()

    def _kill_broker(self, broker):
        broker.stop(kill=True)
        # Events are acknowledged again only once another broker leads.
        self._load.wait_for(200)
        broker.start()
        self._wait_for_replicas()

    def _leader(self, topic):
        return self._brokers[self._chance.choice(self._wait_for_replicas()[topic])["leader_id"]]

    def _wait_for_replicas(self):
        """Each topic's partitions, once all three brokers have caught up on them."""

        def described():
            names = ["__consumer_offsets", *map(self._site.topic, ("events", "blocks", "state", "control"))]
            try:
                with self._site.admin() as admin:
                    topics = {each["name"]: each["partitions"] for each in admin.describe_topics(names)}
            except KafkaError:
                return None
            assert all(topics.values())
            assert all(len(each["isr_nodes"]) == 3 for every in topics.values() for each in every)
            return topics

        return eventually(described, 3 * PATIENCE)

    def _remove(self):
        return self.workers.pop(self._chance.randrange(len(self.workers)))


WEIGHTS = {
    Faults.kill: 6,
    Faults.kill_while_starting: 2,
    Faults.kill_all: 2,
    Faults.leave: 3,
    Faults.join: 8,
    Faults.freeze: 4,
    Faults.refuse_writes: 1,
    Faults.kill_leader: 3,
    Faults.kill_coordinator: 2,
    Faults.freeze_broker: 2,
    Faults.rolling_restart: 0.5,
    Faults.lose_state: 1.5,
    Faults.lose_state_partition: 1,
    Faults.lose_blocks: 1,
    Faults.lose_control_or_verdicts: 1,
    Faults.lose_offsets: 1,
    Faults.lose_unread_input: 1.5,
}
