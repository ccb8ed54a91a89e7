"""Threads that make reports step back while events keep the interpreter busy."""

from types import SimpleNamespace

import pytest

from stream.metrics import refresh_cache


@pytest.mark.parametrize(
    ("took", "used", "pauses"),
    [(0.004, 0.004, []), (0.0005, 0.0001, []), (0.01, 0.004, [0.03] * 2), (3, 1, [0.05] * 2)],
)
def test_only_work_that_had_to_share_the_interpreter_pauses(monkeypatch, took, used, pauses):
    spent, slept = SimpleNamespace(clock=0, processor=0), []
    clocks = SimpleNamespace(
        perf_counter=lambda: spent.clock, thread_time=lambda: spent.processor, sleep=slept.append
    )
    monkeypatch.setattr(refresh_cache, "time", clocks)
    for _ in refresh_cache.giving_way("ab"):
        spent.clock, spent.processor = spent.clock + took, spent.processor + used
    assert slept == pytest.approx(pauses)
