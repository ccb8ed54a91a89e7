"""Keeps a worker's plans up to date with its configuration file and with the plans on the control topic."""

import asyncio

from stream.config.file import Config
from stream.kafka.processing.assignment import Membership
from stream.kafka.state.control_records import ControlState
from stream.verdicts.added_plans import PlansInForce
from stream.verdicts.fleet import Fleet


class LivePlans:
    """Holds the plans by which a worker routes and judges."""

    def __init__(self, file: Config, control: ControlState, fleet: Fleet, membership: Membership) -> None:
        self.in_force = PlansInForce(file, {})
        self._control, self._fleet, self._membership = control, fleet, membership
        self._lock = asyncio.Lock()

    @property
    def config(self) -> Config:
        return self.in_force.config

    async def refresh(self, file: Config | None = None) -> None:
        """Take up the plans that the control topic has added, and a new file if one is given.

        Raises:
            InputError: if an added batch has no plan beside the file. Nothing has changed then.
        """
        async with self._lock:
            if file is None and self.in_force.added == self._control.added:
                return
            self.in_force = await asyncio.to_thread(
                PlansInForce, file or self.in_force.file, self._control.added
            )
            if active := self._membership.active:
                active.input.reconfigure(self.config)
            self._fleet.reconfigure(self.config)
