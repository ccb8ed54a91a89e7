"""The pages speak in the engineer's words and link to what they advise. Scripts still get their options."""

import re
from typing import get_args

import pytest

from stream.report.verdicts import HoldCode
from stream.report.wording import without_hint
from stream.verdicts.holds import HOLD_OF_STEP
from stream.verdicts.status import NextStep
from stream.web.remedies import REMEDIES
from tests.support.faulty_fleets import FAULTY, JARGON, PLANS, PageText, faulty_events
from tests.support.paths import ROOT
from tests.support.web import served

MANUAL = (ROOT / "docs/reference/verdicts.md").read_text().partition("## Warnings")[2]
WARNINGS = {code for row in re.findall(r"(?m)^\| (`.*?) \|", MANUAL) for code in re.findall(r"\w+", row)} - {
    "code"
}


@pytest.fixture(scope="module")
def faulty():
    with served(PLANS) as server:
        server.send(faulty_events())
        yield server


def test_the_fleets_draw_every_warning_in_the_manual(faulty):
    batches = faulty.get("/api/v1/batches").json["batches"].values()
    assert {each["code"] for batch in batches for each in batch["warnings"]} >= WARNINGS


@pytest.mark.parametrize("batch", FAULTY)
def test_no_page_of_a_faulty_fleet_speaks_in_flags_or_api_terms(faulty, batch):
    lists = [f"/{name}?batch={batch}" for name in ("failures", "machines")]
    for path in (f"/batches/{batch}", *lists, f"/machine?batch={batch}&machine=A"):
        answer = faulty.get(path)
        text = str(PageText(answer.text))
        assert answer.status == 200 and batch in text
        assert [text[max(each.start() - 40, 0) : each.end() + 20] for each in JARGON.finditer(text)] == []


def test_no_step_speaks_in_flags_or_api_terms():
    assert [step for step in (*NextStep, *HOLD_OF_STEP) if JARGON.search(without_hint(step))] == []


def test_every_warning_and_hold_has_a_link():
    assert REMEDIES.keys() - set(NextStep) == WARNINGS | set(get_args(HoldCode))


@pytest.mark.parametrize(
    ("batch", "link", "option"),
    [
        ("set-aside", "/machine?batch=set-aside&machine=A&show=set_aside#values", "higher revision"),
        ("restarted", "/mend?batch=restarted&action=meter_change&machine=A", "meter_change"),
        ("silent", "/mend?batch=silent&action=retired&machine=C", "silence_hours"),
        ("used", "/mend?batch=used&action=reading&machine=A", "--observed-from first_reading"),
        ("clusters", "/failures?batch=clusters&machine=A", "same_failure_hours = "),
    ],
)
def test_the_page_has_the_link_and_the_report_has_the_option(faulty, batch, link, option):
    assert link in PageText(faulty.get(f"/batches/{batch}").text).links
    assert faulty.get(link.partition("#")[0]).status == 200
    assert any(option in each["message"] for each in faulty.get(f"/api/v1/batches/{batch}").json["warnings"])


def test_no_link_offers_what_cannot_be_done(faulty):
    page = PageText(faulty.get("/batches/used").text)
    assert "Whoever runs this service can change the plan" in str(page)
    assert not any("action=plan" in each for each in page.links)
    assert not any("/mend" in each for each in PageText(faulty.get("/batches/used?at=2026-01-20").text).links)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("/batches/?name=gap&at=20260-01-05", "The date should be a date such as"),
        ("/failures?batch=gap&page=0", "The page number should"),
        ("/machines?batch=gap&batch=b", "given once"),
        ("/machine?batch=gap", "The machine's name is missing"),
        ("/history", "The batch's name is missing"),
        ("/acceptance-report?batch=gap&at=2026-02-30", "The date should"),
        ("/mend?batch=gap&action=<b>", "should be"),
        ("/?search=a&search=b", "given once"),
    ],
)
def test_a_bad_parameter_gets_a_page(faulty, path, words):
    answer = faulty.get(path)
    assert (answer.status, answer.headers.get_content_type()) == (400, "text/html")
    assert words in str(PageText(answer.text)) and "<b>" not in answer.text


@pytest.mark.parametrize(
    "at", ["0001-01-01", "9999-12-31", "0001-01-01T00:00%2B14:00", "9999-12-31T23:59-12:00"]
)
def test_the_ends_of_the_calendar_are_dates(faulty, at):
    assert faulty.get(f"/batches/gap?at={at}").status == 200
    assert faulty.get(f"/machine?batch=gap&machine=A&at={at}").status == (404 if at < "1" else 200)


def test_the_api_keeps_its_json_errors(faulty):
    answer = faulty.get("/api/v1/failures?batch=gap&at=20260-01-05", Accept="text/html")
    assert answer.status == 400 and answer.json["error"].startswith("at should be a date")
