"""The whole way of a new user, by keyboard alone, with the real command and a real mail server."""

from datetime import datetime, timedelta

import openpyxl
from playwright.sync_api import expect

from tests.support.browsing import follow, press, tab_to, type_in
from tests.support.processes import FLEETVERDICT, eventually, fetch, free_port, running
from tests.support.receivers import Mailbox

FIRST_DAY = datetime(2026, 3, 2, 17)
# Three machines work 10 h a day. For an MTBF of 70 h, Wald's line rejects a fifth failure up to 195 h.
ORDERS = [
    ("WO-101", "TB-1", 1, "Engine", "Injector"),
    ("WO-102", "TB-2", 3, "Hydraulics", "Hit by a falling tree"),
    ("WO-103", "TB-3", 4, "Engine", "Injector"),
    ("WO-104", "TB-2", 5, "Chassis", "Hit by a falling tree"),
    ("WO-105", "TB-1", 6, "Electrics", "Alternator"),
]


def write_workbook(path):
    book = openpyxl.Workbook()
    meters, orders = book.active, book.create_sheet("Failures")
    meters.title = "Hour meters"
    meters.append(["Machine", "Date", "Hour meter"])
    for day in range(11):
        for machine in ("TB-1", "TB-2", "TB-3"):
            meters.append([machine, FIRST_DAY + timedelta(days=day), 10 * day])
    orders.append(["Work order", "Machine", "Date", "System", "Cause"])
    for number, machine, day, system, cause in ORDERS:
        orders.append([number, machine, FIRST_DAY + timedelta(days=day), system, cause])
    book.save(path)
    return path


def send_workbook(page, path):
    with page.expect_file_chooser() as chooser:
        press(page.get_by_label("Drop spreadsheets here"), "Space")
    chooser.value.set_files(path)
    expect(page.locator("#account")).to_contain_text("33 readings, 5 failures")


def test_from_a_spreadsheet_to_a_rejection_and_on_to_its_resolved_alert(open_page, tmp_path):
    workbook, port, mailbox = write_workbook(tmp_path / "Book1.xlsx"), free_port(), Mailbox()
    url, serve = f"http://127.0.0.1:{port}", [*FLEETVERDICT, "serve", "--port", port]
    with mailbox.running(), running(serve, tmp_path / "log", {"FLEETVERDICT_NOTIFY": mailbox.url}, tmp_path):
        eventually(lambda: fetch(f"{url}/readyz")[0] == 200)
        page = open_page(url)
        follow(page.get_by_role("link", name="Add a spreadsheet"))
        send_workbook(page, workbook)
        expect(page.get_by_label("Batch", exact=True)).to_have_value("Book1")
        type_in(page.get_by_label("Specified MTBF"), "70")
        press(page.get_by_label("With new machines"), "Space")
        expect(page.locator("#destinations")).to_contain_text("Rejected at failure 5, after 180 h")
        type_in(page.get_by_label("Batch", exact=True), "skidders\n")
        expect(page.locator("#destinations")).to_contain_text("skidders A new batch")
        press(page.get_by_role("button", name="Send"))
        follow(page.get_by_role("link", name="See skidders"))
        expect(page.locator("h1 .badge")).to_have_text("Failing")
        eventually(lambda: mailbox.mails)

        follow(page.get_by_role("link", name="See its 5 failures"))
        for box in page.get_by_role("row").filter(has_text="falling tree").get_by_role("checkbox").all():
            press(box, "Space")
        follow(page.get_by_role("button", name="Exclude the chosen failures"))
        type_in(page.get_by_label("Reason"), "Storm damage")
        type_in(page.get_by_label("Your name"), "The customer's engineer\n")
        expect(page.locator("#effect h2")).to_have_text("The verdict would change")
        expect(page.locator("#effect .badge")).to_have_text(["Failing", "Testing"])
        press(page.get_by_role("button", name="Save"))
        follow(page.get_by_role("link", name="See the verdict"))
        expect(page.locator("h1 .badge")).to_have_text("Testing")
        expect(page.locator("#alerts .badge")).to_have_text(["Resolved", "Firing"])
        eventually(lambda: len(mailbox.mails) == 2)

        # Next week the same workbook is sent again, and the exclusions stand.
        follow(page.locator("#tools").get_by_role("link", name="Add data"))
        send_workbook(page, workbook)
        expect(page.locator("#destinations .badge")).to_have_text(["Testing", "Testing"])
        press(page.get_by_role("button", name="Send"))
        tab_to(page.get_by_role("link", name="See skidders"))

        raised, resolved = (mail.get_body(("plain",)).get_content() for mail in mailbox.mails)
        assert "Rejected at failure 5" in raised and "rejection is withdrawn" in resolved
        page.goto(next(word for word in resolved.split() if word.startswith(url)))
        expect(page.locator(".figures")).to_contain_text("3 2 more excluded")
        follow(page.get_by_role("link", name="History"))
        expect(page.locator("#revisions")).to_contain_text("The customer's engineer: Storm damage")
    assert "Traceback" not in (tmp_path / "log").read_text()
