import json
from datetime import UTC, datetime

import pytest

from stream.errors import InputError
from stream.events import Reading
from tests.support.feed import snapshot
from tests.support.inputs import evaluate, read, write
from tests.support.paths import ROOT, shared_data

STAMP = "2026-03-02T16:00:00Z"
PAGE = snapshot("007", 1204.5)
HEADER = "<EquipmentHeader><PIN>007</PIN></EquipmentHeader>"
HOURS = f'<CumulativeOperatingHours datetime="{STAMP}"><Hour>1204.5</Hour></CumulativeOperatingHours>'
IDLE = f'<CumulativeIdleHours datetime="{STAMP}"><Hour>9</Hour></CumulativeIdleHours>'
FLEET = (
    '<Fleet xmlns="http://standards.iso.org/iso/15143/-3" snapshotTime="2026-04-01T00:00:00Z">'
    f"<Equipment>{HEADER}{IDLE}{HOURS}</Equipment></Fleet>"
)
FORMS = {
    "JSON": json.dumps(PAGE),
    "wrapped": json.dumps([{"data": {"Fleet": PAGE}}], indent=1),
    "lower case": json.dumps(PAGE).lower(),
    "attributes marked": json.dumps(PAGE).replace('"datetime"', '"@datetime"').replace("1204.5", '"1204.50"'),
    "no offset": json.dumps(PAGE).replace("Z", ""),
    "an offset and seven decimals": json.dumps(PAGE).replace("16:00:00Z", "18:00:00.0000000+02:00"),
    "epoch seconds": json.dumps(PAGE).replace(f'"{STAMP}"', "1772467200"),
    "epoch milliseconds": json.dumps(PAGE).replace(f'"{STAMP}"', "1772467200000"),
    "a decimal comma": FLEET.replace("1204.5", "1204,5"),
    "serial number only": json.dumps(PAGE).replace('"PIN"', '"PIN": null, "SerialNumber"'),
    **{
        f"a PIN of {word}": json.dumps(PAGE).replace('"PIN"', f'"PIN": "{word}", "SerialNumber"')
        for word in ("missing", "UNKNOWN", "Not Available", "N/A", "00000000000000000", "???")
    },
    "a page on each line": json.dumps(PAGE) + "\n" + json.dumps({"Equipment": []}),
    "XML": FLEET,
    "prefixed": FLEET.replace("<", "<i:").replace("<i:/", "</i:").replace("xmlns", "xmlns:i"),
    "UTF-16": f'<?xml version="1.0" encoding="UTF-16"?>{FLEET}'.encode("utf-16"),
    "datetime as a child": FLEET.replace(f' datetime="{STAMP}">', f"><DateTime>{STAMP}</DateTime>"),
    "header as attributes": FLEET.replace(HEADER, '<EquipmentHeader PIN="007"/>'),
    "duration": FLEET.replace("1204.5", "PT1204H30M"),
    "series": f"<CumulativeOperatingHoursMessages>{HEADER}{HOURS}</CumulativeOperatingHoursMessages>",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    expected = Reading(machine="007", time=datetime(2026, 3, 2, 16, tzinfo=UTC), hours=1204.5)
    assert read(write(tmp_path, FORMS[form], "reply")).events == [expected]


def test_a_vendors_documented_replies():
    def vendor(name, *options):
        return read(shared_data("iso15143") / f"rexroth_{name}.json", *options).of(
            "reading", "machine", "hours"
        )

    assert vendor("fleet_page1") == [("SNP50123123456789", 162), ("SNV50456123456789", 162)]
    assert vendor("single_machine", "--machine-key", "equipmentid") == [("sn50123", 162)]
    assert vendor("hours_timeseries") == [("SNP50123123456789", hours) for hours in range(3, 1000, 10)]
    assert vendor("fleet_empty_page") == []


@pytest.mark.parametrize("hours", ["", "<CumulativeOperatingHours/>", HOURS.replace("1204.5", "")])
def test_missing_hours_are_not_zero(tmp_path, hours):
    found = read(write(tmp_path, FLEET.replace(HOURS, hours)))
    assert found.events == [] and "no hours for 007" in found.notes


def test_a_series_without_a_header_needs_the_machine(tmp_path):
    path = write(tmp_path, f"<CumulativeOperatingHoursMessages>{HOURS}</CumulativeOperatingHoursMessages>")
    with pytest.raises(InputError, match="--machine"):
        read(path)
    assert read(path, "--machine", "A").of("reading", "machine") == ["A"]


@pytest.mark.parametrize(
    ("rules", "causes"),
    [([], []), (["severity:high"], ["100-1 Oil pressure low"]), (["96-*"], ["96-17 Fuel level low"])],
)
def test_fault_codes_are_failures_only_by_a_rule(rules, causes):
    found = read(ROOT / "examples/inputs/series.json", *(f"--failure-code={rule}" for rule in rules))
    assert found.of("failure", "cause") == causes
    assert found.of("failure", "code") == [cause.split()[0] for cause in causes]
    assert f"no --failure-code chooses: {2 - len(causes)}" in found.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FLEET.replace(f' datetime="{STAMP}"', ""), "machine 1 .007.: a reading has no datetime"),
        (FLEET.replace("1204.5", "-3"), "machine 1 .007.: hours"),
        (FLEET.replace("1204.5", "1,204"), "'1,204' is not a number"),
        (FLEET.replace(STAMP, "03/02/2026"), "'03/02/2026' is not a date"),
        (FLEET.replace(STAMP, "0001-01-01T00:00:00"), "is not a date"),
        (FLEET.replace(STAMP, "202603021600"), "is not a date"),
        (FLEET.replace(STAMP, "20260302010000"), "is not a date"),
        (FLEET[:-9], "not valid JSON or XML"),
        (f'<!DOCTYPE a [<!ENTITY b "c">]>{FLEET}', "declares entities"),
        (
            json.dumps(
                {"Equipment": [{"EquipmentHeader": {"OEMName": make, "SerialNumber": "1"}} for make in "AB"]}
            ),
            "also called '1'",
        ),
    ],
)
def test_a_bad_reply_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content))


def test_a_fault_with_no_code_is_not_passed_over(tmp_path):
    path = write(tmp_path, json.dumps({"FaultCode": [{"datetime": STAMP, "SPN": 100, "FMI": 1}]}))
    with pytest.raises(InputError, match="a fault has no CodeIdentifier"):
        read(path, "--machine", "A", "--failure-code", "100-*")


def test_the_repeats_of_a_fault_code_are_one_failure_until_it_has_been_quiet(tmp_path):
    reports = [("100-1", f"03T{hour:02}") for hour in range(24)] + [("110-0", "03T05"), ("100-1", "06T00")]
    page = {
        "CumulativeOperatingHours": [
            {"datetime": STAMP, "Hour": 1000},
            {"datetime": "2026-03-09T16:00:00Z", "Hour": 1100},
        ],
        "FaultCode": [{"datetime": f"2026-03-{at}:00:00Z", "CodeIdentifier": code} for code, at in reports],
    }
    options = ["--machine=A", "--failure-code=1*", "--mtbf-norm=70", "--observed-from=first_reading"]
    assert evaluate(write(tmp_path, json.dumps(page), "series.json"), *options)["default"]["failures"] == 3
