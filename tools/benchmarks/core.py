"""The core in this process, taken through a service's steps from JSON to stored state."""

import gc
import time
import tomllib
import tracemalloc
from contextlib import contextmanager

from stream.config.file import Limits, make_config
from stream.events import parse_event
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.service.sqlite_store import Transaction
from stream.verdicts.fleet import Fleet
from tools.benchmarks.workload import CONFIG


class Core:
    def __init__(self, store):
        config = make_config(tomllib.loads(CONFIG))
        self.fleet, self._router, self._store = Fleet(config), Router(config), store

    def send(self, lines):
        """Parse, route, merge, judge and store. Returns the bytes that were written."""
        for index in self._router.add_json(lines):
            self._router.add(parse_event(lines[index]))
        for block in self._router.take():
            for piece in block.encode():
                refusals = self.fleet.merge(Block.decode(piece))
                assert not refusals, refusals[0]
        self.fleet.judge(time.time())
        self.fleet.mark_delivered(self.fleet.undelivered())
        self._store.write(Transaction(entries := self.fleet.take_writes()), Limits().dead_letter_bytes)
        return sum(len(value) for writes in entries for value in writes.put.values())

    def restore(self):
        for entry in self._store.entries():
            self.fleet.restore(*entry)
        self.fleet.judge(time.time())

    def failures(self):
        return sum(summary.failures for summary in self.fleet.summaries().values())


@contextmanager
def tracing():
    """Gives a function for the bytes that have been allocated since, and are still in use."""

    def held():
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        yield held
    finally:
        tracemalloc.stop()
