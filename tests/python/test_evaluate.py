"""`fleetverdict.evaluate` against the worked example's figures, and against the command."""

import doctest
import io
import json
import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import make_dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import get_args

import numpy as np
import pandas
import polars
import pytest

import fleetverdict
from fleetverdict import evaluation
from fleetverdict.keywords import EvaluateKeys
from fleetverdict.tables import TABLES, TableName
from stream.config.batch import BatchKeys
from stream.config.inputs import OPTIONS
from stream.events import make_event
from stream.report.batch import Report
from tests.support.inputs import evaluate as command
from tests.support.paths import CASES, ROOT

FILE = CASES / "two-machines.jsonl"
EVENTS = [json.loads(line) for line in FILE.read_text().splitlines()]
DATED = [{**each, "time": datetime.fromisoformat(each["time"])} for each in EVENTS]
KEYS = {"mtbf_norm": 70, "observed_from": "first_reading"}
pytestmark = pytest.mark.filterwarnings("error::fleetverdict.ReadingWarning")


@pytest.fixture(scope="module")
def printed():
    return command(FILE, "--mtbf-norm", 70, "--observed-from", "first_reading")["trial"]


@pytest.fixture(scope="module")
def trial():
    return fleetverdict.evaluate(FILE, **KEYS)["trial"]


def totals(source, **keys):
    (report,) = fleetverdict.evaluate(source, **{**KEYS, **keys}).values()
    return report.machines, report.operating_hours, report.failures


def queried(query):
    with closing(sqlite3.connect(":memory:")) as database:
        pandas.DataFrame(EVENTS).to_sql("events", database)
        database.row_factory = sqlite3.Row
        return database.execute(query).fetchall()


SOURCES = {
    "text path": lambda: str(FILE),
    "pattern": lambda: str(CASES / "two-mach*.jsonl"),
    "paths": lambda: CASES.glob("two-mach*.jsonl"),
    "text file": lambda: io.StringIO(FILE.read_text()),
    "binary file": lambda: io.BytesIO(FILE.read_bytes()),
    "dicts": lambda: EVENTS,
    "generator, backwards": lambda: reversed(DATED),
    "models": lambda: [make_event(each) for each in EVENTS],
    "a frame's records": lambda: pandas.DataFrame(DATED).assign(cost=np.nan).to_dict("records"),
    "named tuples": lambda: pandas.DataFrame(DATED).itertuples(index=False),
    "dataclasses": lambda: [make_dataclass("Event", list(each))(**each) for each in DATED],
    "a query": lambda: queried("select type, batch, machine, time, hours from events"),
    "a named list of paths": lambda: {"log": [FILE]},
    "pandas": lambda: pandas.DataFrame(EVENTS),
    "pandas, parsed": lambda: pandas.DataFrame(DATED).astype({"hours": "float32"}),
    "pandas, nullable": lambda: pandas.DataFrame(DATED).assign(cost=None).convert_dtypes(),
    "pandas, categories": lambda: pandas.DataFrame(DATED).astype({"machine": "category"}),
    "pandas, index": lambda: pandas.DataFrame(DATED).set_index(["machine", "time"]),
    "pandas, index kept": lambda: pandas.DataFrame(DATED).set_index("time", drop=False),
    "pandas, unnamed times": lambda: pandas.DataFrame(DATED).set_index("time").rename_axis(None),
    "pandas, another zone": lambda: pandas.DataFrame(DATED).set_index("time").tz_convert("Asia/Tokyo"),
    "polars": lambda: polars.DataFrame(DATED),
    "polars, lazy": lambda: polars.scan_ndjson(FILE),
    "mixed": lambda: [pandas.DataFrame(DATED[:9]), polars.DataFrame(DATED[9:20]), EVENTS[20:]],
    "named": lambda: {"early": EVENTS[:9], "late": pandas.DataFrame(DATED[9:])},
}


