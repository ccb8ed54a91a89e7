"""A period's figures against values worked out by hand, and against pandas on real work orders."""

import json
import random
from collections import Counter
from datetime import date

import numpy as np
import pandas
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.stats import binomtest, chi2

import fleetverdict
from stream.cli.main import main
from stream.periods.days import Days
from stream.stats.rate_change import rate_change
from tests.support import core
from tests.support.paths import ROOT, shared_data

EXAMPLES = sorted((ROOT / "examples" / "period").glob("*.csv"))


def event(kind, machine, time, **fields):
    return {"type": kind, "machine": machine, "time": f"2026-{time[:5]}T{time[6:] or '00:00'}:00Z", **fields}


def working(*machines, until="04-01"):
    """Each works 10 h a day from the first of January."""
    days = (date.fromisoformat(f"2026-{until}") - date(2026, 1, 1)).days
    ends = (("01-01", 100), (until, 100 + 10 * days))
    return [event("reading", name, day, hours=hours) for name in machines for day, hours in ends]


def report(events, *days, **keys):
    return fleetverdict.report(events, *days, **{"observed_from": "first_reading", **keys})


def rows(found, *fields):
    return {row.group: tuple(getattr(row, field) for field in fields) for row in found.rows}


def codes(found):
    return {note.code for note in found.notes}


def test_a_transfer_counts_once():
    events = [
        *working("A", "B"),
        event("attributes", "A", "01-01", values={"site": "North"}),
        event("attributes", "A", "02-11", values={"Site": "South"}),
        event("attributes", "B", "02-21", values={"SITE": "south"}),
        event("failure", "A", "02-10 12:00", cost=100, repair_hours=36),
        event("failure", "A", "02-11", cost=30, repair_hours=2),
        event("failure", "B", "02-05", cost=7, repair_hours=1),
        event("failure", "B", "02-06", cost=999, relevant=False),
    ]
    found = report(events, "2026-02-01", "2026-02-28", by="sITe")
    assert rows(found, "operating_hours", "failures", "cost", "downtime_hours", "calendar_hours") == {
        "North": (100, 1, 100, 12, 240),
        "South": (180 + 80, 1, 30, 24, 26 * 24),
        "(no site)": (200, 1, 7, 1, 480),
    }
    total = found.total
    assert (total.operating_hours, total.mtbf, total.mean_repair_hours) == (560, 560 / 3, 13)
    assert (total.availability, total.cost_per_hour) == approx((1 - 37 / (2 * 28 * 24), 137 / 560))
    assert (total.mtbf_lower, total.mtbf_upper) == approx((1120 / chi2.ppf(0.9, 8), 1120 / chi2.ppf(0.1, 6)))
    assert (total.previous.operating_hours, total.last_twelve_months.operating_hours) == (620, 1180)
    random.Random(1).shuffle(events)
    assert report(events * 2, "2026-02", by="site") == found


def test_values_that_disagree_share_a_row_until_one_is_corrected():
    events = [*working("A"), *(event("attributes", "A", "01-01", values={"site": each}) for each in "YX")]
    found = report(events, "2026-02", by="site")
    assert rows(found, "operating_hours") == {"X or Y": (280,)} and "attribute_disputed" in codes(found)
    found = report([*events, {**events[-1], "id": "fix", "revision": 1}], "2026-02", by="site")
    assert rows(found, "operating_hours") == {"X": (280,)} and "attribute_disputed" not in codes(found)
    with pytest.raises(fleetverdict.InputError, match=r"'depot'.* by batch, machine, system, site\."):
        report(events, "2026-02", by="depot")


def test_both_days_are_included_in_the_batch_s_time_zone():
    times = ["01-31 13:59", "01-31 14:00", "02-28 13:59", "02-28 14:00"]
    events = [*working("A"), *(event("failure", "A", time, cost=10**at) for at, time in enumerate(times))]
    assert report(events, "2026-02-01", "2026-02-28", timezone="Australia/Brisbane").total.cost == 110
    assert report(events, "2026-02-01", "2026-02-28").total.cost == 1100


def test_downtime_is_clipped_and_an_open_repair_runs_to_the_end_of_the_evidence():
    idle = [
        event("reading", "B", day, hours=hours)
        for day, hours in (("01-01", 0), ("02-27", 500), ("03-11", 500))
    ]
    events = [
        *working("A", until="03-11"),
        *idle,
        event("failure", "A", "01-31 20:00", repair_hours=10, system="pump"),
        event("failure", "A", "02-01 02:00", repair_hours=6, system="belt"),
        event("downtime", "A", "02-28 23:00", reason="maintenance", duration_hours=5),
        event("failure", "B", "02-27", hours=500, system="Gearbox"),
    ]
    february, march = (report(events, month, by="system") for month in ("2026-02", "2026-03"))
    assert rows(february, "downtime_hours", "failures", "open_repairs", "operating_hours") == {
        "Gearbox": (48, 1, 1, february.total.operating_hours),
        "pump": (6, 0, 0, february.total.operating_hours),
        "belt": (2, 1, 0, february.total.operating_hours),
    }
    assert (february.total.mean_repair_hours, february.total.stopped_hours) == (6, 1)
    assert (march.total.downtime_hours, march.total.availability) == (240, 0.5)
    assert {"open_repairs", "hours_incomplete", "late_failures"} == codes(march)


