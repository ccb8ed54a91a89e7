"""Parts, replacements and modifications in tables, against lives that are worked out here."""

import json
import random
import shlex
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import pytest
from scipy.stats import CensoredData, weibull_min

from stream.errors import InputError
from tests.support.inputs import read
from tests.support.questions import figures, offers, run

JUDGE = ["evaluate", "--json", "--mtbf-norm", "70", "--observed-from", "first_reading"]
MACHINES, DAYS, PLANNED_AT = ("L-1", "L-2", "L-3", "L-4"), 300, 90


class Change(NamedTuple):
    machine: str
    day: int
    side: str
    failed: bool

    @property
    def date(self):
        return dated(self.day)

    @property
    def hours(self):
        return 10 * self.day


def dated(day):
    return date(2025, 1, 1) + timedelta(day)


def simulate():
    """Two pumps a machine, at 10 h a day. Gives the changes, and the shape and scale of their lives."""
    chance, changes, ended, censored = random.Random(5), [], [], []
    for machine in MACHINES:
        for side in ("left", "right"):
            day = 0
            while day + (life := min(round(chance.weibullvariate(90, 3)), PLANNED_AT)) < DAYS:
                day += life
                changes.append(Change(machine, day, side, life < PLANNED_AT))
                (ended if life < PLANNED_AT else censored).append(10 * life)
            censored.append(10 * (DAYS - day))
    shape, _, scale = weibull_min.fit(CensoredData(ended, right=censored), floc=0)
    return sorted(changes), shape, scale


CHANGES, SHAPE, SCALE = simulate()
FAILED, PLANNED = ([each for each in CHANGES if each.failed == failed] for failed in (True, False))
READINGS = [(machine, dated(day), 10 * day) for machine in MACHINES for day in range(0, DAYS + 1, 50)]
METERS = {"meters.csv": ["Machine,Date,Hours", *("{},{},{}".format(*each) for each in READINGS)]}


def rows(form, changes=CHANGES, codes=("", "")):
    return [form.format(c=c, n=1000 + CHANGES.index(c), code=codes[not c.failed]) for c in changes]


def orders(header, form, codes, *more):
    return METERS | {"orders.csv": [header, *rows(form, codes=codes), *more]}