@pytest.mark.parametrize("form", SOURCES)
def test_every_form_of_source_gives_the_commands_report(form, printed):
    reports = fleetverdict.evaluate(SOURCES[form](), **KEYS)
    assert list(reports) == ["trial"]
    decided = reports["trial"].sequential.decided_at
    assert (decided.operating_hours, decided.failures, reports["trial"].operating_hours) == (345, 7, 776)
    assert reports["trial"].model_dump(mode="json") == printed


@pytest.mark.parametrize("library", [pandas, polars])
@pytest.mark.parametrize(
    "meter",
    [[1000, 1012.5], [Decimal("1.250"), Decimal("13.750")], [timedelta(hours=1000), timedelta(hours=1012.5)]],
    ids=["floats", "decimals", "durations"],
)
def test_a_frames_own_types_are_not_read_as_text(library, meter):
    meter = [float(each) for each in meter] if isinstance(meter[0], int) else meter
    frame = library.DataFrame({"Asset": [14, 14], "Date": [date(2026, 3, 2), date(2026, 3, 4)], "SMU": meter})
    assert totals(frame, columns={"hours": "SMU"}) == (1, 12.5, 0)


def test_a_number_that_pandas_made_a_float_still_names_its_machine():
    meters = pandas.DataFrame({"machine": [14, 14], "date": ["2026-03-02", "2026-03-09"], "hours": [0, 50]})
    failures = pandas.DataFrame(
        {"machine": [14, None], "date": ["2026-03-04", None], "type": ["failure", None]}
    )
    assert totals([meters, failures]) == (1, 50, 1)


def test_flat_records_of_ones_own_are_a_table_and_need_no_dates():
    rows = [{"unit": "A", "age": np.int64(age), "event": event} for age, event in ((300, 1), (700, 0))]
    reports = fleetverdict.evaluate(rows, mtbf_norm=np.int64(70), columns={"machine": "unit", "hours": "age"})
    assert (reports["default"].operating_hours, reports["default"].failures) == (700, 1)


def test_keywords_hold_over_a_configuration():
    config = {
        "defaults": {"observed_from": "new"},
        "batches": {"trial": {"mtbf_norm": 10, "consumer_risk": 0.1}},
    }
    plan = fleetverdict.evaluate(EVENTS, config=config, mtbf_norm=70)["trial"].sequential.plan
    assert (plan.mtbf_norm, plan.consumer_risk) == (70, 0.1)


def test_the_advice_of_an_error_can_be_pasted_into_the_call():
    frame = pandas.DataFrame({"machine": "A", "date": ["01/02/2026", "01/03/2026"], "hours": [0, 20]})
    with pytest.raises(fleetverdict.InputError, match="date_order") as raised:
        totals(frame)
    assert "--" not in str(raised.value)
    (report,) = fleetverdict.evaluate(frame, **KEYS, date_order="dmy").values()
    assert report.newest_event.date() == date(2026, 3, 1)


@pytest.mark.parametrize(
    ("source", "keys", "error", "message"),
    [
        (EVENTS, {"mtbf_nrom": 70}, TypeError, "'mtbf_nrom'; is it 'mtbf_norm'"),
        (EVENTS, {"mtbf_norm": -1}, fleetverdict.InputError, "^mtbf_norm: should be greater"),
        ([EVENTS[0] | {"hours": 5}], {"observed_from": None}, fleetverdict.InputError, "observed_from='new'"),
        (EVENTS, {"unit": "furlongs"}, fleetverdict.InputError, "^unit: 'furlongs'"),
        (EVENTS[0], {}, TypeError, "one event"),
        (None, {}, TypeError, "cannot read NoneType"),
        ({"machine": ["A"], "hours": [5]}, {}, TypeError, "make it a data frame"),
        ([[("A", 5)]], {}, TypeError, "should be a dict, not tuple"),
        (pandas.DataFrame([[1, 2]], columns=["h", "h"]), {}, fleetverdict.InputError, "of one name: 'h'"),
        ("absent.csv", {}, fleetverdict.InputError, "absent.csv: cannot be read"),
        ("machine,hours\nA,5", {}, fleetverdict.InputError, "io.StringIO"),
        (
            [*EVENTS[:2], {**EVENTS[0], "hours": -1}],
            {},
            fleetverdict.InputError,
            "line 3: hours.*skip_invalid=True",
        ),
    ],
)
def test_what_is_wrong_is_named(source, keys, error, message):
    with pytest.raises(error, match=message):
        totals(source, **keys)


