"""Files that are sent again, by `publish --url` and by the page's route. `evaluate` has the right report."""

import csv
import json
import random

import pytest

from stream.ledger.import_status import KEPT_VERSIONS
from tests.support.core import configure, failure, reading
from tests.support.exports import CORRECTED, ORDER_TITLES, SKIDDERS, evaluated, meters, orders, run, written
from tests.support.web import lines, served

FLAGS = {None: [], "replace": ["--replace"], "period": ["--replace-period"], "add": ["--add"]}


class Depot:
    """Sends files by one of the two ways."""

    def __init__(self, server, folder, way="command"):
        self.server, self.folder, self.way, self.said = server, folder, way, ""

    def send(self, files, answer=None, batch="b", **options):
        """True if the files were taken, and False if the sender was asked what they are."""
        if self.way == "page":
            content = {name: text.encode() for name, text in files.items()}
            sent = self.server.upload(content, batch=batch, overlap=answer, settings=list(options.items()))
            self.said, status = sent.text, {200: 0, 409: 2}[sent.status]
        else:
            flags = [
                each for name, value in options.items() for each in (f"--{name.replace('_', '-')}", value)
            ]
            flags += ["--batch", batch] * bool(batch) + FLAGS[answer]
            result = run("publish", *written(self.folder, files), "--url", self.server.url, *flags)
            self.said, status = result.stderr, result.exit_code
        assert status == 0 or "may be a newer version" in self.said, self.said
        return status == 0

    def report(self, batch="b"):
        return self.server.get(f"/api/v1/batches/{batch}").json

    def has(self, files, *options):
        assert self.report() == evaluated(self.folder, files, *options)
        return True

    def imports(self, batch="b"):
        return self.server.get(f"/api/v1/imports?batch={batch}").json["imports"]

    def undo(self, row):
        assert self.server.mend("void", batch="b", keys=[row["key"]]).status == 200

    def export(self):
        return sorted(self.server.get("/api/v1/export").text.splitlines())


@pytest.fixture
def depot(tmp_path):
    with served() as server:
        yield Depot(server, tmp_path)


def changed(text, old, new=""):
    assert old in text
    return text.replace(old, new)


ORDER = "B,2026-03-03 09:00,W303,Breakdown,Closed,engine,100\n"
ORDERS, METERS = orders(3), meters(3)
VERSIONS = {
    "a date and a deleted failure": (SKIDDERS, CORRECTED),
    "the last row deleted": (SKIDDERS, changed(SKIDDERS, "TB-02,2026-03-13 17:00,reading,79,\n")),
    "a lowered reading": (SKIDDERS, changed(SKIDDERS, "reading,79", "reading,69")),
    "a machine renamed": (SKIDDERS, changed(SKIDDERS, "TB-02", "TB-20")),
    "reopened": (changed(ORDERS, "W303,Breakdown,Closed", "W303,Breakdown,Cancelled"), ORDERS),
    "moved": (ORDERS, changed(ORDERS, ORDER, "A" + ORDER[1:])),
    "a lower cost": (ORDERS, changed(ORDERS, ORDER, ORDER.replace("100", "50"))),
    "the first deleted, and grown": (ORDERS, changed(orders(3, 4), ORDER)),
    "the first put later, and grown": (ORDERS, changed(orders(3, 4), "03-03 09", "03-07 09")),
    "the first two deleted, and grown": (
        orders(1, 2, 3),
        ORDER_TITLES + orders(1, 2, 3, 4, 5, 6, 7, 8).split("\n", 3)[3],
    ),
    "one row, another date": (ORDER_TITLES + ORDER, ORDER_TITLES + ORDER.replace("03-03", "04-11")),
}