FAILURES = {
    "failures.csv": [
        "Machine,Failure date,Part,Position",
        *rows("{c.machine},{c.date},Pump,{c.side}", FAILED),
    ]
}
LAYOUTS = {
    "one log in the product's own names": (
        {
            "log.csv": [
                "type,machine,time,hours,part,position,name,system",
                *("reading,{},{},{},,,,".format(*each) for each in READINGS),
                *rows(
                    "{code},{c.machine},{c.date},{c.hours},pump,{c.side},,", codes=("failure", "replacement")
                ),
                "modification,L-1,2025-06-01,,,,guard,engine",
            ]
        },
        "",
    ),
    "separate logs, with a type": (
        METERS
        | FAILURES
        | {
            "changes.csv": [
                "type,machine,time,hours,part,position",
                *rows("replacement,{c.machine},{c.date},{c.hours},pump,{c.side}", PLANNED),
            ]
        },
        "",
    ),
    "a log of changes with nothing to say so": (
        METERS
        | FAILURES
        | {
            "changes.csv": [
                "Unit,Install date,SMU,Part name,Side",
                *rows("{c.machine},{c.date},{c.hours},PUMP,{c.side}", PLANNED),
            ]
        },
        "--kind changes.csv=replacement",
    ),
    "a table of ages": (
        {
            "ages.csv": [
                "machine,hours,event,part,position",
                *rows("{c.machine},{c.hours},{code},pump,{c.side}", codes=("failure", "replacement")),
                *(f"{machine},3000,end,," for machine in MACHINES),
            ]
        },
        "",
    ),
    "a table of ages in ones and zeros": (
        {
            "ages.csv": [
                "machine,hours,event,part,position",
                *rows("{c.machine},{c.hours},{code},pump,{c.side}", codes="10"),
                *(f"{machine},3000,0,," for machine in MACHINES),
            ]
        },
        "--value event=0=renewal",
    ),
    "Maximo, with an order that is not done and one that is cancelled": (
        orders(
            "WONUM,ASSETNUM,WORKTYPE,STATUS,ACTFINISH,Part,Position",
            "{n},{c.machine},{code},CLOSE,{c.date},Pump,{c.side}",
            ("CM", "PM"),
            "1,L-1,PM,CLOSE,2025-02-01,,",
            "2,L-1,PM,WAPPR,2025-02-02,Pump,left",
            "3,L-2,PM,CAN,2025-02-02,Pump,left",
        ),
        "--value WORKTYPE=PM=renewal",
    ),
    "SAP, whose object part is the system too": (
        orders(
            "Notification,Equipment,Notif.date,Breakdown,Object part,Position",
            "{n},{c.machine},{c.date:%d.%m.%Y},{code},Pump,{c.side}",
            ("X", ""),
        ),
        "--column 'part=Object part' --value 'Breakdown=(blank)=renewal'",
    ),
    "Fleetio, with a location on the machine": (
        orders(
            "Vehicle Name,Completed At,Repair Priority Class,Part,Location",
            "{c.machine},{c.date:%m/%d/%Y},{code},Pump,{c.side}",
            ("Non-Scheduled", "Scheduled"),
        ),
        "--value 'Repair Priority Class=Scheduled=renewal' --column position=Location",
    ),
    "a flag for planned work": (
        orders("Asset,Date,Planned,Part,Side", "{c.machine},{c.date},{code},Pump,{c.side}", ("no", "yes")),
        "--value 'Planned=*=renewal'",
    ),
    "removals with a flag for failures": (
        orders("Asset,Date,Failed,Part,Side", "{c.machine},{c.date},{code},Pump,{c.side}", ("yes", "no")),
        "--value Failed=no=renewal",
    ),
    "removals with a reason": (
        orders(
            "Asset,Date,Part,Side,Removed for", "{c.machine},{c.date},Pump,{c.side},{code}", ("Failed", "Due")
        ),
        "--kind orders.csv=replacement --column 'type=Removed for' "
        "--value Failed=failure --value Due=replacement",
    ),
    "components, with the word replacement beside failure": (
        orders(
            "Machine,Date,Type,Component,Position",
            "{c.machine},{c.date},{code},Pump,{c.side}",
            ("failure", "replacement"),
        ),
        "--value replacement=replacement --column part=Component",
    ),
    "a Russian log": (
        METERS
        | {
            "orders.csv": [
                "Машина;Дата;Тип;Деталь;Сторона",
                *rows(
                    "{c.machine};{c.date:%d.%m.%Y};{code};Pump;{c.side}", codes=("отказ", "плановая замена")
                ),
            ]
        },
        "",
    ),
    "JSON records": (
        METERS
        | {
            "orders.json": rows(
                '{{"asset": "{c.machine}", "date": "{c.date}", "workType": "{code}", "partName": "Pump", '
                '"position": "{c.side}"}}',
                codes=("Breakdown", "Planned replacement"),
            )
        },
        "",
    ),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(files):
    for name, lines in files.items():
        Path(name).write_text(lines if isinstance(lines, str) else "\n".join(lines) + "\n")
    return list(files)


def log(text, *options):
    return read(*written({"log.csv": text}), *options)


def totals(files, *options):
    report = figures(run(*JUDGE, *written(files), *options))
    return report["operating_hours"], report["failures"]


def check_pump(result):
    report = figures(result)
    (pump,) = report["parts"]
    assert (report["operating_hours"], report["failures"]) == (10 * DAYS * len(MACHINES), len(FAILED))
    assert (pump["shape"], pump["scale"]) == pytest.approx((SHAPE, SCALE), rel=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_lives_and_so_does_its_saved_recipe(layout):
    files, options = written(LAYOUTS[layout][0]), shlex.split(LAYOUTS[layout][1])
    if options and "SAP" not in layout:
        assert offers(run(*JUDGE, *files))
    check_pump(run(*JUDGE, *files, *options))
    printed = run("check", *files, *options).stdout
    Path("fleet.toml").write_text(printed[printed.index("# The recipe") :])
    check_pump(run(*JUDGE, *files, "--config", "fleet.toml"))


ORDERS = """Machine,Date,Hours,Work type,Part,Downtime
A,2026-01-01,100,PM,pump,2
A,2026-02-01,400,CM,pump,5
A,2026-03-01,700,PM,,1
A,2026-04-01,900,PM,pump,3
"""


def test_planned_work_is_asked_about_and_either_answer_keeps_its_readings_and_stops():
    ((renews, leaves),) = offers(run(*JUDGE, *written({"log.csv": ORDERS})))
    assert renews.totals == leaves.totals == (1, 800, 1)
    with_parts, without = log(ORDERS, *renews.options), log(ORDERS, *leaves.options)
    assert with_parts.of("replacement", "part", "hours") == [("pump", 100), ("pump", 900)]
    assert [each for each in with_parts.events if each.type != "replacement"] == without.events
    assert without.of("downtime", "duration_hours") == [2, 1, 3] and "2 replacements" in with_parts.notes


def test_planned_work_on_a_part_that_never_fails_stops_nothing():
    found = log(ORDERS.replace("PM,pump", "PM,filter"))
    assert not found.of("replacement", "part") and "--value 'Work type=PM=renewal'" in found.notes


def test_a_fitting_from_before_the_record_adds_no_hours_and_a_later_one_is_a_reading():
    text = """type,machine,time,hours,part
replacement,A,2025-06-01,4000,pump
reading,A,2026-01-01,5000,
reading,A,2026-01-11,5100,
failure,A,2026-02-01,5300,pump
replacement,A,2026-03-01,5600,pump
"""
    report = figures(run(*JUDGE, *written({"log.csv": text})))
    assert (report["operating_hours"], report["failures"], report["parts"][0]["failures"]) == (600, 1, 1)
    alone = log(
        "type,machine,time,hours,part\nreplacement,A,2025-06-01,4000,p\nreplacement,A,2026-03-01,5600,p"
    )
    assert [each.type for each in alone.events] == ["replacement"] * 2 and "Warning" not in alone.notes


def test_a_fitting_after_readings_that_were_read_as_columns_is_a_reading():
    lines = [f"reading,M{number},2026-01-01,100," for number in range(12_000)]
    files = {"log.csv": ["type,machine,time,hours,part", *lines, "replacement,M11999,2026-01-09,150,pump"]}
    assert totals(files) == (50, 0)


def test_a_fitting_from_before_the_log_assumes_no_hours():
    text = "type,machine,time,hours,part\nreplacement,A,2025-01-01,70,pump\nreplacement,A,2025-02-01,,hose\n"
    text += "failure,A,2026-01-01,,pump\nfailure,A,2026-01-10,,pump\n"
    assert totals({"log.csv": text}, "--hours-per-day", "10", "--hours-are", "meter") == (100, 2)


def test_a_fitting_before_the_start_of_a_table_of_ages_adds_no_hours():
    text = (
        "machine,hours,event,part\nA,4000,replacement,pump\nA,5000,start,\nA,5300,failure,pump\nA,5600,end,\n"
    )
    report = figures(run(*JUDGE, *written({"log.csv": text})))
    assert (report["operating_hours"], report["parts"][0]["failures"]) == (600, 1)


@pytest.mark.parametrize(
    ("title", "hours"),
    [("Hours since last replacement", (800, 1200)), ("Hours since last failure", (800, 900))],
)
def test_a_counter_restarts_where_its_title_says(title, hours):
    found = log(f"Machine,{title},Event,Part\nA,500,failure,p\nA,300,replacement,p\nA,400,failure,p\n")
    assert (*found.of("replacement", "hours"), found.of("failure", "hours")[-1]) == hours


def test_a_replacement_has_the_sum_of_the_hours_worked_in_their_unit():
    text = "Machine,Date,Type,Hours worked (min),Part\nA,2026-01-01,reading,480,\n"
    text += "A,2026-01-02,replacement,240,pump\nA,2026-01-03,failure,120,pump\nA,2026-01-04,reading,60,\n"
    assert log(text).of("replacement", "hours") == [12] and totals({"log.csv": text}) == (15, 1)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("Machine,Date,Type\nA,2026-01-01,Replacement\nA,2026-02-01,PM", ["failure"]),
        ("Machine,Date,Type,Component\nA,2026-01-01,Replacement,pump\nA,2026-02-01,PM,", ["failure"]),
        ("Machine,Date,Type,Part\nA,2026-01-01,Replacement,pump\nA,2026-02-01,Repair,pump", None),
        ("Machine,Date,Work type,Part\nA,2026-01-01,Replacement,pump\nA,2026-02-01,CM,pump", None),
        ("type,machine,time,component\nreplacement,A,2026-01-01,pump", None),
        ("Machine,Hours,Event,Part\nA,100,Replacement,seat\nA,200,End,", None),
    ],
)
def test_the_word_replacement_stays_a_failure_or_is_asked_about(text, kinds):
    if kinds:
        assert [each.type for each in log(text).events] == kinds
    else:
        with pytest.raises(InputError, match="eplacement' may or may not follow a failure"):
            log(text, "--skip-invalid")


