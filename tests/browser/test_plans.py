"""The plan's form, the clause, deletion and saving on what was previewed, embedded and on Kafka."""

import pytest
from playwright.sync_api import expect

from stream.config.file import Config
from stream.config.norms import PRESETS
from tests.support.browsing import FITS, PHONE
from tests.support.core import daily, reading
from tests.support.processes import eventually, fetch
from tests.support.site import PATIENCE, Site
from tests.support.team import team
from tests.support.web import Server, add_trial, served, two_machines


@pytest.fixture
def trial():
    with served(Config()) as running:
        add_trial(running)
        yield running


def preview(page, fields):
    for label, text in {"Reason": "Agreed", "Your name": "Åsa", **fields}.items():
        page.get_by_label(label).fill(text)
    page.get_by_role("button", name="Show the effect").click()
    expect(page.locator("#effect")).to_be_visible()


def save(page):
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#effect h2")).to_have_text("Saved")
    expect(page.get_by_role("alert")).to_be_hidden()


def lose_an_answer(page, button):
    """The service carries the request out, and the page hears nothing."""

    def lose(route):
        assert route.fetch().ok
        route.abort()

    page.route("**/api/v1/**", lose, times=1)
    page.get_by_role("button", name=button).click()
    expect(page.get_by_role("alert")).to_contain_text("safe to try again")


def walk(open_page, server):
    """Two people work on the batch "trial", which is rejected at 70 h, over a line that loses answers."""

    def history():
        return server.get("/api/v1/history?batch=trial").json

    def is_true(page):
        sentence = server.get("/api/v1/batches/trial").json["sentence"]
        return page.locator(".briefs p").last.inner_text() == sentence

    keys = [row["key"] for row in server.rows("failures")]
    page = open_page(f"{server.url}/mend?batch=trial&action=exclude&key={keys[0]}", **PHONE)
    preview(page, {})
    server.mend("exclude", keys=keys[1:2])
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("alert")).to_contain_text("Nothing was saved")
    expect(page.locator(".briefs small").last).to_contain_text(f"{len(keys) - 2} failures")
    assert len(history()["mends"]) == 1
    last = max((each for each in two_machines() if each["machine"] == "M1"), key=lambda each: each["time"])
    server.send([{**reading("M1", 24 * 60, last["hours"] + 3), "batch": "trial"}])
    lose_an_answer(page, "Save")
    save(page)
    assert len(history()["mends"]) == 2 and eventually(lambda: is_true(page))

    page.get_by_role("link", name="Undo").click()
    preview(page, {})
    lose_an_answer(page, "Save")
    preview(page, {})
    save(page)
    assert len(history()["mends"]) == 3

    page.goto(f"{server.url}/mend?batch=trial&action=correct&key={keys[2]}")
    preview(page, {"The right meter value": "102"})
    save(page)
    page.goto(f"{server.url}/mend?batch=trial&action=attributes&machine=M1")
    preview(page, {"From": "2026-01-10", "Owner": "North", "Anything else": "shift", "Its value": "night"})
    save(page)

    page.goto(server.url + "/batches/trial")
    page.get_by_role("link", name="Change the plan").click()
    preview(page, {"Specified MTBF": "7"})
    assert page.evaluate(FITS)
    server.post_json("/api/v1/plans?batch=trial", {"mtbf_norm": 80, "mission_hours": 12, "by": "tester"})
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".terms .changes")).to_have_text("Specified MTBF: from 80 h to 7 h.")
    lose_an_answer(page, "Save")
    save(page)
    assert is_true(page)
    assert [(row["by"], row["after"]) for row in history()["plan_changes"]] == [
        ("Åsa", {"mtbf_norm": 7}),
        ("tester", {"mtbf_norm": 80, "mission_hours": 12}),
    ]
    page.get_by_role("link", name="See the history").click()
    expect(page.locator("#plan-changes")).to_contain_text("Åsa: Agreed")
    expect(page.locator("#mends")).to_contain_text("(owner: North, shift: night) of M1 from 2026-01-10")
    expect(page.locator("#mends")).to_contain_text("meter value from 103 h to 102 h")
    widths = [each.bounding_box()["width"] for each in page.locator("#mends .log > li > div").all()]
    assert page.evaluate(FITS) and min(widths) > 0.7 * PHONE["viewport"]["width"]
    return page


def delete(page, server):
    page.goto(server.url + "/batches/trial")
    page.get_by_role("link", name="Delete this batch").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download its events").click()
    assert download.value.path().read_text().count('"plan_change"') >= 2
    page.get_by_label("Type the batch's name").fill("tria")
    expect(page.get_by_role("button", name="Delete for good")).to_be_disabled()
    page.get_by_label("Type the batch's name").fill("trial")
    lose_an_answer(page, "Delete for good")
    page.get_by_role("button", name="Delete for good").click()
    expect(page.get_by_role("heading", name="Deleted")).to_be_visible()
    assert server.get("/api/v1/batches/trial").status == 404


def test_saving_embedded(trial, open_page):
    delete(walk(open_page, trial), trial)


