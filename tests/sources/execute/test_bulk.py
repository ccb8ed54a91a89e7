"""Readings that are taken as columns give what they give one by one."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from stream.config.file import Config
from stream.errors import InputError
from stream.ledger.router import Router
from stream.sources.importer import Importer
from stream.sources.read_options import ReadOptions
from tests.support.inputs import write

CONFIG = Config(timezone="America/New_York")
ODD = {
    "machine": ["", "-", " M1 ", "m1", "Итого", "Total", "3.5E+14", "x" * 201, "и\u0306", "n/a"],
    "batch": ["", "-", "B", "other"],
    "time": ["", "soon", "2026-02-30", "2026-03-08 02:30", "2026-11-01T01:30:00", "13.03.2026 4:05 PM", "0"],
    "hours": [
        "",
        "n/a",
        "-1",
        "-5",
        "1 234,5",
        "12:30",
        "90 min",
        "4294967295",
        "1e13",
        "0",
        "1_0",
        "inf",
        "٣",
    ],
    "type": ["failure", "0", "PM", "", "nonsense"],
    "unit": ["min", "km", "", "furlongs"],
    "void": ["yes", "", "perhaps"],
}
TIMES = ["2026-03-{:02}", "2026-03-{:02}T08:{:02}:00Z", "2026-03-{:02} 02:{:02}:00", "{:02}.03.2026 8:{:02}"]
TIMES += ["3/{}/2026 4:{:02} PM", "2026-03-{:02}T02:{:02}:00.5"]


class Sink:
    zone = CONFIG.timezone

    def __init__(self):
        self.router = Router(CONFIG, default_batch="default", keys_for=CONFIG.keys_for)
        self.taken = 0

    def add_readings(self, owners, times, hours):
        left = self.router.add_readings(owners, times, hours)
        self.taken += len(owners) - len(left)
        return left


def outcome(path, options, *, in_bulk):
    inputs, sink = Importer([path], skip_invalid=True, options=ReadOptions(tuple(options))), Sink()
    try:
        for event, _ in inputs.events(sink if in_bulk else None):
            sink.router.add(event)
    except InputError as error:
        return str(error), 10**9
    events = sorted(repr(event) for block in sink.router.take() for event in block.events())
    return (events, inputs.left_out, [table.rows for table in inputs.tables]), sink.taken


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    changes=st.lists(
        st.tuples(
            st.integers(300, 599), st.sampled_from([(field, each) for field in ODD for each in ODD[field]])
        ),
        min_size=3,
        max_size=12,
    ),
    spelling=st.sampled_from(TIMES),
    extras=st.sets(st.sampled_from(["batch", "type", "unit", "void"])),
    options=st.sampled_from(
        [[], [("unit", "s")], [("timezone", "Europe/Berlin")], [("where", "machine!=M2")]]
    ),
)
def test_a_table(tmp_path_factory, changes, spelling, extras, options):
    usual = {"batch": "b", "type": "reading", "unit": "h", "void": "no"}
    rows = [
        {
            "machine": f"M{n % 20}",
            "time": spelling.format(1 + (n // 20 + 15) % 30, n % 60),
            "hours": f"{1000 + n / 4}",
            **usual,
        }
        for n in range(600)
    ]
    for at, (field, text) in changes:
        rows[at][field] = text
    fields = ["machine", "time", "hours", *sorted(extras)]
    lines = [";".join(fields), *(";".join(row[field] for field in fields) for row in rows)]
    path = write(tmp_path_factory.mktemp("bulk"), "\n".join(lines))
    in_bulk, taken = outcome(path, options, in_bulk=True)
    assert in_bulk == outcome(path, options, in_bulk=False)[0]
    assert taken > 300


def test_json_lines(tmp_path):
    plain = {"type": "reading", "machine": "A", "time": "2026-03-02T08:00:00Z", "hours": 5}
    changes = [{}, {"machine": 7}, {"machine": "и\u0306"}, {"batch": "b"}, {"hours": -1}, {"type": "failure"}]
    changes += [{"time": "2026-03-02T08:00:00"}, {"void": True}, {"machine": ""}]
    path = write(tmp_path, "\n".join(json.dumps(plain | change) for change in changes), "events.jsonl")
    for options in ([], [("batch", "given"), ("timezone", "Europe/Berlin")]):
        in_bulk, taken = outcome(path, options, in_bulk=True)
        assert in_bulk == outcome(path, options, in_bulk=False)[0] and taken == 4
