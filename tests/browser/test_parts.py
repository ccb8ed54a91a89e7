"""The whole way from a machine's page to the tab of parts and fixes, on a phone."""

from playwright.sync_api import expect

from stream.config.file import Config
from tests.support.browsing import FITS, PHONE
from tests.support.core import configure, event, failure
from tests.support.remedies import wearing
from tests.support.team import team
from tests.support.web import AWKWARD_NAMES, served

PART = AWKWARD_NAMES[0]
EVENTS = wearing(machines=8, weeks=40, scale=500, part=PART)[0]


def click(page, name):
    page.get_by_role("link", name=name).first.click()


def submit(page, fields):
    for label, text in {**fields, "Your name": "Åsa"}.items():
        page.get_by_label(label).fill(text)
    page.get_by_role("button", name="Show the effect").click()
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#effect h2")).to_have_text("Saved")
    assert page.evaluate(FITS)


def test_from_a_machines_page_to_the_tab(open_page):
    with served(Config()) as server:
        server.run(server.backend.add_batch("b", {"mtbf_norm": 300, "observed_from": "new"}))
        server.send([*EVENTS, failure("M00", 168 * 40 - 1, 1599)])

        def summary():
            return server.get("/api/v1/batches/b").json

        def newest_failure():
            row = server.rows("failures", "b", order="desc")[0]
            return row["part"], row["position"]

        before = summary()
        page = open_page(f"{server.url}/machine?batch=b&machine=M00", timezone_id="UTC", **PHONE)
        click(page, "Correct the failure")
        expect(page.locator("#choices-part option")).to_have_attribute("value", PART)
        submit(page, {"Part": PART, "Position": "left", "Reason": "From the job card"})
        assert newest_failure() == (PART, "left")
        click(page, "See M00")
        click(page, "Correct the failure")
        submit(page, {"Position": "", "Reason": "It has only one"})
        assert newest_failure() == (PART, None) and summary()["failures"] == before["failures"]

        click(page, "See M00")
        click(page, "Record a modification")
        submit(page, {"When": "2026-06-01T08:00", "Modification": "new seal"})
        click(page, "See the parts and fixes")
        click(page, "Record it on more machines")
        page.get_by_label("All of these").check()
        page.get_by_label("M07").uncheck()
        submit(page, {"When": "2026-09-01T08:00"})
        click(page, "See the parts and fixes")
        expect(page.locator("#modifications")).to_contain_text("Still to modify: M07.")

        expect(page.locator("#part svg.chart")).to_have_count(2)
        expect(page.locator("#due")).to_contain_text("Choose a cost ratio")
        page.get_by_label("Another ratio").fill("7.5")
        page.get_by_role("button", name="Show").click()
        expect(page.locator("#renewal [aria-current] th")).to_have_text("7.5")
        assert page.evaluate(FITS) and summary()["parts"][0]["cost_ratio"] is None

        click(page, "Set its B10 or cost ratio")
        page.get_by_role("group", name=PART).get_by_label("Cost ratio").fill("7.5")
        page.get_by_role("group", name="Another part").get_by_label("B10").fill("900")
        submit(page, {"Its name": "hose", "Reason": "Agreed"})
        due = summary()["parts"][0]["due"]
        assert [each["specified_b10"] for each in summary()["parts"]] == [None, 900]
        click(page, "See the parts and fixes")
        click(page, f"Record a replacement on {due[0]['machine']}")
        submit(page, {"When": "2026-10-12T09:00"})
        assert summary()["parts"][0]["due"] == due[1:]
        click(page, f"See {due[0]['machine']}")
        click(page, "Remove: Replacement")
        submit(page, {"Reason": "Not done yet"})
        assert summary()["parts"][0]["due"] == due


def test_a_viewer_chooses_a_ratio_for_a_batch_with_any_name(open_page):
    config = team().model_copy(update={"defaults": configure(observed_from="new").defaults})
    long = AWKWARD_NAMES[-1]
    events = [{**each, "part": long} if "part" in each else each for each in EVENTS]
    with served(config) as server:
        events.append(event("modification", "M00", 900, name=long))
        server.using("sender-token").send([{**each, "batch": ".."} for each in events])
        headers = {"Authorization": "Bearer viewer-token"}
        page = open_page(f"{server.url}/batches/?name=..", extra_http_headers=headers, **PHONE)
        click(page, "Parts and fixes")
        page.get_by_label("Another ratio").fill("20")
        page.get_by_role("button", name="Show").click()
        expect(page.locator("#due")).to_contain_text("Past")
        assert page.evaluate(FITS) and page.locator("a[href^='/mend']").count() == 0
