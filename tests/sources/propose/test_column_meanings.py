"""What the columns and rows of a table are taken to be."""

import csv
from datetime import UTC, datetime, timedelta

import pytest

from stream.errors import InputError
from tests.support.inputs import evaluate, read, write
from tests.support.paths import shared_data

METERS = "machine,date,hours\nA,2026-03-02,100\nA,2026-03-12,180\n"
JUDGED = ("--mtbf-norm", 70, "--observed-from", "first_reading")


def totals(*arguments):
    (report,) = evaluate(*arguments, *JUDGED).values()
    return report["machines"], report["operating_hours"], report["failures"]


def test_every_type_of_event_under_the_names_of_its_fields(tmp_path):
    found = read(
        write(
            tmp_path,
            "type,machine,time,batch,id,revision,void,hours,reason,duration_hours,old_hours,new_hours,success,"
            "design_fixed,cause,labour_hours,cost\n"
            "failure,A,2026-03-02,b,0881,2,true,5,,,,,,,wear,1:30,(12.50)\n"
            "downtime,A,2026-03-03,,,,,,Organizational,4\n"
            "meter_change,A,2026-03-04,,,,,,,,2703,0\n"
            "demand,A,2026-03-05,,,,,,,,,,FALSE,yes\n"
            "retired,A,2026-03-06,,,,,9,worn out\n",
        )
    )
    failure = ("b", "0881", 2, True, 5, "wear", 1.5, -12.5)
    assert found.of(
        "failure", "batch", "id", "revision", "void", "hours", "cause", "labour_hours", "cost"
    ) == [failure]
    assert found.of("downtime", "reason", "duration_hours", "batch") == [("organisational", 4, None)]
    assert found.of("meter_change", "old_hours", "new_hours") == [(2703, 0)]
    assert found.of("demand", "success", "design_fixed") == [(False, True)]
    assert found.of("retired", "reason", "hours") == [("worn_out", 9)]
    assert len(found.events) == 5


ANSWERS = {
    ("hours,id,status", "r"): "--ignore status",
    ("hours,отказ", "rfr"): "--value ТО=maintenance",
    ("hours,type,failed", "rff"): "--column end=",
    ("hours,count", "rpffpr"): "--column count=count",
    ("count,system", "fff"): "--column count=count --kind failure",
    **dict.fromkeys(
        [("hours,system", "f"), ("hours,work order", "f"), ("description", "f")], "--kind failure"
    ),
}


@pytest.mark.parametrize(
    ("header", "rows", "kinds"),
    [
        ("hours", ["5"], "r"),
        ("hours,id,status", ["5,17,1"], "r"),
        ("hours,event", ["5,0", "6,1.0", "7,0"], "rfr"),
        ("hours,what", ["5,Failure"], "f"),
        ("hours,type,event", ["5,Excavator,failure"], "f"),
        ("hours,status", ["5,ok", "6,failed"], "rf"),
        ("hours,отказ", ["5,нет", "6,течь масла", "7,"], "rfr"),
        ("hours,отказ", ["5,не выявлено", "6,не заводится", "7,ТО"], "rfr"),
        ("hours,type,failed", ["5,repair,no", "6,maintenance,yes", "7,repair,"], "rff"),
        ("hours,count", ["5,0", "6,2"], "rpffpr"),
        ("hours,failures", ["5,0", "6,2", "7,"], "rpffprr"),
        ("count,system", ["2,engine", ",pump"], "fff"),
        ("hours,system", ["5,engine"], "f"),
        ("hours,work order", ["5,17"], "f"),
        ("description", ["hose"], "f"),
        ("hours,type,duration", ["5,ТО-1,", "6,maintenance,2"], "rrd"),
        ("hours,type", ["5,start", "6,stop", "6,start"], "rrr"),
    ],
)
def test_what_the_rows_are(tmp_path, header, rows, kinds):
    lines = [f"A,2026-03-{day + 10},{row}" for day, row in enumerate(rows)]
    path = write(tmp_path, "\n".join([f"machine,date,{header}", *lines]))
    found = read(path, "--hours-are", "meter", *ANSWERS.get((header, kinds), "").split())
    assert "".join(event.type[0] for event in found.events) == kinds


