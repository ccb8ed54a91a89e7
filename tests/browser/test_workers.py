"""The pages on Kafka, with two workers: either answers for a batch, and a correction outlasts its owner."""

from playwright.sync_api import expect

from tests.support.core import report_of
from tests.support.processes import eventually, fetch, fetch_json
from tests.support.site import PATIENCE, Site
from tests.support.web import two_machines


def test_a_spreadsheet_and_a_correction_through_either_worker(broker, open_page, tmp_path):
    events, sheet = two_machines("skidders", 16), tmp_path / "skidders.csv"
    rows = [",".join(str(each[name]) for name in ("machine", "time", "type", "hours")) for each in events]
    sheet.write_text("\n".join(["machine,time,type,hours", *rows]))
    with Site(broker.address, tmp_path) as site:
        site.configure('[batches.other]\nobserved_from = "new"\nmtbf_norm = 70\n')
        workers = [site.start(), site.start()]
        for worker in workers:
            worker.wait_until_ready()
        page = open_page(workers[0].url + "/upload")
        page.get_by_label("Drop spreadsheets here").set_input_files(sheet)
        page.get_by_label("Specified MTBF").fill("70")
        page.get_by_label("With new machines").check()
        page.get_by_role("button", name="Send").click()
        page.get_by_role("link", name="See skidders").click()
        expect(page.locator(".chart")).to_have_count(3)
        expect(page.locator("#alerts")).to_contain_text("Firing")

        owner, other = sorted(workers, key=lambda each: '"skidders"' not in fetch(each.url + "/metrics")[1])
        page.goto(other.url + "/failures?batch=skidders")
        page.get_by_role("link", name="Exclude").last.click()
        page.get_by_label("Reason").fill("Wrong fuel")
        page.get_by_label("Your name").fill("tester")
        page.get_by_role("button", name="Show the effect").click()
        page.get_by_role("button", name="Save").click()
        page.get_by_role("link", name="See the verdict").click()
        expect(page.locator("#alerts")).to_contain_text("Resolved")
        assert page.url.startswith(other.url)

        owner.kill()
        site.send(events)
        mended = [*events[:-1], {**events[-1], "relevant": False}]
        expected = report_of(mended, observed_from="new").model_dump(mode="json")
        eventually(lambda: fetch_json(other.url + "/api/v1/batches/skidders") == expected, PATIENCE)
        page.goto(other.url + "/history?batch=skidders")
        expect(page.locator("#revisions")).to_contain_text("tester: Wrong fuel")
        page.get_by_role("link", name="Undo").click()
        page.get_by_label("Reason").fill("The fuel was right")
        page.get_by_label("Your name").fill("tester")
        page.get_by_role("button", name="Show the effect").click()
        page.get_by_role("button", name="Save").click()
        page.get_by_role("link", name="See the verdict").click()
        expect(page.locator("h1 .badge")).to_have_text("Failing")
        assert site.dead_letters() == [] and "Traceback" not in site.logs
