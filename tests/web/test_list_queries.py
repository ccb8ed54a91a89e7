"""A batch's machines and failures, and its past. The expected values are read off two-machines.jsonl."""

import csv
import io
import re
from urllib.parse import urlencode

import pytest

from tests.support.core import TWO_MACHINES, configure, daily, event, failure, reading, report_of
from tests.support.web import AWKWARD_NAMES, served, two_machines


def table(server, kind, batch, **query):
    answer = server.get(f"/api/v1/{kind}?{urlencode({'batch': batch, 'format': 'csv', **query})}")
    assert answer.text.startswith("\ufeff") and "attachment" in answer.headers["Content-Disposition"]
    return list(csv.DictReader(io.StringIO(answer.text[1:], newline="")))


def test_machines_have_their_hours_and_failures_against_the_norm(server):
    server.send(two_machines())
    fields = ("machine", "operating_hours", "failures", "expected_failures", "ratio", "last_reading")
    assert [tuple(row[name] for name in fields) for row in server.rows("machines")] == [
        ("M1", 396, 9, pytest.approx(396 / 70), pytest.approx(9 * 70 / 396), "2026-02-23T12:00:00Z"),
        ("M2", 380, 8, pytest.approx(380 / 70), pytest.approx(8 * 70 / 380), "2026-02-23T12:00:00Z"),
    ]


def test_the_first_seven_failures_decided_the_test(server):
    server.send(two_machines())
    rows = server.rows("failures")
    sent = [
        (each["machine"], each["time"], each["hours"]) for each in TWO_MACHINES if each["type"] == "failure"
    ]
    assert [(row["machine"], row["time"], row["age_hours"]) for row in rows] == sent
    assert [row["test_number"] for row in rows] == [*range(1, 8), *[None] * 10]
    assert [row["deciding"] for row in rows] == [True] * 7 + [False] * 10
    assert "rejected the batch" in rows[6]["why"] and "after the test was decided" in rows[7]["why"]
    assert server.rows("failures", show="test") == rows[:7]


def test_each_failure_on_record_says_whether_it_counts_and_why():
    failures = {
        "before observation": failure("A", -50),
        "plain": failure("A", 30),
        "second work order": failure("A", 31),
        "accident": failure("A", 100, relevant=False, note="Hit by a tree"),
        "misuse": failure("A", 150, cause="misuse"),
        "alarm": failure("A", 200, code="E7"),
        "alarm again": failure("A", 210, code="E7"),
        "after retirement": failure("A", 500),
    }
    events = [reading("A", 0, 0), event("retired", "A", 300, hours=300, reason="withdrawn")]
    with served(configure(same_failure_hours=2, exclude_causes="misuse")) as server:
        server.send([*events, *({**each, "id": name} for name, each in failures.items())])
        rows = {row["id"]: row for row in server.rows("failures", "b")}
        (machine,) = server.rows("machines", "b")
        report = server.get("/api/v1/batches/b").json
        assert len(server.rows("failures", "b", show="uncounted")) == 6
        document = server.get("/acceptance-report?batch=b").text
    assert document.count("<strong>No.") == 2 and "Hit by a tree" in document
    assert re.findall(r"Also left out .*: (\d+) report", document) == ["1", "1", "2"]
    assert rows.keys() == failures.keys()
    assert [name for name, row in rows.items() if row["counts"]] == ["plain", "alarm"]
    assert "Hit by a tree" in rows["accident"]["why"] and "misuse" in rows["misuse"]["why"]
    assert len({rows[name]["why"] for name in ("second work order", "alarm again", "after retirement")}) == 3
    assert (machine["failures"], machine["uncounted_failures"], machine["state"]) == (2, 6, "withdrawn")
    assert (report["failures"], report["excluded_failures"]) == (2, 2)


def test_the_machines_that_a_verdict_waits_for_are_named(server):
    server.send([reading(name, 0, 0) for name in ("A", "late", "punctual")])
    server.send([failure("A", 500 + hour, hour) for hour in range(1, 7)])
    server.send([reading(name, 600, 9) for name in ("A", "punctual")])
    assert [row["machine"] for row in server.rows("machines", "b", show="holding")] == ["late"]
    server.send([reading("late", 600, 1)])
    assert server.rows("machines", "b", show="holding") == []


