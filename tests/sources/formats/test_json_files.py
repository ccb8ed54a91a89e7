"""JSON files as programs write them. Each holds two machines that ran 80 hours, and some two failures."""

import json

import pandas as pd
import pytest

from stream.errors import InputError
from tests.cli.test_check import check
from tests.support.inputs import evaluate, read, write

TIMES = ["2026-03-02T06:00:00Z", "2026-03-07T06:00:00Z", "2026-03-12T06:00:00Z"]
EPOCH = {time: 1_772_431_200 + 432_000 * number for number, time in enumerate(TIMES)}
LOG = [(machine, time, 100 + 40 * number) for machine in "AB" for number, time in enumerate(TIMES)]
ROWS = [{"machine": machine, "time": time, "hours": hours} for machine, time, hours in LOG]
FRAME = pd.DataFrame(ROWS).astype({"time": "datetime64[ms, UTC]"})
SERIES = [(time, hours) for _, time, hours in LOG[:3]]
NESTED = [{"vehicle": {"id": m}, "ts": t, "engine": {"total": 3600 * h}} for m, t, h in LOG]
FLEET = {
    "generated": "2026-04-01T00:00:00Z",
    "machines": [
        {
            "serial": machine,
            "readings": [{"date": time, "hours": hours} for time, hours in SERIES],
            "failures": [{"id": "W1", "date": "2026-03-05T10:00:00Z", "system": "engine"}],
        }
        for machine in "AB"
    ],
}
REPORTS = [row | {"faults": [{"code": "P01"}] * (row["hours"] == 140)} for row in ROWS]
PLAN = ("--mtbf-norm", 70, "--observed-from", "first_reading")


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def saved(folder, content):
    return write(
        folder, content if isinstance(content, str) else json.dumps(content, indent=1), "export.json"
    )


def totals(*arguments):
    (report,) = evaluate(*arguments, *PLAN).values()
    return report["machines"], report["operating_hours"], report["failures"]


def columns(**paths):
    return [word for field, path in paths.items() for word in ("--column", f"{field}={path}")]


KNOWN = {
    "an array": [
        {"asset_id": m, "timestamp": EPOCH[t] * 1000, "engine_hours": h, "odometer": 9} for m, t, h in LOG
    ],
    "nulls": [*(row | {"batch": None, "void": None} for row in ROWS), ROWS[0] | {"hours": None}],
    "a list for each machine": {
        "data": [
            {
                "id": f"28{ord(m)}",
                "name": m,
                "obdEngineSeconds": [{"time": t, "value": h * 3600} for t, h in SERIES],
            }
            for m in "AB"
        ],
        "pagination": {"hasNextPage": False},
    },
    "a row for each signal": lines(
        {"device": m, "ts": EPOCH[t], "signal": signal, "value": value, "unit": unit}
        for m, t, h in LOG
        for signal, value, unit in (("engine_hours", h, "h"), ("odometer", 30 * h, "km"))
    ),
    "MongoDB": lines(
        {"machine": m, "date": {"$date": t}, "hours": {"$numberDouble": str(h)}} for m, t, h in LOG
    ),
    "OData": {
        "d": {"results": [{"Equipment": m, "Date": f"/Date({EPOCH[t]}000)/", "Hours": h} for m, t, h in LOG]}
    },
    "Elasticsearch": {"took": 3, "hits": {"hits": [{"_index": "log", "_source": row} for row in ROWS]}},
    "GeoJSON": {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "properties": row} for row in ROWS],
    },
    "InfluxDB": {
        "series": [{"tags": {"machine": m}, "columns": ["time", "hours"], "values": SERIES} for m in "AB"]
    },
    "Google Sheets": {"range": "A1:C7", "values": [["machine", "time", "hours"], *LOG]},
    "rows of values": [["machine", "time", "hours"], *LOG],
    "lists as columns": {name: [row[name] for row in ROWS] for name in ROWS[0]},
    **{
        f"pandas {form}": FRAME.to_json(orient=form, date_format="iso")
        for form in ("columns", "split", "records")
    },
    "an object called equipment": [{"equipment": {"id": m}, "time": t, "hours": h} for m, t, h in LOG],
    "events with a timestamp": {
        "events": [{"type": "reading", "machine": m, "timestamp": t, "hours": h} for m, t, h in LOG]
    },
    "events with another meter": lines(
        {"type": "reading", "machine": m, "date": t, "smu": h} for m, t, h in LOG
    ),
}


@pytest.mark.parametrize("content", KNOWN.values(), ids=KNOWN)
def test_usual_shapes_need_no_options(tmp_path, content):
    assert totals(saved(tmp_path, content)) == (2, 160, 0)


