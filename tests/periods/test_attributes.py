"""Attributes change no verdict, and come from registers and logs."""

import random

import pytest

import fleetverdict
from stream.ledger.time_units import NEVER
from stream.sources.importer import Importer
from stream.web.rendering import TEMPLATES
from tests.support.core import Service, daily, event, failure, reading, report_of
from tests.support.inputs import read, write
from tests.support.paths import ROOT

YEAR = 8760
METERS = "Machine,Date,Hour meter\nA,2026-01-01,0\nA,2026-04-01,900\nB,2026-01-01,0\nB,2026-04-01,450\n"
FLEETS = {
    "plain": [
        *daily("A", range(0, 90, 9)),
        *daily("B", range(0, 50, 5)),
        failure("A", 50),
        failure("B", 300),
    ],
    "a flood": [*daily("A", range(0, 90, 9)), *(failure("A", 230 + at / 20, code="E1") for at in range(80))],
    "a wrong clock": [*daily("A", range(0, 90, 9)), *(reading("A", -25 * YEAR + at, at) for at in range(3))],
    "ages": [event("undated", "A", 0), reading("A", 0, 0), failure("A", 30, 30), reading("A", 90, 90)],
}


@pytest.mark.parametrize("name", FLEETS)
@pytest.mark.parametrize("start", ["new", "first_reading"])
def test_attributes_change_nothing_in_a_batch_s_report(name, start):
    times = (-56 * YEAR, -25 * YEAR, 40, 400, 3 * YEAR)
    described = [event("attributes", each, at, values={"site": str(at)}) for each in "AZ" for at in times]
    described += [event("attributes", "A", 60, id="move", values={"owner": each}) for each in "XY"]
    events, service = [*FLEETS[name], *described], Service(observed_from=start)
    random.Random(name).shuffle(events)
    for at in range(0, len(events), 3):
        service.send(events[at : at + 3])
    assert service.report() == service.restarted().report() == report_of(FLEETS[name], observed_from=start)
    table = service.fleet.snapshots["b"].timeline.table
    now = {name: spell.value for name, spell in table.attributes_at("A", NEVER).items()}
    assert now == {"owner": "X or Y", "site": str(3 * YEAR)}
    shown = TEMPLATES.get_template("attributes.html").module.attribute_list(table.attributes_at("A", NEVER))
    assert "<dt>Owner</dt><dd>X or Y <small>since 2026-01-07 12:00 UTC" in shown and "disagree" in shown
    service.send([{**described[4], "void": True}])
    assert service.fleet.snapshots["b"].timeline.table.attributes_at("A", NEVER)["site"].value == "400"


def by(attribute, folder, *tables, days=("2026-01-01", "2026-03-31"), **keys):
    paths = [write(folder, table, f"{number}.csv") for number, table in enumerate(tables)]
    found = fleetverdict.report(paths, *days, by=attribute, observed_from="first_reading", **keys)
    return {row.group: (round(row.operating_hours, 2), row.failures) for row in found.rows}


@pytest.mark.parametrize(
    "register",
    [
        "Machine,Site,From\nA,North,\nA,South,2026-02-01\nB,South,2020-01-01\n",
        "Asset,Site,Owner,Effective date\na,South,X,01.02.2026\na,North,X,13.01.2020\nb,South,Y,13.01.2020\n",
        "Machine,Site,From,To\nA,North,2025-01-01,2026-01-31\nA,South,2026-02-01,\nB,South,2025-01-01,\n",
        "Machine,Site,Valid from,Valid to\nA,North,2025-01-01,2026-02-01\n"
        "A,South,2026-02-01,9999-12-31\nB,South,2025-01-01,\n",
        "Machine,Site,Colour,From\nA,North,red,2025-01-01\nA,South,red,2026-02-01\nB,South,blue,2025-01-01\n",
        "Machine,Site,In service,Out of service\nA,North,2025-01-01,2026-01-31\n"
        "A,South,2026-02-01,\nB,South,2025-01-01,\n",
    ],
)
def test_a_register_that_lists_a_machine_twice_is_a_transfer(tmp_path, register):
    assert by("site", tmp_path, METERS, register) == {"North": (310, 0), "South": (590 + 450, 0)}


@pytest.mark.parametrize(
    "stops",
    [
        "Machine,Site,From,To\nA,North,2026-01-05 08:00,2026-01-05 11:30\n",
        "Machine,Site,From,To\nA,North,2026-01-05,2026-01-06\nA,North,2026-02-05,2026-02-06\n",
        "Machine,Site,From,Defekt\nA,North,2026-01-05,Pumpe\nB,North,2026-02-05,Riemen\n",
    ],
)
def test_a_log_of_stops_is_not_taken_for_a_register(tmp_path, stops):
    with pytest.raises(fleetverdict.InputError, match="each row is a failure"):
        by("site", tmp_path, METERS, stops)


def test_a_stay_ends_with_its_last_day(tmp_path):
    register = "Machine,Customer,From,To\nA,X,2026-01-11,2026-01-20\nB,Y,2025-01-01,2026-01-02\n"
    assert by("customer", tmp_path, METERS, register) == {
        "X": (100, 0),
        "Y": (10, 0),
        "(no customer)": (1240, 0),
    }


