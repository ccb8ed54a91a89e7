"""Looking into a batch and correcting it, in a browser."""

import csv
import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.support.browsing import FITS, PHONE, follow, press, type_in
from tests.support.core import configure, daily, failure, reading
from tests.support.refusals import accepted, late_failure
from tests.support.web import AWKWARD_NAMES, served, two_machines


def save(page, **fields):
    """Fill in a correction's form, see its effect, and save it. Returns what was shown."""
    for label, text in fields.items():
        page.get_by_label(re.compile(f"^{label.replace('_', ' ')}")).fill(text)
    page.get_by_role("button", name="Show the effect").click()
    expect(page.locator("#effect")).to_be_visible()
    shown = page.inner_text("#effect")
    assert page.evaluate(FITS)
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#effect h2")).to_have_text("Saved")
    return shown


def test_a_step_of_the_chart_leads_to_its_failure_and_a_date_to_the_past(server, open_page):
    server.send(two_machines())
    page = open_page(server.url + "/batches/trial")
    page.locator(".pin.step").nth(2).click()
    expect(page.locator("tr:target")).to_contain_text(re.compile(r"2026-01-17 21:00 UTC\s*M1\s+103"))
    follow(page.get_by_role("link", name="Verdict", exact=True))
    page.get_by_label("As it stood on").fill("2026-01-20")
    follow(page.get_by_role("button", name="Show"))
    expect(page.locator("h1 .badge")).to_have_text("Testing")
    follow(page.get_by_role("link", name="Failures", exact=True))
    expect(page.locator("tbody tr")).to_have_count(4)
    expect(page.get_by_role("link", name="Exclude")).to_have_count(0)
    follow(page.get_by_role("link", name="Back to the present"))
    expect(page.locator("h1 .badge")).to_have_text("Failing")


def test_a_warning_leads_to_the_value_which_is_corrected_and_put_back(server, open_page):
    name = AWKWARD_NAMES[0]
    server.send([*daily(name, [0, 8, 160, 24, 32]), *daily("B", [0, 8, 16, 24, 32])])
    page = open_page(server.url + "/batches/b", **PHONE)
    page.locator(".warnings").get_by_role("link", name=name).click()
    page.locator("#chart").get_by_role("link", name="Correct the value").click()
    shown = save(page, The_right_meter="16", Reason=name, Your_name=name)
    assert "stay the same" in shown and "clears 1 warning" in shown
    page.get_by_role("link", name=f"See {name}").click()
    expect(page.locator("#values .number[data-label]")).to_have_text(["32", "24", "16", "8", "0"])
    assert page.evaluate(FITS) and page.locator(".warnings, img").count() == 0
    page.goto(server.url + "/history?batch=b")
    expect(page.locator("#mends")).to_contain_text(f"{name}: {name}")
    assert page.evaluate(FITS) and page.locator("img").count() == 0
    page.get_by_role("link", name="Undo").click()
    expect(page.get_by_label("Your name")).to_have_value(name)
    save(page, Reason="It was right")
    page.get_by_role("link", name="See the verdict").click()
    expect(page.locator(".warnings")).to_contain_text("160 h")


def test_a_mechanic_reports_from_a_phone_in_another_time_zone_with_the_token(open_page):
    with served(token="secret", token_for_reading=False) as server:
        began = datetime.now(UTC) - timedelta(days=3)
        server.send([{**reading("A", 0, 500), "time": began.isoformat()}], Authorization="Bearer secret")
        machine = server.url + "/machine?batch=b&machine=A"
        page = open_page(machine, **PHONE, is_mobile=True, has_touch=True, timezone_id="Asia/Kolkata")

        def form(name, days):
            page.goto(machine)
            page.get_by_role("link", name=name).tap()
            local = began + timedelta(days=days, hours=5, minutes=30)
            page.get_by_label("When").fill(f"{local:%Y-%m-%dT%H:%M}")

        page.get_by_role("link", name="Report a failure").tap()
        for label, text in {"Your name": "A mechanic", "Token": "guess"}.items():
            page.get_by_label(label).fill(text)
        page.get_by_role("button", name="Show the effect").tap()
        expect(page.get_by_role("alert")).to_have_text("The token is wrong.")
        assert "30 h, 1 failure" in save(page, Meter="530", System="Brakes", Token="secret")
        (row,) = server.rows("failures", "b")
        assert (row["system"], row["edited_by"]) == ("Brakes", "A mechanic")
        assert abs(datetime.fromisoformat(row["time"]) - datetime.now(UTC)) < timedelta(minutes=10)

        form("Report a reading", 1)
        save(page, Meter="508.5")
        values = server.get("/api/v1/machine?batch=b&machine=A").json["meter"]
        assert [value["hours"] for value in values] == [500, 508.5, 530]
        assert datetime.fromisoformat(values[1]["time"]) == (began + timedelta(days=1)).replace(
            second=0, microsecond=0
        )

        form("Declare a meter change", 2)
        assert "35 h, 1 failure" in save(page, The_old_meter="515", The_new_meter="510", Reason="Cracked")
        form("Retire", 2.5)
        page.get_by_label("Withdrawn").check()
        save(page, Reason="Sold")
        assert server.rows("machines", "b")[0]["state"] == "withdrawn"


