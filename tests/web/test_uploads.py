"""Files sent through the API of the upload page, and the plans that are given there."""

import re

import pytest

from stream.config.file import make_config
from tests.support.core import TWO_MACHINES, configure, daily
from tests.support.web import served

PREVIEW = "/api/v1/uploads/preview"
PLAN = {"mtbf_norm": 70, "observed_from": "new"}
SENTENCE = "Rejected at failure 7, after 345 h."


def sheet(kind, *titles):
    rows = [
        (each["machine"], each["time"], str(each["hours"])) for each in TWO_MACHINES if each["type"] == kind
    ]
    return "\n".join(map(",".join, [titles, *rows])).encode()


FILES = {
    "meters [1].csv": sheet("reading", "Machine", "Date", "Hour meter"),
    "failures.csv": sheet("failure", "Machine", "Failure date", "Hour meter"),
}
KINDS = [["kind", "failures.csv=failure"]]
METERS = [["hours_are", "meter"]]


@pytest.fixture
def unconfigured():
    with served(make_config({"alert_settle_seconds": 0})) as server:
        yield server


def batches(server):
    return server.get("/api/v1/batches").json["batches"]


def test_each_step_says_what_is_missing_and_nothing_is_kept_before_the_last(unconfigured):
    server, instructions = unconfigured, {"settings": KINDS}
    for obstacle, more in [
        ("given a batch", {"batch": "trial"}),
        ("specified MTBF", {"plans": {"trial": PLAN}}),
    ]:
        assert obstacle in server.upload(FILES, PREVIEW, **instructions).json["obstacle"]
        refused = server.upload(FILES, **instructions)
        assert refused.status == 409 and obstacle in refused.json["error"]
        instructions |= more
    preview = server.upload(FILES, PREVIEW, **instructions).json
    assert (preview["obstacle"], preview["events"]) == (None, {"reading": 17, "failure": 17})
    assert [(each["name"], each["fields"]["hours"]) for each in preview["tables"]] == [
        (name, "Hour meter") for name in FILES
    ]
    assert batches(server) == {} and not server.backend.added_batches
    for _ in range(2):
        assert server.upload(FILES, **instructions).json == {
            "accepted": 34,
            "refused": [],
            "batches": ["trial"],
        }
        assert batches(server)["trial"]["sentence"] == preview["batches"][0]["effect"]["after"]["sentence"]
    assert SENTENCE in batches(server)["trial"]["sentence"]


def test_a_mistyped_plan_can_be_put_right_unless_the_file_has_it():
    with served(make_config({"batches": {"b": PLAN}})) as server:
        server.send(daily("A", [0, 8]))
        server.upload(FILES, settings=KINDS, batch="trial", plans={"trial": {**PLAN, "mtbf_norm": 7}})
        preview = server.post_json("/api/v1/plans/preview?batch=trial", PLAN).json
        assert (preview["before"]["verdict"], preview["after"]["verdict"]) == ("accept", "reject")
        assert batches(server)["trial"]["sequential"]["verdict"] == "accept"
        server.post_json("/api/v1/plans?batch=trial", PLAN)
        assert batches(server)["trial"]["sentence"] == preview["after"]["sentence"]
        assert server.post_json("/api/v1/plans?batch=b", PLAN).status == 409


def test_a_question_stops_the_sending_and_each_answer_settles_it(server):
    files = {"log.csv": b"machine,date,hours\nA,01/02/2026,0\nA,03/04/2026,50\n"}
    (doubt,) = server.upload(files, PREVIEW, batch="b").json["doubts"]
    assert server.upload(files, batch="b").status == 409
    dates = {
        server.upload(files, PREVIEW, batch="b", settings=choice["settings"]).json["samples"][1]["time"][:12]
        for choice in doubt["choices"]
    }
    assert dates == {"3 April 2026", "4 March 2026"}


def test_a_column_is_named_for_one_table_alone(server):
    files = {
        name: b"machine,date,hours,aux\nM%d,2026-01-01,5,7\n" % at
        for at, name in enumerate(["a*.csv", "ab.csv"])
    }
    first, _ = server.upload(files, PREVIEW, batch="b", settings=METERS).json["tables"]
    settings = [*METERS, ["column", f"{first['scope']}:hours=aux"]]
    samples = server.upload(files, PREVIEW, batch="b", settings=settings).json["samples"]
    assert [each["hours"] for each in samples] == [7, 5]


