import json
from datetime import UTC, datetime, timedelta

import pytest

from stream.config.traccar import TraccarSettings
from stream.errors import InvalidEventError
from stream.events import Failure, Reading
from stream.sources.connectors.traccar import traccar_events
from tests.support.core import reading, report_of
from tests.support.inputs import evaluate, write

DEVICE = {"id": 3, "name": "TB-014", "uniqueId": "0420017"}
TIME = datetime(2026, 3, 2, 16, tzinfo=UTC)
FAULTS = TraccarSettings(failure_alarms=("Fault",))


def position(**attributes):
    times = {"deviceTime": "2026-03-02T16:00:00.000+00:00", "fixTime": "2026-02-01T00:00:00.000+00:00"}
    return {"id": 0, "serverTime": "2026-03-05T00:00:00.000+00:00", **times, "attributes": attributes}


def alarm(name, kind="alarm"):
    return {
        "id": 51,
        "type": kind,
        "eventTime": "2026-03-02T16:00:00.000+00:00",
        "attributes": {"alarm": name},
    }


def events(settings=FAULTS, **parts):
    return traccar_events(json.dumps({"device": DEVICE, **parts}).encode(), settings)


def test_a_position_is_a_reading_at_the_devices_time():
    assert events(position=position(hours=4_336_200_000)) == [
        Reading(machine="0420017", time=TIME, hours=1204.5)
    ]
    assert events(position=position(hours=0))[0].hours == 0


def test_the_name_and_the_unit_are_settings():
    settings = TraccarSettings(machine="name", hours_unit="minutes")
    assert events(settings, position=position(hours=90)) == [Reading(machine="TB-014", time=TIME, hours=1.5)]


def test_a_chosen_alarm_is_a_failure_with_or_without_a_position():
    failure = Failure(machine="0420017", time=TIME, cause="fault", code="fault")
    assert events(event=alarm("sos,fault")) == [failure]
    assert events(event=alarm("fault"), position=position(hours=3_600_000))[1] == failure.model_copy(
        update={"hours": 1}
    )


@pytest.mark.parametrize(
    "parts",
    [
        {"position": position(ignition=True)},
        {"position": position(alarm="fault")},
        {"event": alarm("sos"), "position": position()},
        {"event": alarm("fault", "deviceOffline"), "position": None},
        {"event": {"type": "geofenceExit", "attributes": []}},
    ],
)
def test_a_record_with_nothing_to_count_is_skipped(parts):
    assert events(**parts) == []


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({}, "neither position nor event"),
        ({"position": "here"}, "position: should be a JSON object"),
        ({"position": position(hours=True)}, "attributes.hours"),
        ({"position": position(hours=-1)}, "hours"),
        ({"position": position(hours=float("nan"))}, "hours"),
        ({"position": position(hours=1), "device": None}, "device.uniqueId"),
        ({"position": {"attributes": {"hours": 1}}}, "deviceTime"),
    ],
)
def test_an_unusable_record_is_refused_with_the_reason(parts, reason):
    with pytest.raises(InvalidEventError, match=reason):
        events(**parts)


@pytest.mark.parametrize("record", [None, b"", b"\xff", b"[]", b"[" * 5_000, b" " * 70_000])
def test_garbage_is_refused(record):
    with pytest.raises(InvalidEventError):
        traccar_events(record, FAULTS)


def test_an_alarm_that_flickers_is_one_failure_until_it_has_been_quiet(tmp_path):
    def record(hour, name):
        time = (TIME + timedelta(hours=hour)).isoformat()
        where = {"deviceTime": time, "attributes": {"hours": hour * 3_600_000}}
        return json.dumps({"device": DEVICE, "position": where, "event": {**alarm(name), "eventTime": time}})

    # The first is no failure, the next 41 are one, then come another alarm and, two days on, the first again.
    records = [record(0, "sos"), *(record(hour, "fault") for hour in range(1, 42))]
    records += [record(42, "lowPower"), record(90, "fault")]
    path = write(tmp_path, "\n".join(records), "events.jsonl")
    options = ["--failure-code=fault", "--failure-code=lowpower", "--mtbf-norm=70", "--observed-from=new"]
    report = evaluate(path, *options)["default"]
    assert (report["operating_hours"], report["failures"]) == (90, 3)


def test_an_alarm_that_was_stored_without_its_code_counts_once_when_it_comes_again():
    coded = {**events(event=alarm("fault"))[0].model_dump(), "batch": "b"}
    readings = [reading("0420017", 0, 0), reading("0420017", 2000, 900)]
    assert report_of([*readings, coded, {**coded, "code": None}]).failures == 1