@pytest.mark.parametrize("case", VERSIONS)
def test_after_a_newer_version_the_batch_is_that_version(depot, case):
    first, second = VERSIONS[case]
    others = {"meters.csv": meters(3, 4)} if first.startswith(ORDER_TITLES) else {}
    assert depot.send({"log.csv": first, **others})
    before = depot.export()
    assert not depot.send({"log (1).csv": second}) and depot.export() == before
    assert "--replace" in depot.said and "--add" in depot.said
    assert depot.send({"log (1).csv": second}, "replace")
    assert depot.has({"log.csv": second, **others})
    depot.undo(depot.imports()[0])
    assert depot.has({"log.csv": first, **others})


@pytest.mark.parametrize("way", ["command", "page"])
def test_the_worked_example_has_four_failures_or_six(depot, way):
    depot.way = way
    depot.send({"skidders.csv": SKIDDERS})
    assert not depot.send({"skidders.csv": CORRECTED})
    depot.send({"skidders.csv": CORRECTED}, "add")
    assert depot.report()["failures"] == 6 and depot.send({"skidders.csv": CORRECTED})
    depot.send({"skidders.csv": CORRECTED}, "replace")
    assert depot.report()["failures"] == 4 and depot.has({"skidders.csv": CORRECTED})
    assert [each["state"] for each in depot.imports()] == ["counts", "replaced", "replaced"]
    # Going back to the first version is a newer version too.
    assert not depot.send({"skidders.csv": SKIDDERS})
    assert depot.send({"skidders.csv": SKIDDERS}, "replace") and depot.has({"skidders.csv": SKIDDERS})


def test_the_preview_shows_what_is_new_changed_and_gone(depot):
    depot.send({"skidders.csv": SKIDDERS})
    files = {"skidders.csv": (CORRECTED + "TB-01,2026-03-20 17:00,reading,99,\n").encode()}
    preview = depot.server.upload(files, "/api/v1/uploads/preview", batch="b", overlap="replace").json
    chosen = preview["versions"]["chosen"]
    assert chosen["outcome"] == "New: 1 reading. Changed: 1 failure. Gone: 1 failure."
    assert [(each["event"], each["becomes"]) for each in chosen["examples"]] == [
        ("Failure, TB-01, 2026-03-11 10:05 UTC, meter at 57 h, hydraulics", None),
        ("Failure, TB-02, 2026-03-04 15:10 UTC, meter at 23 h, engine", "2026-03-05 15:10 UTC"),
        ("Reading, TB-01, 2026-03-20 17:00 UTC, meter at 99 h", None),
    ]
    effect = preview["batches"][0]["effect"]
    assert (effect["before"]["failures"], effect["after"]["failures"]) == (5, 4)


@pytest.mark.parametrize("is_edited", [False, True])
@pytest.mark.parametrize(
    ("option", "wrong", "right"), [("date_order", "mdy", "dmy"), ("timezone", "UTC", "Asia/Kolkata")]
)
def test_the_same_file_read_rightly_replaces_its_wrong_reading(depot, option, wrong, right, is_edited):
    log, options = meters(3, day_first=True), {"date_order": "dmy"}
    depot.send({"log.csv": log}, **options | {option: wrong})
    log += "A,12/03/2026 22:00,386\n" * is_edited
    assert not depot.send({"again.csv": log}, **options | {option: right})
    depot.send({"again.csv": log}, "replace", **options | {option: right})
    assert depot.has({"log.csv": log}, "--date-order", "dmy", f"--{option.replace('_', '-')}", right)


