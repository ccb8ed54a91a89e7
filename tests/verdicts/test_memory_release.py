"""A service seldom runs the cycle collector, so what it lets go of must be freed without it."""

import gc
from collections import Counter
from contextlib import contextmanager

import pytest

from stream.events import make_event
from stream.ledger.block import Block
from stream.ledger.ledger import Ledger
from stream.metrics.chart_series import chart_samples
from stream.timeline.counting_settings import CountingRules
from stream.timeline.timeline import Timeline
from stream.verdicts.assessment import assess
from tests.support.core import Service, configure, daily, failure

EVENTS = [
    event
    for number, machine in enumerate("ABCDEFG")
    for event in [
        *daily(machine, range(0, 1200, 20)),
        *(failure(machine, hour, system="engine") for hour in range(40 + number, 1300, 70 + 5 * number)),
    ]
]


@contextmanager
def no_cycles():
    gc.collect()
    gc.disable()
    try:
        yield
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        held = [*gc.garbage, *gc.get_referents(*gc.garbage)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()
    kinds = (f"{type(each).__module__}.{type(each).__name__}" for each in held)
    assert not Counter(kind for kind in kinds if kind.startswith(("stream.", "numpy.ndarray")))


def judged_afresh(fleet, batch):
    snapshot = assess(fleet.blocks(batch), fleet.snapshots[batch].plan, batch, fleet.reading_interval(batch))
    assert snapshot.report().failures > 50 and list(chart_samples(snapshot))


def given_a_new_plan(fleet, batch):
    fleet.reconfigure(configure(mtbf_norm=321))
    assert fleet.judge(0) == [batch]


def moved_to_another_worker(fleet, batch):
    fleet.drop(batch)


def forgotten(fleet, batch):
    fleet.forget(batch)


@pytest.mark.parametrize("fate", [judged_afresh, given_a_new_plan, moved_to_another_worker, forgotten])
@pytest.mark.parametrize("keys", [{}, {"norm_curve": "TB-1M", "observed_from": "new"}])
def test_a_batch_leaves_nothing_behind(fate, keys):
    fleet = Service(**keys).send(EVENTS).fleet
    (batch,) = fleet.snapshots
    judged_afresh(fleet, batch)  # Imports leave cycles of their own.
    fleet.snapshots[batch].report()
    with no_cycles():
        fate(fleet, batch)


def test_a_failure_that_is_read_again_is_not_kept_twice():
    ledger = Ledger("b")
    timeline = Timeline(ledger, CountingRules.of(configure().plan_for("b")))
    failures = [failure("A", 24 * day + 23, 20 * day + 3) for day in range(59)]
    for event in sorted(map(make_event, [*daily("A", range(0, 1200, 20)), *failures]), key=lambda e: e.time):
        ledger.merge(Block.of("b", [event]))
        timeline.update()
    assert len(timeline.failures.all) > 50
    assert {*map(id, timeline.failures.all)} == {*map(id, timeline.snapshot().failures)}
