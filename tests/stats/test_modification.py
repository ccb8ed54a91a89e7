"""The comparison of modified and unmodified machines, against values that were computed apart."""

import csv

import numpy as np
import pytest

from stream.stats.modification import modification_effect
from tests.support.paths import shared_data


@pytest.mark.parametrize(
    ("count", "shrunk", "own"), [(8, 1, 1), (14, 5.204598, 3.207086), (20, 23.699887, 5.979013)]
)
def test_four_machines(count, shrunk, own):
    number = np.arange(1, count + 1)[:, None]
    modified = (number > 8) & (np.arange(4) < 2)
    effect = modification_effect(
        1, 100 * number, modified, 4 * number.ravel(), ([0, 1, 2, 3] * 2 + [2, 3] * 6)[:count]
    )
    assert (effect.shrunk_evidence, effect.own_evidence) == pytest.approx((shrunk, own))
    assert not effect.worked


def test_the_public_trial():
    with shared_data("cgd-recurrences.csv").open() as file:
        rows = list(csv.DictReader(file))
    units = list(dict.fromkeys(row["unit"] for row in rows))
    ends = [max(float(row["stop"]) for row in rows if row["unit"] == unit) for unit in units]
    treated = [any(row["treated"] == "1" for row in rows if row["unit"] == unit) for unit in units]
    days, machines = np.array(
        sorted((float(row["stop"]), units.index(row["unit"])) for row in rows if row["event"] == "1")
    ).T
    effect = modification_effect(days[:, None] <= ends, days[:, None], treated, days, machines)
    assert (effect.shrunk_evidence, effect.own_evidence) == pytest.approx((51.95, 2.670), rel=2e-4)
    assert effect.ratio == pytest.approx(0.334, abs=0.03)  # The Andersen-Gill estimate of lifelines 0.30.3.
    assert not effect.worked


def test_the_estimate_is_not_tied_to_a_grid():
    modified = np.arange(40) < 20
    rates = np.where(modified, 0.6, 1)
    machines = np.random.default_rng(1).choice(40, 40_000, p=rates / rates.sum())
    machines[:20_000] = np.arange(20_000) % 40
    marks = (np.arange(40) >= 20)[:, None] & modified
    effect = modification_effect(1, 1000, marks, np.arange(40), machines, row=np.arange(40_000) // 1000)
    assert 0.53 < effect.lower < 0.6 < effect.upper < 0.68
    assert effect.ratio == pytest.approx(0.6, abs=0.02)


def test_a_failure_without_hours_is_refused():
    with pytest.raises(ValueError, match="has hours"):
        modification_effect([[0, 1]], 5, False, [0], [0])
