"""A period's report through the API and the command, with one worker and with two."""

import csv
import io
import json
from urllib.request import urlopen

import openpyxl
import pytest
from click.testing import CliRunner

import fleetverdict
from stream.cli.main import main
from tests.support.core import daily, event, failure
from tests.support.web import AWKWARD_NAMES, served

SITES = ["=1+1", "007", "#N/A", AWKWARD_NAMES[0]]
JANUARY = "/api/v1/report?from=2026-01-01&to=2026-01-31"


def batch(name):
    events = [each for machine in "ABCD" for each in daily(machine, range(0, 80, 8))]
    events += [
        event("attributes", machine, 0, values={"Site": site})
        for machine, site in zip("ABCD", SITES, strict=True)
    ]
    events += [failure("A", 50, cost=0.1, repair_hours=3, system="=cmd"), failure("B", 90, cost=0.2)]
    return [{**each, "batch": name} for each in events]


@pytest.fixture(scope="module")
def workers():
    with served() as one, served() as other:
        one.send(batch("east"))
        other.send(batch("west"))
        one.backend.knows_of(other)
        other.backend.knows_of(one)
        yield one, other


@pytest.mark.parametrize("by", ["fleet", "batch", "site", "machine", "system"])
def test_either_worker_gives_what_the_files_give(workers, by):
    events = batch("east") + batch("west")
    expected = fleetverdict.report(events, "2026-01", by=by, observed_from="first_reading").model_dump(
        mode="json"
    )
    assert (expected["total"]["operating_hours"], expected["total"]["cost"]) == (8 * 72, 0.6)
    assert len({row["group"] for row in expected["rows"]}) == len(expected["rows"])
    assert [each.get(f"{JANUARY}&by={by}").json for each in workers] == [expected] * 2
    assert workers[0].get(f"/api/v1/report?by={by}").json == expected


def test_the_command_asks_a_service_for_one_batch(workers):
    options = ["report", "--url", workers[0].url, "--from", "2026-01", "--json"]
    found = json.loads(CliRunner().invoke(main, [*options, "--batch", "west"]).stdout)
    assert (found["batches"], found["rows"][0]["failures"]) == (["west"], 2)
    for more, words in (
        (["--by", "depot"], "system, Site"),
        (["--where", "a=b"], "reads none"),
        (["a.csv"], "either"),
    ):
        result = CliRunner().invoke(main, [*options, *more])
        assert result.exit_code and words in result.stderr


def test_a_moving_batch_is_neither_counted_twice_nor_missed(workers):
    with served() as third:
        third.send(batch("west") + batch("north"))
        with served() as fourth:
            fourth.send(batch("west"))
            fourth.backend.knows_of(third)
            assert fourth.get(JANUARY).json["total"]["failures"] == 4
            assert third.post_json("/api/v1/forget", {"batch": "north"}).status == 200
            missed = fourth.get(JANUARY)
            assert missed.status == 503 and "'north' is moving" in missed.json["error"]


def test_the_spreadsheets_keep_text_as_text(workers):
    with urlopen(f"{workers[0].url}{JANUARY}&by=site&format=xlsx") as answer:
        assert "2026-01-01 to 2026-01-31.xlsx" in answer.headers["Content-Disposition"]
        book = openpyxl.load_workbook(io.BytesIO(answer.read()))
    assert book.sheetnames == ["Rows", "Total", "Months", "Systems", "Machines", "Notes"]
    found = {row[0].value: (row[0].data_type, row[1].value) for row in book["Rows"].iter_rows(min_row=2)}
    assert found == dict.fromkeys(SITES, ("s", 144))
    assert not any(cell.data_type == "f" for sheet in book for row in sheet.iter_rows() for cell in row)
    rows = csv.DictReader(io.StringIO(workers[0].get(f"{JANUARY}&by=site&format=csv").text.lstrip("\ufeff")))
    assert {row["group"]: row["failures"] for row in rows}["'=1+1"] == "2"


def test_bad_choices_get_a_page_or_an_error(workers):
    for query in ("from=20266-01-01&to=2026-01-31", "from=2026-02-01&to=2026-01-01", "by=depot"):
        page, answer = (workers[0].get(f"{path}?{query}") for path in ("/report", "/api/v1/report"))
        assert (page.status, answer.status) == (400, 400) and answer.json["error"]
        assert "This report cannot be made" in page.text
    assert workers[0].get("/report?batch=nobody").status == 404
    for year in ("1900", "2500"):
        assert (
            f"No work and no failure is on record for {year}" in workers[0].get(f"/report?from={year}").text
        )
    assert "<img src=x" not in workers[0].get("/report?by=site").text