PARKED = "Machine,Date,Hour meter\n" + "".join(f"{name},2026-{{0}}-28,500\n" for name in "AB")
HANDED_OVER = "A,2026-03-12 18:00,384\nB,2026-03-08 18:00,368\n"
ADDITIONS = {
    "next month's": ({"m.csv": METERS, "o.csv": ORDERS}, {"m.csv": meters(4), "o.csv": orders(4)}),
    "last month's": (
        {"m.csv": meters(3, 4), "o.csv": orders(3, 4)},
        {"m.csv": meters(2, 3), "o.csv": orders(2, 3)},
    ),
    "another depot's": (
        {"m.csv": METERS, "o.csv": ORDERS},
        {"m.csv": meters(3, machines="CD"), "o.csv": orders(3, machines="CD")},
    ),
    "overlapping": (
        {"m.csv": meters(2, 3), "o.csv": orders(2, 3)},
        {"m.csv": meters(3, 4), "o.csv": orders(3, 4)},
    ),
    "grown": ({"m.csv": METERS, "o.csv": ORDERS}, {"m.csv": meters(3, 4), "o.csv": orders(3, 4)}),
    "the same": ({"m.csv": METERS, "o.csv": ORDERS}, {"m.csv": METERS, "o.csv": ORDERS}),
    "orders after meters": ({"m.csv": METERS}, {"o.csv": ORDERS}),
    "parked machines": ({"m.csv": PARKED.format("02")}, {"m.csv": PARKED.format("03")}),
    "a late order": (
        {"m.csv": METERS, "o.csv": ORDERS},
        {"o.csv": orders(4) + ORDER.replace("03 09:00,W303", "08 09:00,W9")},
    ),
    "costs filled in": ({"m.csv": METERS, "o.csv": changed(ORDERS, ",100", ",")}, {"o.csv": ORDERS}),
    "since cancelled": (
        {"m.csv": METERS, "o.csv": ORDERS},
        {"o.csv": changed(ORDERS, "W303,Breakdown,Closed", "W303,Breakdown,Cancelled")},
    ),
    "from the last readings on": (
        {"m.csv": changed(METERS, "B,2026-03-12 18:00,384\n", "A,2026-03-10 18:00,376\n")},
        {"m.csv": meters(4) + HANDED_OVER},
    ),
}


@pytest.mark.parametrize("case", ADDITIONS)
def test_further_evidence_adds_up_with_no_question(depot, case):
    first, second = ADDITIONS[case]
    assert depot.send(first) and depot.send(second), depot.said
    assert depot.has({**first, **{f"2{name}": text for name, text in second.items()}})


PREVENTIVE = ORDER.replace("Breakdown", "Preventive")


@pytest.mark.parametrize("way", ["command", "page"])
@pytest.mark.parametrize(
    "later", [ORDERS.replace(ORDER, PREVENTIVE), orders(4) + PREVENTIVE], ids=["whole", "next"]
)
def test_an_order_that_comes_again_as_preventive_is_no_failure(depot, way, later):
    depot.way, others = way, {"m.csv": meters(3, 4)}
    depot.send({**others, "o.csv": ORDERS})
    for _ in range(2):
        assert depot.send({"o.csv": later}), depot.said
        assert depot.has({**others, "o.csv": changed(ORDERS, ORDER), "p.csv": later})
    assert len(depot.imports()) == 3
    depot.undo(depot.imports()[0])
    assert depot.has({**others, "o.csv": ORDERS})


def test_a_file_with_no_failure_left_replaces_its_namesake(depot):
    depot.send({"m.csv": METERS, "o.csv": ORDER_TITLES + ORDER})
    files = {"o.csv": ORDER_TITLES + PREVENTIVE.replace("W303", "W1")}
    assert not depot.send(files) and depot.send(files, "replace") and depot.has({"m.csv": METERS})


def test_an_overlap_with_a_change_replaces_just_its_period(depot):
    later = changed(orders(3, 4), "A,2026-03-06 09:00,W306,Breakdown,Closed,engine,100\n")
    depot.send({"m.csv": meters(2, 3, 4), "o.csv": orders(2, 3)})
    assert not depot.send({"o.csv": later}) and "--replace-period" in depot.said
    depot.send({"o.csv": later}, "period")
    assert depot.report()["failures"] == 8
    assert depot.has({"m.csv": meters(2, 3, 4), "o.csv": orders(2), "p.csv": later})


def test_a_newer_version_leaves_other_months_and_depots_alone(depot):
    others = {"m.csv": meters(2, 3, 4, machines="ABCD"), "south.csv": orders(2, 3, 4, machines="CD")}
    depot.send(others)
    for months in [(2, 3), (3, 4)]:
        assert depot.send({"north.csv": orders(*months)})
    fixed = changed(orders(3, 4), ORDER)
    depot.send({"north.csv": fixed}, "replace")
    assert depot.has({**others, "feb.csv": orders(2), "north.csv": fixed})