@pytest.mark.parametrize(
    ("content", "message", "settled_by", "failures"),
    [
        (
            "machine,date,hours,моточасы\nA,2026-03-02,5,6",
            "--column 'hours=моточасы'",
            ["--column", "hours=моточасы"],
            [],
        ),
        ("machine,hours,hours,event\nA,5,6,1", "--column 'hours=#3'", ["--column", "hours=#3"], [6]),
        ("machine,hours\nA,5", "--kind failure", ["--kind", "failure"], [5]),
        ("machine,date,hours,description\nA,2026-03-02,5,hose", "--kind failure", ["--kind", "failure"], [5]),
        ("machine,date,Zähler\nA,2026-03-02,5", "--column 'hours=Zähler'", ["--column", "hours=zähler"], []),
        ("machine,Tag,hours,event\nA,2026-03-02,5,1", "--column time=Tag", ["--column", "time="], [5]),
        (
            "machine,date,hours,Broke\nA,2026-03-02,5,no\nA,2026-03-03,6,yes",
            "--column type=Broke",
            ["--column", "failure=broke"],
            [6],
        ),
        ("machine,date,hours,id\nA,2026-03-02,5,WO-1", "--kind failure", ["--kind", "failure"], [5]),
        ("machine,date,hours,failure\nA,2026-03-02,5,?", "not a known mark", ["--value", "?=reading"], []),
        ("machine,date,hours,type\nA,2026-03-02,5,Excavator", "--column type=", ["--column", "type="], []),
        ("machine,time,event\nA,45700,1", "--column time=", ["--column", "time="], [45700]),
        ("machine,hours,type\nA,5,G\nA,9,Z", "--value", ["--value", "G=failure", "--value", "Z=stop"], [5]),
        ("machine,hours,type\nA,5,ZK", "--value", ["--value", "zk=failure"], [5]),
        ("machine,hours,fault\nA,5,2", "--column count=", ["--column", "count=fault"], [5, 5]),
        ("date,hours,event\n2026-03-02,5,1", "--machine", ["--machine", "A"], [5]),
        (
            'machine,hours,event\nA,"1,234",1',
            "(?s)'1,234' in the column 'hours'.*--decimal point",
            ["--decimal", "point"],
            [1234],
        ),
        (
            "machine,date,hours,event\nA,03/04/2026,5,1",
            "(?s)'03/04/2026' in the column 'date'.*--date-order dmy",
            ["--date-order", "dmy"],
            [5],
        ),
        (
            "machine,date,hours,system\nA,2026-03-02,5,\nA,2026-03-03,6,pump",
            "--column failure=",
            ["--column", "failure=system"],
            [6],
        ),
    ],
)
def test_a_question_names_the_option_that_settles_it(tmp_path, content, message, settled_by, failures):
    path = write(tmp_path, content)
    with pytest.raises(InputError, match=message):
        read(path)
    assert read(path, *settled_by, "--hours-are", "meter").of("failure", "hours") == failures


def test_a_list_of_failures_is_not_taken_for_a_second_meter_log(tmp_path):
    files = write(tmp_path, METERS), write(tmp_path, "machine,date,hours\nA,2026-03-05,120", "b.csv")
    with pytest.raises(InputError, match=r"--kind b.csv=failure .* 80 h, 1 failure"):
        read(*files)
    assert totals(files[0], write(tmp_path, "machine,date,hours\nA,2026-03-15,200", "b.csv")) == (1, 100, 0)


def test_skip_invalid_does_not_skip_a_question(tmp_path):
    with pytest.raises(InputError, match="ambiguous"):
        read(write(tmp_path, "machine,date,hours\nA,03/04/2026,5"), "--skip-invalid")


