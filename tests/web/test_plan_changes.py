"""Each change of plan is on record, whichever way it came, and a plan keeps the keys that were not sent."""

import asyncio
import html
import json

import pytest
from click.testing import CliRunner

from stream.cli.main import main
from stream.config.batch import NewPlan
from stream.config.file import Config, make_config
from stream.errors import FleetverdictError
from stream.report.listings import event_key
from stream.service.embedded import EmbeddedService
from stream.service.sqlite_store import open_store
from stream.verdicts.plan_history import plan_change_rows
from tests.support.core import configure
from tests.support.team import team
from tests.support.web import add_trial, lines, served, two_machines

SAVE, PREVIEW = "/api/v1/plans?batch=trial", "/api/v1/plans/preview?batch=trial"
LOWERED = {"mtbf_norm": 7, "by": "Åsa", "why": "A <b>typo</b>"}
TRACE = ["Specified MTBF: from 70 h to 7 h.", "had rejected the batch", "Åsa", "A &lt;b&gt;typo"]


@pytest.fixture
def server():
    with served(Config()) as running:
        add_trial(running)
        yield running


def changes(server):
    return server.get("/api/v1/history?batch=trial").json["plan_changes"]


def test_a_lowered_norm_leaves_its_trace_everywhere(server, tmp_path):
    assert (
        changes(server) == [] and "plan was changed" not in server.get("/acceptance-report?batch=trial").text
    )
    assert server.post_json(SAVE, LOWERED).json["verdict"]["verdict"] == "accept"
    (row,) = changes(server)
    assert (row["by"], row["why"], row["source"]) == ("Åsa", "A <b>typo</b>", "page")
    assert (row["before"], row["after"], row["verdict_before"]) == (
        {"mtbf_norm": 70},
        {"mtbf_norm": 7},
        "reject",
    )
    assert server.get("/api/v1/history?batch=trial").json["declarations"] == []

    export, report = tmp_path / "export.jsonl", tmp_path / "report.html"
    export.write_text(server.get("/api/v1/export").text)

    def evaluated(norm):
        options = ["--mtbf-norm", norm, "--observed-from", "new", "--html", str(report)]
        assert CliRunner().invoke(main, ["evaluate", str(export), *options]).exit_code == 0
        return report.read_text()

    pages = [
        server.get(f"{path}batch=trial").text
        for path in ("/history?", "/acceptance-report?", "/acceptance-report?at=2026-01-20&")
    ]
    with served(configure(mtbf_norm=7, observed_from="new")) as restored:
        assert restored.post(export.read_bytes()).json["refused"] == []
        assert changes(restored) == [row]
        assert restored.get("/api/v1/batches/trial").json == server.get("/api/v1/batches/trial").json
    for page in (*pages, evaluated("7")):
        assert [each for each in TRACE if each not in page] == [] and "does not use the last plan" not in page
    assert pages[1].index(TRACE[0]) < pages[1].index("Acceptance test")
    assert "last plan on record.</strong> Specified MTBF: from 7 h to 5 h." in evaluated("5")


def test_a_deleted_batch_comes_back_from_its_download_with_its_history(server):
    server.post_json(SAVE, LOWERED)
    server.mend("exclude", keys=[server.rows("failures")[0]["key"]])
    before, events = server.get("/api/v1/history?batch=trial").json, server.get("/api/v1/export").text
    server.post_json("/api/v1/forget", {"batch": "trial"})
    plans = {"trial": {"mtbf_norm": 7, "observed_from": "new"}}
    assert server.upload({"trial.jsonl": events.encode()}, plans=plans).status == 200
    after = server.get("/api/v1/history?batch=trial").json
    assert (after["plan_changes"], after["mends"]) == (before["plan_changes"], before["mends"])


def test_it_cannot_be_voided(server):
    server.post_json(SAVE, LOWERED)
    (record,) = server.backend.fleet.snapshots["trial"].timeline.statements
    answer = server.mend("void", keys=[event_key(record.event("trial"))])
    assert answer.status == 409 and "stays on record" in answer.text and len(changes(server)) == 1


def test_a_user_signs_with_their_own_name():
    with served(make_config({"users": team().users})) as server:
        add_trial(engineer := server.using("engineer-token"))
        engineer.post_json(SAVE, LOWERED)
        assert [row["by"] for row in changes(engineer)] == ["the engineer"]


