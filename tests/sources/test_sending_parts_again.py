"""Files with parts, replacements and modifications are sent to a service, and sent again."""

import re

import pytest

from stream.events import dump_event
from tests.support.inputs import read, write
from tests.support.questions import figures, offers, run
from tests.support.web import served

METERS = "Machine,Date,Hours\nA,2026-01-01,0\nA,2026-01-31,300\n"
FAILURES = "Machine,Failure date,Part\nA,2026-01-05,pump\nA,2026-01-05,hose\nA,2026-01-19,pump\n"
CHANGES = "type,machine,time,part,name\nreplacement,A,2026-01-10,belt,\nreplacement,A,2026-01-12,fan,\n"


@pytest.fixture
def server():
    with served() as found:
        yield found


@pytest.fixture
def publish(server, tmp_path):
    def send(name, text, *options):
        return run("publish", write(tmp_path, text, name), "--url", server.url, "--batch", "trial", *options)

    assert send("meters.csv", METERS).exit_code == 0
    return send


def parts(server):
    report = server.get("/api/v1/batches/trial").json
    return report["failures"], {each["part"]: each["failures"] for each in report["parts"]}


@pytest.mark.parametrize("as_events", [False, True])
def test_a_file_whose_parts_are_now_read_needs_no_answer(server, publish, tmp_path, as_events):
    if as_events:
        events = read(write(tmp_path, FAILURES), "--column", "part=", "--batch", "trial").events
        server.post(b"\n".join(map(dump_event, events)))
    else:
        publish("log.csv", FAILURES, "--column", "part=")
    assert parts(server) == (3, {})
    result = publish("log.csv", FAILURES)
    assert result.exit_code == 0, result.stderr
    assert parts(server) == (3, {"pump": 2, "hose": 1})


def test_a_newer_version_takes_a_replacement_back(server, publish):
    first = publish("changes.csv", CHANGES + "modification,A,2026-01-20,,kit\n")
    assert "2 replacements, 1 modification" in first.stderr
    newer = CHANGES.replace("fan", "filter")
    assert "may be a newer version" in publish("changes.csv", newer).stderr
    assert publish("changes.csv", newer, "--replace").exit_code == 0
    assert parts(server) == (0, {"belt": 0, "filter": 0})
    assert server.get("/api/v1/batches/trial").json["modifications"] == []
    newest = re.findall(r"import-\w{16}", run("imports", "trial", "--url", server.url).stdout)[0]
    assert (
        run("imports", "trial", "--undo", newest, "--why", "Wrong file", "--url", server.url).exit_code == 0
    )
    assert parts(server) == (0, {"belt": 0, "fan": 0})


def test_the_parts_issued_for_a_repair_do_not_withdraw_its_failure(server, publish):
    publish("orders.csv", "WO,Machine,Failure date,Part\n7,A,2026-01-05,pump\n")
    issued = publish("stores.csv", "WO,Machine,Date,Part\n7,A,2026-01-05,seal\n", "--kind", "replacement")
    assert issued.exit_code == 0, issued.stderr
    assert parts(server) == (1, {"pump": 1, "seal": 0})


def test_summed_hours_show_no_new_machine_in_a_service_or_offline(tmp_path):
    log = write(
        tmp_path, "Machine,Date,Hours worked\n" + "".join(f"A,2026-01-{day:02},8\n" for day in range(1, 29))
    )
    files = log, write(tmp_path, FAILURES, "failures.csv"), "--batch", "trial"
    with served() as server:
        assert run("publish", *files, "--url", server.url).exit_code == 0
        assert parts(server) == (3, {"pump": 1, "hose": 0})
    for start, failures in (("first_reading", [1, 0]), ("new", [2, 1])):
        report = figures(run("evaluate", *files, "--json", "--mtbf-norm", 70, "--observed-from", start))
        assert [each["failures"] for each in report["parts"]] == failures


@pytest.mark.parametrize(
    ("title", "done", "undone"),
    [
        ("Done", "Yes", "No"),
        ("Result", "Fitted", "Not fitted"),
        ("Completed", "2026-01-10", ""),
        ("Completed", "Y", "N"),
    ],
)
def test_a_list_of_kits_is_asked_which_were_fitted(tmp_path, title, done, undone):
    rows = "".join(f"M{at},SB-1,2026-01-10,{undone if at % 4 else done}\n" for at in range(8))
    meters = "".join(f"M{at},2026-01-{day:02},{day}\n" for at in range(8) for day in (1, 30))
    files = (
        write(tmp_path, f"Unit,Modification,Date,{title}\n{rows}"),
        write(tmp_path, f"Machine,Date,Hours\n{meters}", "m.csv"),
    )
    command = "evaluate", *files, "--json", "--mtbf-norm", 70, "--observed-from", "first_reading"
    (answers,) = offers(run(*command))
    counts = [figures(run(*command, *each.options))["modifications"][0]["modified_count"] for each in answers]
    assert (counts[0], 2 in counts) == (8, True)
