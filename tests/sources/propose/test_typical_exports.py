"""Exports of each kind give the right totals, or stop and name the options that lead to them."""

import json
import re
import shlex
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import pytest

from stream.events import dump_event
from tests.support.inputs import read, write
from tests.support.paths import CASES as FOLDER
from tests.support.questions import figures, offers, run, totals_of, with_first_answers

JUDGE = ["evaluate", "--json", "--mtbf-norm", "70", "--observed-from", "first_reading"]
HERE = FOLDER / "tables"
YEAR = "--hours-per-day 10 --start 2026-01-01 --end 2026-04-10"


@dataclass
class Case:
    options: str = ""
    files: dict = field(default_factory=dict)
    expected: dict = field(default_factory=dict)

    @property
    def arguments(self):
        return [*self.files, *shlex.split(self.options)]

    @property
    def right(self):
        return tuple(map(float, self.expected["="].split()))


def read_cases():
    cases = {}
    for block in (HERE / "kinds.txt").read_text().split("\n== ")[1:]:
        title, *lines = block.strip().split("\n")
        case = cases[title] = Case()
        for line in lines:
            mark, _, rest = line.partition(" ")
            if mark == "$":
                case.options = rest.replace("YEAR", YEAR)
            elif mark == "--":
                content = case.files[rest] = []
            elif mark in ("=", "?", "!", "~"):
                case.expected[mark] = rest
            else:
                content.append(line)
    return cases


CASES = read_cases()
SHARED = {
    each["kind"]: (folder, each)
    for folder in (HERE, FOLDER / "columns")
    for each in json.loads((folder / "cases.json").read_text())
}
ANSWERS = {
    "few-failures-each.csv": "--kind failure --hours-over log",
    "paradas-por-turno.csv": "--ignore Item --column end=Término",
    "avisos.csv": "--column 'type=Clase de aviso' --value Z1=maintenance --value Z2=failure",
    "end-in-own-column.csv": "--column 'observed_until=Observed until'",
    "ages-side-by-side.csv": "--column ages=#3 --column ages=#4",
    "survivors-in-groups.csv": "--column 'weight=Number of units'",
    "order-type-pm11.csv": "--value PM11=failure",
    "month-summary-faults.csv": "--hours-are *.xlsx=intervals --period *.xlsx=month",
    "two-engines.csv": "--machine 'Starboard engine'",
    "flag-c-one-is-end.csv": "--value 0=failure --value 1=stop",
    "orders-in-columns.csv": "--value PM01=failure --ignore Work --ignore Number --ignore 'Normal duration'",
    "hours-as-odometer.csv": "--unit hours",
    "date-parts-korean.csv": "--column year=연도 --column month=월 --column day=일",
    "trigger-code.csv": "--value BRK=failure --value SCH=maintenance",
    "flagged-meter-log.csv": "--column failure=Flag",
    "occurrences.csv": "--column 'count=Occurrences this week'",
    "maintenance-log.csv": "--kind maintenance-log.csv=maintenance --ignore comp",
    "pm-coded-1.csv": "--value 1=maintenance",
    "machine-list.csv": "--kind machine-list.csv=register",
    "quoted-cell-ends-in-space.csv": "--kind failure --ignore Monteure",
    "nested-history.json": "--column machine=name",
}
"""By the last file of a shared case, what its owner would answer."""
RELEASED = {
    each["case"]: each["failures"]
    for each in map(json.loads, (HERE / "released-failures.jsonl").read_text().splitlines())
}


def last_file(arguments):
    return [word for word in arguments if re.fullmatch(r"[-\w]+\.(csv|json|xlsx)", word)][-1]


def answered(case, command):
    """The command with what the case gives as the answers to its questions."""
    return [*command, *shlex.split(case.expected.get("?", "").partition(" | ")[2])]


@pytest.fixture
def case(request, tmp_path, monkeypatch):
    """In a folder with its files."""
    found = CASES[request.param]
    monkeypatch.chdir(tmp_path)
    for name, lines in found.files.items():
        Path(name).write_text("\n".join(lines) + "\n")
    return found