def test_every_column_of_a_register_is_an_attribute_in_the_batch_of_the_logs(tmp_path):
    meters = METERS.replace("\n", ",lot 1\n").replace("meter,lot 1", "meter,Batch")
    register = (
        "Machine,Model,Year,Description,Paint colour\nA,T1,2019,truck,red\nB,T2,2019,truck,\nC,T2,2021,,red\n"
    )
    assert by("year", tmp_path, meters, register) == {"2019": (1350, 0)}
    assert by("paint_colour", tmp_path, meters, register) == {"red": (900, 0), "(no paint colour)": (450, 0)}
    assert by("batch", tmp_path, meters, register) == {"lot 1": (1350, 0)}


def test_a_register_can_be_sent_alone(tmp_path):
    found = read(write(tmp_path, 'Machine,Site,Model\nA,"North\npit",T1\nB,,T2\n'))
    assert found.of("attributes", "machine", "values") == [
        ("A", {"Site": "North pit", "Model": "T1"}),
        ("B", {"Model": "T2"}),
    ]
    assert len(found.events) == 2 and "Warning" not in found.notes


def test_a_log_s_site_gives_one_event_for_each_change(tmp_path):
    days = [f"2026-01-{day:02}" for day in range(1, 32)]
    lines = [
        f"{name},{day},{10 * at},{'South' if at >= 20 else 'North'}"
        for at, day in enumerate(days)
        for name in "AB"
    ]
    lines += [f"C{number % 9},2026-01-01,0,North" for number in range(9_000)] + [
        "A,2026-02-01,310,East",
        "A,2026-02-02,320,East",
    ]
    log = "\n".join(["Machine,Date,Hour meter,Site", *lines[61::-1], *lines[62:]])
    assert by("site", tmp_path, log) == {"East": (10, 0), "North": (400, 0), "South": (210, 0)}
    assert len(read(write(tmp_path, "\n".join(log.splitlines()[:63]))).of("attributes", "values")) == 4


def test_a_site_in_work_orders_reaches_back_and_yields_to_a_register(tmp_path):
    orders = "Machine,Failure date,Site,Location\nA,2026-02-01,North,boom\n"
    orders += "A,2026-03-01,South,cab\nB,2026-03-05,South,cab\n"
    assert by("site", tmp_path, METERS, orders) == {"North": (590, 1), "South": (310 + 450, 2)}
    assert by("site", tmp_path, METERS, orders, "Machine,Site\nA,West\nB,West\n") == {"West": (1350, 3)}
    with pytest.raises(fleetverdict.InputError, match="no machine has the attribute 'location'"):
        by("location", tmp_path, METERS, orders)


def test_a_month_s_row_belongs_wholly_to_its_site(tmp_path):
    log = "Machine,Month,Site,Hours worked,Failures\nA,2026-01,North,400,3\n"
    log += "A,2026-02,South,300,1\nA,2026-03,North,200,0\n"
    assert by("site", tmp_path, log) == {"North": (600, 3), "South": (300, 1)}


@pytest.mark.parametrize("where", ["Date=2025-12*", "Date!=2024*", "Month=December", "FY=2025", "Date=2031*"])
def test_a_filter_on_dates_stops_and_the_report_gives_the_true_mtbf(tmp_path, where):
    """Two years' hours over one month's failures gave an MTBF 24 times too high."""
    meters = write(
        tmp_path, "Machine,Read on,Hour meter\nA,2024-01-01,0\nA,2025-12-01,7750\nA,2026-01-01,8096\n"
    )
    rows = "Machine,Date,Cause,Month,FY\nA,2024-05-02,leak,May,2024\nA,2025-12-09,leak,December,2025\n"
    files = [meters, write(tmp_path, rows, "orders.csv")]
    with pytest.raises(fleetverdict.InputError, match=r"orders.csv: .* false MTBF.*`fleetverdict report`"):
        fleetverdict.describe(files, observed_from="new", where=where)
    assert fleetverdict.report(files, "2025-12", observed_from="new", ignore="FY").total.mtbf == 346


@pytest.mark.parametrize(
    ("where", "failures"), [("Date!=2026-01-05", 2), ("Closed!=", 2), ("Year=2019", 2), ("Date=*", 3)]
)
def test_a_filter_that_picks_no_period_is_allowed(tmp_path, where, failures):
    rows = "A,2026-01-05,leak,2026-01-06,2019\nA,2026-02-05,leak,,2019\nB,2026-03-05,leak,2026-03-06,2021\n"
    files = [
        write(tmp_path, METERS),
        write(tmp_path, "Machine,Date,Cause,Closed,Year\n" + rows, "orders.csv"),
    ]
    assert fleetverdict.describe(files, observed_from="new", where=where)["default"].failures == failures


def test_assumed_hours_that_end_before_the_failures_give_no_lifetime_figure(tmp_path):
    orders = write(tmp_path, "Machine,Date,Cause\nA,2026-01-31,leak\nA,2026-02-20,leak\n")
    keys = {"hours_per_day": 10, "start": "2026-01-01", "end": "2026-01-31", "observed_from": "first_reading"}
    with pytest.raises(fleetverdict.InputError, match=r"false MTBF.*`fleetverdict report`"):
        fleetverdict.describe(orders, **keys)
    assert fleetverdict.report(orders, "2026-01", **keys).total.mtbf == 310


def test_a_saved_recipe_keeps_the_transfers(tmp_path):
    files = sorted((ROOT / "examples" / "period").glob("*.csv"))
    config = write(tmp_path, '[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70\n', "fleet.toml")
    expected = fleetverdict.report(files, by="site", config=config)
    importer = Importer(files)
    assert sum(event.type == "attributes" for event, _ in importer.events()) == 7
    config.write_text(config.read_text() + importer.recipes())
    assert fleetverdict.report(files, by="site", config=config) == expected
