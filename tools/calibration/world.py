"""Simulated fleets whose truth is known, played to the product one event after another."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stream.events import make_event
from stream.ledger.router import Router
from stream.verdicts.fleet import Fleet

START = 1_767_571_200


@dataclass(frozen=True)
class World:
    """How a fleet fails. It works round the clock, and its meters are read at midnight."""

    machines: int
    mean_failures: Callable[[float], float]
    """Of one machine, by its age."""
    variation: float = 0.0
    """The coefficient of variation of the machines' rates, which are gamma-distributed."""
    labels: Callable[[np.random.Generator, float], dict] = field(default=lambda generator, age: {})
    """A failure's system and group, by the machine's age."""


class Life:
    """One batch of a `World` going through the router, ledger, verdicts and alerts."""

    def __init__(self, world, config, generator):
        self.failure_ages = []
        self.alerts = []
        self.age = 0
        self._world, self._generator = world, generator
        self._router, self._fleet = Router(config), Fleet(config)
        spread = world.variation**2
        self._rates = (
            generator.gamma(1 / spread, spread, world.machines) if spread else np.ones(world.machines)
        )
        for machine in range(world.machines):
            self._post("reading", machine, 0)

    def looks(self):
        """The batch's snapshot each midnight. It never ends."""
        while True:
            self._work()
            yield self._judge(self.age)

    def fired(self, rule):
        return [alert for alert in self.alerts if (alert.rule, alert.status) == (rule, "firing")]

    def _work(self):
        world, generator = self._world, self._generator
        start, self.age = self.age, self.age + 24
        counts = generator.poisson(self._rates * (world.mean_failures(self.age) - world.mean_failures(start)))
        for machine in np.repeat(np.arange(world.machines), counts):
            age = generator.uniform(start, self.age)
            self.failure_ages.append(age)
            self._post("failure", machine, age, **world.labels(generator, age))
        for machine in range(world.machines):
            self._post("reading", machine, self.age)

    def _post(self, kind, machine, age, **fields):
        event = {
            "type": kind,
            "batch": "b",
            "machine": f"M{machine}",
            "time": START + 3600 * age,
            "hours": age,
        }
        self._router.add(make_event(event | fields))

    def _judge(self, clock):
        now = START + 3600 * clock
        for block in self._router.take():
            assert not self._fleet.merge(block)
        self._fleet.judge(now)
        alerts = self._fleet.undelivered()
        self._fleet.mark_delivered(alerts)
        self.alerts += [alert.data for alert in alerts]
        return self._fleet.snapshots["b"]


def steady(mtbf):
    return lambda age: age / mtbf


def on_curve(curve, factor=1):
    return lambda age: factor * (curve.a * age + curve.b) * age
