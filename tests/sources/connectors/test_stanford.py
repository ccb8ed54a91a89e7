from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings, strategies

from stream.errors import InputError
from tests.support.core import report_of
from tests.support.inputs import evaluate, read, write
from tests.support.paths import ROOT, shared_data

SAW = "<Repair><OtherRepairReason>Saw unit</OtherRepairReason></Repair>"
HOSE = "<Repair><CarrierRepairReason><Hydraulics>Hose</Hydraulics></CarrierRepairReason></Repair>"
SERVICE = "<Maintenance/>"


def at(hours):
    return datetime(2026, 3, 2, tzinfo=UTC) + timedelta(hours=hours)


def record(start, hours, down=None, engine=True):
    """The engine runs all through a record that is no down time."""
    what = f"<IndividualMachineDownTime>{down}</IndividualMachineDownTime>"
    data = f"<OtherMachineData><EngineTime>{0 if down else hours * 3600}</EngineTime></OtherMachineData>"
    return (
        f"<IndividualMachineWorkTime><MonitoringStartTime>{at(start).isoformat()}</MonitoringStartTime>"
        f"<MonitoringTimeLength>{hours * 3600}</MonitoringTimeLength>{data if engine else ''}"
        f"{what if down else '<IndividualMachineRunTimeCategory/>'}</IndividualMachineWorkTime>"
    )


def combined(start, end, *downs):
    """Its down times have no start of their own."""
    stops = (
        f"<CombinedMachineDownTime>{each}<TimeLength>900</TimeLength></CombinedMachineDownTime>"
        for each in downs
    )
    return (
        f"<CombinedMachineWorkTime><StartTime>{at(start).isoformat()}</StartTime>{''.join(stops)}"
        f"<CombinedEndTime>{at(end).isoformat()}</CombinedEndTime></CombinedMachineWorkTime>"
    )


def mom(made, meter_hours, *parts, key="K", version="3.1"):
    return (
        f'<OperationalMonitoring xmlns="urn:skogforsk:stanford2010" version="{version}">'
        f"<OperationalMonitoringHeader><CreationDate>{at(made).isoformat()}</CreationDate>"
        f"</OperationalMonitoringHeader><Machine><MachineKey>{key}</MachineKey>{''.join(parts)}"
        f"<MachineEngineTime>{meter_hours * 60}</MachineEngineTime></Machine></OperationalMonitoring>"
    )


def files(folder, *texts):
    return [write(folder, text, f"{number}.mom") for number, text in enumerate(texts)]


def totals(*arguments, observed_from="first_reading"):
    (report,) = evaluate(*arguments, "--mtbf-norm", 70, "--observed-from", observed_from).values()
    return report["operating_hours"], report["failures"]


@pytest.mark.parametrize(
    ("name", "meter", "repairs"),
    [
        ("rottne-2.0", 1234.25, 0),
        ("komatsu-2.1", 8793.25, 0),
        ("komatsu-3.0", 3333.9, 2),
        ("ponsse-3.1", 4369, 1),
    ],
)
def test_real_files(tmp_path, name, meter, repairs):
    path = shared_data("stanford") / f"{name}.mom"
    assert totals(path, write(tmp_path, path.read_bytes()), observed_from="new") == (meter, repairs)
    hours, failures = totals(path)
    assert 0 < hours < 50 and failures == repairs
    assert "worked before their first report" in read(path).notes


def test_the_events_of_one_file():
    found = read(ROOT / "examples" / "harvester.mom")
    assert found.of("reading", "machine", "time", "hours") == [
        ("0042-example", at(6), 1200),
        ("0042-example", at(16), 1208),
    ]
    assert found.of("failure", "time", "system", "cause", "repair_hours") == [
        (at(11), "harvesting head", "Hydraulics: Hose (pipe); Slang på såg", 1.5)
    ]
    assert found.of("downtime", "time", "reason", "duration_hours") == [(at(15.5), "maintenance", 0.5)]


@settings(max_examples=25)
@given(
    strategies.lists(strategies.tuples(strategies.integers(0, 11), strategies.integers(1, 12)), max_size=4),
    strategies.integers(1, 11),
)
def test_any_overlapping_reports_give_what_one_whole_report_does(tmp_path_factory, extracts, cut):
    """Twelve days of eight hours, and a repair on every third."""
    days = [record(24 * day, 8) + (record(24 * day + 8, 1, SAW) if day % 3 == 0 else "") for day in range(12)]
    spans = [(0, cut), (cut, 12), *((first, last) for first, last in extracts if first < last)]
    texts = [mom(24 * last - 4, 500 + 8 * last, *days[first:last]) for first, last in spans]
    paths = files(tmp_path_factory.mktemp("reports"), *texts)
    assert totals(*paths) == (96, 4) and "no report covers" not in read(*paths).notes
    apart = report_of([{**event.model_dump(), "batch": "b"} for path in paths for event in read(path).events])
    assert (apart.operating_hours, apart.failures, apart.indicators.mttr) == (96, 4, 1)
    assert "id_conflict" not in [each.code for each in apart.warnings]