def test_the_file_s_changes_are_recorded_on_a_reload_and_across_a_restart(tmp_path):
    def run(norm, then):
        async def serve(store):
            service = EmbeddedService(configure(mtbf_norm=norm, observed_from="new"), store)
            await service.recover()
            await then(service)
            await service.stop()
            return plan_change_rows(service.fleet.snapshots["trial"].timeline.statements)

        with open_store(tmp_path) as store:
            return asyncio.run(serve(store))

    def send(service):
        return service.submit(list(enumerate(lines(two_machines()).splitlines(), 1)))

    assert run(70, send) == run(70, send) == ()
    rows = run(7, lambda service: service.reconfigure(configure(mtbf_norm=70, observed_from="new")))
    assert [(row.source, row.by, row.changes, row.verdict_before) for row in rows] == [
        ("file", None, ("Specified MTBF: from 7 h to 70 h.",), "accept"),
        ("file", None, ("Specified MTBF: from 70 h to 7 h.",), "reject"),
    ]
    assert run(70, send) == rows


def test_a_save_that_changes_nothing_or_fails_signs_no_later_change(server, monkeypatch):
    async def fail(*_):
        raise FleetverdictError("the disk is full")

    assert server.post_json(SAVE, {**LOWERED, "mtbf_norm": 70}).status == 200
    with monkeypatch.context() as patch:
        patch.setattr(server.backend, "add_batch", fail)
        assert server.post_json(SAVE, LOWERED).status == 503
    assert changes(server) == []
    server.run(
        server.backend.reconfigure(
            make_config({"batches": {"trial": {"mtbf_norm": 9, "observed_from": "new"}}})
        )
    )
    assert [(row["source"], row["by"]) for row in changes(server)] == [("file", None)]


def test_keys_that_are_not_sent_stay_and_null_unsets_one(server):
    def plan_after(**keys):
        assert server.post_json(SAVE, keys).status == 200
        return server.backend.config.plan_for("trial")

    plan_after(producer_risk=0.1, forecast_days=30, norm_curve="tb-1m", exclude_causes=["storm*"])
    assert changes(server)[0]["changes"] == [
        "Producer's risk: from 20% to 10%.",
        "Kind of plan: from Wald's to exact risks.",
        "Causes that do not count: from none to “storm*”.",
        "Norm curve: from not set to TB-1M.",
        "Days of the forecast: from 90 to 30.",
    ]
    plan = plan_after(mtbf_norm=80, observed_from="new")
    assert (plan.mtbf_norm, plan.producer_risk, plan.plan, plan.forecast_days) == (80, 0.1, "exact", 30)
    plan = plan_after(producer_risk=None, norm_curve=None)
    assert (plan.producer_risk, plan.plan, plan.norm_curve, plan.exclude_causes) == (
        0.2,
        "wald",
        None,
        ("storm*",),
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mtbf_accept": 60}, "must be above"),
        ({"mtbf_norm": None}, "needs mtbf_norm"),
        ({"observed_from": None}, "observed_from"),
        ({"plan": "exact", "max_hours": 100}, "the least that would do"),
        ({"plan": {"accept": [2, 1], "reject": [0, 0]}}, "must not fall"),
        ({"norm_curve": {"a": -1e-6, "b": 0.01}}, "falls after 5,000 h"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"test_from": "20260-01-01"}, "test_from"),
        ({"machines": ["*"]}, "machines"),
    ],
)
def test_keys_that_make_no_plan_are_refused(server, keys, words):
    for route in (PREVIEW, SAVE):
        answer = server.post_json(route, keys)
        assert answer.status == 400 and words in answer.json["error"]
    assert changes(server) == []


@pytest.mark.parametrize("start", ["0001-01-01", "9999-12-31", "9999-12-31T23:59:00-12:00"])
def test_a_test_may_start_at_the_calendar_s_ends_or_is_refused(server, start):
    assert server.post_json(SAVE, {"test_from": start, "timezone": "Asia/Tokyo"}).status in (200, 400)
    for path in ("/batches/?name=trial&", "/mend?action=plan&", "/plan?", "/acceptance-report?"):
        assert server.get(f"{path}batch=trial").status == 200


def test_a_new_batch_takes_every_key_and_its_preview_has_the_risks():
    plan = {"mtbf_norm": 70, "observed_from": "new", "producer_risk": 0.1, "consumer_risk": 0.1}
    assert json.loads(NewPlan(**plan).model_dump_json()) == plan
    files = {"events.jsonl": lines(two_machines())}
    with served(Config()) as server:
        (batch,) = server.upload(files, "/api/v1/uploads/preview", plans={"trial": plan}).json["batches"]
        terms = batch["effect"]["plan"]
        assert (terms["true_producer_risk"], terms["true_consumer_risk"]) == pytest.approx(
            (0.1, 0.1), abs=1e-4
        )
        server.upload(files, plans={"trial": plan})
        assert terms["clause"] in html.unescape(server.get("/plan?batch=trial").text)
