"""Sending files again on the upload page, with the embedded service and on Kafka with two workers."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from stream.config.file import make_config
from tests.support.browsing import FITS, PHONE
from tests.support.exports import CORRECTED, ORDER_TITLES, SKIDDERS, evaluated, meters, orders, run, written
from tests.support.processes import eventually, fetch_json
from tests.support.site import PATIENCE, Site
from tests.support.web import served


@contextmanager
def _workers(broker, folder):
    with Site(broker.address, folder) as site:
        site.configure('[batches.other]\nobserved_from = "new"\nmtbf_norm = 70\n')
        workers = [site.start(), site.start()]
        for worker in workers:
            worker.wait_until_ready()
        yield [each.url for each in workers]
        assert "Traceback" not in site.logs


@pytest.fixture(scope="module", params=["embedded", "kafka"])
def urls(request, tmp_path_factory):
    """Two addresses of one service. Each test has batches and machines of its own."""
    if request.param == "kafka":
        with _workers(request.getfixturevalue("broker"), tmp_path_factory.mktemp("site")) as found:
            yield found
    else:
        with served(make_config({})) as server:
            yield [server.url] * 2


def drop(page, name, text):
    file = {"name": name, "mimeType": "", "buffer": text.encode()}
    page.get_by_label("Drop spreadsheets").set_input_files(file)


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def plan(page, mtbf="70"):
    page.get_by_label("Specified MTBF").fill(mtbf)
    page.get_by_label("With each machine's first reading").check()


def send(page):
    click(page, "Send")
    expect(page.locator("#sent h2")).to_contain_text("Sent")


def seen_by_all(urls, batch):
    for url in urls:
        eventually(lambda url=url: batch in fetch_json(f"{url}/api/v1/batches")["batches"], PATIENCE)


def test_a_corrected_file_replaces_the_first_and_can_be_undone(urls, open_page, tmp_path):
    def becomes(text):
        expected = evaluated(tmp_path, {"log.csv": text}, batch="skidders")
        eventually(lambda: fetch_json(f"{urls[0]}/api/v1/batches/skidders") == expected, PATIENCE)

    page = open_page(urls[0] + "/upload", **PHONE)
    drop(page, "skidders.csv", SKIDDERS)
    plan(page)
    page.get_by_label("Your name").fill("north depot")
    send(page)
    seen_by_all(urls, "skidders")

    for url in reversed(urls):
        page.goto(url + "/upload")
        drop(page, "<b>export (1).csv", CORRECTED)
        expect(page.locator("#versions legend")).to_contain_text("may be a newer version of skidders.csv")
        expect(page.get_by_role("button", name="Send")).to_be_disabled()
        page.get_by_label("It is further evidence").check()
        expect(page.locator("#destinations")).to_contain_text("6 failures")
        page.get_by_label("It is a newer version").check()
        expect(page.locator("#destinations")).to_contain_text("4 failures")
    expect(page.locator("#versions li")).to_contain_text(["→ 2026-03-05 15:10", "Gone: Failure, TB-01"])
    assert page.evaluate(FITS)
    send(page)
    becomes(CORRECTED)

    page.goto(urls[1] + "/imports?batch=skidders")
    expect(page.locator("#files tbody tr")).to_contain_text(["<b>export (1).csv", "north depot"])
    assert page.evaluate(FITS)
    for link, text in [("Undo the import", SKIDDERS), ("Bring back", CORRECTED)]:
        page.get_by_role("link", name=link).click()
        page.get_by_label("Reason").fill("The wrong export")
        page.get_by_label("Your name").fill("tester")
        click(page, "Show the effect")
        click(page, "Save")
        expect(page.locator("#effect-title")).to_have_text("Saved")
        becomes(text)
        page.goto(urls[0] + "/imports?batch=skidders")


def test_sending_acts_on_what_was_previewed_and_a_retry_is_safe(urls, open_page, tmp_path):
    page, other = open_page(urls[0] + "/upload"), open_page(urls[1] + "/upload")
    for each, machines, mtbf in [(page, "EF", "7"), (other, "GH", "700")]:
        drop(each, "raced.csv", meters(3, machines=machines))
        plan(each, mtbf)
        expect(each.locator("#obstacle")).to_have_text("All is ready to send.")
    send(other)
    seen_by_all(urls, "raced")
    click(page, "Send")
    expect(page.locator("#error")).to_contain_text("has changed since the preview")
    # The other plan accepts at 3.553 × 700 h, and 176 h have been run.
    expect(page.locator("#destinations")).to_contain_text("2,311 h without a failure would accept")

    late = written(tmp_path, {"orders.csv": orders(3, machines="GH")})
    assert run("publish", *late, "--batch", "raced", "--url", urls[1]).exit_code == 0
    click(page, "Send")
    expect(page.locator("#destinations")).to_contain_text("3 failures")
    assert fetch_json(f"{urls[0]}/api/v1/batches/raced")["machines"] == 2

    page.route("**/api/v1/uploads", lambda route: (route.fetch(), route.abort()), times=1)
    click(page, "Send")
    expect(page.locator("#error")).to_contain_text("safe to try again")
    send(page)
    assert len(fetch_json(f"{urls[1]}/api/v1/imports?batch=raced")["imports"]) == 3


def test_the_preview_warns_of_what_is_on_record(urls, open_page):
    page = open_page(urls[0] + "/upload")
    drop(page, "loaders.csv", meters(3, machines="JK"))
    drop(page, "orders.csv", orders(3, machines="JK"))
    plan(page)
    send(page)
    seen_by_all(urls, "loaders")
    for url in urls:
        page.goto(url + "/upload")
        drop(
            page, "workshop.csv", "machine,time,type\nK,2026-03-03 15:00,failure\nK,2026-03-20 15:00,failure"
        )
        expect(page.get_by_label("Batch", exact=True)).to_have_value("loaders")
        expect(page.locator("#destinations")).to_contain_text("would count twice: K on 2026-03-03.")
        page.get_by_label("Batch", exact=True).fill("Loaders")
        page.keyboard.press("Enter")
        expect(page.locator("#destinations")).to_contain_text("There is a batch loaders already.")
        expect(page.locator("#destinations")).to_contain_text("The batch loaders has K already.")


def test_nothing_passes_from_one_file_to_the_next_unseen(open_page):
    with served(make_config({})) as server:
        page = open_page(server.url + "/upload")
        drop(page, "first.csv", meters(3))
        plan(page)
        send(page)
        drop(page, "wrong.csv", meters(3, machines="CD"))
        expect(page.get_by_label("Specified MTBF")).to_have_value("")
        plan(page, "5")
        click(page, "Remove wrong.csv")
        drop(page, "second.csv", meters(3, machines="EF"))
        expect(page.get_by_label("Batch", exact=True)).to_have_value("second")
        expect(page.get_by_label("Specified MTBF")).to_have_value("")

        drop(page, "second.csv", meters(3, 4, machines="GH"))
        plan(page)
        expect(page.locator("#obstacle")).to_contain_text("two files of one name")
        click(page, "Use both")
        cancelled = "E,2026-03-05 09:00,W1,Breakdown,Cancelled,engine,100\n"
        drop(page, "orders.csv", orders(3, machines="EF").replace(ORDER_TITLES, ORDER_TITLES + cancelled))
        expect(page.locator("#account")).to_contain_text("1 cancelled row, 3 failures")
        expect(page.locator("#destinations")).to_contain_text("4 machines")
