"""The demo's fleet ends at the present, on whatever day it is started."""

import json
from datetime import UTC, datetime, timedelta
from itertools import takewhile

import pytest

from stream.config.file import load_config
from stream.events import dump_event
from stream.sources.simulator import CONFIG, simulate, start_for
from tests.support.core import Service
from tests.support.processes import FLEETVERDICT, eventually, fetch, fetch_json, free_port, running


def fleet_at(now, stored=()):
    arrivals = simulate(start=start_for(now, stored))
    return [event for _, event in takewhile(lambda each: each[0] <= now, arrivals)]


# The shortest history and the longest.
@pytest.mark.parametrize("now", ["2027-01-02T00:00Z", "2031-01-03T23:59Z"])
def test_the_four_batches_tell_their_story(now):
    events = [json.loads(dump_event(each)) for each in fleet_at(datetime.fromisoformat(now))]
    reports = Service(load_config(CONFIG)).send(events).fleet.summaries()
    assert {name: (each.sequential.verdict, each.status) for name, each in reports.items()} == {
        "trucks-good": ("accept", "meeting"),
        "skidders-bad": ("reject", "failing"),
        "loaders-ageing": ("accept", "failing"),
        "excavators-retrofit": ("reject", "failing"),
    }
    # The demo prints its summary once it has counted all that it sent.
    assert sum(each.failures for each in reports.values()) == sum(e["type"] == "failure" for e in events)
    story = reports.pop("excavators-retrofit")
    assert not any(each.parts or each.modifications or each.emerging for each in reports.values())
    assert [(each.part, each.verdict) for each in story.parts if each.wears_out] == [("slew pump", "missed")]
    assert story.parts[0].shape_lower < 2.9 < story.parts[0].shape_upper
    assert [(each.verdict, each.to_modify_count) for each in story.modifications] == [("worked", 12)]
    assert [each.mode for each in story.emerging] == ["E-417"]
    assert story.next_step.startswith("Apply pump cooler kit")


def test_a_later_restart_repeats_the_stored_events_and_carries_on():
    now = datetime(2027, 1, 2, tzinfo=UTC)
    first = fleet_at(now)
    second = fleet_at(now + timedelta(days=40), first)
    assert second[: len(first)] == first and second[-1].time > now + timedelta(days=35)


def test_a_failure_and_a_reading_of_today_are_taken_normally(tmp_path):
    url, log = f"http://127.0.0.1:{(port := free_port())}", tmp_path / "log"
    with running([*FLEETVERDICT, "demo", "--port", port], log, cwd=tmp_path):
        eventually(lambda: "Ctrl-C" in log.read_text())
        before = fetch_json(f"{url}/api/v1/batches/trucks-good")
        age = fetch_json(f"{url}/api/v1/machine?batch=trucks-good&machine=TR-001")["machine"]["age_hours"]
        about = {"machine": "TR-001", "time": datetime.now(UTC).isoformat(), "by": "tester"}
        for report in ({"action": "failure"}, {"action": "reading", "hours": age}):
            assert (
                fetch(f"{url}/api/v1/mends?batch=trucks-good", json.dumps(about | report).encode())[0] == 200
            )
        after = fetch_json(f"{url}/api/v1/batches/trucks-good")
    assert after["failures"] == before["failures"] + 1
    assert [each["code"] for each in after["warnings"]] == [each["code"] for each in before["warnings"]]
