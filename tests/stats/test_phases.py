import numpy as np
from pytest import approx

from stream.stats.history import History
from stream.stats.phases import find_phases
from tests.support.fleets import public_fleet


def stepped(*stretches):
    """Ten machines. Each stretch is (start, end, failures per hour)."""
    random = np.random.default_rng(0)
    ages = np.concatenate(
        [
            random.uniform(start, end, random.poisson(10 * rate * (end - start)))
            for start, end, rate in stretches
        ]
    )
    return History.of(
        start_hours=stretches[0][0],
        end_hours=[stretches[-1][1]] * 10,
        failure_machine=random.integers(0, 10, ages.size),
        failure_hours=ages,
    )


def names(history):
    return [phase.name for phase in find_phases(history)]


def test_a_bathtub_is_found_where_it_is():
    phases = find_phases(stepped((0, 400, 0.04), (400, 3000, 0.01), (3000, 4000, 0.03)))
    assert [phase.name for phase in phases] == ["run_in", "normal", "wear_out"]
    assert [phase.end for phase in phases] == approx([400, 3000, 4000], abs=80)
    assert [phase.rate for phase in phases] == approx([0.04, 0.01, 0.03], rel=0.2)


def test_a_constant_rate_names_no_phase():
    assert names(stepped((0, 4000, 0.02))) == []


def test_a_drop_in_mid_life_is_no_run_in():
    assert names(stepped((0, 400, 0.04), (400, 3000, 0.01))) == ["run_in", "normal"]
    assert names(stepped((5000, 5400, 0.04), (5400, 8000, 0.01))) == []


def test_the_halfbeak_engine_wears_out():
    assert names(public_fleet("halfbeak-engine.csv")) == ["normal", "wear_out"]
