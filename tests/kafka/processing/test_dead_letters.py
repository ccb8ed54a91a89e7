"""Bad records are set aside with a reason, and can be listed and sent again."""

import base64
import json

from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, run, running
from tests.support.site import PATIENCE

PLAN = 'observed_from = "new"\nmtbf_norm = 70\n'


def reading(**fields):
    return {"type": "reading", "batch": "trial", "machine": "M1", "time": 1_767_571_200, "hours": 0, **fields}


def test_bad_records_get_a_reason_and_the_events_after_them_count(site, two_machines):
    site.configure(f"[batches.trial]\n{PLAN}[limits]\nmachines_per_batch = 2\n")
    site.create("events", partitions=1, max_message_bytes=2**23, message_timestamp_after_max_ms=2**62)
    bad = [
        (b"garbage \x1b[2J", "not JSON"),
        (b"\xff\xfe\x00", "not JSON"),
        (b"", "empty"),
        (None, "empty"),
        (reading(hours=-1), "hours"),
        (reading(hours=float("nan")), "hours"),
        (reading(hours=float("inf")), "hours"),
        (reading(batch="unknown"), "has no plan"),
        (reading(batch=None), "has no batch"),
        (b"[" * 60_000, "not JSON"),
        (b"x" * 500_000, "500,000 bytes"),
        (b"\x01" * 3_000_000, "only its first 131,072 bytes"),
    ]
    site.send([value for value, _ in bad], key=b"any")
    site.send([reading(time=None)], timestamp_ms=1_767_571_200_000_000)
    site.send(two_machines)
    worker = site.start()
    expected = site.evaluate(two_machines)
    site.wait_for_reports(expected, worker)
    site.send([reading(machine="M3")])

    reasons = [reason for _, reason in bad] + ["time: is missing", "limits.machines_per_batch"]
    eventually(lambda: len(site.dead_letters()) == len(reasons), PATIENCE)
    letters = site.dead_letters()
    for letter, reason in zip(letters, reasons, strict=True):
        assert reason in letter["reason"]
    assert [letter["origin"]["offset"] for letter in letters] == [*range(len(bad) + 1), None]
    assert letters[0]["origin"]["topic"] == site.topic("events")
    assert base64.b64decode(letters[1]["value_base64"]) == b"\xff\xfe\x00"
    assert letters[10]["value"] == "x" * 500_000
    assert worker.value("fleetverdict_dead_letters_total") == len(reasons)
    site.wait_for_reports(expected, worker)
    listing = site.call("dead-letters", "list")
    assert r"garbage \x1b[2J" in listing
    assert "\x1b" not in listing


def test_letters_are_sent_again_once_the_configuration_is_mended(site, two_machines):
    site.configure(f"[batches.other]\n{PLAN}")
    worker = site.start().wait_until_ready()
    *timed, last = two_machines
    site.send([*timed, b"garbage", reading(batch="still-unknown")])
    site.send([{**last, "time": None}], timestamp_ms=1_772_000_000_000)
    eventually(lambda: len(site.dead_letters()) == 36, PATIENCE)
    worker.stop()

    site.configure(f"[batches.trial]\n{PLAN}")
    worker = site.start()
    # A topic that stamps records itself must not change the time of the event that had none.
    site.alter("events", message_timestamp_type="LogAppendTime")
    for total in (37, 38, 39):
        assert site.call("dead-letters", "resend") == "Sent 35 records again.\n"
        eventually(lambda total=total: len(site.dead_letters()) == total, PATIENCE)
    site.wait_for_reports(site.evaluate([*timed, {**last, "time": 1_772_000_000}]), worker)
    listed = json.loads(site.call("dead-letters", "list", "--json"))["dead_letters"]
    assert [each["number"] for each in listed] == list(range(1, 37))
    assert site.call("dead-letters", "list", "--after", 39) == "No dead letters.\n"


def test_the_embedded_service_s_letters_are_paged_and_sent_again(tmp_path):
    config, port = tmp_path / "fleet.toml", free_port()
    url = f"http://127.0.0.1:{port}"
    serve = [*FLEETVERDICT, "serve", "--config", config, "--port", port]
    events = [reading(machine=f"M{number}", hours=2) for number in range(1_200)]
    lines = [*map(json.dumps, events), "garbage", json.dumps(reading(time=None))]

    config.write_text(f"[batches.other]\n{PLAN}")
    with running(serve, tmp_path / "log", cwd=tmp_path):
        eventually(lambda: fetch(url + "/readyz")[0] == 200, PATIENCE)
        assert fetch(url + "/api/v1/events", "\n".join(lines).encode())[0] == 400
        first = run("dead-letters", "list", "--url", url, "--json")
        assert len(json.loads(first.stdout)["dead_letters"]) == 1_000
        assert "--after 1000" in first.stderr
        chosen = run("dead-letters", "list", "--url", url, "--reason", "not json").stdout
        assert "POST line 1201" in chosen
        assert "has no plan" not in chosen

    config.write_text(f"[batches.trial]\n{PLAN}")
    with running(serve, tmp_path / "log", cwd=tmp_path):
        eventually(lambda: fetch(url + "/readyz")[0] == 200, PATIENCE)
        result = run("dead-letters", "resend", "--url", url)
        assert result.stdout == "Sent 1,200 records again.\n"
        assert "Left out 2 records" in result.stderr
        assert fetch_json(url + "/api/v1/batches/trial")["operating_hours"] == 2_400