def test_what_is_saved_is_what_was_previewed(server, open_page):
    server.send(daily("A", [0, 8]))
    page = open_page(server.url + "/mend?batch=b&action=reading&machine=A")
    type_in(page.get_by_label("Meter"), "16")
    type_in(page.get_by_label("Your name"), "tester\n")
    expect(page.get_by_role("button", name="Save")).to_be_visible()
    page.get_by_label("Meter").fill("1600")
    expect(page.get_by_role("button", name="Save")).to_be_hidden()


def test_a_waiting_verdict_says_for_what_and_can_be_declared_complete(server, open_page):
    server.send([reading("A", 0, 0), reading("late", 0, 0), reading("A", 260, 260)])
    page = open_page(server.url + "/batches/b", **PHONE)
    expect(page.locator("h1 .badge")).to_have_text("Testing")
    expect(page.locator(".rules")).to_contain_text("Provisionally accepted")
    expect(page.locator(".rules")).to_contain_text("within 45 days")
    expect(page.locator(".waiting")).to_contain_text("late")
    page.get_by_role("link", name="Declare the evidence complete").click()
    assert "would change" in save(page, Reason="The trial is over", Your_name="tester")
    page.get_by_role("link", name="See the verdict").click()
    expect(page.locator("h1 .badge")).to_have_text("Meeting its norm")


def test_a_refused_failure_is_listed_and_dismissed(server, open_page):
    server.send(accepted("b", "A"))
    server.post(json.dumps(late_failure("b", "A", time="<b>never")))
    page = open_page(server.url + "/batches/b", **PHONE)
    expect(page.locator("h1 .badge")).to_have_text("Watch")
    page.locator(".waiting").get_by_role("link", name="Open the notices").click()
    expect(page.locator("#declarations")).to_contain_text("<b>never")
    assert page.evaluate(FITS)
    page.get_by_role("link", name="Dismiss the refused records").click()
    assert "would change" in save(page, Reason="A test record", Your_name="tester")
    page.get_by_role("link", name="See the verdict").click()
    expect(page.locator("h1 .badge")).to_have_text("Meeting its norm")


def test_a_rejection_is_closed_with_a_reason_and_stays_on_record(server, open_page):
    server.send([*daily("A", [8 * day for day in range(30)]), *(failure("A", 30 + day) for day in range(4))])
    page = open_page(server.url + "/batches/b", **PHONE)
    expect(page.locator("#verdict .next")).to_contain_text("Check the failures")
    page.get_by_role("link", name="Close the rejection").click()
    save(page, Reason="The hose is changed", Your_name="tester")
    page.get_by_role("link", name="See the verdict").click()
    expect(page.locator("h1 .badge")).to_have_text("Watch")
    expect(page.locator(".rules")).to_contain_text("Rejection closed")
    expect(page.locator("#alerts")).to_contain_text("closed the rejection: The hose is changed")


def test_chosen_failures_stay_chosen_while_the_list_grows(server, open_page):
    server.send([reading("A", 0, 0), failure("A", 50, 50, id="chosen")])
    page = open_page(server.url + "/failures?batch=b")
    press(page.get_by_role("checkbox"), "Space")
    server.send([failure("A", 20, 20, id="earlier")])
    expect(page.get_by_role("checkbox")).to_have_count(2)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    expect(page.locator("#mend .changes")).to_have_text(re.compile(r"^\s*The failure \(chosen\)[^(]*$"))


