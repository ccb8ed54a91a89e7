"""Corrections through the API: previewed, saved, exported, proof against old versions, and undone."""

import json
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest

from stream.web.corrections import _MOST_VERSIONS
from tests.support.core import at, configure, daily, event, failure, reading, report_of
from tests.support.web import served, two_machines

PREVIEW = "/api/v1/mends/preview"
# A has a mistyped reading, and B has had a new meter since its third day.
SOURCE = [
    *daily("A", [0, 8, 61, 24, 32, 40]),
    *daily("B", [500, 508, 516, 4, 12, 20]),
    failure("A", 30, system="engine"),
    failure("A", 100, 26, id="WO-1", revision=1_767_571_200_000_000_000),
    event("downtime", "B", 60, id="WO-2", reason="maintenance", duration_hours=3),
    failure("B", 60, id="WO-2"),
    failure("B", 130, relevant=False),
]


def report(server, batch="b"):
    return server.get(f"/api/v1/batches/{batch}").json


def exported(server):
    return [json.loads(line) for line in server.get("/api/v1/export").text.splitlines()]


def history(server, batch="b"):
    return server.get(f"/api/v1/history?batch={batch}").json


def key_of(server, machine, clock_hours):
    record = server.get(f"/api/v1/machine?batch=b&machine={machine}").json
    rows = record["failures"] + record["meter"]
    return next(row["key"] for row in rows if datetime.fromisoformat(row["time"]) == at(clock_hours))


def resolved(server, fields):
    """In these tests an event is named by its machine and its time."""
    fields = {name: at(value).isoformat() if name == "time" else value for name, value in fields.items()}
    if "keys" in fields:
        fields["keys"] = [key_of(server, *each) for each in fields["keys"]]
    return fields | ({"key": key_of(server, *fields["key"])} if "key" in fields else {})


def changed(*, without=(), adding=()):
    """The source's events as they would be if it had been right from the start."""
    gone = {(machine, at(clock_hours).isoformat()) for machine, clock_hours in without}
    kept = [
        each for each in SOURCE if (each["machine"], each["time"]) not in gone or each["type"] == "downtime"
    ]
    return [*kept, *adding]


MENDS = {
    "exclude": (
        {"action": "exclude", "keys": [("A", 30), ("A", 100), ("B", 60)]},
        [{**each, "relevant": False} if each["type"] == "failure" else each for each in SOURCE],
    ),
    "count again": (
        {"action": "include", "keys": [("B", 130)]},
        changed(without=[("B", 130)], adding=[failure("B", 130)]),
    ),
    "void a reading": ({"action": "void", "keys": [("A", 66)]}, changed(without=[("A", 66)])),
    "void failures": (
        {"action": "void", "keys": [("A", 30), ("B", 60)]},
        changed(without=[("A", 30), ("B", 60)]),
    ),
    "correct a value": (
        {"action": "correct", "key": ("A", 66), "hours": 16},
        changed(without=[("A", 66)], adding=[reading("A", 66, 16)]),
    ),
    "correct a reading's time": (
        {"action": "correct", "key": ("A", 66), "time": 200},
        changed(without=[("A", 66)], adding=[reading("A", 200, 61)]),
    ),
    "correct a failure with no id": (
        {"action": "correct", "key": ("A", 30), "time": 120},
        changed(without=[("A", 30)], adding=[failure("A", 120, system="engine")]),
    ),
    "correct a work order": (
        {"action": "correct", "key": ("A", 100), "hours": 30},
        changed(without=[("A", 100)], adding=[failure("A", 100, 30)]),
    ),
    "meter change": (
        {"action": "meter_change", "machine": "B", "time": 70, "old_hours": 518, "new_hours": 0},
        changed(adding=[event("meter_change", "B", 70, old_hours=518, new_hours=0)]),
    ),
    "retire": (
        {"action": "retired", "machine": "A", "time": 95, "reason": "worn_out"},
        changed(adding=[event("retired", "A", 95, reason="worn_out")]),
    ),
    "report a reading": (
        {"action": "reading", "machine": "A", "time": 160, "hours": 50},
        changed(adding=[reading("A", 160, 50)]),
    ),
    "report a failure": (
        {"action": "failure", "machine": "A", "time": 135, "system": "brakes", "repair_hours": 2},
        changed(adding=[failure("A", 135, system="brakes", repair_hours=2)]),
    ),
}


