"""What the Python API draws, put into a page as a notebook does it."""

import pytest
from playwright.sync_api import expect

import fleetverdict
from tests.support.web import two_machines

NAME = '<img src=x onerror=alert(1)> & "co"'


@pytest.fixture
def show(open_page, tmp_path):
    def draw(value):
        (tmp_path / "notebook.html").write_text("<!doctype html><h2>Mine</h2><div id=output></div>")
        page = open_page((tmp_path / "notebook.html").as_uri())
        page.evaluate("html => { output.innerHTML = html }", value._repr_html_())
        return page

    return draw


def evaluate(*names):
    events = [{**each, "system": NAME} for name in names for each in two_machines(name)]
    return fleetverdict.evaluate(events, mtbf_norm=70, observed_from="new")


def test_a_report_draws_its_charts_whole_and_leaves_the_notebooks_style_alone(show):
    page = show(evaluate(NAME))
    expect(page.locator("#output > p")).to_contain_text(f"{NAME} (failing): Rejected at failure 7")
    frame = page.frame_locator("iframe")
    expect(frame.locator("svg.chart")).to_have_count(3)
    expect(frame.get_by_role("rowheader", name=NAME).first).to_be_visible()
    page.wait_for_function(
        "() => { const frame = document.querySelector('iframe');"
        " return Math.abs(frame.contentDocument.body.scrollHeight - frame.clientHeight) < 2 }"
    )
    expect(page.locator("h2")).to_have_css("font-size", "24px")
    assert page.locator("img").count() == frame.locator("img").count() == 0


def test_several_batches_are_a_table_and_a_plan_is_two_charts(show):
    expect(show(evaluate(NAME, "b")).locator("tbody th")).to_have_text([NAME, "b"])
    expect(show(fleetverdict.plan(70)).frame_locator("iframe").locator("svg.chart")).to_have_count(2)
