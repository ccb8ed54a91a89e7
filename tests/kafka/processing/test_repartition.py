"""The intake gives the same blocks, letters and counts whether or not it takes readings as columns."""

import json
import logging
import random
import tomllib
from collections import Counter

import pytest

from stream.config.file import make_config
from stream.config.service import ServiceSettings
from stream.events import dump_event
from stream.kafka.processing.repartition import Repartitioner
from stream.kafka.topics import Topics
from stream.ledger.block import Block
from stream.metrics.counters import Counters
from stream.sources.envelopes.topic_reader import TopicReader
from tests.sources.envelopes.test_bulk import TABLES, made_record

PLANS = '[defaults]\nobserved_from = "new"\n[batches.b]\nmtbf_norm = 70\nmachines = ["A", "C"]\n'


def taken(tables, records):
    text = PLANS + "".join(f'[[inputs]]\ntopic = "in"\n{keys}\n' for keys in tables)
    counters = Counters()
    repartitioner = Repartitioner(make_config(tomllib.loads(text)), Topics(ServiceSettings()), counters)
    repartitioner.add("in", records)
    assert not repartitioner.paused
    blocks, letters = repartitioner.take()
    events = Counter(dump_event(event) for each in blocks for event in Block.decode(each.encoded).events())
    reasons = [
        (letter["origin"]["offset"], letter["reason"]) for letter in (json.loads(e.value) for e in letters)
    ]
    return events, reasons, +counters.inputs, (counters.events, counters.skipped, counters.dead_letters)


@pytest.mark.parametrize("name", ["where", "with faults"])
def test_columns_change_nothing(monkeypatch, name):
    generator = random.Random(3)
    # With no keys, no record can ask for an earlier one.
    records = [made_record(generator, offset, 0.5)._replace(key=None) for offset in range(1_000)]
    read, alone = TopicReader.read, []
    monkeypatch.setattr(TopicReader, "read", lambda *given, **more: alone.append(1) or read(*given, **more))
    in_bulk = taken(TABLES[name], records)
    assert 0 < len(alone) < 800 and any("has no batch" in reason for _, reason in in_bulk[1])
    monkeypatch.setattr(TopicReader, "read_in_bulk", lambda *_: None)
    assert in_bulk == taken(TABLES[name], records)


def test_a_where_that_keeps_nothing_is_a_warning_in_the_log(caplog):
    records = [made_record(random.Random(offset), offset, 0) for offset in range(150)]
    taken([TABLES["plain"][0] + '\nwhere = { type = "raeding" }'], records)
    (entry,) = [each for each in caplog.records if each.levelno == logging.WARNING]
    assert entry.getMessage() == "Topic in: 150 passed over (left out by where); 0 taken."
