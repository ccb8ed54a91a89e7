"""A past date in the API and in downloads, and what a browser gets where there is no page."""

import pytest

from tests.support.faulty_fleets import JARGON, PageText, failing, working
from tests.support.web import served

BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}


@pytest.fixture(scope="module")
def fleet():
    with served() as server:
        server.send([*working(), *failing("A", range(1, 6))])
        yield server


def test_a_machine_as_it_stood(fleet):
    record = fleet.get("/api/v1/machine?batch=b&machine=A&at=2026-01-07").json
    assert [each["hours"] for each in record["meter"]] == [0, 8, 16]
    assert (len(record["failures"]), record["machine"]["operating_hours"]) == (2, 16)
    assert fleet.get("/api/v1/machine?batch=b&machine=A&at=2025-12-31").status == 404


def test_what_is_saved_of_a_past_date_has_it_in_its_name(fleet):
    for kind in ("failures", "machines"):
        answer = fleet.get(f"/api/v1/{kind}?batch=b&at=2026-01-07&format=csv")
        assert answer.headers["Content-Disposition"].endswith(f"b-{kind}-2026-01-07.csv")
    assert (
        "<title>Acceptance report of b on 2026-01-07"
        in fleet.get("/acceptance-report?batch=b&at=2026-01-07").text
    )


def test_an_unknown_address_is_a_page_only_for_a_browser(fleet):
    answer = fleet.get("/batch/b", **BROWSER)
    assert answer.status == 404 and "There is no page at this address" in answer.text
    assert (
        fleet.get("/batch/b").json
        == fleet.get("/api/v1/nothing", **BROWSER).json
        == {"error": "404: Not Found"}
    )


def test_a_browser_with_no_token_is_told_how_to_sign_in():
    with served(token="secret", token_for_reading=True) as server:
        answer = server.get("/", **BROWSER)
    assert answer.status == 401 and answer.headers["WWW-Authenticate"].startswith("Basic")
    assert "give your token as the password" in str(PageText(answer.text))


def test_a_preview_speaks_as_the_pages_do(fleet):
    about = {"machine": "A", "time": "2026-01-10T01:00Z", "hours": 9000}
    (note,) = fleet.mend("reading", "/api/v1/mends/preview", "b", **about).json["notes"]
    assert "set aside" in note and not JARGON.search(note)


def test_a_machine_that_was_undone_cannot_be_retired(fleet):
    about = {"machine": "AA", "time": "2026-01-10T01:00Z"}
    saved = fleet.mend("reading", batch="b", hours=5, **about).json
    assert fleet.mend("undo", batch="b", at=saved["at"]).status == 200
    assert fleet.mend("retired", batch="b", reason="withdrawn", **about).status == 404
    links = PageText(fleet.get("/history?batch=b").text).links
    assert {fleet.get(each).status for each in links if each.startswith("/machine")} == {200}
