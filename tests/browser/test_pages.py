import shlex

import pytest
from playwright.sync_api import expect

from stream.web.acceptance_report import acceptance_report
from stream.web.backend import Health
from tests.support.browsing import FITS, PHONE
from tests.support.core import Service, configure, failure, reading
from tests.support.web import AWKWARD_NAMES, lines, served, two_machines

SENTENCE = (
    "Rejected at failure 7, after 345 h. MTBF 45.6 h against a norm of 70 h. "
    "The rejection is for these 2 machines, at ages 0 to 176 h."
)


def with_an_outlier(name):
    """Nine sound machines, and one that fails, is named like the batch and has a faulty meter."""
    events = [reading(f"M{number}", hour, hour) for number in range(9) for hour in (0, 900)]
    events += [failure(name, hour, hour, system=name, cause=name, group=2) for hour in range(0, 901, 30)]
    return [{**each, "batch": name} for each in [*events, reading(name, 400, 1)]]


def test_the_empty_page_shows_a_post_that_works_and_then_fills_by_itself(open_page):
    with served(configure({"batches": {"skidders": {"machines": ["TB-*"]}}})) as server:
        page = open_page(server.url, **PHONE)
        assert page.evaluate(FITS)
        _, url, _, body = shlex.split(page.locator("pre").last.inner_text())
        assert url == server.url + "/api/v1/events"
        page.evaluate("window.neverReloaded = true")
        assert server.post(body.encode()).json == {"accepted": 2, "refused": []}
        expect(page.locator(".batches h3 a")).to_have_text(["skidders"])
        page.get_by_label("Find a batch").fill("half typed")
        server.send(two_machines())
        expect(page.locator(".batches h3 a")).to_have_text(["trial", "skidders"])
        expect(page.locator("h1")).to_have_text("1 of 2 batches is failing")
        expect(page.get_by_label("Find a batch")).to_have_value("half typed")
        assert page.evaluate("window.neverReloaded")
    expect(page.locator("#live")).to_contain_text("Offline")


def test_a_batch_page_turns_to_a_rejection_and_keeps_what_was_unfolded(server, open_page):
    server.send(two_machines(count=3))
    page = open_page(server.url + "/batches/trial")
    expect(page.locator("h1 .badge")).to_have_text("Testing")
    page.get_by_text("Boundaries by failure count").click()
    server.send(two_machines())
    expect(page.locator(".lead")).to_have_text(SENTENCE)
    expect(page.locator("#alerts")).to_contain_text("Firing")
    expect(page.get_by_text("248.67 h")).to_be_visible()
    assert page.locator(".axis-title").all_inner_texts() == [
        *("Failures", "Operating hours of all machines"),
        *("Failures per machine", "Machine age, operating hours"),
        *("Failures per 1,000 h", "Machine age, operating hours"),
    ]
    # Read the decision off the chart as a person would, by the axes' labels.
    chart = page.locator(".chart").first

    def centre(locator, axis):
        box = locator.bounding_box()
        return box[axis] + box["width" if axis == "x" else "height"] / 2

    def read(axis, labels, low, high):
        start, end = (centre(chart.locator(f"{labels}:text-is('{each}')"), axis) for each in (low, high))
        return low + (centre(chart.locator("circle.dot"), axis) - start) / (end - start) * (high - low)

    assert read("x", "text.tick", 200, 400) == pytest.approx(345, abs=3)
    assert read("y", "text", 2, 10) == pytest.approx(7, abs=0.1)


def test_every_status_has_its_own_words_and_worst_comes_first(server, open_page):
    late = [reading("B", 0, 0), *(failure("A", 500 + hour, hour) for hour in range(6))]
    server.send([reading("A", 0, 0, batch="new"), *late, *two_machines()])
    server.send([reading("A", hour, hour, batch="good") for hour in range(0, 2100, 300)])
    page = open_page(server.url, forced_colors="active")
    words = ["Failing", "Watch", "No data", "Meeting its norm"]
    assert page.locator(".batches .badge").all_inner_texts() == words
    assert len({icon.inner_html() for icon in page.locator(".batches .icon").all()}) == 4


