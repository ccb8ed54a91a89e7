"""Simulates what befalls the demo's excavators: a pump that wears out, its retrofit, and a new fault code."""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta

from stream.events import Event, Failure, Modification, Replacement

_PUMP, _SYSTEM = "slew pump", "hydraulics"
_SHAPE, _SCALE_HOURS, _RETROFITTED_SCALE_HOURS = 2.9, 450, 2500
_RETROFIT_DAY = 75
_NEW_CODE_DAY = 155
_NEW_CODE_HOURS = 220


class Excavator:
    """Follows one machine's pump and its new fault code. Every other machine gets the retrofit."""

    def __init__(self, machine: str, number: int, chance: random.Random) -> None:
        self._machine, self._chance = machine, chance
        self._retrofit_day = _RETROFIT_DAY + number // 4 if number % 2 else None
        self._scale = _SCALE_HOURS
        self._fails_at = self._life()
        self._code_day = _NEW_CODE_DAY

    def shift(self, day: int, morning: datetime, age: float, worked: float) -> Iterator[Event]:
        """The events of a day on which it begins at this age."""

        def failure(elapsed: float, order: str, **details: object) -> Failure:
            time = (morning + timedelta(hours=elapsed)).replace(microsecond=0)
            own = {"machine": self._machine, "id": f"WO-{order}{day}", "hours": round(age + elapsed, 1)}
            return Failure.model_validate({**own, "time": time, **details})

        if day == self._retrofit_day:
            time = morning.replace(microsecond=0) - timedelta(minutes=30)
            yield Modification(machine=self._machine, time=time, name="pump cooler kit", system=_PUMP)
            yield Replacement(machine=self._machine, time=time, part=_PUMP, hours=round(age, 1))
            self._scale = _RETROFITTED_SCALE_HOURS
            self._fails_at = age + self._life()
        if self._fails_at < age + worked:
            repair = {"group": 2, "cause": "wear", "repair_hours": 6, "labour_hours": 9, "cost": 2400}
            yield failure(self._fails_at - age, "P", system=_SYSTEM, part=_PUMP, **repair)
            self._fails_at = max(self._fails_at + self._life(), age + worked)
        if day >= self._code_day and (elapsed := self._chance.expovariate(1 / _NEW_CODE_HOURS)) < worked:
            yield failure(elapsed, "C", system="engine", code="E-417", group=1, repair_hours=1)
            # A report on the next day could be folded into this failure.
            self._code_day = day + 2

    def _life(self) -> float:
        return self._chance.weibullvariate(self._scale, _SHAPE)
