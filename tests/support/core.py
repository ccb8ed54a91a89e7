"""Driving the core in this process: events as dicts, with times in hours from a Monday."""

import json
import time
from datetime import UTC, datetime, timedelta

from stream.config.file import make_config
from stream.events import make_event
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.verdicts.fleet import Fleet
from tests.support.paths import CASES

START = datetime(2026, 1, 5, tzinfo=UTC)
TWO_MACHINES = [json.loads(line) for line in (CASES / "two-machines.jsonl").read_text().splitlines()]


def at(clock_hours):
    return START + timedelta(hours=clock_hours)


def event(kind, machine, clock_hours, **fields):
    return {"type": kind, "batch": "b", "machine": machine, "time": at(clock_hours).isoformat(), **fields}


def reading(machine, clock_hours, hours, **fields):
    return event("reading", machine, clock_hours, hours=hours, **fields)


def failure(machine, clock_hours, hours=None, **fields):
    return event("failure", machine, clock_hours, hours=hours, **fields)


def daily(machine, values, hour=18):
    return [reading(machine, 24 * day + hour, value) for day, value in enumerate(values)]


def configure(top=None, **keys):
    defaults = {"observed_from": "first_reading", "mtbf_norm": 70, **keys}
    defaults = {name: value for name, value in defaults.items() if value is not None}
    return make_config({"alert_settle_seconds": 0, **(top or {}), "defaults": defaults})


def block_of(events):
    router = Router(configure())
    for fields in events:
        router.add(make_event(fields))
    (block,) = router.take()
    return block


class Service:
    """The steps that `Fleet` asks of a service, with a dict for a store."""

    def __init__(self, config=None, stored=None, **keys):
        self.config = config or configure(**keys)
        self.fleet = Fleet(self.config)
        self.stored = dict(stored or {})
        self.alerts, self.refusals = [], []
        self.bytes_written = 0
        self.now = at(24 * 3650).timestamp()
        for (batch, key), value in self.stored.items():
            self.fleet.restore(batch, key, value)

    def send(self, events=(), deliver=True, busy=False):
        """A busy service stores the events, and has no time to judge them."""
        router = Router(self.config)
        for fields in events:
            router.add(make_event(fields))
        for block in router.take():
            for piece in block.encode():
                self.refusals += self.fleet.merge(Block.decode(piece))
        if not busy:
            self.fleet.judge(self.now)
            while any(each._search.is_behind for each in self.fleet._batches.values()):
                time.sleep(0.001)
                self.fleet.judge(self.now)
        for writes in self.fleet.take_writes():
            self.stored |= {(writes.batch, key): value for key, value in writes.put.items()}
            self.bytes_written += sum(map(len, writes.put.values()))
            for key in writes.delete:
                self.stored.pop((writes.batch, key), None)
        if deliver:
            alerts = self.fleet.undelivered()
            self.alerts += alerts
            self.fleet.mark_delivered(alerts)
        return self

    def restarted(self, config=None):
        return Service(config or self.config, self.stored).send()

    def report(self, batch=None):
        (name,) = [batch] if batch else self.fleet.snapshots
        return self.fleet.snapshots[name].report()

    def statuses(self, rule="sequential"):
        return [alert.data.status for alert in self.alerts if alert.data.rule == rule]


def report_of(events, **keys):
    return Service(**keys).send(events).report()


def warnings_of(report):
    """The warnings about the data, by code. Those about the statistics are left out."""
    skipped = ("not_exponential", "machines_differ")
    return {each.code: each.message for each in report.warnings if each.code not in skipped}