@pytest.mark.parametrize(
    ("titles", "cells", "slot"),
    [
        ("Parts,Position", "120.50,left", (None, None)),
        ("Part (EUR),Name", "120,Joe", (None, None)),
        ("Part,Position", 'pump,"61.49,23.76"', ("pump", None)),
        ("Part,Position", "6204-2RS,2", ("6204-2RS", "2")),
    ],
)
def test_a_cost_is_no_part_and_a_place_no_position(titles, cells, slot):
    assert log(f"Machine,Failure date,{titles}\nA,2026-01-01,{cells}").of("failure", "part", "position") == [
        slot
    ]


def test_a_component_stays_the_system_and_can_be_the_part_too():
    text = "Machine,Failure date,Component\nA,2026-01-01,pump\n"
    assert log(text).of("failure", "system", "part") == [("pump", None)]
    assert "--column part=Component" in log(text).notes
    assert log(text, "--column", "part=Component").of("failure", "system", "part") == [("pump", "pump")]


def test_a_list_of_parts_with_hours_is_not_taken_for_a_meter_log():
    text = "machine,time,hours,part\nA,2026-01-01,100,pump\nA,2026-03-01,700,pump\n"
    (answers,) = offers(run(*JUDGE, *written({"log.csv": text})))
    assert {"failure", "replacement"} <= {each.options[-1] for each in answers}


