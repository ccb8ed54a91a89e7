"""Naming a failure's part by hand, and recording, correcting and undoing replacements and modifications."""

import pytest

from tests.support.core import at, daily, event, failure
from tests.support.web import lines

METERS = [each for machine in "ABC" for each in daily(machine, range(0, 100, 10))]
NOON = at(60).isoformat()


@pytest.fixture
def fleet(server):
    server.send(METERS)
    return server


def mend(server, action, status=200, **fields):
    answer = server.mend(action, batch="b", **fields)
    assert answer.status == status, answer.text
    return answer.json


def slots(server):
    return [(row["part"], row["position"]) for row in server.rows("failures", "b")]


def name(server, **labels):
    return mend(server, "correct", key=server.rows("failures", "b")[0]["key"], **labels)


def work(server, machine="A"):
    rows = server.get(f"/api/v1/machine?batch=b&machine={machine}").json["events"]
    return {row["description"]: row["key"] for row in rows if not row["void"]}


def said(saved):
    return [each["description"] for each in saved["changes"]]


def renewed(server):
    return {each["part"]: each["failures"] for each in server.get("/api/v1/batches/b").json["parts"]}


@pytest.mark.parametrize("sent", [{}, {"code": "E1"}, {"part": "hose", "position": "rear"}, {"id": "WO-1"}])
def test_adding_changing_and_clearing_a_part_each_leave_one_failure(fleet, sent):
    source = [failure("A", 60, 18, **sent)]
    fleet.send(source)
    states, saved = [(sent.get("part"), sent.get("position"))], []
    for state in [("pump", None), ("pump", "left"), ("seal", "left"), (None, None)]:
        saved.append(name(fleet, part=state[0], position=state[1]))
        fleet.send(source)
        assert slots(fleet) == [state]
        states.append(state)
    assert fleet.get("/api/v1/machine?batch=b&machine=A").json["events"] == []
    assert said(saved[0])[0].startswith("Corrected the failure") and "work order" not in said(saved[0])[0]
    for each, state in zip(reversed(saved), states[-2::-1], strict=True):
        undone = mend(fleet, "undo", at=each["at"])
        fleet.send(source)
        assert slots(fleet) == [state]
    redone = mend(fleet, "undo", at=undone["at"])
    assert slots(fleet) == [("pump", None)]
    mend(fleet, "undo", at=redone["at"])
    assert len(fleet.get("/api/v1/history?batch=b").json["mends"]) == 10
    name(fleet, part="valve", position=None)
    assert slots(fleet) == [("valve", None)]


def test_a_source_that_later_names_another_part_adds_no_failure(fleet):
    fleet.send([failure("A", 60, 18)])
    name(fleet, part="pump")
    fleet.send([failure("A", 60, 18, part="oil pump")])
    assert slots(fleet) == [("pump", None)]


def test_clearing_one_of_two_like_failures_keeps_both(fleet):
    fleet.send([failure("A", 60, 18, part=part) for part in ("hose", "pump")])
    name(fleet, part=None)
    assert sorted(slots(fleet), key=str) == [("pump", None), (None, None)]


def test_an_excluded_failure_stays_excluded_and_the_history_has_each_step_once(fleet):
    fleet.send([failure("A", 60, 18)])
    excluded = mend(fleet, "exclude", keys=[fleet.rows("failures", "b")[0]["key"]])
    named = name(fleet, part="pump")
    assert [row["kind"] for row in fleet.rows("failures", "b")] == ["excluded"]
    assert [len(each["changes"]) for each in fleet.get("/api/v1/history?batch=b").json["mends"]] == [1, 1]
    mend(fleet, "undo", at=named["at"])
    mend(fleet, "undo", at=excluded["at"])
    assert [row["kind"] for row in fleet.rows("failures", "b")] == ["counted"]


