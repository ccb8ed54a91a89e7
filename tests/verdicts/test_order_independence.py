"""A batch's report is a function of its plan and of the set of events received."""

import random
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.core import Service, at, configure, event, failure, reading

PLANS = [
    {"mtbf_norm": 70},
    {"mtbf_norm": 15, "silence_hours": 20, "drift_false_alarm_interval": 10},
    {"mtbf_norm": 400, "observed_from": "new", "silence_hours": 10, "report_delay_hours": 5},
    {"mtbf_norm": None, "norm_curve": "TB-1M", "silence_hours": 30, "observed_from": "new"},
    {"mtbf_norm": None, "norm_curve": {"a": 1e-4, "b": 0.01, "valid_to": 150}, "test_from": at(90)},
    {"mtbf_norm": 30, "same_failure_hours": 5, "code_quiet_hours": 40, "drift_false_alarm_interval": 10},
    {"mtbf_norm": 200, "test_from": at(300), "observed_from": "new", "exclude_causes": "misuse"},
    {"mtbf_norm": 10, "min_hours_per_machine": 30, "code_quiet_hours": 5, "report_delay_hours": 50},
]


def messy_machine(name, chance):
    """A history with every kind of fault, at rates that differ from one machine to the next."""
    events, clock, meter = [], chance.choice([0, 0, 100]), chance.choice([0, 0, 40])
    step, mess = chance.choice([0.3, 3, 24, 24, 170]), chance.choice([0, 0.02, 0.1, 0.3])
    by_period = chance.random() < 0.05
    for number in range(chance.choice([2, 20, 110])):
        wait = chance.choice([step, step, step * chance.random(), step * 9 if chance.random() < 0.1 else 0])
        clock, meter = clock + wait, meter + wait * chance.choice([0, 0.5, 1])
        own = [reading(name, clock, round(meter, 1))]
        if chance.random() < 0.15:
            time = clock if chance.random() < 0.8 else clock // 24 * 24
            system = chance.choice([None, "engine", "Engine", "other"])
            value = chance.choice([None, round(meter, 1), round(meter, 1), round(meter)])
            own.append(
                failure(name, time, value, id=chance.choice([None, str(number)]), system=system, group=2)
            )
            own[-1] |= chance.choice(
                [
                    {},
                    {},
                    {"code": "x"},
                    {"code": "y"},
                    {"relevant": False},
                    {"cause": "misuse"},
                    {"cost": "?"},
                ]
            )
            if chance.random() < 0.1:
                own.append({**own[-1], "cost": 1})
            if chance.random() < 0.05:
                legible = {"machine": chance.choice([name, None]), "id": chance.choice([None, str(number)])}
                own.append(event("refused_record", None, time, id=f"r{number}", legible=legible))
        if by_period and chance.random() < 0.3:
            own.append(event("period", name, clock))
        if chance.random() < 0.003:
            own.append(event(chance.choice(["complete", "gap"]), None, clock))
        if chance.random() < 0.03:
            own.append(event("downtime", name, clock, reason="maintenance", duration_hours=2))
        if chance.random() < mess:
            victim, kind = chance.choice(own), chance.randrange(10)
            if kind < 2:
                victim["hours"] = chance.choice([0, meter * 10, meter + 5, max(meter - 5, 0), 3e8])
            elif kind == 2:
                own.append({**victim, "void": True, "revision": chance.randrange(2)})
            elif kind == 3:
                own.append({**victim, "hours": meter + chance.random(), "revision": chance.randrange(3)})
            elif kind == 4:
                own.append({**victim, "time": at(clock + chance.choice([-50, 2, 9000])), "revision": 1})
            elif kind == 5:
                victim["time"] = at(clock + chance.choice([-1, 1]) * 400_000)
            elif kind == 6:
                meter = chance.choice([0, meter + 500])
            elif kind == 7:
                own.append(event("meter_change", name, clock, old_hours=meter, new_hours=0))
                meter = 0
            elif kind == 8:
                edit = {"by": "tester", "at": at(0)}
                moved = reading(name, clock + chance.choice([0, -0.1, 0.1]), round(meter, 1), edit=edit)
                own.append(moved | {"revision": chance.randrange(4), "void": chance.random() < 0.5})
            elif chance.random() < 0.3:
                own.append(
                    event("retired", name, clock, reason="worn_out", hours=chance.choice([None, meter]))
                )
                own += [{**own[-1], "void": True}] * chance.randrange(2)
        events += [(clock, each) for each in own]
    return events


