"""Export, forget, and the batches that are added with no configuration file."""

import asyncio
import json
import socket
import threading
from datetime import date
from urllib.parse import quote

import pytest
from click.testing import CliRunner

from stream.cli.main import main
from stream.config.file import Config, load_config, make_config
from stream.errors import FleetverdictError, InputError
from stream.events import make_event
from stream.service.embedded import EmbeddedService
from stream.service.sqlite_store import open_store
from tests.support.core import TWO_MACHINES, configure, event, failure, reading
from tests.support.processes import eventually, fetch, fetch_json, run
from tests.support.receivers import Webhook
from tests.support.web import served

PLAN = 'timezone = "Europe/Helsinki"\n[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n'
KEYS = {"observed_from": "new", "mtbf_norm": 70}
ODD = "Тягачи a/b&c=1"
AWKWARD = [
    {**each, "batch": ODD}
    for each in [
        *(reading("A", hour / 3, hour / 7) for hour in range(300)),
        reading("A", 200, 900),
        reading("A", 200, 61.123456, revision=1),
        reading("A", 210, 62),
        reading("A", 210, None, void=True),
        {**reading("B", 0, 3), "time": "2026-01-05T10:00:00.123"},
        failure("A", 20, id="1", system="Engine", cause='a "b"\n\u2028c', cost=1.5, code=17),
        failure("A", 30, id="2"),
        failure("A", 30, id="2", revision=1, void=True),
        failure("A", 40, id="3", relevant=False, edit={"by": "me", "at": "2026-02-01T00:00Z", "why": "hit"}),
        failure("B", 50),
        event("meter_change", "B", 60, old_hours=20, new_hours=0),
        event("downtime", "B", 70, reason="maintenance", duration_hours=2),
        event("retired", "B", 90, hours=9, reason="withdrawn"),
        event("gap", "", 95, id="g"),
        event("complete", "", 210),
    ]
]


