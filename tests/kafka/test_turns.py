"""A hurried worker holds events back, and must not commit an offset past one of them."""

import random

import pytest

from stream.events import make_event
from stream.kafka.turns import TURNS, Turns
from stream.ledger.router import Router
from tests.support.core import configure, failure, reading

PARTITION = "events", 0


def is_urgent(batch, records):
    return bool(records) and batch != "batch-0"


@pytest.mark.parametrize("seed", range(5))
def test_every_event_is_forwarded_once_and_before_its_offset_is_committed(seed):
    chance, router, turns = random.Random(seed), Router(configure()), Turns()
    sent, forwarded, handled, most_held = [], [], [], 0
    for checkpoint in range(120):
        for _ in range(chance.randrange(12)):
            make = failure if chance.random() < 0.1 else reading
            fields = {**make("A", len(sent), len(sent)), "batch": f"batch-{chance.randrange(20)}"}
            sent.append(make_event(fields))
            router.add(sent[-1])
        handled.append(len(sent))
        is_hurried = checkpoint < 119 and chance.random() < 0.95
        wanted, offsets = turns.take({PARTITION: len(sent)}, is_urgent if is_hurried else None)
        forwarded += [event for block in router.take(wanted) for event in block.events()]

        held = [sent[offset] for offset in set(range(len(sent))) - {each.hours for each in forwarded}]
        assert all(each.hours >= offsets[PARTITION] for each in held)
        assert all(each.type == "reading" or each.batch == "batch-0" for each in held)
        assert offsets[PARTITION] >= handled[-TURNS:][0]
        most_held = max(most_held, len(held))
    assert most_held > 10 and offsets[PARTITION] == len(sent)
    assert sorted(forwarded, key=lambda each: each.hours) == sent
