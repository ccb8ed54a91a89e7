import hashlib
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from stream.metrics.chart_series import chart_samples
from stream.verdicts import chart_data
from stream.web.acceptance_report import acceptance_report
from tests.support.core import Service, event, failure, reading
from tests.support.paths import CASES
from tests.support.processes import run

PLANS = [
    {},
    {"mtbf_norm": 0.001},
    {"mtbf_norm": 1e9},
    {"plan": "exact"},
    {"mtbf_norm": None, "norm_curve": "TB-1M"},
    {"plan": {"accept": [2.0], "reject": []}},
    {"plan": {"accept": [2.0, 3.0, 3.0], "reject": [0.0, 0.0, 0.5]}},
]


def snapshot_of(events, **keys):
    return Service(**keys).send(events).fleet.snapshots["b"]


def test_the_norm_rises_only_over_observed_ages_and_ends_at_valid_to():
    spans = {"A": (1000, 1100), "B": (1050, 1200), "C": (3000, 5000)}
    events = [reading(name, age - ages[0], age) for name, ages in spans.items() for age in ages]
    snapshot = snapshot_of(events, norm_curve={"a": 1e-6, "b": 0.01, "valid_to": 4500})
    observed = chart_data.Observed.of(snapshot)
    assert np.column_stack(observed).tolist() == [[1000, 1200], [3000, 5000]]
    norm = chart_data.norm_at(
        snapshot.summary.norm_curve, observed, np.array([1000, 1200, 2000, 4000, 4600.0])
    )
    # y(1000) = 11, y(1200) = 13.44, y(3000) = 39, y(4000) = 56.
    assert norm == pytest.approx([0, 2.44, 2.44, 19.44, np.nan], nan_ok=True)


def test_the_mcf_and_the_flow_of_one_machine():
    snapshot = snapshot_of(
        [reading("A", 0, 0), failure("A", 50, 50), failure("A", 90, 90), reading("A", 200, 200)]
    )
    report = snapshot.report()
    assert chart_data.mcf_at(report, np.array([0, 49, 50, 200.0]))["mean"].tolist() == [0, 0, 1, 2]
    ages, rates = chart_data.flow_line(report.flow, chart_data.Observed.of(snapshot))
    assert (ages.tolist(), rates.tolist()) == ([0, 100, 200], [10, 10, 10])


@settings(max_examples=60)
@given(
    strategies.sampled_from(PLANS),
    strategies.lists(
        strategies.tuples(
            strategies.sampled_from([reading, failure]),
            strategies.sampled_from("AB"),
            strategies.sampled_from([0, 0.001, 1, 300, 4500, 4500.01, 9000]),
            strategies.sampled_from([0, 0, 5000]),
        ),
        max_size=8,
    ),
)
def test_any_batch_is_drawn_within_its_axes(keys, records):
    events = [make(f"{name}{start}", hour, start + hour) for make, name, hour, start in records]
    snapshot = snapshot_of([event("demand", "A", 0, success=True), *events], **keys)
    assert all(np.isfinite(sample.value) for sample in chart_samples(snapshot))
    page = acceptance_report([snapshot], []).partition("<main>")[2]
    assert not re.search(r"\b(nan|inf|None)\b", page)
    paths = re.findall(r'<path class="(?:line|area)[^"]*" d="([^"]*)"', page)
    places = [float(number) for number in re.findall(r"-?[\d.]+", " ".join(paths))]
    assert min(places) >= 0 and max(places) <= 100


def test_the_acceptance_report_has_the_plan_its_true_risks_and_the_inputs(tmp_path):
    source, path = CASES / "two-machines.jsonl", tmp_path / "report.html"
    result = run("evaluate", source, "--mtbf-norm", 70, "--observed-from", "first_reading", "--html", path)
    assert result.returncode == 0, result.stderr
    page = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.read_bytes()).hexdigest()
    expected = ["Rejected at failure 7, after 345 h.", "114.8 h", "22.0%", "21.9%", "248.67 h", "1,064.8 h"]
    assert [words for words in [*expected, source.name, digest] if words not in page] == []
    assert "<script" not in page
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:href|src)="([^"]*)', page))


def test_a_report_of_nothing_says_so_and_needs_no_server():
    script = (
        "import sys; from stream.web.acceptance_report import acceptance_report as report;"
        "print('hold no events' in report([], []), 'aiohttp' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"True", b"False"]