def test_what_is_not_on_record_is_not_zero():
    events = [
        *working("A", "B"),
        event("failure", "A", "02-03"),
        event("failure", "B", "02-03", cost=5, repair_hours=2),
    ]
    found = report(events, "2026-02", by="machine")
    fields = "cost", "downtime_hours", "failures_without_cost", "failures_without_repair_time"
    assert rows(found, *fields) == {"B": (5, 2, 0, 0), "A": (None, None, 1, 1)}
    assert found.rows[1].availability is None and "Repairs cost at least 5" in str(found)


def test_the_dear_system_comes_first_and_no_system_is_a_row():
    failures = [("wiring", 5, 1)] * 6 + [
        ("gearbox", 450, 3),
        (None, 260, 9),
        ("Wiring", 0, 1),
        (None, 260, 9),
    ]
    events = working("A") + [
        event("failure", "A", f"02-{day:02}", system=system, cost=cost, repair_hours=hours)
        for day, (system, cost, hours) in enumerate(failures, 1)
    ]
    ranks = {
        sort: [(each.group, each.cost_share) for each in report(events, "2026-02", sort=sort).systems]
        for sort in (None, "downtime", "failures")
    }
    none, gearbox, wiring = ("(no system)", 0.52), ("gearbox", 0.45), ("wiring", 0.03)
    assert ranks == {
        None: [none, gearbox, wiring],
        "downtime": [none, wiring, gearbox],
        "failures": [wiring, none, gearbox],
    }


def test_counts_for_a_month_stay_in_it_and_are_spread_over_its_parts():
    monthly = ROOT / "examples" / "inputs" / "monthly.csv"
    table = pandas.read_csv(monthly).groupby("Month").sum(numeric_only=True)
    found = report(monthly, "2026-03")
    assert np.array([(each.operating_hours, each.failures) for each in found.months[-3:]]) == approx(
        table.values
    )
    halves = [report(monthly, *days) for days in (("2026-03-01", "2026-03-15"), ("2026-03-16", "2026-03-31"))]
    assert sum(each.total.failures for each in halves) == found.total.failures
    assert "apportioned_counts" in codes(halves[0]) - codes(found)


def test_hours_since_new_and_tables_of_ages_are_named():
    found = report(working("A"), "2025-12-01", "2026-12-31", observed_from="new")
    assert found.total.operating_hours == 1000 and "100 h were worked before" in str(found)
    ages = fleetverdict.report(ROOT / "examples" / "inputs" / "ages.csv", "2000")
    assert (ages.batches, ages.total.failures, codes(ages)) == ((), 0, {"undated"})


def test_late_failures_may_come_until_the_delay_has_passed_or_the_evidence_is_complete():
    assert [report(working("A", "B"), month).provisional for month in ("2026-01", "2026-02")] == [False, True]
    finished = report(working("A", "B"), "2026-09")
    assert (finished.provisional, codes(finished)) == (False, {"records_ended"})
    assert "reach 14 April 2026" in str(report(working("A", "B"), "2026-02"))
    assert not report(working("A", "B"), "2026-02", report_delay_hours=240).provisional
    assert not report([*working("A", "B"), event("complete", None, "03-01")], "2026-02").provisional


@pytest.mark.parametrize(
    ("until", "month"), [("04-01", "March"), ("03-31", "March"), ("03-30", "February"), ("01-09", "January")]
)
def test_the_default_is_the_last_whole_month(until, month):
    assert report(working("A", until=until)).period.name == f"{month} 2026"


def test_the_period_before_has_as_many_months_or_days():
    assert str(Days.between("2026-04", "2026-06").moved(-1)) == "Q1 2026"
    assert str(Days.between("2026-03-02", "2026-03-08").moved(-1)) == "23 February to 1 March 2026"
    assert Days.between("2024-02", None).spans()[2] == (date(2023, 3, 1), date(2024, 2, 29))
    for days in (
        ("2026-02-30", "2026-03-01"),
        ("20266-01-01", "2026"),
        ("2026-03-02", "2026-03-01"),
        ("2026-03-01", None),
    ):
        with pytest.raises(fleetverdict.InputError, match="period"):
            Days.between(*days)