def test_a_batch_that_a_newer_version_no_longer_names_loses_its_rows(depot):
    def in_batches(second):
        rows = SKIDDERS.splitlines()
        return "\n".join(
            [f"{rows[0]},batch", *(f"{each},{second if 'TB-02' in each else 'b'}" for each in rows[1:])]
        )

    depot.send({"log.csv": in_batches("typo")}, batch=None)
    assert not depot.send({"log.csv": in_batches("b")}, batch=None)
    depot.send({"log.csv": in_batches("b")}, "replace", batch=None)
    assert depot.has({"log.csv": SKIDDERS}) and depot.report("typo")["machines"] == 0
    preview = depot.server.mend("void", "/api/v1/mends/preview", batch="b", keys=[depot.imports()[0]["key"]])
    assert preview.json["notes"][0].endswith("as well: typo.")
    depot.undo(depot.imports()[0])
    assert [depot.report(each)["failures"] for each in ("b", "typo")] == [3, 2]


def test_the_service_places_and_dates_what_the_sender_cannot(tmp_path):
    config = configure({"timezone": "Asia/Tokyo", "batches": {"b": {"machines": ["TB-*"]}}})
    with served(config) as server:
        depot = Depot(server, tmp_path)
        assert depot.send({"log.csv": SKIDDERS}, batch=None) and depot.send({"log.csv": SKIDDERS}, batch=None)
        assert len(depot.imports()) == 1 and not depot.send({"log.csv": CORRECTED}, batch=None)
        assert "Changed: 1 failure. Gone: 1 failure." in depot.said and "10:05 JST" in depot.said
        depot.send({"log.csv": CORRECTED}, "replace", batch=None)
        assert depot.has({"log.csv": CORRECTED}, "--timezone", "Asia/Tokyo")


def test_a_register_is_replaced_like_any_file_and_may_list_machines_of_no_batch(tmp_path):
    def hours_by_site():
        rows = server.get("/api/v1/report?from=2026-03-01&to=2026-03-31&by=site").json["rows"]
        return {each["group"]: each["operating_hours"] for each in rows}

    register = "Machine,Model,Site\nTB-01,T1,North\nTB-02,T1,South\nVan,V1,North\n"
    with served(configure({"batches": {"b": {"machines": ["TB-*"]}}})) as server:
        depot = Depot(server, tmp_path)
        assert depot.send({"log.csv": SKIDDERS, "machines.csv": register}, batch=None)
        assert hours_by_site() == {"North": 77, "South": 79}
        moved = {"machines.csv": register.replace("South", "North")}
        assert not depot.send(moved, batch=None) and depot.send(moved, "replace", batch=None)
        assert hours_by_site() == {"North": 156}
        assert server.get("/api/v1/dead-letters").json["dead_letters"] == []
        assert "North" in server.get("/machine?batch=b&machine=TB-02").text


def test_logs_of_hours_worked_add_up_month_by_month(depot):
    def worked(month, hours):
        return "Machine,Date,Hours worked\n" + "".join(
            f"A,2026-{month:02}-{day:02},{hours}\n" for day in range(1, 21)
        )

    for month, hours in [(3, 5), (5, 9), (4, 8)]:
        assert depot.send({"log.csv": worked(month, hours)}, hours_are="intervals"), depot.said
    assert depot.report()["operating_hours"] == 20 * (5 + 8 + 9)
    assert depot.send({"log.csv": worked(4, 2)}, "replace", hours_are="intervals")
    every = {f"{month}.csv": worked(month, hours) for month, hours in [(3, 5), (4, 2), (5, 9)]}
    report, expected = depot.report(), evaluated(depot.folder, every, "--hours-are", "intervals")
    assert (report["operating_hours"], report["warnings"]) == (20 * (5 + 2 + 9), expected["warnings"])