def test_a_breakdowns_other_work_orders_are_excluded_with_it(open_page):
    with served(configure(same_failure_hours=2)) as server:
        server.send([reading("A", 0, 0), *(failure("A", hour, hour) for hour in (30, 31, 60, 61))])
        page = open_page(server.url + "/failures?batch=b", **PHONE)
        page.get_by_role("link", name="Exclude").first.click()
        expect(page.get_by_role("checkbox")).to_be_checked()
        save(page, Reason="An accident", Your_name="tester")
        assert [row["kind"] for row in server.rows("failures", "b")] == [
            "excluded",
            "excluded",
            "counted",
            "duplicate",
        ]


def test_twenty_thousand_machines(server, open_page):
    events = [reading(f"M{number}", hour, hour / 2) for number in range(20_000) for hour in (0, 900)]
    events += [failure(f"M{number}", 450) for number in range(0, 20_000, 10)]
    server.send([*events, *(failure("M12345", hour) for hour in range(10, 900, 20))])
    page = open_page(server.url + "/batches/b", **PHONE)

    def check_size():
        assert page.evaluate(FITS) and page.evaluate("document.querySelectorAll('*').length") < 3_000

    expect(page.locator(".figures")).to_contain_text("20,000")
    check_size()
    follow(page.get_by_role("link", name="Machines", exact=True))
    expect(page.locator(".pages")).to_contain_text("Page 1 of 200")
    check_size()
    with page.expect_download() as download:
        press(page.get_by_role("link", name="Download CSV"))
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), sum(int(row["failures"]) for row in rows)) == (20_000, 2_045)
    follow(page.locator("#rows").get_by_role("link", name="Failures"))
    expect(page.get_by_role("rowheader").first).to_have_text("M12345")
    follow(page.get_by_role("link", name="M12345"))
    page.get_by_role("link", name="Exclude").first.click()
    assert "2,044 failures" in save(page, Reason="A duplicate", Your_name="tester")
    page.get_by_role("link", name="Back to the failures").click()
    expect(page.locator(".chips")).to_contain_text("Not counted 1")
    check_size()


def test_a_dropped_file_has_its_question_settled_and_a_column_named(server, open_page):
    text = "Machine;Date;Hour meter;Aux\nA;01/02/2026;100;7\nA;03/04/2026;120;17\nA;never;130;27\n"
    page = open_page(server.url + "/upload", **PHONE)
    dropped = page.evaluate_handle(
        "text => { const data = new DataTransfer(); "
        "data.items.add(new File([text], 'pumps.csv')); return data }",
        text,
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
    expect(page.locator("#obstacle")).to_contain_text("2 questions")
    page.get_by_label("2 January 2026").check()
    page.get_by_label("It changes nothing").check()
    page.get_by_role("button", name="Go on").click()
    expect(page.locator(".samples")).to_contain_text("4 March 2026")
    page.get_by_label("Aux", exact=True).select_option("hours")
    page.get_by_label("A meter's total").check()
    page.get_by_role("button", name="Go on").click()
    expect(page.locator("#destinations")).to_contain_text("1 machine, 10 h")
    expect(page.locator("#account .warnings")).to_contain_text("row 4")
    expect(page.get_by_role("button", name="Send")).to_be_disabled()
    assert page.evaluate(FITS) and server.get("/api/v1/batches").json == {"batches": {}}
    page.get_by_label("Leave out the 1 row").check()
    page.get_by_role("button", name="Send").click()
    expect(page.locator("#sent h2")).to_have_text("Sent 2 events")
    (row,) = server.rows("machines", "pumps")
    assert (row["operating_hours"], row["last_reading"][:10]) == (10, "2026-03-04")


@pytest.mark.parametrize(
    ("path", "label"), [("/mend?batch=b&action=reading&machine=A", "When"), ("/upload", "Drop spreadsheets")]
)
def test_a_form_takes_nothing_that_its_late_script_would_overwrite_or_miss(server, open_page, path, label):
    server.send(daily("A", [0, 8]))
    page = open_page(server.url + "/batches/b")
    held = []
    page.route("**/forms.js", lambda route: held.append(route))
    page.goto(server.url + path, wait_until="commit")
    expect(page.get_by_label(label)).to_be_visible()
    assert page.locator("form :is(input, select, button):enabled:visible").count() == 0
    while not held:
        page.wait_for_timeout(10)
    held.pop().continue_()
    expect(page.get_by_label(label)).to_be_enabled()