@pytest.mark.parametrize(("fields", "right"), MENDS.values(), ids=MENDS)
def test_a_correction_from_its_preview_to_its_undoing(server, fields, right):
    server.send(SOURCE)
    fields, before, kept = resolved(server, fields), report(server), exported(server)
    expected = report_of(right).model_dump(mode="json")
    assert expected != before

    preview = server.mend(route=PREVIEW, batch="b", **fields).json
    for brief, whole in ((preview["before"], before), (preview["after"], expected)):
        assert all(brief[name] == whole[name] for name in ("sentence", "failures", "operating_hours"))
    assert exported(server) == kept

    saved = server.mend(batch="b", by="Åsa", why="See the log book", **fields).json
    assert saved["changes"] == preview["changes"] and report(server) == expected
    server.send(SOURCE)
    assert report(server) == expected

    edits = [each["edit"] for each in exported(server) if "edit" in each]
    assert len(edits) == len(saved["events"]) > 0
    assert {(edit["by"], edit["why"], edit["at"]) for edit in edits} == {
        ("Åsa", "See the log book", saved["at"])
    }
    assert datetime.now(UTC) - datetime.fromisoformat(saved["at"]) < timedelta(minutes=5)
    assert report_of(exported(server)).model_dump(mode="json") == expected
    for page in ("/history?", "/machine?machine=A&", "/machine?machine=B&", "/acceptance-report?"):
        assert server.get(f"{page}batch=b").status == 200

    undone = server.mend("undo", batch="b", at=saved["at"]).json
    assert report(server) == before
    assert [(row["by"], row["undoable"]) for row in history(server)["mends"]] == [
        ("tester", True),
        ("Åsa", False),
    ]
    assert server.mend("undo", batch="b", at=saved["at"]).status == 404
    server.mend("undo", batch="b", at=undone["at"])
    assert report(server) == expected


@pytest.mark.parametrize(
    ("fields", "status", "words"),
    [
        ({"action": "exclude", "keys": [("A", 18)]}, 409, "is no failure"),
        ({"action": "exclude", "keys": [("A", 30), ("B", 130)]}, 409, "is excluded already"),
        ({"action": "exclude", "keys": [("A", 30)], "why": "  "}, 400, "why should have at least 1"),
        ({"action": "exclude", "keys": [("A", 30)], "by": ""}, 400, "by should have at least 1"),
        ({"action": "correct", "key": ("A", 18), "hours": 0}, 409, "already as given"),
        ({"action": "correct", "key": ("A", 18), "time": 42}, 409, "already on record"),
        ({"action": "reading", "machine": "A", "time": 18, "hours": 1}, 409, "already on record"),
        ({"action": "reading", "machine": "A", "time": 24 * 365 * 90, "hours": 1}, 409, "in the future"),
        ({"action": "reading", "machine": "A", "time": 1, "hours": -1}, 400, "hours should be"),
        ({"action": "failure", "machine": "A", "time": 1, "id": "WO-1"}, 409, "already on record"),
        ({"action": "retired", "machine": "a", "time": 1, "reason": "withdrawn"}, 404, "no machine 'a'"),
    ],
)
def test_a_correction_that_does_not_fit_changes_nothing(server, fields, status, words):
    server.send(SOURCE)
    kept = exported(server)
    for route in (PREVIEW, "/api/v1/mends"):
        answer = server.mend(route=route, batch="b", **resolved(server, fields))
        assert answer.status == status and words in answer.json["error"]
    assert exported(server) == kept


def test_a_preview_points_out_a_mistyped_name_and_a_mistyped_value(server):
    server.send(daily("A", [0, 8, 16]))

    def notes(machine, hours):
        fields = {"machine": machine, "time": at(90).isoformat(), "hours": hours}
        return " ".join(server.mend("reading", PREVIEW, "b", **fields).json["notes"])

    assert notes("A", 24) == ""
    assert "new to the batch" in notes("a", 24) and "2,400" in notes("A", 2400)


def test_a_work_order_reported_by_hand_counts_once_and_withdrawing_it_warns(server):
    server.send(daily("A", [0, 8, 16]))
    saved = server.mend("failure", batch="b", machine="A", time=at(30).isoformat(), id="WO-9").json
    server.send([failure("A", 31, id="WO-9")])
    assert report(server)["failures"] == 1
    (note,) = server.mend("undo", PREVIEW, "b", at=saved["at"]).json["notes"]
    assert "WO-9" in note and "even if its source sends it" in note


def test_an_event_that_is_corrected_again_and_again_stays_small(server):
    server.send(SOURCE)
    key = key_of(server, "A", 30)
    for turn in range(2 * _MOST_VERSIONS):
        saved = server.mend(("exclude", "include")[turn % 2], batch="b", keys=[key], why="ы" * 1000).json
    assert 3 <= len(history(server)["mends"]) <= _MOST_VERSIONS + 1
    assert server.mend("undo", batch="b", at=saved["at"]).status == 200
    assert report(server)["excluded_failures"] == 2