def messy_fleet(chance):
    """Events in an order that is anything from nearly right to fully shuffled, some of them repeated."""
    timed = [each for name in "ABCDE"[: chance.randint(1, 5)] for each in messy_machine(name, chance)]
    timed += chance.sample(timed, len(timed) // 10)
    lateness, share = chance.choice([1, 50, 1e6]), chance.choice([0.05, 1])
    timed.sort(key=lambda each: each[0] + lateness * chance.random() * (chance.random() < share))
    return [each for _, each in timed]


# With small pages, these short histories leave memory and are read again as long ones are.
@patch("stream.ledger.series.PAGE_POINTS", 4)
@patch("stream.ledger.series.RECENT_POINTS", 2)
@patch("stream.timeline.pooled_hours._SMALL", 2)
@patch("stream.ledger.series.GROUP_SIZE", 3)
@patch("stream.ledger.series._PAGES_AT_ONCE", 5)
def check_seed(seed, keys):
    chance = random.Random(seed)
    events, config = messy_fleet(chance), configure(**keys)
    live, sent, busy_share = Service(config), 0, chance.choice([0, 0, 0.7, 0.98])
    while sent < len(events):
        size = chance.choice([1, 1, 2, 5, 20])
        live.send(events[sent : sent + size], busy=(busy := chance.random() < busy_share))
        sent += size
        if not busy and chance.random() < 0.1:
            assert live.report() == Service(config).send(events[:sent]).report()
        if chance.random() < 0.02:
            live = live.restarted()
    chance.shuffle(events)
    expected = Service(config).send(events).report()
    assert live.restarted().report() == expected
    assert live.send().report() == expected
    assert live.restarted().report() == expected
    assert live.send(events).report() == expected


@pytest.mark.parametrize("keys", PLANS)
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32))
def test_any_order_split_repetition_and_restart_gives_the_report_from_scratch(keys, seed):
    check_seed(seed, keys)


@pytest.mark.parametrize("keys", PLANS)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_the_fleet_page_ranks_a_batch_by_the_figures_of_its_report(keys, seed):
    service = Service(configure(**keys)).send(messy_fleet(random.Random(seed)))
    assert service.fleet.snapshots["b"].overview == service.report().overview


EXTREME_PLANS = [
    {"mtbf_norm": 0.001, "observed_from": "new", "interval_hours": 0.001},
    {"mtbf_norm": 1e9, "silence_hours": 1e9, "report_delay_hours": 1e6},
    {"mtbf_norm": None, "norm_curve": {"a": 1, "b": 0}, "observed_from": "new"},
    {"mtbf_norm": None, "norm_curve": {"a": -1e-6, "b": 1e-2, "valid_to": 5000}, "test_from": at(24)},
]
clocks = st.sampled_from([-1e6, -9000, 0, 1e-6, 1, 24, 9000, 1e5, 1e6, 6e7])
meters = st.sampled_from([0, 1e-7, 1, 24, 9000, 1e5, 1e6])
machines = st.sampled_from("ABC")
extreme_events = st.one_of(
    st.builds(reading, machines, clocks, meters | st.just(1e12)),
    st.builds(failure, machines, clocks, meters | st.none(), repair_hours=meters),
    st.builds(event, st.just("meter_change"), machines, clocks, old_hours=meters, new_hours=meters),
    st.builds(
        event, st.just("retired"), machines, clocks, reason=st.just("worn_out"), hours=meters | st.none()
    ),
    st.builds(event, st.sampled_from(["period", "undated"]), machines, clocks),
    st.builds(event, st.just("complete"), st.none(), clocks),
    st.builds(event, st.just("demand"), machines, clocks, success=st.booleans()),
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", EXTREME_PLANS + PLANS[:1])
@settings(max_examples=60)
@given(events=st.lists(extreme_events, min_size=1, max_size=12))
def test_no_valid_events_can_stop_the_core(keys, events):
    """They would be stored, and would stop every restart too."""
    live = Service(**keys)
    for each in events:
        live.send([each])
    assert live.report().model_dump_json() == live.restarted().report().model_dump_json()