@pytest.mark.parametrize(
    ("second", "totals"),
    [
        ("A,2026-02,110,2\nA,2026-03,120,1", (330, 5)),
        ("A,2025-12,50,3", (260, 7)),
        ("A,2026-04,9,0", (219, 4)),
    ],
)
def test_counts_by_month_add_up_wherever_each_file_begins(depot, second, totals):
    for rows in ("A,2026-01,100,2\nA,2026-02,110,2", second):
        files = {"months.csv": f"machine,month,hours,failures\n{rows}\n"}
        assert depot.send(files, hours_are="intervals", column="count=failures"), depot.said
    assert (depot.report()["operating_hours"], depot.report()["failures"]) == totals


def test_a_late_day_of_work_adds_its_hours(depot):
    for name, rows in [("a.csv", {1: 8, 3: 6, 4: 7}), ("b.csv", {2: 5, 5: 9})]:
        text = "machine,date,hours\n" + "".join(f"A,2026-01-0{day},{hours}\n" for day, hours in rows.items())
        assert depot.send({name: text}, hours_are="intervals", period="day")
    assert depot.report()["operating_hours"] == 35
    night = {"night.csv": "machine,date,hours\nA,2026-01-01,3\nA,2026-01-03,3\n"}
    assert [depot.send(night, each, hours_are="intervals", period="day") for each in (None, "add")] == [
        False,
        True,
    ]
    assert depot.report()["operating_hours"] == 41


def test_assumed_hours_make_no_two_months_one_file(depot):
    for text, end, answer in [
        (orders(1), 1, None),
        (orders(2), 2, None),
        (orders(2).replace("206,Breakdown", "206,Preventive"), 2, "replace"),
    ]:
        assert depot.send(
            {"o.csv": text}, answer, hours_per_day="6", start="2026-01-01", end=f"2026-0{end}-28"
        )
    assert (depot.report()["operating_hours"], depot.report()["failures"]) == (2 * 6 * 59, 5)


@pytest.mark.parametrize("way", ["command", "page"])
def test_a_machine_keeps_its_letter_case(depot, way):
    depot.way = way
    assert depot.send({"m.csv": METERS, "o.csv": ORDERS})
    assert depot.send({"m.csv": meters(3, 4, machines="ab"), "o.csv": orders(3, 4, machines="ab")})
    assert depot.has({"m.csv": meters(3, 4), "o.csv": orders(3, 4)})


def test_a_correction_follows_a_failure_with_no_id_through_several_changes(depot):
    def log(row):
        return {
            "o.csv": "machine,date,type,system,cost\n"
            f"A,2026-03-03,failure,pump,1\n{row}\nB,2026-03-10,failure,hose,2\n"
        }

    depot.send({"m.csv": METERS, **log("A,2026-03-06,failure,engine,6")})
    (row,) = depot.server.rows("failures", "b", system="engine")
    depot.server.mend("exclude", batch="b", keys=[row["key"]])
    for day, cost in [(6, 60), (7, 60), *((7, 61 + each) for each in range(KEPT_VERSIONS + 1))]:
        depot.send(log(f"A,2026-03-0{day},failure,engine,{cost}"), "replace")
        assert (depot.report()["failures"], depot.report()["excluded_failures"]) == (2, 1)


def test_the_year_so_far_replaces_its_months(depot):
    for files in ({"m.csv": meters(2, 3)}, {"o.csv": orders(2)}, {"o.csv": orders(3)}):
        depot.send(files)
    year = {"o.csv": ORDER_TITLES + orders(2, 3).split("\n", 2)[2]}
    assert not depot.send(year) and depot.send(year, "replace") and depot.has({"m.csv": meters(2, 3), **year})


def test_an_order_that_comes_again_on_another_machine_is_asked_about(depot):
    depot.send({"m.csv": meters(3, 4), "o.csv": ORDERS})
    later = {"o.csv": orders(4) + "B,2026-03-10 09:00,W310,Breakdown,Closed,engine,100\n"}
    assert not depot.send(later) and depot.send(later, "period") and depot.report()["failures"] == 6


