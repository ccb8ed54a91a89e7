"""Ticks, past dates, mistyped machines and the cards of a batch, embedded and through either Kafka worker."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from stream.sources.simulator import CONFIG, simulate
from tests.support.browsing import FITS, PHONE
from tests.support.core import failure, reading
from tests.support.faulty_fleets import JARGON, failing, working
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, running
from tests.support.site import PATIENCE, Site
from tests.support.web import lines, served

FLEET = [
    *working(),
    reading("A", 100, 9000),
    *failing("A", range(1, 6), system="Wiring", cost=60, repair_hours=1),
    *failing("B", [3], system="Gearbox", cost=4500, repair_hours=30),
    *failing("B", [8, 9], cost=700),
]


@pytest.fixture(scope="module", params=["embedded", "kafka"])
def address_for(request, tmp_path_factory):
    """Sends the fleet as a new batch. Returns the service's address, on Kafka that of the other worker."""

    def fill(urls, batch):
        assert fetch(f"{urls[0]}/api/v1/events", lines({**each, "batch": batch} for each in FLEET))[0] == 200
        for url in urls:
            eventually(
                lambda url=url: fetch(f"{url}/api/v1/batches/{batch}")[1].count('"failures":8'), PATIENCE
            )
        return min(urls, key=lambda url: f'"{batch}"' in fetch(f"{url}/metrics")[1])

    if request.param == "embedded":
        with served() as server:
            yield lambda batch: fill([server.url], batch)
        return
    with Site(request.getfixturevalue("broker").address, tmp_path_factory.mktemp("site")) as site:
        site.configure('[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70\n')
        workers = [site.start(), site.start()]
        urls = [each.wait_until_ready().url for each in workers]
        yield lambda batch: fill(urls, batch)
        assert "Traceback" not in site.logs


def correct(url, batch, **fields):
    body = json.dumps({"by": "tester", "why": "a test", **fields}).encode()
    status, text = fetch(f"{url}/api/v1/mends?batch={batch}", body)[:2]
    assert status == 200, text
    return json.loads(text)


def test_ticks_last_until_they_are_used(address_for, open_page):
    url = address_for("ticks")
    page = open_page(f"{url}/failures?batch=ticks&per_page=3")
    count, boxes = page.locator("output"), page.get_by_role("checkbox")
    boxes.first.check()
    page.get_by_role("link", name="Next →").click()
    expect(count).to_have_text("1 chosen, 1 not shown here")
    boxes.last.check()
    page.get_by_role("link", name="Cost", exact=True).click()
    page.get_by_role("row").filter(has_text="Gearbox").get_by_role("checkbox").check()
    expect(count).to_have_text("3 chosen, 2 not shown here")
    fetch(f"{url}/api/v1/events", lines([failure("B", 400, batch="ticks", system="Mast", cost=9000)]))
    expect(page.get_by_role("cell", name="Mast")).to_be_visible()
    expect(page.get_by_role("checkbox", checked=True)).to_have_count(1)
    page.get_by_label("Find a failure").fill("no such words")
    page.keyboard.press("Enter")
    expect(count).to_have_text("3 chosen, 3 not shown here")

    page.get_by_role("button", name="Exclude the chosen failures").click()
    keys = [each.input_value() for each in page.locator("[name=keys]").all()]
    page.go_back()
    expect(count).to_have_text("3 chosen, 3 not shown here")
    page.goto("about:blank")
    saved = correct(url, "ticks", action="exclude", keys=keys)
    assert len(saved["changes"]) == 3
    correct(url, "ticks", action="undo", at=saved["at"])
    page.goto(f"{url}/failures?batch=ticks")
    boxes.first.check()
    expect(count).to_have_text("1 chosen")
    page.get_by_role("button", name="Clear").click()
    page.reload()
    expect(count).to_have_text("0 chosen")
    expect(count).to_be_hidden()


