"""`fleetverdict life` on tables with failure modes, with numbers of failures, and with rows of totals."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import CensoredData, weibull_min

from tests.cli.test_life_table import fits, invoke
from tests.support.inputs import write

pytestmark = pytest.mark.filterwarnings("error")

AGES = (2500 * np.random.default_rng(7).weibull(3, 18)).astype(int)
MODES = np.array(["seal", "seal", "bearing", "", "seal", ""] * 3)


def csv(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


def scipy_s(failed, working=()):
    shape, _, scale = weibull_min.fit(CensoredData(uncensored=failed, right=working), floc=0)
    return approx((len(failed), len(working), shape, scale), rel=1e-4)


def figures(fit):
    return fit["failures"], fit["suspensions"], fit["shape"], fit["scale"]


OF_MODE = {mode: scipy_s(AGES[mode == MODES], AGES[mode != MODES]) for mode in ("seal", "bearing")}
OF_ALL = scipy_s(AGES)


def with_modes(title, working):
    return csv(f"hours,failed,{title}", AGES, (MODES != "") * 1, [each or working for each in MODES])


@pytest.mark.parametrize(
    ("content", "options", "modes"),
    [
        (with_modes("Failed part", "no failure"), [], ["seal", "bearing"]),
        (with_modes("Component", ""), [], ["seal", "bearing"]),
        (with_modes("Failed part", "no failure"), ["--where", "Failed part=bearing"], ["bearing"]),
        (with_modes("Failure mode", ""), ["--where", "Failure mode=seal"], ["seal"]),
        (with_modes("Ursache", "-"), ["--where", "Ursache!=seal"], ["bearing"]),
        (csv("km,mode", AGES, [it or "Censored" for it in MODES]), ["--where", "mode=seal"], ["seal"]),
    ],
)
def test_a_mode_has_all_other_rows_as_its_suspensions(tmp_path, content, options, modes):
    found = {each["part"]: figures(each) for each in fits(write(tmp_path, content), *options)}
    assert found == {mode: OF_MODE[mode] for mode in modes}


@pytest.mark.parametrize(
    ("content", "options", "title"),
    [
        (with_modes("Part", "kein Ausfall"), [], "Part"),
        (with_modes("Ursache", ""), [], "Ursache"),
        (with_modes("Ursache", "keine"), ["--where", "Ursache=seal"], "Ursache"),
        (csv("ttf,Failed part", AGES, [it or "shaft" for it in MODES]), [], "Failed part"),
        (csv("ttf,Defect", AGES, [it or "shaft" for it in MODES]), ["--where", "Defect=seal"], "Defect"),
    ],
)
def test_a_column_that_may_name_modes_or_populations_is_asked_about(tmp_path, content, options, title):
    asked = invoke("life", path := write(tmp_path, content), *options)
    assert asked.exit_code == 2 and f"mode={title}" in asked.stderr
    assert figures(fits(path, *options, "--column", f"mode={title}")[0]) == OF_MODE["seal"]


def test_a_group_with_both_failures_and_suspensions_is_a_population(tmp_path):
    sites, failed = np.array(["north", "south"] * 9), MODES == "seal"
    (fit,) = fits(write(tmp_path, csv("hours,failed,site", AGES, failed, sites)), "--where", "site=north")
    assert figures(fit) == scipy_s(AGES[::2][failed[::2]], AGES[::2][~failed[::2]])


HOURS, SIZES = np.array([100, 200, 300, 400]), np.array([9, 12, 8, 5])
SEVERAL, SINGLE = np.array([0, 1, 3, 4]), np.array([0, 1, 1, 1])


@pytest.mark.parametrize(
    ("content", "failures", "answer"),
    [
        (csv("Hours,Failed,Quantity", HOURS, SEVERAL, SIZES), SEVERAL, None),
        (csv("Hours,Survived,Quantity", HOURS, SIZES - SEVERAL, SIZES), SEVERAL, None),
        (csv("Hours,Failed,Censored", HOURS, ["", 1, 3, 4], SIZES - SEVERAL), SEVERAL, None),
        (csv("Hours,Quantity,Failures", HOURS, SIZES, SINGLE), SINGLE, None),
        (csv("Hours,Quantity,Failed", HOURS, SIZES, SINGLE), SINGLE, "failures=Failed"),
        (csv("Hours,Quantity,Defekt", HOURS, SIZES, SEVERAL), SEVERAL, "failures=Defekt"),
        (csv("Hours,Quantity,Failed", HOURS, SIZES, SINGLE), SINGLE * SIZES, "failed=Failed"),
        (csv("age,count,failed", HOURS, SIZES, SINGLE), SINGLE * SIZES, None),
        (csv("Hours,Qty,Failed", [*HOURS, 400], [9, 12, 8, 4, 1], [0, 1, 1, 1, 0]), [0, 12, 8, 4], None),
    ],
)
def test_a_number_of_failures_is_not_taken_for_a_flag(tmp_path, content, failures, answer):
    path = write(tmp_path, content)
    assert not answer or f"--column {answer}" in invoke("life", path).stderr
    (fit,) = fits(path, *["--column", answer] * bool(answer))
    assert figures(fit) == scipy_s(HOURS.repeat(failures), HOURS.repeat(SIZES - failures))


NUMBERED = csv("Serial,Time to failure", [f"S{at}" for at in range(len(AGES))], AGES)
BARE = csv("Time to failure", AGES)


@pytest.mark.parametrize(
    "content",
    [
        f"{NUMBERED},{AGES.sum()}",
        f"{NUMBERED}MTBF,{AGES.mean():.0f}\nMax,{AGES.max()}\nStreuung,{AGES.std(ddof=1):.1f}\nn,18",
        NUMBERED.replace("S3,", f"First lot,{AGES[:3].sum()}\nS3,"),
        f"{BARE}{AGES.sum()}",
        csv("ttf", [AGES.sum(), *AGES]),
        csv("ttf", [*AGES[:9], AGES[:9].sum(), *AGES[9:], AGES[9:].sum(), AGES.sum()]),
        csv("hours,failed", [*AGES, AGES.sum()], [1] * 18 + [18]),
    ],
)
def test_a_row_that_is_worked_out_from_the_others_is_left_out(tmp_path, content):
    assert figures(*fits(write(tmp_path, content))) == OF_ALL


@pytest.mark.parametrize(
    "content", [f"{NUMBERED}Target,2000", f"{NUMBERED}S18,{AGES.sum()}", f"{BARE}{AGES.mean():.0f}"]
)
def test_a_row_that_may_be_a_life_or_a_summary_is_asked_about(tmp_path, content):
    assert "--skip-rows 20 " in invoke("life", path := write(tmp_path, content)).stderr
    assert figures(*fits(path, "--skip-rows", 20)) == OF_ALL
    assert fits(path, "--skip-rows", "none")[0]["failures"] == 19


def test_figures_under_a_mean_are_asked_about_with_it(tmp_path):
    path = write(tmp_path, f"{BARE}{AGES.mean():.0f}\n{AGES.max()}")
    assert "--skip-rows 20,21 " in invoke("life", path).stderr


@pytest.mark.parametrize(
    "content",
    [
        csv("ttf", [*AGES, AGES.max()]),
        f"{NUMBERED},1234",
        csv("ttf", [100, 200, 300, 600]),
        csv("hours,failed,note", [*AGES, AGES.max()], [1] * 18 + [0], [""] * 18 + ["end of test"]),
    ],
)
def test_a_last_life_that_only_happens_to_fit_is_kept(tmp_path, content):
    (fit,) = fits(write(tmp_path, content))
    assert fit["failures"] + fit["suspensions"] == len(content.strip().splitlines()) - 1


def test_a_survivor_whose_age_happens_to_be_the_sum_of_a_few_is_kept(tmp_path):
    ages = [100, 200, 300, 400, 500, 1500]
    (fit,) = fits(write(tmp_path, csv("age,failed", ages, [1, 1, 1, 1, 1, 0])))
    assert figures(fit) == scipy_s(ages[:5], ages[5:])


def test_a_flag_beside_small_counts_and_blank_entry_ages_needs_no_question(tmp_path):
    content = csv(
        "Run hours,Event,Qty,Entry",
        [410, 620, 700, 830, 1000],
        [1, 1, 1, 1, 0],
        [1, 2, 1, 1, 20],
        [0, "", "", "", ""],
    )
    assert figures(*fits(write(tmp_path, content))) == scipy_s([410, 620, 620, 700, 830], [1000] * 20)
