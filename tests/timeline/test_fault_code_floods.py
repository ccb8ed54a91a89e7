"""A fault code that is repeated without end: the same answers, at a cost that does not grow."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.timeline import fault_code_floods, machine_update
from stream.verdicts.listings import Listing
from tests.support.core import Service, event, failure, reading

_MINUTES = st.integers(0, 5 * 24 * 60)


def flood(start, count, step, code="E1", meter=False, **fields):
    """Reports from a minute on, so many minutes apart."""
    hours = [(start + number * step) / 60 for number in range(count)]
    return [failure("A", each, round(each / 2, 1) if meter else None, code=code, **fields) for each in hours]


def fleets(meter):
    ends = st.builds(
        flood, _MINUTES, st.integers(1, 90), st.sampled_from([1, 7, 50]), st.sampled_from("XY"), meter
    )
    others = st.one_of(
        _MINUTES.map(lambda at: [reading("A", at / 60, round(at / 120, 1))]),
        _MINUTES.map(lambda at: [failure("A", at / 60)]),
        st.builds(flood, _MINUTES, st.integers(1, 40), st.just(1), st.just("X"), void=st.just(True)),
    )
    parts = st.lists(ends | others, min_size=1, max_size=8)
    return parts.map(lambda found: [[reading("A", 0, 0)], flood(600, 60, 1, "X"), *found])


def seen(service):
    listing = Listing(service.fleet.snapshots["b"])
    kinds = sorted((row.time, row.code or "", row.kind) for row in listing.failures)
    return service.report(), kinds, listing.machines, listing.kinds


@settings(max_examples=60, derandomize=True, deadline=None)
@given(fleets(st.just(False)), st.sampled_from([0, 0.5, 24, 100]))
def test_folding_changes_no_report_and_no_list(parts, quiet):
    events = [each for part in parts for each in part]
    folded = seen(Service(code_quiet_hours=quiet).send(events))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fault_code_floods, "CROWD", 10**9)
        assert folded == seen(Service(code_quiet_hours=quiet).send(events))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(fleets(st.booleans()), st.sampled_from([0.5, 24]), st.randoms(use_true_random=False))
def test_any_order_of_arrival_gives_the_same(parts, quiet, random):
    events = [each for part in parts for each in part]
    whole, piecemeal = Service(code_quiet_hours=quiet).send(events), Service(code_quiet_hours=quiet)
    pieces = [events[start : start + 11] for start in range(0, len(events), 11)]
    random.shuffle(pieces)
    for piece in pieces:
        piecemeal.send(piece)
    assert seen(piecemeal) == seen(whole) == seen(piecemeal.restarted())


@pytest.mark.parametrize("fields", [{}, {"meter": True}, {"group": "unknown"}])
def test_a_report_places_only_the_ends_of_each_day(monkeypatch, fields):
    *earlier, last = flood(1, 3 * 1440 - 1, 1, **fields)
    service, placed, count = Service().send([reading("A", 0, 0), *earlier]), [], machine_update.count_failures
    monkeypatch.setattr(
        machine_update, "count_failures", lambda some, *rest: placed.extend(some) or count(some, *rest)
    )
    report = service.send([last]).report()
    assert len(placed) == 6
    assert (report.failures, report.operating_hours) == (1, last["hours"] or 0)
    assert Listing(service.fleet.snapshots["b"]).kinds == {"counted": 1, "repeat": len(earlier)}


def test_the_second_report_counts_once_the_first_is_withdrawn():
    reports = flood(60, 100, 1)
    service = Service().send([reading("A", 0, 0), *reports]).send([{**reports[0], "void": True}])
    (counted,) = (row for row in Listing(service.fleet.snapshots["b"]).failures if row.counts)
    assert counted.time.isoformat() == reports[1]["time"]


def test_a_periods_count_is_not_folded():
    service = Service().send([reading("A", 0, 0), *flood(60, 100, 1), reading("A", 3, 3)])
    period = event("period", "A", 2, id="week")
    assert service.send([period]).report().failures == 2
    assert seen(service.send([{**period, "void": True}]))[3] == {"counted": 1, "repeat": 99}
