"""The questions of an upload, and the recipes that spare them the next time."""

import pytest

from stream.config.file import load_config, make_config
from stream.web.recipes import MOST_RECIPE_LENGTH, MOST_RECIPES
from tests.support.web import served, work_log

PREVIEW = "/api/v1/uploads/preview"
MARCH = {"log-2026-03.csv": work_log(3)}


@pytest.fixture(scope="module")
def bare():
    """No batch has a plan here, and no test may store anything."""
    with served(make_config({})) as server:
        yield server
        assert server.get("/api/v1/batches").json == {"batches": {}} and not server.backend.added_batches


@pytest.fixture(scope="module")
def recipe(bare):
    (doubt,) = bare.upload(MARCH, PREVIEW).json["doubts"]
    (right,) = (
        each for each in doubt["choices"] if each["label"].endswith("failures are the rows with 'BRK'")
    )
    (whole,) = bare.upload(MARCH, PREVIEW, settings=right["settings"]).json["recipes"]
    return whole["toml"]


@pytest.mark.parametrize(("start", "hours"), [("first_reading", 60), ("new", 660)])
def test_each_answer_gives_the_totals_that_it_promised(bare, start, hours):
    given = {"batch": "trial", "plans": {"trial": {"mtbf_norm": 70, "observed_from": start}}}
    (doubt,) = bare.upload(MARCH, PREVIEW, **given).json["doubts"]
    assert f"2 machines, {hours} h, 2 failures" in [each["outcome"] for each in doubt["choices"]]
    for choice in doubt["choices"]:
        preview = bare.upload(MARCH, PREVIEW, settings=choice["settings"], **given).json
        if not (totals := choice["totals"]):
            assert preview["doubts"] and choice["outcome"] == "more questions follow"
            continue
        after = preview["batches"][0]["effect"]["after"]
        assert (after["operating_hours"], after["failures"]) == (totals["hours"], totals["failures"])
        assert not choice["likely"] and not choice["open"]


def test_plans_are_asked_for_in_the_same_round(bare):
    preview = bare.upload(MARCH, PREVIEW).json
    assert preview["doubts"] and preview["plans_needed"] == [preview["suggested_batch"]] == ["log-2026-03"]
    rows = "".join(f"{each},{each}1,01/02/2026,0\n{each},{each}1,03/04/2026,50\n" for each in "xy")
    preview = bare.upload({"log.csv": f"batch,machine,date,hours\n{rows}".encode()}, PREVIEW).json
    assert preview["doubts"] and (preview["plans_needed"], preview["suggested_batch"]) == (["x", "y"], None)


def test_a_saved_recipe_spares_the_questions_but_for_a_new_code_or_column(bare, recipe):
    other = recipe.replace("log-", "other-").replace("Machine", "Unit")

    def april(content, name="log-2026-04.csv"):
        return bare.upload({name: content}, PREVIEW, recipes=[other, recipe]).json

    for preview in (april(work_log(4)), april(work_log(4), "renamed.csv")):
        assert (preview["doubts"], preview["events"]["failure"], preview["recipes_used"]) == ([], 2, [1])
    for content, news in [
        (work_log(4, ("SCH", "BRK", "SCH", "ACC")), "'ACC'"),
        (work_log(4, more="Zone"), "'Zone'"),
    ]:
        (doubt,) = april(content)["doubts"]
        assert news in doubt["question"]
    unlike = april(b"asset,time,hours\nA,2026-01-01,0\nA,2026-01-09,50\n")
    assert unlike["events"] == {"reading": 2} and unlike["recipes_used"] == []


def test_a_recipe_in_the_configuration_serves_everyone(recipe, tmp_path):
    (path := tmp_path / "recipe.toml").write_text(recipe)
    with served(load_config(path)) as server:
        assert server.upload({"log-2026-04.csv": work_log(4)}, PREVIEW).json["events"]["failure"] == 2


@pytest.mark.parametrize(
    "text",
    ["[[inputs", "", "a = " + "[" * 5_000, "inputs = 1", "[[inputs]]", "[limits]\nbatches = 1"],
    ids=len,
)
def test_a_damaged_recipe_is_named(bare, recipe, text):
    assert bare.upload(MARCH, PREVIEW, recipes=[recipe, text]).json["problem"].startswith("saved recipe 2: ")


def test_a_title_that_is_no_valid_text_does_not_stop_the_preview(bare):
    rows = rb'[{"machine": "A", "date": "2026-01-01", "hours": 1, "x\ud800": 1}]'
    preview = bare.upload({"log.json": rows}, PREVIEW, settings=[["hours_are", "meter"]]).json
    assert preview["events"] == {"reading": 1}


def test_recipes_are_bounded(bare, recipe):
    for recipes in ([recipe] * (MOST_RECIPES + 1), [recipe + "\n" * MOST_RECIPE_LENGTH]):
        assert bare.upload(MARCH, PREVIEW, recipes=recipes).status == 400


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "image"),
        (b"%PDF-1.4\n1 0 obj\n", "PDF"),
        (b"Truck,Date,Odometer (km),Failure\nT,2026-04-01,4000,\nT,2026-04-22,9500,yes\n", "kilometres"),
        (b"machine,date,hours\nT,2026-04-01,4000 km\nT,2026-04-22,9500 km\n", "kilometres"),
        (b"machine,date,meter,unit\nT,2026-04-01,4000,km\nT,2026-04-22,9500,km\n", "kilometres"),
    ],
    ids=["picture", "pdf", "title", "cells", "column"],
)
def test_what_is_no_log_of_hours_is_refused_as_what_it_is(bare, content, words):
    plans = {"trial": {"mtbf_norm": 70, "observed_from": "new"}}
    answer = bare.upload({"log.csv": content}, batch="trial", plans=plans, skip_invalid=True)
    assert answer.status == 409 and words in answer.json["error"]
    assert not bare.get("/api/v1/export").text and not bare.backend.added_batches
