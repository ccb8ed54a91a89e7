"""The page of a period's report, in Chromium."""

import re

import openpyxl
from click.testing import CliRunner
from playwright.sync_api import expect

from stream.cli.main import main
from tests.support.browsing import FITS, PHONE
from tests.support.paths import ROOT
from tests.support.processes import eventually, fetch, fetch_json
from tests.support.site import PATIENCE, Site

EXAMPLES = sorted(map(str, (ROOT / "examples" / "period").glob("*.csv")))


def publish(url, batch):
    result = CliRunner().invoke(main, ["publish", *EXAMPLES, "--batch", batch, "--url", url])
    assert result.exit_code == 0, result.stderr


def test_a_manager_s_round(server, open_page, tmp_path):
    page = open_page(server.url)
    page.get_by_role("navigation", name="Site").get_by_role("link", name="Report").click()
    expect(page.locator("h1")).to_have_text("Nothing to report yet")
    publish(server.url, "haul trucks")
    page.reload()
    expect(page.locator("h1")).to_contain_text("March 2026")
    expect(page.locator("#period-systems tbody th").first).to_have_text("gearbox")
    page.locator("#period-systems").get_by_role("link", name="Failures").click()
    expect(page.locator("#period-systems tbody th").first).to_have_text("hydraulics")
    page.get_by_role("combobox").select_option("Site")
    page.get_by_role("button", name="Show").click()
    page.get_by_role("link", name="Quarter").click()
    page.get_by_role("link", name="Previous").click()
    expect(page.locator("h1")).to_have_text("Q4 2025")
    expect(page.locator("#period-rows tbody th")).to_have_text(["North quarry", "River pit"])
    with page.expect_download() as download:
        page.get_by_role("link", name="Download spreadsheet").click()
    assert download.value.suggested_filename == "report 2025-10-01 to 2025-12-31.xlsx"
    download.value.save_as(tmp_path / "report.xlsx")
    assert openpyxl.load_workbook(tmp_path / "report.xlsx")["Rows"]["A2"].value == "North quarry"
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    assert open_page(page.url, **PHONE).evaluate(FITS)
    alone = tmp_path / "report.html"
    CliRunner().invoke(main, ["report", "--url", server.url, "--by", "machine", "--html", str(alone)])
    page = open_page(alone.as_uri())
    expect(page.locator("#period-rows tbody th")).to_have_count(6)
    expect(page.locator("a, script")).to_have_count(0)


def test_both_workers_report_every_batch_on_kafka(broker, open_page, tmp_path):
    with Site(broker.address, tmp_path) as site:
        site.configure('[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70\n')
        workers, names = [site.start(), site.start()], [f"lot {number}" for number in range(6)]
        for worker in workers:
            worker.wait_until_ready()
        for name in names:
            publish(workers[0].url, name)
        eventually(lambda: all('batch="lot' in fetch(each.url + "/metrics")[1] for each in workers), PATIENCE)
        for worker in workers:
            address = f"{worker.url}/api/v1/report?from=2025&to=2026"
            eventually(lambda at=address: fetch_json(at)["total"]["failures"] == 6 * 147, PATIENCE)
            page = open_page(worker.url + "/report")
            expect(page.locator("#period-rows tbody th")).to_have_text(names)
            page.locator("#period-rows").get_by_role("link", name="lot 3").click()
            expect(page.locator("#period-title")).to_contain_text("for lot 3")
        assert "Traceback" not in site.logs
