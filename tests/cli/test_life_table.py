"""`fleetverdict life`, and what `evaluate` prints of parts, modifications and emerging modes."""

import json

import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.stats import CensoredData, weibull_min

from stream.cli.main import main
from stream.cli.remedy_lines import HOW_TO_BEGIN
from tests.support.inputs import write
from tests.support.paths import CASES, ROOT, shared_data
from tests.support.remedies import coded, retrofitted, wearing

pytestmark = pytest.mark.filterwarnings("error")

FAILED, WORKING = (410.5, 620, 700, 1830), (950, 2000)
SHAPE, _, SCALE = weibull_min.fit(CensoredData(uncensored=FAILED, right=WORKING), floc=0)


def invoke(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def fits(*words):
    result = invoke("life", *words, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["parts"]


def table(header, failure, suspension):
    """The same six lives. A row's template may use its age, its number, and a or b by turns."""
    rows = [*((failure, age) for age in FAILED), *((suspension, age) for age in WORKING)]
    lines = (row.format(age=age, at=at, side="ab"[at % 2]) for at, (row, age) in enumerate(rows, 1))
    return "\n".join([header, *lines, ""])


def is_right(fit):
    return (fit["failures"], fit["suspensions"], fit["shape"], fit["scale"]) == approx(
        (4, 2, SHAPE, SCALE), rel=1e-4
    )


@pytest.mark.parametrize(
    ("name", "shape", "b10", "replace_at", "unit"),
    [
        ("bearing-cages", 2.035319, (3903.13, 2094.3, 22144.4), None, None),
        ("bearing-cages-by-unit", 2.035319, (3903.13, 2094.3, 22144.4), None, "h"),
        ("fans", 1.058446, (3137.24, 1420.2, 5662.5), None, None),
        ("shock-absorbers", 3.160470, (13600.03, 9371.2, 17291.2), 14071.2, None),
        ("power-transformers", 3.465972, (42.548, 40.008, 44.897), 42.2155, None),
    ],
)
def test_the_public_sets_need_no_option(name, shape, b10, replace_at, unit):
    (fit,) = fits(shared_data(f"{name}.csv"), "--cost-ratio", 5, "--b10", 8000)
    assert (fit["shape"], fit["unit"]) == (approx(shape, abs=5e-7), unit)
    assert (fit["b10"], fit["b10_lower"], fit["b10_upper"]) == approx(b10, rel=4e-5)
    assert fit["replace_at_hours"] == (replace_at and approx(replace_at, rel=4e-6))
    assert (" h" in fit["sentence"].replace(" has", "")) == bool(unit)
    if "cages" in name:
        assert (round(fit["z"], 4), fit["verdict"], fit["suspensions"]) == (-1.0803, "undecided", 1697)
        assert round(fit["log_likelihood"], 6) == -76.436896


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        (table("Life (km),Censored", "{age} km,no", "{age},yes"), "km"),
        (table("Age (1000 km),Failed (Y/N)", "{age},Y", "{age},N"), "× 1000 km"),
        (table("age,failed", "{age},T", "{age},F"), None),
        (table("Number in State,State F or S,State End Time (hr)", "1,F,{age}", "1,S,{age}"), "h"),
        (table("State F or S,Time to F or S (hr)", "F,{age}", "S,{age}"), "h"),
        (table("ttf,Censoring Indicator", "{age},Failed", "{age},Censored"), None),
        (table("Hours", "{age}", "{age}+"), "h"),
        (table("Entry,age,failed", "{at},{age},1", "{at},{age}+,0"), None),
        (table("age,failed,Failure mode", "{age},1,{side}", "{age},0,"), None),
        (table("age,Failed,Censored", "{age},1,0", "{age},0,1"), None),
        (table("cycles,status", "{age},Failed", "{age},still running"), "cycles"),
        (table("Pumps\n\nage;failed\ndays;", "{age};1", "{age};0").replace(".", ",") + "Total;4\n", "days"),
        (table(",Serial,Hours,Event,Remark", "{at},S{at},{age} h,1,leak", "{at},S{at},{age},0,"), "h"),
        (table("machine,life,unit,failed,Reason", "{side},{age},km,1,worn", "{side},{age},km,0,"), "km"),
        (table("возраст;отказ", "{age};да", "{age};нет").encode("cp1251"), None),
        (table("machine,hours,event", "{at},{age},1\n{at},{age},0", "{at},{age},0"), "h"),
    ],
)
def test_a_table_that_has_one_reading_is_read(tmp_path, content, unit):
    (fit,) = fits(write(tmp_path, content))
    assert is_right(fit) and fit["unit"] == unit


