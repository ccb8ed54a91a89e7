"""Draws the pictures in docs/images from the simulated fleet: `python -m tools.screenshots`.

It needs Chromium, and looks best with the font Inter installed.
"""

import base64
import csv
import json
import tempfile
from datetime import timedelta
from pathlib import Path

from playwright.sync_api import sync_playwright

from stream.config.file import load_config
from stream.events import dump_event
from stream.sources.simulator import CONFIG, START, simulate
from stream.web.links import Links
from tests.support.browsing import launch
from tests.support.paths import ROOT
from tests.support.web import served

IMAGES = ROOT / "docs" / "images"
BATCH = "skidders-bad"


def write_sheets(events, folder):
    """The skidders' first weeks, as a workshop would keep them."""
    own = [each for each in events if each["machine"].startswith("TB-") and each["time"] < "2025-02"]
    sheets = {
        "Hour meters.csv": ("reading", {"Hour meter": "hours"}),
        "Failures.csv": ("failure", {"Work order": "id", "System": "system", "Cause": "cause"}),
    }
    for name, (kind, columns) in sheets.items():
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(
                [
                    ["Machine", "Date", *columns],
                    *(
                        [each["machine"].replace("TB", "SK"), each["time"], *map(each.get, columns.values())]
                        for each in own
                        if each["type"] == kind
                    ),
                ]
            )
    return [folder / name for name in sheets]


def shoot(page, name, until):
    """From the top of the page to just below an element."""
    page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
    box = page.locator(until).bounding_box()
    clip = {"x": 0, "y": 0, "width": page.viewport_size["width"], "height": box["y"] + box["height"] + 12}
    page.screenshot(path=IMAGES / f"{name}.png", full_page=True, clip=clip)


def draw_desk(page, url, sheets):
    for name, path, until in [
        ("fleet", "/", "#batches"),
        ("batch", f"/batches/{BATCH}", "#evidence > :nth-child(4)"),
        ("failures", f"/failures?batch={BATCH}&show=test", "#rows"),
        ("machine", f"/machine?batch={BATCH}&machine=TB-005", "#chart"),
    ]:
        page.goto(url + path)
        shoot(page, name, until)
    page.set_viewport_size({"width": 960, "height": 800})
    page.goto(url + "/upload")
    page.set_input_files("#files", sheets)
    page.get_by_label("Batch", exact=True).fill("skidders-2025")
    page.get_by_label("Specified MTBF").fill("45")
    page.get_by_label("With new machines").check()
    page.get_by_text("All is ready to send.").wait_for()
    shoot(page, "upload", "#sending")


def draw_parts(page, url, batch):
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(url + Links(batch).parts())
    shoot(page, "parts", "#part")


def draw_phones(page, url):
    page.set_viewport_size({"width": 380, "height": 780})
    page.goto(f"{url}/mend?batch={BATCH}&action=failure&machine=TB-005")
    page.get_by_label("When").fill("2025-07-24T09:30")
    page.get_by_label("Meter").fill("1118")
    page.get_by_label("System").fill("engine")
    screens = [page.screenshot()]
    page.goto(f"{url}/failures?batch={BATCH}&show=test")
    for number in (2, 3):
        page.get_by_role("checkbox").nth(number).check()
    page.evaluate("document.getElementById('tabs').scrollIntoView()")
    screens.append(page.screenshot())
    page.get_by_role("button", name="Exclude the chosen failures").click()
    page.get_by_label("Reason").fill("Overloaded by the customer")
    page.get_by_label("Your name").fill("Fleet engineer")
    page.get_by_role("button", name="Show the effect").click()
    page.get_by_role("button", name="Save").wait_for()
    screens.append(page.screenshot())
    page.goto("about:blank")
    page.set_viewport_size({"width": 1206, "height": 814})
    frame = "border: 1px solid #b4bbc8; border-radius: 14px"
    page.set_content(
        '<body style="display: flex; gap: 14px; margin: 16px">'
        + "".join(
            f'<img style="{frame}" src="data:image/png;base64,{base64.b64encode(each).decode()}">'
            for each in screens
        )
    )
    page.screenshot(path=IMAGES / "phone.png")


def main():
    events = []
    for arrival, event in simulate():
        if arrival > START + timedelta(days=200):
            break
        events.append(json.loads(dump_event(event)))
    with (
        served(load_config(CONFIG)) as server,
        tempfile.TemporaryDirectory() as folder,
        sync_playwright() as driver,
    ):
        server.send(events)
        browser = launch(driver)
        page = browser.new_page(viewport={"width": 1280, "height": 800}, locale="en-GB")
        draw_desk(page, server.url, write_sheets(events, Path(folder)))
        draw_phones(page, server.url)
        batches = server.get("/api/v1/batches").json["batches"]
        draw_parts(page, server.url, max(batches, key=lambda name: len(batches[name]["modifications"])))


if __name__ == "__main__":
    main()