def test_awkward_names_stay_text_and_fit_a_phone(server, open_page):
    for name in AWKWARD_NAMES:
        server.send(with_an_outlier(name))
    page = open_page(server.url, **PHONE, color_scheme="dark")
    for name in AWKWARD_NAMES:
        assert page.evaluate(FITS)
        page.locator(".batches").get_by_role("link", name=name, exact=True).click()
        expect(page.locator("#verdict h1")).to_contain_text(name)
        assert page.title().startswith(name)
        expect(page.locator(".warnings")).to_contain_text(name)
        # As a system, its spares, a machine to inspect and a cause.
        expect(page.get_by_role("rowheader", name=name, exact=True)).to_have_count(4)
        assert page.locator("img, b").count() == 0
        assert page.evaluate(FITS), name
        page.get_by_role("link", name="All batches").click()
        page.wait_for_url(server.url + "/")


def test_other_workers_batches(server, open_page):
    server.backend.others = Service().send(two_machines()).fleet.summaries()
    page = open_page(server.url)
    page.get_by_role("link", name="trial").click()
    expect(page.locator("#elsewhere")).to_be_visible()
    expect(page.locator(".lead")).to_have_text(SENTENCE)
    with served() as owner:
        owner.send(two_machines())
        server.backend.knows_of(owner)
        expect(page.locator(".chart")).to_have_count(3)
        assert page.url == server.url + "/batches/trial"


def test_many_batches_are_paged_and_can_be_found(server, open_page):
    server.send([reading("A", 0, 0, batch=f"Цех-{number:03}") for number in range(105)])
    page = open_page(server.url + "/?page=junk")
    expect(page.locator(".batches li")).to_have_count(100)
    page.get_by_role("link", name="Better").click()
    expect(page.locator(".batches li")).to_have_count(5)
    page.get_by_label("Find a batch").fill("цех-042")
    page.keyboard.press("Enter")
    expect(page.locator(".batches h3 a")).to_have_text(["Цех-042"])


def test_trouble_with_the_service_is_said(server, open_page):
    server.post(b"nonsense")
    assert "There is no batch 'gone'" in open_page(server.url + "/batches/gone").inner_text("main")
    server.backend.health = lambda: Health(True, False, "recovering")
    text = open_page(server.url).inner_text("main")
    assert "not ready: recovering" in text and "1 record could not be used" in text


def test_pages_stay_live_behind_the_token(open_page):
    with served(token="secret", token_for_reading=True) as server:
        page = open_page(server.url, http_credentials={"username": "me", "password": "secret"})
        server.send(two_machines(), Authorization="Bearer secret")
        expect(page.locator(".batches")).to_contain_text(SENTENCE)


def test_a_page_of_another_origin_cannot_post(server, open_page):
    with served() as other:
        page = open_page(other.url + "/healthz")
        with page.expect_response(server.url + "/api/v1/events") as answer:
            page.evaluate(
                "([url, body]) => { fetch(url, {method: 'POST', mode: 'no-cors', body}).catch(() => {}) }",
                [server.url + "/api/v1/events", lines(two_machines()).decode()],
            )
        assert answer.value.status == 403
    assert server.get("/api/v1/batches").json == {"batches": {}}


def test_the_acceptance_report_stands_alone_and_prints(open_page, tmp_path):
    name = AWKWARD_NAMES[1]
    snapshots = list(Service().send([*two_machines(), *with_an_outlier(name)]).fleet.snapshots.values())
    path = tmp_path / "report.html"
    path.write_text(acceptance_report(snapshots, []), encoding="utf-8")
    page = open_page(path.as_uri(), color_scheme="dark", viewport={"width": 688, "height": 1000})
    page.emulate_media(media="print")
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(23, 28, 38)"
    assert page.evaluate(FITS)
    expect(page.locator(".chart")).to_have_count(6)
    expect(page.get_by_text("For the customer")).to_be_visible()
    page.get_by_role("link", name=name).click()
    expect(page.locator("article:target h1")).to_contain_text(name)
