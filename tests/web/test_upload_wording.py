"""The upload page's notes, problems and questions name its own fields, and no flags."""

import re

import pytest

from stream.config.file import Config
from stream.sources.reader_types import Upload
from stream.web.upload_reader import Instructions, read_files
from tests.support.paths import CASES
from tests.support.web import served

TABLES = sorted([*CASES.glob("columns/*.csv"), *CASES.glob("tables/*.csv")])


def words_of(account):
    asked = [
        [each["question"], *(f"{one['label']} {one['outcome']}" for one in each["choices"])]
        for each in account["doubts"]
    ]
    return " ".join([account["problem"] or "", *account["notes"], *map(" ".join, asked)])


def test_no_table_draws_a_flag():
    accounts = (
        read_files([Upload(each.name, each)], Instructions(), Config(), sending=False).account
        for each in TABLES
    )
    said = [words_of(each.model_dump()) for each in accounts]
    assert [each for each in said if re.search(r"(?<![\w-])--[a-z]", each)] == []
    assert any("Read it differently" in each for each in said)


@pytest.mark.parametrize(
    ("content", "settings", "field"),
    [
        (b"a,b\nx,y\n", [], "Column: machine=NAME"),
        (b"Machine,Date,Hour meter\nA,2026-01-13,5\n", [["hours_per_day", "99"]], "Hours per day"),
    ],
)
def test_a_problem_names_the_field_that_solves_it(content, settings, field):
    with served() as server:
        account = server.upload({"a.csv": content}, "/api/v1/uploads/preview", settings=settings).json
    assert f"“Read it differently > {field}”" in words_of(account)