def test_bad_rows_are_named_and_left_out_only_on_request(server):
    files = {"log.csv": b"machine,date,hours\nA,2026-01-01,0\nA,2026-01-05,lots\nA,2026-01-09,50\n"}
    preview = server.upload(files, PREVIEW, batch="b").json
    assert preview["invalid_rows"] == 1 and any("log.csv, row 3" in note for note in preview["notes"])
    assert server.upload(files, batch="b").status == 409
    assert server.upload(files, batch="b", skip_invalid=True).json["accepted"] == 2


def test_a_file_with_no_batch_is_offered_the_one_that_has_its_machines(server):
    server.send(daily("M2", [0], hour=0))
    assert server.upload(FILES, PREVIEW, settings=KINDS).json["suggested_batch"] == "b"
    (destination,) = server.upload(FILES, PREVIEW, settings=KINDS, batch="b").json["batches"]
    assert "check their names: M1" in destination["effect"]["notes"][0]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("empty.csv", b""),
        ("broken.xlsx", b"PK\x03\x04 no workbook"),
        ("../../photo.png", b"\x89PNG\r\n\x1a\n" + bytes(range(256))),
        ("notes.txt", b"Remember to buy oil."),
    ],
)
def test_a_file_that_is_no_table_is_refused_by_the_name_that_its_sender_knows(server, name, content):
    preview = server.upload({name: content}, PREVIEW, batch="b").json
    assert preview["obstacle"] and name.rpartition("/")[2] in str(preview) and "/tmp" not in str(preview)
    assert server.upload({name: content}, batch="b").status == 409


def test_files_over_the_limit_are_refused_whole():
    with served(configure({"limits": {"request_bytes": 20_000}})) as server:
        assert server.upload({"log.csv": FILES["meters [1].csv"] * 50}, batch="b").status == 413


def test_a_table_of_ages_shows_no_invented_date_on_any_page(server):
    rows = [f"A,{age},failure" for age in range(10, 400, 10)] + ["A,400,end", "B,30,failure", "B,90,end"]
    assert (
        server.upload({"ages.csv": "\n".join(["machine,age,event", *rows]).encode()}, batch="b").status == 200
    )
    first, *_ = failures = server.rows("failures", "b")
    assert len(failures) == 40 and {row["time"] for row in failures} == {None}
    today = server.mend("exclude", batch="b", keys=[first["key"]]).json["at"][:10]
    for path in [
        *("/?", "/batches/b?", "/failures?", "/machines?", "/machine?machine=A&", "/history?"),
        *("/acceptance-report?", f"/mend?action=correct&key={first['key']}&", "/mend?action=complete&"),
        *("/api/v1/failures?format=csv&", "/api/v1/machines?format=csv&", "/api/v1/machine?machine=A&"),
    ]:
        answer = server.get(f"{path}batch=b")
        assert answer.status == 200 and set(re.findall(r"\d{4}-\d\d-\d\d", answer.text)) <= {today}, path


def test_ages_and_dates_are_not_mixed_in_one_batch(server):
    ages = {"ages.csv": b"machine,age,event\nZ,30,failure\nZ,90,end\n"}
    dates = {"log.csv": b"machine,date,hours\nA,2026-01-01,0\n"}
    for batch, first, second in (("a", ages, dates), ("b", dates, ages)):
        assert [server.upload(each, batch=batch).status for each in (first, first, second)] == [200, 200, 409]


def test_a_machine_that_joins_at_an_age_is_not_counted_from_new():
    with served(configure(observed_from="new")) as server:
        late = server.upload(
            {"a.csv": b"machine,age,event\nA,500,start\nA,600,failure\nA,700,end\n"}, batch="b"
        )
        assert late.status == 200 and batches(server)["b"]["operating_hours"] == 200
        server.upload({"a.csv": b"machine,age,event\nB,600,failure\nB,700,end\n"}, batch="b")
        assert (batches(server)["b"]["operating_hours"], batches(server)["b"]["failures"]) == (900, 2)


@pytest.mark.parametrize(("limit", "column"), [("batches", "batch"), ("machines_per_batch", "note")])
def test_files_that_pass_a_limit_by_themselves_are_refused_whole(limit, column):
    rows = "".join(f"N{at},M{at},2026-03-01,5\n" for at in range(3))
    with served(configure({"limits": {limit: 2}})) as server:
        files = {"log.csv": f"{column},machine,time,hours\n{rows}".encode()}
        answer = server.upload(files, batch="b", settings=METERS + [["ignore", "note"]] * (column == "note"))
        assert answer.status == 409 and f"(limits.{limit})" in answer.text
        assert not server.backend.fleet.batches()
