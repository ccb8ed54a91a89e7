"""The upload page's questions, options and recipes."""

import tomllib

from playwright.sync_api import expect

from stream.config.file import make_config
from stream.config.inputs import OPTIONS
from stream.sources.recipe import FIELDS
from tests.support.browsing import FITS, PHONE
from tests.support.web import served, work_log

MARKUP = "<img src=x onerror=alert(1)>"


def drop(page, name, content):
    page.get_by_label("Drop spreadsheets").set_input_files({"name": name, "mimeType": "", "buffer": content})


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_questions_and_the_plan_come_in_one_round(open_page):
    with served(make_config({})) as server:
        page = open_page(server.url + "/upload", **PHONE)
        drop(page, "log.csv", work_log(3, ("SCH", MARKUP, "SCH", "SCH"), more="Zone"))
        expect(page.locator("#questions legend")).to_have_count(2)
        assert page.locator("#questions :checked").count() == 0
        right = page.locator("label", has_text=f"The failures are the rows with '{MARKUP}'.")
        expect(right).to_contain_text("2 machines, 60 h, 2 failures")
        right.check()
        page.get_by_role("group", name="'Zone'").get_by_label("It changes nothing").check()
        page.get_by_label("Specified MTBF").fill("70")
        page.get_by_label("With new machines").check()
        expect(right).to_contain_text("2 machines, 660 h, 2 failures")
        assert page.evaluate(FITS)
        click(page, "Go on")
        expect(page.locator("#destinations")).to_contain_text("2 machines, 660 h, 2 failures")
        click(page, "Save the recipe")
        expect(page.locator("#recipe-text")).to_contain_text(MARKUP)
        assert page.locator("main img").count() == 0
        click(page, "Send")
        expect(page.locator("#sent h2")).to_contain_text("Sent")


def test_open_answers_are_typed_or_picked(server, open_page):
    page = open_page(server.url + "/upload")
    rows = "".join(f"2026-03-{day:02},{8 * day},{'PQRSTU'[day % 6]}X\n" for day in range(1, 31))
    drop(page, "log.csv", f"Date,Hour meter,Trigger\n{rows}".encode())
    page.get_by_label("All rows are of this machine").check()
    click(page, "Go on")
    expect(name := page.locator("#questions").get_by_label("Machine", exact=True)).to_be_focused()
    name.fill("Press 1")
    click(page, "Go on")
    page.get_by_label("Say what each code is").check()
    for code in "PQRSTU":
        page.get_by_label(f"{code}X", exact=True).select_option("failure" if code in "RT" else "reading")
    click(page, "Go on")
    expect(page.locator("#destinations")).to_contain_text("1 machine, 232 h, 10 failures")
    expect(page.locator(".samples")).to_contain_text("Press 1")


def test_a_recipe_is_saved_used_downloaded_and_forgotten(open_page):
    with served() as server:
        page = open_page(server.url + "/upload")
        drop(page, "log-2026-03.csv", work_log(3))
        page.get_by_label("The failures are the rows with 'BRK'.").check()
        click(page, "Go on")
        click(page, "Save the recipe")
        expect(page.locator("#save-recipe")).to_have_text("The recipe is saved")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download as TOML").click()
        (table,) = make_config(tomllib.loads(download.value.path().read_text())).inputs
        assert table.values["BRK"] == "failure"

        page.reload()
        drop(page, "log-2026-04.csv", work_log(4))
        expect(page.locator("#obstacle")).to_have_text("All is ready to send.")
        expect(page.locator("#applied")).to_contain_text("saved for log-*.csv")
        drop(page, "log-2026-04.csv", work_log(4, ("SCH", "BRK", "SCH", "ACC")))
        expect(page.locator("#questions legend")).to_contain_text(["'ACC'"])
        page.get_by_label("A failure.").check()
        click(page, "Go on")
        expect(page.locator("#account")).to_contain_text("4 failures")
        click(page, "Save the recipe")
        expect(page.locator("#saved li")).to_have_count(1)
        click(page, "Forget it")
        expect(page.locator("#questions")).to_contain_text("'Trigger code' may change the totals")
        expect(page.locator("#applied")).to_be_hidden()
        expect(page.locator("#saved")).to_be_hidden()


def test_every_field_and_option_is_offered_and_outranks_a_saved_recipe(server, open_page):
    page = open_page(server.url + "/upload")
    drop(page, "log.csv", b"Machine,Date,Hour meter,Aux\nA,2026-01-01,100,7.5\nA,2026-01-09,120,17.5\n")
    page.get_by_text("Read it differently").click()
    names = page.locator("#options [name]").evaluate_all("all => all.map((each) => each.name)")
    assert {*names} == OPTIONS.keys() - {"batch"} | {"other"}
    page.get_by_label("Ignore", exact=True).fill("Aux")
    click(page, "Read again")
    click(page, "Save the recipe")
    offered = page.get_by_label("Aux", exact=True).evaluate(
        "({ options }) => [...options].map((each) => each.value)"
    )
    assert offered == ["", *FIELDS]
    for title, hours in [("Aux", 10), ("Hour meter", 20), ("Aux", 10)]:
        page.get_by_label(title, exact=True).select_option("hours")
        expect(page.locator("#destinations")).to_contain_text(f"1 machine, {hours} h")


def test_a_picture_and_a_log_in_kilometres_are_called_what_they_are(server, open_page):
    page = open_page(server.url + "/upload")
    drop(page, "log.csv", b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    expect(page.locator("#account .error")).to_contain_text("image")
    drop(page, "log.csv", b"Truck,Date,Odometer (km),Failure\nT,2026-04-01,4000,\nT,2026-04-22,9500,yes\n")
    expect(page.locator("#questions")).to_contain_text("counts kilometres")
    expect(page.get_by_role("button", name="Send")).to_be_disabled()