def test_a_past_date_goes_with_the_reader(address_for, open_page):
    url = address_for("past")
    page = open_page(f"{url}/batches/past")
    page.get_by_label("As it stood on").fill("2026-01-07")
    page.get_by_role("button", name="Show").click()
    page.locator("#tabs").get_by_role("link", name="Machines").click()
    page.get_by_role("link", name="A", exact=True).click()
    expect(page.locator("#past")).to_contain_text("2026-01-07")
    expect(page.locator("#machine .lead")).to_contain_text("2 failures in 16 h")
    expect(page.locator("#values tbody tr")).to_have_count(3)
    expect(page.locator("a[href^='/mend'], [type=checkbox]")).to_have_count(0)
    page.get_by_role("link", name="Back to the present").click()
    expect(page.locator("#machine .lead")).to_contain_text("5 failures in 152 h")

    page.goto(f"{url}/batches/?name=past&at=20260-01-07")
    expect(page.locator("h1")).to_have_text("This address is not right")
    page.get_by_role("link", name="Back to past").click()
    expect(page.locator("#verdict h1")).to_contain_text("past")


def test_a_mistyped_machine_goes_with_its_undo(address_for, open_page):
    url = address_for("typo")
    saved = correct(url, "typo", action="reading", machine="AA", time="2026-01-20T10:00Z", hours=120)
    page = open_page(f"{url}/machines?batch=typo")
    expect(page.get_by_role("rowheader")).to_have_text(["A", "AA", "B"])
    correct(url, "typo", action="undo", at=saved["at"])
    expect(page.get_by_role("rowheader")).to_have_text(["A", "B"])
    assert fetch(f"{url}/api/v1/machine?batch=typo&machine=AA")[0] == 404
    page.goto(f"{url}/mend?batch=typo&action=reading")
    assert [each.get_attribute("value") for each in page.locator("#choices-machine option").all()] == [
        "A",
        "B",
    ]
    page.goto(f"{url}/machine?batch=typo&machine=AA")
    expect(page.locator("h1")).to_have_text("AA was removed")


def test_the_cards_and_tabs_of_a_batch_on_a_phone(address_for, open_page):
    page = open_page(f"{address_for('cards')}/batches/cards", **PHONE)
    assert [each.split() for each in page.locator("#systems tbody tr").all_inner_texts()] == [
        ["Gearbox", "1", "12%", "4,500", "73%", "30", "86%"],
        ["No", "system", "2", "25%", "1,400", "23%", "–"],
        ["Wiring", "5", "62%", "300", "5%", "5", "14%"],
    ]
    expect(page.get_by_role("heading", name="The next 90 days: 2026-01-24 to 2026-04-24")).to_be_visible()
    for tab, path in [("Period report", "report"), ("Files", "imports")]:
        link = page.locator("#tabs").get_by_role("link", name=tab)
        expect(link).to_have_attribute("href", f"/{path}?batch=cards")
    assert page.evaluate(FITS) and not JARGON.search(page.inner_text("main"))
    page.get_by_role("link", name="Open those values").click()
    expect(page.locator("#values tbody tr")).to_contain_text(["9,000"])
    page.go_back()
    page.get_by_role("link", name="No system").click()
    expect(page.locator("#rows tbody tr")).to_have_count(2)


def test_the_demo_on_kafka_carries_on_from_an_earlier_run(broker, tmp_path):
    now = datetime.now(UTC)
    start = (now - timedelta(days=30)).replace(hour=0, minute=0, second=0, microsecond=0)
    earlier = [
        event.model_dump(mode="json")
        for (_, event), _ in zip(simulate(start=start), range(300), strict=False)
    ]
    with Site(broker.address, tmp_path) as site:
        site.configure(CONFIG.read_text())
        url = site.start().wait_until_ready().url
        assert fetch(f"{url}/api/v1/events", lines(earlier))[0] == 200

        def trucks():
            return fetch_json(f"{url}/api/v1/batches")["batches"].get("trucks-good", {})

        with running([*FLEETVERDICT, "demo", "--feed-only"], tmp_path / "feed.log", site.env):
            eventually(
                lambda: trucks().get("watermark", "") > (now - timedelta(days=6)).isoformat(), PATIENCE
            )
        correct(url, "trucks-good", action="failure", machine="TR-001", time=now.isoformat())
        assert trucks()["operating_hours"] < 12 * 31 * 10
        assert not {"clock_ahead", "id_conflict", "meter_restarted"} & {
            each["code"] for each in trucks()["warnings"]
        }