@pytest.mark.parametrize(
    ("texts", "repairs"),
    [
        pytest.param([mom(9, 8, record(8, 1, SAW)), mom(20, 8, record(8, 3, SAW))], [3], id="still going on"),
        pytest.param(
            [mom(9, 8, record(8, 1, SAW)), mom(20, 8, record(9, 2, SAW))], [3], id="cut by the report"
        ),
        pytest.param([mom(20, 8, record(8, 1, SAW), record(9, 2, SAW))], [3], id="cut by a change of shift"),
        pytest.param([mom(20, 8, record(8, 1, SAW), record(9, 2, HOSE))], [1, 2], id="two things repaired"),
        pytest.param([mom(20, 8, record(8, 1, SAW), record(10, 2, SAW))], [1, 2], id="broken again"),
        pytest.param(
            [mom(10, 8, record(8, 1, SAW)), mom(20, 8, record(8, 1, HOSE))], [1], id="another reason"
        ),
        pytest.param([mom(10, 8, record(8, 1, SAW)), mom(20, 8, record(8, 1, SERVICE))], [], id="no repair"),
        pytest.param([mom(20, 8, combined(0, 8, SAW, SAW), combined(8, 16, SAW))], [0.25] * 3, id="untimed"),
        pytest.param(
            [mom(9, 8, combined(0, 8, SAW, SAW)), mom(20, 8, combined(2, 16, SAW, SAW, SAW))],
            [0.25] * 3,
            id="untimed twice",
        ),
    ],
)
def test_what_is_one_repair(tmp_path, texts, repairs):
    paths = files(tmp_path, *texts)
    for found in (read(*paths), read(*reversed(paths))):
        assert found.of("failure", "repair_hours") == repairs
        assert len(set(found.of("failure", "id"))) == len(repairs)


def test_a_repair_that_opens_the_first_report_counts(tmp_path):
    assert totals(*files(tmp_path, mom(10, 508, record(0, 1, SAW), record(1, 8, engine=False)))) == (8, 1)


def test_old_reports_that_were_made_on_one_day_share_its_meter(tmp_path):
    paths = files(tmp_path, mom(900, 700, record(0, 8), record(8, 1, SAW)), mom(900.01, 700, record(100, 6)))
    assert totals(*paths) == (14, 1)


def test_hours_that_no_report_covers_are_named(tmp_path):
    paths = files(tmp_path, mom(9, 508, record(0, 8)), mom(209, 556, record(200, 8)))
    assert "no report covers: K (40 h)" in read(*paths).notes


@pytest.mark.parametrize(
    ("meter", "part", "version", "options", "hours"),
    [
        (600, "", "3.1", [], 600),
        (600, "", "3.1", ["--unit", "seconds"], 10),
        (600, "<EngineMinutes>590</EngineMinutes>", "3.1", [], 10),
        (600, "<EngineMinutes>35900</EngineMinutes>", "3.1", ["--unit", "seconds"], 600),
        (600, "<MachineApplicationVersion>MaxiXplorer 3.3</MachineApplicationVersion>", "2.1", [], 10),
        (600_000, "", "3.1", [], 10_000),
    ],
)
def test_the_meters_unit(tmp_path, meter, part, version, options, hours):
    found = read(*files(tmp_path, mom(9, meter, part, version=version)), *options)
    assert found.of("reading", "hours") == [hours] and ("read as seconds" in found.notes) == (hours != meter)


def test_a_name_that_two_machines_share_is_refused_and_a_serial_number_joins_two_keys(tmp_path):
    both = "<MachineUserID>1</MachineUserID><BaseMachineManufacturerID>{}</BaseMachineManufacturerID>"
    paths = files(tmp_path, *(mom(9, 8, both.format(serial), key=key) for serial, key in ("SK", "SL", "TM")))
    assert read(*paths).of("reading", "machine") == list("KLM")
    assert read(*paths, "--machine-key", "BaseMachineManufacturerID").of("reading", "machine") == list("SST")
    with pytest.raises(InputError, match="calls another machine '1' too"):
        read(*paths, "--machine-key", "MachineUserID")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mom(9, 8)[:-30], "not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + mom(9, 8), "declares entities"),
        (
            mom(9, 8).replace("OperationalMonitoring", "HarvestedProduction"),
            "is a StanForD HarvestedProduction",
        ),
        (mom(9, -8), "MachineEngineTime: should be a number"),
        (mom(9, 8, key=""), "it has no MachineKey"),
        (mom(9, 8, record(0, 1), record(1, -1, SAW)), "work-time record 2: MonitoringTimeLength"),
        (mom(9, 8, record(0, 1).replace("2026-", "26/")), "record 1: MonitoringStartTime: '26/03"),
        (mom(9, 8).replace("2026-", "0001-"), "has no CreationDate"),
    ],
)
def test_a_bad_file_says_why(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(*files(tmp_path, text))