def those_with(*marks):
    titles = [title for title, each in CASES.items() if each.expected.keys() >= {*marks}]
    return pytest.mark.parametrize("case", titles, indirect=True)


@those_with()
def test_kinds(case):
    result = run(*JUDGE, *case.arguments)
    if stop := case.expected.get("?") or case.expected.get("!"):
        words = stop.partition(" | ")[0]
        assert result.exit_code == 2 and words in result.stderr.partition("Error:")[2], result.stderr
        result = run(*JUDGE, *answered(case, case.arguments))
    if "=" in case.expected:
        assert case.right == totals_of(result), result.stderr
    assert case.expected.get("~", "") in result.stderr


@those_with("?", "=")
def test_the_right_answers_are_offered_in_one_round_and_each_gives_what_it_promised(case):
    if "--skip-invalid" in case.expected["?"]:
        assert "--skip-invalid leaves such rows out" in run(*JUDGE, *case.arguments).stderr
    else:
        check_offers([*JUDGE, *case.arguments], case.right)


def check_offers(command, right):
    questions = offers(run(*command))
    for number, answers in enumerate(questions):
        for each in (each for each in answers if each.totals):
            options = with_first_answers(questions, number, each) + ["--skip-invalid"] * each.has_bad_rows
            assert each.totals == totals_of(run(*command, *options)), options
    choices = sorted(product(*(range(len(answers)) for answers in questions)), key=sum)[:100]
    results = (
        run(
            *command,
            *(word for at, answers in zip(each, questions, strict=True) for word in answers[at].options),
        )
        for each in choices
    )
    assert any(not result.exit_code and right == totals_of(result) for result in results)


@those_with("=")
def test_a_saved_recipe_reads_the_next_export_with_no_option(case):
    skipping = ["--skip-invalid"] * ("--skip-invalid" in case.expected.get("?", "") + case.options)
    arguments = [word for word in answered(case, case.arguments) if word != "--skip-invalid"]
    printed = run("check", *arguments).stdout
    Path("fleet.toml").write_text(printed[printed.index("# The recipe") :])
    assert case.right == totals_of(run(*JUDGE, *case.files, *skipping, "--config", "fleet.toml"))


@pytest.mark.parametrize("kind", SHARED)
def test_a_shared_case_is_read_right_or_its_questions_lead_there(monkeypatch, kind):
    folder, case = SHARED[kind]
    monkeypatch.chdir(folder)
    command = ["evaluate", "--json", *shlex.split(case["evaluate"])]
    result = run(*command)
    if result.exit_code:
        assert case["may_stop"] and case.get("stop_must_name", "") in result.stderr, result.stderr
        check_offers(
            command, tuple(case["right"][name] for name in ("machines", "operating_hours", "failures"))
        )
        result = run(*command, *shlex.split(ANSWERS[last_file(command)]))
    report = figures(result)
    assert {name: report[name] for name in case["right"]} == case["right"]


@pytest.mark.parametrize("title", RELEASED)
def test_publishing_again_what_the_release_published_adds_no_failure(tmp_path, monkeypatch, title):
    """The file holds the failures that commit 4494efa made of each case."""
    monkeypatch.chdir(SHARED[title][0] if title in SHARED else tmp_path)
    if title in SHARED:
        arguments = shlex.split(re.sub(r"--(mtbf-norm|observed-from) \S+", "", SHARED[title][1]["evaluate"]))
        arguments += shlex.split(ANSWERS.get(last_file(arguments), ""))
    else:
        for name, lines in CASES[title].files.items():
            Path(name).write_text("\n".join(lines) + "\n")
        arguments = answered(CASES[title], CASES[title].arguments)
    lines = [dump_event(each).decode() for each in read(*arguments).events]
    now = write(tmp_path, "\n".join(lines), "now.jsonl")
    before = write(tmp_path, "\n".join(map(json.dumps, RELEASED[title])), "before.jsonl")
    assert figures(run(*JUDGE, before, now))["failures"] == figures(run(*JUDGE, now))["failures"]
