"""The preview, the saved result and the view of a past date agree, over any corrections and undos."""

from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.core import at, failure, reading
from tests.support.paths import CASES
from tests.support.web import served

PREVIEW = "/api/v1/mends/preview"
BRIEF = ("sentence", "status", "machines", "failures", "operating_hours")
TIMES = [24 * day + 16 + minutes / 60 for day in range(1, 5) for minutes in (10, 25, 40, 70)]
"""Three of each day's four share a clock hour."""
SOURCE = [
    *(reading(name, 0, 0) for name in "AB"),
    *(reading(name, time, round(time / 3, 1)) for name in "AB" for time in TIMES[1::4] + TIMES[2::4]),
    failure("A", 30, 10, system="engine"),
    failure("B", 80, id="WO-1"),
]
_batches = count()

rows = st.integers(0, 50)
times = st.sampled_from(TIMES).map(lambda time: at(time).isoformat())
hours = st.integers(10, 40)
machines = st.sampled_from("AB")
STEPS = st.one_of(
    st.fixed_dictionaries({"action": st.just("correct"), "key": rows, "time": times}),
    st.fixed_dictionaries({"action": st.just("correct"), "key": rows, "hours": hours}),
    st.fixed_dictionaries({"action": st.sampled_from(["void", "exclude"]), "keys": rows}),
    st.fixed_dictionaries({"action": st.just("reading"), "machine": machines, "time": times, "hours": hours}),
    st.fixed_dictionaries({"action": st.just("undo"), "at": rows}),
)


@pytest.fixture(scope="module")
def server():
    with served() as running:
        yield running


def new_batch(server, events):
    batch = f"batch-{next(_batches)}"
    server.send([{**each, "batch": batch} for each in events])
    return batch


def report(server, batch, query=""):
    return server.get(f"/api/v1/batches/{batch}{query}").json


def standing_rows(server, batch):
    """The failures come twice, so that they are chosen as often as the readings."""
    records = [server.get(f"/api/v1/machine?batch={batch}&machine={name}").json for name in "AB"]
    failures = [row for record in records for row in record["failures"]]
    return failures * 4 + [row for record in records for row in record["meter"] if row["standing"] != "void"]


def aimed(server, batch, step, saved):
    """A number in a step chooses among the events or the earlier corrections that there are."""
    if "at" in step:
        return saved and {**step, "at": saved[step["at"] % len(saved)]}
    keys = [row["key"] for row in standing_rows(server, batch)]
    if "key" in step:
        return {**step, "key": keys[step["key"] % len(keys)]}
    return {**step, "keys": [keys[step["keys"] % len(keys)]]} if "keys" in step else step


def save(server, batch, fields):
    """The time of the correction, once it has been checked against its preview. None if both are refused."""
    preview, before = server.mend(route=PREVIEW, batch=batch, **fields), report(server, batch)
    answer = server.mend(batch=batch, **fields)
    now = report(server, batch)
    assert answer.status == preview.status < 500
    if answer.status != 200:
        assert now == before
        return None
    assert {name: preview.json["after"][name] for name in BRIEF} == {name: now[name] for name in BRIEF}
    assert report(server, batch, "?at=2026-06-01") == now
    return answer.json["at"]


@settings(max_examples=60, deadline=None)
@given(st.lists(STEPS, min_size=2, max_size=7))
def test_any_corrections_and_undos(server, steps):
    batch, saved = new_batch(server, SOURCE), []
    first = report(server, batch)
    for step in steps:
        if (fields := aimed(server, batch, step, saved)) and (time := save(server, batch, fields)):
            saved.append(time)
        assert report(server, batch)["failures"] <= 2

    mended = report(server, batch)
    server.send([{**each, "batch": batch} for each in SOURCE])
    assert report(server, batch) == mended
    for time in reversed(saved):
        assert save(server, batch, {"action": "undo", "at": time})
    assert report(server, batch) == first


def test_a_reading_that_is_corrected_within_its_hour_keeps_its_hours(server):
    table = {"log.csv": (CASES / "verdicts" / "reading-at-1640.csv").read_bytes()}
    assert server.upload(table, batch="moved").status == 200
    last = server.get("/api/v1/machine?batch=moved&machine=V-1").json["meter"][-1]
    assert save(server, "moved", {"action": "correct", "key": last["key"], "time": "2026-03-27T16:10:00Z"})
    assert report(server, "moved")["operating_hours"] == 320


def test_a_reading_by_hand_leaves_the_meter_s_own_and_undo_brings_that_back(server):
    batch = new_batch(server, [reading("A", 0, 0), reading("A", 40.25, 20)])
    time = save(
        server, batch, {"action": "reading", "machine": "A", "time": at(40.75).isoformat(), "hours": 20.5}
    )
    assert report(server, batch)["operating_hours"] == 20.5
    save(server, batch, {"action": "undo", "at": time})
    assert report(server, batch)["operating_hours"] == 20


def test_undoing_the_first_of_two_corrections_does_not_double_a_failure(server):
    batch = new_batch(server, SOURCE)

    def correct(hours):
        (row,) = [each for each in server.rows("failures", batch) if each["machine"] == "A"]
        return save(server, batch, {"action": "correct", "key": row["key"], "hours": hours})

    first, _ = correct(11), correct(12)
    answer = server.mend("undo", batch=batch, at=first)
    assert answer.status == 409 and "undo that one first" in answer.text
    assert report(server, batch)["failures"] == 2


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_source_moves_its_newest_reading_within_its_hour(server, order):
    events = [reading("A", 0, 0), reading("A", 40.75, 20), reading("A", 40.75, None, void=True, revision=1)]
    batch = new_batch(server, [*events, reading("A", 40.25, 20)][order])
    assert report(server, batch)["operating_hours"] == 20