def test_a_kind_for_all_files_does_not_make_replacements_of_failures():
    files = written(FAILURES | {"changes.csv": "Machine,Date,Part\nL-1,2025-02-01,Pump\n"})
    with pytest.raises(InputError, match="--kind NAME=replacement"):
        read(*files, "--kind", "replacement")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("type,machine,time,name,system\nmodification,A,2026-01-01,kit,pump", ""),
        ("Machine,Date,Retrofit,Component\nA,2026-01-01,kit,pump", ""),
        ("Machine,Date installed,Modification,Part\nA,2026-01-01,kit,pump", ""),
        ("machine,time,name,system\nA,2026-01-01,kit,pump", "--kind modification"),
        (
            "Unit,Date,Campaign,System,Status\nA,2026-01-01,kit,pump,Closed\nB,,kit,pump,Open",
            "--kind modification",
        ),
        (
            "Unit,Date,Job type,Summary,System\nA,2026-01-01,ECO,kit,pump",
            "--value ECO=modification --column name=#4",
        ),
    ],
)
def test_modifications(text, options):
    found = log(text, *shlex.split(options)).events
    assert [(each.type, each.machine, each.name, each.system) for each in found] == [
        ("modification", "A", "kit", "pump")
    ]


@pytest.mark.parametrize(
    "text",
    [
        "machine,time,hours,name,system\nA,2026-01-01,700,kit,pump\nB,2026-01-05,900,kit,pump",
        "machine,time,name,system\nA,2026-01-01,kit,pump\nB,2026-01-05,kit,pump",
        "type,machine,time,name\nmodification,A,2026-01-01,Joe\nfailure,A,2026-01-05,Ann",
    ],
)
def test_a_name_that_may_be_anything_is_asked_about(text):
    with pytest.raises(InputError, match="--column name=name"):
        log(text)


