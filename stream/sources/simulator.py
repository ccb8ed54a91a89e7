"""Simulates the demo's seeded fleet: machines that work shifts, fail at known rates and report unevenly."""

import heapq
import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Literal, NamedTuple

from stream.config.file import Config, load_config
from stream.config.service import ServiceSettings
from stream.events import Downtime, Event, Failure, Reading
from stream.sources.simulated_retrofit import Excavator

CONFIG = Path(__file__).with_name("demo.toml")
DEMO_SUFFIX = ".simulated"
START = datetime(2025, 1, 6, tzinfo=UTC)
_HISTORY = timedelta(days=180)
_GROUPS: tuple[Literal[1, 2, 3], ...] = (1, 2, 3)
_CAUSES = ("wear", "overload", "assembly", "material")


class SimulatedBatch(NamedTuple):
    """The true parameters of one simulated batch."""

    prefix: str
    machines: int
    shift_hours: int
    rate: Callable[[float], float]
    """Failures per operating hour, by age."""
    systems: dict[str, float]
    parts: Mapping[str, tuple[str, ...]] = {}
    """By system, the parts that fail at that rate. Machines that have any are excavators."""


MODELS = (
    SimulatedBatch("TR", 12, 9, lambda age: 1 / 260, {"engine": 3, "brakes": 3, "electrics": 4}),
    SimulatedBatch(
        "TB",
        9,
        8,
        lambda age: 0.03 + 7.6e-6 * min(age, 5000),
        {"engine": 2.2, "transmission": 0.5, "equipment": 1.1, "chassis": 3.2, "electrics": 3},
    ),
    SimulatedBatch(
        "LD", 10, 14, lambda age: 1 / 900 + min(age / 1800, 1.3) ** 2 / 70, {"hydraulics": 7, "engine": 3}
    ),
    SimulatedBatch(
        "EX",
        24,
        15,
        lambda age: 1 / 420,
        {"hydraulics": 3, "engine": 3, "electrics": 4},
        {
            "hydraulics": ("boom hose", "control valve"),
            "engine": ("alternator", "fuel pump"),
            "electrics": ("joystick", "wiring harness"),
        },
    ),
)


def is_demo(config: Config) -> bool:
    """Whether these are the demo's plans and no others, wherever the file lies."""
    demo = load_config(CONFIG)
    return (config.defaults, config.batches) == (demo.defaults, demo.batches)


def on_demo_topics(settings: ServiceSettings) -> ServiceSettings:
    """The same broker, with topics and a consumer group that no real installation has.

    The feed thus needs no look at the broker, which a missing right or a late start could mislead.
    """
    prefix = settings.topic_prefix.removesuffix(DEMO_SUFFIX) + DEMO_SUFFIX
    return settings.model_copy(update={"topic_prefix": prefix, "group_id": None, "events_topic": None})


def start_for(now: datetime, stored: Iterable[Event] = ()) -> datetime:
    """When the fleet entered service: on a Monday half a year ago, unless some of its events are stored.

    A restart then repeats the stored events exactly, and carries on from them.

    >>> start_for(datetime(2026, 10, 1, 15, tzinfo=UTC)).isoformat()
    '2026-03-30T00:00:00+00:00'
    """
    first = (now - _HISTORY).astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    zeros = Counter(each.time for each in stored if isinstance(each, Reading) and each.hours == 0)
    return max(zeros, key=zeros.__getitem__, default=None) or first - timedelta(days=first.weekday())


def simulate(seed: int = 1, start: datetime = START) -> Iterator[tuple[datetime, Event]]:
    """Endless events from a Monday on, each with the time at which it arrives, in that order."""
    machines = [
        _arrivals(number, model, start, random.Random(f"{seed} {model.prefix} {number}"))
        for model in MODELS
        for number in range(1, model.machines + 1)
    ]
    return heapq.merge(*machines, key=lambda arrival: arrival[0])


def _arrivals(
    number: int, model: SimulatedBatch, start: datetime, chance: random.Random
) -> Iterator[tuple[datetime, Event]]:
    """One machine's events, with their arrival times.

    Failures arrive at once. Readings wait for the next upload, on some machines every few days.
    """
    machine = f"{model.prefix}-{number:03}"
    excavator = Excavator(machine, number, chance) if model.parts else None
    upload_every = chance.choice((1, 1, 1, 2, 4))
    waiting: list[Event] = []
    age, orders = 0.0, count(1)
    yield start, Reading(machine=machine, time=start, hours=0)
    for day in count():
        morning = start + timedelta(days=day, hours=5 + chance.random())
        works = day % 7 < 6 and chance.random() < 0.93
        worked = model.shift_hours * chance.uniform(0.7, 1.1) * works
        at_once = list(excavator.shift(day, morning, age, worked)) if excavator else []
        elapsed = chance.expovariate(model.rate(age))
        while elapsed < worked:
            time = (morning + timedelta(hours=elapsed)).replace(microsecond=0)
            at_once.append(_failure(machine, f"WO-{next(orders)}", time, age + elapsed, model, chance))
            elapsed += chance.expovariate(model.rate(age))
        yield from sorted(((each.time or morning, each) for each in at_once), key=lambda arrival: arrival[0])
        evening = (morning + timedelta(hours=worked)).replace(microsecond=0)
        if (age + worked) // 250 > age // 250:
            waiting.append(Downtime(machine=machine, time=evening, reason="maintenance", duration_hours=5))
        if not works and day % 7 < 6:
            waiting.append(Downtime(machine=machine, time=evening, reason="organisational", duration_hours=8))
        age += worked
        rebooted = day > 10 and chance.random() < 0.0003
        waiting.append(Reading(machine=machine, time=evening, hours=0 if rebooted else round(age, 1)))
        if day % upload_every == 0:
            repeats = 2 if chance.random() < 0.03 else 1
            yield from ((evening, event) for event in waiting * repeats)
            waiting = []


def _failure(
    machine: str, order: str, time: datetime, age: float, model: SimulatedBatch, chance: random.Random
) -> Failure:
    group = chance.choices(_GROUPS, (72, 23, 5))[0]
    repair = round(chance.lognormvariate(0, 0.5) * (1, 3.5, 12)[group - 1], 1)
    system = chance.choices(list(model.systems), list(model.systems.values()))[0]
    return Failure(
        machine=machine,
        id=order,
        cost=round(repair * 150 * group),
        time=time,
        hours=round(age, 1),
        system=system,
        part=chance.choice(model.parts[system]) if model.parts else None,
        group=group,
        cause=chance.choices(_CAUSES, (5, 2, 2, 1))[0],
        repair_hours=repair,
        labour_hours=round(repair * chance.uniform(1, 2), 1),
    )
