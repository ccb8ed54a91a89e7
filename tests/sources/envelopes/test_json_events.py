import json
from datetime import UTC, datetime

import pytest

from stream.errors import InputError
from stream.events import parse_event
from tests.support.inputs import read, write

RECORDS = [
    {"type": "reading", "machine": "José", "time": "2026-03-02T16:00:00", "hours": 1204.5},
    {"type": "failure", "machine": "José", "time": "2026-03-03T09:20:00Z", "batch": "own"},
]
LINES = [json.dumps(record, ensure_ascii=False) for record in RECORDS]
PLAIN = "\n".join(LINES) + "\n"
FORMS = {
    "plain": PLAIN,
    "Notepad": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": PLAIN.encode("utf-16"),
    "Windows-1252": PLAIN.encode("windows-1252"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "blank lines and comments": "// export\n```json\n" + "\n \n".join(LINES) + "\n```\n",
    "two files joined": "\n\ufeff".join(LINES),
    "separate accents": PLAIN.replace("é", "e\u0301", 1).replace("é", "e\\u0301"),
    "letter case": PLAIN.replace('"type": "reading"', '"Type": " Reading"').replace("machine", "MACHINE"),
    "array": json.dumps(RECORDS),
    "array by lines": "[" + ",\n".join(LINES) + "]",
    "indented array": json.dumps(RECORDS, indent=2),
    "indented objects": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "wrapped": json.dumps({"events": RECORDS}, indent=2),
    "wrapped by lines": '{"events": [\n' + ",\n".join(LINES) + "\n]}",
    "wrapped on one line": json.dumps({"events": RECORDS}),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    assert read(write(tmp_path, FORMS[form], "events.txt")).events == list(map(parse_event, LINES))


@pytest.mark.parametrize(
    "bad",
    [
        "not json",
        "[1, 2]",
        LINES[0][:30],
        LINES[0].replace("1204.5", "NaN"),
        LINES[0] + LINES[0],
        "{}",
        "[" * 5000 + "1",
    ],
)
@pytest.mark.parametrize("position", [0, 2])
def test_a_bad_line_is_named_and_the_others_are_kept(tmp_path, bad, position):
    path = write(tmp_path, "\n".join([*LINES[:position], bad, *LINES[position:]]), "events.jsonl")
    with pytest.raises(InputError, match=f"events.jsonl, line {position + 1}: "):
        read(path)
    assert len(read(path, "--skip-invalid").events) == 2


def test_an_identical_line_stays_a_repeat_and_a_missing_time_is_passed_on(tmp_path):
    found = read(write(tmp_path, '{"type": "failure", "machine": "A"}\n' * 2))
    assert found.of("failure", "id", "time") == [(None, None)] * 2


def test_names_are_kept_as_written_but_near_misses_are_pointed_out(tmp_path):
    found = read(write(tmp_path, PLAIN + LINES[1].replace("own", "OWN.").replace("José", "josé")))
    assert found.of("failure", "batch") == ["own", "OWN."]
    assert "batches: 'OWN.' and 'own'" in found.notes and "machines: 'José' and 'josé'" in found.notes


def test_options_fill_in_only_what_an_event_lacks(tmp_path):
    found = read(write(tmp_path, PLAIN), "--batch", "given", "--timezone", "Europe/Moscow")
    assert [(event.batch, event.time) for event in found.events] == [
        ("given", datetime(2026, 3, 2, 13, tzinfo=UTC)),
        ("own", datetime(2026, 3, 3, 9, 20, tzinfo=UTC)),
    ]


@pytest.mark.parametrize("option", ["--unit=minutes", "--where=machine=A"])
def test_an_option_for_tables_is_not_silently_ignored(tmp_path, option):
    path = write(tmp_path, PLAIN)
    try:
        said = read(path, option).notes
    except InputError as error:
        said = str(error)
    assert option.partition("=")[0] in said


@pytest.mark.parametrize("name", ["missing.jsonl", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read(tmp_path / name)