def test_each_bad_row_is_reported_with_file_row_and_column(tmp_path):
    bad = "A,2026-03-13,-5\n\nA,,190\n,2026-03-14,195\nA,2026-03-15,5 km\nA,2026-03-16,1.2.3\n"
    path = write(tmp_path, METERS.replace("hours", "Engine hours") + bad)
    with pytest.raises(InputError, match=r"log\.csv, row 4, column 'Engine hours': should not be negative"):
        read(path)
    found = read(path, "--skip-invalid")
    assert found.of("reading", "hours") == [100, 180]
    for row, column in (
        (4, "Engine hours"),
        (6, "date"),
        (7, "machine"),
        (8, "Engine hours"),
        (9, "Engine hours"),
    ):
        assert f"Left out {path}, row {row}, column '{column}'" in found.notes
    assert "left out: 5" in found.notes and "hours = 'Engine hours'" in found.notes


def test_units_and_zones_from_the_header_or_the_options(tmp_path):
    path = write(tmp_path, "machine,Date,Time,meter,Repair time (min)\nA,2026-07-01,16:30,7200,90")
    assert read(path, "--kind", "failure").of("failure", "time", "hours", "repair_hours") == [
        (datetime(2026, 7, 1, 16, 30), 7200, 1.5)
    ]
    found = read(path, "--kind", "failure", "--unit", "s", "--timezone", "Europe/Berlin", "--batch", "b")
    expected = (datetime(2026, 7, 1, 14, 30, tzinfo=UTC), 2, 1.5, "b")
    assert found.of("failure", "time", "hours", "repair_hours", "batch") == [expected]
    path = write(tmp_path, "machine,Time (UTC),Meter (min)\nA,2026-07-01 16:30,90")
    found = read(path, "--timezone", "Europe/Berlin")
    assert found.of("reading", "time", "hours") == [(datetime(2026, 7, 1, 16, 30, tzinfo=UTC), 1.5)]


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["job=cm"], "A"),
        (["Job=CM,EM"], "AC"),
        (["job=CM", "job=EM"], "AC"),
        (["job!=P*", "machine!=A"], "C"),
    ],
)
def test_where(tmp_path, conditions, kept):
    path = write(tmp_path, "machine,date,job\nA,2026-03-02,CM\nB,never,PM1\nC,2026-03-02,EM")
    found = read(
        path, "--kind", "failure", *(word for condition in conditions for word in ("--where", condition))
    )
    assert "".join(found.of("failure", "machine")) == kept
    assert f"{3 - len(kept)} left out by --where" in found.notes