def test_saving_on_kafka_through_the_worker_that_does_not_own_the_batch(broker, open_page, tmp_path):
    with Site(broker.address, tmp_path) as site:
        site.configure('[batches.other]\nobserved_from = "new"\nmtbf_norm = 70\n')
        workers = [site.start(), site.start()]
        eventually(lambda: all("has 2 of 4 partitions" in each.log for each in workers), PATIENCE)
        clients = {each: Server(int(each.url.rpartition(":")[2]), None) for each in workers}
        add_trial(clients[workers[0].wait_until_ready()])
        eventually(lambda: all(len(each.rows("failures")) == 17 for each in clients.values()), PATIENCE)
        owner, other = sorted(workers, key=lambda each: '"trial"' not in fetch(each.url + "/metrics")[1])
        page, server = walk(open_page, clients[other]), clients[other]
        recorded = server.get("/api/v1/history?batch=trial").json["plan_changes"]
        owner.kill()
        eventually(lambda: server.get("/api/v1/history?batch=trial").status == 200, PATIENCE)
        site.configure('[batches.trial]\nobserved_from = "new"\nmtbf_norm = 70\n')
        page.goto(server.url + "/history?batch=trial")
        expect(page.locator("#plan-changes")).to_contain_text("The configuration file")
        assert server.get("/api/v1/history?batch=trial").json["plan_changes"][1:] == recorded
        page.goto(server.url)
        expect(page.locator("#unheard")).to_contain_text("Alerts are sent to nobody")
        delete(page, server)
        assert site.dead_letters() == [] and "Traceback" not in site.logs


def test_every_term_of_a_contract_goes_through_the_form_and_comes_back(trial, open_page):
    curve = {"a": 1e-6, "b": 0.01, "systems": {"<engine>": {"b": 0.002}}}
    trial.post_json("/api/v1/plans?batch=trial", {"forecast_days": 30, "norm_curve": curve})
    address = trial.url + "/mend?batch=trial&action=plan"
    page = open_page(address, permissions=["clipboard-read", "clipboard-write"])
    assert set(page.get_by_label("Norm curve").locator("option").all_inner_texts()) > set(PRESETS)
    fields = {
        "Acceptable MTBF": "140",
        "Producer's risk": "7",
        "Consumer's risk": "10",
        "Most failures": "25",
        "Most hours": "2000",
        "Least hours": "200",
        "Start of the test": "2026-01-10",
        "Causes that": "accident*\nmisuse, gross",
        "Time zone": "Europe/Helsinki",
        "Reporting delay": "0",
        "Coefficient b": "0.02",
    }
    preview(page, fields)
    expect(page.get_by_role("row", name="rejecting a good batch")).to_contain_text("7.0%")
    page.get_by_text("The acceptance clause").click()
    page.get_by_role("button", name="Copy the clause").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    clause = page.evaluate("navigator.clipboard.readText()")
    save(page)
    plan = trial.backend.config.plan_for("trial")
    assert (plan.producer_risk, plan.max_failures, plan.report_delay_hours, plan.forecast_days) == (
        0.07,
        25,
        0,
        30,
    )
    assert plan.exclude_causes == ("accident*", "misuse, gross")
    assert (plan.norm.a, plan.norm.b, list(plan.norm.systems)) == (1e-6, 0.02, ["<engine>"])
    page.goto(trial.url + "/plan?batch=trial")
    assert page.locator(".clause").text_content() == clause

    page.goto(address)
    assert {label: page.get_by_label(label).input_value() for label in fields} == fields
    preview(page, {})
    expect(page.get_by_role("button", name="Save")).to_be_hidden()
    page.get_by_label("Most hours").fill("100")
    page.get_by_role("button", name="Show the effect").click()
    expect(page.get_by_role("alert")).to_contain_text("No plan holds these risks with “Most hours” = 100")

    page.get_by_label("Kind of plan").select_option("table")
    table = {"Accept at": "2.67 4.32, 4.5", "Reject at": "0 0 0.36", "Most hours": "", "Most failures": ""}
    page.get_by_label("Norm curve").select_option("TB-1M")
    preview(page, {**table, "Specified MTBF": "", "Acceptable MTBF": "", "Discrimination ratio": "3"})
    expect(page.get_by_role("row", name="Longest test")).to_contain_text(
        "4.5 expected failures or 3 failures"
    )
    save(page)
    plan = trial.backend.config.plan_for("trial")
    assert (plan.mtbf_norm, plan.ratio, plan.norm.valid_to) == (None, 3, 4500)


def test_a_new_batch_s_fields_give_only_what_was_filled_in(server, open_page):
    page = open_page(server.url + "/upload")
    page.evaluate(
        """async () => {
          window.plan = await import("/plan.js");
          document.body.appendChild(document.createElement("form")).append(document.getElementById("plan").content);
        }"""
    )
    page.get_by_label("Specified MTBF").fill("70")
    page.get_by_label("With new machines").check()
    read = "plan.readPlan(document.body.lastChild)"
    assert page.evaluate(read) == {"mtbf_norm": 70, "observed_from": "new"}
    expect(page.get_by_label("Most failures")).to_be_hidden()
    page.get_by_text("Risks and other terms").click()
    page.get_by_label("Most failures").fill("15")
    assert page.evaluate(read) == {
        "mtbf_norm": 70,
        "observed_from": "new",
        "max_failures": 15,
        "plan": "exact",
    }


def test_a_refusal_names_the_field_by_its_label_and_leads_on(open_page):
    with served(team(), token="root-token", token_for_reading=False) as server:
        server.using("root-token").send(daily("A", [0, 8]))
        page = open_page(server.url + "/mend?batch=b&action=reading&machine=A", timezone_id="UTC")
        for label, text in {"When": "2026-01-05T18:00", "Meter": "1", "Token": "root-token"}.items():
            page.get_by_label(label).fill(text)
        page.get_by_role("button", name="Show the effect").click()
        expect(page.get_by_role("alert")).to_have_text("“Your name” is missing.")
        page.get_by_label("Your name").fill("Åsa")
        page.get_by_role("button", name="Show the effect").click()
        expect(page.get_by_role("alert")).to_contain_text("already on record")
        page.get_by_role("link", name="the machine's page").click()
        expect(page.locator("h1")).to_contain_text("A")
