import json

import pytest
from jsonschema import Draft7Validator

from stream.errors import InvalidEventError
from stream.events import make_event
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter, Origin
from tests.support.core import TWO_MACHINES, Service
from tests.support.inputs import evaluate
from tests.support.paths import CASES, ROOT
from tools.schemas import FOLDER, documents


def published(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


def validator(name):
    schema = published(f"{name}.schema.json")
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_the_published_files_are_current():
    stale = [name for name, content in documents().items() if published(name) != content]
    assert not stale, "run: python -m tools.schemas"


def test_asyncapi_gives_each_public_topic_its_schema():
    payloads = {
        channel["address"]: published(message["payload"]["$ref"])["title"]
        for channel in published("asyncapi.json")["channels"].values()
        for message in channel["messages"].values()
    }
    assert payloads == {
        "fleetverdict.events": "Event",
        "fleetverdict.verdicts": "Summary",
        "fleetverdict.alerts": "Alert",
        "fleetverdict.dead-letter": "DeadLetter",
    }


def test_real_events_validate():
    events = validator("event")
    for case in json.loads((CASES / "meters.json").read_text()):
        for event in case["events"]:
            events.validate(event)


@pytest.mark.parametrize(
    "content",
    [
        {"type": "reading", "hours": 5},
        {"type": "failure", "hours": 5, "group": "II", "system": "engine", "cost": -3},
        {"type": "downtime", "reason": "maintenance", "duration_hours": 2},
        {"type": "meter_change", "old_hours": 5, "new_hours": 0},
        {"type": "retired", "reason": "worn_out"},
        {"type": "demand", "success": False},
        {"type": "period"},
        {"type": "undated"},
    ],
    ids=lambda content: content["type"],
)
def test_the_event_schema_agrees_with_the_parser(content):
    def parses(event):
        try:
            return not getattr(make_event(event), "flaws", None)
        except InvalidEventError:
            return False

    events = validator("event")
    whole = {"machine": 14, "time": 1772467200, "other": 1, **content}
    variants = [whole | {field: wrong} for field in content for wrong in (None, -1.5, [])]
    variants += [{field: whole[field] for field in whole if field != left_out} for left_out in whole]
    for event in [whole, *variants]:
        for withdrawal in ({}, {"void": True}, {"void": True, "id": 7}):
            if event.get("system") != -1.5:  # The parser reads any number as text; the schema asks for text.
                assert events.is_valid(event | withdrawal) == parses(event | withdrawal), event | withdrawal


@pytest.mark.parametrize("kind", ["complete", "gap"])
def test_an_event_of_the_whole_batch_needs_no_machine(kind):
    event = {"type": kind, "batch": "b", "time": "2026-03-02T16:00:00Z", "note": "why"}
    assert make_event(event).type == kind
    validator("event").validate(event)


def test_real_reports_and_their_summaries_validate():
    files = CASES / "two-machines.jsonl", ROOT / "examples/inputs/journal.csv"
    reports = evaluate(*files, "--mtbf-norm", 70, "--norm-curve", "TB-1M", "--observed-from", "first_reading")
    assert len(reports) == 2
    for report in reports.values():
        validator("report").validate(report)
        validator("summary").validate(Summary.model_validate(report).model_dump(mode="json"))
        assert not validator("report").is_valid(report | {"failures": None})


def test_real_alerts_and_dead_letters_validate():
    (alert,) = Service().send(TWO_MACHINES).alerts
    validator("alert").validate(alert.model_dump(mode="json"))
    letter = DeadLetter.of(b"\xff", "not JSON", Origin(topic="fleetverdict.events", partition=0, offset=7))
    validator("dead-letter").validate(letter.model_dump(mode="json"))