def test_groups_and_months_add_up_to_what_evaluate_gives():
    whole = fleetverdict.describe(EXAMPLES, observed_from="first_reading")["default"]
    for by in ("site", "model", "machine", "batch"):
        found = report(EXAMPLES, "2025", "2026", by=by).to_pandas()
        assert (found.operating_hours.sum(), found.failures.sum()) == approx(
            (whole.operating_hours, whole.failures)
        )
    found = report(EXAMPLES, "2026-03")
    for field in ("operating_hours", "failures", "cost", "downtime_hours", "calendar_hours"):
        assert found.to_pandas("months")[field].sum() == approx(
            getattr(found.total.last_twelve_months, field)
        )


@pytest.mark.parametrize("start", ["new", "first_reading"])
def test_a_large_untidy_fleet_against_interpolation_by_numpy(start):
    """Its machines fill two groups, and the first has so many readings that the old ones leave memory."""
    chance, events, expected = np.random.default_rng(5), [], Counter()
    first, end = 24 * 27, 24 * 55  # February, in hours from the rig's Monday.
    for number in range(270):
        name, times = f"M{number}", np.sort(chance.choice(3000, 900 if number < 2 else 5, replace=False))
        hours = np.cumsum(np.diff(times, prepend=times[0]) * chance.integers(0, 3, len(times)) / 2)
        events += [core.reading(name, int(time), value) for time, value in zip(times, hours, strict=True)]
        moved, failed = int(chance.integers(500, 1500)), chance.integers(times[0] + 1, 3001, 3).tolist()
        events += [
            core.event("attributes", name, at, values={"site": site}) for at, site in ((0, "X"), (moved, "Y"))
        ]
        events += [core.failure(name, time, id=str(at), repair_hours=1) for at, time in enumerate(failed)]
        retired = int(chance.integers(times[0] + 1, 3001)) if number % 7 == 3 else 9000
        events += [core.event("retired", name, retired, reason="withdrawn")] * (retired < 9000)
        for site, since, until in (("X", first, min(moved, end)), ("Y", max(moved, first), end)):
            ages = np.interp(np.minimum([since, max(since, until)], retired), times, hours)
            expected[site, "operating_hours"] += ages[1] - ages[0]
            expected[site, "failures"] += sum(since <= time < until and time <= retired for time in failed)
    found = report(events, "2026-02", by="site", observed_from=start)
    assert {key: rows(found, key[1])[key[0]][0] for key in expected} == approx(dict(expected))


def test_the_excavators_against_pandas():
    path = shared_data("excavator-work-orders.csv")
    orders = pandas.read_csv(path, parse_dates=["BscStartDate"]).query("PMType == 'PM01'")
    options = "--where PMType=PM01 --value PM01=failure --hours-per-day 16 --hours-over machine --by machine"
    options += " --observed-from first_reading --from 2008-04-01 --to 2008-06-30 --json"
    found = json.loads(CliRunner().invoke(main, ["report", str(path), *options.split()]).stdout)
    life = orders.groupby("Asset").BscStartDate.agg(["min", "max"])
    spans = {"": ("2008-04-01", "2008-06-30"), "previous": ("2008-01-01", "2008-03-31")}
    for span, (first, last) in (spans | {"last_twelve_months": ("2007-07-01", "2008-06-30")}).items():
        inside = orders[orders.BscStartDate.between(first, last)].groupby("Asset").Cost.agg(["size", "sum"])
        days = (life["max"].clip(upper=last) - life["min"].clip(lower=first)).dt.days + 1
        assert len(inside) >= 3
        for row in found["rows"]:
            own, name = row.get(span, row), row["group"]
            count, cost = inside.loc[name] if name in inside.index else (0, 0)
            assert (own["failures"], own["cost"]) == approx((count, cost))
            assert own["operating_hours"] == approx(16 * max(days[name], 0))
        assert found["total"].get(span, found["total"])["failures"] == inside["size"].sum()
    assert (found["total"]["downtime_hours"], found["total"]["availability"]) == (None, None)
    months = orders.groupby(orders.BscStartDate.dt.strftime("%Y-%m")).Cost.sum()
    assert [each["cost"] for each in found["months"]] == approx(
        [months[each["month"]] for each in found["months"]]
    )


def test_the_test_of_a_change_is_the_exact_binomial_one():
    assert rate_change(30, 1000, 14, 1500) == approx(2 * binomtest(30, 44, 0.4, "greater").pvalue)
    assert rate_change(0, 1000, 9, 1500) == approx(2 * binomtest(0, 9, 0.4, "less").pvalue)


def test_a_rise_is_more_than_chance_and_one_burst_or_missing_hours_are_not():
    names = [f"M{number}" for number in range(20)]

    def verdict(failures, until="04-01"):
        events = [*working(*names, until=until), *(event("failure", *each) for each in failures)]
        return report([*events, event("failure", "M0", "01-05")], "2026-02").total.change.verdict

    assert verdict((name, "02-20") for name in names[:12]) == "worse"
    assert verdict(("M1", f"02-20 {hour:02}:00") for hour in range(12)) == "chance"
    assert verdict(((name, "02-20") for name in names[:12]), until="02-03") == "chance"
