"""Questions in a message, on a terminal, and as [[inputs]] tables."""

import os
import pty
import shlex
import subprocess
import tomllib

import pytest

from stream.config.file import load_config
from stream.errors import InputError
from stream.sources.importer import Importer
from stream.sources.questions import QuestionsError
from tests.support.inputs import write
from tests.support.paths import ROOT
from tests.support.processes import FLEETVERDICT
from tests.support.questions import figures, offers, run, totals_of

METERS = "Machine,Date,Hours\nA,03/04/2026,100\nA,03/05/2026,180\n"
ORDERS = "Machine,Date,Order type\nA,2026-04-10,PM01\nA,2026-04-11,PM02\nA,2026-04-20,PM01\n"
JUDGE = ["evaluate", "--json", "--mtbf-norm", "70", "--observed-from", "first_reading"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [write(tmp_path, METERS, "meters.csv").name, write(tmp_path, ORDERS, "it's [wo].csv").name]


def totals(*arguments):
    report = figures(run(*arguments))
    return report["operating_hours"], report["failures"]


def test_the_questions_of_all_files_come_with_one_command_that_guesses_nothing(files):
    message = run(*JUDGE, *files).stderr
    assert "3 questions" in message
    command = message.splitlines()[-1]
    pasted = run(*shlex.split(command)[1:])
    assert pasted.exit_code == 2 and "in place of CHOOSE:" in pasted.stderr
    for open_answer, answer in (
        ("CHOOSE:dmy|mdy", "dmy"),
        ("PM01=CHOOSE:failure|maintenance|organisational|ignore", "PM01=failure"),
        ("PM02=CHOOSE:failure|maintenance|organisational|ignore", "PM02=maintenance"),
    ):
        assert open_answer in command
        command = command.replace(open_answer, answer)
    assert totals(*shlex.split(command)[1:]) == (80, 2)


def test_a_terminal_is_asked_and_the_answers_are_saved(files, tmp_path):
    write(tmp_path, "# Ours\n[defaults]\nconfidence = 0.9", "fleet.toml")
    ours, theirs = pty.openpty()
    os.write(ours, b"1\n9\n1\n2\ny\n")
    done = subprocess.run(
        [*FLEETVERDICT, *JUDGE, *files, "--config", "fleet.toml"],
        stdin=theirs,
        stderr=theirs,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        timeout=120,
    )
    os.close(ours), os.close(theirs)
    assert done.returncode == 0 and b'"failures": 2' in done.stdout
    assert (tmp_path / "fleet.toml").read_text().startswith("# Ours\n")
    assert totals(*JUDGE, *files, "--config", "fleet.toml") == (80, 2)


def test_inputs_tables_describe_their_own_files_and_options_outrank_them(files, tmp_path):
    write(
        tmp_path,
        '[[inputs]]\nfiles = "*.csv"\ndate_order = "dmy"\n'
        '[[inputs]]\nfiles = "meters*"\nkind = "reading"\nunit = "minutes"\nhours_are = "meter"\n'
        '[[inputs]]\nfiles = "it*"\nvalues = { PM01 = "failure", PM02 = "ignore" }\n',
        "fleet.toml",
    )
    command = [*JUDGE, *files, "--config", "fleet.toml"]
    assert totals(*command) == (pytest.approx(80 / 60), 2)
    assert totals(*command, "--unit", "hours", "--value", "PM02=failure") == (80, 3)


def test_a_file_is_read_once_for_each_table_that_gives_a_kind(tmp_path):
    path = write(tmp_path, "rig,at,what,n\nA,2026-03-02,x,5\nA,2026-03-03,y,\n")
    common = 'files = "log.csv"\ncolumns = { machine = "rig", time = "at", hours = "n" }\n'
    tables = [f'[[inputs]]\n{common}kind = "{kind}"\nwhere = {{ what = "{code}" }}\n' for kind, code in
              (("reading", "x"), ("failure", "y"))]  # fmt: skip
    config = load_config(write(tmp_path, "".join(tables), "fleet.toml"))
    assert [event.type for event, _ in Importer([path], config=config).events()] == ["reading", "failure"]


def test_a_mistyped_key_names_its_table(tmp_path):
    config = write(tmp_path, '[[inputs]]\nfiles = "log.csv"\nwhere = { jbo = "CM" }\n', "fleet.toml")
    with pytest.raises(InputError, match=r"\[\[inputs\]\] for log.csv: where: no table has a column 'jbo'"):
        list(Importer([write(tmp_path, METERS)], config=load_config(config)).events())


def test_unknown_codes_are_left_out_or_asked_under_skip_invalid(tmp_path):
    inputs = Importer([write(tmp_path, ORDERS)], skip_invalid=True)
    assert list(inputs.events()) == [] and inputs.left_out == 3
    inputs.asks_of_codes = True
    with pytest.raises(QuestionsError) as error:
        list(inputs.events())
    assert len(error.value.questions) == 2


def test_a_register_gives_batches_to_tables_and_to_json(tmp_path):
    register = write(tmp_path, "Asset,Lot,Out of service\nA,old,2020-03-05\nb,new,\n", "assets.csv")
    log = write(tmp_path, "machine,date,hours\nA,2020-03-02,5\n")
    lines = write(tmp_path, '{"type": "reading", "machine": "b", "time": 1583107200, "hours": 1}', "e.jsonl")
    found = {
        (event.type, event.machine, event.batch) for event, _ in Importer([log, lines, register]).events()
    }
    assert found == {("reading", "A", "old"), ("retired", "A", "old"), ("reading", "b", "new")}


MARCH = "Order;Asset;Date;Trigger;Planner;Text\n" + "".join(
    f"{n};A;{n}.03.2026;{'BRK' if n % 3 == 0 else 'SCH'};{'KL'[n % 2]};что-то номер {n} там\n"
    for n in range(10, 22)
)
APRIL = MARCH.replace(".03.", ".04.").replace("номер", "опять")


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """The command that judges a file by the recipe which was saved for March."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path, MARCH.encode("cp1251"), "orders-2026-03.csv")
    answers = ["--value", "BRK=failure", "--value", "SCH=maintenance", "--hours-per-day", "10"]
    assert run("check", "orders-2026-03.csv", *answers, "--save", "fleet.toml").exit_code == 0

    def judge(text, *more, name="orders-2026-04.csv"):
        return run(*JUDGE, write(tmp_path, text.encode("cp1251"), name).name, "--config", "fleet.toml", *more)

    return judge


@pytest.mark.parametrize("name", ["orders-2026-04.csv", "Export (April).csv"])
def test_the_next_export_needs_no_answer(saved, name):
    assert figures(saved(APRIL, name=name))["failures"] == 4


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("encoding", ["cp1251", "utf-8", "utf-16"])
def test_the_next_export_may_be_saved_in_another_way(tmp_path, monkeypatch, separator, encoding):
    monkeypatch.chdir(tmp_path)
    text = "Машина;Дата;Моточасы;Признак\nА;14.03.2026;100,5;план\nА;20.03.2026;150;авария\n"
    write(tmp_path, text.encode("cp1251"), "m.csv")
    answers = ["--column", "type=Признак", "--value", "план=reading", "--value", "авария=failure"]
    assert run("check", "m.csv", *answers, "--save", "fleet.toml").exit_code == 0
    write(tmp_path, text.replace(",", ".").replace(";", separator).encode(encoding), "m.csv")
    assert totals_of(run(*JUDGE, "m.csv", "--config", "fleet.toml")) == (1, 49.5, 1)


@pytest.mark.parametrize(
    "text",
    [
        "#column,Tag,Hours,Failure\nA,1,8,0\nA,2,16,1\nA,3,24,0\n",
        "Machine,Date,Category,Hours per day\nA,7999-01-01,Operating,10\nA,2026-01-01,Idle,3\n"
        "A,2026-01-01,Standby,11\nA,2026-01-02,Operating,11\nA,2026-01-02,Standby,13\n",
        "Machine,Date,Hours,Type\nA\x0b\x01B,2026-01-01,x,failure\nC,2026-01-02,5,reading\n",
    ],
)
def test_what_fuzzing_found_ends_in_no_traceback(tmp_path, text):
    result = run(*JUDGE, write(tmp_path, text), "--skip-invalid")
    assert result.exit_code == 0 or "Error:" in result.stderr


@pytest.mark.parametrize(
    ("title", "first", "second", "question"),
    [
        (
            "Back up",
            ["2026-01-10 10:00", "2026-01-10 15:00"],
            ["2026-01-10 14:00", "2026-01-10 15:00"],
            "begin just",
        ),
        ("Job ref", ["J-101", "J-102"], ["J-101", "J-101"], "the same value are one failure"),
    ],
)
def test_a_saved_recipe_hides_no_question_that_was_not_answered(tmp_path, title, first, second, question):
    def export(cells):
        rows = zip(
            ("01-10 08:00", "01-10 14:00", "01-20 08:00"),
            [*cells, first[0].replace("10", "20", 1)],
            strict=True,
        )
        return write(
            tmp_path,
            f"Machine,Failure date,{title}\n" + "".join(f"A,2026-{at},{cell}\n" for at, cell in rows),
        )

    config = tmp_path / "fleet.toml"
    assert run("check", export(first), "--save", config).exit_code == 0
    result = run("check", export(second), "--config", config)
    assert result.exit_code == 2 and question in result.stderr, result.stderr


def test_a_telling_word_far_down_under_a_harmless_title_is_asked_about(tmp_path):
    rows = (
        f"{n},M{n % 30},2026-01-{n % 28 + 1:02},{'Duplicate' if n == 2_900 else 'Repaired'}\n"
        for n in range(3_000)
    )
    result = run("check", write(tmp_path, "Work order,Machine,Failure date,Resolution\n" + "".join(rows)))
    assert result.exit_code == 2 and "the column 'Resolution' may change the totals" in result.stderr


def test_with_no_hours_the_answers_still_differ_in_their_failures(tmp_path):
    path = write(
        tmp_path, "Machine,Failure date,Trigger\nA,2026-01-10,BRK\nA,2026-01-20,SCH\nA,2026-01-30,SCH\n"
    )
    (answers,) = offers(run("evaluate", path))
    assert [each.totals[2] for each in answers] == [3, 1, 2, 3]


def test_the_recipe_is_whole(saved, tmp_path):
    (table,) = tomllib.loads((tmp_path / "fleet.toml").read_text())["inputs"]
    assert (
        table.items()
        >= {"files": "orders-*.csv", "encoding": "cp1251", "separator": ";", "date_order": "dmy"}.items()
    )
    assert table["columns"] == {"machine": "Asset", "time": "Date", "id": "Order", "type": "Trigger"}
    assert table["values"] == {"BRK": "failure", "SCH": "maintenance"}


@pytest.mark.parametrize("code", ["INS", "CM"])
def test_a_new_code_is_asked_about_even_if_it_is_a_usual_one(saved, code):
    result = saved(APRIL.replace("SCH", code, 1))
    assert f"'{code}' is not a known type" in result.stderr
    assert {each.totals[2] for each in offers(result)[0]} == {4, 5}


@pytest.mark.parametrize(("title", "value"), [("Site", "North"), ("Cancelled", "Y")])
def test_a_new_column_is_asked_about_and_the_answer_can_be_saved_too(saved, title, value):
    header, *rows = APRIL.splitlines()
    text = "\n".join([f"{header};{title}", *(f"{row};{value}" for row in rows)])
    assert f"the column '{title}' is new" in saved(text).stderr
    arguments = ["--config", "fleet.toml", "--ignore", title, "--save", "fleet.toml"]
    assert run("check", "orders-2026-04.csv", *arguments).exit_code == 0
    assert figures(saved(text))["failures"] == 4


def test_a_column_that_has_gone_is_named(saved):
    assert "no table has a column 'Trigger'" in saved(APRIL.replace("Trigger", "Cause code")).stderr


def test_where_observation_starts_is_asked_in_the_same_round(files):
    questions = offers(run("evaluate", *files, "--mtbf-norm", "70"))
    assert len(questions) == 4
    assert [(each.options[1], each.totals) for each in questions[-1]] == [
        ("first_reading", (1, 80, 3)),
        ("new", (1, 180, 3)),
    ]


def test_the_name_of_a_file_does_not_change_how_it_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "Machine,Date,Work order,Component\nA,2026-01-10,71,filter\nA,2026-02-10,72,oil\n"
    names = ("export.csv", "service.csv", "failures.csv")
    said = {run(*JUDGE, write(tmp_path, text, name).name).stderr.replace(name, "") for name in names}
    assert len(said) == 1 and "nothing says that its rows are failures" in said.pop()
