"""A save acts on what was previewed, acts once, and tells the true verdict."""

import pytest

from stream.config.file import Config
from stream.events import make_event
from stream.notify.receiver import make_receivers
from stream.report.listings import event_key
from tests.support.core import at, configure, daily, event, failure, reading
from tests.support.team import team
from tests.support.web import add_trial, served, two_machines

SIGNED = {"by": "Åsa", "why": "See the log book"}
LATER = at(24 * 60).isoformat()


@pytest.fixture
def trial():
    with served(Config()) as running:
        add_trial(running)
        yield running


def requests(server):
    """By name, the route and the body of each kind of change."""
    keys = [row["key"] for row in server.rows("failures")]
    meter = server.get("/api/v1/machine?batch=trial&machine=M1").json["meter"]
    earlier = server.mend("exclude", keys=keys[-1:]).json["at"]
    bodies = {
        "exclude": {"keys": keys[:1]},
        "void": {"keys": keys[:2]},
        "correct": {"key": keys[0], "time": "2026-01-08T01:02:03.456789Z"},
        "reading": {"machine": "M1", "time": LATER, "hours": meter[-1]["hours"] + 1.25},
        "failure": {"machine": "M1", "time": "2026-01-20T10:00:00+03:00", "system": "brakes"},
        "attributes": {"machine": "M1", "time": "2026-01-20", "values": {"site": "North", "owner": None}},
        "complete": {},
        "close": {},
        "undo": {"at": earlier},
    }
    every = {name: ("mends", {"action": name, **body}) for name, body in bodies.items()}
    return every | {"plan": ("plans", {"mtbf_norm": 7})}


def previewed(server, kind):
    route, body = requests(server)[kind]
    preview = server.post_json(f"/api/v1/{route}/preview?batch=trial", body | SIGNED).json

    def save(shown=preview):
        pinned = {"time": shown["time"]} if shown.get("time") else {}
        return server.post_json(
            f"/api/v1/{route}?batch=trial", body | SIGNED | pinned | {"seal": shown["seal"]}
        )

    return preview, save


def export(server):
    return sorted(server.get("/api/v1/export").text.splitlines())


def live_reading(server, day):
    hours = max(each.get("hours", 0) for each in two_machines() if each["machine"] == "M2")
    server.send([{**reading("M2", 24 * day, hours + day), "batch": "trial"}])


KINDS = [
    "exclude",
    "void",
    "correct",
    "reading",
    "failure",
    "attributes",
    "complete",
    "close",
    "undo",
    "plan",
]


@pytest.mark.parametrize("kind", KINDS)
def test_a_live_reading_does_not_stop_a_save_and_a_repeat_adds_nothing(trial, kind):
    live_reading(trial, 61)
    preview, save = previewed(trial, kind)
    live_reading(trial, 62)
    first = save().json
    assert first["verdict"]["sentence"] == trial.get("/api/v1/batches/trial").json["sentence"]
    assert first["verdict"]["operating_hours"] == preview["after"]["operating_hours"] + 1
    live_reading(trial, 63)
    kept, again = export(trial), save().json
    assert export(trial) == kept
    assert [again.get(name) for name in ("status", "at", "changes")] == [
        "saved",
        first.get("at"),
        first.get("changes"),
    ]


@pytest.mark.parametrize("kind", ["exclude", "undo", "plan"])
@pytest.mark.parametrize("other", ["failure", "meter", "plan"])
def test_after_another_s_change_nothing_is_saved_until_the_new_preview_is(trial, kind, other):
    _, save = previewed(trial, kind)
    if other == "plan":
        trial.post_json("/api/v1/plans?batch=trial", {"mtbf_norm": 71})
    elif other == "meter":
        last = trial.get("/api/v1/machine?batch=trial&machine=M2").json["meter"][-1]
        assert trial.mend("correct", key=last["key"], hours=last["hours"] + 1).status == 200
    else:
        trial.mend("exclude", keys=[trial.rows("failures")[3]["key"]])
    kept, answer = export(trial), save()
    assert answer.status == 409 and export(trial) == kept
    assert answer.json["preview"]["before"]["sentence"] == trial.get("/api/v1/batches/trial").json["sentence"]
    assert save(answer.json["preview"]).json["verdict"] == answer.json["preview"]["after"]


def test_a_late_repeat_does_not_bring_back_what_another_has_undone(trial):
    _, save = previewed(trial, "exclude")
    trial.mend("undo", at=save().json["at"])
    kept = export(trial)
    assert save().status == 200 and export(trial) == kept


def test_a_repeated_deletion_leaves_new_events_alone(server):
    server.send(two_machines())
    asked = {"batch": "trial", "request": "first"}
    assert server.post_json("/api/v1/forget", asked).status == 200
    assert server.post_json("/api/v1/forget", {"batch": "trial"}).status == 404
    assert server.post_json("/api/v1/forget", {**asked, "request": "to another worker"}).status == 200
    server.send(two_machines(count=2))
    assert server.post_json("/api/v1/forget", asked).status == 200 and len(export(server)) == 2