def test_a_recipe_from_before_its_orders_renewed_parts_warns_of_open_ones():
    files = written(
        {"log.csv": "Machine,Date,Type,Status,Item\nA,2026-01-01,PM,Open,pump\nA,2026-02-01,CM,Open,pump"}
    )
    printed = run("check", *files).stdout
    Path("fleet.toml").write_text(printed[printed.index("# The recipe") :])
    options = ["--config", "fleet.toml", "--column", "part=Item", "--value", "Type=PM=renewal"]
    assert "work in the state 'Open' is done" in run(*JUDGE, *files, *options).stderr


def test_a_meter_log_with_a_model_under_modification_is_a_meter_log():
    found = log("Machine,Date,Hours,Modification,Name\nA,2026-01-01,0,Mk2,Joe\nA,2026-02-01,300,Mk2,Joe\n")
    assert found.of("reading", "hours") == [0, 300] and not found.of("modification", "name")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("WO,Machine,Failure date,Part\n7,A,2026-01-05,pump\n7,A,2026-01-05,hose\n", []),
        (
            "Machine,Failure date,Until,Part\nA,2026-01-05 08:00,2026-01-05 09:00,pump\n"
            "A,2026-01-05 09:00,2026-01-05 10:00,hose\n",
            ["--column", "log.csv:end=Until"],
        ),
    ],
)
def test_one_failure_with_a_row_for_each_part(text, options):
    meters = "Machine,Date,Hours\nA,2026-01-01,0\nA,2026-01-11,100\n"
    result = run(*JUDGE, *written({"log.csv": text, "meters.csv": meters}), *options)
    report = figures(result)
    assert report["failures"] == 1 and "Warning: log.csv" not in result.stderr
    assert {each["part"]: each["failures"] for each in report["parts"]} == {"pump": 1, "hose": 1}


def test_a_cancelled_line_withdraws_only_its_own_replacement():
    text = "WO,Machine,Date,Part,Status\n7,A,2026-01-05,pump,Cancelled\n7,A,2026-01-05,hose,Closed\n"
    found = [(each.type, each.part, each.void) for each in log(text, "--kind", "replacement").events]
    assert found == [("replacement", "pump", True), ("replacement", "hose", False)]


ALIKE = "Machine,Failure date,Hours,Part\nA,2026-01-05,40,pump\nA,2026-01-05,40,hose\nA,2026-01-09,80,pump\n"


def test_reading_the_parts_of_what_the_release_published_adds_no_failure():
    """These are the events that commit 4494efa made of the table."""
    first = {"type": "failure", "machine": "A", "time": "2026-01-05T00:00:00", "hours": 40.0}
    before = [
        first,
        first | {"id": "f494ec4bf7ed9dd8a8d2#2"},
        first | {"time": "2026-01-09T00:00:00", "hours": 80.0},
    ]
    files = {
        "before.jsonl": list(map(json.dumps, before)),
        "meters.csv": "Machine,Date,Hours\nA,2026-01-01,0\n",
        "log.csv": ALIKE,
    }
    report = figures(run(*JUDGE, *written(files)))
    assert report["failures"] == 3
    assert {each["part"]: each["failures"] for each in report["parts"]} == {"pump": 2, "hose": 1}


@pytest.mark.parametrize(
    ("other", "failures"),
    [
        ("Machine,Failure date,Hours,Part\nA,2026-01-05,40,hose\nA,2026-01-05,40,pump\n", 3),
        ("Machine,Failure date,Hours\nA,2026-01-05,40\nA,2026-01-05,40\n", 3),
        ("Machine,Failure date,Hours,Part\nA,2026-01-09,80,belt\n", 4),
    ],
)
def test_exports_that_overlap_count_each_failure_once(other, failures):
    files = {"a.csv": ALIKE, "b.csv": other, "meters.csv": "Machine,Date,Hours\nA,2026-01-01,0\n"}
    assert totals(files) == (80, failures)