def invoke(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def reports(url):
    names = fetch_json(f"{url}/api/v1/batches")["batches"]
    return {name: fetch_json(f"{url}/api/v1/batches/{quote(name, safe='')}") for name in names}


def test_an_export_gives_the_same_reports_in_evaluate_and_in_another_service(tmp_path):
    (tmp_path / "fleet.toml").write_text(PLAN)
    config, backup = load_config(tmp_path / "fleet.toml"), tmp_path / "backup.jsonl"
    with served(config) as first, served(config) as second:
        assert invoke("export", "--url", first.url).stdout == ""
        first.send(TWO_MACHINES + AWKWARD)
        expected = reports(first.url)
        backup.write_bytes(invoke("export", "--url", first.url).stdout_bytes)
        evaluated = invoke("evaluate", backup, "--config", tmp_path / "fleet.toml", "--json")
        assert json.loads(evaluated.stdout)["batches"] == expected and len(expected) == 2

        assert invoke("publish", backup, "--url", second.url).exit_code == 0
        # What was corrected or withdrawn stays so when its source sends it again.
        second.send([each for each in AWKWARD if not each.get("revision") and not each.get("void")])
        assert reports(second.url) == expected

        one = invoke("export", "--url", first.url, "--batch", ODD)
        assert {json.loads(line)["batch"] for line in one.stdout_bytes.splitlines()} == {ODD}
        for name in ("tiral", ""):
            absent = invoke("export", "--url", first.url, "--batch", name)
            assert (absent.exit_code, absent.stdout) == (1, "") and "there are trial" in absent.stderr
        assert first.get("/api/v1/export?name=trial").status == 400


def test_an_export_that_fails_midway_is_not_taken_for_whole():
    async def failing(_batch):
        yield iter([make_event(reading("A", 0, 0))])
        raise FleetverdictError("the broker has stopped answering")

    with served() as server:
        server.backend.export = failing
        result = invoke("export", "--url", server.url)
    assert result.exit_code == 1 and "cut short" in result.stderr


def test_nor_is_one_that_a_proxy_cuts_at_the_end_of_a_line():
    def answer(listener):
        with listener.accept()[0] as connection:
            connection.recv(4096)
            head = "HTTP/1.1 200 OK\r\nContent-Type: application/x-ndjson\r\nContent-Length: 6\r\n\r\n"
            connection.sendall(head.encode() + b"{}\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, args=(listener,), daemon=True).start()
        result = invoke("export", "--url", f"127.0.0.1:{listener.getsockname()[1]}")
    assert result.exit_code == 1 and "the export is not whole: after 1 event" in result.stderr


def test_forget_asks_needs_the_token_and_lasts(installation):
    installation.config.write_text(PLAN)
    bearer, token = {"Authorization": "Bearer open"}, {"FLEETVERDICT_TOKEN": "open\n"}
    forget = ("forget", "trial", "--url", installation.url)
    with Webhook() as webhook:
        with installation.running(token="open", token_for_reading="false", notify=webhook.url) as service:
            service.post([*TWO_MACHINES, reading("A", 0, 5)], **bearer)
            (before,) = eventually(lambda: service.get("alerts")["alerts"])
            for answer in ("", "\n", "n\n"):
                assert "nothing was removed" in invoke(*forget, input=answer, env=token).stderr
            assert "answered 401" in invoke(*forget, "--yes").stderr
            assert len(service.get("batches")["batches"]) == 2
            webhook.status = 503
            assert invoke(*forget, input="y\n", env=token).exit_code == 0
            assert list(service.get("batches")["batches"]) == ["b"]
            assert "no evidence is kept of a batch 'trial'" in invoke(*forget, "--yes", env=token).stderr
            assert "trial" not in fetch(f"{service.url}/metrics")[1]
            service.process.kill()
        webhook.status = 200
        with installation.running(notify=webhook.url) as service:
            assert (list(service.get("batches")["batches"]), service.alerts()) == (["b"], [])
            assert "trial" not in fetch(f"{service.url}/api/v1/export")[1]
            eventually(lambda: "trial: the test's decision no longer stands" in webhook.titles())
            service.post(TWO_MACHINES)
            (after,) = eventually(lambda: service.get("alerts")["alerts"])
    assert after["data"] == before["data"] and after["id"] != before["id"]


def started(folder, config, steps=None):
    """The configuration in force after a start and these steps."""

    async def go():
        service = EmbeddedService(config, store)
        await service.recover()
        if steps:
            await steps(service)
        return service.config

    with open_store(folder) as store:
        return asyncio.run(go())


def test_added_batches_last_and_give_way_to_the_file(tmp_path):
    keys = {
        **KEYS,
        "machines": ["TB-*"],
        "norm_curve": "TB-1M",
        "test_from": date(2026, 1, 5),
        "timezone": "CET",
    }

    async def add(service):
        await service.add_batch("a", KEYS)
        await service.add_batch(" a ", keys)
        await service.add_batch("gone", KEYS)
        await service.forget("gone")
        for name, bad in [("", KEYS), ("x", {"mtbf_norm": 70}), ("x", {**KEYS, "mtbf_nrom": 1})]:
            with pytest.raises(InputError):
                await service.add_batch(name, bad)

    started(tmp_path, Config(), add)
    restarted = started(tmp_path, Config())
    assert list(restarted.batches) == ["a"] and restarted.batches["a"].machines == ("TB-*",)
    assert restarted.plan_for("a") == make_config({"batches": {"a": keys}}).plan_for("a")

    async def add_again(service):
        with pytest.raises(InputError, match="has its plan in the configuration file"):
            await service.add_batch("a", KEYS)
        await service.add_batch("leaning", {"mtbf_norm": 5})
        assert service.added_batches == {"leaning"}
        with pytest.raises(InputError, match="'leaning' was added on the pages"):
            await service.reconfigure(Config())

    file = configure({"batches": {"a": {"mtbf_norm": 9}}})
    config = started(tmp_path, file, add_again)
    assert (config.plan_for("a").mtbf_norm, config.plan_for("leaning").mtbf_norm) == (9, 5)


def test_serve_needs_no_configuration_but_does_not_drop_the_plans_of_one(installation):
    data = installation.folder / "data"
    started(data, Config(), lambda service: service.add_batch("trial", KEYS))
    with installation.running(configured=False) as service:
        service.hang_up()
        eventually(lambda: "nothing to reload" in service.log)
        service.post(TWO_MACHINES)
        eventually(lambda: service.alerts() == [("trial", "firing")])
    started(data, configure(), lambda service: service.submit([(1, json.dumps(reading("A", 0, 0)).encode())]))
    refused = run("serve", "--data-dir", data, "--port", 0)
    assert refused.returncode == 2 and "whose plans were in a configuration file (b)" in refused.stderr