def test_declaring_the_evidence_complete_confirms_an_acceptance_until_it_is_undone(server):
    server.send([reading("A", hour, hour) for hour in (0, 260)])
    waiting = report(server)["sequential"]
    assert (waiting["verdict"], waiting["confirmed"]) == ("accept", False)
    assert waiting["waiting"]["sentence"] in server.get("/batches/b").text.replace("&#39;", "'")
    saved = server.mend("complete", batch="b").json
    assert report(server)["sequential"]["confirmed"]
    assert [row["type"] for row in history(server)["declarations"]] == ["complete"]
    server.mend("undo", batch="b", at=saved["at"])
    assert report(server)["sequential"] == waiting


def test_a_revised_verdict_has_its_reason_and_the_acceptance_report_has_the_exclusions(server):
    server.send(two_machines(count=16))
    keys = [row["key"] for row in server.rows("failures")[:2]]
    server.mend("exclude", keys=keys, by="Åsa", why="Wrong <b>fuel</b>")
    (revision,) = history(server, "trial")["revisions"]
    assert "rejection is withdrawn" in revision["sentence"]
    assert [(row["by"], row["why"], len(row["changes"])) for row in revision["mends"]] == [
        ("Åsa", "Wrong <b>fuel</b>", 2)
    ]
    _, tested, excluded = server.get("/acceptance-report?batch=trial").text.split("<h2>Failures ", 3)[1:]
    assert tested.startswith("in the test so far") and tested.count("<strong>Yes.") == 5
    assert excluded.count("<strong>No.") == 2 and "Wrong &lt;b&gt;fuel" in excluded and "Åsa" in excluded


def test_a_verdict_that_late_hours_revise_says_so(server):
    server.send([reading("B", 0, 0), *(failure("A", 99 + hour, hour) for hour in range(6))])
    server.send([reading(name, hour, hour) for name in "BCDEF" for hour in (0, 99)])
    (revision,) = history(server)["revisions"]
    assert "hours" in revision["sentence"] and revision["mends"] == []


@pytest.mark.parametrize("route", ["mends", "mends/preview", "uploads", "uploads/preview", "plans"])
def test_writing_follows_the_rules_of_post(route):
    with served(token="secret") as server:
        admin = server.using("secret")
        admin.send(SOURCE)
        kept = exported(admin)
        body = {"action": "void", "keys": [key_of(admin, "A", 30)], "by": "tester", "why": "a test"}
        path = f"/api/v1/{route}?batch=b"
        assert server.post_json(path, body).status == 401
        assert admin.post_json(path, body, Origin="http://127.0.0.1:1").status == 403
        assert exported(admin) == kept


def test_a_page_of_failures_with_long_names_can_be_excluded_at_once(server):
    name = "Трелёвщик " * 15 + "1"
    server.send([reading(name, 0, 0), *(failure(name, hour, hour) for hour in range(1, 101))])
    keys = [row["key"] for row in server.rows("failures", "b")]
    form = server.get("/mend?" + urlencode({"batch": "b", "action": "exclude", "key": keys}, doseq=True))
    assert "Exclude 100 failures" in form.text
    server.mend("exclude", batch="b", keys=keys)
    assert (report(server)["failures"], report(server)["excluded_failures"]) == (0, 100)


def test_a_preview_says_when_a_duplicate_would_count_instead():
    with served(configure(same_failure_hours=2)) as server:
        server.send([reading("A", 0, 0), *(failure("A", hour, hour) for hour in (30, 31, 60))])
        first, duplicate, _ = (row["key"] for row in server.rows("failures", "b"))
        alone, both = (
            server.mend("exclude", PREVIEW, "b", keys=keys).json for keys in ([first], [first, duplicate])
        )
    assert alone["after"]["failures"] == 2 and "would now count" in alone["notes"][0]
    assert (both["after"]["failures"], both["notes"]) == (1, [])


def test_closing_a_gap_lets_an_acceptance_be_confirmed(server):
    whole = {"batch": "b", "time": at(260).isoformat()}
    server.send([reading("A", 0, 0), reading("A", 260, 260), {**whole, "type": "complete"}])
    server.send([{**whole, "type": "gap", "id": "lost", "note": "Offsets 5 to 9 expired"}])
    assert report(server)["sequential"]["waiting"]["gap"]
    assert "Offsets 5 to 9 expired" in server.get("/history?batch=b").text
    (gap,) = (row for row in history(server)["declarations"] if row["type"] == "gap")
    server.mend("void", batch="b", keys=[gap["key"]])
    assert report(server)["sequential"]["confirmed"]
