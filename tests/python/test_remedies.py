"""`fleetverdict.life`, and a report's parts, modifications and emerging modes in Python."""

import io
import json
import pickle

import numpy as np
import pandas
import polars
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.stats import CensoredData, weibull_min

import fleetverdict
from fleetverdict import evaluation
from stream.cli.main import main
from tests.support.paths import ROOT
from tests.support.remedies import coded, retrofitted, wearing

pytestmark = pytest.mark.filterwarnings("error::fleetverdict.ReadingWarning")

FILE = ROOT / "examples" / "lives.csv"
FRAME = pandas.read_csv(FILE)
PUMPS = FRAME[FRAME.part == "pump"]
EVENTS, LIVES = wearing(machines=60, weeks=60, part="<b>pump")
KEYS = {"observed_from": "new", "parts": {"<b>pump": {"b10_hours": np.int64(2000), "cost_ratio": 10}}}


@pytest.fixture(scope="module")
def printed():
    result = CliRunner().invoke(main, ["life", str(FILE), "--b10", "2500", "--cost-ratio", "5", "--json"])
    return {each["part"]: each for each in json.loads(result.stdout)["parts"]}


@pytest.mark.parametrize(
    "source",
    [
        FILE,
        str(FILE),
        FRAME,
        FRAME.set_index("part").astype({"failed": bool, "hours": float}),
        polars.scan_csv(FILE),
        io.StringIO(FILE.read_text()),
        FRAME.to_dict("records"),
        FRAME.to_dict("list"),
    ],
    ids=lambda source: type(source).__name__,
)
def test_every_form_of_table_gives_what_the_command_prints(source, printed):
    fits = fleetverdict.life(source, b10=2500, cost_ratio=np.int64(5))
    assert {name: each.model_dump(mode="json") for name, each in fits.items()} == printed


@pytest.mark.parametrize(
    "keys",
    [
        {"age": PUMPS.hours, "failed": PUMPS.failed == 1, "entry": 0},
        {"age": PUMPS.hours.to_numpy(), "censored": polars.Series(1 - PUMPS.failed.to_numpy())},
        {"source": PUMPS.set_axis(["part", "x", "y"], axis=1), "age": "x", "failed": "y"},
        {"source": PUMPS.rename(columns={"failed": "status"}), "values": {1: "failure", 0: "suspension"}},
        {"age": PUMPS.hours, "failed": PUMPS.failed.sort_values()},
        {"source": {"age": PUMPS.hours[::-1], "failed": PUMPS.failed}},
        {"age": PUMPS.hours + 70, "installed": 70, "failures": PUMPS.failed, "count": 1},
        {"age": [*PUMPS.hours, 5], "failed": [*PUMPS.failed, 1], "skip_rows": [len(PUMPS) + 2]},
        {"source": FILE, "where": {"part": "pump"}},
    ],
)
def test_columns_and_options_give_scipy_s_fit(keys):
    shape, _, scale = weibull_min.fit(CensoredData.right_censored(PUMPS.hours, PUMPS.failed == 0), floc=0)
    (fit,) = fleetverdict.life(**keys).values()
    assert (fit.shape, fit.scale) == approx((shape, scale), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"age": [1, 2]}, "kind='failure'"),
        ({"age": [1, 2], "failed": [1]}, "age has 2, failed has 1"),
        ({"age": [1, np.nan], "failed": True}, "row 3, column 'age': it has no value"),
        ({"age": [1, 2], "failed": [1, 2]}, "values={'1': 'failure', '2': 'suspension'}"),
        ({"age": PUMPS.hours[1:], "failed": PUMPS.failed[:-1]}, "age and failed have different indexes"),
        ({"age": PUMPS.hours, "failed": PUMPS.failed[::-1], "entry": [0] * len(PUMPS)}, "different indexes"),
        ({"source": FILE, "b10": -1}, "^b10 should be an age"),
        ({"source": FILE, "cost_ratio": "5"}, "^cost_ratio is a failure's cost"),
        ({"source": ROOT / "examples" / "skidders.csv"}, "`fleetverdict.evaluate`"),
        ({"source": []}, "fits one table"),
    ],
)
def test_messages_speak_python(keys, message):
    with pytest.raises(fleetverdict.InputError, match=message):
        fleetverdict.life(**keys)


def test_a_table_of_lives_is_sent_to_life():
    with pytest.raises(fleetverdict.InputError, match=r"`fleetverdict\.life`"):
        fleetverdict.evaluate(FRAME, mtbf_norm=70)


def test_fits_give_frames_and_draw_themselves():
    fits = fleetverdict.life(FILE)
    assert dict(fits.to_polars().select("part", "failures").rows()) == dict(
        FRAME.groupby("part").failed.sum()
    )
    assert fits.to_pandas("replacement_ages").cost_ratio.tolist() == [2, 3, 5, 10, 20]
    points = fits.to_polars("points").filter(part="pump")
    assert points["hours"].to_list() == sorted({*PUMPS[PUMPS.failed == 1].hours})
    assert fits["pump"].sentence in fits._repr_html_() and pickle.loads(pickle.dumps(fits)) == fits


def test_a_report_gives_a_part_as_attributes_frames_and_detail():
    report = fleetverdict.evaluate(EVENTS, mtbf_norm=300, **KEYS)["b"]
    ages, failed = np.array(LIVES).T
    shape = weibull_min.fit(CensoredData.right_censored(ages, failed == 0), floc=0)[0]
    (part,), (row,) = report.parts, report.to_polars("parts").to_dicts()
    assert (part.shape, row["shape"], row["verdict"]) == (approx(shape, rel=1e-4), part.shape, "missed")
    due = sorted(ages[(failed == 0) & (ages >= 0.9 * part.replace_at_hours)], reverse=True)
    assert len(part.due) < len(due) and report.to_pandas("due").age_hours.tolist() == approx(due)
    assert report.part("<B>Pump", cost_ratio=2).replace_at_hours == part.replacement_ages[0].hours
    assert "Part &lt;b&gt;pump:" in report._repr_html_() and "<b>" not in report._repr_html_()
    with pytest.raises(KeyError, match="no part 'seal'; there are '<b>pump'"):
        report.part("seal")
    with pytest.raises(fleetverdict.InputError, match=r"^cost_ratio"):
        report.part("<b>pump", cost_ratio=0.5)


def test_a_description_gives_modifications_and_emerging_modes():
    fixed, coming = (fleetverdict.describe(each, observed_from="new") for each in (retrofitted(), coded()))
    (fix,) = fixed.to_polars("modifications").to_dicts()
    assert (fix["verdict"], fix["to_modify"]) == ("worked", [f"M{each}" for each in range(10, 20)])
    assert coming.to_pandas("emerging")["mode"].tolist() == ["NEW"]
    assert "Modification new seal:" in fixed._repr_html_() and "NEW has caused" in coming._repr_html_()


def test_a_described_part_does_not_depend_on_the_norm_that_stands_in(monkeypatch):
    def parts(norm):
        monkeypatch.setattr(evaluation, "with_stand_in", lambda config: config.overridden(mtbf_norm=norm))
        keys = {"observed_from": "new", "parts": {"pump": {"b10_hours": 200}}}
        return fleetverdict.describe(wearing(machines=10)[0], complete=True, **keys)["b"].parts

    assert parts(5) == parts(5000) and parts(5)[0].verdict == "met"
