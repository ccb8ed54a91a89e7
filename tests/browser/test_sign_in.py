"""Signing in to the pages: with a user's token, and through a real oauth2-proxy as the manual sets it up."""

import re
import shlex
import tomllib

from playwright.sync_api import expect

from tests.support.core import configure
from tests.support.identity import CLIENT, identity_provider
from tests.support.paths import ROOT, program
from tests.support.processes import eventually, fetch, free_port, running
from tests.support.team import team, user
from tests.support.web import served, two_machines

MANUAL = (ROOT / "docs" / "tasks" / "control-access.md").read_text()


def exclude_one(page, **fields):
    page.get_by_role("link", name="Exclude").last.click()
    for label, text in {"Reason": "Storm", **fields}.items():
        page.get_by_label(label).fill(text)
    expect(page.get_by_label("Your name")).to_have_count(0)
    page.get_by_role("button", name="Show the effect").click()
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("heading", name="Saved")).to_be_visible()


def test_an_engineer_corrects_under_their_own_name(open_page):
    with served(team()) as server:
        server.using("sender-token").send(two_machines())
        sign_in = {"username": "Chief engineer", "password": "engineer-token"}
        page = open_page(server.url + "/failures?batch=trial", http_credentials=sign_in)
        expect(page.locator("#user")).to_have_text("the engineer")
        exclude_one(page, Token="engineer-token")
        (row,) = server.using("viewer-token").rows("failures", show="edited")
        assert row["edited_by"] == "the engineer"


def test_oauth2_proxy_supplies_the_name_and_the_groups(open_page, tmp_path, monkeypatch):
    monkeypatch.setenv("PROXY_SECRET", "between us")
    table = tomllib.loads(re.search(r"```toml\n(\[proxy].*?)```", MANUAL, re.DOTALL)[1])
    _, *flags = shlex.split(
        re.search(r"```sh\n(oauth2-proxy.*?)```", MANUAL, re.DOTALL)[1].replace("\\\n", "")
    )
    address = f"127.0.0.1:{free_port()}"
    config = configure({**table, "users": [user("root", "admin")]})
    with served(config) as server, identity_provider(tmp_path) as provider:
        server.using("admin-token").send(two_machines())
        flags = [
            each.replace("http://127.0.0.1:8480", server.url).replace("$PROXY_SECRET", "between us")
            for each in flags
        ]
        options = {
            "provider": "oidc",
            "http-address": address,
            "redirect-url": f"http://{address}/oauth2/callback",
            "oidc-issuer-url": provider.url,
            "login-url": provider.url,
            "redeem-url": provider.url,
            "oidc-public-key-file": provider.public_key,
            "client-id": CLIENT,
            "client-secret": "unused",
            "cookie-secret": "0123456789abcdef",
            "cookie-secure": "false",
            "email-domain": "*",
            "skip-oidc-discovery": "true",
            "skip-provider-button": "true",
        }
        command = [program("oauth2-proxy"), *flags, *(f"--{name}={value}" for name, value in options.items())]
        with running(command, tmp_path / "proxy.log"):
            eventually(lambda: fetch(f"http://{address}/ping")[0] == 200)
            url = f"http://{address}/failures?batch=trial"
            forged = {"X-Forwarded-Groups": "reliability", "X-Forwarded-Email": "chief@fleet.example"}

            provider.claims = {"email": "guest@fleet.example"}
            page = open_page(url, extra_http_headers=forged)
            expect(page.locator("#user")).to_have_text("guest@fleet.example")
            expect(page.get_by_role("link", name="Exclude", exact=True)).to_have_count(0)
            assert page.evaluate("fetch('/api/v1/events', {method: 'POST'}).then(each => each.status)") == 403

            provider.claims = {"email": "engineer@fleet.example", "groups": ["staff", "reliability"]}
            exclude_one(open_page(url))
        (row,) = server.using("admin-token").rows("failures", show="edited")
        assert row["edited_by"] == "engineer@fleet.example"