def test_a_bad_row_holds_the_verdict_until_a_version_without_it_comes(depot):
    def publish(text):
        files = written(depot.folder, {"log.csv": text})
        assert (
            run("publish", *files, "--batch", "b", "--skip-invalid", "--url", depot.server.url).exit_code == 0
        )
        return [each["code"] for each in depot.report()["warnings"]]

    bad = SKIDDERS + "TB-01,2026-03-42 10:05,failure,70,engine\n"
    assert ["records_refused" in publish(text) for text in (SKIDDERS, bad, SKIDDERS)] == [False, True, False]


def key_of(depot, hours):
    (row,) = [each for each in depot.server.rows("failures", "b") if each["age_hours"] == hours]
    return row["key"]


def test_corrections_survive_and_follow_their_events(depot):
    depot.send({"log.csv": SKIDDERS})
    server = depot.server
    server.mend("exclude", batch="b", keys=[key_of(depot, 23), key_of(depot, 12)])
    undone = server.mend("exclude", batch="b", keys=[key_of(depot, 57)]).json["at"]
    server.mend("undo", batch="b", at=undone)
    server.mend("failure", batch="b", machine="TB-02", time="2026-03-12T10:00Z", hours=70)
    last = server.get("/api/v1/machine?batch=b&machine=TB-01").json["meter"][-1]
    server.mend("correct", batch="b", key=last["key"], hours=75)

    def state():
        rows = {each["age_hours"]: each["counts"] for each in server.rows("failures", "b")}
        return rows, len(server.rows("failures", "b")), depot.report()["operating_hours"]

    expected = {12: False, 23: False, 35: True, 46: True, 70: True}, 5, 75 + 79
    assert depot.send({"log.csv": CORRECTED}, "replace") and state() == expected
    for number in range(KEPT_VERSIONS + 2):
        depot.send(
            {"log.csv": CORRECTED.replace("engine", f"engine {number}")}, "replace", timezone="Europe/Oslo"
        )
        assert state() == expected
    assert server.mend("include", batch="b", keys=[key_of(depot, 23)]).status == 200
    assert state()[0][23] and len(server.get("/api/v1/history?batch=b").json["mends"]) == 6


def test_the_removal_of_a_duplicate_does_not_pass_to_its_twin(depot):
    depot.send({"log.csv": SKIDDERS + "TB-01,2026-03-03 12:30,failure,12,hydraulics\n"})
    twin = next(each for each in depot.server.rows("failures", "b") if "12:30" in each["time"])
    depot.server.mend("void", batch="b", keys=[twin["key"]])
    depot.send({"log.csv": SKIDDERS}, "replace")
    assert depot.report()["failures"] == 5


def test_an_undone_import_takes_nothing_that_also_came_directly(depot):
    direct = [reading("A", 0, 0), failure("A", 5, 4, id="W1"), reading("A", 24, 9)]
    depot.server.send(direct)
    before = depot.report()
    depot.send({"events.jsonl": lines([*direct, failure("A", 9, 6), reading("B", 24.5, 3)]).decode()})
    depot.undo(depot.imports()[0])
    assert depot.report() == before


@pytest.mark.parametrize("way", ["command", "page"])
def test_a_file_from_before_imports_were_recorded_is_replaced_too(depot, way):
    depot.way, rows = way, list(csv.DictReader(SKIDDERS.splitlines()))
    stream = [reading("TB-01", 24 * 90, 100)]
    depot.server.send([*({"batch": "b", **each} for each in rows), *stream])
    before, others = depot.report(), {"stream.jsonl": lines(stream).decode()}
    assert depot.send({"log.csv": SKIDDERS}) and depot.report() == before
    newer = changed(CORRECTED, "reading,79", "reading,69")
    assert not depot.send({"log.csv": newer})
    assert depot.send({"log.csv": newer}, "replace") and depot.has({"log.csv": newer, **others})
    assert depot.send({"log.csv": newer}) and depot.has({"backup.jsonl": "\n".join(depot.export())})
    depot.undo(next(each for each in depot.imports() if each["state"] == "counts"))
    assert depot.report() == before