@pytest.mark.parametrize(
    ("content", "answer"),
    [
        (table("age,status", "{age},1", "{age},0"), "--value 1=failure --value 0=suspension"),
        (table("age,event", "{age},2", "{age},1"), "--value 2=failure --value 1=suspension"),
        (table("age,censor", "{age},0", "{age},1"), "--value 0=failure --value 1=suspension"),
        (table("age,type", "{age},C", "{age},P"), "--value C=failure --value P=suspension"),
        (table("age,failed", "{age},x", "{age},"), "--value x=failure --value '(blank)=suspension'"),
        (table("age,c", "{age},0", "{age},1"), "--column censored=c"),
        (table("ttf,shift", "{age},F", "{age},S"), "--column failed=shift"),
        (
            table("hours,on_part,failed", "9{at}00,{age},1", "9{at}00,{age},0"),
            "--column age=on_part --ignore hours",
        ),
        (table("x,failed", "{age},1", "{age},0"), "--column age=x"),
        (table("hours,km,failed", "{age},9{at},1", "{age},8{at},0"), "--ignore km"),
        (table("age,failed,n", "{age},1,1", "{age},0,1") + "5,1,0\n", "--column count=n"),
        (table("age,failed,from", "{age},1,0", "{age},0,0") + "50,0,50\n", "--column entry=from"),
        (table("age,failed,site", "{age},1,{side}", "{age},0,{side}"), "--ignore site"),
        (table("part,age,failed", "P{at},{age},1", "P{at},{age},0"), "--ignore part"),
        (table("machine,age,failed", "{side},{age},1", "{side},{age},0"), "--ignore machine"),
        (
            table("id,truck,age,failed", "{at},{side},{age},1", "{at},{side},{age},0"),
            "--ignore truck --ignore id",
        ),
    ],
)
def test_what_could_change_the_fit_is_asked_with_the_option_that_settles_it(tmp_path, content, answer):
    asked = invoke("life", path := write(tmp_path, content))
    assert asked.exit_code == 2 and answer in asked.stderr
    (fit,) = fits(path, *answer.replace("'", "").split())
    assert is_right(fit)


def test_a_table_with_no_flag_is_all_failures_only_if_that_is_said(tmp_path):
    assert "--kind failure" in invoke("life", path := write(tmp_path, "age\n10\n20\n")).stderr
    assert fits(path, "--kind", "failure")[0]["failures"] == 2
    assert fits(write(tmp_path, "Time to failure\n10\n20\n"))[0]["failures"] == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,failed\n10,1\nabout 20,0\n", "row 3, column 'age': 'about 20' is not a number"),
        ("age,failed\n10,1\n\n,0\n", "row 4, column 'age': it has no value"),
        ("age,failed\n10,1\n-20,0\n", "row 3, column 'age': its age must be a number, and not negative"),
        ("age,failed\n10,1\n20,0\n30,l\n", "row 4, column 'failed': it is not known whether 'l' marks"),
        ("age,failed\n10,F\n20,F\n", "whether 'F' marks a failure"),
        ("age,failed\n10,-1\n20,1\n30,0\n", "whether '-1' marks a failure"),
        ("age,failed,entry\n10,1,0\n20,0,30\n", "row 3, column 'entry': its entry must lie between"),
        ("age,failed,qty\n10,1,1.5\n", "row 2, column 'qty': its count must be whole"),
        ("part,age,failed\na,10,1\na,20,0\n,30,0\n", "row 4, column 'part': it names no part"),
        ("age;failed\n1,200;1\n", "row 2, column 'age': '1,200' is ambiguous; give --decimal"),
        ("age,failed\n10,1\n20,5,0\n", "row 3: it has more cells than the header's 2"),
        ("age,unit,failed\n10,km,1\n20,mi,0\n", "'unit' has several units"),
        ("age (years),entry (months),failed\n10,3,1\n", "are in different units"),
        ("age,failed\n10,1\nResults truncated\n", "row 3: the export is cut short"),
        ("age,failed\n3.086,1\n950,0\n", "row 2, column 'age': '3.086' is ambiguous; give --decimal"),
        ("age,failed\n10,1\n20+,1\n", "row 3, column 'age': its + marks a suspension"),
        ("age,seen,failed\n20,10,1\n30,20,1\n35,35,0\n", "cannot fit failures that are known only to lie"),
        ("ttf,Suspension time\n10,15\n20,25\n30,35\n40,45\n50,\n", "put all ages in one column"),
        ("age,qty,failures\n10,50,2\n20,48,3\n30,45,1\n", "count again the parts that survived"),
        ("1500,F\n20,F\n30,S\n40,F\n", "no header was found"),
        ("age,failed\n", "holds no lives"),
        ("10,1\n20,0\n", "no header was found"),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, content, message):
    result = invoke("life", write(tmp_path, content))
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize(
    "option",
    [
        "--b10=0",
        "--b10=nan",
        "--cost-ratio=1",
        "--column=life=hours",
        "--value=1=broken",
        "--ignore=nothing",
        "--skip-rows=last",
    ],
)
def test_a_wrong_option_is_refused(option):
    result = invoke("life", ROOT / "examples" / "lives.csv", option)
    assert result.exit_code == 2 and result.stderr.startswith("Error") and not result.stdout


