"""Commands that may stop with questions, and the answers that their messages offer."""

import json
import re
import shlex
from typing import NamedTuple

import pytest
from click.testing import CliRunner

from stream.cli.main import main

_TOTALS = re.compile(r": ([\d,]+) machines?, ([\d,.]+) h, ([\d,]+) failures?(, [\d,]+ bad rows?)?$")


class Offer(NamedTuple):
    options: list
    totals: tuple | None
    has_bad_rows: bool


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def figures(result):
    assert result.exit_code == 0, result.stderr
    (report,) = json.loads(result.stdout)["batches"].values()
    return {**report, "verdict": report["sequential"]["verdict"]}


def totals_of(result):
    """Machines, hours and failures, over all batches."""
    assert result.exit_code == 0, result.stderr
    reports = json.loads(result.stdout)["batches"].values()
    found = (sum(each[name] for each in reports) for name in ("machines", "operating_hours", "failures"))
    return pytest.approx(tuple(found), abs=0.006)


def offers(result):
    """For each question in the message, its answers."""
    questions = []
    for line in result.stderr.splitlines():
        if line.endswith("Give one of:"):
            questions.append([])
        elif line.startswith("     --"):
            found = _TOTALS.search(line)
            totals = found and tuple(float(each.replace(",", "")) for each in found.groups()[:3])
            options = shlex.split(re.split("  +", line.strip())[0])
            questions[-1].append(Offer(options, totals, bool(found and found[4])))
    assert result.exit_code == 2 and questions, result.stderr
    return questions


def with_first_answers(questions, number=None, chosen=None):
    """The options of one answer to that question, and of the first answer to each other."""
    picked = (chosen if at == number else answers[0] for at, answers in enumerate(questions))
    return [word for each in picked if "CHOOSE:" not in str(each.options) for word in each.options]


def offered_for(result, totals):
    """The options of an answer that promises these totals, with the first answer to each other question."""
    questions = offers(result)
    fitting = [
        with_first_answers(questions, number, each)
        for number, answers in enumerate(questions)
        for each in answers
        if each.totals == pytest.approx(totals, abs=0.006)
    ]
    assert fitting, result.stderr
    return fitting[0]