def test_only_an_admin_is_offered_a_deletion():
    with served(team()) as server:
        server.using("sender-token").send(two_machines())
        for role in ("viewer", "engineer", "admin"):
            client = server.using(f"{role}-token")
            history, form = (client.get(f"/{path}?batch=trial").text for path in ("history", "delete"))
            assert ("Delete this batch" in history) == ("Delete for good" in form) == (role == "admin")
            assert role == "admin" or "Delete" not in client.get("/batches/trial").text


@pytest.mark.parametrize(
    ("source", "right", "words"),
    [
        (failure("A", 30, 10), {"hours": 12.5}, "meter value from 10 h to 12.5 h"),
        (failure("A", 30, system="engine"), {"hours": 12}, "meter value from none to 12 h"),
        (failure("A", 30, 10, id="WO-1"), {"hours": 10.001}, "meter value from 10 h to 10.001 h"),
        (
            failure("A", 30),
            {"time": at(29).isoformat()},
            "time from 2026-01-06 06:00 UTC to 2026-01-06 05:00 UTC",
        ),
        (
            failure("A", 30),
            {"time": at(30.01).isoformat()},
            "time from 2026-01-06 06:00:00 UTC to 2026-01-06 06:00:36 UTC",
        ),
        (
            reading("A", 30, 10),
            {"hours": 11, "time": at(31).isoformat()},
            "time from 2026-01-06 06:00 UTC to 2026-01-06 07:00 UTC; meter value from 10 h to 11 h",
        ),
        (
            event("retired", "A", 99, reason="withdrawn", hours=30),
            {"hours": 31},
            "meter value from 30 h to 31 h",
        ),
    ],
)
def test_a_corrected_event_is_one_line_with_its_old_and_new_values(server, source, right, words):
    server.send([*daily("A", [0, 20]), source])
    saved = server.mend("correct", batch="b", key=event_key(make_event(source)), **right).json
    (change,) = saved["changes"]
    assert change["description"].startswith("Corrected the ") and change["description"].endswith(
        f": {words}."
    )
    for path in ("history", "acceptance-report"):
        assert server.get(f"/{path}?batch=b").text.replace("Undo: Corrected", "").count("Corrected the") == 1
    (back,) = server.mend("undo", batch="b", at=saved["at"]).json["changes"]
    old, new = words.rpartition(" from ")[2].split(" to ")
    assert back["description"].endswith(f"from {new} to {old}.")


def test_attributes_begin_at_the_batch_s_midnight_and_a_second_entry_corrects_the_first():
    with served(configure(timezone="Asia/Tokyo")) as server:
        server.send(daily("A", [0, 8, 16]))
        before = server.get("/api/v1/batches/b").json

        def enter(machine="A", **values):
            return server.mend("attributes", batch="b", machine=machine, time="2026-01-06", values=values)

        (made,) = enter(site="Nroth", model="TB").json["events"]
        assert make_event(made).time == at(15) and server.get("/api/v1/batches/b").json == before
        saved = enter(site="North").json
        assert saved["changes"][0]["description"].endswith(": site from Nroth to North.")
        (row,) = server.get("/api/v1/machine?batch=b&machine=A").json["events"]
        assert row["description"] == "Details (model: TB, site: North)"
        assert (enter(site="North").status, enter("a", site="North").status, enter().status) == (
            409,
            404,
            400,
        )
        server.mend("undo", batch="b", at=saved["at"])
        assert "Nroth" in server.get("/machine?batch=b&machine=A").text


def test_an_import_is_voided_under_its_own_words_and_is_no_declaration(server):
    sent = event("import", "", 50, id="import-0123456789abcdef", file="orders.csv", by="Åsa")
    server.send([*daily("A", [0, 8]), sent])
    key = event_key(make_event(sent))
    assert server.get("/api/v1/history?batch=b").json["declarations"] == []
    assert "<h1>Undo an import" in server.get(f"/mend?batch=b&action=void&key={key}").text
    saved = server.mend("void", batch="b", keys=[key]).json
    assert saved["changes"][0]["description"] == "Undid the import of orders.csv at 2026-01-07 02:00 UTC."
    (back,) = server.mend("undo", batch="b", at=saved["at"]).json["events"]
    assert (back["file"], back["by"], back["void"]) == ("orders.csv", "Åsa", False)


@pytest.mark.parametrize(
    ("recipient", "words"),
    [
        (None, "Alerts are sent to nobody"),
        ({"statuses": "resolved"}, "Alerts are sent to nobody"),
        ({"batches": "tr*"}, "The alerts of b are sent to nobody"),
        ({}, None),
    ],
)
def test_the_fleet_page_says_whose_alerts_go_to_nobody(server, recipient, words):
    server.send([*two_machines(count=2), reading("A", 0, 0)])
    given = [] if recipient is None else [{"url": "json://127.0.0.1:9/secret", **recipient}]
    server.backend.notifier.receivers = make_receivers(configure({"notify": given}).notify)
    page = server.get("/").text
    assert (words in page if words else "nobody" not in page) and "secret" not in page


def test_a_download_of_a_past_date_has_it_in_its_name(server):
    server.send(two_machines())
    answer = server.get("/api/v1/failures?batch=trial&format=csv&at=2026-01-20")
    assert answer.headers["Content-Disposition"].endswith("trial-failures-2026-01-20.csv")
