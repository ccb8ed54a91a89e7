"""Seeded random faults under load, on a broker of its own: `python -m tests.kafka.soak`."""

import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import click

from tests.support.kafka import Broker
from tests.support.load import Load
from tests.support.processes import eventually
from tests.support.site import PATIENCE, Site

_MOST_WORKERS = 3


class Faults:
    """Each public method is one fault. At least one worker is running or starting after it."""

    def __init__(self, broker, site, chance):
        self._broker, self._site, self._chance = broker, site, chance
        self.workers = [site.start().wait_until_ready(), site.start()]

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
        self.workers.append(self._site.start())

    def freeze(self):
        """Past the session timeout, so that it wakes without its partitions."""
        if len(self.workers) == 1:
            self.join()
        for worker in self.workers:
            worker.wait_until_ready()
        sleeper = self._chance.choice(self.workers)
        time.sleep(self._chance.random())
        sleeper.freeze()
        time.sleep(self._chance.uniform(4, 8))
        sleeper.wake()

    def restart_broker(self):
        self._wait_for_listening()
        self._broker.stop(kill=self._chance.random() < 0.5)
        self._broker.start()

    def refuse_writes(self):
        topic = self._chance.choice(["blocks", "state", "verdicts"])
        self._site.alter(topic, max_message_bytes=100)
        while self.workers:
            assert "cannot write to the topic" in self._remove().error()
        self._site.alter(topic, max_message_bytes=1_000_000)
        self._refill()

    def _wait_for_listening(self):
        """A worker that starts without a broker gives up, as it should."""
        for worker in self.workers:
            eventually(lambda worker=worker: worker.status("/healthz"), PATIENCE)

    def _remove(self):
        return self.workers.pop(self._chance.randrange(len(self.workers)))

    def _refill(self):
        if not self.workers:
            self.workers.append(self._site.start())


WEIGHTS = {
    Faults.kill: 4,
    Faults.kill_while_starting: 1,
    Faults.kill_all: 1,
    Faults.leave: 2,
    Faults.join: 4,
    Faults.freeze: 4,
    Faults.restart_broker: 1,
    Faults.refuse_writes: 1,
}


@click.command()
@click.option("--faults", "count", default=50, show_default=True)
@click.option("--seed", default=1, show_default=True)
def soak(count, seed):
    """Fail unless the reports equal those of `evaluate`, and do so again from the stored state alone."""
    chance, started = random.Random(seed), time.monotonic()
    # Every kind comes at least once, if there is room.
    chosen = [*WEIGHTS, *chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)][:count]
    chance.shuffle(chosen)
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder)) as broker,
        Site(broker.address, Path(folder)) as site,
    ):
        with Load(site, seed, backlog_hours=1) as load:
            faults = Faults(broker, site, chance)
            site.compact_quickly()
            for number, fault in enumerate(chosen, 1):
                click.echo(f"{number:3} {fault.__name__}, after {len(load.events):,} events")
                fault(faults)
                # Mostly the next fault finds work going on, and sometimes a rebalance.
                if chance.random() < 0.7:
                    faults.workers[0].wait_until_ready()
                load.wait_for(chance.randrange(1_000))
        expected = site.evaluate(load.events)
        site.wait_for_reports(expected, *faults.workers)
        assert site.state_was_compacted()
        for worker in faults.workers:
            worker.kill()
        site.delete_records("events")
        site.delete_records("blocks")
        site.wait_for_reports(expected, site.start())
        for worker in site.workers:
            assert "Traceback" not in worker.log, worker.log
        assert site.dead_letters() == []
        ids = [alert["id"] for alert in site.alerts()]
    click.echo(
        f"Passed: {count} faults ({dict(Counter(fault.__name__ for fault in chosen))}), "
        f"{len(load.events):,} events, {len(set(ids))} alerts and {len(ids) - len(set(ids))} repeats, "
        f"in {time.monotonic() - started:.0f} s."
    )


if __name__ == "__main__":
    soak()