def test_rows_that_are_left_out_are_warned_of_at_the_callers_line():
    with pytest.warns(fleetverdict.ReadingWarning, match="left out: 1") as heard:
        reports = fleetverdict.evaluate([*EVENTS, {**EVENTS[0], "type": "lunch"}], skip_invalid=True, **KEYS)
    assert heard[0].filename == __file__ and "'lunch'" in reports.notes[0]
    assert reports["trial"].failures == 17


def test_a_question_gives_its_answers_as_keywords():
    meters = pandas.DataFrame({"machine": "A", "date": ["2026-03-02", "2026-03-09"], "meter": [0, 50]})
    log = pandas.DataFrame({"machine": "A", "date": ["2026-03-04"], "part": "belt"})
    with pytest.raises(fleetverdict.InputError, match=r"kind=\{'log': 'failure'\} .* 50 h, 1 failure"):
        totals({"meters": meters, "log": log})
    assert totals({"meters": meters, "log": log}, kind={"log": "failure"}) == (1, 50, 1)


def test_no_events_give_no_reports_and_a_warning():
    with pytest.warns(fleetverdict.ReadingWarning, match="no events"):
        reports = fleetverdict.evaluate([], **KEYS)
    assert reports == {} and reports.to_dicts() == []
    with pytest.raises(KeyError, match="no batch 'trial'"):
        reports["trial"]


def test_the_tables_hold_the_worked_examples_figures(trial):
    machines, failures = trial.to_pandas("machines"), trial.to_polars("failures")
    assert (list(machines["machine"]), machines["operating_hours"].sum()) == (["M1", "M2"], 776)
    assert (failures.height, failures["deciding"].sum()) == (17, 7)
    assert failures["time"].min() == min(each["time"] for each in DATED if each["type"] == "failure")
    assert trial.to_dicts("test")[-1]["operating_hours"] == 345
    assert trial.to_dicts()[0]["mtbf"] == pytest.approx(776 / 17)
    with pytest.raises(ValueError, match="no table 'machine'; there are summary, machines"):
        trial.to_pandas("machine")


@pytest.mark.parametrize("name", TABLES)
def test_a_table_has_the_same_columns_and_types_with_rows_and_without(name):
    start = datetime(2026, 1, 5, tzinfo=UTC)
    idle = [{"type": "reading", "machine": "X", "time": start, "hours": 0, "batch": "idle"}]
    reports = fleetverdict.evaluate([*({**each, "system": "engine"} for each in EVENTS), *idle], **KEYS)
    full, empty = reports["trial"], reports["idle"]
    assert full.to_polars(name).schema == empty.to_polars(name).schema
    assert dict(full.to_pandas(name).dtypes) == dict(empty.to_pandas(name).dtypes)
    together = reports.to_polars(name)
    assert together.columns == list(reports.to_pandas(name)) == ["batch", *full.to_polars(name).columns]
    assert together.filter(batch="trial").height == len(full.to_dicts(name))


def test_a_system_with_a_norm_has_a_row_even_if_it_never_failed():
    curve = {"b": 0.02, "systems": {"Engine": {"b": 0.01}, "cab": {"b": 0.001}}}
    events = [{**each, "system": "engine"} for each in EVENTS]
    rows = fleetverdict.evaluate(events, norm_curve=curve, **KEYS)["trial"].to_dicts("systems")
    assert [(row["system"].lower(), row["failures"], row["norm_ratio"]) for row in rows] == [
        ("engine", 17, pytest.approx(17 / 7.76)),
        ("cab", 0, 0),
    ]


