"""The `[traccar]` table, which names further input topics that Traccar forwards to."""

from typing import Literal

from stream.config.norms import Section
from stream.fields import Name


class TraccarSettings(Section):
    """Which topics Traccar writes, and how its records become events."""

    topics: tuple[Name, ...] = ()
    machine: Literal["uniqueId", "name"] = "uniqueId"
    hours_unit: Literal["milliseconds", "seconds", "minutes", "hours"] = "milliseconds"
    failure_alarms: tuple[Name, ...] = ()
