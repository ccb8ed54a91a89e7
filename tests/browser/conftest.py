import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.paths import program

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


# Not for the session: Playwright keeps an event loop running, which other tests' asyncio.run would meet.
@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_OFFLINE)


@pytest.fixture
def open_page(browser):
    """Opens a URL. A script error, a breach of the page's policy or a request to elsewhere fails the test."""
    contexts, faults = [], []

    def open_url(url, **options):
        def check_request(request):
            if not request.url.startswith(("http://127.0.0.1:", "file:", "data:")):
                faults.append(request.url)

        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("request", check_request)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.goto(url)
        return page

    yield open_url
    for context in contexts:
        context.close()
    assert faults == []