def test_an_acceptance_waits_unless_the_evidence_is_declared_complete():
    events = [{**EVENTS[0], "time": f"2026-03-{day:02}", "hours": 20 * day} for day in (1, 15)]
    waiting, declared = (
        fleetverdict.evaluate(events, **KEYS, complete=each)["trial"] for each in (False, True)
    )
    assert [(each.sequential.verdict, each.sequential.confirmed) for each in (waiting, declared)] == [
        ("accept", False),
        ("accept", True),
    ]


def test_with_no_norm_a_fleet_is_described_as_the_command_does():
    with pytest.raises(fleetverdict.InputError, match="or call describe"):
        fleetverdict.evaluate(FILE, observed_from="first_reading")
    fleet = fleetverdict.describe(pandas.DataFrame(DATED), observed_from="first_reading")
    assert (
        fleet["trial"].model_dump(mode="json") == command(FILE, "--observed-from", "first_reading")["trial"]
    )
    assert fleet.to_dicts()[0]["mtbf"] == pytest.approx(776 / 17)
    assert "svg" in fleet._repr_html_() and "nothing is judged" in fleet.to_html()
    assert pickle.loads(pickle.dumps(fleet)) == fleet


def test_nothing_in_a_description_depends_on_the_norm_that_stands_in(monkeypatch):
    def described(norm):
        monkeypatch.setattr(evaluation, "with_stand_in", lambda config: config.overridden(mtbf_norm=norm))
        events = [{**each, "system": "engine"} if each["type"] == "failure" else each for each in EVENTS]
        fleet = fleetverdict.describe(events, observed_from="first_reading")
        return fleet, fleet._repr_html_(), [fleet.to_dicts(name) for name in TABLES if name != "test"]

    assert described(5) == described(5000)


def test_a_report_is_a_value(trial, printed):
    assert trial == Report.model_validate(printed) == fleetverdict.Report.model_validate(printed)
    assert trial != fleetverdict.evaluate(FILE, mtbf_norm=71, observed_from="new")["trial"]
    copy = pickle.loads(pickle.dumps(fleetverdict.evaluate(FILE, **KEYS)))
    assert copy == {"trial": trial} and copy["trial"].to_dicts("failures") == trial.to_dicts("failures")


def test_a_report_whose_old_readings_have_left_memory_can_be_pickled():
    times = pandas.date_range("2020-01-01", periods=4000, freq="5h", tz="UTC")
    rows = [
        {"type": "failure" if at % 211 == 5 else "reading", "machine": "A", "time": time, "hours": 2 * at}
        for at, time in enumerate(times)
    ]
    (report,) = fleetverdict.evaluate(pandas.DataFrame(rows), mtbf_norm=400, observed_from="new").values()
    copy = pickle.loads(pickle.dumps(report))
    assert (copy.failures, copy.operating_hours) == (19, 7998)
    assert copy.to_dicts("machines") == report.to_dicts("machines")
    assert copy._repr_html_() == report._repr_html_()


def test_the_acceptance_report_names_its_files(tmp_path):
    page = fleetverdict.evaluate(FILE, **KEYS).to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    assert "Failures that decided the test" in page and FILE.name in page


def test_the_signature_has_every_key_option_and_table():
    options = {{"column": "columns", "value": "values"}.get(name, name) for name in OPTIONS}
    assert EvaluateKeys.__annotations__.keys() == options | BatchKeys.model_fields.keys()
    assert get_args(TableName) == tuple(TABLES)


def test_it_needs_no_frame_library_and_loads_no_server():
    program = f"""
import sys
sys.modules.update(pandas=None, polars=None, faust=None, aiohttp=None)
import fleetverdict
reports = fleetverdict.evaluate({str(FILE)!r}, **{KEYS})
print(len(reports.to_dicts("failures")), "<iframe" in reports._repr_html_())
reports.to_pandas()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert result.stdout == "17 True\n" and "run pip install pandas" in result.stderr, result.stderr


def test_the_manual(monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testfile(
        str(ROOT / "docs" / "reference" / "python.md"), module_relative=False, encoding="utf-8"
    )
    assert result.attempted and not result.failed