def test_a_file_that_samples_a_stream_adds_to_it(depot):
    depot.server.send([reading("A", hour, hour / 2) for hour in range(200)])
    assert depot.send({"daily.jsonl": lines([reading("A", 24 * day, 12 * day) for day in range(8)]).decode()})


def test_a_file_sent_to_one_batch_by_name_still_reaches_the_batch_of_its_machines(tmp_path):
    with served(configure({"batches": {"b": {"machines": ["TB-*"]}}})) as server:
        depot = Depot(server, tmp_path)
        assert depot.send({"log.csv": SKIDDERS}, batch="trial") and depot.send(
            {"log.csv": SKIDDERS}, batch=None
        )
        assert [depot.report(each)["failures"] for each in ("trial", "b")] == [5, 5]


def test_a_restored_backup_goes_on_as_the_service_did(depot, tmp_path):
    depot.send({"log.csv": SKIDDERS})
    depot.server.mend("exclude", batch="b", keys=[key_of(depot, 23)])
    depot.send({"log.csv": CORRECTED}, "replace")
    backup = depot.export()
    assert depot.has({"backup.jsonl": "\n".join(backup)})
    for way in ("command", "page"):
        with served() as server:
            restored = Depot(server, tmp_path, way)
            for _ in range(2):
                assert restored.send({"backup.jsonl": "\n".join(backup)}) and restored.export() == backup
            assert restored.report() == depot.report() and restored.imports() == depot.imports()
            restored.undo(restored.imports()[0])
            assert (restored.report()["failures"], restored.report()["excluded_failures"]) == (4, 1)


def test_old_versions_are_let_go(depot):
    for number in range(KEPT_VERSIONS + 4):
        depot.send({"log.csv": SKIDDERS.replace("engine", f"engine {number}")}, "replace")
    kept = {json.loads(line).get("import_id") for line in depot.export()} - {None}
    assert kept == {each["id"] for each in depot.imports()[: KEPT_VERSIONS + 1]}


def test_the_command_lists_and_undoes(depot):
    depot.send({"log.csv": SKIDDERS})
    depot.send({"new.csv": CORRECTED}, "replace")
    newer, older = depot.imports()
    listed = run("imports", "b", "--url", depot.server.url).stdout
    assert newer["by"] and all(each in listed for each in (newer["id"], newer["by"], "replaced by new.csv"))
    undo = ["imports", "b", "--url", depot.server.url, "--why", "The wrong file", "--undo"]
    assert "does not count" in run(*undo, older["id"]).stderr
    assert [run(*undo, newer["id"]).exit_code for _ in range(2)] == [0, 0] and depot.has(
        {"log.csv": SKIDDERS}
    )


@pytest.mark.parametrize("seed", range(4))
def test_any_run_of_months_equals_its_last_versions(depot, seed):
    """Each depot sends each month's file under one name, and now and then corrects an earlier month."""
    rng, truth = random.Random(seed), {"meters.csv": meters(*range(1, 6), machines="ABCD")}
    depot.send(truth)
    for month in range(1, 6):
        for machines in ("AB", "CD"):
            truth[f"{machines}{month}.csv"] = orders(month, machines=machines)
            assert depot.send({"orders.csv": truth[f"{machines}{month}.csv"]})
        name = rng.choice(sorted(truth.keys() - {"meters.csv"}))
        head, *rows = truth[name].splitlines(keepends=True)
        row = rows.pop(rng.randrange(len(rows)))
        edits = [(" 09:", " 15:"), ("100", "7")]
        edits += [("Breakdown", "Preventive"), (row, "")] * any("Breakdown" in each for each in rows)
        truth[name] = "".join([head, row.replace(*rng.choice(edits)), *rows])
        assert depot.send({"orders.csv": truth[name]}, "replace")
    assert depot.has(truth)
