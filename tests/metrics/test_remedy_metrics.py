"""The metrics of parts, modifications and emerging modes: their values, their bounds and users' text."""

import re
import subprocess
from collections import Counter
from datetime import datetime

import pytest

from stream.metrics import exporter
from stream.metrics.remedy_series import remedy_samples
from stream.report.remedy import EmergingMode, ModificationEffect, PartLife, Remedies
from tests.support.core import at, configure, event, failure
from tests.support.paths import program
from tests.support.remedies import at_age, coded, retrofitted, wearing, weekly
from tests.support.web import AWKWARD_NAMES, served, two_machines

NEW = r"(?:part|modification|emerging)_\w+|batch_parts|batch_(?:missed|overdue|worked|pending|emerging)_\w+"


@pytest.fixture(autouse=True)
def ample_time(monkeypatch):
    for name in ("_SUMMARY_SECONDS", "_CHART_SECONDS", "_PATIENCE_SECONDS"):
        monkeypatch.setattr(exporter, name, 600)


def series_of(server):
    """The value of each series of this kind, by its name and its labels after `batch`."""
    pattern = rf'^fleetverdict_({NEW})\{{batch="\w+",?(.*)\}} (\S+)$'
    found = re.findall(pattern, server.get("/metrics").text, re.MULTILINE)
    values = {f"{name} {labels}".strip(): float(value) for name, labels, value in found}
    assert len(values) == len(found)
    return values


def test_a_fleet_that_names_no_parts_has_only_the_alerts_series():
    with served() as server:
        server.send(two_machines())
        assert series_of(server) == {} and server.value("batch_alert", rule="emerging") == 0


def test_a_part_that_wears_out():
    events, lives = wearing()
    with served(configure(mtbf_norm=5000, parts={"pump": {"b10_hours": 2000, "cost_ratio": 5}})) as server:
        server.send(events)
        found, (part,) = series_of(server), server.get("/api/v1/batches/b").json["parts"]
        (step,) = server.samples("batch_next_step")
    overdue = sum(hours >= part["replace_at_hours"] for hours, failed in lives if not failed)
    assert overdue and "pump" in step.labels["step"]
    expected = {
        "batch_parts": 1,
        "batch_missed_parts": 1,
        "batch_overdue_parts": overdue,
        'part_failures part="pump"': sum(failed for _, failed in lives),
        'part_shape part="pump"': part["shape"],
        'part_b10_seconds part="pump"': part["b10"] * 3600,
        'part_specified_b10_seconds part="pump"': 2000 * 3600,
        'part_replacement_age_seconds part="pump"': part["replace_at_hours"] * 3600,
        'part_overdue part="pump"': overdue,
    }
    for limit in ("lower", "upper"):
        expected[f'part_limit_shape part="pump",limit="{limit}"'] = part[f"shape_{limit}"]
        expected[f'part_b10_limit_seconds part="pump",limit="{limit}"'] = part[f"b10_{limit}"] * 3600
    for verdict, value in {"met": 0, "missed": 1, "undecided": 0}.items():
        expected[f'part_verdict part="pump",verdict="{verdict}"'] = value
    assert found == pytest.approx(expected)


def test_a_fix_that_worked():
    with served(configure(mtbf_norm=200)) as server:
        server.send(retrofitted(ratio=0.1, modified=8, name="seal"))
        found, (fix,) = series_of(server), server.get("/api/v1/batches/b").json["modifications"]
    assert found == {
        "batch_worked_modifications": 1,
        "batch_pending_modifications": 12,
        'modification_ratio modification="seal"': fix["ratio"],
        'modification_limit_ratio modification="seal",limit="lower"': fix["lower"],
        'modification_limit_ratio modification="seal",limit="upper"': fix["upper"],
        'modification_verdict modification="seal",verdict="worked"': 1,
        'modification_verdict modification="seal",verdict="not_shown"': 0,
        'modification_modified_machines modification="seal"': 8,
        'modification_unmodified_machines modification="seal"': 12,
    }


def test_an_emerging_mode():
    with served() as server:
        server.send(coded())
        found, (mode,) = series_of(server), server.get("/api/v1/batches/b").json["emerging"]
    assert found == {
        "batch_emerging_modes": 1,
        'emerging_since_timestamp_seconds mode="NEW"': datetime.fromisoformat(mode["since"]).timestamp(),
        'emerging_failures mode="NEW"': mode["failures"],
        'emerging_machines mode="NEW"': len(mode["machines"]),
        'emerging_share_ratio mode="NEW",period="before"': mode["share_before"],
        'emerging_share_ratio mode="NEW",period="since"': mode["share_since"],
    }


def test_300_parts_codes_and_fixes_stay_within_the_bounds_and_their_names_stay_whole():
    awkward = [*AWKWARD_NAMES[:3], "two\nlines", "L" * 200 + "1", "L" * 200 + "2"]
    machines = [f"M{number:02}" for number in range(10)]
    events = [each for machine in machines for each in weekly(machine, 100)]
    for number, part in enumerate([*awkward * 3, *(f"P{number}" for number in range(300))]):
        machine = machines[number % 10]
        events.append(at_age("failure", machine, 10 + 12 * number, part=part))
        events.append(failure(machine, 50 * number + 7, code=f"C{number}"))
        events.append(event("modification", machine, 50 * number + 9, name=f"F{number}", system=f"P{number}"))
    with served(configure(parts={"P299": {"b10_hours": 100}})) as server:
        server.send(events)
        text, kinds = server.get("/metrics").text, Counter(name.split()[0] for name in series_of(server))
        parts = {each.labels["part"] for each in server.samples("part_failures")}
    assert parts >= {*awkward[:4], "L" * 200, "P299"} and len(parts) <= 10
    assert kinds["modification_modified_machines"] == 5 and text.count("\nfleetverdict_batch_next_step{") == 1
    # The two long names are one part, since only 200 characters count.
    assert 'batch_parts{batch="b"} 305.0' in text and "batch_overdue_parts" not in kinds
    assert not re.search(r"M0\d", text)
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=text.encode(), capture_output=True
    )
    assert (checked.returncode, checked.stderr) == (0, b"")


def test_the_fullest_report_has_196_series_and_what_needs_action_is_among_them():
    life = dict.fromkeys(["shape", "shape_lower", "shape_upper", "b10", "b10_lower", "b10_upper"], 2)
    life |= {"sentence": "", "failures": 9, "specified_b10": 1, "replace_at_hours": 1, "verdict": "met"}
    effect = {"sentence": "", "verdict": "worked", "ratio": 0.5, "lower": 0, "upper": 1}
    mode = {"sentence": "", "since": at(0), "failures": 9, "machines": (), "machine_count": 9}
    urgent = {48: {"overdue_count": 3}, 49: {"verdict": "missed"}}
    found = Remedies(
        parts=[PartLife(part=f"P{n}", **life | urgent.get(n, {})) for n in range(50)],
        modifications=[
            ModificationEffect(name=f"F{n}", to_modify_count=n // 19, **effect) for n in range(20)
        ],
        emerging=[EmergingMode(mode=f"C{n}", share_before=0, share_since=0.1, **mode) for n in range(20)],
    )
    samples = list(remedy_samples(found))
    assert len(samples) == 196
    assert {each.labels.get(label) for each in samples for label in ("part", "modification", "mode")} == {
        None,
        *(f"P{n}" for n in (*range(8), 48, 49)),
        *(f"F{n}" for n in (*range(4), 19)),
        *(f"C{n}" for n in range(5)),
    }
