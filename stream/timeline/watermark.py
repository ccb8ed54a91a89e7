"""How far a batch's evidence reaches, and which machines it waits for."""

from collections.abc import Iterable, Sequence
from heapq import nlargest
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream.ledger.units import DAY, NEVER, Integers
from stream.timeline.current_time import find_present
from stream.timeline.machine import Machine
from stream.timeline.rules import CountingRules

_NEWEST, _KNOWN_UNTIL = attrgetter("newest"), attrgetter("known_until")
_WIDTH = 256
_DOUBTED_LEAD = 2 * DAY


class SuspectLeader(NamedTuple):
    name: str
    stopped_at: int
    """The earliest time at which it can have shown its newest value."""


class Watermark(NamedTuple):
    """Each time is -NEVER while there is nothing to base it on."""

    time: int = -NEVER
    """Evidence up to here is taken to be complete: `hours_known`, less the user's own delay."""
    hours_known: int = -NEVER
    """Every live machine's hours are known up to here."""
    newest_event: int = -NEVER
    last_event: int = -NEVER
    """The same, even if it is `ahead`."""
    present: int = -NEVER
    """The time that the batch has reached, which no one machine's wrong dates can move."""
    live_from: int = -NEVER
    """A machine whose hours end before this is silent, and nothing waits for it."""
    doubted: SuspectLeader | None = None
    """The machine whose newest meter value is days ahead of every other event."""
    ahead: str | None = None
    """A machine whose newest events are so far ahead that they are not shown as the batch's newest."""
    second_newest: int = -NEVER
    """The time of the second newest event. One machine can move it, so it may only make a verdict wait."""

    def is_silent(self, machine: Machine) -> bool:
        return -NEVER < machine.known_until < self.live_from


class WatermarkTracker:
    """Follows each machine's `known_until`, in groups whose least is kept, so that a change costs little."""

    def __init__(self, rules: CountingRules) -> None:
        self._rules = rules
        self._known = np.full((1, _WIDTH), -NEVER)
        self._least = np.full(1, -NEVER)
        """Of each group's live machines. It is out of date if it lies before `_live_from`."""
        self._live = np.zeros(1, dtype=np.int64)
        self._live_from = -NEVER
        self._leaders: list[Machine] = []

    def update(
        self, rows: Sequence[int], changed: list[Machine], everyone: Iterable[Machine], running: int
    ) -> Watermark:
        """Take in the machines that changed, with their places among all. ``running`` are not retired."""
        if rows:
            self._set(rows, changed)
            self._leaders = self._find_leaders(changed, everyone)
        leaders, rules = self._leaders, self._rules
        if not leaders:
            return Watermark()
        leader, reached = leaders[0], leaders[1].newest if len(leaders) > 1 else -NEVER
        present, is_outrun = find_present(leader, reached, running - leader.is_running, rules.silence)
        last, lead = leader.newest, leader.newest - present
        newest, ahead = (present, leader.name) if is_outrun else (last, None)
        live_from = (newest if rules.own_silence and lead <= rules.silence else present) - rules.silence
        known = self._least_from(live_from)
        if known == NEVER:
            # With nobody left to wait for, the hours are known as far as they will ever be.
            known = max(max(each.known_until, each.end_time, _retired_at(each)) for each in everyone)
        known = min(known, newest)
        time = max(known - (rules.own_delay or 0), min(known, rules.complete))
        second = present if is_outrun else max(leader.second_newest, present)
        doubted = None
        if len(leaders) > 1 and leader.known_until > max(second + _DOUBTED_LEAD, rules.complete):
            doubted = SuspectLeader(leader.name, min(leader.stopped_at, present if is_outrun else NEVER))
        return Watermark(time, known, newest, last, present, live_from, doubted, ahead, second)

    def lagging(self, time: int) -> tuple[Integers, Integers]:
        """The places of the live machines whose hours end before a time, and where they end."""
        groups = (self._least < time).nonzero()[0]
        known = self._known[groups]
        group, member = ((known >= self._live_from) & (known < time)).nonzero()
        return groups[group] * _WIDTH + member, known[group, member]

    def live_count(self) -> int:
        return int(self._live.sum())

    def _set(self, rows: Sequence[int], changed: list[Machine]) -> None:
        if (missing := max(rows) // _WIDTH + 1 - len(self._least)) > 0:
            self._known = np.vstack([self._known, np.full((missing, _WIDTH), -NEVER)])
            self._least = np.append(self._least, np.full(missing, -NEVER))
            self._live = np.append(self._live, np.full(missing, 0))
        places = np.array(rows)
        self._known.put(places, list(map(_KNOWN_UNTIL, changed)))
        self._least[places // _WIDTH] = -NEVER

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

    def _find_leaders(self, changed: list[Machine], everyone: Iterable[Machine]) -> list[Machine]:
        """The two machines with the newest events."""
        candidates = {each.name: each for each in (*self._leaders, *changed)}
        fell_back = any(candidates[each.name].newest < each.newest for each in self._leaders)
        leaders = nlargest(2, everyone if fell_back else candidates.values(), key=_NEWEST)
        return [each for each in leaders if each.newest > -NEVER]


def _retired_at(machine: Machine) -> int:
    return machine.life.retirement.time if machine.life.retirement else -NEVER