def test_sorting_searching_and_paging(server):
    server.send(
        [reading(f"M{number}", hour, hour * number / 200) for number in range(1, 121) for hour in (0, 200)]
    )
    server.send(
        [
            failure("M7", 50, system="Engine", cost=5),
            failure("M9", 60, cause="Öl leak"),
            failure("M9", 70, cost=9),
        ]
    )

    def names(kind, **query):
        return [row["machine"] for row in server.rows(kind, "b", **query)]

    first = server.get("/api/v1/machines?batch=b").json
    second = server.get(first["next"]).json
    assert [row["machine"] for row in first["machines"] + second["machines"]] == [
        f"M{n}" for n in range(1, 121)
    ]
    assert (len(first["machines"]), first["total"], first["pages"], second["next"]) == (100, 120, 2, None)
    assert names("machines", page=3) == []
    assert names("machines", sort="operating_hours", order="desc", per_page=2) == ["M120", "M119"]
    assert names("machines", search="m12") == ["M12", "M120"]
    assert names("failures", search="öL LEAK") == ["M9"] and names("failures", system="engine") == ["M7"]
    assert names("failures", machine="M9") == ["M9", "M9"]
    for order, costs in (("asc", [5, 9, None]), ("desc", [9, 5, None])):
        assert [row["cost"] for row in server.rows("failures", "b", sort="cost", order=order)] == costs
    assert len(table(server, "machines", "b")) == 120
    assert [row["machine"] for row in table(server, "failures", "b", system="Engine")] == ["M7"]


def test_text_stays_text_in_a_spreadsheet(server):
    formulas = ["=1+1", "+1", "-2+3", "@SUM(A1)", '=HYPERLINK("x";"y")']
    plain = ['a, "b"\nc', "Течь масла", "TB-14"]
    server.send([reading("=M", 0, 0), reading("=M", 99, 99)])
    server.send([failure("=M", 10 + at, cause=text, cost=-5) for at, text in enumerate(formulas + plain)])
    rows = table(server, "failures", "b")
    assert [row["cause"] for row in rows] == [f"'{text}" for text in formulas] + plain
    assert {(row["machine"], row["cost"]) for row in rows} == {("'=M", "-5.0")}
    assert [row["cause"] for row in server.rows("failures", "b")] == formulas + plain


def test_any_name_of_a_batch_or_a_machine_can_be_asked_for(server):
    server.send([reading(name, hour, hour, batch=name) for name in AWKWARD_NAMES for hour in (0, 9)])
    for name in AWKWARD_NAMES:
        assert [row["machine"] for row in table(server, "machines", name)] == [name]
        record = server.get(f"/api/v1/machine?{urlencode({'batch': name, 'machine': name})}").json
        assert [value["hours"] for value in record["meter"]] == [0, 9]


def test_a_machines_record_shows_the_value_that_was_set_aside(server):
    server.send(
        [*daily("A", [0, 8, 16, 9999, 32, 40]), failure("A", 30, system="engine"), *daily("B", [0, 8])]
    )
    record = server.get("/api/v1/machine?batch=b&machine=A").json
    assert [value["hours"] for value in record["meter"] if value["standing"] == "set_aside"] == [9999]
    assert [row["system"] for row in record["failures"]] == ["engine"]
    (warning,) = record["warnings"]
    assert [row["machine"] for row in server.rows("machines", "b", warning=warning["code"])] == ["A"]
    assert server.get("/api/v1/machine?batch=b&machine=B").json["warnings"] == []
    assert server.get("/api/v1/machine?batch=b&machine=C").status == 404


def test_a_warning_leads_to_every_machine_that_it_is_about(server):
    server.send([each for number in range(150) for each in daily(f"M{number}", [0, 8, 9999, 24, 32])])
    assert len(server.rows("machines", "b", show="warned", per_page=1000)) == 150


@pytest.mark.parametrize(
    ("at", "count", "verdict"),
    [
        ("2026-01-26", 14, "continue"),
        ("2026-01-27T01:59:59+02:00", 14, "continue"),
        ("2026-01-27T00:00:00Z", 16, "reject"),
        ("2026-02-02", 18, "reject"),
        ("9999-12-31", 34, "reject"),
    ],
)
def test_the_past_is_the_report_of_the_events_up_to_then(server, at, count, verdict):
    server.send(two_machines())
    then = server.get(f"/api/v1/batches/trial?at={at}").json
    assert then == report_of(two_machines(count=count)).model_dump(mode="json")
    assert then["sequential"]["verdict"] == verdict
    assert len(server.rows("failures", at=at)) == then["failures"]


def test_a_date_ends_at_midnight_in_the_batchs_time_zone():
    with served(configure(timezone="America/Denver")) as server:
        server.send(two_machines())
        assert server.get("/api/v1/batches/trial?at=2026-01-26").json["sequential"]["verdict"] == "reject"


@pytest.mark.parametrize("path", ["/batches/trial?", "/machines?", "/failures?", "/acceptance-report?"])
def test_before_its_first_event_a_batch_is_empty(server, path):
    server.send(two_machines())
    for at in ("0001-01-01", "2025-12-31"):
        page = server.get(f"{path}batch=trial&at={at}")
        assert page.status == 200 and "Undecided" in page.text and ">M1<" not in page.text


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("", "batch is missing"),
        ("batch=trial&sort=colour", "sort should be"),
        ("batch=trial&page=0", "page should be"),
        ("batch=trial&at=31.01.2026", "at should be a date such as"),
        ("batch=trial&at=2026-02-30", "at should be a date such as"),
    ],
)
def test_a_wrong_query_is_named(server, query, words):
    answer = server.get(f"/api/v1/failures?{query}")
    assert answer.status == 400 and words in answer.json["error"]