def test_a_workbook_s_one_sheet_of_lives_is_found(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["Author", "Year"], ["Works", 2026]):
        book.active.append(row)
    sheet = book.create_sheet("Pumps")
    for row in (["age", "failed"], *([age, age in FAILED] for age in FAILED + WORKING)):
        sheet.append(row)
    book.save(path := tmp_path / "lives.xlsx")
    assert is_right(*fits(path))
    book.copy_worksheet(sheet).title = "Seals"
    book.save(path)
    assert "--sheet Seals" in invoke("life", path).stderr and is_right(*fits(path, "--sheet", "Seals"))


def test_a_sheet_of_failures_is_not_fitted_without_the_sheet_beside_it(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for sheet, title, ages in ((book.active, "ttf", FAILED), (book.create_sheet(), "Run so far", WORKING)):
        for cell in (title, *ages):
            sheet.append([cell])
    book.save(path := tmp_path / "lives.xlsx")
    assert "put all ages in one column" in invoke("life", path).stderr


def test_a_life_is_the_difference_of_two_meters_if_that_is_said(tmp_path):
    rows = (f"{900 * at},{900 * at + age},{int(age in FAILED)}" for at, age in enumerate(FAILED + WORKING))
    path = write(tmp_path, "\n".join(["on,hours,failed", *rows]))
    assert "--column installed=on" in invoke("life", path).stderr
    assert is_right(*fits(path, "--column", "installed=on"))


def test_three_decimals_between_commas_are_a_program_s(tmp_path):
    rows = (f"{age / 100:.3f},{int(age in FAILED)}" for age in FAILED + WORKING)
    (fit,) = fits(write(tmp_path, "\n".join(["age,failed", *rows])))
    assert fit["scale"] == approx(SCALE / 100, rel=1e-4)


def test_each_part_has_its_own_fit_under_any_spelling(tmp_path):
    pumps = table("part,age,failed", "Oil pump,{age},1", "oil-pump,{age},0")
    pump, seal = fits(path := write(tmp_path, pumps + "[red]seal\x1b,50,0\n"))
    assert is_right(pump) and (pump["part"], seal["failures"], seal["shape"]) == ("Oil pump", 0, None)
    assert r"[red]seal\x1b: None has failed" in invoke("life", path).stdout


@pytest.mark.parametrize(
    "path",
    [ROOT / "examples" / "skidders.csv", ROOT / "examples" / "delivery.csv", CASES / "two-machines.jsonl"],
)
def test_a_log_of_events_is_sent_to_evaluate(path):
    result = invoke("life", path)
    assert result.exit_code == 2 and "`fleetverdict evaluate`" in result.stderr


@pytest.mark.parametrize("command", ["fit", "evaluate"])
def test_a_table_of_lives_is_sent_to_life(command, tmp_path):
    assert "`fleetverdict life`" in invoke(command, ROOT / "examples" / "lives.csv").stderr
    log = invoke(command, write(tmp_path, "machine,hours,event\nA,ten,1\n"))
    assert log.exit_code == 2 and "fleetverdict life" not in log.stderr


@pytest.mark.parametrize("norm", [[], ["--mtbf-norm", 300]])
def test_evaluate_prints_parts_modifications_and_emerging_modes(tmp_path, norm):
    pumps, lives = wearing(machines=8)
    batches = {"pumps": pumps, "seals": retrofitted(), "codes": coded()}
    events = [
        {**each, "batch": name, "machine": name[0] + each["machine"]}
        for name in batches
        for each in batches[name]
    ]
    path = write(tmp_path, "\n".join(map(json.dumps, events)), "events.jsonl")
    plan = write(tmp_path, "[batches.pumps]\nparts.pump = { cost_ratio = 5 }", "fleet.toml")
    result = invoke("evaluate", path, "--config", plan, "--observed-from", "new", *norm)
    oldest = max(age for age, failed in lives if not failed)
    assert f"  Part pump: On {sum(failed for _, failed in lives)} failures" in result.stdout
    assert f"({oldest:,} h)" in result.stdout.partition("Past its replacement age: ")[2].split(", p")[0]
    assert "  Modification new seal: It worked." in result.stdout
    assert f"Still to modify: {', '.join(f'sM{each}' for each in range(10, 20))}." in result.stdout
    assert "  Emerging failure mode: NEW has caused" in result.stdout
    assert HOW_TO_BEGIN not in result.output
    assert norm or "Among the parts, pump wears out." in result.stdout


def test_a_fleet_that_names_no_parts_gets_one_line():
    words = "evaluate", CASES / "two-machines.jsonl", "--observed-from", "first_reading"
    assert [line for line in invoke(*words).output.splitlines() if "part" in line.lower()] == [HOW_TO_BEGIN]
    assert HOW_TO_BEGIN not in invoke(*words, "--json").output