NAMED = {
    "nested": (
        lines(NESTED),
        [*columns(machine="vehicle.id", time="ts", hours="engine.total"), "--unit", "s"],
    ),
    "by name": ({m: [{"time": t, "hours": h} for t, h in SERIES] for m in "AB"}, columns(machine="key")),
    "by path": (dict.fromkeys("AB", SERIES), columns(machine="*.$name", time="*[][0]", hours="*[][1]")),
    "picked, beside a unit and a void": (
        lines(
            {"machine": m, "time": t, "void": h > 200, "signals": [{"name": "rpm", "value": 5}, signal]}
            for m, t, h in [*LOG, ("A", "2026-03-20T00:00:00Z", 220)]
            for signal in [{"name": "run", "value": 60 * h, "unit": "min"}]
        ),
        columns(hours="signals[name=run].value"),
    ),
    "JSON as text": (
        lines({"key": m, "payload": json.dumps({"time": t, "hours": h})} for m, t, h in LOG),
        columns(machine="key"),
    ),
    "CloudEvents": (
        lines(
            {"specversion": "1.0", "type": "a.reading", "subject": m, "time": t, "data": {"hours": h}}
            for m, t, h in LOG
        ),
        columns(machine="subject"),
    ),
    "Debezium, newest first": (
        lines(
            [{"op": "d", "before": {"id": 9}, "source": {"ts_ms": 1_775_001_600_001}}]
            + [
                {
                    "op": "c",
                    "after": {"id": n, "machine": m, "time": t, "hours": h},
                    "source": {"ts_ms": 1_775_001_600_000},
                }
                for n, (m, t, h) in [*enumerate(LOG), (9, ("A", "2026-03-20T00:00:00Z", 220))]
            ]
        ),
        ["--kind", "reading"],
    ),
}


@pytest.mark.parametrize(("content", "options"), NAMED.values(), ids=NAMED)
def test_paths(tmp_path, content, options):
    assert totals(saved(tmp_path, content), *options) == (2, 160, 0)


@pytest.mark.parametrize(
    ("content", "sheets"),
    [(FLEET, ["machines.readings", "machines.failures"]), (lines(REPORTS), ["top", "faults"])],
    ids=["side by side", "undated within the readings"],
)
def test_the_lists_that_it_proposes_give_hours_and_failures(tmp_path, content, sheets):
    path = saved(tmp_path, content)
    with pytest.raises(InputError) as question:
        read(path)
    command = str(question.value).rstrip().splitlines()[-1]
    assert f"--sheet {sheets[0]} --sheet {sheets[1]}" in command
    kind = ["--kind", f"{sheets[1]}=failure"] if "--kind" in command else []
    for names in (sheets, [name.rpartition(".")[2] for name in sheets]):
        assert totals(path, "--sheet", names[0], "--sheet", names[1], *kind) == (2, 160, 2)
    assert (
        f"Warning: {path}: lists that are not read: '{sheets[1]}'" in read(path, "--sheet", sheets[0]).notes
    )


def test_two_tables_describe_one_file_as_they_would_a_topic(tmp_path):
    path = saved(tmp_path, lines(REPORTS))
    table = (
        '[[inputs]]\nfiles = "*.json"\ntopic = "in"\nkind = "{}"\ncolumns = {{ machine = "machine", {} }}\n'
    )
    text = table.format("reading", 'hours = "hours"') + table.format("failure", 'code = "faults[].code"')
    config = write(tmp_path, text, "fleet.toml")
    assert totals(path, "--config", config) == (2, 160, 2)
    said = check(path, "--config", config)
    assert "Events: 6 reading, 2 failure; of 2 machines." in said and "not read" not in said


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (lines(NESTED), columns(hours="engine.totl"), "engine.totl"),
        (lines(ROWS) + '{"machine": "A", "ti\n', [], "line 7: not JSON"),
        ("\n" + lines([*ROWS, ROWS[0] | {"time": "soon"}]), [], "row 8, column 'time'"),
        ([*ROWS, ROWS[0] | {"time": "soon"}], [], "row 7, column 'time'"),
        (json.dumps(FLEET, indent=1)[:-40], [], "not valid JSON"),
        (NAMED["CloudEvents"][0], [], "subject.*--column machine=PATH"),
        (NAMED["CloudEvents"][0], ["--hours-are", "intervals"], "one by one"),
    ],
    ids=[
        "a wrong path",
        "a torn line",
        "its line",
        "its number",
        "a torn document",
        "no machine",
        "intervals in envelopes",
    ],
)
def test_what_cannot_be_read_stops_with_its_cause(tmp_path, content, options, said):
    with pytest.raises(InputError, match=said):
        read(saved(tmp_path, content), *options)
