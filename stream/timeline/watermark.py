"""Tracks the watermark (the time up to which a batch's evidence is complete) and the lagging machines."""

from typing import NamedTuple

import numpy as np

from stream.ledger import series
from stream.ledger.time_units import DAY, NEVER, Integers
from stream.timeline.counting_settings import CountingRules
from stream.timeline.current_time import find_present
from stream.timeline.machine import Machine
from stream.timeline.machine_table import Columns, MachineTable

_SUSPECT_LEAD = 2 * DAY


class SuspectLeader(NamedTuple):
    name: str
    stopped_at: int
    """The earliest time at which it can have shown its newest value."""


class Watermark(NamedTuple):
    """Holds a batch's watermark and related event times. Each is -NEVER while it is unknown."""

    time: int = -NEVER
    """Evidence up to here is taken to be complete: `hours_known`, less any `report_delay_hours` set."""
    hours_known: int = -NEVER
    """Every live machine's hours are known up to here."""
    newest_event: int = -NEVER
    last_event: int = -NEVER
    """The time of the newest event, even if its machine is `ahead`."""
    present: int = -NEVER
    """The batch's current event time, which one machine's wrong dates cannot move."""
    live_from: int = -NEVER
    """A machine whose hours end before this is silent, and nothing waits for it."""
    suspect_leader: SuspectLeader | None = None
    """The machine whose newest meter value is days ahead of every other event."""
    ahead: str | None = None
    """A machine whose newest events are so far ahead that they are not shown as the batch's newest."""
    second_newest: int = -NEVER
    """The time of the second newest event. One machine can move it, so it may only make a verdict wait."""

    def is_silent(self, machine: Machine) -> bool:
        return -NEVER < machine.known_until < self.live_from


class WatermarkTracker:
    """Computes the watermark from `known_until` and `newest`. Extremes by group keep an update cheap."""

    def __init__(self, rules: CountingRules) -> None:
        self._rules = rules
        self._known = self._newest = np.full((0, series.GROUP_SIZE), -NEVER)
        self._least = self._live = self._latest = np.zeros(0, np.int64)
        """For each group: the least `known_until` of its live machines, their number, and its newest event.

        The first two are out of date if the least lies before `_live_from`.
        """
        self._live_from = -NEVER

    def take(self, group: int, columns: Columns) -> None:
        """Note the figures of all the machines of a group that has changed."""
        if (missing := group + 1 - len(self._least)) > 0:
            self._known, self._newest, self._least, self._live, self._latest = (
                np.concatenate([each, np.full((missing, *each.shape[1:]), -NEVER)])
                for each in (self._known, self._newest, self._least, self._live, self._latest)
            )
        size = len(columns.newest)
        self._known[group, :size], self._newest[group, :size] = columns.known_until, columns.newest
        self._least[group], self._latest[group] = -NEVER, columns.newest.max()

    def update(self, table: MachineTable, running: int) -> Watermark:
        """The watermark after the changes that were taken. ``running`` machines are not retired."""
        if not len(self._latest) or self._latest[group := int(self._latest.argmax())] == -NEVER:
            return Watermark()
        rules = self._rules
        leader = table.machine(group * series.GROUP_SIZE + int(self._newest[group].argmax()))
        rivals = np.concatenate([self._newest[group], self._latest[:group], self._latest[group + 1 :]])
        rivals.partition(-2)
        reached = int(rivals[-2])
        present, is_outrun = find_present(leader, reached, running - leader.is_running, rules.silence)
        last, lead = leader.newest, leader.newest - present
        newest, ahead = (present, leader.name) if is_outrun else (last, None)
        live_from = (newest if rules.own_silence and lead <= rules.silence else present) - rules.silence
        known = self._least_from(live_from)
        if known == NEVER:
            # With nobody left to wait for, the hours are known as far as they will ever be.
            columns = table.columns()
            known = int(np.max([columns.known_until, columns.end_time, columns.retired_at]))
        known = min(known, newest)
        time = max(known - (rules.own_delay or 0), min(known, rules.complete))
        second = present if is_outrun else max(leader.second_newest, present)
        suspect_leader = None
        if reached > -NEVER and leader.known_until > max(second + _SUSPECT_LEAD, rules.complete):
            suspect_leader = SuspectLeader(
                leader.name, min(leader.stopped_at, present if is_outrun else NEVER)
            )
        return Watermark(time, known, newest, last, present, live_from, suspect_leader, ahead, second)

    def lagging(self, time: int) -> tuple[Integers, Integers]:
        """The rows of the live machines whose hours end before a time, and the times at which they end."""
        groups = (self._least < time).nonzero()[0]
        known = self._known[groups]
        group, member = ((known >= self._live_from) & (known < time)).nonzero()
        return groups[group] * series.GROUP_SIZE + member, known[group, member]

    def live_count(self) -> int:
        return int(self._live.sum())

    def _least_from(self, live_from: int) -> int:
        if live_from < self._live_from:
            self._least[:] = -NEVER
        self._live_from = live_from
        groups = (self._least < live_from).nonzero()[0]
        known = self._known[groups]
        live = known >= live_from
        self._least[groups] = known.min(axis=1, where=live, initial=NEVER)
        self._live[groups] = live.sum(axis=1)
        return int(self._least.min())
