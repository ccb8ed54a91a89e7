"""A large batch's summary is made in a thread, so that a worker's checkpoint does not wait for it."""

from math import inf

import pytest

from tests.support.core import Service, failure, reading
from tests.support.processes import eventually


@pytest.fixture
def service():
    events = [reading(machine, hour, hour) for machine in range(3_000) for hour in (0, 10)]
    return Service().send([*events, reading("A", 0, 0, batch="small")])


def test_it_comes_with_a_later_call_and_ends_up_current(service):
    assert list(service.fleet.summaries(60)) == ["small"]
    service.send([failure(0, 5)])
    assert eventually(lambda: service.fleet.summaries(60)["b"]).failures == 0
    assert eventually(lambda: service.fleet.summaries(60)["b"].failures) == 1


def test_with_no_limit_on_time_it_is_current_at_once(service):
    service.fleet.summaries(60)
    assert service.send([failure(0, 5)]).fleet.summaries(inf)["b"].failures == 1
    assert service.fleet.summaries(60)["b"].failures == 1


def test_that_of_a_forgotten_batch_is_thrown_away(service):
    service.fleet.summaries(60)
    service.fleet.forget("b")
    assert service.send([reading("new", 0, 0)]).fleet.summaries(60)["b"].machines == 1
    assert service.fleet.summaries(inf)["b"].machines == 1
