"""A flawed detail loses no failure, and a refused record that may be one holds an acceptance."""

import json

import pytest

from stream.config.file import make_config
from stream.ledger import limits, unplaced_refusals
from tests.support.core import failure
from tests.support.refusals import accepted, late_failure, lines, wait_for
from tests.support.web import served

KEYS = {"observed_from": "first_reading", "mtbf_norm": 70}


@pytest.fixture
def server():
    batches = {"north": {"machines": ["N-*"], **KEYS}, "south": {"machines": ["S-*"], **KEYS}}
    with served(make_config({"alert_settle_seconds": 0, "batches": batches})) as running:
        running.send([*accepted("north", "N-1"), *accepted("south", "S-1")])
        yield running


def refuse(server, *records):
    assert len(server.post(b"\n".join(lines(records))).json["refused"]) == len(records)


@pytest.mark.parametrize(
    "flaw",
    [
        {"cost": "1 200,50 EUR"},
        {"cause": "x" * 5000},
        {"system": "hydraulic\tpump"},
        {"group": 7},
        {"repair_hours": -1},
        {"labour_hours": [2]},
        {"hours": "n/a"},
    ],
    ids=lambda flaw: next(iter(flaw)),
)
def test_fifty_failures_with_a_flawed_detail_all_count(server, flaw):
    server.send([{**failure("N-1", 24 + 10 * row, **flaw), "batch": "north"} for row in range(50)])
    report = server.get("/api/v1/batches/north").json
    assert (report["failures"], report["sequential"]["verdict"]) == (50, "reject")
    (detail,) = flaw
    assert detail in next(each["message"] for each in report["warnings"] if each["code"] == "flawed_detail")
    assert detail in server.rows("failures", "north")[0]["flaws"]


@pytest.mark.parametrize(
    "record",
    [
        late_failure("north", "N-1", time="the third of March"),
        late_failure(None, "N-1", time=None),
        late_failure("north", None),
        late_failure("nort", "N-1"),
        late_failure("north", "N-1", type="Failure "),
        late_failure("north", "N-1", type="breakdown"),
        late_failure("north", "N-1", revision=-1),
        json.dumps(late_failure(None, "N-1")).encode()[:-9],
        late_failure("north", "N-1", note="x" * 70_000),
    ],
    ids=["time", "no time", "no machine", "batch", "case", "type", "revision", "cut short", "too long"],
)
def test_it_holds_its_own_batch_until_it_is_sent_again(server, record):
    refuse(server, record)
    wait_for(server.url, held=["north"], confirmed=["south"])
    assert server.value("batch_hold", batch="north", reason="records_refused") == 1
    server.send([late_failure("north", "N-1")])
    wait_for(server.url, confirmed=["north", "south"])
    refuse(server, record)
    wait_for(server.url, confirmed=["north", "south"])


@pytest.mark.parametrize(
    "record",
    [
        late_failure("quarry", "Q-1"),
        late_failure(None, "Q-1"),
        late_failure(None, "Q-1", time="never"),
        late_failure("north", "N-1", type="reading", hours=-1),
        late_failure("north", "N-1", void=True, time="never"),
        b'{"temperature": 21.5}',
        b"garbage",
    ],
)
def test_other_fleets_records_and_what_is_no_failure_hold_nothing(server, record):
    refuse(server, record)
    wait_for(server.url, confirmed=["north", "south"])


def test_a_failure_that_names_nobody_holds_every_batch(server):
    refuse(server, late_failure(None, None))
    wait_for(server.url, held=["north", "south"])


def test_another_failure_does_not_stand_in_for_it(server):
    refuse(server, late_failure("north", "N-1", time="never"))
    server.send([late_failure("north", "N-1", id="WO-2")])
    wait_for(server.url, held=["north"])


def test_a_dismissal_is_on_record_and_can_be_undone(server):
    assert server.mend("dismiss", batch="north").status == 409
    refuse(server, late_failure("north", "N-1", time="never"))
    saved = server.mend("dismiss", batch="north", why="A test record").json
    wait_for(server.url, confirmed=["north"])
    assert server.get("/api/v1/history?batch=north").json["mends"][0]["why"] == "A test record"
    server.mend("undo", batch="north", at=saved["at"])
    wait_for(server.url, held=["north"])


def test_a_refused_record_holds_no_rejection(server):
    refuse(server, late_failure("north", "N-1", time="never"))
    server.send([{**failure("N-1", 24 + 10 * row), "batch": "north"} for row in range(6)])
    test = server.get("/api/v1/batches/north").json["sequential"]
    assert (test["verdict"], test["confirmed"]) == ("reject", True)


@pytest.mark.parametrize("batch", ["north", "nort"])
def test_past_the_limit_on_notes_the_batch_is_still_held(server, monkeypatch, batch):
    monkeypatch.setattr(limits, "MOST_REFUSALS", 3)
    monkeypatch.setattr(unplaced_refusals, "MOST_NOTES", 3)
    for number in range(8):
        refuse(server, late_failure(batch, "N-1", id=f"WO-{number}", revision=-1))
    server.send([late_failure("north", "N-1", id=f"WO-{number}") for number in range(3)])
    wait_for(server.url, held=["north"], confirmed=["south"])
    assert len(server.get("/api/v1/history?batch=north").json["declarations"]) == 1