def test_a_named_part_follows_its_failure_through_the_versions_of_a_file(server):
    def upload(*failures):
        assert server.upload({"log.jsonl": lines([*METERS, *failures])}, overlap="replace").status == 200

    upload(failure("A", 60, 18))
    name(server, part="pump")
    upload(failure("A", 60, 18, cost=70))
    assert [(row["part"], row["cost"]) for row in server.rows("failures", "b")] == [("pump", 70)]
    upload()
    assert slots(server) == []


def test_a_work_order_keeps_its_other_parts_when_its_failure_is_corrected(fleet):
    fleet.send([failure("A", 60, 18, id="WO-1", part=part) for part in ("hose", "pump")])
    ((shown, _),) = slots(fleet)
    (other,) = {"hose", "pump"} - {shown}
    saved = name(fleet, part="valve")
    assert len(said(saved)) == 1 and renewed(fleet) == {"valve": 1, other: 1}
    excluded = mend(fleet, "exclude", keys=[fleet.rows("failures", "b")[0]["key"]])
    assert renewed(fleet) == {"valve": 0, other: 0}
    mend(fleet, "undo", at=excluded["at"])
    mend(fleet, "undo", at=saved["at"])
    assert renewed(fleet) == {"hose": 1, "pump": 1} and len(slots(fleet)) == 1


@pytest.mark.parametrize("order", [None, "WO-1"])
def test_one_of_several_replacements_is_corrected_removed_and_restored(fleet, order):
    source = [
        event("replacement", "A", 60, id=order, part=part, position="left") for part in ("hose", "pump")
    ]
    fleet.send([*source, failure("A", 60, 18, id="WO-1")])
    aside = f", {order})" if order else ")"
    hose, pump = (f"Replacement of {part} (left{aside}" for part in ("hose", "pump"))
    corrected = mend(fleet, "correct", key=work(fleet)[hose], part="belt", position=None)
    assert said(corrected) == [
        f"Corrected the r{hose[1:]} on A at 2026-01-07 12:00 UTC: "
        "part from hose to belt; position from left to none."
    ]
    removed = mend(fleet, "void", keys=[work(fleet)[pump]])
    fleet.send(source)
    assert len(said(removed)) == 1 and renewed(fleet).keys() == {"belt"} and len(work(fleet)) == 1
    mend(fleet, "undo", at=removed["at"])
    mend(fleet, "undo", at=corrected["at"])
    assert work(fleet).keys() == {hose, pump} and renewed(fleet).keys() == {"hose", "pump"}
    assert len(slots(fleet)) == 1


def test_a_modification_of_several_machines_is_saved_once_and_undone_together(fleet):
    def lacking():
        return {
            each["name"]: each["to_modify"] for each in fleet.get("/api/v1/batches/b").json["modifications"]
        }

    fields = {"machine": ["A", "B"], "time": NOON, "name": "new seal"}
    seal = mend(fleet, "modification", route="/api/v1/mends/preview", **fields)["seal"]
    saved = mend(fleet, "modification", seal=seal, **fields)
    assert mend(fleet, "modification", seal=seal, **fields)["at"] == saved["at"]
    assert lacking() == {"new seal": ["C"]}
    corrected = mend(fleet, "correct", key=work(fleet)["Modification “new seal”"], name="new hose")
    assert lacking() == {"new seal": ["A", "C"], "new hose": ["B", "C"]}
    mend(fleet, "undo", at=corrected["at"])
    mend(fleet, "undo", at=saved["at"])
    assert lacking() == {}


def test_what_does_not_fit_is_refused(fleet):
    mend(fleet, "modification", 404, machine=["A", "Z"], time=NOON, name="new seal")
    mend(fleet, "replacement", 404, machine="Z", time=NOON, part="pump")
    mend(fleet, "replacement", machine="A", time=NOON, part="pump")
    mend(fleet, "replacement", 409, machine="A", time=NOON, part="pump")
    (key,) = work(fleet).values()
    assert "part" in mend(fleet, "correct", 409, key=key, part=None)["error"]
    assert "has no name" in mend(fleet, "correct", 409, key=key, name="x")["error"]
    assert "already as given" in mend(fleet, "correct", 409, key=key, part="pump")["error"]