@pytest.mark.parametrize(
    "option",
    [
        *[
            "--where=jbo=CM",
            "--column=system=Sytem",
            "--column=sytem=x",
            "--kind=other.csv=failure",
            "--unit=km",
        ],
        *[
            "--timezone=Mars/Base",
            "--start=soon",
            "--hours-per-day=25",
            "--hours-per-day=nan",
            "--encoding=rot13",
        ],
        *["--where=job", "--end=2026-03-02", "--batch= "],
    ],
)
def test_a_mistyped_option_is_not_ignored(tmp_path, option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        read(write(tmp_path, METERS), option)


def test_a_meter_log_and_work_orders_make_one_report(tmp_path):
    orders = write(
        tmp_path, "asset,date,system\nA,02.03.2026,pump\nA,07.03.2026,pump\nA,12.03.2026,pump", "wo.csv"
    )
    assert totals(write(tmp_path, METERS), orders) == totals(orders, tmp_path / "log.csv") == (1, 80, 3)


def test_kind_must_say_which_of_two_bare_logs_it_means(tmp_path):
    files = write(tmp_path, METERS), write(tmp_path, "machine,date,hours\nA,2026-03-05,120", "b.csv")
    with pytest.raises(InputError, match="NAME=failure"):
        read(*files, "--kind", "failure")
    assert totals(*files, "--kind", "b.csv=failure") == (1, 80, 1)


def test_names_that_nearly_match(tmp_path):
    rows = ["TB-1,b", "tb-1,B", "007,b", "7,b", "ТВ-1,b", "007,"]
    found = read(
        write(tmp_path, "machine,batch,date,hours\n" + "".join(f"{row},2026-03-02,5\n" for row in rows))
    )
    assert found.of("reading", "machine") == ["TB-1", "TB-1", "007", "7", "ТВ-1", "007"]
    for warning in (
        "'tb-1' as 'TB-1'",
        "'007' and '7'",
        "'TB-1' and 'ТВ-1'",
        "rows of 007 have a batch and others none",
    ):
        assert warning in found.notes


class TestRepeats:
    HEADER = "machine,date,system,operator\n"
    ROWS = (
        "A,2026-03-05,pump,x\n",
        "A,2026-03-05,pump,x\n",
        "A,2026-03-05,pump,y\n",
        "A,2026-03-06,pump,x\n",
    )

    def test_identical_rows_are_separate_failures_unless_merged(self, tmp_path):
        files = write(tmp_path, METERS), write(tmp_path, self.HEADER + "".join(self.ROWS), "wo.csv")
        assert totals(*files)[2] == 4
        assert "1 row (3) identical" in read(*files).notes
        assert totals(*files, "--merge-repeats")[2] == 3

    def test_another_export_of_the_same_rows_changes_nothing(self, tmp_path):
        first = write(tmp_path, self.HEADER + "".join(self.ROWS), "a.csv")
        second = write(
            tmp_path, "Title\n" + (self.HEADER + "".join(reversed(self.ROWS))).replace(",", ";"), "b.csv"
        )
        assert set(read(first).events) == set(read(second).events)
        assert totals(write(tmp_path, METERS), first, second, "--kind", "?.csv=failure")[2] == 4
        assert "also in an earlier table" in read(first, second, "--kind", "failure").notes

    def test_a_count_shares_the_rows_totals_and_extends_its_id(self, tmp_path):
        found = read(
            write(tmp_path, "machine,date,id,count,cost\nA,2026-03-05,7,2,90\nA,2026-03-06,7,1,5"),
            "--kind",
            "failure",
            "--column",
            "count=count",
        )
        assert found.of("failure", "id", "cost") == [("7", 45), ("7#2", 45), ("7", 5)]
        assert "1 row (3) with the id of an earlier row" in found.notes

    def test_valve_seats(self):
        assert totals(shared_data("valve-seats.csv")) == (41, 25_363, 48)
        assert totals(shared_data("valve-seats.csv"), "--merge-repeats", "--unit", "days") == (
            41,
            25_363 * 24,
            46,
        )


class TestAges:
    def test_machines_run_side_by_side_from_their_start(self, tmp_path):
        path = write(tmp_path, "machine,hours,event\nB,700,0\nB,600,1\nA,30,1\nB,500,start\nA,48,0")
        found = read(path, "--start", "2026-03-02")
        start = datetime(2026, 3, 2, tzinfo=UTC)
        assert found.ages_only
        assert {
            (event.type, event.hours, (event.time - start) / timedelta(hours=1))
            for event in found.events
            if event.type != "undated"
        } == {
            *[("reading", 0, 0), ("failure", 30, 30), ("reading", 48, 48), ("retired", 48, 48)],
            *[("reading", 500, 0), ("failure", 600, 100), ("reading", 700, 200), ("retired", 700, 200)],
        }
        assert sorted(found.of("undated", "machine")) == ["A", "B"]
        assert found.of("retired", "reason") == ["withdrawn"] * 2
        assert min(read(path).of("reading", "time")) == datetime(2000, 1, 1, tzinfo=UTC)
        assert not read(path, write(tmp_path, METERS, "m.csv"), "--column", "log.csv:time=").ages_only

    @pytest.mark.parametrize(
        ("content", "expected"),
        [
            ("hours,event\nA,200000,1\nA,400000,0", (1, 400_000, 1)),
            ("hours,event\nA,50,1\nA,50,0\nB,0,0", (2, 50, 1)),
            ("hours,event\nA,10,0\nA,50,1\nA,70,0", (1, 70, 1)),
            ("hours,event\nA,10,1\nA,50,1", (1, 50, 2)),
            ("hours,отказ\nA,10,0\nA,50,1", (1, 50, 1)),
            ("hours,event,count\nA,100,Start,0\nA,150,Failure,3\nA,300,End,0", (1, 200, 3)),
            ("hours,event\nA,0,start\nA,100,stop\nA,400,start\nA,450,1\nA,500,stop", (2, 200, 1)),
            ("hours,event\nA,0,start\nA,100,stop\nA,100,start\nA,150,stop", (1, 150, 0)),
            ("start,stop,event\nA,20,50,1\nA,50,80,0\nA,80,90,1\nB,0,40,0", (2, 110, 2)),
        ],
    )
    def test_totals(self, tmp_path, content, expected):
        assert totals(write(tmp_path, f"machine,{content}")) == expected

    def test_one_machine_in_two_files(self, tmp_path):
        failures = write(tmp_path, "machine,hours,event\nA,600,1", "a.csv")
        assert totals(failures, write(tmp_path, "machine,hours,event\nA,500,start\nA,700,stop")) == (
            1,
            200,
            1,
        )

    @pytest.mark.parametrize("row", ["A,50,1", "A,1e11,1", "A,,1", "A,200,2"])
    def test_a_bad_row_is_reported_once_and_changes_nothing_else(self, tmp_path, row):
        path = write(tmp_path, f"machine,hours,event\nA,100,start\n{row}\nA,300,0")
        assert read(path, "--skip-invalid").notes.count("Left out") == 1
        assert totals(path, "--skip-invalid") == (1, 200, 0)


class TestAssumedHours:
    ORDERS = "machine,date,system\nB,2026-03-11,pump\nB,2026-03-02,pump\nA,2026-03-05,pump\n"

    def test_only_machines_without_a_meter_get_them_and_no_order_is_lost(self, tmp_path):
        files = write(tmp_path, self.ORDERS, "wo.csv"), write(tmp_path, METERS)
        assert totals(*files, "--hours-per-day", 8) == (2, 80 + 10 * 8, 3)
        assert "--hours-per-day" in read(files[0]).notes

    def test_start_and_end_bound_them(self, tmp_path):
        bounds = ("--start", "2026-03-01", "--end", "2026-03-31")
        assert totals(write(tmp_path, self.ORDERS), "--hours-per-day", 8, *bounds) == (2, 2 * 31 * 8, 3)

    def test_start_and_stop_rows_switch_them(self, tmp_path):
        rows = ["08:00,start", "10:00,failure", "12:00,stop", "13:00,start", "16:30,stop"]
        path = write(tmp_path, "machine,time,event\n" + "".join(f"A,2026-03-02 {row}\n" for row in rows))
        assert totals(path, "--hours-per-day", 24) == (1, 7.5, 1)
        with pytest.raises(InputError, match="--hours-per-day"):
            read(path)

    def test_excavator_work_orders(self):
        path = shared_data("excavator-work-orders.csv")
        with path.open() as lines:
            repairs = [row for row in csv.DictReader(lines) if row["PMType"] == "PM01"]
        days = 0
        for asset in "ABCDE":
            dates = [datetime.fromisoformat(row["BscStartDate"]) for row in repairs if row["Asset"] == asset]
            days += (max(dates) - min(dates)).days + 1
        assert totals(
            path,
            "--where",
            "PMType=PM01",
            "--value",
            "PM01=failure",
            "--hours-per-day",
            16,
            "--hours-over",
            "machine",
        ) == (5, days * 16, len(repairs))
